"""A leg: what the swarm is to do next. It lasts until it is reached or replaced."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from ..base import keys, limits
from ..base.arrays import Array, norms
from ..base.errors import InputError, located
from ..base.keys import Keys
from ..formations.animations import stills
from ..formations.geometry import Formation
from ..formations.teams import Team, Teams
from ..robots.drone import Color, read_color
from .manoeuvre import MANOEUVRE_KEYS, Manoeuvre

HOME = "source"  # as a target: back to where the swarm began
TIMING_KEYS = ("duration", "windows", "hold")
# All of a leg's keys but those that name formations, and its model:
OPTION_KEYS = (*TIMING_KEYS, "color", "at", "policy", "heal", "assignment", *MANOEUVRE_KEYS)
POLICIES = ("learned", "exact")
LEAST_ENERGY, IN_ORDER, BY_NAME = ASSIGNMENTS = ("least_energy", "in_order", "by_name")
read_assignment = keys.choice("assignment", ASSIGNMENTS)
USUAL_WINDOWS = 16

T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class Leg:
    """A target in the swarm's frame. A `duration` or `windows` of None is the policy's choice."""

    target: Formation
    label: str
    duration: float | None = None
    windows: int | None = None
    hold: float = 0.0  # s for which the shape is kept by feedback; infinite until the next goal
    model: Path | None = None
    home: bool = False
    color: Color | None = None  # of drones' lights; else their picture's, or white
    cut: float = 0.0  # the share of the target that walls took
    heading: float = 0.0  # degrees by which a pose goal has turned the shape from how it was given
    policy: str = ""  # "learned" or "exact", if it is stated
    heal: bool = True  # whether losses, gusts, newcomers and a steady push are made good
    assignment: str = ""  # as stated, until `scenario/teams.py` has made teams of it
    at: float | None = None  # its cue: s from the mission's start, at which the shape is formed
    manoeuvre: Manoeuvre | None = None  # by which the present shape gets to `target`
    through: tuple[Formation, ...] = ()  # shapes that are passed on the way to `target`
    follows: bool = False  # whether the present shape follows a leader
    pivot: Array | None = None  # the middle of a shape that has moved
    # Of a manoeuvre that is resumed: where the middle set off, and the share that is done.
    origin: Array | None = None
    begun: float = 0.0

    @property
    def moves_shape(self) -> bool:
        """Whether the agents follow moving places, and need no policy to find their ways."""
        return bool(self.manoeuvre or self.through or self.follows)

    @property
    def teams(self) -> tuple[Team, ...]:
        """Those that each go to a target of their own. Empty if any agent may take any place."""
        return self.target.teams if isinstance(self.target, Teams) and not self.moves_shape else ()

    def bystanders(self, alive: Array) -> Array:
        """The ids of the agents that are `alive`, and in none of its teams."""
        idle = alive.copy()
        for team in self.teams:
            idle[team.ids] = False
        return np.flatnonzero(idle)

    @property
    def reserves_places(self) -> bool:
        """Whether it matters which robot takes which place."""
        return bool(self.teams) or self.assignment in (IN_ORDER, BY_NAME)

    @property
    def takes_model(self) -> bool:
        """Whether a trained field could steer it. A field cannot tell one robot from another."""
        return not (self.moves_shape or self.reserves_places or self.policy == "exact")

    @property
    def learned(self) -> bool:
        """Whether a field steers it: its model's, or one that is fitted on the spot."""
        return bool(self.model) or self.policy == "learned"

    @property
    def middle(self) -> Array:
        """The middle of the target's box as it was given, which then moves with the shape."""
        return self.target.bounds.mean(axis=0) if self.pivot is None else self.pivot

    def passing(self, shapes: list[Formation]) -> Leg:
        """This leg by way of `shapes`, and of the frames of any animation among them or in it."""
        *through, target = (still for shape in (*shapes, self.target) for still in stills(shape))
        if not through:
            return self
        limits.require(len(through) + 1, limits.FRAMES, "shapes in a leg", "Split the leg.")
        if self.learned or self.reserves_places:
            raise InputError(
                "a leg that passes through shapes or frames pairs them on least energy, and takes "
                "no model, learned policy, teams or assignment. Make it several legs."
            )
        return dataclasses.replace(self, target=target, through=tuple(through))

    def after(self, before: Leg) -> Leg:
        """This leg, with the target in which its manoeuvre leaves the shape of `before`."""
        if not self.manoeuvre:
            return self
        (frame,) = self.manoeuvre.frames(before.middle, np.ones(1))
        matrix = frame[:, :-1]
        middle = frame[:, -1]
        target = before.target.transformed(matrix, middle - matrix @ before.middle)
        color = self.color or before.color
        return dataclasses.replace(self, target=target, pivot=middle, color=color)


