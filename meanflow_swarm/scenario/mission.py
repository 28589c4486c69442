"""A mission: a swarm, and the legs that are queued for it, each with its policy."""

from __future__ import annotations

import dataclasses
import enum
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

from ..base import files
from ..base.errors import InputError
from ..formations.geometry import Points
from ..robots.kinds import GROUND_KINDS
from . import modelfile
from .leg import Leg, with_manoeuvres_done
from .modelfile import ModelInfo
from .scenario import Scenario, find, naming_leg, require_ground_robots
from .settings import Settings
from .swarm import Swarm
from .teams import allotted
from .words import DEMO, ENDS, WORDS, changes_in, open_scenario


class Method(enum.Enum):
    """How a leg is steered."""

    MOVING = enum.auto()  # the present shape moves as one
    OWN = enum.auto()  # by a user's function
    MODEL = enum.auto()  # by a trained field
    FITTED = enum.auto()  # by a field that is fitted on the spot
    EXACT = enum.auto()  # to assigned slots


FIELD_METHODS = (Method.MODEL, Method.FITTED)


class Mission:
    """Each leg has the `model` and the `policy` that the scenario and the options give it.

    `scenario` and `policy`, a user's function, stand in for those that the settings name.
    """

    def __init__(
        self,
        settings: Settings,
        real_time_factor: float = 0.0,
        scenario: Scenario | None = None,
        policy: Callable[..., Any] | None = None,
    ) -> None:
        self.policy = policy
        self.settings = settings
        self.scenario = _open_scenario(settings, scenario)
        self._as_named = not (scenario or any(getattr(settings, word) for word in WORDS))
        self.swarm = Swarm(settings, self.scenario, real_time_factor)
        self.models: dict[Path, ModelInfo] = {}
        self.legs: list[Leg] = []
        for index in range(len(self.scenario.legs)):
            with naming_leg(index, len(self.scenario.legs)):
                self.legs.append(self._resolved(index))
                self.require_rowless(self.legs[-1])
        if any(leg.manoeuvre for leg in self.legs):
            # The first shape is where the agents stand, and so is home.
            first = Points(self.swarm.starts) if self.legs[0].manoeuvre else self.swarm.source
            self.legs = with_manoeuvres_done(first, self.legs)
        _require_broadcastable(settings, self.models)
        if self.swarm.current and (settings.broadcast == "field" or settings.onboard):
            raise InputError(
                "current: a field on board knows nothing of it, so the controller must correct "
                "each window. Broadcast rows, without --onboard."
            )
        if settings.onboard and not self.models:
            raise InputError(
                "onboard: no leg has a model for the agents to carry. Train one, and give it as "
                "--model."
            )

    def fingerprint(self, leg: Leg) -> str:
        """What tells a leg's model from any other. Empty if it has none."""
        return self.models[leg.model].field().digest() if leg.model else ""

    def method(self, leg: Leg) -> Method:
        """Of one of `legs`, or of a goal from `as_goal`."""
        if leg.moves_shape:
            return Method.MOVING
        if self.settings.own_policy:
            return Method.OWN
        if leg.model:
            return Method.MODEL
        return Method.FITTED if leg.learned else Method.EXACT

    def require_rowless(self, leg: Leg) -> None:
        """Refuse a leg that needs rows, where fields were to be sent in their place."""
        if leg.teams and self.settings.broadcast == "field":
            raise InputError(
                "broadcast: one field cannot send robots to targets of their own. Broadcast rows."
            )
        if self.settings.nodes.state_sample and self.method(leg) not in FIELD_METHODS:
            raise InputError(
                "state_sample: this leg has no field, and its rows need every agent's state. Use "
                "the learned policy, with a model if there are walls, and no moving shape."
            )

    def as_goal(self, asked: Leg) -> Leg:
        """If only the options ask for a field, a goal that can have none does without."""
        leg = self._with_policy(asked)
        return asked if leg.learned and not (asked.learned or can_fit(self.swarm)) else leg

    def _with_policy(self, leg: Leg) -> Leg:
        """The leg or goal with the policy that the options ask for. They overrule its own."""
        settings = self.settings
        if leg.moves_shape or settings.own_policy:
            return dataclasses.replace(leg, policy="")
        if leg.teams and all(team.ordered for team in leg.teams):
            return dataclasses.replace(leg, policy="")  # the field to one point is the exact law
        by_field = "learned" if settings.broadcast == "field" else ""
        asked = leg.policy or by_field if settings.policy == "auto" else settings.policy
        return dataclasses.replace(leg, policy=asked)

    def trained_for(self, index: int) -> Scenario:
        """The scenario that a leg's model was trained for, as far as that is known."""
        path = self.legs[index].model
        known = path and self.models[path].has_formations
        return self.models[path].scenario() if path and known else self.scenario.of_leg(index)

    def _resolved(self, index: int) -> Leg:
        settings = self.settings
        leg = self.scenario.legs[index]
        leg = self._with_policy(allotted(leg, self.swarm.names, lambda: self.swarm.starts))
        if leg.teams and (leg.model or (settings.model and not index)):
            raise InputError(
                "model: a trained field cannot tell one robot from another. Leave it out; with "
                "'policy: learned' each team gets a field that is fitted on the spot."
            )
        by_model = leg.takes_model and not settings.own_policy
        path = self._model_path(index) if by_model else None
        leg = dataclasses.replace(
            leg, model=path, windows=settings.overrides.windows or leg.windows
        )
        if path:
            model = self.models[path] = self.models.get(path) or ModelInfo.read(path)
            model.require_fit(self.swarm.dynamics, leg.duration)
            if not settings.use_map:  # a map server's walls are checked when the leg is planned
                model.require_world(self.swarm.world)
            if settings.onboard and not model.has_arrays:
                raise InputError(
                    f"onboard: {path} is of format 1, a program, and agents run none. Convert it "
                    "with: meanflow-swarm train --from MODEL"
                )
            return dataclasses.replace(leg, duration=model.duration)
        if leg.learned:
            require_fittable(self.swarm)
        if leg.home and not leg.teams:
            return dataclasses.replace(leg, target=Points(self.swarm.starts))
        return leg

    def _model_path(self, index: int) -> Path | None:
        """From the `model` setting and the legs trained with it, the leg itself, or the package."""
        if self.settings.model:
            first = modelfile.find(self.settings.model)
            if index and first not in self.models:
                raise InputError(
                    "--model is the first leg's, and that leg takes none. Give this leg the key "
                    "'model', or leave the option out."
                )
            if given := self.models[first].later_leg(index) if index else first:
                return given
        if own := self.scenario.legs[index].model:
            return own
        if index or not self._as_named or self.swarm.kind.flies:
            return None
        return shipped_model(find(self.settings.scenario or DEMO))


