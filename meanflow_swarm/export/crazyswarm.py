"""Crazyswarm2's polynomial files: for each drone, pieces of degree 7 in absolute coordinates."""

from __future__ import annotations

import math

import numpy as np

from ..base.arrays import Array
from ..base.errors import InputError
from ..robots.flying import Flying
from .courses import Courses, require_smooth
from .inspection import FILE_ROUNDING, Figures
from .program import Program

TERMS = 8  # of each polynomial
AXES = ("x", "y", "z", "yaw")
HEADER = ",".join(["duration", *(f"{axis}^{k}" for axis in AXES for k in range(TERMS))])
MOST_PIECES = 31  # of 132 bytes, in the 4,096 that a Crazyflie keeps for trajectories


def write(program: Program, stem: str) -> dict[str, bytes]:
    """A file for each drone. The format has no colours, and the yaw stays zero."""
    courses = Courses.of(program.flight)
    pieces = [_pieces(courses, drone) for drone in range(len(program.names))]
    if (most := max(map(len, pieces))) > MOST_PIECES:
        raise InputError(
            f"the mission takes {most} polynomial pieces, and a Crazyflie holds {MOST_PIECES}. "
            "Use fewer legs or holds, or export it as several missions."
        )
    to_powers = np.linalg.inv(_to_bezier(len(courses.control))).round()  # they are whole numbers
    return {
        f"{name}.csv": "\n".join([HEADER, *(_row(*piece, to_powers) for piece in own), ""]).encode()
        for name, own in zip(program.names, pieces, strict=True)
    }


def measure(files: dict[str, bytes], kind: Flying) -> Figures:
    """From the files alone, at every instant."""
    courses = Courses.gathered([_read(name, content) for name, content in files.items()])
    return Figures.of_courses(courses, kind)


def _pieces(courses: Courses, drone: int) -> list[tuple[float, Array]]:
    """One drone's seconds and control points, with waits that follow each other joined."""
    pieces: list[tuple[float, Array]] = []
    for k in np.flatnonzero(courses.seconds[:, drone]):
        seconds = float(courses.seconds[k, drone])
        control = courses.control[:, k, drone]
        if pieces and _waits(control) and _waits(pieces[-1][1]):
            seconds += pieces.pop()[0]
        pieces.append((seconds, control))
    if len(pieces) > 1:
        return pieces
    # Crazyswarm2's loader fails on a file of one row.
    if _waits(control):
        return [(seconds / 2, control)] * 2
    return [*pieces, (1.0, np.broadcast_to(control[-1], control.shape))]


def _waits(control: Array) -> bool:
    return bool((control == control[0]).all())


def _to_bezier(terms: int) -> Array:
    """From a polynomial's coefficients on [0, 1], lowest power first, to its control points."""
    every = range(terms)
    return np.array([[math.comb(i, k) / math.comb(terms - 1, k) for k in every] for i in every])


def _row(seconds: float, control: Array, to_powers: Array) -> str:
    terms = np.zeros((len(AXES), TERMS))
    count = len(control)
    terms[:3, :count] = (to_powers @ (control - control[0])).T / seconds ** np.arange(count)
    terms[:3, 0] = control[0]
    return ",".join(map(repr, [seconds, *(terms.ravel() + 0.0).tolist()]))


def _read(name: str, content: bytes) -> tuple[Array, Array]:
    """A drone's seconds (pieces,), and its control points (terms, pieces, 3)."""
    table = np.loadtxt(content.decode("ascii").splitlines()[1:], delimiter=",", ndmin=2)
    seconds = table[:, 0]
    terms = table[:, 1:].reshape(len(table), len(AXES), TERMS)[:, :3]
    unit = terms * seconds[:, None, None] ** np.arange(TERMS)
    control = np.einsum("ik,pak->ipa", _to_bezier(TERMS), unit)
    require_smooth(name, seconds, control, FILE_ROUNDING)
    return seconds, control
