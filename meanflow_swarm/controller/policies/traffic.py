"""Ground robots by plan: a whole leg among walls, or the end of any leg that leaves some late."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ...base.arrays import Array, padded
from ...base.errors import InputError
from ...planning.slots import slots_for
from ...planning.traffic.planner import Group
from ...protocol.goals import WINDOW_REPORTS
from ...protocol.problems import Problems
from ...robots.timing import CRUISE
from ...robots.wheeled import Wheeled
from ...scenario.leg import Leg
from ...scenario.plant import Plant
from ..belief import Snapshot
from .arrival import AtOwnPlaces
from .dispatcher import STALL, TRIES, Dispatcher, Layout
from .finishing import FEEDBACK_WINDOW, DrivenFinishing
from .guidance import SHORTEST_LEG, SMOOTH_PEAK, Coefficients, Guidance

STEP_SECONDS = 0.5  # of a window: the least in which a row and a repeat can be delivered
HASTE = 1.5  # times the mean speed that a stated duration needs, since robots lose time in turns
SLOWEST_PACE = 0.25  # of the top speed
USUAL_DELAY = 0.5  # of a plan's time, which its robots may lose in turning and waiting


def step_seconds(period: float) -> float:
    """The window of robots that follow a plan, and report every `period` seconds."""
    return max(STEP_SECONDS, WINDOW_REPORTS * period)


def one_group(plant: Plant, state: Snapshot) -> Layout:
    """Any robot may take any slot. The slots stay when robots fail, so no shape is stirred up."""
    at_first = int(state.alive.sum())

    def layout(leg: Leg, state: Snapshot) -> Sequence[Group]:
        slots = slots_for(plant, leg, max(at_first, int(state.alive.sum())))
        return [Group(np.arange(plant.agents), slots, leg.target)]

    return layout


class TrafficGuidance(Guidance):
    """The exact policy for ground robots that cannot all go straight."""

    name = "exact"
    corrects_at_once = True

    def __init__(self, plant: Plant, dispatcher: Dispatcher, state: Snapshot, window: float):
        dispatcher.begin(state)
        super().__init__(plant, dispatcher.leg, len(state.z))
        self.dispatcher = dispatcher
        self.goals = dispatcher.goals
        self._quickest = dispatcher.time_left
        self.duration = self.leg.duration or max(self._quickest, SHORTEST_LEG)
        self.lateness += USUAL_DELAY * self._quickest
        self.windows = max(self.leg.windows or 0, math.ceil(self.duration / window - 1e-9))

    def expiry(self, k: int) -> float:
        """A step that went on past its window might lead into a wall."""
        return self.boundary(k + 1)

    def coefficients(self, state: Snapshot, t: float, r: float) -> Coefficients:
        needed = HASTE * self.dispatcher.time_left / (self.duration - t)
        c = self.dispatcher.drive(state, r - t, pace=float(np.clip(needed, SLOWEST_PACE, 1.0)))
        self.update_goals(state)
        return c, state.alive

    def update_goals(self, state: Snapshot) -> None:
        self.goals = self.dispatcher.goals
        self.leg = self.dispatcher.leg

    def checked_ends(self, state: Snapshot) -> Snapshot:
        needed = self._quickest / CRUISE
        if self.leg.duration and self.leg.duration < needed:
            raise InputError(
                f"duration: the robots' ways and queues are too long for {self.duration:g} s. "
                f"Give {math.ceil(needed)} s or more, or no duration."
            )
        ends = np.where(state.alive[:, None], self.goals, state.last_seen[:, :2])
        return state.moved_to(padded(ends, state.z.shape[1]))


class TrafficFinishing(DrivenFinishing):
    """Leads late robots on by the `dispatcher`'s plan.

    If that has none yet, robots on an open floor first get the time to drive straight there.
    """

    def __init__(
        self, guidance: Guidance, kind: Wheeled, dispatcher: Dispatcher, window: float
    ) -> None:
        super().__init__(guidance, kind.body, window)
        self.dispatcher = dispatcher
        self._straight_for = math.inf  # s

    @property
    def by_plan(self) -> bool:
        return bool(self.dispatcher.plans) or self.dispatcher.planning

    @property
    def window(self) -> float:
        return self._window if self.by_plan else max(self._window, FEEDBACK_WINDOW)

    @property
    def planning(self) -> bool:
        return self.dispatcher.planning

    def approach(self, state: Snapshot, seconds: float) -> Coefficients:
        if not (self.by_plan or state.world):
            straight = super().approach(state, seconds)
            if self._has_time(state, seconds):
                return straight
        c = self.dispatcher.drive(state, seconds)
        self.replans = self.dispatcher.plans
        if self.replans:
            self.guidance.goals = self.dispatcher.goals
        return c, state.alive

    def remaining(self, state: Snapshot) -> Array:
        if self.dispatcher.plans:
            return self.dispatcher.remaining(state)
        if state.world:  # nobody has arrived before it is known where each is to go
            return self.plant.size_of(self.guidance.leg.target) * state.alive
        return super().remaining(state)

    def patience(self, window: float) -> float:
        """Long enough for every plan that the dispatcher would try."""
        return max(super().patience(window), (TRIES + 1) * (STALL + window))

    def stuck(self, state: Snapshot) -> Problems:
        return self.dispatcher.stuck(state)

    def _has_time(self, state: Snapshot, seconds: float) -> bool:
        """Count a window off the time that the late robots need, if nothing is in their way."""
        farthest = float(self.lag(replace_seen(state)).max())
        needed = SMOOTH_PEAK * farthest / (CRUISE * self.top_speed) + STALL + state.correction_time
        self._straight_for = min(self._straight_for - seconds, needed) if farthest else math.inf
        return self._straight_for > 0


def replace_seen(state: Snapshot) -> Snapshot:
    return state.moved_to(state.last_seen)


class AtEndOfPlan(AtOwnPlaces):
    """Nobody has arrived by a plan that is out of date."""

    finishing: TrafficFinishing

    def needs_finishing(self, state: Snapshot) -> bool:
        return self.finishing.dispatcher.outdated(state) or super().needs_finishing(state)
