"""Robots on wheels, simulated or real, that follow the linear model safely."""

from __future__ import annotations

from typing import Protocol

import numpy as np

from ...base.arrays import Array, padded
from ...base.naming import counted
from ...dynamics import Dynamics
from ...protocol.health import Health
from ...protocol.messages import Report
from ...robots.margins import LOCALISED_SIGMAS, MARGIN_SIGMAS
from ...world.faces import as_pairs
from ..rows import RowBuffer
from .avoidance import Avoidance, Intent
from .neighbours import Neighbours
from .prediction import Forecast
from .safety import Crowd
from .scans import Sighting
from .steering import MOST_CAUTION, Steering

GAIN = 1.5  # 1/s, pulling an ideal robot back to where the model says that it is
REAL_GAIN = 1.0  # lower, since a real one takes longer to turn
NOTICED = 0.01  # of the top speed: a change of velocity that counts as an intervention
STILL = 0.02  # of the separation: a robot this near a model that rests stands, until twice as far
MOST_STILL = 0.003  # m, so that a large robot parks as well as a small one
STILL_SECONDS = 2.0  # a model rests if it takes longer than this to move that far
STILL_NOISE = 2.0  # standard deviations of a measured position more


class Drive(Protocol):
    """The back end. Positions are complex numbers in the common frame."""

    longest_step: float  # s that it may run without a new command

    def run(self, seconds: float, speed: Array, turn_rate: Array) -> None:
        """Let time pass under these commands. A holonomic robot's speed is complex."""

    def sense(self, now: float) -> tuple[Array, Array, Array]:
        """Positions, headings, and which of them are fresh."""

    def forecast(self) -> Forecast:
        """Where the robots that were last sensed will be when a new command takes effect."""

    def held(self, now: float, commanded: bool) -> Array:
        """Which robots a fault keeps from moving. `commanded`: whether any has a row in force."""

    def obstacles(self) -> Array:
        """Other places at which one of the robots may be."""

    def uncertainty(self) -> tuple[Array, Array] | None:
        """If odometry drifts: each position's standard deviation, and which robots get fixes."""

    def sighting(self, now: float) -> Sighting | None:
        """The scans that have come since the last call."""

    def fields(self) -> dict[str, Array]:
        """Further fields for the report."""


