"""The swarm's positions at a growing list of instants, for a mission of unknown length."""

from __future__ import annotations

import bisect
import copy
import itertools
import math
from dataclasses import dataclass

import numpy as np

from ..base import limits
from ..base.arrays import Array, as_slice, wrapped
from .timeline import QUARTERS, STEADY_RATE, USUAL_SAMPLES, Timeline

EXTRAS = ("energy", "filtered", "correction", "heading")  # fields of a report
UNSTEADY_SAMPLES = 4 * USUAL_SAMPLES  # agents × instants: four of the largest legs, or 0.5 GB
FRAME_COST = 100  # agents whose positions take as much memory as an empty frame
LONG_STRETCH = 30  # steps, to which three can be added for round snapshots at little cost in rate
CROWDED = 0.1  # of a step: an instant this near a leg's end would give speeds that are all rounding


@dataclass
class Frame:
    state: Array  # (n, width), position first
    heading: Array  # (n,), or empty
    spent: float = 0.0  # the sum of the agents' ∫‖u‖²


class Track:
    """A sample is an agent's position or whole state, and then its `EXTRAS`.

    `latest` and `stamp` are the recorder's arrays of each agent's last sample and its time.
    The headings are kept only if the agents report them.
    Each agent is stored once in each frame: as soon as it has reported from that instant or later.
    """

    def __init__(self, timeline: Timeline, latest: Array, stamp: Array, headings: bool) -> None:
        self.timeline = timeline
        self._width = latest.shape[1] - len(EXTRAS)
        self._agents = len(latest)
        self._headings = headings
        self._latest = latest
        self._stamp = stamp
        self.before = latest[:, self._width : -1].copy()  # the totals as the mission starts
        self._time: list[float] = []
        self._frames: list[Frame] = []
        self._stride = 1
        most = limits.SAMPLES if self.timeline.steady else UNSTEADY_SAMPLES
        self._most_frames = most // max(self._agents, FRAME_COST)

    @property
    def half_full(self) -> bool:
        """Whether it holds over half of the frames at which it would be thinned out."""
        return 2 * len(self._time) > self._most_frames

    def add(self, stamp: float, index: Array, sample: Array) -> None:
        """Fill the instants between these agents' last report and this one."""
        place = as_slice(index)
        time = stamp - self.timeline.origin
        if time <= 0:
            self.before[place] = sample[:, self._width : -1]
        self._extend(time)
        since = self._stamp[place] - self.timeline.origin
        first, last = (bisect.bisect_right(self._time, t) for t in (since.min(), time))
        if first >= last:
            return
        change = sample - self._latest[place]
        if self._headings:
            change[:, -1] = wrapped(change[:, -1])
        change[since == -math.inf] = 0.0
        left, right = self.timeline.moving(since, time)
        for k in range(first, last):
            short = np.clip((right - self._time[k]) / np.maximum(right - left, 1e-12), 0.0, 1.0)
            values = sample - short[:, None] * change
            due = since < self._time[k]
            if due.all():
                self._store(self._frames[k], place, values)
            else:
                self._store(self._frames[k], index[due], values[due])

    def split(self, time: float) -> Track:
        """Move the frames up to `time` to a track of their own. Both keep those around `time`."""
        self._extend(time + self.timeline.rounding)
        shared = max(0, bisect.bisect_right(self._time, time) - 1)
        head = copy.copy(self)
        head._time = self._time[: shared + 2]
        head._frames = self._frames[:shared] + copy.deepcopy(self._frames[shared : shared + 2])
        del self._time[:shared], self._frames[:shared]
        return head

    def finish(self, ids: Array, end: float) -> tuple[Array, Array, Array | None, Array]:
        """Time, and the states, headings and mean energy of `ids`. This empties the track."""
        self._extend(end)
        last_heard = self._stamp - self.timeline.origin
        for k in range(bisect.bisect_right(self._time, last_heard[ids].min()), len(self._time)):
            silent = ids[last_heard[ids] < self._time[k]]
            self._store(self._frames[k], silent, self._latest[silent])
        time = self._instants(end)
        heard = as_slice(ids)
        state = np.empty((len(time), len(ids), self._width), np.float32)
        heading = np.empty((len(time), len(ids)), np.float32) if self._headings else None
        spent = np.empty(len(time))
        for k in reversed(range(len(time))):
            frame = self._pop_until(time[k])
            state[k], spent[k] = frame.state[heard], frame.spent / len(ids)
            if heading is not None:
                heading[k] = frame.heading[heard]
        return time, state, heading, spent

    def _extend(self, until: float) -> None:
        timeline = self.timeline
        n = self._agents
        while (time := self._next_instant()) <= until:
            state = np.zeros((n, self._width), np.float32, order="F")
            frame = Frame(state, np.zeros(n if self._headings else 0, np.float32))
            # A monitor that hears late of a mission, or of a leg, has missed these agents there.
            if len(ahead := np.flatnonzero(self._stamp - timeline.origin >= time)):
                self._store(frame, ahead, self._latest[ahead])
            self._time.append(time)
            self._frames.append(frame)
            if len(self._time) > self._most_frames:
                self._thin_out()

    def _next_instant(self) -> float:
        if not self._time:
            return self.timeline.begin
        return self.timeline.instant_after(self._time[-1], self._stride)

    def _thin_out(self) -> None:
        """Drop every other instant, but for the legs' starts and ends, and go on at that rate."""
        marks = set(self.timeline.marks)
        last = len(self._time) - 1
        keep = [k % 2 == 0 or k == last or time in marks for k, time in enumerate(self._time)]
        if not all(keep):
            self._time = list(itertools.compress(self._time, keep))
            self._frames = list(itertools.compress(self._frames, keep))
            self._stride *= 2

    def _store(self, frame: Frame, place: Array | slice, values: Array) -> None:
        width = self._width
        frame.state[place] = values[:, :width]
        frame.spent += float((values[:, width] - self.before[place, 0]).sum())
        if self._headings:
            frame.heading[place] = values[:, -1]

    def _instants(self, until: float) -> Array:
        """The final instants. They hold each leg's end, which may have been told only after it."""
        marks = [*(m for m in self.timeline.marks if m < until - self.timeline.rounding), until]
        parts = [np.array(marks[:1])]
        recorded = np.array(self._time)
        for start, end in itertools.pairwise(marks):
            if self.timeline.steady:
                steps = (end - start - self.timeline.rounding) * STEADY_RATE / self._stride
                unit = QUARTERS if steps > LONG_STRETCH else 1
                parts.append(
                    np.linspace(start, end, unit * max(1, math.ceil(steps / unit)) + 1)[1:]
                )
            else:
                inner = recorded[(recorded > start) & (recorded < end)]
                margin = CROWDED * (end - start) / (len(inner) + 1)
                parts += [inner[(inner > start + margin) & (inner < end - margin)], np.array([end])]
        return np.concatenate(parts)

    def _pop_until(self, time: float) -> Frame:
        """The frame at `time`. Later ones are freed, so that the mission is never held twice."""
        while len(self._time) > 1 and self._time[-2] >= time:
            del self._time[-1], self._frames[-1]
        after = self._frames[-1]
        if len(self._time) == 1 or self._time[-1] <= time + self.timeline.rounding:
            return after
        before = self._frames[-2]
        share = (time - self._time[-2]) / (self._time[-1] - self._time[-2])
        return Frame(
            before.state + share * (after.state - before.state),
            wrapped(before.heading + share * wrapped(after.heading - before.heading)),
            before.spent + share * (after.spent - before.spent),
        )
