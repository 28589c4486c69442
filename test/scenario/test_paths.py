"""Paths as people write and record them: the way that the middle takes, and the shape's turn."""

import json

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial import cKDTree

from meanflow_swarm import InputError, Scenario, simulate
from meanflow_swarm.cli.send import goal_from
from meanflow_swarm.planning.sweep import Sweep
from meanflow_swarm.protocol import goal_text
from meanflow_swarm.scenario.manoeuvre import Manoeuvre

SQUARE = 0.25 * np.array([[-1.0, -1], [1, -1], [1, 1], [-1, 1]])
CORNER = [[0, 0], [4, 0], [4, 3]]


def planned(path, **keys):
    """Seconds, the middle's way and the shape's turn in degrees, for four Burgers."""
    legs = [{"path": path, "heading": "along"}]
    scenario = Scenario(source=SQUARE, legs=legs, robot="unicycle", body="turtlebot3", **keys)
    sweep = Sweep(scenario.kind, scenario.legs[0].manoeuvre, np.zeros(2), SQUARE)
    frames = sweep.frame(np.linspace(0, sweep.duration, 1000))
    yaw = np.unwrap(np.arctan2(frames[:, 1, 0], frames[:, 0, 0]))
    return sweep.duration, frames[..., -1], np.degrees(yaw)


def driven(corners, step=0.004, noise=0.0):
    """The log of a robot that waits, drives straight from corner to corner, and waits again."""
    corners = np.array(corners, float)
    knots = np.r_[0, np.cumsum(np.linalg.norm(np.diff(corners, axis=0), axis=1))]
    along = np.arange(-100 * step, knots[-1] + 100 * step, step)
    points = np.column_stack([np.interp(along, knots, axis) for axis in corners.T])
    return points + np.random.default_rng(0).normal(0, noise, points.shape)


def off(way, corners):
    return cKDTree(driven(corners)).query(way)[0].max()


@pytest.mark.parametrize(
    "path",
    [
        [[-0.01, 0.003], [0.5, 0], [1, 0], [1.5, 0]],
        [[0.5, 0], [1, 0], [1.5, 0], [1.499, 0.002], [1.501, 0.001]],
        driven([[0, 0], [1.5, 0]], noise=0.01),
    ],
)
def test_a_centimetre_of_noise_turns_no_shape(path):
    seconds, _, yaw = planned(path)
    assert np.abs(yaw).max() < 3
    assert seconds == pytest.approx(planned([[1.5, 0]])[0], rel=0.05)


def test_the_log_of_a_robot_that_only_stood_turns_no_shape():
    _, way, yaw = planned(np.random.default_rng(0).normal(0, 0.01, (500, 2)))
    assert (np.abs(way).max() < 0.03, np.abs(yaw).max() < 1) == (True, True)


def test_a_shape_stops_and_turns_on_the_spot_where_its_path_doubles_back():
    seconds, way, yaw = planned([[1, 0], [0, 0]])
    turning = (np.abs(yaw) > 1) & (np.abs(yaw) < 179)
    assert np.abs(way[turning] - [1, 0]).max() < 1e-3
    assert (abs(yaw[-1]), seconds < 45) == (pytest.approx(180), True)


@pytest.mark.parametrize(
    ("path", "turn"),
    [
        ([[6, 0], [6, 1], [0, 1]], 180),
        ([[1, 0], [2, 1], [2, 3]], 90),
        ([[20, 0], [20, -20], [0, -20]], -180),
    ],
)
def test_the_way_passes_its_waypoints_near_the_straight_ways_and_ends_along_them(path, turn):
    _, way, yaw = planned(path)
    assert off(way, [[0, 0], *path]) < 0.21
    assert cKDTree(way).query(path)[0].max() < 0.03
    assert yaw[-1] == pytest.approx(turn, abs=0.01)


@pytest.mark.parametrize("noise", [0.0, 0.01])
@pytest.mark.parametrize("corners", [CORNER, [[0, 0], [3, 0], [1, 0], [4, 0]]])
def test_a_log_is_kept_to_with_its_corners_and_its_ways_back(corners, noise):
    _, way, _ = planned(driven(corners, noise=noise))
    length = np.linalg.norm(np.diff(corners, axis=0), axis=1).sum()
    assert off(way, corners) < 0.04 + 4 * noise
    assert np.linalg.norm(np.diff(way, axis=0), axis=1).sum() == pytest.approx(length, rel=0.05)


def test_a_zigzag_that_someone_wrote_is_not_taken_for_noise():
    slalom = [[2.0 * k, 0.3 * (-1) ** k] for k in range(1, 30)]
    assert cKDTree(planned(slalom)[1]).query(slalom)[0].max() < 0.05


def test_an_odometry_log_is_a_path_in_a_scenario_and_for_send(tmp_path):
    names = [f"field.pose.pose.position.{axis}" for axis in "xyz"]
    header = ",".join(["%time", *names, "field.twist.twist.linear.x"])
    rows = [f"{k},{x},{y},0.01,0.2" for k, (x, y) in enumerate(driven(CORNER, 0.001, 0.002))]
    (tmp_path / "odom.csv").write_text("\n".join([header, *rows]))
    result = simulate(Scenario(folder=tmp_path, source=SQUARE, legs=[{"path": "odom.csv"}]))
    assert result.complete
    assert off(result.position.mean(axis=1), CORNER) < 0.05
    _, sent = goal_from({"goal": json.dumps({"path": {"file": str(tmp_path / "odom.csv")}})})
    move = goal_text.read(json.dumps(sent))[1]["manoeuvre"]
    assert_allclose(move.path[-1][:2], CORNER[-1], atol=0.01)
    assert Manoeuvre.restored(json.loads(json.dumps(move.written()))) == move
    with pytest.raises(InputError, match="never names a file"):
        goal_text.read(f"{{path: {tmp_path / 'odom.csv'}}}")
