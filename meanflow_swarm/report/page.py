"""The player: one HTML page that needs no network, and the scenes that it shows.

A scene is plain data. A recorded one holds the whole mission. A live one holds only what stands
still, and live.py sends the rest as it happens.
"""

from __future__ import annotations

import base64
import dataclasses
import io
import json
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image

from ..base import files
from ..base.arrays import Array
from ..formations.teams import Team
from ..protocol.checkpoint import LegRecord
from ..protocol.messages import END, EXPIRES, ID, START, C
from ..recording.absences import ID as AGENT
from ..recording.absences import SINCE, UNTIL
from ..recording.recording import Recording, steered_on_board
from ..scenario.settings import Settings
from . import view
from .motion import Motion
from .scenery import Scenery

MOST_DOTS = 5000  # agents that are shown
TARGET_DOTS = 15_000  # for each leg
FRAMES = 120  # for each leg, at least
FINE_SAMPLES = 100_000  # agents × frames, up to which a small swarm gets more frames than that
MOST_FRAMES = 3000  # of a small swarm
FULL_LEGS = 4  # beyond which the legs share their frames and dots out, to keep the file small
LEG_SECONDS = 6  # in which the player shows a leg, until the user chooses a speed
WALL_PIXELS = 1600  # along the longer side
STEPS = 65_000  # of a coordinate, which is stored in 16 bits
MOST_BROADCASTS, MOST_COEFFICIENTS, MOST_EVENTS = 2000, 1_000_000, 20_000  # in a page
CURRENT_FRAMES = 48  # of a current that changes, at most
SCRIPTS = ("data.js", "camera.js", "stage.js", "panels.js", "link.js", "player.js")


def html(scene: dict[str, Any] | None) -> bytes:
    """The page with its style and scripts. With no scene, it asks its server for one."""
    source = Path(__file__).with_name("player")
    page, style, *scripts = (
        (source / name).read_text(encoding="utf-8")
        for name in ("index.html", "style.css", *SCRIPTS)
    )
    page = page.replace("/* STYLE */", style).replace("/* SCRIPTS */", "\n".join(scripts))
    # With no "<" left in the data, users' text cannot close the script that holds it.
    return page.replace("/* SCENE */", json.dumps(scene).replace("<", "\\u003c")).encode()


def write(path: Path, scene: dict[str, Any]) -> None:
    with files.atomic(path) as stream:
        stream.write(html(scene))


