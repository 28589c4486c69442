"""Leads linear agents along routes, and plans them anew when the map changes or agents are lost."""

from __future__ import annotations

import contextlib
from dataclasses import dataclass
from functools import partial

import numpy as np

from ...base import limits
from ...base.arrays import Array, norms, padded
from ...base.errors import InputError
from ...planning.routing.course import enclosed, open_slots, own_course, plan_course
from ...planning.routing.roadmap import roadmap_of
from ...planning.routing.routes import Located, Routes, Ways
from ...planning.slots import slots_for
from ...scenario import trimming
from ...scenario.leg import Leg
from ...scenario.plant import Plant
from ...world.world import World
from ..belief import Snapshot
from ..jobs import Executor, Job

POINT_RADII = (1 / 300, 1 / 2000)  # of the scene, kept from the walls; less only if they must
BULGE = 0.2  # a cubic strays from its chord by up to 4/27 of h·v at its start; with some to spare


@dataclass(frozen=True)
class _Plan:
    world: World
    leg: Leg
    alive: Array
    routes: Routes
    chosen: Array  # for each agent that is alive


class Navigator:
    """Raises InputError if the leg cannot be done. Later plans do what they can.

    If the leg is `ordered`, point k of its target is for agent k.
    """

    def __init__(
        self, plant: Plant, leg: Leg, state: Snapshot, executor: Executor, ordered: bool
    ) -> None:
        assert state.world
        require_routable(plant.agents)
        self.replans = 0
        self._ordered = ordered
        self._plant = plant
        self._leg = leg
        self._executor = executor
        self._at_first = int(state.alive.sum())
        self._job: Job[_Plan] | None = None
        trimming.require_clear(state.world, state.z[state.alive, :2], 0.0, "start")
        self._plan = self._planned(state, strict=True)
        self.survey(state.z[:, :2])

    @property
    def leg(self) -> Leg:
        """With its target trimmed to the walls that the routes were planned among."""
        return self._plan.leg

    @property
    def radius(self) -> float:
        return self._plan.routes.roadmap.radius

    @property
    def planning(self) -> bool:
        """Whether new routes have been asked for, and are not yet in use."""
        return self._job is not None

    def outdated(self, state: Snapshot) -> bool:
        """Whether the walls have changed, or agents have come or gone, since the plan."""
        plan = self._plan
        return plan.world is not state.world or not np.array_equal(plan.alive, state.alive)

    def survey(self, points: Array, stride: float = 0.0) -> tuple[Located, Ways]:
        """Update `goals` for agents at `points`, and give the routes of those in the plan."""
        plan = self._plan
        agents = plan.routes.locate(points[plan.alive])
        ways = plan.routes.ways(agents, plan.chosen, stride)
        left = np.zeros(len(points))
        left[plan.alive] = ways.left
        goals = np.full_like(points, np.nan)
        goals[plan.alive] = plan.routes.goals[plan.chosen]
        self.goals = goals
        self._surveyed = points.copy(), left
        return agents, ways

    def remaining(self, state: Snapshot) -> Array:
        """At least how far each agent has yet to go along its route. Quick."""
        then, left = self._surveyed
        now = state.z[:, :2]
        straight = np.nan_to_num(norms(self.goals - now))
        return np.asarray(np.maximum(straight, left - norms(now - then)) * state.alive)

    def follow_paths(self, state: Snapshot, seconds: float, share: float) -> Array:
        """The agents' c for a window in which each does this `share` of its route."""
        self._keep_up(state)
        plan = self._plan
        points = state.z[:, :2]
        agents, ways = self.survey(points, share * float(self._surveyed[1].max()))
        steps = np.zeros_like(points)
        # They have no safety filter, so they wait for routes that know the present walls.
        if plan.world is state.world:
            way = ways.aim - agents.places.at
            part = np.minimum(1, share * ways.left / np.maximum(norms(way), 1e-30))
            steps[plan.alive] = part[:, None] * way
        dynamics = self._plant.dynamics
        ends = padded(points + steps, dynamics.states)
        if dynamics.states > 2 and not dynamics.B[:2].any():
            # A step ends in motion, unless the goal or a wall is near.
            clearance = np.maximum(plan.routes.world.clearance(points + steps), 0)
            length = np.maximum(norms(steps), 1e-30)
            onward = np.minimum(np.clip(self._surveyed[1] - length, 0, length), clearance / BULGE)
            velocity = steps * (onward / length / seconds)[:, None]
            ends[:, 2:] = velocity @ np.linalg.pinv(dynamics.A[:2, 2:]).T
        return dynamics.window(seconds).coefficient(state.z, ends)

    def _keep_up(self, state: Snapshot) -> None:
        """A new plan can take seconds, so the old one serves until it is there."""
        if not self._job and self.outdated(state) and state.world and state.alive.any():
            self._job = self._executor.submit(partial(self._replanned, state))
        if self._job and self._job.done:
            self._plan = self._job.result()
            self._job = None
            self.replans += 1

    def _replanned(self, state: Snapshot) -> _Plan:
        """If walls have left the target too little room, agents make for their old goals."""
        with contextlib.suppress(InputError):
            return self._planned(state, strict=False)
        return self._routed(state, self._plan.leg, self._plan.routes.goals, strict=False)

    def _planned(self, state: Snapshot, strict: bool) -> _Plan:
        """The slots stay when agents fail, so that a finished shape is not stirred up."""
        plant = self._plant
        leg = trimming.fitted_leg(state.world, self._leg, plant.kind.standoff, plant.agents)
        if self._ordered:
            return self._routed(state, leg, leg.target.vertices, strict)
        slots = slots_for(plant, leg, max(self._at_first, int(state.alive.sum())))
        return self._routed(state, leg, slots, strict)

    def _routed(self, state: Snapshot, leg: Leg, slots: Array, strict: bool) -> _Plan:
        world = state.world
        assert world
        starts = state.z[state.alive, :2]
        places = np.vstack([starts, leg.target.bounds, slots])
        scene = float(norms(np.ptp(places, axis=0)) or norms(np.ptp(world.bounds, axis=0)))
        gap = self._plant.kind.gap

        def attempt(radius: float, strict: bool) -> _Plan:
            roadmap = roadmap_of(enclosed(world, radius, places), radius)
            if self._ordered:
                course = own_course(roadmap, starts, slots, np.flatnonzero(state.alive), strict)
            else:
                usable = open_slots(roadmap, starts, slots, leg.target, gap, strict)
                course = plan_course(roadmap, starts, usable, gap, strict)
            return _Plan(world, leg, state.alive, course.routes, course.chosen)

        with contextlib.suppress(InputError):
            return attempt(POINT_RADII[0] * scene, strict=True)
        return attempt(POINT_RADII[1] * scene, strict)


def require_routable(agents: int) -> None:
    limits.require(agents, limits.ROUTED_AGENTS, "agents among walls", "Train a model.")
