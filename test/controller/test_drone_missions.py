"""Drones under the controller, on the simulated clock: goals, faults and takeovers."""

import numpy as np
import pytest
from scipy.spatial.distance import cdist

from meanflow_swarm import InputError
from meanflow_swarm.controller.validation import validate
from meanflow_swarm.export.program import Program
from meanflow_swarm.planning.drones.show import plan_mission
from meanflow_swarm.protocol.goals import points_goal, text_goal
from meanflow_swarm.simulation.faulty_controller import FaultyController
from meanflow_swarm.simulation.wiring import Wiring
from support import ROOT, finish, least_distance, mission, scenario_file

PADS = [[3.0 * x, 3.0 * y, 0.0] for x in range(3) for y in range(3)]  # as tight as is allowed
RING = {"shape": "ring", "width": 16, "center": [20, 0, 10]}
THERE_AND_BACK = [{"target": RING, "hold": 3}, {"target": "source"}]
HIGH = [[6.0 * x, 6.0 * y, 14.0] for x in range(3) for y in range(3)]


def nine(folder, settings=None, **keys):
    usual = {"robot": "drone", "source": PADS, "target": None, "duration": None}
    path = scenario_file(folder, **usual | {"legs": THERE_AND_BACK} | keys)
    return Wiring(mission(scenario=path, **settings or {}))


def states(simulation):
    return simulation.hosts[0].robots.measure()[0]


def status(simulation):
    return simulation.controllers[0].status()


def until(simulation, condition):
    while not condition():
        assert simulation.now < 200, status(simulation)
        simulation.step()


def in_mid_flight(simulation):
    until(simulation, lambda: np.abs(states(simulation)[:, 3]).max() > 3)


def assert_flown_safely(recording, report, goals):
    assert (report["complete"], report["problems"]) == (True, [])
    assert least_distance(recording.position) >= 3 - 2e-4
    assert recording.position[..., 2].min() >= -1e-6
    assert cdist(goals, recording.position[-1]).min(axis=1).max() < 0.01


@pytest.mark.parametrize(
    ("settings", "keys"),
    [
        ({}, {}),
        ({"loss": 0.3, "delay": 0.2, "jitter": 0.1, "agent_nodes": 2}, {}),
        ({"windows": 1}, {"dynamics": "triple_integrator"}),
    ],
)
def test_drones_fly_the_plan_that_is_exported(tmp_path, settings, keys):
    simulation = nine(tmp_path, settings, **keys)
    recording, report = finish(simulation)
    assert_flown_safely(recording, report, PADS)
    for flight, leg in zip(plan_mission(simulation.mission), report["legs"], strict=True):
        during = (recording.time >= leg["start"]) & (recording.time <= leg["end"])
        planned = flight.path(recording.time[during] - leg["start"])
        assert leg["duration"] == flight.duration
        assert np.abs(recording.position[during] - planned).max() < 0.02


def test_staggered_drones_fly_their_plan(tmp_path):
    goals = [[40, 0, 20], [40.001, 3.1, 20]]
    simulation = nine(tmp_path, source=[[0, 0, 20], [3.1, 0, 20]], legs=[{"target": goals}])
    assert_flown_safely(*finish(simulation), goals)


@pytest.mark.parametrize("hold", [0, 30])
def test_a_goal_in_mid_flight_waits_for_the_end_of_the_leg_and_drops_the_rest(tmp_path, hold):
    simulation = nine(tmp_path, legs=[{"target": RING, "hold": hold}, {"target": "source"}])
    in_mid_flight(simulation)
    goal = text_goal(str({"target": HIGH, "color": "red"}))
    simulation.controllers[0].take_goal(simulation.now, goal)
    assert status(simulation).phase == "planning"
    recording, report = finish(simulation)
    assert_flown_safely(recording, report, HIGH)
    ring, high = report["legs"]
    assert (ring["replaced"], ring["on_target"], high["label"]) == (False, 100, "points")
    assert high["start"] < ring["end"] + 3


def test_a_refused_goal_leaves_the_show_to_go_on(tmp_path):
    simulation = nine(tmp_path, legs=[{"target": RING}, {"target": "source"}])
    in_mid_flight(simulation)
    simulation.controllers[0].take_goal(simulation.now, text_goal("[[0, 0, 9], [0, 1, 9]]"))
    assert_flown_safely(*finish(simulation), PADS)
    assert "too close" in status(simulation).refusal


def test_a_picture_that_comes_as_a_cloud_stands_upright(tmp_path):
    simulation = nine(tmp_path, legs=[{"target": RING, "hold": True}])
    until(simulation, lambda: status(simulation).phase == "holding")
    cloud = np.array(HIGH) * [1, 1, 0]
    simulation.controllers[0].take_goal(simulation.now, points_goal(cloud, "up", upright=1))
    until(simulation, lambda: status(simulation).goal == "up" and status(simulation).complete)
    assert np.ptp(states(simulation)[:, :3], axis=0) == pytest.approx([12, 0, 12], abs=0.01)


def test_after_a_stop_in_mid_flight_the_drones_come_home(tmp_path):
    simulation = nine(tmp_path)
    in_mid_flight(simulation)
    simulation.controllers[0].stop(simulation.now)
    finish(simulation)
    simulation.controllers[0].take_goal(simulation.now, text_goal('{target: source, id: "home"}'))
    until(simulation, lambda: status(simulation).goal == "home")
    assert_flown_safely(*finish(simulation), PADS)


