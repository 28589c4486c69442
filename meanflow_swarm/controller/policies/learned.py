"""The learned policy: c = c_θ(z, t, r), for each agent alone."""

from __future__ import annotations

import numpy as np

from ...base.arrays import Array
from ...learning.model import Model
from ...planning.matching.solver import EXACT_POINTS, match
from ...protocol.checkpoint import Problems
from ...scenario.leg import USUAL_WINDOWS, Leg
from ...scenario.swarm import Swarm
from ..belief import Snapshot
from ..jobs import AT_ONCE, Executor
from .navigator import free_slots
from .policy import Coefficients
from .rerouting import ReroutingPolicy
from .routed import robot_window


class LearnedPolicy(ReroutingPolicy):
    name, assigns = "learned", False

    def __init__(
        self, swarm: Swarm, leg: Leg, state: Snapshot, model: Model, executor: Executor = AT_ONCE
    ) -> None:
        super().__init__(swarm, leg, len(state.z), executor)
        assert leg.duration
        self.model, self.duration, self.windows = model, leg.duration, leg.windows or USUAL_WINDOWS
        self.field = model.field
        self._whole_swarm = len(state.z) == swarm.agents
        self._among_walls = bool(swarm.world) and swarm.kind.drives
        if self._among_walls:
            self.feedback_window = robot_window(swarm)

    def expiry(self, k: int) -> float:
        """Past its window a row might lead into a wall, unless the agent's own model goes on."""
        blind = self.swarm.world and not self.swarm.settings.onboard
        return self.boundary(k + 1) if blind else super().expiry(k)

    def coefficients(self, state: Snapshot, t: float, r: float) -> Coefficients:
        """Silent agents may still hear, so they are served too, unless they could hit another."""
        z, known = state.z, state.alive if self.swarm.kind.drives else state.known
        if known.all():
            return self.model.coefficients(z, t, r), known
        c = np.zeros_like(z)
        c[known] = self.model.coefficients(z[known], t, r)
        return c, known

    def update_goals(self, state: Snapshot) -> None:
        """Agents keep the places that the field gave them. Robots that missed get free ones.

        Among walls they stay where they are, since only routes can lead them on.
        """
        swarm, alive, goals = self.swarm, state.alive, self.goals.copy()
        positions = state.z[:, : swarm.dim]
        new = alive & np.isnan(goals[:, 0])
        goals[new] = positions[new]
        placed = swarm.kind.drives and self._whole_swarm and not self._among_walls
        if placed and 0 < alive.sum() <= EXACT_POINTS:
            slots = goals[alive]
            if new.any():
                slots = self._on_target(slots, state)
            # Those on target make room for the late ones. One that finds no room stays as it is.
            index = match(positions[alive], slots).index
            goals[alive] = np.where(index[:, None] < 0, positions[alive], slots[index])
        self.goals = goals

    def needs_settling(self, state: Snapshot) -> bool:
        can_settle = self._routable if self._among_walls else self._whole_swarm
        return can_settle and bool(self.shortfall(state, 0, stuck=False))

    def remaining(self, state: Snapshot) -> Array:
        if self._among_walls and self._job and not self._navigator:
            # Routes are on their way, and nobody has arrived before they are there.
            return self.swarm.length_scale * state.alive
        return super().remaining(state)

    def shortfall(self, state: Snapshot, first_id: int, stuck: bool) -> Problems:
        return self.arrival.off_target(state.z[state.alive, : self.swarm.dim])

    def _layout(self, leg: Leg, state: Snapshot) -> Array:
        places = np.where(np.isnan(self.goals), state.z[:, :2], self.goals)[state.alive]
        return self._on_target(places, state)

    def _on_target(self, places: Array, state: Snapshot) -> Array:
        """The places, with those that are off the target moved to its widest gaps."""
        distances = self.arrival.scorer.distances(places)
        kept = places[distances <= max(self.arrival.scorer.tolerance, distances.min())]
        return free_slots(self.swarm, self.leg, kept, state)
