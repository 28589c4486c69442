"""A target whose parts are each reserved for some of the robots."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass, field

import numpy as np

from ..base.arrays import Array, Ids
from .geometry import Formation, Rng


@dataclass(frozen=True, eq=False)
class Team:
    """Any of the robots `ids` may take any place of the `target`.

    In an `ordered` team the target is a list, and its point k is for the robot `ids[k]`.
    """

    target: Formation
    ids: Ids
    ordered: bool = False
    color: tuple[int, int, int] | None = None
    # As a scenario or a goal has them, until the swarm is known and they become `ids` and `target`:
    robots: tuple[str | range, ...] = ()  # names, ids, and ranges of ids
    home: bool = False  # whether the target is where these robots began

    @property
    def size(self) -> int:
        written = sum(len(entry) if isinstance(entry, range) else 1 for entry in self.robots)
        return written or len(self.ids)


@dataclass(frozen=True, eq=False)
class Teams(Formation):
    """The teams' targets as one, each weighted by its team's size. Build it with `of`."""

    teams: tuple[Team, ...] = field(default=(), kw_only=True)

    @classmethod
    def of(cls, teams: list[Team], label: str = "teams") -> Teams:
        outline = np.vstack([team.target.outline() for team in teams])
        notes = tuple(note for team in teams for note in team.target.notes)
        return cls(outline, teams=tuple(teams), label=label, notes=notes)

    @property
    def members(self) -> Ids:
        """The ids of all robots that are in a team."""
        return np.concatenate([team.ids for team in self.teams])

    def with_targets(self, targets: list[Formation]) -> Teams:
        pairs = zip(self.teams, targets, strict=True)
        return self.of([dataclasses.replace(team, target=new) for team, new in pairs], self.label)

    def sample(self, n: int, rng: Rng) -> Array:
        sizes = np.array([team.size for team in self.teams])
        counts = rng.multinomial(n, sizes / sizes.sum())
        pairs = zip(self.teams, counts.tolist(), strict=True)
        return rng.permutation(np.vstack([team.target.sample(k, rng) for team, k in pairs]))

    def reference(self, n: int = 200_000) -> Array:
        total = sum(team.size for team in self.teams)
        shares = (max(1, n * team.size // total) for team in self.teams)
        pairs = zip(self.teams, shares, strict=True)
        return np.vstack([team.target.reference(share) for team, share in pairs])

    def transformed(self, matrix: Array, offset: Array | float = 0.0) -> Formation:
        return self.with_targets([team.target.transformed(matrix, offset) for team in self.teams])

    def describe(self) -> str:
        return " and ".join(team.target.describe() for team in self.teams)