class WheeledRobots:
    """Each robot integrates ż = Az + Bu itself from every row's start, and drives after it."""

    def __init__(
        self,
        drive: Drive,
        steering: Steering,
        dynamics: Dynamics,
        *,
        pose_noise: float,
        neighbours: Neighbours | None,
        avoidance: Avoidance | None,
    ) -> None:
        self.drive = drive
        self.steering = steering
        self.dynamics = dynamics
        self.neighbours = neighbours
        self.avoidance = avoidance
        self.body = steering.body
        self.longest_step = drive.longest_step
        self._noise = pose_noise
        self._gain = REAL_GAIN if steering.margins.real else GAIN
        self._still = min(STILL * self.body.separation, MOST_STILL) + STILL_NOISE * pose_noise
        self._position, self._heading, self._fresh = drive.sense(0.0)
        self._model = padded(as_pairs(self._position), dynamics.states)
        n = len(self._position)
        self.speed = np.zeros(n)
        self.turn_rate = np.zeros(n)
        self._wanted = np.zeros(n)  # m/s
        self._change = np.zeros(n)  # m/s, by which the filter changed that velocity
        self._filtered = np.zeros(n)  # s for which it has done so
        self._correction = np.zeros(n)  # m, the integral of the change
        self._standing = np.ones(n, bool)
        self._now = 0.0
        self._elapsed = 0.0  # s since the last command

    def commands(self) -> Array:
        """What each robot is to do from now on: (v, ω), or (vx, vy, ω) if it can go sideways."""
        return self.body.commands(self.speed, self.turn_rate)

    def advance(self, buffer: RowBuffer, t: float, until: float, working: Array) -> Array:
        self.drive.run(until - t, self.speed, self.turn_rate)
        self._elapsed += until - t
        self._filtered += (until - t) * (self._change > NOTICED * self.body.max_speed)
        self._correction += (until - t) * self._change
        self._model[~buffer.live(t), 2:] = 0.0
        self._model, energy = buffer.flow(self._model, t, until, working)
        return energy

    def steer(
        self, buffer: RowBuffer, now: float, working: Array, renewed: list[Array | slice]
    ) -> None:
        self._position, self._heading, self._fresh = self.drive.sense(now)
        live = buffer.live(now)
        measured = as_pairs(self._position)
        driving = working & self._fresh & live & ~self.drive.held(now, bool(live.any()))
        for place in (*renewed, ~driving):
            self._model[place, :2] = measured[place]
        limit = self.neighbours.speed_limit(now) if self.neighbours else self.body.max_speed
        seconds = self._elapsed
        self._elapsed = 0.0
        self._now = now
        caution, still = self._allow_for_uncertainty()
        self._look(now, caution)
        if not driving.any():
            self.speed, self.turn_rate, self._change, self._wanted = np.zeros((4, len(driving)))
            self.steering.rest()
            if self.avoidance:
                self.avoidance.rest()
            return
        ahead = self.drive.forecast()
        velocity, error, left = self._tracking(buffer, now, ahead)
        near = np.abs(error) < still * (1 + self._standing)
        self._standing = near & (np.abs(velocity) < self._still / STILL_SECONDS)
        moving = driving & ~self._standing
        wanted = np.where(moving, velocity + self._gain * error, 0)
        seen = drivable = None
        if self.avoidance:
            way = np.where(moving, error + velocity * np.maximum(left - ahead.lead, 0.0), 0)
            intent = Intent(wanted, way, velocity, left, self.turn_rate)
            wanted, seen = self.avoidance.steer(now, ahead, intent)
            wanted *= driving
            drivable = self.avoidance.drivable
        self._wanted = np.abs(wanted)
        self.speed, self.turn_rate, self._change = self.steering(
            wanted,
            limit * driving,
            ahead.heading,
            self._crowd(now, ahead),
            seconds,
            caution,
            seen,
            drivable,
        )

    def hear(self, now: float, report: Report, positions: Array) -> None:
        if self.neighbours:
            self.neighbours.hear(now, report, positions)

    def hear_notices(self, now: float, notices: Array) -> None:
        if self.neighbours:
            self.neighbours.hear_notices(now, notices)

    def expect(self, ids: Array, positions: Array) -> None:
        """Take other hosts' robots to stand at these places until they are heard."""
        if self.neighbours:
            self.neighbours.expect(ids, positions)

    def measure(self) -> tuple[Array, Array, dict[str, Array]]:
        z = np.hstack([as_pairs(self._position), self._model[:, 2:]])
        extras = {"heading": self._heading, "filtered": self._filtered}
        extras |= {"correction": self._correction} | self.drive.fields()
        if self.avoidance:
            extras |= self.avoidance.fields(self._now, self._position)
        return z, self._fresh, extras

    def lease(self, now: float, reporting: Array, health: Health) -> dict[str, Array | float]:
        if not self.neighbours:
            return {}
        if self._wanted.any() and len(missing := self.neighbours.missing(now)):
            message = f"our robots wait to hear from {counted(missing)}, on other hosts."
            health.warn(now, "neighbours_silent", message, count=0)
        ahead = self.drive.forecast()
        leeway = np.abs(ahead.position - self._position)
        if ahead.trail is not None:
            leeway = np.maximum(leeway, np.abs(ahead.position + ahead.trail - self._position))
        return self.neighbours.lease(now, self._position, leeway, self._wanted, reporting)

    def _allow_for_uncertainty(self) -> tuple[Array | None, Array | float]:
        """What each robot adds to its margins, and how near its model it stands still."""
        if not (known := self.drive.uncertainty()):
            return None, self._still
        sigma, aided = known
        most = MOST_CAUTION * self.body.separation
        # The margins have the noise in them already. Chasing each fix would only provoke the next.
        wanted = np.where(aided, LOCALISED_SIGMAS, MARGIN_SIGMAS) * sigma
        caution = np.clip(wanted - MARGIN_SIGMAS * self._noise, 0.0, most)
        return caution, self._still + aided * np.minimum(sigma, most) / 2

    def _look(self, now: float, caution: Array | None) -> None:
        """Take the new scans."""
        if not (self.avoidance and (sighting := self.drive.sighting(now))):
            return
        crowd = self._crowd(now, Forecast(self._position, self._heading))
        error = np.full(len(self._position), MARGIN_SIGMAS * self._noise)
        self.avoidance.see(now, sighting, crowd, error if caution is None else error + caution)

    def _tracking(
        self, buffer: RowBuffer, now: float, ahead: Forecast
    ) -> tuple[Array, Array, Array]:
        """The model's velocity and offset once a command takes effect, and the rows' time left."""
        # A ground robot has no drift of its own, so it drives all of Az + Bu.
        rates = self._model @ self.dynamics.A[:2].T + buffer.control(now) @ self.dynamics.B[:2].T
        velocity = np.nan_to_num(rates).view(complex)[:, 0]
        error = np.nan_to_num(self._model[:, 0] + 1j * self._model[:, 1] - ahead.position)
        left = np.zeros(len(velocity))
        if isinstance(ahead.lead, np.ndarray):
            left = np.maximum(np.maximum(buffer.expires, buffer.newest_expires) - now, 0.0)
            error += velocity * np.minimum(ahead.lead, left)
            velocity = velocity * (left > ahead.lead)
        return velocity, error, left

    def _crowd(self, now: float, ahead: Forecast) -> Crowd:
        others = self.drive.obstacles()
        radius = np.zeros(len(others))
        if self.neighbours:
            centres, radii = self.neighbours.discs(now)
            others = np.append(others, centres)
            radius = np.append(radius, radii)
        if not len(others):
            return Crowd(ahead.position, ahead.trail)
        trail = None if ahead.trail is None else np.append(ahead.trail, 0 * others)
        radius = np.append(np.zeros(len(ahead.position)), radius)
        return Crowd(np.append(ahead.position, others), trail, radius)
