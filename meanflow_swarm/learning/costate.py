"""The default loss: regress the costate λ, which is constant along each minimum-energy bridge."""

from __future__ import annotations

import numpy as np
from scipy.spatial import cKDTree
from torch import Tensor

from ..base.arrays import Array, norms
from ..fields.projection import tabulate
from ..formations.geometry import Formation, Rng
from ..judging.metrics import TOLERANCE
from ..scenario.scenario import Scenario
from .fields import Field, Projection, tensor
from .fitting import NOISY
from .frames import AimFrame
from .network import Network

TIMES = 512
AT_START = 0.3  # share of the samples at t = 0, on which a single broadcast depends
PERTURBED = 0.4  # share of the samples that are moved off their bridge
NEAREST, FARTHEST = 0.01, 2.0  # by this much, in quarters of the target's diagonal
SMOOTHING = 0.003  # of the norm at zero error
SHARP = 512, 8e-3  # batch size and peak rate for optimal pairs, whose gradients have little noise
SLACK = 1 / 3  # of the tolerance: an aim that is this near the target is not projected


class CostateLoss:
    """In `AimFrame`'s coordinates, λ's error is how far from its partner an agent is aimed."""

    def __init__(self, scenario: Scenario, pairs: Array, robust: bool, rng: Rng) -> None:
        self.dim = scenario.dim
        self.rng = rng
        self.robust = robust
        self.batch_size, self.peak_rate = SHARP if robust else NOISY
        self.frame = frame = AimFrame(scenario, pairs)
        self.network = Network(self.dim, 1, self.dim)
        self.field = Field(frame, self.network)
        self.times = np.arange(TIMES) / TIMES
        seconds = tensor(self.times * scenario.duration)
        guess, output_scale, _, ahead = frame.parts(seconds)
        self.to_guess = (frame.bridges(seconds)[0] @ guess[:, :-1]).numpy()
        self.output_scale = output_scale.numpy()
        self.mean = pairs.mean(axis=0)
        # Perturb nothing at t = 0: a moved sample would coincide with another agent's start.
        # Near the end, perturb no more than the output can undo. An unstable drift magnifies
        # every push, so it is given larger perturbations.
        growth = np.linalg.norm(ahead[:, : self.dim, : self.dim].numpy(), 2, axis=(1, 2))
        magnified = round(float(growth.max(initial=1.0)), 6)
        undone = 4 * magnified * self.output_scale.min(axis=1)
        self.largest_shift = np.minimum(2 * self.times, undone)
        self.target = cKDTree(self._standard(pairs)[:, self.dim :])

    def projection(self, target: Formation) -> Projection:
        """The last layer for this frame. It needs no training, so it is added afterwards."""
        points = (target.reference() - self.mean[self.dim :]) / self.frame.size
        effort = self.frame.bridges.to_costate[self.dim :, : self.dim].numpy()
        return Projection(tabulate(points, 4 * SLACK * TOLERANCE[self.dim], effort))

    def batches(self, pairs: Array, count: int, size: int) -> tuple[Array, ...]:
        """Network inputs and wanted outputs, each (count, size, ·)."""
        n = count * size
        rng = self.rng
        chosen = self._standard(pairs[rng.integers(len(pairs), size=n)])
        when = np.where(rng.random(n) < AT_START, 0, rng.integers(TIMES, size=n))
        guess = np.einsum("ni,nij->nj", chosen, self.to_guess[when])
        goal = chosen[:, self.dim :]
        # Perturbed samples are aimed at the nearest part of the target. Aiming at the old partner
        # would also pull in agents that are already right, and thin the shape.
        distance = NEAREST * (FARTHEST / NEAREST) ** (rng.random(n) ** 2)
        allowed = distance < self.largest_shift[when]
        perturbed = np.flatnonzero((rng.random(n) < PERTURBED) & allowed)
        shift = rng.normal(size=(len(perturbed), self.dim))
        shift *= (distance[perturbed] / norms(shift))[:, None]
        guess[perturbed] += shift
        goal[perturbed] = self.target.data[self.target.query(goal[perturbed] + shift, eps=0.1)[1]]
        inputs = np.column_stack([guess, self.times[when]])
        wanted = (goal - guess) / self.output_scale[when]
        return tuple(part.reshape(count, size, -1).astype(np.float32) for part in (inputs, wanted))

    def __call__(self, *batch: Tensor) -> Tensor:
        inputs, wanted = batch
        squared = (self.network(inputs) - wanted).square().sum(dim=1)
        # The error's norm fits a median, which keeps a tear in the pairing sharp. Independent pairs
        # need the mean: only that carries the source to the target.
        return (squared + SMOOTHING**2).sqrt().mean() if self.robust else squared.mean()

    def _standard(self, pairs: Array) -> Array:
        return (pairs - self.mean) / self.frame.size
