"""The distances that ground robots keep, which the safety filter and the checks both use."""

from __future__ import annotations

from dataclasses import dataclass

from .body import Body

MARGIN = 0.035  # of the spacing, added to it for rounding, slip and the curve of a path
GAP = 1.1  # of the spacing, between places, so that the safety filter leaves room to move
USUAL_DRIFT = 0.02  # of the distance driven, on wheel odometry

# Standard deviations of a measured position. A costlier mistake takes more of them.
MARGIN_SIGMAS = 2.0  # that each robot adds to its margins, on top of those that it has anyway
LOCALISED_SIGMAS = 3.0  # the same, if it gets fixes: each of those draws a new error
PROVEN_SIGMAS = 4.0  # before a verdict blames a robot
FAULT_SIGMAS = 8.0  # before a robot is stopped, since millions of poses must raise no false alarm


@dataclass(frozen=True)
class Margins:
    """Metres from a robot's centre."""

    real: bool  # whether they are those of real robots, which a rehearsal keeps too
    robot: float  # that the filter keeps to another centre
    wall: float  # that it keeps to a wall
    gap: float  # between two starts or goals

    @classmethod
    def of(cls, body: Body, real: bool, pose_noise: float) -> Margins:
        # Two points that lie ahead of the poses come nearest when the robots face each other.
        spacing = body.separation + 2 * body.collision_offset * real
        error = MARGIN_SIGMAS * pose_noise
        return cls(
            real,
            robot=(1 + MARGIN) * spacing + 2 * error,
            wall=(1 + MARGIN) * body.separation / 2 + error,
            gap=GAP * spacing + 2 * error,
        )
