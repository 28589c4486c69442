"""The barriers themselves, and robots under rows that try to make them collide."""

import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.spatial.distance import pdist

from ground import ground_mission, rows_at
from meanflow_swarm import InputError
from meanflow_swarm.agent.ground import steering as steering_module
from meanflow_swarm.agent.ground.filter_step import Planes, allowed_share
from meanflow_swarm.agent.ground.safety import WALL, BarrierFinder, Crowd, Walls
from meanflow_swarm.agent.ground.steering import Steering
from meanflow_swarm.simulation.hosts import simulated_agents
from meanflow_swarm.simulation.wiring import Wiring
from meanflow_swarm.world.world import World
from support import finish

APART, OFF_WALL = 1.035 * 0.135, 1.035 * 0.135 / 2  # as docs/real-robots.md states them
PILLAR = {"shape": "disc", "width": 0.4, "center": [0, 0]}


@pytest.fixture(scope="module")
def swarm():
    return ground_mission([[0, 0], [0, 1]]).swarm


def finder(swarm, horizon):
    walls = Walls(swarm.arena, lambda: swarm.world)
    return BarrierFinder(swarm.body, swarm.margins, walls, horizon)


def steering_of(swarm, n):
    return Steering(swarm.body, swarm.margins, Walls(swarm.arena, lambda: swarm.world), 30, n)


def farthest_moves(barriers, directions):
    """How far robot 0 may move in each direction, up to 1 m."""
    planes = Planes(barriers.firsts(1), barriers.other, barriers.normal, barriers.clearance, None)
    return np.array([allowed_share(way, planes, 0, 1.0) for way in directions])


def test_each_robot_may_close_half_of_the_gap(swarm):
    barriers = finder(swarm, 1.0).barriers(Crowd(np.array([0, 0.3j])), 2)
    assert_allclose(barriers.normal, [1j, -1j])
    assert_allclose(barriers.clearance, (0.3 - APART) / 2)


def test_robots_that_are_too_close_may_only_part(swarm):
    barriers = finder(swarm, 1.0).barriers(Crowd(np.array([0, 0.1 + 0j])), 2)
    assert_allclose(farthest_moves(barriers, [1, -1]), [0, 1])


@given(st.floats(0.01, 0.5), st.floats(0, 0.5))
def test_no_allowed_move_closes_in_on_any_place_in_a_disc_of_doubt(swarm, distance, radius):
    turns = np.exp(2j * np.pi * np.arange(48) / 48)
    crowd = Crowd(np.array([0, distance + 0j]), radius=np.array([0, radius]))
    places = (distance + radius * np.linspace(0, 1, 20)[:, None] * turns).ravel()
    barriers = finder(swarm, 1.0).barriers(crowd, 1)
    ends = 0.03 * turns * farthest_moves(barriers, 0.03 * turns)
    assert np.abs(ends[:, None] - places[np.abs(places) >= APART]).min(initial=1) >= APART - 1e-9


@pytest.mark.parametrize(
    ("ahead", "last_seen", "nearest"),
    [(0.9, 0.16, 0.16), (0.16, 0.9, 0.16), (0.16 + 0.3j, 0.16 - 0.3j, 0.16)],
)
def test_a_robot_keeps_off_all_of_a_neighbours_trail(swarm, ahead, last_seen, nearest):
    crowd = Crowd(np.array([0j, ahead]), trail=np.array([0j, last_seen - ahead]))
    barriers = finder(swarm, 0.1).barriers(crowd, 1)
    assert_allclose([*barriers.normal, *barriers.clearance], [1, (nearest - APART) / 2], atol=1e-12)


def test_a_robot_beside_a_disc_of_doubt_may_still_leave(swarm):
    crowd = Crowd(np.array([0, 0.16 + 0j]), radius=np.array([0, 0.08]))
    barriers = finder(swarm, 1.0).barriers(crowd, 1)
    turns = np.exp(1j * np.radians([90, 119, 121, 180, -121, -119]))  # asin(1/2) is 30°
    assert_allclose(farthest_moves(barriers, turns), [0, 0, 1, 1, 1, 0])


def test_the_kept_list_of_neighbours_misses_no_pair(swarm):
    rng, safety = np.random.default_rng(0), finder(swarm, 0.1)
    position, velocity = rng.normal(size=(2, 80)).view(complex) * [[0.6], [0.01]]
    for step in range(60):
        crowd = position[: 30 + 10 * (step > 3)] + step * velocity[: 30 + 10 * (step > 3)]
        barriers = safety.barriers(Crowd(crowd), 20)
        near = np.abs(crowd[:20, None] - crowd) < APART + 2 * 0.1 * 0.2
        pairs = set(zip(*np.nonzero(near & ~np.eye(*near.shape, dtype=bool)), strict=True))
        assert pairs <= set(zip(barriers.owner, barriers.other, strict=True))
        assert (np.diff(barriers.owner) >= 0).all()
        assert barriers.owner.max() < 20


