"""A running mission as messages for the player. Each replaces the last one of its kind.

`scene` changes with the leg or the walls, `broadcasts` with each window, and `frame` all the time.
So a viewer that falls behind skips messages, and one that comes late needs only the latest three.
"""

from __future__ import annotations

import dataclasses
import json
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ..base.arrays import Array
from ..protocol.health import Health
from ..protocol.messages import START
from ..protocol.screening import RowScreen
from ..protocol.status import Status
from . import page, view
from .recorder import Recorder
from .scenery import Scenery
from .timeline import Span

KINDS = ("scene", "broadcasts", "frame")  # in the order in which a viewer needs them
KEPT_BROADCASTS = 3  # the one in force, the next, and a stop
SIGHTING_SECONDS = 1.0  # of the latest lidar points, which each frame repeats
MOST_SIGHTINGS = 2000


class LiveFeed:
    """Calls `post(kind, JSON)` with a sample of the swarm that the recorder hears."""

    def __init__(self, recorder: Recorder, post: Callable[[str, str], None]) -> None:
        self._recorder, self._post, swarm = recorder, post, recorder.swarm
        self._sample = view.shown(swarm.agents, page.MOST_DOTS)
        self._ids = self._sample[:0]  # those of the sample that have been heard
        self._starts = np.full((len(self._sample), swarm.dim), math.nan)
        self._screen = RowScreen(swarm, range(swarm.agents), Health(swarm))
        self._rows, self._rows_changed = np.zeros((0, 4 + swarm.dynamics.states)), False
        self._shown: tuple[Any, ...] | None = None  # what the last scene was made from
        self._setting: tuple[Any, Array, dict[str, Any]] | None = None  # world, box, and its data
        self._legs: dict[float, tuple[Span, dict[str, Any]]] = {}  # by their start
        self._ended = False

    def hear_rows(self, now: float, rows: Array) -> None:
        if len(rows := self._screen(now, page.rows_of(self._sample, rows))):
            rows = np.vstack([self._rows, rows])
            oldest = np.unique(rows[:, START])[-KEPT_BROADCASTS:][0]
            most = 2 * KEPT_BROADCASTS * len(self._sample)  # with room for repeats
            self._rows, self._rows_changed = rows[rows[:, START] >= oldest][-most:], True

    def update(self, status: Status | None, warnings: list[str], roll_call: str = "") -> None:
        recorder, swarm = self._recorder, self._recorder.swarm
        heard = recorder.stamp[self._sample] > -math.inf
        self._ids = self._sample[heard]
        latest, stamps = recorder.latest[self._ids], recorder.stamp[self._ids]
        new = np.isnan(self._starts[heard])
        self._starts[heard] = np.where(new, latest[:, : swarm.dim], self._starts[heard])
        self._ended &= not recorder.recording
        if not self._ended:
            self._update_scene(self._starts[heard])
        if self._rows_changed:
            self._rows_changed = False
            self._send("broadcasts", page.broadcasts(self._rows, self._ids))
        frame: dict[str, Any] = {"warnings": warnings, "rollCall": roll_call}
        frame["status"] = status and dataclasses.asdict(status)
        if len(stamps):
            silent = stamps < stamps.max() - swarm.silence
            seen = recorder.sightings.since(stamps.max() - SIGHTING_SECONDS)[-MOST_SIGHTINGS:]
            frame |= {
                "time": float(stamps[~silent].mean()),
                "position": page.packed(latest[:, : swarm.dim]),
                "heading": page.packed(latest[:, -1:]) if recorder.has_headings else None,
                "silent": np.flatnonzero(silent).tolist(),
                "sightings": seen.round(3).tolist(),
            }
        self._send("frame", frame)

    def show_recording(self, scene: dict[str, Any]) -> None:
        """Show a mission that has ended, until the next begins."""
        if not self._recorder.recording:
            self._ended, self._shown = True, None
            self._send("scene", scene)

    def _update_scene(self, starts: Array) -> None:
        recorder, swarm, timeline = self._recorder, self._recorder.swarm, self._recorder.timeline
        spans = dict(timeline.legs) if timeline else {}
        shown = len(starts), swarm.world, timeline and timeline.origin, spans
        # Between a mission's end and its verdict, the last scene stands.
        if shown == self._shown or (not timeline and self._shown and self._shown[:2] == shown[:2]):
            return
        self._shown, self._rows_changed = shown, True
        labels = [span.record.label for span in spans.values()] or [recorder.mission.legs[0].label]
        first = next(iter(spans.values()), None)
        if not first or first.record.index == 0:
            labels = [swarm.source_label, *labels]
        legs = [self._leg(number, span) for number, span in spans.items()]
        if len(legs) > page.FULL_LEGS:
            legs[: -page.FULL_LEGS] = [leg | {"target": None} for leg in legs[: -page.FULL_LEGS]]
        self._legs = {s.record.start: self._legs[s.record.start] for s in spans.values()}
        if not legs:
            target = view.dots(recorder.target, page.TARGET_DOTS)
            legs = [page.leg_entry("", target, None, []) | {"start": 0, "end": None}]
        scene = self._scenery(starts) | page.cast(swarm, self._ids, starts)
        scene |= {"live": True, "origin": timeline and timeline.origin, "legs": legs}
        self._send("scene", scene | {"title": view.title(labels)})

    def _leg(self, number: int, span: Span) -> dict[str, Any]:
        record = span.record
        if self._legs.get(record.start, (None,))[0] != span:
            nothing = np.zeros((0, self._recorder.swarm.dim))
            target = view.dots(span.target, page.TARGET_DOTS) if span.target else nothing
            path = np.array(record.track)[:, 2:] if record.track else None
            name = f"leg {number}: {view.short(record.label)}"
            problems = [problem.text for problem in record.problems.values()]
            entry = page.leg_entry(name, target, path, problems)
            entry |= {"start": span.start, "end": span.end if span.end < math.inf else None}
            if self._recorder.swarm.kind.flies:
                entry["colours"] = [record.color or "#ffffff"]
            self._legs[record.start] = span, entry
        return self._legs[record.start][1]

    def _scenery(self, starts: Array) -> dict[str, Any]:
        """Walls are slow to draw, so they stand until they change or a goal lies beyond them."""
        recorder, swarm = self._recorder, self._recorder.swarm
        shapes = [swarm.source, recorder.target, *(leg.target for leg in recorder.mission.legs)]
        points = np.vstack([starts, *(shape.bounds for shape in shapes)])
        if self._setting:
            world, box, setting = self._setting
            if world is swarm.world and ((box[0] <= points) & (points <= box[1])).all():
                return setting
        scenery = Scenery.of(swarm, points)
        box = view.frame_around(points, *scenery.landmarks(points))
        self._setting = swarm.world, box, page.setting(swarm, scenery, box)
        return self._setting[2]

    def _send(self, kind: str, content: object) -> None:
        self._post(kind, json.dumps(content))
