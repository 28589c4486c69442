"""A crossing for drones that are not interchangeable, and whose straight lines would collide.

They gather on a level lattice, as interchangeable drones can. There each rises to one of a few
levels, crosses to the lattice point from which its own goal can be reached, and sinks again. Two
drones share a level only if their lines keep them apart, which is a colouring of a graph.
"""

from __future__ import annotations

import math

import numpy as np

from ...base.arrays import Array
from ...base.errors import InputError
from ...formations.spread import closest
from ...robots.drone import SLOT_SPACING
from ...robots.flying import Flying

LEVEL_SPACING = 1.01  # separations between two levels, which leaves what a file's rounding needs


def lattice_over(kind: Flying, goals: Array) -> Array:
    """A place for each drone, all at one height, near `goals`. Level goals that are roomy serve."""
    radii = kind.body.planned_radii
    if not np.ptp(goals[:, 2]) and closest(goals / radii) >= SLOT_SPACING:
        return goals
    pitch = SLOT_SPACING * radii[0]
    room = np.full(2, math.inf) if kind.fence is None else np.ptp(kind.fence[:, :2], axis=0)
    most_columns, most_rows = np.floor(room / pitch) + 1
    columns = int(
        min(max(math.isqrt(len(goals) - 1) + 1, np.ceil(len(goals) / most_rows)), most_columns)
    )
    rows, column = np.divmod(np.arange(len(goals)), columns)
    if rows[-1] >= most_rows:
        raise InputError(
            f"fence: to change places, the drones gather at one height, {pitch:.3g} m apart, and "
            f"it holds only {most_columns * most_rows:,.0f} like that. Widen the fence."
        )
    level = pitch * np.column_stack([column - column.max() / 2, rows - rows[-1] / 2])
    middle = goals[:, :2].mean(axis=0)
    if kind.fence is not None:
        middle = middle.clip(
            kind.fence[0, :2] - level.min(axis=0), kind.fence[1, :2] - level.max(axis=0)
        )
    return np.column_stack([middle + level, np.full(len(goals), goals[:, 2].min())])


def rises(kind: Flying, lattice: Array, pairs: Array) -> Array:
    """How far (n, 3) each drone rises, so that no two of the conflicting `pairs` share a level."""
    levels = _coloured(len(lattice), pairs)
    heights = LEVEL_SPACING * kind.body.planned_radii[2] * levels
    top = lattice[0, 2] + heights.max()
    if kind.fence is not None and top > kind.fence[1, 2]:
        raise InputError(
            f"fence: to change places, the drones cross on {levels.max() + 1} levels, which reach "
            f"{top:.3g} m. Raise the fence, or let any drone take any place."
        )
    return np.outer(heights, [0.0, 0.0, 1.0])


def _coloured(n: int, pairs: Array) -> Array:
    """A colour from 0 up for each vertex, the one with the most edges first (Welsh and Powell)."""
    edges = np.vstack([pairs, pairs[:, ::-1]])
    edges = edges[edges[:, 0].argsort(kind="stable")]
    neighbours = np.split(edges[:, 1], edges[:, 0].searchsorted(np.arange(1, n)))
    colours = np.full(n, -1)
    for vertex in sorted(range(n), key=lambda vertex: -len(neighbours[vertex])):
        taken = set(colours[neighbours[vertex]].tolist())
        colours[vertex] = min(set(range(len(taken) + 1)) - taken)
    return colours
