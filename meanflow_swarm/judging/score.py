"""`score`: how well any points form any formation."""

from __future__ import annotations

import math
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..base.arrays import Array, kd_cells
from ..base.errors import located
from ..formations.geometry import Formation, Points
from ..formations.placement import settle
from ..formations.reading import read_formation
from ..planning.matching.solver import match
from .metrics import Scorer, unevenness

SHARES = 1000  # into which a small swarm's mass is split, at most: SciPy pairs so many at once
POINTS_IN_CELL = 8  # at least, by which a cell's mean and spread are measured
REFERENCE_POINTS = 200_000  # at least, that stand for a target


def score(points: ArrayLike, target: Any) -> dict[str, float | None]:
    """The figures of positions (n, 2 or 3) against a formation, written as in a scenario.

    A target with no size takes that of the points. `wasserstein` and `tolerance` are in metres.
    The others are as in report.json. `misplaced_by_chance` is what a perfect random sample of the
    target scores on average. With under 128 points, neither says much.
    """
    with located("points"):
        swarm = read_formation({"points": points}, Path())
    with located("target"):
        wanted = read_formation(target, Path())
    positions = swarm.formation.vertices
    _, formation = settle({"points": swarm, "target": wanted}, positions.shape[1])
    scorer = Scorer(formation, formation.diagonal or swarm.formation.diagonal or 1.0)
    chance = scorer.misplaced_by_chance(len(positions), deviations=0)
    return {
        "wasserstein": wasserstein(positions, formation),
        "on_target": scorer.on_target(positions),
        "covered": scorer.covered(positions),
        "misplaced": scorer.misplaced(positions),
        "misplaced_by_chance": min(chance, 100.0),
        "unevenness": unevenness(positions),
        "tolerance": scorer.tolerance,
    }


def wasserstein(positions: Array, target: Formation) -> float:
    """The distance W₂: the root mean square of the ways in the best transport to the target.

    It is exact for a list of as many points, or of few. Any other target is cut into cells of equal
    mass, and each share of the swarm is spread over one, which gives a close upper bound.
    """
    n = len(positions)
    shares = n * max(1, SHARES // n)
    if isinstance(target, Points) and math.lcm(n, len(target.vertices)) <= max(n, SHARES):
        shares = math.lcm(n, len(target.vertices))
        goals = np.repeat(target.vertices, shares // len(target.vertices), axis=0)
        variance = 0.0
    else:
        goals, variance = _cells(target, shares)
    starts = np.repeat(positions, shares // n, axis=0)
    ways = goals[match(starts, goals).index] - starts
    return math.sqrt(float((ways**2).sum(axis=1).mean()) + variance)


def _cells(target: Formation, count: int) -> tuple[Array, float]:
    """The means of so many cells of equal mass, and the mean variance within one."""
    wanted = max(POINTS_IN_CELL * count, REFERENCE_POINTS)
    reference = target.reference(wanted)
    reference = np.repeat(reference, math.ceil(wanted / len(reference)), axis=0)
    groups = list(kd_cells(reference, count))
    means = np.vstack([group.mean(axis=2).T for group in groups])
    variance = sum(float(group.var(axis=2).sum()) for group in groups) / count
    return means, variance
