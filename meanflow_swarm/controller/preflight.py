"""Whether a leg can be done from where the agents are. Each refusal says what to change."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable

import numpy as np
from scipy.spatial import cKDTree

from ..base.arrays import Array, norms, padded
from ..base.errors import InputError
from ..base.naming import place
from ..dynamics import Dynamics
from ..fields.rollout import rollout
from ..formations.spread import closest
from ..planning.motion import require_kept
from ..planning.slots import slots_for
from ..robots import timing
from ..robots.kind import RobotKind
from ..robots.rules import Arena, Ground, Separation, Speed, Trajectory, Walls
from ..robots.wheeled import Wheeled
from ..scenario.leg import HOME, Leg, naming_leg
from ..scenario.mission import Mission
from ..scenario.scenario import Scenario
from . import cues
from .belief import Snapshot
from .policies.choice import Policies
from .policies.guidance import Guidance
from .policies.policy import Policy
from .timing import Timing

STRAY = 0.05  # of the source's diagonal
RETRAINING = 1.02  # on a duration that is advised: a model trained anew pairs robots differently
# The planners and the safety filter know these. Any other rule is tried on the planned course.
PLANNED_FOR = (Separation, Arena, Walls, Ground, Speed)


class Preflight:
    """The planner asks it about every leg and goal, before a row of that is sent."""

    def __init__(self, mission: Mission) -> None:
        self.mission = mission
        self.swarm = mission.swarm
        self.kind = mission.swarm.kind
        self._checks = mission.settings.check
        self._checks_limits = self._checks and self.kind.limited

    def first_leg(self, policies: Policies, state: Snapshot) -> Policy:
        """Every leg is checked with the first, so that none is refused once the swarm has moved."""
        legs = self.mission.legs
        timed = any(leg.moves_shape or leg.at for leg in legs)
        looks_ahead = self._checks_limits or state.world or timed
        planned: list[Policy] = []
        last = Leg(self.swarm.source, HOME, home=True)
        for index, leg in enumerate(legs if looks_ahead else legs[:1]):
            with naming_leg(index, len(legs)):
                policy = policies.for_leg(leg, state, last, planned[-1] if planned else None)
                planned.append(policy)
                last = policy.guidance.leg
                self.leg(policy.guidance, state)
                if self._checks_limits:
                    state = self._within_limits(index, policy.guidance, state)
                elif index + 1 < len(legs) and timed:
                    state = _unchecked_ends(policy.guidance, state)
                elif not isinstance(self.kind, Wheeled):
                    state = policy.guidance.checked_ends(state) or state
        self._require_cues([policy.guidance for policy in planned], None)
        return planned[0]

    def goal(self, policy: Policy, state: Snapshot, elapsed: float | None) -> None:
        """`elapsed` is the time since its mission's start, or None if the goal begins one."""
        guidance = policy.guidance
        self.leg(guidance, state)
        if self._checks_limits and not guidance.leg.follows:
            self._within_limits(None, guidance, state)
        self._require_cues([guidance], elapsed)

    def leg(self, guidance: Guidance, state: Snapshot) -> None:
        """What holds of every leg, whenever it is planned: its length, and the robots' rules."""
        self.kind.require_short_enough(guidance.duration)
        if not self._checks:
            return
        guidance.check(state)
        rules = [rule for rule in self.kind.rules(state.world) if type(rule) not in PLANNED_FOR]
        if rules:
            require_kept(rules, _course(guidance, state))

    def warnings(self, guidance: Guidance, state: Snapshot, starting: bool) -> list[str]:
        """Of a leg that can be done, but only just."""
        warnings = list(guidance.warnings)
        if self._checks and isinstance(self.kind, Wheeled) and not guidance.leg.follows:
            starts = state.z[state.alive, :2] if self.swarm.roster else self.swarm.starts
            warnings += _tight_places(self.kind, guidance, state, starts if starting else None)
        return warnings

    def _require_cues(self, legs: list[Guidance], elapsed: float | None) -> None:
        unmeasured = Timing(self.swarm.plant, self.swarm.cadence)
        cues.require_met(legs, unmeasured, self.mission.settings.link.longest_delay, elapsed)

    def _within_limits(self, index: int | None, guidance: Guidance, state: Snapshot) -> Snapshot:
        """Refuse a leg that the robots cannot complete from `state`, or give the state at its end.

        `index` is the leg's place in the scenario, and None for a goal.
        """
        swarm = self.swarm
        leg = guidance.leg
        z = state.z[state.alive]
        wheeled = self.kind if isinstance(self.kind, Wheeled) else None
        if wheeled and index == 0 and swarm.roster:
            # Real robots are set down by hand, so only an overlap is refused.
            names = list(itertools.compress(swarm.roster.names, state.alive))
            wheeled.require_apart(z[:, :2], names, wheeled.body.diameter - 2 * wheeled.pose_error)
        if checked := guidance.checked_ends(state):
            return checked
        if wheeled and not leg.teams:
            slots_for(swarm.plant, leg, swarm.agents if leg.model else len(z))
        if wheeled and leg.model and index is not None:
            _require_near_source(wheeled, self.mission.trained_for(index), z[:, :2])
        if state.world:
            return _rolled_out(guidance, state, wheeled.body.max_speed if wheeled else math.inf)
        ends = _in_one_window(guidance, state)
        if wheeled and swarm.arena is not None:
            _require_inside(swarm.arena, z[:, :2], "stand")
            _require_inside(swarm.arena, ends[state.alive, :2], "would end")
            _require_room(wheeled, swarm.arena, ends[state.alive, :2])
        if leg.duration:
            # A preset's drift is an angle for the first leg, so it changes with its duration.
            over = self.mission.scenario.dynamics_over if index == 0 else lambda _: swarm.dynamics
            _require_time(self.kind, over, leg, z, ends[state.alive])
        return state.moved_to(ends)


