"""Even arrangements on a formation: where robots start, and the slots that they are sent to."""

from __future__ import annotations

import numpy as np
from scipy.spatial import cKDTree

from ..base.arrays import Array, kd_cells, norms
from ..base.errors import InputError
from ..base.threads import thread_count
from ..base.trees import quick_tree
from .geometry import Formation, Grid, Lines, Pixels, Points, Rng
from .lattice import on_lattice
from .spacing import along_lines, thinned

CANDIDATES = 60  # points of the formation for each place that is wanted
MOST_CANDIDATES = 1_000_000
LLOYD_QUERIES = 1_500_000  # points in all rounds of Lloyd's algorithm: under a second
LLOYD_ROUNDS = (3, 25)  # at least and at most
FEW = 2000  # places, up to which a layout that fails has not cost much time
MANY = 5000  # places, beyond which a lattice is more even than Lloyd's algorithm, and far quicker
MOST_RELAXED = 30_000  # places, beyond which Lloyd's algorithm is too slow, and k-d cells are used
CELL_POINTS = (3, 8)  # the fewest and the most points in each of those cells
HOPELESS = 1.3  # times what a greedy sweep packs: even a perfect hexagonal packing holds fewer
GLANCE = 5  # points for each place, in the quick first check that a formation has room
PARTING_ROUNDS, PARTING_PATIENCE = 200, 40  # in all, and without progress


class Crowded(InputError):
    """A formation has room for only `fits` robots."""

    fits: int


def lloyd(points: Array, n: int, rounds: int) -> Array:
    """`n` centres, each the mean of the `points` nearest to it (Lloyd's algorithm)."""
    # Lloyd's steps are local, so the start must already give each region its share.
    centres = _equal_cells(points, n)
    points = points[quick_tree(points).indices]  # neighbours query faster
    for _ in range(rounds):
        owner = cKDTree(centres).query(points, workers=thread_count())[1]
        count = np.bincount(owner, minlength=n)[:, None]
        sums = np.column_stack([np.bincount(owner, axis, n) for axis in points.T])
        centres = np.where(count > 0, sums / np.maximum(count, 1), centres)
    return centres


def spread(formation: Formation, n: int, rng: Rng, gap: float = 0.0) -> Array:
    """`n` evenly spread places on the formation, no two of them nearer than `gap`."""
    # A large request is checked first, because it would take minutes to fail.
    fullest = None
    if gap and n > FEW:
        glance = packed(_sample(formation, GLANCE * n, np.random.default_rng(0)), gap)
        if n > HOPELESS * len(glance):
            fullest = _fullest(formation, gap)
    if fullest is None or n <= HOPELESS * len(fullest):
        places = _even(formation, n, rng, gap)
        if not gap or closest(places) > gap:
            return places
    if fullest is None:
        fullest = _fullest(formation, gap)
    if len(fullest) < n:
        refusal = Crowded(
            f"it holds about {len(fullest):,} robots that stand {gap:.3g} m apart, not {n:,}. "
            "Use fewer robots, or a larger formation."
        )
        refusal.fits = len(fullest)
        raise refusal
    return fullest[rng.choice(len(fullest), n, replace=False)]


def packed(points: Array, gap: float) -> Array:
    """As many of `points` as a greedy sweep finds that are more than `gap` apart."""
    longest_axis = np.ptp(points, axis=0).argmax()
    return thinned(points[np.argsort(points[:, longest_axis])], gap)


def filled(places: Array, points: Array, n: int, gap: float = -np.inf) -> Array:
    """`places`, with those of `points` added that lie in the widest gaps, until there are `n`.

    There are fewer if no point is left that is more than `gap` from all places.
    """
    if len(places) >= n or not len(points):
        return places
    tree = quick_tree(points)
    added = []
    clearance = cKDTree(places).query(points, workers=thread_count())[0]
    for _ in range(n - len(places)):
        widest = clearance.argmax()
        if clearance[widest] <= gap:
            break
        added.append(points[widest])
        near = np.array(tree.query_ball_point(points[widest], clearance[widest]))
        clearance[near] = np.minimum(clearance[near], norms(points[near] - points[widest]))
    return np.vstack([places, *added])


