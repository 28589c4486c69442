"""What truly stands and walks on a rehearsal's floor. Points are complex numbers."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ..agent.ground.safety import Walls, dot
from ..base.arrays import Array
from ..scenario.unmapped import walks
from ..world.faces import as_complex
from ..world.obstacles import arena_walls
from .unicycle import Unicycles

CAREFUL_SPEED = 0.3  # m/s, of someone who picks their way among robots
CAREFUL_GAP = 0.15  # m; such a walker waits rather than come nearer than this to a robot
LONGEST_WALK = 0.5  # s in one step, whatever the clock does


class Floor:
    """The walls, the `fleets` of simulated robots, and the `discs` of the option `unmapped`.

    A walker that is `hurried` never waits, and passes through any robot in its way.
    """

    def __init__(self, walls: Walls, discs: Array, fleet: Unicycles) -> None:
        x, y, radius, dx, dy, speed, rounds = discs.T
        self.fleets = [fleet]
        self.discs = x + 1j * y
        self.radii = radius
        self.walkers = np.flatnonzero(walks(discs))
        self.hurried = walks(discs) & (speed > 0)
        self._walls = walls
        self._edge = np.zeros((0, 2, 2)) if walls.arena is None else arena_walls(walls.arena).faces
        self._robot_radius = fleet.body.diameter / 2
        self._starts = self.discs.copy()
        self._ways = dx + 1j * dy
        self._speeds = np.where(self.hurried, speed, CAREFUL_SPEED)
        self._most_ways = np.where(rounds > 0, 2 * rounds, math.inf)
        self._walked = np.zeros(len(discs))  # ways, there or back
        self._now = math.inf

    def walk(self, now: float) -> None:
        """Move the discs that pace to and fro."""
        seconds = min(max(now - self._now, 0.0), LONGEST_WALK)
        self._now = now
        walked = self._walked + self._speeds * seconds / np.maximum(np.abs(self._ways), 1e-9)
        walked = np.minimum(walked, self._most_ways)
        places = self._starts + self._ways * np.abs((walked + 1) % 2 - 1)
        robots = self._robots()
        before = np.abs(self.discs[:, None] - robots)
        after = np.abs(places[:, None] - robots)
        apart = after > self.radii[:, None] + self._robot_radius + CAREFUL_GAP
        free = self.hurried | (apart | (after >= before)).all(axis=1)
        self.discs[free] = places[free]
        self._walked[free] = walked[free]

    def gaps(self, position: Array) -> Array:
        """From each of these robots' bodies to each disc."""
        return np.asarray(np.abs(position[:, None] - self.discs) - self.radii - self._robot_radius)

    def ranges(
        self,
        centre: complex,
        lidar: complex,
        rays: Array,
        farthest: float,
        posts: Sequence[tuple[complex, float]] = (),
    ) -> Array:
        """How far each ray gets from the lidar of the robot at `centre`, or infinity.

        The rays go evenly once round, anticlockwise. `posts` has the centre and radius of each
        part of the robot that its lidar sees.
        """
        robots = self._robots()
        others = robots[robots != centre]
        centres = np.concatenate([others, self.discs, [at for at, _ in posts]])
        robot_radii = np.full(len(others), self._robot_radius)
        radii = np.concatenate([robot_radii, self.radii, [radius for _, radius in posts]])
        ranges = np.full(len(rays), math.inf)
        np.minimum.at(ranges, *_to_discs(rays, centres - lidar, radii, farthest))
        world = self._walls.world()
        if len(faces := world.faces if world else self._edge):
            np.minimum.at(ranges, *_to_faces(rays, as_complex(faces) - lidar, farthest))
        return ranges

    def _robots(self) -> Array:
        return np.concatenate([fleet.position for fleet in self.fleets])


def _to_discs(rays: Array, centres: Array, radii: Array, farthest: float) -> tuple[Array, Array]:
    """The rays from 0 that meet a disc from outside, and how far each has come."""
    distance = np.abs(centres)
    near = np.flatnonzero((radii < distance) & (distance < farthest + radii))
    half = np.arcsin(radii[near] / distance[near])
    ray, which = _rays_within(rays, centres[near] * np.exp(-1j * half), 2 * half)
    disc = near[which]
    local = centres[disc] * rays[ray].conj()
    return ray, local.real - np.sqrt(np.abs(radii[disc] ** 2 - local.imag**2))


def _to_faces(rays: Array, faces: Array, farthest: float) -> tuple[Array, Array]:
    """The rays from 0 that meet a face (m, 2), and how far each has come."""
    start, end = faces.T
    start, end = faces[np.abs(start + end) / 2 < farthest + np.abs(end - start) / 2].T
    angle = np.angle(end * start.conj())
    ray, face = _rays_within(rays, np.where(angle > 0, start, end), np.abs(angle))
    normal = 1j * (end - start)[face]
    with np.errstate(divide="ignore", invalid="ignore"):
        reach = dot(normal, start[face]) / dot(normal, rays[ray])
    return ray[reach > 0], reach[reach > 0]


def _rays_within(rays: Array, edge: Array, angle: Array) -> tuple[Array, Array]:
    """Each ray with each wedge that holds it. A wedge opens from its `edge` by its `angle`."""
    step = math.tau / len(rays)
    begin = np.angle(edge * rays[0].conjugate()) / step
    # A ray through the corner of two faces must not slip between them.
    first = np.ceil(begin - 1e-9).astype(int)
    counts = np.floor(begin + angle / step + 1e-9).astype(int) + 1 - first
    wedge = np.repeat(np.arange(len(edge)), counts)
    ray = np.arange(len(wedge)) + (first - np.cumsum(counts) + counts)[wedge]
    return ray % len(rays), wedge