def _in_one_window(guidance: Guidance, state: Snapshot) -> Array:
    """The states at rest in which the guidance leaves the agents, if it is asked only once."""
    plant = guidance.plant
    c = guidance.coefficients(state, 0.0, guidance.duration)[0]
    ends = plant.dynamics.window(guidance.duration).step(state.z, c)
    return padded(ends[:, : plant.dim], state.z.shape[1])


def _unchecked_ends(guidance: Guidance, state: Snapshot) -> Snapshot:
    """About where a leg leaves the agents, with no check of it."""
    if checked := guidance.checked_ends(state):
        return checked
    dim = guidance.plant.dim
    places = guidance.goals if guidance.assigns else _in_one_window(guidance, state)[:, :dim]
    places = np.where(np.isnan(places), state.z[:, :dim], places)
    return state.moved_to(padded(places, state.z.shape[1]))


def _course(guidance: Guidance, state: Snapshot) -> Trajectory:
    """Where the agents that are alive are to be, at each boundary between two windows."""
    dim = guidance.plant.dim
    time = np.array([guidance.boundary(k) for k in range(guidance.windows + 1)])
    ids = np.flatnonzero(state.alive)
    starts = state.z[ids, :dim]
    position = np.array([guidance.planned(state, t)[ids] for t in time])
    return Trajectory(time, np.where(np.isnan(position), starts, position), ids + state.first)


def _tight_places(
    kind: Wheeled, guidance: Guidance, state: Snapshot, starts: Array | None
) -> list[str]:
    """Warnings for robots that start, or are to end, nearer together than their margins like."""
    plant = guidance.plant
    leg = guidance.leg
    margins = kind.margins
    warnings = []
    goals = guidance.goals[~np.isnan(guidance.goals[:, 0])]
    if leg.learned and not leg.teams:
        goals = slots_for(plant, leg, plant.agents if leg.model else int(state.alive.sum()))
    if starts is not None and (apart := closest(starts)) < margins.robot:
        warnings.append(
            f"the start is tight: two robots stand {apart:.3f} m apart, and the safety filter "
            f"keeps {margins.robot:.3f} m."
        )
    if len(goals) and (apart := closest(goals)) < margins.gap:
        warnings.append(
            f"the target {leg.label} is tight: two goals lie {apart:.3f} m apart, where "
            f"{margins.gap:.3f} m leaves room to pass. Robots may get stuck."
        )
    if len(goals) and kind.arena is not None:
        nearest = Arena(kind.arena).check(Trajectory.standing(goals)).margin
        if nearest < margins.wall:
            warnings.append(
                f"the arena is tight: a goal lies {nearest:.3f} m from its edge, and a robot "
                f"keeps {margins.wall:.3f} m."
            )
    return warnings


