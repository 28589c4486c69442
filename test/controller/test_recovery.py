"""The swarm closes round lost robots, and gets over an overloaded host."""

import dataclasses
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.distance import cdist, pdist

from ground import ground_mission, rows_at
from meanflow_swarm.agent.host import MOST_STEPS
from meanflow_swarm.controller.belief import Snapshot
from meanflow_swarm.protocol.health import Health
from meanflow_swarm.protocol.messages import Report
from meanflow_swarm.protocol.screening import ReportScreen
from meanflow_swarm.simulation.hosts import simulated_agents
from meanflow_swarm.simulation.wiring import Wiring
from support import finish, first_policy, least_distance, mission, said

SEPARATION, GAP = 0.135, 1.1 * 0.135
FAR_WALL = [{"shape": "disc", "width": 0.2, "center": [0, 3]}]


def settled(starts, goals, lost_at, drift=0.0, **keys):
    """The survivors' tracks in the extra windows. The last robots are lost at these places."""
    plan = ground_mission(starts, goals, **keys)
    z, everyone = plan.swarm.starts.copy(), np.ones(len(starts), bool)
    finishing = first_policy(plan, Snapshot(z, everyone, everyone)).finishing
    alive = np.arange(len(z)) < len(z) - len(lost_at)
    track = [np.vstack([z[alive], lost_at])]
    for _ in range(15):
        state = Snapshot(track[-1], everyone, alive, drift=drift, world=plan.swarm.world)
        track.append(track[-1] + finishing.approach(state, 1.0)[0] * alive[:, None])
    assert not finishing.lag(state).any()
    return np.array(track)[:, alive]


def test_a_robot_drives_out_of_a_pocket_of_lost_ones_and_round_it():
    pocket = [[0.2, 0], [0.15, 0.15], [0.15, -0.15], [0, 0.2], [0, -0.2]]
    goals = [[0.7, 0.2 * k] for k in range(6)]
    simulation = Wiring(ground_mission([[0, 0], *pocket], goals, {"state_rate": 10}))
    simulation.step()
    simulation.hosts[0].working[1:] = False
    recording, report = finish(simulation)
    assert cdist(recording.position[-1, :1], goals).min() < SEPARATION / 4
    assert least_distance(recording.position) >= SEPARATION
    assert "5 agents (1–5) fell silent" in report["verdict"]
    assert "short" not in report["verdict"]


@pytest.mark.parametrize("walls", [{}, {"obstacles": FAR_WALL}], ids=["open", "walls"])
def test_a_blocked_point_gives_way_to_the_nearest_free_place(walls):
    goals, lost = [[0.6, -0.4], [0.6, 0], [0.6, 0.4]], [[0.7, 0], [0.6, 0.4]]
    ends = settled([[0, -0.4], [0, 0], [0, 0.4], [0, 0.8]], goals, lost, **walls)[-1]
    assert_allclose(ends[0], goals[0], atol=0.015)
    assert np.linalg.norm(ends[1] - goals[1]) == pytest.approx(GAP - 0.1, abs=0.015)
    assert cdist(ends, lost).min() > SEPARATION


def test_robots_close_round_a_lost_one_that_blocks_the_whole_shape():
    goals = [[0.6, -0.1], [0.6, 0.1]]
    ends = settled([[0, 0], [0, 0.2]], goals, [[0.6, 0]], drift=0.2)[-1]
    assert GAP + 0.2 - 0.015 < cdist(ends, [[0.6, 0]]).min() < 2 * GAP + 0.2


def test_a_robot_on_its_point_stays_however_much_a_lost_neighbour_is_in_doubt():
    goals = [[0, 0], [0.16, 0], [-0.6, 0]]
    track = settled([[0, 0], [-0.6, 0.5], [0.16, 0]], goals, [[0.16, 0]], drift=0.1)
    assert np.ptp(track[:, 0], axis=0).max() == 0
    assert_allclose(track[-1, 1], goals[2], atol=0.015)


