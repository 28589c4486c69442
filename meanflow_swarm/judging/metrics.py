"""How well a swarm has formed its target. docs/benchmarks.md defines the figures."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np
from scipy.spatial import cKDTree

from ..base.arrays import Array, norms, padded
from ..base.trees import quick_tree
from ..dynamics import Dynamics
from ..formations.geometry import Formation, Points
from ..formations.spread import lloyd
from ..planning.assignment import assign
from ..planning.matching.solver import match
from ..planning.slots import is_listed

TOLERANCE = {2: 0.005, 3: 0.01}  # of the target's diagonal
CELLS = 128
EXPECTED = 6  # agents in a ball: a fair random draw leaves e⁻⁶ of such balls empty
FEW, PROBES = 5000, 1000  # agents and places of the target that suffice to find an empty part
PLACES_FOR_EACH = 40  # agent, to measure a ball: with many more, a small swarm's query is slow
ASSIGNED = 1000  # agents whose energy is compared with the best assignment's


class Scorer:
    """Measures final states against a target. `size` is the length that errors are taken over.

    A position is on target within a share of that, or within `least_tolerance` if that is more.
    """

    def __init__(self, target: Formation, size: float, least_tolerance: float = 0.0) -> None:
        self.target, self.size = target, size
        self.tolerance = max(TOLERANCE[target.dim] * size, least_tolerance)
        self.reference = np.random.default_rng(0).permutation(target.reference())
        self._tree = quick_tree(self.reference)

    def figures(
        self, dynamics: Dynamics, duration: float, starts: Array, ends: Array, energy: Array
    ) -> dict[str, float]:
        """From first positions (n, dim) or states, last states (n, d) and each agent's ∫‖u‖²."""
        positions = ends[:, : self.target.dim]
        ratio = self.energy_ratio(dynamics, duration, starts, ends, energy)
        return {
            "on_target": self.on_target(positions),
            "covered": self.covered(positions),
            "misplaced": self.misplaced(positions),
            "energy": 1.0 if ratio is None else ratio,
            "end_speed": self.end_speed(duration, ends),
        }

    def energy_ratio(
        self, dynamics: Dynamics, duration: float, starts: Array, ends: Array, energy: Array
    ) -> float | None:
        """The energy over that of the best assignment of `starts` to `ends`.

        None if that least energy is as good as zero: too little to move by the tolerance.
        """
        window = dynamics.window(duration)
        few = np.random.default_rng(0).choice(len(ends), min(len(ends), ASSIGNED), replace=False)
        least = float(assign(window, padded(starts[few], dynamics.states), ends[few])[1].mean())
        steps = self.tolerance * np.eye(self.target.dim, dynamics.states)
        negligible = window.energy(window.coefficient(np.zeros_like(steps), steps)).min()
        return float(energy[few].mean() / least) if least > negligible else None

    def end_speed(self, duration: float, ends: Array) -> float:
        """The mean speed of the states `ends`, in % of the size for each `duration`."""
        dim = self.target.dim
        return 100 * float(norms(ends[:, dim : 2 * dim]).mean() * duration / self.size)

    def distances(self, positions: Array) -> Array:
        """From each position to the target."""
        return np.asarray(self._tree.query(positions)[0])

    def on_target(self, positions: Array) -> float:
        """The percentage of positions that are near the target."""
        return self._near(positions, self._tree)

    def covered(self, positions: Array) -> float:
        """The percentage of the target that is near one of the positions."""
        return self._near(self.reference[:50_000], quick_tree(positions))

    def misplaced(self, positions: Array) -> float:
        """The percentage of agents that would have to change cell, for each to hold its share."""
        return 50 * float(np.abs(self._shares(positions) - self._wanted).sum())

    def fills_cells(self, agents: int) -> bool:
        """Whether there is an agent for each cell. Fewer are `misplaced` wherever they stand."""
        return bool(agents >= self._cells.n)

    def misplaced_by_chance(self, agents: int, deviations: float = 3.0) -> float:
        """What `misplaced` stays under for a fair random draw: its mean plus some deviations."""
        mean, deviation = math.sqrt(2 * self._cells.n / math.pi), math.sqrt(1 - 2 / math.pi)
        return 50 * (mean + deviations * deviation) / math.sqrt(agents)

    def vacant(self, positions: Array) -> Array:
        """The points of a listed target that have no agent of their own."""
        assert isinstance(self.target, Points)
        points, reach = self.target.vertices, max(self.tolerance, self.target.spacing / 2)
        return np.asarray(points[quick_tree(positions).query(points)[0] > reach])

    def empty(self, positions: Array) -> float:
        """The percentage of the target that is left empty, for a swarm of any size.

        A place is empty if no agent stands in a ball about it that should hold `EXPECTED`.
        In a list with no more points than agents, every point should have its own.
        """
        if not (isinstance(self.target, Points) and len(self.reference) <= len(positions)):
            return self._empty_balls(positions)
        unmanned = 100 * len(self.vacant(positions)) / len(self.target.vertices)
        if len(positions) <= FEW:
            return unmanned
        # A large learned swarm stands on the points at random, and so misses some of them.
        return min(unmanned, self._empty_balls(positions))

    def _empty_balls(self, positions: Array) -> float:
        if len(positions) < EXPECTED:
            return 0.0
        some = positions[np.random.default_rng(0).permutation(len(positions))[:FEW]]
        places = self.reference[: min(4 * FEW, max(PROBES, PLACES_FOR_EACH * len(some)))]
        inside = min(len(places), 1 + math.ceil(EXPECTED * len(places) / len(some)))
        probes = places[:PROBES]
        radius = quick_tree(places).query(probes, k=[inside])[0][:, 0] + self.tolerance
        return 100 * float((quick_tree(some).query(probes)[0] > radius).mean())

    def _near(self, points: Array, others: cKDTree) -> float:
        distance = others.query(points, distance_upper_bound=self.tolerance)[0]
        return 100 * float(np.isfinite(distance).mean())

    def _shares(self, points: Array) -> Array:
        return np.bincount(self._cells.query(points)[1], minlength=self._cells.n) / len(points)

    @cached_property
    def _wanted(self) -> Array:
        return self._shares(self.reference)

    @cached_property
    def _cells(self) -> cKDTree:
        if isinstance(self.target, Points) and len(self.reference) <= CELLS:
            return cKDTree(self.reference)
        return cKDTree(lloyd(self.reference[:20_000], CELLS, rounds=8))


def forming(target: Formation, positions: Array) -> Array:
    """Which agents of an exact leg form the target: all, or one for each point of a short list."""
    if not is_listed(target, len(positions) - 1):
        return np.ones(len(positions), bool)
    return np.asarray(match(positions, target.vertices).index >= 0)


def unevenness(positions: Array) -> float | None:
    """Standard deviation over mean of the distance to the nearest agent: 0 for a lattice."""
    if len(positions) < 3:
        return None
    nearest = quick_tree(positions).query(positions[:: 1 + len(positions) // 50_000], k=2)[0][:, 1]
    return float(nearest.std() / nearest.mean()) if nearest.any() else None
