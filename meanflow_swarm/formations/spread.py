"""Even arrangements on a formation: where robots start, and the slots that they are sent to."""

from __future__ import annotations

import numpy as np
from scipy.spatial import cKDTree

from ..arrays import Array, cell_order, norms
from ..errors import InputError
from .geometry import Formation, Grid, Points, Rng

CANDIDATES = 60  # points of the formation for each place that is wanted
MOST_CANDIDATES = 1_000_000


def lloyd(points: Array, n: int, rng: Rng, rounds: int) -> Array:
    """`n` centres, each the mean of the `points` nearest to it (Lloyd's algorithm)."""
    cells = 2 ** min(int(np.log2(len(points))), int(np.ceil(np.log2(n))) + 2)
    points = rng.permutation(points)
    listed = cell_order(points[: len(points) // cells * cells], cells)
    centres = points[listed[((np.arange(n) + 0.5) * len(listed) / n).astype(int)]]
    for _ in range(rounds):
        owner = cKDTree(centres).query(points)[1]
        count = np.bincount(owner, minlength=n)[:, None]
        sums = np.column_stack([np.bincount(owner, axis, n) for axis in points.T])
        centres = np.where(count > 0, sums / np.maximum(count, 1), centres)
    return centres


def spread(formation: Formation, n: int, rng: Rng, gap: float = 0.0) -> Array:
    """`n` evenly spread places on the formation, no two of them nearer than `gap`."""
    listed = isinstance(formation, Points) and len(formation.vertices) <= n
    if listed or isinstance(formation, Grid):
        places = formation.starts(n, rng)
    else:
        points = candidates(formation, n, rng)
        centres = lloyd(points, n, rng, rounds=25 if n <= 2000 else 8)
        places = points[np.unique(cKDTree(points).query(centres)[1])]
        places = filled(places, points, n)
        if closest(places) <= gap:
            places = _parted(places, points, gap)
    if not gap or closest(places) > gap:
        return places
    places = packed(formation, gap, n)
    if len(places) < n:
        raise InputError(
            f"it holds about {len(places):,} robots that stand {gap:.3g} m apart, not {n:,}. "
            "Use fewer robots, or a larger formation."
        )
    return places[rng.choice(len(places), n, replace=False)]


def packed(formation: Formation, gap: float, wanted: int) -> Array:
    """Places more than `gap` apart, as many as a greedy sweep finds (or well over `wanted`)."""
    points = candidates(formation, wanted, np.random.default_rng(0))
    points = points[np.argsort(points[:, formation.extent.argmax()])]
    tree, free, chosen = cKDTree(points), np.ones(len(points), bool), []
    for index in range(len(points)):
        if free[index]:
            chosen.append(index)
            free[tree.query_ball_point(points[index], gap)] = False
    return points[chosen]


def filled(places: Array, points: Array, n: int) -> Array:
    """`places`, with those of `points` added that lie in the widest gaps, until there are `n`."""
    if len(places) >= n:
        return places
    room, added = cKDTree(places).query(points)[0], []
    for _ in range(n - len(places)):
        added.append(points[room.argmax()])
        room = np.minimum(room, norms(points - added[-1]))
    return np.vstack([places, *added])


def closest(points: Array) -> float:
    """The least distance between two of the points."""
    return float(cKDTree(points).query(points, k=2)[0][:, 1].min(initial=np.inf))


def candidates(formation: Formation, n: int, rng: Rng) -> Array:
    """Enough points of the formation to choose `n` places from."""
    count = int(np.clip(CANDIDATES * n, 20_000, MOST_CANDIDATES))
    if isinstance(formation, Points):
        count = min(count, len(formation.vertices))
    return formation.sample(count, rng)


def _parted(places: Array, points: Array, gap: float) -> Array:
    """Push places that are too near each other apart, keeping each on one of `points`."""
    tree = cKDTree(points)
    for _ in range(200):
        first, second = cKDTree(places).query_pairs(1.02 * gap, output_type="ndarray").T
        apart = places[first] - places[second]
        distance = norms(apart)[:, None]
        if (distance > gap).all():
            break
        push = 0.6 * (1.05 * gap - distance) * apart / np.maximum(distance, 1e-9 * gap)
        np.add.at(places, first, push)
        np.add.at(places, second, -push)
        places = points[tree.query(places)[1]]
    return places
