"""The rules that a swarm must keep while it moves.

The check before a mission shows them the planned motion, the controller shows them the state
reports, and the report shows them the recording. So the three cannot disagree on what is allowed.
"""

from __future__ import annotations

import bisect
import dataclasses
import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree

from ..base.arrays import Array, norms
from ..base.naming import counted
from ..world.clearance import least_clearances
from ..world.world import World
from .curves import Approach, closest_approach
from .pads import Pads

QUICK_AGENTS = 5000  # whose exact distances to the walls take no time worth saving
SPEED_ALLOWANCE = 1.02  # a speed is a difference of two float32 positions, with rounded stamps


@dataclass(frozen=True)
class Trajectory:
    """Agent `ids[i]` is at `position[k, i]` at `time[k]`, and goes straight to its next position.

    It may truly be up to `error` metres from there, and only what is certain breaks a rule.
    """

    time: Array
    position: Array
    ids: Array
    error: float = 0.0

    @classmethod
    def standing(cls, points: Array, error: float = 0.0) -> Trajectory:
        """Agents that stand at `points` (n, dim), numbered from 0."""
        return cls(np.zeros(1), points[None], np.arange(len(points)), error)

    def part(self, instants: slice, agents: slice = slice(None)) -> Trajectory:
        position = self.position[instants, agents]
        return Trajectory(self.time[instants], position, self.ids[agents], self.error)


@dataclass(frozen=True)
class Finding:
    """The sorted `ids` that broke a rule, if any, and the least `margin` to it in metres.

    The margin is negative if the rule is broken. `place` and `time` then say where and when.
    """

    ids: Array
    margin: float
    place: Array | None = None
    time: float = 0.0
    excused: float = 0.0  # the part of the margin that only allows for errors of measurement

    @property
    def broken(self) -> bool:
        return len(self.ids) > 0


class Rule(ABC):
    name: str  # a verdict lists one problem of each name for a leg

    @abstractmethod
    def check(self, trajectory: Trajectory) -> Finding: ...

    @abstractmethod
    def problem(self, finding: Finding) -> str:
        """The verdict's sentence for a finding that is broken."""

    def combined(self, earlier: Finding, later: Finding) -> Finding:
        """The finding for two stretches of motion together."""
        return later if later.margin < earlier.margin else earlier


class AgentRule(Rule):
    """A rule that each agent keeps or breaks by itself."""

    offence: str  # completes the sentence "Agent 3 …"

    @abstractmethod
    def margins(self, trajectory: Trajectory) -> Array:
        """Each agent's least margin in metres, which is negative if it breaks the rule."""

    def check(self, trajectory: Trajectory) -> Finding:
        margins = self.margins(trajectory) + trajectory.error
        worst = int(margins.argmin())
        finding = Finding(trajectory.ids[margins < 0], float(margins[worst]))
        if not finding.broken:
            return finding

        def broken_by(instant: int) -> bool:
            so_far = trajectory.part(slice(instant + 1), slice(worst, worst + 1))
            return bool(self.margins(so_far)[0] + trajectory.error < 0)

        first = bisect.bisect_left(range(len(trajectory.time) - 1), True, key=broken_by)
        place = trajectory.position[first, worst]
        time = float(trajectory.time[first])
        return dataclasses.replace(finding, place=place, time=time)

    def problem(self, finding: Finding) -> str:
        return f"{counted(finding.ids)} {self.offence}."

    def combined(self, earlier: Finding, later: Finding) -> Finding:
        ids = np.union1d(earlier.ids, later.ids)
        return dataclasses.replace(super().combined(earlier, later), ids=ids)


