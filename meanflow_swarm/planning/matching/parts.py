"""The parts of an assignment problem that are too far apart for the optimum to pair across them."""

from __future__ import annotations

import numpy as np
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import connected_components
from scipy.spatial import cKDTree

from ...base.arrays import Array, Indices, norms

SAFETY = 1.001  # on the longest possible pair, for the rounding of the sums that give it


def unsettled_parts(starts: Array, goals: Array, index: Indices) -> list[tuple[Indices, Indices]]:
    """The starts and the goals of each independent part in which `index` may not be optimal.

    Every point of the smaller side costs at least the way to its nearest partner. What `index`
    costs beyond that is all that one pair of the optimum can add, which limits a pair's length.
    A part in which every such point has its nearest partner is settled.
    """
    rows = np.flatnonzero(index >= 0)
    ours = starts[rows]
    theirs = goals[index[rows]]
    fewer, more = (ours, goals) if len(starts) <= len(goals) else (theirs, starts)
    least = norms(fewer - more[cKDTree(more).query(fewer)[1]]) ** 2
    detours = np.maximum(norms(ours - theirs) ** 2 - least, 0.0)
    if not detours.any():
        return []
    longest = SAFETY * np.sqrt(least.max() + detours.sum())
    labels = _components(np.vstack([starts, goals]), longest)
    sides = labels[: len(starts)], labels[len(starts) :]
    unsettled = np.unique(labels[rows[detours > 0]])
    return list(zip(*(_members(side, unsettled) for side in sides), strict=True))


def _components(points: Array, reach: float) -> Indices:
    """A label for each point, which is the same for any two that are within `reach`."""
    side = 2.0 ** np.ceil(np.log2(reach))  # dividing by a power of two does not round
    cells, cell_of = np.unique(np.floor(points / side), axis=0, return_inverse=True)
    touching = cKDTree(cells).query_pairs(1.0, p=np.inf, output_type="ndarray")
    graph = coo_matrix((np.ones(len(touching)), tuple(touching.T)), shape=(len(cells),) * 2)
    return np.asarray(connected_components(graph, directed=False)[1][cell_of.ravel()])


def _members(labels: Indices, wanted: Indices) -> list[Indices]:
    """For each wanted label, the indices that have it."""
    order = np.argsort(labels, kind="stable")
    firsts, lasts = np.searchsorted(labels[order], [wanted, wanted + 1])
    return [order[first:last] for first, last in zip(firsts, lasts, strict=True)]
