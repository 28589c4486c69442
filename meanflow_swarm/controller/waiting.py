"""The phase before a controller commands: it starts a mission, or takes over the one it finds."""

from __future__ import annotations

import math

import numpy as np

from ..protocol.checkpoint import Checkpoint, LegRecord
from ..scenario.leg import USUAL_WINDOWS
from . import cues
from .belief import NEVER_SENT, Broadcast
from .context import Context
from .phases import Moving, Phase, Planning, Resting, after_arrival
from .planner import Plan

STOPPED = "it was stopped."


class Abandoned(Phase):
    """The mission that was found cannot go on, so the controller stops it at once."""

    name = "resting"

    def __init__(self, context: Context, why: str) -> None:
        super().__init__(context)
        self.why = why


class Waiting(Phase):
    """`armed`: the scenario starts once the swarm is there. `asked`: even if it has run before."""

    name = "waiting"

    def __init__(self, context: Context, armed: bool, asked: bool = False) -> None:
        super().__init__(context)
        self.armed, self.asked = armed, asked
        swarm = context.swarm
        self._patience = max(swarm.settings.wait * max(swarm.real_time_factor, 1), swarm.silence)
        self._first_heard = self._goal_heard = math.inf

    def decide(self, now: float, may_start: bool, has_goal: bool) -> Phase:
        """`may_start` is False while a node still listens for rivals, or waits for its monitor."""
        context, alive = self.context, self.context.belief.alive(now)
        self._first_heard = min(self._first_heard, now) if alive.any() else math.inf
        self._goal_heard = min(self._goal_heard, now) if has_goal else math.inf
        if not self.asked and (context.belief.expires > 0).any():
            return self._take_over(now, bool(alive.all()))
        if not may_start or context.outbox.stopping:
            return self
        # The owner of id 0 sets the mission's clock for controllers that share a swarm.
        duration = context.mission.legs[0].duration or 0.0
        timed = context.ids.start == 0 or context.standby.partners_start(now, duration) is not None
        ready = (alive.all() and timed) or now > self._first_heard + self._patience
        if has_goal and (ready or now > self._goal_heard + self._patience):
            return Planning(context, None, self)
        if self.armed and ready:
            self.armed = False
            return Planning(context, 0, self)
        return self

    def _take_over(self, now: float, all_heard: bool) -> Phase:
        """The agents hold rows, so an earlier controller has commanded them."""
        context, belief, logbook = self.context, self.context.belief, self.context.logbook
        waited, silence = now - self._first_heard, context.swarm.silence
        if not (all_heard or waited > silence / 2) or not (logbook.checkpoint or waited > silence):
            return self
        if not logbook.checkpoint:
            logbook.checkpoint = self._from_rows(now)
        latest = logbook.checkpoint
        if latest and not latest.stopped:
            leg = latest.legs[-1]
            under_way = leg.end is None or context.swarm.kind.flies
            under_way &= (belief.expires > belief.stamp)[belief.alive(now)].any()
            if ((belief.expires == belief.row) & (belief.row >= leg.start)).any():
                return Abandoned(context, STOPPED)
            if leg.follows and leg.end is None:
                return Abandoned(context, "its controller was replaced while it followed a leader.")
            if under_way and (context.swarm.kind.flies or leg.manoeuvre):
                return self  # the agents go on to the end of their rows, and rest there
            if logbook.open or leg.hold == math.inf:
                return Planning(context, latest, Resting(context))
        context.health.say("mission over already. Call swarm/start for a new one.")
        return Resting(context)

    def _from_rows(self, now: float) -> Checkpoint | None:
        """With agents that keep no checkpoint, a mission of one leg ends when their rows expire."""
        belief, (leg, *more) = self.context.belief, self.context.mission.legs
        end = float(np.quantile(belief.expires[belief.expires > 0], 0.5, method="higher"))
        if more or not leg.duration or not now < end < now + 2 * leg.duration:
            return None
        start, windows = end - leg.duration, leg.windows or USUAL_WINDOWS
        policy = "learned" if leg.model else "exact"
        record = LegRecord(0, leg.label, policy, start, leg.duration, windows, leg.hold)
        return Checkpoint(now, start, (record,))


def resume(context: Context, plan: Plan, now: float) -> Phase:
    """Carry on with the logbook's present leg, after the rows that the agents already hold."""
    belief, record, policy = context.belief, context.logbook.latest.legs[-1], plan.policy
    context.outbox.clear()
    if record.end is not None:
        context.health.say(f"resumes the mission after leg {context.logbook.number}.")
        return after_arrival(context, policy, now)
    if plan.afresh:
        context.health.say(f"resumes leg {context.logbook.number} from where the agents are.")
        start = cues.departure(policy, context.outbox.earliest_start(now), record.cue)
        moving = Moving(context, policy, start)
        moving.send_first(now, plan.first)
        since = moving.start - record.start
        before = [row for row in record.track if row[1] <= policy.leg.begun and row[0] < since]
        track = before + [[since + t, *rest] for t, *rest in policy.track]
        context.logbook.revise(now, track=track)
        return moving
    if policy.broadcasts_field:  # again, for any agent that has joined since
        context.health.say("resumes the mission, whose field the agents hold.")
        moving = Moving(context, policy, record.start)
        moving.send_first(now, plan.first)
        return moving
    window = policy.duration / policy.windows
    newest = float(belief.row.max(where=belief.row >= record.start, initial=record.start - window))
    held = round((newest - record.start) / window)
    passed = math.floor((now + context.timing.age - record.start) / window)
    moving = Moving(context, policy, record.start, min(max(held, passed, -1) + 1, policy.windows))
    # Their rows are not known here, but the policy would give much the same ones again.
    since, until = max(0.0, float(belief.stamp.max()) - record.start), moving.windows_sent * window
    if since < until:
        c, sent = policy.coefficients(belief.measured(now), since, min(until, policy.duration))
        end = moving.instant(moving.windows_sent)
        belief.history.append(Broadcast(record.start, end, moving.end, c, sent, NEVER_SENT))
    context.health.say(
        f"resumes the mission at window {moving.windows_sent + 1} of {policy.windows}."
    )
    return moving
