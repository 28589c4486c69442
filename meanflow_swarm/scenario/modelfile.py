"""The data in a model file, read without torch and without running any of the file's code.

A model file is a TorchScript archive. Its extra files are `meta.json`, and `source.npz` and
`target.npz`: the two formations, so that a simulation needs nothing but the model. Format 2 adds
`field.npz`, the field as plain arrays, and lacks the program if TorchScript did not work.
A model that was trained among walls holds them in `world.npz`.
"""

from __future__ import annotations

import dataclasses
import hashlib
import io
import json
import math
import os
import zipfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..base import files, keys, limits
from ..base.errors import InputError, located, parsing
from ..base.keys import Keys
from ..base.stored import StoredArrays
from ..dynamics import Dynamics
from ..formations import storage
from ..formations.geometry import Formation, Points
from ..formations.placement import Draft
from ..world.world import World
from .scenario import Scenario, robot_kept

FORMAT_VERSION = 2
FORMAT_1 = {"format_version": 1}  # a field that came without arrays is saved as it came
META_BYTES = 8 * 2**20  # a thousand times what `train` writes; parsed, it can grow 25-fold
# Each formation's share of a model file, which stays under 2 MB. A field among walls is larger.
FORMATION_BYTES = 640_000
FORMATION_BYTES_AMONG_WALLS = 200_000


@dataclass(frozen=True)
class SavedField:
    """The field c(z, t, r) in the two forms that a file can hold."""

    dynamics: Dynamics
    duration: float
    kind: str  # which evaluator reads the arrays
    arrays: StoredArrays | None  # None in format 1
    program: bytes = dataclasses.field(repr=False)  # a TorchScript archive, or nothing

    def digest(self) -> str:
        """A SHA-256 that two fields share if they compute c from the same numbers."""
        numbers = StoredArrays({"A": self.dynamics.A, "B": self.dynamics.B, "T": self.duration})
        content = self.arrays.digest().encode() if self.arrays else self.program
        return hashlib.sha256((self.kind + numbers.digest()).encode() + content).hexdigest()


@dataclass(frozen=True)
class ModelInfo:
    """What a model was trained for, how, and how well it did."""

    path: Path
    dynamics: Dynamics
    duration: float
    meta: dict[str, Any]
    extras: dict[str, bytes] = dataclasses.field(repr=False)  # the extra files, by name
    program: bytes = dataclasses.field(repr=False)  # the whole file, if it is a TorchScript archive

    @classmethod
    def read(cls, path: Path) -> ModelInfo:
        with located(path), parsing("model file"):
            extras, program = _contents(path)
            text = _extra(extras, "meta.json")
            limits.require(len(text), META_BYTES, "bytes of meta.json", "Train the model again.")
            meta = json.loads(text)
            given = Keys(meta, None)
            version = given.need("format_version", keys.count)
            if version > FORMAT_VERSION:
                raise InputError(
                    f"it has format version {version}, and this release reads up to "
                    f"{FORMAT_VERSION}. Upgrade meanflow_swarm."
                )
            dynamics = Dynamics(given.need("a", keys.matrix), given.need("b", keys.matrix))
            duration = given.need("duration", keys.positive)
            return cls(path, dynamics, duration, meta, extras, program)

    @property
    def has_arrays(self) -> bool:
        """Whether the field can be evaluated without torch, and without running the file."""
        return keys.count(Keys(self.meta, None).mapping["format_version"]) >= 2

    def field(self) -> SavedField:
        """The field. An InputError does not name the file: the caller does."""
        if not self.has_arrays:
            return SavedField(self.dynamics, self.duration, "", None, self.program)
        with parsing("model file"):
            arrays = StoredArrays.unpack(_extra(self.extras, "field.npz"))
        kind = Keys(self.meta, None).need("kind", keys.text)
        return SavedField(self.dynamics, self.duration, kind, arrays, self.program)

    @property
    def has_formations(self) -> bool:
        """False for a file that another program wrote, which then needs a scenario beside it."""
        return "target.npz" in self.extras

    def scenario(self, **changes: Any) -> Scenario:
        """The scenario that the model was trained for. `changes` replace its keys."""
        with located(self.path):
            with parsing("model file"):
                settings = dict(self.meta["scenario"])
                for end in ("source", "target"):
                    formation = storage.unpack(_extra(self.extras, f"{end}.npz"))
                    settings[end] = Draft(formation, str(settings[end]["label"]))
                settings["obstacles"] = self.world()
            return Scenario(**(settings | robot_kept(settings, changes)))

    def world(self) -> World | None:
        """The walls that the model was trained among. An InputError does not name the file."""
        if "world.npz" not in self.extras:
            return None
        with parsing("model file"):
            return World.from_arrays(StoredArrays.unpack(self.extras["world.npz"])).prepared()

    def later_leg(self, index: int) -> Path | None:
        """The model of a later leg, if `train` made one together with this one."""
        with located(self.path), parsing("model file"):
            training = Keys(self.meta.get("training", {}), None)
            legs = training.get("legs", keys.count, 1)
            skipped = index + 1 in training.mapping.get("skipped_legs", ())
        return leg_path(self.path, index) if 0 < index < legs and not skipped else None

    def require_world(self, world: World | None) -> None:
        """Refuse walls that are not the model's: its field would lead agents into them."""
        with located(self.path):
            own = self.world()
            if own.same_as(world) if own else world is None:
                return
            difference = "among other walls than the scenario's" if world else "among walls"
            raise InputError(
                f"the model was trained {difference if own else 'without the obstacles'}"
                f"{'' if world else ', and the scenario has none'}. "
                "Train a model for this scenario, or use the exact policy."
            )

    def require_fit(self, dynamics: Dynamics, duration: float | None) -> None:
        """Refuse dynamics, or a stated duration, that are not the model's."""
        if duration and not math.isclose(self.duration, duration, rel_tol=1e-9):
            difference = f"a duration of {self.duration:g} s, not {duration:g} s"
        elif not self.dynamics.matches(dynamics):
            difference = f"the dynamics {self.dynamics}, not {dynamics}"
        else:
            return
        raise InputError(
            f"{self.path}: the model was trained for {difference} as in the scenario. "
            "Train a model for this scenario, or use the exact policy."
        )