def _rolled_out(guidance: Guidance, state: Snapshot, top_speed: float) -> Snapshot:
    """One window cannot round a wall, so the field is rolled out through all of its own."""
    dynamics = guidance.plant.dynamics
    kind = guidance.plant.kind
    duration = guidance.duration

    def field(z: Array, t: float, r: float) -> Array:
        return guidance.coefficients(state.moved_to(z), t, r)[0]

    z = state.z
    driven = np.zeros(len(z))
    load = 0.0
    for step in rollout(dynamics, field, z, np.linspace(0, duration, guidance.windows + 1)):
        z = step.end
        driven += norms((step.end - step.start)[:, :2])
        if kind.max_input:
            load = max(load, kind.load(dynamics, step.seconds, step.start, z))
    if load > 1:
        needed = timing.rounded_up(RETRAINING * timing.slowed(dynamics, duration, load))
        raise InputError(
            f"duration: in {duration:g} s {kind.overload(load)}. "
            f"Train the model for {needed:g} s or more."
        )
    longest = float(driven[state.alive].max())
    needed = longest / (timing.CRUISE * top_speed)
    if needed > duration:
        raise InputError(
            f"duration: the model's longest way is {longest:.3g} m, too far for "
            f"{duration:g} s. Train it for {math.ceil(RETRAINING * needed)} s or more."
        )
    return state.moved_to(padded(z[:, :2], z.shape[1]))


def _require_near_source(kind: RobotKind, trained: Scenario, positions: Array) -> None:
    distance = cKDTree(trained.source.reference(50_000)).query(positions)[0]
    if strays := np.count_nonzero(distance > max(STRAY * trained.source.diagonal, kind.gap)):
        x, y = positions[distance.argmax()]
        raise InputError(
            f"{strays:,} robots stand far outside the formation that the model was trained from "
            f"({trained.label('source')}); the one at ({x:.2f}, {y:.2f}) by {distance.max():.2f} "
            "m. Move them, train from where they stand, or use the exact policy."
        )


def _require_inside(arena: Array, positions: Array, verb: str) -> None:
    if outside := len(Arena(arena).check(Trajectory.standing(positions)).ids):
        raise InputError(
            f"arena: {outside:,} robots {verb} outside it. Enlarge the arena, or give the "
            "formations a smaller width or another center."
        )


def _require_room(kind: Wheeled, arena: Array, goals: Array) -> None:
    """The safety filter stops robots short of the edge. Refuse goals that lie too far beyond."""
    margin = kind.margins.wall
    clearance = Arena(arena).margins(Trajectory.standing(goals))
    short = norms(goals - goals.clip(arena[0] + margin, arena[1] - margin))
    if cramped := np.count_nonzero(short > kind.tolerance(0.0)):
        goals_leave = "1 goal leaves" if cramped == 1 else f"{cramped:,} goals leave"
        raise InputError(
            f"arena: {goals_leave} the body no room inside it. The one at "
            f"{place(goals[clearance.argmin()])} is {clearance.min():.3f} m from the edge, and a "
            f"robot keeps {margin:.3f} m. Move the goals inwards, or enlarge the arena."
        )


def _require_time(
    kind: RobotKind, dynamics: Callable[[float], Dynamics], leg: Leg, z: Array, ends: Array
) -> None:
    def load(seconds: float) -> float:
        return kind.load(dynamics(seconds), seconds, z, ends)

    assert leg.duration
    if (asked := load(leg.duration)) <= 1:
        return
    problem = f"duration: in {leg.duration:g} s {kind.overload(asked)}."
    if not (enough := timing.shortest(lambda seconds: load(seconds) <= 1, leg.duration)):
        raise InputError(f"{problem} No longer duration helps: weaken the drift A.")
    if isinstance(kind, Wheeled):
        enough = math.ceil(RETRAINING * enough)
    else:
        enough = timing.rounded_up(RETRAINING * enough if leg.model else enough)
    raise InputError(f"{problem} The shortest duration that works is {enough:g} s.")
