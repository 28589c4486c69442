"""Simulated agents that obey ż = Az + Bu exactly."""

from __future__ import annotations

import math

import numpy as np

from ..agent.rows import RowBuffer
from ..base.arrays import Array
from ..formations.geometry import Rng
from ..protocol.health import Health
from ..protocol.messages import Report


class LinearRobots:
    """Points that pass through one another. Without a live row they are held at rest."""

    longest_step = math.inf

    def __init__(self, z: Array, dim: int, noise: float, rng: Rng) -> None:
        self.z = np.asfortranarray(z)
        self.dim = dim
        self.noise = noise
        self.rng = rng

    def advance(self, buffer: RowBuffer, t: float, until: float, working: Array) -> Array:
        moving = working & buffer.live(t)
        self.z[~moving, self.dim :] = 0.0
        self.z, energy = buffer.flow(self.z, t, until, working)
        if self.noise:
            spread = self.noise * math.sqrt(until - t)
            self.z[moving, : self.dim] += self.rng.normal(0, spread, (moving.sum(), self.dim))
        return energy

    def steer(
        self, buffer: RowBuffer, now: float, working: Array, renewed: list[Array | slice]
    ) -> None:
        """`advance` integrates u(τ) in closed form, so there is no command to hold."""

    def hear(self, now: float, report: Report, positions: Array) -> None:
        """Points do not collide."""

    def hear_notices(self, now: float, notices: Array) -> None:
        """Points wait for nobody."""

    def lease(self, now: float, reporting: Array, health: Health) -> dict[str, Array | float]:
        return {}

    def poses(self) -> Array:
        return self.z[:, : self.dim]

    def push(self, index: Array, offsets: Array) -> None:
        self.z[index, : self.dim] += offsets

    def measure(self) -> tuple[Array, Array, dict[str, Array]]:
        return self.z, np.ones(len(self.z), bool), {}
