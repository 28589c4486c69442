"""What every formation comes down to: a list of points, a set of pixels, lines or triangles."""

from __future__ import annotations

import dataclasses
import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy import ndimage
from scipy.spatial import cKDTree

from ..base import limits
from ..base.arrays import Array, Indices, Mask, Pairs, bounding_box, norms
from ..base.errors import InputError

Rng = np.random.Generator


def row_ends(mask: Mask) -> Array:
    """The outer corners (x, y) of each row's first and last set pixel. They span the hull."""
    rows = np.flatnonzero(mask.any(axis=1))
    left = mask.argmax(axis=1)[rows]
    right = mask.shape[1] - mask[:, ::-1].argmax(axis=1)[rows]
    return np.vstack([np.column_stack([x, y]) for x in (left, right) for y in (rows, rows + 1)])


def arc_lengths(line: Array) -> Array:
    """The distance along a polyline (k, dim) from its start to each of its vertices."""
    return np.concatenate([[0.0], np.cumsum(norms(np.diff(line, axis=0)))])


def along(line: Array, distances: Array) -> Array:
    """The points of a polyline at these distances from its start."""
    lengths = arc_lengths(line)
    return np.column_stack([np.interp(distances, lengths, axis) for axis in line.T])


def resampled(line: Array, step: float) -> Array:
    """A polyline with the same ends, whose vertices are evenly spaced and at most `step` apart."""
    length = arc_lengths(line)[-1]
    return along(line, np.linspace(0, length, max(1, math.ceil(length / step)) + 1))


@dataclass(frozen=True, eq=False)
class Formation(ABC):
    """A distribution of positions. `vertices` (n, 2 or 3) are all that a placement moves.

    The keyword-only fields tell of the file that it came from. They are not stored in a model.
    """

    vertices: Array
    label: str = field(default="formation", kw_only=True)  # what the user called it
    notes: tuple[str, ...] = field(default=(), kw_only=True)  # choices made in reading it
    names: tuple[str, ...] = field(default=(), kw_only=True)  # of a list's points, all distinct
    colors: Array | None = field(default=None, kw_only=True, repr=False)  # of points or pixels

    @abstractmethod
    def sample(self, n: int, rng: Rng) -> Array:
        """`n` random positions on the formation, (n, dim)."""

    @abstractmethod
    def describe(self) -> str:
        """What the formation consists of, in a few words."""

    def starts(self, n: int, rng: Rng) -> Array:
        """Where `n` point agents stand when they are in this formation."""
        return self.sample(n, rng)

    def reference(self, n: int = 200_000) -> Array:
        """Points dense enough to stand for the formation when distances to it are measured."""
        return self.sample(n, np.random.default_rng(0))

    def outline(self) -> Array:
        """Points whose convex hull is the formation's."""
        return self.vertices

    def colors_at(self, points: Array) -> Array | None:
        """The file's colour nearest to each of `points`, as 8-bit RGB (n, 3), if it has colours."""
        return None

    def noting(self, *notes: str) -> Formation:
        """The same formation, with more sentences for `preview` to print, if they are not empty."""
        return dataclasses.replace(self, notes=(*self.notes, *filter(None, notes)))

    def transformed(self, matrix: Array, offset: Array | float = 0.0) -> Formation:
        """The image under x → matrix·x + offset. The matrix may add or drop a dimension."""
        return dataclasses.replace(self, vertices=self.vertices @ matrix.T + offset)

    @property
    def dim(self) -> int:
        return int(self.vertices.shape[1])

    @cached_property
    def bounds(self) -> Array:
        """The lowest and highest corner of the bounding box, (2, dim)."""
        return bounding_box(self.outline())

    @property
    def extent(self) -> Array:
        return self.bounds[1] - self.bounds[0]

    @property
    def diagonal(self) -> float:
        return float(norms(self.extent))


