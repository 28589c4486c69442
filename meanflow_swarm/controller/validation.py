"""Everything about a mission that can be refused before torch or a node has started."""

from __future__ import annotations

from itertools import pairwise

import numpy as np
from scipy.spatial import cKDTree

from ..base import files, keys
from ..base.arrays import norms
from ..base.errors import InputError
from ..planning.drones.show import plan_mission
from ..planning.slots import is_listed, require_room
from ..robots.margins import MARGIN_SIGMAS, USUAL_DRIFT
from ..scenario.leg import Leg
from ..scenario.mission import Method, Mission, shipped_model
from ..scenario.scenario import Scenario, naming_leg
from ..scenario.teams import ignored_names
from .policies.choice import require_sharable
from .policies.navigator import require_routable
from .policies.user import UserFunction

SAME_SHAPE = 0.02  # of the diagonal: two formations agree if nine tenths of each are this near
DRIFT_FREE = ("mocap", "localized", "tf")  # values of `pose` that do not rest on odometry alone
WAY_PROBES = 2000  # points of each formation, between which the robots' ways are estimated


def validate(mission: Mission) -> list[str]:
    """Raise InputError for a mission that cannot run, and give warnings for one that can."""
    settings = mission.settings
    swarm = mission.swarm
    warnings = mission.scenario.notes
    require_sharable(mission.legs, settings.controllers > 1)
    for index, leg in enumerate(mission.legs):
        with naming_leg(index, len(mission.legs)):
            if mission.method(leg) is Method.MODEL:
                ours = mission.scenario.of_leg(index)
                trained = mission.trained_for(index)
                place = f"leg {index + 1}: " if len(mission.legs) > 1 else ""
                warnings += [place + warning for warning in _other_formations(ours, trained)]
            elif mission.method(leg) is Method.EXACT:
                warnings += _exact_leg(mission, leg)
            warnings += ignored_names(leg, swarm.names)
    warnings += _unused_model(mission)
    warnings += _drift_among_walls(mission)
    if settings.own_policy:
        warnings += _own_policy(mission)
    elif swarm.kind.gap:  # they take room
        require_room(swarm.plant, mission.legs, None if swarm.roster else swarm.source_label)
    if swarm.kind.flies:
        warnings += _flights(mission)
    if settings.output.out:
        files.prepare_folder(keys.path(settings.output.out))
    elif settings.output.html or settings.output.animation:
        raise InputError("out: name a folder for the page or the animation.")
    return warnings


def _unused_model(mission: Mission) -> list[str]:
    """A shipped scenario brings its model when it is given by name, but not as an object."""
    file = mission.scenario.file
    first = mission.legs[0]
    chosen = first.model or first.policy or mission.settings.own_policy
    if chosen or not (file and shipped_model(file)):
        return []
    return [
        f"a Scenario object brings no model, so the exact policy runs. For the model of "
        f"{file.stem}, give model={file.stem!r}; policy='exact' keeps this."
    ]


def _drift_among_walls(mission: Mission) -> list[str]:
    """Robots pass a door's posts at their margin, however wide the door is."""
    settings = mission.settings
    swarm = mission.swarm
    drifts = settings.sensing.pose not in DRIFT_FREE and (swarm.roster or settings.sensing.drift)
    if not (drifts and (swarm.world or settings.use_map)):
        return []
    places = [swarm.starts, *(leg.target.reference(WAY_PROBES) for leg in mission.legs)]
    way = sum(cKDTree(ends).query(starts)[0].max() for starts, ends in pairwise(places))
    drift = MARGIN_SIGMAS * (settings.sensing.drift or USUAL_DRIFT) * way
    clearance = swarm.margins.wall - swarm.kind.radius
    if drift <= clearance:
        return []
    return [
        f"on odometry alone, robots may drift by {drift:.2g} m over this mission's {way:.1f} m. "
        f"That exceeds their clearance of {clearance:.2g} m in doors and along walls, so they "
        "may touch a wall unnoticed. Give pose:=localized, tf or mocap."
    ]


def _own_policy(mission: Mission) -> list[str]:
    function = UserFunction(mission)
    warnings = []
    if len(mission.legs) > 1 and "target" not in function.extras:
        warnings.append(
            f"the policy {function.name} has no argument 'target', so it cannot tell one leg from "
            "another. t starts from 0 in each."
        )
    return warnings


def _flights(mission: Mission) -> list[str]:
    """Refuse a flight that cannot be verified, and warn of those that are not ours to verify."""
    if mission.settings.own_policy:
        return ["drones have no safety filter, so only your policy keeps them apart."]
    plan_mission(mission)
    if not mission.models:
        return []
    return [
        "a learned model does not keep drones apart, above the ground or within their "
        "limits. See the closest approach in the report, or use --policy exact."
    ]


def _exact_leg(mission: Mission, leg: Leg) -> list[str]:
    swarm = mission.swarm
    if swarm.world:
        require_routable(swarm.agents)
    if swarm.kind.spares is not None or not is_listed(leg.target, swarm.agents - 1):
        return []
    spares = swarm.agents - len(leg.target.vertices)
    return [
        f"the target {leg.label} has no point for {spares:,} of the {swarm.agents:,} agents, so "
        "they wait beside it. With 'spares: false' all share its points; 'spares: true' keeps this."
    ]


def _other_formations(scenario: Scenario, trained: Scenario) -> list[str]:
    if scenario.dim != trained.dim:
        raise InputError(f"the model is for {trained.dim} dimensions, not {scenario.dim}.")
    warnings = []
    for end in ("source", "target"):
        ours, theirs = (getattr(s, end).reference(20_000) for s in (scenario, trained))
        near = SAME_SHAPE * (norms(np.ptp(ours, axis=0)) or scenario.size)
        if any(
            np.quantile(cKDTree(a).query(b[:: 1 + len(b) // 2000])[0], 0.9) > near
            for a, b in ((ours, theirs), (theirs, ours))
        ):
            warnings.append(f"the model was trained for another {end} than the scenario's.")
    return warnings
