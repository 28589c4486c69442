"""The field in closed form: Gaussian cells of pairs (x, y), a start at rest and its end.

An agent's energy to come depends on its end y only through q, the position at which it could most
cheaply be at rest when the mission ends. On a bridge q is linear in (x, y). So at any time each
cell is a Gaussian in q, and its y is affine in q. An agent takes the likeliest cell near it, never
a blend, so that tears stay sharp. It then aims at that cell's y on least energy.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree

from ..base import limits
from ..base.arrays import Array, Indices
from ..base.errors import InputError
from ..base.stored import REMEDY, StoredArrays
from ..base.threads import in_pieces
from ..dynamics import Dynamics
from .frames import LATEST, Bridges, solve

MOST_CELLS = 2**14
CANDIDATES = 6  # nearest cells, of which an agent takes the likeliest
CLIP = 2.6  # standard deviations from a cell's middle. A uniform square's corner is at 2.45.
# Shares of a cell's mean variance that are added in every direction. A flat cell must not lose an
# agent that is a little off its plane, nor magnify that offset in the aim.
THICKNESS = 0.05
RIDGE = 1e-3
LEAST_RIDGE = 1e-10
LEAST_VARIANCE = 1e-12  # of a cell that is a single pair, in units of the swarm's
LARGEST = 1e6  # of a stored number, in units of the swarm's spread; float32 can still square it
FAINTEST = 1e-12  # of the largest gain from (x, y) to q: a smaller one is only rounding
PIECE = 2**14  # agents whose candidates fit a core's cache
MANY = 50_000  # agents, from which neighbours share their search for the nearest cells
MOST_BOXES = 2**22


@dataclass(frozen=True)
class Cells:
    """A pair in cell k is means[k] + ξ·roots[k], for a standard normal ξ. Units are the swarm's."""

    means: Array  # (cells, 2·dim)
    roots: Array  # (cells, dim, 2·dim). Any root gives a valid covariance, rootᵀ·root.
    log_weights: Array  # (cells,)


class CellView:
    """The cells at one instant, at which a pair is seen as the point pair·view.

    Points are stored one axis to a row, (dim, n), since NumPy is slow along short rows.
    """

    def __init__(self, cells: Cells, view: Array) -> None:
        self.dim = dim = view.shape[1]
        centres = cells.means @ view
        seen = cells.roots @ view
        covariance = seen.swapaxes(1, 2) @ seen
        variance = covariance.trace(axis1=1, axis2=2) / dim + LEAST_VARIANCE
        ball = variance[:, None, None] * np.eye(dim)
        whiten = np.linalg.inv(np.linalg.cholesky(covariance + THICKNESS * ball))
        # The ridge pulls an aim towards its cell's middle, which a short last window would pay for
        # dearly. So it fades with the start's share of the view.
        ridge = RIDGE * np.square(view[:dim]).sum() / dim + LEAST_RIDGE
        to_end = seen.swapaxes(1, 2) @ cells.roots[:, :, dim:]
        gain = np.linalg.solve(covariance + ridge * ball, to_end)
        log_height = cells.log_weights + np.log(whiten.diagonal(axis1=1, axis2=2)).sum(axis=1)
        self.tree = cKDTree(centres, balanced_tree=False)
        self.count = min(CANDIDATES, len(centres))
        self.centres, self.ends, self.whiten, self.gain = (
            np.ascontiguousarray(np.moveaxis(table, 0, -1))
            for table in (centres, cells.means[:, dim:], whiten, gain)
        )
        # float32 is quicker, and good enough to choose a cell. It is not good enough for the aim.
        self._rough = self.centres.astype(np.float32), self.whiten.astype(np.float32)
        self._penalty = -2 * log_height.astype(np.float32)

    def nearest(self, points: Array) -> Indices:
        """The candidate cells (candidates, n) of each point."""
        return np.ascontiguousarray(self.tree.query(points.T, range(1, self.count + 1))[1].T)

    def search(self, points: Array) -> Callable[[slice], Indices]:
        """A function that gives the candidate cells of a slice of `points`."""
        if points.shape[1] >= MANY:
            return Boxes(self, points)
        return lambda rows: self.nearest(points[:, rows])

    def misfit(self, points: Array, cells: Indices) -> Array:
        """−2·log of each candidate's weighted density at its point, up to a constant."""
        _, squared = _deviations(points.astype(np.float32), cells, *self._rough)
        return squared + self._penalty.take(cells)

    def aims(self, points: Array, candidates: Indices) -> Array:
        """The end (dim, n) that the likeliest of its `candidates` gives each point."""
        cell = likeliest(candidates, self.misfit(points, candidates))
        offsets, squared = _deviations(points, cell, self.centres, self.whiten)
        shift = sum(offset * self.gain[i].take(cell, axis=1) for i, offset in enumerate(offsets))
        return self.ends.take(cell, axis=1) + shift * (CLIP / np.sqrt(squared.clip(CLIP**2)))


