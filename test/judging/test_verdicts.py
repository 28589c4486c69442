"""Missions that were once called complete when they were not, or refused when they could run."""

import logging
import re

import numpy as np
import pytest

from meanflow_swarm import InputError, Scenario, simulate
from meanflow_swarm.base.keys import Keys
from meanflow_swarm.controller.belief import Snapshot
from meanflow_swarm.controller.planner import Planner
from meanflow_swarm.judging.arrival import Arrival
from meanflow_swarm.robots.kinds import KINDS
from meanflow_swarm.robots.point import Point
from meanflow_swarm.robots.rules import Separation
from meanflow_swarm.scenario.mission import Mission
from meanflow_swarm.scenario.options import read_settings
from meanflow_swarm.simulation.wiring import Wiring
from meanflow_swarm.world.world import World
from support import finish

ROW = np.array([[-1.0, y] for y in (-0.52, -0.26, 0, 0.26, 0.52)])
DOORWAY = [{"shape": "box", "width": 0.1, "height": 1.3, "center": [0, y]} for y in (0.9, -0.9)]
KINDS_OF_PROBLEM = {
    "lost": "fell silent",
    "short": "short of the goal|are on target",
    "empty": "is empty",
    "close": "came within",
    "outside": "left the",
    "ground": "below the ground",
    "fast": "faster than",
    "touched": "touched a wall",
}


@pytest.fixture
def warnings(caplog):
    caplog.set_level(logging.WARNING)
    return lambda: " ".join(caplog.messages)


def started(settings=(), **keys):
    return Wiring(Mission(read_settings(dict(settings)), scenario=Scenario(**keys)))


def disc(x, y, width):
    return {"shape": "disc", "width": width, "center": [x, y]}


def kinds(problems):
    return {k for k, words in KINDS_OF_PROBLEM.items() if re.search(words, " ".join(problems))}


def random_mission(seed):
    """Every kind of robot in turn, under faults strong enough that many missions go wrong."""
    rng, robot = np.random.default_rng(seed), ("linear", "unicycle", "drone")[seed % 3]
    keys = {"robot": robot, "agents": int(rng.integers(3, 9))}
    settings = {"seed": seed, "agent_nodes": int(rng.integers(1, 3))}
    faults = {"loss": 0.2, "delay": 0.1, "duplicates": 0.2, "fail": 0.25, "noise": 0.1}
    settings |= {name: size for name, size in faults.items() if rng.random() < 0.4}
    if robot == "drone":
        return settings, keys | {"source": "grid", "target": str(rng.choice(["ring", "sphere"]))}
    keys |= {"source": {"shape": "grid", "width": 0.8, "center": [-0.7, 0]}}
    keys |= {"target": {"shape": "ring", "width": 0.9, "center": [0.7, 0]}}
    keys |= {"arena": [2.6, 1.3 if robot == "unicycle" else rng.uniform(0.7, 1.3)]}
    if rng.random() < 0.4:
        keys |= {"obstacles": [disc(0, 0, 0.2)], "arena": [2.6, 1.3]}
    return settings, keys


@pytest.mark.parametrize("seed", range(24))
def test_the_status_and_the_report_agree_on_all_that_both_can_know(seed):
    settings, keys = random_mission(seed)
    simulation = started(settings, **keys)
    recording, report = finish(simulation)
    status = simulation.controllers[0].status()
    told, reported = kinds(status.problems), kinds(report["problems"])
    assert told <= reported
    # The controller cannot know what a lost message said, nor where a silent agent stands.
    unknown = {"close"} if "fail" in settings else set()
    if "loss" in settings:
        unknown |= {"close", "outside", "ground", "fast", "touched"}
    assert reported - told <= unknown
    assert status.complete == report["complete"] or reported <= unknown
    if "arena" in keys:
        left = (np.abs(recording.position) > np.divide(keys["arena"], 2)).any()
        assert "outside" in reported or not left


def test_linear_agents_are_held_to_the_arena_and_told_that_a_body_is_idle(warnings):
    scenario = Scenario(body="turtlebot3", arena=[3, 3], source=ROW, target=np.add(ROW, [3, 0]))
    assert simulate(scenario).report["problems"] == ["5 agents (0–4) left the arena."]
    assert "body: it has no effect with 'robot: linear'" in warnings()


