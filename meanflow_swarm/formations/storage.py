"""A placed formation as the bytes of an .npz file, which hold no code."""

from __future__ import annotations

import dataclasses
import io
from typing import Any

import numpy as np

from ..base import files, limits
from ..base.arrays import Array
from ..base.errors import InputError
from .geometry import Formation, Grid, Lines, Pixels, Points, Surface
from .teams import Team, Teams

KINDS: dict[str, Any] = {kind.__name__: kind for kind in (Points, Pixels, Grid, Lines, Surface)}
TEAM_ARRAYS = ("ids", "ordered", "color", "label")  # beside those of its target
DAMAGED = "the stored formation is damaged."


def pack(formation: Formation) -> bytes:
    stream = io.BytesIO()
    np.savez_compressed(stream, **_arrays(formation))
    return stream.getvalue()


def unpack(data: bytes) -> Formation:
    with np.load(io.BytesIO(data), allow_pickle=False) as archive:
        files.require_small(archive.zip)
        parts = dict(archive)
    if str(parts.get("kind", "")) != Teams.__name__:
        return _formation(parts)
    teams: list[Team] = []
    while own := _under(parts, f"{len(teams)}_"):
        teams.append(_team(own))
    if not teams or len({team.target.dim for team in teams}) > 1:
        raise InputError(DAMAGED)
    return Teams.of(teams)


def _arrays(formation: Formation) -> dict[str, Any]:
    arrays: dict[str, Any] = {"kind": type(formation).__name__}
    if not isinstance(formation, Teams):
        return arrays | {name: getattr(formation, name) for name in _geometry(type(formation))}
    for number, team in enumerate(formation.teams):
        own = _arrays(team.target) | {"ids": team.ids, "ordered": team.ordered}
        own |= {"color": np.array(team.color or (), np.uint8), "label": team.target.label}
        arrays |= {f"{number}_{name}": array for name, array in own.items()}
    return arrays


def _under(parts: dict[str, Array], prefix: str) -> dict[str, Array]:
    """The arrays whose names begin with `prefix`, without it."""
    return {name[len(prefix) :]: part for name, part in parts.items() if name.startswith(prefix)}


def _formation(parts: dict[str, Array]) -> Formation:
    kind = KINDS.get(str(parts.pop("kind", "")))
    if kind is None or not _sound(kind, parts):
        raise InputError(DAMAGED)
    formation: Formation = kind(**parts | {"vertices": parts["vertices"].astype(float)})
    return formation


def _team(parts: dict[str, Array]) -> Team:
    if not parts.keys() >= set(TEAM_ARRAYS):
        raise InputError(DAMAGED)
    ids, ordered, color, label = (parts.pop(name) for name in TEAM_ARRAYS)
    target = dataclasses.replace(_formation(parts), label=str(label))
    sound = ids.ndim == 1 and ids.dtype.kind == "i" and len(ids) and ids.min() >= 0
    if not sound or color.shape not in ((0,), (3,)) or color.dtype != np.uint8:
        raise InputError(DAMAGED)
    if ordered.any() and not (isinstance(target, Points) and len(target.vertices) == len(ids)):
        raise InputError(DAMAGED)
    return Team(target, ids, ordered=bool(ordered.any()), color=tuple(color.tolist()) or None)


def _sound(kind: type[Formation], parts: dict[str, Array]) -> bool:
    """Whether these arrays have the names, shapes and types that `pack` gives them."""
    if set(parts) != set(_geometry(kind)) or any(part.ndim != 2 for part in parts.values()):
        return False
    vertices = parts["vertices"]
    if vertices.dtype.kind not in "fiu" or vertices.shape[1] not in (2, 3):
        return False
    if "weights" in parts and (
        len(vertices) != 3 or parts["weights"].dtype not in (np.uint8, bool)
    ):
        return False
    for name, columns in (("faces", 3), ("spans", 2)):
        if name in parts and (
            parts[name].shape[1] != columns or parts[name].dtype.kind not in "iu"
        ):
            return False
    return bool((np.abs(vertices.astype(float)) < limits.MAGNITUDE).all())


def _geometry(kind: type[Formation]) -> list[str]:
    """The names of the fields that give this kind of formation its shape."""
    return [field.name for field in dataclasses.fields(kind) if not field.kw_only]
