"""Real robots, known by their poses, fixes and scans. Their ROS side is `ros/fleet.py`."""

from __future__ import annotations

import math

import numpy as np

from ...base.arrays import Array, wrapped
from ...protocol.messages import FAULTS
from ...robots.body import Body
from ...robots.margins import FAULT_SIGMAS
from ...scenario.groups import Sensing
from .frames import AIDED, FARTHEST, MOCAP, WORLD
from .localisation import LONGEST_UNAIDED, ROUNDING, Fix, Localiser, PoseHistory
from .prediction import Forecast, Predictor
from .scans import Lidars, Mount, Scan, Sighting

JUMP = 0.25  # of the separation, beyond all that a robot was told to drive since its last pose
JUMP_TURN = 0.8  # rad beyond all that it was told to turn
STAMP_JITTER = 0.1  # s by which two poses may be farther apart than their stamps say
PUSH = 1.5  # separations: a jump up to this far, seen from outside, is a push and no fault
PUSH_PAUSE = 1.0  # s that a pushed robot stands, until the hand is gone
MISSED = 0.4  # of the separation, by which a robot may miss its commands
MISSED_SHARE = 0.6  # or this share of them, which leaves room for slip and a weak battery
RELEASE = 3.0  # s without a row in force, after which stopped robots may be tried again
SCAN_TIMEOUT = 0.7  # s without a scan before a robot stands: a lidar at 5 Hz may lose two in a row
SCAN_GIVEN_UP = 3.0  # s without one, after which the mission goes on without the robot
WARM_UP = 5.0  # s from its first pose, in which a robot's first fix and scan are waited for
JUMPED, DISOBEDIENT, LOST, BLIND = range(1, len(FAULTS))


