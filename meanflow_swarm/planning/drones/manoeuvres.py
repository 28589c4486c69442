"""A leg in which the drones' shape travels, turns or scales as one body, and spares ride along.

The sweep is cut into pieces that meet it at their ends, in position and in each derivative that a
drone's state has. Those are minimum-energy bridges, so rows reproduce them exactly, and it is
the pieces that are verified.
"""

from __future__ import annotations

import itertools
import math

import numpy as np
from scipy.interpolate import BPoly

from ...base.arrays import Array, norms
from ...base.errors import InputError
from ...robots.airspace import needed, spot
from ...robots.curves import Approach, closest_approach, hull, peak, rate
from ...robots.drone import ROUNDING, Drone
from ...robots.flying import Flying
from ...robots.rules import AgentRule, Speed, Trajectory
from ...scenario.manoeuvre import Manoeuvre
from ..motion import bezier, require_kept
from ..sweep import Sweep, placed
from .flight import SHORTEST_STEP, Curved, Flight, Profile, Swept, in_ticks

CUT_SHORT = 0.02  # of the separation, by which a piece may leave the sweep
# The share of the fastest allowed pace that a plan uses. A file rounds each control point of a
# short piece by itself, which changes its speed and acceleration far more than a straight line's.
PACE = 0.97
NEAR_MISS = 0.97  # of the separation: a shape this tight may only have had its arcs cut short
FINER_TRIES, FINER, SLOWER = 4, 10.0, 2.0  # it is then cut more finely, and flown more slowly
LONGER = 1.2  # the factor from one length that is tried for a piece to the next


def swept_flight(
    kind: Flying,
    profile: Profile,
    move: Manoeuvre,
    starts: Array,
    middle: Array,
    begun: float = 0.0,
    duration: float | None = None,
) -> Flight:
    """The verified flight of a shape that set off from `middle` and has done the share `begun`."""
    drone, (frame,) = kind.body, move.frames(middle, np.array([begun]))
    if move != Manoeuvre() and drone.grounded(starts).any():
        raise InputError(
            "drones on the ground cannot take a path, turn or scale. Give them a target first."
        )
    offsets = (starts - frame[:, -1]) @ np.linalg.inv(frame[:, :-1]).T
    sweep = Sweep(kind, move, middle, offsets, begun)
    tolerance = CUT_SHORT * drone.separation
    kind.require_short_enough(sweep.duration)
    for _ in range(FINER_TRIES):
        flight = Flight((_within_limits(kind, profile, sweep, tolerance),), profile)
        closest = closest_approach(flight.pieces(), drone.planned_radii, kind.separation.standing)
        if not NEAR_MISS < closest.distance < 1 - ROUNDING:
            break
        sweep = sweep.lasting(SLOWER * sweep.duration)
        tolerance = tolerance / FINER
    stretch = max((duration or 0.0) / flight.duration, 1.0)
    remedy = "Change the turn or scale, or enlarge the shape."
    require_apart(drone, flight, closest, stretch, remedy)
    require_inside(kind, flight, stretch, sweep.remedy)
    return flight.lasting(duration) if duration else flight


def require_apart(
    drone: Drone, flight: Flight, closest: Approach, stretch: float, remedy: str
) -> None:
    """Refuse a flight whose `closest` pair is too close.

    It will be flown `stretch` times slower, so the message's time is multiplied by that.
    """
    if closest.distance < 1 - ROUNDING:
        (first, second), there = closest.pair, flight.path(closest.time)[list(closest.pair)]
        raise InputError(
            f"drones {first} and {second} would be at {math.floor(100 * closest.distance)}% of "
            f"their separation near {spot(there.mean(axis=0))}, {stretch * closest.time:.1f} s "
            f"into the leg: {needed(drone)}. {remedy}"
        )


def _within_limits(kind: Flying, profile: Profile, sweep: Sweep, tolerance: float) -> Swept:
    """The sweep in pieces, slowed down until those keep the limits of speed and acceleration."""
    orders = len(profile.control) // 2
    duration = sweep.duration / PACE
    while True:
        sweep = sweep.lasting(in_ticks(duration))
        knots = _knots(sweep, orders, tolerance)
        frames = np.array(
            [bezier(sweep.frame, *ends, orders) for ends in itertools.pairwise(knots)]
        )
        stage = Swept(np.diff(knots), frames, offsets=sweep.offsets, progress=sweep.progress(knots))
        if (pace := pace_of(kind, stage, profile)) <= PACE:
            return stage
        duration = sweep.duration * pace / PACE


def _knots(sweep: Sweep, orders: int, tolerance: float) -> Array:
    """The instants between the pieces: whole ticks, as far apart as `tolerance` allows."""
    shares = np.linspace(0, 1, 10)  # nine parts, which no whole number of turns can hide between

    def fits(start: float, end: float) -> bool:
        piece = BPoly(bezier(sweep.frame, start, end, orders)[:, None], [0, 1])(shares)
        error = piece - sweep.frame(start + (end - start) * shares)
        return bool(norms(placed(error, sweep.outermost)).max() <= tolerance)

    def knot_after(start: float, seconds: float) -> float:
        end = start + in_ticks(seconds)
        return end if end <= sweep.duration - SHORTEST_STEP else sweep.duration

    knots = [0.0]
    while (start := knots[-1]) < sweep.duration:
        end = knot_after(start, SHORTEST_STEP)
        while end < sweep.duration and fits(start, on := knot_after(start, LONGER * (end - start))):
            end = on
        knots.append(end)
    return np.array(knots)


def pace_of(kind: Flying, stage: Curved, profile: Profile) -> float:
    """The factor by which the stage's duration must change, to just keep the limits."""
    paces = []
    for seconds, control in zip(stage.durations, stage.controls(profile), strict=True):
        velocity = rate(control, seconds)
        paces.append(peak(velocity, lambda v: kind.pace(v, 0 * v)))
        paces.append(peak(rate(velocity, seconds), lambda a: kind.pace(0 * a, a)))
    return max(paces)


def require_inside(kind: Flying, flight: Flight, stretch: float, remedy: str) -> None:
    """Refuse a flight that meets the ground or the fence.

    It will be flown `stretch` times slower, so the message's time is multiplied by that.
    """
    rules = [r for r in kind.rules(None) if isinstance(r, AgentRule) and not isinstance(r, Speed)]
    for start, end, control in flight.pieces():
        ids = np.arange(control.shape[1])
        time = stretch * np.linspace(start, end, len(control))
        if any(rule.check(Trajectory(time, control, ids)).broken for rule in rules):
            close = hull(control)
            time = stretch * np.linspace(start, end, len(close))
            require_kept([*rules], Trajectory(time, close, ids), remedy)
