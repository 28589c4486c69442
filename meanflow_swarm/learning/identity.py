"""What the paper leaves open in Algorithm 1: the network behind c_θ, and the residual's norm."""

from __future__ import annotations

import numpy as np
import torch
from torch import Tensor

from ..base.arrays import Array, padded
from ..formations.geometry import Rng
from ..scenario.scenario import Scenario
from .algorithm1 import TIMES, Algorithm1, times
from .fields import Field, tensor
from .fitting import NOISY
from .frames import StateFrame
from .network import Network

# Independent pairs give a noisy target and a smooth field, which lower frequencies suit.
SMOOTH_BAND = (0.3, 4.0)
# Of the adaptive weights. Independent pairs leave a large residual at the optimum, and there the
# weights must only damp outliers, or they bias the mean that moves the swarm.
SHARP_OFFSET = 1e-5
NOISY_OFFSET = 10.0


class IdentityLoss(Algorithm1):
    """c_θ = Φ(T,r)ᵀ(λ̄ + Λᵀμ), for the mean pair's costate λ̄ and the network's output μ.

    Λ gives a unit of μ the same energy in any direction. The norm is that of ΛΦ(T,r)R: the residual
    carried to the mission's end, in the units of μ.
    """

    def __init__(self, scenario: Scenario, pairs: Array, robust: bool, rng: Rng) -> None:
        dynamics = scenario.dynamics
        T = scenario.duration
        d = scenario.dynamics.states
        self.batch_size, self.peak_rate = NOISY
        self.frame = frame = StateFrame(scenario, pairs)
        self.network = Network(d, 2, d) if robust else Network(d, 2, d, SMOOTH_BAND)
        self.field = Field(frame, self.network)
        instants = np.linspace(0, T, TIMES + 1)
        ahead = dynamics.window(T - instants)
        root = frame.to_costate[d : 2 * d].numpy()
        norm = root @ ahead.transition * T / (root @ ahead.gramian[0] @ root.T)[0, 0]
        offset = SHARP_OFFSET if robust else NOISY_OFFSET
        super().__init__(self._on_grid, dynamics, T, norm, offset, rng)
        mean_pair = np.tile(pairs.mean(axis=0), (TIMES + 1, 1))
        z0, z1 = (padded(end, d) for end in np.hsplit(mean_pair, 2))
        path, v = dynamics.bridge(z0, z1, T, instants)
        rate = path @ dynamics.A.T + v @ dynamics.B.T
        self._tables = [tensor(table) for table in (path, rate, ahead.transition.swapaxes(1, 2))]

    def batches(self, pairs: Array, count: int, size: int) -> tuple[Array, ...]:
        parts = self.sample(pairs, count * size)
        return tuple(part.reshape(count, size, *part.shape[1:]) for part in parts)

    def _on_grid(self, z: Tensor, t: Tensor, r: Tensor) -> Tensor:
        """`self.field` and its first derivatives, for times on the grid. Tables make it quick."""
        T = self.frame.duration
        d = z.shape[1]
        frame = self.frame
        path, rate, back = (table.to(z.device) for table in self._tables)
        first, last = ((time.detach() * (TIMES / T)).round().long() for time in (t, r))
        # The second term is zero, but gives the mean path its rate.
        middle = path[first] + (t - t.detach())[:, None] * rate[first]
        inputs = torch.column_stack([(z - middle) / frame.scale, t / T, r / T])
        output = self.network(inputs.float()).double()
        return times(back[last], torch.addmm(frame.to_costate[-1], output, frame.to_costate[d:-1]))
