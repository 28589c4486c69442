"""Scans, the barriers that they give, and rehearsed missions among what no map shows."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose

from ground import Lab, ground_mission, rehearsal, rows_at
from meanflow_swarm.agent.ground.scans import Lidars, Mount, Scan
from meanflow_swarm.robots.body import read_body
from meanflow_swarm.simulation.hosts import share_floor, simulated_agents
from meanflow_swarm.simulation.senses import Lidar
from meanflow_swarm.simulation.wiring import Wiring
from support import finish

DEGREE, RADIUS = math.pi / 180, 0.124


def scan(beams, stamp=0.0, rest=math.inf, range_min=0.12):
    """Ranges at some whole degrees."""
    ranges = np.full(360, rest, np.float32)
    ranges[list(beams)] = list(beams.values())
    return Scan(stamp, 0.0, DEGREE, range_min, 3.5, ranges)


def swept(scans, mount=None, body="turtlebot3"):
    """A lidar, and the last of its sweeps."""
    lidars = Lidars(read_body(body), 1)
    for each in scans:
        assert lidars.take(0, each, mount) == ""
        sweeps = lidars.sweeps(np.ones(1, bool))
    return lidars, sweeps


def scanning(poses=((0, 0, 0),), **keys):
    return Lab(poses, 0.1, 1, {"use_scan": True}, **{"body": "turtlebot3"} | keys)


def show(lab, seconds, beams, **keys):
    """Each robot's lidar sends the ranges that `beams` gives for its index."""

    def send():
        for robot in range(len(lab.poses) * (lab.steps % 6 == 0)):
            lab.drive.observe_scan(robot, lab.now, scan(beams(robot), lab.now, **keys))

    return lab.run(seconds, send)


def seen(lab):
    return (lab.report["obstacle_dx"] + 1j * lab.report["obstacle_dy"])[0]


def test_only_sound_ranges_are_returns_and_minus_infinity_is_at_the_blind_range():
    beams = {0: math.nan, 30: 0.0, 60: 0.05, 90: -math.inf, 120: 9.0, 150: -1.0, 180: 2.0}
    points = swept([scan({})] * 10 + [scan(beams)])[1].points
    assert_allclose(points[~np.isnan(points)], [0.12j, -2], atol=1e-6)


@pytest.mark.parametrize(
    ("mount", "point"),
    [(Mount(-0.04, math.pi / 2), -1.04), (Mount(0.1, 0, inverted=True), 0.1 - 1j)],
)
def test_a_return_is_placed_by_the_mount(mount, point):
    assert np.nansum(swept([scan({90: 1.0})], mount)[1].points) == pytest.approx(point)


@pytest.mark.parametrize(
    ("change", "why"),
    [
        ({"ranges": np.zeros(0)}, "no beams"),
        ({"angle_increment": math.nan}, "angles"),
        ({"range_max": 0.0}, "range_max"),
        ({"ranges": np.array([0, math.nan] * 180)}, "only zeros"),
        ({"stamp": 5.0}, "stale"),
    ],
)
def test_a_scan_that_shows_nothing_sound_is_no_scan(change, why):
    assert why in scanning().drive.observe_scan(0, 100.0, scan({})._replace(**change))


