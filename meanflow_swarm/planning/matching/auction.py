"""Bertsekas's auction, for costs price − x·y that are never written down as a matrix.

After a round at some step, every bidder holds a lot that is within that step of its cheapest. The
sum of these regrets bounds the distance from the optimum, so the steps shrink until it is small
enough, or until nothing but rounding is left.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ...base.arrays import Array, Indices, norms
from . import kernels
from .kernels import BASE, FREE, KINKED, LEAF, PLAIN, PRICE, UNSOLD

SHORTLIST = 12  # lots that a bidder watches between two searches
SHRINK = 5  # from one round's step to the next
EFFORT = 100  # bids for each bidder, after which the tree is fitted to the prices again
REFIT = 0.05  # of the lots: with fewer new suitors, a round keeps the tree that it finds
PATIENCE = 3  # refits in one round, after which a first step is taken to be too small
# Between clusters, one point more or less shifts a whole cluster's prices by about 1 / n. A first
# step of this many times that lets them shift in a few bids each, however tight the clusters are.
CLUSTER_STEP = 8.0
ROUNDING = 16 * np.finfo(float).eps  # of the largest cost: a smaller step might not move a price


class Auction:
    """Sells to each of the bidders (n, 3) one of the lots (m, 3), with m ≥ n, both in k-d order.

    Any `prices` will do to begin with, and good ones save time. `suitor` names for each lot a
    bidder who might want it, or is negative. `clustered` says that the points are known to
    lie in clusters. It also becomes true when a first round fails, which is their usual sign.
    """

    def __init__(
        self,
        bidders: Array,
        points: Array,
        base: Array,
        prices: Array,
        suitor: Indices,
        shortlist: int = SHORTLIST,
        clustered: bool = False,
    ) -> None:
        n = len(bidders)
        m = len(points)
        self.bidders = bidders
        self.lots = np.column_stack([points, prices, base])
        self.held = np.full(n, FREE)
        self._owner = np.full(m, FREE)
        self._suitor = suitor
        self._floor = -np.inf
        self._sold = (np.zeros(0, int), np.zeros(0))
        if m > n:
            premiums = prices - base
            unsold, sold = np.split(np.argsort(premiums), [m - n])
            self._owner[unsold], self._floor = UNSOLD, float(premiums[unsold[-1]])
            self._sold = sold, premiums[sold]  # sorted, and so a heap
        self._reach = norms(bidders).max() * norms(points).max()
        self._nodes = _empty_tree(m, KINKED if clustered else PLAIN)
        self._lists = np.empty((n, min(m, shortlist)), np.int32), np.empty(n)
        self._spans = np.full(n, np.inf)
        self.clustered = clustered
        self._fit()
        self._list(shortlist)

    @property
    def prices(self) -> Array:
        return np.maximum(self.lots[:, PRICE], self.lots[:, BASE] + self._floor)

    @property
    def rounding(self) -> float:
        """The least step that the arithmetic can resolve."""
        contested = self.lots[self._owner != UNSOLD, PRICE]
        return float(ROUNDING * (1 + self._reach + np.abs(contested).max()))

    def resume(self, held: Indices) -> None:
        """Give each bidder the lot that it `held` before, or none where that is negative."""
        keeping = np.flatnonzero((held >= 0) & (self._owner[held] == FREE))
        self.held[keeping], self._owner[held[keeping]] = held[keeping], keeping

    def open(self, step: float, stragglers: int = 0) -> float:
        """Run the first round, and return its step, which grows if the prices are far off.

        It may leave some `stragglers` without a lot: the last few take most of the bids.
        """
        step = max(step, self.rounding)
        while not self._round(step, stragglers):
            step = max(step * SHRINK, CLUSTER_STEP / len(self.bidders))
            self._nodes = _empty_tree(len(self.lots), KINKED)
            self.clustered = True
            self._fit()
        return step

    def refine(self, step: float, last: float = 0.0, allowed: float = 0.0) -> None:
        """After a round at `step`, go on to the step `last`, or until the gap is `allowed`."""
        while step > max(last, 2 * self.rounding) and not (allowed and self.gap() <= allowed):
            step = max(step / SHRINK, last, self.rounding)
            if self.clustered and len(self.lots) == len(self.bidders):
                self._level_twins()
            while not self._round(step):
                pass

    def gap(self, held: Indices | None = None) -> float:
        """The most that any assignment can save over `held`, or over the auction's own."""
        held = self.held if held is None else held
        gap = self._regrets(held).sum()
        if len(self.lots) > len(held):  # a lot that is left over should not be in demand
            gap += np.delete(self.prices - (self.lots[:, BASE] + self._floor), held).sum()
        return max(float(gap), 0.0)

    def _round(self, step: float, stragglers: int = 0) -> bool:
        """Whether all but the stragglers came to hold a lot that they regret by at most `step`."""
        unhappy = (self._regrets(self.held) > step) & (self.held >= 0)
        self._owner[self.held[unhappy]], self.held[unhappy] = FREE, FREE
        market = self._nodes, self.lots, self.bidders
        sales = self.held, self._owner, self._suitor
        books = self._lists, self._spans, sales, self._sold
        effort = EFFORT * len(self.bidders)
        for attempt in range(PATIENCE):
            if np.count_nonzero(self.held < 0) > stragglers:
                if attempt or np.mean(self._suitor != self._fitted_suitor) > REFIT:
                    self._fit()
                self._floor = kernels.bid(*market, self._floor, step, books, effort, stragglers)
        return bool(np.count_nonzero(self.held < 0) <= stragglers)

    def _level_twins(self) -> None:
        """Lower the prices of lots at one place to the least of them, which no best cost notices.

        Otherwise their owners would all regret the differences, and bid again in every round.
        """
        least = np.full(len(self.lots), np.inf)
        np.minimum.at(least, self._places, self.lots[:, PRICE])
        if np.mean(least[self._places] < self.lots[:, PRICE]) > REFIT:
            self.lots[:, PRICE] = least[self._places]
            self._fit()  # the tree's bounds and the lists' limits hold only while prices rise
            self._list(1)

    @cached_property
    def _places(self) -> Indices:
        """A number for each lot, which is the same for lots at one place."""
        return np.unique(self.lots[:, :3], axis=0, return_inverse=True)[1].ravel()

    def _list(self, width: int) -> None:
        """Renew the first `width` lots of every shortlist, and the limits."""
        shortlists, limits = self._lists
        lists = np.ascontiguousarray(shortlists[:, :width]), limits
        kernels.list_cheapest(
            self._nodes, self.lots, self.bidders, self._floor, self.rounding / 4, lists
        )
        shortlists[:, :width] = lists[0]

    def _regrets(self, held: Indices) -> Array:
        return kernels.regrets(self.lots, self.bidders, self._floor, self._lists, held)

    def _fit(self) -> None:
        self.lots[:, PRICE], self._fitted_suitor = self.prices, self._suitor.copy()
        kernels.fit(self._nodes, self.lots, self.bidders, self._suitor)
        if self.clustered:
            kernels.fit_kinks(self._nodes, self.lots, self.bidders, self._suitor)


def offers(bidders: Array, bought: Array, paid: Array, points: Array) -> tuple[Array, Indices]:
    """The most that any of the bidders would pay for each of `points`, and which of them would.

    They have `bought` lots at these places, and `paid` these prices. This is the c-transform: it
    carries prices over to other lots, and is the same search with the two sides exchanged.
    """
    surplus = np.einsum("ij,ij->i", bidders, bought) - paid
    lots = np.column_stack([bidders, surplus, surplus])
    nodes = _empty_tree(len(lots), PLAIN)
    kernels.fit(nodes, lots, bought, np.arange(len(lots)))
    keenest, least = lists = np.empty((len(points), 1), np.int32), np.empty(len(points))
    margin = ROUNDING * (1 + np.abs(surplus).max()) / 4
    kernels.list_cheapest(nodes, lots, points, -np.inf, margin, lists)
    return -least, keenest[:, 0].astype(int)


def _empty_tree(lots: int, columns: int) -> Array:
    leaves = 1 << ((lots - 1) // LEAF).bit_length()
    return np.zeros((2 * leaves, columns))
