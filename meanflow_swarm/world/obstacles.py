"""The two kinds of obstacle: blocked cells of a grid, and convex polygons.

Each knows which points it covers, and its faces: segments (m, 2, 2) with the wall on their left.
"""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image, ImageDraw
from scipy import ndimage
from scipy.spatial import ConvexHull

from ..base import files, keys, limits
from ..base.arrays import Array, Mask
from ..base.errors import InputError, located
from ..base.keys import Keys
from ..formations import maps, placement, plans
from ..formations.geometry import Formation, Lines, Pixels, Points, Surface
from ..formations.maps import is_map
from ..formations.placement import Draft
from ..formations.reading import read_formation

MOST_FACES = 2_000_000  # a building scanned at 5 cm has some 100,000
FOOTPRINT_PIXELS = 1024  # along the longer side, where triangles are turned into cells
STARTS = 500  # points of an area that stand for where the robots are
FILLED = 0.99  # of its convex hull: a footprint that covers this much is taken to be the hull


@dataclass(frozen=True, eq=False)
class OccupancyGrid:
    """Walls as `blocked[row, column]`, with row 0 at the bottom.

    `frame` holds the grid's origin and the points one column and one row from it. If the grid
    `encloses`, everything beyond its edge is wall.
    """

    frame: Array
    blocked: Mask
    encloses: bool
    notes: tuple[str, ...] = ()  # what was assumed in reading its file
    label: str = ""  # that file's name

    def covers(self, points: Array) -> Mask:
        column, row, on_grid = self.cells_at(points)
        covered = np.full(len(points), self.encloses)
        covered[on_grid] = self.blocked[row[on_grid].astype(int), column[on_grid].astype(int)]
        return covered

    def cells_at(self, points: Array) -> tuple[Array, Array, Mask]:
        """Each point's column and row, not rounded, and whether it lies on the grid."""
        column, row = ((points - self.frame[0]) @ self._inverse).T
        height, width = self.blocked.shape
        return column, row, (column >= 0) & (column < width) & (row >= 0) & (row < height)

    @cached_property
    def faces(self) -> Array:
        wall = np.pad(self.blocked, 1, constant_values=self.encloses)
        below = wall[:-1, 1:-1]
        above = wall[1:, 1:-1]
        left = wall[1:-1, :-1].T
        right = wall[1:-1, 1:].T
        in_cells = np.concatenate(
            [
                _runs(above & ~below),
                _runs(below & ~above)[:, ::-1],
                _runs(left & ~right)[:, :, ::-1],
                _runs(right & ~left)[:, ::-1, ::-1],
            ]
        )
        _require_few(len(in_cells))
        (x, y), axes = in_cells.T, self.frame[1:] - self.frame[0]
        # Not a matrix product, whose rounding may differ between two mentions of one corner.
        faces: Array = self.frame[0] + x.T[..., None] * axes[0] + y.T[..., None] * axes[1]
        return faces if np.linalg.det(axes) > 0 else faces[:, ::-1]

    @cached_property
    def _inverse(self) -> Array:
        return np.linalg.inv(self.frame[1:] - self.frame[0])


@dataclass(frozen=True, eq=False)
class Polygon:
    """A convex obstacle, with its `corners` counter-clockwise."""

    corners: Array
    notes: tuple[str, ...] = ()
    encloses = False

    def covers(self, points: Array) -> Mask:
        low = self.corners.min(axis=0)
        high = self.corners.max(axis=0)
        inside = np.flatnonzero(((points >= low) & (points <= high)).all(axis=1))
        for start, end in self.faces:
            if not len(inside):
                break
            along = end - start
            inside = inside[(points[inside] - start) @ [-along[1], along[0]] >= 0]
        covered = np.zeros(len(points), bool)
        covered[inside] = True
        return covered

    @cached_property
    def faces(self) -> Array:
        return np.stack([self.corners, np.roll(self.corners, -1, axis=0)], axis=1)


Obstacle = OccupancyGrid | Polygon


def arena_walls(arena: Array) -> OccupancyGrid:
    """All that lies outside the box between two corners."""
    (left, bottom), (right, top) = arena
    frame = np.array([[left, bottom], [right, bottom], [left, top]], float)
    return OccupancyGrid(frame, np.zeros((1, 1), bool), encloses=True)


