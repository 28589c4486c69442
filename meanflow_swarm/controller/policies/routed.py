"""The exact policy among walls: each window's c is one straight step along a route."""

from __future__ import annotations

import math
from functools import partial

import numpy as np

from ...base import limits
from ...base.arrays import Array, padded
from ...base.errors import InputError
from ...planning.slots import slots_for
from ...protocol.problems import Problems
from ...robots.body import Body
from ...robots.timing import CRUISE
from ...robots.wheeled import Wheeled
from ...scenario.leg import Leg
from ...scenario.plant import Plant
from ...scenario.swarm import Swarm
from ..belief import Snapshot
from ..jobs import AT_ONCE, Executor
from .arrival import AtOwnPlaces
from .finishing import DrivenFinishing, Finishing
from .guidance import FULL_SPEED, SHORTEST_LEG, Coefficients, Guidance
from .navigator import Navigator

ROBOT_WINDOW = 1.0  # s at most
WINDOW_GAPS = 1.4  # that a robot drives in a window at most, so that it can give way in time
SHORTEST_WINDOW = 0.5  # s, in which a row and a repeat can be delivered
HASTE = 2.0  # times the mean speed that a stated duration needs, to leave time for queues
SLOWEST_PACE = 0.25  # of the top speed


class NavigatedGuidance(Guidance):
    """Even slots in the target, assigned on squared distance along routes."""

    name = "exact"
    corrects_at_once = True

    def __init__(self, swarm: Swarm, leg: Leg, state: Snapshot, executor: Executor) -> None:
        require_routable(swarm.agents)
        layout = partial(_even_slots, swarm.plant, int(state.alive.sum()))
        self.navigator = Navigator(swarm, leg, state, layout, executor)
        super().__init__(swarm.plant, self.navigator.leg, len(state.z))
        self.goals = self.navigator.goals
        self.longest = float(self.navigator.remaining(state).max())  # m, of the routes

    def expiry(self, k: int) -> float:
        """A step that went on past its window might lead into a wall."""
        return self.boundary(k + 1)

    def update_goals(self, state: Snapshot) -> None:
        self.navigator.survey(state.z[:, :2])
        self.goals = self.navigator.goals

    def checked_ends(self, state: Snapshot) -> Snapshot:
        ends = np.where(state.alive[:, None], self.goals, state.last_seen[:, :2])
        return state.moved_to(padded(ends, state.z.shape[1]))

    def sent(self, state: Snapshot, c: Array) -> Coefficients:
        """The navigator's `c`. Its plan may have changed meanwhile."""
        self.goals = self.navigator.goals
        self.leg = self.navigator.leg
        return c, state.alive


class RouteGuidance(NavigatedGuidance):
    """For ground robots."""

    def __init__(
        self, swarm: Swarm, leg: Leg, state: Snapshot, executor: Executor = AT_ONCE
    ) -> None:
        super().__init__(swarm, leg, state, executor)
        assert isinstance(swarm.kind, Wheeled)
        self._top_speed = swarm.body.max_speed
        self.window = robot_window(swarm.kind)
        driving = self.longest / (FULL_SPEED * self._top_speed)
        self.duration = leg.duration or max(driving, SHORTEST_LEG)
        self.lateness += self.duration  # queues at doors can double the time
        self.windows = max(leg.windows or 0, math.ceil(self.duration / self.window - 1e-9))

    def coefficients(self, state: Snapshot, t: float, r: float) -> Coefficients:
        needed = self.navigator.remaining(state).max() / (self.duration - t) / self._top_speed
        pace = float(np.clip(HASTE * needed, SLOWEST_PACE, 1.0)) if self.leg.duration else 1.0
        return self.sent(state, self.navigator.drive(state, r - t, pace))

    def checked_ends(self, state: Snapshot) -> Snapshot:
        needed = self.longest / (CRUISE * self._top_speed)
        if self.leg.duration and self.leg.duration < needed:
            raise InputError(
                f"duration: the longest route is {self.longest:.3g} m, too far for "
                f"{self.duration:g} s. Give {math.ceil(needed)} s or more, or no duration."
            )
        return super().checked_ends(state)


class RouteFinishing(DrivenFinishing):
    """Leads late robots on along their routes."""

    guidance: RouteGuidance

    def __init__(self, guidance: RouteGuidance, body: Body) -> None:
        super().__init__(guidance, body, guidance.window)

    @property
    def planning(self) -> bool:
        return self.guidance.navigator.planning

    def approach(self, state: Snapshot, seconds: float) -> Coefficients:
        navigator = self.guidance.navigator
        c = navigator.drive(state, seconds)
        self.replans = navigator.replans
        return self.guidance.sent(state, c)

    def remaining(self, state: Snapshot) -> Array:
        return self.guidance.navigator.remaining(state)


class AtEndOfRoute(AtOwnPlaces):
    """Nobody has arrived by routes that are out of date."""

    def __init__(self, finishing: Finishing, navigator: Navigator) -> None:
        super().__init__(finishing)
        self._navigator = navigator

    def needs_finishing(self, state: Snapshot) -> bool:
        stale = self.plant.kind.limited and self._navigator.stale(state)
        return stale or super().needs_finishing(state)

    def shortfall(self, state: Snapshot, stuck: bool) -> Problems:
        self.guidance.update_goals(state)
        return super().shortfall(state, stuck)


def require_routable(agents: int) -> None:
    limits.require(agents, limits.ROUTED_AGENTS, "agents among walls", "Train a model.")


def _even_slots(plant: Plant, at_first: int, leg: Leg, state: Snapshot) -> Array:
    """The slots stay when agents fail, so that a finished shape is not stirred up."""
    return slots_for(plant, leg, max(at_first, int(state.alive.sum())))


def robot_window(kind: Wheeled) -> float:
    """Seconds of a window for robots among walls."""
    nimble = WINDOW_GAPS * kind.gap / kind.body.max_speed
    return min(max(nimble, SHORTEST_WINDOW), ROBOT_WINDOW)