def with_manoeuvres_done(source: Formation, legs: list[Leg]) -> list[Leg]:
    """The legs, with a target for each that moves the shape before it."""
    done = [Leg(source, HOME)]
    for index, leg in enumerate(legs):
        with naming_leg(index, len(legs)):
            done.append(leg.after(done[-1]))
    return done[1:]


def naming_leg(index: int, legs: int) -> AbstractContextManager[None]:
    """Prefix an InputError with the leg that it concerns, if there are several."""
    return located(f"leg {index + 1}") if legs > 1 else nullcontext()


def read_leg_keys(given: Keys, folder: Path | None = None) -> dict[str, Any]:
    """Those of `OPTION_KEYS` that are given, in a scenario or in a goal, as fields of a `Leg`."""
    readers = {
        "color": read_color,
        "at": _cue,
        "policy": keys.choice("policy", POLICIES),
        "heal": keys.flag,
        "assignment": read_assignment,
    }
    fields = read_timing(given) | {
        k: given.need(k, read) for k, read in readers.items() if k in given
    }
    if manoeuvre := Manoeuvre.read(given, folder):
        for key in ("target", "through", "teams", "assignment", "model", "policy"):
            if key in given:
                raise InputError(
                    f"{key}: a leg with a path, turn or scale moves the present shape, and takes "
                    f"no {key}. Make them two legs."
                )
        fields["manoeuvre"] = manoeuvre
    return fields


def read_through(specs: Any, read_shape: Callable[[Any], T]) -> list[T]:
    """Each entry of a leg's key `through`."""
    if not isinstance(specs, (list, tuple)) or not specs:
        raise InputError("expected a list of formations, such as [ring, {text: UP}].")
    limits.require(len(specs), limits.FRAMES - 1, "shapes", "Split the leg.")
    shapes = []
    for number, spec in enumerate(specs, start=1):
        with located(f"shape {number}"):
            shapes.append(read_shape(spec))
    return shapes


def read_timing(given: Keys) -> dict[str, Any]:
    """Those of a leg's `duration`, `windows` and `hold` that are given."""
    readers = {"duration": keys.positive, "windows": _windows, "hold": _hold}
    return {key: given.need(key, read) for key, read in readers.items() if key in given}


def is_home(target: Any) -> bool:
    return isinstance(target, str) and target.strip().lower() == HOME


def span(*formations: Formation) -> float:
    """The diagonal of the box around the formations."""
    corners = np.vstack([formation.bounds for formation in formations])
    return float(norms(np.ptp(corners, axis=0))) or 1.0


def _windows(value: Any) -> int:
    windows = keys.count(value)
    limits.require(windows, limits.WINDOWS, "windows", "Use fewer.")
    return windows


def _cue(value: Any) -> float:
    seconds = keys.positive(value)
    limits.require(math.ceil(seconds), limits.LEG_SECONDS, "seconds", "Give an earlier cue.")
    return seconds


def _hold(value: Any) -> float:
    word = str(value).strip().lower()
    if word in ("true", "yes", "on", "false", "no", "off"):
        return math.inf if keys.flag(word) else 0.0
    try:
        seconds = keys.not_negative(value)
    except InputError:
        raise InputError(f"expected seconds from 0 up, or true, not {keys.shown(value)}.") from None
    limits.require(math.ceil(seconds), limits.LEG_SECONDS, "seconds", "Use 'hold: true'.")
    return seconds
