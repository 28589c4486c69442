"""A show as Skybrush's outdoor firmware flies it, with a take-off and a landing of its own."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from ..base.arrays import Array
from ..robots import autopilot
from ..robots.curves import Approach, Piece, closest_approach
from ..robots.flying import Flying

Plan = Callable[[float], Array]  # the positions (drones, 3) at an instant, and the last ones after

STEP = 0.1  # s between the firmware's setpoints. Drones are taken to fly straight between two.


@dataclass(frozen=True)
class Handovers:
    """What follows from the firmware's take-off and landing."""

    closest: Approach  # while the firmware flies any drone
    late: float  # s by which it reaches its height after the plan, at most
    too_low: int  # drones whose plan never reaches that height, so that they would not take off

    @classmethod
    def of(cls, plan: Plan, duration: float, kind: Flying) -> Handovers | None:
        """None for a show that this firmware does not fly: indoors, or begun in the air."""
        if not (kind.body.outdoors and kind.pads):
            return None
        time = STEP * np.arange(math.ceil(duration / STEP) + 1)
        due, _ = _leaving(plan, time, sideways=math.inf)
        landing, height = _leaving(plan, time[::-1], sideways=autopilot.VERTICAL)
        # A show that ends in the air has no landing to check.
        landing[~kind.on_the_ground(plan(duration))] = math.nan
        flown = _Flown(plan, duration, np.maximum(due, autopilot.TAKEOFF_SECONDS), landing, height)
        exempt = functools.partial(_resting, kind) if kind.pads.dense else None
        return cls(
            closest=closest_approach(flown.pieces(), kind.body.radii, exempt),
            late=float(np.nanmax(autopilot.TAKEOFF_SECONDS - due, initial=0.0)),
            too_low=int(np.isnan(due).sum()),
        )


@dataclass(frozen=True)
class _Flown:
    """Each drone follows the plan from `climbed` until `landing`, when it is `height` up.

    An instant that is NaN leaves that end of the drone's flight to the plan.
    """

    plan: Plan
    duration: float
    climbed: Array
    landing: Array
    height: Array

    def pieces(self) -> Iterator[Piece]:
        """The steps with any motion, until the last take-off and from the first landing."""
        last_climb = np.nanmax(self.climbed, initial=0.0)
        first_landing = np.nanmin(self.landing, initial=math.inf)
        end = np.nanmax(self.landing, initial=self.duration) + autopilot.LANDING_SECONDS
        pads = self.plan(0.0)
        ends = self.plan(self.duration)
        for start, stop in ((0.0, last_climb), (min(first_landing, end), end)):
            before = self._at(start, pads, ends)
            for time in np.arange(start, stop, STEP).tolist():
                after = self._at(time + STEP, pads, ends)
                if (after != before).any():
                    yield time, time + STEP, np.array([before, after])
                before = after

    def _at(self, time: float, pads: Array, ends: Array) -> Array:
        up = np.array([0.0, 0.0, 1.0])
        climbing = pads + np.outer(_climb(time - self.climbed + autopilot.CLIMB_SECONDS), up)
        left = self.height - autopilot.LANDING_SPEED * (time - self.landing)
        sinking = ends + np.outer(left.clip(0), up)
        position = np.where((time > self.landing)[:, None], sinking, self.plan(time))
        return np.where((time < self.climbed)[:, None], climbing, position)


def _climb(seconds: Array) -> Array:
    """The height after so long: the drone speeds up for half of the climb, and then brakes."""
    seconds = seconds.clip(0, autopilot.CLIMB_SECONDS)
    braking = (seconds - autopilot.CLIMB_SECONDS / 2).clip(0)
    return np.asarray(autopilot.CLIMB_ACCELERATION * (seconds**2 / 2 - braking**2))


def _leaving(plan: Plan, time: Array, sideways: float) -> tuple[Array, Array]:
    """When each drone first leaves the column over its place at `time[0]`, and at what height.

    The column has the firmware's height, and reaches `sideways`. NaN is for a drone that stays.
    """
    foot = plan(time[0])
    when = np.full(len(foot), math.nan)
    height = np.zeros(len(foot))
    for before, now in itertools.pairwise(time):
        inside = np.isnan(when)
        if not inside.any():
            break
        offset = plan(now) - foot
        above = inside & (offset[:, 2] >= autopilot.HEIGHT)
        share = (autopilot.HEIGHT - height[above]) / (offset[above, 2] - height[above])
        when[inside & (np.abs(offset[:, :2]).max(axis=1) > sideways)] = before
        when[above] = before + share * (now - before)
        height[inside] = np.minimum(offset[inside, 2], autopilot.HEIGHT)
    return when, height


def _resting(kind: Flying, motion: Array) -> Array:
    """Drones that rest on a pad. Those that have only just left theirs must keep apart too."""
    return np.asarray((motion == motion[0]).all(axis=(0, 2)) & kind.on_the_ground(motion[0]))
