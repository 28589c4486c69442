"""Simulated differential drive, which obeys at once."""

from __future__ import annotations

import math

import numpy as np

from ..agent.ground.prediction import Forecast, driven
from ..agent.ground.scans import Sighting
from ..base.arrays import Array, wrapped
from ..formations.geometry import Rng
from ..robots.body import Body
from ..scenario.groups import BodyFaults

LONGEST_STEP = 1.2  # control periods, so that a tick a little late is still one step


class Unicycles:
    """A `Drive` that moves each body along the exact arc of its held command.

    The `faults` may add slip and process noise. `pose_noise` is the error of a sensed position.
    """

    def __init__(
        self,
        body: Body,
        starts: Array,
        rng: Rng,
        *,
        rate: float,
        faults: BodyFaults,
        pose_noise: float,
    ) -> None:
        self.body = body
        self.rng = rng
        self.faults = faults
        self.pose_noise = pose_noise
        self.longest_step = LONGEST_STEP / rate
        self.position = starts @ np.array([1, 1j])
        self.heading = rng.uniform(-math.pi, math.pi, len(starts))
        self._sensed = self.position, self.heading

    def run(self, seconds: float, speed: Array, turn_rate: Array) -> None:
        if self.faults.slip:
            speed, turn_rate = self._slipped(speed, turn_rate)
        self.position, heading = driven(self.position, self.heading, speed, turn_rate, seconds)
        self.heading = wrapped(heading)
        if noise := self.faults.noise:
            self.position += noise * math.sqrt(seconds) * self._random(len(speed)) * (speed != 0)

    def sense(self, now: float) -> tuple[Array, Array, Array]:
        n = len(self.heading)
        position = self.position
        heading = self.heading
        if noise := self.pose_noise:
            heading = heading + self.rng.normal(0, noise / self.body.diameter, n)
            position = position + noise * self._random(n)
        self._sensed = position, heading
        return position, heading, np.ones(n, bool)

    def forecast(self) -> Forecast:
        return Forecast(*self._sensed)

    def held(self, now: float, commanded: bool) -> Array:
        return np.zeros(len(self.heading), bool)

    def obstacles(self) -> Array:
        return np.zeros(0, complex)

    def uncertainty(self) -> tuple[Array, Array] | None:
        return None

    def sighting(self, now: float) -> Sighting | None:
        return None

    def fields(self) -> dict[str, Array]:
        return self.true_poses() if self.pose_noise else {}

    def poses(self) -> Array:
        return np.column_stack([self.position.real, self.position.imag, self.heading])

    def push(self, index: Array, offsets: Array) -> None:
        self.position = self.position.copy()  # what was last sensed must not move
        self.position[index] += offsets @ np.array([1, 1j])

    def true_poses(self) -> dict[str, Array]:
        position = self.position
        return {"true_x": position.real, "true_y": position.imag, "true_heading": self.heading}

    def _slipped(self, speed: Array, turn_rate: Array) -> tuple[Array, Array]:
        half = self.body.track / 2
        wheels = np.array([speed - half * turn_rate, speed + half * turn_rate])
        left, right = self._grip(wheels.shape) * wheels
        return (left + right) / 2, (right - left) / (2 * half)

    def _grip(self, shape: tuple[int, ...]) -> Array:
        """The share of each wheel's motion that reaches the floor."""
        return 1 - self.faults.slip * self.rng.random(shape)

    def _random(self, n: int) -> Array:
        return self.rng.normal(size=2 * n).view(complex)
