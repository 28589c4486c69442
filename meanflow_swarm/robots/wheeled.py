"""Ground robots on two wheels, simulated or real. Their wheels keep the speed limit."""

from __future__ import annotations

import copy
import dataclasses
import math
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from ..base import limits
from ..base.arrays import Array, norms
from ..base.errors import InputError
from ..base.keys import Keys
from ..base.naming import place
from ..dynamics import Dynamics
from ..formations.geometry import Formation, Points, Rng
from ..formations.spread import Crowded, packed, spread
from ..world.world import World
from .body import USUAL_BODY, Body, read_body
from .kind import DETOUR, LISTED, Conditions, RobotKind
from .margins import GAP, PROVEN_SIGMAS, Margins
from .rules import Arena, Rule, Separation, Trajectory, Walls
from .timing import CRUISE, top_speed

STANDOFF = 0.55  # of the separation: a centre that is this far from a wall can stand and turn
IN_FORMATION = 0.85  # of each limit is planned in a moving shape; the rest lets a robot catch up
LEAST_RAMP = 5.0  # s in which a moving shape gathers speed, while each robot turns to face its way
RAMP_TURNS = 2.8  # or this many quarter turns, so that the shape is still slow after the first
SHORT_OF_MARGIN = 0.05  # of the separation: a place this far into the margin can still be kept
HEADING_LAG = 0.5  # s by which a real robot's heading trails: its turn time, and its base's delay
CAPACITY_PROBES = 20_000  # points of a formation, among which the robots that it holds are counted


class Wheeled(RobotKind):
    plural = "unicycles"
    most_agents = limits.WHEELED_AGENTS
    usual_agents = 400
    usual_dimensions = 2
    report_period = 1 / 15
    keys = ("body",)
    has_body = True
    drives = True
    body: Body
    body_type = Body
    set_off_seconds = 2.0
    planned_load = 1.0  # since `load` is a share of the cruising speed already

    def __init__(self, given: Keys) -> None:
        super().__init__(given)
        self.body = self.body_type(**vars(given.get("body", read_body, USUAL_BODY)))
        self.radius, self.standoff = self.body.diameter / 2, STANDOFF * self.body.separation
        self.separation: Separation = Separation(self.body.separation)
        quarter_turn = 2 * math.sqrt(math.pi / 2 / self.body.max_turn_acceleration)
        self.ramp_seconds = max(LEAST_RAMP, RAMP_TURNS * quarter_turn)
        self._set_margins(Conditions())

    def resolved(self) -> dict[str, Any]:
        return {"body": dataclasses.asdict(self.body)}

    def under(self, conditions: Conditions, dim: int) -> Wheeled:
        if dim != 2:
            raise InputError("robot: ground robots need a planar scenario. Use linear ones.")
        kind = copy.copy(self)
        kind._set_margins(conditions)
        return kind

    def load(self, dynamics: Dynamics, duration: float, z: Array, ends: Array) -> float:
        return top_speed(dynamics, duration, z, ends) / (CRUISE * self.body.max_speed)

    def pace(self, velocity: Array, acceleration: Array) -> Array:
        """The faster wheel of a robot that faces along its way."""
        body = self.body
        speed = norms(velocity)
        sideways = np.abs(
            velocity[..., 0] * acceleration[..., 1] - velocity[..., 1] * acceleration[..., 0]
        )
        # Near a cusp a robot reverses, so its turn counts only as far as its speed is worth.
        turn_rate = np.minimum(sideways / np.maximum(speed**2, 1e-30), speed / (body.track / 2))
        by_wheels = body.wheel_speed(speed, turn_rate) / (IN_FORMATION * body.max_speed)
        by_turning = turn_rate / (IN_FORMATION * body.max_turn_rate)
        by_pushing = np.sqrt(norms(acceleration) / (IN_FORMATION * body.max_acceleration))
        return np.asarray(np.maximum.reduce([by_wheels, by_turning, by_pushing]))

    def reachable(self, starts: Array, ends: Array, seconds: float, share: float = 1.0) -> Array:
        way = ends - starts
        most = share * self.body.max_speed * seconds
        return np.asarray(starts + way * (most / np.maximum(norms(way), most))[:, None])

    def usual_speed(self, of_scenario: float) -> float:
        return self.body.max_speed

    def windows_for(self, duration: float, longest: float, usual: int) -> int:
        return math.ceil(duration / longest)

    def planning_rules(self, world: World | None) -> list[Rule]:
        """The safety filter stops a centre at its margin from a wall or the arena's edge."""
        margin = self.margins.wall - SHORT_OF_MARGIN * self.body.separation
        arena = (
            None
            if self.arena is None
            else Arena(self.arena, "left the arena, or its margin", -margin)
        )
        walls = Walls(world, max(self.radius, margin)) if world else None
        return [rule for rule in (self.separation, arena, walls) if rule]

    def overload(self, load: float) -> str:
        most = self.body.max_speed
        cruise = CRUISE * self.body.max_speed
        return (
            f"some robots would need {load * cruise:.2f} m/s, and {cruise:.2f} of their {most:g} "
            "m/s can be planned"
        )

    def usual_count(self, formations: list[Formation]) -> int:
        if listed := self._listed(formations):
            return listed

        def capacity(gap: float) -> int:
            return min(len(packed(f.reference(CAPACITY_PROBES), gap)) for f in formations)

        source = formations[0]
        listed = len(source.vertices) if isinstance(source, Points) else 0
        if 0 < listed <= LISTED and capacity(self.gap) >= listed:
            return listed  # places on which robots can stand, and not a cloud
        return min(self.usual_agents, capacity(2 * self.gap))  # so that they can pass each other

    def report_period_within(self, affordable: float) -> float:
        """Their hosts rely on each other's reports, whatever that costs."""
        return self.report_period

    def starts(self, source: Formation, agents: int, rng: Rng) -> Array:
        if not (isinstance(source, Points) and len(source.vertices) == agents):
            return self.slots(source, agents, rng)
        self.require_apart(source.vertices, source.names, self.body.separation)
        return source.vertices.copy()

    def require_apart(self, starts: Array, names: Sequence[str], distance: float) -> None:
        """Refuse two robots that stand nearer than `distance`, and name them."""
        rule = Separation(distance)
        if (finding := rule.check(Trajectory.standing(starts))).broken:
            pair = (
                f"{names[k] if names else f'robot {k}'} at {place(starts[k])}" for k in finding.ids
            )
            raise InputError(
                f"{' and '.join(pair)} start {rule.closest(finding):.3f} m apart, and must keep "
                f"{self.body.separation:g} m. Move them apart."
            )

    def slots(self, target: Formation, n: int, rng: Rng) -> Array:
        """Where room is short the margins give way, and the safety filter alone keeps them."""
        listed = isinstance(target, Points) and len(target.vertices) == n
        tightest = self.body.separation * (1 if listed else GAP)
        if tightest < self.gap:
            with suppress(Crowded):
                return spread(target, n, copy.deepcopy(rng), self.gap)
        return spread(target, n, rng, tightest)

    def usual_duration(self, diagonal: float, among_walls: bool = False) -> float:
        return super().usual_duration(DETOUR * diagonal if among_walls else diagonal)

    def _set_margins(self, conditions: Conditions) -> None:
        self.margins = Margins.of(self.body, conditions.real, conditions.pose_noise)
        self.heading_lag = HEADING_LAG if conditions.real else 0.0
        self.gap = self.margins.gap
        self.pose_error = PROVEN_SIGMAS * conditions.pose_noise
