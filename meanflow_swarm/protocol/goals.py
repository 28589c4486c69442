"""A goal from the network, and the leg that it asks for (docs/goals.md).

Making a `Goal` is cheap and never fails, so a callback can do it. `leg_of` does the rest.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..base import keys, limits
from ..base.arrays import Array, padded
from ..base.errors import InputError, located, parsing
from ..base.keys import Keys
from ..base.text import printable
from ..formations.geometry import Formation, Lines, Points
from ..formations.placement import Draft, on_one_floor, settle
from ..robots.drone import read_color
from ..scenario.leg import HOME, TIMING_KEYS, USUAL_WINDOWS, Leg, read_leg_keys, span
from ..scenario.scenario import require_precision, require_steerable
from ..scenario.swarm import Swarm
from ..scenario.teams import allotted, placed_teams
from . import goal_text
from .health import Health
from .screening import RowScreen

GOAL_INTERVAL = 0.5  # real seconds between two goals, at least, so that planning keeps up
REACH_SHARE = 0.25  # of the swarm's reach: a trip between two goals then passes the row screen
WINDOW_REPORTS = 3  # state reports in a window, at least, so that feedback outlives a lost one
PEAK_POWER = 10.0  # over a leg's mean power; a chain of n integrators peaks at 2n − 1
LABEL_CHARACTERS, CAUSE_CHARACTERS = 60, 400  # that fit a progress bar, and a few lines of a log
HEADING_DECIMALS = 2  # of a degree: 1 mm at 10 m from the middle

UNSIZED, CENTERED = "unsized", "centered"  # it takes the source's size; it keeps its own middle
UPRIGHT, LIGHT = "upright", "light"  # for drones: it is a picture to stand up; its colour, 0xRRGGBB
LEARNED = "learned"  # whether a field is to be fitted for it
BARE = "bare"  # whether it has `heal: false`
LINES = "lines"  # whether the points are polylines, each ended by a NaN
# The fields that have one value for a whole cloud.
CLOUD_OPTIONS = (*TIMING_KEYS, "at", LEARNED, BARE, LINES, UNSIZED, CENTERED, UPRIGHT, LIGHT)
FRAME = "frame"  # for each point: the shapes that it numbers are passed through in turn


@dataclass(frozen=True, eq=False)
class Goal:
    """A goal as it was heard. This base class is one that could not be decoded."""

    id: str
    fault: str

    def read(self, swarm: Swarm, present: Leg) -> Leg:
        raise InputError(self.fault)


@dataclass(frozen=True, eq=False)
class _TextGoal(Goal):
    text: str

    def read(self, swarm: Swarm, present: Leg) -> Leg:
        draft, timing = goal_text.read(self.text)
        if move := timing.get("manoeuvre"):
            return Leg(present.target, move.label, **timing).after(present)
        through = timing.pop("through", ())
        if written := timing.pop("teams", None):
            teams = placed_teams(written, swarm.source, lambda each, n: _placed(each, swarm, n))
            leg = Leg(teams, printable(teams.label, LABEL_CHARACTERS), **timing)
        elif draft is None:
            leg = Leg(Points(swarm.starts), HOME, home=True, **timing)
        else:
            leg = Leg(_placed(draft, swarm), printable(draft.label, LABEL_CHARACTERS), **timing)
        return leg.passing([_placed(each, swarm) if each else swarm.source for each in through])


@dataclass(frozen=True, eq=False)
class _PointsGoal(Goal):
    points: Array
    options: Mapping[str, Array | float]

    def read(self, swarm: Swarm, present: Leg) -> Leg:
        limits.require(len(self.points), limits.GOAL_POINTS, "points", "Thin them out.")
        points = np.asarray(self.points, float)
        given = {
            key: _constant(key, values) for key, values in self.options.items() if key != FRAME
        }
        if given.pop(LINES, 0):
            formation: Formation = Lines.from_cloud(points)
        else:  # NaN is how a cloud that is not dense marks a missing point
            formation = Points(points[~np.isnan(points).any(axis=-1)])
        sized = not given.pop(UNSIZED, 0)
        centred = bool(given.pop(CENTERED, 0))
        if given.pop(UPRIGHT, 0):
            formation = swarm.kind.as_picture(formation)
        with located(LIGHT):
            light = keys.whole(given.pop(LIGHT, 0))
            color = read_color(f"#{light:06x}" if light < 2**24 else light) if light else None
        timing: dict[str, Any] = {key: value for key, value in given.items() if value}
        if timing.pop(LEARNED, 0):
            timing["policy"] = "learned"
        if timing.pop(BARE, 0):
            timing["heal"] = False
        if timing.get("hold") == math.inf:
            timing["hold"] = True
        target = _placed(Draft(formation, "points", sized, centred), swarm)
        *through, last = self._frames(target)
        leg = Leg(last, "points", color=color, **read_leg_keys(Keys(timing, None)))
        return leg.passing(through)

    def _frames(self, placed: Formation) -> list[Formation]:
        """The cloud is sized and placed as a whole, and then taken apart by its frame numbers."""
        if not np.ndim(numbers := self.options.get(FRAME, 0.0)) or not np.any(numbers):
            return [placed]
        numbers = np.asarray(numbers)[~np.isnan(self.points).any(axis=-1)]
        if not (isinstance(placed, Points) and np.isfinite(numbers).all()):
            raise InputError(f"{FRAME}: it needs a finite number for each point, and no lines.")
        limits.require(len(frames := np.unique(numbers)), limits.FRAMES, "frames", "Send fewer.")
        return [Points(placed.vertices[numbers == k], label=f"frame {k:g}") for k in frames]


@dataclass(frozen=True, eq=False)
class _PoseGoal(Goal):
    position: Sequence[float]
    yaw: float

    def read(self, swarm: Swarm, present: Leg) -> Leg:
        if not np.isfinite([*self.position, self.yaw]).all():
            raise InputError("the pose needs a finite position, and a quaternion that has a yaw.")
        label = present.label.removesuffix(_heading_note(present.heading))
        heading = round(math.degrees(math.remainder(self.yaw, math.tau)), HEADING_DECIMALS)
        angle = math.radians(heading - present.heading)
        turn = np.eye(swarm.dim)
        turn[:2, :2] = [[math.cos(angle), -math.sin(angle)], [math.sin(angle), math.cos(angle)]]
        shape = present.target.transformed(turn)
        middle = padded(np.array([self.position]), 3)[0, : swarm.dim]
        if swarm.dim == 3 and middle[2] == 0:  # RViz's tool can only point at the ground
            middle[2] = _middle(shape)[2]
        label = printable(label, LABEL_CHARACTERS) + _heading_note(heading)
        target = _resited(shape, 1.0, middle)
        return Leg(
            target,
            label,
            hold=present.hold,
            color=present.color,
            heading=heading,
            heal=present.heal,
        )


@dataclass(frozen=True, eq=False)
class FollowGoal(Goal):
    """A leader's stream has begun."""

    def read(self, swarm: Swarm, present: Leg) -> Leg:
        swarm.kind.require_can_follow()
        return Leg(present.target, "following", follows=True, pivot=present.middle)


