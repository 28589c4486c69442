"""A ground robot's size and limits, and the arena that it must stay in."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from ..base import keys
from ..base.arrays import Array
from ..base.errors import InputError
from ..base.keys import Keys


@dataclass(frozen=True)
class Body:
    """Metres, seconds and radians. Two centres closer than `separation` count as a collision."""

    diameter: float  # of the circle that it sweeps as it turns on the spot
    separation: float
    max_speed: float  # of a wheel, and so of the robot when it drives straight
    max_turn_rate: float
    look_ahead: float
    track: float  # between the wheels
    max_acceleration: float
    max_turn_acceleration: float
    reverse: bool = True
    collision_offset: float = 0.0  # ahead of the pose, where a lab measures the separation
    lidar_offset: float = 0.0  # ahead of the pose
    lidar_yaw: float = 0.0
    lidar_inverted: bool = False  # whether it hangs upside down

    holonomic: ClassVar[bool] = False  # whether it can drive sideways

    def commands(self, speed: Array, turn_rate: Array) -> Array:
        """Rows of v and ω."""
        return np.column_stack([speed, turn_rate])

    def wheel_speed(self, speed: Array, turn_rate: Array) -> Array:
        """Of the faster wheel."""
        return np.abs(speed) + np.abs(turn_rate) * (self.track / 2)


# docs/real-robots.md gives the source of each figure.
BODIES = {
    "robotarium": Body(0.11, 0.135, 0.2, 3.6, 0.05, 0.11, 1.0, 3.2, collision_offset=0.025),
    # ROBOTIS's Gazebo model of the Burger spins out if it is asked to turn any harder.
    "turtlebot3": Body(0.248, 0.25, 0.22, 2.84, 0.07, 0.16, 2.5, 0.8),
    "turtlebot3_waffle": Body(0.44, 0.5, 0.26, 1.82, 0.13, 0.287, 2.5, 3.2, lidar_offset=-0.064),
    "turtlebot4": Body(
        *(0.342, 0.4, 0.306, 1.9, 0.12, 0.233, 0.9, 7.7),
        reverse=False,
        lidar_offset=-0.04,
        lidar_yaw=math.pi / 2,
    ),
}
BODIES["create3"] = dataclasses.replace(BODIES["turtlebot4"], lidar_offset=-0.012, lidar_yaw=0.0)
USUAL_BODY = BODIES["robotarium"]
# The Burger of earlier releases, which stored models and scenarios that resize it still mean.
_NARROW_BURGER = dataclasses.replace(BODIES["turtlebot3"], diameter=0.2)

_READERS: dict[str, Callable[[Any], Any]] = {
    **{field.name: keys.positive for field in dataclasses.fields(Body)},
    "reverse": keys.flag,
    "collision_offset": keys.not_negative,
    "lidar_offset": keys.number,
    "lidar_yaw": keys.number,
    "lidar_inverted": keys.flag,
}
_STORED = ("diameter", "separation", "max_speed", "max_turn_rate", "look_ahead")  # in old models


def read_body(spec: Any) -> Body:
    """From a preset's name, or from keys that change a preset."""
    given = Keys({"preset": spec} if isinstance(spec, str) else spec, ("preset", *_READERS))
    changes = {name: given.need(name, read) for name, read in _READERS.items() if name in given}
    base = BODIES[given.get("preset", keys.choice("robot", BODIES), _described(changes))]
    if base is BODIES["turtlebot3"] and _resizes(changes, base):
        base = _NARROW_BURGER
    if (scale := changes.get("diameter", base.diameter) / base.diameter) != 1:
        # This is another robot, to which the preset's lab and its rule do not apply.
        changes.setdefault("collision_offset", 0.0)
        changes.setdefault("separation", scale * base.separation)
        changes.setdefault("track", scale * base.track)
    body = dataclasses.replace(base, **changes)
    if body.separation < body.diameter:
        raise InputError("separation: is measured between centres, so it must cover the diameter.")
    return body


def _resizes(changes: dict[str, Any], body: Body) -> bool:
    """Whether the changes give another diameter, or a separation that needs a smaller one."""
    diameter, separation = (changes.get(key, body.diameter) for key in ("diameter", "separation"))
    return bool(diameter != body.diameter or separation < body.diameter)


def _described(values: dict[str, Any]) -> str:
    """The preset whose sizes and speeds these are, or else the default."""
    for name, body in (*BODIES.items(), ("turtlebot3", _NARROW_BURGER)):
        if all(values.get(key) == getattr(body, key) for key in _STORED):
            return name
    return "robotarium"


def read_arena(spec: Any) -> Array:
    """The lowest and highest corner, (2, 2), from [width, height] or from keys."""
    if isinstance(spec, (list, tuple)):
        spec = dict(zip(("width", "height"), keys.vector(2)(spec).tolist(), strict=True))
    given = Keys(spec, ("width", "height", "center"))
    half = np.array([given.need("width", keys.positive), given.need("height", keys.positive)]) / 2
    center = given.get("center", keys.vector(2), np.zeros(2))
    return np.array([center - half, center + half])
