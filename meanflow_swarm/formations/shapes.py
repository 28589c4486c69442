"""The built-in shapes, at no particular size."""

from __future__ import annotations

import itertools
from collections.abc import Callable

import numpy as np

from ..base import keys, limits
from ..base.arrays import Array
from ..base.errors import InputError
from ..base.keys import Keys
from .geometry import Formation, Grid, Points, Surface

SHAPES = ("grid", "disc", "ring", "box", "sphere", "pyramid", "torus")
HOLES = {"ring": 0.7, "torus": 0.5}  # inner over outer diameter
PROFILE_STEPS = 48  # facets along the curved profile of a sphere or a torus


def build(name: str, given: Keys) -> Formation:
    """The shape called `name`, with its options `hole` and `count`."""
    hole = given.get("hole", keys.positive, HOLES.get(name, 0.0))
    if "hole" in given and (name not in HOLES or hole >= 1):
        raise InputError("hole: is for a ring or a torus, and must be below 1.")
    if "count" in given and name != "grid":
        raise InputError("count: is for a grid only.")
    if name == "grid":
        return _grid(given)
    if name == "box":
        return _box()
    if name == "pyramid":
        return _pyramid()
    if name == "sphere":
        return _revolved(lambda s: (np.sin(np.pi * s), np.cos(np.pi * s)), PROFILE_STEPS)
    if name == "torus":
        ring = (1 + hole) / 2
        tube = (1 - hole) / 2
        turn = 2 * np.pi
        return _revolved(
            lambda s: (ring + tube * np.cos(turn * s), tube * np.sin(turn * s)), PROFILE_STEPS
        )
    return _revolved(lambda s: (hole + (1 - hole) * s, 0 * s), 1).transformed(np.eye(2, 3))


def _grid(given: Keys) -> Formation:
    if "count" not in given:
        return Grid.from_image(np.ones((1, 1)))
    columns, rows = given.need("count", lambda v: [keys.count(n) for n in keys.vector(2)(v)])
    limits.require(columns * rows, limits.POINTS, "points", "Use a smaller count.")
    if columns * rows < 2:
        raise InputError("count: a grid needs two points or more.")
    row, column = np.divmod(np.arange(columns * rows), columns)
    return Points(np.column_stack([column, row]).astype(float))


def _revolved(profile: Callable[[Array], tuple[Array, Array]], steps: int) -> Surface:
    """The surface swept about z by (radius, height) = profile(s), for s from 0 to 1."""
    around = 128
    radius, height = profile(np.linspace(0, 1, steps + 1)[:, None])
    angle = np.linspace(0, 2 * np.pi, around + 1)
    vertices = np.stack([radius * np.cos(angle), radius * np.sin(angle), height + 0 * angle], -1)
    corner = (np.arange(steps)[:, None] * (around + 1) + np.arange(around)).reshape(-1, 1, 1)
    faces = corner + np.array([[0, 1, around + 2], [0, around + 2, around + 1]])
    return Surface(vertices.reshape(-1, 3), faces.reshape(-1, 3))


def _box() -> Surface:
    corners = np.array(list(itertools.product((0.0, 1.0), repeat=3)))
    sides = [np.flatnonzero(corners[:, axis] == end) for axis in range(3) for end in (0, 1)]
    return Surface(corners, np.array([half for side in sides for half in (side[:3], side[1:])]))


def _pyramid() -> Surface:
    corners = np.array([[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0], [0.5, 0.5, 1]])
    sides = [[k, (k + 1) % 4, 4] for k in range(4)]
    return Surface(corners, np.array([*sides, [0, 1, 2], [0, 2, 3]]))
