"""Scans in each robot's own frame, and what they show of the lidar's own view.

A scan is thinned to the nearest return in each sector. Sectors count round the lidar from the
robot's straight ahead. Points are complex numbers, and NaN where there is none.
"""

from __future__ import annotations

import math
from collections import defaultdict
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ...base.arrays import Array
from ...robots.body import Body
from .filter_step import SECTORS

SECTOR = math.tau / SECTORS  # 5°, which leaves 2 cm between the points that a Burger keeps clear of
MOST_BEAMS = 100_000
UNSTATED_BLIND = 0.2  # m within which a lidar is taken to see nothing, if its range_min is 0
CORE = 0.75  # of the radius: a return that is nearer to the centre is always from the robot itself
SKIN = 0.04  # m beyond the radius, within which a return that never goes away is from it too
MISSES = 10  # scans in a row that do not show a part of the robot, after which there is none
SHADOW = 3  # sectors that a post may hide without making a blind side
# A robot may drive 60° from a blind side: what is at its margin there passes clear of its body.
SIDE_VIEW = 12  # sectors
LEEWAY = 2  # sectors to either side of the middle, in which it may drive if its view is narrower


class Mount(NamedTuple):
    """A lidar's pose on its robot. One that hangs upside down sweeps the other way round."""

    position: complex = 0j
    yaw: float = 0.0
    inverted: bool = False

    @classmethod
    def of(cls, body: Body) -> Mount:
        return cls(body.lidar_offset, body.lidar_yaw, body.lidar_inverted)


class Scan(NamedTuple):
    """The fields of a `LaserScan`."""

    stamp: float
    angle_min: float
    angle_increment: float
    range_min: float
    range_max: float
    ranges: Array


class Sweeps(NamedTuple):
    """One thinned scan of each of k robots. From `points` on, the arrays are (k, SECTORS)."""

    robots: Array
    stamp: Array
    lidar: Array  # its place on the robot
    blind: Array  # m from the lidar, within which it sees nothing
    points: Array  # the nearest return
    free: Array  # m from the lidar to that return, or its range if there is none
    told: Array  # whether the sector has a return, or is known to be clear
    whole: Array  # whether each of its beams has a return, so that nothing is in the blind range
    covered: Array  # whether it lies in the lidar's view at all
    drivable: Array  # whether the robot sees enough to drive that way


class Sighting(NamedTuple):
    """New sweeps, and their robots' poses in the common frame at those stamps."""

    sweeps: Sweeps
    position: Array
    heading: Array


