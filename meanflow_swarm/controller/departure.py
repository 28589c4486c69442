"""A planned leg is given its start, entered in the logbook, and sent off; or it is resumed."""

from __future__ import annotations

import json
import math

from ..protocol.checkpoint import LegRecord, hexadecimal
from ..protocol.goals import Goal
from ..scenario.trimming import cut_notice
from . import cues
from .belief import NEVER_SENT, Broadcast
from .context import Context
from .events import Healed
from .following import Following
from .phases import Moving
from .planner import Plan
from .policies.policy import Policy
from .resuming import Resumption


def depart(
    context: Context, now: float, request: int | Goal, plan: Plan, at_rest: bool
) -> Moving | Following:
    """Until the leg's start, the swarm carries on under the rows that it has.

    `request` is a goal, or the index of one of the scenario's legs. `at_rest` says whether the
    swarm rested when it was planned.
    """
    policy = plan.policy
    guidance = policy.guidance
    outbox = context.outbox
    logbook = context.logbook
    outbox.abandon_window()
    context.timing.note_computing(plan.first_seconds, new_leg=True)
    # A first window that was worked out with the plan only serves a swarm that has not moved since.
    first = plan.first if at_rest and not (outbox.moves_after(now) or outbox.push) else None
    earliest = _earliest_start(context, now, policy, computed=first is not None)
    index, goal_id = (None, request.id) if isinstance(request, Goal) else (request, "")
    leg = guidance.leg
    mission_start = logbook.mission_start(index, earliest)
    track = guidance.track
    cue_clock = logbook.latest.cue_clock if index else 0.0
    if isinstance(request, Resumption):
        index = request.index
        track = request.track_so_far(leg.begun) + track
        cue_clock = request.cue_clock(guidance.duration)
    cue = leg.at and mission_start - cue_clock + leg.at
    start = cues.departure(guidance, earliest, cue)
    record = LegRecord(
        index=index,
        label=leg.label,
        policy=guidance.name,
        start=start,
        duration=guidance.duration,
        windows=guidance.windows,
        hold=leg.hold,
        model=context.mission.fingerprint(leg),
        cut=leg.cut,
        color=hexadecimal(leg.color),
        heading=leg.heading,
        cue=cue,
        heal=leg.heal,
        manoeuvre=json.dumps(leg.manoeuvre.written()) if leg.manoeuvre else "",
        follows=leg.follows,
        track=track,
    )
    logbook.begin_leg(now, mission_start, record, plan.packed, goal_id)
    if isinstance(request, Resumption):
        logbook.carry_over(now, request.stopped, request.legs_before, cue_clock)
    outbox.stop = None
    _announce(context, now, plan, is_goal=index is None)
    if leg.follows:
        return Following(context, policy, start)
    moving = Moving(context, policy, start)
    moving.send_first(now, plan.first if policy.broadcasts_field else first)
    return moving


def heal(context: Context, now: float, healed: Healed) -> Moving:
    """Set off on the rest of the logbook's present leg."""
    record = context.logbook.latest.legs[-1]
    done = (now - record.start) / record.duration if record.end is None else 1.0
    context.outbox.abandon_window()
    moving = Moving(context, healed.policy, healed.start, done=min(max(done, 0.0), 1.0))
    moving.send_first(now, healed.first, at_once=True)
    return moving


def resume(context: Context, plan: Plan, now: float) -> Moving:
    """Carry on with the logbook's present leg, after the rows that the agents already hold."""
    belief = context.belief
    record = context.logbook.latest.legs[-1]
    policy = plan.policy
    guidance = policy.guidance
    context.outbox.clear()
    if plan.afresh:
        context.health.say(f"resumes leg {context.logbook.number} from where the agents are.")
        start = cues.departure(guidance, context.outbox.earliest_start(now), record.cue)
        moving = Moving(context, policy, start)
        moving.send_first(now, plan.first)
        since = moving.start - record.start
        before = [row for row in record.track if row[1] <= guidance.leg.begun and row[0] < since]
        track = before + [[since + t, *rest] for t, *rest in guidance.track]
        context.logbook.revise(now, track=track)
        return moving
    if policy.broadcasts_field:  # again, for any agent that has joined since
        context.health.say("resumes the mission, whose field the agents hold.")
        moving = Moving(context, policy, record.start)
        moving.send_first(now, plan.first)
        return moving
    window = guidance.duration / guidance.windows
    newest = float(belief.row.max(where=belief.row >= record.start, initial=record.start - window))
    held = round((newest - record.start) / window)
    passed = math.floor((now + context.timing.age - record.start) / window)
    moving = Moving(context, policy, record.start, min(max(held, passed, -1) + 1, guidance.windows))
    # Their rows are not known here, but the policy would give much the same ones again.
    since = max(0.0, float(belief.stamp.max()) - record.start)
    until = moving.windows_sent * window
    if since < until:
        c, sent = guidance.coefficients(belief.measured(now), since, min(until, guidance.duration))
        end = moving.instant(moving.windows_sent)
        belief.history.append(Broadcast(record.start, end, moving.end, c, sent, NEVER_SENT))
    context.health.say(
        f"resumes the mission at window {moving.windows_sent + 1} of {guidance.windows}."
    )
    return moving


def _earliest_start(context: Context, now: float, policy: Policy, computed: bool) -> float:
    start = context.outbox.earliest_start(now, computed)
    if policy.broadcasts_field:
        return start + context.timing.field_lead()
    if len(context.ids) == context.swarm.agents:
        return start
    guidance = policy.guidance
    # The partners need time to hear of this start.
    later = start + context.timing.lead(guidance.duration / guidance.windows)
    return context.standby.partners_start(now, guidance.duration) or later


def _announce(context: Context, now: float, plan: Plan, is_goal: bool) -> None:
    logbook = context.logbook
    health = context.health
    guidance = plan.policy.guidance
    if logbook.number == 1:
        alive = context.belief.alive(now)
        who = "agents that report" if context.belief.reporters.is_sample else "agents"
        health.say(f"mission starts with {int(alive.sum()):,} of {len(alive):,} {who}.")
    if logbook.number + logbook.queued > 1 or is_goal:
        health.say(f"leg {logbook.number}: {guidance.leg.label!r}, in {guidance.duration:.3g} s.")
    for warning in plan.warnings:
        health.warn(now, "plan_warnings", warning, always=True)
    if guidance.leg.cut:
        health.say(cut_notice(guidance.leg))
