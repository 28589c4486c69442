"""Gives each part of a host of ground robots what it needs of the swarm."""

from __future__ import annotations

from ..scenario.swarm import Swarm
from .detours import Detours
from .neighbours import Neighbours
from .safety import Walls
from .scans import Surroundings
from .steering import Steering
from .wheeled import Drive, WheeledRobots


def wheeled_robots(swarm: Swarm, ids: range, drive: Drive) -> WheeledRobots:
    """The robots `ids`, which move by this drive."""
    n = len(ids)
    sensing = swarm.settings.sensing
    walls = Walls(swarm.arena, lambda: swarm.world)
    return WheeledRobots(
        drive,
        Steering(swarm.body, swarm.margins, walls, swarm.settings.control_rate, n),
        swarm.dynamics,
        pose_noise=sensing.odometry_noise,
        neighbours=Neighbours(swarm, ids) if n < swarm.agents else None,
        detours=Detours(swarm, Surroundings(swarm, n)) if sensing.use_scan else None,
    )
