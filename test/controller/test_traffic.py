"""Whole missions of ground robots by plan, and teams among walls."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from meanflow_swarm import InputError, Scenario, Simulation, simulate
from meanflow_swarm.controller.belief import Snapshot
from meanflow_swarm.controller.outlines import Outlines
from meanflow_swarm.protocol.messages import Report
from meanflow_swarm.scenario.mission import Mission
from meanflow_swarm.scenario.options import read_settings
from meanflow_swarm.simulation.wiring import Wiring
from support import finish, first_policy, least_distance

SEPARATION = 0.135
QUICK = {"state_rate": 10, "control_rate": 10}
DOOR = [{"shape": "box", "width": 0.1, "height": 0.4, "center": [0, y]} for y in (-0.3, 0.3)]
PAIRS = np.array([[-0.3, -0.1], [-0.3, 0.1], [0.3, 0.1], [0.3, -0.1]])


def two_rooms(source, target=None, **keys):
    usual = {"robot": "unicycle", "arena": [1.2, 1], "obstacles": DOOR}
    return Scenario(source=source, target=target, **usual | keys)


def wired(scenario, planning_seconds=0.0, **flags):
    return Wiring(Mission(read_settings(QUICK | flags), scenario=scenario), planning_seconds)


@pytest.mark.parametrize(
    ("seed", "robot", "flags"),
    [(0, "unicycle", {}), (1, "omni", {"loss": 0.3, "delay": 0.3, "planning_seconds": 2})],
)
def test_robots_that_stall_at_random_swap_through_one_door(seed, robot, flags):
    goals = np.roll(PAIRS, 2, axis=0)
    simulation = wired(two_rooms(PAIRS, goals, assignment="in_order", robot=robot), **flags)
    stalls = np.random.default_rng(seed).random((100, 4)) < 0.3
    simulation.hosts[0].robots.drive.held = lambda now, commanded: stalls[int(now / 2) % 100]
    recording, report = finish(simulation)
    assert report["complete"], report["verdict"]
    assert_allclose(recording.position[-1], goals, atol=0.02)
    assert least_distance(recording.position) >= SEPARATION


def test_a_robot_that_never_moves_is_named_and_the_others_go_round_it():
    starts = [[-0.3, 0], [-0.48, 0]]
    simulation = wired(two_rooms(starts, [[0.48, 0], [0.3, 0]], assignment="in_order"))
    simulation.hosts[0].robots.drive.held = lambda now, commanded: np.array([True, False])
    recording, report = finish(simulation)
    assert "agent 0 did not take" in report["verdict"]
    assert "no way" not in report["verdict"]
    assert_allclose(recording.position[-1, 1], [0.3, 0], atol=0.02)


def test_a_robot_that_is_lost_in_the_door_leaves_the_other_no_way():
    simulation = Simulation(two_rooms([[0, 0], [-0.45, 0]], [[0.45, 0], [0.25, 0]]), **QUICK)
    simulation.step()
    simulation.fail([0])
    while not simulation.done:
        simulation.step()
    verdict = simulation.result().verdict
    assert "agent 1 had no way" in verdict
    assert "did not take" not in verdict


def test_a_swap_that_the_floor_does_not_allow_is_refused_with_the_names():
    ends = {"points": [[-0.4, 0], [0.4, 0]], "names": ["ada", "bob"]}
    corridor = {"robot": "unicycle", "arena": [1.2, 0.2], "assignment": "in_order"}
    with pytest.raises(InputError, match="ada cannot get past bob"):
        simulate(Scenario(source=ends, target=ends["points"][::-1], **corridor))


@pytest.mark.parametrize(("order", "straight"), [([0, 1], True), ([1, 0], False)])
def test_on_an_open_floor_named_robots_keep_straight_lines_unless_those_meet(order, straight):
    starts = np.array([[0, 0], [0, 0.3]])
    goals = (starts + np.array([0.4, 0]))[order]
    scenario = Scenario(robot="unicycle", source=starts, target=goals, assignment="in_order")
    result = simulate(scenario, **QUICK)
    assert_allclose(result.position[-1], goals, atol=0.02)
    everyone = np.ones(2, bool)
    mission = Mission(read_settings(QUICK), scenario=scenario)
    guidance = first_policy(mission, Snapshot(starts, everyone, everyone)).guidance
    halfway = guidance.planned(Snapshot(starts, everyone, everyone), guidance.duration / 2)
    assert np.allclose(halfway, (starts + goals) / 2) == straight


def test_a_robot_in_no_team_makes_way_in_a_door_and_returns():
    teams = [{"robots": [0], "target": [[0.4, 0]]}]
    result = simulate(two_rooms([[-0.3, 0], [0, 0]], teams=teams), **QUICK)
    assert result.complete, result.verdict
    assert_allclose(result.position[-1], [[0.4, 0], [0, 0]], atol=0.02)


def test_linear_agents_go_round_walls_to_places_of_their_own():
    starts = PAIRS * [1, 4]
    goals = starts * [-1, 1]
    result = simulate(two_rooms(starts, goals, robot="linear", assignment="in_order", duration=4))
    assert result.complete, result.verdict
    assert_allclose(result.position[-1], goals, atol=1e-3)
    x, y = np.abs(result.position).T
    assert y[x < 0.05].max() < 0.1


def test_a_robot_that_is_not_heard_is_not_counted_on():
    starts = np.array([[-0.3, 0], [-0.46, 0]])
    mission = wired(two_rooms(starts, [[0.46, 0], [0.3, 0]])).mission
    both = np.ones(2, bool)
    world = mission.swarm.world
    finishing = first_policy(mission, Snapshot(starts, both, both, world=world)).finishing
    z = starts.copy()
    for k in range(8):
        seen = np.vstack([starts[0], z[1]])
        state = Snapshot(z, both, both, seen, heard=np.array([0.0, k]), world=world)
        z = z + 0.5 * finishing.approach(state, 0.5)[0]
    assert z[0, 0] <= -0.2
    assert z[1, 0] < -0.35


def test_a_reported_outline_is_kept_until_a_robot_sees_that_it_has_gone():
    def report(offset):
        names = ["obstacle_dx", "obstacle_dy", "outline_dx", "outline_dy"]
        return Report(0.0, np.array([(*offset, 0, 0)], [(name, float) for name in names]))

    outlines = Outlines(gap=0.3)
    outlines.hear(0, report([0.5, 0]), np.array([[1.0, 1]]))
    outlines.hear(1, report([0, 0]), np.array([[5.0, 5]]))
    assert_allclose(outlines.points, [[1.5, 1]])
    outlines.hear(2, report([0, 0]), np.array([[1.0, 1]]))
    assert not len(outlines.points)


def test_robots_that_have_arrived_lean_aside_for_one_that_must_pass_between_them():
    body = {"preset": "robotarium", "diameter": 0.28, "separation": 0.34}
    goals = np.array([[0, 0], [0.5, 0], [0, 0.5]])
    starts = np.array([[0.5, 0.5], [0.5, 0], [0, 0.5]])
    arena = {"width": 2, "height": 2, "center": [0.7, 0.7]}
    far = [{"shape": "disc", "width": 0.1, "center": [1.5, 1.5]}]
    keys = {"body": body, "arena": arena, "obstacles": far, "assignment": "in_order"}
    scenario = Scenario(robot="unicycle", source=starts, target=goals, **keys)
    result = simulate(scenario, **QUICK)
    assert result.complete, result.verdict
    assert result.time[-1] < 10


def test_a_duration_that_is_too_short_only_for_the_queue_gets_a_warning():
    starts = np.array([[x, y] for x in (-0.15, -0.31) for y in (-0.16, 0, 0.16)])
    mission = wired(two_rooms(starts, starts + np.array([0.46, 0]), duration=5)).mission
    everyone = np.ones(6, bool)
    state = Snapshot(starts, everyone, everyone, world=mission.swarm.world)
    guidance = first_policy(mission, state).guidance
    assert guidance.checked_ends(state)
    assert "must queue" in guidance.warnings[0]
