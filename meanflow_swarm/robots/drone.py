"""A drone's separation and limits, the fence that it must stay in, and the colour of its light."""

from __future__ import annotations

import dataclasses
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from PIL import ImageColor

from ..base import keys
from ..base.arrays import Array
from ..base.errors import InputError
from ..base.keys import Keys

Color = tuple[int, int, int]

# Of the separation, between slots. √2 is what the spacing theorem needs; the rest covers rounding.
SLOT_SPACING = 1.005 * math.sqrt(2)
ROUNDING = 5e-5  # of the separation: float32, and the decimals of a file, move a drone this far
GROUND = 0.1  # of the take-off height: a measured pad, or a drone's marker, is not quite at zero
INDOORS = 1.0  # m: drones with a smaller separation cannot be navigating by satellite


@dataclass(frozen=True)
class Drone:
    """Metres and seconds. No centre may enter the ellipsoid of the two separations about another.

    `max_speed` is the level speed, or the whole speed if there is no `max_vertical_speed`.
    Plans add `margin` to both separations, as room for the error with which drones track them.
    """

    separation: float
    vertical_separation: float
    margin: float
    max_speed: float
    max_vertical_speed: float | None
    max_acceleration: float
    takeoff_height: float

    @property
    def radii(self) -> Array:
        """The ellipsoid's half axes. Divided by them, positions must be 1 apart."""
        return np.array([self.separation, self.separation, self.vertical_separation])

    @property
    def planned_radii(self) -> Array:
        return self.radii + self.margin

    @property
    def slot_gap(self) -> float:
        """The level distance between slots, in metres."""
        return SLOT_SPACING * (self.separation + self.margin)

    @property
    def squash(self) -> Array:
        """The factors on x, y and z that make the planned ellipsoid a ball, in level metres."""
        return self.planned_radii[0] / self.planned_radii

    @property
    def outdoors(self) -> bool:
        return self.separation >= INDOORS

    def grounded(self, positions: Array) -> Array:
        return positions[:, 2] <= GROUND * self.takeoff_height

    def resolved(self) -> dict[str, Any]:
        """The keys that `read_drone` makes this body from."""
        values = dataclasses.asdict(self)
        given = {key: value for key, value in values.items() if value is not None}
        return given if self.max_vertical_speed else {"preset": "crazyflie", **given}


DRONES = {
    "show": Drone(3.0, 3.0, 0.0, 8.0, 3.0, 4.0, 6.0),
    # Two that brake head on each overshoot by up to 8 cm (benchmarks/quadrotors.py).
    "crazyflie": Drone(0.25, 0.75, 0.16, 1.0, None, 2.0, 1.0),
}


def read_drone(spec: Any) -> Drone:
    """From a preset's name, or from keys that change a preset."""
    names = [field.name for field in dataclasses.fields(Drone)]
    given = Keys({"preset": spec} if isinstance(spec, str) else spec, ("preset", *names))
    base = DRONES[given.get("preset", keys.choice("drone", DRONES), "show")]
    changes = {
        name: given.need(name, keys.not_negative if name == "margin" else keys.positive)
        for name in names
        if name in given
    }
    if "separation" in changes:
        aspect = base.vertical_separation / base.separation
        changes.setdefault("vertical_separation", aspect * changes["separation"])
    return dataclasses.replace(base, **changes)


def read_fence(spec: Any) -> Array:
    """The lowest and highest corner of a box, (2, 3)."""
    given = Keys(spec, ("min", "max"))
    low, high = (given.need(key, keys.vector(3)) for key in ("min", "max"))
    if len(axes := np.flatnonzero(low >= high)):
        raise InputError(f"max must be greater than min, and in {'xyz'[axes[0]]} it is not.")
    return np.array([low, high])


def read_color(spec: Any) -> Color:
    """From a name of CSS, "#rrggbb", or [red, green, blue] from 0 to 255."""
    advice = 'a name such as gold, "#ffd700" in quotes, or three whole numbers from 0 to 255'
    try:
        listed = isinstance(spec, (list, tuple))
        levels: Any = (
            [keys.whole(n) for n in spec] if listed else ImageColor.getrgb(str(spec).strip())
        )
        red, green, blue = levels
    except ValueError:
        raise InputError(f"expected {advice}, not {keys.shown(spec)}.") from None
    if max(levels) > 255:
        raise InputError(f"expected {advice}, not {keys.shown(spec)}.")
    return red, green, blue
