"""`Simulation` and `simulate`: missions with no ROS, as fast as they can be computed."""

from __future__ import annotations

import os
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ..base import keys
from ..base.arrays import Array
from ..base.errors import InputError, located
from ..base.progress import progress_bar
from ..report.results import Result
from .arguments import PolicyLike, ScenarioLike, numbers, read_ids, read_mission
from .hosts import bodies_of
from .stepped import SteppedMission
from .wiring import Wiring

if TYPE_CHECKING:
    from ..learning.model import Model

DIRECTIONS = ("both", "up", "down")  # of a cut; up is from a host to the controller


def simulate(
    scenario: ScenarioLike = None,
    *,
    model: Model | str | os.PathLike[str] | None = None,
    progress: bool = False,
    policy: PolicyLike = "auto",
    **flags: Any,
) -> Result:
    """Run a mission without ROS, as the command `simulate` does.

    `scenario` may also be a file or a shipped name. `flags` are the command's, such as
    `agents=500` or `loss=0.3` (docs/options.md). Nothing is written unless `out` is given.
    `policy` may be your own f(z, t, r) → c. Warnings go to the logger "meanflow_swarm".
    """
    simulation = Simulation(scenario, model=model, policy=policy, **flags)
    with progress_bar("mission", progress) as show:
        while not simulation.done:
            simulation.step()
            show(simulation._progress)
    score = simulation._ended
    del simulation  # its arrays make room for the scoring
    assert score
    return score()


class Simulation(SteppedMission):
    """A simulated mission that the caller steps, and can disturb. It takes what `simulate` takes.

    Each plan takes `planning_seconds` of simulated time, during which the swarm moves on.
    """

    def __init__(
        self,
        scenario: ScenarioLike = None,
        *,
        model: Model | str | os.PathLike[str] | None = None,
        policy: PolicyLike = "auto",
        planning_seconds: float = 0.0,
        **flags: Any,
    ) -> None:
        with located("planning_seconds"):
            planning_seconds = keys.not_negative(planning_seconds)
        mission = read_mission(scenario, model, policy, flags)
        super().__init__(Wiring(mission, planning_seconds, whole_states=True))
        self._agents = mission.swarm.agents
        self._dim = mission.swarm.dim

    def step(self) -> None:
        """Run one report period: the agents move and report, and the controller answers."""
        self._wiring.step()
        self._after_step()
        if self._start_awaited:
            self._wiring.require_start(asked=0.0)

    @property
    def clock(self) -> float:
        """Seconds since the simulation was made. Unlike `time`, it runs before the start too."""
        return self._wiring.now

    @property
    def state(self) -> Array:
        """The true states (n, d), position first."""
        states = np.concatenate([host.robots.measure()[0] for host in self._wiring.hosts])
        states[:, : self._dim] = self.poses[:, : self._dim]
        return states

    @property
    def poses(self) -> Array:
        """Ground robots' true x, y and yaw, (n, 3). Other agents have only their positions."""
        return np.concatenate([bodies_of(host).poses() for host in self._wiring.hosts])

    @property
    def alive(self) -> Array:
        """A mask of the agents that have not failed."""
        return np.concatenate([host.working for host in self._wiring.hosts])

    def push(self, ids: ArrayLike, offset: ArrayLike) -> None:
        """Displace agents, unknown to the controller, by one offset or by one for each."""
        chosen = read_ids(ids, self._agents)
        shapes = (self._dim,), (len(chosen), self._dim)
        with located("offset"):
            given = numbers(offset)
            if given.shape not in shapes:
                raise InputError(f"expected shape {shapes[0]} or {shapes[1]}, not {given.shape}.")
            if not np.isfinite(given).all():
                raise InputError("expected finite numbers.")
        offsets = np.broadcast_to(given, shapes[1])
        for index, mine, local in self._by_host(chosen):
            bodies_of(self._wiring.hosts[index]).push(local, offsets[mine])

    def fail(self, ids: ArrayLike) -> None:
        """Have agents stop where they are, and fall silent."""
        for index, _, local in self._by_host(read_ids(ids, self._agents)):
            self._wiring.hosts[index].switch(local, on=False)

    def cut(self, ids: ArrayLike, direction: str = "both") -> None:
        """Cut the link of these agents' hosts: "up" to the controller, "down" from it, or both.

        A host's other agents are cut off too. The flag `agent_nodes` sets the number of hosts.
        """
        with located("direction"):
            direction = keys.choice("direction", DIRECTIONS)(direction)
        for index, _, _ in self._by_host(read_ids(ids, self._agents)):
            if direction != "down":
                self._wiring.unheard.add(index)
            if direction != "up":
                self._wiring.deaf.add(index)

    def recover(self, ids: ArrayLike) -> None:
        """Undo these agents' failure, and any cut of their hosts' link."""
        for index, _, local in self._by_host(read_ids(ids, self._agents)):
            self._wiring.hosts[index].switch(local, on=True)
            self._wiring.unheard.discard(index)
            self._wiring.deaf.discard(index)

    @property
    def _progress(self) -> float:
        return 1.0 if self.done else self._wiring.recorder.progress(self._wiring.now)

    def _by_host(self, ids: Array) -> Iterator[tuple[int, Array, Array]]:
        """For each host of these agents: its index, a mask of its own, and their indices in it."""
        for index, host in enumerate(self._wiring.hosts):
            mine = (ids >= host.ids.start) & (ids < host.ids.stop)
            if mine.any():
                yield index, mine, ids[mine] - host.ids.start