class Lidars:
    """The latest scans of `n` robots, and what each lidar covers.

    A sector is covered once it has measured anything. A part of the robot, such as a post, is a
    return at its skin that has been there from the first scan on.
    """

    def __init__(self, body: Body, n: int) -> None:
        self._radius = body.diameter / 2
        self._mounts = [Mount.of(body)] * n
        self._scans: dict[int, Scan] = {}
        self._misses = np.zeros((n, SECTORS), np.int8)  # of a part of the robot, up to MISSES
        self._measured = np.zeros((n, SECTORS), bool)
        self._covered = np.zeros((n, SECTORS), bool)
        self._drivable = np.zeros((n, SECTORS), bool)
        self._sees_itself = np.zeros(n, bool)
        self._reverse = body.reverse
        self._holonomic = body.holonomic

    def take(self, robot: int, scan: Scan, mount: Mount | None = None) -> str:
        """Keep a scan from this `mount`, or the last. Gives the reason if it is of no use."""
        angles = abs(scan.angle_min) + abs(scan.angle_increment)
        if not (0 < len(scan.ranges) <= MOST_BEAMS and angles < 1e3 and scan.angle_increment):
            return "has no beams, or no sound angles"
        if not 0 <= scan.range_min < scan.range_max:
            return "has no sound range_min and range_max"
        farthest = np.fmax.reduce(scan.ranges)
        if not ((farthest > 0 and farthest >= scan.range_min) or -math.inf in scan.ranges):
            return "has only zeros and NaN"
        if mount and mount != self._mounts[robot]:
            self._mounts[robot] = mount
            self._misses[robot] = 0
            self._measured[robot] = False
        self._scans[robot] = scan
        return ""

    def sweeps(self, ready: Array) -> Sweeps | None:
        """The scans that have come since the last call, of the robots that are `ready`."""
        alike = defaultdict(list)
        for robot, scan in self._scans.items():
            if ready[robot]:
                alike[(self._mounts[robot], *scan[1:-1], len(scan.ranges))].append(robot)
        parts = [self._thinned(robots) for robots in alike.values()]
        self._scans = {}
        if len(parts) > 1:
            return Sweeps(*map(np.concatenate, zip(*parts, strict=True)))
        return parts[0] if parts else None

    def view(self, robot: int) -> str:
        """What a lidar covers, in a few words."""
        degrees = f"{math.degrees(SECTOR * self._covered[robot].sum()):.0f}°"
        return f"{degrees}, ignores its own robot" if self._sees_itself[robot] else degrees

    def problem(self, robot: int) -> str:
        """Why a robot that sends scans can take no direction that its wheels allow, if so."""
        drivable = self._drivable[robot]
        if not drivable.any():
            return "its lidar sees only the robot itself" * bool(self._sees_itself[robot])
        if self._holonomic or drivable[0] or (self._reverse and drivable[SECTORS // 2]):
            return ""
        return "its lidar has measured too little ahead of it. Check the mount"

    def _thinned(self, alike: list[int]) -> Sweeps:
        """For robots whose scans differ only in their stamps and ranges.

        As in REP 117, +inf is clear and −inf is too near to measure. NaN tells nothing. Nor does
        zero, which a TurtleBot3's driver sends both for what is too near and for what is too far.
        """
        robots = np.array(alike)
        scans = [self._scans[robot] for robot in alike]
        scan = scans[0]
        mount = self._mounts[alike[0]]
        blind = scan.range_min or UNSTATED_BLIND
        sign = -1 if mount.inverted else 1
        first = mount.yaw + sign * scan.angle_min
        beams, rays = _layout(first, sign * scan.angle_increment, len(scan.ranges))
        ranges = np.array([each.ranges for each in scans], float)[:, beams]
        ranges[:, np.isnan(rays)] = np.nan
        too_near = ranges == -math.inf
        ranges[too_near] = blind
        hit = (ranges >= scan.range_min) & (ranges > 0) & (ranges <= scan.range_max)
        hit &= ranges < math.inf
        clear = (ranges >= scan.range_max) & ~hit
        own = self._own_parts(robots, mount, rays, np.where(hit, ranges, np.nan), too_near)
        hit &= ~own
        ranges[~hit] = math.inf
        nearest = ranges.argmin(axis=1)
        reach = ranges.min(axis=1)
        found = reach < math.inf
        told = found | clear.any(axis=1)
        points = mount.position + np.where(found, reach, np.nan) * rays[nearest, np.arange(SECTORS)]
        self._note_view(robots, told)
        return Sweeps(
            robots=robots,
            stamp=np.array([each.stamp for each in scans]),
            lidar=np.full(len(robots), mount.position, complex),
            blind=np.full(len(robots), blind),
            points=points,
            free=np.minimum(reach, scan.range_max),
            told=told,
            whole=np.asarray(hit.all(axis=1)),
            covered=self._covered[robots],
            drivable=self._drivable[robots],
        )

    def _own_parts(
        self, robots: Array, mount: Mount, rays: Array, ranges: Array, too_near: Array
    ) -> Array:
        """Which returns (k, beams, SECTORS) are from the robots themselves."""
        along = (rays * mount.position.conjugate()).real
        squared = abs(mount.position) ** 2 + ranges * (ranges + 2 * along)  # from the centre
        near = too_near | (squared < (self._radius + SKIN) ** 2)
        misses = self._misses[robots]
        shown = widened(np.asarray(near.any(axis=1))) & (misses < MISSES)
        self._misses[robots] = np.where(shown, 0, np.minimum(misses + 1, MISSES))
        own = near & shown[:, None]
        self._sees_itself[robots] |= own.any(axis=(1, 2))
        self._sees_itself[robots] &= (self._misses[robots] < MISSES).any(axis=1)
        return np.asarray(own | ((squared < (CORE * self._radius) ** 2) & ~too_near))

    def _note_view(self, robots: Array, told: Array) -> None:
        """Widen each lidar's view by the sectors that have told something for the first time."""
        news = (told & ~self._measured[robots]).any(axis=1)
        if not news.any():
            return
        robots = robots[news]
        self._measured[robots] |= told[news]
        # A blind side is a run of more than SHADOW sectors that have never measured anything.
        unmeasured = ~self._measured[robots]
        shifts = range(SHADOW + 1)
        starts = np.all([np.roll(unmeasured, -shift, axis=1) for shift in shifts], axis=0)
        blind = np.any([np.roll(starts, shift, axis=1) for shift in shifts], axis=0)
        to_blind = np.zeros(blind.shape, int)  # sectors, up to what matters
        near_blind = blind
        for _ in range(SIDE_VIEW + LEEWAY):
            to_blind += ~near_blind
            near_blind = widened(near_blind)
        needed = np.clip(to_blind.max(axis=1, keepdims=True) - LEEWAY, 1, SIDE_VIEW)
        self._covered[robots] = ~blind
        self._drivable[robots] = to_blind >= needed


def sector_of(vectors: Array) -> Array:
    return np.floor(np.angle(vectors) / SECTOR + 0.5).astype(int) % SECTORS


def widened(flags: Array) -> Array:
    """Which sectors (k, SECTORS) are flagged, or have a neighbour that is."""
    ring = np.concatenate([flags[:, -1:], flags, flags[:, :1]], axis=1)
    return np.asarray(ring[:, :-2] | flags | ring[:, 2:])


@lru_cache(maxsize=64)
def _layout(first: float, step: float, count: int) -> tuple[Array, Array]:
    """Each sector's beams as a column, and their directions, which are NaN if it has none.

    A sector with fewer beams than another repeats its last.
    """
    rays = np.exp(1j * (first + step * np.arange(count)))
    sector = sector_of(rays)
    sizes = np.bincount(sector, minlength=SECTORS)
    places = np.cumsum(sizes) - sizes + np.minimum(np.arange(sizes.max())[:, None], sizes - 1)
    beams = np.argsort(sector, kind="stable")[places]
    return beams, np.where(sizes > 0, rays[beams], np.nan)
