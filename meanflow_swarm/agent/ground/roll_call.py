"""Which real robots are ready: what `swarm/robots` says, and the table made from it."""

from __future__ import annotations

import dataclasses
import json
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from ...base.errors import InputError
from ...base.text import printable

INTERVAL = 1.0  # real s between two answers of an agent node
MISSED = 4  # answers in a row, after which the node is taken to be gone
MESSAGE_CHARACTERS = 2**22  # room for 20,000 robots of one node
CELL_CHARACTERS = 200
HEADINGS: tuple[str, ...] = (
    *("robot", "heard", "x", "y", "yaw", "from mark"),
    *("takes cmd_vel", "watchdog", "lidar", "note"),
)
NO_NODE = "no agent node serves it"


@dataclass(frozen=True)
class Presence:
    """One robot, as its agent node sees it."""

    name: str
    pose: tuple[float, ...] = ()  # x, y and yaw in the common frame, if a fresh pose is heard
    takes: str = ""  # the type of `cmd_vel`, if a base listens to it
    watchdog: bool = False
    note: str = ""
    odometry: float | None = None  # m driven, if its pose rests on odometry alone
    from_mark: float | None = None  # m from its place in the roster, if it has a pose
    lidar: str = ""  # what its lidar covers, and how the mount is known

    @property
    def ready(self) -> bool:
        return bool(self.pose and self.takes and not self.note)


def encode(robots: Iterable[Presence]) -> str:
    return json.dumps([dataclasses.asdict(robot) for robot in robots])


def decode(text: str) -> list[Presence]:
    """Raises InputError for anything that `encode` could not have written."""
    try:
        if len(text) > MESSAGE_CHARACTERS:
            raise ValueError
        return [_presence(entry) for entry in json.loads(text)]
    except (ValueError, TypeError, KeyError, OverflowError, RecursionError):
        raise InputError("it is not a list of robots.") from None


class RollCall:
    """Gathers the answers of every agent node. `names` is the roster, if it is known."""

    def __init__(self, names: Sequence[str] = ()) -> None:
        self._open = not names
        self._heard = {name: (-math.inf, Presence(name)) for name in names}

    def hear(self, now: float, robots: Iterable[Presence]) -> None:
        for robot in robots:
            if self._open or robot.name in self._heard:
                self._heard[robot.name] = now, robot

    def robots(self, now: float) -> list[Presence]:
        return [
            robot if now - at < MISSED * INTERVAL else Presence(name, note=NO_NODE)
            for name, (at, robot) in self._heard.items()
        ]


def table(robots: Sequence[Presence]) -> str:
    rows = [HEADINGS, *map(_cells, robots)]
    if not any(robot.lidar for robot in robots):
        column = HEADINGS.index("lidar")
        rows = [row[:column] + row[column + 1 :] for row in rows]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
    ready = sum(robot.ready for robot in robots)
    if driven := [robot.odometry for robot in robots if robot.odometry is not None]:
        lines.append(
            f"{len(driven)} of the poses rest on odometry alone, which drifts. The robots have "
            f"driven up to {max(driven):.1f} m on it."
        )
    return "\n".join([f"{ready} of {len(robots)} robots are ready.", *lines])


def listed(names: Sequence[str], most: int = 8) -> str:
    """The first few, and how many more there are."""
    rest = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(names[:most]) + rest


def _cells(robot: Presence) -> tuple[str, ...]:
    pose = [f"{round(value, 2) + 0.0: .2f}" for value in robot.pose] or ["", "", ""]
    heard = "yes" if robot.pose else "NO"
    mark = "" if robot.from_mark is None else f"{robot.from_mark:.2f}"
    watchdog = "yes" if robot.watchdog else "no"
    cells = robot.name, heard, *pose, mark, robot.takes or "NO", watchdog, robot.lidar, robot.note
    return tuple(printable(cell, CELL_CHARACTERS) for cell in cells)


def _presence(entry: dict[str, object]) -> Presence:
    pose = entry["pose"]
    if not isinstance(pose, list) or len(pose) not in (0, 3):
        raise TypeError
    return Presence(
        name=_text(entry["name"]),
        pose=tuple(map(float, pose)),
        takes=_text(entry["takes"]),
        watchdog=bool(entry["watchdog"]),
        note=_text(entry["note"]),
        odometry=_distance(entry.get("odometry")),
        from_mark=_distance(entry.get("from_mark")),
        lidar=_text(entry.get("lidar", "")),
    )


def _text(value: object) -> str:
    if not isinstance(value, str):
        raise TypeError
    return value


def _distance(value: object) -> float | None:
    if not (value is None or isinstance(value, (int, float))):
        raise TypeError
    return None if value is None else float(value)