@dataclass(frozen=True)
class Separation(Rule):
    """No two centres come nearer than `distance`, but for a `slack` that covers rounding.

    With `radii`, the half axes of an ellipsoid take the ball's place, distances are scaled to level
    metres, and the ways between the instants count too. That suits drones, which are fast.
    Drones that are `standing` on pads closer than this do not count (see `Pads.standing`).
    """

    distance: float
    radii: Array | None = None
    slack: float = 0.0
    standing: Callable[[Array], Array] | None = None
    name = "close"

    def approach(self, trajectory: Trajectory, instant: int) -> Approach:
        """The nearest pair at an instant, or on the way to it. Its distance is in metres."""
        time = trajectory.time
        position = trajectory.position
        if position.shape[1] < 2:
            return Approach()
        if self.radii is None:
            distances, nearest = cKDTree(position[instant]).query(position[instant], k=2)
            one = distances[:, 1].argmin()
            return Approach(float(distances[one, 1]), tuple(nearest[one]), float(time[instant]))
        step = [max(instant - 1, 0), instant]
        start, end = time[step]
        piece = start, end, position[step].astype(float)
        found = closest_approach([piece], self.radii, self.standing)
        return dataclasses.replace(found, distance=found.distance * self.distance)

    def check(self, trajectory: Trajectory) -> Finding:
        approaches = [self.approach(trajectory, k) for k in range(len(trajectory.time))]
        instant = int(np.argmin([approach.distance for approach in approaches]))
        nearest = approaches[instant]
        excused = 2 * trajectory.error
        margin = nearest.distance + excused + self.slack - self.distance
        if margin >= 0:
            return Finding(trajectory.ids[:0], margin, excused=excused)
        pair = sorted(nearest.pair)
        place = trajectory.position[instant, pair].mean(axis=0)
        return Finding(trajectory.ids[pair], margin, place, nearest.time, excused)

    def closest(self, finding: Finding) -> float:
        """The least distance between two centres, in metres, as it was measured."""
        return self.distance - self.slack + finding.margin - finding.excused

    def problem(self, finding: Finding) -> str:
        (first, second), apart = finding.ids, self.closest(finding)
        allowed = f"{self.distance:g} m is allowed"
        return f"agents {first} and {second} came within {apart:.3f} m, and {allowed}."


@dataclass(frozen=True)
class Arena(AgentRule):
    """Centres stay in the box between two `corners`. A planar one bounds x and y at any height."""

    corners: Array
    offence: str = "left the arena"
    slack: float = 0.0
    name = "outside"

    def margins(self, trajectory: Trajectory) -> Array:
        position = trajectory.position[..., : self.corners.shape[1]]
        low, high = self.corners.astype(position.dtype)
        inside = np.minimum(position.min(axis=0) - low, high - position.max(axis=0))
        return np.asarray(inside.min(axis=1) + self.slack)


@dataclass(frozen=True)
class Ground(AgentRule):
    """Nothing sinks below z = 0, or deeper than it begins, but to land on a pad that lies lower."""

    slack: float
    pads: Pads | None = None
    name = "ground"
    offence = "went below the ground"

    def margins(self, trajectory: Trajectory) -> Array:
        height = trajectory.position[..., 2]
        floor = np.tile(np.minimum(height[0], 0), (len(height), 1))
        if self.pads and (under := height < floor).any():
            floor[under] = np.minimum(floor[under], self.pads.floor(trajectory.position[under]))
        return np.asarray((height - floor).min(axis=0) + self.slack)


@dataclass(frozen=True)
class Walls(AgentRule):
    """A body of this `radius` touches no wall."""

    world: World
    radius: float
    name = "touched"
    offence = "touched a wall"

    def margins(self, trajectory: Trajectory) -> Array:
        position = trajectory.position
        world = self.world
        if len(position) > 2 or position.shape[1] <= QUICK_AGENTS:
            return least_clearances(world, position, self.radius) - self.radius
        # A controller asks at every report. A lower bound will do for agents far from any wall.
        step = norms(position[-1] - position[0])
        margins = world.clearance(position[0], self.radius + 2 * step.max() + 1e-9) - step
        if (near := margins < self.radius).any():
            margins[near] = least_clearances(world, position[:, near], self.radius)
        return np.asarray(margins - self.radius)


@dataclass(frozen=True)
class Speed(AgentRule):
    """No agent is faster than `most`. With a `vertical` limit, that is the level speed."""

    most: float
    vertical: float | None
    slack: float
    name = "fast"
    offence = "flew faster than the body can"

    def margins(self, trajectory: Trajectory) -> Array:
        margins = np.full(len(trajectory.ids), math.inf)
        for k, seconds in enumerate(np.diff(trajectory.time) * SPEED_ALLOWANCE):
            step = trajectory.position[k + 1] - trajectory.position[k]
            if self.vertical:
                margins = np.minimum(margins, self.vertical * seconds - np.abs(step[:, 2]))
                step = step[:, :2]
            margins = np.minimum(margins, self.most * seconds - norms(step))
        return margins + self.slack
