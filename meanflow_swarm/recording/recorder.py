"""Turns state reports, which come from many hosts at their own times, into one trajectory."""

from __future__ import annotations

import dataclasses
import itertools
import math
from collections.abc import Callable
from concurrent.futures import Executor, Future
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..base import limits
from ..base.arrays import Array, as_slice
from ..judging.evidence import Evidence
from ..protocol.checkpoint import Checkpoint, supersedes
from ..protocol.health import Health
from ..protocol.messages import Report
from ..protocol.problems import Problems, counted_from, found
from ..protocol.screening import ReportScreen
from ..scenario.mission import Mission
from ..world.world import World
from .absences import ID, Absences
from .recording import RecordedLeg, Recording
from .rows import RowLog
from .scoring import Scoring
from .sightings import Sightings
from .timeline import Timeline
from .track import EXTRAS, Track

RESTART_SECONDS = 30.0  # real ones, in which a controller can restart, load a model and plan
RESTART_SILENCES = 3  # at least: it must also hear the swarm, and the swarm must hear it
STOPPED = found("stopped", "it was stopped.")
INTERRUPTED = found("stopped", "it was interrupted.")
ABANDONED = found("abandoned", "the controller fell silent before the last leg.")


@dataclass
class _LegTotals:
    """What a leg's figures need beyond positions, for each agent."""

    energy_before: Array
    energy_after: Array
    rates: Array
    peak_input: float | None = None  # of all agents


class _LeftOut:
    """Judges each leg that a long mission's recording drops, and keeps one problem of each kind."""

    def __init__(self, score: Callable[[Recording], Scoring], worker: Executor | None) -> None:
        self._score = score
        self._worker = worker
        self._problems: Problems = {}
        self._jobs: list[Future[None]] = []

    def add(self, recording: Recording) -> None:
        """Take a recording of one leg."""
        if not self._worker:
            self._judge(recording)
            return
        while self._jobs and self._jobs[0].done():
            self._jobs.pop(0).result()
        self._jobs.append(self._worker.submit(self._judge, recording))

    def problems(self) -> Problems:
        for job in self._jobs:
            job.result()
        return self._problems

    def _judge(self, recording: Recording) -> None:
        (leg,) = recording.legs
        if leg.cut_short:  # its shape is not judged, so it need not be measured
            recording = dataclasses.replace(recording, legs=[dataclasses.replace(leg, target=None)])
        _, problems = self._score(recording).leg(0)
        for kind, problem in problems.items():
            self._problems.setdefault(kind, problem.in_leg(leg.number))


