"""What a controller or an agent host has counted, and what it has to say."""

from __future__ import annotations

import math
from collections import Counter, deque
from collections.abc import Iterable, Iterator, Mapping

import numpy as np

from ..base.arrays import Array
from ..scenario.plant import Cadence

QUIET = 5.0  # s between two warnings of one kind
SKEW_PERIODS = 3  # report periods by which a node's time may differ from ours unremarked
SKEW_SECONDS = 0.25  # real ones, at least, since a simulated clock reaches the nodes unevenly
LESS_LOAD = "Lower speed, or give it fewer agents or more of the CPU."


def time_tolerance(cadence: Cadence) -> float:
    """Seconds beyond which a clock counts as wrong, and a late node as overloaded."""
    return max(SKEW_PERIODS * cadence.period, SKEW_SECONDS * cadence.real_time_factor)


class Health:
    """Counts every fault, and words at most one warning of each kind in `QUIET` seconds."""

    def __init__(self, cadence: Cadence) -> None:
        self.counts: Counter[str] = Counter()
        self._quiet = max(QUIET * max(cadence.real_time_factor, 1.0), cadence.silence)
        self._warnings: dict[str, tuple[float, str]] = {}
        self._unread: deque[tuple[bool, str]] = deque(maxlen=100)

    def say(self, message: str) -> None:
        self._unread.append((False, message))

    def warn(
        self, now: float, kind: str, message: str, count: int = 1, always: bool = False
    ) -> None:
        """A warning that goes on unchanged is worded once, and stands in `recent`."""
        if count:
            self.counts[kind] += int(count)
        at, last = self._warnings.get(kind, (-math.inf, ""))
        if always or abs(now - at) >= self._quiet:
            self._warnings[kind] = now, message
            if always or message != last or abs(now - at) > 2 * self._quiet:
                self._unread.append((True, message))

    def keep(self, now: float, kind: str, good: Array, message: str) -> Array:
        """Count and warn of the entries of `good` that are False, and give `good` back."""
        if bad := len(good) - int(np.count_nonzero(good)):
            self.warn(now, kind, f"dropped {bad:,} {message}", bad)
        return good

    def recent(self, now: float) -> list[str]:
        """The warnings that still stand."""
        return [text for at, text in self._warnings.values() if abs(now - at) < 2 * self._quiet]

    def unread(self) -> Iterator[tuple[bool, str]]:
        """(is a warning, text) for each message that has not been shown yet."""
        while self._unread:
            yield self._unread.popleft()


def combined(statuses: Iterable[Mapping[str, float]]) -> dict[str, float]:
    """Several nodes' figures as one: the sum of each count, and the largest of each time."""
    total: dict[str, float] = {}
    for status in statuses:
        for key, value in status.items():
            largest = key == "window" or key.endswith("_seconds")
            total[key] = max(total.get(key, 0), value) if largest else total.get(key, 0) + value
    return total
