"""What the safety filter keeps to: control barrier functions on the distances to robots and walls.

Planar vectors are complex numbers. With n the direction to a neighbour at distance d, a robot
keeps n·v ≤ (d − D) / 2τ: within the reaction time τ it closes at most its own half of the gap
beyond the safe distance D. The bounds are never negative, so stopping always satisfies them.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from ...base.arrays import Array
from ...robots.body import Body
from ...robots.margins import Margins
from ...world.faces import as_pairs
from ...world.world import World
from .filter_step import WALL

CUSHION = 0.03  # of the separation: the planned velocity keeps this much more than the wheels must
SKIN = 1.0  # of the separation, by which the list of neighbours looks farther than it needs to
WALL_SKIN = 0.2  # of the separation, that a robot may move before walls are looked up again
WALL_STEPS = 10  # or this many steps, since round a corner an old half-plane blocks free floor
SURROUNDED = 2 * math.pi / 3  # three half-planes this far apart leave no direction free


def dot(a: Array, b: Array) -> Array:
    return a.real * b.real + a.imag * b.imag


class Walls(NamedTuple):
    """The corners of any arena, and a function for the present obstacles, since maps change."""

    arena: Array | None
    world: Callable[[], World | None]


class Crowd(NamedTuple):
    """The steered robots first, then any others. Each is on its trail, or within its radius."""

    position: Array
    trail: Array | None = None
    radius: Array | None = None


@dataclass(frozen=True)
class Barriers:
    """Half-planes on the velocities of robots `owner`, which is sorted.

    Each has a `clearance`, the metres that its owner may move along `normal` towards `other`.
    """

    owner: Array
    other: Array
    normal: Array
    clearance: Array

    @classmethod
    def none(cls) -> Barriers:
        return cls(np.zeros(0, int), np.zeros(0, int), np.zeros(0, complex), np.zeros(0))

    @classmethod
    def joined(cls, parts: list[Barriers]) -> Barriers:
        parts = [part for part in parts if len(part.owner)] or parts[:1]
        if len(parts) == 1:
            return parts[0]
        columns = [np.concatenate([vars(part)[name] for part in parts]) for name in vars(parts[0])]
        return cls(*columns).where(np.argsort(columns[0], kind="stable"))

    def where(self, chosen: Array) -> Barriers:
        return Barriers(*(column[chosen] for column in vars(self).values()))

    def narrowed(self, metres: Array) -> Barriers:
        """With each robot's clearances less by so much."""
        return replace(self, clearance=np.maximum(self.clearance - metres[self.owner], 0))

    def firsts(self, n: int) -> Array:
        """Robot k of `n` owns the barriers from `firsts[k]` up to `firsts[k + 1]`."""
        return np.bincount(self.owner + 1, minlength=n + 1).cumsum()


