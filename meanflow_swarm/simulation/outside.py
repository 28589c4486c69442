"""Agents that somebody else moves: their states are handed in, and their commands handed out."""

from __future__ import annotations

import math
from typing import Protocol

import numpy as np
from scipy.linalg import expm

from ..agent.ground.prediction import Forecast
from ..agent.ground.real import RealRobots
from ..agent.ground.scans import Sighting
from ..agent.ground.wheeled import WheeledRobots
from ..agent.rows import RowBuffer
from ..base.arrays import Array, all_columns, norms, wrapped
from ..dynamics import Dynamics
from ..protocol.health import Health
from ..protocol.messages import Report
from ..protocol.motion import order
from .unicycle import LONGEST_STEP

# A lag is removed over this many steps, times the square of the dynamics' order. That is twice
# what stability needs (controller/timing.py), so that a step may be longer than expected.
CATCH_UP_STEPS = 2
SETTLING = 3  # times as long as that, after which next to nothing is left of a lag
DROPOUT_STEPS = 3  # for which an agent may be silent, and still make up the motion that it missed


class Outside(Protocol):
    """The agents of a `SwarmController`. `step` is how long the caller's next step may last."""

    layout: str  # of a row of states, for messages
    width: int

    def change(self, earlier: Array, later: Array) -> Array:
        """What takes the earlier states to the later ones, the short way."""

    def observe(self, now: float, states: Array) -> None:
        """Take the states at `now`. An agent whose row has a NaN is silent."""

    def commands(self, buffer: RowBuffer, now: float, step: float) -> Array:
        """What the agents are to do until the next call. Zero for those that are silent."""

    def settling_time(self, step: float) -> float:
        """Seconds after their last row for which the agents still need commands."""


class OutsideLinear:
    """Linear agents that hold each input for a whole step, though a row asks for u(τ).

    So they lag behind their rows, by an amount that the dynamics give exactly, and later inputs
    make that up. Any other error is left to the controller, as it is for simulated agents. An
    agent with no live row keeps its place, whatever pushes it.
    """

    longest_step = math.inf
    layout = "a state"

    def __init__(self, dynamics: Dynamics, z: Array, dim: int) -> None:
        self.dynamics = dynamics
        self.dim = dim
        self.width = dynamics.states
        self._z = z
        self._lag = np.zeros_like(z)
        self._u = np.zeros((len(z), dynamics.B.shape[1]))
        self._observed = z
        self._observed_at = math.inf
        self._heard = np.zeros(len(z), bool)
        self._tracked = self._heard  # in the last two observations
        self._steps_silent = np.zeros(len(z), int)
        self._catch_up_steps = CATCH_UP_STEPS * order(dynamics) ** 2

    def change(self, earlier: Array, later: Array) -> Array:
        return later - earlier

    def observe(self, now: float, states: Array) -> None:
        heard = all_columns(np.isfinite(states))
        self._tracked = heard & self._heard
        self._heard = heard
        self._observed = states
        self._observed_at = now

    def commands(self, buffer: RowBuffer, now: float, step: float) -> Array:
        self._steps_silent = np.where(self._heard, 0, self._steps_silent + 1)
        self._lag[self._steps_silent > DROPOUT_STEPS] = 0.0
        ideal = self._ideal(buffer, now)
        transition, response = self._held(step)
        wanted = _foreseen(buffer, ideal, now, now + step) - ideal @ transition.T
        horizon = self._catch_up_steps * step
        correction = self.dynamics.window(horizon).coefficient(-self._lag, np.zeros_like(ideal))
        u = wanted @ np.linalg.pinv(response).T + self.dynamics.control(correction, horizon)
        if buffer.max_input:
            u *= (buffer.max_input / np.maximum(norms(u), buffer.max_input))[:, None]
        u[~self._heard] = 0.0
        self._u = u
        return u.copy()

    def settling_time(self, step: float) -> float:
        return SETTLING * self._catch_up_steps * step

    def advance(self, buffer: RowBuffer, t: float, until: float, working: Array) -> Array:
        ideal, _ = buffer.flow(self._ideal(buffer, t), t, until, working, carried=False)
        transition, response = self._held(until - t)
        expected = self._z @ transition.T + self._u @ response.T
        share = (until - t) / (self._observed_at - t)
        seen = self._z + share * (self._observed - self._z)
        resting = ~buffer.live(t)
        self._z = np.where(self._tracked[:, None], seen, expected)
        self._lag = ideal - np.where(resting[:, None], self._z, expected)
        return np.asarray(norms(self._u) ** 2 * (until - t))

    def steer(
        self, buffer: RowBuffer, now: float, working: Array, renewed: list[Array | slice]
    ) -> None:
        if now >= self._observed_at:
            self._z = np.where(self._heard[:, None], self._observed, self._z)

    def hear(self, now: float, report: Report, positions: Array) -> None:
        """Points do not collide."""

    def hear_notices(self, now: float, notices: Array) -> None:
        """Points wait for nobody."""

    def lease(self, now: float, reporting: Array, health: Health) -> dict[str, Array | float]:
        return {}

    def measure(self) -> tuple[Array, Array, dict[str, Array]]:
        return self._z, self._heard, {}

    def _ideal(self, buffer: RowBuffer, now: float) -> Array:
        """Where the agents would be with no lag. One without a live row would be at rest."""
        ideal = self._z + self._lag
        ideal[~buffer.live(now), self.dim :] = 0.0
        return ideal

    def _held(self, seconds: float) -> tuple[Array, Array]:
        """Φ and Γ, by which an input that is held so long takes z to Φz + Γu."""
        states, inputs = self.dynamics.B.shape
        block = np.block(
            [[self.dynamics.A, self.dynamics.B], [np.zeros((inputs, states + inputs))]]
        )
        both = expm(block * seconds)
        return both[:states, :states], both[:states, states:]


