"""Guidance is the first part of a policy: a leg's timing, and the c of its planned windows."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod

import numpy as np

from ...base.arrays import Array
from ...judging.arrival import Arrival
from ...judging.teams import arrival_at
from ...protocol.checkpoint import Track
from ...robots.timing import saturated
from ...scenario.leg import Leg
from ...scenario.modelfile import SavedField
from ...scenario.plant import Plant
from ..belief import Snapshot

Coefficients = tuple[Array, Array]  # c (n, d), and which agents are to get theirs

FULL_SPEED = 0.99  # of a body's top speed, at which a robot follows a route or catches up
SHORTEST_LEG = 2.0  # s, for a leg that we time: long enough for any robot to set off
SMOOTH_PEAK = 1.5  # top over mean speed of a double integrator, from rest to rest


def limited(plant: Plant, coefficients: Coefficients, seconds: float) -> Coefficients:
    """A window's coefficients within the input limit, whichever policy gave them."""
    c, sent = coefficients
    return saturated(plant.dynamics, c, seconds, plant.kind.max_input), sent


class Guidance(ABC):
    """Its methods may be slow, and run off the main thread, but for those that say "quick"."""

    name: str  # as the report gives it
    duration: float
    windows: int
    assigns = True  # whether each agent is sent to a place of its own
    corrects_at_once = False  # whether its windows may each remove a whole error
    warnings: tuple[str, ...] = ()  # of what it had to choose otherwise than was asked
    field: SavedField | None = None  # that gives its c, if one does
    least_lead = -math.inf  # s by which a window's rows are sent ahead, at least

    def __init__(self, plant: Plant, leg: Leg, agents: int) -> None:
        self.plant = plant
        self.leg = leg
        self.lateness = plant.kind.set_off_seconds  # that is usual, and that a cue allows for
        self.goals = np.full((agents, plant.dim), np.nan)  # NaN for an agent that has none yet
        self._criteria: Arrival | None = None

    @property
    def criteria(self) -> Arrival:
        """The tolerance and the scorer of the leg's target, which may change as the leg runs."""
        if not self._criteria or self._criteria.target is not self.leg.target:
            self._criteria = arrival_at(self.plant, self.leg.target)
        return self._criteria

    @property
    def track(self) -> Track:
        """The way of the shape's middle, if the shape moves as one."""
        return []

    def places(self, t: float) -> Array:
        """Where agents should be t seconds into a leg that moves the shape, or NaN. Quick."""
        return self.goals

    def planned(self, state: Snapshot, t: float) -> Array:
        """Where agents that begin in `state` are to be after t seconds, as far as that is known."""
        return self.places(t)

    def boundary(self, k: int) -> float:
        """When window k starts, in seconds from the leg's start. Quick."""
        return self.duration * k / self.windows

    def expiry(self, k: int) -> float:
        """Until when window k's rows are followed, if no later ones come. Quick."""
        return self.boundary(self.windows)

    @abstractmethod
    def coefficients(self, state: Snapshot, t: float, r: float) -> Coefficients:
        """For the window from t to r of the planned duration."""

    @abstractmethod
    def update_goals(self, state: Snapshot) -> None:
        """Give each agent that is alive a place to stand, once the planned duration is over."""

    def check(self, state: Snapshot) -> None:
        """Refuse a planned motion that breaks a rule. The preflight asks before every leg."""
        return

    def checked_ends(self, state: Snapshot) -> Snapshot | None:
        """The state at the leg's end, if that is known without trying the windows out."""
        return None
