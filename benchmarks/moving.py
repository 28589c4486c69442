"""Moving shapes: a turning window beside an exact one, and how well late robots keep theirs."""

from __future__ import annotations

from common import heading, row, seconds  # isort: skip

import numpy as np
from scipy.spatial.distance import pdist

from meanflow_swarm import Scenario, simulate
from meanflow_swarm.base.arrays import padded
from meanflow_swarm.controller.belief import Snapshot
from meanflow_swarm.controller.policies.choice import Policies
from meanflow_swarm.scenario.leg import HOME, Leg
from meanflow_swarm.scenario.mission import Mission
from meanflow_swarm.scenario.options import read_settings

AGENTS, SEEDS = 100_000, 6


def window_seconds(leg: dict[str, object], dynamics: str) -> float:
    scenario = Scenario(source="disc", legs=[leg], dynamics=dynamics, agents=AGENTS)
    mission = Mission(read_settings({}), scenario=scenario)
    swarm, everyone = mission.swarm, np.ones(AGENTS, bool)
    state = Snapshot(padded(swarm.starts, swarm.dynamics.states), everyone, everyone)
    start = Leg(swarm.source, HOME, home=True)
    policy = Policies(mission, range(AGENTS)).for_leg(mission.legs[0], state, start, None)
    return seconds(
        lambda: policy.guidance.coefficients(state, 0.0, policy.guidance.boundary(1)), repeats=15
    )


def windows() -> None:
    heading(f"{AGENTS:,} agents", "turning (ms)", "exact (ms)", "ratio")
    for dynamics in ("single_integrator", "double_integrator"):
        turning, exact = (
            window_seconds(leg, dynamics) for leg in ({"turn": 360}, {"target": "ring"})
        )
        row(dynamics, f"{1e3 * turning:.1f}", f"{1e3 * exact:.1f}", f"{turning / exact:.2f}")


def burgers() -> None:
    heading("seed", "a distance changes (m)", "misses a waypoint (m)", "slowest middle (m/s)")
    waypoints = Scenario.load("tour").legs[0].manoeuvre.path
    legs = [{"path": waypoints, "heading": "along"}, {"turn": 360}]
    for seed in range(SEEDS):
        result = simulate(Scenario.load("tour", legs=legs), rehearse=True, loss=0.2, seed=seed)
        distances, middle = np.array([pdist(f) for f in result.position]), result.position.mean(1)
        missed = max(np.linalg.norm(middle - point, axis=1).min() for point in waypoints)
        speed = np.linalg.norm(np.gradient(middle, result.time, axis=0), axis=1)
        under_way = (result.time > 6) & (result.time < result.report["legs"][0]["duration"] - 2)
        changed = np.abs(distances - distances[0]).max()
        row(seed, f"{changed:.3f}", f"{missed:.3f}", f"{speed[under_way].min():.3f}")


if __name__ == "__main__":
    windows()
    burgers()
