"""`swarm/resume`: what is left of a mission that was stopped.

The stop ended that mission and gave it a verdict. The rest is a new one, planned from where the
agents now stand. It keeps the legs' numbers, their cues and the problems so far.
"""

from __future__ import annotations

import dataclasses
import math
from dataclasses import dataclass

import numpy as np

from ..base.errors import InputError
from ..protocol.checkpoint import Checkpoint, LegRecord, Track
from ..protocol.goals import Goal
from ..scenario.leg import Leg
from ..scenario.mission import Method, Mission, can_fit
from .belief import Snapshot
from .policies.guidance import Guidance

FEWEST_WINDOWS = 4  # that the rest of a leg gets, so that feedback has time to work
ALL_BUT_DONE = 0.999  # of a manoeuvre that is resumed, so that there is something left to time


@dataclass(frozen=True, eq=False)
class Resumption(Goal):
    """It waits, is planned and is refused as any goal is. Its id is that of the stopped goal."""

    stopped: Checkpoint
    index: int | None  # among the scenario's legs, of the one that it begins with
    repeats: bool  # whether that is the stopped mission's last leg, and not the one after it

    @classmethod
    def of(cls, latest: Checkpoint | None, scenario_legs: int) -> Resumption:
        """Raises InputError unless a stop has interrupted the latest mission."""
        if not (latest and latest.stopped and latest.end is not None):
            raise InputError("no mission was stopped. Call swarm/start, or send a goal.")
        record = latest.legs[-1]
        if "stopped" not in latest.problems and record.hold < math.inf:
            raise InputError("the mission had ended before the stop. Call swarm/start.")
        arrived = record.end is not None and record.end < latest.end
        if arrived and record.index is not None and record.index + 1 < scenario_legs:
            return cls(latest.goal_id, "", latest, record.index + 1, repeats=False)
        return cls(latest.goal_id, "", latest, record.index, repeats=True)

    @property
    def record(self) -> LegRecord:
        return self.stopped.legs[-1]

    @property
    def seconds_done(self) -> float:
        """Of the stopped leg."""
        assert self.record.end is not None
        return self.record.end - self.record.start

    @property
    def legs_before(self) -> int:
        return self.stopped.earlier + len(self.stopped.legs) - self.repeats

    def attempts(self, mission: Mission) -> list[Leg]:
        """The leg as it is best resumed, and then as it can be if the robots' limits forbid."""
        if self.index is not None and not self.repeats:
            return [mission.legs[self.index]]
        leg = self.stopped.present_leg(mission)
        if mission.method(leg) is Method.OWN:  # a user's function is written for the whole leg
            return [leg]
        if leg.model and self.seconds_done <= 0:
            return [leg]
        if leg.model:  # it is right only for agents that set off from its source, and never halt
            policy = "learned" if can_fit(mission.swarm) else ""
            leg = dataclasses.replace(leg, model=None, policy=policy)
        if leg.manoeuvre or leg.through:
            leg = manoeuvre_after(leg, self.record, self.seconds_done)
        untimed = dataclasses.replace(leg, duration=None, windows=None)
        if self.index is not None and not mission.legs[self.index].duration:
            return [untimed]
        return [self._in_time_left(leg), untimed]

    def as_planned(self, state: Snapshot, guidance: Guidance) -> Snapshot:
        """The state, with a moving shape last seen where its `guidance` had it at the stop.

        Agents halt a little later than that, and would carry the difference to the leg's end.
        """
        if not guidance.leg.manoeuvre:
            return state
        places = guidance.places(self.seconds_done)
        seen = state.last_seen[:, : places.shape[1]]
        planned = state.alive[:, None] & ~np.isnan(places)
        return dataclasses.replace(state, seen=np.where(planned, places, seen))

    def cue_clock(self, duration: float) -> float:
        """The second of the cues at which a leg of this duration resumes.

        That clock stood still at the stop. It is set back if the rest now takes longer.
        """
        assert self.stopped.end is not None
        at_stop = self.stopped.end - self.stopped.cue_origin
        if not self.repeats:
            return at_stop
        planned_end = self.record.start + self.record.duration - self.stopped.cue_origin
        return min(at_stop, planned_end - duration)

    def track_so_far(self, begun: float) -> Track:
        """The way of a manoeuvre's middle before the stop, at negative times."""
        rows = self.record.track if self.repeats and begun else []
        return [[t - self.seconds_done, share, *at] for t, share, *at in rows if share < begun]

    def _in_time_left(self, leg: Leg) -> Leg:
        """The leg with the windows that it had left, at their own length."""
        record = self.record
        window = record.duration / record.windows
        left = record.windows - math.floor(self.seconds_done / window)
        windows = max(left, min(FEWEST_WINDOWS, record.windows))
        return dataclasses.replace(leg, duration=windows * window, windows=windows)


def manoeuvre_after(leg: Leg, record: LegRecord, seconds: float) -> Leg:
    """What is left of a leg that has moved the shape for so many seconds."""
    time, progress, *middle = np.transpose(record.track)
    begun = min(float(np.interp(seconds, time, progress)), ALL_BUT_DONE)
    if leg.through:  # it goes on from the last shape that was passed
        shapes = len(leg.through) + 1
        passed = min(math.floor(round(begun * shapes, 2)), shapes - 1)
        return dataclasses.replace(leg, through=leg.through[passed:], begun=passed / shapes)
    return dataclasses.replace(leg, origin=np.array(middle)[:, 0], begun=begun)