class Recorder:
    """Learns of a mission from the controller's checkpoints, or else from the agents' rows.

    Legs that a long mission leaves out are judged at once, or else by a `worker` with one thread.
    It keeps positions only, unless it is asked for `whole_states`.
    """

    def __init__(
        self, mission: Mission, worker: Executor | None = None, whole_states: bool = False
    ) -> None:
        swarm = mission.swarm
        self.reporters = swarm.reporters()  # which have a line each in the arrays here
        n = len(self.reporters)
        self.mission = mission
        self.swarm = swarm
        self.health = Health(swarm.cadence)
        self.target = mission.legs[0].target  # of the present leg
        self._width = swarm.dynamics.states if whole_states else swarm.dim  # of the states kept
        self.latest = np.zeros((n, self._width + len(EXTRAS)), order="F")  # each agent's sample
        self.stamp = np.full(n, -math.inf)
        self._rates = np.zeros((n, swarm.dynamics.states - swarm.dim), np.float32)
        self._expires = np.zeros(n)
        self._uncertainty = np.zeros(n)
        self.has_headings = False  # whether any report has had them
        self._evidence = Evidence(swarm.kind, swarm.settings.sensing.odometry_noise)
        self._screen = ReportScreen(swarm, range(swarm.agents), self.health)
        self._patience = max(
            RESTART_SILENCES * (swarm.silence + swarm.settings.link.delay),
            RESTART_SECONDS * swarm.real_time_factor,
            min(RESTART_SECONDS, swarm.time_scale),
        )
        self._track: Track | None = None
        self._checkpoint: Checkpoint | None = None
        self._unused = False  # whether that checkpoint has yet to go into a recording
        self._totals: dict[float, _LegTotals] = {}  # by the leg's start
        self._now = self._begun = self._inferred_end = -math.inf
        self._worlds: list[tuple[float, World]] = []
        self._worker = worker
        self._score = partial(Scoring, swarm.plant, swarm.settings, real=swarm.real_robots)
        self._left_out = _LeftOut(self._score, worker)
        self._rows = RowLog(mission)
        self.sightings = Sightings(n)
        self.absences = Absences(n, swarm.silence)

    @property
    def timeline(self) -> Timeline | None:
        """Of the mission that is being recorded."""
        return self._track.timeline if self._track else None

    @property
    def recording(self) -> bool:
        return self._track is not None

    @property
    def under_way(self) -> bool:
        """Whether there is anything to `take`: a mission is recorded from a little ahead."""
        return self._track is not None and self.stamp.max() > self._track.timeline.origin

    def missed_a_mission(self, since: float) -> bool:
        """Whether one has begun after that time, and has ended with nothing recorded."""
        latest = self._checkpoint
        unrecorded = self._unused and not self._track
        return bool(unrecorded and latest and latest.end is not None and latest.start > since)

    def follow(self, now: float, checkpoint: Checkpoint) -> None:
        """Take the controller's record. Raises InputError if it is of another scenario."""
        known = self._checkpoint
        if not supersedes(checkpoint, known, now):
            return
        leg = checkpoint.legs[-1]
        if not known or (known.legs[-1].start, known.goal) != (leg.start, checkpoint.goal):
            self.target = checkpoint.present_leg(self.mission).target
        self._checkpoint = checkpoint
        self._unused = True
        if self._track:
            self._revise(self._track.timeline, checkpoint)
        self._leave_out_old_legs(now)
        self._begin_announced(now)

    def hear(self, now: float, report: Report) -> None:
        report, z = self._screen(now, report)
        if not len(z):
            return
        if now < self.stamp.max() - self._screen.oldest:  # time has jumped back
            self._forget()
        self._note_world(now)
        self._now = now
        index = self.reporters.lines(report.points["id"])
        if not (newer := self.stamp[as_slice(index)] < report.stamp).all():
            report = report.where(newer)
            z = z[newer]
            index = index[newer]
        if not len(z):
            return
        place = as_slice(index)
        sample = self._sample(report, z)
        self.has_headings |= report.has("heading")
        self.sightings.add(report, index)
        self.absences.add(report, index)
        if report.has("row", "expires"):
            self._expires[place] = report.points["expires"]
            self._follow_rows(now, report.points["row"], report.points["expires"])
        if self._track:
            self._track.add(report.stamp, index, sample)
            self._note_legs(self._track.timeline, report.stamp, index, z, sample)
            self._note_peak_input(self._track.timeline, report, index)
        self.latest[place], self.stamp[place] = sample, report.stamp
        self._rates[place] = z[:, self.swarm.dim :]
        if self._evidence.bears_on(report):
            self._weigh(now, report, place)
        self._begin_announced(now)

    def hear_rows(self, now: float, rows: Array) -> None:
        """Take a message of `swarm/coeffs`. Rows may come before their mission is known."""
        if not self._track:
            self._rows.forget(now - self.swarm.silence)
        self._rows.add(now, rows)

    def progress(self, now: float) -> float:
        """The share of the whole mission that is done, as far as its length is known."""
        if not self._track:
            return 0.0
        return self._track.timeline.progress(now - self._track.timeline.origin)

    def finished(self, now: float) -> bool:
        """Whether the mission is over, and everyone who is still there has reported since."""
        if not self._track:
            return False
        timeline = self._track.timeline
        self._now = now
        if timeline.end == math.inf:
            self._give_up_on_controller(now, timeline)
        end = timeline.origin + timeline.end - timeline.rounding
        awaited = (self.stamp < end) & (self.stamp > now - self.swarm.silence)
        return now >= end and not awaited.any()

    def take(self, unfinished: Problems = INTERRUPTED) -> Recording:
        """The mission, or as much of it as there is. The recorder then waits for another.

        `unfinished` is the problem of a mission that has not ended.
        """
        assert self._track, "no mission is being recorded"
        track = self._track
        timeline = self._track.timeline
        slack = self._track.timeline.rounding
        if not self.finished(self._now):
            slack = self.swarm.silence
            newest = float(self.stamp.max())
            if newest < timeline.origin + timeline.end - timeline.rounding:
                timeline.close(newest, unfinished)
        begun = [number for number, span in timeline.legs.items() if span.start < timeline.end]
        recording = self._recorded(track, begun or [min(timeline.legs)], timeline.end, slack)
        checkpoint = timeline.checkpoint
        problems = dict(STOPPED) if checkpoint.stopped else {}
        problems |= counted_from(timeline.origin, checkpoint.problems)
        problems |= self._left_out.problems()
        problems |= counted_from(timeline.origin, self.sightings.take_problems())
        rows, note = self._rows.take(timeline.origin, timeline.end, timeline.rounding)
        seen = self.sightings.since(timeline.origin) - [timeline.origin, 0, 0]
        recording = dataclasses.replace(
            recording,
            problems=problems,
            rows=rows,
            rows_note=note,
            sightings=seen,
            walkers=self.sightings.walkers_since(timeline.origin) - [timeline.origin, 0, 0, 0, 0],
            basis=self._evidence.basis,
        )
        self._track = None
        self._totals = {}
        self._begin_announced(self._now)
        return recording

    def _leave_out_old_legs(self, now: float) -> None:
        """Keep the latest `limits.LEGS` legs. Past that many, fewer legs are better than thinning.

        A leg goes whole, and only once no more reports of it can come.
        """
        if not (track := self._track):
            return
        timeline = track.timeline
        if timeline.end < math.inf or max(timeline.legs) <= limits.LEGS:
            return
        while len(timeline.legs) > (1 if track.half_full else limits.LEGS):
            oldest, following = itertools.islice(timeline.legs, 2)
            end = timeline.legs[following].start
            if timeline.origin + end > now - self._screen.oldest:
                return
            self._left_out.add(self._recorded(track.split(end), [oldest], end, timeline.rounding))
            timeline.leave_out_first()
            self._rows.forget(timeline.origin + end)
            self.absences.forget(timeline.origin + end)
            self._totals = {start: kept for start, kept in self._totals.items() if start >= end}
            while len(self._worlds) > 1 and self._worlds[1][0] <= timeline.origin + end:
                del self._worlds[0]

    def _note_world(self, now: float) -> None:
        """A map server may replace the walls. Motion is judged by those that stood at the time."""
        world = self.swarm.world
        if world and not (self._worlds and self._worlds[-1][1] is world):
            earlier = self._worlds if self._track else []
            self._worlds = [*earlier, (now if earlier else -math.inf, world)]

    def _forget(self) -> None:
        self._track = None
        self._checkpoint = None
        self._totals = {}
        self._now = self._begun = self._inferred_end = -math.inf
        self.stamp[:] = -math.inf
        self._expires[:] = 0.0
        self._rows, self.sightings = RowLog(self.mission), Sightings(len(self.reporters))
        self.absences = Absences(len(self.reporters), self.swarm.silence)

    def _begin(self, now: float, timeline: Timeline) -> None:
        self._track = Track(timeline, self.latest, self.stamp, self.has_headings)
        self._totals = {}
        self._begun = now
        self._left_out = _LeftOut(self._score, self._worker)
        self.absences.forget(timeline.origin)
        self._evidence = Evidence(self.swarm.kind, self.swarm.settings.sensing.odometry_noise)

    def _begin_announced(self, now: float) -> None:
        """Record the latest checkpoint's mission, unless it is over: checkpoints are latched."""
        checkpoint = self._checkpoint
        if self._track or not (checkpoint and self._unused) or checkpoint.end is not None:
            return
        leg = checkpoint.legs[-1]
        current = now < max(leg.start + leg.duration, checkpoint.stamp + self._patience)
        if (current or now < self._expires.max()) and self.stamp.max() > -math.inf:
            self._begin(now, Timeline(self.mission, checkpoint, self.target))
            self._unused = False

    def _revise(self, timeline: Timeline, checkpoint: Checkpoint) -> None:
        if abs(checkpoint.start - timeline.origin) <= timeline.rounding:
            timeline.update(checkpoint, self.target)
            self._unused = False
        elif timeline.is_inferred or checkpoint.stamp < timeline.origin:
            # The rows were heard before their checkpoint, or the mission is replaced unstarted.
            if checkpoint.end is None:
                self._track = None
        elif timeline.end == math.inf:
            timeline.close(checkpoint.stamp, INTERRUPTED)

    def _follow_rows(self, now: float, row: Array, expires: Array) -> None:
        """An outside controller makes no checkpoints. Its mission ends as its rows expire."""
        if self._track:
            timeline = self._track.timeline
            if timeline.is_inferred:
                told_to_rest = (expires == row) & (row > self._begun)
                stop = float(expires.min(where=told_to_rest, initial=math.inf))
                if stop < timeline.origin + timeline.end - timeline.rounding:
                    timeline.close(stop, STOPPED, stopped=True)
            return
        unexplained = (expires > row) & (row > self._explained_until())
        end = float(expires.max(where=unexplained, initial=-math.inf))
        if end > now and end != self._inferred_end:
            self._begin(now, Timeline.inferred(self.mission, end))
            self._inferred_end = end
            self.target = self.mission.legs[0].target

    def _explained_until(self) -> float:
        """The time up to which rows belong to the latest checkpoint's mission, or to its hold."""
        if not (checkpoint := self._checkpoint):
            return -math.inf
        holding = checkpoint.legs[-1].hold == math.inf and not checkpoint.stopped
        if holding or checkpoint.end is None:
            return math.inf
        return max(checkpoint.end, checkpoint.stamp, checkpoint.legs[-1].start) + self.swarm.silence

    def _give_up_on_controller(self, now: float, timeline: Timeline) -> None:
        """End the mission with its last row, if no controller has carried on since."""
        leg = timeline.last.record
        if now < max(timeline.checkpoint.stamp, leg.start) + self._patience:
            return
        # An agent that fell silent may have held a row that has long been replaced.
        there = self.stamp >= self.stamp.max() - self.swarm.silence
        end = max(float(self._expires[there].max()), leg.end or leg.start)
        if now >= end + self._patience:
            timeline.close(end, ABANDONED if timeline.queued else {})

    def _sample(self, report: Report, z: Array) -> Array:
        sample = np.zeros((len(z), self.latest.shape[1]), order="F")
        sample[:, : self._width] = z[:, : self._width]
        for column, axis in enumerate("xyz"[: self.swarm.dim]):
            if report.has(f"true_{axis}"):
                sample[:, column] = report.points[f"true_{axis}"]
        for column, name in enumerate(EXTRAS, self._width):
            if report.has(f"true_{name}"):
                sample[:, column] = report.points[f"true_{name}"]
            elif report.has(name):
                sample[:, column] = report.points[name]
        return sample

    def _weigh(self, now: float, report: Report, place: Array | slice) -> None:
        """Note what the poses rest on. A controller that dies, or an outside one, never says."""
        if report.has("uncertainty"):
            self._uncertainty[place] = report.points["uncertainty"]
        driven = None
        if report.has("odometry_distance"):
            driven = float(report.points["odometry_distance"].max())
        heard = self.stamp > now - self.swarm.silence
        self._evidence.see(self.latest[heard, :2], self._uncertainty[heard], driven)

    def _totals_of(self, start: float) -> _LegTotals:
        if start not in self._totals:
            energy = self.latest[:, self._width].astype(np.float32)
            self._totals[start] = _LegTotals(energy, energy.copy(), self._rates.copy())
        return self._totals[start]

    def _note_legs(
        self, timeline: Timeline, stamp: float, index: Array, z: Array, sample: Array
    ) -> None:
        """Keep the last report before each leg and the first from its end. Later ones show rest."""
        dim = self.swarm.dim
        since = self.stamp[as_slice(index)] - timeline.origin
        all_heard = float(since.min())
        for span in timeline.legs.values():
            totals = self._totals_of(span.start)
            if span.end < all_heard:
                continue
            if stamp - timeline.origin <= span.start:
                totals.energy_before[as_slice(index)] = sample[:, self._width]
            if (due := since < min(span.end, timeline.end) - timeline.rounding).any():
                rows = slice(None) if due.all() else due
                place = as_slice(index[rows])
                totals.energy_after[place] = sample[rows, self._width]
                totals.rates[place] = z[rows, dim:]

    def _note_peak_input(self, timeline: Timeline, report: Report, index: Array) -> None:
        """A report gives the peak since the one before. It counts for the leg at its stamp."""
        time = report.stamp - timeline.origin - timeline.rounding
        if time <= 0 or not report.has("peak_input"):
            return
        due = self.stamp[as_slice(index)] - timeline.origin < timeline.end - timeline.rounding
        if due.any():
            totals = self._totals_of(timeline.span_at(min(time, timeline.end)).start)
            peak = float(report.points["peak_input"][due].max())
            totals.peak_input = max(totals.peak_input or 0.0, peak)

    def _recorded(self, track: Track, numbers: list[int], end: float, slack: float) -> Recording:
        """These legs, up to `end`. An agent heard within `slack` of an end has arrived there."""
        timeline = track.timeline
        lines = np.flatnonzero(self.stamp > -math.inf)
        heard = as_slice(lines)
        last_heard = self.stamp[heard] - timeline.origin + slack
        missing = lines[self.absences.last_sound[heard] - timeline.origin + slack < end]
        time, state, heading, spent = track.finish(lines, end)
        absences = self.absences.table(timeline.origin, missing)
        absences[:, ID] = self.reporters.ids(absences[:, ID].astype(int))
        return Recording(
            time=time,
            ids=self.reporters.ids(lines),
            position=state[..., : self.swarm.dim],
            state=state if self._width == self.swarm.dynamics.states else None,
            heading=heading,
            spent=spent,
            totals=(self.latest[:, self._width : -1] - track.before)[heard],
            arrived=last_heard >= end,
            stopped=timeline.checkpoint.stopped,
            legs=[self._recorded_leg(timeline, k, end, heard, last_heard) for k in numbers],
            planned_legs=max(timeline.legs) + len(timeline.queued),
            problems={},
            worlds=[(start - timeline.origin, world) for start, world in self._worlds],
            absences=absences,
        )

    def _recorded_leg(
        self, timeline: Timeline, number: int, until: float, heard: Array | slice, last_heard: Array
    ) -> RecordedLeg:
        span = timeline.legs[number]
        checkpoint = timeline.checkpoint
        totals = self._totals_of(span.start)
        end = min(span.end, until)
        halted = checkpoint.stopped or "stopped" in checkpoint.problems
        unfinished = halted and span.end >= timeline.end - timeline.rounding
        return RecordedLeg(
            number=number,
            record=span.record,
            target=span.target,
            start=min(span.start, end),
            end=end,
            cut_short=span.record.replaced or unfinished,
            energy=(totals.energy_after - totals.energy_before)[heard],
            rates=totals.rates[heard],
            arrived=last_heard >= end,
            peak_input=totals.peak_input,
        )
