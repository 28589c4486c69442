"""A flight: stages from rest to rest, of straight lines or of curves."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.interpolate import BPoly
from scipy.optimize import brentq

from ...base.arrays import Array, norms
from ...base.errors import InputError
from ...dynamics import Dynamics
from ...robots.curves import Piece, even_parts
from ...robots.drone import Drone
from ...scenario import presets
from ..sweep import placed

TICK = 0.25  # s. Stages last whole ticks, so that samples at Skybrush's usual 4 Hz hit their ends.
SHORTEST_STEP = 1.0  # s: time for a row to be repeated several times, before the next one is due
HEADROOM = 0.998  # the share of each limit that a plan uses, since a file's rounding adds a little


@dataclass(frozen=True)
class Profile:
    """The share of its line that a minimum-energy bridge has covered, as a Bézier curve in time."""

    control: tuple[float, ...]
    top_speed: float  # over d/T
    top_acceleration: float  # over d/T²

    @classmethod
    def of(cls, dynamics: Dynamics) -> Profile:
        for name, profile in PROFILES.items():
            if dynamics.matches(presets.preset(name, 3, 1.0)):
                return profile
        raise InputError(f"dynamics: drones are planned as a {' or a '.join(PROFILES)}. Use one.")

    def __call__(self, share: Array) -> Array:
        return BPoly(np.array(self.control)[:, None], [0, 1])(np.clip(share, 0, 1))

    def time_to(self, covered: float) -> float:
        """The share of its time that the bridge takes for this share of its line."""
        return float(brentq(lambda share: self(share) - covered, 0, 1))

    def shortest(self, drone: Drone, way: Array) -> float:
        """The least seconds, in whole ticks, in which drones can cover the vectors `way`."""
        length = norms(way).max()
        cruise = length / drone.max_speed
        if drone.max_vertical_speed:
            level = norms(way[:, :2]).max()
            vertical = np.abs(way[:, 2]).max()
            cruise = max(level / drone.max_speed, vertical / drone.max_vertical_speed)
        by_speed = self.top_speed * cruise / HEADROOM
        by_push = math.sqrt(self.top_acceleration * length / drone.max_acceleration / HEADROOM)
        return in_ticks(max(by_speed, by_push, SHORTEST_STEP))


PROFILES = {
    "double_integrator": Profile((0, 0, 1, 1), top_speed=3 / 2, top_acceleration=6.0),
    "triple_integrator": Profile(
        (0, 0, 0, 1, 1, 1), top_speed=15 / 8, top_acceleration=10 / math.sqrt(3)
    ),
}


@dataclass(frozen=True, eq=False)
class Stage:
    """Straight lines from `starts` to `ends` (drones, 3), in steps of `step` seconds.

    Each drone waits for its own number of steps, `delays`, and then flies for `steps` of them.
    """

    name: str
    starts: Array
    ends: Array
    step: float
    delays: Array
    steps: int = 1

    @classmethod
    def together(cls, name: str, starts: Array, ends: Array, seconds: float) -> Stage:
        return cls(name, starts, ends, step=seconds, delays=np.zeros(len(starts), int))

    @property
    def all_steps(self) -> int:
        return self.steps + int(self.delays.max())

    @property
    def seconds(self) -> float:
        return self.step * self.all_steps

    @property
    def durations(self) -> Array:
        return np.full(self.all_steps, self.step)

    def lasting(self, seconds: float) -> Stage:
        return dataclasses.replace(self, step=seconds / self.all_steps)

    def own_pieces(self, profile: Profile) -> Iterator[tuple[Array, Array]]:
        """Each drone's fewest pieces, as seconds (drones,), which may be 0, and control points."""
        share = np.array(profile.control)[:, None, None]
        after = self.delays.max() - self.delays
        line = np.where(share == 1, self.ends, self.starts + share * (self.ends - self.starts))
        if after.any():
            yield self.step * self.delays, np.broadcast_to(self.starts, line.shape)
        yield np.full(len(after), self.step * self.steps), line
        if after.any():
            yield self.step * after, np.broadcast_to(self.ends, line.shape)

    def controls(self, profile: Profile) -> Iterator[Array]:
        """The control points of each step."""
        flying = np.array(list(even_parts(np.array(profile.control, float), self.steps)))
        shares = np.vstack([np.zeros_like(flying[0]), flying, np.ones_like(flying[0])])
        for k in range(self.all_steps):
            share = shares[np.clip(k - self.delays + 1, 0, self.steps + 1)].T[..., None]
            yield (1 - share) * self.starts + share * self.ends


