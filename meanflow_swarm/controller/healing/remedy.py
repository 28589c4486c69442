"""Finds out whether the shape would fall short, and if so plans the rest of the leg again."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...base import limits
from ...base.arrays import Array, padded
from ...base.errors import InputError
from ...formations.geometry import Points
from ...formations.spread import spread
from ...judging.arrival import FEW
from ...planning.slots import is_listed, unblocked
from ...scenario.leg import Leg
from ..belief import Snapshot
from ..policies.choice import Policies
from ..policies.fitted import TO_SPARE
from ..policies.guidance import Coefficients, Guidance, limited
from ..policies.policy import Policy
from .outlook import Outlook, compared

LEAST_LEFT = 0.25  # of a leg's duration is given to a plan that replaces its first


@dataclass(frozen=True)
class Heading:
    """Agents in `state`, `elapsed` seconds into their guidance.

    They end at the `goals` if they have any, and else where the field takes them.
    """

    guidance: Guidance
    state: Snapshot
    elapsed: float = 0.0
    goals: Array | None = None
    lacks_agents: bool = False  # that its field was trained for, so that it may be no good shape

    @cached_property
    def ends(self) -> Array:
        index = compared(self.state.alive)
        ends = self._by_field(self.state.z[index])[:, : self.guidance.plant.dim]
        if self.goals is not None:
            ends = np.where(np.isnan(self.goals[index]), ends, self.goals[index])
        return ends

    def _by_field(self, z: Array) -> Array:
        """A field gives the mean input of any window. Among walls, it needs its own windows."""
        guidance = self.guidance
        t = self.elapsed
        if guidance.assigns or t >= guidance.duration:
            return z
        everyone = np.ones(len(z), bool)
        world = self.state.world
        edges = range(1, guidance.windows + 1) if world else [guidance.windows]
        for r in (edge for edge in map(guidance.boundary, edges) if edge > self.elapsed):
            c, _ = guidance.coefficients(Snapshot(z, everyone, everyone, world=world), t, r)
            z = guidance.plant.dynamics.window(r - t).step(z, c)
            t = r
        return z


def heading_from(guidance: Guidance, state: Snapshot, elapsed: float = 0.0) -> Heading:
    """Of a guidance that has just been planned."""
    return Heading(guidance, state, elapsed, guidance.goals if guidance.assigns else None)


@dataclass(frozen=True)
class Finding:
    """With no `policy`, the swarm carries on. `obstacle` then says what prevents a healing."""

    expected: Heading  # against which the next disturbance is measured
    policy: Policy | None = None
    first: Coefficients | None = None  # for a field that is broadcast: the c of its whole way
    obstacle: str = ""


def examine(
    policies: Policies,
    first: Guidance,
    expected: Heading,
    forecast: Callable[[], Heading],
    left: float,
) -> Finding:
    """The leg was `first` planned so, and has `left` seconds from the `forecast`'s state."""
    leg = dataclasses.replace(first.leg, duration=first.duration, windows=first.windows)
    if is_listed(leg.target, min(policies.plant.agents, FEW)) and first.assigns:
        return Finding(expected)  # to move a hole from one chosen place to another heals nothing
    scorer = first.criteria.scorer
    present = forecast()
    outlook = Outlook(present.ends, scorer)
    if expected.lacks_agents:
        if not outlook.is_worse_than_chance():
            return Finding(present)
    elif not outlook.falls_short_of(Outlook(expected.ends, scorer)):
        return Finding(expected)
    state = present.state
    if present.guidance.assigns and is_listed(leg.target, int(state.alive.sum())):
        return Finding(present)  # every point has an agent, since a spare takes a lost one's
    try:
        policy = replanned(policies, leg, state, left)
    except InputError as error:
        return Finding(present, obstacle=str(error))
    healed = heading_from(policy.guidance, state)
    if not Outlook(healed.ends, scorer).improves_on(outlook):
        return Finding(present)
    return Finding(healed, policy, whole_way(policy, state))


def whole_way(policy: Policy, state: Snapshot) -> Coefficients | None:
    """A field that is broadcast makes its leg one window to us."""
    if not policy.broadcasts_field:
        return None
    guidance = policy.guidance
    c = guidance.coefficients(state, 0.0, guidance.duration)
    return limited(guidance.plant, c, guidance.duration)


def replanned(policies: Policies, leg: Leg, state: Snapshot, left: float) -> Policy:
    """The leg from `state`, in the time that is `left` unless that is too short.

    A trained field gives way to one that is fitted on the spot, or among walls to routes.
    """
    plant = policies.plant
    assert leg.duration
    assert leg.windows
    window = leg.duration / leg.windows
    by_field = leg.learned and not state.world
    if state.world:
        _require_routes(plant.agents, policies.mission.settings.nodes.state_sample)
    rest = dataclasses.replace(leg, model=None, at=None, policy="learned" if by_field else "exact")
    survivors = int(state.alive.sum())
    if is_listed(leg.target, plant.agents) and survivors < len(leg.target.vertices):
        # Left to choose among all the points, they would keep the nearest, and so keep the hole.
        points = leg.target.vertices
        places = points[unblocked(plant.kind, points, state.failed(plant.dim), state.drift)]
        if len(places) < survivors:
            raise InputError("lost robots block too many of the target's points.")
        places = spread(Points(places), survivors, plant.rng("slots"))
        rest = dataclasses.replace(rest, target=Points(places), pivot=leg.middle)

    def timed(seconds: float) -> Policy:
        windows = int(np.clip(round(seconds / window), 1, limits.WINDOWS))
        lasting = dataclasses.replace(rest, duration=seconds, windows=windows)
        return policies.for_leg(lasting, state, leg, None)

    if state.world:  # routes may be as long as the first ones, and they choose their own windows
        duration = None if plant.kind.limited else leg.duration
        routed = dataclasses.replace(rest, duration=duration, windows=None)
        return policies.for_leg(routed, state, leg, None)
    seconds = max(left, LEAST_LEFT * leg.duration, state.correction_time)
    policy = timed(seconds)
    if not plant.kind.limited or plant.current:  # times in still water say nothing of a current
        return policy
    z = state.z[compared(state.alive)]
    ends = padded(heading_from(policy.guidance, state).ends, z.shape[1])
    if not (needed := plant.quickest(z, ends, seconds)):
        raise InputError("the agents are too slow for it at any duration.")
    return policy if needed <= seconds else timed(TO_SPARE * needed)


def _require_routes(agents: int, sample: int | None) -> None:
    if sample:
        raise InputError("among walls that takes routes, for which every agent must report.")
    if agents > limits.ROUTED_AGENTS:
        most = f"{limits.ROUTED_AGENTS:,} agents"
        raise InputError(f"among walls that takes routes, which are planned for at most {most}.")