@pytest.mark.parametrize("way", [1, 1j, -1, -1j])
def test_a_neighbour_that_comes_from_afar_is_seen_from_whichever_side(swarm, way):
    safety = finder(swarm, 0.1)
    for distance, seen in ((0.5, 0), (0.15, 1)):
        assert len(safety.barriers(Crowd(np.array([0j, distance * way])), 1).owner) == seen


@pytest.mark.parametrize("way", [1, 1j, -1, -1j])
@pytest.mark.parametrize("clearance", [0.02, -0.01])
def test_each_edge_of_the_arena_is_a_barrier(way, clearance):
    swarm = ground_mission([[0, 0]], [[0.1, 0]], arena=[2, 2]).swarm
    barriers = finder(swarm, 0.2).barriers(
        Crowd(np.array([way * (1 - OFF_WALL - clearance) + 0j])), 1
    )
    assert_allclose(farthest_moves(barriers, [way, -way]), [max(clearance, 0), 1], atol=1e-12)
    assert barriers.other.tolist() == [WALL]


def test_a_wall_is_seen_in_time_from_whichever_side():
    swarm = ground_mission([[-1, 0]], [[1, 0]], obstacles=[PILLAR]).swarm
    safety = finder(swarm, 0.2)
    for place in (0.3j, -0.3 + 0j, -0.3j, 0.3 + 0j):
        assert safety.barriers(Crowd(np.array([place])), 1).normal[0] == pytest.approx(
            -place / 0.3, abs=0.1
        )


def test_walls_follow_the_robot_and_a_new_map(tmp_path):
    swarm = ground_mission([[-1, 0]], [[1, 0]]).swarm
    safety, square = finder(swarm, 0.2), {"shape": "grid", "width": 1, "height": 1}
    for face in (0.0, -0.05):
        swarm.world = World.read(square | {"center": [face + 0.5, 0]}, tmp_path)
        for gap in np.arange(0.3, -0.02, -0.007) if not face else [-0.045, 0.03]:
            barriers = safety.barriers(Crowd(np.array([face - OFF_WALL - gap + 0j])), 1)
            ahead, back = farthest_moves(barriers, [1, -1])
            assert (back, min(ahead, 0.04)) == (1, pytest.approx(np.clip(gap, 0, 0.04), abs=1e-6))


@pytest.mark.parametrize(
    ("settings", "apart", "reaction"),
    [
        ({}, APART, 1.5 / 30),
        ({"odometry_noise": 0.002}, APART + 4 * 0.002, 1.5 / 30),
        ({"rehearse": True}, 1.035 * 0.185, 1.5 / 30 + 0.1 + 0.2 / (2 * 1.0)),
    ],
)
def test_a_follower_closes_no_more_than_half_the_gap_in_its_reaction_time(
    settings, apart, reaction
):
    steering = steering_of(ground_mission([[0, 0], [0, 1]], settings=settings).swarm, 2)
    crowd, full = Crowd(np.array([0j, apart + 0.01])), np.full(2, 0.2)
    for _ in range(8):
        speed = steering(full + 0j, full, np.zeros(2), crowd, 0.03)[0]
    assert 0.5 < speed[0] / (0.01 / (2 * reaction)) <= 1 + 1e-9


def test_wheels_that_point_at_a_neighbour_wait_for_the_turn(swarm):
    crowd, top = Crowd(np.array([0j, APART])), np.array([0.2])
    assert steering_of(swarm, 1)(0.2j * np.ones(1), top, np.array([1.0]), crowd, 0.03)[0] == 0


def test_a_robot_that_veers_keeps_to_its_leased_speed(swarm):
    crowd, limit = Crowd(np.array([0j, APART * 1j])), np.array([0.05])
    speed = steering_of(swarm, 1)(np.ones(1, complex), limit, np.array([-0.15]), crowd, 0.03)[0]
    assert 0.049 < speed <= 0.05


def herd(settings, seconds, **keys):
    """A ring of robots that is sent at full speed through its own centre, and back. (S, N, 2)"""
    angle = 2 * np.pi * np.arange(8) / 8
    starts = 0.45 * np.column_stack([np.cos(angle), np.sin(angle)])
    swarm = ground_mission(starts, starts, settings, **keys).swarm
    host, path = simulated_agents(swarm, range(8), starts), []
    bodies = getattr(host.robots.drive, "bodies", host.robots.drive)
    host.receive(0.0, rows_at(-3 * starts, 0.1, seconds))
    for now in np.arange(0, seconds, 1 / swarm.settings.control_rate):
        host.tick(now)
        path.append(np.column_stack([bodies.position.real, bodies.position.imag]))
    return np.array(path)


@pytest.mark.parametrize(
    "settings",
    [{}, {"control_rate": 5}, {"odometry_noise": 0.004}, {"latency": 0.3, "pose_rate": 5}],
    ids=str,
)
def test_robots_that_are_sent_at_each_other_do_not_collide(settings):
    closest = min(pdist(frame).min() for frame in herd(settings, 4))
    assert 0.135 <= closest - 0.05 * ("latency" in settings) < 0.18


@pytest.mark.parametrize("settings", [{}, {"latency": 0.3}], ids=str)
def test_no_row_drives_a_robot_into_a_wall(settings):
    path = herd(settings, 3, obstacles=[PILLAR])
    assert 0.2 + 0.135 / 2 <= np.linalg.norm(path, axis=2).min() < 0.2 + 0.1


