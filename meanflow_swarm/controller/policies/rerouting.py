"""Ground robots that are late finish along routes, where anything is in their way."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial

from ...base.arrays import Array
from ...planning.parking import along
from ...planning.slots import unblocked
from ...scenario.swarm import Swarm
from ..belief import Snapshot
from ..jobs import Executor, Job
from .exact import ExactGuidance
from .finishing import DrivenFinishing
from .guidance import Coefficients
from .learned import LearnedGuidance
from .navigator import Navigator

JAMMED = 4  # windows without progress, which is about half of the controller's patience


class ReroutingFinishing(DrivenFinishing):
    """The guidance's windows need no routes, so these are planned only if more windows do."""

    guidance: ExactGuidance | LearnedGuidance

    def __init__(
        self,
        swarm: Swarm,
        guidance: ExactGuidance | LearnedGuidance,
        window: float,
        executor: Executor,
    ) -> None:
        super().__init__(guidance, swarm.body, window)
        self.swarm = swarm
        self._executor = executor
        self._began_among_walls = bool(swarm.world)
        self._job: Job[Navigator] | None = None
        self._navigator: Navigator | None = None
        self._least_lag = math.inf
        self._stalled = 0

    @property
    def planning(self) -> bool:
        return self._navigator.planning if self._navigator else self._job is not None

    def approach(self, state: Snapshot, seconds: float) -> Coefficients:
        if not self._job and (self._obstructed(state) or self._jammed(state)):
            plan = partial(
                Navigator,
                self.swarm,
                self.guidance.leg,
                state,
                self.guidance.layout,
                self._executor,
                strict=False,
            )
            self._job = self._executor.submit(plan)
        if not (self._job and self._job.done):
            return super().approach(state, seconds)
        navigator = self._navigator = self._job.result()
        c = navigator.drive(state, seconds)
        self.guidance.goals = navigator.goals
        self.replans = 1 + navigator.replans
        return c, state.alive

    def remaining(self, state: Snapshot) -> Array:
        if self._navigator:
            return self._navigator.remaining(state)
        if self._began_among_walls and self._job:
            # Routes are on their way, and nobody has arrived before they are there.
            return self.swarm.length_scale * state.alive
        return super().remaining(state)

    def _jammed(self, state: Snapshot) -> bool:
        """Whether robots that are short of their goals have stalled for some windows.

        It is asked once in each. Routes give one of two robots the right of way, and take no robot
        to be beyond another that blocks it. One with a lidar may just be on a detour.
        """
        if self.swarm.settings.sensing.use_scan:
            return False
        seen, near = replace(state, z=state.last_seen), self.guidance.criteria.tolerance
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
        ways = along(state.last_seen[late, :2], self.guidance.goals[late], swarm.kind.gap / 2)
        return not unblocked(swarm.kind, ways, failed, state.drift).all()
