"""The simulated robots of one host."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..agent.ground.assembly import walls_of, wheeled_robots
from ..agent.ground.wheeled import Drive, WheeledRobots
from ..agent.host import AgentHost
from ..base.arrays import Array, padded
from ..scenario.swarm import Swarm
from ..scenario.unmapped import read_discs
from .faulty_host import FaultyHost
from .floor import Floor
from .linear import LinearRobots
from .omni import OmniBases
from .rehearsal import Rehearsal
from .unicycle import Unicycles


def simulated_agents(swarm: Swarm, ids: range, starts: Array) -> FaultyHost:
    """A host of the agents `ids`. `starts` are the whole swarm's places."""
    settings = swarm.settings
    own = starts[ids.start : ids.stop].copy()
    rng = swarm.rng("robots", ids.start)
    if not swarm.kind.drives:
        z = padded(own, swarm.dynamics.states)
        return FaultyHost(swarm, ids, LinearRobots(z, swarm.dim, settings.faults.noise, rng))
    bodies = (OmniBases if swarm.body.holonomic else Unicycles)(
        swarm.body,
        own,
        rng,
        rate=settings.control_rate,
        faults=settings.faults,
        pose_noise=settings.sensing.odometry_noise,
    )
    drive: Drive = bodies
    if swarm.margins.real:
        floor = Floor(walls_of(swarm), read_discs(settings.unmapped), bodies)
        senses = swarm.rng("senses", ids.start)
        drive = Rehearsal(bodies, floor, settings.sensing, senses, tells_of_walkers=ids.start == 0)
    robots = wheeled_robots(swarm, ids, drive)
    robots.expect(np.arange(len(starts)), starts)
    return FaultyHost(swarm, ids, robots)


def bodies_of(host: AgentHost) -> LinearRobots | Unicycles:
    """The truth behind a simulated host."""
    robots = host.robots
    drive = robots.drive if isinstance(robots, WheeledRobots) else robots
    bodies = drive.bodies if isinstance(drive, Rehearsal) else drive
    assert isinstance(bodies, (LinearRobots, Unicycles))
    return bodies


def share_floor(hosts: Sequence[AgentHost]) -> None:
    """Let the rehearsed lidars of hosts in one process see each other's robots."""
    drives = [host.robots.drive for host in hosts if isinstance(host.robots, WheeledRobots)]
    rehearsals = [drive for drive in drives if isinstance(drive, Rehearsal)]
    for rehearsal in rehearsals[1:]:
        rehearsal.floor = rehearsals[0].floor
        rehearsal.floor.fleets.append(rehearsal.bodies)
