"""Ground robots by plan: a whole leg, or the end of any leg that leaves some of them late."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree

from ...base import limits
from ...base.arrays import Array, norms, padded
from ...base.errors import InputError
from ...protocol.goals import WINDOW_REPORTS
from ...protocol.problems import Problems
from ...robots.timing import CRUISE
from ...robots.wheeled import Wheeled
from ...scenario.leg import Leg
from ...scenario.plant import Plant
from ..belief import Snapshot
from ..jobs import Executor, ThreadExecutor
from . import layouts
from .arrival import AtOwnPlaces
from .courses import Courses, compile_now
from .dispatcher import STALL, TRIES, Dispatcher
from .finishing import FEEDBACK_WINDOW, DrivenFinishing
from .guidance import SHORTEST_LEG, SMOOTH_PEAK, Coefficients, Guidance
from .layouts import Layout
from .policy import Policy

STEP_SECONDS = 0.5  # of a window: the least in which a row and a repeat can be delivered
HASTE = 1.5  # times the mean speed that a stated duration needs, since robots lose time in turns
SLOWEST_PACE = 0.25  # of the top speed
USUAL_DELAY = 0.5  # of a plan's time, which its robots may lose in turning and waiting
LANE_DETOUR = 1.05  # times the shortest way: a way along the lanes may be so long
LOOKS = 4  # at straight lines, in the time in which a robot drives a gap


@dataclass(frozen=True)
class Traffic:
    """Makes the parts of a policy that go by plan, for robots that report every `period` s."""

    plant: Plant
    kind: Wheeled
    period: float
    executor: Executor
    names: Sequence[str] = ()

    def __post_init__(self) -> None:
        if isinstance(self.executor, ThreadExecutor):  # time is real
            compile_now()

    @property
    def window(self) -> float:
        return max(STEP_SECONDS, WINDOW_REPORTS * self.period)

    def policy(self, leg: Leg, state: Snapshot) -> Policy:
        """The whole leg by plan. Raises InputError if the floor does not allow it."""
        remedy = "Train a model." if state.world else "Leave the assignment to the planner."
        limits.require(self.plant.agents, limits.ROUTED_AGENTS, "robots in one plan", remedy)
        dispatcher = self._dispatcher(leg, layouts.of_leg(self.plant, leg, state))
        guidance = TrafficGuidance(
            self.plant, dispatcher, state, self.window, self.kind.body.max_speed
        )
        finishing = TrafficFinishing(guidance, self.kind, dispatcher, self.window)
        return Policy(guidance, finishing, AtEndOfPlan(finishing))

    def finishing(self, guidance: Guidance, state: Snapshot, layout: Layout) -> DrivenFinishing:
        """By plan, unless there are too many robots for one, or some are another controller's."""
        if len(state.z) == self.plant.agents <= limits.ROUTED_AGENTS:
            dispatcher = self._dispatcher(guidance.leg, layout)
            return TrafficFinishing(guidance, self.kind, dispatcher, self.window)
        return DrivenFinishing(guidance, self.kind.body)

    def goes_straight(self, guidance: Guidance, state: Snapshot) -> bool:
        """Whether the guidance's own ways keep the robots apart, so that they need no plan."""
        ways = np.nan_to_num(norms(guidance.goals - state.z[:, :2]))
        looks = 2 + math.ceil(LOOKS * SMOOTH_PEAK * ways.max() / self.kind.gap)
        for t in np.linspace(0, guidance.duration, looks)[1:]:
            places = np.vstack([guidance.planned(state, t)[state.alive], state.failed(2)])
            places = places[np.isfinite(places[:, 0])]
            if cKDTree(places).query_pairs(self.kind.margins.robot):
                return False
        return True

    def _dispatcher(self, leg: Leg, layout: Layout) -> Dispatcher:
        return Dispatcher(Courses(self.plant, self.kind, leg, layout, self.names), self.executor)