@pytest.mark.parametrize(
    ("span", "mount", "ways", "view"),
    [
        (360, Mount(), [0, 45, 90, 180], "360°"),
        (270, Mount(), [0, 45], "275°"),
        (180, Mount(yaw=math.pi), [180], "185°"),
        (60, Mount(), [0], "65°"),
        (120, Mount(yaw=math.pi / 2), [90], "125°"),
    ],
)
@pytest.mark.parametrize("masked", [False, True])
def test_a_robot_may_drive_only_well_within_its_view(span, mount, ways, view, masked):
    """A filter may mask the rest of a whole turn with NaN, in place of leaving it out."""
    ranges = np.append(
        np.full(min(span + 1, 360), 2.0), np.full(masked * max(359 - span, 0), np.nan)
    )
    lidars, sweeps = swept([Scan(0.0, -span / 2 * DEGREE, DEGREE, 0.1, 5.0, ranges)], mount)
    assert [way for way in (0, 45, 90, 180) if sweeps.drivable[0, way // 5]] == ways
    assert lidars.view(0) == view
    assert ("Check the mount" in lidars.problem(0)) == (ways == [90])


@pytest.mark.parametrize("near", [-math.inf, 0.13])
def test_a_post_is_ignored_but_not_what_comes_as_near_later_or_has_ever_left(near):
    post = dict.fromkeys(range(40, 46), near)
    lidars, sweeps = swept([scan(post)] * 12 + [scan(post | {180: near})])
    assert np.flatnonzero(~np.isnan(sweeps.points[0])).tolist() == [36]
    assert lidars.view(0) == "360°, ignores its own robot"
    _, sweeps = swept([scan(post)] + [scan({})] * 10 + [scan(post)])
    assert np.flatnonzero(~np.isnan(sweeps.points[0])).tolist() == [8, 9]


def test_the_create_3_has_its_own_mount_and_a_lidar_may_hang_upside_down():
    def point(body):
        return np.nansum(swept([scan({90: 1.0})], body=body)[1].points)

    assert point("turtlebot4") == pytest.approx(-1.04)
    assert point("create3") == pytest.approx(-0.012 + 1j)
    assert point({"preset": "create3", "lidar_inverted": True}) == pytest.approx(-0.012 - 1j)


def test_robots_and_known_walls_are_no_obstacles_but_a_thin_leg_is():
    post = {"shape": "grid", "width": 0.2, "height": 0.2, "center": [-0.5, 0]}
    lab = scanning([[0, 0, 0], [0.4, 0, 0]], arena=[4, 1], obstacles=[post])
    known = {0: 0.29, 90: 0.48, 180: 0.42}
    assert seen(show(lab, 1.5, lambda robot: {} if robot else known)) == 0
    show(lab, 1.5, lambda robot: {} if robot else known | {270: 0.3})
    assert seen(lab) == pytest.approx(-0.3j, abs=1e-6)


def test_a_late_scan_is_placed_where_the_robot_was_and_faced():
    lab = scanning()
    lab.send([[0.1, 0.2]], 9)
    x, y, yaw = show(lab, 1.5, lambda _: {}).path[-13][0]
    lab.drive.observe_scan(0, lab.now, scan({0: 1.0}, lab.now - 12 / 30))
    point = np.nansum(lab.run(1 / 30).robots.avoidance.surroundings.points)
    assert abs(lab.poses[0, 2] - yaw) > 0.15
    assert point == pytest.approx(complex(x, y) + np.exp(1j * yaw), abs=0.005)


@pytest.mark.parametrize("too_near", [0.0, math.nan, math.inf])
@pytest.mark.parametrize("range_min", [0.3, 0.0])
def test_what_slips_into_the_blind_range_is_remembered_until_it_is_seen_through(
    range_min, too_near
):
    """It is so thin that other beams of its sector pass it. An LDS-02 states no blind range."""
    lab = scanning(body={"preset": "turtlebot3", "diameter": 0.2})
    edge = range_min or 0.2
    keys = {"rest": 3.0, "range_min": range_min}
    show(lab, 0.4, lambda _: {0: edge + 0.005}, **keys).poses[0, 0] += 0.01
    show(lab, 2, lambda _: {0: too_near}, **keys)
    assert np.nanmin(abs(lab.robots.avoidance.surroundings.points)) == pytest.approx(edge + 0.005)
    assert np.isnan(show(lab, 0.4, lambda _: {}, **keys).robots.avoidance.surroundings.points).all()


def test_a_robot_whose_scans_stop_stands_and_is_named_and_goes_on_when_they_return():
    lab = scanning()
    lab.send([[0.1, 0]], 30)
    assert lab.run(0.3).reported == []
    assert show(lab, 0.7, lambda _: {}).commands[-1].any()
    assert not lab.run(0.7).commands[-1].any()
    assert lab.faults() == [""]
    assert lab.run(2.5).faults() == ["a scan that stopped"]
    assert show(lab, 0.5, lambda _: {}).commands[-1].any()
    assert lab.faults() == [""]


def test_no_row_drives_a_robot_into_what_surrounds_it():
    def ring(_):
        """Of radius 0.4 m round the origin."""
        x, y, yaw = lab.poses[0]
        local = complex(x, y) * np.exp(-1j * (yaw + DEGREE * np.arange(360)))
        return dict(enumerate(np.sqrt(0.4**2 - local.imag**2) - local.real))

    lab = scanning()
    lab.robots.avoidance.detours.plan = lambda *_: None  # the barriers alone must do it
    lab.send([[0.22, 0]], 9)
    farthest = np.linalg.norm(np.array(show(lab, 3, ring).path)[:, 0, :2], axis=1).max()
    assert 0.2 < farthest < 0.4 - RADIUS - 0.045


def test_a_robot_backs_away_from_what_comes_too_near():
    lab = show(scanning(), 2, lambda _: {})
    lab.send([[0, 0]], 9)
    assert show(lab, 1, lambda _: {0: 0.14 - lab.poses[0, 0]}).poses[0, 0] < -0.015


def rehearse(starts, goals, **settings):
    settings |= {"use_scan": True, "control_rate": 10, "state_rate": 10}
    mission = ground_mission(starts, goals, settings, body="turtlebot3")
    simulation = Wiring(mission)
    recording, report = finish(simulation)
    return recording.position[-1], report, simulation.hosts[0].robots.drive.fields()["true_gap"]


def test_drifting_robots_go_round_a_crate_and_a_walker_and_arrive():
    starts, goals = [[-1, 0], [-1, 0.4]], [[1, 0], [1, 0.4]]
    discs = "-0.2,0.15,0.2; 0.45,-1,0.15,0,2"
    ends, report, gaps = rehearse(starts, goals, pose="localized", drift=0.04, unmapped=discs)
    assert report["complete"]
    assert_allclose(ends[np.argsort(ends[:, 1])], goals, atol=0.05)
    assert 0.03 < gaps.min() < 0.2


def test_a_robot_finds_its_way_out_of_a_dead_end():
    back = [f"0.5,{y},0.15" for y in (-0.5, -0.25, 0, 0.25, 0.5)]
    sides = [f"{x},{y},0.15" for x in (0, 0.25) for y in (-0.5, 0.5)]
    ends, report, gaps = rehearse([[0.1, 0]], [[1.2, 0]], unmapped=";".join(back + sides))
    assert report["complete"]
    assert_allclose(ends, [[1.2, 0]], atol=0.02)
    assert gaps.min() > 0.03


def test_a_goal_under_an_obstacle_is_named():
    _, report, gaps = rehearse([[0, 0]], [[0.8, 0]], unmapped="0.8,0,0.25")
    assert "the goal at (0.80, 0.00) is under an obstacle" in report["verdict"]
    assert gaps.min() > 0.03


@pytest.mark.parametrize("robot", ["unicycle", "omni"])
def test_robots_whose_lidars_face_away_turn_before_they_drive(robot):
    lidars = [Lidar(0.06, 10, span=math.pi), Lidar(0.06, 10, span=1.5 * math.pi, beams=1080)]
    starts, goals = [[-0.5, 0], [-0.5, 2]], [[0.5, 0], [0.5, 2]]
    settings = {"unmapped": "0,0.12,0.15; 0,2.12,0.15"}
    wiring, drive = rehearsal(starts, goals, settings, lidars, yaw=math.pi, robot=robot)
    speeds = []
    _, report = finish(wiring, lambda: speeds.append(wiring.hosts[0].robots.speed))
    assert report["complete"]
    assert np.real(speeds).min() >= 0
    assert drive.fields()["true_gap"].min() > 0.04


def test_robots_whose_lidars_see_their_own_posts_arrive():
    """A TurtleBot 4's are in the blind range. Others are seen at the body's very edge."""
    tower = tuple(
        (complex(x, s * y), 0.005) for x, y in [(0.03, 0.11), (-0.08, 0.09)] for s in (1, -1)
    )
    deck = tuple((0.17 * np.exp(1j * angle), 0.005) for angle in (-2.4, -0.6, 0.6, 2.4))
    lidars = [Lidar(0.164, 12, too_near=-math.inf, posts=tower), Lidar(posts=deck)]
    goals = [[0.6, 0], [0.6, 1]]
    wiring, drive = rehearsal([[0, 0], [0, 1]], goals, {}, lidars, body="turtlebot4")
    assert finish(wiring)[1]["complete"]
    assert_allclose(drive.bodies.poses()[:, :2], goals, atol=0.05)


def test_rehearsed_lidars_see_the_robots_of_other_hosts_and_the_walls():
    starts = np.array([[0.0, 0], [0.5, 0]])
    swarm = ground_mission(
        starts, starts, {"use_scan": True}, body="turtlebot3", arena=[2, 2]
    ).swarm
    hosts = [simulated_agents(swarm, range(k, k + 1), starts) for k in (0, 1)]
    share_floor(hosts)
    rays = np.exp(1j * DEGREE * np.arange(360))
    ranges = hosts[0].robots.drive.floor.ranges(0j, 0j, rays, 3.0, [(-0.1j, 0.01)])
    expected = [0.5 - RADIUS, math.sqrt(2), 1, 1 / math.cos(30 * DEGREE), 0.09]
    assert_allclose(ranges[[0, 45, 90, 210, 270]], expected)
    hosts[0].receive(0.0, rows_at([[0, 0]], 0.0, 2))
    assert not hosts[0].tick(1.5)[-1].points["obstacle_dx"]