def shipped_model(scenario_file: Path) -> Path | None:
    """The model that the package has for one of its own scenarios."""
    model = files.share() / "models" / f"{scenario_file.stem}.pt"
    ours = model.is_file() and os.path.samefile(scenario_file.parent, files.share() / "config")
    return model if ours else None


def can_fit(swarm: Swarm) -> bool:
    """Whether a field can be fitted on the spot. Such a field knows no walls and no flight plan."""
    return not (swarm.world or swarm.kind.flies)


def require_fittable(swarm: Swarm) -> None:
    if not can_fit(swarm):
        raise InputError(
            f"the learned policy needs a model {'among walls' if swarm.world else 'for drones'}. "
            "Train one and give it as --model, or use the exact policy."
        )


def _require_broadcastable(settings: Settings, models: dict[Path, ModelInfo]) -> None:
    if settings.broadcast != "field":
        return
    if settings.policy == "exact" or settings.own_policy:
        raise InputError(f"broadcast: the policy {settings.policy} has no field. Broadcast rows.")
    if settings.onboard or settings.controllers > 1:
        raise InputError(
            "broadcast: a field that is sent needs no --onboard, and only one controller. "
            "Leave those out."
        )
    for path in (path for path, model in models.items() if not model.has_arrays):
        raise InputError(
            f"broadcast: {path} is of format 1, a program, and only plain data is sent. Convert it "
            "with: meanflow-swarm train --from MODEL"
        )


def open_swarm(settings: Settings, real_time_factor: float = 0.0) -> Swarm:
    """The swarm alone, as an agent host knows it."""
    return Swarm(settings, _open_scenario(settings), real_time_factor)


def _open_scenario(settings: Settings, scenario: Scenario | None = None) -> Scenario:
    changes = settings.overrides.given() | changes_in(dataclasses.asdict(settings))
    if settings.roster:
        require_ground_robots(settings.robot)
        if settings.robot.strip().lower() not in GROUND_KINDS:
            changes["robot"] = "real"
    if scenario:
        scenario = scenario.changed(**changes)
    elif settings.model and not (settings.scenario or any(end in changes for end in ENDS)):
        scenario = ModelInfo.read(modelfile.find(settings.model)).scenario(**changes)
    else:
        scenario = open_scenario(settings.scenario, changes)
    scenario.require_precision()
    return scenario
