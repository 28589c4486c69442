"""Whether straight lines keep clear of the walls."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..base.arrays import Array, Indices, Mask, norms
from .world import World

# From lines' indices, a point on each, and the longest length that matters, to free lengths.
Probe = Callable[[Indices, Array, float], Array]

SLACK = 0.97  # of the clearance that is asked for; without it a grazing line takes endless halving
MOST_HALVINGS = 24  # a line that is still undecided all but touches a wall


@dataclass(frozen=True)
class Places:
    """Points (n, 2), each with its clearance: the radius of a disc about it that holds no wall."""

    at: Array
    clearance: Array

    @classmethod
    def among(cls, world: World, points: Array) -> Places:
        return cls(points, world.clearance(points))

    def __len__(self) -> int:
        return len(self.clearance)

    def __getitem__(self, index: Array | slice) -> Places:
        return Places(self.at[index], self.clearance[index])

    def __add__(self, other: Places) -> Places:
        return Places(
            np.vstack([self.at, other.at]), np.concatenate([self.clearance, other.clearance])
        )


def sweep(
    starts: Array, ends: Array, first: Array, last: Array, probe: Probe, halvings: int
) -> tuple[Array, Indices]:
    """The swept-path test: halve each straight line until it is proved clear or meets a wall.

    A point's free length is how far along the line a body can go from it, either way, and surely
    touch no wall. It is negative if the body touches one there. `first` and `last` are those of
    the lines' ends, and `probe` measures others. A piece is clear if its ends' lengths cover it.

    Returns each line's least probed length, and the indices of the lines that are undecided.
    """
    way = ends - starts
    least = np.full(len(starts), np.inf)
    length = norms(way)
    line = np.arange(len(starts))
    begin = np.zeros(len(line))
    share = 1.0
    for _ in range(halvings):
        undecided = (least[line] >= 0) & (first + last < share * length[line])
        line = line[undecided]
        begin = begin[undecided]
        first = first[undecided]
        last = last[undecided]
        if not len(line):
            break
        share /= 2
        middles = starts[line] + (begin + share)[:, None] * way[line]
        free = probe(line, middles, share * length[line].max())
        np.minimum.at(least, line, free)
        line = np.tile(line, 2)
        begin = np.concatenate([begin, begin + share])
        first = np.concatenate([first, free])
        last = np.concatenate([free, last])
    return least, line


def in_sight(world: World, a: Places, b: Places, radius: float) -> Mask:
    """Whether each line from `a` to `b` stays `radius` from the walls, or as far as its ends do."""
    need = SLACK * np.minimum(radius, np.minimum(a.clearance, b.clearance))
    clear = need > 0
    a = a[clear]
    b = b[clear]
    need = need[clear]

    def probe(lines: Indices, points: Array, within: float) -> Array:
        # This is half the chord, `need` off the line, of the wall-free disc about each point.
        squared = world.distance(points, within + radius) ** 2 - need[lines] ** 2
        return np.copysign(np.sqrt(np.abs(squared)), squared)

    first, last = (np.sqrt(end.clearance**2 - need**2) for end in (a, b))
    least, undecided = sweep(a.at, b.at, first, last, probe, MOST_HALVINGS)
    least[undecided] = -1
    clear[clear] = least >= 0
    return clear
