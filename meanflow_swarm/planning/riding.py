"""Paths of least energy through a known current: the minimum action method.

A path is a state z_k at each of K + 1 even instants. Between two of them an agent applies one c, so

    z_{k+1} = Φ z_k + W c_k + G w(middle of the piece),        G = ∫Φ over the positions' columns.

W is invertible, so every path can be flown, and its energy Σ c_kᵀ W c_k is a sum of squares in the
inner states. Gauss-Newton lowers it, with one banded solve for all the agents. A step that does not
lower it is not taken, so no path is worse than the one that it began as.

Under an input limit, a piece that asks for too much has its weight raised, as in Lawson's
algorithm. Where no path keeps the limit, that leads to about the least peak.

Arrays have the agents and the instants last, since NumPy is slow on many small matrices.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy.linalg import solveh_banded

from ..base.arrays import Array
from ..dynamics import Dynamics
from ..world.current import Current
from .assignment import whitening

PIECE_VARIATION = 0.4  # of its top speed, by which the current may change along one piece
MOST_PIECES = 128  # that a current can ask for; feedback makes up for what they do not resolve
MOST_PASSES = 60
CONVERGED = 2e-3  # of a path's energy: a pass that promises less is the last
NEAR_LIMIT = 1.03  # times the input that is aimed at, which will do
TRIED_TWICE = 0.2  # of the paths, the costliest, are improved from a second guess as well
BACKTRACK = 0.25  # of a step that failed is tried next
RIDGE = 1e-13  # of the diagonal, so that rounding cannot make the normal equations indefinite
STATES_AT_ONCE = 2**16  # numbers in the paths that are improved together: they stay in the cache


@dataclass
class _Fit:
    """Paths (d, n, K + 1), with the whitened input (d, n, K) of each piece, and ∂w/∂p there."""

    paths: Array
    residuals: Array
    gradients: Array

    def among(self, agents: Array) -> _Fit:
        return _Fit(self.paths[:, agents], self.residuals[:, agents], self.gradients[:, :, agents])

    def adopt(self, other: _Fit, agents: Array) -> None:
        np.copyto(self.paths, other.paths, where=agents[:, None])
        np.copyto(self.residuals, other.residuals, where=agents[:, None])
        np.copyto(self.gradients, other.gradients, where=agents[:, None])

    def cost(self, weights: Array | float = 1.0) -> Array:
        return np.asarray(((self.residuals**2).sum(axis=0) * weights).sum(axis=1))


@dataclass(frozen=True)
class Ride:
    """Each agent's states (n, K + 1, d), its energy, and its largest ‖u‖."""

    paths: Array
    energy: Array
    peak: Array

    def among(self, agents: Array) -> Ride:
        return Ride(self.paths[agents], self.energy[agents], self.peak[agents])

    def adopt(self, agents: Array, other: Ride) -> None:
        """Take `other` as the rides of these agents."""
        self.paths[agents] = other.paths
        self.energy[agents] = other.energy
        self.peak[agents] = other.peak