def text_goal(text: str) -> Goal:
    """A leg or a formation in YAML or JSON, or a short form such as `text:HELLO`."""
    return _TextGoal(printable(goal_text.find_id(text), limits.GOAL_ID_CHARACTERS), "", text)


def points_goal(points: Array, id: str = "", **options: Array | float) -> Goal:
    """Points (n, 2 or 3). `options` are `CLOUD_OPTIONS`: a number, or the same for each point."""
    return _PointsGoal(id, "", points, options)


def pose_goal(position: Sequence[float], yaw: float = 0.0, id: str = "") -> Goal:
    """The present shape with its middle at `position`, `yaw` radians from how it was given."""
    return _PoseGoal(id, "", position, yaw)


def leg_of(goal: Goal, swarm: Swarm, present: Leg) -> Leg:
    """The leg that `goal` asks of a swarm that is on `present`. Raises InputError and no other."""
    try:
        with parsing("goal"), np.errstate(all="ignore"):
            leg = swarm.fitted(goal.read(swarm, present))
            leg = allotted(leg, swarm.names, lambda: swarm.starts)
            _require_reachable(leg, swarm)
            with located("duration"):
                _require_time(leg, swarm, present)
    except InputError as error:
        raise InputError(printable(str(error), CAUSE_CHARACTERS)) from None
    return leg


