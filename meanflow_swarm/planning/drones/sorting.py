"""A crossing for drones that are not interchangeable, and whose straight lines would collide.

They gather on a level lattice, as interchangeable drones can. There each rises to one of a few
levels, crosses to the lattice point from which its own goal can be reached, and sinks again. Two
drones share a level only if their lines keep them apart, which is a colouring of a graph.
"""

from __future__ import annotations

import math

import numpy as np

from ...base.arrays import Array, Pairs
from ...base.errors import InputError
from ...formations.spread import closest
from ...robots.drone import SLOT_SPACING
from ...robots.flying import Flying
from .colouring import greedy_colours
from .layers import LEAST_SPACING


def lattice_over(kind: Flying, goals: Array) -> Array:
    """A place for each drone, all at one height, near `goals`.

    Goals that are already level and far enough apart are used as they are.
    """
    radii = kind.body.planned_radii
    if not np.ptp(goals[:, 2]) and closest(goals / radii) >= SLOT_SPACING:
        return goals
    pitch = SLOT_SPACING * radii[0]
    room = np.full(2, math.inf) if kind.fence is None else np.ptp(kind.fence[:, :2], axis=0)
    most_columns, most_rows = np.floor(room / pitch) + 1
    square = math.isqrt(len(goals) - 1) + 1
    columns = int(min(max(square, np.ceil(len(goals) / most_rows)), most_columns))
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


def rises(kind: Flying, lattice: Array, pairs: Pairs) -> Array:
    """How far (n, 3) each drone rises, so that no two of the conflicting `pairs` share a level."""
    conflicts = np.bincount(pairs.ravel(), minlength=len(lattice))
    most_first = np.argsort(-conflicts, kind="stable")  # Welsh and Powell's order
    levels = greedy_colours(len(lattice), pairs, most_first)
    heights = LEAST_SPACING * kind.body.planned_radii[2] * levels
    top = lattice[0, 2] + heights.max()
    if kind.fence is not None and top > kind.fence[1, 2]:
        raise InputError(
            f"fence: to change places, the drones cross on {levels.max() + 1} levels, which reach "
            f"{top:.3g} m. Raise the fence, or let any drone take any place."
        )
    return np.outer(heights, [0.0, 0.0, 1.0])
