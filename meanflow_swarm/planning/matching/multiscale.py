"""The auction from coarse to fine: the prices of cells are the first guess for their parts.

A level's *grain* is how much the cost depends on who gets what within two matched cells. It is the
scale of the errors in the prices that come from the level above, and so of the auction's steps.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ...base.arrays import Array, Indices
from . import cells
from .auction import CLUSTER_STEP, Auction, offers

Allowance = Callable[[float], float]  # from about the least sum, to how far above it one may end

COARSEST = 128  # bidders, at most, in the auction that begins with no prices
PARTS = 4  # of a cell, at the next level
FIRST_STEP = 0.5  # of a level's grain
LAST_STEP = 0.125  # of the grain, on every level but the finest
WARM_STEP = 0.02  # of the grain, with the prices of a problem that has changed a little
SPLIT_LOSS = 2.0  # of a cell's grain: about what its points regret when they follow it
HASTY_STEP = 0.8  # of each bidder's share of the allowance
LEAST_HASTY_STEP = 0.03  # of the grain: a first round at a finer step would be a long one
STRAGGLERS = 0.001  # of the bidders, who may end the round without a lot
RELAYS = 4096  # pairs, which shift a little to take in a few points that are left over


@dataclass(frozen=True)
class Sale:
    """Each bidder's lot, each lot's price, and the most that another assignment could save."""

    held: Indices
    prices: Array
    gap: float


class Market:
    """Minimises Σ base[j] − x[i]·y[j] over one lot j for each bidder i. Both have unit spread."""

    def __init__(self, x: Array, y: Array, base: Array) -> None:
        (self.x, self._rows), (self.y, self._columns) = map(cells.in_cell_order, (x, y))
        self.base = base[self._columns]
        self._winsorised = cells.winsorised(self.x), cells.winsorised(self.y)

    def solve(self, allowance: Allowance | None = None) -> Sale:
        """A sale within the `allowance` of the optimum, or the optimum itself without one."""
        size = 1
        while len(self.x) // size > COARSEST:
            size *= PARTS
        x, y, base = self._level(size)
        at_depots = bool((self.y[1:] == self.y[:-1]).all(axis=1).sum() > len(self.y) / 2)
        auction = Auction(x, y, base, base, np.full(len(y), -1), clustered=at_depots)
        step = auction.open(1.0)
        grain = 1 / len(x)
        while size > 1:
            auction.refine(step, LAST_STEP * grain)
            if allowance and (sale := self._split(auction, size, allowance)):
                return sale
            size //= PARTS
            x, y, base = self._level(size)
            # Points on a line have the grain that shrinks fastest, and repeated points have none.
            grain = max(float(np.median(_grains(x, y, auction.held, PARTS))), grain / PARTS**2)
            if auction.clustered:
                grain = max(grain, CLUSTER_STEP / FIRST_STEP / len(x))
            prices, keenest = _offers(auction, y)
            allowed = allowance(self._estimate(auction)) if allowance and size == 1 else 0.0
            auction = Auction(x, y, base, prices, PARTS * keenest, clustered=auction.clustered)
            # One round that nearly ends is often good enough, and takes a third of the time.
            if allowance and (hasty := HASTY_STEP * allowed / len(x)) > LEAST_HASTY_STEP * grain:
                auction.open(hasty, stragglers=int(STRAGGLERS * len(x)))
                if sale := self._accepted(auction, self._completed(auction.held), allowance):
                    return sale
            step = auction.open(FIRST_STEP * grain)
        return self._finish(auction, step, allowance)

    def solve_again(
        self, held: Indices, prices: Array, allowance: Allowance | None, moved: bool
    ) -> Sale:
        """Solve from the lots `held` before, which may be negative, at their old `prices`.

        If it is the lots that have `moved`, only what their owners would pay for them still holds.
        """
        place = np.argsort(self._columns)
        held = np.where(held >= 0, place[held], -1)[self._rows]
        prices = prices[self._columns]
        owners = np.flatnonzero(held >= 0)
        suitor = np.full(len(self.y), -1)
        theirs = held[owners]
        if moved:
            prices, keenest = offers(self.x[owners], self.y[theirs], prices[theirs], self.y)
            suitor = owners[keenest]
        suitor[theirs] = owners
        if allowance:  # solving on cells anew is quicker than mending point by point
            still_good = held.min() >= 0 and self._proved(held, prices, suitor, allowance)
            return still_good or self.solve(allowance)
        auction = Auction(self.x, self.y, self.base, prices, suitor)
        auction.resume(held)
        return self._finish(auction, auction.open(WARM_STEP / len(self.x)), None)

    def _finish(self, auction: Auction, step: float, allowance: Allowance | None) -> Sale:
        allowed = allowance(self._sum(auction.held) - auction.gap()) if allowance else 0.0
        auction.refine(step, allowed=allowed)
        return self._sale(auction.held, auction, auction.gap())

    def _split(self, coarse: Auction, size: int, allowance: Allowance) -> Sale | None:
        """Let all points follow their cells, if that is proved to be good enough."""
        guess = self._estimate(coarse)
        loss = size * (SPLIT_LOSS * _grains(self.x, self.y, coarse.held, size).sum() + coarse.gap())
        if loss > allowance(guess):
            return None
        members = (size * coarse.held[:, None] + np.arange(size)).ravel()
        held, grouped = np.full(len(self.x), -1), slice(len(members))  # the last few fill no cell
        held[grouped] = members[cells.paired_within(self.x[grouped], self.y[members], size)]
        prices, keenest = _offers(coarse, self.y)
        return self._proved(self._completed(held), prices, size * keenest, allowance)

    def _proved(
        self, held: Indices, prices: Array, suitor: Indices, allowance: Allowance
    ) -> Sale | None:
        """`held` as a sale, if these prices show that it is good enough."""
        judge = Auction(self.x, self.y, self.base, prices, suitor, shortlist=1)
        return self._accepted(judge, held, allowance)

    def _completed(self, held: Indices) -> Indices:
        """`held`, with lots for the few bidders who have none. A sample of the others makes way."""
        late = np.flatnonzero(held < 0)
        served = np.flatnonzero(held >= 0)
        if not len(late):
            return held
        relays = served[:: 1 + len(served) // RELAYS]
        free = np.delete(np.arange(len(self.y)), held[served])
        free = free[:: max(1, len(free) // max(RELAYS, len(late)))]
        rows = np.concatenate([relays, late])
        columns = np.concatenate([held[relays], free])
        held = held.copy()
        held[rows] = columns[Market(self.x[rows], self.y[columns], self.base[columns]).solve().held]
        return held

    def _accepted(self, judge: Auction, held: Indices, allowance: Allowance) -> Sale | None:
        """`held` as a sale, if the judge's prices prove it to be within the allowance."""
        gap = judge.gap(held)
        if gap > allowance(self._sum(held) - gap):
            return None
        return self._sale(held, judge, gap)

    def _estimate(self, coarse: Auction) -> float:
        """The least sum, going by the cells."""
        bought = coarse.lots[coarse.held]
        return len(self.x) * _mean_cost(coarse.bidders, bought[:, :3], bought[:, -1])

    def _level(self, size: int) -> tuple[Array, Array, Array]:
        if size == 1:
            return self.x, self.y, self.base
        x, y, base = (cells.means(values, size) for values in (*self._winsorised, self.base))
        return x, y, base

    def _sum(self, held: Indices) -> float:
        return len(held) * _mean_cost(self.x, self.y[held], self.base[held])

    def _sale(self, held: Indices, judge: Auction, gap: float) -> Sale:
        """The result in the caller's order. Its gap includes the rounding of each regret."""
        prices = judge.prices
        gap = gap + len(held) * judge.rounding / 2
        sale = Sale(np.empty_like(held), np.empty_like(prices), gap)
        sale.held[self._rows], sale.prices[self._columns] = self._columns[held], prices
        return sale


def _offers(auction: Auction, points: Array) -> tuple[Array, Indices]:
    held = auction.held
    return offers(auction.bidders, auction.lots[held, :3], auction.prices[held], points)


def _mean_cost(x: Array, y: Array, base: Array) -> float:
    return float(base.mean() - np.einsum("ij,ij->", x, y) / len(x))


def _grains(x: Array, y: Array, held: Indices, size: int) -> Array:
    """For each pair of cells, how much the cost depends on who gets what within them."""
    return np.einsum("ij,ij->i", cells.spreads(x, size), cells.spreads(y, size)[held])
