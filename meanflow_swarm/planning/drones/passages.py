"""A leg in which drones pass through several shapes, between any take-off and landing.

Between two shapes each drone flies one bridge, so rows reproduce the passage exactly.
"""

from __future__ import annotations

import numpy as np
from scipy.spatial import cKDTree

from ...base.arrays import Array, padded
from ...dynamics import Dynamics
from ...robots.curves import closest_approach
from ..passage import Passage, paired
from .flight import SHORTEST_STEP, Curved, Flight, in_ticks
from .layers import climb
from .legs import LegPlanner
from .manoeuvres import PACE, pace_of, require_apart, require_inside

ROUNDING_MARGIN = 1.001  # on the separation, so that rounding cannot take a pair below it


def passing_flight(
    planner: LegPlanner,
    dynamics: Dynamics,
    starts: Array,
    shapes: list[Array],
    stated: float | None,
) -> Flight:
    """The verified flight through each of `shapes`, which have a slot for each drone."""
    kind = planner.kind
    profile = planner.profile
    radii = planner.drone.planned_radii
    up = climb(kind, starts)
    down = climb(kind, shapes[-1])[::-1]
    # Scaled so that the body is a ball, the pairing keeps drones apart as that of any leg does.
    scaled = [shape / radii for shape in (*shapes[:-1], down[0])]
    z = padded(up[-1], dynamics.states)
    places = radii * paired(dynamics.window(1.0), padded(up[-1] / radii, z.shape[1]), scaled, True)
    order = cKDTree(down[0]).query(places[-1])[1]
    down = [each[order] for each in down]
    places[-1] = down[0]
    passage = Passage(dynamics, z, places, 1.0 + np.arange(len(shapes))).kept_apart(
        ROUNDING_MARGIN * radii
    )
    stage = Curved(np.ones(len(shapes)), np.array([control for _, _, control in passage.pieces()]))
    step = in_ticks(max(pace_of(kind, stage, profile) / PACE, SHORTEST_STEP))
    passing = stage.lasting(step * len(shapes))
    flight = Flight((*planner.take_off(up), passing, *planner.landing(down)), profile)
    kind.require_short_enough(flight.duration)
    stretch = max((stated or 0.0) / flight.duration, 1.0)
    closest = closest_approach(flight.pieces(), radii, kind.separation.standing)
    require_apart(planner.drone, flight, closest, stretch, Passage.remedy)
    require_inside(kind, flight, stretch, Passage.remedy)
    return flight.lasting(stated) if stated else flight
