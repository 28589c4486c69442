"""The learned field on board: an agent that gets no row for a window works out its own c."""

from __future__ import annotations

import dataclasses
import math
from dataclasses import dataclass
from functools import partial
from weakref import WeakValueDictionary

import numpy as np

from ..base.arrays import Array
from ..base.errors import located, parsing
from ..fields.field import clamped_window, from_arrays, require_finite
from ..fields.hold import approaching
from ..fields.rollout import Field
from ..protocol.checkpoint import Checkpoint, supersedes
from ..protocol.health import Health
from ..protocol.messages import ID, C, make_rows
from ..protocol.push import Push
from ..protocol.screening import RowScreen
from ..scenario.mission import Mission
from .rows import RowBuffer

SAME_INSTANT = 1e-5  # s; ROS time in a float64 is rounded to 2e-7 s
SLIVER = 0.05  # of a window: too little of one to plan for, since c grows as the window shrinks
KEPT_LEGS = 2  # before the latest: the one in force, and one that was still to start

# By the model's digest. The hosts in one process share a field, for as long as any of them lives.
_opened: WeakValueDictionary[str, Field] = WeakValueDictionary()


@dataclass(frozen=True)
class _Leg:
    """A leg that the controller has announced with a field that this host holds."""

    field: Field | None  # None for a hold
    field_duration: float
    start: float
    duration: float
    windows: int

    def instant(self, k: int) -> float:
        return self.start + self.duration * k / self.windows

    def windows_begun(self, now: float) -> int:
        return math.floor((now - self.start) / self.duration * self.windows + SLIVER) + 1


class Onboard:
    """Continues the controller's last row with the model's c, until that row expires.

    It never starts a leg, and a stop or a goal ends it just as they end that row.
    """

    def __init__(self, screen: RowScreen, health: Health) -> None:
        self.screen = screen
        self.health = health
        self._models: dict[str, tuple[Field, float]] = {}
        self._checkpoint: Checkpoint | None = None
        self._legs: list[_Leg] = []  # the one in force, and any that have yet to replace it
        self._plant = plant = screen.swarm.plant
        self._push = Push.none(plant.dynamics, plant.dim)
        self._places: Array | None = None  # where a field's last window led each agent, or NaN

    def carry(self, mission: Mission) -> None:
        """Open the mission's models."""
        for index, leg in enumerate(mission.legs):
            if leg.model:
                info = mission.models[leg.model]
                digest = mission.fingerprint(leg)
                scenario = mission.scenario.of_leg(index)
                with located(info.path), parsing("model file"), np.errstate(all="ignore"):
                    field = _opened[digest] = _opened.get(digest) or from_arrays(info.field())
                    require_finite(field, info, scenario)
                self._models[digest] = field, info.duration

    def take(self, field: Field | None, start: float, duration: float, windows: int) -> None:
        """Take a field that was broadcast, or None for a hold. The one before serves till then."""
        earlier = [leg for leg in self._legs[-KEPT_LEGS:] if leg.start < start]
        self._legs = [*earlier, _Leg(field, duration, start, duration, windows)]

    def cancel(self, rate: Array) -> None:
        """Cancel this steady push, from the next window on."""
        self._push = dataclasses.replace(self._push, rate=rate)

    def follow(self, now: float, checkpoint: Checkpoint) -> None:
        """Learn which leg the rows belong to, and with which model."""
        if not self._models or not supersedes(checkpoint, self._checkpoint, now):
            return
        self._checkpoint = checkpoint
        self._legs = []
        leg = checkpoint.legs[-1]
        if checkpoint.stopped or not leg.model or leg.replanned:
            return
        if model := self._models.get(leg.model):
            self._legs = [_Leg(*model, leg.start, leg.duration, leg.windows)]
        else:
            message = "the controller runs another model than the one on board, which stays unused."
            self.health.warn(now, "other_model", message)

    def next_change(self, buffer: RowBuffer, now: float) -> float:
        """When a window next ends."""
        if not self._legs:
            return math.inf
        return float(buffer.end.min(where=buffer.end > now, initial=math.inf))

    def due(self, buffer: RowBuffer, now: float) -> Array:
        """Which agents are on the announced leg, and have come to the end of their window."""
        leg = self._leg_at(now)
        if not leg or not 0 < leg.windows_begun(now) <= leg.windows:
            return np.zeros(len(buffer.end), bool)
        ours = np.abs(buffer.deadline - leg.instant(leg.windows)) < SAME_INSTANT
        ours &= buffer.start > leg.start - SAME_INSTANT
        return ours & (buffer.end <= now)

    def carry_on(self, buffer: RowBuffer, now: float, z: Array, due: Array) -> Array:
        """Give the agents that are `due` a c for the rest of this window, and say who got one."""
        leg = self._leg_at(now)
        index = np.flatnonzero(due)
        assert leg
        end = leg.instant(leg.windows_begun(now))
        law = partial(self._law, leg, index, now, end)
        c = self._push.cancelled(law, z[index], end - now)
        # These rows pass the same screen as those that are heard.
        rows = self.screen(now, make_rows(index + buffer.first, now, end, end, c))
        index = rows[:, ID].astype(int) - buffer.first
        buffer.carry_on(index, end, rows[:, C])
        self.health.counts["rows_onboard"] += len(index)
        return index

    def _leg_at(self, now: float) -> _Leg | None:
        begun = (leg for leg in reversed(self._legs) if leg.start - SAME_INSTANT <= now)
        return next(begun, None)

    def _law(self, leg: _Leg, index: Array, now: float, end: float, z: Array) -> Array:
        """The c of the agents `index` in still air. A hold keeps them where a field left them."""
        plant = self._plant
        if self._places is None:
            self._places = np.full((len(self.screen.ids), plant.dim), np.nan)
        if leg.field is None:
            places = self._places[index]
            self._places[index] = places = np.where(np.isnan(places), z[:, : plant.dim], places)
            return approaching(plant, z, places, end - now)
        r = min(end - leg.start, leg.duration)
        c = leg.field(z, *clamped_window(now - leg.start, r, leg.field_duration))
        is_last = leg.windows_begun(now) == leg.windows
        ends = plant.dynamics.window(end - now).step(z, c)[:, : plant.dim] if is_last else np.nan
        self._places[index] = ends
        return c
