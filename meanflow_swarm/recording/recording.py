"""What is kept of one mission. Times count from its start."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..base.arrays import Array
from ..formations.geometry import Formation
from ..protocol.checkpoint import LegRecord
from ..protocol.messages import START
from ..protocol.problems import Problems
from ..scenario.settings import Settings
from ..world.world import World
from .absences import ID, SINCE, UNTIL


@dataclass(frozen=True)
class RecordedLeg:
    number: int  # in its mission, from 1
    record: LegRecord  # the controller's, on the swarm's clock
    target: Formation | None  # None for a goal whose checkpoint was missed
    start: float
    end: float  # before any hold
    cut_short: bool  # by a goal, a stop or an interruption
    energy: Array  # (N,): ∫‖u‖² from its start to its end
    rates: Array  # (N, d − dim): the states other than position, at its end
    arrived: Array  # (N,): still reporting at its end
    peak_input: float | None  # the largest ‖u‖, hold included; None if no report gave it


@dataclass(frozen=True)
class Recording:
    """Covers the agents that were ever heard.

    A long mission's earlier legs are left out, and `time` then begins with the first that is kept.
    `spent`, `totals` and `problems` still cover the whole mission.
    """

    time: Array  # (S,), with each leg's start and end among them
    ids: Array  # (N,)
    position: Array  # (S, N, dim)
    heading: Array | None  # (S, N)
    spent: Array  # (S,): the mean ∫‖u‖² so far
    totals: Array  # (N, 3): energy, seconds under the filter, and the way by which it diverted
    arrived: Array  # (N,): still reporting at the end
    stopped: bool
    legs: list[RecordedLeg]
    planned_legs: int  # with those that never began
    problems: Problems  # those that belong to no leg that is kept
    worlds: list[tuple[float, World]]  # each from when it was the swarm's; empty without walls
    rows: Array | None = None  # the distinct rows, ordered by start and id; None if left out
    rows_note: str = ""  # a sentence on any rows that are missing
    sightings: Array | None = None  # (n, 3): time, x and y of what lidars saw and no map shows
    walkers: Array | None = None  # (n, 5): time, number, x, y and radius of rehearsed walkers
    basis: str = ""  # a sentence on why its positions are only estimates, if they are
    absences: Array | None = None  # (n, 3): id, since and until (absences.py); None in old folders
    state: Array | None = None  # (S, N, d), of which `position` is a view; no folder stores it

    @property
    def left_out(self) -> int:
        """How many legs came before those that are kept."""
        return self.legs[0].number - 1

    @property
    def broadcasts(self) -> int | None:
        """How many different starts the rows have."""
        return None if self.rows is None else len(np.unique(self.rows[:, START]))

    @property
    def alive(self) -> Array:
        """Who was heard at each instant, (S, N)."""
        alive = np.ones((len(self.time), len(self.ids)), bool)
        if self.absences is None:
            alive[-1] = self.arrived
            return alive
        table = self.absences[np.isin(self.absences[:, ID], self.ids)]
        columns = self.ids.searchsorted(table[:, ID])
        for k, time in enumerate(self.time):
            alive[k, columns[(table[:, SINCE] < time) & (time < table[:, UNTIL])]] = False
        return alive

    def index(self, time: float) -> int:
        """Of the instant nearest to `time`."""
        return int(abs(self.time - time).argmin())


def steered_on_board(settings: Settings, record: LegRecord) -> bool:
    """Whether the agents of a leg may work out their own rows, which no recording then holds."""
    return bool(settings.onboard and record.model) or settings.broadcast == "field"