class TrafficGuidance(Guidance):
    """The exact policy for ground robots that cannot all go straight."""

    name = "exact"
    corrects_at_once = True

    def __init__(
        self, plant: Plant, dispatcher: Dispatcher, state: Snapshot, window: float, top_speed: float
    ) -> None:
        self._longest = dispatcher.begin(state).longest / LANE_DETOUR
        self._top_speed = top_speed
        super().__init__(plant, dispatcher.leg, len(state.z))
        self.dispatcher = dispatcher
        self.goals = dispatcher.goals
        self._quickest = dispatcher.time_left
        self.duration = self.leg.duration or max(self._quickest, SHORTEST_LEG)
        self.lateness += USUAL_DELAY * self._quickest
        self.windows = max(self.leg.windows or 1, math.floor(self.duration / window))
        if self.duration < self._quickest:
            self.warnings = (
                f"duration: the robots must queue, so the leg takes {self._quickest:.0f} s or "
                f"more, and not {self.duration:g} s.",
            )

    def expiry(self, k: int) -> float:
        """A step that went on past its window might lead into a wall."""
        return self.boundary(k + 1)

    def coefficients(self, state: Snapshot, t: float, r: float) -> Coefficients:
        needed = HASTE * self.dispatcher.time_left / (self.duration - t)
        pace = float(np.clip(needed, SLOWEST_PACE, 1.0)) if self.leg.duration else 1.0
        c = self.dispatcher.drive(state, r - t, pace)
        self.update_goals(state)
        return c, state.alive

    def update_goals(self, state: Snapshot) -> None:
        self.goals = self.dispatcher.goals
        self.leg = self.dispatcher.leg

    def checked_ends(self, state: Snapshot) -> Snapshot:
        needed = self._longest / (CRUISE * self._top_speed)
        if self.leg.duration and self.leg.duration < needed:
            raise InputError(
                f"duration: the longest route is {self._longest:.3g} m, too far for "
                f"{self.duration:g} s. Give {math.ceil(needed)} s or more, or no duration."
            )
        ends = np.where(state.alive[:, None], self.goals, state.last_seen[:, :2])
        return state.moved_to(padded(ends, state.z.shape[1]))


class TrafficFinishing(DrivenFinishing):
    """Leads late robots on by the `dispatcher`'s plan.

    If that has none yet, robots first get the time to drive straight there, unless there are
    walls or lost robots.
    """

    def __init__(
        self, guidance: Guidance, kind: Wheeled, dispatcher: Dispatcher, window: float
    ) -> None:
        super().__init__(guidance, kind.body, window)
        self.dispatcher = dispatcher
        self._straight_for = math.inf  # s

    @property
    def window(self) -> float:
        return self._window if self._by_plan else max(self._window, FEEDBACK_WINDOW)

    @property
    def planning(self) -> bool:
        return self.dispatcher.planning

    def approach(self, state: Snapshot, seconds: float) -> Coefficients:
        if not self._by_plan:
            straight = super().approach(state, seconds)
            if self._goes_on_straight(state, seconds):
                return straight
        c = self.dispatcher.drive(state, seconds)
        self.replans = self.dispatcher.plans
        if self.replans:
            self.guidance.goals = self.dispatcher.goals
        if isinstance(self.guidance, TrafficGuidance):
            self.guidance.update_goals(state)
        return c, state.alive

    def remaining(self, state: Snapshot) -> Array:
        if self.dispatcher.plans:
            return self.dispatcher.remaining(state)
        if self.planning and state.world:  # nobody has arrived before it is known who goes where
            return self.plant.size_of(self.guidance.leg.target) * state.alive
        return super().remaining(state)

    def patience(self, window: float) -> float:
        """Long enough for every plan that the dispatcher would try, if any is left to try."""
        if self.dispatcher.at_dead_end:
            return super().patience(window)
        return max(super().patience(window), (TRIES + 1) * (STALL + window))

    def stuck(self, state: Snapshot) -> Problems:
        return self.dispatcher.stuck(state)

    @property
    def _by_plan(self) -> bool:
        return bool(self.dispatcher.plans) or self.planning

    def _goes_on_straight(self, state: Snapshot, seconds: float) -> bool:
        """Count a window off the time that the late robots need, if nothing is in their way."""
        farthest = float(self.lag(state.moved_to(state.last_seen)).max())
        if state.world or (farthest and len(state.failed(2))):
            return False
        needed = SMOOTH_PEAK * farthest / (CRUISE * self.top_speed) + STALL + state.correction_time
        self._straight_for = min(self._straight_for - seconds, needed) if farthest else math.inf
        return self._straight_for > 0


class AtEndOfPlan(AtOwnPlaces):
    """Nobody has arrived by a plan that is out of date."""

    finishing: TrafficFinishing

    def needs_finishing(self, state: Snapshot) -> bool:
        return self.finishing.dispatcher.outdated(state) or super().needs_finishing(state)
