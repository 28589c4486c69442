"""The one table by which the controller's phase changes.

Waiting ─▶ Planning ─▶ Moving ─▶ Judging ─▶ Holding ─▶ Judging ─▶ Planning, for the next leg
                         │        │  ▲                    └─────▶ Resting, after the last
                         └──────▶ Settling     (robots that are late)

A healing leads from Moving, Settling, Judging or Holding to Moving, and back to any hold.
"""

from __future__ import annotations

import math

from ..protocol.checkpoint import Checkpoint
from .context import Context
from .departure import depart, heal, resume
from .events import (
    Event,
    FoundOver,
    Healed,
    HoldOver,
    Judged,
    Late,
    Outranked,
    Planned,
    Refused,
    Requested,
    StartAsked,
    Stopped,
    WindowsOver,
)
from .phases import (
    FieldHolding,
    Holding,
    Judging,
    Moving,
    Phase,
    Planning,
    Resting,
    Settling,
    Underway,
)
from .policies.policy import Policy
from .waiting import Waiting


def next_phase(context: Context, phase: Phase, event: Event, now: float) -> Phase:
    match phase, event:
        case _, Stopped() | FoundOver():
            return Resting(context)
        case _, StartAsked():
            return Waiting(context, armed=True, asked=True)
        case _, Outranked():
            return Waiting(context, armed=isinstance(phase, Waiting) and phase.armed)
        case Waiting(), Requested(Checkpoint() as latest):
            return Planning(context, latest, otherwise=Resting(context))
        case Waiting(), Requested(request):
            return Planning(context, request, otherwise=phase)
        case Planning(otherwise=otherwise), Refused():
            return otherwise
        case _, Planned(Checkpoint(), plan) if _has_arrived(context) and not plan.afresh:
            context.outbox.clear()
            context.health.say(f"resumes the mission after leg {context.logbook.number}.")
            return _after_arrival(context, plan.policy, now)
        case _, Planned(Checkpoint(), plan):
            return resume(context, plan, now)
        case _, Planned(request, plan, at_rest) if not isinstance(request, Checkpoint):
            return depart(context, now, request, plan, at_rest)
        case Underway(), Healed():
            return heal(context, now, event)
        case Moving(policy=policy) | Settling(policy=policy), WindowsOver(end) if _holds_after(
            context, end
        ):
            return _holding(context, policy, now, context.logbook.latest.legs[-1].hold_end)
        case Underway(policy=policy), Late(start):
            return Settling(context, policy, start)
        case Settling(policy=policy), WindowsOver(end, stuck):
            return Judging(context, policy, now, end, settled=True, stuck=stuck)
        case Underway(policy=policy), WindowsOver(end):
            return Judging(context, policy, now, end)
        case Judging(policy=policy), Judged():
            return _after_arrival(context, policy, now)
        case Judging(), HoldOver(end):
            return _after_hold(context, now, end)
    raise AssertionError(f"{event} cannot end the phase {type(phase).__name__}.")


def _has_arrived(context: Context) -> bool:
    return context.logbook.latest.legs[-1].end is not None


def _holds_after(context: Context, instant: float) -> bool:
    """Whether a hold that a healing has interrupted lasts beyond then."""
    return _has_arrived(context) and context.logbook.latest.legs[-1].hold_end > instant


def _holding(context: Context, policy: Policy, now: float, until: float) -> Holding:
    kind = FieldHolding if context.belief.reporters.is_capped else Holding
    return kind(context, policy, now, until)


def _after_arrival(context: Context, policy: Policy, now: float) -> Phase:
    """What follows a leg that has ended: its hold, if any of that is left."""
    logbook = context.logbook
    record = logbook.latest.legs[-1]
    assert record.end is not None
    if record.hold == math.inf and logbook.open:
        logbook.end_mission(now, record.end, {})
    # A shape that is early is held until its cue, unless that is too near to send a row for.
    if record.cue is not None and record.cue > context.outbox.earliest_start(now):
        return _holding(context, policy, now, record.cue + record.hold)
    if record.hold:
        return _holding(context, policy, now, record.end + record.hold)
    return _after_hold(context, now, record.end)


def _after_hold(context: Context, now: float, end: float) -> Phase:
    """The scenario's next leg, or the end of the mission."""
    logbook = context.logbook
    if logbook.queued:
        index = len(context.mission.legs) - logbook.queued
        return Planning(context, index, otherwise=Resting(context))
    logbook.end_mission(now, end, {})
    return Resting(context)
