"""A leg among walls: a goal for each agent that it can get to, or the reason why there is none."""

from __future__ import annotations

import contextlib
from dataclasses import dataclass

import numpy as np

from ...base.arrays import Array, norms
from ...base.errors import InputError
from ...formations.geometry import Formation, Points
from ...formations.spread import candidates, filled
from ...scenario.trimming import place
from ...world.sight import SLACK, Places
from ...world.world import World
from ..parking import park
from .roadmap import Roadmap
from .routes import Routes
from .skeleton import narrow_door

SURROUND = 0.15  # of the diagonal: the free floor that is assumed round walls that enclose nothing
SURROUND_RADII = 12  # at least
POCKETS = 0.04  # of an area may be closed off, as inside a shelf; the verdict allows 5% to be empty
POCKET_PROBES = 2000


@dataclass(frozen=True)
class Course:
    """Which of the routes' goals each agent takes. There are as many as agents."""

    routes: Routes
    chosen: Array


def enclosed(world: World, radius: float, places: Array) -> World:
    """The world with an edge, if it has none, well beyond its walls and these `places`."""
    if world.enclosed:
        return world
    corners = np.vstack([world.bounds, places])
    low = corners.min(axis=0)
    high = corners.max(axis=0)
    surround = max(SURROUND * float(norms(high - low)), SURROUND_RADII * radius)
    return world.inside(np.array([low - surround, high + surround]))


def open_slots(
    roadmap: Roadmap, starts: Array, slots: Array, target: Formation, gap: float, strict: bool
) -> Array:
    """`slots` that an agent can get to, with others of the target in place of the rest.

    If `strict`, only a small part of an area may be out of reach, and no point of a list.
    """
    world = roadmap.world
    served = np.setdiff1d(roadmap.regions(Places.among(world, starts)), -1)

    def reachable(points: Array) -> Array:
        return np.isin(roadmap.regions(Places.among(world, points)), served)

    open_ = reachable(slots)
    if open_.all() or open_.sum() >= len(starts):
        return slots[open_]
    listed = isinstance(target, Points) and len(target.vertices) <= len(slots)
    if strict and (listed or 1 - reachable(target.reference(POCKET_PROBES)).mean() > POCKETS):
        raise unreachable(roadmap, starts, slots, slots[~open_][0])
    if not open_.any():
        return slots
    points = candidates(target, len(slots), np.random.default_rng(0))
    points = points[world.clearance(points, roadmap.radius) >= SLACK * roadmap.radius * (gap > 0)]
    return filled(slots[open_], points[reachable(points)], len(slots), gap)


def plan_course(roadmap: Roadmap, starts: Array, slots: Array, gap: float, strict: bool) -> Course:
    """Assign agents to slots. Those that are left over wait out of the way.

    If `strict`, a course on which anyone has no way to go is refused.
    """
    routes = Routes(roadmap, slots)
    agents = routes.locate(starts)
    served, chosen = routes.assign(agents, np.arange(len(slots)))
    cut_off = np.isinf(routes.length(agents[served], chosen))
    if strict and cut_off.any():
        raise unreachable(roadmap, starts, slots, slots[chosen[cut_off][0]])
    if len(served) == len(starts):
        return Course(routes, chosen)
    spares = np.delete(starts, served, axis=0)
    traffic = routes.occupied_by_routes(agents[served], chosen, gap or roadmap.radius)
    slots = np.vstack([slots, _parking(routes, spares, traffic, gap)])
    return plan_course(roadmap, starts, slots, gap, strict=False)


def own_course(roadmap: Roadmap, starts: Array, goals: Array, own: Array, strict: bool) -> Course:
    """Each agent takes its `own` of the goals. If `strict`, one with no way there is refused."""
    routes = Routes(roadmap, goals)
    cut_off = np.flatnonzero(np.isinf(routes.length(routes.locate(starts), own)))[:1]
    if strict and len(cut_off):
        raise unreachable(roadmap, starts[cut_off], goals[own[cut_off]], goals[own[cut_off[0]]])
    return Course(routes, own)


def unreachable(roadmap: Roadmap, starts: Array, goals: Array, goal: Array) -> InputError:
    """Why too few agents can get to the region round `goal`."""
    world = roadmap.world
    radius = roadmap.radius
    region = roadmap.regions(Places.among(world, goal[None]))[0]
    within, wanted = (
        (roadmap.regions(Places.among(world, points)) == region) & (region >= 0)
        for points in (starts, goals)
    )
    if within.any():
        problem = (
            f"the region round {place(goal)} has {wanted.sum():,} goals, "
            f"and only {within.sum():,} of the agents can get there"
        )
    else:
        problem = f"the goal at {place(goal)} cannot be reached"
    outsiders = starts[~within] if not within.all() else starts
    start = outsiders[norms(outsiders - goal).argmin()]
    if door := narrow_door(world, radius, start, goal):
        return InputError(
            f"{problem}: the door at {place(door[0])} is {door[1]:.3g} m wide, and the body needs "
            f"{2 * radius:.3g} m. Widen it, use a smaller body, or move the target."
        )
    return InputError(
        f"{problem}: no way leads there from {place(start)}. Open a door, or move the target."
    )


def _parking(routes: Routes, spares: Array, traffic: Array, gap: float) -> Array:
    """Places for the spares that they can get to, clear of the shape and the others' routes."""
    roadmap = routes.roadmap
    world = routes.world
    regions = roadmap.regions(Places.among(world, spares))
    parked = spares.copy()
    for region in np.setdiff1d(regions, -1):

        def allowed(points: Array, region: int = region) -> Array:
            places = Places.among(world, points)
            good = places.clearance >= roadmap.radius
            good[good] = roadmap.regions(places[good]) == region
            return np.asarray(good)

        own = regions == region
        with contextlib.suppress(InputError):  # where there is no room, they stay and swap goals
            parked[own] = park(spares[own], routes.goals, traffic, gap or roadmap.radius, allowed)
    return parked
