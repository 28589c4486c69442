"""A learned leg with no model: a field is fitted on the spot, from where the swarm stands."""

from __future__ import annotations

import dataclasses

from ...base.arrays import padded
from ...base.errors import InputError
from ...formations.geometry import Formation, Points
from ...learning.mixture import fit_field
from ...learning.model import Model
from ...planning.slots import slots_for
from ...scenario.leg import Leg, span
from ...scenario.mission import Mission, require_fittable
from ..belief import Snapshot
from ..jobs import Executor
from .learned import LearnedPolicy
from .policy import SHORTEST_LEG

TO_SPARE = 1.03  # on the duration that a first fit needs, since the second pairs a few otherwise


def fitted_policy(mission: Mission, leg: Leg, state: Snapshot, executor: Executor) -> LearnedPolicy:
    """With no duration, robots that have limits take about as long as those need."""
    swarm, z = mission.swarm, state.z[state.alive]
    require_fittable(swarm)
    # Robots with a body must end apart, so their field leads to slots.
    target: Formation = Points(slots_for(swarm, leg, len(z))) if swarm.kind.gap else leg.target

    def fitted(duration: float) -> LearnedPolicy:
        field = fit_field(swarm.dynamics, duration, z, target, swarm.rng("field"))
        timed = dataclasses.replace(leg, duration=duration)
        return LearnedPolicy(swarm, timed, state, Model(field, mission.scenario), executor)

    usual = swarm.kind.usual_duration(span(Points(z[:, : swarm.dim]), leg.target))
    policy = fitted(leg.duration or usual)
    if leg.duration or not swarm.kind.limited:
        return policy
    c = policy.model.coefficients(z, 0.0, usual)
    ends = padded(swarm.dynamics.window(usual).step(z, c)[:, : swarm.dim], z.shape[1])
    if not (needed := policy.quickest(z, ends, SHORTEST_LEG)):
        raise InputError("the robots are too slow for it at any duration: weaken the drift A.")
    return fitted(TO_SPARE * needed)
