"""The figures of a flight as its files describe it, and the limits that they break."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from ..base.arrays import Array, bounding_box, norms
from ..robots.curves import Approach, closest_approach, peak
from ..robots.drone import ROUNDING, Drone
from ..robots.flying import Flying
from .courses import Courses
from .handover import Handovers, Plan

FILE_ROUNDING = 2e-4  # m by which a file's last decimal can change a distance
MOST_ROUNDING = 0.005  # of the separation is the most that any format's rounding is excused
FIRMWARE = "takeoff/landing"  # the finding on what Skybrush's firmware flies by itself


@dataclass(frozen=True)
class Figures:
    duration: float
    closest: Approach
    box: Array  # the lowest and highest corner of all the motion, (2, 3)
    speed: float
    level_speed: float
    vertical_speed: float
    acceleration: float
    rounding: float = FILE_ROUNDING  # m by which the format may have changed a distance
    handovers: Handovers | None = None  # of a show for Skybrush's outdoor firmware

    @classmethod
    def of(
        cls, duration: float, closest: Approach, motion: Iterable[tuple[Array, Array, Array]]
    ) -> Figures:
        """`motion` gives positions, velocities and accelerations (..., 3) that bound the flight."""
        boxes = []
        peaks = np.zeros(4)
        for position, velocity, acceleration in motion:
            boxes.append(bounding_box(position))
            rates = velocity, velocity[..., :2], velocity[..., 2:], acceleration
            peaks = np.maximum(peaks, [norms(rate).max() for rate in rates])
        speed, level, vertical, push = peaks.tolist()
        return cls(duration, closest, bounding_box(np.array(boxes)), speed, level, vertical, push)

    @classmethod
    def of_courses(cls, courses: Courses, kind: Flying, rounding: float = FILE_ROUNDING) -> Figures:
        closest = closest_approach(courses.shared(), kind.body.radii, kind.separation.standing)
        position, velocity, acceleration = courses.motion()
        sides = [
            [sign * peak(sign * position[..., [axis]], lambda x: x[..., 0]) for axis in range(3)]
            for sign in (-1, 1)
        ]
        rates = velocity, velocity[..., :2], velocity[..., 2:], acceleration
        speed, level, vertical, push = (peak(rate, norms) for rate in rates)
        duration = float(courses.seconds.sum(axis=0).max())
        return cls(duration, closest, np.array(sides), speed, level, vertical, push, rounding)

    def with_handovers(self, plan: Plan, kind: Flying) -> Figures:
        return dataclasses.replace(self, handovers=Handovers.of(plan, self.duration, kind))


@dataclass(frozen=True)
class Finding:
    name: str
    value: str
    limit: str
    passed: bool


def findings(figures: Figures, kind: Flying, names: list[str]) -> list[Finding]:
    """Each figure beside its limit. One that is not a number fails."""
    drone = kind.body
    fence = kind.fence
    slack = min(figures.rounding, MOST_ROUNDING * drone.separation)
    slack = max(slack, FILE_ROUNDING, ROUNDING * drone.separation)
    rates = [("speed", figures.speed, drone.max_speed, "m/s")]
    if drone.max_vertical_speed:
        rates = [
            ("level speed", figures.level_speed, drone.max_speed, "m/s"),
            ("vertical speed", figures.vertical_speed, drone.max_vertical_speed, "m/s"),
        ]
    rates.append(("acceleration", figures.acceleration, drone.max_acceleration, "m/s²"))
    approaches = {"closest": figures.closest}
    if figures.handovers:
        approaches[FIRMWARE] = figures.handovers.closest
    found = [
        _separation(name, closest, drone, names, slack)
        for name, closest in approaches.items()
        if closest.distance != math.inf  # else no two drones ever fly at once
    ]
    found += [
        Finding(name, f"{top:.2f} {unit}", f"at most {limit:g}", top <= limit)
        for name, top, limit, unit in rates
    ]
    low, high = figures.box.round(2) + 0.0
    ground = min(float(kind.pads.points[:, 2].min()), 0.0) if kind.pads else 0.0
    heights = f"{low[2]:.2f} to {high[2]:.2f} m"
    above = bool(figures.box[0, 2] >= ground - slack)
    found.append(Finding("height", heights, f"at least {ground:g}", above))
    if fence is not None:
        room = float(np.min([figures.box[0] - fence[0], fence[1] - figures.box[1]]))
        extent = f"x {low[0]:g} to {high[0]:g} m, y {low[1]:g} to {high[1]:g} m"
        found.append(Finding("extent", extent, "inside the fence", room >= -slack))
    return found


def _separation(
    name: str, closest: Approach, drone: Drone, names: list[str], slack: float
) -> Finding:
    first, second = (names[k] for k in closest.pair)
    value = f"{closest.distance * drone.separation:.2f} m"
    limit = f"at least {drone.separation:g}"
    if drone.separation != drone.vertical_separation:
        sizes = " × ".join(f"{radius:g}" for radius in drone.radii)
        value = f"{closest.distance:.2f} times {sizes} m"
        limit = "at least 1"
    passed = closest.distance >= 1 - slack / drone.radii.min()
    return Finding(name, f"{value}: {first} and {second} at {closest.time:.1f} s", limit, passed)
