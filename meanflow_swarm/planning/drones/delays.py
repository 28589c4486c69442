"""Repair by timing: drones whose lines would bring them too close set off earlier or later."""

from __future__ import annotations

import dataclasses
import math

import numpy as np

from ...base.arrays import Array, Indices, Pairs, norms
from ...robots.curves import to_segment
from ...robots.drone import ROUNDING
from .flight import SHORTEST_STEP, Profile, Stage, in_ticks

STEPS = 8  # into which a drone's flight is cut, at most. It may leave that many early or late.
MOST_CONFLICTS = 200  # pairs; formations with more are tight all over, and no timing parts them
CHORDS = 12  # in a step, along which a delay is tried. The result is verified exactly.
CHORD_ERROR = 0.01  # of the separation: a margin, since the paths bend between the chords


def staggered(stage: Stage, profile: Profile, radii: Array, pairs: Pairs) -> Stage | None:
    """The stage with delays that part the conflicting `pairs`, if a greedy search finds them."""
    if len(pairs) > MOST_CONFLICTS:
        return None
    step = in_ticks(max(stage.step / STEPS, SHORTEST_STEP))
    steps = math.ceil(stage.step / step)
    search = _Search(stage.starts / radii, stage.ends / radii, profile, steps)
    for pair in pairs.tolist():
        # A drone that has been moved is clear of all the others, so its other pairs are mended.
        if not (search.delays[pair].any() or search.move_one_of(pair)):
            return None
    delays = search.delays - search.delays.min()
    return dataclasses.replace(stage, step=step, delays=delays, steps=steps)


class _Search:
    """A greedy search for delays. Positions are in separations, and times in steps."""

    def __init__(self, starts: Array, ends: Array, profile: Profile, steps: int) -> None:
        self.starts = starts
        self.ways = ends - starts
        self.steps = steps
        self.delays = np.zeros(len(starts), int)
        instants = np.linspace(-steps, 2 * steps, 3 * steps * CHORDS + 1)
        self._shares = profile((instants - np.arange(-steps, steps + 1)[:, None]) / steps)

    def move_one_of(self, pair: list[int]) -> bool:
        """Give one of two drones the least delay with which it is clear of all others."""
        neighbours = {drone: self._neighbours(drone) for drone in pair}
        for size in range(1, self.steps + 1):
            for drone, delay in ((d, sign * size) for sign in (1, -1) for d in pair):
                if self._clear(drone, delay, neighbours[drone]):
                    self.delays[drone] = delay
                    return True
        return False

    def _neighbours(self, drone: int) -> Indices:
        """The others whose lines pass near this drone's."""
        count = self.steps * CHORDS
        along = self.starts[drone] + np.linspace(0, 1, count + 1)[:, None] * self.ways[drone]
        distances = to_segment(along[:, None] - self.starts, self.ways)[0].min(axis=0)
        near = np.flatnonzero(distances < 1 + CHORD_ERROR + norms(self.ways[drone]) / count / 2)
        return near[near != drone]

    def _clear(self, drone: int, delay: int, others: Indices) -> bool:
        own = self.starts[drone] + self._shares[delay + self.steps, :, None] * self.ways[drone]
        shares = self._shares[self.delays[others] + self.steps].T[..., None]
        apart = own[:, None] - self.starts[others] - shares * self.ways[others]
        least = to_segment(-apart[:-1], np.diff(apart, axis=0))[0].min(axis=0)
        standing = norms(apart[[0, -1]]).min(axis=0)
        return bool((least >= np.minimum(1 + CHORD_ERROR, standing - ROUNDING / 2)).all())
