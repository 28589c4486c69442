"""Checks of what a caller hands to a stepped mission. Each failure is one InputError."""

from __future__ import annotations

import json
import logging
import os
import shutil
import tempfile
import weakref
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ..base import keys
from ..base.arrays import Array
from ..base.errors import InputError
from ..base.keys import Keys
from ..controller.validation import validate
from ..protocol.goals import Goal, points_goal, text_goal
from ..scenario.mission import Mission
from ..scenario.options import read_settings
from ..scenario.scenario import Scenario
from ..scenario.settings import SIMULATE, options

if TYPE_CHECKING:
    from ..learning.model import Model

log = logging.getLogger("meanflow_swarm")

FLAGS = [*(option.name for option in options(SIMULATE)), "control_rate"]

ScenarioLike = Scenario | str | os.PathLike[str] | None
PolicyLike = Callable[..., Any] | str
GoalLike = str | Mapping[str, Any] | ArrayLike


def read_mission(
    scenario: ScenarioLike,
    model: Model | str | os.PathLike[str] | None,
    policy: PolicyLike,
    flags: dict[str, Any],
) -> Mission:
    """The mission that a library call describes. What is doubtful in it is logged."""
    function = policy if callable(policy) else None
    given = scenario if isinstance(scenario, Scenario) else None
    folder = None
    if model is not None and not isinstance(model, (str, os.PathLike)):
        folder = _ScratchFolder()
        model.save(folder.path / "model.pt")
        model = folder.path / "model.pt"
    named = {
        "scenario": None if given else scenario,
        "model": model,
        "policy": _name_of(function) if function else policy,
    }
    values = {
        name: os.fspath(value) if isinstance(value, os.PathLike) else value
        for name, value in (flags | named).items()
        if value is not None
    }
    settings = read_settings(Keys(values, FLAGS).mapping)
    mission = Mission(settings, scenario=given, policy=function)
    if folder:
        weakref.finalize(mission, folder.remove)  # the controller opens the model when it plans
    for warning in validate(mission):
        log.warning(warning)
    return mission


def read_goal(goal: GoalLike) -> Goal:
    """Text as on `swarm/goal`, the same as a mapping, or an array of points."""
    if isinstance(goal, str):
        return text_goal(goal)
    if isinstance(goal, Mapping):
        return text_goal(json.dumps(dict(goal), default=_as_list))
    points = numbers(goal)
    if points.ndim != 2 or points.shape[1] not in (2, 3):
        raise InputError("expected text, a leg's keys, or points of shape (n, 2) or (n, 3).")
    return points_goal(points.copy())


def read_ids(ids: ArrayLike, agents: int) -> Array:
    """The ids as an array of integers."""
    try:
        given = np.atleast_1d(ids)
    except ValueError:
        given = np.array([None])
    if given.dtype == bool:
        raise InputError("ids: expected ids, not a mask. Pass np.flatnonzero(mask).")
    if given.ndim != 1 or (len(given) and given.dtype.kind not in "iu"):
        raise InputError(f"ids: expected a list of whole numbers, not {keys.shown(ids)}.")
    if len(unknown := given[(given < 0) | (given >= agents)]):
        raise InputError(f"ids: there is no agent {unknown[0]}. Ids run from 0 to {agents - 1}.")
    return given.astype(int)


def numbers(value: Any) -> Array:
    """The value as an array of floats, of any shape."""
    try:
        return np.asarray(value, float)
    except (TypeError, ValueError):
        raise InputError(f"expected an array of numbers, not {keys.shown(value)}.") from None


class _ScratchFolder:
    """A temporary folder, which a forked copy of this process leaves alone."""

    def __init__(self) -> None:
        self.path = Path(tempfile.mkdtemp(prefix="meanflow_swarm_"))
        self._owner = os.getpid()

    def remove(self) -> None:
        if os.getpid() == self._owner:
            shutil.rmtree(self.path, ignore_errors=True)


def _name_of(function: Callable[..., Any]) -> str:
    """As messages and report.json name a user's policy. It is never imported by this name."""
    named = function if hasattr(function, "__name__") else type(function)
    return f"{getattr(named, '__module__', None) or 'builtins'}:{named.__name__}"


def _as_list(value: Any) -> Any:
    if not isinstance(value, (np.ndarray, np.generic)):
        raise InputError(f"expected text, numbers, lists and mappings, not {keys.shown(value)}.")
    return value.tolist()
