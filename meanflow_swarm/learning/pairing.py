"""The coupling: the pairs of a start and an end that training draws its bridges from."""

from __future__ import annotations

import math

import numpy as np

from ..base.arrays import Array, kd_cells, padded
from ..dynamics import Window
from ..formations.geometry import Rng
from ..planning.matching.solver import match
from ..scenario.scenario import Scenario

OVERSAMPLING = 4  # random points from which one even one is chosen
PAIRING_TOLERANCE = 0.002  # share by which the first pairing may cost more than the optimum
# `followed` may exceed its optimum by far more, since that is only the network's small error.
FOLLOWING_TOLERANCE = 3.0
FAINTEST = 1e-3  # the least weight of a direction in the cost, beside the costliest


def stratified(points: Array, n: int, rng: Rng) -> Array:
    """One of `points` from each of `n` equally full cells: a sample with little noise.

    `n` is a power of two that divides len(points).
    """
    (cells,) = kd_cells(points, n)
    depth_first = np.arange(n).reshape([2] * (n.bit_length() - 1)).T.ravel()
    return np.moveaxis(cells, 0, -1)[depth_first, rng.integers(cells.shape[2], size=n)]


def gramian_frames(mission: Window, dim: int) -> tuple[Array, Array]:
    """Matrices (F, G) for which ‖x₀F − x₁G‖² ranks pairings as the Gramian cost does.

    Of (z₁ − Φz₀)ᵀW⁻¹(z₁ − Φz₀), only the cross term z₁ᵀW⁻¹Φz₀ depends on the pairing, and both
    states are positions. So the problem has `dim` dimensions, however many states there are.
    """
    positions = padded(np.eye(dim), len(mission.gramian))
    cross = -mission.coefficient(positions, 0 * positions)[:, :dim]
    left, gains, right = np.linalg.svd(cross)
    # Where the cost is all but indifferent, a faint preference keeps the pairing smooth.
    root = np.sqrt(np.maximum(gains / gains[0], FAINTEST)) if gains[0] > 0 else np.ones(dim)
    return left * root, right.T * root


class Coupling:
    """`pairs` (size, 2·dim) holds a start and an end in each row. `size` is a power of two."""

    def __init__(self, scenario: Scenario, size: int, optimal: bool, rng: Rng) -> None:
        self.optimal = optimal
        self.rng = rng
        # The number of calls to `followed`. Far more would let the pairing drift from the optimum.
        self.rounds = math.isqrt(size) // 15
        # An even sample has little noise, so that few pairs stand for the formation well.
        self.starts, self.ends = (
            stratified(points, size, rng)
            for points in (
                scenario.source.starts(OVERSAMPLING * size, rng),
                scenario.target.sample(OVERSAMPLING * size, rng),
            )
        )
        mission = scenario.dynamics.window(scenario.duration)
        start_frame, self._end_frame = gramian_frames(mission, scenario.dim)
        if optimal:
            sides = self.starts @ start_frame, self.ends @ self._end_frame
            self.ends = self.ends[match(*sides, PAIRING_TOLERANCE).index]
        else:
            self.shuffle()

    @property
    def pairs(self) -> Array:
        return np.hstack([self.starts, self.ends])

    def shuffle(self) -> None:
        """Draw new independent pairs."""
        self.ends = self.rng.permutation(self.ends)

    def followed(self, arrivals: Array) -> Array:
        """The ends in a new order, each near where the network sends its start.

        The optimal plan can send one place to two sheets of a surface, which a function can only
        average. This settles on a plan of nearly the same cost that a function can follow.
        """
        frame = self._end_frame
        return self.ends[match(arrivals @ frame, self.ends @ frame, FOLLOWING_TOLERANCE).index]
