"""Points (n, 3) in k-d order, in which every aligned run of 2ᵏ points is a compact cell.

Unlike `base.arrays.kd_cells`, this cuts at powers of two, sorts in place, and needs numba.
"""

from __future__ import annotations

import numpy as np

from ...base.arrays import Array
from .compiled import compiled

TAIL = 0.01  # of the points, at each end of an axis, which do not count for a cloud's extent
PROBES = 10_000  # points that suffice to find it


def in_cell_order(points: Array) -> tuple[Array, Array]:
    """The points in k-d order, and the index that each had."""
    points, order = points.copy(), np.arange(len(points))
    _sort(points, order)
    return points, order


def winsorised(points: Array) -> Array:
    """The points with far outliers clipped, since those would ruin a cell's mean."""
    low, high = np.quantile(points[:: 1 + len(points) // PROBES], [TAIL, 1 - TAIL], axis=0)
    extent = (high - low).max()
    outliers = extent and ((points < low - extent) | (points > high + extent)).any()
    return np.clip(points, low - extent, high + extent) if outliers else points


def means(values: Array, size: int) -> Array:
    """The mean of each full cell of `size` points."""
    cells = len(values) // size
    grouped = values[: cells * size].reshape(cells, size, *values.shape[1:])
    return np.einsum("ij...->i...", grouped) / size  # several times faster than `mean`


def spreads(points: Array, size: int) -> Array:
    """The standard deviations along the axes, in each full cell of `size` points."""
    centres = means(points, size)
    offsets = points[: len(centres) * size].reshape(-1, size, 3) - centres[:, None]
    return np.sqrt(np.einsum("ijk,ijk->ik", offsets, offsets) / size)


def paired_within(first: Array, second: Array, size: int) -> Array:
    """For each of `first`, one of `second` in the same part of the same run of `size`."""
    ours = np.arange(len(first))
    theirs = np.arange(len(first))
    _sort_together(first.copy(), ours, second.copy(), theirs, size)
    partner = np.empty_like(ours)
    partner[ours] = theirs
    return partner


@compiled
def _sort(points: Array, order: Array) -> None:
    n = len(points)
    size = 1
    while size < n:
        size *= 2
    while size > 1:
        for low in range(0, n - size // 2, size):
            high = min(low + size, n)
            axis = _longest(_extent(points, low, high), (1.0, 1.0, 1.0))
            _partition(points, order, low, low + size // 2, high, axis)
        size //= 2


@compiled
def _sort_together(first: Array, ours: Array, second: Array, theirs: Array, size: int) -> None:
    """Halve both sides' cells along the same axes, until they are single points."""
    while size > 1:
        for low in range(0, len(first), size):
            middle = low + size // 2
            high = low + size
            axis = _longest(_extent(first, low, high), _extent(second, low, high))
            _partition(first, ours, low, middle, high, axis)
            _partition(second, theirs, low, middle, high, axis)
        size //= 2


@compiled
def _extent(points: Array, low: int, high: int) -> tuple[float, float, float]:
    x0 = y0 = z0 = np.inf
    x1 = y1 = z1 = -np.inf
    for i in range(low, high):
        x0 = min(x0, points[i, 0])
        y0 = min(y0, points[i, 1])
        z0 = min(z0, points[i, 2])
        x1 = max(x1, points[i, 0])
        y1 = max(y1, points[i, 1])
        z1 = max(z1, points[i, 2])
    return x1 - x0, y1 - y0, z1 - z0


@compiled
def _longest(extent: tuple[float, float, float], weight: tuple[float, float, float]) -> int:
    x = extent[0] * weight[0]
    y = extent[1] * weight[1]
    z = extent[2] * weight[2]
    return 0 if x >= max(y, z) else 1 if y >= z else 2


@compiled
def _partition(points: Array, order: Array, low: int, middle: int, high: int, axis: int) -> None:
    """Hoare's selection: the points before `middle` become the lowest along `axis`."""
    high -= 1
    while low < high:
        pivot = points[middle, axis]
        i = low
        j = high
        while i <= j:
            while points[i, axis] < pivot:
                i += 1
            while points[j, axis] > pivot:
                j -= 1
            if i <= j:
                order[i], order[j] = order[j], order[i]
                for k in range(3):
                    points[i, k], points[j, k] = points[j, k], points[i, k]
                i = i + 1
                j = j - 1
        if j < middle:
            low = i
        if i > middle:
            high = j