@dataclass(frozen=True, eq=False)
class Curved:
    """A stage in pieces that last `durations`, with `points` (pieces, degree + 1, drones, 3)."""

    durations: Array
    points: Array
    name = "move"

    @property
    def ends(self) -> Array:
        return self._placed(self.points[-1, -1])

    @property
    def all_steps(self) -> int:
        return len(self.durations)

    @property
    def seconds(self) -> float:
        return float(self.durations.sum())

    def lasting(self, seconds: float) -> Curved:
        return dataclasses.replace(self, durations=self.durations * (seconds / self.seconds))

    def own_pieces(self, profile: Profile) -> Iterator[tuple[Array, Array]]:
        for seconds, control in zip(self.durations, self.controls(profile), strict=True):
            yield np.full(control.shape[1], seconds), control

    def controls(self, profile: Profile) -> Iterator[Array]:
        return map(self._placed, self.points)

    def _placed(self, points: Array) -> Array:
        return points


@dataclass(frozen=True, eq=False)
class Swept(Curved):
    """The stage of a shape that moves as one body.

    Its `points` (pieces, degree + 1, 3, 4) are those of the map [M | m] that places the drones'
    `offsets`. `progress` is the share of the manoeuvre that is done at each knot.
    """

    offsets: Array
    progress: Array

    def _placed(self, points: Array) -> Array:
        return placed(points, self.offsets)


@dataclass(frozen=True, eq=False)
class Flight:
    """The stages that all drones fly, one after another."""

    stages: tuple[Stage | Curved, ...]
    profile: Profile

    @cached_property
    def knots(self) -> Array:
        """The instants between the pieces that all drones share, from 0 to the flight's end."""
        return np.cumsum(np.concatenate([[0.0], *(stage.durations for stage in self.stages)]))

    @property
    def duration(self) -> float:
        return float(self.knots[-1])

    @property
    def starts(self) -> Array:
        return next(self.pieces())[2][0]

    @property
    def ends(self) -> Array:
        return self.stages[-1].ends

    @cached_property
    def path(self) -> BPoly:
        """Positions (drones, 3) as a function of time."""
        return BPoly(np.stack([control for _, _, control in self.pieces()], axis=1), self.knots)

    def pieces(self) -> Iterator[Piece]:
        controls = (control for stage in self.stages for control in stage.controls(self.profile))
        return zip(self.knots[:-1], self.knots[1:], controls, strict=True)

    def states(self, time: float) -> Array:
        """Positions and their derivatives, as the profile's chain of integrators has them."""
        orders = range(len(self.profile.control) // 2)
        return np.hstack([self.path(time, nu=order) for order in orders])

    def lasting(self, duration: float) -> Flight:
        """The same paths, slowed down to take `duration`."""
        if duration < self.duration - 1e-9:
            raise InputError(
                f"duration: in {duration:g} s the drones would pass their limits of speed or "
                f"acceleration. The shortest duration that works is {self.duration:g} s."
            )
        factor = max(duration / self.duration, 1.0)
        # Each stage keeps steps of whole ticks, but for the longest, which takes what is left.
        grains = np.array([TICK * stage.all_steps for stage in self.stages])
        quickest = np.array([stage.seconds for stage in self.stages])
        seconds = grains * np.floor(factor * quickest / grains)
        seconds[quickest.argmax()] += duration - seconds.sum()
        stages = (s.lasting(t) for s, t in zip(self.stages, seconds.tolist(), strict=True))
        return Flight(tuple(stages), self.profile)


def in_ticks(seconds: float) -> float:
    """The seconds, rounded up to whole ticks."""
    return TICK * math.ceil(seconds / TICK)
