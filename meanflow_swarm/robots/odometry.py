"""The errors of simulated wheel odometry, for a rehearsal and for Gazebo."""

from __future__ import annotations

from typing import NamedTuple

from ..formations.geometry import Rng

TURN_DRIFT = 2.0  # times the drift, since a robot's track is known less well than its wheels


class OdometryError(NamedTuple):
    """What one robot's odometry adds to its true motion. It is the same on every trip."""

    distance: float  # m for each m driven
    turn: float  # rad for each rad turned
    veer: float  # rad for each m driven


def odometry_errors(drift: float, robots: int, rng: Rng) -> list[OdometryError]:
    """Each robot is wrong in its own way. `drift` is the standard deviation of `distance`."""
    distance, turn, veer = drift * rng.normal(size=(3, robots))
    return list(map(OdometryError, distance, TURN_DRIFT * turn, veer))
