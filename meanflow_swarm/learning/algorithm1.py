"""The paper's Algorithm 1, in its symbols and with its equations named by their LaTeX labels.

The mission lasts T seconds, where the paper's lasts 1. `fitting.fit` is the loop around these
methods: it ends the training (line 1), and takes each gradient step (line 7).
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor

from ..base.arrays import Array, padded
from ..dynamics import Dynamics, apply
from ..formations.geometry import Rng

TIMES = 512  # t and r lie on a grid of so many steps, so that Φ and W are worked out once


class Algorithm1:
    """Trains c_theta(z, t, r), which takes (n, d), (n,) and (n,), and gives (n, d).

    `norm` holds a matrix N(r) for each instant of the grid: the loss measures N(r)·R, which has no
    units. `offset` tempers MeanFlow's adaptive weights.
    """

    def __init__(
        self,
        c_theta: Callable[[Tensor, Tensor, Tensor], Tensor],
        dynamics: Dynamics,
        T: float,
        norm: Array,
        offset: float,
        rng: Rng,
    ) -> None:
        self.c_theta = c_theta
        self.norm = norm
        self.offset = offset
        self.rng = rng
        self.A = dynamics.A
        self.BBt = dynamics.B @ dynamics.B.T
        self.times = np.linspace(0, T, TIMES + 1)
        self.mission = dynamics.window(T)
        windows = dynamics.window(self.times)
        # Φ(r,t) and W(t,r) of eq:gramian depend on r − t alone, and are listed by its steps.
        self.Phi = windows.transition
        self.W = windows.gramian

    def sample(self, pairs: Array, n: int) -> tuple[Array, ...]:
        """Lines 2 to 4, for n samples: all that does not depend on θ. `pairs` are positions."""
        Phi = self.Phi
        W = self.W
        BBt = self.BBt

        # Line 2: z0 ~ ρ0, z1 ~ ρ1, t ~ U(0, T) and r ~ U(t, T). Both ends are at rest.
        chosen = pairs[self.rng.integers(len(pairs), size=n)]
        z0, z1 = (padded(end, len(self.A)) for end in np.hsplit(chosen, 2))
        t = self.rng.integers(TIMES, size=n)
        r = self.rng.integers(t + 1, TIMES + 1)

        # Line 3, eq:bridge: z_t = Φ(t,0) z0 + W(0,t) p, for p = Φ(T,t)ᵀ W(0,T)⁻¹ (z1 − Φ(T,0) z0).
        # The residual has no use for z_r.
        p = apply(Phi[TIMES - t].swapaxes(1, 2), self.mission.coefficient(z0, z1))
        z_t = apply(Phi[t], z0) + apply(W[t], p)

        # Line 4: the bridge's action Bv = BBᵀp, and with it ż_t by eq:lin-sys.
        Bv = apply(BBt, p)
        dz_dt = apply(self.A, z_t) + Bv

        PhiBBtPhit = (Phi @ BBt @ Phi.swapaxes(1, 2))[r - t]
        PhiBv = apply(Phi[r - t], Bv)
        return z_t, self.times[t], self.times[r], dz_dt, PhiBBtPhit, W[r - t], PhiBv, self.norm[r]

    def residual(self, *sample: Tensor) -> Tensor:
        """Lines 5 and 6: R_θ (n, d) of Problem 1, from eq:c-differential-identity."""
        z_t, t, r, dz_dt, PhiBBtPhit, W, PhiBv, _ = sample

        # Line 5: c_θ, and its rate along the bridge at a fixed r, by one Jacobian-vector product.
        rates = dz_dt, torch.ones_like(t), torch.zeros_like(r)
        c, dc_dt = torch.func.jvp(self.c_theta, (z_t, t, r), rates)[:2]

        # Line 6: R = Φ BBᵀ Φᵀ c − sg(W dc/dt + Φ Bv), with Φ = Φ(r,t) and W = W(t,r).
        return times(PhiBBtPhit, c) - (times(W, dc_dt) + PhiBv).detach()

    def __call__(self, *sample: Tensor) -> Tensor:
        """Line 7's L(θ): the mean of ‖R‖², in which adaptive weights damp the largest."""
        squared = times(sample[-1], self.residual(*sample)).square().sum(dim=1)
        return (squared / (squared.detach() + self.offset).sqrt()).mean()


def times(matrices: Tensor, vectors: Tensor) -> Tensor:
    """Each vector (n, d) times its own matrix (n, d, d)."""
    return (matrices * vectors[:, None]).sum(dim=2)
