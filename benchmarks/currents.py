"""Planning in a gyre that drifts, beside the first fit of a field, and the energy that it saves."""

from __future__ import annotations

from common import heading, row, seconds  # isort: skip

import numpy as np

from meanflow_swarm import Scenario
from meanflow_swarm.base.arrays import Array
from meanflow_swarm.controller.belief import Snapshot
from meanflow_swarm.controller.policies.riding import RidingGuidance
from meanflow_swarm.learning.mixture import fit_field
from meanflow_swarm.planning.assignment import assign
from meanflow_swarm.scenario.mission import Mission
from meanflow_swarm.scenario.options import read_settings

DURATION, WINDOWS = 40.0, 32


def gyre(at: Array, t: float) -> Array:
    """Cells of 8 m, with up to 0.3 m/s."""
    x, y = np.pi * (at[..., 0] - 0.01 * t) / 8, np.pi * at[..., 1] / 8
    return 0.3 * np.stack([np.sin(x) * np.sin(y), np.cos(x) * np.cos(y)], axis=-1)


def mission_of(agents: int) -> Mission:
    x, y, t = np.linspace(-14, 14, 141), np.linspace(-10, 10, 101), np.linspace(0, 60, 61)
    velocity = np.array([gyre(np.dstack(np.meshgrid(x, y)), each) for each in t])
    scenario = Scenario(
        source={"shape": "disc", "width": 5, "center": [-4, 0]},
        target={"text": "SEA", "width": 8, "center": [3, 0]},
        current={"x": x, "y": y, "t": t, "velocity": velocity},
        agents=agents,
        duration=DURATION,
        windows=WINDOWS,
    )
    return Mission(read_settings({}), scenario=scenario)


def energy(paths: Array) -> float:
    """Of first-order agents at these positions (windows + 1, n, 2), in the true gyre."""
    step = DURATION / WINDOWS
    carried = [
        gyre(middle, (k + 0.5) * step) for k, middle in enumerate((paths[1:] + paths[:-1]) / 2)
    ]
    return float(step * ((np.diff(paths, axis=0) / step - carried) ** 2).sum() / paths.shape[1])


def first_fit_seconds(mission: Mission) -> float:
    swarm, target = mission.swarm, mission.legs[0].target
    return seconds(
        lambda: fit_field(swarm.dynamics, DURATION, swarm.starts, target, swarm.rng("f"))
    )


def measure(agents: int) -> None:
    mission = mission_of(agents)
    swarm, everyone = mission.swarm, np.ones(agents, bool)
    state = Snapshot(swarm.starts, everyone, everyone)

    def plan() -> RidingGuidance:
        return RidingGuidance(swarm.plant, mission.legs[0], state, swarm.period)

    guidance = plan()  # which lays the slots out, as any exact leg must
    planning, fitting = seconds(plan), first_fit_seconds(mission)
    ridden = np.array([guidance.planned(state, guidance.boundary(k)) for k in range(WINDOWS + 1)])
    ends = guidance.goals[assign(swarm.dynamics.window(DURATION), state.z, guidance.goals)[0]]
    share = energy(ridden) / energy(np.linspace(state.z, ends, WINDOWS + 1))
    row(
        f"{agents:,}",
        f"{planning:.2f}",
        f"{fitting:.2f}",
        f"{planning / fitting:.1f}",
        f"{share:.2f}",
    )


if __name__ == "__main__":
    heading("agents", "planning (s)", "first fit (s)", "ratio", "energy over cancelling")
    measure(2000)
    measure(8000)
    print(f"\nA first fit to 100,000 agents takes {first_fit_seconds(mission_of(100_000)):.2f} s.")