def test_without_a_controller_drones_rest_at_the_end_of_their_stage(tmp_path):
    simulation = nine(tmp_path)
    until(simulation, lambda: states(simulation)[0, 2] > 0.1)
    simulation.controllers.clear()
    until(simulation, lambda: simulation.now > 30)
    assert states(simulation) == pytest.approx(
        np.hstack([np.add(PADS, [0, 0, 6]), np.zeros((9, 3))])
    )


@pytest.mark.parametrize("moment", [0.05, 0.6])
def test_a_new_controller_finishes_the_show(tmp_path, moment):
    simulation = nine(tmp_path)
    until(simulation, lambda: status(simulation).progress > moment)
    simulation.controllers[0] = FaultyController(simulation.mission, range(9))
    recording, report = finish(simulation)
    assert_flown_safely(recording, report, PADS)
    assert [leg["on_target"] for leg in report["legs"]] == [100, 100]


def test_failed_drones_are_named_and_the_others_land(tmp_path):
    recording, report = finish(nine(tmp_path, {"fail": 0.25}))
    assert not report["complete"]
    assert "fell silent" in report["problems"][0]
    landed = recording.position[-1, :, 2] < 1e-3
    assert landed.sum() == 9 - report["agents_lost"] < 9


def test_a_drone_far_off_its_plan_is_left_to_hover_and_named(tmp_path):
    simulation = nine(tmp_path, legs=[{"target": RING}])
    until(simulation, lambda: states(simulation)[0, 2] > 0.1)
    states(simulation)[4, 1] += 60
    recording, report = finish(simulation)
    assert recording.position[-1, 4, 1] == pytest.approx(63, abs=0.01)
    assert any("agent 4 ended" in problem for problem in report["problems"])


def test_a_hold_brings_back_a_drone_that_is_pushed(tmp_path):
    simulation = nine(tmp_path, legs=[{"target": HIGH, "hold": 10}])
    until(simulation, lambda: status(simulation).phase == "holding")
    states(simulation)[4, 0] += 1
    recording, _ = finish(simulation)
    assert cdist(HIGH, recording.position[-1]).min(axis=1).max() < 0.01


def test_a_learned_model_is_warned_of_and_its_closest_approach_reported(tmp_path):
    source = [[-1.5 + 0.1 * k, 0, 0.1] for k in range(3)]
    keys = {"body": {"separation": 0.05}, "dynamics": "single_integrator", "source": source}
    leg = {"target": "torus", "model": str(ROOT / "models/torus.pt")}
    simulation = nine(tmp_path, legs=[leg], **keys)
    assert any("does not keep drones apart" in line for line in validate(simulation.mission))
    recording, report = finish(simulation)
    assert report["closest_approach"] == pytest.approx(least_distance(recording.position), rel=0.01)
    with pytest.raises(InputError, match="so it is not exported"):
        Program.of(simulation.mission)


DENSE = [[0, 0, 0], [2, 0, -0.5], [0, 2, 0.3]]
TRIANGLE = [[0, 0, 12], [8, 0, 12], [0, 8, 12]]
QUICK = {"max_vertical_speed": 8, "max_acceleration": 10}  # so that little time is simulated


@pytest.mark.parametrize("dynamics", ["double_integrator", "triple_integrator"])
def test_rows_reproduce_a_moving_leg(tmp_path, dynamics):
    legs = [{"path": [[10, 8, 12], [20, 4, 15]], "turn": 90, "scale": 0.8}]
    simulation = nine(tmp_path, source=TRIANGLE, legs=legs, dynamics=dynamics)
    recording, report = finish(simulation)
    assert_flown_safely(recording, report, [[23.2, 0.8, 15], [23.2, 7.2, 15], [16.8, 0.8, 15]])
    (flight,) = plan_mission(simulation.mission)
    planned = flight.path(recording.time.clip(0, flight.duration))
    assert np.abs(recording.position - planned).max() < 0.02
    assert 0 < simulation.controllers[0].checkpoint.legs[0].place_error[0] < 0.02


def test_a_new_controller_finishes_a_turn_that_came_as_a_goal(tmp_path):
    simulation = nine(tmp_path, source=TRIANGLE, legs=[{"target": TRIANGLE}])
    finish(simulation)
    simulation.controllers[0].take_goal(simulation.now, text_goal("{turn: 180, id: turn}"))
    in_mid_flight(simulation)
    simulation.controllers[0] = FaultyController(simulation.mission, range(3))
    until(simulation, lambda: status(simulation).complete)
    turned = [[8, 8, 12], [0, 8, 12], [8, 0, 12]]
    assert states(simulation)[:, :3] == pytest.approx(np.array(turned), abs=0.01)


def test_drones_that_were_stopped_in_their_layers_land_on_their_pads(tmp_path):
    simulation = nine(tmp_path, source=DENSE, legs=[{"target": TRIANGLE}], body=QUICK)
    until(simulation, lambda: states(simulation)[1, 2] > 0.5)
    simulation.controllers[0].stop(simulation.now)
    finish(simulation)
    simulation.controllers[0].take_goal(simulation.now, text_goal('{target: source, id: "home"}'))
    until(simulation, lambda: status(simulation).goal == "home")
    recording, report = finish(simulation)
    assert (report["complete"], status(simulation).complete) == (True, True)
    assert report["closest_approach"] >= 3
    assert cdist(DENSE, recording.position[-1]).min(axis=1).max() < 0.01


def test_real_drones_are_not_flown(tmp_path):
    with pytest.raises(InputError, match="real drones are not flown"):
        mission(scenario="show", roster="crazyflies.yaml")
