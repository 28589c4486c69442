"""The way of a shape's middle: smooth through its waypoints, with a stop where it doubles back."""

from __future__ import annotations

import itertools
import math

import numpy as np
from scipy.interpolate import CubicSpline, PchipInterpolator

from ..base.arrays import Array, norms

SAME_PLACE = 0.05, 0.04  # in metres, and of the path's size: the smaller is a localiser's jitter
SWING = 0.2  # m by which the curve may leave the straight way between two waypoints
SWING_SHARES = 0.005, 0.05  # of the path's size, which that swing is at least and at most
GRADING = 4.0  # times as long as its neighbour, beyond which a piece would magnify that one's bend
SHARPEST = math.radians(125)  # of a bend that is taken without a stop
STEEP = 0.5  # the cosine of a climb, below which the way has no heading
TURNING_SHARE = 0.25  # of the mean way between two stops, which a turn on the spot counts for
PROBES = 16  # on each piece of the curve, that find its swing and resolve its heading


class Way:
    """From the first of `points` (k, dim) to the last, as its progress goes from 0 to 1.

    If it `turns`, its heading follows it, and some of the progress passes at each stop.
    """

    def __init__(self, points: Array, turns: bool) -> None:
        size = float(norms(np.ptp(points, axis=0)))
        points = _distinct(points, min(SAME_PLACE[0], SAME_PLACE[1] * size))
        swing = float(np.clip(SWING, *np.multiply(SWING_SHARES, size)))
        directions = _unit(np.diff(points, axis=0))
        bends = (directions[:-1] * directions[1:]).sum(axis=1)
        stops = [0, *(1 + np.flatnonzero(bends < math.cos(SHARPEST))), len(points) - 1]
        self._runs = [_curve(points[a : b + 1], swing) for a, b in itertools.pairwise(stops)]
        lengths = np.array([run.x[-1] for run in self._runs])
        pause = TURNING_SHARE * lengths.mean() if turns else 0.0
        ends = np.cumsum(lengths + pause) - pause
        starts = np.append(0, ends[:-1] + pause)
        self._spans = np.column_stack([starts, ends]) / ends[-1]  # of each run's progress
        self.stops = np.unique(self._spans)  # the progress at which it rests, with 0 and 1
        shortest = min(np.diff(run.x).min() for run in self._runs)
        self.pieces = float(ends[-1] / shortest)  # how many of its shortest piece it is long

    def positions(self, progress: Array) -> Array:
        """(len(progress), dim)."""
        positions = np.tile(self._runs[0](0.0), (len(progress), 1))
        for run, span in zip(self._runs, self._spans, strict=True):
            begun = progress >= span[0]
            positions[begun] = run(_distance(run, span, progress[begun]))
        return positions

    def headings(self, progress: Array) -> Array:
        """The radians by which the direction of travel has turned about z since the start."""
        at: list[float] = []
        yaws: list[float] = []
        for run, span in zip(self._runs, self._spans, strict=True):
            share = (span[1] - span[0]) * self.pieces
            probes = np.linspace(span[0], span[1], math.ceil(PROBES * max(share, len(run.x))))
            x, y = _unit(run(_distance(run, span, probes), 1)).T[:2]
            level = np.hypot(x, y) > STEEP
            at += probes[level].tolist()
            yaws += np.arctan2(y, x)[level].tolist()
        if len(at) < 2:
            return np.zeros(len(progress))
        turned = np.unwrap(yaws) - yaws[0]
        return np.asarray(PchipInterpolator(at, turned)(progress.clip(at[0], at[-1])))


def _distance(run: CubicSpline, span: Array, progress: Array) -> Array:
    """Along a run, which takes this `span` of the progress."""
    return np.asarray(np.interp(progress, span, [0, run.x[-1]]))


def _distinct(points: Array, radius: float) -> Array:
    """Without the points that lie within `radius` of the one before. The two ends are kept."""
    kept = [points[0]]
    for point in points[1:-1]:
        if math.dist(point, kept[-1]) > radius:
            kept.append(point)
    while len(kept) > 1 and math.dist(points[-1], kept[-1]) <= radius:
        kept.pop()
    return np.array([*kept, points[-1]])


def _curve(points: Array, swing: float) -> CubicSpline:
    """A spline by distance, which sets off and arrives along the straight ways.

    A piece that swings too wide is pinned to the middle of its straight way, until none does.
    """
    while True:
        chords = np.diff(points, axis=0)
        lengths = norms(chords)
        knots = np.append(0, np.cumsum(lengths))
        first, last = _unit(chords[[0, -1]])
        curve = CubicSpline(knots, points, bc_type=((1, first), (1, last)))
        shares = np.linspace(0, 1, PROBES)[:, None]
        off = curve(knots[:-1] + shares * lengths) - (points[:-1] + shares[..., None] * chords)
        neighbours = np.pad(lengths, 1, mode="edge")
        wide = norms(off).max(axis=0) > swing
        wide |= lengths > GRADING * np.minimum(neighbours[:-2], neighbours[2:])
        if not wide.any():
            return curve
        middles = points[:-1] + chords / 2
        points = np.insert(points, 1 + np.flatnonzero(wide), middles[wide], axis=0)


def _unit(vectors: Array) -> Array:
    return np.asarray(vectors / norms(vectors)[..., None])
