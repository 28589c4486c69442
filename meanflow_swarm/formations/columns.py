"""What the names in a table's header mean: which columns are coordinates, and in what frame."""

from __future__ import annotations

import re
from dataclasses import dataclass, field

from ..base import keys
from ..base.errors import InputError

UNITS = {
    **dict.fromkeys(("", "m", "meter", "meters", "metre", "metres"), 1.0),
    **{"mm": 1e-3, "cm": 1e-2, "dm": 0.1, "km": 1e3},
    **{"in": 0.0254, "inch": 0.0254, "inches": 0.0254, "ft": 0.3048, "feet": 0.3048},
}
LETTERS = ("x", "y", "z")
# The axis and the sign of each, in ROS's frame: x east, y north and z up.
DIRECTIONS = {
    **{"x": (0, 1), "east": (0, 1), "easting": (0, 1), "west": (0, -1)},
    **{"y": (1, 1), "north": (1, 1), "northing": (1, 1), "south": (1, -1)},
    **dict.fromkeys(("z", "up", "height", "alt", "altitude", "elev", "elevation"), (2, 1)),
    **dict.fromkeys(("down", "depth"), (2, -1)),
}
NED = {"x": "north", "y": "east", "z": "down"}
INITIALS = {"n": "north", "e": "east", "d": "down", "u": "up", "h": "height"}
FILLERS = (
    *("pos", "position", "pose", "coord", "coordinate", "point", "points", "loc", "location"),
    *("enu", "agl", "axis"),
)
# These may follow the axis. Any other word there is taken for a unit, and must be a known one.
ROLES = (
    *("start", "initial", "init", "home", "end", "final", "goal", "target", "center", "centre"),
    *("world", "global", "local", "map", "rel", "relative", "0", "1", "2"),
)
NOT_POSITIONS = {
    *("v", "vel", "velocity", "speed", "a", "acc", "accel", "acceleration", "linear", "angular"),
    *("q", "quat", "orientation", "rot", "rotation", "n", "normal", "scale", "size"),
    *("err", "error", "std", "sigma"),
}
TIMES = ("t", "time", "timestamp", "stamp")
# A time column with one of these words, such as `time_at_goal`, is a duration and not a clock.
DURATIONS = {"at", "to", "for", "per", "wait", "waiting", "dwell", "hold", "stay", "limit", "out"}
NAMES = ("name", "drone", "robot", "agent", "label", "id")  # the likeliest first
COLORS = (("red", "green", "blue"), ("r", "g", "b"), ("color",), ("colour",))

_JOINED = re.compile(r"(p|t|c|pos|loc|coord)([xyz])|([xyz])(pos|coord|\d)|p([ned])")


@dataclass(frozen=True)
class Columns:
    """Which cells of a row hold what, counted from 0."""

    width: int
    axes: list[int]  # of x, y and perhaps z
    factors: list[float]  # to metres, with the sign of the axis
    clock: int | None = None
    name: int | None = None
    color: list[int] = field(default_factory=list)  # red, green and blue, or one code
    notes: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class _Coordinate:
    """A column whose name has an axis in it. `start_x_mm` is of the family "start"."""

    column: int
    word: str
    family: str
    unit: str

    @property
    def axis(self) -> int:
        return DIRECTIONS[self.word][0]


def names_a_position(cells: list[str]) -> bool:
    """Whether these cells can be a header: two of them name the horizontal axes."""
    names = [_words(cell) for cell in cells]
    found = _coordinates(names)
    latitude = any(name[:1] in (["lat"], ["latitude"]) for name in names)
    if latitude and not {"x", "y"} <= {c.word for c in found if not c.family}:
        raise InputError("latitudes are not metres. Project them first.")
    return bool(_families(found))


def with_units(header: list[str], below: list[str]) -> list[str] | None:
    """The header with units in its coordinates' names, if the row `below` is one of units."""
    if all(re.fullmatch(r"[-–:]*", cell) for cell in below):
        return list(header)  # dashes say that there are none
    axes = _coordinates([_words(cell) for cell in header])
    units = {c: below[c.column].strip("[]()- ").lower() for c in axes if c.column < len(below)}
    if any(re.search(r"\d", unit) for unit in units.values()):
        return None
    if not any(unit and unit in UNITS for unit in units.values()):
        return None
    merged = list(header)
    for coordinate, unit in units.items():
        if unit not in UNITS:
            raise _unknown_unit(unit, LETTERS[coordinate.axis])
        if coordinate.unit and unit and UNITS.get(coordinate.unit) != UNITS.get(unit):
            raise InputError(
                f"{keys.shown(header[coordinate.column])} has the unit {keys.shown(unit)} "
                "below it. Give one unit."
            )
        if unit and not coordinate.unit:
            merged[coordinate.column] += f" ({unit})"
    return merged