def test_a_robot_near_a_lost_one_leaves_its_whole_disc_behind():
    track = settled([[0.25, 0], [0, 0]], [[-0.5, 0], [0, 0]], [[0, 0]], drift=0.2)[:, 0]
    way = track[1] - track[0]
    assert way[0] / np.linalg.norm(way) >= 0.2 / 0.25  # the cone opposite the disc's tangents
    assert np.linalg.norm(track[2:], axis=1).min() >= SEPARATION + 0.2


def test_a_host_far_behind_makes_up_all_of_the_lost_time_and_says_so():
    plan = ground_mission([[0, 0]], settings={"state_rate": 0.2})
    host = simulated_agents(plan.swarm, range(1), plan.swarm.starts)
    host.tick(1.0)
    host.receive(1.0, rows_at([[0.05, 0]], 1.0, 100))
    stall = 1.5 * MOST_STEPS * host.robots.longest_step
    first, second = host.tick(1 + stall), host.tick(1 + stall)
    assert all(report.has("behind") for report in first)
    assert first[-1].stamp < second[-1].stamp
    assert host.robots.measure()[0][0, 0] == pytest.approx(0.05 * stall, abs=0.01)
    assert "the host of agent 0 is overloaded" in said(host)
    assert not host.tick(6 + stall)[-1].has("behind")


def stalling(simulation, begin, end):
    """Keep the host from ticking between these times. It goes on receiving rows."""
    tick = simulation.hosts[0].tick
    simulation.hosts[0].tick = lambda now: [] if begin < now < end else tick(now)


def test_a_passing_overload_is_not_blamed_on_the_clocks_and_leaves_the_verdict_alone():
    simulation = Wiring(ground_mission([[0, 0], [0, 0.3]]))
    stalling(simulation, 2.6, 3.8)
    assert finish(simulation)[1]["verdict"] == "mission complete."
    assert "overloaded" in said(simulation.hosts[0])
    assert "clock" not in said(simulation.controllers[0])


def test_an_overload_is_named_beside_a_shortfall():
    plan = mission(scenario="letters", robot="linear", agents=50, windows=1)
    plan.legs = [dataclasses.replace(leg, heal=False) for leg in plan.legs]
    simulation = Wiring(plan)
    host = simulation.hosts[0]
    receive = host.receive
    host.receive = lambda now, rows: receive(now, rows * [1, 1, 1, 1, 0.5, 0.5])
    stalling(simulation, 10, 14)
    assert "the host of 50 agents (0–49) was overloaded" in finish(simulation)[1]["verdict"]


def test_reports_that_fall_behind_show_an_overload_and_not_a_wrong_clock():
    swarm = ground_mission([[0, 0]]).swarm
    screen = ReportScreen(swarm, range(1), health := Health(swarm.cadence))
    assert len(screen(1.0, Report.of(1.0, 1, {"id": 0}))[1])
    assert not len(screen(100.0, Report.of(2.0, 1, {"id": 0}))[1])
    assert set(health.counts) == {"states_late"}


def test_controllers_that_share_a_swarm_bring_each_of_their_late_robots_in():
    settings = {"agents": 12, "controllers": 2, "agent_nodes": 2, "state_rate": 5}
    simulation = Wiring(mission(scenario="letters", control_rate=5, windows=4, **settings))
    held = simulation.hosts[1].robots.drive
    held.held = lambda now, commanded: np.full(6, simulation.now < 62)  # the second one's robots
    recording, report = finish(simulation)
    assert report["on_target"] == 100
    assert "on target" not in report["verdict"]
    assert pdist(recording.position[-1]).min() >= SEPARATION


@pytest.mark.parametrize(("seen", "step"), [(0.55, 0.0), (0.63, -0.03)])
def test_a_robot_is_only_sent_back_from_an_overshoot_that_was_seen(seen, step):
    plan = ground_mission([[0.5, 0]], [[0.6, 0]], obstacles=FAR_WALL)
    one = np.ones(1, bool)
    state = Snapshot(plan.swarm.starts, one, one, world=plan.swarm.world)
    finishing = first_policy(plan, state).finishing
    state = replace(state, z=np.array([[0.63, 0.0]]), seen=np.array([[seen, 0.0]]))
    assert_allclose(finishing.approach(state, 1.0)[0], [[step, 0]], atol=1e-6)
