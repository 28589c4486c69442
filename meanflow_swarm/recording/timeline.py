"""What is known so far of when a mission's legs start and end, and which instants to record."""

from __future__ import annotations

import dataclasses
import math
from dataclasses import dataclass

import numpy as np

from ..base import limits
from ..base.arrays import Array
from ..formations.geometry import Formation
from ..protocol.checkpoint import Checkpoint, LegRecord
from ..protocol.problems import Problems
from ..protocol.status import ALL_BUT_DONE
from ..scenario.mission import Mission

STEADY_RATE = 15  # samples a second, of agents that the kind wants sampled steadily
USUAL_SAMPLES = 16_000_000  # agents × instants in a leg, beyond which fewer instants are kept
MOST_INTERVALS = 160  # in a leg: more than any picture shows
QUARTERS = 4  # the snapshots cut a leg into these
STAMP_RESOLUTION = 2e-9  # s: a stamp in a message is rounded to nanoseconds
ROUNDING_STEPS = 4  # of float64, by which two nodes' sums for one instant may differ


@dataclass(frozen=True)
class Span:
    """A leg, with times that count from the mission's start."""

    record: LegRecord
    target: Formation | None
    start: float
    end: float  # infinite while agents that may be late have yet to arrive

    @property
    def planned_end(self) -> float:
        return self.start + self.record.duration


