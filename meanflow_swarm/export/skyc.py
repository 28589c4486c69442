"""Skybrush's compiled show: a zip whose `show.json` has each drone's Bézier curves and lights.

Skybrush's server encodes a trajectory before it uploads it to a drone. `measure` reads the file as
that encoder leaves it: in whole milliseconds, and with each coordinate cut to 16 bits.
"""

from __future__ import annotations

import base64
import gc
import io
import json
import math
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from ..base import limits
from ..base.arrays import Array
from ..base.errors import InputError
from ..robots.curves import elevated, even_parts
from ..robots.flying import Flying
from .courses import Courses, require_smooth
from .inspection import Figures
from .program import FADE, Program
from .skybrush import DECIMALS, add_file

SHOW = "show.json"
MOST_DRONES = 5000  # that Skybrush's loader opens

# What the drones' encoder takes.
DEGREES = (3, 7)  # of a curve, besides straight lines
LONGEST_PIECE = 60.0  # s. It splits those over 65 s, and would not keep whole milliseconds.
MOST_UNITS = 2**15  # in a coordinate. A drone's unit is the fewest millimetres that reach as far.
LARGEST_UNIT = 127  # mm
TIME_ROUNDING = 0.01  # m that a fast drone covers in the millisecond to which a knot is rounded
MOST_BYTES = 2**16 - 10  # of a drone's pieces, each with 3 and then 2 for each coordinate

# The lights' bytecode: a command, any colour, and a time in frames.
END = b"\x00"
SLEEP = b"\x02"
FADE_TO_COLOR = b"\x08"
FRAME_RATE = 50


def require_fits(drones: int) -> None:
    limits.require(drones, MOST_DRONES, "drones in a .skyc", "Use fewer, or --format skybrush.")


@contextmanager
def _without_collection() -> Iterator[None]:
    """A show's JSON is a million small lists, which Python would scan again and again."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()


@_without_collection()
def write(program: Program, stem: str) -> dict[str, bytes]:
    """The one archive, under its file name."""
    courses = _encodable(Courses.of(program.flight))
    drones = [
        {
            "type": "generic",
            "settings": {
                "name": name,
                "home": points[0][1],
                "landAt": points[-1][1],
                "trajectory": {"version": 1, "points": points},
                "lights": {"version": 1, "data": base64.b64encode(lights).decode()},
            },
        }
        for name, points, lights in zip(
            program.names, _keypoints(courses), _lights(program), strict=True
        )
    ]
    show = {
        "version": 1,
        "meta": {"title": stem},
        "environment": {"type": "outdoor" if program.kind.body.outdoors else "indoor"},
        "settings": _settings(program, float(courses.control[..., 2].max())),
        "swarm": {"drones": drones},
    }
    with zipfile.ZipFile(stream := io.BytesIO(), "w") as archive:
        add_file(archive, SHOW, json.dumps(show, separators=(",", ":")))
    return {f"{stem}.skyc": stream.getvalue()}


@_without_collection()
def measure(files: dict[str, bytes], kind: Flying) -> Figures:
    """From the archive alone, at every instant, as the drones would hold it."""
    with zipfile.ZipFile(io.BytesIO(*files.values())) as archive:
        drones = [drone["settings"] for drone in json.loads(archive.read(SHOW))["swarm"]["drones"]]
    paths = [drone["trajectory"]["points"] for drone in drones]
    degree = max(DEGREES[0], *(len(inner) + 1 for points in paths for *_, inner in points))
    encoded = [
        _encoded(drone["name"], points, degree) for drone, points in zip(drones, paths, strict=True)
    ]
    courses = Courses.gathered([(seconds, control) for seconds, control, _ in encoded])
    # Coordinates are cut towards zero, so each of three moves by under a unit, in either drone.
    figures = Figures.of_courses(courses, kind, math.sqrt(3) * max(unit for *_, unit in encoded))
    return figures.with_handovers(courses.at, kind)


def _encodable(courses: Courses) -> Courses:
    """The same curves, of a degree that the encoder takes, and in pieces that are short enough."""
    degree = min(degree for degree in DEGREES if degree >= len(courses.control) - 1)
    seconds = list[Array]()
    parts = list[Array]()
    for whole, control in zip(courses.seconds, courses.control.swapaxes(0, 1), strict=True):
        count = math.ceil(whole.max() / LONGEST_PIECE)
        seconds += [whole / count] * count
        parts += even_parts(elevated(control, degree), count)
    most = MOST_BYTES // (3 + 2 * 3 * degree)
    limits.require(len(parts), most, "pieces of a drone's trajectory", "Make it several shows.")
    return Courses(np.array(seconds), np.stack(parts, axis=1).round(DECIMALS) + 0.0)


def _keypoints(courses: Courses) -> list[list[Any]]:
    """Each drone's list of [time, position, the control points on the way to it]."""
    times = courses.seconds.cumsum(axis=0).round(3)
    standing = courses.standing
    lasts = np.diff(times, axis=0, prepend=0.0) > 0
    drones: list[list[Any]] = []
    for k, own in enumerate(courses.control.transpose(2, 1, 0, 3)):
        kept = lasts[:, k]
        pieces = zip(times[kept, k].tolist(), own[kept].tolist(), standing[kept, k], strict=True)
        points: list[Any] = [
            [t, curve[-1], [] if waits else curve[1:-1]] for t, curve, waits in pieces
        ]
        drones.append([[0.0, own[0, 0].tolist(), []], *points])
    return drones


