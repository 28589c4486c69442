"""Gives each part of a host of ground robots what it needs of the swarm."""

from __future__ import annotations

import numpy as np

from ...base.arrays import Array
from ...scenario.swarm import Swarm
from .avoidance import Avoidance
from .neighbours import Neighbours
from .real import RealRobots
from .safety import Walls
from .steering import Steering
from .wheeled import Drive, WheeledRobots


def wheeled_robots(swarm: Swarm, ids: range, drive: Drive) -> WheeledRobots:
    """The robots `ids`, which move by this drive."""
    n = len(ids)
    sensing = swarm.settings.sensing
    steering = Steering(swarm.body, swarm.margins, walls_of(swarm), swarm.settings.control_rate, n)
    inertia = bool(swarm.dynamics.A.any())
    return WheeledRobots(
        drive,
        steering,
        swarm.dynamics,
        pose_noise=sensing.odometry_noise,
        neighbours=neighbours_of(swarm, ids) if n < swarm.agents else None,
        avoidance=Avoidance(steering, n, inertia) if sensing.use_scan else None,
    )


def neighbours_of(swarm: Swarm, ids: range) -> Neighbours:
    """The other hosts' robots, as the host of `ids` knows them."""
    return Neighbours(
        swarm.body,
        swarm.margins,
        swarm.cadence,
        ids,
        agents=swarm.agents,
        control_rate=swarm.settings.control_rate,
        reach=swarm.reach,
    )


def real_robots(swarm: Swarm, ids: range) -> RealRobots:
    """The drive of the robots `ids`."""
    marks = marks_of(swarm)[ids.start : ids.stop]
    return RealRobots(swarm.body, swarm.settings.sensing, marks, real=bool(swarm.roster))


def marks_of(swarm: Swarm) -> Array:
    """The poses (n, 3) at which the robots are expected."""
    yaws = swarm.roster.yaws if swarm.roster else np.zeros(swarm.agents)
    return np.column_stack([swarm.starts, yaws])


def walls_of(swarm: Swarm) -> Walls:
    return Walls(swarm.arena, lambda: swarm.world)
