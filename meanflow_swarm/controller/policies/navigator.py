"""Leads agents along routes, and plans them anew when the map changes or a robot fails."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from ...base.arrays import Array, norms, padded
from ...base.errors import InputError
from ...judging.arrival import Arrival
from ...planning.routing.course import Course, floor_plan, open_slots, plan_course
from ...planning.routing.lost import LostRobots
from ...planning.routing.progress import Progress, without_doubling_back
from ...planning.routing.roadmap import Roadmap
from ...planning.routing.routes import Located, Routes, Ways
from ...planning.routing.traffic import Traffic
from ...planning.slots import refilled
from ...scenario import trimming
from ...scenario.leg import Leg
from ...scenario.plant import Plant
from ...scenario.swarm import Swarm
from ...world.faces import as_complex, as_pairs, capped
from ...world.world import World
from ..belief import Snapshot
from ..jobs import Executor, Job
from .finishing import arrival_distance
from .guidance import FULL_SPEED

WALL_ROOM = 1.06  # times the distance that the safety filter keeps, so that it lets a route pass
POINT_RADII = (1 / 300, 1 / 2000)  # of the scene, kept by linear agents; less only if they must
BULGE = 0.2  # a cubic strays from its chord by up to 4/27 of h·v at its start; with some to spare
REGROUPED = 4  # every so many windows, robots whose goals lie together are assigned anew as well
OPEN_FLOOR = 8  # gaps round the swarm and its target, in which routes and bays can lie

Layout = Callable[[Leg, Snapshot], Array]  # slots for the agents that are alive


@dataclass(frozen=True)
class _Plan:
    world: World | None
    leg: Leg
    alive: Array
    driven: Array  # of those; the others stay where they are
    routes: Routes
    chosen: Array  # for each agent that is driven; it changes as they move
    lost: LostRobots | None = None
    pinned: Array | bool = False  # which of the driven had no way clear of the lost
    stays: Array | float = 0.0  # where those that are alive but not driven were taken to stand


class Navigator:
    """Raises InputError if `strict` and the leg cannot be done. Later plans do what they can."""

    def __init__(
        self,
        swarm: Swarm,
        leg: Leg,
        state: Snapshot,
        layout: Layout,
        executor: Executor,
        strict: bool = True,
    ) -> None:
        self._executor = executor
        self.swarm, self._leg, self._layout = swarm, leg, layout
        self.replans, self._windows = 0, 0
        self._progress = Progress(len(state.z))
        self._job: Job[_Plan] | None = None
        self._moved = False  # whether a robot that the plan takes for an obstacle is elsewhere
        world = swarm.world
        if strict and world:
            trimming.require_clear(world, state.z[state.alive, :2], 0.0, "start")
            leg = swarm.fitted(leg)
        self._plan = self._planned(world, leg, layout(leg, state), state, strict)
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

    def stale(self, state: Snapshot) -> bool:
        """Whether the walls have changed, or agents have come or gone, since the plan."""
        plan = self._plan
        changed = plan.world is not self.swarm.world or self._moved
        return changed or not np.array_equal(plan.alive, state.alive)

    def survey(self, points: Array, stride: float = 0.0) -> tuple[Located, Ways]:
        """Update `goals` for agents at `points`, and give the routes of those in the plan.

        The route of a robot that lost ones hem in begins where it gets clear of them.
        """
        plan = self._plan
        starts = self._exits = points[plan.driven]
        if plan.lost:
            self._exits, pinned = plan.lost.exits(starts)
            strayed = norms(points[plan.alive & ~plan.driven] - plan.stays)
            self._moved = bool((plan.pinned & ~pinned).any())
            self._moved |= bool((strayed > self.swarm.kind.tolerance(0.0) / 2).any())
            starts = np.where(pinned[:, None], starts, self._exits)
        agents = plan.routes.locate(starts)
        if self.swarm.kind.drives:
            plan.chosen[:] = plan.routes.improved(agents, plan.chosen, agents.places.at)
            if not self._windows % REGROUPED:
                near = plan.routes.goals[plan.chosen]
                plan.chosen[:] = plan.routes.improved(agents, plan.chosen, near)
        ways = plan.routes.ways(agents, plan.chosen, stride)
        left, goals = np.zeros(len(points)), np.where(plan.alive[:, None], points, np.nan)
        goals[plan.driven] = plan.routes.goals[plan.chosen]
        left[plan.driven] = ways.left + norms(starts - points[plan.driven]) * (ways.left > 0)
        self.goals, self._surveyed = goals, (points.copy(), left)
        return agents, ways

    def remaining(self, state: Snapshot) -> Array:
        """At least how far each agent has yet to go along its route. Quick."""
        (then, left), now = self._surveyed, state.z[:, :2]
        straight = np.nan_to_num(norms(self.goals - now))
        return np.asarray(np.maximum(straight, left - norms(now - then)) * state.alive)

    def drive(self, state: Snapshot, seconds: float, pace: float = 1.0) -> Array:
        """The robots' c for a window, at a share `pace` of their top speed."""
        self._keep_up(state)
        swarm, plan, progress = self.swarm, self._plan, self._progress
        seen = state.last_seen[:, :2]
        points = progress.expected(seen, state.z[:, :2])
        most = FULL_SPEED * swarm.body.max_speed * seconds
        robots, ways = self.survey(points, pace * most)
        away = ways.left > arrival_distance(swarm.body) / 2
        wanted = np.minimum(ways.left, pace * most) * away
        steps = np.zeros_like(points)
        traffic = Traffic(plan.routes, swarm.kind.gap, most)
        along = traffic.steps(robots, ways, wanted, progress.held[plan.driven])
        out = self._exits - points[plan.driven]
        hemmed = out.any(axis=1, keepdims=True)
        steps[plan.driven] = np.where(hemmed, as_pairs(capped(as_complex(out), pace * most)), along)
        steps = progress.sent(points, without_doubling_back(seen, points, steps))
        return self._coefficients(state, seconds, steps, math.inf)

    def follow_paths(self, state: Snapshot, seconds: float, share: float) -> Array:
        """The linear agents' c for a window in which each does this `share` of its route."""
        self._keep_up(state)
        plan, points = self._plan, state.z[:, :2]
        agents, ways = self.survey(points, share * float(self._surveyed[1].max()))
        way, steps = ways.aim - agents.places.at, np.zeros_like(points)
        # They have no safety filter, so they wait for routes that know the present walls.
        if plan.world is self.swarm.world:
            part = np.minimum(1, share * ways.left / np.maximum(norms(way), 1e-30))
            steps[plan.driven] = part[:, None] * way
        clearance = np.maximum(plan.routes.world.clearance(points + steps), 0)
        return self._coefficients(state, seconds, steps, clearance / BULGE)

    def _coefficients(
        self, state: Snapshot, seconds: float, steps: Array, most_onward: Array | float
    ) -> Array:
        """Steps that end in motion, unless the goal is near: at `most_onward` metres a window."""
        dynamics = self.swarm.dynamics
        ends = padded(state.z[:, :2] + steps, dynamics.states)
        if dynamics.states > 2 and not dynamics.B[:2].any():
            length = np.maximum(norms(steps), 1e-30)
            onward = np.minimum(np.clip(self._surveyed[1] - length, 0, length), most_onward)
            velocity = steps * (onward / length / seconds)[:, None]
            ends[:, 2:] = velocity @ np.linalg.pinv(dynamics.A[:2, 2:]).T
        return dynamics.window(seconds).coefficient(state.z, ends)

    def _keep_up(self, state: Snapshot) -> None:
        """A new plan can take seconds, so the old one serves until it is there."""
        self._windows += 1
        if not self._job and self.stale(state) and state.alive.any():
            self._job = self._executor.submit(partial(self._replanned, state))
        if self._job and self._job.done:
            self._plan, self._job = self._job.result(), None
            self.replans, self._moved = self.replans + 1, False

    def _replanned(self, state: Snapshot) -> _Plan:
        """If walls have left the target too little room, agents make for their old goals."""
        world, old = self.swarm.world, self._plan
        with contextlib.suppress(InputError):
            leg = self.swarm.fitted(self._leg)
            return self._planned(world, leg, self._layout(leg, state), state, strict=False)
        return self._planned(world, old.leg, old.routes.goals, state, strict=False)

    def _planned(
        self, world: World | None, leg: Leg, slots: Array, state: Snapshot, strict: bool
    ) -> _Plan:
        swarm, starts = self.swarm, state.z[state.alive, :2]
        places, nobody = np.vstack([starts, leg.target.bounds, slots]), np.zeros((0, 2))

        def attempt(radius: float, strict: bool) -> _Plan:
            roadmap = floor_plan(_walls(swarm, world, places), radius, nobody, nobody, places)
            course = _course(swarm, roadmap, leg, starts, slots, strict)
            return _Plan(world, leg, state.alive, state.alive, course.routes, course.chosen)

        if not swarm.kind.drives:
            assert world
            scene = float(norms(np.ptp(places, axis=0)) or norms(np.ptp(world.bounds, axis=0)))
            with contextlib.suppress(InputError):
                return attempt(POINT_RADII[0] * scene, strict=True)
            return attempt(POINT_RADII[1] * scene, strict)
        radius = max(swarm.kind.standoff, WALL_ROOM * swarm.margins.wall)
        if not len(state.failed(2)):
            return attempt(radius, strict)
        if strict:  # only the walls are a reason to refuse: robots do what they can among lost ones
            attempt(radius, strict=True)
        # A robot that is hemmed in on the target could not return if it left. So it stays, unless
        # that shuts others out.
        plan, cut_off = self._round_lost(world, leg, slots, state, radius, stay=True)
        if cut_off and (plan.driven != plan.alive).any():
            other, others_cut_off = self._round_lost(world, leg, slots, state, radius, stay=False)
            return other if others_cut_off < cut_off else plan
        return plan

    def _round_lost(
        self,
        world: World | None,
        leg: Leg,
        slots: Array,
        state: Snapshot,
        radius: float,
        stay: bool,
    ) -> tuple[_Plan, int]:
        """A plan among lost robots, and how many robots it leaves with no way on."""
        swarm, seen, failed = self.swarm, state.last_seen[:, :2], state.failed(2)
        drift, scorer = (
            np.broadcast_to(state.drift, len(failed)),
            Arrival(swarm.plant, leg.target).scorer,
        )
        scene = np.vstack([seen[state.known], leg.target.bounds])
        lost = LostRobots(failed, drift, swarm.margins, _walls(swarm, world, scene, drift.max()))
        staying = stay & state.alive & lost.hemming(seen)
        staying[staying] = scorer.distances(seen[staying]) <= scorer.tolerance
        staying &= (state.alive & ~staying).any()  # routes need a robot
        driven = state.alive & ~staying
        # Those that stay or are pinned are obstacles too, whose places are not in doubt.
        lost = lost.joined(seen[staying])
        exits, pinned = lost.exits(seen[driven])
        starts = np.where(pinned[:, None], seen[driven], exits)

        everyone = lost.joined(starts[pinned])
        fixed, doubt = everyone.centre, everyone.drift
        slots = refilled(swarm.plant, swarm.world, leg.target, slots, starts[~pinned], fixed, doubt)
        # A route may pass nearer than a slot may lie, since any way round is better than none.
        berth = (swarm.margins.robot + swarm.kind.gap) / 2 + doubt
        roadmap = floor_plan(lost.walls, radius, fixed, berth - radius, np.vstack([scene, slots]))

        # A slot beside the target is only worth having while every robot has a way to its own.
        while True:
            course = _course(swarm, roadmap, leg, starts, slots, strict=False)
            lengths = course.routes.length(course.routes.locate(starts), course.chosen)
            cut_off = int((np.isinf(lengths) & ~pinned).sum())
            beside = np.flatnonzero(scorer.distances(slots) > scorer.tolerance)
            if not (dropped := min(cut_off, len(beside), len(slots) - 1)):
                break
            slots = np.delete(slots, beside[-dropped:], axis=0)
        routes, chosen = course.routes, course.chosen
        plan = _Plan(world, leg, state.alive, driven, routes, chosen, lost, pinned, seen[staying])
        return plan, cut_off + int(pinned.sum())


def free_slots(plant: Plant, leg: Leg, slots: Array, state: Snapshot) -> Array:
    """`slots`, closed round the robots that are lost in this state."""
    robots, failed = state.last_seen[state.alive, : plant.dim], state.failed(plant.dim)
    return refilled(plant, state.world, leg.target, slots, robots, failed, state.drift)


def _walls(swarm: Swarm, world: World | None, places: Array, drift: float = 0.0) -> World:
    """The world, or else the arena's edge. An open floor is taken to end far beyond `places`."""
    if world:
        return world
    far = OPEN_FLOOR * swarm.kind.gap + drift
    floor = np.array([places.min(axis=0) - far, places.max(axis=0) + far])
    return World([]).inside(floor if swarm.arena is None else swarm.arena)


def _course(
    swarm: Swarm, roadmap: Roadmap, leg: Leg, starts: Array, slots: Array, strict: bool
) -> Course:
    usable = open_slots(roadmap, starts, slots, leg.target, swarm.kind.gap, strict)
    return plan_course(roadmap, starts, usable, swarm.kind.gap, strict)
