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
from scipy.spatial import cKDTree

from ..base.arrays import Array
from ..formations.teams import Team, Teams
from ..protocol.health import Health
from ..protocol.messages import START
from ..protocol.screening import RowScreen
from ..protocol.status import Status
from ..recording.recorder import Recorder
from ..recording.timeline import Span
from . import page, view
from .scenery import Scenery

KINDS = ("scene", "broadcasts", "frame")  # in the order in which a viewer needs them
KEPT_BROADCASTS = 3  # the one in force, the next, and a stop
SIGHTING_SECONDS = 1.0  # of the latest lidar points and walkers, which each frame repeats
MOST_SIGHTINGS = 2000
LATE = 2.0  # times its expected length: so long a mission's current is sent for


class _Lights:
    """A monitor is not told the robots' goals, so each shows the nearest point's light."""

    def __init__(self, ids: Array, points: Array, lights: Array) -> None:
        self.ids = ids
        self._points = cKDTree(points)
        self._lights = view.visible(lights)

    def at(self, position: Array) -> Array:
        return np.asarray(self._lights[self._points.query(position)[1]])


@dataclasses.dataclass(frozen=True)
class _Leg:
    span: Span
    entry: dict[str, Any]  # for the scene, but for what depends on the agents that are shown
    lights: list[_Lights]  # of each team, or of the whole swarm; empty if the robots have none


