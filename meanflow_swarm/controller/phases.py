"""The phases of a controller. Each `advance` gives the event that ends its phase, if any has."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial

import numpy as np

from ..base import limits
from ..base.arrays import Array
from ..base.naming import counted
from ..fields.field import clamped_window, from_arrays
from ..fields.hold import approaching, hold_field
from ..judging import verdict
from ..protocol.field_chunks import TimedField
from ..protocol.problems import Problems, found
from . import cues
from .belief import Law, Snapshot
from .context import Context
from .events import Event, HoldOver, Judged, Late, WindowsOver
from .jobs import usual_executor
from .outbox import Times
from .planner import Request
from .policies.guidance import Coefficients
from .policies.policy import Policy

LEADS_IN_WINDOW = 1.5  # at least, so that one window's repeats are over before the next is sent
DETOUR_PATIENCE = 3  # times as long, for robots that may be going round what only their lidars see

Work = Callable[[Snapshot], Coefficients]


class Phase:
    name: str
    running = False  # whether a leg is under way
    progress = 0.0  # of the present leg
    windows_sent = 0

    def __init__(self, context: Context) -> None:
        self.context = context

    def advance(self, now: float) -> Event | None:
        return None


class Resting(Phase):
    """The mission has ended. A goal or a start begins another."""

    name = "resting"
    progress = 1.0

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        context.belief.mission_start = None


class Planning(Phase):
    """The swarm rests while a leg is planned. If that is refused, `otherwise` follows.

    The controller hands the `request` to its planner. With None, a goal waits there already.
    """

    name = "planning"

    def __init__(self, context: Context, request: Request | None, otherwise: Phase) -> None:
        super().__init__(context)
        self.request = request
        self.otherwise = otherwise
        self.running = context.logbook.open


class Underway(Phase):
    """A phase of a leg that has begun."""

    running = True

    def __init__(self, context: Context, policy: Policy) -> None:
        super().__init__(context)
        self.policy = policy
        self.guidance = policy.guidance
        self.windows_sent = policy.guidance.windows
        context.belief.mission_start = context.logbook.latest.start

    def has_windows_left(self, now: float) -> bool:
        """Whether the agents will get another c, which can answer what has been reported."""
        return False

    def skip_to(self, now: float) -> None:
        """Leave out the windows that have begun while none were sent."""


class Moving(Underway):
    """The planned windows, each sent a little ahead. The guidance says when their rows expire."""

    name = "moving"

    def __init__(
        self, context: Context, policy: Policy, start: float, windows_sent: int = 0, done: float = 0
    ) -> None:
        """`done` is the share of the leg that came before, if this is the rest of it."""
        super().__init__(context, policy)
        self.progress = self._done = done
        self.start = start
        self.windows_sent = windows_sent
        self.window = self.guidance.duration / self.guidance.windows
        self.end = self.instant(self.guidance.windows)
        self._keeps_station = bool(self.guidance.plant.current and self.guidance.leg.hold)
        self._expected: Coefficients | None = None  # a c for the whole leg, until its field is sent

    def instant(self, k: int) -> float:
        return self.start + self.guidance.boundary(k)

    def _times(self, k: int) -> Times:
        expiry = self.start + self.guidance.expiry(k)
        if self.guidance.plant.current:  # a row suits the water near its own window only
            expiry = min(expiry, self.instant(k + 2))
        return self.instant(k), self.instant(k + 1), expiry

    def has_windows_left(self, now: float) -> bool:
        if self.policy.broadcasts_field:
            return now < self.end
        return self.windows_sent < self.guidance.windows

    def skip_to(self, now: float) -> None:
        while (
            0 < self.windows_sent < self.guidance.windows and self.instant(self.windows_sent) < now
        ):
            self.windows_sent += 1

    def send_first(
        self, now: float, coefficients: Coefficients | None, at_once: bool = False
    ) -> None:
        """The first window goes out at once, with any `coefficients` of a swarm at rest.

        If the leg waits for a cue, `advance` sends it when that is near, unless it is `at_once`.
        """
        if self.policy.broadcasts_field:
            self._expected = coefficients
            self._send_field_when_due(now, at_once)
        elif not at_once and self.start > self.context.outbox.earliest_start(now) + self.window:
            return
        elif coefficients and not self.guidance.plant.current:  # which needs the true start
            self.context.outbox.send(now, self._times(0), coefficients)
            self.windows_sent = 1
        else:
            self._work_out_next(now)

    def advance(self, now: float) -> Event | None:
        context = self.context
        guidance = self.guidance
        share = min(max((now - self.start) / guidance.duration, 0.0), 1.0)
        self.progress = self._done + (1 - self._done) * share
        self._send_field_when_due(now)
        if self._expected:
            return None
        lead = max(context.timing.lead(self.window), guidance.least_lead + context.timing.age)
        while context.outbox.free(now) and self.windows_sent < guidance.windows:
            # A leg's first row has no earlier one to cover for it.
            ahead = lead if self.windows_sent else context.timing.first_lead(computed=False)
            if now < self.instant(self.windows_sent) - max(lead, ahead):
                return None
            self._work_out_next(now)
        if not context.outbox.free(now):
            return None
        self._name_those_without_field(now)
        if now >= self.end - lead:
            self._keep_station(now)
        if self.end - lead <= now < self.end and self._late(now):
            return Late(self.end)
        if context.belief.reported_since(self.end, now):
            return WindowsOver(self.end)
        return None

    def _send_field_when_due(self, now: float, at_once: bool = False) -> None:
        """One broadcast serves all the windows."""
        guidance = self.guidance
        outbox = self.context.outbox
        if not (self._expected and guidance.field):
            return
        if at_once or self.start <= outbox.earliest_start(now) + self.context.timing.field_lead():
            timed = TimedField(guidance.field, self.start, guidance.windows)
            outbox.send_field(now, timed, self._expected, _law_of(timed))
            self._expected = None
            self.windows_sent = guidance.windows

    def _work_out_next(self, now: float) -> None:
        k = self.windows_sent
        self.windows_sent += 1
        if now >= self._times(k)[2]:  # its rows have expired, and would only delay the next ones
            message = "a window was over before it was worked out. Use fewer, or a GPU."
            self.context.health.warn(now, "windows_late", message)
            return
        self._warn_if_unstable(now)
        t = self.guidance.boundary(k)
        r = min(self.guidance.boundary(k + 1), self.guidance.duration)
        self.context.outbox.work_out(
            now, self._times(k), partial(self.guidance.coefficients, t=t, r=r)
        )

    def _warn_if_unstable(self, now: float) -> None:
        context = self.context
        least = self.context.timing.correction_time
        inertia = context.swarm.dynamics.states > context.swarm.dim
        too_short = inertia and self.guidance.corrects_at_once and self.window < least
        if too_short and context.outbox.rows_go_missing:
            message = (
                f"rows go missing, and windows of {self.window:.2g} s may be unstable on this "
                f"link. Give each {least:.2g} s or more, by fewer windows or a longer duration."
            )
            context.health.warn(now, "windows_too_short", message)

    def _keep_station(self, now: float) -> None:
        """One more window, so that a current carries nobody off before the hold's rows begin."""
        if not self._keeps_station:
            return
        self._keeps_station = False
        timing = self.context.timing
        record = self.context.logbook.latest.legs[-1]
        hold_end = self.end + record.hold if record.end is None else record.hold_end
        end = min(self.end + timing.first_lead(computed=False) + 2 * timing.round_trip, hold_end)
        if end > max(self.end, now) + timing.period:
            work = partial(self.policy.finishing.approach, seconds=end - self.end)
            self.context.outbox.work_out(now, (self.end, end, end), work)

    def _name_those_without_field(self, now: float) -> None:
        context = self.context
        resting = context.outbox.without_field(now) & (context.belief.stamp > self.start)
        if resting.any():
            ids = context.belief.reporters.ids(np.flatnonzero(resting))
            who = counted(ids)
            context.health.warn(
                now, "field_missing", f"{who} rest without the whole field.", count=0
            )
            if now >= self.end - context.timing.lead(self.window):
                text = f"{who} never got the whole field."
                context.logbook.note(now, found("field", text, ids=ids, time=self.start))

    def _late(self, now: float) -> bool:
        """Whether a robot cannot arrive in time, so that the swarm need not halt to find out."""
        belief = self.context.belief
        finishing = self.policy.finishing
        if finishing.top_speed == math.inf:
            return False
        reach = finishing.top_speed * np.maximum(self.end - belief.stamp, 0.0)
        return bool((finishing.lag(belief.measured(now)) > reach).any())


