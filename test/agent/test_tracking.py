"""Robots as they really are: late, slow to accelerate, seldom seen, and sometimes broken."""

import dataclasses

import numpy as np
import pytest
from numpy.testing import assert_allclose

from ground import STEP, Lab, ground_mission
from meanflow_swarm.robots.body import BODIES, read_body
from meanflow_swarm.simulation.wiring import Wiring
from support import finish, least_distance

APART = [[0, 0, 2.0], [0, 1, -1.0], [0, 2, 3.1]]


def noses(path):
    """The points between which the Robotarium measures a collision."""
    heading = np.asarray(path)[..., 2]
    return np.asarray(path)[..., :2] + 0.025 * np.stack([np.cos(heading), np.sin(heading)], -1)


@pytest.mark.parametrize(("latency", "pose_every"), [(0.0, 1), (0.3, 6), (0.5, 3)])
def test_late_robots_measure_their_latency_arrive_calmly_and_stand(latency, pose_every):
    lab = Lab(APART, latency, pose_every)
    lab.send([[0.1, 0]] * 3, 6)
    lab.run(6)
    lab.send([[0, 0]] * 3, 5)
    commands = np.array(lab.run(3).commands)
    assert_allclose(lab.drive.predictor.latency, latency, atol=0.04)
    assert_allclose(lab.poses[:, :2], [[0.6, 0], [0.6, 1], [0.6, 2]], atol=0.01)
    assert np.abs(commands[..., 1]).sum(axis=0).max() * STEP < 3
    assert not commands[-30:].any()
    assert not lab.drive.faults


def test_a_late_robot_stops_on_its_goal_when_its_row_expires():
    lab = Lab([[0, 0, 0.5]])
    lab.send([[0.15, 0]], 6)
    assert_allclose(lab.run(7).poses[0, :2], [0.9, 0], atol=0.01)


def test_a_latency_that_is_told_reaches_beyond_the_measured_range():
    lab = Lab(APART[:1], latency=0.9, settings={"latency": 0.9})
    lab.send([[0.1, 0]], 6)
    assert_allclose(lab.run(8).poses[0, :2], [0.6, 0], atol=0.02)


@pytest.mark.parametrize("name", ["robotarium", "turtlebot3_waffle", "turtlebot4"])
def test_commands_keep_to_the_wheels_and_the_accelerations(name):
    lab, body = Lab([[0, 0, 2.0], [0, 9, -1.0]], body=name), BODIES[name]
    for velocity in ([1, 0], [0, 1], [-1, -0.2]):
        lab.send([velocity] * 2, 3)
        lab.run(1.5)
    commands = np.array(lab.commands)
    assert 0.95 < (np.abs(commands) @ [1, body.track / 2]).max() / body.max_speed <= 1
    speeding_up = np.diff(np.abs(commands[..., 0]), axis=0).max() / STEP
    assert speeding_up <= body.max_acceleration * 1.001
    assert (
        np.abs(np.diff(commands[..., 1], axis=0)).max() / STEP <= body.max_turn_acceleration * 1.001
    )


@pytest.mark.parametrize("reverse", [True, False])
def test_a_robot_backs_up_only_if_its_body_may(reverse):
    lab = Lab([[0, 0, 0]], body={"preset": "turtlebot3", "reverse": reverse})
    lab.send([[-0.08, 0]], 8)
    assert_allclose(lab.run(9).poses[0, :2], [-0.64, 0], atol=0.015)
    assert (np.array(lab.commands)[..., 0].min() < 0) == reverse


def test_noise_in_its_pose_does_not_stir_a_robot_that_has_arrived():
    lab, rng = Lab(APART[:1]), np.random.default_rng(0)
    lab.send([[0, 0]], 9)
    for _ in range(15):
        lab.offset = rng.uniform(-0.0015, 0.0015, (1, 3))
        lab.run(0.2)
    assert not np.any(lab.commands)


def test_late_robots_that_meet_head_on_keep_the_robotarium_rule():
    lab = Lab([[-0.4, 0, 0], [0.4, 0, np.pi]])
    lab.send([[0.2, 0], [-0.2, 0]], 9)
    assert least_distance(noses(lab.run(8).path)) >= 0.135
    assert lab.poses[0, 0] > 0.2 > -0.2 > lab.poses[1, 0]


def test_a_robot_that_stalls_is_named_and_stopped_and_not_run_into():
    lab = Lab([[0, 0, 0], [0.22, 0, 0]])
    lab.send([[0.2, 0]] * 2, 9)
    lab.run(3).grip[1] = 0
    assert lab.run(2.5).drive.faults == {1: "it does not move as commanded"}
    assert least_distance(np.array(lab.path)[..., :2]) >= 0.185
    assert not lab.commands[-1][1].any()
    assert (lab.reported, lab.faults()) == ([0, 1], ["", "not moving as commanded"])
    lab.grip[1] = 1
    assert lab.run(5).drive.faults
    assert (lab.run(2).drive.faults, lab.faults()) == ({}, ["", ""])


def test_a_robot_whose_pose_is_lost_gets_zero_at_once_while_others_drive_on():
    lab = Lab([[0, 0, 0], [2, 0, 0]], pose_every=1)
    lab.send([[0, 0.1], [0.1, 0]], 9)
    lab.run(0.2).offset[0] = np.nan
    commands = np.array(lab.run(0.7).commands)[:, 0]
    last = np.flatnonzero(commands.any(axis=1))[-1]
    assert (last + 1) * STEP == pytest.approx(0.2 + 0.5, abs=1.5 * STEP)
    assert abs(commands[last, 1]) > 0.5
    assert lab.commands[-1][1].any()


