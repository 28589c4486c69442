"""How much of the steps that they were sent the robots have been reported to take."""

from __future__ import annotations

import numpy as np

from ...base.arrays import Array, norms

KEEPING_UP = 0.8  # of its steps: a robot that takes this much only lags as it turns


class Uptake:
    """Steps under `telling` metres show nothing, and a robot has `moved` once it is so far off."""

    def __init__(self, robots: int, telling: float, moved: float) -> None:
        self._telling = telling
        self._moved = moved
        self._seen = np.full((robots, 2), np.nan)
        self._stands_at = self._seen.copy()
        self._owed = np.zeros((robots, 2))  # of all steps, what was not yet due at the last report
        self.rate = np.ones(robots)  # the share of its steps that each last took
        self.refused_for = np.zeros(robots)  # s of steps in a row, in which each has not moved
        self.stalls = np.zeros(robots, int)  # of each, at the place where it stands
        self.refused = np.zeros((robots, 2))  # its step at the latest of those
        self._steps = np.zeros((robots, 2))

    def expected(self, seen: Array, predicted: Array) -> Array:
        """Where robots will be when the next window starts, if each keeps up as it last did.

        They were last `seen` at some places, and their rows would take them to the `predicted`.
        """
        ahead = predicted - seen
        due = self._owed - ahead
        telling = (norms(due) > self._telling) & np.isfinite(self._seen[:, 0])
        done = ((seen - self._seen) * due).sum(axis=1) / np.maximum(norms(due) ** 2, 1e-24)
        self.rate = np.where(telling, np.clip(done / KEEPING_UP, 0, 1), self.rate)
        self._seen = seen.copy()
        self._owed = ahead
        moved = ~(norms(seen - self._stands_at) < self._moved)
        self._stands_at[moved] = seen[moved]
        self.refused_for[moved] = 0.0
        self.stalls[moved] = 0
        return np.asarray(seen + self.rate[:, None] * ahead)

    def send(self, steps: Array, seconds: float) -> None:
        self._steps = steps
        self._owed = self._owed + steps
        asked = norms(self._owed) > self._telling
        self.refused_for = np.where(asked, self.refused_for + seconds, 0.0)

    def count_stalls(self, stalled: Array) -> None:
        """A new plan is due, under which every robot gets its time afresh."""
        self.stalls += stalled
        self.refused[stalled] = self._steps[stalled]
        self.refused_for[:] = 0.0
