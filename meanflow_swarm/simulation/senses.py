"""A rehearsal's localisers and lidars, with the habits of real ones."""

from __future__ import annotations

import cmath
import math
from collections import deque
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..agent.ground.localisation import Fix
from ..agent.ground.scans import Mount, Scan
from ..base.arrays import Array
from ..formations.geometry import Rng
from .floor import Floor

# These are the figures of Nav2's AMCL with its stock settings.
FIX_DISTANCE = 0.25  # m of odometry between two fixes
FIX_TURN = 0.2  # rad
FIX_DELAY = 0.2  # s
FIX_ERROR = 0.017  # m along each axis, which makes 2.4 cm in all; and rad
STATED_ERROR = 0.2  # m and rad: it states the spread of its particles, which is far more
LASTING = 0.8  # of a fix's error is still in the next, since the particles carry over


class Localisers:
    """One for each of `n` robots. It speaks once at the start, and then only after motion."""

    def __init__(self, n: int, rng: Rng) -> None:
        self._rng = rng
        self._error = FIX_ERROR * rng.normal(size=(n, 3))
        self._position = np.full(n, math.inf, complex)  # the odometry at the last fix
        self._heading = np.zeros(n)
        self._on_the_way: deque[tuple[int, Fix]] = deque()

    def fixes(
        self, now: float, odometry: tuple[Array, Array], truth: tuple[Array, Array]
    ) -> list[tuple[int, Fix]]:
        """The fixes that arrive by now, each after its robot. Poses are positions and headings."""
        position, heading = odometry
        due = np.abs(position - self._position) > FIX_DISTANCE
        due |= np.abs(heading - self._heading) > FIX_TURN
        for robot in np.flatnonzero(due).tolist():
            self._position[robot] = position[robot]
            self._heading[robot] = heading[robot]
            fresh = FIX_ERROR * math.sqrt(1 - LASTING**2) * self._rng.normal(size=3)
            x, y, yaw = self._error[robot] = LASTING * self._error[robot] + fresh
            pose = truth[0][robot] + complex(x, y), truth[1][robot] + yaw
            self._on_the_way.append((robot, Fix(now, *pose, (STATED_ERROR**2,) * 3)))
        arrived = []
        while self._on_the_way and abs(now - self._on_the_way[0][1].stamp) >= FIX_DELAY:
            arrived.append(self._on_the_way.popleft())
        return arrived


@dataclass(frozen=True)
class Lidar:
    """By default a TurtleBot3's LDS-01. Angles and ranges are in the lidar's own frame."""

    range_min: float = 0.12
    range_max: float = 3.5
    noise: float = 0.01  # m
    beams: int = 360  # in a whole turn
    span: float = math.tau  # of which it covers so much, about its own straight ahead
    too_near: float = 0.0  # what it sends for that
    too_far: float = math.inf
    posts: tuple[tuple[complex, float], ...] = ()  # on the robot: the centre and radius of each

    def scan(
        self, now: float, floor: Floor, mount: Mount, centre: complex, heading: float, rng: Rng
    ) -> Scan:
        """From a robot with this true pose."""
        facing = cmath.exp(1j * heading)
        rays = facing * cmath.exp(1j * mount.yaw) * self._rays
        posts = [(centre + facing * at, radius) for at, radius in self.posts]
        ranges = floor.ranges(centre, centre + facing * mount.position, rays, self.range_max, posts)
        # An inverted lidar sweeps the same span from its other end.
        ranges = ranges[: self._count][:: -1 if mount.inverted else 1]
        ranges += rng.normal(0, self.noise, self._count)
        near = ranges < self.range_min
        ranges[ranges > self.range_max] = self.too_far
        ranges[near] = self.too_near
        return Scan(now, self._first, math.tau / self.beams, self.range_min, self.range_max, ranges)

    @cached_property
    def _count(self) -> int:
        """Of the beams in its span."""
        return min(round(self.beams * self.span / math.tau) + 1, self.beams)

    @cached_property
    def _first(self) -> float:
        return -math.tau / self.beams * (self._count - 1) / 2

    @cached_property
    def _rays(self) -> Array:
        """A whole turn, from the first beam on."""
        return np.exp(1j * (self._first + math.tau * np.arange(self.beams) / self.beams))
