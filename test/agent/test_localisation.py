"""Odometry and fixes, TF, and motion capture's vertical. None of it needs ROS."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

from ground import Lab
from meanflow_swarm import InputError
from meanflow_swarm.agent.ground import roll_call
from meanflow_swarm.agent.ground.frames import streams_y_up
from meanflow_swarm.agent.ground.localisation import Fix, Localiser
from meanflow_swarm.agent.ground.transforms import TransformTree
from meanflow_swarm.robots.body import BODIES
from meanflow_swarm.scenario.options import read_settings
from meanflow_swarm.simulation.senses import Localisers

SURE = (1e-6,) * 3


def localized(poses=((0, 0, 0),)):
    """Burgers that have had their first fix."""
    lab = Lab(poses, 0.1, 1, {"pose": "localized"}, body="turtlebot3")
    for robot in range(len(poses)):
        fix(lab, robot=robot)
    return lab.run(0.1)


def fix(lab, error=0j, age=0, variances=SURE, robot=0):
    """Of where the robot truly was, `age` steps ago."""
    x, y, yaw = (lab.path[-age] if age else lab.poses)[robot] if lab.path else lab.poses[robot]
    stamp = lab.now - max(age - 1, 0) / 30
    return lab.drive.observe_fix(robot, lab.now, Fix(stamp, x + 1j * y + error, yaw, variances))


def error(lab):
    return lab.robots.measure()[0][0, :2] - lab.path[-2][0, :2]


def test_a_late_fix_is_applied_at_its_own_stamp_and_is_no_jump():
    lab = localized()
    lab.send([[0.2, 0]], 9)
    lab.run(0.3).poses[0, 1] += 0.2  # a slide that the wheels do not feel
    lab.offset[0, 1] -= 0.2
    fix(lab.run(1.2), age=20)  # 0.13 m ago
    assert_allclose(error(lab.run(0.1)), 0, atol=0.008)
    assert not lab.drive.faults


def test_a_fix_counts_by_its_variance():
    lab = localized()
    fix(lab, 0.002j)  # as sure as the first, with no motion between them
    assert_allclose(error(lab.run(0.1)), [0, 0.001], atol=1e-6)
    assert lab.report["uncertainty"] == pytest.approx(0.001 / math.sqrt(2), rel=1e-3)


@pytest.mark.parametrize(("error", "most"), [(0.01, 0.025), (0.2, 0.16)])
def test_vague_fixes_are_followed_if_they_are_steady_and_smoothed_if_not(error, most):
    """The odometry is 5% long, and every fix states 0.2 m. Noisy ones alone are 0.28 m off."""
    rng = np.random.default_rng(0)
    localiser = Localiser(BODIES["turtlebot3"], 1, 0.02, aided=True)
    misses = []
    for step in range(200):
        truth = np.array([0.25 * step + 0j])
        localiser.move(np.arange(1), 1.05 * truth, np.zeros(1))
        said = Fix(step, truth[0] + complex(*rng.normal(0, error, 2)), 0.0, (0.04,) * 3)
        localiser.correct(0, said, 1.05 * truth[0], 0.0, under_way=step > 0)
        misses.append(abs(localiser.common(1.05 * truth, np.zeros(1))[0] - truth))
    assert np.mean(misses) < most
    assert localiser.uncertainty > 0.04


def test_rehearsed_fixes_state_more_than_their_error_which_lasts():
    localisers = Localisers(2000, np.random.default_rng(0))
    errors = []
    for step in range(3):
        pose = np.full(2000, 0.3 * step + 0j), np.zeros(2000)
        fixes = [fix for _, fix in localisers.fixes(step, pose, pose)]
        errors.append([fix.position - 0.3 * fix.stamp for fix in fixes])
    first, second = np.array(errors[1:])
    assert np.sqrt(np.mean(np.abs(second) ** 2)) == pytest.approx(0.024, rel=0.05)
    assert np.corrcoef(first.real, second.real)[0, 1] > 0.7
    assert 0.17 <= math.sqrt(fixes[0].variances[0]) <= 0.25


def test_a_latched_fix_from_long_ago_places_a_robot_that_then_needs_none_at_rest():
    lab = Lab([[0, 0, 0]], 0.1, 1, {"pose": "localized"})
    lab.drive.observe_fix(0, lab.now, Fix(1.0, 3 + 4j, 1.0, SURE))
    assert lab.run(4).reported == []  # a fresh one may yet come
    assert lab.run(2).report["uncertainty"] > 0.1
    assert_allclose([lab.report[name][0] for name in ("x", "y", "heading")], [3, 4, 1], atol=1e-6)
    assert lab.faults() == [""]
    assert "odometry_distance" not in lab.report.dtype.names


@pytest.mark.parametrize("answered", [True, False])
def test_an_old_fix_near_the_mark_is_not_taken_for_the_present(answered):
    lab = Lab([[0, 0, 0]], 0.1, 1, {"pose": "localized"})
    lab.drive.observe_fix(0, lab.now, Fix(lab.now - 60, 0.17 + 0j, 0.0, (0.04,) * 3))
    if answered:
        fix(lab.run(1), 0.02j, variances=(0.04,) * 3)
    assert_allclose(error(lab.run(0.3 if answered else 6)), [0, 0.02 * answered], atol=1e-6)


def test_a_rounding_error_in_a_variance_is_a_variance_of_zero():
    def uncertainty(variances):
        lab = Lab([[0, 0, 0]], 0.1, 1, {"pose": "localized"}).run(0.1)
        assert fix(lab, 0.6j, variances=variances) == ""
        return lab.run(0.2).report["uncertainty"]

    assert uncertainty((-4e-14, 2e-14, 1e-13)) == uncertainty((0, 0, 0)) > 0.01


def test_one_wild_fix_is_ignored_and_two_stop_the_robot_as_lost():
    lab = localized()
    lab.send([[0.1, 0]], 9)
    fix(lab.run(0.5), 1j)
    assert_allclose(error(lab.run(0.2)), 0, atol=0.008)
    fix(lab)
    fix(lab.run(0.2), 1j)
    assert not lab.run(0.2).drive.faults
    fix(lab, 1j)
    assert lab.run(0.2).faults() == ["being lost"]
    assert not lab.commands[-1].any()


def test_a_robot_whose_fixes_end_grows_unsure_and_is_lost_until_the_next():
    lab = localized()
    lab.send([[0.21, 0]], 30)
    early = lab.run(2).report["uncertainty"][0]
    assert lab.run(9).faults() == ["being lost"]
    assert lab.report["uncertainty"] > 2 * early
    assert 2 < lab.poses[0, 0] < 2.1
    fix(lab)
    assert lab.run(0.5).faults() == [""]


@pytest.mark.parametrize(
    ("bad", "why"),
    [
        (Fix(100, complex(math.nan), 0, SURE), "not finite"),
        (Fix(100, 0j, 0, (1, math.inf, 1)), "not finite"),
        (Fix(100, 0j, 0, (-1, 1, 1)), "negative"),
        (Fix(109, 0j, 0, SURE), "clock"),
    ],
)
def test_an_unsound_fix_is_dropped(bad, why):
    assert why in localized().drive.observe_fix(0, 100.1, bad)


def test_on_odometry_the_uncertainty_and_the_margins_grow_with_the_distance():
    def least_gap(settings):
        lab = Lab([[0, 0, 0]], 0.1, 1, settings, body="turtlebot3", arena=[2.2, 2])
        lab.send([[0.2, 0]], 9)
        return 1.1 - lab.run(5.6).poses[0, 0], lab.report

    (sure, _), (unsure, report) = least_gap({}), least_gap({"drift": 0.02})
    assert report["odometry_distance"] == pytest.approx(1.1 - unsure, abs=0.005)
    assert report["uncertainty"] == pytest.approx(0.02 * report["odometry_distance"])
    assert 0.025 < unsure - sure < 2 * report["uncertainty"]


def test_the_roll_call_says_which_poses_rest_on_odometry():
    robots = [roll_call.Presence("a", odometry=3.14), roll_call.Presence("b")]
    last = roll_call.table(roll_call.decode(roll_call.encode(robots))).splitlines()[-1]
    assert "1 of the poses rest on odometry alone" in last
    assert "3.1 m" in last


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"unmapped": "1,2"}, "unmapped: expected x,y,radius"),
        ({"unmapped": "0,0,1;1,nan,1"}, "not '1,nan,1'"),
        ({"unmapped": "0,0,1,2,0,-1"}, "positive radius, speed"),
        ({"unmapped": "0,0,1", "roster": "r.yaml"}, "for a rehearsal"),
        ({"fix_topic": "{name}/pose"}, "only with pose:=localized"),
        ({"scan_topic": "{name}/lidar"}, "only with use_scan"),
        ({"pose": "mocap", "drift": 0.1}, "motion capture has none"),
    ],
)
def test_options_that_cannot_work_are_refused(options, cause):
    with pytest.raises(InputError, match=cause):
        read_settings(options)


def link(tree, parent, child, stamp, x=0.0, y=0.0, roll=0.0, yaw=0.0):
    turn = Rotation.from_euler("xyz", [roll, 0, yaw])
    tree.add(parent, child, stamp, np.array([x, y, 0]), turn.as_quat())


@pytest.mark.parametrize(("prefix", "own"), [("tb0/", False), ("", True), ("/tb0/", True)])
def test_tf_gives_the_odometry_and_its_correction_from_the_future(prefix, own):
    tree = TransformTree()
    link(tree, f"{prefix}odom", f"{prefix}base_footprint", 10.0, x=1, yaw=0.25)
    base = tree.base_of("/tb0", own)
    assert tree.locate(base, "map") is None
    link(tree, "map", f"{prefix}odom", 11.0, x=5, yaw=math.pi / 2)
    stamp, odometry, pose, corrected = tree.locate(base, "map")
    assert (stamp, corrected) == (10, 11)
    assert_allclose([odometry, pose], [[1, 0, 0.25], [5, 1, math.pi / 2 + 0.25]], atol=1e-12)
    link(tree, "map", f"{prefix}odom", None)
    assert tree.locate(base, "map").corrected is None


def test_tf_gives_an_inverted_lidar_and_survives_loops_and_nonsense():
    tree = TransformTree()
    link(tree, "base_footprint", "base_link", None, yaw=math.pi / 2)
    link(tree, "base_link", "laser", None, x=0.1, roll=math.pi)
    link(tree, "base_link", "laser", None, x=math.nan)
    tree.add("base_link", "laser", None, np.zeros(3), np.zeros(4))
    assert_allclose(tree.mount("laser", "tb0", own=True), [0.1j, math.pi / 2, True], atol=1e-12)
    assert tree.base_of("tb0", own=False) is None  # on a shared tree it could be anyone's
    link(tree, "laser", "base_footprint", 1.0)
    assert tree.locate("base_footprint", "map") is None


def test_tf_finds_a_mount_through_a_common_ancestor():
    tree = TransformTree()
    link(tree, "tb0/odom", "tb0/base_footprint", 1.0, x=3, y=1, yaw=math.pi / 2)
    link(tree, "tb0/odom", "tb0/laser", 1.0, x=3, y=1.1, yaw=math.pi)
    assert_allclose(tree.mount("tb0/laser", "tb0", own=False), [0.1, math.pi / 2, 0], atol=1e-12)
    assert tree.mount("tb1/laser", "tb0", own=False) is None


@pytest.mark.parametrize("parent", ["tb0/odom", "tb0/base_link"])
def test_tf_prefers_a_static_path_to_the_mount_and_takes_a_bare_frame(parent):
    tree = TransformTree()
    link(tree, "tb0/odom", "tb0/base_link", 1.0, x=3)
    # As a sibling of base_link, the footprint may be of a later instant.
    link(tree, parent, "tb0/base_footprint", 1.1, x=3.02 * (parent == "tb0/odom"))
    link(tree, "tb0/base_link", "tb0/base_scan", None, x=-0.04, yaw=1)
    assert_allclose(tree.mount("base_scan", "/tb0", own=False), [-0.04, 1, 0], atol=1e-12)


@pytest.mark.parametrize("yaws", [[0, 0, 0], [1, -2, 3]])
@pytest.mark.parametrize("places", [[[0, 1], [1, -1], [2, 0.5]], [[1, 1]]])
def test_motion_capture_with_y_up_is_told_from_that_with_z_up(places, yaws):
    marks = np.array(places, float)
    positions, yaws = np.column_stack([marks, np.full(len(marks), 0.19)]), yaws[: len(marks)]
    upright = Rotation.from_rotvec(np.outer(yaws, [0, 0, 1]))
    assert not streams_y_up(positions, upright.as_quat(), marks)
    assert not streams_y_up(positions, upright.as_quat(), marks + 0.7)  # only a wrong roster
    motive = Rotation.from_euler("x", -math.pi / 2)
    for turned in (motive * upright, motive * upright * motive.inv()):
        assert streams_y_up(motive.apply(positions), turned.as_quat(), marks)