def shipped() -> list[str]:
    """The names of the models that come with the package."""
    return sorted(path.stem for path in (files.share() / "models").glob("*.pt"))


def find(name: str | os.PathLike[str]) -> Path:
    """The file that a path or a shipped model's name stands for.

    "letters.pt" is always the user's own file: the shipped model must not stand in for a lost one.
    """
    path = keys.path(name)
    if os.path.isfile(path) or path.suffix or len(path.parts) != 1:
        return path
    if path.name in shipped():
        return files.share() / "models" / f"{path.name}.pt"
    raise InputError(f"{name}: no such file or shipped model ({', '.join(shipped())}).")


def leg_path(first: Path, index: int) -> Path:
    """Where a leg's model lies, beside that of the first leg: show.pt, show.leg2.pt and so on."""
    return first.with_name(f"{first.stem}.leg{index + 1}{first.suffix}") if index else first


def pack(
    field: SavedField, scenario: Scenario, training: dict[str, Any], scores: dict[str, Any]
) -> bytes:
    """The content of a model file."""
    resolved = scenario.resolved()
    room = FORMATION_BYTES_AMONG_WALLS if scenario.world else FORMATION_BYTES
    meta = {
        **({"format_version": FORMAT_VERSION, "kind": field.kind} if field.arrays else FORMAT_1),
        **resolved["dynamics"],
        "duration": field.duration,
        "scenario": resolved,
        "training": training,
        "scores": scores,
    }
    extras = {
        "meta.json": json.dumps(meta, indent=1, allow_nan=False).encode(),
        "source.npz": _pack(scenario.source, room),
        "target.npz": _pack(scenario.target, room),
    }
    if scenario.world:
        extras["world.npz"] = StoredArrays(scenario.world.to_arrays()).pack()
    if field.arrays:
        extras["field.npz"] = field.arrays.pack()
    entries = _program_entries(field.program) | {f"extra/{k}": v for k, v in extras.items()}
    with zipfile.ZipFile(stream := io.BytesIO(), "w") as archive:
        for name, content in entries.items():
            archive.writestr(zipfile.ZipInfo(f"archive/{name}"), content, zipfile.ZIP_DEFLATED)
    return stream.getvalue()


def _program_entries(program: bytes) -> dict[str, bytes]:
    """TorchScript's own entries, but for its debug records, which name the trainer's folders."""
    if not program:
        return {}
    with zipfile.ZipFile(io.BytesIO(program)) as archive:
        return {
            entry.partition("/")[2]: archive.read(entry)
            for entry in archive.namelist()
            if "/extra/" not in entry and not entry.endswith(".debug_pkl")
        }


def _contents(path: Path) -> tuple[dict[str, bytes], bytes]:
    """The extra files, and the whole file if it has a program."""
    content = files.read_bytes(path)
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        files.require_small(archive)
        if damaged := archive.testzip():
            raise InputError(f"the model file is corrupt: {damaged} fails its checksum.")
        entries = [entry for entry in archive.namelist() if "/extra/" in entry]
        extras = {entry.rpartition("/extra/")[2]: archive.read(entry) for entry in entries}
        return extras, content if len(entries) < len(archive.namelist()) else b""


def _extra(extras: dict[str, bytes], name: str) -> bytes:
    if name not in extras:
        raise InputError(f"it holds no {name}: it is cut short, or `train` did not write it.")
    return extras[name]


def _pack(formation: Formation, room: int) -> bytes:
    """The formation itself if that is small enough, and otherwise a sample of it."""
    if len(data := storage.pack(formation)) <= room:
        return data
    count = (room - 2000) // (4 * formation.dim)
    return _pack(Points(formation.sample(count, np.random.default_rng(0)).astype(np.float32)), room)
