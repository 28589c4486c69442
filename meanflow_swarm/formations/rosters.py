"""Lists of named robots and where they stand: ours, Crazyswarm's, and those of launch files."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..base import files, keys
from ..base.arrays import Array, padded
from ..base.errors import InputError, located, unknown
from ..base.keys import Keys

LISTS = ("crazyflies", "robots", "drones", "agents", "vehicles")
NAMES = ("name", "namespace", "id")
POSITIONS = ("initialposition", "initial_position", "position", "pos", "start_position")
POSES = ("pose", "initial_pose", "init_pose", "start_pose", "spawn_pose")
COORDINATES = [
    (axis, f"{axis}_pose", f"{axis}_pos", f"pos_{axis}", f"initial_pose_{axis}", *others)
    for axis, others in (("x", ()), ("y", ()), ("z", ("altitude", "alt")))
]
YAWS = (
    *("initial_yaw", "yaw", "theta", "yaw_pose", "initial_pose_yaw", "initial_pose_a"),
    "orientation",
)
# These keys win over a synonym in the same entry, which is taken to be for another program.
DECISIVE = ("crazyflies", "robots", "initialposition", "initial_position", "initial_yaw")
POSE_KEYS = (*POSITIONS, *POSES, *itertools.chain(*COORDINATES), *YAWS, "roll", "pitch")
ROBOT_KEYS = (*POSE_KEYS, *NAMES, "enabled")


@dataclass(frozen=True)
class Roster:
    """The enabled robots, in the file's order. A robot's id is its place in that order."""

    names: list[str]
    positions: Array  # (n, 2 or 3)
    yaws: Array

    def span(self, names: str) -> range:
        """The ids of robots named as "a,b", which must follow each other in the roster."""
        ids = set()
        for name in map(str.strip, names.split(",")):
            if name not in self.names:
                raise unknown("robot", name, self.names)
            ids.add(self.names.index(name))
        if max(ids) - min(ids) >= len(ids):
            raise InputError("one node serves robots that follow each other in the roster.")
        return range(min(ids), max(ids) + 1)


def read_fleet(path: Path) -> Roster:
    """A roster of real robots, whose names are the namespaces of their topics."""
    with located(path):
        roster = read_roster(files.read_yaml(keys.path(path)), strict=True)
        for name in roster.names:
            if not keys.is_ros_name(name):
                raise InputError(f"robot {name}: a ROS name has letters, digits and _ only.")
    return roster


def is_roster(content: Any) -> bool:
    """Whether a YAML file's content is meant as a roster."""
    return isinstance(content, list) or any(key in Keys(content, None) for key in LISTS)


def read_roster(content: Any, strict: bool = False) -> Roster:
    """The roster in a YAML file's content. If `strict`, an unknown key is an error."""
    if not isinstance(content, list):
        given = Keys(content, LISTS if strict else None)
        content = given.need(_one_of(given, LISTS) or "robots", lambda value: value)
    robots: dict[str, tuple[Array, float]] = {}
    for place, name, entry in _entries(content):
        with located(place):
            bare = isinstance(entry, list)
            robot = Keys({"position": entry} if bare else entry, ROBOT_KEYS if strict else None)
            if not robot.get("enabled", keys.flag, True):
                continue
            if name in robots:
                raise InputError("two robots have this name. Rename one.")
            robots[name] = _pose(robot, strict)
    if not robots:
        raise InputError("the formation is empty: no robot is enabled.")
    positions, yaws = zip(*robots.values(), strict=True)
    dim = max(map(len, positions))
    rows = np.vstack([padded(position[None], dim) for position in positions])
    return Roster(list(robots), rows, np.array(yaws))


def _entries(robots: Any) -> Iterator[tuple[str, str, Any]]:
    """For each robot: how to find it in the file, its name, and what is said of it."""
    if isinstance(robots, dict):
        yield from ((f"robot {name}", name, entry) for name, entry in robots.items())
        return
    if not isinstance(robots, list):
        raise InputError("expected a list or a mapping of robots.")
    for number, entry in enumerate(robots, start=1):
        place = f"entry {number}"
        name = f"cf{number}"
        with located(place):
            given = Keys({} if isinstance(entry, list) else entry, None)
            if key := next((key for key in NAMES if key in given), None):
                written = given.need(key, keys.text)
                # Crazyswarm calls the drone with the id 7 cf7.
                numbered = key == "id" and written.isdigit()
                place = f"robot {written}"
                name = f"cf{written}" if numbered else written
            elif len(given.mapping) == 1 and not any(key in given for key in ROBOT_KEYS):
                ((name, entry),) = entry.items()
                place = f"robot {name}"
        yield place, name, entry


def _pose(given: Keys, strict: bool) -> tuple[Array, float]:
    """A position and a yaw, from loose coordinates or from under one key."""
    key = _one_of(given, (*POSITIONS, *POSES, *COORDINATES[0]))
    if key is None:
        raise InputError("it has no position. Give initial_position: [x, y].")
    if key in COORDINATES[0]:
        named = [_one_of(given, spellings) for spellings in COORDINATES]
        axes = [key, named[1] or key.replace("x", "y"), *filter(None, named[2:])]
        position = np.array([given.need(axis, keys.number) for axis in axes])
        yaw = 0.0
    elif isinstance(given.mapping[key], dict):
        known = POSE_KEYS if strict else None
        position, yaw = given.need(key, lambda inner: _pose(Keys(inner, known), strict))
    elif key in POSES:
        position, yaw = given.need(key, _listed_pose)
    else:
        position = given.need(key, keys.vector(2, 3))
        yaw = 0.0
    if len(position) == 2 and (height := _one_of(given, COORDINATES[2])):
        position = np.append(position, given.need(height, keys.number))
    # Only real robots need a yaw, so a formation is not refused over one.
    if strict and (turn := _one_of(given, YAWS)):
        yaw = given.need(turn, _yaw if turn == "orientation" else keys.number)
    return position, yaw


def _listed_pose(value: Any) -> tuple[Array, float]:
    """A position and a yaw, from [x, y] or from Gazebo's [x, y, z, roll, pitch, yaw]."""
    if isinstance(value, list) and len(value) == 3:
        raise InputError(
            "the third number may be z or a yaw. Give initial_position and initial_yaw instead."
        )
    pose = keys.vector(2, 6)(value.split() if isinstance(value, str) else value)
    return pose[:3], float(pose[5]) if len(pose) == 6 else 0.0


def _yaw(orientation: Any) -> float:
    """The yaw of a quaternion. Its parts must be named, since libraries differ on their order."""
    given = Keys(orientation, None)
    if "yaw" in given:
        return given.need("yaw", keys.number)
    x, y, z = (given.get(part, keys.number, 0.0) for part in "xyz")
    w = given.need("w", keys.number)
    return math.atan2(2 * (w * z + x * y), w * w + x * x - y * y - z * z)


def _one_of(given: Keys, spellings: tuple[str, ...]) -> str | None:
    """Which of several keys for one thing is given."""
    found = [key for key in spellings if key in given]
    if len(found) > 1 and found[0] not in DECISIVE:
        raise InputError(f"'{found[0]}' and '{found[1]}' say the same thing. Keep one.")
    return next(iter(found), None)
