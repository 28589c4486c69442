"""The rows that were broadcast during a mission, each of them once."""

from __future__ import annotations

import math

import numpy as np

from ..base.arrays import Array
from ..protocol.health import Health
from ..protocol.messages import END, EXPIRES, ID, START, C
from ..protocol.screening import RowScreen
from ..scenario.mission import Mission

MOST_BYTES = 128 * 2**20  # of a mission's rows: 16 windows for 100,000 agents with six states
SPARE_ROOM = 1.25  # times that, which repeats may fill before they are sorted out
TOO_MANY = f"rows.npz is left out, because it would be larger than {MOST_BYTES >> 20} MiB."
FROM_FIELD = "rows.npz lacks the windows that the agents worked out from a broadcast field."


class RowLog:
    """Keeps the sound rows of `swarm/coeffs`, as long as they fit in `MOST_BYTES`."""

    def __init__(self, mission: Mission) -> None:
        swarm = mission.swarm
        self._width = 4 + mission.swarm.dynamics.states
        # The agent nodes warn of unsound rows, so this screen's warnings are not read.
        self._screen = RowScreen(swarm, range(swarm.agents), Health(swarm.cadence))
        self._by_field = mission.settings.broadcast == "field"
        windows = 1 if self._by_field else mission.legs[0].windows or mission.scenario.windows
        self._never_fits = 8 * self._width * swarm.agents * windows > MOST_BYTES
        self._wanted = not swarm.reporters().is_capped  # then there are none but a stop's
        self._never_fits &= self._wanted
        self.left_out = self._never_fits
        self.tables: list[Array] = []
        self._bytes = 0

    def add(self, now: float, rows: Array) -> None:
        if self.left_out or not self._wanted or not len(rows := self._screen(now, rows)):
            return
        self.tables.append(rows)
        self._bytes += rows.nbytes
        if self._bytes > SPARE_ROOM * MOST_BYTES:
            self._keep([self._distinct()])

    def forget(self, before: float) -> None:
        """Drop the messages whose rows have all expired by this time."""
        self._keep([rows for rows in self.tables if rows[:, EXPIRES].max() >= before])

    def take(self, origin: float, end: float, rounding: float) -> tuple[Array | None, str]:
        """A mission's rows with times that count from `origin`, and a sentence on any it lacks."""
        self._keep([rows := self._distinct()])
        left_out = self.left_out
        self.left_out = self._never_fits
        if left_out:
            return None, TOO_MANY
        start = rows[:, START] - origin
        self._keep([rows[later]] if (later := start > end + rounding).any() else [])
        rows = rows[(start >= -rounding) & ~later]
        rows[:, START : EXPIRES + 1] -= origin
        return rows, FROM_FIELD if self._by_field else ""

    def _keep(self, tables: list[Array]) -> None:
        self.tables = tables
        self._bytes = sum(rows.nbytes for rows in tables)
        if self._bytes > MOST_BYTES:
            self.tables = []
            self._bytes = 0
            self.left_out = True

    def _distinct(self) -> Array:
        """Ordered by start, then by id. Of two with the same of both, an agent obeys the first."""
        rows = np.concatenate([np.zeros((0, self._width)), *self.tables])
        rows = rows[np.lexsort((rows[:, ID], rows[:, START]))]
        changes = np.diff(rows[:, [ID, START]], axis=0, prepend=-math.inf) != 0
        return rows[changes[:, 0] | changes[:, 1]]


def to_arrays(rows: Array) -> dict[str, Array]:
    """The content of rows.npz."""
    times = {"start": rows[:, START], "end": rows[:, END], "expires": rows[:, EXPIRES]}
    return {"id": rows[:, ID].astype(np.uint32), **times, "c": rows[:, C]}


def from_arrays(arrays: dict[str, Array]) -> Array:
    return np.column_stack([arrays[name] for name in ("id", "start", "end", "expires", "c")])
