"""A host with the faults of the options laid round it."""

from __future__ import annotations

import math

import numpy as np

from ..agent.host import AgentHost, Robots
from ..base.arrays import Array
from ..protocol.checkpoint import Checkpoint
from ..protocol.messages import EXPIRES, START, Report
from ..scenario.swarm import Swarm
from .link import Link


class FaultyHost(AgentHost):
    """A host behind a bad link, whose agents can fail. With no faults, it changes nothing."""

    def __init__(self, swarm: Swarm, ids: range, robots: Robots) -> None:
        super().__init__(swarm, ids, robots)
        link = swarm.settings.link
        self._row_link = Link(link, swarm.rng("rows", ids.start))
        self._field_link = Link(link, swarm.rng("field", ids.start))
        self._notice_link = Link(link, swarm.rng("notices", ids.start))
        self._state_link = Link(link, swarm.rng("neighbours", ids.start))
        self._doomed = _chosen(len(ids), swarm.settings.faults.fail, swarm.rng("fail", ids.start))
        # They fail at the later of these. Rows that expire early do not tell a leg's half time.
        self._first_row_middle = math.inf
        self._first_leg_middle = -math.inf

    def switch(self, index: Array, on: bool) -> None:
        """Have some of this host's agents fail, or work again."""
        self.working[index] = on
        if not math.isnan(self._now):
            self.robots.steer(self.buffer, self._now, self.working, [])

    def follow(self, now: float, checkpoint: Checkpoint) -> None:
        if self._first_leg_middle == -math.inf:
            self._first_leg_middle = checkpoint.legs[0].start + checkpoint.legs[0].duration / 2
        if not self._row_link.cut(now):
            super().follow(now, checkpoint)

    def receive(self, now: float, rows: Array) -> None:
        self._row_link.send(now, rows)
        self._pass_on(now)

    def receive_field(self, now: float, chunk: bytes) -> None:
        self._field_link.send(now, np.array([chunk], object))
        self._pass_on(now)

    def receive_notices(self, now: float, notices: Array) -> None:
        self._notice_link.send(now, notices)
        self._pass_on(now)

    def hear(self, now: float, report: Report) -> None:
        self._state_link.send(now, report.points, report.stamp)
        self._pass_on(now)

    def tick(self, now: float) -> list[Report]:
        reports = super().tick(now)
        self._pass_on(now)
        return reports

    def _pass_on(self, now: float) -> None:
        """Hand the host what has arrived by now."""
        for _, rows in self._row_link.arrivals(now):
            super().receive(now, rows)
        for _, chunks in self._field_link.arrivals(now):
            for chunk in chunks:
                super().receive_field(now, chunk)
        for _, notices in self._notice_link.arrivals(now):
            super().receive_notices(now, notices)
        for stamp, points in self._state_link.arrivals(now):
            super().hear(now, Report(stamp, points))

    def _add(self, now: float, rows: Array) -> Array:
        """A blackout and a failure are timed by the first rows that move the agents."""
        news = super()._add(now, rows)
        moving = news[:, EXPIRES] > news[:, START]
        if not moving.any():
            return news
        start = news[:, START].min(where=moving, initial=math.inf)
        for link in (self._row_link, self._field_link, self._notice_link, self._state_link):
            link.note_start(start)
        if self._first_row_middle == math.inf:
            self._first_row_middle = news[moving.argmax(), [START, EXPIRES]].mean()
        return news

    def _report(self) -> Report:
        """Agents that fail stop where they last reported."""
        report = super()._report()
        due = self._now >= max(self._first_row_middle, self._first_leg_middle)
        if due and self._doomed is not None:
            self.switch(self._doomed, on=False)
            self._doomed = None
        return report


def _chosen(count: int, share: float, rng: np.random.Generator) -> Array | None:
    """This share of `count` indices, rounded at random. None if there is no share."""
    return rng.choice(count, int(share * count + rng.random()), replace=False) if share else None
