"""A policy turns the swarm's states into coefficients, for one leg."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np

from ...base.arrays import Array, norms, padded
from ...judging.arrival import Arrival
from ...protocol.checkpoint import Problems, Track
from ...robots.timing import CRUISE, saturated, shortest
from ...scenario.leg import Leg
from ...scenario.modelfile import SavedField
from ...scenario.swarm import Swarm
from ..belief import Snapshot

Coefficients = tuple[Array, Array]  # c (n, d), and which agents are to get theirs

# Of the separation. Robots are brought this near, which is nearer than the verdict asks. They are
# left alone within half of it, so that noise in a pose does not keep them shuffling.
ARRIVAL_MARGIN = 0.1
FARTHEST_ARRIVAL = 0.015  # m, so that a large robot parks as well as a small one
FULL_SPEED = 0.99  # of a body's top speed, at which a robot follows a route or catches up
SHORTEST_LEG = 2.0  # s; a robot needs about this long to turn and set off
MOSTLY = 90.0  # % of a field's agents; a source and a target that overlap can hold half of them
SMOOTH_PEAK = 1.5  # top over mean speed of a double integrator, from rest to rest


def arrival_distance(swarm: Swarm) -> float:
    """How near its goal a robot is brought."""
    return min(ARRIVAL_MARGIN * swarm.body.separation, FARTHEST_ARRIVAL)


def limited(swarm: Swarm, coefficients: Coefficients, seconds: float) -> Coefficients:
    """A window's coefficients within the input limit, whichever policy gave them."""
    c, sent = coefficients
    return saturated(swarm.dynamics, c, seconds, swarm.kind.max_input), sent


class Policy(ABC):
    """Its methods may be slow, and run off the main thread, but for those that say "quick"."""

    name: str
    assigns = True  # whether each agent is sent to a place of its own
    fills_shape = True  # whether it answers for the whole target being covered
    corrects_at_once = False  # whether its planned windows may each remove a whole error
    warnings: tuple[str, ...] = ()  # of what it had to choose otherwise than was asked
    lateness = 0.0  # s by which its agents may usually be late, which a cue allows for
    duration: float
    windows: int
    feedback_window = 1.0  # s, for robots that settle or hold: they answer a push within two
    replans = 0  # rises when the ways to the goals have changed, and with them their lengths
    field: SavedField | None = None  # that gives its c, if one does
    least_lead = -math.inf  # s by which a planned window's rows are sent ahead, at least

    def __init__(self, swarm: Swarm, leg: Leg, agents: int) -> None:
        self.swarm, self.leg = swarm, leg
        if swarm.kind.drives:
            self.lateness = SHORTEST_LEG
        self.goals = np.full((agents, swarm.dim), np.nan)  # NaN for an agent that has none yet

    @cached_property
    def arrival(self) -> Arrival:
        return Arrival(self.swarm, self.leg.target)

    @property
    def broadcasts_field(self) -> bool:
        return self.field is not None and self.swarm.settings.broadcast == "field"

    @property
    def settles(self) -> bool:
        """Whether agents that are late get more windows."""
        return self.swarm.kind.limited

    @property
    def planning(self) -> bool:
        """Whether the robots wait for routes, and so cannot be expected to progress. Quick."""
        return False

    @property
    def track(self) -> Track:
        """The way of the shape's middle, if the shape moves as one."""
        return []

    def places(self, t: float) -> Array:
        """Where agents should be t seconds into a leg that moves the shape, or NaN. Quick."""
        return self.goals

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

    def needs_settling(self, state: Snapshot) -> bool:
        """Whether robots in this state should get more windows."""
        return bool(self.lag(state).any())

    def shortfall(self, state: Snapshot, first_id: int, stuck: bool) -> Problems:
        """Who has not arrived."""
        return self.arrival.short(self.remaining(state), first_id, stuck, state.uncertainty)

    def has_formed(self, state: Snapshot) -> bool:
        """Whether most agents stand in the shape, so that it can be moved."""
        if self.assigns:
            return bool(np.median(self.remaining(state)[state.alive]) <= self.arrival.tolerance)
        some = state.z[state.alive, : self.swarm.dim][:: 1 + int(state.alive.sum()) // 1000]
        return self.arrival.scorer.on_target(some) >= MOSTLY

    def quickest(self, z: Array, ends: Array, least: float) -> float | None:
        """The shortest time from `least` up in which the robots' limit lets them get to `ends`."""
        kind, dynamics = self.swarm.kind, self.swarm.dynamics
        most = 1.0 if kind.drives else CRUISE  # the load of wheels has that reserve in it
        return shortest(lambda seconds: kind.load(dynamics, seconds, z, ends) <= most, least)

    def horizon(self, z: Array, ends: Array, least: float) -> float:
        """The time in which to go from `z` to `ends`: `least`, or more under an input limit."""
        if not (self.swarm.kind.max_input and len(z)):
            return least
        return self.quickest(z, ends, least) or least

    def checked_ends(self, state: Snapshot) -> Snapshot | None:
        """The state at the leg's end, if the policy makes its own checks before robots move."""
        return None

    def approach(self, state: Snapshot, seconds: float) -> Coefficients:
        """A window that takes each agent to its goal, or a robot as far as it can drive."""
        self.update_goals(state)
        swarm, z, c = self.swarm, state.z[state.alive], np.zeros_like(state.z)
        way = self.goals[state.alive] - z[:, : swarm.dim]
        if swarm.kind.drives:
            peak = SMOOTH_PEAK if swarm.dynamics.states > swarm.dim else 1.0
            stride, length = CRUISE * swarm.body.max_speed * seconds / peak, norms(way)[:, None]
            way *= stride / np.maximum(length, stride)
            way *= length > arrival_distance(swarm) / 2
        ends = padded(z[:, : swarm.dim] + way, z.shape[1])
        # Under an input limit, this is the first part of a way that takes as long as it must.
        horizon = self.horizon(z, ends, seconds)
        whole = swarm.dynamics.window(horizon).coefficient(z, ends)
        c[state.alive] = swarm.dynamics.costate(whole, horizon - seconds)
        return c, state.alive

    def remaining(self, state: Snapshot) -> Array:
        """How far each agent has yet to go; zero for the silent, and those with no goal. Quick."""
        return np.nan_to_num(norms(self.goals - state.z[:, : self.swarm.dim])) * state.alive

    def lag(self, state: Snapshot) -> Array:
        """How far each robot is from having arrived. Quick."""
        kind = self.swarm.kind
        near = (
            arrival_distance(self.swarm) + kind.pose_error
            if kind.drives
            else self.arrival.tolerance
        )
        return np.maximum(self.remaining(state) - near, 0.0)
