"""A steady push on linear agents, ż = Az + Bu + p, and the coefficients that cancel it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg import expm

from ..base.arrays import Array
from ..dynamics import Dynamics, apply


@dataclass(frozen=True, eq=False)
class Push:
    """`rate` is p, of shape (d,). A wind adds to the first `dim` entries, and a force to others."""

    dynamics: Dynamics
    dim: int
    rate: Array

    @classmethod
    def none(cls, dynamics: Dynamics, dim: int) -> Push:
        return cls(dynamics, dim, np.zeros(dynamics.states))

    def __bool__(self) -> bool:
        return bool(self.rate.any())

    def drift(self, seconds: Array | float) -> Array:
        """What it adds to a state in this time: (d,), or (n, d) for a time for each agent."""
        return np.asarray(drift_gain(self.dynamics, seconds) @ self.rate)

    @property
    def trim(self) -> Array:
        """The state (d,) of an agent that keeps still at the origin, as by heading into a wind."""
        A, B, dim = self.dynamics.A, self.dynamics.B, self.dim
        balance = np.linalg.lstsq(np.hstack([A[:, dim:], B]), -self.rate, rcond=None)[0]
        return np.r_[np.zeros(dim), balance[: self.dynamics.states - dim]]

    def correction(self, seconds: float) -> Array:
        """The c (d,) with which an agent in `trim` ends a window this long where it began."""
        trim = self.trim[None]
        return self.dynamics.window(seconds).coefficient(trim, trim - self.drift(seconds))[0]

    def cancelled(self, law: Callable[[Array], Array], z: Array, seconds: float) -> Array:
        """The c (n, d) with which states `z` move over the ground as `law` would in still air."""
        if not self:
            return law(z)
        return law(z - self.trim) + self.correction(seconds)


def drift_gain(dynamics: Dynamics, seconds: Array | float) -> Array:
    """∫Φ over a window this long, (d, d), or over one for each agent, (n, d, d)."""
    d = dynamics.states
    lengths, which = np.unique(seconds, return_inverse=True)
    augmented = np.block([[dynamics.A, np.eye(d)], [np.zeros((d, 2 * d))]])
    gains = np.array([expm(augmented * length)[:d, d:] for length in lengths])
    return gains[which].reshape(*np.shape(seconds), d, d)


def rates(dynamics: Dynamics, residuals: Array, seconds: Array) -> Array:
    """The push (n, d) that would explain each agent's residual after its `seconds`."""
    lengths, which = np.unique(seconds, return_inverse=True)
    return apply(np.linalg.pinv(drift_gain(dynamics, lengths))[which], residuals)
