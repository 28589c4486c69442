"""Shortest paths on a small grid round one robot. Points are complex numbers."""

from __future__ import annotations

import math
from functools import cache

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra
from scipy.spatial import cKDTree

from ...base.arrays import Array
from ...world.faces import as_pairs
from .surroundings import Surroundings, wall_clearance

HALF = 30  # cells from the robot to the grid's edge
SIDE = 2 * HALF + 1
CELL = 0.3  # of the separation
INFLATION = 0.6  # separations beyond a margin, within which a cell costs more
CROWDING = 3.0  # times a free cell's cost is added at the margin itself
FAMILIAR = 0.6  # of the cost is left on the last path, so that a robot keeps to its side


class Costmap:
    """Every path from `position` that keeps clear of the `points`, and of known walls.

    What the robot has not seen is taken to be free.
    """

    def __init__(
        self,
        surroundings: Surroundings,
        wall_margin: float,
        position: complex,
        points: Array,
        last_path: Array,
    ) -> None:
        margin = surroundings.margin
        inflation = INFLATION * surroundings.body.separation
        offsets, tail, head, length, firsts = _lattice()
        self.cell = CELL * surroundings.body.separation
        self._middle = self.cell * np.round(position / self.cell)
        self.cells = self._middle + self.cell * offsets
        tree = cKDTree(as_pairs(points))
        to_points = tree.query(as_pairs(self.cells), distance_upper_bound=margin + inflation)[0]
        to_walls = wall_clearance(surroundings.walls, self.cells, wall_margin + inflation)
        clearance = np.minimum(to_points - margin, to_walls - wall_margin)
        cost = 1 + CROWDING * (1 - clearance / inflation) ** 2
        cost[self.index(last_path)] *= FAMILIAR
        # A robot that is within a margin may leave it.
        allowed = (clearance[head] > 0) | (clearance[head] > clearance[tail])
        graph = csr_array((np.where(allowed, length * cost[head], math.inf), head, firsts))
        distance, self._before = dijkstra(graph, indices=SIDE**2 // 2, return_predecessors=True)
        self.reachable = (distance < math.inf) & ((clearance > 0) | (distance == 0))

    def index(self, points: Array) -> Array:
        """Of the nearest cells."""
        steps = np.clip(np.round(as_pairs(points - self._middle) / self.cell), -HALF, HALF)
        return np.asarray((steps.astype(int) + HALF) @ [SIDE, 1])

    def path_towards(self, target: complex) -> Array:
        """The cells from the robot's to the reachable one that is nearest to `target`."""
        path = [np.where(self.reachable, np.abs(self.cells - target), math.inf).argmin()]
        while (before := self._before[path[-1]]) >= 0:
            path.append(before)
        return self.cells[path[::-1]]


@cache
def _lattice() -> tuple[Array, Array, Array, Array, Array]:
    """The cells' offsets. Then each edge's tail, head and length, and each cell's first edge."""
    x, y = np.mgrid[-HALF : HALF + 1, -HALF : HALF + 1].reshape(2, -1)
    dx, dy = np.delete(np.mgrid[-1:2, -1:2].reshape(2, -1), 4, axis=1)
    tail, way = np.nonzero(np.maximum(abs(x[:, None] + dx), abs(y[:, None] + dy)) <= HALF)
    head = tail + SIDE * dx[way] + dy[way]
    firsts = np.searchsorted(tail, np.arange(SIDE**2 + 1))
    return x + 1j * y, tail, head.astype(np.int32), np.hypot(dx, dy)[way], firsts.astype(np.int32)
