"""The player: one HTML page that needs no network, and the scenes that it shows.

A scene is plain data. A recorded one holds the whole mission. A live one holds only what stands
still, and live.py sends the rest as it happens.
"""

from __future__ import annotations

import base64
import dataclasses
import io
import json
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image

from ..base import files
from ..base.arrays import Array
from ..protocol.messages import END, EXPIRES, ID, START, C
from ..scenario.swarm import Swarm
from . import view
from .motion import Motion
from .recording import Recording
from .scenery import Scenery

FRAMES, MOST_DOTS, TARGET_DOTS = 120, 5000, 15_000  # for each leg
FULL_LEGS = 4  # beyond which the legs share their frames and dots out, to keep the file small
LEG_SECONDS = 6  # in which the player shows a leg
WALL_PIXELS = 1600  # along the longer side
STEPS = 65_000  # of a coordinate, which is stored in 16 bits
MOST_BROADCASTS, MOST_COEFFICIENTS, MOST_SIGHTINGS = 2000, 1_000_000, 20_000  # in a page
SCRIPTS = ("data.js", "camera.js", "stage.js", "panels.js", "player.js")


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
    swarm: Swarm,
    recording: Recording,
    motion: Motion,
    apart: Array | None,
    table: list[tuple[str, str]],
    report: dict[str, Any],
) -> dict[str, Any]:
    """`apart` is the least distance between two agents at each instant."""
    stages, full, findings = motion.stages, min(len(motion.stages), FULL_LEGS), report["findings"]
    # However many agents and instants are left out, those of a problem are kept.
    instants = np.array([recording.index(finding["time"]) for finding in findings], int)
    when = np.union1d(motion.frames(FRAMES * full + 1), instants)
    named = np.isin(recording.ids, [k for finding in findings for k in finding["ids"]])
    some = np.union1d(view.shown(len(named), MOST_DOTS), np.flatnonzero(named))
    position, ids = motion.position[when[:, None], some], recording.ids[some]
    targets = motion.targets(TARGET_DOTS * full // len(stages))
    box = view.frame_around(position, *targets, *motion.scenery.landmarks(position, *targets))
    legs = [
        leg_entry(stage.name, target, stage.path, entry["problems"])
        | {"start": entry["start"], "end": entry["end"]}
        | {"colours": None if stage.lights is None else view.hexadecimal(stage.lights[some])}
        for stage, target, entry in zip(stages, targets, report["legs"], strict=True)
    ]
    seen, rule = recording.sightings, swarm.kind.separation
    return {
        **setting(swarm, motion.scenery, box),
        **cast(swarm, ids, position[0]),
        **{key: report[key] for key in ("verdict", "complete", "verified", "findings")},
        "title": motion.title,
        "table": table,
        "legs": legs,
        "seconds": LEG_SECONDS * full,
        "time": motion.time[when].tolist(),
        "position": packed(position),
        "heading": None
        if recording.heading is None
        else packed(recording.heading[when][:, some, None]),
        "silent": np.flatnonzero(~recording.arrived[some]).tolist(),
        "broadcasts": [] if recording.rows is None else broadcasts(recording.rows, ids),
        "sightings": []
        if seen is None
        else seen[view.shown(len(seen), MOST_SIGHTINGS)].round(3).tolist(),
        "energy": _chart(recording.spent[when]),
        # The least value of each stretch, so that thinning the instants hides no near miss.
        "closest": None if apart is None else _chart(np.minimum.reduceat(apart, when)),
        "allowed": rule.distance if rule else None,
    }


def setting(swarm: Swarm, scenery: Scenery, box: Array) -> dict[str, Any]:
    """What stands still within `box`."""
    return {
        "dim": swarm.dim,
        "box": box.tolist(),
        "diameter": 2 * swarm.kind.radius,
        "look": dataclasses.asdict(scenery.look) | {"path": view.PATH},
        "outlines": [packed(line) for line in scenery.lines],
        "walls": _as_link(scenery.picture(box, WALL_PIXELS)),
    }


def cast(swarm: Swarm, ids: Array, starts: Array) -> dict[str, Any]:
    """The agents that are shown, which take their colours from where they start."""
    names = swarm.roster.names if swarm.roster else swarm.source.names
    return {
        "agents": swarm.agents,
        "ids": ids.tolist(),
        "names": [names[k] for k in ids] if len(names) == swarm.agents else None,
        "colours": view.hexadecimal(view.colours(starts.astype(float))) if len(ids) else [],
    }


def leg_entry(name: str, target: Array, path: Array | None, problems: list[str]) -> dict[str, Any]:
    way = None if path is None else packed(path)
    return {"name": name, "target": packed(target), "path": way, "problems": problems}


def rows_of(ids: Array, rows: Array) -> Array:
    """The rows of these agents. As integers they are looked up, where floats would be sorted."""
    with np.errstate(invalid="ignore"):  # an id may be NaN or huge, until it has been screened
        return rows[np.isin(rows[:, ID].astype(np.int64), ids)]


def broadcasts(rows: Array, ids: Array) -> list[dict[str, Any]]:
    """The rows of the sorted `ids`, by their start. An agent with no row has NaN for c."""
    rows = rows_of(ids, rows)
    rows = rows[np.argsort(rows[:, START], kind="stable")]
    groups = np.split(rows, np.flatnonzero(np.diff(rows[:, START])) + 1) if len(rows) else []
    shape, entries = (len(ids), rows.shape[1] - 4), []
    with_c = len(groups) * shape[0] * shape[1] <= MOST_COEFFICIENTS
    for group in groups[-MOST_BROADCASTS:]:
        start, end, expires = group[0, [START, END, EXPIRES]].tolist()
        entries.append({"start": start, "end": end, "expires": expires, "c": None})
        if with_c:
            c = np.full(shape, np.nan)
            c[ids.searchsorted(group[:, ID])] = group[:, C].clip(-1e38, 1e38)
            entries[-1]["c"] = _as_text(c.astype("<f4").tobytes())
    return entries


def packed(points: Array) -> dict[str, Any]:
    """Points (..., k) as 16-bit steps from the middle of their box."""
    flat = points.reshape(-1, points.shape[-1]).astype(float)
    box = view.frame_around(flat) if len(flat) else np.zeros((2, flat.shape[1]))
    middle, unit = box.mean(axis=0), float(np.ptp(box, axis=0).max()) / STEPS or 1.0
    steps = ((flat - middle) / unit).round().astype("<i2")
    return {"middle": middle.tolist(), "unit": unit, "steps": _as_text(steps.tobytes())}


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
    return f"data:image/png;base64,{_as_text(stream.getvalue())}"


def _as_text(data: bytes) -> str:
    return base64.b64encode(data).decode()
