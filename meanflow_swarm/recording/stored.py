"""A mission and its recording as plain arrays, so that a run folder needs no other file.

mission.npz holds what judging needs beyond trajectory.npz. Only this package reads it.
"""

from __future__ import annotations

import dataclasses
import io
import json
from collections.abc import Mapping
from pathlib import Path
from typing import IO, Any

import numpy as np

from ..base import files, limits
from ..base.arrays import Array
from ..base.errors import InputError, located, parsing
from ..formations import storage
from ..formations.geometry import Formation
from ..formations.placement import Draft
from ..protocol import problems
from ..protocol.checkpoint import Checkpoint
from ..scenario.leg import Leg
from ..scenario.mission import Mission
from ..scenario.options import read_settings
from ..scenario.scenario import Scenario
from ..scenario.settings import Settings
from ..scenario.swarm import Swarm
from ..world.world import World
from .recording import RecordedLeg, Recording

FORMAT_VERSION = 1
MOST_BYTES = 16 * limits.SAMPLES  # unpacked: three coordinates and a heading, in float32
LEG_KEYS = ("label", "duration", "windows", "hold")  # all that a recorder asks of a planned leg
LEG_VALUES = ("number", "start", "end", "cut_short", "peak_input")
CURRENT = "current_"  # begins the names of its arrays
TABLES = {"sightings": 3, "walkers": 5, "absences": 3}  # their columns; older folders lack some

Arrays = dict[str, Array]


class StoredMission(Mission):
    """A mission that has been run. It can be recorded, judged and drawn, and it opens no file.

    `facts` has the `scenario` and the `settings` of report.json. The legs' targets are placed and
    trimmed already.
    """

    def __init__(
        self,
        facts: Mapping[str, Any],
        source: Formation,
        legs: list[Leg],
        current: Arrays | None = None,
    ) -> None:
        known = {option.name for option in dataclasses.fields(Settings)}
        self.settings = read_settings({k: v for k, v in facts["settings"].items() if k in known})
        self.legs = legs
        self.models = {}
        self.policy = None
        written = dict(facts["scenario"])
        robot = written["robot"]
        origin = Draft(source, str(written["source"]["label"]))
        # Real robots would need their roster file. A rehearsal has the same body and margins.
        real = robot == "real" or bool(self.settings.roster)
        written |= {"robot": "unicycle" if robot == "real" else robot, "agents": facts["agents"]}
        written |= {"source": origin, "target": None, "current": current}
        self.scenario = Scenario(
            **written, legs=[{"target": Draft(leg.target, leg.label)} for leg in legs]
        )
        rehearse = real or self.settings.sensing.rehearse
        without_roster = dataclasses.replace(self.settings, roster="", rehearse=rehearse)
        self.swarm = Swarm(without_roster, self.scenario, facts.get("real_time_factor", 0.0))
        self.swarm.robot = self.scenario.robot = robot
        self.swarm.real_robots = real
        self.scenario.agents = facts["scenario"]["agents"]


def mission_arrays(mission: Mission) -> Arrays:
    """All but the walls, which may change while it runs."""
    swarm = mission.swarm
    facts = {
        "format_version": FORMAT_VERSION,
        "scenario": mission.scenario.resolved(),
        "settings": dataclasses.asdict(mission.settings),
        "agents": swarm.agents,
        "real_time_factor": swarm.real_time_factor,
        "names": swarm.names,
        "legs": [{key: getattr(leg, key) for key in LEG_KEYS} for leg in mission.legs],
    }
    arrays = {"mission": _as_array(json.dumps(facts).encode())}
    arrays |= _formation_arrays("source", swarm.source)
    for k, leg in enumerate(mission.legs):
        arrays |= _formation_arrays(f"planned_{k}", leg.target)
    if swarm.current:
        arrays |= {CURRENT + name: part for name, part in swarm.current.to_arrays().items()}
    return arrays


def read_mission(arrays: Arrays) -> StoredMission:
    facts = json.loads(arrays["mission"].tobytes())
    require_known_version(facts, FORMAT_VERSION)
    legs = [Leg(_formation(arrays, f"planned_{k}"), **leg) for k, leg in enumerate(facts["legs"])]
    source = dataclasses.replace(_formation(arrays, "source"), names=tuple(facts["names"]))
    current = {k.removeprefix(CURRENT): v for k, v in arrays.items() if k.startswith(CURRENT)}
    return StoredMission(facts, source, legs, current or None)


