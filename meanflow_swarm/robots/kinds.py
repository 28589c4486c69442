"""The kinds of robot, by the name that a scenario's `robot:` gives them."""

from __future__ import annotations

from .flying import Flying
from .kind import RobotKind
from .omni import Omni
from .point import Point
from .wheeled import Wheeled

GROUND_KINDS: dict[str, type[Wheeled]] = {"unicycle": Wheeled, "omni": Omni}
KINDS: dict[str, type[RobotKind]] = {
    "linear": Point,
    **GROUND_KINDS,
    "real": Wheeled,
    "drone": Flying,
}


def kinds_with(key: str) -> list[str]:
    """The names that a scenario can give, of the kinds on which this key has an effect."""
    return [name for name, kind in KINDS.items() if key in kind.keys and name != "real"]
