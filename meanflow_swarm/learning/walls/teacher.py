"""The paths that the flow learns from: congested optimal transport through the free space.

The flux j with div j = ρ₀ − ρ₁ that costs least, at ∫ w·|j|^(2−p) for the traversal cost w, says
how much of the swarm passes each place. Its streamlines never cross or merge, so a position tells
which path it is on.

Shortest paths would all meet at the corners of walls, where no feedback law could part them.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ...base.arrays import Array, Complex, Mask
from ...fields.walls.grid import Table, directions
from ...formations.geometry import Rng
from ...world.faces import TINY, as_complex
from .graph import FREE, FreeSpaceGraph

# The p above. At 0 the swarm spreads like an electric current, and at 1 it takes shortest paths.
FOCUS = 0.9
REWEIGHTINGS = 12
TRICKLE = 1e-4  # of the largest flux: what is assumed where there is none, so that ways stay open
LEAK = 1e-11  # makes the Laplacian regular
SOURCE_BLUR, TARGET_BLUR = 0.02, 0.02  # of the formation's diagonal
LARGEST_SHARE = 0.1  # of its way through the mass, which a point passes in one step
STRAGGLERS = 0.001  # share of the points that is not waited for
LONGEST_ROUTE = 8  # times the width plus the height of the grid
KEPT_EVERY = 3  # steps, of a cell each
SLOWEST = 4.0  # times slower than in the open, which is how a path passes the nearest walls
SPEEDING_UP, SLOWING_DOWN = 0.2, 0.3  # shares of the mission
SMOOTHINGS = 2
PROBES = 500  # routes that stand for all


def solver(matrix: sparse.spmatrix) -> Callable[[Array], Array]:
    """b → matrix⁻¹b, for a sparse matrix that is symmetric and positive definite."""
    symmetric = {"diag_pivot_thresh": 0, "options": {"SymmetricMode": True}}
    return splu(sparse.csc_matrix(matrix), "MMD_AT_PLUS_A", **symmetric).solve


class Teacher:
    """Routes from `starts` to a blurred copy of `goals`, which keep about `margin` from walls."""

    def __init__(
        self, graph: FreeSpaceGraph, starts: Complex, goals: Complex, margin: float
    ) -> None:
        self.graph = graph
        self.margin = margin
        self._differences = graph.grid.differences(graph.free)
        source = self._density(starts, SOURCE_BLUR)
        target = self._density(goals, TARGET_BLUR)
        # Nothing passes between regions, so each must be given as much as it holds.
        held, wanted = (
            np.bincount(graph.regions, mass)[graph.regions] for mass in (source, target)
        )
        target = np.where(wanted > 0, target * held / (wanted + TINY), source)
        self.source, self.target, self.flux = (
            graph.grid.table(graph.free, values)
            for values in (source, target, self._flux(target - source))
        )

    def blurred_starts(self, count: int, rng: Rng) -> Complex:
        """Random points of the blurred source, which is what the flux carries."""
        grid = self.graph.grid
        mass = self.source.values.clip(0)
        nodes = grid.nodes()[rng.choice(grid.size, count, p=mass / mass.sum())]
        return nodes + grid.spacing * as_complex(rng.uniform(-0.5, 0.5, (count, 2)))

    def routes(self, starts: Complex) -> Streamlines:
        """Follow the flux by Moser's flow, dx/ds = j / ((1 − s)ρ₀ + sρ₁), from s = 0 to 1.

        That takes ρ₀ to ρ₁, and keeps the order of the points on each streamline. It jumps across
        empty space in no time, so it is followed by distance, and given a timetable afterwards.
        """
        clearance = self.graph.clearance
        cell = self.graph.grid.spacing
        x = clearance.pushed_out(starts, cell)
        going = np.arange(len(starts))
        passed = np.zeros(len(x))
        effort = np.zeros(len(x))
        places = [starts]
        efforts = [effort.copy()]
        most = LONGEST_ROUTE * (self.graph.grid.rows + self.graph.grid.columns)
        for count in range(1, most + 1):
            s = passed[going]
            middle = x[going] + cell / 2 * directions(self.flux(x[going]))
            flux = self.flux(middle)
            density = (1 - s) * self.source(middle) + s * self.target(middle) + TINY
            share = np.minimum(cell * density / (np.abs(flux) + TINY), LARGEST_SHARE)
            step = np.minimum(share, 1 - s) * flux / density
            slowness = 1 + self.margin / np.maximum(clearance(middle), self.margin / (SLOWEST - 1))
            x[going] = clearance.pushed_out(x[going] + step, FREE * cell)
            passed[going] += share
            effort[going] += slowness * np.abs(step)
            going = going[passed[going] < 1]
            done = len(going) <= STRAGGLERS * len(x) or count == most
            if done or count % KEPT_EVERY == 0:
                places.append(x.astype(np.complex64))
                efforts.append(effort.astype(np.float32))
            if done:
                break
        return Streamlines(np.array(places).T, np.array(efforts).T, passed >= 1)

    def _density(self, points: Complex, blur: float) -> Array:
        """Each free node's share of the points, after a diffusion that does not pass walls."""
        grid = self.graph.grid
        free = self.graph.free
        mass = grid.mass(self.graph.clearance.pushed_out(points, grid.spacing))[free]
        cells = max(blur * np.hypot(np.ptp(points.real), np.ptp(points.imag)) / grid.spacing, 1.0)
        laplacian = self._differences.T @ self._differences
        diffuse = solver(sparse.identity(len(mass)) + cells**2 / 4 * laplacian)
        return diffuse(diffuse(mass / mass.sum()))

    def _flux(self, change: Array) -> Complex:
        """The flux by reweighted least squares: each round's current sets the next conductances."""
        grid = self.graph.grid
        differences = self._differences
        tails, heads = grid.edges(self.graph.free)
        heading = np.where(heads - tails == 1, 1, 1j)
        mean = abs(differences) / 2
        cost = self.graph.traversal_cost(self.margin)
        busy = np.ones(len(change))
        for _ in range(REWEIGHTINGS):
            conductance = mean @ (busy**FOCUS / cost)
            laplacian = differences.T @ sparse.diags(conductance) @ differences
            leak = sparse.diags(LEAK * laplacian.diagonal() + TINY)
            potential = solver(laplacian + leak)(change)
            flux = mean.T @ (heading * conductance * (differences @ potential))
            busy = np.abs(flux) / (np.abs(flux).max() + TINY) + TRICKLE
        return grid.spacing * flux


