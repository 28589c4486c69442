"""A controller with the faults of the options laid round it."""

from __future__ import annotations

from collections.abc import Callable

from ..base.arrays import Array
from ..controller.controller import Controller
from ..controller.jobs import Executor
from ..protocol.messages import Report
from ..scenario.mission import Mission
from .link import Link


class FaultyController(Controller):
    """A controller that hears the agents over a bad link. With no faults, it changes nothing."""

    def __init__(
        self,
        mission: Mission,
        ids: range,
        publish: Callable[[list[Array]], None] | None = None,
        executor: Executor | None = None,
    ) -> None:
        super().__init__(mission, ids, publish, executor)
        self._link = Link(mission.settings.link, mission.swarm.rng("states", ids.start))

    def hear(self, now: float, report: Report) -> None:
        self._link.send(now, report.points, report.stamp)
        self._pass_on(now)

    def tick(self, now: float, may_start: bool = True) -> list[Array]:
        self._pass_on(now)
        rows = super().tick(now, may_start)
        if self.phase.running and self.checkpoint:
            self._link.note_start(self.checkpoint.legs[-1].start)
        return rows

    def _pass_on(self, now: float) -> None:
        for stamp, points in self._link.arrivals(now):
            super().hear(now, Report(stamp, points))