class Rider:
    """Plans in pieces of `seconds`, with inputs up to `limit`, and inside the planar `box`."""

    def __init__(
        self,
        dynamics: Dynamics,
        current: Current,
        seconds: float,
        limit: float | None = None,
        box: Array | None = None,
    ) -> None:
        self.dynamics = dynamics
        self.current = current
        self.seconds = seconds
        self.limit = limit
        self.box = box
        window = dynamics.window(seconds)
        transitions = dynamics.window(seconds * np.array([0, 0.5, 1])).transition
        integral = np.average(transitions, axis=0, weights=[1, 4, 1]) * seconds  # Simpson's rule
        self._whiten = whitening(window)  # S, with SᵀS = W⁻¹
        self._transition = self._whiten @ window.transition
        self._carry = self._whiten @ integral[:, : current.dim]
        self._inputs = (self._whiten @ transitions @ dynamics.B).swapaxes(1, 2)  # u from residuals

    def plan(self, z: Array, ends: Array, start: float, pieces: int) -> Ride:
        """From the states z (n, d) at the time `start` to `ends`."""
        batches = _batches(len(z), (pieces + 1) * z.shape[1])
        return _joined([self._planned(z[each], ends[each], start, pieces) for each in batches])

    def improve(self, paths: Array, start: float) -> Ride:
        """From `paths` (n, K + 1, d) that are nearly right. Their first and last states stay."""
        batches = _batches(len(paths), paths[0].size)
        guesses = (paths[each].transpose(2, 0, 1).astype(float, order="C") for each in batches)
        return _joined([self._improved(self._fit(guess, start), start) for guess in guesses])

    def _planned(self, z: Array, ends: Array, start: float, pieces: int) -> Ride:
        """Each path begins as the better guess. The hardest ones then try the other guess too.

        An eddy can be passed on either side, and Gauss-Newton keeps to the side that it begins on.
        """
        still, drifting = self._guesses(z, ends, start, pieces)
        first = self._fit(still.copy(), start)
        second = self._fit(drifting, start)
        drifts = second.cost() < first.cost()
        first.adopt(second, drifts)
        ride = self._improved(first, start)
        allowed = NEAR_LIMIT * (self.limit or math.inf)
        hard = (ride.energy >= np.quantile(ride.energy, 1 - TRIED_TWICE)) | (ride.peak > allowed)
        others = np.where(drifts[:, None], still, drifting)[:, hard]
        again = self._improved(self._fit(others, start), start)
        too_strong = np.maximum(again.peak, ride.peak[hard]) > allowed
        wins = np.where(too_strong, again.peak < ride.peak[hard], again.energy < ride.energy[hard])
        ride.adopt(np.flatnonzero(hard)[wins], again.among(wins))
        return ride

    def _guesses(self, z: Array, ends: Array, start: float, pieces: int) -> list[Array]:
        """The path in still water, and one that drifts from the start, and on into the goal."""
        duration = pieces * self.seconds
        dim = self.current.dim
        times = np.linspace(0, duration, pieces + 1)
        c = self.dynamics.window(duration).coefficient(z, ends)
        passed = self.dynamics.window(times)
        pushed = passed.gramian @ passed.transition[::-1].swapaxes(1, 2)
        still = z @ passed.transition.swapaxes(1, 2) + c @ pushed.swapaxes(1, 2)
        ahead = drifted(self.current, z[:, :dim], start + times) - z[:, :dim]
        back = drifted(self.current, ends[:, :dim], start + times[::-1])[::-1] - ends[:, :dim]
        share = (times / duration)[:, None, None]
        drifting = still.copy()
        drifting[..., :dim] += (1 - share) * ahead + share * back
        return [self._inside(np.ascontiguousarray(guess.T)) for guess in (still, drifting)]

    def _improved(self, fit: _Fit, start: float) -> Ride:
        n, pieces = fit.residuals.shape[1:]
        paths = np.empty((n, pieces + 1, len(fit.paths)), np.float32)
        ride = Ride(paths, np.empty(n), np.empty(n))
        agents = np.arange(n)
        weights = np.ones((n, pieces))
        stride = np.ones(n)  # the share of the Gauss-Newton step that is tried
        negligible = CONVERGED * fit.cost()  # for a path whose energy goes to nothing
        for passes_left in reversed(range(MOST_PASSES)):
            cost = fit.cost(weights)
            step, gain = self._step(fit, weights)
            trial = self._fit(self._inside(fit.paths + stride[:, None] * step), start)
            better = trial.cost(weights) < cost
            fit.adopt(trial, better)
            done = stride * gain <= CONVERGED * (cost + negligible[agents])
            stride = np.where(better, np.minimum(2 * stride, 1.0), BACKTRACK * stride)
            peaks = self._peaks(fit.residuals)
            if self.limit:
                done &= peaks.max(axis=1) <= NEAR_LIMIT * self.limit
                weights[better] = np.maximum(weights * peaks / self.limit, 1.0)[better]
            done |= not passes_left or pieces == 1
            present = Ride(fit.paths.transpose(1, 2, 0), fit.cost(), peaks.max(axis=1))
            ride.adopt(agents[done], present.among(done))
            if done.all():
                break
            fit = fit.among(~done)
            agents = agents[~done]
            weights = weights[~done]
            stride = stride[~done]
        return ride

    def _fit(self, paths: Array, start: float) -> _Fit:
        dim, (n, knots) = self.current.dim, paths.shape[1:]
        before = paths[..., :-1]
        after = paths[..., 1:]
        middles = (before[:dim] + after[:dim]) / 2
        times = np.tile(start + self.seconds * (np.arange(knots - 1) + 0.5), n)
        velocity, gradient = self.current.with_gradient(middles.reshape(dim, -1), times)
        residuals = _times(self._whiten, after) - _times(self._transition, before)
        residuals -= _times(self._carry, velocity.reshape(middles.shape))
        return _Fit(paths, residuals, gradient.reshape(dim, *middles.shape))

    def _step(self, fit: _Fit, weights: Array) -> tuple[Array, Array]:
        """The Gauss-Newton step of each path, and the fall in its cost that it promises."""
        d, n, pieces = fit.residuals.shape
        step = np.zeros_like(fit.paths)
        if pieces == 1:
            return step, np.zeros(n)
        # Each piece's residual has these derivatives in the state before it and the one after it.
        root = np.sqrt(weights)
        sheared = np.zeros((d, d, n, pieces))
        sheared[:, : self.current.dim] = _times(self._carry / 2, fit.gradients)
        before = root * (-self._transition[..., None, None] - sheared)
        after = root * (self._whiten[..., None, None] - sheared)
        residuals = root * fit.residuals
        slope = np.einsum("ij...,i...->j...", after[..., :-1], residuals[..., :-1])
        slope += np.einsum("ij...,i...->j...", before[..., 1:], residuals[..., 1:])
        diagonal = _products(after[..., :-1], after[..., :-1])
        diagonal += _products(before[..., 1:], before[..., 1:])
        below = _products(after[..., 1:-1], before[..., 1:-1])
        stiffening = 1 + RIDGE + self._pressed(fit.paths[..., 1:-1], slope) / RIDGE
        bands = np.zeros((n, pieces - 1, d, 2 * d))  # LAPACK's lower form, transposed
        for j in range(d):
            diagonal[j, j] *= stiffening[j]
            bands[:, :, j, : d - j] = diagonal[j:, j].transpose(1, 2, 0)
            bands[:, :-1, j, d - j : 2 * d - j] = below[:, j].transpose(1, 2, 0)
        solved = solveh_banded(
            bands.reshape(-1, 2 * d).T,
            slope.transpose(1, 2, 0).ravel(),
            lower=True,
            overwrite_ab=True,
            check_finite=False,
        )
        step[..., 1:-1] = -solved.reshape(n, pieces - 1, d).transpose(2, 0, 1)
        return step, -(slope * step[..., 1:-1]).sum(axis=(0, 2))

    def _inside(self, paths: Array) -> Array:
        if self.box is not None:
            inner = paths[:2, :, 1:-1]
            np.clip(inner, *self.box[..., None, None], out=inner)
        return paths

    def _pressed(self, states: Array, slope: Array) -> Array:
        """Which coordinates lie on the box's edge, and would leave it if they could."""
        pressed = np.zeros(states.shape, bool)
        if self.box is not None:
            low, high = self.box[..., None, None]
            pressed[:2] = np.where(slope[:2] > 0, states[:2] <= low, states[:2] >= high)
        return pressed

    def _peaks(self, residuals: Array) -> Array:
        """The largest ‖u‖ of each piece, (n, K), of those at its ends and its middle."""
        gains = self._inputs if self.dynamics.A.any() else self._inputs[:1]
        squares = [(_times(gain, residuals) ** 2).sum(axis=0) for gain in gains]
        return np.asarray(np.sqrt(np.max(squares, axis=0)))


