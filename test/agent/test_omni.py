"""Robots that drive in any direction, and the ways in which any robot may not drive."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.distance import pdist

from meanflow_swarm import Scenario, simulate
from meanflow_swarm.agent.ground.filter_step import SECTORS
from meanflow_swarm.agent.ground.prediction import driven
from meanflow_swarm.agent.ground.safety import Crowd, Walls
from meanflow_swarm.agent.ground.steering import Steering
from meanflow_swarm.robots.body import USUAL_BODY
from meanflow_swarm.robots.margins import Margins
from meanflow_swarm.robots.omni import OmniBody
from meanflow_swarm.scenario.mission import Mission
from meanflow_swarm.scenario.options import read_settings

OMNI = OmniBody(**vars(USUAL_BODY))
STARTS = np.array([[0, 0], [0, 0.3], [0.3, 0.15]])


@pytest.mark.parametrize(
    "flags",
    [
        {"slip": 0.1, "loss": 0.3, "delay": 0.1, "agent_nodes": 2},
        {"rehearse": True, "pose": "localized", "drift": 0.02},
    ],
    ids=str,
)
def test_omni_robots_arrive_without_turning(flags):
    goals = STARTS * [-1, 1] + [0.8, 0]
    result = simulate(Scenario(source=STARTS, target=goals, robot="omni"), **flags)
    assert result.complete, result.verdict
    misses = np.linalg.norm(result.position[-1][:, None] - goals, axis=2).min(axis=0)
    assert misses.max() < 0.05
    assert min(pdist(frame).min() for frame in result.position) >= 0.135
    assert np.ptp(np.unwrap(result.recording.heading, axis=0), axis=0).max() < 0.3


@pytest.mark.parametrize(
    ("written", "flag", "holonomic"),
    [
        ("omni", "", True),
        ("linear", "omni", True),
        ("omni", "unicycle", False),
        ("linear", "", False),
    ],
)
def test_the_scenario_or_the_flag_says_that_a_roster_is_omni(written, flag, holonomic, tmp_path):
    roster = tmp_path / "roster.yaml"
    roster.write_text("robots: {a: {initial_position: [0, 0]}, b: {initial_position: [0, 1]}}")
    scenario = Scenario(source=[[0, 0], [0, 1]], target=[[1, 0], [1, 1]], robot=written)
    swarm = Mission(read_settings({"roster": str(roster), "robot": flag}), scenario=scenario).swarm
    assert swarm.real_robots
    assert swarm.body.holonomic == holonomic


@pytest.mark.parametrize("body", [USUAL_BODY, OMNI], ids=["unicycle", "omni"])
@pytest.mark.parametrize("real", [False, True])
@pytest.mark.parametrize("open_end", [1, -1])
def test_a_robot_turns_until_it_may_drive_where_it_wants_to(body, real, open_end):
    steering = Steering(body, Margins.of(body, real, 0.0), Walls(None, lambda: None), 30, 1)
    drivable = open_end * np.cos(2 * np.pi * np.arange(SECTORS) / SECTORS)[None] > 0.5
    wanted = np.array([-open_end * 0.2 + 0j])
    position = np.zeros(1, complex)
    heading = np.zeros(1)
    for _ in range(150):
        speed, turn_rate, _ = steering(
            wanted, np.array([0.2]), heading, Crowd(position), 1 / 30, drivable=drivable
        )
        assert open_end * speed.real >= 0.45 * np.abs(speed)
        position, heading = driven(position, heading, speed, turn_rate, 1 / 30)
    assert_allclose(speed * np.exp(1j * heading), wanted, atol=0.005)