def _lights(program: Program) -> list[bytes]:
    """Each drone's bytecode. It is dark at first, and fades to a leg's colour as that sets off."""
    codes = [b""] * len(program.names)
    clock = 0
    fade = round(FADE * FRAME_RATE)
    for act in program.acts:
        sleep = max(round(act.start * FRAME_RATE) - clock, 0)
        before = (SLEEP + _varint(sleep)) * bool(sleep) + FADE_TO_COLOR
        after = _varint(fade)
        codes = [
            code + before + rgb.tobytes() + after
            for code, rgb in zip(codes, act.colors, strict=True)
        ]
        clock += sleep + fade
    rest = max(round(program.flight.duration * FRAME_RATE) - clock, 0)
    return [code + SLEEP + _varint(rest) + END for code in codes]


def _varint(number: int) -> bytes:
    """Seven bits in a byte, the lowest first. A byte's top bit says that more follow."""
    more, low = divmod(number, 128)
    return bytes([128 + low]) + _varint(more) if more else bytes([low])


def _settings(program: Program, top: float) -> dict[str, Any]:
    """A cue where each leg's shape is formed, the body's limits, and the fence."""
    drone = program.kind.body
    fence = program.kind.fence
    cues = [{"name": act.label, "time": round(act.formed, 3)} for act in program.acts]
    validation = {
        "maxAltitude": math.floor(top) + 1 if fence is None else float(fence[1, 2]),
        "maxVelocityXY": drone.max_speed,
        "maxVelocityZ": drone.max_vertical_speed or drone.max_speed,
        "maxAccelerationXY": drone.max_acceleration,
        "maxAccelerationZ": drone.max_acceleration,
        "minDistance": min(drone.separation, drone.vertical_separation),
    }
    settings = {"cues": {"version": 1, "items": cues}, "validation": validation}
    if fence is not None:
        (west, south, _), (east, north, _) = fence.tolist()
        corners = [[west, south, 0], [east, south, 0], [east, north, 0], [west, north, 0]]
        polygon = {"isInclusion": True, "points": corners}
        settings["geofence"] = {"version": 1, "polygons": [polygon]}
    return settings


def _encoded(name: str, points: list[Any], degree: int) -> tuple[Array, Array, float]:
    """A drone's seconds (pieces,) and control points once encoded, and its unit in metres."""
    chain = [points[0][1]]
    for _, end, inner in points[1:]:
        chain += [*(inner or [chain[-1]] * (degree - 1)), end]
    metres = np.array(chain)
    unit = math.ceil((math.ceil(1000 * np.abs(metres).max()) + 1) / MOST_UNITS)
    if unit > LARGEST_UNIT:
        raise InputError(
            f"{name} flies over {LARGEST_UNIT * MOST_UNITS // 1000:,} m from the origin, which "
            "Skybrush cannot encode. Centre the show on the origin."
        )
    metres = np.trunc(metres * (1000 / unit)) * (unit / 1000)
    # The encoder rounds a duration to milliseconds and then down, which now and then loses one.
    seconds = np.floor(np.diff([t for t, *_ in points]).round(3) * 1000) / 1000
    control = metres[np.arange(degree + 1)[:, None] + degree * np.arange(len(seconds))]
    require_smooth(name, seconds, control, unit / 1000 + TIME_ROUNDING)
    return seconds, control, unit / 1000
