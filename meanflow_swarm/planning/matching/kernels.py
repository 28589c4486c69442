"""The auction's inner loops: a search for the cheapest lots, and the bids.

A lot is a row (y, price, base), and costs a bidder at x the amount price − x·y. No price is below
its base plus a common floor. Prices only rise, so every bound that was once true stays true.

The lots are in k-d order, under a complete binary tree with the root at 1. A node is a row (centre,
half widths, slope, offset) with price ≥ offset + slope·y for all its lots. The slope is the mean
of the bidders who want them, which is the prices' gradient, so the bound is tight to second order
however far the bidders are from their lots. Where two clusters of bidders share a node's lots, the
prices have a kink, and the node gets a second slope and offset: one pair for each cluster.
"""

from __future__ import annotations

import numpy as np

from ...base.arrays import Array
from .compiled import compiled

Point = tuple[float, float, float]

PRICE, BASE = 3, 4  # columns of a lot
HALF, SLOPE, OFFSET = 3, 6, 9  # columns of a node
SECOND = 4  # columns from a node's first slope and offset to its second, whose offset may be −∞
PLAIN, KINKED = OFFSET + 1, OFFSET + SECOND + 1  # columns of a tree without and with second slopes
LEAF = 8  # lots
DEEPEST = 64  # levels of a tree
SEARCH_EFFORT = 20  # bids that take as long as one search
# Steps: a saving that a search may pass over. It comes off the bid when the list is only two long.
MARGIN = 0.25
CLUSTER_MARGIN = 0.1
USEFUL_SPAN = 4.0  # steps, from the best lot on a shortlist to its last
LEAST_SPAN = 0.25  # steps: however close its lots were, a full list is tried again two rounds later
GROUP_RADIUS = 0.15  # of the distance between two groups of bidders
FREE, UNSOLD = -1, -2  # in place of a lot's owner: nobody yet, and left over at the floor price