def _law_of(timed: TimedField) -> Law:
    opened = cache(partial(from_arrays, timed.field))
    duration = timed.field.duration
    return lambda z, _, t, r: opened()(z, *clamped_window(t, r, duration))


class Feedback(Underway):
    """Short windows towards fixed goals, from `start`. Each row expires at its own end."""

    progress = 1.0

    def __init__(self, context: Context, policy: Policy, start: float) -> None:
        super().__init__(context, policy)
        self.start = start
        self.sent_until = start
        self.usual_window = policy.finishing.window

    def has_windows_left(self, now: float) -> bool:
        return True

    def work(self, now: float, start: float, end: float) -> Work:
        """What gives this window's coefficients."""
        return partial(self.policy.finishing.approach, seconds=end - start)

    def least_window(self) -> float:
        """Each window removes the whole error, so it must be long enough for stable feedback."""
        return self.context.timing.correction_time

    def send_windows(self, now: float, until: float = math.inf) -> None:
        context = self.context
        usual = max(self.usual_window, self.least_window())
        lead = context.timing.lead(usual)
        due = self.sent_until == self.start or now >= self.sent_until - lead
        if due and self.sent_until < until and context.outbox.free(now):
            start = max(self.sent_until, now)
            window = max(usual, LEADS_IN_WINDOW * lead)
            # A sliver of a last window would need a violent input, so the one before it stretches.
            self.sent_until = end = (
                until if start + window / 2 < until < start + 2 * window else start + window
            )
            context.outbox.work_out(now, (start, end, end), self.work(now, start, end))
            self.windows_sent += 1


