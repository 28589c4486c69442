"""What the traffic planner is asked, and what it answers. This needs no numba."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

from ...base.arrays import Array
from ...formations.geometry import Formation


class Group(NamedTuple):
    """Robots (k,), any of which may take any of the `places` (m, 2). A named robot is one alone."""

    robots: Array
    places: Array
    target: Formation | None = None  # in which other places may be found, if these are blocked


@dataclass(frozen=True)
class Plan:
    """Each robot's corners as complex numbers, and when it is at each, in metres of driving."""

    points: list[Array]
    times: list[Array]
    goals: Array  # (n, 2): where each robot should end
    no_way: Array  # which robots cannot get there, and end where they began
    hindered_by: Array  # for those, the robot that each could not pass; −1 if no lane leads there
    longest: float  # m: the longest way that a robot would have with the floor to itself

    @property
    def length(self) -> float:
        """Metres that a robot could drive before the last has arrived."""
        return max(float(times[-1]) for times in self.times)
