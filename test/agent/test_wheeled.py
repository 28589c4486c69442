"""The safety filter, and whole missions of simulated unicycles."""

import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.optimize import linear_sum_assignment, nnls
from scipy.spatial.distance import cdist

from meanflow_swarm import InputError
from meanflow_swarm.agent.ground.assembly import real_robots, wheeled_robots
from meanflow_swarm.agent.ground.filter_step import Planes, nearest
from meanflow_swarm.agent.host import AgentHost
from meanflow_swarm.simulation.hosts import simulated_agents
from meanflow_swarm.simulation.wiring import Wiring
from support import ROOT, finish, least_distance, mission, scenario_file

seeds = st.integers(0, 10**6)


def assert_safe(recording, separation=0.135, top=0.2, turn=3.6):
    step = np.diff(recording.time).max()
    assert step <= 0.1
    assert least_distance(recording.position) >= separation
    assert np.linalg.norm(np.diff(recording.position, axis=0), axis=2).max() <= top * step
    assert np.abs(np.diff(np.unwrap(recording.heading, axis=0), axis=0)).max() <= turn * step


@given(seeds)
def test_the_filtered_velocity_meets_the_kkt_conditions_of_its_qp(seed):
    rng = np.random.default_rng(seed)
    owner = np.sort(rng.integers(8, size=30))
    normal = np.exp(2j * np.pi * rng.integers(16, size=30) / 16)  # some are parallel
    bound, wanted = rng.random(30) * (rng.random(30) > 0.3), rng.normal(size=16).view(complex)
    planes = Planes(owner.searchsorted(range(9)), owner, normal, None, bound)
    safe = np.array([nearest(wanted[k], planes, k, False) for k in range(8)])
    slack = bound - (normal.conj() * safe[owner]).real
    assert slack.min() > -1e-8
    for robot, change in enumerate(wanted - safe):
        active = np.append(normal[(owner == robot) & (slack < 1e-7)], 0)
        assert nnls(np.array([active.real, active.imag]), [change.real, change.imag])[1] < 1e-6


def drive(folder, starts, goals, seconds, hosts=1, **keys):
    """Send each robot straight at its goal, with no controller. Gives the centres (S, N, 2)."""
    n = len(starts)
    plan = mission(
        scenario=scenario_file(folder, duration=2 * seconds, **keys), robot="unicycle", agents=n
    ).swarm
    swarm = [simulated_agents(plan, ids, np.array(starts, float)) for ids in plan.shares(hosts)]
    c, path = (np.array(goals) - starts) / seconds, []
    rows = np.array([[k, 1, 1 + seconds, 1 + seconds, *c[k]] for k in range(n)])
    for host in swarm:
        host.receive(0.5, rows)
    for now in np.arange(0.5, seconds + 1.1, 1 / 30):
        for report in [report for host in swarm for report in host.tick(now)]:
            for host in swarm:
                host.hear(now, report)
        path.append(np.vstack([host.robots.measure()[0] for host in swarm]))
    return np.array(path)


@pytest.mark.parametrize(("n", "hosts"), [(2, 1), (2, 2), (8, 1), (8, 3)])
def test_robots_that_meet_head_on_pass_each_other(tmp_path, n, hosts):
    angle = 2 * np.pi * np.arange(n) / n
    starts = np.column_stack([np.cos(angle), np.sin(angle)])
    path = drive(tmp_path, starts, -starts, 40, hosts)
    assert least_distance(path) >= 0.135
    assert_allclose(path[-1], -starts, atol=0.01)


def test_a_robot_goes_round_two_that_block_its_way(tmp_path):
    starts = [[-1, 0], [0, 0.1], [0, -0.1]]
    path = drive(tmp_path, starts, [[1, 0], *starts[1:]], 40)
    assert least_distance(path) >= 0.135
    assert_allclose(path[-1, 0], [1, 0], atol=0.01)


@pytest.mark.parametrize("hosts", [1, 4])
def test_a_crowd_that_is_sent_through_a_corner_neither_collides_nor_leaves(tmp_path, hosts):
    starts = np.mgrid[-3:4, -2:3].reshape(2, -1).T / 5
    path = drive(tmp_path, starts, np.full((35, 2), 2.0), 12, hosts, arena=[2, 2])
    assert least_distance(path) >= 0.135
    assert 0.9 < path.max() <= 1 - 0.055


@pytest.mark.parametrize(
    "settings",
    [
        {"seed": 0},
        {"seed": 1, "agent_nodes": 3, "loss": 0.3},
        {"seed": 2, "fail": 0.2},
        {"seed": 3, "odometry_noise": 0.003, "slip": 0.1},
    ],
    ids=str,
)
def test_the_demo_forms_its_letters_within_limits_and_without_a_collision(settings):
    recording, report = finish(Wiring(mission(**settings)))
    assert len(recording.ids) == 400
    assert_safe(recording)
    assert report["on_target"] >= 98
    assert report["closest_approach"] == pytest.approx(least_distance(recording.position))


