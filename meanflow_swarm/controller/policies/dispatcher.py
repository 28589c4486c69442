"""Drives ground robots by one plan, and makes a new one when that no longer holds."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from ...base.arrays import Array, norms, padded
from ...base.naming import place
from ...planning.traffic.records import Plan
from ...planning.traffic.uptake import Uptake
from ...protocol.problems import Problems, found
from ...scenario.leg import Leg
from ..belief import Snapshot
from ..jobs import Executor, Job
from .courses import Course, Courses
from .finishing import arrival_distance
from .guidance import FULL_SPEED

STALL = 5.0  # s in which any robot can turn round and set off, once its step has reached it
MOVED = 0.25  # gaps that a robot must get from where it stood, to have taken its steps
STRAYED = 2.0  # gaps from its path, beyond which a robot needs another
SECOND_STALL = 2  # leaves a robot out until the others have arrived; a third, until it moves
TRIES = 3  # plans in a row that may get nobody anywhere, before the last is kept


class Dispatcher:
    """Only `begin` and `drive` may be slow."""

    def __init__(self, courses: Courses, executor: Executor) -> None:
        plant = self._plant = courses.plant
        kind = self._kind = courses.kind
        self._courses = courses
        self._executor = executor
        self._near = arrival_distance(kind.body)
        self._uptake = Uptake(plant.agents, self._near + kind.pose_error, MOVED * kind.gap)
        self._course: Course | None = None
        self._job: Job[Course] | None = None
        self._heard = np.full(plant.agents, np.nan)
        self._tries = 0
        self._left = np.zeros((plant.agents, 2)), np.zeros(plant.agents)  # from where, how far
        self.goals = np.full((plant.agents, 2), np.nan)
        self.plans = 0

    @property
    def leg(self) -> Leg:
        """With its target trimmed to the walls that the plan was made among."""
        return self._course.leg if self._course else self._courses.leg

    @property
    def planning(self) -> bool:
        """Whether the robots stand, and wait for a plan."""
        return self._job is not None

    @property
    def at_dead_end(self) -> bool:
        """Whether the plan has been driven to its end, and has no way for those that are left."""
        return bool(self._course and self._course.plan.no_way.any() and self._finished())

    @property
    def time_left(self) -> float:
        """Seconds at top speed that the plan allows for what is left of it."""
        assert self._course
        return self._course.execution.time_left / (FULL_SPEED * self._kind.body.max_speed)

    def begin(self, state: Snapshot) -> Plan:
        """Make the first plan now. Raises InputError if the floor does not allow the leg."""
        course = self._courses.first(state)
        self._adopt(course)
        return course.plan

    def outdated(self, state: Snapshot) -> bool:
        """Whether the walls have changed, or robots have come or gone, since the plan."""
        course = self._course
        if not course:
            return True
        return course.state.world is not state.world or not np.array_equal(
            course.state.alive, state.alive
        )

    def remaining(self, state: Snapshot) -> Array:
        """At least how far each robot has yet to go along its path."""
        then, left = self._left
        now = state.z[:, :2]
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
        course = self._course
        if not course:
            return {}
        short = self.remaining(state) > self._kind.tolerance(0.0)
        no_way = np.zeros_like(short)
        no_way[course.driven] = course.plan.no_way
        stalled = self._stalled(state) | (self._uptake.stalls > 0)
        problems: Problems = {}
        if len(ids := np.flatnonzero(no_way & short & ~stalled)):
            goal = self.goals[ids[0]]
            text = f"{self._courses.who(ids)} had no way to the goal at {place(goal)}."
            problems |= found("no_way", text, ids=ids, place=goal)
        if len(ids := np.flatnonzero(stalled & state.alive)):
            at = state.last_seen[ids[0], :2]
            text = f"{self._courses.who(ids)} did not take a step that was given, at {place(at)}."
            problems |= found("no_step", text, ids=ids, place=at)
        return problems

    def _steps(self, course: Course, state: Snapshot, expected: Array, stride: float) -> Array:
        seen = state.last_seen[:, :2]
        driven = course.driven
        heard = np.ones_like(driven) if state.heard is None else state.heard != self._heard
        if state.heard is not None:
            self._heard = state.heard
        # A robot that has not reported since its last step gets no other, and is not counted on.
        expected = np.where(heard[:, None], expected, seen)
        rate = self._uptake.rate * heard
        steps = self._uptake.refused * (state.alive & ~driven)[:, None]  # in case they recover
        held = self._uptake.refused_for > STALL / 2 + state.correction_time
        steps[driven] = course.execution.steps(
            seen[driven], expected[driven], rate[driven], held[driven], stride
        )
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
            self._job = self._executor.submit(
                partial(self._courses.again, at_rest, driven, self.leg)
            )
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
        moved = (norms(state.last_seen[:, :2] - course.state.z[:, :2])[state.alive] > gap).any()
        stalls = self._uptake.stalls[course.state.alive & ~course.driven]
        may_be_open = moved or len(state.obstacles) < len(course.state.obstacles)
        may_be_open &= course.plan.no_way.any()
        worth_retrying = may_be_open or (stalls <= SECOND_STALL).any()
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

    def _adopt(self, course: Course) -> None:
        goals = np.where(course.state.alive[:, None], self.goals, np.nan)
        goals[course.driven] = course.plan.goals
        left = np.zeros(len(goals))
        left[course.driven] = course.execution.left
        self._course = course
        self._left = course.state.z[:, :2], left
        self.goals = goals
        self.plans += 1