def _deviations(
    points: Array, cells: Indices, centres: Array, whiten: Array
) -> tuple[list[Array], Array]:
    """The offsets from the cells' middles along each axis, and squared Mahalanobis lengths."""
    offsets = [axis - middles.take(cells) for axis, middles in zip(points, centres, strict=True)]
    squared = np.zeros(cells.shape, points.dtype)
    for i, offset in enumerate(offsets):
        row = offset * whiten[i, i].take(cells)
        for j in range(i):  # `whiten` is triangular
            row += offsets[j] * whiten[i, j].take(cells)
        squared += np.square(row, out=row)
    return offsets, squared


def likeliest(candidates: Indices, misfit: Array) -> Indices:
    """In each column, the candidate of least misfit. `argmin` is slow across rows."""
    cell = candidates[0]
    least = misfit[0]
    for rival, value in zip(candidates[1:], misfit[1:], strict=True):
        cell = cell + (value < least) * (rival - cell)  # a choice without a branch
        least = np.minimum(value, least)
    return cell


def cheapest_rest(dynamics: Dynamics, seconds: float, dim: int) -> tuple[Array, Array, Array]:
    """Maps of row vectors: from z to q, and from z and from the end y to the costate λ."""
    ahead = dynamics.window(seconds)
    inverse = solve(ahead.gramian, np.eye(dynamics.states))
    pull = ahead.transition.T @ inverse
    return solve(inverse[:dim, :dim], pull[:, :dim].T).T, -pull, inverse[:dim]


class MixtureField:
    """c(z, t, r) = Φ(T,r)ᵀ W(t,T)⁻¹ (y − Φ(T,t)z), for the end y that the agent's cell gives."""

    def __init__(self, stored: StoredArrays, dynamics: Dynamics, duration: float) -> None:
        self.origin = stored.take("mixture.origin", (None,)).astype(float)
        self.dim = dim = len(self.origin) // 2
        if len(self.origin) not in (4, 6) or dim > dynamics.states:
            raise InputError(f"the mixture is not for these agents in 2-D or 3-D. {REMEDY}")
        self.scale = stored.take("mixture.scale", (2 * dim,)).astype(float)
        count = len(stored.take("mixture.means", (None, 2 * dim)))
        limits.require(count, MOST_CELLS, "cells", REMEDY)
        shapes = {"means": (2 * dim,), "roots": (dim, 2 * dim), "log_weights": ()}
        tables = [stored.take(f"mixture.{k}", (count, *v)).astype(float) for k, v in shapes.items()]
        in_range = all(np.abs(table).max() <= LARGEST for table in tables)
        in_range &= np.abs(self.origin).max() < limits.MAGNITUDE
        if not (in_range and 1e-30 < self.scale.min() <= self.scale.max() < limits.MAGNITUDE):
            raise InputError(f"the mixture has a size or a position that is out of range. {REMEDY}")
        self.cells = Cells(*tables)
        self.dynamics = dynamics
        self.duration = duration
        self.bridges = Bridges(dynamics, duration, dim)

    def __call__(self, z: Array, t: float, r: float) -> Array:
        dim = self.dim
        t = min(t, self.duration * LATEST)
        to_rest, from_state, from_end = cheapest_rest(self.dynamics, self.duration - t, dim)
        to_state = self.bridges(t)[0]
        back = self.dynamics.window(self.duration - r).transition
        # q in coordinates that keep a round cell round, however the drift turns and squeezes it.
        view, gains, axes = np.linalg.svd(
            self.scale[:, None] * to_state @ to_rest, full_matrices=False
        )
        to_point = to_rest @ axes.T / gains.clip(FAINTEST * gains[0] + 1e-200)
        middle = self.origin @ to_state @ to_point
        cell_view = CellView(self.cells, view)
        from_state = from_state @ back
        from_end = from_end @ back
        points = np.empty((dim, len(z)))
        c = np.empty(z.shape)

        def locate(rows: slice) -> None:
            # A state that is not finite still gets a cell, and then a c that is not finite.
            seen = to_point.T @ z[rows].T - middle[:, None]
            points[:, rows] = np.fmax(np.fmin(seen, LARGEST), -LARGEST)

        def steer(rows: slice) -> None:
            aims = cell_view.aims(points[:, rows], search(rows))
            ends = self.origin[dim:, None] + self.scale[dim:, None] * aims
            np.add(from_state.T @ z[rows].T, from_end.T @ ends, out=c[rows].T)

        in_pieces(locate, len(z), PIECE)
        search = cell_view.search(points)
        in_pieces(steer, len(z), PIECE)
        return c