def test_a_robot_with_no_room_to_a_wall_still_slides_along_it():
    starts = np.array([[0, 1 - OFF_WALL]])
    swarm = ground_mission(starts, [[0, 0]], arena=[4, 2]).swarm
    host = simulated_agents(swarm, range(1), starts)
    host.robots.drive.heading[:] = 0.5
    host.receive(0.0, rows_at([[0.1, 0]], 0.0, 3))
    for now in np.linspace(0, 2, 61):
        host.tick(now)
    assert_allclose(host.robots.measure()[0] - starts, [[0.2, 0]], atol=0.01)


def test_a_robot_gets_into_the_middle_of_the_tightest_shape_that_passes_the_check():
    column, row = np.mgrid[-2:3, -2:3].reshape(2, -1)
    lattice = (column + row * np.exp(1j * np.pi / 3)) * 1.101 * 0.135
    goals = np.column_stack([lattice.real, lattice.imag])[np.abs(lattice) < 0.3]
    starts = np.where(goals.any(axis=1)[:, None], goals, [0.25, 0.4])
    recording, report = finish(Wiring(ground_mission(starts, goals)))
    assert report["complete"]
    assert np.linalg.norm(recording.position[-1], axis=1).min() < 0.015


def test_a_file_of_robots_drives_at_top_speed_along_a_wall():
    starts = np.array([[-1.25 * 0.135 * k, 0] for k in range(6)])
    wall = {"shape": "grid", "width": 9, "height": 1, "center": [0, 0.5 + 0.6 * 0.135]}
    swarm = ground_mission(starts, obstacles=[wall]).swarm
    host = simulated_agents(swarm, range(6), starts)
    host.robots.drive.heading[:] = 0
    host.receive(0.0, rows_at([[0.196, 0]] * 6, 0.0, 3))
    for now in np.linspace(0, 2, 61):
        host.tick(now)
    assert_allclose(host.robots.measure()[0] - starts, [[0.392, 0]] * 6, atol=0.02)


@pytest.mark.parametrize(
    ("inside", "passes"), [(0.0695, True), (0.053, True), (0.05, False), (0.0705, True)]
)
def test_the_check_passes_just_the_goals_that_the_filter_lets_a_robot_reach(inside, passes):
    corner = np.array([[0.5 - inside, 0.5 - inside]])
    simulation = Wiring(ground_mission([[0.2, 0.1]], corner, arena=[1, 1]))
    if passes:
        recording, report = finish(simulation)
        assert_allclose(recording.position[-1], np.minimum(corner, 0.5 - 0.0699), atol=0.0135)
        assert report["complete"]
    else:
        with pytest.raises(InputError, match="1 goal leaves the body no room"):
            finish(simulation)


@pytest.mark.parametrize(
    ("settings", "keys"),
    [
        ({}, {"arena": [1.2, 1.2]}),
        ({"rehearse": True}, {"body": {"reverse": False}}),
        ({"rehearse": True, "robot": "omni"}, {}),
    ],
    ids=str,
)
def test_numba_steers_as_python_does(settings, keys, monkeypatch):
    swarm = ground_mission([[0, 0]], [[0.1, 0]], settings, **keys).swarm
    rng = np.random.default_rng(0)
    compiled = steering_of(swarm, 49)
    monkeypatch.setattr(steering_module, "COMPILED_FROM", 50)
    plain = steering_of(swarm, 49)
    pitch = 1.05 * swarm.margins.robot
    position = pitch * (np.mgrid[-3:4, -3:4].reshape(2, -1).T @ [1, 1j])
    position += 0.003 * rng.normal(size=98).view(complex)
    wanted = 0.2 * rng.normal(size=98).view(complex) * (rng.random(49) < 0.6)
    limit = 0.2 * (rng.random(49) < 0.9)
    heading = rng.uniform(-3, 3, 49)
    drivable = rng.random((49, 72)) < 0.8
    for _ in range(20):
        speed, turn_rate, _ = answer = plain(
            wanted, limit, heading, Crowd(position), 0.03, drivable=drivable
        )
        same = compiled(wanted, limit, heading, Crowd(position), 0.03, drivable=drivable)
        assert_allclose(same, answer, atol=1e-9)
        position = position + 0.03 * speed * np.exp(1j * heading)
        heading = heading + 0.03 * turn_rate
    assert len(compiled._step.signatures) == 1  # nothing was compiled in a step


def test_a_large_host_steers_without_numba(monkeypatch):
    monkeypatch.setitem(sys.modules, "numba.extending", None)
    uncached = steering_module._compiled_step.__wrapped__
    monkeypatch.setattr(steering_module, "_compiled_step", uncached)
    steering = steering_of(ground_mission([[0, 0]]).swarm, 300)
    full = np.full(300, 0.2)
    speed = steering(full + 0j, full, np.zeros(300), Crowd(1j * np.arange(300)), 0.03)[0]
    assert_allclose(speed, 0.2, rtol=0.01)
