"""Multilinear interpolation on a regular grid, for many points. Arrays have one axis to a row."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from .arrays import Array, Indices


def strides(shape: Sequence[int]) -> list[int]:
    """How far apart the neighbours along each axis lie, when a grid is flattened."""
    return [math.prod(shape[axis + 1 :]) for axis in range(len(shape))]


def corners(shape: Sequence[int]) -> Indices:
    """The flat offsets from a cell's lowest node to its 2^dim nodes, the first axis slowest."""
    return np.array(strides(shape)) @ np.indices([2] * len(shape)).reshape(len(shape), -1)


def locate(coordinates: Array, shape: Sequence[int]) -> tuple[Indices, Array]:
    """Each point's cell, as its lowest node's flat index, and the fractions (dim, n) across it.

    `coordinates` (dim, n) are float32 and count nodes. Points beyond the grid go to its edge.
    """
    last = np.array(shape, np.float32)[:, None] - 1
    inside = np.fmin(np.fmax(coordinates, np.zeros_like(last)), last)  # NaN too
    lowest = np.minimum(np.floor(inside), last - 1)
    cells = np.array(strides(shape), np.float32) @ lowest  # exact, up to 2²⁴ nodes
    return cells.astype(np.intp), inside - lowest


def blend(values: Array, fractions: Array) -> Array:
    """The values (k, n) at the points, from the values (2^dim, k, n) at their cells' corners."""
    for fraction in fractions:
        low = values[: len(values) // 2]
        high = values[len(values) // 2 :]
        values = high - low
        values *= fraction
        values += low
    return values[0]
