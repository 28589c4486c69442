"""A leg that passes through several shapes at even times, and stops only in its target."""

from __future__ import annotations

import math

import numpy as np

from ...base import limits
from ...base.arrays import Array, padded
from ...base.errors import InputError, located
from ...formations.geometry import Points
from ...planning.passage import Passage, paired
from ...planning.slots import is_listed
from ...protocol.checkpoint import Track
from ...protocol.problems import Problems
from ...scenario import presets
from ...scenario.leg import Leg, span
from ...scenario.plant import Plant
from ..belief import Snapshot
from .exact import NOTICEABLE
from .guidance import Coefficients
from .moving import MovingGuidance
from .shape import InMovedShape, Shape

ROOM = 1.05  # times the separation, that ground robots are planned apart if they can be
MOST_STATES = 50_000_000  # numbers in the states at all the shapes


class ThroughGuidance(MovingGuidance):
    """Each shape is passed at a boundary between two windows, and no agent is spare."""

    _plan: Passage

    def __init__(self, plant: Plant, leg: Leg, state: Snapshot, period: float) -> None:
        super().__init__(plant, leg, len(state.z), period)
        self._shapes = [*leg.through, leg.target]
        numbers = len(state.z) * len(self._shapes) * plant.dynamics.states
        limits.require(numbers, MOST_STATES, "numbers in its plan", "Use fewer agents or shapes.")
        standing = Points(state.z[state.alive, : plant.dim])
        usual = plant.kind.usual_duration(span(standing, *self._shapes))
        times = np.linspace(0, leg.duration or usual, len(self._shapes) + 1)[1:]
        self._lay_out(state, times)
        self._plan = self._plan.at_pace(plant.kind)
        self._time(bool(state.world))

    @property
    def track(self) -> Track:
        """A leg that is resumed has `begun`, and its progress counts from there."""
        begun = self.leg.begun
        return [[t, begun + (1 - begun) * share, *middle] for t, share, *middle in super().track]

    def coefficients(self, state: Snapshot, t: float, r: float) -> Coefficients:
        changes = np.count_nonzero(state.alive != self._members)
        # Robots with a body keep to the motion that was checked.
        heals = self.leg.heal and not self.plant.kind.gap and state.alive.any()
        if heals and changes > NOTICEABLE * len(state.z):
            times = np.linspace(0, self.duration, len(self._shapes) + 1)[1:] - t
            self._lay_out(state, times[times > (r - t) / 2])
            self._wait = t
        return super().coefficients(state, t, r)

    def shape_near(self, state: Snapshot, formed: bool) -> Shape:
        """Between two shapes, the agents' own positions are the only shape that there is."""
        if formed:
            return super().shape_near(state, formed)
        return Shape.standing(state.z[:, : self.plant.dim].copy(), state.alive.copy())

    def _lay_out(self, state: Snapshot, times: Array) -> None:
        """Plan those who are alive through the last shapes, one for each of `times` from now."""
        plant = self.plant
        kind = self.plant.kind
        dynamics = plant.dynamics
        z = state.z[state.alive]
        if kind.separation:  # wheels cannot take the corners that a model with no inertia plans
            dynamics = presets.preset("double_integrator", plant.dim, 1.0)
            z = padded(z[:, : plant.dim], dynamics.states)
        slots = []
        for shape in self._shapes[-len(times) :]:
            with located(shape.label):
                if kind.separation and is_listed(shape, len(z) - 1):
                    raise InputError(
                        f"it has {len(shape.vertices):,} points, and no robot can be spare on the "
                        f"way through shapes. Give it one for each of the {len(z):,}."
                    )
                slots.append(kind.slots(shape, len(z), plant.rng("slots")))
        window = dynamics.window(times[-1] / len(times))
        places = paired(window, z, slots, exact=bool(kind.separation))
        passage = Passage(dynamics, z, places, times)
        if kind.separation:
            passage = passage.kept_apart(np.full(plant.dim, ROOM * kind.separation.distance))
        ends = state.z[:, : plant.dim].copy()
        ends[state.alive] = places[-1]
        self._plan = passage
        self._members = state.alive.copy()
        self.end_at(Shape(ends, self._members, self.leg.target, self.leg.middle), state)

    def _fitting(self, windows: int) -> int:
        return len(self._shapes) * math.ceil(windows / len(self._shapes))


class InLastShape(InMovedShape):
    """This leg has formed the shape, and so answers for its being filled."""

    def unfilled(self, state: Snapshot) -> Problems:
        positions = state.z[state.alive, : self.plant.dim]
        return self.guidance.criteria.unfilled(positions, assigned=True)