def test_a_robot_that_slips_is_no_fault():
    lab = Lab(APART[:1])
    lab.grip[0] = 0.7
    lab.send([[0.12, 0]], 6)
    assert not lab.run(5).drive.faults


def test_a_pushed_robot_pauses_and_returns():
    lab = Lab([[0, 0, 0]])
    lab.send([[0, 0]], 20)
    lab.run(1).poses[0, 1] += 0.15
    assert lab.run(0.9).drive.faults == {0: "its pose jumped by 0.15 m"}
    assert not np.any(lab.commands)
    assert not lab.run(0.5).drive.faults


def test_a_pose_that_jumps_far_stops_its_robot_and_both_places_are_avoided():
    lab = Lab([[0, 0, 0], [-0.6, 0, 0]])
    lab.send([[0, 0], [0.15, 0]], 9)
    lab.run(0.5).offset[0, 1] = 2
    assert lab.run(5).drive.faults == {0: "its pose jumped by 2.00 m"}
    assert not np.array(lab.commands)[:, 0].any()
    assert least_distance(np.array(lab.path)[..., :2]) >= 0.185


@pytest.fixture
def on_odometry(tmp_path):
    (tmp_path / "r.yaml").write_text("robots: {a: {initial_position: [0, 0]}}")
    return Lab([[0, 0, 0]], settings={"roster": str(tmp_path / "r.yaml")})


@pytest.mark.parametrize(("jump", "size"), [([0.15, 0, 0], "0.1"), ([0, 0, 2], "2.0 rad")])
def test_odometry_that_jumps_stops_its_robot_until_it_jumps_back(on_odometry, jump, size):
    lab = on_odometry
    lab.send([[0.02, 0]], 2)
    lab.run(1).offset[0] = jump
    assert lab.run(0.3).drive.faults[0].startswith(f"its odometry jumped by {size}")
    lab.run(6).send([[0.1, 0]], 9)
    assert not lab.run(1).commands[-1].any()
    assert (lab.reported, lab.faults()) == ([0], ["a pose that jumped"])
    lab.offset[0] = 0
    assert lab.run(1.5).commands[-1].any()


def test_a_simulator_that_is_reset_makes_no_jump(on_odometry):
    lab = on_odometry
    lab.send([[0.15, 0]], 2)
    lab.run(3).poses[:], lab.steps = 0, 0
    assert not lab.run(1).drive.faults


def test_a_robot_may_be_driven_by_hand_between_missions(on_odometry):
    lab = on_odometry.run(0.1)
    lab.pose_every, lab.poses[0, 0] = 60, 0.3
    assert not lab.run(2).drive.faults


def test_a_rehearsal_is_late_and_keeps_the_margins_of_real_robots():
    block = np.mgrid[:3, :3].reshape(2, -1).T
    ends = 0.3 * block, 0.21 * block + [0.5, 0.1]
    late, ideal = (
        finish(Wiring(ground_mission(*ends, settings)))
        for settings in ({"latency": 0.3, "pose_rate": 5}, {})
    )
    recording, report = late
    assert report["complete"]
    assert least_distance(noses(np.dstack([recording.position, recording.heading]))) >= 0.135
    moved = [np.ptp(each.heading[each.time < 0.29], axis=0).max() for each, _ in (late, ideal)]
    assert moved[0] == 0 < moved[1]


def test_a_rehearsal_warns_of_goals_that_only_ideal_robots_can_stand_on():
    ends = [[0, 0], [0, 0.5]], [[0.3, 0], [0.3, 0.17]]
    assert finish(Wiring(ground_mission(*ends)))[1]["complete"]
    rehearsal = Wiring(ground_mission(*ends, {"rehearse": True}))
    assert finish(rehearsal)[1]["closest_approach"] >= 0.135 + 2 * 0.025
    assert any("0.170 m apart, where 0.204 m" in warning for warning in rehearsal.warnings())


@pytest.mark.parametrize("name", BODIES)
def test_a_body_is_read_back_from_all_its_keys_or_from_the_five_of_an_old_model(name):
    stored = dataclasses.asdict(BODIES[name])
    assert read_body(stored) == BODIES[name]
    meant_then = "turtlebot4" if name == "create3" else name  # before it had a mount of its own
    assert read_body(dict(list(stored.items())[:5])) == BODIES[meant_then]


def test_a_body_of_another_size_has_its_own_track_and_no_lab_rule():
    body = read_body({"diameter": 0.22})
    assert (body.track, body.separation, body.collision_offset) == (0.22, 0.27, 0)


def test_a_burger_covers_the_corners_that_it_sweeps():
    corner = np.hypot(0.032 + 0.07, 0.07)  # of the box in ROBOTIS's URDF, from the axle
    assert read_body("turtlebot3").diameter == pytest.approx(2 * corner, abs=0.001)


def test_burgers_of_earlier_releases_keep_their_size_and_track():
    stored = {"diameter": 0.2, "separation": 0.25, "max_speed": 0.22, "max_turn_rate": 2.84}
    old = read_body(stored | {"look_ahead": 0.07})
    assert (old.diameter, old.track, old.max_acceleration) == (0.2, 0.16, 2.5)
    assert read_body({"preset": "turtlebot3", "separation": 0.22}).diameter == 0.2
    assert read_body({"preset": "turtlebot3", "diameter": 0.4}).separation == 0.5
