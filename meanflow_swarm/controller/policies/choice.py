"""Which policy a leg gets."""

from __future__ import annotations

from pathlib import Path

from ...base.errors import InputError
from ...learning.model import Model, open_model
from ...scenario.leg import Leg
from ...scenario.mission import Mission
from ..belief import Snapshot
from ..jobs import AT_ONCE, Executor
from .drones import DronePolicy
from .exact import ExactPolicy
from .fitted import fitted_policy
from .follow import FollowPolicy
from .learned import LearnedPolicy
from .learned_shared import SharedLearnedPolicy
from .manoeuvre import ManoeuvrePolicy
from .policy import Policy
from .routed import RoutedPolicy
from .shape import Shape
from .user import UserFunction, UserPolicy


class Policies:
    """Loads the mission's models at once, so that a bad one is refused before anything moves."""

    def __init__(self, mission: Mission, ids: range, executor: Executor = AT_ONCE) -> None:
        self._executor = executor
        self.swarm, self.shared = mission.swarm, len(ids) < mission.swarm.agents
        require_sharable(mission.legs, self.shared)
        self.function = UserFunction(mission) if mission.settings.own_policy else None
        self.mission = mission
        self.models: dict[Path, Model] = {}
        for index, leg in enumerate(mission.legs):
            if leg.model and leg.model not in self.models:
                info, scenario = mission.models[leg.model], mission.scenario.of_leg(index)
                self.models[leg.model] = open_model(info, scenario, mission.settings.device)
        self.description = " and ".join(dict.fromkeys(map(self._described, mission.legs)))

    def for_leg(self, leg: Leg, state: Snapshot, last: Leg, before: Policy | None) -> Policy:
        """`last` is the leg before this one, and `before` its policy, if we still have that."""
        swarm = self.swarm
        require_sharable([leg], self.shared)
        if not state.alive.any():
            raise InputError("no agent is heard. Start the agent nodes, and ask again.")
        if leg.moves_shape and not swarm.kind.flies:
            moving = FollowPolicy if leg.follows else ManoeuvrePolicy
            return moving(swarm, leg, state, Shape.present(swarm, state, last, before))
        if self.function and not leg.moves_shape:
            return UserPolicy(swarm, leg, state, self.function)
        if leg.model:
            self.mission.models[leg.model].require_world(swarm.world)
            kind = SharedLearnedPolicy if state.whole else LearnedPolicy
            return kind(swarm, leg, state, self.models[leg.model], self._executor)
        if leg.learned:
            return fitted_policy(self.mission, leg, state, self._executor)
        if swarm.kind.flies:
            return DronePolicy.after(swarm, leg, state, last, before)
        return (RoutedPolicy if swarm.world else ExactPolicy)(swarm, leg, state, self._executor)

    def _described(self, leg: Leg) -> str:
        if leg.model:
            return f"the learned policy on {self.models[leg.model].device} ({leg.model})"
        if self.function:
            return f"the policy {self.function.name}"
        return "a field that is fitted on the spot" if leg.learned else "the exact policy"


def require_sharable(legs: list[Leg], shared: bool) -> None:
    """Controllers that share a swarm each see a part of it, which is enough for one learned leg."""
    if shared and not all(leg.model for leg in legs):
        raise InputError(
            "controllers: without a model, a leg is planned for the whole swarm at once. Use 1."
        )
    if shared and len(legs) > 1:
        raise InputError("controllers: several legs are timed by the whole swarm's state. Use 1.")
