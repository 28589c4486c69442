"""The phase before a controller commands: it starts a mission, or takes over the one it finds."""

from __future__ import annotations

import math

import numpy as np

from ..protocol.checkpoint import Checkpoint, LegRecord
from ..scenario.leg import USUAL_WINDOWS
from .context import Context
from .events import Event, FoundOver, Requested, Stopped
from .phases import Phase

STOPPED = "it was stopped."


class Waiting(Phase):
    """`armed`: the scenario starts once the swarm is there. `asked`: even if it has run before."""

    name = "waiting"

    def __init__(self, context: Context, armed: bool, asked: bool = False) -> None:
        super().__init__(context)
        self.armed = armed
        self.asked = asked
        swarm = context.swarm
        self._patience = max(swarm.settings.wait * max(swarm.real_time_factor, 1), swarm.silence)
        self._first_heard = self._goal_heard = math.inf

    def decide(self, now: float, may_start: bool, has_goal: bool) -> Event | None:
        """`may_start` is False while a node still listens for rivals, or waits for its monitor."""
        context = self.context
        alive = self.context.belief.alive(now)
        self._first_heard = min(self._first_heard, now) if alive.any() else math.inf
        self._goal_heard = min(self._goal_heard, now) if has_goal else math.inf
        if not self.asked and (context.belief.expires > 0).any():
            return self._take_over(now, bool(alive.all()))
        if not may_start or context.outbox.stopping:
            return None
        # The owner of id 0 sets the mission's clock for controllers that share a swarm.
        duration = context.mission.legs[0].duration or 0.0
        timed = context.ids.start == 0 or context.standby.partners_start(now, duration) is not None
        ready = (alive.all() and timed) or now > self._first_heard + self._patience
        if has_goal and (ready or now > self._goal_heard + self._patience):
            return Requested(None)
        if self.armed and ready:
            self.armed = False
            return Requested(0)
        return None

    def _take_over(self, now: float, all_heard: bool) -> Event | None:
        """The agents hold rows, so an earlier controller has commanded them."""
        context = self.context
        belief = self.context.belief
        logbook = self.context.logbook
        waited = now - self._first_heard
        silence = context.swarm.silence
        if not (all_heard or waited > silence / 2) or not (logbook.checkpoint or waited > silence):
            return None
        if not logbook.checkpoint:
            logbook.checkpoint = self._from_rows(now)
        latest = logbook.checkpoint
        if latest and not latest.stopped:
            leg = latest.legs[-1]
            # Drones are planned from rest in every leg and hold, and others in a moving leg.
            must_rest = context.swarm.kind.flies or (leg.track and leg.end is None)
            under_way = (belief.expires > belief.stamp)[belief.alive(now)].any()
            if ((belief.expires == belief.row) & (belief.row >= leg.start)).any():
                return Stopped(STOPPED)
            if leg.follows and leg.end is None:
                return Stopped("its controller was replaced while it followed a leader.")
            if under_way and must_rest:
                return None  # the agents go on to the end of their rows, and rest there
            if logbook.open or leg.hold == math.inf:
                belief.mission_start = latest.start
                return Requested(latest)
        context.health.say("mission over already. Call swarm/start for a new one.")
        return FoundOver()

    def _from_rows(self, now: float) -> Checkpoint | None:
        """With agents that keep no checkpoint, a mission of one leg ends when their rows expire."""
        belief, (leg, *more) = self.context.belief, self.context.mission.legs
        end = float(np.quantile(belief.expires[belief.expires > 0], 0.5, method="higher"))
        if more or not leg.duration or not now < end < now + 2 * leg.duration:
            return None
        start = end - leg.duration
        windows = leg.windows or USUAL_WINDOWS
        policy = "learned" if leg.model else "exact"
        model = self.context.mission.fingerprint(leg)
        record = LegRecord(
            0, leg.label, policy, start, leg.duration, windows, leg.hold, model=model
        )
        return Checkpoint(now, start, (record,))
