"""Even places along lines, with one on each corner, junction and tip."""

from __future__ import annotations

import numpy as np

from ..base.arrays import Array
from ..base.trees import quick_tree
from .geometry import Lines, along, arc_lengths

NEAREST_ENDS = 0.5  # of the step along the lines: two ends that are nearer share one place
# A line's claim to one more place is the length of its parts. Twins have nearly equal claims.
TWINS = 0.03  # the share by which the claims of twins may differ
PASSED_OVER = 0.75  # the factor on twins' claims when there are too few places for them all
COARSER = 1.1  # by which the step grows while it needs more places than there are


def along_lines(drawing: Lines, n: int, gap: float) -> tuple[Array, int]:
    """`n` places, and how many of them lie on the ends of lines. Those come first.

    Neighbours on one line keep `gap` where they can. Places on different lines may not.
    """
    lines = drawing.lines
    lengths = np.array([arc_lengths(line)[-1] for line in lines])
    ends = _ends(lines, lengths)
    step = drawing.length / n
    while True:
        kept = thinned(ends, max(NEAREST_ENDS * step, gap))
        between = np.maximum(np.round(lengths / step) - 1, 0)
        if len(kept) + between.sum() <= n:
            break
        step *= COARSER
    parts = _parts(lengths, n - len(kept), gap)
    inner = [
        along(line, length * np.arange(1, count) / count)
        for line, length, count in zip(lines, lengths, parts, strict=True)
    ]
    return np.vstack([kept, *inner]), len(kept)


def _ends(lines: list[Array], lengths: Array) -> Array:
    """The distinct ends of the lines. Those at which the most length meets come first."""
    ends, index = np.unique(
        np.vstack([line[[0, -1]] for line in lines]), axis=0, return_inverse=True
    )
    return ends[np.argsort(-np.bincount(index.ravel(), lengths.repeat(2)), kind="stable")]


def thinned(points: Array, distance: float) -> Array:
    """The points in order, without each that is within `distance` of an earlier one that stays."""
    tree = quick_tree(points)
    free = np.ones(len(points), bool)
    kept = []
    for index in range(len(points)):
        if free[index]:
            kept.append(index)
            free[tree.query_ball_point(points[index], distance)] = False
    return points[kept]


def _parts(lengths: Array, cuts: int, gap: float) -> Array:
    """Into how many equal parts each line is divided, if there are `cuts` to share out.

    Each cut goes to the line with the longest parts. Twin lines, such as the legs of an H, are
    divided alike if another line can take the odd places, and parts under `gap` are made last.
    """
    # All but a few cuts for each line follow from its share of the length.
    parts = np.maximum((max(cuts - len(lengths), 0) * lengths / lengths.sum()).astype(int), 1)
    left = cuts - int((parts - 1).sum())
    passed_over = np.zeros(len(lengths), bool)
    while left:
        claims = lengths / parts * np.where(passed_over, PASSED_OVER, 1)
        if (roomy := lengths / (parts + 1) > gap).any():
            claims[~roomy] = 0
        best = np.flatnonzero(claims >= (1 - TWINS) * claims.max())
        if len(best) > left and not passed_over[best].all():
            passed_over[best] = True
            continue
        best = best[np.argsort(-claims[best], kind="stable")[:left]]
        parts[best] += 1
        left -= len(best)
    return parts
