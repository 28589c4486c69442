"""Rows on their way: each window is worked out, sent, and repeated to those who lack it."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..base.arrays import Array, all_columns
from ..protocol.field_chunks import TimedField, push_message
from ..protocol.health import Health
from ..protocol.messages import make_rows
from ..protocol.push import Push
from ..robots.timing import saturated
from ..scenario.plant import Plant
from .belief import Belief, Broadcast, Law, Snapshot
from .jobs import Job, usual_executor
from .policies.guidance import Coefficients, limited
from .stop import INSTANT, Stop
from .timing import TICK_PERIODS, Timing

REMEMBERED_STARTS = 64  # by which the controller tells its own rows from another's
PROOF = 100  # rows that arrive at the first try, after which a link is taken to lose none

Times = tuple[float, float, float]  # a row's start, end and expiry


class Outbox:
    def __init__(self, plant: Plant, belief: Belief, timing: Timing, health: Health) -> None:
        self.plant = plant
        self.belief = belief
        self.timing = timing
        self.health = health
        self.executor = usual_executor(timing.real_second)
        self.starts: deque[float] = deque(maxlen=REMEMBERED_STARTS)
        self.stop: Stop | None = None  # the latest, until another leg begins
        self.rows_go_missing = False  # whether any agent was seen in a window without its row
        self._job: tuple[Times, Job[Coefficients]] | None = None
        self._unsent: list[Array] = []
        self._repeat_at = math.inf
        self._chunks: list[bytes] = []  # of the field that stands for the latest rows, if one does
        self._chunks_at = math.inf
        self._chunks_sent = -math.inf
        self.push = Push.none(plant.dynamics, plant.dim)  # that all windows cancel
        self._push_at = math.inf  # when agents with a field are next told of it

    @property
    def stopping(self) -> bool:
        """Whether a stop has yet to be repeated often enough for another leg to begin."""
        return bool(self.stop and not self.stop.delivered)

    def earliest_start(self, now: float, computed: bool = False) -> float:
        """When new rows can take over: in time for every agent, and after any row that it holds."""
        starts = [float(np.nan_to_num(self.belief.row).max())]
        starts += [broadcast.start for broadcast in self.belief.history]
        starts += [self.stop.last_start] if self.stop else []
        return max(now + self.timing.first_lead(computed), max(starts) + INSTANT)

    @property
    def last_expiry(self) -> float:
        """Of the latest rows."""
        return self.belief.history[-1].expires if self.belief.history else -math.inf

    def field_in_force(self, now: float) -> bool:
        """Whether the agents work out their own c, or soon will."""
        return self.moves_after(now) and self.belief.history[-1].law is not None

    def expected(self, now: float, instant: float) -> Snapshot:
        """The states at `instant`, as a policy is to see them: over the ground, in still air."""
        state = self.belief.predicted(now, instant)
        if self.push:
            alive = state.alive
            if not self.field_in_force(now):  # whose c, as we have it, cancels nothing
                state.z[alive] += self.push.drift(np.maximum(instant - self.belief.stamp[alive], 0))
            state.z[:] -= self.push.trim
        if self.belief.carried:
            state.z[:] = self.belief.carried.over_ground(state.z, state.time)
        return replace(state, correction_time=self.timing.correction_time)

    def cancel(self, push: Push) -> None:
        """Every window from now on cancels this push."""
        if push or self.push:
            self.tell_push()
        self.push = push

    def tell_push(self) -> None:
        """From now on, agents with a field are told the push, even if there is none."""
        self._push_at = -math.inf

    def halt(self, now: float) -> None:
        """Bring every agent to rest."""
        self.stop = Stop(now, self.belief, self.timing.period)
        self.clear()

    def free(self, now: float) -> bool:
        """Whether no window is being worked out. One that has just been finished is sent."""
        if self._job and self._job[1].done:
            (times, job), self._job = self._job, None
            self.timing.note_computing(job.seconds)
            self.send(now, times, job.result())
        return not self._job

    def work_out(
        self, now: float, times: Times, policy: Callable[[Snapshot], Coefficients]
    ) -> None:
        """Begin on a window, from the state that is predicted for its start."""
        self.health.counts["rows_missed"] += int(self.belief.lacking(past_start=True).sum())
        self.rows_go_missing = self.rows_go_missing or self.belief.saw_missed_row(now)
        state = self.expected(now, times[0])
        seconds = times[1] - times[0]
        push = self.push
        carried = self.belief.carried

        def work() -> Coefficients:
            c, sent = policy(state)
            if carried:
                sound = sent & all_columns(np.isfinite(c))
                c = c.copy()
                c[sound] = carried.cancelling(state.z[sound], c[sound], state.time, seconds)
            return limited(self.plant, (c + push.correction(seconds) if push else c, sent), seconds)

        self._job = times, self.executor.submit(work)

    def send(self, now: float, times: Times, coefficients: Coefficients) -> None:
        c, sent = coefficients
        finite = all_columns(np.isfinite(c))
        sent = sent & self.health.keep(now, "rows_not_finite", finite, "rows: not finite.")
        broadcast = Broadcast(*times, c, sent, now)
        if now > broadcast.start:
            message = f"a window was {now - broadcast.start:.2g} s late. Use fewer, or a GPU."
            self.health.warn(now, "windows_late", message)
        self.belief.remember(now, broadcast)
        self._chunks_at = math.inf
        self.starts.append(broadcast.start)
        self.health.counts["rows_sent"] += int(sent.sum())
        self._unsent.append(self._rows(broadcast, sent))
        self._schedule_repeat(now)

    def send_field(self, now: float, timed: TimedField, expected: Coefficients, law: Law) -> None:
        """Send a leg's field in place of its rows.

        `expected` is about what the agents will do as a whole, and `law` what they do in a window.
        """

        def on_board(z: Array, lines: Array, t: float, r: float) -> Array:
            c = self.push.cancelled(lambda at: law(at, lines, t, r), z, r - t)
            return saturated(self.plant.dynamics, c, r - t, self.plant.kind.max_input)

        end = timed.start + timed.field.duration
        broadcast = Broadcast(timed.start, end, end, *expected, now, on_board, timed.windows)
        self.belief.remember(now, broadcast)
        self.starts.append(timed.start)
        self._chunks = timed.chunks()
        self._chunks_at = self._chunks_sent = -math.inf
        self._repeat_at = math.inf

    def field_due(self, now: float) -> list[bytes]:
        """The messages of `swarm/field`. A push takes a few bytes, so each period repeats it."""
        if not self.field_in_force(now):
            return []
        messages = []
        if now >= self._push_at:
            self._push_at = now + TICK_PERIODS * self.timing.period
            messages.append(push_message(self.push.rate))
        if now >= self._chunks_at and self._field_is_wanted(now):
            self._chunks_sent = now
            self._chunks_at = now + self.timing.field_interval()
            messages += self._chunks
        if messages:
            self.health.counts["field_bytes"] += sum(map(len, messages))
        return messages

    def _field_is_wanted(self, now: float) -> bool:
        """It is sent once, and again for as long as some agent lacks any of it.

        Agents outside a sample never say so. They get it until it starts, and in each window.
        """
        if self._chunks_sent == -math.inf or self.without_field(now).any():
            return True
        latest = self.belief.history[-1]
        window = (latest.end - latest.start) / latest.windows
        is_time = now < latest.start or now >= self._chunks_sent + window
        return self.belief.reporters.is_capped and is_time

    def without_field(self, now: float) -> Array:
        """Which of the agents that are heard have not acknowledged the present leg's field."""
        belief = self.belief
        if self._chunks_at == math.inf:
            return np.zeros(len(belief.z), bool)
        return belief.alive(now) & (belief.row < belief.history[-1].start)

    def due(self, now: float) -> list[Array]:
        """The rows of a stop; and new rows, or else repeats of the latest."""
        self.free(now)
        rows = self._unsent
        self._unsent = []
        return (self.stop.due(now) if self.stop else []) + (rows or self._repeats(now))

    def moves_after(self, now: float) -> bool:
        """Whether a row that has been sent is still to run."""
        return self.last_expiry > now

    def abandon_window(self) -> None:
        """The window that is being worked out will not be sent."""
        self._job = None

    def clear(self) -> None:
        """Send and repeat nothing more, and expect no motion of what was sent."""
        self._job = None
        self._unsent = []
        self._repeat_at = math.inf
        self._chunks_at = math.inf
        self.starts.clear()
        self.belief.history.clear()

    def _repeats(self, now: float) -> list[Array]:
        if now < self._repeat_at or now >= self.belief.history[-1].expires:
            return []
        self._schedule_repeat(now)
        missing = self.belief.lacking() & self.belief.alive(now)
        self.health.counts["rows_repeated"] += int(missing.sum())
        return [self._rows(self.belief.history[-1], missing)] if missing.any() else []

    def _schedule_repeat(self, now: float) -> None:
        counts = self.health.counts
        lossy = self.rows_go_missing or counts["rows_repeated"] > 0 or counts["rows_sent"] < PROOF
        self._repeat_at = self.timing.next_repeat(now, self.belief.history[-1].at, lossy)

    def _rows(self, broadcast: Broadcast, chosen: Array) -> Array:
        c = broadcast.c if chosen.all() else broadcast.c[chosen]
        ids = self.belief.reporters.ids(np.flatnonzero(chosen))
        return make_rows(ids, broadcast.start, broadcast.end, broadcast.expires, c)