class LiveFeed:
    """Calls `post(kind, JSON)` with a sample of the swarm that the recorder hears."""

    def __init__(self, recorder: Recorder, post: Callable[[str, str], None]) -> None:
        self._recorder = recorder
        self._post = post
        swarm = recorder.swarm
        self._sample = view.shown(len(recorder.reporters), page.MOST_DOTS)  # the recorder's lines
        self._sample_ids = recorder.reporters.ids(self._sample)
        self._lines = self._sample[:0]  # those of the sample that have been heard
        self._ids = self._sample_ids[:0]
        self._starts = np.full((len(self._sample), swarm.dim), math.nan)
        self._screen = RowScreen(swarm, range(swarm.agents), Health(swarm.cadence))
        self._rows = np.zeros((0, 4 + swarm.dynamics.states))
        self._rows_changed = False
        self._shown: tuple[Any, ...] | None = None  # what the last scene was made from
        self._setting: tuple[Scenery, Array, dict[str, Any]] | None = None  # with its box and data
        self._legs: dict[float, _Leg] = {}  # by their start
        self._origin: float | None = None  # of the last live scene's mission
        self._newest = -math.inf  # the latest stamp of any report
        self._newest_at = -math.inf  # when that was first seen
        self._ended = False

    def hear_rows(self, now: float, rows: Array) -> None:
        if len(rows := self._screen(now, page.rows_of(self._sample_ids, rows))):
            rows = np.vstack([self._rows, rows])
            oldest = np.unique(rows[:, START])[-KEPT_BROADCASTS:][0]
            most = 2 * KEPT_BROADCASTS * len(self._sample)  # with room for repeats
            self._rows = rows[rows[:, START] >= oldest][-most:]
            self._rows_changed = True

    def update(
        self, now: float, status: Status | None, warnings: list[str], roll_call: str = ""
    ) -> None:
        recorder = self._recorder
        swarm = self._recorder.swarm
        heard = recorder.stamp[self._sample] > -math.inf
        self._lines = self._sample[heard]
        self._ids = self._sample_ids[heard]
        latest = recorder.latest[self._lines]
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
        if len(self._ids):
            frame |= self._agents(now, latest)
        self._send("frame", frame)

    def show_recording(self, scene: dict[str, Any]) -> None:
        """Show a mission that has ended, until the next begins."""
        if not self._recorder.recording:
            self._ended = True
            self._shown = None
            self._send("scene", scene | {"follows": self._origin})

    def _agents(self, now: float, latest: Array) -> dict[str, Any]:
        """The part of a frame that the agents' reports give."""
        recorder = self._recorder
        swarm = self._recorder.swarm
        stamps = recorder.stamp[self._lines]
        if stamps.max() != self._newest:
            self._newest = float(stamps.max())
            self._newest_at = now
        # The agents' own clock, which runs on when all of them fall silent.
        clock = self._newest + now - self._newest_at
        heard = stamps >= clock - swarm.silence
        time = float(stamps[heard].mean()) if heard.any() else clock
        last_sound = recorder.absences.last_sound[self._lines]
        lost = np.flatnonzero(last_sound < clock - swarm.silence)
        since = np.maximum(last_sound[lost], 0.0).round(3)
        position = latest[:, : swarm.dim]
        lately = self._newest - SIGHTING_SECONDS
        return {
            "time": time,
            "position": page.packed(position),
            "heading": page.packed(latest[:, -1:]) if recorder.has_headings else None,
            "lights": self._lights(time, position),
            "lost": list(zip(lost.tolist(), since.tolist(), strict=True)),
            "sightings": page.events(recorder.sightings.since(lately)[-MOST_SIGHTINGS:]),
            "walkers": page.events(recorder.sightings.walkers_since(lately)[-MOST_SIGHTINGS:]),
        }

    def _lights(self, time: float, position: Array) -> str | None:
        """RGB bytes for each agent that is shown, if the robots have lights."""
        begun = [leg for start, leg in self._legs.items() if start < time]
        if not begun or not begun[-1].lights:
            return None
        rgb = np.full((len(position), 3), view.UNLIT, np.uint8)
        for lights in begun[-1].lights:
            members = np.isin(self._ids, lights.ids)
            rgb[members] = lights.at(position[members])
        return page.as_text(rgb.tobytes())

    def _update_scene(self, starts: Array) -> None:
        recorder = self._recorder
        swarm = self._recorder.swarm
        timeline = self._recorder.timeline
        spans = dict(timeline.legs) if timeline else {}
        shown = len(starts), swarm.world, timeline and timeline.origin, spans
        # Between a mission's end and its verdict, the last scene stands.
        if shown == self._shown or (not timeline and self._shown and self._shown[:2] == shown[:2]):
            return
        self._shown = shown
        self._rows_changed = True
        labels = [span.record.label for span in spans.values()] or [recorder.mission.legs[0].label]
        first = next(iter(spans.values()), None)
        if not first or first.record.index == 0:
            labels = [swarm.source_label, *labels]
        self._legs = {span.record.start: self._leg(number, span) for number, span in spans.items()}
        legs = [leg.entry | self._teams(leg.span) for leg in self._legs.values()]
        legs[: -page.FULL_LEGS] = [leg | {"target": None} for leg in legs[: -page.FULL_LEGS]]
        if not timeline:
            legs = [page.waiting_entry(view.dots(recorder.target, page.TARGET_DOTS))]
        elif timeline.checkpoint.stopped:
            legs[-1] = legs[-1] | {
                "cutShort": timeline.last.end >= timeline.end - timeline.rounding
            }
        scenery, box, setting = self._scenery(starts)
        period = (timeline.begin, LATE * timeline.expected_end()) if timeline else (0.0, 0.0)
        self._origin = timeline.origin if timeline else None
        scene = setting | page.cast(swarm.agents, swarm.names, self._ids, starts)
        scene |= {"live": True, "origin": self._origin, "legs": legs, "title": view.title(labels)}
        self._send("scene", scene | {"current": page.current(scenery, box, *period)})

    def _leg(self, number: int, span: Span) -> _Leg:
        swarm = self._recorder.swarm
        record = span.record
        if (known := self._legs.get(record.start)) and known.span == span:
            return known
        target = (
            view.dots(span.target, page.TARGET_DOTS) if span.target else np.zeros((0, swarm.dim))
        )
        entry = page.leg_entry(number, record, span.start, target, swarm.settings)
        entry |= {"end": span.end if span.end < math.inf else None, "cutShort": record.replaced}
        everyone = (Team(span.target, self._sample_ids),) if span.target else ()
        lights = []
        for team in span.target.teams if isinstance(span.target, Teams) else everyone:
            points = (
                target if team.target is span.target else view.dots(team.target, page.TARGET_DOTS)
            )
            rgb = swarm.kind.lights(team.target, team.color or record.rgb, points)
            if rgb is not None:
                lights.append(_Lights(team.ids, points, rgb))
        return _Leg(span, entry, lights)

    def _teams(self, span: Span) -> dict[str, Any]:
        if not (teams := view.teams_of(span.target, self._recorder.swarm.agents)):
            return {}
        colours = view.hexadecimal(view.team_colours(teams, self._ids))
        return {"teams": page.team_entries(teams, self._ids), "colours": colours}

    def _scenery(self, starts: Array) -> tuple[Scenery, Array, dict[str, Any]]:
        """Walls are slow to draw, so they stand until they change or a goal lies beyond them."""
        recorder = self._recorder
        swarm = self._recorder.swarm
        shapes = [swarm.source, recorder.target, *(leg.target for leg in recorder.mission.legs)]
        points = np.vstack([starts, *(shape.bounds for shape in shapes)])
        if self._setting:
            scenery, box, _ = self._setting
            if scenery.walls is swarm.world and ((box[0] <= points) & (points <= box[1])).all():
                return self._setting
        scenery = Scenery.of(swarm.plant, swarm.world, points, unmapped=swarm.settings.unmapped)
        box = view.frame_around(points, *scenery.landmarks(points))
        self._setting = scenery, box, page.setting(scenery, box, 2 * swarm.kind.radius)
        return self._setting

    def _send(self, kind: str, content: object) -> None:
        self._post(kind, json.dumps(content))