@pytest.mark.parametrize(
    ("robot", "key", "value"),
    [("unicycle", "max_input", 1), ("drone", "spares", False), ("unicycle", "color", "red")],
)
def test_a_key_that_has_no_effect_is_named(robot, key, value):
    (note,) = Scenario(robot=robot, source="grid", target="ring", **{key: value}).notes
    assert note.startswith(f"{key}: it has no effect with 'robot: {robot}'")


@pytest.mark.parametrize(
    ("A", "B", "warned"),
    [
        (np.diag([1, 0, 1], k=1), np.eye(4)[:, [1, 3]], True),
        ([[0, 1], [0, 0]], [[0], [1]], True),
        (np.eye(4, k=2), np.eye(4)[:, 2:], False),
        ([[0, -0.1], [0.1, 0]], np.eye(2), False),
    ],
)
def test_states_in_a_textbooks_order_are_noticed(A, B, warned):
    notes = Scenario(source="disc", target="ring", dynamics={"A": A, "B": B}).notes
    assert ["states 1 to 2 are taken as the position" in note for note in notes] == [True] * warned


@pytest.mark.parametrize("agents", [30, 400, 50_000])
def test_a_swarm_that_is_on_target_but_uneven_is_not_complete_and_chance_is_excused(agents):
    swarm = started(source="grid", target={"shape": "disc", "width": 2, "center": [0, 0]}).swarm
    target, rng = Scenario(source="grid", target=disc(0, 0, 2)).target, np.random.default_rng(0)
    arrival, fair = Arrival(swarm.plant, target), target.sample(agents, rng)
    assert "misplaced" not in arrival.unfilled(fair, assigned=False)
    fair[: agents // 4, 0] = np.abs(fair[: agents // 4, 0])  # an eighth has changed sides
    assert ("misplaced" in arrival.unfilled(fair, assigned=False)) == (agents == 50_000)


def test_a_robot_is_on_target_within_its_own_tolerance():
    keys = {"robot": "unicycle", "body": "turtlebot3", "arena": [4, 3]}
    scenario = Scenario(**keys, obstacles=[disc(0, 0, 0.3)], source=ROW[1:4:2], target=-ROW[1:4:2])
    report = simulate(scenario).report
    assert (report["complete"], report["on_target"]) == (True, 100)


def test_a_listed_point_that_a_new_wall_covers_is_named():
    grid = {"shape": "grid", "count": [3, 7], "width": 0.6, "height": 1.8}
    keys = {"source": grid | {"center": [0, 0]}, "target": grid | {"center": [1.2, 0]}}
    walls = [disc(0, 1.3, 0.1)]
    simulation = started({"use_map": True}, robot="unicycle", arena=[5, 3], obstacles=walls, **keys)
    later = World.read([*walls, disc(1.5, 0, 0.3)], None, simulation.swarm.arena)

    def update_map():
        if simulation.now > 2:
            simulation.swarm.world = later

    report = finish(simulation, update_map)[1]
    assert "the point at (1.50, 0.00) is empty" in report["verdict"]
    assert "the point at (1.50, 0.00) is empty" in simulation.controllers[0].status().verdict


def test_a_map_that_keeps_changing_far_away_does_not_hide_a_stuck_robot():
    keys = {"robot": "unicycle", "arena": [4, 3], "source": [[-1, 0]], "target": [[1, 0]]}
    simulation = started({"use_map": True}, obstacles=DOORWAY, **keys)
    shut, changes = [*DOORWAY, disc(0, 0, 0.6)], iter(range(2, 60, 5))
    due = next(changes)

    def update_map():
        nonlocal due
        if simulation.now > due:
            passer_by = disc(-1.7, 1 - due / 100, 0.1)
            simulation.swarm.world = World.read([*shut, passer_by], None, simulation.swarm.arena)
            due = next(changes)

    report = finish(simulation, update_map)[1]
    assert "got stuck" in report["verdict"]
    assert report["duration"] < 30


def test_starts_need_only_keep_the_separation():
    keys = {"robot": "unicycle", "body": "turtlebot3", "target": ROW * [-1, 1.5]}
    assert simulate(Scenario(source=ROW, **keys)).complete
    with pytest.raises(
        InputError, match=r"robot 0 at \(-1.00, -0.52\) and robot 1 .* 0.120 m apart"
    ):
        simulate(Scenario(source=[[-1, -0.52], [-1, -0.4], *ROW[2:]], **keys))


def test_real_robots_that_overlap_are_refused_by_name(tmp_path):
    (roster := tmp_path / "roster.yaml").write_text(
        "robots: {ada: {initial_position: [0, 0]}, bob: {initial_position: [0, 1]}}"
    )
    scenario = Scenario(source=ROW[:2], target=[[1, 0], [1, 1]], body="turtlebot3")
    planner = Planner(Mission(read_settings({"roster": roster}), scenario=scenario), range(2))
    everyone = np.ones(2, bool)
    planner.begin(0, Snapshot(np.array([[0, 0], [0, 0.15]]), everyone, everyone), None)
    with pytest.raises(InputError, match=r"ada at \(0.00, 0.00\) and bob at \(0.00, 0.15\)"):
        planner.finished()[1].result()


@pytest.mark.parametrize("walls", [None, [disc(1.2, 0, 0.3)]])
def test_linear_agents_share_listed_points_if_there_are_to_be_no_spares(warnings, walls):
    keys = {"source": {"shape": "grid", "width": 1}, "target": [[2, 0], [2, 1]], "agents": 40}
    result = simulate(Scenario(**keys, obstacles=walls, spares=False))
    assert (result.complete, result.report["spares"], warnings()) == (True, 0, "")
    assert np.allclose(
        np.sort(result.position[-1], axis=0), [[2, 0]] * 20 + [[2, 1]] * 20, atol=1e-3
    )
    assert simulate(Scenario(**keys, obstacles=walls)).report["spares"] == 38
    assert "'spares: false'" in warnings()


def test_tight_missions_run_with_a_warning(warnings):
    ends = {"source": [[0, 0], [0, 0.3]], "target": [[1.535, 0], [1, 0.3]]}
    assert simulate(Scenario(robot="unicycle", arena=[3.2, 2], **ends)).complete
    assert "the arena is tight" in warnings()
    report = simulate("arena", odometry_noise=0.02).report
    assert report["closest_approach"] >= 0.135
    assert "the target ring is tight" in warnings()


@pytest.mark.parametrize(
    ("keys", "flags"),
    [
        ({"robot": "unicycle", "duration": 1e9}, {}),
        ({"robot": "drone", "duration": 1e9}, {}),
        ({"robot": "drone", "body": {"max_speed": 1e-9}}, {}),
        ({"target": None, "legs": [{"target": "ring"}, {"target": "disc", "duration": 1e9}]}, {}),
        ({}, {"delay": 1e9}),
        ({}, {"state_rate": 1e12}),
        ({"robot": "unicycle"}, {"latency": 1e9}),
        ({"robot": "unicycle", "obstacles": [disc(9, 9, 1)], "agents": 90_000}, {}),
    ],
)
def test_a_mission_that_would_never_end_is_refused_with_its_limit(keys, flags):
    with pytest.raises(InputError, match="over the limit of"):
        simulate(Scenario(**{"source": "grid", "target": "ring"} | keys), **flags)


def test_a_fourth_kind_of_robot_is_one_class(monkeypatch):
    class Puck(Point):
        has_body, radius, gap, separation = True, 0.1, 0.3, Separation(0.2)

    monkeypatch.setitem(KINDS, "puck", Puck)
    assert Puck(Keys({}, None)).rules(None) == [Puck.separation]
    scenario = Scenario(robot="puck", source=ROW, target=ROW * [-1, 1.5])
    assert simulate(scenario).complete
    crash = simulate(scenario, policy=lambda z, t, r: (ROW[2] - z) / 10)
    assert "and 0.2 m is allowed" in crash.verdict
