"""Drives ground robots by one plan, and makes a new one when that no longer holds."""

from __future__ import annotations

import contextlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from ...base.arrays import Array, norms, padded
from ...base.errors import InputError
from ...base.naming import counted, place
from ...planning.routing.course import unreachable
from ...planning.slots import refilled
from ...planning.traffic.lanes import Floor, medial_axis
from ...planning.traffic.places import floor_of, outlines, standing_robots, with_places
from ...planning.traffic.records import Group, Plan
from ...planning.traffic.uptake import Uptake
from ...protocol.problems import Problems, found
from ...robots.wheeled import Wheeled
from ...scenario import trimming
from ...scenario.leg import Leg
from ...scenario.plant import Plant
from ...world.world import World
from ..belief import Snapshot
from ..jobs import Executor, Job
from .finishing import arrival_distance
from .guidance import FULL_SPEED
from .layouts import Layout

if TYPE_CHECKING:
    from ...planning.traffic.execution import Execution

STALL = 5.0  # s in which any robot can turn round and set off, once its step has reached it
MOVED = 0.25  # gaps that a robot must get from where it stood, to have taken its steps
STRAYED = 2.0  # gaps from its path, beyond which a robot needs another
SECOND_STALL = 2  # leaves a robot out until the others have arrived; a third, until it moves
TRIES = 3  # plans in a row that may get nobody anywhere, before the last is kept


@dataclass(frozen=True)
class _Course:
    """A plan for the robots that are `driven`, and what it took to be true."""

    leg: Leg  # with its target trimmed to the walls
    world: World | None
    alive: Array
    driven: Array  # of those; the others have not taken their steps, and are obstacles
    obstacles: int  # points that lidars had reported
    starts: Array
    plan: Plan
    execution: Execution


