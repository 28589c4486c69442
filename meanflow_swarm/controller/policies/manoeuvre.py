"""A leg that moves the present shape along a path, turns it or scales it."""

from __future__ import annotations

import dataclasses
import math

import numpy as np

from ...base.arrays import Array
from ...planning.motion import require_kept
from ...planning.parking import MOST_TRAFFIC, park
from ...planning.slots import unblocked
from ...planning.sweep import Sweep, placed
from ...robots.rules import AgentRule, Trajectory
from ...scenario.leg import Leg
from ...scenario.plant import Plant
from ..belief import Snapshot
from .guidance import SMOOTH_PEAK
from .moving import MovingGuidance
from .shape import Shape

SPARE_ROOM = 0.05  # of the shape's size, that spares with no body keep from its way
WINDOW_TURN = 45  # degrees in a window at most, so that no whole turn can hide in one


class ManoeuvreGuidance(MovingGuidance):
    """Spares first get out of the way, for `_wait` seconds, and then the shape sets off."""

    _plan: Sweep

    def __init__(
        self, plant: Plant, leg: Leg, state: Snapshot, shape: Shape, period: float
    ) -> None:
        super().__init__(plant, leg, len(state.z), period)
        assert leg.manoeuvre
        self._members = shape.members
        self._start = shape.places
        # A leg that is resumed has `begun`, and its frames count from where it first set off.
        pivot = shape.middle if leg.origin is None else leg.origin
        frame = leg.manoeuvre.frames(pivot, np.array([leg.begun]))[0]
        undo = np.linalg.inv(frame[:, :-1])
        offsets = (shape.places[shape.members] - frame[:, -1]) @ undo.T
        self._plan = Sweep(plant.kind, leg.manoeuvre, pivot, offsets, leg.begun)
        last = self._plan.frame(self._plan.duration)
        end = dataclasses.replace(shape, middle=frame[:, -1])
        end = end.moved(np.column_stack([last[:, :-1] @ undo, last[:, -1]]))
        if leg.origin is not None:
            end = dataclasses.replace(end, target=leg.target)
        self.end_at(self._with_spares_parked(end, state), state)
        self._wait = self._time_to_park()
        self._time(bool(state.world))

    def check(self, state: Snapshot) -> None:
        super().check(state)
        if self._wait:  # the safety filter parts spares, but only a straight way is planned
            spares = np.flatnonzero(state.alive & ~self._members)
            way = np.array([self._start[spares], self.shape.places[spares]])
            rules = self.plant.kind.planning_rules(state.world)
            require_kept(rules, Trajectory(np.array([0, self._wait]), way, spares), Sweep.remedy)

    def _fitting(self, windows: int) -> int:
        assert self.leg.manoeuvre
        return max(windows, math.ceil(abs(self.leg.manoeuvre.turn) / WINDOW_TURN))

    def _motion_of_others(self, t: float, order: int) -> Array:
        share = min(t / self._wait, 1.0) if self._wait else 1.0
        smoothstep = np.polynomial.Polynomial([0, 0, 3, -2]).deriv(order)
        rate = smoothstep(share) / self._wait**order if share < 1 else float(order == 0)
        return np.asarray(self._start * (order == 0) + rate * (self.shape.places - self._start))

    def _with_spares_parked(self, end: Shape, state: Snapshot) -> Shape:
        plant = self.plant
        spare = state.alive & ~self._members
        if not spare.any():
            return end
        spacing = plant.kind.gap or SPARE_ROOM * plant.size_of(end.target)
        time = np.linspace(0, self._plan.duration, int(MOST_TRAFFIC**0.5))
        some = self._plan.offsets[:: 1 + len(self._plan.offsets) // len(time)]
        traffic = placed(self._plan.frame(time), np.vstack([some, self._plan.outermost]))
        traffic = traffic.reshape(-1, plant.dim)
        rules = plant.kind.planning_rules(state.world)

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
