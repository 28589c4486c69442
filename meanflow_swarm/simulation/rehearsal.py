"""A rehearsal: the code of real robots, fed by simulated wheels, odometry, fixes and lidars."""

from __future__ import annotations

import math
from collections import deque

import numpy as np

from ..agent.localisation import Fix
from ..agent.prediction import Twists, ramped
from ..agent.real import RealRobots
from ..agent.scans import SIGHT, Scan
from ..base.arrays import Array, wrapped
from ..scenario.swarm import Swarm
from .floor import Floor
from .unicycle import Unicycles

LATENCY = 0.2  # s, of a robot on Wi-Fi
POSE_RATE = 10.0  # Hz
FIX_AFTER = 0.25, 0.2  # m and rad of odometry between two fixes: AMCL's defaults
FIX_DELAY = 0.2  # s
FIX_NOISE = 0.015  # m and rad
BEAMS, SCAN_PERIOD, RANGE_NOISE = 360, 0.2, 0.01  # a Burger's lidar; s and m


class Rehearsal(RealRobots):
    """Its `bodies` obey late, accelerate, and are seldom seen."""

    def __init__(self, swarm: Swarm, ids: range, bodies: Unicycles) -> None:
        super().__init__(swarm, ids, bodies.poses()[:, :2])
        settings, n = swarm.settings, len(ids)
        self.bodies = bodies
        self._rng = swarm.rng("senses", ids.start)
        self.floor = Floor(swarm, [self.bodies])
        self.longest_step = self.bodies.longest_step
        self._pose_period = 1 / (settings.sensing.pose_rate or POSE_RATE)
        self._next_pose = -math.inf
        self._motion: Twists = np.zeros(n), np.zeros(n)
        # The commands on their way, each with the seconds that it will be in force.
        self._on_the_way = deque([(settings.sensing.latency or LATENCY, self._motion)])
        # Each robot's odometry is wrong in its own way: per metre, per radian, and rad per metre.
        self._scale, self._turn_scale, self._veer = (
            (settings.sensing.drift or 0.0)
            * np.array([[1], [2], [1]])
            * self._rng.normal(size=(3, n))
        )
        self._odometry = self.bodies.position.copy(), self.bodies.heading.copy()
        self._at_fix = np.full(n, math.inf, complex), np.zeros(n)
        self._late_fixes: deque[tuple[int, Fix]] = deque()
        self._scan_phase, self._sweeps_done = np.arange(n) / n, np.full(n, -math.inf)
        self._least_gap = np.full(n, math.inf)

    def run(self, seconds: float, speed: Array, turn_rate: Array) -> None:
        super().run(seconds, speed, turn_rate)
        before = self.bodies.position.copy(), self.bodies.heading.copy()
        self._on_the_way.append((seconds, (speed, turn_rate)))
        while seconds > 0:
            lasts, command = self._on_the_way.popleft()
            step = min(lasts, seconds)
            if lasts > step:
                self._on_the_way.appendleft((lasts - step, command))
            self._motion = ramped(self.body, self._motion, command, step)
            self.bodies.run(step, *self._motion)
            seconds -= step
        if self.localiser:
            self._count_wheels(*before)

    def sense(self, now: float) -> tuple[Array, Array, Array]:
        if len(self.floor.discs):
            self.floor.walk(now)
            self._least_gap = np.minimum(self._least_gap, self.floor.gaps(self.bodies.position))
        if not 0 < self._next_pose - now <= self._pose_period:
            position, heading, _ = self.bodies.sense(now)
            if self.localiser:
                position = position + self._odometry[0] - self.bodies.position
                heading = wrapped(heading + self._odometry[1] - self.bodies.heading)
            self._note(slice(None), now, position, heading)
            self._next_pose = (math.floor(now / self._pose_period) + 1) * self._pose_period
        if self.localiser and self.localiser.aided.any():
            self._localise(now)
        if self.scanning:
            self._scan(now)
        return super().sense(now)

    def fields(self) -> dict[str, Array]:
        gap = {"true_gap": self._least_gap} if len(self.floor.discs) else {}
        return super().fields() | self.bodies.true_poses() | gap

    def _count_wheels(self, position: Array, heading: Array) -> None:
        """Add the motion since this true pose to the odometry, with its errors."""
        step = (self.bodies.position - position) * np.exp(-1j * heading)
        turn = wrapped(self.bodies.heading - heading)
        self._odometry = (
            self._odometry[0] + (1 + self._scale) * step * np.exp(1j * self._odometry[1]),
            self._odometry[1] + (1 + self._turn_scale) * turn + self._veer * step.real,
        )

    def _localise(self, now: float) -> None:
        """As AMCL does: one fix at the start, and then only after motion."""
        (position, heading), (was, faced) = self._odometry, self._at_fix
        due = (np.abs(position - was) > FIX_AFTER[0]) | (np.abs(heading - faced) > FIX_AFTER[1])
        was[due], faced[due] = position[due], heading[due]
        for robot in np.flatnonzero(due).tolist():
            x, y, yaw = self._rng.normal(0, FIX_NOISE, 3)
            pose = self.bodies.position[robot] + complex(x, y), self.bodies.heading[robot] + yaw
            self._late_fixes.append((robot, Fix(now, *pose, (FIX_NOISE**2,) * 3)))
        while self._late_fixes and abs(now - self._late_fixes[0][1].stamp) >= FIX_DELAY:
            robot, fix = self._late_fixes.popleft()
            self.observe_fix(robot, now, fix)

    def _scan(self, now: float) -> None:
        body, done = self.body, np.floor(now / SCAN_PERIOD + self._scan_phase)
        nearest, farthest = body.diameter / 2, SIGHT * body.separation
        angles = body.lidar_yaw + math.tau * np.arange(BEAMS) / BEAMS
        for robot in np.flatnonzero(done != self._sweeps_done).tolist():
            centre, heading = self.bodies.position[robot], self.bodies.heading[robot]
            lidar = centre + body.lidar_offset * np.exp(1j * heading)
            ranges = self.floor.ranges(centre, lidar, np.exp(1j * (heading + angles)), farthest)
            ranges += self._rng.normal(0, RANGE_NOISE, BEAMS)
            ranges[ranges < nearest] = 0.0
            self.observe_scan(robot, now, Scan(now, 0, math.tau / BEAMS, nearest, farthest, ranges))
        self._sweeps_done = done
