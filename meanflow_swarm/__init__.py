"""Steer a swarm from one shape to another with a few broadcasts.

The names in `__all__` are the library's public interface. Every submodule is internal.
"""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .agent.ground.safety_filter import SafetyFilter
    from .base.errors import InputError
    from .dynamics import Dynamics
    from .judging.score import score
    from .learning.model import Model
    from .learning.trainer import train
    from .planning.matching.library import assign
    from .report.results import Result
    from .scenario.scenario import Scenario
    from .simulation.library import Simulation, simulate
    from .simulation.swarm_controller import SwarmController

__version__ = "0.1.0"
__all__ = [
    "Dynamics",
    "InputError",
    "Model",
    "Result",
    "SafetyFilter",
    "Scenario",
    "Simulation",
    "SwarmController",
    "assign",
    "score",
    "simulate",
    "train",
]

_HOMES = {
    "Dynamics": "dynamics",
    "InputError": "base.errors",
    "Model": "learning.model",
    "Result": "report.results",
    "SafetyFilter": "agent.ground.safety_filter",
    "Scenario": "scenario.scenario",
    "Simulation": "simulation.library",
    "SwarmController": "simulation.swarm_controller",
    "assign": "planning.matching.library",
    "score": "judging.score",
    "simulate": "simulation.library",
    "train": "learning.trainer",
}


def __getattr__(name: str) -> Any:
    # On demand, so that an agent node never imports torch.
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f".{_HOMES[name]}", __name__), name)
