"""How the middle of a shape goes after a leader, on wheels or under an input limit."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ...base.arrays import Array, norms
from ...robots.body import Body
from ...robots.timing import CRUISE, shortest
from ...scenario.plant import Plant
from .shape import state_of_motion

HALVINGS = 6  # of an unsafe step, so that the shape stops within 2% of it from the obstacle
SPEEDING_UP = 2.0  # s from rest to full speed, in which robots turn without bending the shape
UNNOTICED = 3.0  # s for which the shape may go on after a leader that has fallen silent
CURVE_PIECES = 6  # chords by which a curved way is checked against the walls

WayCheck = Callable[[Array], bool]  # whether the middle may pass these offsets (k, dim) in turn


@dataclass(frozen=True)
class Step:
    """One window of the middle's motion."""

    offset: Array
    rates: Array  # the velocity at its end, and any higher derivatives: (orders − 1, dim)
    blocked: float = 0.0  # m of the wanted step that something is in the way of


class DrivenPursuit:
    """For robots on wheels, which can halt at once."""

    def __init__(self, plant: Plant, body: Body) -> None:
        orders = len(state_of_motion(plant.dynamics, plant.dim)) // plant.dim
        self.usual_lag = SPEEDING_UP * body.max_speed  # m behind a leader that it can match
        self._top = CRUISE * body.max_speed
        self._velocity = np.zeros(2)
        self._at_rest = np.zeros((orders - 1, 2))

    def step(self, allowed: WayCheck, wanted: Array, rate: Array, seconds: float) -> Step:
        """Towards a leader that will be `wanted` away in `seconds`, with the velocity `rate`."""
        push = self._top / SPEEDING_UP
        gap = wanted - rate * seconds
        # The gap closes no faster than the shape can brake for, with half of its push to spare.
        closing = _at_most(gap / seconds, math.sqrt(push * norms(gap)))
        change = _at_most(_at_most(rate + closing, self._top) - self._velocity, push * seconds)
        affordable = (self._velocity + change) * seconds
        offset = _safe_part(allowed, affordable)
        self._velocity = offset / seconds
        rates = self._at_rest.copy()
        if np.allclose(offset, wanted):  # a shape that was held back cannot count on going on
            rates[:1] = rate
        return Step(offset, rates, float(norms(affordable - offset)))

    def brake(self, seconds: float) -> Step:
        self._velocity = np.zeros(2)
        return Step(self._velocity, self._at_rest)


@dataclass(frozen=True)
class _Way:
    """A bridge between two states (1, d) of the middle, whose position at its start is 0."""

    start: Array
    end: Array
    seconds: float


class LinearPursuit:
    """For linear agents. It only takes a step after which it has a safe way to rest."""

    def __init__(self, plant: Plant) -> None:
        self.plant = plant
        self.usual_lag = 0.0  # m by which it may have overshot a leader that halts
        self._to_state = state_of_motion(plant.dynamics, plant.dim)
        rest = np.zeros((1, plant.dynamics.states))
        self._to_rest = _Way(rest, rest, 0.0)  # from the present state

    def step(self, allowed: WayCheck, wanted: Array, rate: Array, seconds: float) -> Step:
        """It joins the leader in motion, or else makes for the nearest safe place, or brakes."""
        safe = _safe_part(allowed, wanted)
        goals = (
            lambda horizon: self._state(wanted + rate * (horizon - seconds), rate),
            lambda _: self._state(safe),
        )
        for goal in goals:
            if not (way := self._quickest(self._to_rest.start, goal, seconds)):
                continue
            step, rest_of_way = self._first_step(way, seconds)
            if not (to_rest := self._braking(rest_of_way.start, seconds)):
                continue
            braking = step.offset + self._points(to_rest, to_rest.seconds)
            if allowed(np.vstack([self._points(way, seconds), braking])):
                self._to_rest = to_rest
                overshoot = UNNOTICED * norms(step.offset) / seconds + norms(braking[-1])
                self.usual_lag = max(self.usual_lag, float(overshoot))
                return replace(step, blocked=float(norms(wanted - safe)))
        return replace(self.brake(seconds), blocked=float(norms(wanted)))

    def brake(self, seconds: float) -> Step:
        way = replace(self._to_rest, seconds=max(self._to_rest.seconds, seconds))
        step, self._to_rest = self._first_step(way, seconds)
        return step

    def _state(self, position: Array, velocity: Array | float = 0.0) -> Array:
        motion = np.zeros((len(self._to_state) // self.plant.dim, self.plant.dim))
        motion[0] = position
        motion[1:2] = velocity
        return np.asarray(motion.reshape(1, -1) @ self._to_state)

    def _motion(self, z: Array) -> Array:
        """The position and its derivatives (orders, dim) in the state z."""
        return np.asarray(z @ np.linalg.pinv(self._to_state)).reshape(-1, self.plant.dim)

    def _quickest(self, z: Array, goal: Callable[[float], Array], least: float) -> _Way | None:
        """From z to the state `goal(seconds)`, if the input limit allows that in any time."""
        kind = self.plant.kind
        dynamics = self.plant.dynamics
        seconds = shortest(lambda h: kind.load(dynamics, h, z, goal(h)) <= CRUISE, least)
        return _Way(z, goal(seconds), seconds) if seconds else None

    def _braking(self, z: Array, least: float) -> _Way | None:
        """Slowing evenly, the shape covers half of what it would at its speed."""
        velocity = self._motion(z)[1:2].sum(axis=0)
        return self._quickest(z, lambda seconds: self._state(velocity * seconds / 2), least)

    def _first_step(self, way: _Way, seconds: float) -> tuple[Step, _Way]:
        """The first `seconds` of a way, and the rest of it."""
        z = way.end
        if way.seconds > seconds:
            z = self.plant.dynamics.bridge(way.start, way.end, way.seconds, seconds)[0]
        motion = self._motion(z)
        moved = self._state(motion[0])
        step = Step(motion[0], motion[1:])
        return step, _Way(z - moved, way.end - moved, way.seconds - seconds)

    def _points(self, way: _Way, until: float) -> Array:
        instants = np.linspace(0, until, CURVE_PIECES + 1)
        z = self.plant.dynamics.bridge(way.start, way.end, way.seconds, instants)[0]
        return z[:, : self.plant.dim]


def _safe_part(allowed: WayCheck, step: Array) -> Array:
    """The longest part of a step that breaks no rule, or a slide along what is in the way."""
    parts = [part / 2**k for part in (step, *np.diag(step)) for k in range(HALVINGS + 1)]
    by_gain = sorted(parts, key=lambda part: float(norms(step - part)))
    return next((part for part in by_gain if allowed(np.array([0 * part, part]))), 0 * step)


def _at_most(vector: Array, length: float) -> Array:
    return np.asarray(vector * (length / max(float(norms(vector)), length, 1e-30)))
