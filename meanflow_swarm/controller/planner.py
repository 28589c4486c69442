"""From a request for a leg to its policy, in the background, while the swarm carries on."""

from __future__ import annotations

import dataclasses
import math
import time
from contextlib import suppress
from dataclasses import dataclass

from ..base.errors import InputError
from ..protocol import checkpoint as checkpoints
from ..protocol.checkpoint import Checkpoint
from ..protocol.goals import GOAL_INTERVAL, Goal, leg_of
from ..scenario.leg import HOME, Leg
from ..scenario.manoeuvre import Manoeuvre
from ..scenario.mission import Method, Mission
from ..scenario.scenario import naming_leg
from .belief import Snapshot
from .healing.remedy import LEAST_LEFT, replanned, whole_way
from .jobs import AT_ONCE, Executor, Job
from .policies.choice import Policies
from .policies.guidance import Coefficients, limited
from .policies.policy import Policy
from .preflight import Preflight
from .resuming import Resumption, manoeuvre_after

# One of the scenario's legs by its index, a goal, or the leg that an earlier controller was on.
Request = int | Goal | Checkpoint


@dataclass(frozen=True)
class Plan:
    policy: Policy
    state: Snapshot  # that it was planned on
    first: Coefficients | None = None  # for the first window, from that state
    first_seconds: float = 0.0  # real ones, which that took
    packed: str = ""  # a goal's target, for the checkpoint
    warnings: tuple[str, ...] = ()
    afresh: bool = False  # whether a leg that is resumed starts its clock again
    elapsed: float = 0.0  # s of its guidance that were over, if it does not


