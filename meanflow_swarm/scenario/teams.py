"""The keys `assignment` and `teams`, which say who may take which place of a target."""

from __future__ import annotations

import dataclasses
import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..base import keys, limits
from ..base.arrays import Array
from ..base.errors import InputError, located, unknown
from ..base.keys import Keys
from ..formations.animations import require_still
from ..formations.geometry import Formation, Points
from ..formations.placement import Draft
from ..formations.teams import Team, Teams
from ..robots.drone import Color, read_color
from .leg import BY_NAME, HOME, IN_ORDER, Leg

MOST_TEAMS = 100  # each is planned by itself; for a place for each robot there is `assignment`
BETWEEN = 0.25  # of the widest target, between two that are set side by side


@dataclass(frozen=True)
class WrittenTeam:
    """An entry of `teams`. Its `draft` is None for `target: source`."""

    robots: tuple[str | range, ...]
    draft: Draft | None
    color: Color | None


def read_teams(specs: Any, read_target: Callable[[Any], Draft | None]) -> list[WrittenTeam]:
    if not isinstance(specs, (list, tuple)) or not specs:
        raise InputError("expected a list such as [{robots: [0, 1], target: ring}].")
    limits.require(len(specs), MOST_TEAMS, "teams", "Use 'assignment' for single robots.")
    teams = []
    for number, spec in enumerate(specs, start=1):
        with located(f"team {number}"):
            given = Keys(spec, ("robots", "target", "color"))
            robots = given.need("robots", _robots)
            draft = given.need("target", read_target)
            if draft:
                require_still(draft.formation)
            teams.append(WrittenTeam(robots, draft, given.get("color", read_color, None)))
    return teams


def placed_teams(
    written: list[WrittenTeam], source: Formation, place: Callable[[Draft, int], Formation]
) -> Teams:
    """`place` gives the target for so many robots. Those with no size or center stand in a row."""
    teams = []
    for number, entry in enumerate(written, start=1):
        team = Team(source, np.zeros(0, int), False, entry.color, entry.robots, not entry.draft)
        if entry.draft:
            with located(f"team {number}"):
                team = dataclasses.replace(team, target=place(entry.draft, team.size))
        teams.append(team)
    targets = [team.target for team in teams]
    drafts = enumerate(entry.draft for entry in written)
    unplaced = [k for k, draft in drafts if draft and not (draft.sized or draft.centred)]
    for k, target in zip(unplaced, _side_by_side([targets[k] for k in unplaced]), strict=True):
        targets[k] = target
    labels = [entry.draft.label if entry.draft else HOME for entry in written]
    return Teams.of(teams, " and ".join(dict.fromkeys(labels))).with_targets(targets)


def allotted(leg: Leg, names: Sequence[str], find_starts: Callable[[], Array]) -> Leg:
    """The leg with its teams' ids, for robots with these `names`, if any.

    With an `assignment` and no `teams`, the whole swarm is one ordered team.
    """
    target = leg.target
    is_written = isinstance(target, Teams) and any(team.robots for team in target.teams)
    if leg.moves_shape or not (is_written or leg.assignment in (IN_ORDER, BY_NAME)):
        return leg
    starts = find_starts()
    if not isinstance(target, Teams):
        everyone = Team(target, np.arange(len(starts)), home=leg.home)
        with located(f"assignment: {leg.label}"):
            teams = [_allotted(everyone, leg.assignment, names, starts)]
    else:
        teams = []
        for number, team in enumerate(target.teams, start=1):
            with located(f"teams: team {number}"):
                ids = np.concatenate([_ids(entry, names, len(starts)) for entry in team.robots])
                team = dataclasses.replace(team, ids=ids)
                teams.append(_allotted(team, leg.assignment, names, starts))
        _require_once(np.concatenate([team.ids for team in teams]), names)
    return dataclasses.replace(leg, target=Teams.of(teams, leg.label), assignment="")


def ignored_names(leg: Leg, names: Sequence[str]) -> list[str]:
    """A warning for a target that names the robots, if nothing says who goes where."""
    if leg.assignment or leg.home or leg.moves_shape or not set(leg.target.names) & set(names):
        return []
    return [
        f"the target {leg.label} names the robots, but each goes to whichever point saves energy. "
        "Give 'assignment: by_name' to send each to its own; 'assignment: least_energy' keeps this."
    ]


