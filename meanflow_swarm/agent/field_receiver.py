"""Turns the chunks on `swarm/field` into a field on board, and the rows that set it going."""

from __future__ import annotations

import math

import numpy as np

from ..base.arrays import Array
from ..base.errors import InputError, parsing
from ..fields.field import from_arrays
from ..fields.hold import HOLD
from ..protocol.field_chunks import Assembly, TimedField, push_in, start_of
from ..protocol.health import Health
from ..protocol.messages import make_rows
from ..protocol.screening import RowScreen
from .onboard import SAME_INSTANT, Onboard

LAST_PERIODS = 2  # before a field's start: the host ticks at least once more


class FieldReceiver:
    """A whole field becomes one row for each agent, from the leg's start to its end.

    `Onboard` fills in that row's c, window by window. So the agents acknowledge a field as they do
    any row, and a stop or a goal ends it as it ends any row.
    """

    def __init__(self, screen: RowScreen, onboard: Onboard, health: Health, period: float) -> None:
        self.screen = screen
        self.onboard = onboard
        self.health = health
        self._period = period
        self._states = screen.dynamics.states
        self._assembly = Assembly(screen.dynamics)
        self.forget()

    def forget(self) -> None:
        self._announced = self._whole = self._rested = -math.inf  # the starts of the latest legs

    def receive(self, now: float, chunk: bytes) -> list[Array]:
        """Take a chunk, and give any rows that it calls for."""
        try:
            return self._take(now, chunk)
        except InputError as error:
            self.health.warn(now, "field_malformed", f"dropped a field: {error}")
            return []

    def rest_if_incomplete(self, now: float) -> list[Array]:
        """Rows by which agents that lack a part of the new field rest, and leave the old one.

        That is decided late, since even an instant of rest would halt agents with inertia.
        """
        start = self._announced
        if not max(self._whole, self._rested) < start <= now + LAST_PERIODS * self._period:
            return []
        self._rested = start
        return [self._rows(start - SAME_INSTANT, start - SAME_INSTANT)]

    def _take(self, now: float, chunk: bytes) -> list[Array]:
        if (rate := push_in(chunk, self._states)) is not None:
            self.onboard.cancel(rate)
            return []
        start = start_of(chunk)
        if not -self.screen.longest <= start - now <= self.screen.horizon:
            raise InputError("its time is absurd. Do the hosts' clocks agree, and use_sim_time?")
        self._announced = max(self._announced, start)
        if start <= self._whole or not (timed := self._assembly.add(chunk)):
            return []
        self._take_on_board(timed)
        self._whole = start
        return [self._rows(start, start + timed.field.duration)]

    def _take_on_board(self, timed: TimedField) -> None:
        duration = timed.field.duration
        probe = np.zeros((1, self._states))
        if duration > self.screen.longest:
            raise InputError(f"it lasts {duration:.3g} s, longer than any leg.")
        if timed.field.kind == HOLD:
            self.onboard.take(None, timed.start, duration, timed.windows)
            return
        with parsing("field"), np.errstate(all="ignore"):
            field = from_arrays(timed.field)
            if not np.isfinite(field(probe, 0.0, duration)).all():
                raise InputError("its output is not finite.")
        self.onboard.take(field, timed.start, duration, timed.windows)

    def _rows(self, start: float, expires: float) -> Array:
        zero = np.zeros((len(self.screen.ids), self._states))
        return make_rows(np.array(self.screen.ids), start, start, expires, zero)
