"""The parts of a leg's policy, put together for the method that its mission gives it."""

from __future__ import annotations

from pathlib import Path

from ...base.errors import InputError
from ...learning.model import Model, open_model
from ...robots.flying import Flying
from ...robots.wheeled import Wheeled
from ...scenario.leg import Leg
from ...scenario.mission import Method, Mission
from ...scenario.plant import Plant
from ..belief import Snapshot
from ..jobs import AT_ONCE, Executor
from . import layouts
from .arrival import AtOwnPlaces, OnTarget
from .drones import FlightFinishing, FlightGuidance
from .exact import AtAssignedPlaces, ExactGuidance
from .finishing import DrivenFinishing, Finishing
from .fitted import fitted_guidance
from .follow import BesideLeader, FollowGuidance
from .guidance import Guidance
from .layouts import Layout
from .learned import LearnedGuidance, LeftByField
from .learned_shared import SharedArrival, SharedFinishing, whole_swarm
from .manoeuvre import ManoeuvreGuidance
from .navigator import Navigator
from .paths import AtEndOfPath, PathFinishing, PathGuidance
from .policy import Policy
from .pursuit import DrivenPursuit, LinearPursuit
from .riding import RidingGuidance, RidingToOwnPlaces
from .shape import InMovedShape, Shape, present_shape
from .teams import OwnPlaceGuidance, TeamGuidance, TeamPathFinishing
from .through import InLastShape, ThroughGuidance
from .traffic import Traffic, TrafficFinishing
from .user import UserFunction, UserGuidance