class Boxes:
    """A grid that speeds up the search for candidate cells: points in one box share theirs.

    They share only where the box is small beside the cells, so the likeliest cell seldom changes.
    """

    def __init__(self, cell_view: CellView, points: Array) -> None:
        self.cell_view = cell_view
        self.points = points
        tree = cell_view.tree
        reach = float(np.median(tree.query(tree.data[::8], [cell_view.count])[0]))
        extent = tree.maxes - tree.mins + 4 * reach
        self.side = max(reach / 4, 1 / LARGEST)
        while (extent / self.side + 3).prod() > MOST_BOXES:
            self.side *= 1.25
        # The outermost boxes hold all that is beyond them, and share nothing.
        self.low = tree.mins - 2 * reach - self.side
        self.shape = (extent / self.side).astype(int) + 3
        self.box = np.zeros(points.shape[1], np.int32)
        in_pieces(self._place, len(self.box), 4 * PIECE)
        occupied = np.zeros(self.shape.prod(), bool)
        occupied[self.box] = True
        self.occupied = np.flatnonzero(occupied)
        self.table = np.empty((cell_view.count, len(self.occupied)), np.intp)
        self.column = np.empty(len(occupied), np.int32)  # each box's column in the table, or −1
        in_pieces(self._search, len(self.occupied), PIECE)

    def __call__(self, rows: slice) -> Indices:
        columns = self.column.take(self.box[rows])
        candidates = self.table.take(columns, axis=1)
        alone = np.flatnonzero(columns < 0)
        candidates[:, alone] = self.cell_view.nearest(self.points[:, rows][:, alone])
        return candidates

    def _place(self, rows: slice) -> None:
        for axis, low, length in zip(self.points, self.low, self.shape.tolist(), strict=True):
            index = ((axis[rows] - low) / self.side).clip(0, length - 1).astype(np.int32)
            self.box[rows] = self.box[rows] * length + index

    def _search(self, columns: slice) -> None:
        boxes = self.occupied[columns]
        index = np.column_stack(np.unravel_index(boxes, self.shape))
        middles = self.low + self.side * (index + 0.5)
        distances, cells = self.cell_view.tree.query(middles, range(1, self.cell_view.count + 1))
        inside = ((index > 0) & (index < self.shape - 1)).all(axis=1)
        shared = inside & (distances[:, -1] > 2 * self.side)
        self.table[:, columns] = cells.T
        self.column[boxes] = np.where(shared, np.arange(columns.start, columns.stop), -1)
