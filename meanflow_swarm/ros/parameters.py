"""The values in use of the options that were left open, for a node's parameters to show.

Given back to a node, as `ros2 param dump` writes them, they run the same mission.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from ..agent.ground.frames import MOCAP
from ..robots.margins import USUAL_DRIFT
from ..scenario.leg import Leg
from ..scenario.settings import Settings
from ..scenario.words import DEMO
from ..simulation.rehearsal import POSE_RATE

AUTO = "auto"  # stands for a number that is chosen for each leg, or measured as the robots drive
MAY_BE_AUTO = ("duration", "windows", "latency")


def in_use(
    settings: Settings, *, agents: int, ids: range, period: float, legs: Sequence[Leg] = ()
) -> dict[str, Any]:
    """A value for each option that was not given, and that stands for something else."""
    sensing = settings.sensing
    values: dict[str, Any] = {
        "agents": agents,
        "first_id": ids.start,
        "count": len(ids),
        "state_rate": 1 / period,
        "duration": _common(leg.duration for leg in legs),
        "windows": _common(leg.windows for leg in legs),
    }
    if not (settings.model or settings.source or settings.target):
        values["scenario"] = DEMO
    if len(legs) == 1 and legs[0].model:
        values["model"] = str(legs[0].model)
    if settings.roster:
        values["latency"] = AUTO
        if sensing.pose != MOCAP:
            values["drift"] = USUAL_DRIFT
    elif sensing.rehearse or sensing.latency or sensing.pose_rate:
        values["latency"] = AUTO
        values["pose_rate"] = POSE_RATE
    return {name: value for name, value in values.items() if not getattr(settings, name)}


def without_auto(values: Mapping[str, Any]) -> dict[str, Any]:
    """The parameters other than those that are left open with `auto`."""
    return {
        name: value for name, value in values.items() if not (name in MAY_BE_AUTO and value == AUTO)
    }


def _common(values: Iterable[float | None]) -> float | str:
    distinct = set(values)
    return (distinct.pop() if len(distinct) == 1 else None) or AUTO