class Dispatcher:
    """Only `begin` and `drive` may be slow. `names` are the robots' own, if they have any."""

    def __init__(
        self,
        plant: Plant,
        kind: Wheeled,
        leg: Leg,
        layout: Layout,
        executor: Executor,
        names: Sequence[str] = (),
    ) -> None:
        self._plant = plant
        self._kind = kind
        self._asked = leg
        self._layout = layout
        self._executor = executor
        self._names = names
        self._near = arrival_distance(kind.body)
        self._uptake = Uptake(plant.agents, self._near + kind.pose_error, MOVED * kind.gap)
        self._course: _Course | None = None
        self._job: Job[_Course] | None = None
        self._heard = np.full(plant.agents, np.nan)
        self._tries = 0
        self._left = np.zeros((plant.agents, 2)), np.zeros(plant.agents)  # from where, how far
        self.goals = np.full((plant.agents, 2), np.nan)
        self.plans = 0

    @property
    def leg(self) -> Leg:
        """With its target trimmed to the walls that the plan was made among."""
        return self._course.leg if self._course else self._asked

    @property
    def planning(self) -> bool:
        """Whether the robots stand, and wait for a plan."""
        return self._job is not None

    @property
    def time_left(self) -> float:
        """Seconds at top speed that the plan allows for what is left of it."""
        assert self._course
        return self._course.execution.time_left / (FULL_SPEED * self._kind.body.max_speed)

    def begin(self, state: Snapshot) -> None:
        """Make the first plan now. Raises InputError if the floor does not allow the leg."""
        if state.world:
            trimming.require_clear(state.world, state.z[state.alive, :2], 0.0, "start")
        leg = self._fitted(state)
        # Only the walls are a reason to refuse: robots do what they can among lost ones.
        course = self._planned(leg, replace(state, known=state.alive, drift=0.0), state.alive, True)
        if len(state.failed(2)):
            course = self._planned(leg, state, state.alive)
        self._adopt(course)

    def outdated(self, state: Snapshot) -> bool:
        """Whether the walls have changed, or robots have come or gone, since the plan."""
        course = self._course
        if not course:
            return True
        return course.world is not state.world or not np.array_equal(course.alive, state.alive)

    def remaining(self, state: Snapshot) -> Array:
        """At least how far each robot has yet to go along its path."""
        (then, left), now = self._left, state.z[:, :2]
        straight = np.nan_to_num(norms(self.goals - now))
        return np.asarray(np.maximum(straight, left - norms(now - then)) * state.alive)

    def drive(self, state: Snapshot, seconds: float, pace: float = 1.0) -> Array:
        """The robots' c for a window, at a share `pace` of their top speed."""
        seen = state.last_seen[:, :2]
        expected = self._uptake.expected(seen, state.z[:, :2])
        self._keep_up(state, expected)
        stride = pace * FULL_SPEED * self._kind.body.max_speed * seconds
        steps = np.zeros_like(seen)
        if self._course and not self._job:
            steps = self._steps(self._course, state, expected, stride)
        self._uptake.send(steps, seconds)
        if state.giving_way is not None:  # to a person, which is no refusal
            self._uptake.refused_for[state.giving_way] = 0.0
        dynamics = self._plant.dynamics
        ends = padded(state.z[:, :2] + steps, dynamics.states)
        if dynamics.states > 2 and not dynamics.B[:2].any():  # a whole stride ends in motion
            velocity = steps / seconds * (norms(steps) > FULL_SPEED * stride)[:, None]
            ends[:, 2:] = velocity @ np.linalg.pinv(dynamics.A[:2, 2:]).T
        return dynamics.window(seconds).coefficient(state.z, ends)

    def stuck(self, state: Snapshot) -> Problems:
        """Why robots are short of their places. The others only wait for these."""
        course, seen = self._course, state.last_seen[:, :2]
        if not course:
            return {}
        short = self.remaining(state) > self._kind.tolerance(0.0)
        no_way = np.zeros_like(short)
        no_way[course.driven] = course.plan.no_way
        stalled = self._stalled(state) | (self._uptake.stalls > 0)
        problems: Problems = {}
        if len(ids := np.flatnonzero(no_way & short & ~stalled)):
            goal = self.goals[ids[0]]
            text = f"{self._who(ids)} had no way to the goal, as at {place(goal)}."
            problems |= found("no_way", text, ids=ids, place=goal)
        if len(ids := np.flatnonzero(stalled & state.alive)):
            text = (
                f"{self._who(ids)} did not take a step when told to, as at {place(seen[ids[0]])}."
            )
            problems |= found("no_step", text, ids=ids, place=seen[ids[0]])
        return problems

    def _steps(self, course: _Course, state: Snapshot, expected: Array, stride: float) -> Array:
        seen, driven = state.last_seen[:, :2], course.driven
        heard = np.ones_like(driven) if state.heard is None else state.heard != self._heard
        if state.heard is not None:
            self._heard = state.heard
        # A robot that has not reported since its last step gets no other, and is not counted on.
        expected = np.where(heard[:, None], expected, seen)
        rate = self._uptake.rate * heard
        steps = self._uptake.refused * (state.alive & ~driven)[:, None]  # in case they recover
        held = self._uptake.refused_for > STALL / 2 + state.correction_time
        reports = (each[driven] for each in (seen, expected, rate, held))
        steps[driven] = course.execution.steps(*reports, stride=stride)
        left = np.zeros(len(seen))
        left[driven] = course.execution.left
        self._left = seen, left
        # A robot that cannot reverse would turn round to undo an overshoot that is only predicted.
        onward = (steps * (expected + steps - seen)).sum(axis=1) > 0
        return np.asarray(steps * (heard & onward & (norms(steps) > self._near / 2))[:, None])

    def _keep_up(self, state: Snapshot, expected: Array) -> None:
        """Ask for a new plan if one is needed, and take one that is ready."""
        if not self._job and state.alive.any() and self._needs_plan(state):
            uptake = self._uptake
            uptake.count_stalls(self._stalled(state))
            # A robot that stalls gets another way first. If it stalls again, the others go round.
            left_out = uptake.stalls >= SECOND_STALL + self._finished()
            driven = state.alive & ~left_out if (state.alive & ~left_out).any() else state.alive
            at_rest = replace(state, z=np.where(driven[:, None], expected, state.last_seen[:, :2]))
            self._job = self._executor.submit(partial(self._replanned, at_rest, driven))
        if self._job and self._job.done:
            job = self._job
            self._job = None
            self._adopt(job.result())

    def _needs_plan(self, state: Snapshot) -> bool:
        course = self._course
        if not course or self.outdated(state):
            self._tries = 0
            return True
        gap = self._kind.gap
        moved = (norms(state.last_seen[:, :2] - course.starts)[state.alive] > gap).any()
        stalls = self._uptake.stalls[course.alive & ~course.driven]
        may_be_open = moved or len(state.obstacles) < course.obstacles
        worth_retrying = (stalls <= SECOND_STALL).any() or (
            may_be_open and course.plan.no_way.any()
        )
        reasons = (
            self._stalled(state).any(),
            not stalls.all(),  # one that was left out has moved after all
            course.execution.off_path.max() > STRAYED * gap,
            course.execution.passes(state.obstacles, within=self._kind.radius),
            worth_retrying and self._finished(),
        )
        if not any(reasons):
            return False
        self._tries = 1 if moved else self._tries + 1
        return self._tries <= TRIES

    def _finished(self) -> bool:
        return not self._course or self._course.execution.left.max() <= MOVED * self._kind.gap

    def _stalled(self, state: Snapshot) -> Array:
        """Which robots of the plan have not taken their steps."""
        driven = self._course.driven if self._course else state.alive
        return state.alive & driven & (self._uptake.refused_for > STALL + state.correction_time)

    def _adopt(self, course: _Course) -> None:
        goals = np.where(course.alive[:, None], self.goals, np.nan)
        goals[course.driven] = course.plan.goals
        left = np.zeros(len(goals))
        left[course.driven] = course.execution.left
        self._course = course
        self._left = course.starts, left
        self.goals = goals
        self.plans += 1

    def _fitted(self, state: Snapshot) -> Leg:
        return trimming.fitted_leg(
            state.world, self._asked, self._kind.standoff, self._plant.agents
        )

    def _replanned(self, state: Snapshot, driven: Array) -> _Course:
        """If walls have left the target too little room, robots make for its old places."""
        with contextlib.suppress(InputError):
            return self._planned(self._fitted(state), state, driven)
        return self._planned(self.leg, state, driven)

    def _planned(self, leg: Leg, state: Snapshot, driven: Array, strict: bool = False) -> _Course:
        kind, points = self._kind, state.z[:, :2]
        starts, number = points[driven], np.cumsum(driven) - 1
        standing = np.vstack([state.failed(2), points[state.alive & ~driven]])
        drift = np.zeros(len(standing))
        drift[: len(state.failed(2))] = state.drift
        groups = []
        for robots, places, target in self._layout(leg, state):
            own = number[robots[driven[robots]]]
            if target is not None and len(own) and len(standing):
                places = refilled(
                    self._plant, state.world, target, places, starts[own], standing, drift
                )
            groups.append(Group(own, places, target))
        scene = np.vstack([starts, *(group.places for group in groups)])
        discs = standing_robots(kind, standing, drift) + outlines(kind, state.obstacles, scene)
        floor = floor_of(kind, state.world, scene, discs)
        groups = [with_places(floor, starts, group, kind.gap, strict) for group in groups]
        made, execution = _solved(floor, starts, groups, _turning(kind))
        if strict:
            self._require_ways(floor, starts, groups, made, np.flatnonzero(driven))
        return _Course(
            leg=leg,
            world=state.world,
            alive=state.alive,
            driven=driven,
            obstacles=len(state.obstacles),
            starts=points.copy(),
            plan=made,
            execution=execution,
        )

    def _require_ways(
        self, floor: Floor, starts: Array, groups: list[Group], made: Plan, ids: Array
    ) -> None:
        for group in groups:
            for robot in group.robots[made.no_way[group.robots]]:
                who, goal = self._who(ids[[robot]]), made.goals[robot]
                if (other := made.hindered_by[robot]) < 0:
                    error = unreachable(
                        medial_axis(floor), starts[group.robots], group.places, goal
                    )
                    raise (
                        error if len(group.robots) == len(starts) else InputError(f"{who}: {error}")
                    )
                if len(group.robots) < len(starts):  # within one group, a later plan trades places
                    raise InputError(
                        f"{who} cannot get past {self._who(ids[[other]])} to {place(goal)}: "
                        "no plan was found in which they pass. Give them more room."
                    )

    def _who(self, ids: Array) -> str:
        return self._names[ids[0]] if self._names and len(ids) == 1 else counted(ids)


def compile_now() -> None:
    """numba holds Python's lock while it compiles, which must not happen while robots move."""
    floor = Floor(World([]).inside(np.array([[0.0, 0], [4, 2]])), radius=0.5, spacing=1.0)
    start = np.array([[1.0, 1]])
    _, execution = _solved(floor, start, [Group(np.arange(1), np.array([[3.0, 1]]))], 0.0)
    execution.steps(start, start, np.ones(1), np.zeros(1, bool), stride=1.0)


def _solved(
    floor: Floor, starts: Array, groups: list[Group], turning: float
) -> tuple[Plan, Execution]:
    """Most missions need no plan, and so need not wait for numba to be imported."""
    from ...planning.traffic.execution import Execution
    from ...planning.traffic.planner import plan

    made = plan(floor, starts, groups, float(turning))
    return made, Execution(made, floor)


def _turning(kind: Wheeled) -> float:
    """Metres that a robot could drive in the time in which it turns by a radian."""
    body = kind.body
    return 0.0 if body.holonomic else max(body.track / 2, body.max_speed / body.max_turn_rate)