def pieces_for(current: Current, seconds: float, distance: float) -> int:
    """How many pieces resolve the current, on a trip of this time and length."""
    wanted = current.variation(seconds, distance) / PIECE_VARIATION
    return max(1, math.ceil(min(wanted, MOST_PIECES)))


def drifted(current: Current, points: Array, times: Array) -> Array:
    """Where the current alone has taken `points` (n, dim) at each of `times`, from the first."""
    way = [points]
    for t, seconds in zip(times, np.diff(times), strict=False):
        way.append(current.drifted(way[-1], t, seconds))
    return np.array(way)


def _times(matrix: Array, vectors: Array) -> Array:
    """One matrix (m, k) times each of the vectors (k, ...)."""
    return np.tensordot(matrix, vectors, 1)


def _products(left: Array, right: Array) -> Array:
    """LᵀR for each of the matrices (d, d, ...)."""
    return np.asarray(np.einsum("ij...,ik...->jk...", left, right))


def _batches(agents: int, numbers_each: int) -> list[slice]:
    size = max(1, STATES_AT_ONCE // numbers_each)
    return [slice(first, first + size) for first in range(0, agents, size)]


def _joined(rides: list[Ride]) -> Ride:
    return Ride(
        paths=np.concatenate([ride.paths for ride in rides]),
        energy=np.concatenate([ride.energy for ride in rides]),
        peak=np.concatenate([ride.peak for ride in rides]),
    )