class Settling(Feedback):
    """Robots that are late get more windows, until they arrive, stall or run out of time."""

    name = "settling"

    def __init__(self, context: Context, policy: Policy, start: float) -> None:
        super().__init__(context, policy, start)
        self._lag = self._least_lag = self._deadline = math.inf
        self._improved = start
        self._replans = policy.finishing.replans

    def advance(self, now: float) -> Event | None:
        context = self.context
        finishing = self.policy.finishing
        if context.belief.reported_since(self.start, now) and context.outbox.free(now):
            state = context.belief.measured(now)
            lags = finishing.lag(state)
            patience = finishing.patience(self.least_window())
            if self._deadline == math.inf:
                self._deadline = now + finishing.allowance(lags, self.least_window())
            if state.blocked is not None and lags[~state.blocked].any():
                patience *= DETOUR_PATIENCE
            lag = float(lags.sum())
            if finishing.replans != self._replans and self._lag < math.inf:
                # Other routes are neither progress nor a setback.
                self._least_lag += lag - self._lag
            self._lag = lag
            self._replans = finishing.replans
            waiting = finishing.planning or np.any(state.giving_way)
            if waiting or lag < self._least_lag - self.guidance.criteria.tolerance:
                self._least_lag = lag
                self._improved = now
            stuck = now - self._improved > patience + 2 * context.timing.age
            if stuck or not lag or now > self._deadline:
                return WindowsOver(now, stuck)
        self.send_windows(now)
        return None


class Holding(Feedback):
    """The shape is kept against noise, drift and pushes, `until` a time that may be infinite."""

    name = "holding"

    def __init__(self, context: Context, policy: Policy, now: float, until: float) -> None:
        super().__init__(context, policy, context.outbox.earliest_start(now))
        self.until = until
        if context.outbox.push and not self.guidance.assigns:
            self._take_places(now)  # before the push has moved the agents on

    def has_windows_left(self, now: float) -> bool:
        return self.sent_until < self.until

    def _take_places(self, now: float) -> None:
        """Agents that have no goal keep the places where their rows expired."""
        belief = self.context.belief
        state = belief.measured(now)
        adrift = state.alive & (belief.expires > 0) & (belief.stamp > belief.expires)
        state.z[adrift] -= self.context.outbox.push.drift((belief.stamp - belief.expires)[adrift])
        self.guidance.update_goals(state)

    def advance(self, now: float) -> Event | None:
        self.send_windows(now, self.until)
        if self.context.outbox.free(now) and self.context.belief.reported_since(self.until, now):
            return WindowsOver(self.until)
        return None