def _heading_note(heading: float) -> str:
    return f" (heading {heading:g}°)" if heading else ""


def _constant(key: str, values: Array | float) -> float:
    distinct = np.unique(values)
    if len(distinct) != 1:
        raise InputError(f"{key}: this field must be the same for every point.")
    return float(distinct[0])


def _placed(draft: Draft, swarm: Swarm, agents: int | None = None) -> Formation:
    """The target in the swarm's space. With no size it takes the source's, within the arena.

    It is for so many `agents`, or else for all.
    """
    formation = draft.formation
    if formation.dim > swarm.dim and not on_one_floor(formation):
        raise InputError("the target is three-dimensional, but the swarm is planar. Keep z at 0.")
    if not (draft.sized or formation.diagonal):
        raise InputError("the target is a single point, which cannot take a size.")
    if swarm.kind.flies:
        return swarm.kind.placed_target(draft, swarm.source, agents or swarm.agents).formation
    source = Draft(swarm.source, swarm.source_label, centred=False)
    target = settle({"source": source, "target": draft}, swarm.dim)[1]
    if draft.sized or swarm.arena is None:
        return target
    # One separation from each wall leaves room for the body, and for it to turn.
    low, high = swarm.arena + swarm.kind.body.separation * np.array([[1], [-1]])
    if (target.bounds[0, :2] >= low).all() and (target.bounds[1, :2] <= high).all():
        return target
    middle = _middle(target)
    if not draft.centred:
        middle[:2] = (low + high) / 2
    room = 2 * np.minimum(middle[:2] - low, high - middle[:2])
    if room.min() <= 0:
        raise InputError("center: the arena has no room there. Choose a place further inside.")
    return _resited(target, min(1.0, *(room / target.extent[:2])), middle)


def _middle(formation: Formation) -> Array:
    return formation.bounds.mean(axis=0)


def _resited(formation: Formation, scale: float, middle: Array) -> Formation:
    return formation.transformed(scale * np.eye(formation.dim), middle - scale * _middle(formation))


def _require_reachable(leg: Leg, swarm: Swarm) -> None:
    farthest = max(np.abs(shape.bounds).max() for shape in (*leg.through, leg.target))
    limit = REACH_SHARE * swarm.reach
    if not farthest <= limit:
        raise InputError(
            f"the target reaches {farthest:.3g} m from the origin, and this swarm's limit is "
            f"{limit:.3g} m. Check its units and its frame."
        )
    require_precision(leg.target, "target", leg.label, swarm.size_of(leg.target), swarm.kind)


def _require_time(leg: Leg, swarm: Swarm, present: Leg) -> None:
    """The usual duration stands in for one that is left to the policy."""
    duration = leg.duration or swarm.kind.usual_duration(span(present.target, leg.target))
    limits.require(math.ceil(duration), limits.LEG_SECONDS, "seconds", "Use a shorter one.")
    if leg.moves_shape:
        return  # its policy times it
    windows = leg.windows or USUAL_WINDOWS
    least = windows * WINDOW_REPORTS * swarm.period
    if (leg.duration or leg.windows) and duration < least and not math.isclose(duration, least):
        raise InputError(
            f"{duration:g} s is too short for {windows} windows of {WINDOW_REPORTS} state reports "
            f"each. Give {least:.3g} s or more, or fewer windows."
        )
    require_steerable(swarm.dynamics, duration)
    # The longest trips are between opposite corners.
    states = swarm.dynamics.states
    window = swarm.dynamics.window(duration)
    starts = padded(present.target.bounds, states)
    ends = padded(leg.target.bounds[::-1], states)
    power = window.energy(window.coefficient(starts, ends)).max() / duration
    if not PEAK_POWER * power <= RowScreen(swarm, range(0), Health(swarm.cadence)).most_power:
        raise InputError(f"{duration:g} s asks for more input than agents accept. Give more time.")
