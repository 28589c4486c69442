"""Array types and the few array idioms that several modules share."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
# These tell the reader what an array holds. To the type checker they are all the same.
Mask = Array  # true or false for each element
Ids = Array  # of agents
Indices = Array  # whole numbers that point into another array
Pairs = Array  # (m, 2): two indices in each row
Complex = Array  # points or vectors of the plane, as x + iy


def norms(vectors: Array) -> Array:
    """Euclidean length along the last axis; several times faster than `linalg.norm`."""
    return np.sqrt(np.einsum("...i,...i->...", vectors, vectors))


def bounding_box(points: Array) -> Array:
    """The lowest and highest corner of points (..., k). `min(axis=0)` is slow for short rows."""
    axes = [points[..., axis] for axis in range(points.shape[-1])]
    return np.array([[axis.min() for axis in axes], [axis.max() for axis in axes]])


def padded(points: Array, width: int) -> Array:
    """`points` (n, k) with zero columns added up to (n, width)."""
    result = np.zeros((len(points), width))
    result[:, : points.shape[1]] = points
    return result


def as_slice(index: Indices) -> Indices | slice:
    """A run of consecutive indices as a slice, which NumPy serves without gathering."""
    if len(index) and index[-1] - index[0] == len(index) - 1 and (index[1:] > index[:-1]).all():
        return slice(int(index[0]), int(index[-1]) + 1)
    return index


def kd_cells(points: Array, n: int) -> Iterator[Array]:
    """Split `points` into `n` equally full cells, by cutting each box across its longest side.

    Cells of one size come together, as an array (dim, cells, points). Boxes with as many points
    and as many cells to come are cut together, and all their lower parts precede the upper ones.
    """
    boxes = [(n, np.ascontiguousarray(points.T)[:, None])]
    while boxes:
        halves = defaultdict(list)
        for cells, box in boxes:
            if cells == 1:
                yield box
                continue
            each = np.arange(box.shape[1])
            size = box.shape[2]
            cut = size * (cells // 2) // cells
            order = np.argpartition(box[np.ptp(box, axis=2).argmax(axis=0), each], cut)
            halved = box.reshape(len(box), -1).take(order + size * each[:, None], axis=1)
            halves[cells // 2, cut].append(halved[..., :cut])
            halves[cells - cells // 2, size - cut].append(halved[..., cut:])
        boxes = [(cells, np.concatenate(parts, axis=1)) for (cells, _), parts in halves.items()]


def all_columns(flags: Mask) -> Mask:
    """`flags.all(axis=1)`, which is slow for short rows, without its cost when all are true."""
    return np.ones(len(flags), bool) if flags.all() else np.asarray(flags.all(axis=1))


def wrapped(angles: Array) -> Array:
    """The same angles between −π and π."""
    return (angles + np.pi) % (2 * np.pi) - np.pi


def standardised(points: Array) -> Array:
    """`points` about their mean, at unit spread."""
    centred = points - points.mean(axis=0)
    return centred / (centred.std() or 1.0)
