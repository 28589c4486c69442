"""The walls that a swarm moves among. Points are (n, 2), in metres, in the common frame."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from ..base import limits
from ..base.arrays import Array, Indices, Mask, norms
from ..base.errors import InputError, located
from ..formations import maps
from ..formations.geometry import Formation
from .faces import Faces, as_pairs
from .obstacles import Obstacle, OccupancyGrid, Polygon, arena_walls, read_obstacle

MOST_OBSTACLES = 1000
BLOCK = 8  # cells along the side of a block, which is judged as one if it is far from any face
# A map's cell is a wall from this occupancy on, or if it is unknown. Nav2's static layer blocks
# only at 100. But Cartographer grades its cells, and gives far less to a wall that it saw briefly.
WALL_PERCENT = 50
SAME = 1e-6  # of a world's diagonal: an OccupancyGrid rounds its resolution to float32


class World:
    """The union of some obstacles. It never changes: another map is another world."""

    def __init__(self, obstacles: Iterable[Obstacle]) -> None:
        self.obstacles = tuple(obstacles)

    @classmethod
    def read(
        cls, specs: Any, folder: Path, arena: Array | None = None, source: Formation | None = None
    ) -> World | None:
        """The world of a scenario's `obstacles`: a list, one entry, or a world. None if empty.

        `source` is where the robots stand. It tells the floor of a plan from its walls.
        """
        if isinstance(specs, World):
            return specs.inside(arena)
        specs = specs if isinstance(specs, (list, tuple)) else [specs]
        limits.require(len(specs), MOST_OBSTACLES, "obstacles", "Draw them in one map.")
        obstacles = []
        for number, spec in enumerate(specs, start=1):
            with located(f"entry {number}"):
                obstacles.append(read_obstacle(spec, folder, source))
        return cls(obstacles).inside(arena) if obstacles else None

    @classmethod
    def from_occupancy(
        cls, data: Any, width: int, height: int, resolution: float, origin: Sequence[float]
    ) -> World:
        """The world of a nav_msgs/OccupancyGrid's fields. `origin` is x, y and yaw."""
        limits.require(width * height, limits.PIXELS, "map cells", "Use a coarser resolution.")
        cells = np.asarray(data).ravel()
        if cells.size != width * height:
            raise InputError(f"the map has {cells.size:,} cells, not {width} × {height}.")
        if not (1e-9 < resolution < 1e9 and (np.abs(origin) < 1e9).all()):
            raise InputError("the map needs a positive resolution and a finite origin.")
        blocked = ((cells < maps.FREE) | (cells >= WALL_PERCENT)).reshape(height, width)
        if blocked.all():
            raise InputError("the map has no free cell.")
        world = cls([OccupancyGrid(maps.map_frame(resolution, *origin), blocked, encloses=True)])
        return world.prepared()

    def joined(self, other: World | None) -> World:
        """A world with the walls of this one and of `other`."""
        return World(self.obstacles + other.obstacles) if other else self

    def inside(self, arena: Array | None) -> World:
        """This world with the arena's edge as one more wall, unless it has that wall already."""
        if arena is None:
            return self
        edge = arena_walls(arena)
        known = any(np.array_equal(edge.faces, obstacle.faces) for obstacle in self.obstacles)
        return self if known else World([*self.obstacles, edge])

    def prepared(self) -> World:
        """Build the search tree now, so that no control step has to."""
        self.clearance(self.bounds)
        return self

    @property
    def enclosed(self) -> bool:
        """Whether all beyond `bounds` is wall."""
        return any(obstacle.encloses for obstacle in self.obstacles)

    @cached_property
    def bounds(self) -> Array:
        """Two corners of a box: around the free space if it is enclosed, or else the obstacles."""
        faces = [each.faces for each in self.obstacles if each.encloses == self.enclosed]
        low = np.array([part.min(axis=(0, 1)) for part in faces])
        high = np.array([part.max(axis=(0, 1)) for part in faces])
        if self.enclosed:
            return np.array([low.max(axis=0), high.min(axis=0)])
        return np.array([low.min(axis=0), high.max(axis=0)])

    @cached_property
    def faces(self) -> Array:
        """Every obstacle's straight faces (m, 2, 2), with the wall on their left."""
        return np.concatenate([obstacle.faces for obstacle in self.obstacles])

    def map_that_ends_before(self, point: Array) -> str:
        """The name of a map's file, if the point is a wall only for lying beyond its edge."""
        grids = (each for each in self.obstacles if isinstance(each, OccupancyGrid))
        for grid in grids:
            _, _, on_grid = grid.cells_at(point[None])
            if grid.encloses and grid.label and not on_grid[0]:
                return grid.label
        return ""

    def blocked(self, points: Array) -> Mask:
        """Which points lie in a wall."""
        covered = np.zeros(len(points), bool)
        for obstacle in self.obstacles:
            covered |= obstacle.covers(points)
        return covered

    def clearance(self, points: Array, within: float = math.inf) -> Array:
        """Metres to the nearest face, negative inside a wall. NaN for a point that is not finite.

        Distances are cut off at `within`, which is much quicker if most points are farther.
        """
        points = np.asarray(points, float)
        flat = points.reshape(-1, 2)
        result = np.full(len(flat), np.nan)
        finite = np.isfinite(flat[:, 0] + flat[:, 1])
        flat = flat[finite]
        result[finite] = self._faces.distance(flat, within) * np.where(self.blocked(flat), -1, 1)
        return result.reshape(points.shape[:-1])

    def distance(self, points: Array, within: float = math.inf) -> Array:
        """Metres from finite points to the nearest face. It is `clearance` without the sign."""
        return self._faces.distance(points, within)

    def barriers(self, points: Array, within: float) -> tuple[Indices, Array, Array]:
        """Half-planes that hold all walls `within` reach: sorted point index, normal and distance.

        The unit normal (m, 2) points into the wall. A point inside a wall gets one half-plane, at
        a negative distance, which leaves it the shortest way out.
        """
        owner, offset = self._faces.facing(points, within)
        distance = np.abs(offset)
        normal = offset / distance
        inside = self.blocked(points[owner])
        if inside.any():
            kept = ~inside | np.r_[True, owner[1:] != owner[:-1]]
            sign = np.where(inside, -1, 1)
            owner = owner[kept]
            normal = (sign * normal)[kept]
            distance = (sign * distance)[kept]
        return owner, as_pairs(normal), distance

    def free_cells(self, cell: float, bounds: Array, margin: float = 0.0) -> Mask:
        """`free[row, column]`: whether the centre is more than `margin` clear of the walls.

        Cell (0, 0) has its lower left corner at `bounds[0]`. With half a cell of margin, no wall
        lies between two free cells that share a side.
        """
        columns, rows = np.ceil(np.ptp(bounds, axis=0) / cell - 1e-9).astype(int)
        return self.clear_cells(bounds[0] + cell * np.eye(3, 2, k=-1), (rows, columns), margin)

    def clear_cells(self, frame: Array, shape: tuple[int, int], margin: float) -> Mask:
        """`clear[row, column]`: whether the cell's centre is more than `margin` from the walls.

        `frame` holds the grid's origin and the points one column and one row from it.
        """
        axes = frame[1:] - frame[0]
        radius = BLOCK * max(norms(axes[0] + axes[1]), norms(axes[0] - axes[1])) / 2
        reach = abs(margin) + 2 * radius
        blocks = np.moveaxis(np.indices(-(-np.array(shape) // BLOCK))[::-1], 0, -1)
        clearance = self.clearance(frame[0] + BLOCK * (blocks + 0.5) @ axes, reach) - margin
        clear = np.tile((clearance > 0)[..., None, None], (BLOCK, BLOCK))
        unsure = np.abs(clearance) <= radius
        cells = BLOCK * blocks[unsure][:, None, None] + np.indices((BLOCK, BLOCK)).T + 0.5
        clear[unsure] = self.clearance(frame[0] + cells @ axes, abs(margin) + radius / 8) > margin
        return clear.swapaxes(1, 2).reshape(BLOCK * len(blocks), -1)[: shape[0], : shape[1]]

    def to_arrays(self) -> dict[str, Array]:
        """Plain arrays, as for `np.savez_compressed`."""
        arrays = {}
        for index, obstacle in enumerate(self.obstacles):
            if isinstance(obstacle, Polygon):
                arrays[f"corners_{index}"] = obstacle.corners
            else:
                arrays[f"frame_{index}"] = obstacle.frame
                arrays[f"blocked_{index}"] = obstacle.blocked
                arrays[f"encloses_{index}"] = np.array(obstacle.encloses)
        return arrays

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Array]) -> World:
        """The inverse of `to_arrays`."""
        obstacles: list[Obstacle] = []
        for index in range(sum(name.startswith(("corners_", "frame_")) for name in arrays)):
            if f"corners_{index}" in arrays:
                obstacles.append(Polygon(arrays[f"corners_{index}"].astype(float)))
            else:
                frame = arrays[f"frame_{index}"]
                blocked = arrays[f"blocked_{index}"]
                encloses = bool(arrays[f"encloses_{index}"])
                obstacles.append(OccupancyGrid(frame.astype(float), blocked.astype(bool), encloses))
        return cls(obstacles)

    def same_as(self, other: World | None) -> bool:
        """Whether both have the same walls, in any order and from any kind of file or message."""
        if other is self or other is None or len(other.faces) != len(self.faces):
            return other is self
        tolerance = SAME * float(norms(np.ptp(self.faces[:, 0], axis=0)))
        probes = np.vstack([self._probes, other._probes])
        return bool(np.abs(self.clearance(probes) - other.clearance(probes)).max() <= tolerance)

    @cached_property
    def _probes(self) -> Array:
        """The corners, and a point just off the middle of each face."""
        start, end = self.faces.swapaxes(0, 1)
        return np.vstack([start, (start + end) / 2 + (end - start)[:, ::-1] * [0.1, -0.1]])

    @cached_property
    def _faces(self) -> Faces:
        return Faces(self.faces)
