"""A leg that follows a planned motion of the whole shape, in windows that keep to its curves."""

from __future__ import annotations

import dataclasses
import math

import numpy as np

from ...base import limits
from ...base.arrays import Array, norms, padded
from ...base.errors import InputError
from ...planning.motion import PlannedMotion
from ...protocol.checkpoint import Track
from ...robots import timing
from ...scenario.leg import USUAL_WINDOWS, Leg
from ...scenario.plant import Plant
from ..belief import Snapshot
from .guidance import Coefficients
from .shape import ShapeGuidance

CUT_SHORT = 0.2  # of the arrival tolerance, by which a window's bridge may leave the true curve
MORE_WINDOWS = 1.3  # times as many are tried, until they keep to that
LONGEST_WINDOW = 0.8  # s, so that a ground robot's velocity changes by little between two
FEWEST_WINDOWS = 4  # for other agents: with fewer, the middle of each could hide a bend
TRACK_POINTS = 65  # of the middle's way, for the pictures and for a controller that takes over


class MovingGuidance(ShapeGuidance):
    """The `_members` follow `_plan`, which begins `_wait` seconds into the leg."""

    _plan: PlannedMotion
    _members: Array

    def __init__(self, plant: Plant, leg: Leg, agents: int, period: float) -> None:
        super().__init__(plant, leg, agents)
        self._period = period
        self._wait = 0.0

    @property
    def track(self) -> Track:
        time = np.linspace(0, self._plan.duration, TRACK_POINTS)
        middles = self._plan.middles(time)
        return np.column_stack([self._wait + time, self._plan.progress(time), middles]).tolist()

    def expiry(self, k: int) -> float:
        return self.boundary(k + (2 if self._serves_twice[k] else 1))

    def coefficients(self, state: Snapshot, t: float, r: float) -> Coefficients:
        if t == 0:  # the motion that the last leg left is no feedback, and is taken off at once
            state = dataclasses.replace(state, correction_time=0.0)
        start = [self._motion(t, order) for order in self.orders]
        end = [self._motion(r, order) for order in self.orders]
        if heading_lag := self.plant.kind.heading_lag:
            # A robot whose heading trails runs wide of a curve, so it is aimed inside it.
            end[0] = end[0] + heading_lag * (r - t) * self._centripetal((t + r) / 2)
        return self.meeting(state, start, end, r - t)

    def places(self, t: float) -> Array:
        places = np.full_like(self.goals, np.nan)
        if t >= 0:  # until then, the agents are under the rows of the leg before
            places[self._members] = self._plan.motion(t - self._wait)
        return places

    def checked_ends(self, state: Snapshot) -> Snapshot:
        return Snapshot(padded(self.shape.places, state.z.shape[1]), state.known, state.alive)

    def check(self, state: Snapshot) -> None:
        rules = self.plant.kind.planning_rules(state.world)
        self._plan.require_allowed(rules, np.flatnonzero(self._members), self._wait)

    def _motion(self, t: float, order: int) -> Array:
        planned = self._plan.motion(t - self._wait, order)
        if self._members.all():
            return planned
        motion = self._motion_of_others(t, order)
        motion[self._members] = planned
        return motion

    def _motion_of_others(self, t: float, order: int) -> Array:
        """A new array (n, dim), of which only the rows of those who are no members count."""
        return np.zeros_like(self.shape.places) if order else self.shape.places.copy()

    def _fitting(self, windows: int) -> int:
        """The fewest windows from this many up that suit the motion."""
        return windows

    def _centripetal(self, t: float) -> Array:
        """The part of each acceleration that is across the way."""
        velocity = self._motion(t, 1)
        acceleration = self._motion(t, 2)
        along = velocity / np.maximum(norms(velocity), 1e-12)[:, None]
        return np.asarray(acceleration - along * (along * acceleration).sum(axis=1)[:, None])

    def _time(self, among_walls: bool) -> None:
        """Choose the duration, unless it is stated, and windows that follow the curve."""
        kind = self.plant.kind
        stated = self.leg.duration
        least = self._plan.duration
        self.windows = self._enough_windows(self._plan)
        if kind.max_input:
            most = 1.0 if stated else timing.CRUISE
            found = timing.shortest(lambda seconds: self._load(seconds) <= most, timing.BRIEFEST)
            if not found:
                raise InputError("max_input: no duration keeps it. Weaken the drift A.")
            least = found if stated else max(found, self.windows * self._period)
        elif stated and not kind.limited:
            least = timing.BRIEFEST * bool(self._wait)
        if stated and stated < self._wait + least:
            raise InputError(
                f"duration: {stated:g} s is too short for the outermost robot's limits. "
                f"The shortest duration that works is {timing.rounded_up(self._wait + least):g} s."
            )
        self.duration = stated or self._wait + least
        self._plan = self._plan.lasting(self.duration - self._wait)
        needed = math.ceil(self._enough_windows(self._plan) * self.duration / self._plan.duration)
        usual = kind.windows_for(self.duration, LONGEST_WINDOW, USUAL_WINDOWS)
        self.windows = self._fitting(max(needed, self.leg.windows or usual))
        if self.leg.windows and self.leg.windows < self.windows:
            self.warnings = (
                f"windows: {self.leg.windows} would cut the curve short, so it has {self.windows}.",
            )
        self._serves_twice = self._rows_that_serve_twice(among_walls)

    def _extreme_states(self, plan: PlannedMotion, time: Array) -> Array:
        """Of the extreme places at these instants: (instants, places, d)."""
        motion = [plan.extremes(time, order) for order in self.orders]
        return np.asarray(np.concatenate(motion, axis=-1) @ self._to_state)

    def _bridges(self, plan: PlannedMotion, windows: int) -> tuple[Array, Array, Array]:
        """The extreme places' states at each window's start, end and middle."""
        z = self._extreme_states(plan, np.linspace(0, plan.duration, 2 * windows + 1))
        starts, halfway, ends = (np.vstack(list(part)) for part in (z[:-1:2], z[1::2], z[2::2]))
        return starts, ends, halfway

    def _rows_that_serve_twice(self, among_walls: bool) -> Array:
        """For each window, whether an agent that misses the next row should keep to this one.

        It should if that leaves it nearer to its course than a halt does, and no wall can be in the
        way. Past its end, a row that changes the speed of an agent with inertia soon runs wild.
        """
        plant = self.plant
        dynamics = self.plant.dynamics
        twice = np.zeros(self.windows, bool)
        if among_walls or self.windows == 1:
            return twice
        seconds = self.duration / self.windows
        z = self._extreme_states(self._plan, seconds * np.arange(self.windows + 1) - self._wait)
        starts, ends, next_ends = (
            part.reshape(-1, z.shape[2]) for part in (z[:-2], z[1:-1], z[2:])
        )
        overrun = dynamics.bridge(starts, ends, seconds, 2 * seconds)[0]
        halted = padded(ends[:, : plant.dim], dynamics.states)
        drift = dynamics.window(self.duration).transition[: plant.dim]

        def miss(states: Array) -> Array:
            return norms((states - next_ends) @ drift.T).reshape(-1, z.shape[1]).max(axis=1)

        twice[:-1] = miss(overrun) <= miss(halted) + CUT_SHORT * self.criteria.tolerance
        twice[0] &= dynamics.states == plant.dim  # the first row may have to brake as well
        return twice

    def _enough_windows(self, plan: PlannedMotion) -> int:
        plant = self.plant
        dim = self.plant.dim
        windows = plant.kind.windows_for(plan.duration, LONGEST_WINDOW, FEWEST_WINDOWS)
        windows = self._fitting(windows)
        while windows < limits.WINDOWS:
            (starts, ends, halfway), seconds = (
                self._bridges(plan, windows),
                plan.duration / windows,
            )
            missed = plant.dynamics.bridge(starts, ends, seconds, seconds / 2)[0] - halfway
            if norms(missed[:, :dim]).max() <= CUT_SHORT * self.criteria.tolerance:
                break
            windows = self._fitting(math.ceil(MORE_WINDOWS * windows))
        return windows

    def _load(self, seconds: float) -> float:
        starts, ends, _ = self._bridges(self._plan.lasting(seconds), self.windows)
        return self.plant.kind.load(self.plant.dynamics, seconds / self.windows, starts, ends)
