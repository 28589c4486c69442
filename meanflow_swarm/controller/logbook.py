"""The latest mission as far as it has gone, kept as a checkpoint."""

from __future__ import annotations

import dataclasses
import math
from typing import Any

from ..base import limits
from ..judging import verdict
from ..protocol.checkpoint import CLOCK_SLACK, Checkpoint, LegRecord
from ..protocol.health import Health
from ..protocol.problems import Problems, found
from ..protocol.status import ALL_BUT_DONE, Status
from .stop import INSTANT


class Logbook:
    def __init__(self, scenario_legs: int, health: Health) -> None:
        self.scenario_legs = scenario_legs
        self.health = health
        self.checkpoint: Checkpoint | None = None

    @property
    def open(self) -> bool:
        """Whether a mission has begun and not ended."""
        return self.checkpoint is not None and self.checkpoint.end is None

    @property
    def latest(self) -> Checkpoint:
        assert self.checkpoint
        return self.checkpoint

    @property
    def number(self) -> int:
        """Of the present leg in its mission, from 1."""
        return self.latest.earlier + len(self.latest.legs)

    @property
    def queued(self) -> int:
        """How many of the scenario's legs are still to come. A goal has replaced them all."""
        index = self.latest.legs[-1].index
        return 0 if index is None else self.scenario_legs - index - 1

    def sentences(self) -> list[str]:
        latest = self.latest
        legs = (leg.problems for leg in latest.legs)
        total = self.number + self.queued
        problems = verdict.listed(legs, latest.earlier + 1, total, latest.problems)
        return [problem.text for problem in problems]

    def line(self) -> str:
        """The verdict."""
        return verdict.line(self.sentences(), self.latest.legs[-1].basis)

    def told(self, status: Status, over: bool) -> Status:
        """The status with the mission's part filled in, and with the verdict if it is `over`."""
        latest = self.latest
        problems = self.sentences()
        present = latest.legs[-1]
        return dataclasses.replace(
            status,
            leg=self.number,
            legs=self.number + self.queued,
            label=present.label,
            progress=min(status.progress, ALL_BUT_DONE if present.end is None else 1.0),
            start=latest.start,
            problems=problems,
            complete=not problems if over else None,
            verified=not present.basis if over else None,
            verdict=self.line() if over else "",
            goal=latest.goal_id,
        )

    def mission_start(self, index: int | None, earliest: float) -> float:
        """Of the mission that a leg joins, or begins if it can start at `earliest`."""
        return self.latest.start if self.open and index != 0 else earliest

    def revise(self, now: float, goal: str | None = None, **changes: Any) -> None:
        """Bring the present leg's fields, and a goal's target, up to date."""
        if goal is not None:
            self._change(now, goal=goal)
        if any(getattr(self.latest.legs[-1], key) != value for key, value in changes.items()):
            self._change_leg(now, **changes)

    def begin_leg(
        self, now: float, start: float, record: LegRecord, goal: str, goal_id: str
    ) -> None:
        """Add a leg to the open mission, or begin a mission with it at `start`."""
        if not self.open or record.index == 0:
            self.checkpoint = Checkpoint(self._stamp(now), start, (record,), 0, goal, goal_id)
            return
        if (last := self.latest.legs[-1]).end is None:
            # One that still waited for its cue has never set off.
            began = last.start if last.start <= record.start else now
            self._cut_leg_short(now, start=began, end=record.start, replaced=True)
        record = dataclasses.replace(record, basis=last.basis)  # a doubt lasts for the mission
        latest = self.latest
        legs = (*self.latest.legs, record)
        dropped = max(0, len(legs) - limits.LEGS)
        # A leg that is no longer listed still counts: the first problem of each kind is kept.
        problems = dict(latest.problems)
        for kind, problem in legs[0].problems.items() if dropped else ():
            problems.setdefault(kind, problem.in_leg(latest.earlier + 1))
        earlier = latest.earlier + dropped
        legs = legs[dropped:]
        self._change(now, legs=legs, earlier=earlier, problems=problems, goal=goal, goal_id=goal_id)

    def carry_over(self, now: float, stopped: Checkpoint, earlier: int, cue_clock: float) -> None:
        """Have the mission that has just begun go on from a stopped one, after `earlier` legs.

        What went wrong in that one still counts, apart from the stop itself.
        """
        problems = {kind: each for kind, each in stopped.problems.items() if kind != "stopped"}
        for number, leg in enumerate(stopped.legs, start=stopped.earlier + 1):
            for kind, problem in leg.problems.items():
                problems.setdefault(kind, problem.in_leg(number))
        self._change(now, earlier=earlier, problems=problems, cue_clock=cue_clock)
        self._change_leg(now, basis=stopped.legs[-1].basis)

    def note(self, now: float, problems: Problems) -> None:
        """Add problems to the present leg. One with no time dates from when it is first noted."""
        known = self.latest.legs[-1].problems
        updated = dict(known)
        for kind, problem in problems.items():
            time = problem.time
            if time is None:
                time = known[kind].time if kind in known else now
            updated[kind] = dataclasses.replace(problem, time=time)
        if updated != known:
            self._change_leg(now, problems=updated)

    def end_leg(self, now: float, end: float) -> None:
        self._change_leg(now, end=end)

    def end_mission(self, now: float, end: float, problems: Problems) -> None:
        self._change(now, end=max(end, self.latest.start), problems=self.latest.problems | problems)
        self.health.say(self.line())

    def stop(self, now: float, why: str) -> None:
        """End the mission early. One that had ended, and only held its shape, keeps its verdict."""
        if self.checkpoint:
            self._change(now, stopped=True)
        if self.open:
            if self.latest.legs[-1].end is None:
                self._cut_leg_short(now, end=max(now, self.latest.legs[-1].start))
            self.end_mission(now, now, found("stopped", why, time=now))

    def _cut_leg_short(self, now: float, **changes: Any) -> None:
        """A leg that is replaced or stopped is not judged on its shape."""
        problems = dict(self.latest.legs[-1].problems)
        problems.pop("strayed", None)
        self._change_leg(now, problems=problems, **changes)

    def _change_leg(self, now: float, **changes: Any) -> None:
        *earlier, present = self.latest.legs
        self._change(now, legs=(*earlier, dataclasses.replace(present, **changes)))

    def _change(self, now: float, **changes: Any) -> None:
        self.checkpoint = dataclasses.replace(self.latest, stamp=self._stamp(now), **changes)

    def _stamp(self, now: float) -> float:
        """Later than the last checkpoint's, unless time has jumped back."""
        last = self.checkpoint.stamp if self.checkpoint else -math.inf
        return last + INSTANT if now <= last < now + CLOCK_SLACK else now
