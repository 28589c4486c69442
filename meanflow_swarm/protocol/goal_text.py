"""What the text on `swarm/goal` says. Nothing in it can make a controller open a file."""

from __future__ import annotations

import json
import os
import re
from contextlib import suppress
from pathlib import Path
from typing import Any

from ..base import files, keys, limits
from ..base.errors import InputError, located
from ..base.keys import Keys
from ..formations import text
from ..formations.placement import Draft
from ..formations.reading import FORMATION_KEYS, read_formation, spelt_out
from ..formations.shapes import SHAPES
from ..scenario.leg import HOME, OPTION_KEYS, is_home, read_leg_keys, read_through
from ..scenario.manoeuvre import MOTIONS
from ..scenario.teams import read_teams
from ..scenario.words import text_keys

OWN_KEYS = ("id", "teams", "through", *OPTION_KEYS)  # of a goal: all but those of its target
NOWHERE = Path(os.devnull)  # a folder in which no file can be found

_WORDS = re.compile(r"text:\S.*", re.DOTALL)  # with a space after the colon, it is YAML
_FONT_FAMILY = re.compile(r"[A-Za-z0-9 ]+(:bold|:italic)*")
_QUOTED = r""" "(?:\\.|[^"\\\n])*"? | '[^'\n]*'? """
_ID = re.compile(
    rf"""(?:^[ ]*|[{{,]\s*) ["']?id["']?[ ]*:[ ]* (?P<id>{_QUOTED}|[^,}}\#\n]*)
    | (?<!\w)(?:{_QUOTED}) | (?<!\S)\#.*  # strings and comments are stepped over""",
    re.VERBOSE | re.MULTILINE | re.IGNORECASE,
)


def find_id(goal: str) -> str:
    """The value of the key `id`, found without parsing: that is slow, and may fail."""
    if _WORDS.fullmatch(head := goal[: limits.GOAL_BYTES].strip()):
        return ""
    written = next((found["id"].strip() for found in _ID.finditer(head) if found["id"]), "")
    if written.startswith('"'):
        with suppress(ValueError):
            return str(json.loads(written))
    return "" if written == "null" else written.strip("'")


def read(goal: str) -> tuple[Draft | None, dict[str, Any]]:
    """The target, or None for home, teams or a manoeuvre, and the other keys that are given."""
    spec = parse(goal)
    given = Keys(spec, (*OWN_KEYS, "target", *FORMATION_KEYS))
    _require_id(given.get("id", keys.text, ""), find_id(goal))
    options = read_leg_keys(given)
    target = target_of(spec)
    if "teams" in given:
        options["teams"] = given.need("teams", lambda specs: read_teams(specs, _draft_or_home))
    if "through" in given:
        options["through"] = given.need("through", lambda s: read_through(s, _draft_or_home))
    with located("target"):
        return None if target is None else _draft(target), options


def parse(goal: str) -> dict[str, Any]:
    """A goal in any of its forms, as keys and values."""
    size = len(goal.encode(errors="replace"))
    limits.require(size, limits.GOAL_BYTES, "bytes", "Send points on swarm/goal_points.")
    if not goal.strip():
        raise InputError(f"the goal is empty. Send a shape, text:WORDS, {HOME}, or a leg in YAML.")
    if _WORDS.fullmatch(goal.strip()):
        return {"target": goal.strip()}
    try:
        spec = _from_json(json.loads(goal, object_pairs_hook=_unrepeated, parse_int=str), 0)
    except (json.JSONDecodeError, RecursionError):
        spec = files.parse_yaml(goal)
    spec = Keys(spec, None).mapping if isinstance(spec, dict) else {"target": spec}
    if "model" in spec:
        raise InputError("model: a goal never names a model. Put that leg in the scenario.")
    return dict(spec)


def target_of(spec: dict[str, Any]) -> dict[str, Any] | None:
    """The keys of a parsed goal's formation, or None for home, teams or a manoeuvre."""
    bare = {key: value for key, value in spec.items() if key not in OWN_KEYS}
    if any(key in spec for key in MOTIONS):
        if bare:
            raise InputError(
                f"'{next(iter(bare))}' cannot stand beside a path, turn or scale, which move the "
                "present shape. Send two goals."
            )
        return None
    if "teams" in spec:
        if bare:
            raise InputError(f"'{next(iter(bare))}' cannot stand beside 'teams'. Put it in a team.")
        return None
    if not bare:
        raise InputError("the key 'target' is missing.")
    target = bare.pop("target", bare)
    if "target" in spec and bare:
        raise InputError(f"'{next(iter(bare))}' cannot stand beside 'target'. Put it inside.")
    if is_home(target):
        return None
    if isinstance(target, str) and _WORDS.fullmatch(target):
        return text_keys(target)
    return Keys(spelt_out(target), None).mapping


def _draft_or_home(spec: Any) -> Draft | None:
    target = target_of({"target": spec})
    return None if target is None else _draft(target)


def _draft(target: dict[str, Any]) -> Draft:
    given = Keys(target, FORMATION_KEYS)
    if "file" in given or re.search(r"[/\\]|\.\w", given.get("shape", keys.text, "")):
        raise InputError(
            f"a goal never names a file. Use text or a shape ({', '.join(SHAPES)}), "
            "or `meanflow-swarm send FILE`, which sends the file's points."
        )
    given.get("font", _require_family, None)
    if "count" in given:
        points = given.need("count", keys.vector(2)).prod()
        limits.require(int(points), limits.GOAL_POINTS, "points", "Use a smaller count.")
    if isinstance(listed := target.get("points"), list):
        limits.require(len(listed), limits.GOAL_POINTS, "points", "Thin them out.")
    return read_formation(target, NOWHERE)


def _require_family(name: Any) -> None:
    if not _FONT_FAMILY.fullmatch(keys.text(name)):
        raise InputError("a goal never names a font file. Name a family, such as DejaVu Serif.")
    try:
        text.find_font(keys.text(name), NOWHERE)
    except InputError:
        raise InputError(f"the controller's host has no font {keys.shown(name)}.") from None


def _require_id(parsed: str, found: str) -> None:
    with located("id"):
        limits.require(len(parsed), limits.GOAL_ID_CHARACTERS, "characters", "Shorten it.")
        if not parsed.isprintable() or (parsed and parsed != found):
            raise InputError("expected printable text, in double quotes, on the line of its key.")


def _unrepeated(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    if len(mapping := dict(pairs)) < len(pairs):
        raise InputError("a key appears twice. Keep one.")
    return mapping


def _from_json(value: Any, depth: int) -> Any:
    """Dicts, lists and strings, as `parse_yaml` gives them. A key that is null is left out."""
    limits.require(depth, limits.YAML_DEPTH, "levels of nesting", "Flatten the goal.")
    if isinstance(value, dict):
        return {key: _from_json(item, depth + 1) for key, item in value.items() if item is not None}
    if isinstance(value, list):
        return [_from_json(item, depth + 1) for item in value]
    return value if isinstance(value, str) else json.dumps(value)
