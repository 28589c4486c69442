"""A costly function of many points: interpolated where it is smooth, and exact elsewhere.

A large swarm is far denser than the field's detail. So the function is evaluated on the nodes of a
grid. A cell is interpolated only if the second differences at all its corners bound the error, and
a sample of the result is checked against the function itself.

This is for the plane. In space, a field that was learned on surfaces curves sharply across them,
and hardly any cell would pass.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
from scipy.ndimage import uniform_filter

from ..base.arrays import Array, Indices
from ..base.multilinear import blend, corners, locate, strides
from ..base.threads import PIECE, in_pieces

Function = Callable[[Array], Array]  # from points (dim, n) to values (dim, n), in float32

FEWEST_POINTS = 200_000  # below that, the nodes cost about as much as they save
# In the network's units, which are quarters of the target's diagonal. The mean error is a
# thirtieth of this bound. A finer cell needs more nodes than it saves points.
CELL = 0.008
TOLERANCE = 4e-3
MOST_NODES = 2**22
CROWDED = 3  # points in a cell, on average, that make it worth its nodes
BORDER = 2  # cells around the points. Outliers fall in the outer one, which is never interpolated.
SURVEYED, CHECKED = 2**14, 2**11  # points that place the grid, and that check the result


def interpolated(function: Function, x: Array) -> Array:
    """`function(x)`, to within about `TOLERANCE`."""
    lattice = Lattice.around(x) if x.shape[1] >= FEWEST_POINTS and len(x) == 2 else None
    if lattice is None:
        return function(x)
    values, rough = lattice.evaluate(function, x)
    values[:, rough] = function(x[:, rough])
    some = slice(None, None, x.shape[1] // CHECKED)
    sound = not (np.abs(values[:, some] - function(x[:, some])) > TOLERANCE).any()
    return values if sound else function(x)


class Lattice:
    """A grid whose nodes are multiples of the cell, so that they do not move with the swarm."""

    def __init__(self, origin: Array, shape: tuple[int, ...]) -> None:
        self.origin = origin.astype(np.float32)[:, None]
        self.shape = shape
        self.size = math.prod(shape)
        self.corners = corners(shape)[:, None]

    @classmethod
    def around(cls, x: Array) -> Lattice | None:
        """A lattice that covers the points, or None if they are spread too widely."""
        some = x[:, :: x.shape[1] // SURVEYED]
        some = some[:, np.isfinite(some).all(axis=0)].astype(float)
        if not some.size:
            return None
        low, high = np.floor(np.quantile(some, [0.001, 0.999], axis=1) / CELL)
        shape = high - low + 2 * BORDER + 2
        if shape.prod() > MOST_NODES:
            return None
        return cls((low - BORDER) * CELL, tuple(shape.astype(int).tolist()))

    def evaluate(self, function: Function, x: Array) -> tuple[Array, Indices]:
        """Values (dim, n), and the indices of the points whose values are not to be trusted."""
        count = x.shape[1]
        cells = np.empty(count, np.intp)
        fractions = np.empty_like(x)
        values = np.empty_like(x)
        trusted = np.empty(count, bool)

        def place(rows: slice) -> None:
            coordinates = (x[:, rows] - self.origin) / CELL
            cells[rows], fractions[:, rows] = locate(coordinates, self.shape)

        def interpolate(rows: slice) -> None:
            slots = slot_of.take(cells[rows])
            around = table.take(slots, axis=1).reshape(-1, len(x), len(slots))
            values[:, rows], trusted[rows] = blend(around, fractions[:, rows]), slots > 0

        in_pieces(place, count, PIECE)
        smooth, table = self._smooth_cells(function, self._crowded(cells))
        slot_of = np.zeros(self.size, np.intp)
        slot_of[smooth] = np.arange(1, len(smooth) + 1)
        table = np.pad(table, [(0, 0), (1, 0)])  # slot 0 stands for every other cell
        in_pieces(interpolate, count, PIECE)
        return values, np.flatnonzero(~trusted)

    def _crowded(self, cells: Indices) -> Indices:
        """The cells inside the border that hold enough points, with their neighbours."""
        counts = np.bincount(cells, minlength=self.size).reshape(self.shape)
        crowded = np.zeros(self.shape, bool)
        inner = (slice(1, -2),) * len(self.shape)
        # A lone cell would need a dozen nodes of its own. Among others it shares them.
        density = uniform_filter(counts.astype(np.float32), 3)
        crowded[inner] = ((density >= CROWDED) & (counts > 0))[inner]
        return np.flatnonzero(crowded)

    def _smooth_cells(self, function: Function, cells: Indices) -> tuple[Indices, Array]:
        """Those of `cells` that can be interpolated, and their corners' values (2^dim·dim, ·)."""
        size = self.size
        steps = np.array(strides(self.shape))[:, None]
        wanted = np.zeros(size, bool)
        wanted[cells + self.corners] = True
        inner = np.flatnonzero(wanted)
        wanted[inner - steps] = wanted[inner + steps] = True
        nodes = np.flatnonzero(wanted)
        at = np.zeros((len(self.shape), size), np.float32)
        places = self.origin + CELL * np.array(np.unravel_index(nodes, self.shape), np.float32)
        at[:, nodes] = function(places)
        # Along each axis the error is an eighth of the second difference where the function is
        # smooth, and at most half of the larger one where it has a kink.
        before = at[:, inner - steps]
        here = at[:, None, inner]
        after = at[:, inner + steps]
        error = np.zeros(size, np.float32)
        error[inner] = np.abs(before - 2 * here + after).sum(axis=1).max(axis=0) / 2
        smooth = cells[error[cells + self.corners].max(axis=0) <= TOLERANCE]
        table = at[:, smooth + self.corners].swapaxes(0, 1)
        return smooth, table.reshape(len(self.corners) * len(at), len(smooth))
