"""What robots do with their scans: keep clear, go round what stands, and give way to walkers."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...base.arrays import Array
from .detours import Detours
from .giving_way import GivingWay, Robot
from .prediction import Forecast
from .safety import Barriers, Crowd
from .scans import SECTORS, Sighting
from .steering import Steering
from .surroundings import Surroundings
from .walkers import RANGE, Walkers

ESCAPE_GAIN = 4.0  # 1/s, at which a robot backs away from what has come within its margin


class Intent(NamedTuple):
    """What each robot is about to do. Vectors are complex numbers."""

    wanted: Array  # its velocity now
    way: Array  # to where its row ends
    velocity: Array  # of its row
    left: Array  # s that are left of its rows
    turn_rate: Array  # that it was last told


class Avoidance:
    """For the `n` robots of this steering. `inertia`: whether their rows curve on an open floor."""

    def __init__(self, steering: Steering, n: int, inertia: bool) -> None:
        body = steering.body
        wall_margin = steering.margins.wall
        self.surroundings = Surroundings(body, steering.walls, n)
        self.walkers = Walkers(n)
        self.detours = Detours(self.surroundings, wall_margin, inertia)
        self.giving_way = GivingWay(body, steering.walls, wall_margin, steering.reaction, n)
        self.drivable = np.zeros((n, SECTORS), bool)  # the ways in which each sees enough to drive
        self._reach = steering.reach
        self._sighting: Sighting | None = None  # until the robots have been steered by it
        self._walking = np.zeros((0, SECTORS), bool)  # which of its points are of walkers
        self._held_up = np.zeros(n, bool)  # by a walker's barrier

    def see(self, now: float, sighting: Sighting, crowd: Crowd, error: Array) -> None:
        """Take new scans. `error` is by how much each of our robots' positions may be wrong."""
        robots = sighting.sweeps.robots
        within = max(RANGE, self.surroundings.sight)
        returns = self.surroundings.unexplained(now, sighting, crowd, error, within)
        loose = ~self.surroundings.standing(now, robots[returns.row], returns.point)
        walking = np.zeros(len(loose), bool)
        walking[loose] = self.walkers.see(sighting, returns.where(loose), error)
        self.surroundings.see(now, sighting, returns, walking)
        self.drivable[robots] = sighting.sweeps.drivable
        self._sighting = sighting
        self._walking = np.zeros((len(robots), SECTORS), bool)
        self._walking[returns.row, returns.sector] = walking

    def steer(self, now: float, ahead: Forecast, intent: Intent) -> tuple[Array, Barriers]:
        """The velocities to want in place of the rows', and the barriers on them."""
        walkers = self.walkers.walking(now)
        self.giving_way.keep_only(walkers["robot"])
        if sighting := self._sighting:
            robots = sighting.sweeps.robots
            self.detours.plan(now, robots, ahead.position, intent.way, intent.velocity, intent.left)
        wanted = self.detours.deflected(intent.wanted)
        if sighting and len(walkers):
            self._give_way(now, sighting, ahead, intent._replace(wanted=wanted), walkers)
        self._sighting = None
        barriers, escape = self.surroundings.barriers(ahead.position, self._reach)
        self._held_up[:] = False
        if len(walkers):
            within_reach = self.giving_way.barriers(now, ahead, walkers, self._reach)
            self._held_up[within_reach.owner] = True
            barriers = Barriers.joined([barriers, within_reach])
        return self.giving_way.velocities(wanted) + ESCAPE_GAIN * escape, barriers

    def rest(self) -> None:
        """Note that no robot has a row to follow."""
        self._sighting = None
        self._held_up[:] = False
        self.giving_way.keep_only(np.zeros(0, int))

    def fields(self, now: float, position: Array) -> dict[str, Array]:
        """For the report."""
        nearest, other = self.surroundings.outline(position)
        walkers = self.walkers.walking(now)
        offset = walkers["seen"] - position[walkers["robot"]]
        order = np.argsort(-np.abs(offset))  # the nearest is written last
        walker = np.zeros(len(position), complex)
        walker[walkers["robot"][order]] = offset[order]
        return {
            "obstacle_dx": nearest.real,
            "obstacle_dy": nearest.imag,
            "outline_dx": other.real,
            "outline_dy": other.imag,
            "walker_dx": walker.real,
            "walker_dy": walker.imag,
            "blocked": self.detours.blocked(now),
            "giving_way": self.giving_way.active | self._held_up,
        }

    def _give_way(
        self, now: float, sighting: Sighting, ahead: Forecast, intent: Intent, walkers: Array
    ) -> None:
        robots = sighting.sweeps.robots
        watching = np.isin(robots, walkers["robot"])
        lead = np.broadcast_to(ahead.lead, ahead.position.shape)
        for row in np.flatnonzero(watching):
            k = robots[row]
            robot = Robot(
                number=k,
                lead=lead[k],
                position=ahead.position[k],
                heading=ahead.heading[k],
                turn_rate=intent.turn_rate[k],
                wanted=intent.wanted[k],
                distance=abs(intent.way[k]),
                drivable=self.drivable[k],
            )
            points = sighting.sweeps.points[row, ~self._walking[row]]
            points = points[~np.isnan(points)]
            others = sighting.position[row] + np.exp(1j * sighting.heading[row]) * points
            self.giving_way.choose(now, robot, walkers[walkers["robot"] == k], others)
