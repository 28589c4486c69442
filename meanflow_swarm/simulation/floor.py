"""What truly stands on a rehearsal's floor, as lidars see it. Points are complex numbers."""

from __future__ import annotations

import math

import numpy as np

from ..agent.safety import dot
from ..base.arrays import Array
from ..scenario.swarm import Swarm
from ..scenario.unmapped import read_discs
from ..world.faces import as_complex
from ..world.obstacles import arena_walls
from .unicycle import Unicycles

WALKING_SPEED = 0.3  # m/s, of someone who picks their way among robots
COURTESY = 0.15  # m; a walker waits rather than come nearer than this to a robot
LONGEST_WALK = 0.5  # s in one step, whatever the clock does


class Floor:
    """The walls, the `fleets` of simulated robots, and the `discs` of the option `unmapped`."""

    def __init__(self, swarm: Swarm, fleets: list[Unicycles]) -> None:
        self.swarm, self.fleets, self._robot_radius = swarm, fleets, swarm.body.diameter / 2
        x, y, self._radii, dx, dy = read_discs(swarm.settings.unmapped).T
        self.discs, self._starts, self._ways = x + 1j * y, x + 1j * y, dx + 1j * dy
        self._walked, self._now = np.zeros(len(x)), math.inf
        self._edge = np.zeros((0, 2, 2)) if swarm.arena is None else arena_walls(swarm.arena).faces

    def walk(self, now: float) -> None:
        """Move the discs that pace to and fro."""
        seconds, self._now = min(max(now - self._now, 0.0), LONGEST_WALK), now
        walked = self._walked + WALKING_SPEED * seconds / np.maximum(np.abs(self._ways), 1e-9)
        places, robots = self._starts + self._ways * np.abs((walked + 1) % 2 - 1), self._robots()
        before, after = (np.abs(each[:, None] - robots) for each in (self.discs, places))
        apart = after > self._radii[:, None] + self._robot_radius + COURTESY
        free = (apart | (after >= before)).all(axis=1)
        self.discs[free], self._walked[free] = places[free], walked[free]

    def gaps(self, position: Array) -> Array:
        """From each of these robots' bodies to the nearest disc."""
        distance = np.abs(position[:, None] - self.discs) - self._radii
        return np.asarray(distance.min(axis=1) - self._robot_radius)

    def ranges(self, centre: complex, lidar: complex, rays: Array, farthest: float) -> Array:
        """How far each ray gets from the lidar of the robot at `centre`, or infinity."""
        others = (robots := self._robots())[robots != centre]
        offset = np.append(others, self.discs) - lidar
        radius = np.append(np.full(len(others), self._robot_radius), self._radii)
        near = np.abs(offset) < farthest + radius
        local = offset[near] * rays[:, None].conj()
        depth = radius[near] ** 2 - local.imag**2
        reach = local.real - np.sqrt(np.abs(depth))
        to_discs = reach.min(axis=1, where=(depth > 0) & (reach > 0), initial=math.inf)
        return np.asarray(np.minimum(to_discs, self._to_walls(lidar, rays, farthest)))

    def _robots(self) -> Array:
        return np.concatenate([fleet.position for fleet in self.fleets])

    def _to_walls(self, lidar: complex, rays: Array, farthest: float) -> Array:
        start, end = (
            as_complex(self.swarm.world.faces if self.swarm.world else self._edge).T - lidar
        )
        near = np.abs(start + end) / 2 < farthest + np.abs(end - start) / 2
        start, along = start[near], (end - start)[near]
        with np.errstate(divide="ignore", invalid="ignore"):
            across = dot(1j * along, rays[:, None])
            reach, share = dot(1j * along, start) / across, dot(start, 1j * rays[:, None]) / across
        hit = (reach > 0) & (share >= 0) & (share <= 1)
        return np.asarray(reach.min(axis=1, where=hit, initial=math.inf))
