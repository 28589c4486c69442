"""Which ground robots may take which places, for each kind of leg."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from ...base.arrays import Array
from ...planning.slots import refilled, slots_for
from ...planning.team_slots import team_slots
from ...planning.traffic.records import Group
from ...scenario.leg import Leg
from ...scenario.plant import Plant
from ..belief import Snapshot
from .guidance import Guidance

# The groups of a leg, for the robots as they are. A group's `robots` are indices into the swarm.
Layout = Callable[[Leg, Snapshot], Sequence[Group]]


def of_leg(plant: Plant, leg: Leg, state: Snapshot) -> Layout:
    """For a leg that begins in this state."""
    return _teams(plant, leg, state) if leg.teams else _even_slots(plant, state)


def any_slot(slots: Callable[[Leg, Snapshot], Array]) -> Layout:
    """Any robot may take any of these."""
    return lambda leg, state: [Group(np.arange(len(state.z)), slots(leg, state), leg.target)]


def own_goals(guidance: Guidance) -> Layout:
    """Each robot keeps the goal that the guidance gave it."""

    def layout(leg: Leg, state: Snapshot) -> list[Group]:
        robots = np.flatnonzero(np.isfinite(guidance.goals[:, 0]))
        return _alone(robots, guidance.goals[robots])

    return layout


def _even_slots(plant: Plant, first: Snapshot) -> Layout:
    """The slots stay when robots fail, so that a finished shape is not stirred up."""
    at_first = int(first.alive.sum())
    return any_slot(lambda leg, state: slots_for(plant, leg, max(at_first, int(state.alive.sum()))))


def _teams(plant: Plant, leg: Leg, first: Snapshot) -> Layout:
    """Robots in no team return to where they stood at first."""
    bystanders = leg.bystanders(first.alive)
    homes = first.z[bystanders, :2]

    def layout(leg: Leg, state: Snapshot) -> list[Group]:
        groups = _alone(bystanders, homes)
        for team, slots in zip(leg.teams, team_slots(plant, leg.teams, homes), strict=True):
            groups += _alone(team.ids, slots) if team.ordered else [Group(team.ids, slots)]
        return groups

    return layout


def _alone(robots: Array, places: Array) -> list[Group]:
    return [Group(robots[k : k + 1], places[k : k + 1]) for k in range(len(robots))]


def free_slots(plant: Plant, leg: Leg, slots: Array, state: Snapshot) -> Array:
    """`slots`, closed round the robots that are lost in this state."""
    robots = state.last_seen[state.alive, : plant.dim]
    failed = state.failed(plant.dim)
    return refilled(plant, state.world, leg.target, slots, robots, failed, state.drift)