def recording_arrays(mission: Mission, recording: Recording, health: dict[str, Any]) -> Arrays:
    """The content of mission.npz."""
    arrays = mission_arrays(mission) | {"spent": recording.spent, "totals": recording.totals}
    arrays |= {name: table for name in TABLES if (table := getattr(recording, name)) is not None}
    planned = {id(leg.target): f"planned_{k}" for k, leg in enumerate(mission.legs)}
    legs = []
    for k, leg in enumerate(recording.legs):
        target = leg.target and planned.get(id(leg.target), f"target_{k}")
        if leg.target and target not in arrays:
            arrays |= _formation_arrays(f"target_{k}", leg.target)
        arrays |= {f"energy_{k}": leg.energy, f"rates_{k}": leg.rates, f"arrived_{k}": leg.arrived}
        record = Checkpoint(0.0, 0.0, (leg.record,)).text  # whose parser checks every field
        legs.append({"record": record, "target": target} | {v: getattr(leg, v) for v in LEG_VALUES})
    for k, (_, world) in enumerate(recording.worlds):
        arrays[f"world_{k}"] = _as_array(pack_world(world))
    facts = {
        "legs": legs,
        "worlds": [since for since, _ in recording.worlds],
        "health": health,
        "stopped": recording.stopped,
        "planned_legs": recording.planned_legs,
        **problems.to_json(recording.problems),
        "rows_note": recording.rows_note,
        "basis": recording.basis,
    }
    text = json.dumps(facts, default=lambda scalar: scalar.item())
    return arrays | {"recording": _as_array(text.encode())}


def read_recording(arrays: Arrays, trajectory: Arrays) -> tuple[Recording, dict[str, Any]]:
    """The recording without its rows, and the nodes' counters."""
    facts = problems.from_json(json.loads(arrays["recording"].tobytes()))
    legs = [
        RecordedLeg(
            record=Checkpoint.parse(leg["record"]).legs[0],
            target=leg["target"] and _formation(arrays, leg["target"]),
            **{name: leg[name] for name in LEG_VALUES},
            energy=arrays[f"energy_{k}"],
            rates=arrays[f"rates_{k}"],
            arrived=arrays[f"arrived_{k}"],
        )
        for k, leg in enumerate(facts.pop("legs"))
    ]
    worlds = [
        (since, unpack_world(arrays[f"world_{k}"].tobytes()))
        for k, since in enumerate(facts.pop("worlds"))
    ]
    health = facts.pop("health")
    spent = arrays["spent"]
    totals = arrays["totals"]
    if (len(spent), len(totals)) != trajectory["position"].shape[:2]:
        raise InputError("it is of another mission than trajectory.npz.")
    parts: dict[str, Any] = {"heading": None} | trajectory | facts
    for name in TABLES.keys() & arrays.keys():
        parts[name] = arrays[name].reshape(-1, TABLES[name]).astype(float)
        if not np.isfinite(parts[name][:, :2]).all() or np.isnan(parts[name]).any():
            raise InputError(f"'{name}' holds numbers that are not finite.")
    return Recording(**parts, spent=spent, totals=totals, legs=legs, worlds=worlds), health


def require_known_version(facts: Mapping[str, Any], known: int) -> None:
    if (version := facts["format_version"]) > known:
        raise InputError(
            f"it has format version {version}, and this release reads up to {known}. "
            "Upgrade meanflow_swarm."
        )


def pack_world(world: World) -> bytes:
    parts: dict[str, Any] = world.to_arrays()
    np.savez_compressed(stream := io.BytesIO(), **parts)
    return stream.getvalue()


def unpack_world(data: bytes) -> World:
    return World.from_arrays(unpack(io.BytesIO(data))).prepared()


def save(path: Path, arrays: Mapping[str, Any]) -> None:
    with files.atomic(path) as stream:
        np.savez(stream, **arrays)


def load(path: Path) -> Arrays:
    with located(path), parsing(".npz file"):
        if not path.is_file():
            raise InputError("no such file.")
        with path.open("rb") as stream:
            return unpack(stream)


def unpack(stream: IO[bytes]) -> Arrays:
    with np.lib.npyio.NpzFile(stream, allow_pickle=False) as archive:
        assert archive.zip
        unpacked = sum(entry.file_size for entry in archive.zip.infolist())
        limits.require(unpacked, MOST_BYTES, "unpacked bytes", "No mission wrote this file.")
        return dict(archive)


def _formation_arrays(name: str, formation: Formation) -> Arrays:
    colors = {} if formation.colors is None else {f"{name}_colors": formation.colors}
    return {name: _as_array(storage.pack(formation))} | colors


def _formation(arrays: Arrays, name: str) -> Formation:
    formation = storage.unpack(arrays[name].tobytes())
    return dataclasses.replace(formation, colors=arrays.get(f"{name}_colors"))


def _as_array(data: bytes) -> Array:
    return np.frombuffer(data, np.uint8)
