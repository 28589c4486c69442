"""A manoeuvre in time: smooth motions from stop to stop, as quick as the robots' limits allow."""

from __future__ import annotations

import copy
import functools
import itertools
from collections.abc import Callable

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.interpolate import BSpline, CubicSpline, make_interp_spline
from scipy.ndimage import gaussian_filter1d, maximum_filter1d

from ..base.arrays import Array
from ..robots.kind import RobotKind
from ..scenario.manoeuvre import Manoeuvre
from .motion import PlannedMotion

SAMPLES, SAMPLES_A_PIECE, DEGREES_A_SAMPLE = 200, 30, 2.0  # that resolve a manoeuvre
MOST_PATH_SAMPLES = 20_000  # a few seconds of planning, for a log of an hour
SMOOTHING = 6  # samples over which the pace changes, so that the outermost robot does not jerk
SLOWEST = 0.02  # of the greatest pace: where the shape all but stands, time must still pass
RAMPS = (0.05, 0.1, 0.2, 0.4, 0.7, 1.0)  # shares of the time at full pace, tried for speeding up
BRAKING_SECONDS = 2.0  # of a kind's ramp that it needs to stop: no robot has to turn for that
AT_STOP = 1e-4  # of the progress: a manoeuvre that is resumed this near a stop has reached it
DIRECTIONS = 64  # in which the outermost places are looked for
SHORTEST = 1.0  # s, for a manoeuvre that moves nothing


class Sweep(PlannedMotion):
    """Moves the places `middle + offsets`, (n, dim), from the progress `begun` to the end.

    `duration` is the least that the kind of robot allows, until `lasting` stretches it.
    """

    remedy = "Change the path, turn or scale."

    def __init__(
        self, kind: RobotKind, move: Manoeuvre, middle: Array, offsets: Array, begun: float = 0.0
    ) -> None:
        self.offsets = offsets
        # Speed and acceleration are convex in the offset, so the outermost places bound them.
        directions = np.random.default_rng(0).normal(size=(DIRECTIONS, offsets.shape[1]))
        self.outermost = offsets[np.unique([(offsets @ each).argmax() for each in directions])]
        way = move.way(middle)
        along = min(SAMPLES_A_PIECE * way.pieces, MOST_PATH_SAMPLES) if way else 0
        density = along + abs(move.turn) / DEGREES_A_SAMPLE
        stops = [stop for stop in way.stops if stop > begun + AT_STOP] if way else []
        frames_at = functools.partial(move.frames, middle)
        times = [np.zeros(1)]
        progress = [np.array([begun])]
        for first, last in itertools.pairwise([begun, *(stops or [1.0])]):
            samples = np.linspace(first, last, SAMPLES + int(density * (last - first)))
            seconds, timed = self._timed(kind, frames_at, samples)
            times.append(times[-1][-1] + np.linspace(0, seconds, len(timed))[1:])
            progress.append(timed[1:])
        self.duration = float(times[-1][-1])
        self._shares = np.concatenate(times) / self.duration
        self._progress = np.concatenate(progress)
        self._frames = _from_rest_to_rest(self._shares, frames_at(self._progress))

    def _timed(
        self, kind: RobotKind, frames_at: Callable[[Array], Array], progress: Array
    ) -> tuple[float, Array]:
        """The least time over this even `progress`, from rest to rest, and that at even times."""
        shares = np.linspace(0, 1, len(progress))

        def pace(frames: BSpline | CubicSpline, at: Array) -> Array:
            rates = (placed(frames(at, order), self.outermost) for order in (1, 2))
            return np.asarray(kind.pace(*rates).max(axis=1))

        # First the time that each part takes at the limits, and then the best ramp up and down.
        seconds = pace(CubicSpline(shares, frames_at(progress)), shares)
        seconds = np.maximum(seconds, SLOWEST * seconds.max() + 1e-12)
        seconds = maximum_filter1d(seconds, 2 * SMOOTHING + 1)
        clock = cumulative_trapezoid(gaussian_filter1d(seconds, SMOOTHING), shares, initial=0)
        progress_at = CubicSpline(clock / clock[-1], progress)
        gentlest = np.array([kind.ramp_seconds, min(kind.ramp_seconds, BRAKING_SECONDS)])
        tried = []
        for ramps in np.unique(np.maximum.outer(RAMPS, gentlest / clock[-1]), axis=0):
            up, down = ramps / max(1 + ramps.mean(), ramps.sum())
            timed = progress_at(_ramped(shares, up, down)).clip(progress[0], progress[-1])
            frames = _from_rest_to_rest(shares, frames_at(timed))
            least = float(pace(frames, np.linspace(0, 1, 3 * len(shares))).max())
            tried.append((max(least, kind.ramp_seconds / up, SHORTEST), timed))
        return min(tried, key=lambda each: each[0])

    def lasting(self, duration: float) -> Sweep:
        sweep = copy.copy(self)
        sweep.duration = duration
        return sweep

    def frame(self, t: Array | float, order: int = 0) -> Array:
        """The map [M | m] at time t, or its derivative of that order. It rests at both ends."""
        share = np.clip(np.asarray(t) / self.duration, 0, 1)
        return np.asarray(self._frames(share, order) / self.duration**order)

    def motion(self, t: Array | float, order: int = 0) -> Array:
        return placed(self.frame(t, order), self.offsets)

    def progress(self, t: Array) -> Array:
        return np.interp(t / self.duration, self._shares, self._progress)

    def extremes(self, t: Array, order: int = 0) -> Array:
        return placed(self.frame(t, order), self.outermost)

    def middles(self, t: Array) -> Array:
        return self.frame(t)[..., -1]

    def instants(self) -> Array:
        return np.asarray(self.duration * self._shares)


def placed(frames: Array, offsets: Array) -> Array:
    """M o + m for each offset (n, dim), under one map [M | m] or a stack of them."""
    return offsets @ frames[..., :-1].swapaxes(-1, -2) + frames[..., None, :, -1]


def _ramped(shares: Array, up: float, down: float) -> Array:
    """The share of the way at these shares of the time, with a smooth ramp at each end."""

    def climbed(x: Array) -> Array:  # the integral of the smoothstep 3x² − 2x³
        inside = x.clip(0, 1)
        return np.asarray(inside**3 - inside**4 / 2 + np.maximum(x - 1, 0))

    way = up * climbed(shares / up) - down * climbed((shares - 1 + down) / down)
    return way / (1 - (up + down) / 2)


def _from_rest_to_rest(shares: Array, frames: Array) -> BSpline:
    rest = [(order, np.zeros_like(frames[0])) for order in (1, 2)]
    return make_interp_spline(shares, frames, k=5, bc_type=(rest, rest))