def recorded_scene(
    recording: Recording,
    motion: Motion,
    report: dict[str, Any],
    *,
    settings: Settings,
    names: Sequence[str],
    apart: Array | None,
    table: list[tuple[str, str]],
) -> dict[str, Any]:
    """`apart` is the least distance between two agents at each instant."""
    when, some = _kept(recording, motion, report["findings"])
    position = motion.position[when[:, None], some]
    ids = recording.ids[some]
    full = min(len(motion.stages), FULL_LEGS)
    targets = motion.targets(TARGET_DOTS * full // len(motion.stages))
    box = view.frame_around(position, *targets, *motion.scenery.landmarks(position, *targets))
    legs = []
    for leg, stage, target, figures in zip(
        recording.legs, motion.stages, targets, report["legs"], strict=True
    ):
        entry = leg_entry(leg.number, leg.record, leg.start, target, settings)
        entry |= {"end": leg.end, "cutShort": leg.cut_short, "problems": figures["problems"]}
        entry["teams"] = team_entries(view.teams_of(leg.target, report["agents"]), ids)
        if stage.lights is not None:
            entry["colours"] = view.hexadecimal(stage.lights[some])
        legs.append(entry)
    heading = recording.heading
    return {
        **setting(motion.scenery, box, motion.diameter),
        **cast(report["agents"], names, ids, position[0]),
        **{key: report[key] for key in ("verdict", "complete", "verified", "findings")},
        "title": motion.title,
        "table": table,
        "legs": legs,
        "seconds": LEG_SECONDS * full,
        "time": motion.time[when].tolist(),
        "position": packed(position),
        "heading": None if heading is None else packed(heading[when][:, some, None]),
        "absences": _absences(recording, some),
        "broadcasts": [] if recording.rows is None else broadcasts(recording.rows, ids),
        "sightings": events(recording.sightings),
        "walkers": events(recording.walkers),
        "current": current(motion.scenery, box, motion.time[0], motion.time[-1]),
        "energy": _chart(recording.spent[when]),
        # The least value of each stretch, so that thinning the instants hides no near miss.
        "closest": None if apart is None else _chart(np.minimum.reduceat(apart, when)),
        "allowed": report["separation"],
    }


def setting(scenery: Scenery, box: Array, diameter: float) -> dict[str, Any]:
    """What stands still within `box`."""
    return {
        "dim": box.shape[1],
        "box": box.tolist(),
        "diameter": diameter,
        "look": dataclasses.asdict(scenery.look) | {"path": view.PATH},
        "outlines": [packed(line) for line in scenery.lines],
        "walls": _as_link(scenery.picture(box, WALL_PIXELS)),
    }


def cast(agents: int, names: Sequence[str], ids: Array, starts: Array) -> dict[str, Any]:
    """The agents that are shown, which take their colours from where they start."""
    return {
        "agents": agents,
        "ids": ids.tolist(),
        "names": [names[k] for k in ids] if len(names) == agents else None,
        "colours": view.hexadecimal(view.colours(starts.astype(float))) if len(ids) else [],
    }


def waiting_entry(target: Array) -> dict[str, Any]:
    """What stands for a leg until a mission begins."""
    lists: dict[str, Any] = {key: [] for key in ("problems", "healings", "teams")}
    return {"name": "", "start": 0.0, "end": None, "target": packed(target), **lists}


def leg_entry(
    number: int, record: LegRecord, start: float, target: Array, settings: Settings
) -> dict[str, Any]:
    """A leg that has not ended, as its record tells it. `start` counts from the mission's."""
    return waiting_entry(target) | {
        "name": view.leg_name(number, record.label),
        "start": start,
        "duration": record.duration,
        "path": packed(np.array(record.track)[:, 2:]) if record.track else None,
        "problems": [problem.text for problem in record.problems.values()],
        "healings": [healing.reported(record.start - start) for healing in record.healings],
        "onBoard": steered_on_board(settings, record),
    }


def team_entries(teams: tuple[Team, ...], ids: Array) -> list[dict[str, Any]]:
    """Each team's name, and its members as indices into the `ids` that are shown."""
    return [
        {
            "name": f"team {number}: {view.short(team.target.label)}",
            "members": np.flatnonzero(np.isin(ids, team.ids)).tolist(),
        }
        for number, team in enumerate(teams, start=1)
    ]


def current(scenery: Scenery, box: Array, begin: float, end: float) -> dict[str, Any] | None:
    """The current's arrows, at times between which the page may take them to change evenly."""
    if not scenery.current:
        return None
    times = np.array([begin])
    if not scenery.current.steady:
        knots = scenery.current.axes["t"]
        times = np.union1d([begin, end], knots[(begin < knots) & (knots < end)])
        if len(times) > CURRENT_FRAMES:
            times = np.linspace(begin, end, CURRENT_FRAMES)
    arrows = [scenery.arrows(box, time) for time in times]
    tails, vectors = arrows[0]
    return {
        "times": times.tolist(),
        "middles": packed(tails + vectors / 2),
        "vectors": [packed(each) for _, each in arrows],
        "colour": view.CURRENT,
    }


def events(rows: Array | None) -> list[list[float]]:
    """As many rows of times and places as a page holds, to the millimetre."""
    return [] if rows is None else rows[view.shown(len(rows), MOST_EVENTS)].round(3).tolist()


def rows_of(ids: Array, rows: Array) -> Array:
    """The rows of these agents. As integers they are looked up, where floats would be sorted."""
    with np.errstate(invalid="ignore"):  # an id may be NaN or huge, until it has been screened
        return rows[np.isin(rows[:, ID].astype(np.int64), ids)]


def broadcasts(rows: Array, ids: Array) -> list[dict[str, Any]]:
    """The rows of the sorted `ids`, by their start. An agent with no row has NaN for c."""
    rows = rows_of(ids, rows)
    rows = rows[np.argsort(rows[:, START], kind="stable")]
    groups = np.split(rows, np.flatnonzero(np.diff(rows[:, START])) + 1) if len(rows) else []
    shape = (len(ids), rows.shape[1] - 4)
    entries = []
    with_c = len(groups) * shape[0] * shape[1] <= MOST_COEFFICIENTS
    for group in groups[-MOST_BROADCASTS:]:
        start, end, expires = group[0, [START, END, EXPIRES]].tolist()
        entries.append({"start": start, "end": end, "expires": expires, "c": None})
        if with_c:
            c = np.full(shape, np.nan)
            c[ids.searchsorted(group[:, ID])] = group[:, C].clip(-1e38, 1e38)
            entries[-1]["c"] = as_text(c.astype("<f4").tobytes())
    return entries


def packed(points: Array) -> dict[str, Any]:
    """Points (..., k) as 16-bit steps from the middle of their box."""
    flat = points.reshape(-1, points.shape[-1]).astype(float)
    box = view.frame_around(flat) if len(flat) else np.zeros((2, flat.shape[1]))
    middle = box.mean(axis=0)
    unit = float(np.ptp(box, axis=0).max()) / STEPS or 1.0
    steps = ((flat - middle) / unit).round().astype("<i2")
    return {"middle": middle.tolist(), "unit": unit, "steps": as_text(steps.tobytes())}


def _kept(
    recording: Recording, motion: Motion, findings: list[dict[str, Any]]
) -> tuple[Array, Array]:
    """The indices of the instants and agents that a page holds, with those of every problem."""
    named = np.isin(recording.ids, [k for finding in findings for k in finding["ids"]])
    agents = np.union1d(view.shown(len(named), MOST_DOTS), np.flatnonzero(named))
    least = FRAMES * min(len(motion.stages), FULL_LEGS) + 1
    frames = max(least, min(FINE_SAMPLES // len(agents), MOST_FRAMES))
    instants = np.array([recording.index(finding["time"]) for finding in findings], int)
    return np.union1d(motion.frames(frames), instants), agents


def _absences(recording: Recording, some: Array) -> list[tuple[int, float, float | None]]:
    """The longest absences of the agents at `some`: an index into those, since, and any until."""
    if recording.absences is None:  # an older folder says only who was missing at the end
        end = float(recording.time[-1])
        return [(int(index), end, None) for index in np.flatnonzero(~recording.arrived[some])]
    ids = recording.ids[some]
    table = recording.absences[np.isin(recording.absences[:, AGENT].astype(np.int64), ids)]
    table = table[np.argsort(table[:, SINCE] - table[:, UNTIL], kind="stable")[:MOST_EVENTS]]
    return [
        (int(ids.searchsorted(agent)), since, until if until < math.inf else None)
        for agent, since, until in table.tolist()
    ]


def _chart(values: Array) -> list[float | None] | None:
    """With a gap wherever there is no value."""
    known = np.isfinite(values)
    return (
        [v if k else None for v, k in zip(values.tolist(), known, strict=True)]
        if known.any()
        else None
    )


def _as_link(picture: Array | None) -> str | None:
    if picture is None:
        return None
    Image.fromarray(picture).save(stream := io.BytesIO(), "PNG")
    return f"data:image/png;base64,{as_text(stream.getvalue())}"


def as_text(data: bytes) -> str:
    return base64.b64encode(data).decode()
