"""What `Simulation` and `SwarmController` share: goals, stops, the end and the result."""

from __future__ import annotations

import copy
from collections.abc import Callable
from functools import partial

from ..base.errors import InputError, located
from ..protocol.goals import leg_of
from ..protocol.problems import Problems
from ..recording.recording import Recording
from ..report.results import Result, saved
from ..scenario.mission import Mission
from .arguments import GoalLike, log, read_goal
from .wiring import Wiring


class SteppedMission:
    """A mission whose loop belongs to the caller. A goal after its end begins another."""

    def __init__(self, wiring: Wiring) -> None:
        self._wiring = wiring
        self._ended: Callable[[], Result] | None = None  # scores the last mission that ended
        self._result: Result | None = None
        self._stopped = False

    @property
    def time(self) -> float:
        """Seconds since the mission's start, and 0 before it."""
        checkpoint = self._wiring.checkpoint
        return max(self._wiring.now - checkpoint.start, 0.0) if checkpoint else 0.0

    @property
    def done(self) -> bool:
        """Whether the mission has ended, and no goal waits to be planned."""
        wiring = self._wiring
        planning = any(controller.planner.busy for controller in wiring.controllers)
        return not (self._start_awaited or planning or wiring.recorder.recording)

    @property
    def verdict(self) -> str:
        """The result's verdict. It is empty until the mission is `done`."""
        return self.result().verdict if self.done and self._ended else ""

    @property
    def problems(self) -> Problems:
        """What the controller has found wrong with the mission and its present leg, by kind."""
        checkpoint = self._wiring.checkpoint
        return checkpoint.problems | checkpoint.legs[-1].problems if checkpoint else {}

    @property
    def refusal(self) -> str:
        """Why the controller refused the last goal, if it did."""
        return self._wiring.controllers[0].refusal

    def send(self, goal: GoalLike) -> None:
        """Replace what the swarm is doing, as `swarm/goal` does.

        `goal` is that topic's text, a leg's keys, or an array of points. One that cannot be read
        raises InputError. One that cannot be planned changes nothing, and sets `refusal`.
        """
        wiring = self._wiring
        mission = wiring.mission
        present = wiring.checkpoint.present_leg(mission) if wiring.checkpoint else mission.legs[0]
        with located("goal"):
            request = read_goal(goal)
            leg_of(request, mission.swarm, present)
        for controller in wiring.controllers:
            controller.take_goal(wiring.now, request)

    def stop(self) -> None:
        """Bring every agent to rest, as `swarm/stop` does. Keep stepping until `done`."""
        self._stopped = True
        for controller in self._wiring.controllers:
            controller.stop(self._wiring.now)

    def result(self) -> Result:
        """How the latest mission went. One that is under way is judged as far as it has got."""
        wiring = self._wiring
        if wiring.recorder.under_way:
            return _scored(wiring.mission, self._recording_so_far(), wiring.health())
        if not self._ended:
            raise InputError("there is no result, since no mission has begun.")
        self._result = self._result or self._ended()
        return self._result

    @property
    def _start_awaited(self) -> bool:
        return not (self._ended or self._stopped)

    def _after_step(self) -> None:
        wiring = self._wiring
        for warning in wiring.warnings():
            log.warning(warning)
        if wiring.recorder.finished(wiring.now):
            self._ended = partial(_scored, wiring.mission, wiring.recorder.take(), wiring.health())
            self._result = None

    def _recording_so_far(self) -> Recording:
        """Taking a recording ends it, so this takes that of a copy."""
        mission = self._wiring.mission
        shared = {id(part): part for part in (mission, mission.swarm, mission.swarm.world)}
        return copy.deepcopy(self._wiring.recorder, shared).take()


def _scored(mission: Mission, recording: Recording, health: dict[str, dict[str, float]]) -> Result:
    record = copy.copy(mission)
    record.policy = None  # a result never calls it, and a closure could not be pickled
    return saved(Result(record, recording, health), mission.settings)
