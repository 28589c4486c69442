"""A steady push on linear agents, ż = Az + Bu + p, and the coefficients that cancel it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy.linalg import expm

from ..base.arrays import Array
from ..dynamics import Dynamics, apply

DECIMALS = 9  # of a second, as in a stamp: lengths that differ by less share their matrix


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
        if not (self and self.dynamics.A.any()):
            return np.multiply.outer(seconds, self.rate)
        lengths, which = np.unique(seconds, return_inverse=True)
        drifts = _drift_gains(self.dynamics, lengths) @ self.rate
        return np.asarray(drifts[which].reshape(*np.shape(seconds), len(self.rate)))

    @cached_property
    def trim(self) -> Array:
        """The state (d,) of an agent that keeps still at the origin, as by heading into a wind."""
        A = self.dynamics.A
        B = self.dynamics.B
        dim = self.dim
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


def rates(dynamics: Dynamics, residuals: Array, seconds: Array) -> Array:
    """The push (n, d) that would explain each agent's residual after its `seconds`."""
    lengths, which = np.unique(seconds, return_inverse=True)
    return apply(np.linalg.pinv(_drift_gains(dynamics, lengths))[which], residuals)


def _drift_gains(dynamics: Dynamics, lengths: Array) -> Array:
    """∫Φ over a window of each length, (k, d, d)."""
    gains = [_drift_gain(dynamics, length) for length in lengths.round(DECIMALS).tolist()]
    return np.reshape(gains, (-1, dynamics.states, dynamics.states))


@lru_cache
def _drift_gain(dynamics: Dynamics, seconds: float) -> Array:
    """It is a corner of a larger exponential."""
    d = dynamics.states
    augmented = np.zeros((2 * d, 2 * d))
    augmented[:d, :d] = dynamics.A
    augmented[:d, d:] = np.eye(d)
    return np.asarray(expm(seconds * augmented)[:d, d:])
