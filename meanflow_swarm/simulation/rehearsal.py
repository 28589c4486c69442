"""A rehearsal: the code of real robots, fed by simulated wheels, odometry, fixes and lidars."""

from __future__ import annotations

import math
from collections import deque

import numpy as np

from ..agent.ground.prediction import Twists, ramped
from ..agent.ground.real import RealRobots
from ..agent.ground.safety import dot
from ..agent.ground.scans import Mount
from ..agent.ground.surroundings import SIGHT
from ..base.arrays import Array, wrapped
from ..formations.geometry import Rng
from ..robots.odometry import odometry_errors
from ..scenario.groups import Sensing
from .floor import Floor
from .senses import Lidar, Localisers
from .unicycle import Unicycles

LATENCY = 0.2  # s, of a robot on Wi-Fi
POSE_RATE = 10.0  # Hz
SCAN_PERIOD = 0.2  # s, as of a TurtleBot3
FAR = 1e6  # m, in place of a gap that does not count: a report has only finite numbers
CREEPING = 0.02  # m/s towards a walker, up to which a robot that is walked into counts as standing


class Rehearsal(RealRobots):
    """Its `bodies` obey late, accelerate, and are seldom seen. Each has one of the `scanners`.

    The reports of one rehearsal tell where the floor's walkers are, for the pictures.
    """

    def __init__(
        self, bodies: Unicycles, floor: Floor, sensing: Sensing, rng: Rng, tells_of_walkers: bool
    ) -> None:
        super().__init__(bodies.body, sensing, bodies.poses(), real=False)
        n = len(bodies.position)
        self.bodies = bodies
        self.floor = floor
        self.longest_step = bodies.longest_step
        farthest = max(Lidar.range_max, SIGHT * self.body.separation)
        self.scanners = [Lidar(range_min=self.body.diameter / 2, range_max=farthest)] * n
        self._rng = rng
        self._pose_period = 1 / (sensing.pose_rate or POSE_RATE)
        self._next_pose = -math.inf
        self._motion: Twists = np.zeros(n), np.zeros(n)
        # The commands on their way, each with the seconds that it will be in force.
        self._on_the_way = deque([(sensing.latency or LATENCY, self._motion)])
        self._odometry = bodies.position.copy(), bodies.heading.copy()
        self._odometry_errors = np.transpose(odometry_errors(sensing.drift or 0.0, n, rng))
        self._localisers = Localisers(n, rng)
        self._scan_phase = np.arange(n) / n
        self._scans_done = np.full(n, -math.inf)
        self._least_gap = np.full(n, math.inf)
        self._touching = np.zeros((n, len(floor.discs)), bool)
        self._tells_of_walkers = tells_of_walkers
        self._walkers_told = 0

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
            self._note_gaps()
        if not 0 < self._next_pose - now <= self._pose_period:
            position, heading, _ = self.bodies.sense(now)
            if self.localiser:
                position = position + self._odometry[0] - self.bodies.position
                heading = wrapped(heading + self._odometry[1] - self.bodies.heading)
            self._note(slice(None), now, position, heading)
            self._next_pose = (math.floor(now / self._pose_period) + 1) * self._pose_period
        if self.localiser and self.localiser.aided.any():
            truth = self.bodies.position, self.bodies.heading
            for robot, fix in self._localisers.fixes(now, self._odometry, truth):
                self.observe_fix(robot, now, fix)
        if self.lidars:
            self._scan(now)
        return super().sense(now)

    def fields(self) -> dict[str, Array]:
        fields = super().fields() | self.bodies.true_poses()
        if len(self.floor.discs):
            fields["true_gap"] = self._least_gap
        if self._tells_of_walkers and len(self.floor.walkers):
            fields |= self._walkers()
        return fields

    def _note_gaps(self) -> None:
        """A walker that never waits counts only while a robot drives at it, until they touch."""
        floor = self.floor
        gaps = floor.gaps(self.bodies.position)
        if floor.hurried.any():
            velocity = self._motion[0] * np.exp(1j * self.bodies.heading)
            offset = floor.discs - self.bodies.position[:, None]
            closing = dot(velocity[:, None], offset) > CREEPING * np.abs(offset)
            excused = floor.hurried & (self._touching | ~closing)
            self._touching = gaps <= 0
            gaps[excused] = FAR
        self._least_gap = np.minimum(self._least_gap, gaps.min(axis=1))

    def _walkers(self) -> dict[str, Array]:
        """A report has an entry for each robot, so each of those tells of one walker in turn."""
        floor = self.floor
        n = len(self.bodies.position)
        index = (self._walkers_told + np.arange(n)) % len(floor.walkers)
        self._walkers_told += n
        discs = floor.walkers[index]
        return {
            "true_walker": index,
            "true_walker_x": floor.discs[discs].real,
            "true_walker_y": floor.discs[discs].imag,
            "true_walker_radius": floor.radii[discs],
        }

    def _count_wheels(self, position: Array, heading: Array) -> None:
        """Add the motion since this true pose to the odometry, with its errors."""
        step = (self.bodies.position - position) * np.exp(-1j * heading)
        turn = wrapped(self.bodies.heading - heading)
        step_error, turn_error, veer = self._odometry_errors
        self._odometry = (
            self._odometry[0] + (1 + step_error) * step * np.exp(1j * self._odometry[1]),
            self._odometry[1] + (1 + turn_error) * turn + veer * step.real,
        )

    def _scan(self, now: float) -> None:
        done = np.floor(now / SCAN_PERIOD + self._scan_phase)
        mount = Mount.of(self.body)
        for robot in np.flatnonzero(done != self._scans_done).tolist():
            pose = self.bodies.position[robot], self.bodies.heading[robot]
            scan = self.scanners[robot].scan(now, self.floor, mount, *pose, self._rng)
            self.observe_scan(robot, now, scan)
        self._scans_done = done
