"""The rule for the end of a leg with teams: each robot is judged against its own team's target."""

from __future__ import annotations

import copy
import dataclasses
from collections.abc import Iterator

import numpy as np

from ..base.arrays import Array, norms
from ..base.naming import counted, place
from ..formations.geometry import Formation, Points
from ..formations.teams import Team, Teams
from ..protocol.problems import Problems, found
from ..scenario.plant import Plant
from .arrival import Arrival


def arrival_at(plant: Plant, target: Formation, size: float | None = None) -> Arrival:
    kind = TeamArrival if isinstance(target, Teams) else Arrival
    return kind(plant, target, size)


class TeamArrival(Arrival):
    def __init__(self, plant: Plant, target: Formation, size: float | None = None) -> None:
        assert isinstance(target, Teams)
        is_list = all(isinstance(team.target, Points) for team in target.teams)
        super().__init__(plant, Points(target.vertices) if is_list else target, size)
        self.target = target
        self._teams = [
            (team, Arrival(plant, team.target, self.scorer.size)) for team in target.teams
        ]
        self._ids = np.arange(plant.agents)

    def among(self, ids: Array) -> Arrival:
        some = copy.copy(self)
        some._ids = ids
        return some

    def on_target(self, positions: Array) -> float:
        near = [
            self._distances(team, part, there, at) <= self.scorer.tolerance
            for team, part, there, at in self._present(positions)
        ]
        return 100 * float(np.concatenate(near).mean()) if near else 0.0

    def off_target(self, positions: Array) -> Problems:
        problems: Problems = {}
        for team, part, there, at in self._present(positions):
            if team.ordered:
                remaining = np.zeros(team.ids.max() + 1)
                remaining[team.ids[there]] = self._distances(team, part, there, at)
                problems = self.short(remaining, 0, False, 0.0) | problems
            else:
                problems = self._of(team, part.off_target(at)) | problems
        return problems

    def unfilled(self, positions: Array, assigned: bool) -> Problems:
        problems: Problems = {}
        for team, part, there, at in self._present(positions):
            if team.ordered:
                problems = self._elsewhere(team, part, there, at) | problems
            else:
                problems = self._of(team, part.unfilled(at, assigned)) | problems
        return problems

    def _present(self, positions: Array) -> Iterator[tuple[Team, Arrival, Array, Array]]:
        """Each team that has robots there: its rule, which of its robots those are, and where."""
        ids = self._ids
        for team, part in self._teams:
            if (there := np.isin(team.ids, ids)).any():
                yield team, part, there, positions[ids.searchsorted(team.ids[there])]

    def _distances(self, team: Team, part: Arrival, there: Array, at: Array) -> Array:
        if team.ordered:
            return norms(at - team.target.vertices[there])
        return part.scorer.distances(at)

    def _elsewhere(self, team: Team, part: Arrival, there: Array, at: Array) -> Problems:
        """For robots that do not hold their own points, by the rule for a list's empty points."""
        assert isinstance(team.target, Points)
        away = self._distances(team, part, there, at) > max(self.tolerance, team.target.spacing / 2)
        if not away.any():
            return {}
        ids = team.ids[there][away]
        first = team.target.vertices[there][away][ids.argmin()]
        if len(ids) == 1:
            text = f"agent {ids[0]} is not at its own place, {place(first)}."
        else:
            text = f"{counted(np.sort(ids))} are not at their own places."
        return found("empty", text, ids=np.sort(ids), place=first)

    def _of(self, team: Team, problems: Problems) -> Problems:
        number = 1 + [each for each, _ in self._teams].index(team)
        return {
            kind: dataclasses.replace(problem, text=f"team {number}: {problem.text}")
            for kind, problem in problems.items()
        }
