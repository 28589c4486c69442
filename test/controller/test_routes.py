"""The exact policy among walls, on the simulated clock. The walls are boxes, measured as such."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy.spatial.distance import cdist

from meanflow_swarm import InputError, Scenario, simulate
from meanflow_swarm.controller.belief import Snapshot
from meanflow_swarm.controller.policies.choice import Policies
from meanflow_swarm.controller.policies.learned import LearnedGuidance
from meanflow_swarm.planning.routing.roadmap import roadmap_of
from meanflow_swarm.planning.routing.routes import Routes
from meanflow_swarm.protocol.goals import text_goal
from meanflow_swarm.scenario.leg import Leg
from meanflow_swarm.scenario.mission import Mission
from meanflow_swarm.scenario.settings import Settings
from meanflow_swarm.simulation.wiring import Wiring
from meanflow_swarm.world.world import World
from support import finish, first_policy, least_distance

RADIUS, SEPARATION = 0.055, 0.135


def wall(*doors):
    """Boxes (left, bottom, right, top) along x = 0, with a gap for each door (y, width)."""
    edges = [-1, *(y + side * width / 2 for y, width in doors for side in (-1, 1)), 1]
    return [(-0.05, low, 0.05, high) for low, high in zip(edges[::2], edges[1::2], strict=True)]


def shapes(boxes):
    return [
        {"shape": "grid", "width": c - a, "height": d - b, "center": [(a + c) / 2, (b + d) / 2]}
        for a, b, c, d in boxes
    ]


def block(x, columns, rows, y=0.0):
    return np.array(
        [[x + 0.2 * i, y + 0.2 * j - 0.1 * (rows - 1)] for i in range(columns) for j in range(rows)]
    )


def scenario(boxes, source, target=None, **keys):
    usual = {"robot": "unicycle", "arena": [2.4, 2], "obstacles": shapes(boxes)}
    return Scenario(source=source, target=target, **usual | keys)


def clearance(boxes, position):
    points, boxes = position.reshape(-1, 1, 2), np.array(boxes)
    beyond = np.maximum(np.maximum(boxes[:, :2] - points, points - boxes[:, 2:]), 0)
    return np.linalg.norm(beyond, axis=2).min()


def assert_arrived_safely(boxes, position, goals):
    assert cdist(goals, position[-1]).min(axis=1).max() < SEPARATION / 4
    assert clearance(boxes, position) >= RADIUS
    assert least_distance(position) >= SEPARATION


def at_rest(swarm):
    everyone = np.ones(swarm.agents, bool)
    return Snapshot(swarm.starts, everyone, everyone, world=swarm.world)


def planned(given):
    mission = Mission(Settings(), scenario=given)
    return first_policy(mission, at_rest(mission.swarm)).guidance


def test_a_route_is_nearly_as_short_as_the_tangents_round_a_disc(tmp_path):
    world = World.read([{"shape": "disc", "width": 2}], tmp_path, np.array([[-5.0, -5], [5, 5]]))
    routes = Routes(roadmap_of(world, 0.05), np.array([[3.0, 0]]))
    length = routes.length(routes.locate(np.array([[-3.0, 0]])), np.array([0]))[0]
    shortest = 2 * np.sqrt(9 - 1.05**2) + 2 * 1.05 * np.arcsin(1.05 / 3)
    assert shortest <= length < 1.02 * shortest


@pytest.mark.parametrize("degrees", [0, 17, 45, 100])
@pytest.mark.parametrize(("width", "passable"), [(0.21, True), (0.18, False)])
def test_a_door_is_found_at_any_angle_exactly_if_the_body_fits(degrees, width, passable):
    cells = np.zeros((300, 300))
    cells[:, 148:152] = 100
    cells[100 : 100 + round(100 * width)] = 0
    turn = np.exp(1j * np.radians(degrees))
    world = World.from_occupancy(cells, 300, 300, 0.01, (0, 0, np.radians(degrees)))
    start, goal = (np.array([[p.real, p.imag]]) for p in turn * np.array([1 + 2j, 2 + 2j]))
    routes = Routes(roadmap_of(world, 0.1), goal)
    assert np.isfinite(routes.length(routes.locate(start), np.array([0]))[0]) == passable


def test_goals_are_assigned_on_the_way_round_a_wall_and_not_through_it():
    # As the crow flies, each robot has a goal just across the wall.
    starts, goals = [[-0.2, -0.8], [0.2, -0.3]], [[0.2, -0.8], [-0.2, -0.3]]
    assert planned(scenario(wall((0.8, 0.3)), starts, goals)).goals.tolist() == goals[::-1]


@pytest.mark.parametrize(
    ("width", "keys"),
    [
        (0.18, {}),
        (0.3, {"dynamics": "double_integrator"}),
        (0.4, {"body": {"preset": "robotarium", "reverse": False}}),
    ],
)
def test_a_crowd_passes_a_narrow_door(width, keys):
    boxes, goals = wall((0.2, width)), block(0.4, 3, 4)
    result = simulate(scenario(boxes, block(-0.8, 3, 4), goals, **keys))
    assert result.complete, result.verdict
    assert_arrived_safely(boxes, result.position, goals)


def test_robots_that_have_arrived_move_on_down_a_dead_end():
    boxes = [(0, -1, 1.2, -0.09), (0, 0.09, 1.2, 1)]
    goals = block(0.1, 5, 1)
    result = simulate(scenario(boxes, np.vstack([goals[:2], block(-0.5, 1, 3)]), goals))
    assert_arrived_safely(boxes, result.position, goals)


def test_robots_take_another_door_when_one_fails_in_the_nearer():
    boxes, goals = wall((-0.6, 0.3), (0.6, 0.25)), block(0.6, 1, 4, y=0.5)
    given = scenario(boxes, block(-0.9, 4, 1, y=0.6), goals)
    simulation = Wiring(Mission(Settings(), scenario=given))
    host = simulation.hosts[0]

    def fail_in_the_door():
        host.working[3] &= host.robots.measure()[0][3, 0] < 0

    recording, report = finish(simulation, fail_in_the_door)
    assert "agent 3 fell silent" in report["verdict"]
    assert cdist(recording.position[-1, :3], goals).min(axis=1).max() < SEPARATION / 4
    assert recording.position[:, :3, 1].min(axis=0).max() < -0.4


def test_routes_follow_a_map_that_changes(tmp_path):
    goals, closed = block(0.6, 1, 2, y=0.5), wall((-0.6, 0.3))
    given = scenario(wall((-0.6, 0.3), (0.6, 0.3)), block(-0.9, 1, 2, y=0.5), goals)
    simulation = Wiring(Mission(Settings(), scenario=given))

    def shut_a_door():
        if simulation.ticks == 40:
            simulation.swarm.world = World.read(shapes(closed), tmp_path, given.arena)

    recording, report = finish(simulation, shut_a_door)
    assert report["complete"], report["verdict"]
    assert_arrived_safely(closed, recording.position, goals)


def test_a_map_that_buries_the_target_ends_the_leg_with_a_problem(tmp_path):
    given = scenario(wall((0, 0.4)), block(-0.3, 1, 2), block(0.6, 1, 2))
    simulation = Wiring(Mission(Settings(), scenario=given))
    buried = World.read(shapes([(0.3, -1, 1.2, 1)]), tmp_path, given.arena)
    for _ in simulation.run():
        if simulation.ticks == 25:
            simulation.swarm.world = buried
    assert "got stuck" in simulation.controllers[0].status().verdict


def test_legs_keep_their_durations_hold_and_come_home_with_a_spare_left_aside():
    boxes, starts, goals = wall((0.4, 0.4)), block(-0.5, 1, 3), block(0.5, 1, 2)
    legs = [{"target": goals, "duration": 14, "hold": 2}, {"target": "source"}]
    result = simulate(scenario(boxes, starts, legs=legs))
    first = result.report["legs"][0]
    assert result.complete, result.verdict
    assert first["end"] - first["start"] == pytest.approx(14, abs=0.1)
    assert_arrived_safely(boxes, result.position[result.time <= first["end"]], goals)
    assert_arrived_safely(boxes, result.position, starts)


def test_a_goal_turns_the_swarm_round_and_one_in_a_wall_is_refused():
    boxes, goals = wall((0, 0.4)), block(-0.3, 1, 2, y=-0.6)
    given = scenario(boxes, block(-0.4, 1, 2), block(1, 1, 2))
    simulation = Wiring(Mission(Settings(), scenario=given))
    controller, refusals = simulation.controllers[0], set()

    def send():
        if points := {30: [[0, 0.6], [0.5, 0]], 75: goals.tolist()}.get(simulation.ticks):
            controller.take_goal(simulation.now, text_goal(f"target: {{points: {points}}}"))
        refusals.add(controller.refusal)

    assert_arrived_safely(boxes, finish(simulation, send)[0].position, goals)
    assert any("(0.00, 0.60) is inside a wall" in refusal for refusal in refusals)


@pytest.mark.parametrize(
    "dynamics",
    [
        "single_integrator",
        "double_integrator",
        {"A": [[0, -0.1], [0.1, 0]], "B": np.eye(2).tolist()},
    ],
)
def test_linear_agents_arrive_on_time_and_touch_nothing(dynamics):
    boxes = [(-0.5, -1.5, -0.4, 0.5), (0.4, -0.5, 0.5, 1.5)]
    source, target = ({"shape": "disc", "width": 0.6, "center": [x, 0]} for x in (-0.9, 0.9))
    keys = {"robot": "linear", "agents": 60, "duration": 10, "dynamics": dynamics, "arena": None}
    result = simulate(scenario(boxes, source, target, **keys))
    assert (result.complete, result.time[-1]) == (True, pytest.approx(10))
    assert np.linalg.norm(result.position[-1] - [0.9, 0], axis=1).max() < 0.3
    assert clearance(boxes, np.linspace(result.position[:-1], result.position[1:], 9)) > 0


def test_robots_that_a_field_leaves_behind_a_wall_are_led_round_it():
    boxes, goals = wall((0.7, 0.3)), block(0.3, 1, 3, y=-0.5)
    given = scenario(boxes, np.vstack([goals[:2], [[-0.2, -0.6]]]), goals)
    mission = Mission(Settings(), scenario=given)
    swarm = mission.swarm
    state = at_rest(swarm)
    unused = SimpleNamespace(field=None)
    guidance = LearnedGuidance(swarm.plant, Leg(given.target, "points", 10.0), state, unused)
    policy = Policies(mission, range(swarm.agents))._learned(guidance, state)
    assert policy.arrival.needs_finishing(state)
    track = [state.z]
    for _ in range(25):
        c = policy.finishing.approach(state.moved_to(track[-1]), 1.0)[0]
        track.append(track[-1] + c)
    track = np.array(track)
    assert cdist(goals, track[-1]).min(axis=1).max() < SEPARATION / 4
    assert clearance(boxes, np.linspace(track[:-1], track[1:], 9)) >= RADIUS


LEFT, RIGHT = block(-0.8, 1, 3), block(0.6, 1, 3)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ((wall(), LEFT, RIGHT, {}), r"goal at \(0.60, .*\) cannot be reached: no way"),
        ((wall((0.5, 0.12)), LEFT, RIGHT, {}), r"door at \(-?0.0., 0.50\) is 0.12 m wide"),
        (
            (wall(), np.vstack([LEFT[:2], RIGHT[:1]]), np.vstack([LEFT[:1], RIGHT[1:]]), {}),
            r"region round \(0.60, .*\) has 2 goals, and only 1 ",
        ),
        ((wall(), LEFT, {"shape": "disc", "width": 1.5}, {}), "cannot be reached"),
        ((wall((0.8, 0.3)), LEFT, RIGHT, {"duration": 9}), r"duration: .* Give 1\d s or more"),
        ((wall((0.8, 0.3)), LEFT, RIGHT, {"robot": "linear", "windows": 1}), "windows: .* Use 32"),
    ],
)
def test_a_leg_that_cannot_be_done_is_refused_with_the_place(given, message):
    *places, keys = given
    with pytest.raises(InputError, match=message):
        simulate(scenario(*places, **keys))


def test_a_small_closed_pocket_of_a_target_is_left_out():
    ring = {"shape": "ring", "width": 0.4, "hole": 0.9, "center": [0, 0]}
    area = {"shape": "grid", "width": 1.8, "height": 1.8}
    source = {"shape": "grid", "width": 2, "center": [3, 0]}
    given = Scenario(robot="unicycle", agents=49, source=source, target=area, obstacles=[ring])
    goals = planned(given).goals
    assert np.abs(goals).max() <= 0.9
    assert np.linalg.norm(goals, axis=1).min() > 0.2 + RADIUS
    assert least_distance([goals]) > SEPARATION


def test_a_robot_beside_one_that_failed_on_another_host_still_finds_its_way_round():
    report = simulate("door", agents=20, fail=0.1, agent_nodes=2, loss=0.2).report
    assert report["agents_lost"] == 2
    assert len(report["problems"]) == 1
    assert report["on_target"] == 100
