"""Which nodes a mission needs. The launch files and `run` both start what is described here."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..base import files, limits
from ..base.errors import located
from ..controller.validation import validate
from ..scenario.mission import Mission
from ..scenario.settings import AGENT, CLOCK, CONTROLLER, MONITOR, Settings
from . import middleware
from .patterns import robot_topics

RUN_TIMEOUT = 60.0  # s that `run` waits for its nodes to find each other


@dataclass(frozen=True)
class NodeSpec:
    kind: str
    name: str
    parameters: dict[str, Any]


@dataclass(frozen=True)
class Description:
    nodes: list[NodeSpec]
    namespace: str
    params_file: Path
    remappings: list[tuple[str, str]]
    environment: dict[str, str]
    warnings: list[str]
    summary: str
    frame: str


def describe(settings: Settings) -> Description:
    """Check the mission, and list its nodes."""
    namespace = middleware.namespace_of(settings.namespace)
    limits.require(settings.agent_nodes + settings.controllers, limits.NODES, "nodes", "Use fewer.")
    mission = Mission(settings, settings.speed)
    warnings = validate(mission)
    if mission.swarm.kind.gap:
        _ = mission.swarm.starts  # refuses a source that cannot hold the swarm with that gap
    if mission.swarm.roster:
        robot_topics(settings, mission.swarm.roster.names)  # refuses a bad pattern
    params_file = Path(settings.params_file or files.share() / "config/ros/parameters.yaml")
    with located(params_file):
        frame = _frame(files.read_yaml(params_file)) or settings.frame
    own_clock = settings.speed != 1 and not settings.use_sim_time
    settings = dataclasses.replace(settings, wait_for_monitor=True)
    if (settings.exit_when_done or settings.stay) and not settings.nodes.timeout:
        settings = dataclasses.replace(settings, timeout=RUN_TIMEOUT)

    def node(kind: str, name: str, **own: int) -> NodeSpec:
        simulated = kind != CLOCK and (own_clock or settings.use_sim_time)
        return NodeSpec(kind, name, settings.changed(kind) | own | {"use_sim_time": simulated})

    nodes = [node(MONITOR, MONITOR), *([node(CLOCK, CLOCK)] if own_clock else [])]
    for kind, count in ((CONTROLLER, settings.controllers), (AGENT, settings.agent_nodes)):
        for k, ids in enumerate(mission.swarm.shares(count)):
            nodes.append(
                node(kind, f"{kind}_{k}" if count > 1 else kind, first_id=ids.start, count=len(ids))
            )
    # A swarm's own clock lies in its namespace, where it cannot disturb another's.
    remappings = [("/clock", "clock")] if own_clock else []
    environment = middleware.environment(settings.network)
    middleware.require_discoverable(len(nodes), environment)
    return Description(
        nodes, namespace, params_file, remappings, environment, warnings, _summary(mission), frame
    )


def _summary(mission: Mission) -> str:
    """What will run, and with which model."""
    settings = mission.settings
    swarm = mission.swarm
    models = " and ".join(str(path.absolute()) for path in mission.models)
    policies = [f"the model {models}"] if models else []
    if any(leg.learned and not leg.model for leg in mission.legs):
        policies.append("a field that is fitted on the spot")
    policy = " and ".join(policies) or "the exact policy, which needs no model"
    policy = f"the policy {settings.policy}" if settings.own_policy else policy
    scenario = f"the scenario {settings.scenario}: " if settings.scenario else ""
    return f"{scenario}{swarm.agents:,} {swarm.robot} agents, with {policy}."


def _frame(parameters: Any) -> str:
    """The common frame that a parameter file names, for whichever nodes."""
    if isinstance(parameters, dict):
        if isinstance(frame := parameters.get("frame"), str):
            return frame
        return next(filter(None, map(_frame, parameters.values())), "")
    return ""
