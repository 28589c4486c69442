"""Ground robots that are late finish along routes, where anything is in their way."""

from __future__ import annotations

import math
from abc import abstractmethod
from dataclasses import replace
from functools import partial

from ...base import limits
from ...base.arrays import Array
from ...planning.parking import along
from ...planning.slots import unblocked
from ...scenario.leg import Leg
from ...scenario.swarm import Swarm
from ..belief import Snapshot
from ..jobs import Executor, Job
from .navigator import Navigator
from .policy import Coefficients, Policy

JAMMED = 4  # windows without progress, which is about half of the controller's patience


class ReroutingPolicy(Policy):
    """Its planned windows need no routes, so these are planned only if more windows do."""

    def __init__(self, swarm: Swarm, leg: Leg, agents: int, executor: Executor) -> None:
        super().__init__(swarm, leg, agents)
        self._executor = executor
        self._routable = swarm.kind.drives and agents == swarm.agents <= limits.ROUTED_AGENTS
        self._job: Job[Navigator] | None = None
        self._navigator: Navigator | None = None
        self._least_lag, self._stalled = math.inf, 0

    @abstractmethod
    def _layout(self, leg: Leg, state: Snapshot) -> Array:
        """The slots that routes are to lead to. Lost robots may block some of them."""

    @property
    def planning(self) -> bool:
        return self._navigator.planning if self._navigator else self._job is not None

    def approach(self, state: Snapshot, seconds: float) -> Coefficients:
        if self._routable and not self._job and (self._obstructed(state) or self._jammed(state)):
            plan = partial(
                Navigator, self.swarm, self.leg, state, self._layout, self._executor, strict=False
            )
            self._job = self._executor.submit(plan)
        if not (self._job and self._job.done):
            return super().approach(state, seconds)
        navigator = self._navigator = self._job.result()
        c = navigator.drive(state, seconds)
        self.goals, self.replans = navigator.goals, 1 + navigator.replans
        return c, state.alive

    def remaining(self, state: Snapshot) -> Array:
        return self._navigator.remaining(state) if self._navigator else super().remaining(state)

    def _jammed(self, state: Snapshot) -> bool:
        """Whether robots that are short of their goals have stalled for some windows.

        It is asked once in each. Routes give one of two robots the right of way, and take no robot
        to be beyond another that blocks it. One with a lidar may just be on a detour.
        """
        if self.swarm.settings.sensing.use_scan:
            return False
        seen, near = replace(state, z=state.last_seen), self.arrival.tolerance
        lag = float(self.lag(seen).sum())
        if lag < self._least_lag - near or not lag:
            self._least_lag, self._stalled = lag or math.inf, 0
        else:
            self._stalled += 1
        return self._stalled >= JAMMED and bool((self.remaining(seen) > near).any())

    def _obstructed(self, state: Snapshot) -> bool:
        """Whether there are walls, or a lost robot is on the straight way of a late one."""
        swarm, failed = self.swarm, state.failed(2)
        if swarm.world:
            return bool(state.alive.any())
        if not len(failed) or not (late := self.lag(state) > 0).any():
            return False
        ways = along(state.last_seen[late, :2], self.goals[late], swarm.kind.gap / 2)
        return not unblocked(swarm, ways, failed, state.drift).all()