class Policies:
    """Loads the mission's models at once, so that a bad one is refused before anything moves."""

    def __init__(self, mission: Mission, ids: range, executor: Executor = AT_ONCE) -> None:
        self.mission = mission
        self.swarm = mission.swarm
        self.plant = mission.swarm.plant
        self.shared = len(ids) < self.plant.agents
        self._executor = executor
        self._traffic: Traffic | None = None
        if isinstance(kind := self.plant.kind, Wheeled):
            self._traffic = Traffic(self.plant, kind, self.swarm.period, executor, self.swarm.names)
        require_sharable(mission.legs, self.shared)
        self.function = UserFunction(mission) if mission.settings.own_policy else None
        self.models: dict[Path, Model] = {}
        for index, leg in enumerate(mission.legs):
            if leg.model and leg.model not in self.models:
                info = mission.models[leg.model]
                scenario = mission.scenario.of_leg(index)
                self.models[leg.model] = open_model(info, scenario, mission.settings.device)
        self.description = " and ".join(dict.fromkeys(map(self._described, mission.legs)))

    def for_leg(self, leg: Leg, state: Snapshot, last: Leg, before: Policy | None) -> Policy:
        """`last` is the leg before this one, and `before` its policy, if we still have that."""
        require_sharable([leg], self.shared)
        self.mission.require_rowless(leg)
        if not state.alive.any():
            raise InputError("no agent is heard. Start the agent nodes, and ask again.")
        match self.mission.method(leg), self.plant.kind:
            case Method.MOVING | Method.EXACT, Flying():
                return self._flight(leg, state, last, before)
            case Method.MOVING, _ if leg.through:
                return self._passing(leg, state)
            case Method.MOVING, _:
                return self._moving(leg, state, present_shape(self.plant, state, last, before))
            case Method.OWN, _:
                return self._own(leg, state)
            case _ if leg.teams:
                return self._teams(leg, state)
            case Method.MODEL, _:
                return self._trained(leg, state)
            case Method.FITTED, _:
                return self._learned(fitted_guidance(self.mission, self.plant, leg, state), state)
            case _:
                return self._among_walls(leg, state) if state.world else self._exact(leg, state)

    def can_replan(self, leg: Leg) -> bool:
        """Whether the leg may be planned anew in mid-course, to heal its shape.

        A moving shape keeps each agent's place, a user's function is theirs, a flight is verified
        from rest to rest, and a controller that shares the swarm does not know its shape. Teams
        have several shapes, and each team's exact policy makes its own losses good.
        """
        is_ours = self.mission.method(leg) not in (Method.MOVING, Method.OWN) and not leg.teams
        return is_ours and not (self.shared or isinstance(self.plant.kind, Flying))

    def _trained(self, leg: Leg, state: Snapshot) -> Policy:
        assert leg.model
        self.mission.models[leg.model].require_world(state.world)
        model = self.models[leg.model]
        onboard = self.mission.settings.onboard
        guidance = LearnedGuidance(self.plant, leg, state, model, onboard)
        if not state.whole:
            return self._learned(guidance, state)
        everyone = whole_swarm(state)
        whole = self._learned(LearnedGuidance(self.plant, leg, everyone, model), everyone)
        finishing = SharedFinishing(guidance, whole.finishing, state)
        return Policy(guidance, finishing, SharedArrival(finishing, whole.arrival))

    def _learned(self, guidance: LearnedGuidance, state: Snapshot) -> Policy:
        finishing = self._finishing(guidance, state, layouts.any_slot(guidance.layout))
        routable = isinstance(finishing, TrafficFinishing)
        can_finish = routable if guidance.needs_routes else len(state.z) == self.plant.agents
        by_field = self.mission.settings.broadcast == "field"
        return Policy(guidance, finishing, LeftByField(finishing, can_finish), by_field)

    def _exact(self, leg: Leg, state: Snapshot) -> Policy:
        kind = RidingGuidance if self.plant.current else ExactGuidance
        guidance = kind(self.plant, leg, state, self.swarm.period)
        finishing = self._finishing(guidance, state, layouts.any_slot(guidance.layout))
        return Policy(guidance, finishing, AtAssignedPlaces(finishing))

    def _among_walls(self, leg: Leg, state: Snapshot) -> Policy:
        if self._traffic:
            return self._traffic.policy(leg, state)
        paths = self._paths(self.plant, leg, state)
        finishing = PathFinishing(paths)
        return Policy(paths, finishing, AtEndOfPath(finishing))

    def _paths(
        self, plant: Plant, leg: Leg, state: Snapshot, ordered: bool = False
    ) -> PathGuidance:
        navigator = Navigator(plant, leg, state, self._executor, ordered)
        return PathGuidance(plant, navigator, state, self.swarm.period, self.mission.settings.check)

    def _teams(self, leg: Leg, state: Snapshot) -> Policy:
        if state.world and self._traffic:
            return self._traffic.policy(leg, state)

        def guide(plant: Plant, own: Leg, members: Snapshot, ordered: bool) -> Guidance:
            if state.world:
                return self._paths(plant, own, members, ordered)
            if ordered:
                kind = RidingToOwnPlaces if plant.current else OwnPlaceGuidance
                return kind(plant, own, members, self.swarm.period)
            if own.learned:
                return fitted_guidance(self.mission, plant, own, members)
            exact = RidingGuidance if plant.current else ExactGuidance
            return exact(plant, own, members, self.swarm.period)

        guidance = TeamGuidance(self.plant, leg, state, guide)
        if self._traffic and guidance.assigns and not self._traffic.goes_straight(guidance, state):
            return self._traffic.policy(leg, state)
        finishing = self._finishing(guidance, state, layouts.of_leg(self.plant, leg, state))
        if state.world:
            finishing = TeamPathFinishing(guidance)
        if guidance.assigns:
            return Policy(guidance, finishing, AtAssignedPlaces(finishing))
        return Policy(guidance, finishing, LeftByField(finishing, can_finish=True))

    def _own(self, leg: Leg, state: Snapshot) -> Policy:
        assert self.function
        guidance = UserGuidance(self.plant, leg, state, self.function)
        finishing = self._finishing(guidance, state, layouts.own_goals(guidance))
        return Policy(guidance, finishing, OnTarget(finishing))

    def _passing(self, leg: Leg, state: Snapshot) -> Policy:
        guidance = ThroughGuidance(self.plant, leg, state, self.swarm.period)
        finishing = self._finishing(guidance, state, layouts.own_goals(guidance))
        return Policy(guidance, finishing, InLastShape(finishing))

    def _moving(self, leg: Leg, state: Snapshot, shape: Shape) -> Policy:
        plant = self.plant
        if not leg.follows:
            manoeuvre = ManoeuvreGuidance(plant, leg, state, shape, self.swarm.period)
            finishing = self._finishing(manoeuvre, state, layouts.own_goals(manoeuvre))
            return Policy(manoeuvre, finishing, InMovedShape(finishing))
        pursuit: DrivenPursuit | LinearPursuit = LinearPursuit(plant)
        if isinstance(plant.kind, Wheeled):
            pursuit = DrivenPursuit(plant, plant.kind.body)
        follow = FollowGuidance(plant, leg, state, shape, pursuit, self.swarm.time_scale)
        finishing = self._straight(follow)
        return Policy(follow, finishing, BesideLeader(finishing, follow))

    def _flight(self, leg: Leg, state: Snapshot, last: Leg, before: Policy | None) -> Policy:
        stations = before.guidance.goals if before else self.swarm.starts
        shape = None
        if leg.manoeuvre and leg.origin is None:
            shape = present_shape(self.plant, state, last, before)
        guidance = FlightGuidance(self.plant, leg, state, stations, shape)
        finishing = FlightFinishing(guidance)
        return Policy(guidance, finishing, AtOwnPlaces(finishing))

    def _straight(self, guidance: Guidance) -> Finishing:
        kind = self.plant.kind
        if isinstance(kind, Wheeled):
            return DrivenFinishing(guidance, kind.body)
        return Finishing(guidance)

    def _finishing(self, guidance: Guidance, state: Snapshot, layout: Layout) -> Finishing:
        """Ground robots that are late finish by a plan, which leads them to the `layout`."""
        if self._traffic:
            return self._traffic.finishing(guidance, state, layout)
        return Finishing(guidance)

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