@dataclass(frozen=True)
class Streamlines:
    """Lines through `places` (n, corners). Effort is distance, counted extra near walls."""

    places: Complex
    efforts: Array
    whole: Mask  # which routes were followed to their end

    def bends(self, clearance: Table) -> float:
        """A typical route's length in units of its clearance: about how often it has to turn."""
        places = self.places[:: 1 + len(self.places) // PROBES].astype(complex)
        units = np.maximum(clearance(places[:, 1:]), clearance.grid.spacing)
        lengths = np.abs(np.diff(places)) / units
        return float(np.median(lengths.sum(axis=1)))

    def timed(self, layers: int) -> Complex:
        """Positions (layers + 1, n) at even instants, from rest to rest."""
        middles = (np.arange(layers) + 0.5) / layers
        speeds = np.minimum(1, np.minimum(middles / SPEEDING_UP, (1 - middles) / SLOWING_DOWN))
        progress = np.r_[0, speeds.cumsum()] / speeds.sum()
        # Each route gets an interval of its own on one axis, so that one call serves them all.
        lanes = 2.0 * np.arange(len(self.places))[:, None]
        shares = self.efforts / (self.efforts[:, -1:].astype(float) + TINY)
        shares[:, -1] = 1
        paths = np.interp(lanes + progress, (lanes + shares).ravel(), self.places.ravel()).T.copy()
        for _ in range(SMOOTHINGS):
            paths[1:-1] = (paths[:-2] + 2 * paths[1:-1] + paths[2:]) / 4
        return paths
