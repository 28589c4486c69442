"""A bad network on demand. It stands at the receiver, so that a monitor still hears the truth."""

from __future__ import annotations

import heapq
import itertools
import math
from collections.abc import Iterator

from ..base.arrays import Array
from ..formations.geometry import Rng
from ..scenario.groups import LinkFaults


class Link:
    """Loses entries of a message one by one; delays, reorders and duplicates whole messages."""

    def __init__(self, faults: LinkFaults, rng: Rng) -> None:
        self.faults = faults
        self.rng = rng
        self._queue: list[tuple[float, int, float, Array]] = []
        self._order = itertools.count()
        self._cut_at = math.inf

    def note_start(self, start: float) -> None:
        """The swarm moves from `start`. A blackout counts from the earliest such time."""
        if self.faults.blackout:
            self._cut_at = min(self._cut_at, start + self.faults.blackout)

    def cut(self, now: float) -> bool:
        return now >= self._cut_at

    def send(self, now: float, entries: Array, stamp: float = 0.0) -> None:
        if self.cut(now):
            return
        faults = self.faults
        rng = self.rng
        for _ in range(1 + (rng.random() < faults.duplicates)):
            kept = entries[rng.random(len(entries)) >= faults.loss] if faults.loss else entries
            due = now + faults.delay + faults.jitter * rng.random()
            heapq.heappush(self._queue, (due, next(self._order), stamp, kept))

    def arrivals(self, now: float) -> Iterator[tuple[float, Array]]:
        """(stamp, entries) of each message that has arrived by now."""
        longest = self.faults.longest_delay
        if self._queue and self._queue[0][0] > now + 2 * longest:
            self._queue.clear()  # time has jumped back
        while self._queue and self._queue[0][0] <= now:
            yield heapq.heappop(self._queue)[2:]
