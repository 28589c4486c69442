"""A learned leg with no model: a field is fitted on the spot, from where the swarm stands."""

from __future__ import annotations

import dataclasses

from ...base.arrays import padded
from ...base.errors import InputError
from ...formations.geometry import Formation, Points
from ...learning.mixture import fit_field, stand_ins
from ...learning.model import Model
from ...planning.slots import slots_for
from ...scenario.leg import Leg, span
from ...scenario.mission import Mission, require_fittable
from ...scenario.plant import Plant
from ..belief import Snapshot
from .guidance import SHORTEST_LEG
from .learned import LearnedGuidance

TO_SPARE = 1.03  # on the duration that a first fit needs, since the second pairs a few otherwise


def fitted_guidance(mission: Mission, plant: Plant, leg: Leg, state: Snapshot) -> LearnedGuidance:
    """With no duration, robots that have limits take about as long as those need."""
    require_fittable(mission.swarm)
    z = state.z[state.alive]
    if len(state.z) < plant.agents:
        z = stand_ins(z, plant.dim, plant.rng("stand-ins"))
    # Robots with a body must end apart, so their field leads to slots.
    target: Formation = Points(slots_for(plant, leg, len(z))) if plant.kind.gap else leg.target

    def fitted(duration: float) -> LearnedGuidance:
        field = fit_field(plant.dynamics, duration, z, target, plant.rng("field"))
        timed = dataclasses.replace(leg, duration=duration)
        return LearnedGuidance(plant, timed, state, Model(field, mission.scenario))

    usual = plant.kind.usual_duration(span(Points(z[:, : plant.dim]), leg.target))
    guidance = fitted(leg.duration or usual)
    if leg.duration or not plant.kind.limited:
        return guidance
    c = guidance.model.coefficients(z, 0.0, usual)
    ends = padded(plant.dynamics.window(usual).step(z, c)[:, : plant.dim], z.shape[1])
    if not (needed := plant.quickest(z, ends, SHORTEST_LEG)):
        raise InputError("the robots are too slow for it at any duration: weaken the drift A.")
    return fitted(TO_SPARE * needed)
