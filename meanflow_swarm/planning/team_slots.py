"""Slots for teams of ground robots, clear of each other and of the robots that stay."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.spatial import cKDTree

from ..base.arrays import Array
from ..base.errors import InputError, located
from ..base.naming import place
from ..formations.geometry import Points
from ..formations.spread import candidates, filled
from ..formations.teams import Team
from ..scenario.plant import Plant
from .slots import unblocked


def team_slots(plant: Plant, teams: Sequence[Team], staying: Array) -> list[Array]:
    """A slot for each robot of each team. `staying` are the places of the robots in no team.

    Listed points are kept as they are, and an area's slots lie round all that is taken already.
    Raises InputError if a team has too little room.
    """
    slots: dict[int, Array] = {}
    taken = staying
    lists_first = sorted(range(len(teams)), key=lambda k: not _is_full_list(teams[k]))
    for k in lists_first:
        with located(f"team {k + 1}" if len(teams) > 1 else f"target: {teams[k].target.label}"):
            slots[k] = _slots(plant, teams[k], taken)
        taken = np.vstack([taken, slots[k]])
    return [slots[k] for k in range(len(teams))]


def _is_full_list(team: Team) -> bool:
    return isinstance(team.target, Points) and len(team.target.vertices) == len(team.ids)


def _slots(plant: Plant, team: Team, taken: Array) -> Array:
    kind = plant.kind
    n = len(team.ids)
    slots = kind.slots(team.target, n, plant.rng("slots"))  # which refuses a crowded list too
    if _is_full_list(team):
        assert kind.separation
        distance = cKDTree(taken).query(team.target.vertices)[0]
        if distance.min() < kind.separation.distance:
            raise InputError(
                f"its point at {place(team.target.vertices[distance.argmin()])} is "
                f"{distance.min():.3f} m from the place of a robot outside the team, and robots "
                f"keep {kind.separation.distance:g} m. Move the point, or give that robot a team."
            )
        return team.target.vertices
    if (free := unblocked(kind, slots, taken)).all():
        return slots
    points = candidates(team.target, n, plant.rng("slots"))
    points = points[unblocked(kind, points, taken)]
    slots = filled(slots[free] if free.any() else points[:1], points, n, kind.gap)
    if len(slots) < n:
        raise InputError(
            f"beside the places of the other robots, its target holds {len(slots):,} of its "
            f"{n:,} robots. Enlarge it, or give it another center."
        )
    return slots
