"""An assignment, with what is known of its quality."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import ArrayLike

from ...base.arrays import Array, Indices, norms

SPARE = -1  # in place of a goal's index
EPSILON = float(np.finfo(float).eps)
NEGLIGIBLE = 1e-9  # of the cost: an excess that is proved to be below this counts as none


@dataclass(frozen=True, eq=False)
class Assignment:
    """`index` has each start's goal, or −1 for a spare, and `cost` is the sum of squared distances.

    The cost is proved to be at most `excess` times the optimum above the optimum. When that share
    is under a billionth, the assignment is `optimal`, and `excess` is given as 0.
    """

    index: Indices
    cost: float
    optimal: bool = True
    excess: float = 0.0
    # For each goal, such that a start's goal has about the least squared distance plus price.
    # They are the first guess of a later solve, which is right whatever they are.
    prices: Array | None = field(default=None, repr=False)

    @property
    def gap(self) -> float:
        """The most by which the cost can be above the optimum."""
        return self.cost - self.cost / (1 + self.excess)

    def among(self, starts: ArrayLike) -> Assignment:
        """The assignment of some starts, chosen by a mask or indices, to give as `previous`."""
        return replace(self, index=self.index[np.asarray(starts)])

    def without_empty_goals(self) -> tuple[Indices, Assignment]:
        """The goals that are taken, and the same pairs with only those counted."""
        taken = np.sort(self.index[self.index >= 0])
        index = np.where(self.index >= 0, np.searchsorted(taken, self.index), SPARE)
        prices = None if self.prices is None else self.prices[taken]
        return taken, replace(self, index=index, prices=prices)


def bounded(
    starts: Array, goals: Array, index: Indices, gap: float, prices: Array | None = None
) -> Assignment:
    """The pairs `index`, whose cost is known to be at most `gap` above the optimum."""
    cost = float(squared_distances(starts, goals, index).sum())
    if not cost or gap <= NEGLIGIBLE * cost:
        return Assignment(index, cost, prices=prices)
    excess = float(gap / (cost - gap)) if gap < cost else np.inf
    return Assignment(index, cost, optimal=False, excess=excess, prices=prices)


def projection_gap(starts: Array, goals: Array, axes: Array) -> float:
    """The most that can be lost by pairing the points' shadows on the orthonormal `axes`."""
    gap = 4.0 * min(len(starts), len(goals))
    for side in (starts, goals):
        centred = side - side.mean(axis=0)
        gap *= norms(centred - centred @ axes.T @ axes).max()
    return float(gap)


def squared_distances(starts: Array, goals: Array, index: Indices) -> Array:
    """The squared distance from each start to its goal, and 0 for a spare."""
    squares = np.zeros(len(starts))
    paired = index >= 0
    squares[paired] = norms(starts[paired] - goals[index[paired]]) ** 2
    return squares
