"""Watches each leg, has it planned again when that is needed, and records what was done."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from ...protocol.healings import MOST_LISTED, Healing
from ...protocol.push import Push
from ...robots.point import Point
from ..context import Context
from ..events import Healed
from ..jobs import Executor, Job
from ..phases import Judging, Moving, Phase, Underway
from ..planner import Plan, Planner
from . import wording
from .commanded import followed
from .remedy import Finding, Heading, examine, heading_from
from .watch import Cause, Watch

FIRST_ALLOWANCE = 1.0  # real seconds for a new plan, until one has been timed
ALLOWANCE_MARGIN = 1.25  # times what the last one took
MOST_LENGTHENINGS = 8  # of one leg, which must end even if the gusts do not
NEW_PUSH = 0.5  # of the push that is on record: a larger change is recorded too


@dataclass(frozen=True)
class _Examination:
    """A job that was `begun` in `phase`, for a new plan that would take over at `start`."""

    job: Job[Finding]
    phase: Underway
    cause: Cause
    begun: float
    start: float


class Healer:
    """While it is `working`, the phase is to send no more windows.

    The agents then follow the rows that they hold, so their state at the new start is known.
    """

    def __init__(self, context: Context, planner: Planner, executor: Executor) -> None:
        self.context = context
        self._planner = planner
        self._executor = executor
        self._reporters = context.belief.reporters
        self._plant = context.swarm.plant
        self._no_push = context.outbox.push
        self._watch = Watch(self._plant, context.belief, context.swarm.period)
        self._allowance = FIRST_ALLOWANCE * context.swarm.real_time_factor
        self._examination: _Examination | None = None
        self._expected: Heading | None = None  # None for a leg whose shape is not healed
        self._cancels_push = False

    @property
    def working(self) -> bool:
        return self._examination is not None

    def begin(self, plan: Plan, resumed: bool) -> None:
        """Take a leg that is about to set off, or to be resumed."""
        guidance = plan.policy.guidance
        policies = self._planner.policies
        leg = guidance.leg
        self._first = guidance
        self._cancels_push = leg.heal and isinstance(self._plant.kind, Point)
        self._cancels_push &= leg.moves_shape or not policies.function
        self._recorded_push = np.zeros(self._plant.dynamics.states)
        self._examination = None
        self._judged: Phase | None = None
        self._expected = None
        if leg.heal and policies.can_replan(leg):
            self._expected = heading_from(guidance, plan.state, plan.elapsed)
        self._watch.begin(guidance, plan.state.alive)
        if self._expected and leg.model and (absent := int((~plan.state.alive).sum())):
            self._expected = dataclasses.replace(self._expected, lacks_agents=True)
            self._watch.look_again(Cause("loss", self._reporters.scaled(absent)))
        self.context.outbox.cancel(self._push)
        if resumed and self._healings:
            self._take_over(plan)

    def _take_over(self, plan: Plan) -> None:
        """The agents may cancel a push that we have yet to find, and follow rows that we lack."""
        self.context.outbox.tell_push()
        if plan.afresh:
            last = self._healings[-1]
            self._watch.look_again(Cause(last.cause, last.agents))

    def advance(self, now: float, phase: Phase) -> Healed | None:
        if self._examination and self._examination.phase is not phase:
            self._examination = None
        if not (isinstance(phase, Underway) and (self._expected or self._cancels_push)):
            return None
        if not self._examination:
            self._look(now, phase)
        if self._examination and self._examination.job.done:
            return self._conclude(now, self._examination)
        return None

    @property
    def _push(self) -> Push:
        return self._watch.push if self._cancels_push else self._no_push

    def _look(self, now: float, phase: Underway) -> None:
        """A leg that is being judged gets a last look, and nothing more is waited for."""
        context = self.context
        is_last = isinstance(phase, Judging) and phase is not self._judged
        self._judged = phase
        speed = phase.policy.finishing.top_speed
        if not self._watch.look(now, speed, is_last):
            return
        if self._push is not context.outbox.push:
            context.outbox.cancel(self._push)
        self._record_push(now)
        if not self._expected or self._planner.busy or not context.outbox.free(now):
            return
        if cause := self._watch.cause(now, is_last):
            self._examine(now, phase, cause, self._expected)

    def _examine(self, now: float, phase: Underway, cause: Cause, expected: Heading) -> None:
        self._watch.reset(now)
        if sum(past.longer > 0 for past in self._healings) >= MOST_LENGTHENINGS:
            self._warn(now, f"the leg has been made longer {MOST_LENGTHENINGS} times already.")
            return
        start = self._earliest_start(now, phase) + self._allowance
        left = 0.0
        if isinstance(phase, Moving):
            start = max(start, phase.start)
            left = phase.end - start
        forecast = self._forecast(now, phase, start)
        work = partial(examine, self._planner.policies, self._first, expected, forecast, left)
        self._examination = _Examination(self._executor.submit(work), phase, cause, now, start)

    def _earliest_start(self, now: float, phase: Underway) -> float:
        start = self.context.outbox.earliest_start(now)
        return start + self.context.timing.field_lead() if phase.policy.broadcasts_field else start

    def _forecast(self, now: float, phase: Underway, start: float) -> Callable[[], Heading]:
        """What the job needs is copied now. The slow part is left to it."""
        outbox = self.context.outbox
        guidance = phase.guidance
        state = outbox.expected(now, start)
        elapsed = start - phase.start if isinstance(phase, Moving) else math.inf
        goals = guidance.goals if guidance.assigns or elapsed == math.inf else None
        if not (phase.has_windows_left(now) or (guidance.assigns and self._plant.kind.limited)):
            goals = None
            elapsed = math.inf
            if not phase.policy.broadcasts_field:
                goals = outbox.expected(now, max(start, outbox.last_expiry)).z[:, : self._plant.dim]
        if not outbox.field_in_force(now):
            return partial(Heading, guidance, state, elapsed, goals)
        belief = self.context.belief
        follow = partial(
            followed,
            belief.flow,
            list(belief.history),
            outbox.push,
            belief.measured(now),
            belief.stamp.copy(),
        )
        return lambda: Heading(guidance, follow(state, start), elapsed, goals)

    def _conclude(self, now: float, examination: _Examination) -> Healed | None:
        self._examination = None
        finding = examination.job.result()
        self._expected = finding.expected
        if not finding.policy:
            if finding.obstacle:
                self._warn(now, finding.obstacle)
            if now > examination.begun:
                examination.phase.skip_to(now)
            return None
        self._allowance = ALLOWANCE_MARGIN * (now - examination.begun)
        start = max(examination.start, self._earliest_start(now, examination.phase))
        if start > examination.start:  # the swarm has moved on from where it was planned for
            self._watch.look_again(examination.cause)
        self._planner.present = finding.policy
        self._record_plan(now, start, finding, examination.cause)
        return Healed(finding.policy, start, finding.first)

    def _record_plan(self, now: float, start: float, finding: Finding, cause: Cause) -> None:
        assert finding.policy
        context = self.context
        guidance = finding.policy.guidance
        record = context.logbook.latest.legs[-1]
        end = start + guidance.duration
        is_held = record.end is not None
        due = max(record.hold_end, record.healed_at) if is_held else record.start + record.duration
        longer = end - due
        if longer < context.swarm.period:
            longer = 0.0
        if longer and not is_held:
            context.logbook.revise(now, duration=record.duration + longer)
        text = wording.replanned(cause.kind, cause.agents, guidance, longer, is_held)
        self._record(now, Healing(start, end, cause.kind, cause.agents, text, longer))

    def _record_push(self, now: float) -> None:
        push = self._push
        change = np.linalg.norm(push.rate - self._recorded_push)
        if push and change > NEW_PUSH * np.linalg.norm(self._recorded_push):
            self._recorded_push = push.rate
            agents = self._reporters.scaled(int(self.context.belief.alive(now).sum()))
            self._record(now, Healing(now, now, "push", agents, wording.cancelled(push)))

    def _record(self, now: float, healing: Healing) -> None:
        context = self.context
        context.logbook.revise(now, healings=(*self._healings, healing)[-MOST_LISTED:])
        context.health.counts["healings"] += 1
        if healing.longer:
            context.health.warn(now, "leg_longer", healing.text, count=0, always=True)
        else:
            context.health.say(healing.text)

    def _warn(self, now: float, why: str) -> None:
        self.context.health.warn(now, "not_healed", f"the shape is not healed: {why}")

    @property
    def _healings(self) -> tuple[Healing, ...]:
        return self.context.logbook.latest.legs[-1].healings
