"""A scenario's legs, from their keys as written to targets in the swarm's frame."""

from __future__ import annotations

import dataclasses
import math
from pathlib import Path
from typing import Any

from ..base import keys, limits
from ..base.errors import InputError, located
from ..base.keys import Keys
from ..formations.geometry import Formation
from ..formations.placement import Draft, settle
from ..formations.reading import read_formation
from ..robots.drone import read_color
from ..robots.kind import RobotKind
from .leg import HOME, OPTION_KEYS, Leg, is_home, naming_leg, read_leg_keys, read_timing

LEG_KEYS = ("target", "model", *OPTION_KEYS)

Written = tuple[Draft | None, dict[str, Any]]  # a leg's target, if it has one, and its other keys


def written_legs(given: Keys, folder: Path) -> list[Written]:
    shared = read_timing(given) | {"color": given.get("color", read_color, None)}
    shared["heal"] = given.get("heal", keys.flag, True)
    if "legs" not in given:
        return [_written_leg(given, shared, folder)]
    if "target" in given:
        raise InputError("give 'target' or 'legs', not both. Make the target the first leg.")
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
    return given.need(
        "target", lambda s: None if is_home(s) else read_formation(s, folder)
    ), options


def placed(
    kind: RobotKind, agents: int | None, source: Draft, written: list[Written], dim: int
) -> tuple[Formation, list[Leg]]:
    """The source and the legs in `dim` dimensions. A target with no size takes the source's."""
    source, legs = kind.placed_source(source, agents), []
    for index, (draft, options) in enumerate(written):
        draft = draft and kind.placed_target(draft, source.formation, agents)
        with naming_leg(index, len(written)):
            start, target = settle({"source": source, "target": draft or source}, dim)
        source = dataclasses.replace(source, formation=start, sized=True)
        # A manoeuvre's target follows from the leg before, once that is known.
        move = options.get("manoeuvre")
        label = draft.label if draft else move.label if move else HOME
        legs.append(Leg(target, label, home=not (draft or move), **options))
    return source.formation, legs
