"""Squared distances as an auction's costs, and the auction's result as an assignment.

With a and b centred, ½‖a − b‖² is a term of a's own, which no pairing changes, plus a term of b's
own, less a·b. So both clouds can be moved to the origin and scaled, however far apart they are.
"""

from __future__ import annotations

import numpy as np
from scipy.spatial import cKDTree

from ...base.arrays import Array, Indices, norms, padded, standardised
from .cells import winsorised
from .multiscale import Market
from .result import EPSILON, SPARE, Assignment, bounded, projection_gap, squared_distances

THINNEST = 1e-6  # of a cloud's variance: stretching a thinner side would magnify its rounding
ROUNDING = 4 * EPSILON  # of the largest cost: what the change of coordinates can add to a pair's
CLUSTERED = 0.2  # of the other side's spacing
SPACING_PROBES = 300  # points, which suffice to tell clusters from an even cloud


def auctioned(
    starts: Array, goals: Array, axes: Array, tolerance: float, previous: Assignment | None
) -> Assignment:
    """The assignment by auction. One side must lie along the orthonormal `axes`, three at most."""
    n = len(starts)
    m = len(goals)
    # The fewer bid for the others. Given the choice, clusters are quicker as the lots.
    goals_bid = n > m or (n == m and _spacing(starts) < CLUSTERED * _spacing(goals))
    bidders, lots = (goals, starts) if goals_bid else (starts, goals)
    x = bidders - bidders.mean(axis=0)
    y = lots - lots.mean(axis=0)
    shift = lots.mean(axis=0) - bidders.mean(axis=0)
    base = norms(y) ** 2 + 2 * y @ shift
    constant = float((norms(x) ** 2).sum() + len(x) * shift @ shift)
    gap = 0.0
    largest = 2 * norms(x).max() * norms(y).max()
    if starts.shape[1] > 3:
        x = x @ axes.T
        y = y @ axes.T
        gap = projection_gap(starts, goals, axes)
    if n == m:  # otherwise the cells must also follow the bases
        x, y, condition = _balanced(x, y)
        largest *= condition
    else:
        largest += norms(y).max() * (norms(y).max() + 2 * norms(shift))
    gap += len(x) * ROUNDING * largest
    (x, x_spread), (y, y_spread) = _scaled(x), _scaled(y)
    unit = 2 * x_spread * y_spread  # of squared distance, in the market's costs
    level = np.partition(base, len(x) - 1)[len(x) - 1]  # keeps the prices that matter near zero
    base = (base - level) / unit
    constant = constant + len(x) * level
    # When every lot is sold its base cannot matter, and this one is the better first price.
    market = Market(x, y, norms(y) ** 2 / 2 if n == m else base)
    constant += unit * (base.sum() - market.base.sum())

    def allowance(least: float) -> float:
        # Between clouds that are far apart any pairing would do, so their distance earns no slack.
        return tolerance * max(0.0, min(least + constant / unit, len(x) / 2))

    limit = allowance if tolerance else None
    if previous is None or previous.prices is None or previous.index.max() < 0:
        sale = market.solve(limit)
    elif goals_bid:
        squares = squared_distances(starts, goals, previous.index)
        paired = previous.index >= 0
        premiums = np.where(paired, -previous.prices[previous.index] - squares, 0.0)
        sale = market.solve_again(
            _inverse(previous.index, m), base + premiums / unit, limit, moved=True
        )
    else:
        sale = market.solve_again(previous.index, base + previous.prices / unit, limit, moved=False)

    index = _inverse(sale.held, n) if goals_bid else sale.held
    prices = unit * (sale.prices - base)
    if goals_bid:
        prices = -(squared_distances(starts, goals, index) + prices)[sale.held]
    return bounded(starts, goals, index, gap + unit * sale.gap, prices)


def _spacing(points: Array) -> float:
    """The usual distance between neighbours in a sample, as a share of the sample's spread."""
    sample = standardised(points[:: 1 + len(points) // SPACING_PROBES])
    return float(np.median(cKDTree(sample).query(sample, k=2)[0][:, 1]))


def _balanced(x: Array, y: Array) -> tuple[Array, Array, float]:
    """The same products x·y, from clouds that have the same covariance, along the axes.

    The cells of one then look like those of the other, and are cut where it matters to the cost.
    Also gives the stretch's condition number, by which it can magnify rounding.
    """
    roots = []
    for points in map(winsorised, (x, y)):
        centred = points - points.mean(axis=0)
        moments = centred.T @ centred
        roots.append(
            np.linalg.cholesky(moments / (moments.trace() or 1) + THINNEST * np.eye(len(moments)))
        )
    _, gains, right = np.linalg.svd(roots[0].T @ roots[1])
    stretch = roots[1] @ right.T / np.sqrt(gains)
    return x @ stretch, y @ np.linalg.inv(stretch).T, float(np.linalg.cond(stretch))


def _scaled(points: Array) -> tuple[Array, float]:
    """Centred points in three columns at unit spread, and the spread that they had."""
    spread = float(np.sqrt(np.mean(norms(points) ** 2))) or 1.0
    return padded(points / spread, 3), spread


def _inverse(index: Indices, count: int) -> Indices:
    """For each of `count` partners, who has it in `index`."""
    inverse = np.full(count, SPARE)
    paired = np.flatnonzero(index >= 0)
    inverse[index[paired]] = paired
    return inverse