class FieldHolding(Holding):
    """A hold with no rows: each agent keeps the place to which its field took it.

    It is sent a leg's length at a time, so that the swarm comes to rest if the controller is lost.
    """

    def __init__(self, context: Context, policy: Policy, now: float, until: float) -> None:
        super().__init__(context, policy, now, until)
        self.start = self.sent_until = self.start + context.timing.field_lead()

    def has_windows_left(self, now: float) -> bool:
        return now < self.until

    def send_windows(self, now: float, until: float = math.inf) -> None:
        context = self.context
        earliest = context.outbox.earliest_start(now) + context.timing.field_lead()
        window = max(self.usual_window, self.least_window())
        start = max(self.sent_until, now)
        if self.sent_until > earliest or start > until - window / 2:
            return
        span = window * self.guidance.windows
        self.sent_until = until if until < start + 2 * span else start + span
        windows = min(max(round((self.sent_until - start) / window), 1), limits.WINDOWS)
        field = hold_field(self.guidance.plant.dynamics, self.sent_until - start)
        self._take_places(now)
        at_rest = np.zeros_like(context.belief.z), context.belief.known
        context.outbox.send_field(now, TimedField(field, start, windows), at_rest, self._law)
        self.windows_sent += windows

    def _law(self, z: Array, lines: Array, t: float, r: float) -> Array:
        plant = self.guidance.plant
        goals = self.guidance.goals[lines]
        return approaching(plant, z, np.where(np.isnan(goals), z[:, : plant.dim], goals), r - t)


@dataclass(frozen=True)
class Judgement:
    late: bool
    problems: Problems


class Judging(Underway):
    """Has the swarm arrived, as measured since `end`? That is asked again after a hold."""

    progress = 1.0

    def __init__(
        self,
        context: Context,
        policy: Policy,
        now: float,
        end: float,
        settled: bool = False,
        stuck: bool = False,
    ) -> None:
        super().__init__(context, policy)
        self.end = end
        self.held = context.logbook.latest.legs[-1].end is not None
        self.name = "holding" if self.held else "settling" if settled else "moving"
        judge = partial(self._judge, context.belief.measured(now), settled, stuck)
        self._job = usual_executor(context.swarm.real_time_factor).submit(judge)

    def advance(self, now: float) -> Event | None:
        if not self._job.done:
            return None
        context = self.context
        judgement = self._job.result()
        if judgement.late:
            return Late(context.outbox.earliest_start(now))
        context.logbook.note(now, judgement.problems)
        leg = context.logbook.latest.legs[-1]
        context.logbook.note(now, context.overload.causes(leg.problems, leg.start))
        if self.held:
            return HoldOver(self.end)
        context.logbook.note(now, cues.missed(context.logbook.latest.legs[-1], self.end))
        context.logbook.end_leg(now, self.end)
        return Judged()

    def _judge(self, state: Snapshot, settled: bool, stuck: bool) -> Judgement:
        ids = self.context.belief.reporters.ids(np.arange(len(state.z)))
        arrival = self.policy.arrival
        problems = verdict.absent(state.alive, state.faults, ids, state.heard)
        if not state.alive.any():
            return Judgement(False, problems)
        if not settled and arrival.needs_finishing(state):
            return Judgement(True, {})
        problems |= arrival.shortfall(state, stuck)
        if "short" in problems:
            problems |= self.policy.finishing.stuck(state)
        if "short" in problems and state.blocked is not None:
            late = self.policy.finishing.lag(state) > 0
            problems |= verdict.covered_goals(self.guidance.goals[state.blocked & late])
        if len(self.context.ids) == self.context.swarm.agents:
            problems |= arrival.unfilled(state)
        return Judgement(False, problems)
