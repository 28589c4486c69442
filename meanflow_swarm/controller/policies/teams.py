"""Guidance for a leg with teams, in which each team is guided as a swarm of its own."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable

import numpy as np

from ...base.arrays import Array
from ...base.errors import InputError, located
from ...formations.geometry import Points
from ...formations.teams import Team
from ...planning.team_slots import team_slots
from ...scenario.leg import Leg
from ...scenario.plant import Plant
from ..belief import Snapshot
from .exact import ExactGuidance
from .finishing import Finishing
from .guidance import Coefficients, Guidance
from .paths import PathFinishing, PathGuidance

Guide = Callable[[Plant, Leg, Snapshot, bool], Guidance]  # the last says whether it is ordered


class OwnPlaceGuidance(ExactGuidance):
    """The exact policy with nothing to assign: point k of the target is for agent k."""

    def _assign(self, state: Snapshot, t: float, seconds: float | None, anew: bool) -> None:
        self.goals = np.where(state.alive[:, None], self.leg.target.vertices, np.nan)


class TeamGuidance(Guidance):
    """The teams share their windows. Agents in no team keep the places that they have."""

    def __init__(self, plant: Plant, leg: Leg, state: Snapshot, guide: Guide) -> None:
        super().__init__(plant, leg, len(state.z))
        bystanders = leg.bystanders(state.alive)
        teams = list(leg.teams)
        if plant.kind.gap:  # they take room, which they must share out
            slots = team_slots(plant, teams, state.z[bystanders, : plant.dim])
            pairs = zip(teams, slots, strict=True)
            teams = [dataclasses.replace(team, target=Points(places)) for team, places in pairs]
        if len(bystanders):
            teams.append(Team(Points(state.z[bystanders, : plant.dim]), bystanders, ordered=True))
        self._teams = [team for team in teams if state.alive[team.ids].any()]
        if not self._teams:
            raise InputError("teams: none of their agents is heard.")
        self._parts = self._guided(leg, state, guide)
        self.duration = max(part.duration for part in self._parts)
        self.windows = max(part.windows for part in self._parts)
        if any((p.duration, p.windows) != (self.duration, self.windows) for p in self._parts):
            timed = dataclasses.replace(leg, duration=self.duration, windows=self.windows)
            self._parts = self._guided(timed, state, guide)
        self.assigns = all(part.assigns for part in self._parts)
        self.name = "exact" if self.assigns else "learned"
        self.corrects_at_once = any(part.corrects_at_once for part in self._parts)
        self._gather_goals()

    @property
    def parts(self) -> list[tuple[Team, Guidance]]:
        return list(zip(self._teams, self._parts, strict=True))

    def expiry(self, k: int) -> float:
        return min(part.expiry(k) for part in self._parts)

    def coefficients(self, state: Snapshot, t: float, r: float) -> Coefficients:
        c = np.zeros_like(state.z)
        sent = np.zeros_like(state.alive)
        for team, part in zip(self._teams, self._parts, strict=True):
            c[team.ids], sent[team.ids] = part.coefficients(_of(team, state), t, r)
        self._gather_goals()
        return c, sent

    def planned(self, state: Snapshot, t: float) -> Array:
        places = np.full_like(self.goals, np.nan)
        for team, part in zip(self._teams, self._parts, strict=True):
            places[team.ids] = part.planned(_of(team, state), t)
        return places

    def check(self, state: Snapshot) -> None:
        for team, part in zip(self._teams, self._parts, strict=True):
            part.check(_of(team, state))

    def checked_ends(self, state: Snapshot) -> Snapshot | None:
        ends = state.z.copy()
        for team, part in zip(self._teams, self._parts, strict=True):
            if not (own := part.checked_ends(_of(team, state))):
                return None
            ends[team.ids] = own.z
        return state.moved_to(ends)

    def update_goals(self, state: Snapshot) -> None:
        """An agent that joins late, and has no team under way, stays where it is."""
        for team, part in zip(self._teams, self._parts, strict=True):
            part.update_goals(_of(team, state))
        self._gather_goals()
        unplaced = state.alive & np.isnan(self.goals[:, 0])
        self.goals[unplaced] = state.z[unplaced, : self.plant.dim]

    def _guided(self, leg: Leg, state: Snapshot, guide: Guide) -> list[Guidance]:
        parts = []
        for team in self._teams:
            plant = dataclasses.replace(self.plant, agents=len(team.ids))
            own = dataclasses.replace(leg, target=team.target, label=team.target.label, home=False)
            with located("teams"):
                parts.append(guide(plant, own, _of(team, state), team.ordered))
        return parts

    def _gather_goals(self) -> None:
        goals = self.goals.copy()
        for team, part in zip(self._teams, self._parts, strict=True):
            goals[team.ids] = part.goals
        self.goals = goals


class TeamPathFinishing(Finishing):
    """Leads each team of linear agents on along its own paths among walls."""

    guidance: TeamGuidance

    def approach(self, state: Snapshot, seconds: float) -> Coefficients:
        c = np.zeros_like(state.z)
        for team, part in self.guidance.parts:
            assert isinstance(part, PathGuidance)
            c[team.ids], _ = PathFinishing(part).approach(_of(team, state), seconds)
        self.guidance.update_goals(state)
        return c, state.alive


def _of(team: Team, state: Snapshot) -> Snapshot:
    ids = team.ids
    return Snapshot(
        state.z[ids], state.known[ids], state.alive[ids], world=state.world, time=state.time
    )
