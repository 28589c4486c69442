"""The facts about a swarm that never change, for the parts that need no more than those."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..base.arrays import Array
from ..dynamics import Dynamics
from ..formations.geometry import Formation, Rng
from ..robots.kind import RobotKind
from ..robots.timing import shortest
from ..world.current import Current
from .leg import span


@dataclass(frozen=True)
class Cadence:
    """How often the agents report. Times are in mission seconds."""

    period: float  # between two reports
    silence: float  # without a report, after which an agent is lost
    real_time_factor: float  # mission seconds in a second of computing; 0 on a simulated clock


@dataclass(frozen=True, eq=False)
class Plant:
    """What is steered: how many agents, of which kind, under which dynamics, and from where."""

    dynamics: Dynamics
    kind: RobotKind
    agents: int
    source: Formation
    seed: int
    current: Current | None = None  # that carries them

    @property
    def dim(self) -> int:
        return self.source.dim

    def size_of(self, target: Formation) -> float:
        """The length that errors are measured against: the target's diagonal, if it has one."""
        return target.diagonal or self.source.diagonal or span(self.source, target)

    def rng(self, purpose: str, first_id: int = 0) -> Rng:
        return random_stream(self.seed, purpose, first_id)

    def quickest(self, z: Array, ends: Array, least: float) -> float | None:
        """The shortest time from `least` up in which the robots' limit lets them get to `ends`."""

        def works(seconds: float) -> bool:
            return self.kind.load(self.dynamics, seconds, z, ends) <= self.kind.planned_load

        return shortest(works, least)

    def horizon(self, z: Array, ends: Array, least: float) -> float:
        """The time in which to go from `z` to `ends`: `least`, or more under an input limit."""
        if not (self.kind.max_input and len(z)):
            return least
        return self.quickest(z, ends, least) or least


def random_stream(seed: int, purpose: str, first_id: int = 0) -> Rng:
    """A random stream of its own for each purpose and node."""
    return np.random.default_rng([seed, first_id, *purpose.encode()])
