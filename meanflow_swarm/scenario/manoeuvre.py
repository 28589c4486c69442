"""A leg with no target: the present shape travels, turns and scales as one body."""

from __future__ import annotations

import dataclasses
import math
import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from ..base import keys, limits
from ..base.arrays import Array
from ..base.errors import InputError, located
from ..base.keys import Keys
from ..formations.placement import FLOOR_HEIGHTS, ROBOT_HEIGHTS
from ..formations.trails import read_log, waypoints_of
from .way import Way

MOTIONS = ("path", "turn", "scale")
MANOEUVRE_KEYS = (*MOTIONS, "heading", "axis")
UP = (0.0, 0.0, 1.0)
MOST_WAYPOINTS, MOST_DEGREES, MOST_SCALE = 2000, 36_000, 1000.0  # that a leg's windows can follow
DECIMALS = 6  # of a metre in the waypoints of a log, which go into every checkpoint

Waypoints = tuple[tuple[float, ...], ...]


@dataclass(frozen=True)
class Manoeuvre:
    """The middle passes the waypoints `path`. The shape turns by `turn` degrees about `axis`.

    With `heading` "along" it also turns about z as its path does.
    """

    path: Waypoints = ()
    turn: float = 0.0
    scale: float = 1.0
    heading: str = "fixed"
    axis: tuple[float, ...] = UP

    @classmethod
    def read(cls, given: Keys, folder: Path | None = None) -> Manoeuvre | None:
        """From a leg's keys, or None if it has none of ours."""
        for key, needed in (("heading", "path"), ("axis", "turn")):
            if key in given and needed not in given:
                raise InputError(f"{key}: it needs the key '{needed}' beside it.")
        if not any(key in given for key in MOTIONS):
            return None
        return cls(
            given.get("path", lambda value: read_waypoints(value, folder), ()),
            given.get("turn", _turn, 0.0),
            given.get("scale", _scale, 1.0),
            given.get("heading", keys.choice("heading", ("along", "fixed")), "fixed"),
            given.get("axis", _axis, UP),
        )

    @classmethod
    def restored(cls, written: dict[str, Any]) -> Manoeuvre | None:
        """The inverse of `written`. Its waypoints are not thinned out a second time."""
        move = cls.read(Keys(written, None))
        if not (move and move.path):
            return move
        return dataclasses.replace(move, path=_as_waypoints(keys.matrix(written["path"])))

    def written(self) -> dict[str, Any]:
        """Its keys, as plain data."""
        along = {"path": self.path, "heading": self.heading} if self.path else {}
        return {"turn": self.turn, "axis": self.axis, "scale": self.scale, **along}

    @property
    def label(self) -> str:
        parts = ["path"] * bool(self.path) + [f"turn {self.turn:g}°"] * bool(self.turn)
        return ", ".join(parts + [f"scale {self.scale:g}"] * (self.scale != 1)) or "no motion"

    def frames(self, middle: Array, progress: Array) -> Array:
        """The maps [M | m], (len(progress), dim, dim + 1), as `progress` goes from 0 to 1.

        The place that began at `middle` + o is then at M o + m.
        """
        dim = len(middle)
        if dim == 2 and (any(self.axis[:2]) or self._leaves_the_floor()):
            raise InputError(
                "the path or the axis leaves the plane, but the swarm is planar. Keep z at 0, or "
                "give the scenario 'dimensions: 3'."
            )
        axis = np.array(self.axis) / math.hypot(*self.axis)
        turned = Rotation.from_rotvec(math.radians(self.turn) * progress[:, None] * axis)
        way = self.way(middle)
        if way and self.heading == "along":
            turned = Rotation.from_rotvec(way.headings(progress)[:, None] * UP) * turned
        sizes = 1 + (self.scale - 1) * progress
        middles = way.positions(progress) if way else np.tile(middle, (len(progress), 1))
        return np.dstack([sizes[:, None, None] * turned.as_matrix()[:, :dim, :dim], middles])

    def way(self, middle: Array) -> Way | None:
        """From `middle` through the waypoints. Those with no z keep its height."""
        points = np.tile(middle, (1 + len(self.path), 1))
        if self.path:
            given = np.array(self.path)[:, : len(middle)]
            points[1:, : given.shape[1]] = given
        if np.allclose(points, middle, rtol=1e-9, atol=1e-9):
            return None
        return Way(points, turns=self.heading == "along")

    def _leaves_the_floor(self) -> bool:
        """A robot's log has the height of its base or its marker, which hardly changes."""
        heights = np.array([point[2:] for point in self.path])
        if not heights.size:
            return False
        return bool(np.ptp(heights) > FLOOR_HEIGHTS[0] or np.abs(heights).max() > ROBOT_HEIGHTS[0])


def read_waypoints(value: Any, folder: Path | None) -> Waypoints:
    """From a list of points or a table in `folder`. A goal has no folder, and names no file."""
    if isinstance(value, Mapping):
        value = Keys(value, ("file",)).need("file", keys.text)
    if isinstance(value, (str, os.PathLike)):
        if folder is None:
            raise InputError(
                "a goal never names a file. List the waypoints, or use `meanflow-swarm send`."
            )
        file = folder / keys.path(value)
        with located(file):
            points = read_log(file)
    else:
        points = keys.matrix(value)
    if points.ndim != 2 or points.shape[1] not in (2, 3):
        raise InputError("expected a list of waypoints, such as [[1, 0], [2, 1]].")
    if (waypoints := waypoints_of(points)) is not points:
        waypoints = waypoints.round(DECIMALS)
    limits.require(len(waypoints), MOST_WAYPOINTS, "waypoints", "Split the path into several legs.")
    return _as_waypoints(waypoints)


def _as_waypoints(points: Array) -> Waypoints:
    return tuple(map(tuple, points.tolist()))


def _turn(value: Any) -> float:
    degrees = keys.number(value)
    limits.require(math.ceil(abs(degrees)), MOST_DEGREES, "degrees", "Split it into several legs.")
    return degrees


def _scale(value: Any) -> float:
    factor = keys.positive(value)
    if not 1 / MOST_SCALE <= factor <= MOST_SCALE:
        raise InputError(f"must be between {1 / MOST_SCALE:g} and {MOST_SCALE:g}, not {factor:g}.")
    return factor


def _axis(value: Any) -> tuple[float, ...]:
    """x, y or z, or a direction."""
    if isinstance(value, str):
        return tuple(np.eye(3)["xyz".index(keys.choice("axis", tuple("xyz"))(value))].tolist())
    if not (direction := keys.vector(3)(value)).any():
        raise InputError("must not be zero.")
    return tuple(direction.tolist())
