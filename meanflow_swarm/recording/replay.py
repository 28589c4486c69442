"""Opening a run folder again: one that is finished, one that was cut off, or an older one."""

from __future__ import annotations

import dataclasses
import json
import math
from pathlib import Path
from typing import Any

import numpy as np

from ..base import files
from ..base.arrays import Array
from ..base.errors import InputError, located, parsing
from ..formations.geometry import Points
from ..judging import verdict
from ..judging.arrival import LEAST_ON_TARGET
from ..protocol.checkpoint import LegRecord
from ..protocol.problems import Problem, Problems
from ..scenario.leg import Leg
from ..scenario.mission import Mission
from . import folder, journal, rows, stored
from .recording import RecordedLeg, Recording

OLDER = (
    "This folder is from an earlier release and holds no targets or walls, so their figures are "
    "the stored ones."
)


@dataclasses.dataclass(frozen=True)
class StoredRun:
    file: Path  # that told of the mission: the journal, mission.npz, or an older report.json
    mission: Mission
    recording: Recording
    health: dict[str, Any]
    older_report: dict[str, Any] | None = None  # whose figures cannot be worked out again


def read(out: Path) -> StoredRun:
    if not out.is_dir():
        raise InputError(f"{out}: no such folder. Give the folder that a mission's --out named.")
    cut_off = (out / folder.JOURNAL).is_file()
    if cut_off and (recovered := journal.recover(out / folder.JOURNAL)):
        return StoredRun(out / folder.JOURNAL, *recovered, health={})
    if not (out / folder.TRAJECTORY).exists():
        cause = "its journal ends before the mission begins" if cut_off else "it holds no recording"
        raise InputError(f"{out}: {cause}, and there is no {folder.TRAJECTORY}.")
    trajectory = _trajectory(out / folder.TRAJECTORY)
    if not (out / folder.MISSION).exists():
        return _older(out / folder.REPORT, trajectory)
    arrays = stored.load(out / folder.MISSION)
    table = _rows(out / folder.ROWS)
    with located(out / folder.MISSION), parsing("record of a mission"):
        mission = stored.read_mission(arrays)
        recording, health = stored.read_recording(arrays, trajectory)
        mission.swarm.world = recording.worlds[-1][1] if recording.worlds else None
        if table is not None and table.shape[1] != 4 + mission.swarm.dynamics.states:
            raise InputError(f"it is of another mission than {folder.ROWS}.")
        recording = dataclasses.replace(recording, rows=table)
        return StoredRun(out / folder.MISSION, mission, recording, health)


def _trajectory(path: Path) -> stored.Arrays:
    arrays = stored.load(path)
    with located(path), parsing("trajectory"):
        instants, agents, dim = arrays["position"].shape
        shapes: dict[str, tuple[int, ...]] = {
            "time": (instants,),
            "ids": (agents,),
            "arrived": (agents,),
        }
        shapes |= {"position": (instants, agents, dim)}
        shapes |= {"heading": (instants, agents)} if "heading" in arrays else {}
        for name, shape in shapes.items():
            if arrays[name].shape != shape or not np.isfinite(arrays[name]).all():
                raise InputError(f"'{name}' must be finite numbers in the shape {shape}.")
        if instants < 2 or not agents or (np.diff(arrays["time"]) <= 0).any():
            raise InputError("it needs an agent, and two or more instants in order.")
        return {name: arrays[name] for name in shapes}


def _rows(path: Path) -> Array | None:
    if not path.exists():
        return None
    arrays = stored.load(path)
    with located(path), parsing("table of rows"):
        if not np.isfinite(table := rows.from_arrays(arrays)).all():
            raise InputError("it holds numbers that are not finite.")
        return table


def _older(path: Path, trajectory: stored.Arrays) -> StoredRun:
    """A folder from before mission.npz, whose report stands in for that."""
    with located(path), parsing("report"):
        old = json.loads(files.read_bytes(path))
        stored.require_known_version(old, folder.REPORT_VERSION)
        first, last = (Points(trajectory["position"][k].astype(float)) for k in (0, -1))
        mission = stored.StoredMission(old, first, [Leg(last, old["scenario"]["target"]["label"])])
        entries = old.get("legs") or [_only_leg(old, float(trajectory["time"][-1]))]
        recording = _older_recording(old, entries, trajectory)
        return StoredRun(path, mission, recording, old["health"], old | {"legs": entries})


def _only_leg(old: dict[str, Any], end: float) -> dict[str, Any]:
    """The first release had one leg and gave no verdict."""
    scenario = old["scenario"]
    share = old["on_target"]
    problems = []
    if old["stopped"]:
        problems.append("it was stopped.")
    elif share < LEAST_ON_TARGET:
        problems.append(
            f"{share:.1f}% of the agents are on target, and {LEAST_ON_TARGET:g}% must be."
        )
    return {
        "number": 1,
        "label": scenario["target"]["label"],
        "policy": "unknown",
        "start": 0.0,
        "end": end,
        "duration": scenario["duration"],
        "windows": scenario["windows"],
        "hold": 0.0,
        "replaced": False,
        "problems": problems,
        **{key: old[key] for key in ("on_target", "covered", "misplaced", "energy", "mean_energy")},
    }


def _older_recording(
    old: dict[str, Any], entries: list[dict[str, Any]], trajectory: stored.Arrays
) -> Recording:
    agents = len(trajectory["ids"])
    legs = []
    for entry in entries:
        record = LegRecord(
            index=entry["number"] - 1,
            **{key: entry[key] for key in ("label", "policy", "start", "duration", "windows")},
            hold=math.inf if entry["hold"] is True else entry["hold"],
            problems=_from_texts(entry["problems"]),
            basis=OLDER,
        )
        # Such a folder says only who was silent at the very end.
        legs.append(
            RecordedLeg(
                **{key: entry[key] for key in ("number", "start", "end")},
                record=record,
                target=None,
                cut_short=entry["replaced"],
                energy=np.zeros(agents),
                rates=np.zeros((agents, 0)),
                arrived=np.ones(agents, bool),
                peak_input=None,
            )
        )
    numbered = [text for text in old.get("problems", []) if text.startswith("leg ")]
    total = max(legs[-1].number, 2 if numbered else 1)
    listed = verdict.listed([leg.record.problems for leg in legs], legs[0].number, total, {})
    of_legs = {problem.text for problem in listed}
    parts: dict[str, Any] = {"heading": None} | trajectory
    return Recording(
        **parts,
        spent=np.full(len(trajectory["time"]), math.nan),
        totals=np.zeros((agents, 3)),
        stopped=old["stopped"],
        legs=legs,
        planned_legs=total,
        problems=_from_texts([text for text in old.get("problems", []) if text not in of_legs]),
        worlds=[],
    )


def _from_texts(texts: list[str]) -> Problems:
    """An older report has only the sentences, so each stands for its own kind."""
    return {text: Problem(kind=text, ids=(), time=None, place=None, text=text) for text in texts}
