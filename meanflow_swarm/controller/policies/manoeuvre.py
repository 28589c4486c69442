"""A leg that moves the present shape along a path, turns it or scales it."""

from __future__ import annotations

import dataclasses
import math

import numpy as np

from ...base import limits
from ...base.arrays import Array, norms, padded
from ...base.errors import InputError
from ...planning.parking import MOST_TRAFFIC, park
from ...planning.slots import unblocked
from ...planning.sweep import Sweep, placed, require_kept
from ...protocol.checkpoint import Track
from ...robots import timing
from ...robots.rules import AgentRule, Trajectory
from ...scenario.leg import USUAL_WINDOWS, Leg
from ...scenario.plant import Plant
from ..belief import Snapshot
from .guidance import SMOOTH_PEAK, Coefficients
from .shape import Shape, ShapeGuidance

CUT_SHORT = 0.2  # of the arrival tolerance, by which a window's bridge may leave the true curve
MORE_WINDOWS = 1.3  # times as many are tried, until they keep to that
LONGEST_WINDOW = 0.8  # s, so that a ground robot's velocity changes by little between two
FEWEST_WINDOWS = 4  # for other agents: with fewer, the middle of each could hide a bend
SPARE_ROOM = 0.05  # of the shape's size, that spares with no body keep from its way
TRACK_POINTS = 65  # of the middle's way, for the pictures and for a controller that takes over