def _foreseen(buffer: RowBuffer, z: Array, now: float, until: float) -> Array:
    """Where the rows that are held, in force or waiting, take the states z."""
    ahead = buffer.copy()
    everyone = np.ones(len(z), bool)
    while now < until:
        ahead.activate(now)
        change = min(ahead.next_change(now), until)
        z, _ = ahead.flow(z, now, change, everyone, carried=False)
        now = change
    return z


class GivenPoses:
    """A `Drive` whose robots obey at once. A silent one is taken to stand where it was last."""

    longest_step = math.inf

    def __init__(self, starts: Array) -> None:
        self._position = starts @ np.array([1, 1j])
        self._heading = np.zeros(len(starts))
        self._heard = np.zeros(len(starts), bool)

    def take(self, now: float, poses: Array) -> None:
        self._heard = all_columns(np.isfinite(poses))
        self._position = np.where(self._heard, poses[:, 0] + 1j * poses[:, 1], self._position)
        self._heading = np.where(self._heard, poses[:, 2], self._heading)

    def hold(self, speed: Array, turn_rate: Array) -> None:
        """The next poses will show what these commands did."""

    def run(self, seconds: float, speed: Array, turn_rate: Array) -> None:
        """The caller moves the robots."""

    def sense(self, now: float) -> tuple[Array, Array, Array]:
        return self._position, self._heading, self._heard

    def forecast(self) -> Forecast:
        return Forecast(self._position, self._heading)

    def held(self, now: float, commanded: bool) -> Array:
        return np.zeros(len(self._heard), bool)

    def obstacles(self) -> Array:
        return np.zeros(0, complex)

    def uncertainty(self) -> tuple[Array, Array] | None:
        return None

    def sighting(self, now: float) -> Sighting | None:
        return None

    def fields(self) -> dict[str, Array]:
        return {}


class LatePoses(RealRobots):
    """A `Drive` whose robots obey late and accelerate, as real ones do."""

    _in_force: tuple[Array, Array] | None = None

    def take(self, now: float, poses: Array) -> None:
        for robot, (x, y, yaw) in enumerate(poses.tolist()):
            self.observe(robot, now, now, x, y, yaw)  # which drops a pose that is not finite

    def hold(self, speed: Array, turn_rate: Array) -> None:
        self._in_force = speed, turn_rate

    def run(self, seconds: float, speed: Array, turn_rate: Array) -> None:
        """Commands that were worked out between the caller's steps never reached the robots."""
        super().run(seconds, *(self._in_force or (speed, turn_rate)))


class OutsideGround:
    """Ground robots, whose safety filter counts on `rate` commands a second."""

    layout = "x, y and yaw"
    width = 3

    def __init__(self, robots: WheeledRobots, drive: GivenPoses | LatePoses, rate: float) -> None:
        self._robots = robots
        self._drive = drive
        self._safe_step = LONGEST_STEP / rate
        self._heard = np.zeros(0, bool)

    def change(self, earlier: Array, later: Array) -> Array:
        change = later - earlier
        change[:, 2] = wrapped(change[:, 2])
        return change

    def observe(self, now: float, states: Array) -> None:
        self._heard = all_columns(np.isfinite(states))
        self._drive.take(now, states)

    def commands(self, buffer: RowBuffer, now: float, step: float) -> Array:
        """For a long step the robots are slowed, so that they stay on the arcs that are safe."""
        share = self._heard * min(1.0, self._safe_step / step)
        speed = share * self._robots.speed
        turn_rate = share * self._robots.turn_rate
        self._drive.hold(speed, turn_rate)
        return self._robots.body.commands(speed, turn_rate)

    def settling_time(self, step: float) -> float:
        return 0.0
