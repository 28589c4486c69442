"""Compares the shapes that a swarm may end in, as distributions."""

from __future__ import annotations

import functools

import numpy as np

from ...base.arrays import Array
from ...judging.metrics import Scorer

COMPARED = 2**14  # agents that stand for a larger swarm
QUANTILES = 256  # along each direction
# Of the target's diagonal, in sliced Wasserstein distance: a little under the tolerance of a place.
NOTICEABLE = 0.004
STRAY_PERCENT = 0.5  # more of the agents off the target, from which a shape is worse
DRAWS = 20  # random samples of the target, the worst of which is put down to chance
GAIN = 0.75  # of its distance to the target is the most that a healing may leave


def compared(alive: Array, most: int = COMPARED) -> Array:
    """At most so many of the agents that are `alive`, at random but always in the same order.

    So two choices differ only by the agents that came or went, and by those who take their turn.
    """
    order = _shuffled(len(alive))
    return np.asarray(order[alive[order]][:most])


@functools.lru_cache(1)
def _shuffled(agents: int) -> Array:
    return np.random.default_rng(0).permutation(agents)


class Outlook:
    """Where agents are to end, (n, dim), with the figures by which two outlooks are compared."""

    def __init__(self, ends: Array, scorer: Scorer) -> None:
        self.ends = ends
        self.scorer = scorer
        self._quantiles = _quantiles(ends)

    def distance(self, other: Outlook) -> float:
        """The sliced Wasserstein distance, in metres."""
        return float(np.sqrt(np.mean((self._quantiles - other._quantiles) ** 2)))

    def falls_short_of(self, planned: Outlook) -> bool:
        """Both are of the same agents, but for any that came or went, so chance cancels out."""
        return self.distance(planned) > NOTICEABLE * self.scorer.size or self._strays_from(planned)

    def is_worse_than_chance(self) -> bool:
        """Whether it is clearly further from the target than as many random places of it are."""
        target = self._of_target()
        draws = np.random.default_rng(0).choice(self.scorer.reference, (DRAWS, len(self.ends)))
        chance = max(Outlook(draw, self.scorer).distance(target) for draw in draws)
        return self.distance(target) > chance + NOTICEABLE * self.scorer.size

    def improves_on(self, other: Outlook) -> bool:
        target = self._of_target()
        ours = self.distance(target)
        theirs = other.distance(target)
        if ours < GAIN * theirs:
            return True
        return ours < theirs + NOTICEABLE * self.scorer.size and other._strays_from(self)

    def _of_target(self) -> Outlook:
        return Outlook(self.scorer.reference[: 2 * COMPARED], self.scorer)

    def _strays_from(self, other: Outlook) -> bool:
        return self.scorer.on_target(self.ends) < self.scorer.on_target(other.ends) - STRAY_PERCENT


def _quantiles(points: Array) -> Array:
    heights = np.sort(_directions(points.shape[1]) @ points.T, axis=1)
    ranks = (np.arange(QUANTILES) + 0.5) / QUANTILES * len(points)
    return np.asarray(heights[:, ranks.astype(int)])


def _directions(dim: int) -> Array:
    """Eight lines spread evenly over the plane, or a Fibonacci lattice of twelve in space."""
    if dim == 2:
        angles = np.linspace(0, np.pi, 8, endpoint=False)
        return np.column_stack([np.cos(angles), np.sin(angles)])
    heights = (np.arange(12) + 0.5) / 12
    angles = np.arange(12) * np.pi * (3 - np.sqrt(5))
    radii = np.sqrt(1 - heights**2)
    return np.column_stack([radii * np.cos(angles), radii * np.sin(angles), heights])