class BarrierFinder:
    """Finds the barriers that a robot at top speed could meet within `horizon` seconds."""

    def __init__(self, body: Body, margins: Margins, walls: Walls, horizon: float) -> None:
        self.body = body
        self.margins = margins
        self.walls = walls
        self.cushion = CUSHION * body.separation / 2  # each robot's half
        self._range = horizon * body.max_speed + self.cushion
        # The pairs that were within `_listed_reach` when the robots stood at `_listed_at`.
        self._owner = self._other = np.zeros(0, int)
        self._listed_at = np.zeros(0, complex)
        self._listed_reach = 0.0
        # The walls of `_world` that were near when the robots stood at `_faces_at`.
        self._world: World | None = None
        self._faces = Barriers.none()
        self._faces_at = np.zeros(0, complex)
        self._faces_used = 0

    def barriers(self, crowd: Crowd, n: int) -> Barriers:
        """For the first `n` of the crowd."""
        parts = self._robots(crowd, n)
        if self.walls.arena is not None:
            parts.append(self._arena(self.walls.arena, crowd.position[:n]))
        if world := self.walls.world():
            parts.append(self._walls(world, crowd.position[:n]))
        return Barriers.joined(parts)

    def _robots(self, crowd: Crowd, n: int) -> list[Barriers]:
        position, trail, radius = crowd
        uncertainty = max(
            (np.abs(part).max() for part in (trail, radius) if part is not None), default=0
        )
        reach = self.margins.robot + 2 * self._range + uncertainty
        self._refresh(position, n, reach)
        offset = position[self._other] - position[self._owner]
        near = np.flatnonzero(dot(offset, offset) < reach**2)
        owner = self._owner[near]
        other = self._other[near]
        offset = offset[near]
        if trail is not None:
            back = trail[other]
            offset += back * np.clip(-dot(offset, back) / np.maximum(dot(back, back), 1e-18), 0, 1)
        distance = np.maximum(np.abs(offset), 1e-12)
        gap = distance - self.margins.robot - (0.0 if radius is None else radius[other])
        found = Barriers(owner, other, offset / distance, np.maximum(gap, 0) / 2)
        if radius is None or not len(close := np.flatnonzero((gap <= 0) & (radius[other] > 0))):
            return [found]
        # So near a disc, even a sideways move might close in on the robot that is somewhere in it.
        edges = found.where(close)
        sine = radius[other[close]] / distance[close]
        angle = np.where(sine < 1, np.arcsin(np.minimum(sine, 1)), SURROUNDED)
        normals = (edges.normal * np.exp(side * angle) for side in (1j, -1j))
        return [
            found,
            *(Barriers(edges.owner, edges.other, each, edges.clearance) for each in normals),
        ]

    def _arena(self, arena: Array, position: Array) -> Barriers:
        (left, bottom), (right, top) = arena
        x = position.real
        y = position.imag
        clearance = np.array([right - x, top - y, x - left, y - bottom]).T - self.margins.wall
        owner, side = np.nonzero(clearance < self._range)
        normal = np.array([1, 1j, -1, -1j])[side]
        return Barriers(
            owner, np.full(len(owner), WALL), normal, np.maximum(clearance[owner, side], 0)
        )

    def _walls(self, world: World, position: Array) -> Barriers:
        """Each half-plane holds its walls whole, so it stays true as the robot moves."""
        skin = WALL_SKIN * self.body.separation
        self._faces_used += 1
        stale = world is not self._world or self._faces_used > WALL_STEPS
        if stale or np.abs(position - self._faces_at).max() > skin:
            reach = self.margins.wall + self._range + skin
            owner, normal, distance = world.barriers(as_pairs(position), reach)
            clearance = distance - self.margins.wall
            self._faces = Barriers(owner, np.full(len(owner), WALL), normal @ [1, 1j], clearance)
            self._world = world
            self._faces_at = position.copy()
            self._faces_used = 1
        faces = self._faces
        clearance = faces.clearance - dot(faces.normal, (position - self._faces_at)[faces.owner])
        return Barriers(faces.owner, faces.other, faces.normal, np.maximum(clearance, 0))

    def _refresh(self, position: Array, n: int, reach: float) -> None:
        """List nearby pairs anew once a pair that is not listed could have come into reach."""
        if len(position) == len(self._listed_at):
            moved = np.abs(position - self._listed_at).max()
            if reach + 2 * moved <= self._listed_reach:
                return
        self._listed_at = position.copy()
        self._listed_reach = reach + SKIN * self.body.separation
        tree = cKDTree(as_pairs(self._listed_at), balanced_tree=False)
        pairs = tree.query_pairs(self._listed_reach, output_type="ndarray")
        # Sorting one combined key is several times faster than sorting by index.
        keys = np.concatenate([pairs[:, 0] << 32 | pairs[:, 1], pairs[:, 1] << 32 | pairs[:, 0]])
        keys = np.sort(keys[keys < n << 32])
        self._owner = keys >> 32
        self._other = keys & 0xFFFFFFFF
