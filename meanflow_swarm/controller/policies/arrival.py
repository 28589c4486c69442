"""Arrival is the third part of a policy: whether the agents are there, and if not, what lacks."""

from __future__ import annotations

from abc import ABC, abstractmethod

import numpy as np

from ...judging.arrival import Arrival
from ...protocol.problems import Problems
from ..belief import Snapshot
from .finishing import Finishing

MOSTLY = 90.0  # % of a field's agents; a source and a target that overlap can hold half of them
GLANCED_AT = 1000  # agents that suffice to tell that share


class ArrivalRule(ABC):
    """Judges measured states against the guidance's target. Its methods may be slow."""

    def __init__(self, finishing: Finishing) -> None:
        self.finishing = finishing
        self.guidance = finishing.guidance
        self.plant = finishing.plant

    def needs_finishing(self, state: Snapshot) -> bool:
        """Whether agents in this state get more windows. Those with no limit are never late."""
        return self.plant.kind.limited and bool(self.finishing.lag(state).any())

    @abstractmethod
    def shortfall(self, state: Snapshot, stuck: bool) -> Problems:
        """Who has not arrived."""

    def unfilled(self, state: Snapshot) -> Problems:
        """What the whole swarm leaves empty of the target."""
        positions = state.z[state.alive, : self.plant.dim]
        return self._criteria(state).unfilled(positions, self.guidance.assigns)

    @abstractmethod
    def has_formed(self, state: Snapshot) -> bool:
        """Whether most agents stand in the shape, so that it can be moved."""

    def _criteria(self, state: Snapshot) -> Arrival:
        """For the positions of the agents that are alive."""
        return self.guidance.criteria.among(np.flatnonzero(state.alive) + state.first)


class AtOwnPlaces(ArrivalRule):
    """Each agent must stand at its own goal."""

    def shortfall(self, state: Snapshot, stuck: bool) -> Problems:
        remaining = self.finishing.remaining(state)
        return self.guidance.criteria.short(remaining, state.first, stuck, state.uncertainty)

    def has_formed(self, state: Snapshot) -> bool:
        remaining = self.finishing.remaining(state)[state.alive]
        return bool(np.median(remaining) <= self.guidance.criteria.tolerance)


class OnTarget(ArrivalRule):
    """Agents may stand anywhere on the target, as a field or a user's function leaves them."""

    def shortfall(self, state: Snapshot, stuck: bool) -> Problems:
        return self._criteria(state).off_target(state.z[state.alive, : self.plant.dim])

    def has_formed(self, state: Snapshot) -> bool:
        positions = state.z[state.alive, : self.plant.dim]
        some = positions[:: 1 + len(positions) // GLANCED_AT]
        return self.guidance.criteria.scorer.on_target(some) >= MOSTLY
