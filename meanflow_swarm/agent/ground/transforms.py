"""Poses from a TF tree. It takes plain numbers, so that it needs neither tf2 nor its messages."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ...base.arrays import Array
from .frames import FARTHEST, Pose
from .scans import Mount

BASES = ("base_footprint", "base_link")
MOST_FRAMES = 100_000
DEEPEST = 32  # links from a frame to its root, beyond which there is a loop


class Link(NamedTuple):
    parent: str
    matrix: Array  # (4, 4), from the child's frame to the parent's
    stamp: float | None  # None if it is static


class Located(NamedTuple):
    """A robot's `odometry` and its `pose` in the common frame, at `stamp`.

    `corrected` is the stamp of the link between those two frames, or None if that is static.
    """

    stamp: float
    odometry: Pose
    pose: Pose
    corrected: float | None


class TransformTree:
    """The latest link of each frame to its parent."""

    def __init__(self) -> None:
        self._links: dict[str, Link] = {}

    def add(
        self, parent: str, child: str, stamp: float | None, place: Array, quaternion: Array
    ) -> None:
        """Take one transform, unless it is not sound. The quaternion is x, y, z, w."""
        child = child.lstrip("/")
        size = math.hypot(*quaternion)
        room = child in self._links or len(self._links) < MOST_FRAMES
        if not (room and 0 < size < FARTHEST and math.hypot(*place) < FARTHEST):
            return
        x, y, z, w = quaternion / size
        cross = np.array([[0, -z, y], [z, 0, -x], [-y, x, 0]])
        matrix = np.eye(4)
        matrix[:3, :3] += 2 * w * cross + 2 * cross @ cross
        matrix[:3, 3] = place
        self._links[child] = Link(parent.lstrip("/"), matrix, stamp)

    def base_of(self, name: str, own: bool) -> str | None:
        """A robot's base frame. Only in a tree of its `own` may that lack the robot's name."""
        return next((frame for frame in _bases(name, own) if frame in self._links), None)

    def locate(self, base: str, common: str) -> Located | None:
        """From the latest links, as Nav2 does: localisers date `map → odom` into the future."""
        if (links := self._ancestors(base).get(common)) is None:
            return None
        parents = [link.parent.rpartition("/")[2] for link in links]
        cut = parents.index("odom") + 1 if "odom" in parents else len(links)
        if (stamp := _oldest(links[:cut])) is None:
            return None
        corrected = _oldest(links[cut:]) if "odom" in parents else stamp
        return Located(stamp, _planar(_product(links[:cut])), _planar(_product(links)), corrected)

    def mount(self, frame: str, name: str, own: bool) -> Mount | None:
        """Where a lidar's frame is on the robot `name`, by way of their common ancestor.

        Some drivers leave the robot's name out of their scans, though its tree has it.
        """
        frame = frame.lstrip("/")
        lidars = frame, f"{name.lstrip('/')}/{frame}"
        paths = [
            path
            for lidar in lidars
            for base in _bases(name, own)
            if (path := self._path(lidar, base))
        ]
        if not paths:
            return None
        # The latest of two changing links may be of different instants, so a static path is better.
        up, down = min(paths, key=lambda path: _oldest(path[0] + path[1]) is not None)
        matrix = np.linalg.solve(_product(down), _product(up))
        x, y, yaw = _planar(matrix)
        return Mount(complex(x, y), yaw, inverted=bool(matrix[2, 2] < 0))

    def _path(self, one: str, other: str) -> tuple[list[Link], list[Link]] | None:
        """The links from each of two frames up to the first frame that is above both."""
        above_other = self._ancestors(other)
        for ancestor, links in self._ancestors(one).items():
            if ancestor in above_other:
                return links, above_other[ancestor]
        return None

    def _ancestors(self, frame: str) -> dict[str, list[Link]]:
        """The frame itself and each frame above it, nearest first, with the links up to there."""
        links: list[Link] = []
        found = {frame: links}
        while frame in self._links and len(links) < DEEPEST:
            links = [*links, self._links[frame]]
            frame = links[-1].parent
            found.setdefault(frame, links)
        return found


def _bases(name: str, own: bool) -> list[str]:
    """The names that a robot's base frame may have."""
    name = name.lstrip("/")
    return [*(f"{name}/{base}" for base in BASES), *(BASES if own else ()), name]


def _oldest(links: list[Link]) -> float | None:
    return min((link.stamp for link in links if link.stamp is not None), default=None)


def _product(links: list[Link]) -> Array:
    matrix = np.eye(4)
    for link in links:
        matrix = link.matrix @ matrix
    return matrix


def _planar(matrix: Array) -> Pose:
    return float(matrix[0, 3]), float(matrix[1, 3]), math.atan2(matrix[1, 0], matrix[0, 0])
