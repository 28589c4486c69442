"""Square grids, with bilinear interpolation between their nodes."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import ndimage, sparse

from ...base.arrays import Array, Complex, Indices, Mask
from ...world.faces import TINY, as_pairs


def directions(vectors: Complex) -> Complex:
    """Unit vectors, and zero for zero."""
    return vectors / (np.abs(vectors) + TINY)


@dataclass(frozen=True)
class NodeGrid:
    """Nodes `spacing` apart from `origin`. Values on them are flat arrays, row by row."""

    origin: complex
    spacing: float
    rows: int
    columns: int

    @classmethod
    def around(cls, points: Complex, spacing: float, border: float = 0.0) -> NodeGrid:
        """The grid that covers the points' box, and `border` more on each side."""
        rows = as_pairs(points)
        low = rows.min(axis=0) - border
        high = rows.max(axis=0) + border
        width, height = np.ceil((high - low) / spacing).astype(int).clip(1) + 1
        return cls(complex(*low), float(spacing), int(height), int(width))

    @property
    def shape(self) -> tuple[int, int]:
        return self.rows, self.columns

    @property
    def size(self) -> int:
        return self.rows * self.columns

    def nodes(self) -> Complex:
        steps = np.arange(self.columns) + 1j * np.arange(self.rows)[:, None]
        return self.origin + self.spacing * steps.ravel()

    def interpolate(self, values: Array, points: Complex) -> Array:
        """The values at the points. Those of the border hold beyond it, and NaN spreads."""
        corner, across, up = self._cells(points)
        lower = values.take(corner)
        upper = values[self.columns :].take(corner)
        lower += across * (values[1:].take(corner) - lower)
        upper += across * (values[self.columns + 1 :].take(corner) - upper)
        return lower + up * (upper - lower)

    def weights(self, points: Complex) -> sparse.csr_matrix:
        """`interpolate` as a matrix, (points, nodes)."""
        corner, across, up = self._cells(points)
        corners = corner[:, None] + [0, 1, self.columns, self.columns + 1]
        shares = np.column_stack(
            [(1 - across) * (1 - up), across * (1 - up), (1 - across) * up, across * up]
        )
        entries = shares.ravel(), corners.ravel(), np.arange(0, shares.size + 1, 4)
        return sparse.csr_matrix(entries, shape=(len(points), self.size))

    def mass(self, points: Complex) -> Array:
        """How many of the points each node stands for."""
        return self.weights(points).T @ np.ones(len(points))

    def table(self, kept: Mask, values: Array, elsewhere: float = 0) -> Table:
        """The table that has `values` at the `kept` nodes."""
        everywhere = np.full(self.size, elsewhere, values.dtype)
        everywhere[kept] = values
        return Table(self, everywhere)

    def nearest(self, kept: Mask) -> Indices:
        """For each node, the index of the nearest one that is `kept`."""
        rows, columns = ndimage.distance_transform_edt(
            ~kept.reshape(self.shape), return_distances=False, return_indices=True
        )
        return (rows * self.columns + columns).ravel()

    def edges(self, kept: Mask) -> tuple[Indices, Indices]:
        """The two ends of each edge between neighbours that are both `kept`."""
        index = np.arange(self.size).reshape(self.shape)
        tails = np.concatenate([index[:, :-1].ravel(), index[:-1].ravel()])
        heads = np.concatenate([index[:, 1:].ravel(), index[1:].ravel()])
        both = kept[tails] & kept[heads]
        return tails[both], heads[both]

    def differences(self, kept: Mask) -> sparse.csr_matrix:
        """Head minus tail on each of `edges`, as a matrix (edges, kept nodes)."""
        ends = (np.cumsum(kept) - 1)[np.column_stack(self.edges(kept))]
        entries = np.tile([-1.0, 1.0], len(ends)), ends.ravel(), np.arange(0, ends.size + 1, 2)
        return sparse.csr_matrix(entries, shape=(len(ends), int(kept.sum())))

    def _cells(self, points: Complex) -> tuple[Indices, Array, Array]:
        """The lower left node of each point's cell, and how far across and up the cell it is."""
        # Unlike clip, fmax and fmin also bring a NaN onto the grid.
        x = np.fmin(np.fmax((points.real - self.origin.real) / self.spacing, 0), self.columns - 1)
        y = np.fmin(np.fmax((points.imag - self.origin.imag) / self.spacing, 0), self.rows - 1)
        column = np.minimum(x.astype(np.intp), self.columns - 2)
        row = np.minimum(y.astype(np.intp), self.rows - 2)
        return row * self.columns + column, x - column, y - row


@dataclass(frozen=True, eq=False)
class Table:
    """A function of position, by its `values` at a grid's nodes. NaN stands for no value."""

    grid: NodeGrid
    values: Array

    def __call__(self, points: Complex) -> Array:
        return self.grid.interpolate(self.values, points)
