"""`send`: give a running swarm a goal, and follow it to its end."""

from __future__ import annotations

import os
import re
import secrets
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ..base import keys, limits
from ..base.arrays import Array, padded
from ..base.errors import INTERRUPTED, InputError, located
from ..base.keys import Keys
from ..base.progress import progress_bar
from ..base.text import LINE_CHARACTERS, printable, say
from ..formations.animations import stills
from ..formations.geometry import Formation, Lines, Points
from ..formations.placement import Draft
from ..formations.reading import read_formation
from ..formations.shapes import SHAPES
from ..judging.verdict import INCOMPLETE
from ..protocol import goal_text
from ..protocol.goals import BARE, CENTERED, FRAME, LEARNED, LIGHT, LINES, UNSIZED, UPRIGHT
from ..robots.airspace import lies_face_up
from ..ros import middleware
from ..scenario.leg import (
    BY_NAME,
    HOME,
    IN_ORDER,
    LEAST_ENERGY,
    OPTION_KEYS,
    read_assignment,
    read_leg_keys,
    read_through,
)
from ..scenario.manoeuvre import MOTIONS, read_waypoints
from ..scenario.words import unknown_word
from .formations import PLACEMENT, placed

if TYPE_CHECKING:
    from ..ros.client import Client

READ_HERE = ("file", "font", "points")  # a target with one of these keys travels as a cloud
LEG_KEYS = (*OPTION_KEYS, "teams", "through")  # of a goal, beside its target and its id
SAMPLES = 20_000  # points that stand for a picture or a mesh: as many as slots are chosen from


def main(options: dict[str, Any]) -> int:
    timeout = Keys(options, None).need("timeout", keys.positive)
    namespace = middleware.namespace_of(options["namespace"])
    target, timing = goal_from(options)
    cloud = None
    shapes = (
        [*read_through(timing["through"], _keys_of), target] if "through" in timing else [target]
    )
    is_read_here = any(set(READ_HERE) & set(shape or ()) for shape in shapes)
    if is_read_here and (len(shapes) > 1 or "animate" in (target or ())):
        cloud = frames_of(shapes, timing)
    elif is_read_here and target:
        if read_leg_keys(Keys(timing, None)).get("assignment") in (IN_ORDER, BY_NAME):
            target = _listed(target)
        else:
            cloud = cloud_of(target, timing)
    middleware.require_ros("send")
    os.environ.update(middleware.environment(options["network"]))
    from ..ros import client

    if cloud:
        message, name = client.cloud_message(*cloud)
    else:
        name = f"send-{secrets.token_hex(6)}"
        moves = any(key in timing for key in (*MOTIONS, "teams"))
        message = client.text_message(
            timing if moves else {"target": target or HOME, **timing}, name
        )
        goal_text.read(message.data)  # refuse a mistake before waiting for a controller
    with client.client_node("send", namespace) as node:
        sender = client.Client(node, message, name, timeout)
        try:
            return _follow(sender)
        except client.Replaced as error:
            print(printable(f"mission not complete: {error}", LINE_CHARACTERS))
            return INCOMPLETE
        except KeyboardInterrupt:
            stop = f"ros2 service call {namespace.rstrip('/')}/swarm/stop std_srvs/srv/Trigger"
            say(f"The swarm carries on. To stop it: {stop}" if sender.sent else "Nothing was sent.")
            return INTERRUPTED


def goal_from(options: dict[str, Any]) -> tuple[dict[str, Any] | None, dict[str, Any]]:
    """The keys of the target, or None for home, and those of the timing. Flags replace keys."""
    spec = _written(options["goal"])
    flags = {
        key: options[key] for key in (*PLACEMENT, *OPTION_KEYS) if options.get(key) is not None
    }
    timing = {key: value for key, value in (spec | flags).items() if key in LEG_KEYS}
    placement = {key: value for key, value in flags.items() if key in PLACEMENT}
    if "path" in timing:  # a log is read and thinned out here
        with located("path"):
            timing["path"] = read_waypoints(timing["path"], Path())
    target = goal_text.target_of(spec)
    if target is None and placement:
        raise InputError(
            f"--{next(iter(placement))}: '{HOME}' or a moved shape has its own size and place."
        )
    return None if target is None else placed(target, placement), timing