class Planner:
    """Plans one request at a time. One goal may wait for its turn."""

    def __init__(self, mission: Mission, ids: range, executor: Executor = AT_ONCE) -> None:
        self.mission = mission
        self.swarm = mission.swarm
        self.policies = Policies(mission, ids, executor)
        self._executor = executor
        self._preflight = Preflight(mission)
        self.present: Policy | None = None  # of the leg that this controller last began
        self.goal: Goal | None = None
        self._job: tuple[Request, Job[Plan]] | None = None
        self._last_goal = -math.inf

    @property
    def busy(self) -> bool:
        return bool(self._job or self.goal)

    def queue_goal(self, now: float, goal: Goal) -> None:
        least = GOAL_INTERVAL * (self.swarm.real_time_factor or 1.0)
        if 0 <= now - self._last_goal < least:
            raise InputError(f"goals come too often. Leave {GOAL_INTERVAL:g} s between two.")
        if self.goal:
            raise InputError("an earlier goal still waits to be planned. Ask again after it.")
        self.goal = goal
        self._last_goal = now

    def cancel(self) -> list[Goal]:
        """Drop all requests, and give the goals among them."""
        goals = self._goals
        self.goal = self._job = None
        return goals

    def holds(self, goal_id: str) -> bool:
        """Whether the goal with this id waits, or is being planned."""
        return any(goal.id == goal_id for goal in self._goals)

    def withdraw(self, goal_id: str) -> None:
        """Drop this goal alone."""
        if self.goal and self.goal.id == goal_id:
            self.goal = None
        if self.holds(goal_id):
            self._job = None

    @property
    def resuming(self) -> bool:
        return any(isinstance(goal, Resumption) for goal in self._goals)

    @property
    def _goals(self) -> list[Goal]:
        requests = self._job and self._job[0], self.goal
        return [request for request in requests if isinstance(request, Goal)]

    @property
    def working(self) -> bool:
        return self._job is not None

    def begin(
        self, request: Request, state: Snapshot, latest: Checkpoint | None, now: float = 0.0
    ) -> None:
        """Set to work on a leg, or on the goal that waits."""
        if request is self.goal:
            self.goal = None
        job = self._executor.submit(lambda: self._plan(request, state, latest, now))
        self._job = request, job

    def finished(self) -> tuple[Request, Job[Plan]] | None:
        """The request that has just been worked through. Its job raises InputError if refused."""
        if not (self._job and self._job[1].done):
            return None
        outcome = self._job
        self._job = None
        return outcome

    def _plan(
        self, request: Request, state: Snapshot, latest: Checkpoint | None, now: float
    ) -> Plan:
        if isinstance(request, Checkpoint):
            return self._resumed(request, state, now)
        if isinstance(request, Resumption):
            policy = self._after_stop(request, state)
            packed = checkpoints.packed(policy.guidance.leg) if request.index is None else ""
        elif isinstance(request, Goal):
            policy = self._goal(request, state, latest)
            under_way = latest and latest.end is None
            self._preflight.goal(
                policy, state, now - latest.start if latest and under_way else None
            )
            packed = checkpoints.packed(policy.guidance.leg)
        else:
            policy = self._scenario_leg(request, state, latest)
            packed = ""
        warnings = self._preflight.warnings(policy.guidance, state, starting=request == 0)
        unlit = "color" not in self.swarm.kind.keys
        if isinstance(request, Goal) and policy.guidance.leg.color and unlit:
            warnings.append(f"color: it has no effect with 'robot: {self.swarm.robot}'.")
        began = time.perf_counter()
        first = self._first(policy, state)
        return Plan(policy, state, first, time.perf_counter() - began, packed, tuple(warnings))

    def _first(self, policy: Policy, state: Snapshot) -> Coefficients:
        """The first window's c."""
        if whole := whole_way(policy, state):
            return whole
        guidance = policy.guidance
        seconds = guidance.boundary(1)
        return limited(self.swarm.plant, guidance.coefficients(state, 0.0, seconds), seconds)

    def _resumed(self, latest: Checkpoint, state: Snapshot, now: float) -> Plan:
        """A flight, a manoeuvre and a fitted field are planned anew, from where the agents are."""
        leg = latest.present_leg(self.mission)
        record = latest.legs[-1]
        if record.replanned and (record.end is None or now < record.healed_at):
            policy = replanned(self.policies, leg, state, record.healed_at - now)
            return Plan(policy, state, whole_way(policy, state), afresh=True)
        rides = self.swarm.current and self.mission.method(leg) is Method.EXACT and not state.world
        if rides and record.end is None:
            policy = replanned(self.policies, leg, state, record.start + record.duration - now)
            return Plan(policy, state, afresh=True)
        is_fitted = leg.learned and not leg.model
        had_track = bool(leg.manoeuvre or leg.through)
        if record.end is not None and (leg.moves_shape or is_fitted or rides):
            leg = dataclasses.replace(leg, manoeuvre=Manoeuvre(), through=())
            leg = dataclasses.replace(leg, duration=None, windows=None)
        elif had_track:
            leg = manoeuvre_after(leg, record, state.rested - record.start)
        elif is_fitted:
            left = max(record.start + record.duration - now, LEAST_LEFT * record.duration)
            leg = dataclasses.replace(leg, duration=min(left, record.duration))
        afresh = not leg.model and (self.swarm.kind.flies or had_track or leg.learned)
        if afresh and not leg.learned:
            leg = dataclasses.replace(leg, duration=None, windows=None)
        afresh &= record.end is None
        policy = self.policies.for_leg(leg, state, leg, None)
        self._preflight.leg(policy.guidance, state)
        elapsed = 0.0 if afresh else max(now - record.start, 0.0)
        if record.end is not None:
            elapsed = math.inf
        return Plan(policy, state, whole_way(policy, state), afresh=afresh, elapsed=elapsed)

    def _after_stop(self, request: Resumption, state: Snapshot) -> Policy:
        last = self._last_leg(request.stopped)
        before = None if request.repeats else self.present
        if request.repeats and self.present:
            state = request.as_planned(state, self.present.guidance)

        def planned(leg: Leg) -> Policy:
            policy = self.policies.for_leg(leg, state, last, before)
            self._preflight.goal(policy, state, None)
            return policy

        *preferred, fallback = request.attempts(self.mission)
        for leg in preferred:
            with suppress(InputError):
                return planned(leg)
        return planned(fallback)

    def _goal(self, goal: Goal, state: Snapshot, latest: Checkpoint | None) -> Policy:
        last = self._last_leg(latest)
        leg = self.mission.as_goal(leg_of(goal, self.swarm, last))
        function = self.policies.function
        if function and not (leg.moves_shape or "target" in function.extras):
            raise InputError(
                f"the policy {function.name} cannot know a goal. Give it an argument 'target'."
            )
        return self.policies.for_leg(leg, state, last, self.present)

    def _scenario_leg(self, index: int, state: Snapshot, latest: Checkpoint | None) -> Policy:
        if not index:
            return self._preflight.first_leg(self.policies, state)
        legs = self.mission.legs
        with naming_leg(index, len(legs)):
            policy = self.policies.for_leg(legs[index], state, self._last_leg(latest), self.present)
            self._preflight.leg(policy.guidance, state)
        return policy

    def _last_leg(self, latest: Checkpoint | None) -> Leg:
        if self.present:
            return self.present.guidance.leg
        return latest.present_leg(self.mission) if latest else Leg(self.swarm.source, HOME)
