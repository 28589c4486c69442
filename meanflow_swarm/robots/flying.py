"""Drones, which fly verified plans inside a fence."""

from __future__ import annotations

import copy
import dataclasses
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.spatial import cKDTree

from ..base import keys
from ..base.arrays import Array, norms
from ..base.errors import InputError
from ..base.keys import Keys
from ..formations.geometry import Formation, Points, Rng
from ..formations.placement import Draft
from ..formations.teams import Teams
from ..world.world import World
from . import airspace
from .drone import DRONES, ROUNDING, Color, Drone, read_drone
from .kind import RobotKind
from .pads import Pads
from .rules import Arena, Ground, Rule, Separation, Speed

WHITE = (255, 255, 255)
DARK_INK = 48  # of 255: a picture with no brighter colour is a drawing in black, and is lit white


class Flying(RobotKind):
    plural = "drones"
    most_agents = airspace.MOST_DRONES
    usual_agents = airspace.USUAL_DRONES
    usual_dynamics = "double_integrator"
    usual_dimensions = 3
    report_period = 1 / 10
    keys = ("body", "color")
    has_body = True
    flies = True
    ramp_seconds = 2.0  # two of a flight's shortest steps, which can then follow the ramp
    pads: Pads | None = None  # of a swarm that begins on the ground

    def __init__(self, given: Keys) -> None:
        if "arena" in given:
            raise InputError(
                "arena: is for ground robots. Drones take fence: {min: [...], max: [...]}."
            )
        if "obstacles" in given:
            raise InputError(
                "obstacles: walls are planar, and drones cannot avoid them. Use a fence."
            )
        if given.get("dimensions", keys.count, 3) != 3:
            raise InputError("dimensions: drones fly in three. Remove the key.")
        agents = given.get("agents", keys.count, 1)
        self.require_few_enough(agents)
        super().__init__(given)
        body = given.get("body", read_drone, DRONES["show"])
        self.body: Drone = body
        self._slack = ROUNDING * body.separation
        self.separation: Separation = Separation(body.separation, body.radii, self._slack)

    def starting_at(self, find_starts: Callable[[], Array]) -> Flying:
        starts = find_starts()
        if not self.body.grounded(starts).any():
            return self
        kind = copy.copy(self)
        kind.pads = Pads(self.body, starts)
        kind.fence = airspace.down_to(self.fence, starts)
        if kind.pads.dense:
            kind.separation = dataclasses.replace(self.separation, standing=kind.pads.standing)
        return kind

    def on_the_ground(self, positions: Array) -> Array:
        """Which of the drones at `positions` (n, 3) are on the ground, or on a pad above it."""
        grounded = self.body.grounded(positions)
        return grounded | self.pads.standing(positions[None]) if self.pads else grounded

    def resolved(self) -> dict[str, Any]:
        if self.fence is None:
            return {"body": self.body.resolved()}
        low, high = self.fence.tolist()
        return {"body": self.body.resolved(), "fence": {"min": low, "max": high}}

    def rules(self, world: World | None) -> list[Rule]:
        body = self.body
        slack = self._slack
        fence = [] if self.fence is None else [Arena(self.fence, "left the fence", slack)]
        speed = Speed(body.max_speed, body.max_vertical_speed, slack)
        return [self.separation, Ground(slack, self.pads), *fence, speed]

    def pace(self, velocity: Array, acceleration: Array) -> Array:
        body = self.body
        by_speed = norms(velocity) / self.body.max_speed
        if body.max_vertical_speed:
            by_speed = norms(velocity[..., :2]) / body.max_speed
            by_speed = np.maximum(by_speed, np.abs(velocity[..., 2]) / body.max_vertical_speed)
        return np.maximum(by_speed, np.sqrt(norms(acceleration) / body.max_acceleration))

    @staticmethod
    def energy_remark(ratio: float, among_walls: bool) -> str:
        """A flight stops between its stages, so the least energy is no measure for it."""
        return ""

    def sampled_steadily(self, agents: int) -> bool:
        """Drones are fast, so a show of any size is."""
        return True

    def lights(self, target: Formation, color: Color | None, ends: Array) -> Array:
        """The team's colour, or the leg's, or the picture's. Spares and bystanders are dark."""
        if isinstance(target, Teams) and target.members.max() < len(ends):
            lights = np.zeros((len(ends), 3), np.uint8)
            for team in target.teams:
                lights[team.ids] = self.lights(team.target, team.color or color, ends[team.ids])
            return lights
        pictured = None if color else target.colors_at(ends)
        if pictured is None or pictured.max() <= DARK_INK:
            pictured = np.tile(color or WHITE, (len(ends), 1))
        lit = np.ones(len(ends), bool)
        if isinstance(target, Points) and len(target.vertices) < len(ends):
            lit[:] = False
            lit[cKDTree(ends).query(target.vertices)[1]] = True
        return (pictured * lit[:, None]).astype(np.uint8)

    def headcount(self, source: Draft, targets: list[Draft]) -> int:
        return airspace.headcount(self.body, source, targets)

    def placed_source(self, draft: Draft, agents: int | None) -> Draft:
        assert agents
        return airspace.placed_source(self.body, draft, agents)

    def placed_target(self, draft: Draft, source: Formation, agents: int | None) -> Draft:
        assert agents
        return airspace.placed_target(self.body, draft, source, agents)

    def as_picture(self, formation: Formation) -> Formation:
        return airspace.upright(formation)

    def require_can_follow(self) -> None:
        raise InputError("drones fly verified plans only, and so follow no leader. Send a path.")

    def starts(self, source: Formation, agents: int, rng: Rng) -> Array:
        return airspace.pads(self.body, self.fence, source, agents, rng)

    def usual_duration(self, diagonal: float, among_walls: bool = False) -> float:
        """Whole seconds in which a drone crosses a box of this diagonal, whichever way it goes."""
        speed = min(self.body.max_speed, self.body.max_vertical_speed or math.inf)
        seconds = float(math.ceil(diagonal / speed + 2 * speed / self.body.max_acceleration))
        self.require_short_enough(seconds)
        return seconds
