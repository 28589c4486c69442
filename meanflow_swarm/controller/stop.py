"""A stop: rows that expire as they start, repeated until every agent rests."""

from __future__ import annotations

import math

import numpy as np

from ..base.arrays import Array
from ..protocol.messages import EVERYONE, make_rows
from ..protocol.motion import MOST_PENDING
from .belief import Belief

REPEATS = 12  # to everyone, since no single acknowledgement covers all the rows of a stop
INSTANT = 1e-6  # s; a row that starts this much after another replaces it
LENGTH = 1.0  # s; a row must end after its start, even one that is never in force


def driven(belief: Belief, now: float) -> Array:
    """Which of the agents that are heard hold a row that will still move them."""
    return (belief.expires > np.maximum(belief.row, now)) & belief.alive(now)


class Stop:
    def __init__(self, now: float, belief: Belief, period: float) -> None:
        self.belief = belief
        self.period = period
        self.at = now
        self._starts = {now}
        self._starts |= {sent.start + INSTANT for sent in belief.history if sent.start >= now}
        self._left = REPEATS
        self._repeat_at = -math.inf
        self._last_expiry = max((sent.expires for sent in belief.history), default=now)
        self._answered = np.zeros(len(belief.z), bool)
        self._cover_held_rows()

    @property
    def delivered(self) -> bool:
        """Whether it has been repeated often enough for a new mission to begin."""
        return self._left <= 0

    @property
    def last_start(self) -> float:
        return max(self._starts)

    def due(self, now: float) -> list[Array]:
        if now < self._repeat_at:
            return []
        moving = driven(self.belief, now) | (not self.delivered)
        self._cover_held_rows()
        self._repeat_at = now + self.period
        self._left -= 1
        ids = self.belief.reporters.ids(np.flatnonzero(moving))
        if self.belief.reporters.is_capped:
            # Most agents never answer, so it goes on for as long as any of them could be moving.
            ids = np.array([EVERYONE] if len(ids) or now < self._last_expiry else [])
        if not len(ids):
            return []
        zero = np.zeros((len(ids), self.belief.z.shape[1]))
        return [make_rows(ids, at, at + LENGTH, at, zero) for at in sorted(self._starts)]

    def _cover_held_rows(self) -> None:
        """Another controller's rows may start after the stop, and only reports tell of them.

        Once an agent has answered the stop and its repeats, a later row is a new command.
        """
        belief = self.belief
        since = belief.row >= self.at
        self._answered |= since & (belief.expires == belief.row) & self.delivered
        later = since & (belief.expires > belief.row) & ~self._answered
        self._starts.update((np.unique(belief.row[later])[-MOST_PENDING:] + INSTANT).tolist())