@dataclass(frozen=True, eq=False)
class Points(Formation):
    """Equal weight on each of a list of points."""

    def __post_init__(self) -> None:
        shape = self.vertices.shape
        if self.vertices.size == 0:
            raise InputError("the formation is empty: it has no points.")
        if len(shape) != 2 or shape[1] not in (2, 3):
            raise InputError(f"points must have shape (n, 2) or (n, 3), not {shape}.")
        bad = np.flatnonzero(~(np.abs(self.vertices) < limits.MAGNITUDE).all(axis=1))
        if len(bad):
            raise InputError(f"point {bad[0] + 1} is not finite: {self.vertices[bad[0]].tolist()}.")

    def sample(self, n: int, rng: Rng) -> Array:
        # Every point is used once before any is used twice, so a short list is served evenly.
        rounds, rest = divmod(n, len(self.vertices))
        whole = np.tile(np.arange(len(self.vertices)), rounds)
        chosen = np.concatenate([whole, rng.choice(len(self.vertices), rest, replace=False)])
        return self.vertices[chosen if n == len(self.vertices) else rng.permutation(chosen)]

    def starts(self, n: int, rng: Rng) -> Array:
        """The points, jittered if agents share them: feedback cannot separate equal states."""
        points = self.sample(n, rng)
        if n > len(self.vertices):
            points = points + rng.uniform(-0.3, 0.3, points.shape) * self.spacing
        return points

    def reference(self, n: int = 200_000) -> Array:
        return self.vertices if len(self.vertices) <= 2 * n else super().reference(2 * n)

    def colors_at(self, points: Array) -> Array | None:
        if self.colors is None:
            return None
        return self.colors[cKDTree(self.vertices).query(points)[1]]

    @cached_property
    def spacing(self) -> float:
        """The median distance from a point to the nearest other one; 0 for a single point."""
        distinct = np.unique(self.vertices, axis=0)
        if len(distinct) < 2:
            return 0.0
        probes = distinct[:: max(1, len(distinct) // 2000)]
        return float(np.median(cKDTree(distinct).query(probes, k=2)[0][:, 1]))

    def describe(self) -> str:
        return f"{len(self.vertices):,} points"


@dataclass(frozen=True, eq=False)
class Pixels(Formation):
    """Density `weights[row, column]` on a grid, with row 0 at the bottom.

    The three vertices are the grid's origin and the points one column and one row from it.
    """

    weights: Array

    def __post_init__(self) -> None:
        if not self.weights.any():
            raise InputError("the formation is empty: no pixel belongs to the shape.")

    @classmethod
    def from_image(cls, weights: Array, colors: Array | None = None) -> Pixels:
        """Pixels of one unit each, from arrays whose first row is the top."""
        colors = None if colors is None else colors[::-1]
        return cls(np.eye(3, 2, k=-1), weights[::-1].astype(np.uint8), colors=colors)

    def sample(self, n: int, rng: Rng) -> Array:
        cells, total = self._cells
        chosen = cells[np.searchsorted(total, rng.integers(total[-1], size=n), side="right")]
        rows, columns = np.divmod(chosen, self.weights.shape[1])
        return self._place(np.column_stack([columns, rows]) + rng.random((n, 2)))

    def outline(self) -> Array:
        return self._place(row_ends(self.weights > 0))

    def colors_at(self, points: Array) -> Array | None:
        if self.colors is None:
            return None
        ink = self.weights > 0
        # A pixel on the rim is a blend with the paper, so look a little further in.
        inside = ndimage.binary_erosion(ink)
        cells = np.argwhere(inside | (ink & ~ndimage.binary_dilation(inside, iterations=2)))
        centres = cKDTree(self._place(cells[:, ::-1] + 0.5), balanced_tree=False)
        rows, columns = cells[centres.query(points)[1]].T
        return self.colors[rows, columns]

    def describe(self) -> str:
        height, width = self.weights.shape
        count = np.count_nonzero(self.weights)
        area = count * np.prod(norms(self.vertices[1:] - self.vertices[0]))
        return f"{count:,} of {width}×{height} pixels ({area:.3g} m²)"

    @cached_property
    def _cells(self) -> tuple[Indices, Array]:
        cells = np.flatnonzero(self.weights)
        return cells, np.cumsum(self.weights.ravel()[cells], dtype=np.int64)

    def _place(self, coordinates: Array) -> Array:
        return self.vertices[0] + coordinates @ (self.vertices[1:] - self.vertices[0])


@dataclass(frozen=True, eq=False)
class Grid(Pixels):
    """A rectangle in which agents stand in rows and columns, however many they are."""

    def starts(self, n: int, rng: Rng) -> Array:
        width, height = norms(self.vertices[1:] - self.vertices[0])
        columns = min(n, max(1, round(math.sqrt(n * width / height))))
        row, column = np.divmod(np.arange(n), columns)
        return self._place((np.column_stack([column, row]) + 0.5) / [columns, row[-1] + 1])

    def describe(self) -> str:
        return "a grid with a place for each agent"


@dataclass(frozen=True, eq=False)
class Lines(Formation):
    """Uniform by length on polylines, which end at a drawing's corners, junctions and tips.

    Line k is `vertices[spans[k, 0] : spans[k, 1]]`. The first three vertices belong to no line.
    They are the frame of the picture, as in `Pixels`, and so tell which way it faces.
    """

    spans: Pairs

    def __post_init__(self) -> None:
        first, stop = self.spans.astype(np.int64).T
        if not (np.abs(self.vertices) < limits.MAGNITUDE).all():
            raise InputError("a point of a line is not finite.")
        in_order = (first >= np.r_[3, stop[:-1]]) & (stop <= len(self.vertices))
        if not (in_order & (stop > first + 1)).all():
            raise InputError("each line needs two points or more of its own.")
        if not len(self.spans) or not self.length > 0:
            raise InputError("the formation is empty: its lines have no length.")

    @classmethod
    def joining(cls, lines: Sequence[Array], frame: Array) -> Lines:
        """Lines from polylines (k, dim), and the three vertices of their picture's frame."""
        edges = np.cumsum([len(frame), *map(len, lines)])
        return cls(np.vstack([frame, *lines]), np.column_stack([edges[:-1], edges[1:]]))

    @classmethod
    def from_cloud(cls, points: Array) -> Lines:
        """Lines from points with a NaN after each line. The frame is lost, and is left as zeros."""
        missing = np.isnan(points).any(axis=1)
        runs = np.split(points, np.flatnonzero(missing))
        lines = [line for line in (runs[0], *(run[1:] for run in runs[1:])) if len(line)]
        return cls.joining(lines, np.zeros((3, points.shape[1])))

    def to_cloud(self) -> Array:
        """All vertices in order, with a point of NaN after each line."""
        return np.vstack([part for line in self.lines for part in (line, line[:1] * np.nan)])

    @property
    def lines(self) -> list[Array]:
        return [self.vertices[first:stop] for first, stop in self.spans]

    @property
    def length(self) -> float:
        return float(self._segments[1][-1])

    def sample(self, n: int, rng: Rng) -> Array:
        firsts, total = self._segments
        first = firsts[np.searchsorted(total, rng.random(n) * total[-1])]
        start = self.vertices[first]
        end = self.vertices[first + 1]
        return start + rng.random((n, 1)) * (end - start)

    def outline(self) -> Array:
        return np.vstack(self.lines)

    def colors_at(self, points: Array) -> Array | None:
        if self.colors is None:
            return None
        return self.colors[cKDTree(self.outline()).query(points)[1]]

    def describe(self) -> str:
        return f"{len(self.spans):,} lines ({self.length:.3g} m)"

    @cached_property
    def _segments(self) -> tuple[Indices, Array]:
        """The first vertex of each segment, and the running total of their lengths."""
        firsts = np.concatenate([np.arange(first, stop - 1) for first, stop in self.spans])
        return firsts, np.cumsum(norms(self.vertices[firsts + 1] - self.vertices[firsts]))


@dataclass(frozen=True, eq=False)
class Surface(Formation):
    """Uniform by area on triangles; `faces` (m, 3) index the vertices."""

    faces: Indices

    def __post_init__(self) -> None:
        if not (np.abs(self.vertices) < limits.MAGNITUDE).all():
            raise InputError("a vertex of the mesh is not finite.")
        if self.faces.size and not 0 <= self.faces.min() <= self.faces.max() < len(self.vertices):
            raise InputError("a face of the mesh names a vertex that does not exist.")
        if not self.faces.size or not self._areas[-1] > 0:
            raise InputError("the formation is empty: its triangles have no area.")

    def sample(self, n: int, rng: Rng) -> Array:
        faces = self.faces[np.searchsorted(self._areas, rng.random(n) * self._areas[-1])]
        return np.einsum("nc,ncd->nd", rng.dirichlet(np.ones(3), n), self.vertices[faces])

    def outline(self) -> Array:
        return self.vertices[np.unique(self.faces)]

    def describe(self) -> str:
        return f"{len(self.faces):,} triangles ({self._areas[-1]:.3g} m²)"

    @cached_property
    def _areas(self) -> Array:
        """The running total of the triangles' areas."""
        corners = np.pad(self.vertices, ((0, 0), (0, 3 - self.dim)))[self.faces]
        sides = corners[:, 1:] - corners[:, :1]
        return np.cumsum(norms(np.cross(sides[:, 0], sides[:, 1])) / 2)
