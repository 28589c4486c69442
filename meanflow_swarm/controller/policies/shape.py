"""The present shape, in which each agent keeps its place while the whole of it moves."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass

import numpy as np

from ...base import limits
from ...base.arrays import Array
from ...dynamics import Dynamics
from ...formations.geometry import Formation, Points
from ...judging.metrics import forming
from ...protocol.problems import Problems
from ...scenario.leg import Leg
from ...scenario.plant import Plant
from ..belief import Snapshot
from .arrival import AtOwnPlaces
from .guidance import FULL_SPEED, Coefficients, Guidance
from .policy import Policy

Motion = list[Array]  # positions (n, dim), and as many of their derivatives as a state fixes


@dataclass(frozen=True)
class Shape:
    """A place (n, dim) for each agent. Any but the `members` are spare, or were not heard."""

    places: Array
    members: Array
    target: Formation
    middle: Array

    @classmethod
    def standing(cls, places: Array, members: Array) -> Shape:
        """Of agents that form no known target."""
        some = Points(places[members][:: 1 + members.sum() // limits.GOAL_POINTS])
        return cls(places, members, some, Points(places[members]).bounds.mean(axis=0))

    def moved(self, frame: Array) -> Shape:
        """Under the map [M | m] of the offsets from its middle. Spares stay."""
        matrix = frame[:, :-1]
        middle = frame[:, -1]
        shift = middle - matrix @ self.middle
        places = np.where(self.members[:, None], self.places @ matrix.T + shift, self.places)
        return Shape(places, self.members, self.target.transformed(matrix, shift), middle)


def present_shape(plant: Plant, state: Snapshot, leg: Leg, before: Policy | None) -> Shape:
    """The shape of `leg`, which is the last one. `before` is its policy, if we still have that.

    Agents keep the goals that they had, so that their small errors do not add up over legs.
    """
    positions = (state.last_seen if before is None else state.z)[:, : plant.dim]
    formed = before is None or before.arrival.has_formed(state)
    if before and isinstance(before.guidance, ShapeGuidance):
        return before.guidance.shape_near(state, formed)
    assigned = before is None or before.guidance.assigns
    places = positions.copy()
    if before and formed and assigned:
        places = np.where(np.isnan(before.guidance.goals), positions, before.guidance.goals)
    members = state.alive.copy()
    if formed and assigned and plant.kind.spares is not False:
        members[state.alive] = forming(leg.target, places[state.alive])
    if formed and not leg.home:
        return Shape(places, members, leg.target, leg.middle)
    return Shape.standing(places, members)


class ShapeGuidance(Guidance):
    """Each window's c makes an agent meet the moving state of its place, velocity included."""

    name = "exact"
    shape: Shape  # where the motion ends, as far as that is known

    def __init__(self, plant: Plant, leg: Leg, agents: int) -> None:
        super().__init__(plant, leg, agents)
        self._to_state = state_of_motion(plant.dynamics, plant.dim)
        self.orders = range(len(self._to_state) // plant.dim)

    def update_goals(self, state: Snapshot) -> None:
        """Nobody changes places. An agent that joins late stays where it is."""
        self.goals = np.where(np.isnan(self.goals), state.z[:, : self.plant.dim], self.goals)

    def shape_near(self, state: Snapshot, formed: bool) -> Shape:
        """The shape as it stands in `state`, if this leg was cut short, and else at its end."""
        shape = dataclasses.replace(self.shape, members=self.shape.members & state.alive)
        if formed or not shape.members.any():
            return shape
        offsets = shape.places[shape.members] - shape.middle
        return shape.moved(_similarity(offsets, state.z[shape.members, : self.plant.dim]))

    def end_at(self, shape: Shape, state: Snapshot) -> None:
        self.shape = shape
        self.goals = np.where(state.alive[:, None], shape.places, np.nan)
        self.leg = dataclasses.replace(self.leg, target=shape.target, pivot=shape.middle)

    def meeting(self, state: Snapshot, start: Motion, end: Motion, seconds: float) -> Coefficients:
        """The c for a window in which the places go from `start` to `end`.

        An agent that is off its place returns as quickly as the link and its input limit allow.
        """
        plant = self.plant
        sent = state.alive & ~np.isnan(self.goals[:, 0])
        ends = self.states(end)
        errors = (state.z - self.states(start))[sent]
        horizon = plant.horizon(errors, 0 * errors, max(seconds, state.correction_time))
        if horizon > seconds:
            ends[sent] += plant.dynamics.bridge(errors, 0 * errors, horizon, seconds)[0]
        # Asking for more than the wheels give would spoil the prediction.
        dim = plant.dim
        ends[:, :dim] = plant.kind.reachable(state.z[:, :dim], ends[:, :dim], seconds, FULL_SPEED)
        return plant.dynamics.window(seconds).coefficient(state.z, ends), sent

    def states(self, motion: Motion) -> Array:
        return np.asarray(np.hstack(motion) @ self._to_state)


class InMovedShape(AtOwnPlaces):
    """Each agent must stand at its place in a shape that an earlier leg has formed."""

    def needs_finishing(self, state: Snapshot) -> bool:
        """No earlier row leads to the motion's end, so any agent is late if it misses the last."""
        return bool(self.finishing.lag(state).any())

    def unfilled(self, state: Snapshot) -> Problems:
        """The leg that formed the shape answers for its being filled."""
        return {}


def state_of_motion(dynamics: Dynamics, dim: int) -> Array:
    """The matrix from a position and its derivatives to the least state that has them.

    It takes as many derivatives as the state fixes, which is until the input first shows in one.
    """
    outputs = [np.eye(dim, dynamics.states)]
    while not (outputs[-1] @ dynamics.B).any():
        outputs.append(outputs[-1] @ dynamics.A)
    return np.linalg.pinv(np.vstack(outputs)).T


def _similarity(offsets: Array, positions: Array) -> Array:
    """The turn, scale and shift [M | m] that takes `offsets` nearest to `positions` (Umeyama)."""
    here = offsets - offsets.mean(axis=0)
    there = positions - positions.mean(axis=0)
    left, gains, right = np.linalg.svd(there.T @ here)
    left[:, -1] *= (sign := np.sign(np.linalg.det(left @ right)))
    spread = (here**2).sum()
    scale = (gains[:-1].sum() + sign * gains[-1]) / spread if spread else 1.0
    matrix = scale * left @ right
    return np.column_stack([matrix, positions.mean(axis=0) - matrix @ offsets.mean(axis=0)])
