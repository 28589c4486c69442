"""`max_input`, against the closed forms for integrator chains and a dense look at every row."""

import re

import numpy as np
import pytest
from scipy.linalg import expm

from meanflow_swarm import Dynamics, InputError, Scenario, simulate
from meanflow_swarm.robots.timing import saturated
from meanflow_swarm.scenario.mission import Mission
from meanflow_swarm.scenario.options import read_settings
from meanflow_swarm.simulation.hosts import simulated_agents
from meanflow_swarm.simulation.wiring import Wiring
from support import ROOT, finish

STARTS, WAY, LIMIT = np.array([[0.0, 0], [0, 1], [0, 2]]), 4.0, 0.5
# From rest to rest over D in T, the least-energy input peaks at D/T, 6D/T² and 60D/T³.
LEAST = {
    "single_integrator": WAY / LIMIT,
    "double_integrator": (6 * WAY / LIMIT) ** (1 / 2),
    "triple_integrator": (60 * WAY / LIMIT) ** (1 / 3),
}
WALL = [{"shape": "box", "width": 0.3, "height": 3, "center": [2, 1]}]


def shifted(**keys):
    return Scenario(source=STARTS, target=np.add(STARTS, [WAY, 0]), **{"max_input": LIMIT} | keys)


def advised(scenario, **flags):
    with pytest.raises(InputError, match="max_input is") as refusal:
        simulate(scenario, **flags)
    return float(re.search(r"works is ([\d.]+) s", str(refusal.value))[1])


@pytest.mark.parametrize("dynamics", LEAST)
def test_a_leg_with_no_duration_takes_the_time_that_the_limit_needs(dynamics):
    report = simulate(shifted(dynamics=dynamics)).report
    assert report["complete"]
    assert LEAST[dynamics] < report["duration"] < 1.13 * LEAST[dynamics]
    assert 0.88 * LIMIT < report["peak_input"] <= LIMIT


@pytest.mark.parametrize("dynamics", LEAST)
def test_a_short_duration_is_refused_with_the_least_that_works(dynamics):
    least = advised(shifted(dynamics=dynamics, duration=2))
    assert least == pytest.approx(1.005 * LEAST[dynamics], rel=0.006)
    assert simulate(shifted(dynamics=dynamics, duration=least)).complete


def test_the_peak_input_is_reported_with_no_limit_too():
    report = simulate(shifted(max_input=None, dynamics="double_integrator", duration=5)).report
    assert report["peak_input"] == pytest.approx(6 * WAY / 25, rel=1e-4)


@pytest.mark.parametrize("dynamics", [*LEAST, "drag"])
def test_pushed_agents_keep_the_limit_and_arrive_late(dynamics):
    simulation = Wiring(Mission(read_settings({"loss": 0.2}), scenario=shifted(dynamics=dynamics)))
    pushes = [[-3, 0]]

    def push():
        if pushes and simulation.controllers[0].status().progress > 0.8:
            simulation.hosts[0].robots.z[0, :2] += pushes.pop()

    recording, report = finish(simulation, push)
    assert report["complete"]
    assert report["duration"] > report["legs"][0]["duration"]
    assert 0.95 * LIMIT < report["peak_input"] <= LIMIT
    assert np.abs(np.sort(recording.position[-1], axis=0) - STARTS - [WAY, 0]).max() < 0.011


def test_an_agent_keeps_the_limit_whoever_sends_its_rows():
    swarm = Mission(read_settings({}), scenario=shifted(dynamics="double_integrator")).swarm
    host = simulated_agents(swarm, range(3), swarm.starts)
    # The first asks for too much at once. The second's input is t − 1.4, and grows past its end.
    host.receive(0.5, np.array([[0, 1, 2, 9, 0, 0, 3, 0], [1, 1, 1.8, 9, -1, 0, 0.4, 0]], float))
    speeds = []
    for now in np.arange(0.5, 9, 0.05):
        host.tick(now)
        speeds.append(host.robots.z[:2, 2].copy())
    assert 0.99 * LIMIT < np.diff(speeds, axis=0).max() / 0.05 <= LIMIT


@pytest.mark.parametrize("seed", range(10))
def test_a_saturated_input_is_within_the_limit_at_every_instant(seed):
    rng = np.random.default_rng(seed)
    A, B, seconds = rng.normal(size=(4, 4)), rng.normal(size=(4, 2)), rng.uniform(0.1, 4)
    c = saturated(Dynamics(A, B), 100 * rng.normal(size=(50, 4)), seconds, LIMIT)
    gains = expm(A * np.linspace(0, seconds, 1000)[:, None, None]) @ B
    peaks = np.linalg.norm(c @ gains, axis=2).max(axis=0)
    assert 0.99 * LIMIT < peaks.min() <= peaks.max() <= LIMIT


@pytest.mark.parametrize("dynamics", ["single_integrator", "double_integrator"])
def test_the_limit_times_a_leg_among_walls(dynamics):
    report = simulate(shifted(dynamics=dynamics, obstacles=WALL)).report
    assert report["complete"]
    assert 0.5 * LIMIT < report["peak_input"] <= LIMIT
    least = advised(shifted(dynamics=dynamics, obstacles=WALL, duration=3))
    assert simulate(shifted(dynamics=dynamics, obstacles=WALL, duration=least)).complete


def test_a_model_that_is_too_quick_is_refused_and_a_slow_enough_one_is_limited():
    flags = {"model": ROOT / "models/torus.pt", "agents": 300}
    assert advised(Scenario.load("torus", max_input=0.1), **flags) > 30
    report = simulate(Scenario.load("torus", max_input=0.22), noise=0.1, **flags).report
    assert 0.215 < report["peak_input"] <= 0.22


def test_a_users_policy_is_limited():
    result = simulate(shifted(duration=4), policy=lambda z, t, r: np.full_like(z, 9.0))
    way = np.linalg.norm(result.position[-1] - STARTS, axis=1)
    assert way == pytest.approx(4 * LIMIT, rel=0.01)
