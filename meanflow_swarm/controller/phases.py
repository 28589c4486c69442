"""The phases of a leg. Each `advance` gives the phase that comes next.

    Planning ─▶ Moving ─▶ Judging ─▶ Holding ─▶ Judging ─▶ Planning, for the next leg
                  │        │  ▲                    └─────▶ Resting, after the last
                  └──────▶ Settling     (robots that are late)

A goal that has been planned leads from any of them to Moving, and a stop to Resting.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..base.arrays import Array
from ..base.naming import counted
from ..judging import verdict
from ..protocol.checkpoint import Problems
from ..protocol.field_chunks import TimedField
from . import cues
from .belief import Snapshot
from .context import Context
from .jobs import usual_executor
from .outbox import Times
from .planner import Request
from .policies.policy import Coefficients, Policy

LEADS_IN_WINDOW = 1.5  # at least, so that one window's repeats are over before the next is sent
PATIENCE_SECONDS = 10.0  # without progress, after which robots are stuck
PATIENCE_SEPARATIONS = 15  # or the time to drive this far, which is a way round several neighbours
DETOUR_PATIENCE = 3  # times as long, for robots that may be going round what only their lidars see
PATIENCE_WINDOWS = 4  # without progress: an agent with no limit arrives in any that it gets
DEADLINE = 10  # times a leg's duration and its patience, after which no progress excuses lateness

Work = Callable[[Snapshot], Coefficients]


class Phase:
    name: str
    running = False  # whether a leg is under way
    progress = 0.0  # of the present leg
    windows_sent = 0

    def __init__(self, context: Context) -> None:
        self.context = context

    def advance(self, now: float) -> Phase:
        return self


class Resting(Phase):
    """The mission has ended. A goal or a start begins another."""

    name, progress = "resting", 1.0


class Planning(Phase):
    """The swarm rests while a leg is planned. If that is refused, `otherwise` follows.

    The controller hands the `request` to its planner. With None, a goal waits there already.
    """

    name = "planning"

    def __init__(self, context: Context, request: Request | None, otherwise: Phase) -> None:
        super().__init__(context)
        self.request, self.otherwise, self.running = request, otherwise, context.logbook.open


class Moving(Phase):
    """The planned windows, each sent a little ahead. The policy says when their rows expire."""

    name, running = "moving", True

    def __init__(self, context: Context, policy: Policy, start: float, windows_sent: int = 0):
        super().__init__(context)
        self.policy, self.start, self.windows_sent = policy, start, windows_sent
        self.window, self.end = policy.duration / policy.windows, self.instant(policy.windows)
        self._expected: Coefficients | None = None  # a c for the whole leg, until its field is sent

    def instant(self, k: int) -> float:
        return self.start + self.policy.boundary(k)

    def _times(self, k: int) -> Times:
        return self.instant(k), self.instant(k + 1), self.start + self.policy.expiry(k)

    def send_first(self, now: float, coefficients: Coefficients | None) -> None:
        """The first window goes out at once, with any `coefficients` of a swarm at rest.

        If the leg waits for a cue, `advance` sends it when that is near.
        """
        if self.policy.broadcasts_field:
            self._expected = coefficients
            self._send_field_when_due(now)
        elif self.start > self.context.outbox.earliest_start(now) + self.window:
            return
        elif coefficients:
            self.context.outbox.send(now, self._times(0), coefficients)
            self.windows_sent = 1
        else:
            self._work_out_next(now)

    def advance(self, now: float) -> Phase:
        context, policy = self.context, self.policy
        self.progress = min(max((now - self.start) / policy.duration, 0.0), 1.0)
        self._send_field_when_due(now)
        if self._expected:
            return self
        lead = max(context.timing.lead(self.window), policy.least_lead + context.timing.age)
        while context.outbox.free(now) and self.windows_sent < policy.windows:
            # A leg's first row has no earlier one to cover for it.
            ahead = lead if self.windows_sent else context.timing.first_lead(computed=False)
            if now < self.instant(self.windows_sent) - max(lead, ahead):
                return self
            self._work_out_next(now)
        if not context.outbox.free(now):
            return self
        self._name_those_without_field(now)
        if context.swarm.kind.drives and self.end - lead <= now < self.end and self._late(now):
            return Settling(context, policy, self.end)
        if context.belief.reported_since(self.end, now):
            return Judging(context, policy, now, self.end)
        return self

    def _send_field_when_due(self, now: float) -> None:
        """One broadcast serves all the windows."""
        policy, outbox = self.policy, self.context.outbox
        if not (self._expected and policy.field):
            return
        if self.start <= outbox.earliest_start(now) + self.context.timing.field_lead():
            timed = TimedField(policy.field, self.start, policy.windows)
            outbox.send_field(now, timed, self._expected)
            self._expected, self.windows_sent = None, policy.windows

    def _work_out_next(self, now: float) -> None:
        k, self.windows_sent = self.windows_sent, self.windows_sent + 1
        if now >= self._times(k)[2]:  # its rows have expired, and would only delay the next ones
            message = "a window was over before it was worked out. Use fewer, or a GPU."
            self.context.health.warn(now, "windows_late", message)
            return
        self._warn_if_unstable(now)
        t, r = self.policy.boundary(k), min(self.policy.boundary(k + 1), self.policy.duration)
        self.context.outbox.work_out(
            now, self._times(k), partial(self.policy.coefficients, t=t, r=r)
        )

    def _warn_if_unstable(self, now: float) -> None:
        context, least = self.context, self.context.timing.correction_time
        inertia = context.swarm.dynamics.states > context.swarm.dim
        too_short = inertia and self.policy.corrects_at_once and self.window < least
        if too_short and context.outbox.rows_go_missing:
            message = (
                f"rows go missing, and windows of {self.window:.2g} s may be unstable on this "
                f"link. Give each {least:.2g} s or more, by fewer windows or a longer duration."
            )
            context.health.warn(now, "windows_too_short", message)

    def _name_those_without_field(self, now: float) -> None:
        context = self.context
        resting = context.outbox.without_field(now) & (context.belief.stamp > self.start)
        if resting.any():
            who = counted(np.flatnonzero(resting) + context.ids.start)
            context.health.warn(
                now, "field_missing", f"{who} rest without the whole field.", count=0
            )
            if now >= self.end - context.timing.lead(self.window):
                context.logbook.note(now, {"field": f"{who} never got the whole field."})

    def _late(self, now: float) -> bool:
        """Whether a robot cannot arrive in time, so that the swarm need not halt to find out."""
        belief = self.context.belief
        reach = self.context.swarm.body.max_speed * np.maximum(self.end - belief.stamp, 0.0)
        return bool((self.policy.lag(belief.measured(now)) > reach).any())


class Feedback(Phase):
    """Short windows towards fixed goals, from `start`. Each row expires at its own end."""

    running, progress = True, 1.0

    def __init__(self, context: Context, policy: Policy, start: float) -> None:
        super().__init__(context)
        self.policy, self.start, self.windows_sent = policy, start, policy.windows
        self.sent_until, drives = start, context.swarm.kind.drives
        self.usual_window = policy.feedback_window if drives else policy.duration / policy.windows

    def work(self, now: float, start: float, end: float) -> Work:
        """What gives this window's coefficients."""
        return partial(self.policy.approach, seconds=end - start)

    def least_window(self) -> float:
        """Each window removes the whole error, so it must be long enough for stable feedback."""
        return self.context.timing.correction_time

    def send_windows(self, now: float, until: float = math.inf) -> None:
        context = self.context
        usual = max(self.usual_window, self.least_window())
        lead = context.timing.lead(usual)
        due = self.sent_until == self.start or now >= self.sent_until - lead
        if due and self.sent_until < until and context.outbox.free(now):
            start, window = max(self.sent_until, now), max(usual, LEADS_IN_WINDOW * lead)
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
        self._improved, self._replans = start, policy.replans

    def advance(self, now: float) -> Phase:
        context, policy = self.context, self.policy
        if context.belief.reported_since(self.start, now) and context.outbox.free(now):
            state = context.belief.measured(now)
            lags = policy.lag(state)
            patience = self._patience()
            if self._deadline == math.inf:
                self._deadline = now + self._allowance(lags)
            if state.blocked is not None and lags[~state.blocked].any():
                patience *= DETOUR_PATIENCE
            lag = float(lags.sum())
            if policy.replans != self._replans and self._lag < math.inf:
                # Other routes are neither progress nor a setback.
                self._least_lag += lag - self._lag
            self._lag, self._replans = lag, policy.replans
            if lag < self._least_lag - policy.arrival.tolerance or policy.planning:
                self._least_lag, self._improved = lag, now
            stuck = now - self._improved > patience + 2 * context.timing.age
            if stuck or not lag or now > self._deadline:
                return Judging(context, policy, now, now, settled=True, stuck=stuck)
        self.send_windows(now)
        return self

    def _patience(self) -> float:
        """Seconds without progress, after which agents are stuck."""
        swarm = self.context.swarm
        seconds = PATIENCE_WINDOWS * self.usual_window
        if swarm.kind.drives:
            detour = PATIENCE_SEPARATIONS * swarm.body.separation
            seconds = max(PATIENCE_SECONDS, detour / swarm.body.max_speed)
        elif swarm.kind.limited:
            seconds = self.policy.duration
        return max(seconds, PATIENCE_WINDOWS * self.least_window())

    def _allowance(self, lags: Array) -> float:
        """Seconds until the deadline, for agents that begin with these lags."""
        swarm, policy = self.context.swarm, self.policy
        seconds = DEADLINE * (policy.duration + self._patience())
        if swarm.kind.drives:  # at a door, they may have to go one at a time
            return seconds + float(lags.sum()) / swarm.body.max_speed
        farthest = lags.max() * np.eye(1, swarm.dynamics.states)
        return seconds + DEADLINE * policy.horizon(farthest, 0 * farthest, self.usual_window)


