"""Makes a traffic plan from what the controller knows, or says why the floor allows none."""

from __future__ import annotations

import contextlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from ...base.arrays import Array
from ...base.errors import InputError
from ...base.naming import counted, place
from ...planning.routing.course import unreachable
from ...planning.slots import refilled
from ...planning.traffic.lanes import Floor, medial_axis
from ...planning.traffic.places import floor_of, outlines, standing_robots, with_places
from ...planning.traffic.records import Group, Plan
from ...robots.wheeled import Wheeled
from ...scenario import trimming
from ...scenario.leg import Leg
from ...scenario.plant import Plant
from ...world.world import World
from ..belief import Snapshot
from .layouts import Layout

if TYPE_CHECKING:
    from ...planning.traffic.execution import Execution


@dataclass(frozen=True)
class Course:
    """A plan for the robots that are `driven`, and the `state` that it took to be true."""

    leg: Leg  # with its target trimmed to the walls
    state: Snapshot
    driven: Array  # of those that are alive; the others have not taken their steps
    plan: Plan
    execution: Execution


@dataclass(frozen=True)
class Courses:
    """For one leg. `names` are the robots' own, if they have any. Planning is slow."""

    plant: Plant
    kind: Wheeled
    leg: Leg
    layout: Layout
    names: Sequence[str] = ()

    def first(self, state: Snapshot) -> Course:
        """Raises InputError if the walls do not allow the leg. Nothing else is a reason to."""
        if state.world:
            trimming.require_clear(state.world, state.z[state.alive, :2], 0.0, "start")
        leg = self._fitted(state)
        unhindered = replace(state, known=state.alive, drift=0.0, obstacles=state.obstacles[:0])
        course = self._planned(leg, unhindered, state.alive, strict=True)
        if len(state.failed(2)) or len(state.obstacles):
            return self._planned(leg, state, state.alive)
        return course

    def again(self, state: Snapshot, driven: Array, before: Leg) -> Course:
        """If walls have left the target too little room, robots make for the one `before`."""
        with contextlib.suppress(InputError):
            return self._planned(self._fitted(state), state, driven)
        return self._planned(before, state, driven)

    def who(self, ids: Array) -> str:
        """The subject of a sentence about these robots."""
        return self.names[ids[0]] if self.names and len(ids) == 1 else counted(ids)

    def _fitted(self, state: Snapshot) -> Leg:
        return trimming.fitted_leg(state.world, self.leg, self.kind.standoff, self.plant.agents)

    def _planned(self, leg: Leg, state: Snapshot, driven: Array, strict: bool = False) -> Course:
        kind = self.kind
        starts = state.z[driven, :2]
        lost = state.failed(2)
        standing = np.vstack([lost, state.z[state.alive & ~driven, :2]])
        drift = np.zeros(len(standing))
        drift[: len(lost)] = state.drift
        number = np.cumsum(driven) - 1  # of each robot in the plan
        groups = []
        for robots, places, target in self.layout(leg, state):
            own = number[robots[driven[robots]]]
            if target is not None and len(own) and len(standing):
                where = starts[own]
                places = refilled(self.plant, state.world, target, places, where, standing, drift)
            groups.append(Group(own, places, target))
        scene = np.vstack([starts, *(group.places for group in groups)])
        discs = standing_robots(kind, standing, drift) + outlines(kind, state.obstacles, scene)
        floor = floor_of(kind, state.world, scene, discs)
        groups = [with_places(floor, starts, group, kind.gap, strict) for group in groups]
        plan, execution = _solved(floor, starts, groups, _turning(kind))
        if strict:
            for group in groups:
                self._require_ways(floor, starts, group, plan, np.flatnonzero(driven))
        return Course(leg=leg, state=state, driven=driven, plan=plan, execution=execution)

    def _require_ways(
        self, floor: Floor, starts: Array, group: Group, plan: Plan, ids: Array
    ) -> None:
        is_whole_swarm = len(group.robots) == len(starts)
        for robot in group.robots[plan.no_way[group.robots]]:
            who = self.who(ids[[robot]])
            goal = plan.goals[robot]
            other = plan.hindered_by[robot]
            if other < 0:
                error = unreachable(medial_axis(floor), starts[group.robots], group.places, goal)
                raise error if is_whole_swarm else InputError(f"{who}: {error}")
            if not is_whole_swarm:  # in which a later plan could trade their places
                raise InputError(
                    f"{who} cannot get past {self.who(ids[[other]])} to {place(goal)}: "
                    "no plan was found in which they pass. Give them more room."
                )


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