class Timeline:
    """One mission as its checkpoints tell it. All times but `origin` count from its start."""

    def __init__(self, mission: Mission, checkpoint: Checkpoint, target: Formation) -> None:
        self.mission = mission
        self.plant = mission.swarm.plant
        self.origin = checkpoint.start
        self._recorded_agents = len(mission.swarm.reporters())
        self.steady = self.plant.kind.sampled_steadily(self.plant.agents)
        self.rounding = STAMP_RESOLUTION + ROUNDING_STEPS * math.ulp(
            abs(self.origin) + checkpoint.legs[-1].duration
        )
        self.legs: dict[int, Span] = {}  # by number, in order
        self.left_out = checkpoint.earlier  # legs before those
        self.update(checkpoint, target)

    @classmethod
    def inferred(cls, mission: Mission, expires: float) -> Timeline:
        """The scenario's first leg, for an outside controller whose rows expire then."""
        leg = mission.legs[0]
        duration = mission.legs[0].duration or mission.scenario.duration
        start = expires - duration
        windows = leg.windows or mission.scenario.windows
        record = LegRecord(0, leg.label, "unknown", start, duration, windows, hold=0.0)
        return cls(mission, Checkpoint(-math.inf, start, (record,), end=expires), leg.target)

    @property
    def is_inferred(self) -> bool:
        return self.checkpoint.stamp == -math.inf

    @property
    def begin(self) -> float:
        """Where the recording begins: with the first leg that is kept."""
        return next(iter(self.legs.values())).start if self.left_out else 0.0

    @property
    def last(self) -> Span:
        return next(reversed(self.legs.values()))

    @property
    def queued(self) -> range:
        """The indices of the scenario's legs that are still to come. A goal drops them."""
        index = self.last.record.index
        return range(0) if index is None or self.is_inferred else range(index + 1, self._count)

    def update(self, checkpoint: Checkpoint, target: Formation) -> None:
        """Take a later checkpoint of this mission, and the target of its last leg."""
        self.checkpoint = checkpoint
        records = checkpoint.legs
        # A controller that resumed from an old checkpoint numbers its legs from there.
        self.left_out = min(self.left_out, checkpoint.earlier + len(records) - 1)
        known = {span.record.start: span.target for span in self.legs.values()}
        known[records[-1].start] = target
        self.legs = {k: span for k, span in self.legs.items() if k <= checkpoint.earlier}
        for k, record in enumerate(records):
            if (number := checkpoint.earlier + k + 1) <= self.left_out:
                continue
            start = max(record.start - self.origin, 0.0)
            planned = start + record.duration
            may_be_late = self.plant.kind.may_be_late or record.follows or record.track
            end = math.inf if may_be_late else planned
            if record.end is not None:
                end = self._since_origin(record.end, planned)
            if k + 1 < len(records):
                end = min(end, records[k + 1].start - self.origin)
            shape = known.get(record.start)
            if shape is None and record.index is not None and record.index < self._count:
                shape = self.mission.legs[record.index].target
            self.legs[number] = Span(record, shape, start, max(start, end))
        self.end = math.inf
        if checkpoint.end is not None:
            # A mission that is stopped before it starts still has two instants.
            end = self._since_origin(checkpoint.end, self.last.planned_end)
            self.end = (
                end if end > self.begin + self.rounding else self.begin + self.mission.swarm.period
            )
        self.marks = self._marks()

    def leave_out_first(self) -> None:
        """Forget the oldest leg that is kept."""
        self.left_out = min(self.legs)
        del self.legs[self.left_out]
        self.marks = self._marks()

    def close(self, end: float, problems: Problems, stopped: bool = False) -> None:
        """End the mission at `end`, on the swarm's clock, with no word from a controller."""
        old = self.checkpoint
        target = self.last.target
        assert target is not None
        problems = problems | old.problems
        stopped = stopped or old.stopped
        self.update(dataclasses.replace(old, end=end, stopped=stopped, problems=problems), target)

    def expected_end(self) -> float:
        """When the mission will end if no leg is late, and no goal comes."""
        if self.end < math.inf:
            return self.end
        last = self.last
        legs = [self.mission.legs[index] for index in self.queued]
        holds = [last.record.hold, *(leg.hold for leg in legs)]
        moves = sum(leg.duration or last.record.duration for leg in legs)
        reached = last.end if last.end < math.inf else last.planned_end
        return reached + moves + sum(filter(math.isfinite, holds))

    def progress(self, time: float) -> float:
        if self.end == math.inf and self.last.end == math.inf:
            time = min(time, self.last.planned_end)  # a late leg takes nothing from the next ones
        share = max((time + self.rounding) / self.expected_end(), 0.0)
        return min(share, 1.0 if self.end < math.inf else ALL_BUT_DONE)

    def instant_after(self, time: float, stride: int) -> float:
        """The next instant to record, if only one in `stride` is. Infinite after the end."""
        time += self.rounding
        mark = next((mark for mark in self.marks if mark > time), math.inf)
        if time >= self.end:
            return mark
        span = self.span_at(time)
        if self.steady:
            origin = 0.0
            step = 1 / STEADY_RATE
        else:
            origin = span.start
            seconds = span.record.duration
            if time > span.end and math.isfinite(span.record.hold):
                origin = span.end
                seconds = max(seconds, span.record.hold)
            step = seconds / _intervals(
                self._recorded_agents, span.record.windows, bool(self.mission.swarm.world)
            )
        instant = origin + (math.floor((time - origin) / (step * stride)) + 1) * stride * step
        return instant if instant < mark - self.rounding else mark

    def moving(self, since: Array, until: float) -> tuple[Array, Array | float]:
        """The part of the time between two reports in which each agent moved.

        Linear agents start and halt at once. They have no report period of their own, so a large
        swarm of them seldom reports.
        """
        if self.plant.kind.report_period:
            return since, until
        span = self.span_at(until)
        before = [other for other in self.legs.values() if other.start < span.start]
        if not before:
            since = np.maximum(since, span.start)
        elif not before[-1].record.replaced:
            rested = since >= before[-1].end - self.rounding
            since = np.where(rested, np.maximum(since, span.start), since)
        halt = min(math.inf if span.record.replaced else span.end, self.end)
        if until <= halt:
            return since, until
        return since, np.where(since < halt - self.rounding, halt, until)

    def span_at(self, time: float) -> Span:
        """The leg in force, or in its hold. An instant that two legs share ends the earlier one."""
        begun = (span for span in reversed(self.legs.values()) if span.start < time)
        return next(begun, self.legs[min(self.legs)])

    @property
    def _count(self) -> int:
        return len(self.mission.legs)

    def _marks(self) -> list[float]:
        """The recording's start and end, and those of its legs, in order."""
        inner = (time for span in self.legs.values() for time in (span.start, span.end))
        marks = [self.begin]
        for time in sorted(inner):
            if marks[-1] + self.rounding < time < self.end - self.rounding:
                marks.append(time)
        return [*marks, self.end]

    def _since_origin(self, stamp: float, planned: float) -> float:
        """The planned time itself, if rounding is all that sets the two apart."""
        time = stamp - self.origin
        return planned if abs(time - planned) <= self.rounding else time


def _intervals(agents: int, windows: int, among_walls: bool) -> int:
    most = min(MOST_INTERVALS, max(QUARTERS, USUAL_SAMPLES // agents))
    unit = math.lcm(QUARTERS, windows)  # so that the snapshots and the windows fall on instants
    if among_walls:
        # A line across several windows may cut a corner that no agent did.
        most = max(most, min(unit, QUARTERS * limits.WINDOWS))
    return most // unit * unit or most // QUARTERS * QUARTERS
