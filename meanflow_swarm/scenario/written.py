"""A scenario's legs, from their keys as written to targets in the swarm's frame."""

from __future__ import annotations

import dataclasses
import math
from pathlib import Path
from typing import Any

from ..base import keys, limits
from ..base.errors import InputError, located
from ..base.keys import Keys
from ..formations.animations import require_still
from ..formations.geometry import Formation
from ..formations.placement import Draft, settle
from ..formations.reading import read_formation
from ..robots.drone import read_color
from ..robots.kind import RobotKind
from .leg import (
    HOME,
    OPTION_KEYS,
    Leg,
    is_home,
    naming_leg,
    read_assignment,
    read_leg_keys,
    read_through,
    read_timing,
)
from .teams import placed_teams, read_teams

LEG_KEYS = ("target", "through", "teams", "model", *OPTION_KEYS)

Written = tuple[Draft | None, dict[str, Any]]  # a leg's target, if it has one, and its other keys


def written_legs(given: Keys, folder: Path) -> list[Written]:
    shared = read_timing(given) | {"color": given.get("color", read_color, None)}
    shared["heal"] = given.get("heal", keys.flag, True)
    shared["assignment"] = given.get("assignment", read_assignment, "")
    if "legs" not in given:
        return [_written_leg(given, shared, folder)]
    for key in ("target", "through", "teams"):
        if key in given:
            raise InputError(f"give '{key}' or 'legs', not both. Make the {key} the first leg.")
    specs = given.mapping["legs"]
    if not isinstance(specs, (list, tuple)) or not specs:
        raise InputError("legs: expected a list such as [{target: ring}, {target: source}].")
    limits.require(len(specs), limits.LEGS, "legs", "Send further ones as goals.")
    written = []
    for number, spec in enumerate(specs, start=1):
        with located(f"leg {number}"):
            written.append(_written_leg(Keys(spec, LEG_KEYS), shared, folder))
            if written[-1][1].get("hold") == math.inf and number < len(specs):
                raise InputError("hold: after 'true' no other leg would start. Give seconds.")
    return written


def _written_leg(given: Keys, shared: dict[str, Any], folder: Path) -> Written:
    options = shared | read_leg_keys(given, folder)
    options["model"] = given.get("model", lambda name: folder / keys.path(name), None)
    if options["model"] and options.get("policy") == "exact":
        raise InputError("model: the exact policy takes none. Remove one of the two keys.")
    if "manoeuvre" in options:
        return None, options

    def read_target(spec: Any) -> Draft | None:
        return None if is_home(spec) else read_formation(spec, folder)

    if "through" in given:
        options["through"] = given.need("through", lambda specs: read_through(specs, read_target))
    if "teams" not in given:
        return given.need("target", read_target), options
    if "target" in given:
        raise InputError("give 'target' or 'teams', not both. Each team has a target of its own.")
    return None, options | {"teams": given.need("teams", lambda s: read_teams(s, read_target))}


def other_drafts(written: list[Written]) -> list[Draft]:
    """The formations of the legs' teams, and those that the legs pass through."""
    drafts = [team.draft for _, options in written for team in options.get("teams", ())]
    drafts += [draft for _, options in written for draft in options.get("through", ())]
    return [draft for draft in drafts if draft]


def placed(
    kind: RobotKind, agents: int | None, source: Draft, written: list[Written], dim: int
) -> tuple[Formation, list[Leg]]:
    """The source and the legs in `dim` dimensions. A target with no size takes the source's."""
    with located("source"):
        require_still(source.formation)
    source = kind.placed_source(source, agents)
    legs = []

    def place(draft: Draft | None, agents: int | None) -> Formation:
        """The first target also gives its size to a source that has none."""
        nonlocal source
        draft = draft and kind.placed_target(draft, source.formation, agents)
        start, target = settle({"source": source, "target": draft or source}, dim)
        source = dataclasses.replace(source, formation=start, sized=True)
        return target

    for index, (draft, options) in enumerate(written):
        options = dict(options)
        teams = options.pop("teams", None)
        through = options.pop("through", ())
        with naming_leg(index, len(written)):
            target = place(draft, agents)
            if teams:
                target = placed_teams(teams, source.formation, place)
                draft = Draft(target, target.label)
            # A manoeuvre's target follows from the leg before, once that is known.
            move = options.get("manoeuvre")
            label = draft.label if draft else move.label if move else HOME
            leg = Leg(target, label, home=not (draft or move), **options)
            legs.append(leg.passing([place(shape, agents) for shape in through]))
    return source.formation, legs