@pytest.mark.parametrize("dynamics", ["single_integrator", "double_integrator", "rotation", "drag"])
def test_24_robots_fill_a_ring_in_their_arena_with_the_exact_policy(tmp_path, dynamics):
    path = scenario_file(
        tmp_path,
        duration=30,
        dynamics=dynamics,
        robot="unicycle",
        agents=24,
        arena=[3.2, 2],
        source={"shape": "grid", "width": 1.5, "height": 1},
        target={"shape": "ring", "width": 1.7, "hole": 0.9},
    )
    recording, report = finish(Wiring(mission(scenario=path, policy="exact")))
    assert_safe(recording)
    assert_allclose(np.hypot(*recording.position[-1].T), 0.8075, atol=0.05)
    assert (report["on_target"], report["unevenness"] < 0.15) == (100, True)


def test_the_exact_policy_takes_a_list_of_points_on_least_energy(tmp_path):
    starts, goals = np.random.default_rng(0).normal(size=(2, 30, 2))
    path = scenario_file(tmp_path, source=starts.tolist(), target=goals.tolist())
    recording, report = finish(Wiring(mission(scenario=path, policy="exact")))
    cost = cdist(starts, goals, "sqeuclidean")
    rows, best = linear_sum_assignment(cost)
    assert_allclose(recording.position[-1], goals[best], atol=1e-5)
    assert report["mean_energy"] == pytest.approx(cost[rows, best].mean() / 10, rel=1e-4)


@pytest.mark.parametrize("when", [0.15, 0.5])
@pytest.mark.parametrize("lost", [False, True])
def test_the_exact_policy_copes_with_a_robot_lost_or_added(when, lost):
    plan = mission(scenario="arena", policy="exact", agents=12, agent_nodes=2, wait=1)
    simulation = Wiring(plan)
    most, odd = (
        simulated_agents(plan.swarm, ids, plan.swarm.starts) for ids in (range(11), range(11, 12))
    )
    simulation.hosts = [most, odd] if lost else [most]
    while simulation.recorder.progress(simulation.now) < when:
        simulation.step()
    simulation.hosts = [most] if lost else [most, odd]
    recording, report = finish(simulation)
    assert_safe(recording)
    assert (report["agents_lost"], report["on_target"]) == (lost, 100)


def refusal(**settings):
    with pytest.raises(InputError) as error:
        finish(Wiring(mission(**{"robot": "unicycle", "policy": "exact"} | settings)))
    return str(error.value)


def test_a_mission_that_is_too_short_is_refused_with_a_duration_that_works(tmp_path):
    ends = {"source": [[0, 0], [0, 1]], "target": [[3, 0], [3, 1]]}
    message = refusal(scenario=scenario_file(tmp_path, duration=5, **ends))
    shortest = int(re.search(r"shortest duration that works is (\d+) s", message)[1])
    assert 15 < shortest <= 18  # 3 m at 0.2 m/s, and a reserve
    path = scenario_file(tmp_path, duration=shortest, **ends)
    assert (
        finish(Wiring(mission(scenario=path, robot="unicycle", policy="exact")))[1]["on_target"]
        == 100
    )


def test_too_many_robots_are_refused_with_a_number_that_fits(tmp_path):
    path = scenario_file(tmp_path, duration=40, target={"shape": "disc", "width": 0.8})
    fit = int(
        re.search(r"target: disc: it holds about (\d+)", refusal(scenario=path, agents=100))[1]
    )
    recording, report = finish(
        Wiring(mission(scenario=path, robot="unicycle", policy="exact", agents=fit))
    )
    assert fit > 0.6 * (0.4 / 0.075) ** 2
    assert_safe(recording)
    assert report["on_target"] > 90


def test_robots_far_from_the_trained_source_are_refused(tmp_path):
    path = scenario_file(
        tmp_path, duration=60, source={"shape": "grid", "width": 2, "center": [0, 9]}
    )
    message = refusal(scenario=path, agents=9, policy="learned", model=ROOT / "models/letters.pt")
    assert "9 robots stand far outside the formation that the model was trained from" in message


def test_a_real_robot_whose_pose_freezes_stops_short_of_its_neighbour(tmp_path):
    (tmp_path / "r.yaml").write_text(
        "robots: {a: {initial_position: [0, 0]}, b: {initial_position: [0.2, 0]}}"
    )
    plan = mission(scenario="arena", roster=tmp_path / "r.yaml", pose_timeout=3).swarm
    real = real_robots(plan, range(2))
    host, path = AgentHost(plan, range(2), wheeled_robots(plan, range(2), real)), [0j]
    for robot in (0, 1):
        real.observe(robot, 1.0, 1.0, 0.2 * robot, 0, 0)
    host.receive(1.0, np.array([[0, 1, 9, 9, 0.2, 0]]))
    heading = 0.0
    for now in np.arange(1, 5, 1 / 30):
        host.tick(now)
        path.append(path[-1] + host.robots.speed[0] / 30 * np.exp(1j * heading))
        heading += host.robots.turn_rate[0] / 30
    assert 0.185 < np.abs(np.array(path) - 0.2).min() < 0.199
    assert path[-1] == path[-20]


def test_a_robot_wedged_in_a_corner_does_not_spoil_the_even_start():
    starts = mission(seed=11).swarm.starts
    nearest = np.sort(cdist(starts, starts), axis=1)[:, 1]
    assert nearest.min() > 0.135
    assert nearest.std() < 0.15 * nearest.mean()
