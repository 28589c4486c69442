"""Real robots' frames, topic names and roll call. None of it needs ROS."""

import json
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from meanflow_swarm.agent.ground import roll_call
from meanflow_swarm.agent.ground.frames import PoseFrames
from meanflow_swarm.agent.ground.roll_call import Presence, RollCall
from meanflow_swarm.base.errors import InputError
from meanflow_swarm.formations.rosters import Roster
from meanflow_swarm.ros.patterns import robot_topics
from meanflow_swarm.scenario.settings import Settings

POSES = st.tuples(*[st.floats(-10, 10)] * 3)


def matrix(x, y, yaw):
    return np.array(
        [[math.cos(yaw), -math.sin(yaw), x], [math.sin(yaw), math.cos(yaw), y], [0, 0, 1]]
    )


def frames(mode, mark=(1.0, 2.0, 0.5)):
    """For the second robot of a roster, so that its index differs from its id."""
    roster = Roster(["a", "b"], np.array([[9, 9], mark[:2]]), np.array([0, mark[2]]))
    return PoseFrames(roster, range(1, 2), mode)


@given(POSES, POSES, POSES)
def test_each_mode_composes_poses_as_rigid_motions_do(mark, first, later):
    origins = {
        "odom": matrix(*mark),
        "placed": matrix(*mark) @ np.linalg.inv(matrix(*first)),
        "world": np.eye(3),
        "mocap": np.eye(3),
    }
    for mode, origin in origins.items():
        robot = frames(mode, mark)
        robot.common(0, *first)
        assert_allclose(matrix(*robot.common(0, *later)), origin @ matrix(*later), atol=1e-9)


@pytest.mark.parametrize(
    "bad", [(math.nan, 0, 0), (0, math.inf, 0), (0, 0, math.nan), (1e300, 0, 0)]
)
def test_a_robot_is_placed_by_its_first_finite_pose(bad):
    robot = frames("placed")
    assert np.isnan(robot.common(0, *bad)).all()
    assert_allclose(robot.common(0, 5, 6, 1), (1, 2, 0.5))


@pytest.mark.parametrize(
    ("mode", "first", "mismatch"),
    [
        ("odom", (0.01, 0, math.tau), None),
        ("odom", (0.3, 0.4, 0), "odometry starts at 0.50 m"),
        ("odom", (0, 0, -0.3), "-0.30 rad"),
        ("placed", (3, 4, 1), None),
        ("world", (1, 2.01, 3), None),
        ("world", (0, 0, 0), "2.24 m from"),
        ("mocap", (1, 3, 0.5), "1.00 m from"),
    ],
)
def test_only_a_first_pose_that_disagrees_with_the_roster_is_doubted(mode, first, mismatch):
    robot = frames(mode)
    robot.common(0, *first)
    robot.common(0, 7, 7, 1)
    assert mismatch in robot.mismatches[0] if mismatch else not robot.mismatches
    robot.common(0, *((0, 0, 0) if mode == "odom" else (1, 2, 0)))
    assert not robot.mismatches


@pytest.mark.parametrize(
    ("mode", "row", "misplaced"),
    [
        ("placed", [1, 90, 95, 99], True),
        ("placed", [1, 101, 105, 109], False),  # sent to this host
        ("placed", [1, 90, 90, 90], False),  # a stop
        ("placed", [0, 90, 95, 99], False),
        ("placed", [math.nan, 90, 95, 99], False),
        ("odom", [1, 90, 95, 99], False),
    ],
)
def test_a_robot_that_was_driven_before_its_host_began_cannot_be_placed(mode, row, misplaced):
    robot = frames(mode)
    robot.note_rows(np.array([[*row, 0.1, 0]]))
    assert robot.misplaced(began=100).tolist() == [misplaced]


@pytest.mark.parametrize(
    ("options", "name", "topics"),
    [
        ({}, "tb0", ("tb0/odom", "tb0/cmd_vel")),
        ({"pose": "mocap"}, "/lab/a", ("/lab/a/pose", "/lab/a/cmd_vel")),
        ({"pose_topic": "/vrpn_mocap/{name}/pose"}, "/a", ("/vrpn_mocap/a/pose", "/a/cmd_vel")),
        ({"pose_topic": "/vicon/{name}/{name}"}, "a", ("/vicon/a/a", "a/cmd_vel")),
        ({"cmd_vel_topic": "/cmd_vel"}, "a", ("a/odom", "/cmd_vel")),
    ],
)
def test_patterns_give_each_robot_its_topics(options, name, topics):
    assert robot_topics(Settings(**options), [name]) == [topics]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"cmd_vel_topic": "/cmd_vel"}, "cmd_vel_topic: .* every robot the same topic"),
        ({"pose_topic": "/{robot}/pose"}, r"Put \{name\}"),
        ({"pose_topic": "/{name}/{0.__class__}"}, "pose_topic: .* is no topic"),
        ({"pose_topic": "{name}/cmd_vel"}, "different topics"),
    ],
)
def test_a_bad_pattern_is_refused(options, cause):
    with pytest.raises(InputError, match=cause):
        robot_topics(Settings(**options), ["a", "b"])


def test_one_table_joins_the_nodes_and_marks_robots_that_none_serves():
    call = RollCall(["a", "b", "c", "d"])
    call.hear(0.0, [Presence("d", (0, 0, 0), "Twist")])
    said = [Presence("a", (1, -0.001, 3.14159), "Twist", True, from_mark=1.562)]
    said.append(Presence("stranger"))
    call.hear(9.0, roll_call.decode(roll_call.encode(said)))
    call.hear(9.5, [Presence("b", note="odd\x1b[2J\nnote")])
    lines = [" ".join(line.split()) for line in roll_call.table(call.robots(10.0)).splitlines()]
    assert lines == [
        "1 of 4 robots are ready.",
        "robot heard x y yaw from mark takes cmd_vel watchdog note",
        "a yes 1.00 0.00 3.14 1.56 Twist yes",
        "b NO NO no odd?[2J note",
        "c NO NO no no agent node serves it",
        "d NO NO no no agent node serves it",
    ]


ANYTHING = st.recursive(
    st.none() | st.floats() | st.integers() | st.text(max_size=5), st.lists, max_leaves=4
)
ENTRY = {"name": "a", "pose": [0, 0, 0], "takes": "", "watchdog": False, "note": ""}
ENTRY |= {"from_mark": 0.0, "lidar": ""}


@given(st.sampled_from(list(ENTRY)), ANYTHING)
def test_any_answer_is_a_table_or_is_refused(key, value):
    for text in (json.dumps([ENTRY | {key: value}]), json.dumps(value), str(value)):
        try:
            robots = roll_call.decode(text)
        except InputError:
            continue
        assert len(roll_call.table(robots).splitlines()) == 2 + len(robots)
