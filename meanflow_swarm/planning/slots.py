"""Slots: the places in a target that agents are sent to, one each."""

from __future__ import annotations

import functools

import numpy as np
from scipy.spatial import cKDTree
from scipy.spatial.distance import cdist

from ..base.arrays import Array, norms, padded
from ..base.errors import InputError, located
from ..formations.geometry import Formation, Points
from ..formations.spread import Crowded, candidates, filled
from ..robots.kind import RobotKind
from ..scenario.leg import Leg
from ..scenario.plant import Plant
from ..scenario.scenario import naming_leg
from ..world.world import World

KEPT_LAYOUTS = 8  # a leg's slots are asked for by its checks and again by its policy
MOST_SHIFT = 0.9  # gaps by which a blocked slot is moved; any farther, it is no part of the shape
SHIFT_RINGS, SHIFT_ANGLES = 12, 24  # of the places round it that are tried, the nearest first


def slots_for(plant: Plant, leg: Leg, n: int) -> Array:
    """Evenly spread slots for `n` agents. Raises InputError if the target cannot hold that many.

    A list with no more points than the swarm has agents is taken whole, so there may be more
    slots than `n`, or fewer. Those who get none are spares, which only the exact policy has.
    With `spares: false` there are none, and agents share the points.
    """
    with located(f"target: {leg.label}"):
        return _layout(plant, leg.target, _count(plant, leg, n))


def require_room(plant: Plant, legs: list[Leg], source_label: str | None) -> None:
    """Refuse robots that a formation cannot hold, with a number that all of them can.

    `source_label` is None if the robots do not start in the source, but where they really stand.
    """
    refusals: list[tuple[int, int | None, str, str]] = []
    for index, leg in enumerate(legs):
        if leg.moves_shape or leg.teams:  # whose room depends on where the others stand
            continue
        try:
            _layout(plant, leg.target, _count(plant, leg, plant.agents))
        except Crowded as error:
            refusals.append((error.fits, index, f"target: {leg.label}", str(error)))
    if not refusals:
        return
    try:
        if source_label is not None:
            plant.kind.slots(plant.source, plant.agents, plant.rng("starts"))
    except Crowded as error:
        refusals.append((error.fits, None, f"source: {source_label}", str(error)))
    _, number, place, message = min(refusals, key=lambda refusal: refusal[0])
    with naming_leg(number or 0, 1 if number is None else len(legs)):
        raise InputError(f"{place}: {message}")


def is_listed(target: Formation, n: int) -> bool:
    """Whether the target is a list in which `n` agents can take every point."""
    return isinstance(target, Points) and len(target.vertices) <= n


def unblocked(kind: RobotKind, places: Array, failed: Array, drift: Array | float = 0.0) -> Array:
    """For each place, whether there is room beside lost robots, each up to `drift` off."""
    if not (kind.gap and len(failed)):
        return np.ones(len(places), bool)
    free = np.ones(len(places), bool)
    for near in cKDTree(places).query_ball_point(failed, kind.gap + drift):
        free[near] = False
    return free


def standable(
    kind: RobotKind,
    world: World | None,
    places: Array,
    failed: Array,
    drift: Array | float,
    edge: float,
) -> Array:
    """As `unblocked`, for places that must also be `edge` metres from every wall."""
    free = unblocked(kind, places, failed, drift)
    if kind.arena is not None:
        low, high, at = *kind.arena, places[:, :2]
        free &= np.minimum(at - low, high - at).min(axis=1) >= edge
    if world:
        free &= world.clearance(places, 2 * edge) >= edge
    return free


def refilled(
    plant: Plant,
    world: World | None,
    target: Formation,
    slots: Array,
    robots: Array,
    failed: Array,
    drift: Array | float,
) -> Array:
    """`slots` without those that lost robots block, and new ones for `robots` while room lasts.

    New slots go into the target's widest gaps, and then beside the blocked ones. A blocked slot
    that one of the `robots` (n, dim) has reached moves to where it stands, which it can keep.
    """
    n = len(robots)
    free = unblocked(plant.kind, slots, failed, drift)
    if not free.all():
        distance, robot = cKDTree(robots).query(slots)
        taken = ~free & (distance <= plant.kind.tolerance(0.0))
        slots = slots.copy()
        free = free | taken
        slots[taken] = robots[robot[taken]]
    if free.all() and (len(slots) >= n or is_listed(target, len(slots))):
        return slots
    points = candidates(target, n, plant.rng("slots"))
    kept = slots[free]
    points = points[unblocked(plant.kind, points, failed, drift)]
    kept = filled(kept if len(kept) else points[:1], points, n, plant.kind.gap)
    if len(kept) < n and not free.all():
        kept = _with_shifted(plant, world, kept, slots[~free], n, failed, drift)
    return kept if len(kept) else slots


def _with_shifted(
    plant: Plant,
    world: World | None,
    slots: Array,
    blocked: Array,
    n: int,
    failed: Array,
    drift: Array | float,
) -> Array:
    """`slots` and, up to `n`, the nearest free place to each `blocked` one that has one near.

    Those that need the least shift come first. If lost robots block the whole shape, the others
    close round them at any distance.
    """
    gap = plant.kind.gap
    reach = MOST_SHIFT * gap if len(slots) else 2 * (gap + np.max(drift))
    angles = np.linspace(0, 2 * np.pi, SHIFT_ANGLES, endpoint=False)
    circle = padded(np.c_[np.cos(angles), np.sin(angles)], plant.dim)
    shifts = np.vstack([radius * circle for radius in np.linspace(0, reach, SHIFT_RINGS + 1)[1:]])
    around = blocked[:, None] + shifts
    free = standable(plant.kind, world, around.reshape(-1, plant.dim), failed, drift, gap / 2)
    free = free.reshape(len(blocked), -1)
    for k in np.argsort(free.argmax(axis=1), kind="stable"):
        near = slots[norms(slots - blocked[k]) < reach + gap]
        good = free[k] & (cdist(around[k], near) > gap).all(axis=1)
        if good.any() and len(slots) < n:
            slots = np.vstack([slots, around[k, good.argmax()]])
    return slots


def _count(plant: Plant, leg: Leg, n: int) -> int:
    if not is_listed(leg.target, plant.agents):
        return n
    return max(n if leg.learned or plant.kind.spares is False else 0, len(leg.target.vertices))


@functools.lru_cache(KEPT_LAYOUTS)
def _layout(plant: Plant, target: Formation, n: int) -> Array:
    return np.array(plant.kind.slots(target, n, plant.rng("slots")))
