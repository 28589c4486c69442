"""Which start goes to which goal, on the least sum of squared distances.

Small problems go to SciPy, and points on a line are sorted. The rest go to an auction that needs
no n × n matrix, and that proves how near the optimum it has come.

Each method counts its own rounding in that proof. Rounding grows with the clouds' extent, so it can
swamp a cost that is tiny beside the extent, as with one pair far from the rest. Such a problem
falls into independent parts, which are solved again one by one.
"""

from __future__ import annotations

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

from ...base.arrays import Array, Indices, standardised
from ...base.errors import InputError
from ...base.extras import install_advice
from .parts import unsettled_parts
from .result import EPSILON, SPARE, Assignment, bounded, projection_gap, squared_distances

EXACT_POINTS = 20_000  # pairs, up to which the optimum is found unless a tolerance is given
TOLERANCE = 0.002  # of the least cost, beyond that
DENSE_ENTRIES = 1000**2  # up to here SciPy is done in less time than it takes to import numba
MOST_DENSE_ENTRIES = 5000**2  # where the auction cannot serve: about half a minute, and 200 MB
FLAT = 1e-13  # of a cloud's length: a width that is only rounding


def match(
    starts: Array, goals: Array, tolerance: float | None = None, previous: Assignment | None = None
) -> Assignment:
    """Pair finite `starts` (n, d) with `goals` (m, d), until the fewer are used up.

    The cost ends within the share `tolerance` of the optimum; 0 asks for the optimum at any size.
    `previous` is the answer for the same starts and goals, before the starts moved. It saves time.
    """
    starts = np.asarray(starts, float)
    goals = np.asarray(goals, float)
    n = len(starts)
    m = len(goals)
    if tolerance is None:
        tolerance = 0.0 if min(n, m) <= EXACT_POINTS else TOLERANCE
    result = _solved(starts, goals, tolerance, previous)
    if result.excess <= tolerance:
        return result
    better = _in_parts(starts, goals, tolerance, result)
    if better.excess > tolerance and n * m <= MOST_DENSE_ENTRIES:
        return bounded(starts, goals, _by_scipy(starts, goals), 0.0, result.prices)
    return better


def _solved(
    starts: Array, goals: Array, tolerance: float, previous: Assignment | None
) -> Assignment:
    """The assignment by the quickest method. Rounding may leave its excess above the tolerance."""
    if len(starts) * len(goals) <= DENSE_ENTRIES:
        return _dense(starts, goals)
    axes = min(_axes(starts), _axes(goals), key=len)
    if len(starts) == len(goals) and len(axes) <= 1:
        return _sorted(starts, goals, axes)
    if len(axes) > 3:
        return _dense_instead(starts, goals, "one side to lie in 3 dimensions.")
    try:
        from .distances import auctioned
    except ImportError as error:
        remedy = install_advice("numba>=0.59")
        return _dense_instead(starts, goals, f"a working numba ({error}). {remedy}")
    return auctioned(starts, goals, axes, tolerance, previous)


def _in_parts(starts: Array, goals: Array, tolerance: float, whole: Assignment) -> Assignment:
    """Solve each independent part again, at its own scale and so with its own rounding."""
    parts = unsettled_parts(starts, goals, whole.index)
    if any(len(rows) + len(columns) == len(starts) + len(goals) for rows, columns in parts):
        return whole
    index = whole.index.copy()
    gap = 0.0
    for rows, columns in parts:
        part = match(starts[rows], goals[columns], tolerance)
        index[rows] = np.where(part.index >= 0, columns[part.index], SPARE)
        gap += part.gap
    return bounded(starts, goals, index, gap, whole.prices)


def _dense(starts: Array, goals: Array) -> Assignment:
    if len(starts) == len(goals) > 0:
        # Shifting and scaling a side keeps the optimum, and the solver finds it much sooner.
        index = _by_scipy(standardised(starts), standardised(goals))
        # That rounds the coordinates by `moved` in all, and the cost's root by no more.
        moved = 2 * EPSILON * sum(side.std(axis=0).sum() for side in (starts, goals))
        moved *= np.sqrt(len(starts))
        root = np.sqrt(squared_distances(starts, goals, index).sum())
        if (result := bounded(starts, goals, index, 4 * moved * (root + moved))).optimal:
            return result
    return bounded(starts, goals, _by_scipy(starts, goals), 0.0)


def _by_scipy(starts: Array, goals: Array) -> Indices:
    index = np.full(len(starts), SPARE)
    rows, columns = linear_sum_assignment(cdist(starts, goals, "sqeuclidean"))
    index[rows] = columns
    return index


def _dense_instead(starts: Array, goals: Array, need: str) -> Assignment:
    if len(starts) * len(goals) > MOST_DENSE_ENTRIES:
        raise InputError(f"assigning {len(starts):,} agents to {len(goals):,} places needs {need}")
    return _dense(starts, goals)


def _sorted(starts: Array, goals: Array, axes: Array) -> Assignment:
    """The assignment by sorting, which is optimal when one side lies on a line or at a point."""
    centred = [side - side.mean(axis=0) for side in (starts, goals)]
    along = [side @ axes.sum(axis=0) for side in centred]
    index = np.empty(len(starts), int)
    index[np.argsort(along[0])] = np.argsort(along[1])
    # The order is the optimum for points that rounding has `moved`, which changes a cost's root
    # by no more. Taking the means away first can only lower that root.
    moved = 4 * EPSILON * sum(np.linalg.norm(side) for side in centred)
    root = np.linalg.norm(centred[0] - centred[1][index])
    gap = 4 * moved * (root + moved) + projection_gap(starts, goals, axes)
    return bounded(starts, goals, index, gap)


def _axes(points: Array) -> Array:
    """Orthonormal rows that span the differences between the points."""
    triangle = np.linalg.qr(points - points[0], mode="r")
    _, lengths, axes = np.linalg.svd(triangle, full_matrices=False)
    return np.asarray(axes[lengths > FLAT * lengths[0]])
