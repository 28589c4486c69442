"""The swarm, its target, its headings and the walls as plain arrays, for RViz and Foxglove.

The monitor publishes these as it runs, and a bag holds the same.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..base.arrays import Array, norms, padded
from ..formations.geometry import Formation
from ..world.world import World
from . import view

MOST_POINTS = 10_000
MOST_HEADINGS = 1000
MOST_FACES = 20_000  # the longest of a map's; each is two Python objects in a message
WALL_WIDTH = 0.003  # of the world's diagonal
TARGET_GREY = (150, 154, 162)


@dataclass(frozen=True)
class Lines:
    """Black lines. `ends` is (2 × lines, 3), as a marker of the type LINE_LIST takes them."""

    name: str
    ends: Array
    width: float


def cloud(position: Array, rgb: Array) -> Array:
    """The points of a coloured PointCloud2."""
    points = np.zeros(len(position), [(name, "<f4") for name in ("x", "y", "z", "rgb")])
    points["x"], points["y"], points["z"] = padded(position, 3).T
    points["rgb"] = (rgb.astype(int) @ [1 << 16, 1 << 8, 1]).astype("<u4").view("<f4")
    return points


def target_cloud(target: Formation) -> Array:
    return cloud(view.dots(target, MOST_POINTS), np.array([TARGET_GREY]))


def headings(position: Array, heading: Array, diameter: float) -> Lines:
    few = view.shown(len(position), MOST_HEADINGS)
    tips = position[few] + diameter * np.column_stack([np.cos(heading[few]), np.sin(heading[few])])
    ends = padded(np.stack([position[few], tips], axis=1).reshape(-1, 2), 3)
    return Lines("headings", ends + np.array([0, 0, diameter / 2]), diameter / 6)


def walls(world: World) -> Lines:
    faces = world.faces
    longest = np.argsort(-norms(faces[:, 1] - faces[:, 0]), kind="stable")[:MOST_FACES]
    width = WALL_WIDTH * float(norms(np.ptp(world.bounds, axis=0)))
    return Lines("walls", padded(faces[longest].reshape(-1, 2), 3), width)