class ManoeuvreGuidance(ShapeGuidance):
    """Spares first get out of the way, for `_wait` seconds, and then the shape sets off."""

    def __init__(
        self, plant: Plant, leg: Leg, state: Snapshot, shape: Shape, period: float
    ) -> None:
        super().__init__(plant, leg, len(state.z))
        self._period = period
        assert leg.manoeuvre
        self._members, self._start = shape.members, shape.places
        # A leg that is resumed has `begun`, and its frames count from where it first set off.
        pivot = shape.middle if leg.origin is None else leg.origin
        frame = leg.manoeuvre.frames(pivot, np.array([leg.begun]))[0]
        undo = np.linalg.inv(frame[:, :-1])
        offsets = (shape.places[shape.members] - frame[:, -1]) @ undo.T
        self._sweep = Sweep(plant.kind, leg.manoeuvre, pivot, offsets, leg.begun)
        last = self._sweep.frame(self._sweep.duration)
        end = dataclasses.replace(shape, middle=frame[:, -1])
        end = end.moved(np.column_stack([last[:, :-1] @ undo, last[:, -1]]))
        if leg.origin is not None:
            end = dataclasses.replace(end, target=leg.target)
        self.end_at(self._with_spares_parked(end, state), state)
        self._wait = self._time_to_park()
        self._time(leg.duration)
        self._serves_twice = self._rows_that_serve_twice(bool(state.world))

    @property
    def track(self) -> Track:
        time = np.linspace(0, self._sweep.duration, TRACK_POINTS)
        middles = self._sweep.frame(time)[..., -1]
        return np.column_stack([self._wait + time, self._sweep.progress(time), middles]).tolist()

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
        places = np.full_like(self._start, np.nan)
        if t >= 0:  # until then, the agents are under the rows of the leg before
            places[self._members] = self._sweep.motion(t - self._wait)
        return places

    def checked_ends(self, state: Snapshot) -> Snapshot:
        return Snapshot(padded(self.shape.places, state.z.shape[1]), state.known, state.alive)

    def _motion(self, t: float, order: int) -> Array:
        swept = self._sweep.motion(t - self._wait, order)
        if self._members.all():
            return swept
        share = min(t / self._wait, 1.0) if self._wait else 1.0
        smoothstep = np.polynomial.Polynomial([0, 0, 3, -2]).deriv(order)
        rate = smoothstep(share) / self._wait**order if share < 1 else float(order == 0)
        motion = self._start * (order == 0) + rate * (self.shape.places - self._start)
        motion[self._members] = swept
        return np.asarray(motion)

    def _centripetal(self, t: float) -> Array:
        """The part of each acceleration that is across the way."""
        velocity, acceleration = self._motion(t, 1), self._motion(t, 2)
        along = velocity / np.maximum(norms(velocity), 1e-12)[:, None]
        return np.asarray(acceleration - along * (along * acceleration).sum(axis=1)[:, None])

    def _with_spares_parked(self, end: Shape, state: Snapshot) -> Shape:
        plant, spare = self.plant, state.alive & ~self._members
        if not spare.any():
            return end
        spacing = plant.kind.gap or SPARE_ROOM * plant.size_of(end.target)
        time = np.linspace(0, self._sweep.duration, int(MOST_TRAFFIC**0.5))
        some = self._sweep.offsets[:: 1 + len(self._sweep.offsets) // len(time)]
        traffic = placed(self._sweep.frame(time), np.vstack([some, self._sweep.outermost]))
        traffic, rules = traffic.reshape(-1, plant.dim), plant.kind.planning_rules(state.world)

        def allowed(places: Array) -> Array:
            free = unblocked(plant.kind, places, state.failed(plant.dim), state.drift)
            for rule in rules if len(places) else []:
                if isinstance(rule, AgentRule):
                    free &= rule.margins(Trajectory.standing(places)) >= 0
            return free

        places = end.places.copy()
        # The whole way counts as the shape, so that no spare is ever left to wait in it.
        places[spare] = park(self._start[spare], traffic, traffic, spacing, allowed)
        return dataclasses.replace(end, places=places)

    def _time_to_park(self) -> float:
        way = (self.shape.places - self._start)[~self._members]
        if not way.any():
            return 0.0
        kind = self.plant.kind  # a smoothstep peaks at 1.5 times its mean speed, and 6 d / T²
        return float(kind.pace(SMOOTH_PEAK * way, 6 * way).max()) + kind.ramp_seconds

    def _time(self, stated: float | None) -> None:
        """Choose the duration, unless it is stated, and windows that follow the curve."""
        kind, least = self.plant.kind, self._sweep.duration
        self.windows = self._enough_windows(self._sweep)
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
        self._sweep = self._sweep.lasting(self.duration - self._wait)
        needed = math.ceil(self._enough_windows(self._sweep) * self.duration / self._sweep.duration)
        if self.leg.windows and self.leg.windows < needed:
            self.warnings = (
                f"windows: {self.leg.windows} would cut the curve short, so it has {needed}.",
            )
        usual = kind.windows_for(self.duration, LONGEST_WINDOW, USUAL_WINDOWS)
        self.windows = max(needed, self.leg.windows or usual)

    def _outermost_states(self, sweep: Sweep, time: Array) -> Array:
        """Of the outermost places at these instants: (instants, places, d)."""
        motion = [placed(sweep.frame(time, order), sweep.outermost) for order in self.orders]
        return np.asarray(np.concatenate(motion, axis=-1) @ self._to_state)

    def _bridges(self, sweep: Sweep, windows: int) -> tuple[Array, Array, Array]:
        """The outermost places' states at each window's start, end and middle."""
        z = self._outermost_states(sweep, np.linspace(0, sweep.duration, 2 * windows + 1))
        starts, halfway, ends = (np.vstack(list(part)) for part in (z[:-1:2], z[1::2], z[2::2]))
        return starts, ends, halfway

    def _rows_that_serve_twice(self, among_walls: bool) -> Array:
        """For each window, whether an agent that misses the next row should keep to this one.

        It should if that leaves it nearer to its course than a halt does, and no wall can be in the
        way. Past its end, a row that changes the speed of an agent with inertia soon runs wild.
        """
        plant, dynamics = self.plant, self.plant.dynamics
        twice = np.zeros(self.windows, bool)
        if among_walls or self.windows == 1:
            return twice
        seconds = self.duration / self.windows
        z = self._outermost_states(self._sweep, seconds * np.arange(self.windows + 1) - self._wait)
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

    def _enough_windows(self, sweep: Sweep) -> int:
        plant, dim = self.plant, self.plant.dim
        windows = plant.kind.windows_for(sweep.duration, LONGEST_WINDOW, FEWEST_WINDOWS)
        windows = max(
            windows, math.ceil(abs(self.leg.manoeuvre.turn) / 45) if self.leg.manoeuvre else 0
        )
        while windows < limits.WINDOWS:
            (starts, ends, halfway), seconds = (
                self._bridges(sweep, windows),
                sweep.duration / windows,
            )
            missed = plant.dynamics.bridge(starts, ends, seconds, seconds / 2)[0] - halfway
            if norms(missed[:, :dim]).max() <= CUT_SHORT * self.criteria.tolerance:
                break
            windows = math.ceil(MORE_WINDOWS * windows)
        return windows

    def _load(self, seconds: float) -> float:
        starts, ends, _ = self._bridges(self._sweep.lasting(seconds), self.windows)
        return self.plant.kind.load(self.plant.dynamics, seconds / self.windows, starts, ends)

    def check(self, state: Snapshot) -> None:
        plant = self.plant
        rules = plant.kind.planning_rules(state.world)
        self._sweep.require_allowed(rules, np.flatnonzero(self._members), self._wait)
        if self._wait:  # the safety filter parts spares, but only a straight way is planned
            spares = np.flatnonzero(state.alive & ~self._members)
            way = np.array([self._start[spares], self.shape.places[spares]])
            require_kept(rules, Trajectory(np.array([0, self._wait]), way, spares))