def robot_name(id: int, names: Sequence[str]) -> str:
    return names[id] if id < len(names) else f"robot {id}"


def _robots(value: Any) -> tuple[str | range, ...]:
    entries = value if isinstance(value, (list, tuple, np.ndarray)) else [value]
    if not len(entries):
        raise InputError("expected ids, names or ranges, such as [0, tb3, 10-19].")
    return tuple(map(_entry, entries))


def _entry(value: Any) -> str | range:
    if isinstance(value, range):
        word = f"{value.start}-{value.stop - 1}" if value.step == 1 else ""
    else:
        word = str(value) if isinstance(value, (int, np.integer)) else keys.text(value).strip()
    if not (ends := re.fullmatch(r"(\d{1,9})[-–](\d{1,9})", word)):
        return word
    first, last = map(int, ends.groups())
    if first > last:
        raise InputError(f"the range {word} runs backwards.")
    limits.require(last + 1, limits.AGENTS, "agents", "Use smaller ids.")
    return range(first, last + 1)


def _ids(entry: str | range, names: Sequence[str], agents: int) -> Array:
    """A name wins over an id, since a table may name its robots by numbers."""
    if isinstance(entry, range):
        ids = np.arange(entry.start, entry.stop)
    elif entry in names:
        ids = np.array([names.index(entry)])
    elif re.fullmatch(r"\d{1,9}", entry):
        ids = np.array([int(entry)])
    elif names:
        raise unknown("robot", entry, names)
    else:
        raise InputError(
            f"no robot is called {keys.shown(entry)}, since the source gives no names. Use ids."
        )
    if ids[-1] >= agents:
        raise InputError(f"there is no robot {ids[-1]}: the ids go from 0 to {agents - 1}.")
    return ids


def _allotted(team: Team, assignment: str, names: Sequence[str], starts: Array) -> Team:
    target = Points(starts[team.ids], label=HOME) if team.home else team.target
    ordered = assignment in (IN_ORDER, BY_NAME)
    if ordered and not isinstance(target, Points):
        raise InputError(f"'{assignment}' needs a list of points, and this is an area or a line.")
    if assignment == BY_NAME and not team.home:
        order = _order_by_name(target.names, team.ids, names)
        target = Points(target.vertices[order], label=target.label)
    if ordered and len(target.vertices) != len(team.ids):
        raise InputError(
            f"it has {len(target.vertices):,} points for {len(team.ids):,} robots. "
            f"'{assignment}' needs one for each."
        )
    return Team(target, team.ids, ordered, team.color)


def _order_by_name(points: Sequence[str], ids: Array, names: Sequence[str]) -> list[int]:
    if not names:
        raise InputError("the robots have no names. Give a roster, or a source that names them.")
    if not points:
        raise InputError("its points have no names. Give a table with a column of names.")
    index = {name: k for k, name in enumerate(points)}
    wanted = [robot_name(id, names) for id in ids.tolist()]
    if strangers := index.keys() - set(wanted):
        raise unknown("robot", min(strangers), wanted)
    if missing := [name for name in wanted if name not in index]:
        raise InputError(f"it has no point for {missing[0]}. Give one to each robot.")
    return [index[name] for name in wanted]


def _require_once(ids: Array, names: Sequence[str]) -> None:
    ((id, count),) = Counter(ids.tolist()).most_common(1)
    if count > 1:
        raise InputError(f"teams: {robot_name(id, names)} is listed twice. Keep one.")


def _side_by_side(targets: list[Formation]) -> list[Formation]:
    """The targets in a row along x, about the middle that they all have."""
    if len(targets) < 2:
        return targets
    widths = np.array([target.extent[0] for target in targets])
    pitches = widths + BETWEEN * widths.max()
    shifts = np.cumsum(pitches) - pitches / 2 - pitches.sum() / 2
    axes = np.eye(targets[0].dim)
    pairs = zip(targets, shifts, strict=True)
    return [target.transformed(axes, shift * axes[0]) for target, shift in pairs]