@compiled
def fit(nodes: Array, lots: Array, bidders: Array, suitor: Array) -> None:
    """Fill the tree in. `suitor` is a bidder who wants each lot, or negative."""
    size = len(nodes) // 2 * LEAF
    first = 1
    while size >= LEAF:
        for node in range(first, 2 * first):
            low = (node - first) * size
            high = min(low + size, len(lots))
            nodes[node, OFFSET], nodes[node, PLAIN:] = np.inf, -np.inf
            if low >= high:
                continue
            for k in range(3):
                least = np.inf
                most = -np.inf
                total = 0.0
                count = 0
                for j in range(low, high):
                    least = min(least, lots[j, k])
                    most = max(most, lots[j, k])
                    if suitor[j] >= 0:
                        total = total + bidders[suitor[j], k]
                        count = count + 1
                nodes[node, k], nodes[node, HALF + k] = (most + least) / 2, (most - least) / 2
                nodes[node, SLOPE + k] = total / count if count else nodes[node // 2, SLOPE + k]
            nodes[node, OFFSET] = _least(lots, low, high, _point(nodes, node, SLOPE))
        size = size // 2
        first = 2 * first


@compiled
def fit_kinks(nodes: Array, lots: Array, bidders: Array, suitor: Array) -> None:
    """After `fit`, give two slopes to each node whose lots are wanted by two groups of bidders."""
    size = len(nodes) // 2 * LEAF
    first = 1
    means = np.empty((2, 3))
    while size >= LEAF:
        for node in range(first, 2 * first):
            low = (node - first) * size
            high = min(low + size, len(lots))
            one = _farthest(bidders, suitor[low:high], _point(nodes, node, SLOPE))
            other = _farthest(bidders, suitor[low:high], one)
            if not _two_groups(bidders, suitor[low:high], one, other, means):
                continue
            for group in range(2):
                column = group * SECOND
                for k in range(3):
                    nodes[node, SLOPE + column + k] = means[group, k]
                nodes[node, OFFSET + column] = _least(lots, low, high, _point(means, group, 0))
        size = size // 2
        first = 2 * first


@compiled
def list_cheapest(
    nodes: Array, lots: Array, bidders: Array, floor: float, margin: float, lists: tuple
) -> None:
    """Fill in `lists`: each bidder's shortlist, and a cost that no other lot is below."""
    (shortlists, limits), scratch = lists, np.empty((3, DEEPEST))
    for i in range(len(bidders)):
        for k in range(shortlists.shape[1]):  # a neighbour's list is a good first guess
            shortlists[i, k] = shortlists[i - 1, k] if i else k
        limits[i] = _search(
            nodes, lots, _point(bidders, i, 0), floor, margin, shortlists[i], scratch
        )


@compiled
def regrets(lots: Array, bidders: Array, floor: float, lists: tuple, held: Array) -> Array:
    """The most that each bidder could save with another lot; infinite if it holds none."""
    (shortlists, limits), result = lists, np.empty(len(bidders))
    for i in range(len(bidders)):
        x = _point(bidders, i, 0)
        best = min(_two_best(lots, shortlists, i, x, floor)[1], limits[i])
        result[i] = _cost(lots, held[i], x, floor) - best if held[i] >= 0 else np.inf
    return result


@compiled
def bid(
    nodes: Array,
    lots: Array,
    bidders: Array,
    floor: float,
    step: float,
    books: tuple,
    effort: int,
    stragglers: int,
) -> float:
    """Take bids until only `stragglers` have no lot, or `effort` is spent. Gives the floor.

    A bidder takes its cheapest lot, and raises the price to `step` past that of its second choice.
    `spans` has the range of costs on each bidder's last full shortlist. Among clusters that is
    often only a few steps. Such a list is outbid before it is used again, so a search then looks
    for just two lots.
    """
    (shortlists, limits), spans, (held, owner, suitor), sold = books
    n = len(bidders)
    head = 0
    waiting = 0
    clustered = nodes.shape[1] == KINKED
    margin = step * (CLUSTER_MARGIN if clustered else MARGIN)
    queue = np.empty(n, np.int64)
    scratch = np.empty((3, DEEPEST))
    for i in range(n):
        if held[i] < 0:
            queue[waiting], waiting = i, waiting + 1
    while waiting > stragglers and effort > 0:
        i = queue[head]
        head = (head + 1) % n
        waiting = waiting - 1
        effort = effort - 1
        x = _point(bidders, i, 0)
        j, best, second = _two_best(lots, shortlists, i, x, floor)
        if best > limits[i] + step / 2:  # a lot that is not on the list may be cheaper by now
            in_full = not clustered or spans[i] > USEFUL_SPAN * step
            width = shortlists.shape[1] if in_full else 2
            limits[i] = _search(nodes, lots, x, floor, margin, shortlists[i, :width], scratch)
            j, best, second = _two_best(lots, shortlists, i, x, floor)
            if in_full:
                spans[i] = max(limits[i] + margin - best, LEAST_SPAN * step)
            effort -= SEARCH_EFFORT
        price = max(lots[j, PRICE], lots[j, BASE] + floor)
        lots[j, PRICE] = price + (min(second, limits[i]) - best + step)
        loser = owner[j]
        owner[j], held[i], suitor[j] = i, j, i
        if loser == UNSOLD:  # as many lots must stay unsold as before, and they are the cheapest
            j = _exchange(lots, sold, j)
            floor = max(floor, lots[j, PRICE] - lots[j, BASE])
            loser = owner[j]
            owner[j] = UNSOLD
        if loser >= 0:
            held[loser], queue[(head + waiting) % n], waiting = FREE, loser, waiting + 1
    return floor


@compiled
def _two_best(
    lots: Array, shortlists: Array, i: int, x: Point, floor: float
) -> tuple[int, float, float]:
    """The cheapest lot on a shortlist, its cost, and that of the next."""
    choice = 0
    best = np.inf
    second = np.inf
    for k in range(shortlists.shape[1]):
        cost = _cost(lots, shortlists[i, k], x, floor)
        choice = shortlists[i, k] if cost < best else choice
        best, second = min(best, cost), min(second, max(cost, best))
    return choice, best, second


@compiled
def _search(
    nodes: Array, lots: Array, x: Point, floor: float, margin: float, found: Array, scratch: Array
) -> float:
    """Renew the shortlist `found`, and give a cost that no other lot is below.

    The search passes over what could save only `margin`, or it would visit all lots that tie.
    """
    costs = scratch[0]
    stack = scratch[1]
    bounds = scratch[2]
    last = len(found) - 1
    leaves = len(nodes) // 2
    dearest = -np.inf
    for j in found:
        dearest = max(dearest, _cost(lots, j, x, floor))
    for k in range(len(found)):
        costs[k] = dearest + 2 * margin
    stack[0], bounds[0], top = 1, -np.inf, 1
    while top:
        top -= 1
        node = int(stack[top])
        if bounds[top] >= costs[last] - margin:
            continue
        if node < leaves:
            near = 2 * node
            far = 2 * node + 1
            low = _bound(nodes, near, x)
            high = _bound(nodes, far, x)
            if high < low:
                near, far, low, high = far, near, high, low
            stack[top], bounds[top], stack[top + 1], bounds[top + 1] = far, high, near, low
            top += 2
            continue
        column = _nearer(nodes, node, x)
        first = (node - leaves) * LEAF
        offset = np.inf
        slope = _point(nodes, node, SLOPE + column)
        for j in range(first, min(first + LEAF, len(lots))):
            cost = _cost(lots, j, x, floor)
            offset = min(offset, _cost(lots, j, slope, floor))
            if cost < costs[last]:
                k = last
                while k and costs[k - 1] > cost:
                    costs[k], found[k], k = costs[k - 1], found[k - 1], k - 1
                costs[k], found[k] = cost, j
        while node and offset > nodes[node, OFFSET + column]:  # prices have risen since it was set
            nodes[node, OFFSET + column], node = offset, node // 2
            column = _nearer(nodes, node, x)
            slope = _point(nodes, node, SLOPE + column)
            offset = min(_bound(nodes, 2 * node, slope), _bound(nodes, 2 * node + 1, slope))
    return costs[last] - margin


@compiled
def _exchange(lots: Array, sold: tuple, lot: int) -> int:
    """Add `lot` to the heap `sold`, and take out the one with the least premium over its base."""
    heap, premiums = sold
    while premiums[0] < lots[heap[0], PRICE] - lots[heap[0], BASE]:  # its price has risen since
        _replace_top(lots, heap, premiums, heap[0])
    if lots[lot, PRICE] - lots[lot, BASE] <= premiums[0]:
        return lot
    least = heap[0]
    _replace_top(lots, heap, premiums, lot)
    return least


@compiled
def _replace_top(lots: Array, heap: Array, premiums: Array, lot: int) -> None:
    at = 0
    premium = lots[lot, PRICE] - lots[lot, BASE]
    while 2 * at + 1 < len(heap):
        child = 2 * at + 1
        if child + 1 < len(heap) and premiums[child + 1] < premiums[child]:
            child += 1
        if premiums[child] >= premium:
            break
        heap[at], premiums[at], at = heap[child], premiums[child], child
    heap[at], premiums[at] = lot, premium


@compiled
def _point(rows: Array, row: int, column: int) -> Point:
    return rows[row, column], rows[row, column + 1], rows[row, column + 2]


@compiled
def _cost(lots: Array, j: int, x: Point, floor: float) -> float:
    price = max(lots[j, PRICE], lots[j, BASE] + floor)
    return price - (x[0] * lots[j, 0] + x[1] * lots[j, 1] + x[2] * lots[j, 2])


@compiled
def _bound(nodes: Array, node: int, x: Point) -> float:
    """No lot under the node costs less."""
    column = _nearer(nodes, node, x)
    bound = nodes[node, OFFSET + column]
    for k in range(3):
        tilt = nodes[node, SLOPE + column + k] - x[k]
        bound += tilt * nodes[node, k] - abs(tilt) * nodes[node, HALF + k]
    return bound


@compiled
def _nearer(nodes: Array, node: int, x: Point) -> int:
    """0 if the node's first slope is the one for a bidder at x, or else SECOND."""
    if nodes.shape[1] == PLAIN or nodes[node, OFFSET + SECOND] == -np.inf:
        return 0
    first = _point(nodes, node, SLOPE)
    second = _point(nodes, node, SLOPE + SECOND)
    return SECOND if _squared_distance(x, second) < _squared_distance(x, first) else 0


@compiled
def _least(lots: Array, low: int, high: int, x: Point) -> float:
    """The least cost of these lots to a bidder at x, leaving the floor aside."""
    least = np.inf
    for j in range(low, high):
        least = min(least, _cost(lots, j, x, -np.inf))
    return least


@compiled
def _farthest(bidders: Array, suitors: Array, start: Point) -> Point:
    farthest = start
    most = 0.0
    for i in suitors:
        if i >= 0 and _squared_distance(_point(bidders, i, 0), start) > most:
            farthest = _point(bidders, i, 0)
            most = _squared_distance(farthest, start)
    return farthest


@compiled
def _two_groups(bidders: Array, suitors: Array, one: Point, other: Point, means: Array) -> bool:
    """Whether every suitor is close to `one` or to `other`. If so, fills the two `means` in."""
    close = GROUP_RADIUS**2 * _squared_distance(one, other)
    counts = (0, 0)
    means[:] = 0.0
    for i in suitors:
        if i < 0:
            continue
        x = _point(bidders, i, 0)
        if _squared_distance(x, one) < close:
            group = 0
            counts = (counts[0] + 1, counts[1])
        elif _squared_distance(x, other) < close:
            group = 1
            counts = (counts[0], counts[1] + 1)
        else:
            return False
        for k in range(3):
            means[group, k] += (x[k] - means[group, k]) / counts[group]
    return min(counts) > 0


@compiled
def _squared_distance(a: Point, b: Point) -> float:
    return (a[0] - b[0]) ** 2 + (a[1] - b[1]) ** 2 + (a[2] - b[2]) ** 2
