"""The learned policy: c = c_θ(z, t, r), for each agent alone."""

from __future__ import annotations

import numpy as np

from ...base.arrays import Array
from ...learning.model import Model
from ...planning.matching.solver import EXACT_POINTS, match
from ...scenario.leg import USUAL_WINDOWS, Leg
from ...scenario.plant import Plant
from ..belief import Snapshot
from .arrival import OnTarget
from .finishing import Finishing
from .guidance import Coefficients, Guidance
from .layouts import free_slots


class LearnedGuidance(Guidance):
    """`onboard` says whether the agents carry the model, and go on by it when rows fail."""

    name = "learned"
    assigns = False

    def __init__(
        self, plant: Plant, leg: Leg, state: Snapshot, model: Model, onboard: bool = False
    ) -> None:
        super().__init__(plant, leg, len(state.z))
        assert leg.duration
        self.model = model
        self.field = model.field
        self.duration = leg.duration
        self.windows = leg.windows or USUAL_WINDOWS
        self._takes_room = plant.kind.gap > 0
        self.needs_routes = bool(state.world) and self._takes_room  # to lead late robots on
        self._onboard = onboard
        self._world = state.world  # as it was at the latest window

    def expiry(self, k: int) -> float:
        """Past its window a row might lead into a wall, unless the agent's own model goes on."""
        blind = self._world and not self._onboard
        return self.boundary(k + 1) if blind else super().expiry(k)

    def coefficients(self, state: Snapshot, t: float, r: float) -> Coefficients:
        """Silent agents may still hear, so they are served too, unless they could hit another."""
        self._world = state.world
        z = state.z
        known = state.alive if self._takes_room else state.known
        if known.all():
            return self.model.coefficients(z, t, r), known
        c = np.zeros_like(z)
        c[known] = self.model.coefficients(z[known], t, r)
        return c, known

    def planned(self, state: Snapshot, t: float) -> Array:
        """The field gives the mean input of any window, so one from the start leads there."""
        z = state.z
        if t > 0:
            z = self.plant.dynamics.window(t).step(z, self.model.coefficients(z, 0.0, t))
        return z[:, : self.plant.dim]

    def update_goals(self, state: Snapshot) -> None:
        """Agents keep the places that the field gave them. Robots that missed get free ones.

        Among walls they stay where they are, since only routes can lead them on.
        """
        plant = self.plant
        alive = state.alive
        goals = self.goals.copy()
        positions = state.z[:, : plant.dim]
        new = alive & np.isnan(goals[:, 0])
        goals[new] = positions[new]
        placed = self._takes_room and len(state.z) == plant.agents and not self.needs_routes
        if placed and 0 < alive.sum() <= EXACT_POINTS:
            slots = goals[alive]
            if new.any():
                slots = self._on_target(slots, state)
            # Those on target make room for the late ones. One that finds no room stays as it is.
            index = match(positions[alive], slots).index
            goals[alive] = np.where(index[:, None] < 0, positions[alive], slots[index])
        self.goals = goals

    def layout(self, leg: Leg, state: Snapshot) -> Array:
        """The slots that routes are to lead to. Lost robots may block some of them."""
        places = np.where(np.isnan(self.goals), state.z[:, :2], self.goals)[state.alive]
        return self._on_target(places, state)

    def _on_target(self, places: Array, state: Snapshot) -> Array:
        """The places, with those that are off the target moved to its widest gaps."""
        distances = self.criteria.scorer.distances(places)
        kept = places[distances <= max(self.criteria.scorer.tolerance, distances.min())]
        return free_slots(self.plant, self.leg, kept, state)


class LeftByField(OnTarget):
    """Robots get more windows only while too few are on target, and if we `can_finish` them."""

    def __init__(self, finishing: Finishing, can_finish: bool) -> None:
        super().__init__(finishing)
        self._can_finish = can_finish and self.plant.kind.limited

    def needs_finishing(self, state: Snapshot) -> bool:
        return self._can_finish and bool(self.shortfall(state, stuck=False))
