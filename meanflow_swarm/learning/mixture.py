"""Fit the field in closed form, with no gradient step and no torch. `fields.mixture` explains it.

Starts and ends are paired on least energy, and the pairs are cut into small cells. Each cell then
wins its share of the starts, and maps those onto its own patch of the target.
"""

from __future__ import annotations

import itertools

import numpy as np
from scipy.spatial import cKDTree

from ..base.arrays import Array, Indices, kd_cells
from ..base.errors import InputError
from ..base.stored import StoredArrays
from ..dynamics import Dynamics
from ..fields.mixture import Cells, CellView, cheapest_rest, likeliest
from ..formations.geometry import Formation, Points, Rng
from ..formations.spread import spread
from ..planning.matching.solver import match
from ..scenario.modelfile import SavedField
from .pairing import PAIRING_TOLERANCE, gramian_frames

OWN_PLACES = 7000  # agents, up to which each is a cell of its own: about 100 kB in the plane
# A swarm of up to DRAWN / 2 agents is paired whole, since a sample would add noise. From a larger
# one, at most DRAWN starts are drawn at random, and an even sample of EVEN of those is paired.
DRAWN = 2**18
EVEN = 2**15
CELLS, LEAST_PAIRS = 2048, 5  # at most, and the fewest pairs in a cell on average
STAND_INS = CELLS * LEAST_PAIRS  # a smaller sample of a swarm is filled up to this many starts
NEIGHBOURS = 8  # of an agent, between which the extra starts are drawn
SPLIT = 0.5  # share of the cells, the widest, that one round of cutting halves
NARROWEST = 1e-12  # variance, in units of the swarm's, below which a cell is one pair many times
ROUNDS, BIDS = 3, 4  # of balancing, and changes of the weights in each
BID_STEP = 0.7  # of the logarithm of a cell's shortfall. Neighbours bid too, so 1 would overshoot.


def fit_field(
    dynamics: Dynamics, duration: float, starts: Array, target: Formation, rng: Rng
) -> SavedField:
    """The field that takes agents from the states `starts` (n, d) evenly onto `target`.

    Up to `OWN_PLACES` agents get a place each. Agents in the same state cannot be told apart.
    """
    if starts.shape[1:] != (dynamics.states,) or not (len(starts) and np.isfinite(starts).all()):
        raise InputError(f"a field needs the finite states (n, {dynamics.states}) of some agents.")
    dim = target.dim
    few = len(starts) <= OWN_PLACES
    if len(starts) > DRAWN:
        starts = starts[rng.choice(len(starts), DRAWN, replace=False)]
    x = _at_rest(dynamics, duration, starts, dim)
    if len(x) > DRAWN // 2:
        x = _even(x, EVEN, rng)
    y = spread(target, len(x), rng) if few else _even_sample(target, len(x), rng)
    frames = gramian_frames(dynamics.window(duration), dim)
    y = y[match(x @ frames[0], y @ frames[1], 0.0 if few else PAIRING_TOLERANCE).index]
    origin = np.hstack([x.mean(axis=0), y.mean(axis=0)])
    scale = np.repeat([_spread(x) or _spread(y) or 1.0, _spread(y) or _spread(x) or 1.0], dim)
    pairs = (np.hstack([x, y]) - origin) / scale
    if few:
        cells = Cells(pairs, roots=np.zeros((len(x), dim, 2 * dim)), log_weights=np.zeros(len(x)))
    else:
        cells = _balanced(np.ascontiguousarray(pairs.T), frames[0] @ frames[1].T)
    arrays = {
        "mixture.origin": origin,
        "mixture.scale": scale,
        "mixture.means": cells.means.astype(np.float32),
        "mixture.roots": cells.roots.astype(np.float16),
        "mixture.log_weights": cells.log_weights.astype(np.float16),
    }
    return SavedField(dynamics, duration, kind="mixture", arrays=StoredArrays(arrays), program=b"")


def crowd(source: Formation, rng: Rng) -> Array:
    """Starts that represent any swarm on `source`: a long list itself, or else a large sample."""
    if isinstance(source, Points) and len(source.vertices) >= EVEN:
        return source.vertices
    return source.starts(DRAWN, rng)


def stand_ins(sample: Array, dim: int, rng: Rng) -> Array:
    """States that stand for the swarm of which `sample` (n, d) is a part.

    Fitted to a small sample alone, a field would gather all the others on its few places. So more
    are drawn, each in a triangle of three agents that are near each other.
    """
    missing = STAND_INS - len(sample)
    if missing <= 0 or len(sample) <= NEIGHBOURS:
        return sample
    near = cKDTree(sample[:, :dim]).query(sample[:, :dim], NEIGHBOURS + 1)[1]
    first = np.arange(missing) % len(sample)
    others = near[first[:, None], rng.integers(1, NEIGHBOURS + 1, (missing, 2))]
    corners = sample[np.column_stack([first, others])]
    drawn = np.einsum("nk,nkd->nd", rng.dirichlet(np.ones(3), missing), corners)
    return np.vstack([sample, drawn])


def _at_rest(dynamics: Dynamics, duration: float, z: Array, dim: int) -> Array:
    """Positions at rest that the field cannot tell from the states `z`: they have the same q."""
    to_rest = cheapest_rest(dynamics, duration, dim)[0]
    return z[:, :dim] + z[:, dim:] @ to_rest[dim:] @ np.linalg.pinv(to_rest[:dim])


