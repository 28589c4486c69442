"""Skybrush's zipped CSV: for each drone, its position and colour at instants that all share.

Colours are written as they were given. Skybrush takes them as linear, so mixed ones look paler.
"""

from __future__ import annotations

import functools
import io
import itertools
import math
import zipfile
from collections.abc import Iterator

import numpy as np

from ..base import limits
from ..base.arrays import Array
from ..base.errors import InputError
from ..planning.drones.flight import TICK
from ..robots.curves import closest_approach, straight_pieces
from ..robots.flying import Flying
from .inspection import Figures
from .program import FADE, Program

HEADER = "Time [msec],x [m],y [m],z [m],Red,Green,Blue"
DECIMALS = 4  # of a metre: with fewer, rounding would show in the acceleration
MOST_ROWS = 60_000_000  # in all files: some 3 GB of text, and as much memory to verify it
COMPRESSION = 1  # zlib's quickest level; its usual one saves a fifth, in four times as long


def write(program: Program, stem: str) -> dict[str, bytes]:
    """The one archive, under its file name."""
    milliseconds, position, color = _sampled(program)
    row = f",%.{DECIMALS}f" * 3 + ",%d" * 3 + "\n"
    template = HEADER + "\n" + "".join(f"{instant}{row}" for instant in milliseconds.tolist())
    with zipfile.ZipFile(stream := io.BytesIO(), "w") as archive:
        for k, name in enumerate(program.names):
            values = np.hstack([position[:, k].round(DECIMALS) + 0.0, color[:, k]])  # no "-0.0"
            add_file(archive, f"{name}.csv", template % tuple(values.ravel().tolist()))
    return {f"{stem}.zip": stream.getvalue()}


def add_file(archive: zipfile.ZipFile, name: str, text: str) -> None:
    entry = zipfile.ZipInfo(name)  # undated, so that one plan gives one file
    entry.external_attr = 0o644 << 16
    archive.writestr(entry, text, zipfile.ZIP_DEFLATED, COMPRESSION)


def measure(files: dict[str, bytes], kind: Flying) -> Figures:
    """From the archive alone, with each drone on a straight line between two samples."""
    time, position = _read(*files.values())
    pieces = straight_pieces(time, position)
    closest = closest_approach(pieces, kind.body.radii, kind.separation.standing)
    figures = Figures.of(float(time[-1]), closest, _motion(time, position))
    return figures.with_handovers(functools.partial(_between, time, position), kind)


def _sampled(program: Program) -> tuple[Array, Array, Array]:
    """Milliseconds (instants,), and positions and colours (instants, drones, 3)."""
    flight = program.flight
    drones = len(program.names)
    remedy = "Use fewer drones, shorter holds, or several shows."
    limits.require(drones * math.ceil(flight.duration / TICK), MOST_ROWS, "rows", remedy)
    # With a sample at every knot, the straight lines between samples lie on any straight path.
    cuts = (
        np.linspace(start, end, max(1, math.ceil(round((end - start) / TICK, 6))) + 1)
        for start, end in itertools.pairwise(flight.knots)
    )
    milliseconds = np.unique(np.rint(1000 * np.concatenate(list(cuts)))).astype(int)
    time = np.minimum(milliseconds / 1000, flight.duration)
    color = np.zeros((len(time), drones, 3), np.uint8)
    before = np.zeros((drones, 3))
    for act in program.acts:
        fading, faded = time.searchsorted([act.start, act.start + FADE])
        shares = (time[fading:faded, None, None] - act.start) / FADE
        color[fading:faded] = np.rint(before + shares * (act.colors - before))
        color[faded:], before = act.colors, act.colors.astype(float)
    return milliseconds, flight.path(time), color


def _read(content: bytes) -> tuple[Array, Array]:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        for k, name in enumerate(names := archive.namelist()):
            lines = archive.read(name).decode("ascii").splitlines()
            table = np.loadtxt(lines[1:], delimiter=",", usecols=range(4))
            if k == 0:
                time = table[:, 0]
                position = np.empty((len(table), len(names), 3))
            if not (np.array_equal(table[:, 0], time) and (np.diff(time) > 0).all()):
                raise InputError(f"{name}: its instants are out of order, or not the others'.")
            position[:, k] = table[:, 1:]
    return time / 1000, position


def _between(time: Array, position: Array, instant: float) -> Array:
    k = int(time[1:-1].searchsorted(instant))
    share = np.interp(instant, time[k : k + 2], [0, 1])
    return np.asarray(position[k] + share * (position[k + 1] - position[k]))


def _motion(time: Array, position: Array) -> Iterator[tuple[Array, Array, Array]]:
    """By divided differences. The drones rest before the first sample and after the last."""
    steps = np.diff(time)
    before = np.zeros_like(position[0])
    step_before = 0.0
    for k, step in enumerate([*steps, 0.0]):
        velocity = (position[k + 1] - position[k]) / step if step else 0 * before
        yield position[k], velocity, (velocity - before) / ((step + step_before) / 2)
        before = velocity
        step_before = step
