"""Exact distances to many straight wall faces. Planar vectors are complex numbers here."""

from __future__ import annotations

import math

import numpy as np
from scipy.spatial import cKDTree

from ..base.arrays import Array, Complex, Indices, Mask

MOST_PIECES = 1_000_000  # that cutting may add
PIECES_ACROSS = 64  # the walls' diagonal, at least
ENDS_TRIED = (4, 12, 48, 384)  # of pieces, for one point: more only while a nearer one may exist
BATCH = 400_000  # pairs of a point and a piece that are worked on at once
FLUSH = 1e-9  # m within which a face counts as lying in another's line
TINY = 1e-100  # added to a divisor that may be zero


def as_complex(points: Array) -> Complex:
    """Rows (..., 2) as x + iy. The result may share their memory."""
    return np.ascontiguousarray(points, float).view(complex)[..., 0]


def as_pairs(numbers: Complex) -> Array:
    """Numbers x + iy as rows (..., 2). The result may share their memory."""
    return np.ascontiguousarray(numbers, complex).view(float).reshape(*numbers.shape, 2)


def capped(vectors: Complex, length: Array | float) -> Complex:
    """The vectors, with those that are longer than `length` shortened to it."""
    return vectors * np.minimum(1, length / (np.abs(vectors) + TINY))


class Faces:
    """The faces, cut into pieces no longer than 2h, with a k-d tree of the pieces' ends.

    A piece at distance d from a point has an end within √(d² + h²) of it, so the tree misses none.
    """

    def __init__(self, faces: Array) -> None:
        start, end = as_complex(faces).T
        length = np.abs(end - start)
        diagonal = math.hypot(*np.ptp(faces.reshape(-1, 2), axis=0))
        longest = min(2 * np.quantile(length, 0.25), diagonal / PIECES_ACROSS)
        cuts = np.ceil(length / max(longest, length.sum() / MOST_PIECES)).astype(int)
        face = np.repeat(np.arange(len(faces)), cuts)
        nth = np.arange(len(face)) - (np.cumsum(cuts) - cuts)[face]
        self._along = (end - start)[face] / cuts[face]
        self._start = start[face] + nth * self._along
        self._half = float(np.abs(self._along).max()) / 2
        ends = np.column_stack([self._start, self._start + self._along]).ravel()
        self._tree = cKDTree(as_pairs(ends), balanced_tree=False)

    def distance(self, points: Array, within: float) -> Array:
        """From each point (n, 2) to the nearest face, or `within` if that is less."""
        result = np.empty(len(points))
        undecided = np.arange(len(points))
        for tried in ENDS_TRIED:
            exact = np.empty(len(undecided), bool)
            for first in range(0, len(undecided), BATCH // tried):
                part = slice(first, first + BATCH // tried)
                result[undecided[part]], exact[part] = self._least(
                    points[undecided[part]], within, tried
                )
            undecided = undecided[~exact]
        return result

    def facing(self, points: Array, within: float) -> tuple[Indices, Complex]:
        """Pairs of a point's index and the offset to a face, sorted by index and then distance.

        Each offset stands for the line across its tip. Faces behind such a line are left out, so
        that a straight wall counts once and a corner twice, however they are cut up.
        """
        reach = math.hypot(within, self._half)
        tree = cKDTree(points, balanced_tree=False)
        pairs = tree.sparse_distance_matrix(self._tree, reach, output_type="ndarray")
        owner = pairs["i"]
        piece = pairs["j"] // 2
        at = as_complex(points)
        offset = self._offset(at[owner], piece)
        near = np.flatnonzero(np.abs(offset) < within)
        near = near[np.lexsort((np.abs(offset[near]), owner[near]))]
        owner = owner[near]
        piece = piece[near]
        offset = offset[near]
        start = self._start[piece] - at[owner]
        along = self._along[piece]
        # A point on a face has no offset to it, and takes the face's own normal.
        offset = np.where(np.abs(offset) > FLUSH, offset, 1j * FLUSH * along / np.abs(along))
        kept = np.zeros(len(owner), bool)
        left = np.arange(len(owner))
        while len(left):
            nearest = np.r_[True, owner[left[1:]] != owner[left[:-1]]]
            kept[left[nearest]] = True
            line = offset[left[nearest]][np.cumsum(nearest) - 1]
            turn = line.conj() / np.abs(line)
            depth = (start[left] * turn).real + np.minimum((along[left] * turn).real, 0)
            left = left[~nearest & (depth < np.abs(line) - 2 * FLUSH)]
        return owner[kept], offset[kept]

    def _least(self, points: Array, within: float, tried: int) -> tuple[Array, Mask]:
        """A lower bound on each distance, and whether it is the distance itself."""
        reach = math.hypot(within, self._half)
        apart, end = self._tree.query(points, tried, distance_upper_bound=reach)
        found = np.full(len(points), within, float)
        near = np.flatnonzero(np.isfinite(apart[:, 0]))
        piece = np.minimum(end[near], self._tree.n - 1) // 2
        offset = self._offset(as_complex(points[near])[:, None], piece)
        found[near] = np.minimum(np.abs(offset).min(axis=1), within)
        untried = np.sqrt(np.maximum(apart[:, -1] ** 2 - self._half**2, 0))
        return np.minimum(found, untried), found <= untried

    def _offset(self, points: Complex, piece: Indices) -> Complex:
        """The vector from each point to the nearest point of its piece."""
        start = self._start[piece] - points
        along = self._along[piece]
        return np.asarray(start + np.clip(-(start / along).real, 0, 1) * along)