def _spread(points: Array) -> float:
    """The standard deviation along the widest axis: exactly 0 if all points are the same."""
    return float((points - points[0]).std(axis=0).max())


def _even_sample(formation: Formation, n: int, rng: Rng) -> Array:
    count = min(DRAWN, n * DRAWN // EVEN)
    if isinstance(formation, Points):  # a list's points are served evenly as they are
        count = int(np.clip(len(formation.vertices), n, count))
    return _even(formation.sample(count, rng), n, rng)


def _even(points: Array, n: int, rng: Rng) -> Array:
    """One of `points` from each of `n` equally full boxes."""
    if len(points) == n:
        return points
    chosen = [
        boxes[:, np.arange(boxes.shape[1]), rng.integers(boxes.shape[2], size=boxes.shape[1])]
        for boxes in kd_cells(points, n)
    ]
    return np.hstack(chosen).T


def _balanced(pairs: Array, cross: Array) -> Cells:
    """Cells of `pairs` (2·dim, n) that each win their share of the starts.

    The optimal plan can send one place to two sheets of a surface. Two cells then lie over the
    same starts, and the likelier would take them all. So a cell that wins too few raises its
    weight, and each moves to the starts that it won. Its patch of the target stays as it is.
    """
    dim = len(cross)
    cell = _cut(pairs, min(CELLS, pairs.shape[1] // LEAST_PAIRS))
    shares, means, covariances = _moments(pairs, cell, int(cell.max()) + 1)
    of_starts = covariances[:, :dim, :dim]
    of_ends = covariances[:, dim:, dim:]
    starts = pairs[:dim]
    log_weights = np.log(shares)
    for left in reversed(range(ROUNDS)):
        roots = _transport(of_starts, of_ends, cross)
        cell_view = CellView(Cells(means, roots, log_weights), np.eye(2 * dim, dim))
        cell, bids = _bidding(cell_view, starts, shares)
        log_weights += bids
        if left:
            won, centres, spreads = _moments(starts, cell, len(shares))
            moved = won > shares / 4  # one that won next to nothing stays, and bids again
            means[moved, :dim], of_starts[moved] = centres[moved], spreads[moved]
    return Cells(means, roots, log_weights)


def _cut(pairs: Array, wanted: int) -> Indices:
    """Each pair's cell. The widest cells are cut in two across their principal axes, in rounds."""
    cell = np.zeros(pairs.shape[1], np.intp)
    cells = 1
    while cells < wanted:
        counts, means, covariances = _moments(pairs, cell, cells)
        variances, axes = np.linalg.eigh(covariances)
        variance = variances[:, -1]
        normals = axes[:, :, -1]
        # Width alone would spend the cells on a few outliers, and the count alone would miss tears.
        order = np.argsort(-variance * np.sqrt(counts))
        chosen = order[variance[order] > NARROWEST][: min(1 + int(SPLIT * cells), wanted - cells)]
        if not len(chosen):
            break
        upper = np.arange(cells)
        upper[chosen] = cells + np.arange(len(chosen))
        heights = (pairs * normals.T.take(cell, axis=1)).sum(axis=0)
        above = heights > (means * normals).sum(axis=1).take(cell)
        cell = np.where(above, upper.take(cell), cell)
        cells = cells + len(chosen)
    return cell


def _moments(points: Array, cell: Indices, cells: int) -> tuple[Array, Array, Array]:
    """Each cell's count, mean and covariance, for points (axes, n)."""
    counts = np.bincount(cell, minlength=cells)
    means = np.array([np.bincount(cell, axis, cells) for axis in points]) / counts.clip(1)
    offsets = points - means.take(cell, axis=1)
    covariances = np.empty((cells, len(points), len(points)))
    for i, j in itertools.combinations_with_replacement(range(len(points)), 2):
        products = np.bincount(cell, offsets[i] * offsets[j], cells)
        covariances[:, i, j] = covariances[:, j, i] = products / counts.clip(1)
    return counts, means.T, covariances


def _transport(of_starts: Array, of_ends: Array, cross: Array) -> Array:
    """`Cells.roots` for the pairing of two Gaussians that makes the mean of x·cross·y largest.

    That is their optimal transport. A regression of y on x would shrink each patch of the target,
    and leave gaps between them.
    """
    variances, axes = np.linalg.eigh(np.array([of_starts, of_ends]))
    x, y = np.sqrt(variances.clip(0))[..., None] * axes.swapaxes(2, 3)
    left, _, right = np.linalg.svd(x @ cross @ y.swapaxes(1, 2))
    return np.concatenate([left.swapaxes(1, 2) @ x, right @ y], axis=2)


def _bidding(cell_view: CellView, starts: Array, shares: Array) -> tuple[Indices, Array]:
    """Each start's cell, and the changes of log weight that bring the cells near their shares."""
    candidates = cell_view.search(starts)(slice(None))
    misfit = cell_view.misfit(starts, candidates)
    bids = np.zeros(len(shares), np.float32)
    chance = 1 / np.sqrt(shares)  # a smaller shortfall is the sample's noise, and is not fitted
    for _ in range(BIDS):
        cell = likeliest(candidates, misfit - 2 * bids.take(candidates))
        shortfall = np.log((shares + 1) / (np.bincount(cell, minlength=len(shares)) + 1))
        bids += BID_STEP * (shortfall - shortfall.clip(-chance, chance))
    return cell, bids