def read_obstacle(spec: Any, folder: Path, source: Formation | None = None) -> Obstacle:
    """One entry of `obstacles`. A map blocks all but its free cells; a shape, the floor under it.

    If most of the robots' `source` lies on a picture's light ink, that ink is the floor.
    With `mask: true`, only what is dark blocks, and nothing beyond the edge.
    """
    if isinstance(spec, Mapping) and "mask" in (given := Keys(spec, None)):
        spec = {key: value for key, value in given.mapping.items() if key != "mask"}
        if given.need("mask", keys.flag):
            return _blocked_by(_mask(spec, folder))
    draft = read_formation(spec, folder, plans.inked_walls)
    obstacle = _blocked_by(draft)
    if source is None:
        return obstacle
    starts = source.reference(STARTS)[:, :2]
    if (covered := obstacle.covers(starts)).mean() <= 0.5:
        return obstacle
    floor = plans.floor_color(spec, draft.formation, starts[covered])
    if floor is None:
        return obstacle
    with suppress(InputError):  # that reading has no room, or no wall
        plan = _blocked_by(read_formation(spec, folder, partial(plans.walls_around, floor)))
        if plan.covers(starts).mean() < covered.mean():
            return plan
    return obstacle


def _mask(spec: dict[str, Any], folder: Path) -> Draft:
    """The dark part of a keep-out mask, which is a picture or a map's YAML file."""
    name = Keys(spec, None).get("file", keys.path, Path())
    if name.suffix.lower() not in (".yaml", ".yml"):
        return read_formation(spec, folder, plans.inked_walls)
    given = Keys(spec, ("file", *placement.KEYS))
    path = folder / name
    with located(path):
        cells = maps.read_mask(Keys(files.read_yaml(path), None), path.parent)
    label = f"the mask {path.stem}"
    return placement.place(replace(cells, label=label), label, given, metric=True, stretch=False)


def _blocked_by(draft: Draft) -> Obstacle:
    shape = draft.formation
    if isinstance(shape, Points):
        raise InputError("points have no area to block. Give a ROS map, a shape or a picture.")
    if isinstance(shape, Lines):
        raise InputError("style: lines have no area to block. Remove the key.")
    if not draft.sized:
        raise InputError(f"{draft.label} has no size. Give it a width in metres, and a center.")
    from_above = (shape.vertices - shape.vertices[0])[:, :2]
    if np.linalg.svd(from_above, compute_uv=False)[1] < 1e-9 * np.abs(from_above).max():
        raise InputError(f"{draft.label} stands on edge, and covers no floor. Lay it flat.")
    shape = shape.transformed(np.eye(2, shape.dim))
    notes = tuple(f"{draft.label}: {note}" for note in shape.notes)
    if isinstance(shape, Surface):
        return replace(_under(shape), notes=notes)
    assert isinstance(shape, Pixels)
    blocked = shape.weights == 0 if is_map(shape) else shape.weights > 0  # a map has free cells
    grid = OccupancyGrid(
        shape.vertices, blocked, encloses=is_map(shape), notes=notes, label=draft.label
    )
    _require_few(len(grid.faces))
    return grid


def footprint(surface: Surface) -> Pixels:
    """The cells of a fine grid that a planar surface's triangles touch, with a clear rim."""
    size = surface.extent.max() / FOOTPRINT_PIXELS
    origin = surface.bounds[0] - 2 * size
    width, height = np.ceil(surface.extent / size).astype(int) + 4
    image = Image.new("L", (width, height))
    pen = ImageDraw.Draw(image)
    for triangle in ((surface.vertices - origin) // size)[surface.faces].reshape(-1, 6).tolist():
        pen.polygon(triangle, fill=1)
    return Pixels(origin + size * np.eye(3, 2, k=-1), np.array(image))


def _under(surface: Surface) -> Obstacle:
    """The floor under a planar surface: its convex hull if it fills that, or else a grid."""
    cells = footprint(surface)
    hull = ConvexHull(surface.outline())
    size = cells.vertices[1, 0] - cells.vertices[0, 0]
    if np.count_nonzero(cells.weights) * size**2 >= FILLED * hull.volume:
        return Polygon(hull.points[hull.vertices])
    # Drawing rounds each edge to whole cells, so one more all round makes sure that it is covered.
    blocked = ndimage.binary_dilation(cells.weights, np.ones((3, 3)))
    return OccupancyGrid(cells.vertices, blocked, encloses=False)


def _runs(marked: Mask) -> Array:
    """Each row's runs of marked cells, as segments from (first, row) to (last + 1, row)."""
    changes = np.diff(np.pad(marked, ((0, 0), (1, 1))), axis=1)
    _require_few(int(np.count_nonzero(changes)) // 2)
    rows, columns = np.nonzero(changes)
    return np.column_stack([columns, rows]).reshape(-1, 2, 2)


def _require_few(faces: int) -> None:
    limits.require(faces, MOST_FACES, "straight wall faces", "Clean the speckle off the map.")