def cloud_of(target: dict[str, Any], timing: dict[str, Any]) -> tuple[Array, dict[str, float]]:
    """The points of a target that is read here, and the fields that go with them."""
    draft = read_formation(target, Path())
    formation = draft.formation
    fields = _fields_of(draft, timing)
    if isinstance(formation, Lines) and len(cloud := formation.to_cloud()) <= limits.GOAL_POINTS:
        return cloud, fields | {LINES: 1}
    return _points_of(formation, limits.GOAL_POINTS), fields


def frames_of(
    shapes: list[dict[str, Any] | None], timing: dict[str, Any]
) -> tuple[Array, dict[str, Any]]:
    """As `cloud_of`, for shapes that are passed in turn. They share the points of one cloud."""
    drafts = [read_formation(shape, Path()) for shape in shapes if shape]
    if len(shapes) > 1 and not (len(drafts) == len(shapes) and all(d.sized for d in drafts)):
        raise InputError(
            f"through: with a file, a font or points, all the shapes are read here. Give each a "
            f"width, and leave '{HOME}' out."
        )
    if Keys(timing, None).get("assignment", read_assignment, LEAST_ENERGY) != LEAST_ENERGY:
        raise InputError("assignment: shapes that are passed are paired on least energy.")
    frames = [still for draft in drafts for still in stills(draft.formation)]
    dim = max(frame.dim for frame in frames)
    clouds = [padded(_points_of(frame, limits.GOAL_POINTS // len(frames)), dim) for frame in frames]
    numbers = np.repeat(np.arange(len(clouds)), [len(cloud) for cloud in clouds])
    return np.vstack(clouds), _fields_of(drafts[-1], timing) | {FRAME: numbers}


def _keys_of(shape: Any) -> dict[str, Any] | None:
    return goal_text.target_of({"target": shape})


def _points_of(formation: Formation, most: int) -> Array:
    if not isinstance(formation, Points):
        return formation.sample(min(SAMPLES, most), np.random.default_rng(0))
    if len(formation.vertices) > most:
        return formation.sample(most, np.random.default_rng(0))
    return formation.vertices


def _fields_of(draft: Draft, timing: dict[str, Any]) -> dict[str, Any]:
    fields = read_leg_keys(Keys(timing, None))
    if fields.pop("policy", "") == "learned":
        fields[LEARNED] = 1
    fields.pop("assignment", None)  # a cloud's points are paired on least energy
    if not fields.pop("heal", True):
        fields[BARE] = 1
    if lies_face_up(draft.formation):
        fields[UPRIGHT] = 1
    if color := fields.pop("color", None):
        fields[LIGHT] = int.from_bytes(bytes(color), "big")
    return fields if draft.sized else fields | {UNSIZED: 1, CENTERED: draft.centred}


def _listed(target: dict[str, Any]) -> dict[str, Any]:
    """A target that is read here as the keys of a list, which keep its order and its names."""
    formation = read_formation(target, Path()).formation
    if not isinstance(formation, Points):
        raise InputError("assignment: it needs a list of points, and this is an area or a line.")
    names = {"names": list(formation.names)} if formation.names else {}
    return {"points": formation.vertices.tolist(), **names}


def _written(word: str) -> dict[str, Any]:
    if word.lower() in (*SHAPES, HOME):
        return {"target": word}
    if os.path.isfile(os.path.expanduser(word)):
        return {"file": word}
    if re.search(r"[:{\[]|^\s*$", word):
        return goal_text.parse(word)
    if Path(word).suffix:
        return {"file": word}
    raise unknown_word(word, ", ".join((*SHAPES, HOME)))


def _follow(sender: Client) -> int:
    sender.give()
    with progress_bar("goal") as progress:
        last = sender.follow(
            lambda status: progress(
                status.progress, detail=printable(status.phase, LINE_CHARACTERS)
            )
        )
    print(printable(last.verdict, LINE_CHARACTERS))
    return 0 if last.complete else INCOMPLETE
