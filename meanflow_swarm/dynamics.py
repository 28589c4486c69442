"""Linear agents ż = Az + Bu: transition matrix, Gramian, minimum-energy bridge, control law."""

from __future__ import annotations

import math
import zlib
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import cho_factor, cho_solve

from .base import limits
from .base.arrays import Array
from .base.errors import InputError


@dataclass(frozen=True)
class Window:
    """The transition matrix Φ and Gramian W of a window, (d, d), or of many, (..., d, d)."""

    transition: Array
    gramian: Array

    def step(self, z: Array, c: Array) -> Array:
        """Where the control u(τ) = BᵀΦᵀc takes each agent: Φz + Wc. Shapes (agents, d)."""
        return apply(self.transition, z) + apply(self.gramian, c)

    def energy(self, c: Array) -> Array:
        """Each agent's ∫‖u‖² over the window: cᵀWc."""
        return np.einsum("...i,...i->...", c, apply(self.gramian, c))

    def coefficient(self, z: Array, goal: Array) -> Array:
        """The c that takes z to `goal` on least energy: W⁻¹(goal − Φz). For a single window."""
        # Cholesky is indifferent to the scale of each state, which spans many decades in W.
        return cho_solve(cho_factor(self.gramian), (goal - apply(self.transition, z)).T).T


def apply(matrix: Array, vectors: Array) -> Array:
    """Multiply each of (n, k) vectors by one matrix (m, k), or by its own (n, m, k)."""
    if matrix.ndim == 2 and vectors.ndim == 2 and vectors.strides[0] < vectors.strides[1]:
        return (matrix @ vectors.T).T  # stored by columns, and kept so
    if matrix.ndim == 2:
        return vectors @ np.ascontiguousarray(matrix.T)
    return np.einsum("...ij,...j->...i", matrix, vectors)


class Dynamics:
    """A controllable pair (A, B), in metres and seconds."""

    def __init__(self, A: ArrayLike, B: ArrayLike) -> None:
        self.A = _matrix("A", A)
        self.B = _matrix("B", B)
        self.states = len(self.A)
        if self.A.shape[1] != self.states:
            raise InputError(f"A must be square, but it is {self.states}×{self.A.shape[1]}.")
        if len(self.B) != self.states:
            raise InputError(f"B has {len(self.B)} rows, but needs one per state: {self.states}.")
        limits.require(self.states, limits.STATES, "states", "Use a smaller model of the agent.")
        self._rate = float(np.linalg.norm(self.A, 2)) or 1.0
        self._require_controllable()

    def __repr__(self) -> str:
        return f"Dynamics(A={self.A.tolist()}, B={self.B.tolist()})"

    def window(self, seconds: ArrayLike) -> Window:
        """Φ and W of a window this long. An array of lengths gives stacks of matrices.

        Both come from their power series on a short step, doubled up to the full length. Van Loan's
        block exponential would lose the tiny entries of a short window's W (h⁷/252 for a chain of
        four integrators), and overflow in e^{−Aᵀh} for a well-damped A.
        """
        h = np.asarray(seconds, dtype=float)
        step, doublings, series = self.expansion(float(np.abs(h).max(initial=0.0)))
        powers = (h[..., None] / step) ** np.arange(len(series))
        both = (powers @ series.reshape(len(series), -1)).reshape(*h.shape, *series.shape[1:])
        transition = both[..., 0, :, :]
        gramian = both[..., 1, :, :]
        for _ in range(doublings):
            gramian = gramian + transition @ gramian @ transition.swapaxes(-1, -2)
            transition = transition @ transition
        return Window(transition, (gramian + gramian.swapaxes(-1, -2)) / 2)

    def costate(self, c: Array, seconds_left: ArrayLike) -> Array:
        """Φ(r,τ)ᵀc: the coefficient that gives the same control in a window that ends at τ."""
        return apply(self.window(seconds_left).transition.swapaxes(-1, -2), c)

    def control(self, c: Array, seconds_left: ArrayLike) -> Array:
        """The input u(τ) = BᵀΦ(r,τ)ᵀc, with r − τ = `seconds_left`. Shape (agents, m)."""
        return self.costate(c, seconds_left) @ self.B

    def bridge(self, z0: Array, z1: Array, duration: float, t: ArrayLike) -> tuple[Array, Array]:
        """State and input at time t on the minimum-energy path from z0 to z1."""
        c = self.window(duration).coefficient(z0, z1)
        costate = self.costate(c, duration - np.asarray(t))
        return self.window(t).step(z0, costate), costate @ self.B

    def matches(self, other: Dynamics) -> bool:
        """Whether two pairs are the same but for rounding."""
        return self.B.shape == other.B.shape and all(
            np.allclose(ours, theirs, rtol=1e-6, atol=0)
            for ours, theirs in ((self.A, other.A), (self.B, other.B))
        )

    @cached_property
    def fingerprint(self) -> int:
        """A 32-bit digest of (A, B), by which nodes tell that they share one model of the agent."""
        return zlib.crc32((np.hstack([self.A, self.B]) + 0.0).astype("<f4").tobytes())

    def expansion(self, longest: float) -> tuple[float, int, Array]:
        """(step, doublings, series): Σ seriesₖ (h/step)ᵏ is (Φ, W) of a window h / 2^doublings."""
        doublings = max(0, math.ceil(math.log2(max(2 * self._rate * longest, 1.0))))
        return 2.0**doublings / self._rate, doublings, self._series

    @cached_property
    def _series(self) -> Array:
        """Taylor coefficients (terms, 2, d, d) of Φ and W in the variable ‖A‖h ≤ ½."""
        A = self.A / self._rate
        series = np.zeros((2 * self.states + 18, 2, self.states, self.states))
        series[0, 0] = np.eye(self.states)
        series[1] = A, self.B @ self.B.T / self._rate
        for k in range(2, len(series)):
            transition, gramian = series[k - 1]
            series[k] = A @ transition / k, (A @ gramian + gramian @ A.T) / k
        return series

    def _require_controllable(self) -> None:
        # Kalman's matrix, rescaled in time, inputs and states so that units cannot decide its rank.
        blocks = [self.B / _nonzero(np.abs(self.B).max(axis=0))]
        for _ in range(self.states - 1):
            blocks.append(self.A @ blocks[-1] / self._rate)
        kalman = np.hstack(blocks)
        kalman /= _nonzero(np.abs(kalman).max(axis=1, keepdims=True))
        directions, gains, _ = np.linalg.svd(kalman, full_matrices=False)
        rank = int((gains > 1e-11 * gains[0]).sum())
        if rank < self.states:
            state = int(np.abs(directions[:, rank:]).sum(axis=1).argmax()) + 1
            raise InputError(
                f"(A, B) is not controllable: B cannot move state {state} freely (controllability "
                f"rank {rank} of {self.states}). Add an input that reaches it."
            )


def _nonzero(scale: Array) -> Array:
    return np.where(scale > 0, scale, 1.0)


def _matrix(name: str, value: ArrayLike) -> Array:
    try:
        matrix = np.array(value, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a list of equally long rows of numbers.") from None
    if matrix.ndim != 2 or matrix.size == 0:
        raise InputError(f"{name} must be a matrix, written as rows: [[1, 0], [0, 1]].")
    if not (np.abs(matrix) < 1e30).all():
        raise InputError(f"{name} holds a value that is not finite, or is absurdly large.")
    matrix.flags.writeable = False
    return matrix
