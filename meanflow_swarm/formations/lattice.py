"""Many even places on a picture at once: the points of a hexagonal lattice that fall on its ink."""

from __future__ import annotations

import math

import numpy as np

from ..base.arrays import Array, norms
from .geometry import Pixels

TILT = 0.3  # rad; a thin stroke that ran along the rows could fall between two of them
DITHER = np.array([0.7548776662466927, 0.5698402909980532])  # the R₂ sequence: even at any share
SURPLUS = 1.002  # lattice points for each place, so that the first lattice mostly has enough
SPARSEST = 30  # lattice points for each place: fainter or thinner ink is not worth the sweep
ROWS_AT_ONCE = 64


def on_lattice(picture: Pixels, n: int) -> Array | None:
    """`n` places with the picture's density, or None if it has too little ink for this method."""
    origin = picture.vertices[0]
    steps = picture.vertices[1:] - picture.vertices[0]
    sides = norms(steps)
    darkest = int(picture.weights.max())
    full_pixels = int(picture.weights.sum(dtype=np.int64)) / darkest
    if picture.weights.size > SPARSEST * full_pixels or not sides.all():
        return None
    angles = TILT + np.array([0, math.pi / 3])
    unit = np.column_stack([np.cos(angles), np.sin(angles)]) / sides  # in pixels
    wanted = SURPLUS * n
    while True:
        basis = unit * math.sqrt(full_pixels / wanted / abs(np.linalg.det(unit)))
        pixels, thresholds = _inked(picture.weights, darkest, basis)
        if len(pixels) >= n:
            return origin + pixels[np.sort(np.argpartition(thresholds, n - 1)[:n])] @ steps
        wanted *= SURPLUS * min(n / max(len(pixels), 1), 2.0)


def _inked(weights: Array, darkest: int, basis: Array) -> tuple[Array, Array]:
    """The lattice points that dithering keeps, in pixels, and their thresholds from 0 to 1."""
    size = np.array(weights.shape[::-1])
    corners = np.array([[0, 0], [1, 0], [0, 1], [1, 1]]) * size @ np.linalg.inv(basis)
    rows = np.arange(math.floor(corners[:, 1].min()), math.ceil(corners[:, 1].max()) + 1)
    # Each row of the lattice, from where it enters the picture to where it leaves.
    offsets = rows[:, None] * basis[1]
    first = np.ceil((-offsets / basis[0]).max(axis=1)).astype(int)
    counts = np.ceil(((size - offsets) / basis[0]).min(axis=1)).astype(int) - first
    counts = np.maximum(counts, 0)
    kept = []
    for low in range(0, len(rows), ROWS_AT_ONCE):
        some = slice(low, low + ROWS_AT_ONCE)
        before = np.cumsum(counts[some]) - counts[some]
        along = np.arange(counts[some].sum()) + np.repeat(first[some] - before, counts[some])
        nodes = np.column_stack([along, np.repeat(rows[some], counts[some])]).astype(float)
        pixels = nodes @ basis
        column, row = np.clip(pixels.astype(int), 0, size - 1).T
        ink = weights[row, column] / darkest
        dither = nodes @ DITHER % 1
        inked = dither < ink
        kept.append((pixels[inked], dither[inked] / ink[inked]))
    points, thresholds = zip(*kept, strict=True)
    return np.vstack(points), np.concatenate(thresholds)
