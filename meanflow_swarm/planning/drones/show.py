"""A mission of drones: each leg's slots, its spares, its flight and its colours."""

from __future__ import annotations

import functools
import math

import numpy as np
from scipy.spatial import cKDTree

from ...base.arrays import Array, norms
from ...base.errors import InputError, located
from ...formations.geometry import Formation, Points
from ...robots import airspace
from ...robots.drone import SLOT_SPACING, Drone
from ...robots.flying import Flying
from ...scenario.leg import Leg
from ...scenario.mission import Mission
from ...scenario.plant import Plant
from ...scenario.scenario import naming_leg
from ..matching.solver import match
from .flight import Flight, Profile
from .legs import LegPlanner
from .manoeuvres import swept_flight
from .passages import passing_flight

KEPT_FLIGHTS = 128  # a leg is planned for the checks, and asked for again when it is flown


def plan_mission(mission: Mission) -> list[Flight]:
    """The flights of the scenario's legs, up to the first learned one, whose end is not known."""
    starts = mission.swarm.starts
    flights = []
    middle = Points(starts).bounds.mean(axis=0)
    for index, leg in enumerate(mission.legs):
        if leg.learned:
            break
        with naming_leg(index, len(mission.legs)):
            flights.append(plan_leg(mission.swarm.plant, leg, starts, middle))
        starts = flights[-1].ends
        if leg.manoeuvre:
            middle = leg.manoeuvre.frames(middle, np.ones(1))[0, :, -1]
        else:
            middle = Points(starts).bounds.mean(axis=0) if leg.home else leg.middle
    return flights


def plan_leg(plant: Plant, leg: Leg, starts: Array, middle: Array | None = None) -> Flight:
    """The verified flight of drones that rest at `starts`. Raises InputError if there is none.

    A drone whose start is NaN takes no part.
    A manoeuvre needs the `middle` of their shape, where it first set off.
    """
    pivot = tuple(middle.tolist()) if leg.manoeuvre and middle is not None else ()
    return _plan_leg(plant, leg, np.ascontiguousarray(starts, float).tobytes(), pivot)


@functools.lru_cache(KEPT_FLIGHTS)
def _plan_leg(plant: Plant, leg: Leg, packed_starts: bytes, middle: tuple[float, ...]) -> Flight:
    kind = plant.kind
    stations = np.frombuffer(packed_starts).reshape(-1, 3)
    flying = ~np.isnan(stations[:, 0])
    starts = stations[flying]
    assert isinstance(kind, Flying)
    profile = Profile.of(plant.dynamics)
    if move := leg.manoeuvre:
        with located(move.label):
            pivot = np.array(middle)
            return swept_flight(kind, profile, move, starts, pivot, leg.begun, leg.duration)
    planner = LegPlanner(kind, profile)
    if leg.through:
        shapes = []
        for shape in (*leg.through, leg.target):
            stop = Leg(shape, shape.label, home=leg.home and shape is leg.target)
            with located(shape.label):
                shapes.append(_slots(plant, kind, stop, starts))
        return passing_flight(planner, plant.dynamics, starts, shapes, leg.duration)
    with located(f"target: {leg.label}"):
        if leg.teams:
            slots, teams = _team_slots(plant, kind, leg, stations)
            flight = planner.flight(starts, slots, teams)
        else:
            flight = planner.flight(starts, _slots(plant, kind, leg, starts))
    return flight.lasting(leg.duration) if leg.duration else flight


def _slots(plant: Plant, kind: Flying, leg: Leg, starts: Array) -> Array:
    """A place for each drone: a pad, a slot of the target, or where a spare waits."""
    if kind.pads and (leg.home or _same(leg.target, plant.source)):
        pads = kind.pads.points
        return pads if len(pads) == len(starts) else pads[match(starts, pads).index]
    drone = kind.body
    airspace.require_inside(None, leg.target.outline(), drone)
    slots = airspace.slots(drone, leg.target, len(starts), plant.rng("slots"))
    airspace.require_inside(kind.fence, slots, drone)
    airspace.require_apart(drone, slots)
    if spares := len(starts) - len(slots):
        slots = np.vstack([slots, _parking(drone, kind.fence, slots, spares)])
    return slots


def _team_slots(plant: Plant, kind: Flying, leg: Leg, stations: Array) -> tuple[Array, Array]:
    """A slot for each drone that flies, and a number that it shares with those who may swap."""
    drone = kind.body
    slots = stations.copy()  # those in no team return to their places
    teams = np.arange(len(stations))
    for team in leg.teams:
        places = airspace.slots(drone, team.target, len(team.ids), plant.rng("slots"))
        if len(places) < len(team.ids):
            raise InputError(
                f"a team of {len(team.ids):,} drones has only {len(places):,} points. "
                "Give it a point for each."
            )
        slots[team.ids] = places
        if not team.ordered:
            teams[team.ids] = team.ids[0]
    flying = ~np.isnan(stations[:, 0])
    slots = slots[flying]
    # Pads were checked with the source, and may lie closer than drones in the air may be.
    off_pads = slots[~kind.pads.standing(slots[None])] if kind.pads else slots
    if len(off_pads):
        airspace.require_inside(kind.fence, off_pads, drone)
        airspace.require_apart(drone, off_pads)
    return slots, teams[flying]


def _same(one: Formation, other: Formation) -> bool:
    """Whether two formations have one type and the same vertices, which a checkpoint keeps."""
    alike = type(one) is type(other) and one.vertices.shape == other.vertices.shape
    return alike and np.allclose(one.vertices, other.vertices)


def _parking(drone: Drone, fence: Array | None, slots: Array, spares: int) -> Array:
    """Places for the spares, on a lattice behind the formation as seen from low y.

    They are on the ground if the formation is.
    """
    pitch = SLOT_SPACING * drone.planned_radii
    landed = bool(drone.grounded(slots).all())
    floor = 0.0 if landed else max(slots[:, 2].min(), drone.takeoff_height)
    back = np.array([slots[:, 0].mean(), slots[:, 1].max() + pitch[1], floor])
    if fence is not None:
        back = np.clip(back, *fence)
    cells = math.ceil((len(slots) + spares) ** (1 / 2 if landed else 1 / 3)) + 1
    sideways = np.arange(-cells, cells + 1)
    upwards = np.arange(1 if landed else 2 * cells)
    lattice = np.stack(np.meshgrid(sideways, sideways, upwards), axis=-1).reshape(-1, 3)
    lattice = lattice[np.lexsort((norms(lattice), lattice[:, 1] < 0))]
    places = back + pitch * lattice
    free = cKDTree(slots / pitch).query(places / pitch)[0] >= 1 - 1e-9
    if fence is not None:
        free &= ((places >= fence[0]) & (places <= fence[1])).all(axis=1)
    if free.sum() < spares:
        raise InputError(
            f"there is room for {free.sum():,} spare drones to wait in the fence, and there are "
            f"{spares:,}. Enlarge the fence, or use fewer drones."
        )
    return np.asarray(places[free][:spares])
