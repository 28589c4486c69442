"""Finishing is the second part of a policy: more windows for late agents, and for a hold."""

from __future__ import annotations

import math

import numpy as np

from ...base.arrays import Array, norms
from ...fields.hold import approaching
from ...protocol.problems import Problems
from ...robots.body import Body
from ...robots.timing import CRUISE
from ..belief import Snapshot
from .guidance import SMOOTH_PEAK, Coefficients, Guidance

# Of the separation. Robots are brought this near, which is nearer than the verdict asks. They are
# left alone within half of it, so that noise in a pose does not keep them shuffling.
ARRIVAL_MARGIN = 0.1
FARTHEST_ARRIVAL = 0.015  # m, so that a large robot parks as well as a small one
FEEDBACK_WINDOW = 1.0  # s, for robots that settle or hold: they answer a push within two
PATIENCE_WINDOWS = 4  # without progress: an agent with no limit arrives in any that it gets
PATIENCE_SECONDS = 10.0  # without progress, after which robots are stuck
PATIENCE_SEPARATIONS = 15  # or the time to drive this far, which is a way round several neighbours
DEADLINE = 10  # times a leg's duration and its patience, after which no progress excuses lateness


def arrival_distance(body: Body) -> float:
    """How near its goal a robot is brought."""
    return min(ARRIVAL_MARGIN * body.separation, FARTHEST_ARRIVAL)


class Finishing:
    """Takes linear agents straight to their guidance's goals. Only `approach` may be slow."""

    top_speed = math.inf
    replans = 0  # rises when the ways to the goals have changed, and with them their lengths

    def __init__(self, guidance: Guidance) -> None:
        self.guidance = guidance
        self.plant = guidance.plant

    @property
    def window(self) -> float:
        """Seconds of each of its windows, unless the link needs longer ones."""
        return self.guidance.duration / self.guidance.windows

    @property
    def near_enough(self) -> float:
        """Metres from its goal within which an agent needs no more windows."""
        return self.guidance.criteria.tolerance

    @property
    def planning(self) -> bool:
        """Whether the robots wait for routes, and so cannot be expected to progress."""
        return False

    def approach(self, state: Snapshot, seconds: float) -> Coefficients:
        """A window that takes each agent to its goal, or as far as its limits allow."""
        plant = self.plant
        self.guidance.update_goals(state)
        z = state.z[state.alive]
        positions = z[:, : plant.dim]
        step = self._step(self.guidance.goals[state.alive] - positions, seconds)
        c = np.zeros_like(state.z)
        c[state.alive] = approaching(plant, z, positions + step, seconds)
        return c, state.alive

    def remaining(self, state: Snapshot) -> Array:
        """How far each agent has yet to go; zero for the silent, and those with no goal."""
        ways = self.guidance.goals - state.z[:, : self.plant.dim]
        return np.nan_to_num(norms(ways)) * state.alive

    def lag(self, state: Snapshot) -> Array:
        """How far each agent is from having arrived."""
        return np.maximum(self.remaining(state) - self.near_enough, 0.0)

    def stuck(self, state: Snapshot) -> Problems:
        """Why agents are short of their goals, if that is known."""
        return {}

    def patience(self, window: float) -> float:
        """Seconds without progress, after which agents are stuck. `window` is the link's least."""
        seconds = PATIENCE_WINDOWS * self.window
        if self.plant.kind.max_input:
            seconds = self.guidance.duration
        return max(seconds, PATIENCE_WINDOWS * window)

    def allowance(self, lags: Array, window: float) -> float:
        """Seconds until the deadline, for agents that begin with these lags."""
        return DEADLINE * (self.guidance.duration + self.patience(window)) + self._catching_up(lags)

    def _catching_up(self, lags: Array) -> float:
        farthest = lags.max() * np.eye(1, self.plant.dynamics.states)
        return DEADLINE * self.plant.horizon(farthest, 0 * farthest, self.window)

    def _step(self, ways: Array, seconds: float) -> Array:
        """The part of each way to a goal that one window covers."""
        return ways


class DrivenFinishing(Finishing):
    """Drives ground robots straight at their goals, and leaves the rest to the safety filter."""

    def __init__(self, guidance: Guidance, body: Body, window: float = FEEDBACK_WINDOW) -> None:
        super().__init__(guidance)
        self.body = body
        self.top_speed = body.max_speed
        self._window = window

    @property
    def window(self) -> float:
        return self._window

    @property
    def near_enough(self) -> float:
        return arrival_distance(self.body) + self.plant.kind.pose_error

    def patience(self, window: float) -> float:
        detour = PATIENCE_SEPARATIONS * self.body.separation
        return max(PATIENCE_SECONDS, detour / self.top_speed, PATIENCE_WINDOWS * window)

    def _catching_up(self, lags: Array) -> float:
        """At a door, the robots may have to go one at a time."""
        return float(lags.sum()) / self.top_speed

    def _step(self, ways: Array, seconds: float) -> Array:
        has_inertia = self.plant.dynamics.states > self.plant.dim
        stride = CRUISE * self.top_speed * seconds / (SMOOTH_PEAK if has_inertia else 1.0)
        length = norms(ways)[:, None]
        steps = ways * (stride / np.maximum(length, stride))
        return np.asarray(steps * (length > arrival_distance(self.body) / 2))