class Holding(Feedback):
    """The shape is kept against noise, drift and pushes, `until` a time that may be infinite."""

    name = "holding"

    def __init__(self, context: Context, policy: Policy, now: float, until: float) -> None:
        super().__init__(context, policy, context.outbox.earliest_start(now))
        self.until = until

    def advance(self, now: float) -> Phase:
        self.send_windows(now, self.until)
        if self.context.outbox.free(now) and self.context.belief.reported_since(self.until, now):
            return Judging(self.context, self.policy, now, self.until)
        return self


@dataclass(frozen=True)
class Judgement:
    late: bool
    problems: Problems


class Judging(Phase):
    """Has the swarm arrived, as measured since `end`? That is asked again after a hold."""

    running, progress = True, 1.0

    def __init__(
        self,
        context: Context,
        policy: Policy,
        now: float,
        end: float,
        settled: bool = False,
        stuck: bool = False,
    ) -> None:
        super().__init__(context)
        self.policy, self.end, self.windows_sent = policy, end, policy.windows
        self.held = context.logbook.latest.legs[-1].end is not None
        self.name = "holding" if self.held else "settling" if settled else "moving"
        judge = partial(self._judge, context.belief.measured(now), settled, stuck)
        self._job = usual_executor(context.swarm.real_time_factor).submit(judge)

    def advance(self, now: float) -> Phase:
        if not self._job.done:
            return self
        context, judgement = self.context, self._job.result()
        if judgement.late:
            return Settling(context, self.policy, context.outbox.earliest_start(now))
        context.logbook.note(now, judgement.problems)
        leg = context.logbook.latest.legs[-1]
        context.logbook.note(now, context.overload.causes(leg.problems, leg.start))
        if self.held:
            return after_hold(context, now, self.end)
        context.logbook.note(now, cues.missed(context.logbook.latest.legs[-1], self.end))
        context.logbook.end_leg(now, self.end)
        return after_arrival(context, self.policy, now)

    def _judge(self, state: Snapshot, settled: bool, stuck: bool) -> Judgement:
        swarm, ids, policy = self.context.swarm, self.context.ids, self.policy
        problems = verdict.absent(state.alive, state.faults, ids.start)
        if not state.alive.any():
            return Judgement(False, problems)
        if policy.settles and not settled and policy.needs_settling(state):
            return Judgement(True, {})
        problems |= policy.shortfall(state, ids.start, stuck)
        if "short" in problems and state.blocked is not None:
            problems |= verdict.covered_goals(policy.goals[state.blocked & (policy.lag(state) > 0)])
        if len(ids) == swarm.agents and policy.fills_shape:
            problems |= policy.arrival.unfilled(state.z[state.alive, : swarm.dim], policy.assigns)
        return Judgement(False, problems)


def after_arrival(context: Context, policy: Policy, now: float) -> Phase:
    """What follows a leg that has ended: its hold, if any of that is left."""
    logbook, record = context.logbook, context.logbook.latest.legs[-1]
    assert record.end is not None
    if record.hold == math.inf and logbook.open:
        logbook.end_mission(now, record.end, {})
    # A shape that is early is held until its cue, unless that is too near to send a row for.
    early = record.cue is not None and record.cue > context.outbox.earliest_start(now)
    formed = record.cue if early and record.cue else record.end
    if record.hold or early:
        return Holding(context, policy, now, formed + record.hold)
    return after_hold(context, now, record.end)


def after_hold(context: Context, now: float, end: float) -> Phase:
    """The scenario's next leg, or the end of the mission."""
    logbook = context.logbook
    if logbook.queued:
        return Planning(context, len(context.mission.legs) - logbook.queued, Resting(context))
    logbook.end_mission(now, end, {})
    return Resting(context)
