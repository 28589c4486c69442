"""The rule for a leg's end: the agents have arrived, and they fill the shape."""

from __future__ import annotations

import math

import numpy as np
from scipy.spatial.distance import cdist

from ..base.arrays import Array
from ..base.naming import counted, place
from ..formations.geometry import Formation
from ..planning.slots import is_listed
from ..protocol.problems import Problems, found
from ..robots.margins import MARGIN_SIGMAS
from ..robots.rules import Finding
from ..scenario.plant import Plant
from .metrics import TOLERANCE, Scorer

LEAST_ON_TARGET = 95.0  # % of a swarm whose agents have no goals of their own
MOST_EMPTY = 5.0  # % of the shape
MOST_MISPLACED = 8.0  # % of a swarm that is too large for chance to matter; `train` calls more poor
STRAYED = 2.0  # tolerances; a moving shape is kept less well than one that stands
JUDGED = 100_000  # agents, whose share on target is the swarm's to a few hundredths of a percent
FEW = 64  # agents, up to which the test for empty parts is too coarse to find a bunch
DRAWS = 500  # random samples of the target, with which so few are compared
BUNCHED = 0.5  # of the spread of the tightest such sample, so that chance alone is never blamed


def place_tolerance(plant: Plant, target: Formation, size: float | None = None) -> float:
    """How near its own goal an agent must end, in metres."""
    return plant.kind.tolerance(TOLERANCE[target.dim] * (size or plant.size_of(target)))


class Arrival:
    """`tolerance` is how near its own goal an agent must end, in metres."""

    def __init__(self, plant: Plant, target: Formation, size: float | None = None) -> None:
        size = size or plant.size_of(target)
        self.target = target
        self.tolerance = place_tolerance(plant, target, size)
        self.scorer = Scorer(target, size, self.tolerance)

    def among(self, ids: Array) -> Arrival:
        """The rule for positions that are those of the agents `ids`, which must rise."""
        return self

    def on_target(self, positions: Array) -> float:
        """The percentage of the agents that are near a place which they may take."""
        return self.scorer.on_target(positions)

    def short(
        self, remaining: Array, first_id: int, stuck: bool, uncertainty: Array | float
    ) -> Problems:
        """For agents with goals of their own, which are `remaining` metres from them."""
        short = np.flatnonzero(remaining > self.tolerance + MARGIN_SIGMAS * uncertainty)
        if not len(short):
            return {}
        ids = short + first_id
        how = "got stuck" if stuck else "ended"
        text = f"{counted(ids)} {how} up to {remaining[short].max():.2g} m short of the goal."
        return found("short", text, ids=ids)

    def strayed(self, mean: float, furthest: Finding) -> Problems:
        """For a moving shape, whose agents were `mean` metres from their places on average."""
        if mean <= (allowed := STRAYED * self.tolerance):
            return {}
        seen = f"agents were {mean:.2g} m from their places on average"
        text = f"{seen}, and {allowed:.2g} m is allowed."
        return found("strayed", text, ids=furthest.ids, time=furthest.time, place=furthest.place)

    def behind_leader(self, distance: float, cause: str) -> Problems:
        """For a shape whose middle ended this far from its leader's last pose."""
        if distance <= STRAYED * self.tolerance:
            return {}
        seen = f"the shape ended {distance:.2g} m from its leader"
        return found("leader", f"{seen}: {cause}." if cause else f"{seen}.")

    def off_target(self, positions: Array) -> Problems:
        """For agents that a field steers, which have no goals of their own."""
        share = self.scorer.on_target(positions[:: 1 + len(positions) // JUDGED])
        if share >= LEAST_ON_TARGET:
            return {}
        needed = f"{LEAST_ON_TARGET:g}% must be"
        return found("short", f"{share:.1f}% of the agents are on target, and {needed}.")

    def unfilled(self, positions: Array, assigned: bool) -> Problems:
        """For the whole swarm. If its agents were `assigned` places, no listed point is excused."""
        scorer = self.scorer
        if assigned and is_listed(scorer.target, len(positions)):
            if not len(vacant := scorer.vacant(positions)):
                return {}
            others = f", and so are {len(vacant) - 1:,} more" if len(vacant) > 1 else ""
            text = f"the point at {place(vacant[0])} is empty{others}."
            return found("empty", text, place=vacant[0])
        problems: Problems = {}
        if (share := scorer.empty(positions)) > MOST_EMPTY:
            problems = found("empty", f"{share:.0f}% of the shape is empty.")
        elif not assigned and _bunched(positions, scorer.reference):
            text = "the agents stand bunched together, and leave the shape empty."
            problems = found("empty", text)
        if not assigned:
            some = positions[:: 1 + len(positions) // JUDGED]
            allowed = math.hypot(MOST_MISPLACED, scorer.misplaced_by_chance(len(some)))
            if (share := scorer.misplaced(some)) > allowed:
                text = f"{share:.1f}% of the agents are misplaced. The limit is {allowed:.1f}%."
                problems |= found("misplaced", text)
        return problems


def _bunched(positions: Array, reference: Array) -> bool:
    """Whether a few agents stand far closer together than a random sample of the target does."""
    if not 1 < len(positions) <= FEW:
        return False
    draws = np.random.default_rng(0).choice(reference, (DRAWS, len(positions)))
    tightest = np.min([_spreads(draw) for draw in draws], axis=0)
    return bool((_spreads(positions) < BUNCHED * tightest).any())


def _spreads(points: Array) -> Array:
    """The mean distance between two points, and from each to its nearest: one bunch, or several."""
    distances = np.sort(cdist(points, points), axis=1)[:, 1:]
    return np.array([distances.mean(), distances[:, 0].mean()])
