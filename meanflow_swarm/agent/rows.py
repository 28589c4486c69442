"""The rows that a range of agents holds, and the motion that they command."""

from __future__ import annotations

import copy
import math

import numpy as np

from ..base.arrays import Array, as_slice, norms
from ..dynamics import Dynamics, apply
from ..protocol.carried import Carried
from ..protocol.messages import END, EXPIRES, ID, START, C
from ..protocol.motion import MOST_PENDING, costates, flow
from ..robots.timing import HEADROOM, peak_inputs, saturated
from ..world.current import Current


class RowBuffer:
    """Of an agent's rows that have started, the latest is in force. The others wait.

    Whoever sent it, a row is scaled down if it asks for more than `max_input`.
    """

    def __init__(
        self,
        dynamics: Dynamics,
        ids: range,
        trusted: float,
        max_input: float | None = None,
        current: Current | None = None,
    ) -> None:
        self.mission_start: float | None = None  # from which the current's time counts
        self._carried = current and Carried(dynamics, current)
        self.max_input = max_input
        self.dynamics = dynamics
        self.first = ids.start
        self.trusted = trusted
        self.c = np.zeros((len(ids), dynamics.states), order="F")
        self.start, self.end, self.expires = np.zeros((3, len(ids)))
        self.deadline = np.zeros(len(ids))  # the expiry as sent, which `trusted` may cut short
        # What an agent tells the controller: the start and expiry of the latest row that it holds.
        self.newest, self.newest_expires = np.zeros((2, len(ids)))
        self._pending: list[tuple[float, Array]] = []
        self.clear()

    def copy(self) -> RowBuffer:
        """A buffer with the same rows, which can be run ahead of this one."""
        return copy.deepcopy(self, {id(part): part for part in (self.dynamics, self._carried)})

    def clear(self) -> None:
        """Forget every row."""
        self.c[:] = self.end[:] = self.newest[:] = self.newest_expires[:] = 0.0
        self.start[:] = self.expires[:] = self.deadline[:] = -np.inf
        self._pending = []

    def add(self, rows: Array) -> Array:
        """Take screened rows, and give back those that were news."""
        index = rows[:, ID].astype(int) - self.first
        place = as_slice(index)
        news = (rows[:, START] > self.start[place]) & (rows[:, START] != self.newest[place])
        news |= (rows[:, START] == 0) & np.isinf(self.start[place])  # 0 also means "no row"
        waiting = sum(len(held) for _, held in self._pending)
        if waiting > MOST_PENDING * len(self.c) + 10_000 or not news.any():
            return rows[:0]
        if not news.all():
            rows = rows[news]
            index = index[news]
        if not isinstance(place, slice):
            order = np.argsort(rows[:, START], kind="stable")
            rows = rows[order]
            index = index[order]
        later = rows[:, START] >= self.newest[as_slice(index)]
        told, place = (rows, as_slice(index)) if later.all() else (rows[later], index[later])
        self.newest[place], self.newest_expires[place] = told[:, START], told[:, EXPIRES]
        self._pending.append((rows[:, START].min(), rows))
        return rows

    def next_change(self, now: float) -> float:
        """When a row next starts or expires."""
        expiry = self.expires.min(where=self.expires > now, initial=math.inf)
        return min([float(expiry), *(start for start, _ in self._pending)])

    def activate(self, now: float) -> list[Array | slice]:
        """Put the rows that have started in force, and say whose they are."""
        due = [rows for start, rows in self._pending if start <= now]
        self._pending = [entry for entry in self._pending if entry[0] > now]
        changed = []
        for rows in due:
            if not (started := rows[:, START] <= now).all():
                self._pending.append((rows[~started, START].min(), rows[~started]))
            index = rows[:, ID].astype(int) - self.first
            if not (wins := started & (rows[:, START] > self.start[as_slice(index)])).all():
                rows = rows[wins]
                index = index[wins]
            place = as_slice(index)
            self.start[place], self.end[place] = rows[:, START], rows[:, END]
            self.c[place], self.deadline[place] = rows[:, C], rows[:, EXPIRES]
            self.expires[place] = np.minimum(rows[:, EXPIRES], rows[:, END] + self.trusted)
            self._limit(index, rows[:, START])
            changed.append(place)
        return changed

    def carry_on(self, index: Array, end: float, c: Array) -> None:
        """Give rows in force another window. They keep their start, so any later row still wins."""
        start, self.c[index], self.end[index] = self.end[index], c, end
        self.expires[index] = np.minimum(self.deadline[index], end + self.trusted)
        self._limit(index, start)

    def live(self, now: float) -> Array:
        """Which agents have a row in force that has not expired."""
        return self.expires > now

    def flow(
        self, z: Array, t: float, until: float, working: Array, carried: bool = True
    ) -> tuple[Array, Array]:
        """States at `until`, and the energy spent since t. An agent with no live row rests.

        Unless they are `carried` by any current, it gives the work of the rows alone.
        """
        moving = working & self.live(t)
        if not moving.any():
            return z, np.zeros(len(z))
        last = np.minimum(self.expires, until)
        seconds = np.where(moving, last - t, 0.0)
        left = np.where(moving, self.end - last, 0.0)
        if not (carried and self._carried):
            return flow(self.dynamics, z, self.c, seconds, left)
        if self.mission_start is None:  # an outside controller sends no checkpoint to tell it
            self.mission_start = float(self.start[moving].min())
        return self._carried.flow(z, self.c, t - self.mission_start, seconds, left)

    def control(self, now: float) -> Array:
        """Each agent's input u(now) = BᵀΦ(end, now)ᵀc, or zero without a live row."""
        live = self.live(now)
        costate = costates(self.dynamics, self.c, np.where(live, self.end - now, 0.0))
        return costate @ self.dynamics.B * live[:, None]

    def peak_input(self, t: float, until: float, working: Array) -> Array:
        """Each agent's ‖u‖ at t or just before `until`, whichever is larger. Steps are short."""
        moving = working & self.live(t)
        peak = np.zeros(len(self.c))
        if not moving.any():
            return peak
        lefts = [self.end - t]
        if self.dynamics.A.any():  # with no drift, u is constant
            lefts.append(self.end - np.minimum(self.expires, until))
        for left in lefts:
            costate = costates(self.dynamics, self.c, np.where(moving, left, 0.0))
            np.maximum(peak, norms(apply(self.dynamics.B.T, costate)), out=peak, where=moving)
        return peak

    def _limit(self, index: Array, start: Array) -> None:
        """Scale these rows to the limit. One that would exceed it after its end expires there."""
        if self.max_input is None:
            return
        end = self.end[index]
        spans = np.column_stack([end - start, np.maximum(self.expires[index] - end, 0.0)])
        distinct, which = np.unique(spans @ [1, 1j], return_inverse=True)
        for k, span in enumerate(distinct):
            own = index[which == k]
            self.c[own] = saturated(self.dynamics, self.c[own], span.real, self.max_input)
            later = peak_inputs(self.dynamics, self.c[own], 0.0, span.imag)
            over = own[later > (1 + 1e-9) * HEADROOM * self.max_input]
            self.expires[over] = np.minimum(self.expires[over], self.end[over])