class RealRobots:
    """A `Drive` that is told each pose. The robots move by themselves under the last command.

    `faults` says, by their index, which robots are stopped and why. Poses are tracked and checked
    as they come, and corrected by any fixes only on the way out. So a correction is never a jump.
    """

    longest_step = math.inf

    def __init__(self, body: Body, sensing: Sensing, marks: Array, real: bool) -> None:
        """`marks` (n, 3) are the poses to expect. In a rehearsal, the robots are not `real`."""
        n = len(marks)
        position = marks[:, :2] @ [1, 1j]
        heading = marks[:, 2].copy()
        aided = sensing.pose in AIDED
        drifts = sensing.pose != MOCAP and bool(real or sensing.drift)
        self.body = body
        self.timeout = sensing.pose_timeout
        self.faults: dict[int, str] = {}
        self.predictor = Predictor(body, position, heading, sensing.latency or 0.0, self.timeout)
        self.localiser = Localiser(body, n, sensing.drift, aided) if aided or drifts else None
        self.lidars = Lidars(body, n) if sensing.use_scan else None
        self._history = PoseHistory(n) if aided or self.lidars else None
        self._fixes: dict[int, Fix] = {}
        # Odometry that jumps has lost its frame. Poses from outside still tell the truth.
        self._absolute = sensing.pose in (MOCAP, WORLD) or not (real or aided)
        self._noise = FAULT_SIGMAS * sensing.odometry_noise
        # Each robot's last pose, as it came.
        self._position = position.copy()
        self._heading = heading.copy()
        self._stamp = np.full(n, -math.inf)
        self._new = np.zeros(n, bool)
        self._interval = np.zeros(n)
        # When each robot was last seen, first seen, last believed, and last sent a scan.
        self._seen = np.full(n, -math.inf)
        self._first_seen = np.full(n, math.inf)
        self._trusted = np.full(n, -math.inf)
        self._scanned = np.full(n, -math.inf)
        self._stopped_until = np.full(n, -math.inf)
        self._cause = np.zeros(n)
        self._given_up = np.zeros(n, bool)
        self._left: dict[int, complex] = {}  # where robots were before their poses jumped
        self._commanded = self._now = -math.inf
        self._present = position, heading

    def observe(self, robot: int, now: float, stamp: float, x: float, y: float, yaw: float) -> str:
        """Take a pose. Gives the reason if it is of no use."""
        if not abs(x) + abs(y) + abs(yaw) < FARTHEST:
            return "is not finite"
        # A driver that leaves the stamp at zero is judged by the time of arrival alone.
        if stamp and abs(now - stamp) > self.timeout:
            return f"is stamped {stamp - now:+.3g} s from now: it is stale, or its clock is wrong"
        if 0 < self._stamp[robot] - stamp < self.timeout:
            return ""  # overtaken by a newer one
        self._stamp[robot] = stamp
        self._note(robot, min(now, stamp or now), complex(x, y), yaw)
        return ""

    def observe_fix(self, robot: int, now: float, fix: Fix) -> str:
        """Take a fix, however old. Gives the reason if it is of no use."""
        variances = np.array(fix.variances or 0.0)
        if not abs(fix.position) + abs(fix.heading) + np.abs(variances).sum() < FARTHEST:
            return "is not finite"
        if (variances < -ROUNDING).any():
            return "has a negative variance"
        if fix.stamp > now + self.timeout:
            return f"is stamped {fix.stamp - now:+.3g} s from now: its clock is wrong"
        self._fixes[robot] = fix._replace(stamp=min(now, fix.stamp or now))
        return ""

    def observe_scan(self, robot: int, now: float, scan: Scan, mount: Mount | None = None) -> str:
        """Take a scan from this `mount`, or the body's. Gives the reason if it is of no use."""
        if scan.stamp and abs(now - scan.stamp) > SCAN_TIMEOUT:
            return (
                f"is stamped {scan.stamp - now:+.3g} s from now: it is stale, or its clock is wrong"
            )
        assert self.lidars
        fault = self.lidars.take(robot, scan._replace(stamp=min(now, scan.stamp or now)), mount)
        if not fault:
            self._scanned[robot] = now
        return fault

    def tracked(self, robot: int) -> bool:
        """Whether its last pose is fresh."""
        return bool(abs(self._now - self._seen[robot]) < self.timeout)

    def sees(self, robot: int) -> bool:
        """Whether its last scan is fresh."""
        return bool(abs(self._now - self._scanned[robot]) <= SCAN_TIMEOUT)

    def run(self, seconds: float, speed: Array, turn_rate: Array) -> None:
        self.predictor.command(seconds, speed, turn_rate)

    def sense(self, now: float) -> tuple[Array, Array, Array]:
        if now < self._now - self.timeout:  # a simulator has been reset, and its robots with it
            self._trusted[:] = self._stopped_until[:] = self._commanded = -math.inf
            self.predictor.forget(np.arange(len(self._new)))
            self._first_seen[:] = math.inf
            if self._history:
                self._history.clear()
        self._now = now
        self.predictor.note_time(now)
        if len(robots := np.flatnonzero(self._new)):
            self._new[:] = False
            robots = self._without_jumps(now, robots)
            self._trusted[robots] = self._seen[robots]
            poses = self._seen[robots], self._position[robots], self._heading[robots]
            self.predictor.measure(robots, *poses)
            self._stop_the_disobedient()
            self._first_seen[robots] = np.minimum(self._first_seen[robots], now)
            if self._history:
                self._history.add(robots, *poses)
            if self.localiser:
                self.localiser.move(robots, *poses[1:])
        self._present = self.predictor.present(now)
        self._apply_fixes(now)
        warming_up = self._stop_those_without_senses(now)
        for robot in [robot for robot in self.faults if self._stopped_until[robot] <= now]:
            del self.faults[robot]
            self._left.pop(robot, None)
        trusted = np.abs(now - self._trusted) < self.timeout
        heard = np.abs(now - self._seen) < self.timeout
        # A robot whose odometry has jumped is still heard, and reports its last good pose.
        self._given_up |= (self._stopped_until == math.inf) | (~trusted & heard)
        return *self._common(*self._present), heard & ~warming_up

    def forecast(self) -> Forecast:
        ahead = self.predictor.forecast()
        if not self.localiser or ahead.trail is None:
            return ahead
        position, heading = self.localiser.common(ahead.position, ahead.heading)
        return Forecast(position, heading, ahead.lead, self.localiser.rotated(ahead.trail))

    def held(self, now: float, commanded: bool) -> Array:
        if commanded:
            self._commanded = now
        elif now - self._commanded > RELEASE:
            self._stopped_until[self._stopped_until == math.inf] = now
        return (self._stopped_until > now) | self._given_up

    def obstacles(self) -> Array:
        return np.array(list(self._left.values()), complex)

    def uncertainty(self) -> tuple[Array, Array] | None:
        return (self.localiser.uncertainty, self.localiser.aided) if self.localiser else None

    def sighting(self, now: float) -> Sighting | None:
        if not (self.lidars and (sweeps := self.lidars.sweeps(self._first_seen <= now))):
            return None
        assert self._history
        robots = sweeps.robots
        position, heading = (part.copy() for part in self._present)
        position[robots], heading[robots] = self._history.at(
            robots, sweeps.stamp, now, self._present
        )
        position, heading = self._common(position, heading)
        return Sighting(sweeps, position[robots], heading[robots])

    def fields(self) -> dict[str, Array]:
        fields = {"fault": self._cause * self._given_up}
        if localiser := self.localiser:
            fields["uncertainty"] = localiser.uncertainty
            if not localiser.aided.all():
                fields["odometry_distance"] = localiser.driven * ~localiser.aided
        return fields

    def _common(self, position: Array, heading: Array) -> tuple[Array, Array]:
        return self.localiser.common(position, heading) if self.localiser else (position, heading)

    def _apply_fixes(self, now: float) -> None:
        """Each waits for its robot's first odometry, and is then applied at its own stamp."""
        if not (self._fixes and self.localiser and self._history):
            return
        for robot in [robot for robot in self._fixes if self._first_seen[robot] <= now]:
            fix = self._fixes.pop(robot)
            if fix.stamp < self.localiser.fixed[robot] <= now:
                continue
            stamp = np.array([fix.stamp])
            position, heading = self._history.at(np.array([robot]), stamp, now, self._present)
            if fix.stamp < self._history.oldest(robot) - STAMP_JITTER:
                # Nobody knows how the robot has moved since, so only a latched first fix is used.
                if not self.localiser.located[robot]:
                    self.localiser.guess(robot, fix, position[0], heading[0])
                continue
            believed = self._common(*self._present)[0]
            under_way = now - self._commanded < RELEASE
            if miss := self.localiser.correct(robot, fix, position[0], heading[0], under_way):
                self._stop(robot, LOST, f"it is lost: its fixes are {miss:.2f} m off", math.inf)
                self._left.setdefault(robot, believed[robot])

    def _stop_those_without_senses(self, now: float) -> Array:
        """Stop the robots whose fixes or scans fail. Gives those that await their first."""
        awaiting = np.zeros(len(self._new), bool)
        young = now - self._first_seen < WARM_UP
        self._given_up = np.zeros_like(awaiting)
        if self.lidars:
            silence = np.abs(now - self._scanned)
            awaiting = self._scanned == -math.inf
            blind = (silence > SCAN_TIMEOUT) & ~(awaiting & young)
            for robot in np.flatnonzero(blind).tolist():
                why = "no scan has come" if awaiting[robot] else "its scans have stopped"
                self._stop(robot, BLIND, why, now + STAMP_JITTER)
            self._given_up |= blind & (silence > SCAN_GIVEN_UP)
        if localiser := self.localiser:
            awaiting = awaiting | (localiser.aided & ~localiser.located)
            for robot in np.flatnonzero(lost := localiser.lost).tolist():
                why = f"it is lost: it has driven {LONGEST_UNAIDED:g} m without a good fix"
                self._stop(robot, LOST, why, now + STAMP_JITTER)
            self._given_up |= lost
        return awaiting & young

    def _note(
        self, robots: int | slice, seen: float, position: Array | complex, heading: Array | float
    ) -> None:
        self._position[robots], self._heading[robots] = position, heading
        self._interval[robots] = np.abs(seen - self._seen[robots])
        self._seen[robots] = seen
        self._new[robots] = True

    def _without_jumps(self, now: float, robots: Array) -> Array:
        """Stop the robots whose new poses they cannot have driven to. Gives those to believe."""
        body = self.body
        known = self.predictor
        ahead = self.predictor.forecast()
        distance = np.abs(self._position - known.position)[robots]
        turn = np.abs(wrapped(self._heading - known.heading))[robots]
        beyond = distance - np.abs(ahead.position - known.position)[robots]
        turned_beyond = turn - np.abs(wrapped(ahead.heading - known.heading))[robots]
        # Between missions, someone else may drive the robots.
        idle = now - self._commanded > RELEASE
        seconds = STAMP_JITTER + (self._interval[robots] if idle else 0.0)
        far = beyond > body.max_speed * seconds + JUMP * body.separation + self._noise
        jumped = far | (turned_beyond > body.max_turn_rate * seconds + JUMP_TURN)
        jumped &= self._trusted[robots] > -math.inf
        for k in np.flatnonzero(jumped):
            robot = int(robots[k])
            size = f"{distance[k]:.2f} m" if far[k] else f"{turn[k]:.1f} rad"
            if not self._absolute:
                self._stop(robot, JUMPED, f"its odometry jumped by {size}", now + self.timeout)
            elif distance[k] <= PUSH * body.separation:
                self._stop(robot, JUMPED, f"its pose jumped by {size}", now + PUSH_PAUSE)
            else:
                self._stop(robot, JUMPED, f"its pose jumped by {size}", math.inf)
                self._left.setdefault(robot, known.position[robot])
        if not self._absolute:
            return robots[~jumped]
        known.forget(robots[jumped])
        return robots

    def _stop_the_disobedient(self) -> None:
        missed, commanded = self.predictor.mismatch()
        least = MISSED * self.body.separation + self._noise
        for robot in np.flatnonzero(missed > np.maximum(least, MISSED_SHARE * commanded)).tolist():
            if commanded[robot] > MISSED_SHARE * least:
                self._stop(robot, DISOBEDIENT, "it does not move as commanded", math.inf)

    def _stop(self, robot: int, cause: int, why: str, until: float) -> None:
        if self._stopped_until[robot] < math.inf:
            self.faults[robot], self._stopped_until[robot] = why, until
            self._cause[robot] = cause