def from_header(cells: list[str], numeric: list[bool]) -> Columns:
    """The columns under a header. `numeric` says which hold a number in the first row."""
    names = [_words(cell) for cell in cells]
    found = _coordinates(names)
    families = _families(found)
    if "" not in families and len(families) > 1:
        raise InputError(
            f"both '{families[0]}' and '{families[1]}' have an x and a y. "
            "Name the columns that you want x, y and z."
        )
    own = [c for c in found if c.family == min(families)]
    # A height by any other name is still the third coordinate.
    heights = [c for c in found if c.family not in families and numeric[c.column]]
    options = [[c for c in own if c.axis == axis] for axis in range(3)]
    options[2] = options[2] or [c for c in heights if c.axis == 2]
    chosen = [_only(some, cells) for some in options if some]
    axes = [c.column for c in chosen]
    factors = [UNITS[c.unit] * DIRECTIONS[c.word][1] for c in chosen]

    joined = [" ".join(name) for name in names]
    times = [k for k, name in enumerate(names) if _is_clock(name) and k not in axes]
    clock = next(iter(times), None)
    labels = [k for word in NAMES for k, n in enumerate(names) if word in n and set(n) <= {*NAMES}]
    color = next(([*map(joined.index, c)] for c in COLORS if set(c) <= set(joined)), [])
    notes = []
    if any(c.word not in LETTERS or c.family for c in chosen):
        parts = [
            f"{letter} is {'minus ' if factor < 0 else ''}{keys.shown(cells[column])}"
            for letter, factor, column in zip(LETTERS, factors, axes, strict=False)
        ]
        notes.append(f"{', '.join(parts)}.")
    used = {*axes, *color, *labels, clock}
    likely = {c.column for c in found} | {k for k, cell in enumerate(cells) if cell and numeric[k]}
    if left := [cells[k] for k in sorted(likely) if k not in used]:
        notes.append(f"Columns that are not used: {', '.join(map(keys.shown, left))}.")
    return Columns(
        width=len(cells),
        axes=axes,
        factors=factors,
        clock=clock,
        name=next(iter(labels), None),
        color=color,
        notes=notes,
    )


def _is_clock(words: list[str]) -> bool:
    return bool(words) and words[0] in TIMES and not DURATIONS & set(words)


def _words(cell: str) -> list[str]:
    """The words of a column's name, in lower case and without fillers such as `pos`."""
    words = []
    for word in re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z]{2})(?=[XYZ]\b)", " ", cell).lower()):
        joined = _JOINED.fullmatch(word)
        words += [part for part in joined.groups() if part] if joined else [word]
    return [word for word in words if word not in FILLERS]


def _coordinates(names: list[list[str]]) -> list[_Coordinate]:
    """Every column that looks like a part of a position."""
    initials = {name[0] for name in names if name}
    if {"n", "e"} <= initials and not initials & {"x", "east", "easting"}:
        # Surveyors write N, E, Z and D, and their D is a description.
        spelt = {k: v for k, v in INITIALS.items() if k in "ne" or "z" not in initials}
        names = [[spelt.get(name[0], name[0]), *name[1:]] if name else [] for name in names]
    found = [_coordinate(column, name) for column, name in enumerate(names)]
    return [coordinate for coordinate in found if coordinate]


def _coordinate(column: int, words: list[str]) -> _Coordinate | None:
    if "ned" in words:
        words = [NED.get(word, word) for word in words if word != "ned"]
    axes = [word for word in words if word in DIRECTIONS]
    # A title is not a name: it has many words, or both x and y.
    if not axes or len(words) > 5 or sum(word in LETTERS for word in axes) > 1:
        return None
    if NOT_POSITIONS & set(words):
        return None
    first = words.index(axes[0])
    after = [word for word in words[first:] if word not in axes]
    family = [w for w in words[:first] if w not in UNITS] + [w for w in after if w in ROLES]
    unit = [w for w in words[:first] if w in UNITS] + [w for w in after if w not in ROLES]
    word = next((word for word in axes if word not in LETTERS), axes[0])  # as in "x (north)"
    return _Coordinate(column, word, " ".join(family), " ".join(unit).removeprefix("in "))


def _families(found: list[_Coordinate]) -> list[str]:
    """The families that have both an x and a y."""
    first, second = ({c.family for c in found if c.axis == axis} for axis in (0, 1))
    return sorted(first & second)


def _only(options: list[_Coordinate], cells: list[str]) -> _Coordinate:
    """The one column for an axis. Its letter wins over a word such as `height`."""
    letter = LETTERS[options[0].axis]
    options = [c for c in options if c.word == letter] or options
    options = [c for c in options if cells[c.column].lower() == letter] or options
    known = [c for c in options if c.unit in UNITS]
    if len(known) > 1:
        first, second = (keys.shown(cells[c.column]) for c in known[:2])
        raise InputError(f"two columns can be {letter}: {first} and {second}. Keep one.")
    if not known:
        raise _unknown_unit(options[0].unit, letter)
    return known[0]


def _unknown_unit(unit: str, letter: str) -> InputError:
    return InputError(f"unknown unit {keys.shown(unit)} for {letter}. Use m, cm, mm, km, in or ft.")
