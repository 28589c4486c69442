"""The controller's record of a mission, from which another resumes it and a monitor follows it."""

from __future__ import annotations

import base64
import dataclasses
import json
import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from ..base import keys, limits
from ..base.errors import InputError, parsing
from ..formations import storage
from ..robots.drone import Color, read_color
from ..scenario.leg import Leg
from ..scenario.manoeuvre import Manoeuvre
from ..scenario.mission import Mission
from .healings import Healing, read_healings
from .problems import Problems, from_json, to_json

CLOCK_SLACK = 1.0  # s by which a sound checkpoint may seem to be from the future
MOST_WINDOWS = 10 * limits.LEG_SECONDS  # a policy may choose more than a user can ask for

Track = list[list[float]]  # rows of: s from the leg's start, the share that is done, and x, y (, z)


@dataclass(frozen=True)
class LegRecord:
    """A leg that has begun. Times are on the swarm's clock."""

    index: int | None  # among the scenario's legs; None for a goal
    label: str
    policy: str
    start: float
    duration: float  # as planned, or as a healing has lengthened it
    windows: int
    hold: float  # s; infinite until the next goal
    end: float | None = None  # when the shape was reached or given up, before any hold
    replaced: bool = False  # by a goal, before its end
    problems: Problems = field(default_factory=dict)
    model: str = ""  # the fingerprint of a learned leg's model
    cut: float = 0.0  # the share of the target that walls took
    color: str = ""  # of drones' lights, as #rrggbb
    heading: float = 0.0  # degrees
    cue: float | None = None  # when its shape is to be formed
    basis: str = ""  # a sentence on why the mission's verdict is not verified, up to this leg
    heal: bool = True
    healings: tuple[Healing, ...] = ()
    # Of a leg that moves the present shape:
    manoeuvre: str = ""  # its keys, as JSON
    follows: bool = False  # a leader, so that its `duration` is only a guess
    track: Track = field(default_factory=list)  # of the shape's middle
    place_error: tuple[float, ...] = ()  # m: the worst and the mean, from agents to their places

    @property
    def rgb(self) -> Color | None:
        return read_color(self.color) if self.color else None

    @property
    def hold_end(self) -> float:
        """Of a leg that has arrived. A shape that is early is held from its cue."""
        assert self.end is not None
        return max(self.end, self.cue or self.end) + self.hold

    @property
    def replanned(self) -> bool:
        """Whether a healing has replaced the leg's first plan."""
        return self.healed_at > -math.inf

    @property
    def healed_at(self) -> float:
        """When the latest such plan ends."""
        ends = (healing.end for healing in self.healings if healing.end > healing.time)
        return max(ends, default=-math.inf)


@dataclass(frozen=True)
class Checkpoint:
    """A mission lasts from a start, or from a goal given after the last one's end, to `end`.

    One whose last leg holds until the next goal ends when that leg does.
    """

    stamp: float  # of two checkpoints, the later one holds
    start: float  # of the mission's first leg, which also names the mission
    legs: tuple[LegRecord, ...]  # the latest `limits.LEGS`; the last is the present one
    earlier: int = 0  # legs before those
    goal: str = ""  # the present leg's target, from `packed`, if that leg is a goal
    goal_id: str = ""
    end: float | None = None
    stopped: bool = False
    problems: Problems = field(default_factory=dict)  # those that belong to no single leg
    cue_clock: float = 0.0  # s that the cues' clock read at `start`, if the mission was resumed

    @property
    def cue_origin(self) -> float:
        """The time from which the cues of the scenario's legs count."""
        return self.start - self.cue_clock

    @cached_property
    def text(self) -> str:
        return json.dumps(
            _fields(self) | {"legs": [_fields(leg) for leg in self.legs]}, default=vars
        )

    @classmethod
    def parse(cls, text: str) -> Checkpoint:
        """The inverse of `text`. Raises InputError for anything else."""
        with parsing("checkpoint"):
            given = json.loads(text)
            legs = tuple(LegRecord(**_checked(leg)) for leg in given.pop("legs"))
            if not 0 < len(legs) <= limits.LEGS:
                raise InputError(f"a checkpoint cannot have {len(legs)} legs.")
            return cls(legs=legs, **_checked(given))

    def present_leg(self, mission: Mission) -> Leg:
        """The last leg, with the timing that was planned for it."""
        record = self.legs[-1]
        with parsing("checkpoint"):
            if record.index is None:
                leg = Leg(storage.unpack(base64.b64decode(self.goal)), record.label)
            else:
                leg = mission.legs[record.index]
            if leg.target.dim != mission.swarm.dim or leg.label != record.label:
                raise InputError("the checkpoint is of another scenario. Give all nodes the same.")
            if any(team.ids.max() >= mission.swarm.agents for team in leg.teams):
                raise InputError("the checkpoint is of a larger swarm. Give all nodes the same.")
        kept = {key: getattr(record, key) for key in ("duration", "windows", "hold", "heading")}
        kept["heal"] = record.heal
        kept["policy"] = "learned" if record.policy == "learned" else ""
        if not record.model:  # a leg that is resumed after a stop does without its own
            kept["model"] = None
        if record.track:
            kept["pivot"] = np.array(record.track[-1][2:])
        if record.manoeuvre:
            with parsing("checkpoint"):
                kept["manoeuvre"] = Manoeuvre.restored(json.loads(record.manoeuvre))
        return dataclasses.replace(leg, **kept, color=record.rgb)


def supersedes(new: Checkpoint, held: Checkpoint | None, now: float) -> bool:
    """Whether `new` is the later one. One from the future is from before time jumped back."""

    def order(checkpoint: Checkpoint) -> tuple[bool, float]:
        return not now or checkpoint.stamp < now + CLOCK_SLACK, checkpoint.stamp

    return held is None or order(new) > order(held)


def packed(leg: Leg) -> str:
    """A goal's target as text."""
    return base64.b64encode(storage.pack(leg.target)).decode()


def hexadecimal(color: Color | None) -> str:
    return f"#{bytes(color).hex()}" if color else ""


def _fields(record: LegRecord | Checkpoint) -> dict[str, Any]:
    values = {part.name: getattr(record, part.name) for part in dataclasses.fields(record)}
    return values | to_json(record.problems)


def _windows(value: Any) -> int:
    windows = keys.count(value)
    limits.require(windows, MOST_WINDOWS, "windows", "Use fewer.")
    return windows


def _checked(given: dict[str, Any]) -> dict[str, Any]:
    readers: dict[str, Any] = {
        **dict.fromkeys(("stamp", "start", "end", "heading", "cue", "cue_clock"), keys.number),
        **dict.fromkeys(
            ("label", "policy", "model", "goal", "goal_id", "basis", "manoeuvre"), keys.text
        ),
        **dict.fromkeys(("index", "earlier"), keys.whole),
        **dict.fromkeys(("replaced", "stopped", "follows", "heal"), keys.flag),
        "track": lambda rows: [keys.vector(4, 5)(row).tolist() for row in rows],
        "place_error": lambda errors: tuple(keys.vector(0, 2)(errors).tolist()),
        "healings": read_healings,
        "duration": keys.positive,
        "windows": _windows,
        "color": lambda value: value and hexadecimal(read_color(keys.text(value))),
        "cut": keys.not_negative,
        "hold": lambda value: value if value == float("inf") else keys.not_negative(value),
        "problems": dict,  # which `from_json` has checked
    }
    return {
        key: None if value is None and key in ("index", "end", "cue") else readers[key](value)
        for key, value in from_json(given).items()
    }