def closest(points: Array) -> float:
    """The least distance between two of the points."""
    return float(cKDTree(points).query(points, k=2)[0][:, 1].min(initial=np.inf))


def candidates(formation: Formation, n: int, rng: Rng) -> Array:
    """Enough points of the formation to choose `n` places from."""
    return _sample(formation, int(np.clip(CANDIDATES * n, 20_000, MOST_CANDIDATES)), rng)


def _even(formation: Formation, n: int, rng: Rng, gap: float) -> Array:
    """`n` even places, which keep the gap if that is easily done."""
    listed = isinstance(formation, Points) and len(formation.vertices) <= n
    if listed or isinstance(formation, Grid):
        return formation.starts(n, rng)
    if isinstance(formation, Lines):
        return _on_lines(formation, n, rng, gap)
    if n > MANY and isinstance(formation, Pixels):
        places = on_lattice(formation, n)
        if places is not None and (not gap or closest(places) > gap):
            return places
    if n > MOST_RELAXED:
        fewest, most = CELL_POINTS
        points = _sample(formation, min(max(2 * MOST_CANDIDATES, fewest * n), most * n), rng)
        places = _equal_cells(points, n)
    else:
        points = candidates(formation, min(n, 2 * MANY), rng)
        centres = lloyd(points, n, rounds=int(np.clip(LLOYD_QUERIES // len(points), *LLOYD_ROUNDS)))
        places = filled(points[np.unique(quick_tree(points).query(centres)[1])], points, n)
    return _parted(places, points, gap) if gap and closest(places) <= gap else places


def _on_lines(drawing: Lines, n: int, rng: Rng, gap: float) -> Array:
    places, fixed_count = along_lines(drawing, n, gap)
    if gap and closest(places) <= gap:  # as where two lines meet at a sharp angle
        return _parted(places, candidates(drawing, n, rng), gap, fixed_count)
    return places


def _fullest(formation: Formation, gap: float) -> Array:
    """As many places as fit. The seed is fixed, so the count that a refusal names does fit."""
    squares = int(np.prod(formation.extent / gap + 1))
    return packed(candidates(formation, squares, np.random.default_rng(0)), gap)


def _sample(formation: Formation, count: int, rng: Rng) -> Array:
    """`count` points of the formation, or all of a shorter list."""
    if isinstance(formation, Points):
        count = min(count, len(formation.vertices))
    return formation.sample(count, rng)


def _parted(places: Array, points: Array, gap: float, fixed_count: int = 0) -> Array:
    """Push places that are too near each other apart, keeping each on one of `points`.

    The first `fixed_count` places stay where they are.
    """
    fixed = places[:fixed_count].copy()
    tree = quick_tree(points)
    fewest = len(places) ** 2
    improved = 0
    for attempt in range(PARTING_ROUNDS):
        first, second = quick_tree(places).query_pairs(1.02 * gap, output_type="ndarray").T
        apart = places[first] - places[second]
        distance = norms(apart)[:, None]
        if (too_near := int(np.count_nonzero(distance <= gap))) < fewest:
            fewest = too_near
            improved = attempt
        if not too_near or attempt > improved + PARTING_PATIENCE:
            break
        push = 0.6 * (1.05 * gap - distance) * apart / np.maximum(distance, 1e-9 * gap)
        np.add.at(places, first, push)
        np.add.at(places, second, -push)
        # After the first round, only those that were pushed are off the points.
        loose = np.union1d(first, second) if attempt else np.arange(len(places))
        places[loose] = points[tree.query(places[loose])[1]]
        places[:fixed_count] = fixed
    # A place that is still blocked, as in a corner, moves to the widest gap instead.
    blocked = cKDTree(places).query_pairs(gap, output_type="ndarray")[:, 1]
    return filled(np.delete(places, blocked, axis=0), points, len(places))


def _equal_cells(points: Array, n: int) -> Array:
    """A point near the middle of each of `n` equally full k-d cells."""
    middles = []
    for cells in kd_cells(points, n):
        offsets = cells - cells.mean(axis=2, keepdims=True)
        nearest = (offsets**2).sum(axis=0).argmin(axis=1)
        middles.append(cells[:, np.arange(len(nearest)), nearest].T)
    return np.vstack(middles)
