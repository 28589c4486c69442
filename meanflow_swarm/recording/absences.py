"""When each agent was silent, or stopped for a fault."""

from __future__ import annotations

import math

import numpy as np

from ..base.arrays import Array, as_slice
from ..protocol.messages import Report

ID, SINCE, UNTIL = range(3)  # the columns of a table of absences
MOST_ENDED = 1_000_000  # absences that have ended; a link that fails all day makes no more


class Absences:
    """An absence lasts from an agent's last sound report to its next, if that is over `silence`."""

    def __init__(self, agents: int, silence: float) -> None:
        self._silence = silence
        self.last_sound = np.full(agents, -math.inf)
        self._ended: list[Array] = []
        self._room = MOST_ENDED

    def add(self, report: Report, index: Array) -> None:
        """Take a report that is the newest of each of its agents."""
        if report.has("fault"):
            index = index[report.points["fault"] == 0]
        if not len(index):
            return
        before = self.last_sound[as_slice(index)]
        if self._room > 0 and before.min() < report.stamp - self._silence:
            returned = np.isfinite(before) & (before < report.stamp - self._silence)
            self._ended.append(_table(index[returned], before[returned], report.stamp))
            self._room -= int(returned.sum())
        self.last_sound[as_slice(index)] = report.stamp

    def table(self, origin: float, missing: Array) -> Array:
        """Rows of `ID`, `SINCE` and `UNTIL`, counted from `origin`, with the `missing` for good."""
        for_good = _table(missing, self.last_sound[missing], math.inf)
        table = np.vstack([*self._ended, for_good]) - [0.0, origin, origin]
        table[:, SINCE] = np.maximum(table[:, SINCE], 0.0)
        return np.asarray(table[table[:, UNTIL] > 0])

    def forget(self, time: float) -> None:
        """Drop the absences that had ended by then."""
        self._ended = [table for table in self._ended if (table[:, UNTIL] > time).any()]
        self._room = MOST_ENDED - sum(map(len, self._ended))


def first_loss(table: Array, ids: Array, time: float) -> tuple[int, float] | None:
    """Which of these agents has been absent the longest at `time`, and since when."""
    current = table[(table[:, SINCE] <= time) & (time <= table[:, UNTIL])]
    current = current[np.isin(current[:, ID].astype(np.int64), ids)]
    if not len(current):
        return None
    first = current[current[:, SINCE].argmin()]
    return int(first[ID]), float(first[SINCE])


def _table(ids: Array, since: Array, until: float) -> Array:
    return np.column_stack([ids, since, np.full(len(ids), until)])
