"""A user's own f(z, t, r) in place of our policies, and a controller that fails."""

import sys

import numpy as np
import pytest

from meanflow_swarm import InputError, Scenario, simulate
from meanflow_swarm.controller.belief import Belief
from meanflow_swarm.controller.policies.exact import ExactGuidance
from meanflow_swarm.controller.safety_watch import SafetyWatch
from meanflow_swarm.protocol.goals import text_goal
from meanflow_swarm.scenario.mission import Mission
from meanflow_swarm.scenario.options import read_settings
from meanflow_swarm.simulation.wiring import Wiring
from support import finish, scenario_file

STARTS = np.array([[-1.0, 0], [1, 0.02]])
GOALS = STARTS[::-1]
MODULE = """
import sys

import numpy as np
def still(z, t, r):
    return np.zeros_like(z)
def broken(z, t, r):
    return z / (t < 5 or int("x"))
"""


def swap(**keys):
    return Scenario(source=STARTS, **{"target": GOALS, "duration": 20} | keys)


def straight(z, t, r):
    return (GOALS - z) / (20 - t)


def to_the_target(z, t, r, target, duration):
    return (np.sort(target.sample(2, np.random.default_rng(0)), axis=0) - z) / (duration - t)


@pytest.mark.parametrize("robot", ["linear", "unicycle"])
def test_it_steers_each_agent_by_its_row_behind_the_safety_filter(robot):
    result = simulate(swap(robot=robot), policy=straight, loss=0.2)
    assert (result.complete, result.report["legs"][0]["policy"]) == (True, "user")
    assert np.abs(result.position[-1] - GOALS).max() < 0.02
    assert (result.report["closest_approach"] >= 0.135) == (robot == "unicycle")


def test_nothing_of_ours_finishes_what_it_leaves_undone():
    result = simulate(swap(robot="unicycle", target=STARTS + 1), policy=lambda z, t, r: 0 * z)
    assert "0.0% of the agents are on target" in result.verdict
    assert np.abs(result.position - STARTS).max() < 1e-6


@pytest.mark.parametrize("hold", [0, 10])
def test_robots_are_not_driven_on_towards_absurd_places(hold):
    scenario = swap(robot="unicycle", target=STARTS + 1, duration=4, windows=4, hold=hold)
    result = simulate(scenario, policy=lambda z, t, r: 50 * z)
    assert not result.complete
    assert result.time[-1] < 4 + hold + 5
    assert np.abs(result.position - STARTS).max() < 5 * 0.22


@pytest.mark.parametrize("agents", [2, 4, 9, 24])
def test_a_few_agents_must_spread_over_the_target(agents):
    def verdict(places):
        angles = np.resize(np.linspace(0, 2 * np.pi, places, endpoint=False), agents)
        goals = np.column_stack([np.cos(angles), np.sin(angles)])
        ring = {"shape": "ring", "width": 2}
        scenario = Scenario(source="grid", target=ring, agents=agents, duration=10)
        return simulate(scenario, policy=lambda z, t, r: (goals - z) / (10 - t)).verdict

    assert verdict(agents) == "mission complete."
    assert "empty" in verdict(max(1, agents // 4))


def test_drones_that_it_crashes_are_reported():
    scenario = Scenario(robot="drone", source="grid", target="ring", agents=4, duration=8)
    down = np.array([0, 0, 0, 0, 0, -0.1])
    assert "below the ground" in simulate(scenario, policy=lambda z, t, r: 0 * z + down).verdict


def test_it_learns_of_legs_and_goals_by_naming_the_target():
    legs = [{"target": STARTS + np.array([0, 1])}, {"target": "source", "hold": 2}]
    settings = read_settings({"policy": "own:f"})
    for function in (to_the_target, straight):
        mission = Mission(settings, scenario=swap(target=None, legs=legs), policy=function)
        simulation = Wiring(mission)
        assert finish(simulation)[1]["complete"] == (function is to_the_target)
        (controller,) = simulation.controllers
        controller.take_goal(simulation.now, text_goal("points: [[0, 3], [1, 3]]"))
        simulation.step()
        assert ("argument 'target'" in controller.refusal) == (function is straight)


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        (lambda z: 1 / 0, "raised ZeroDivisionError: division by zero (test_own_policy.py, line"),
        (lambda z: sys.exit(1), "raised SystemExit"),
        (lambda z: z[:, :1], "returned the shape (2, 1), and c must have that of z, (2, 2)"),
        (lambda z: z * [[1], [np.nan]], "returned NaN or infinity for agent 1"),
        (lambda z: None, "returned None, which is no array"),
        (lambda z: 1j * z, "which is no array of real numbers"),
    ],
)
def test_a_fault_stops_the_swarm_with_one_message(fault, cause):
    result = simulate(swap(), policy=lambda z, t, r: fault(z) if t >= 5 else straight(z, t, r))
    assert result.report["stopped"]
    assert [cause in problem for problem in result.report["problems"]] == [True]
    assert result.position[-1, 0, 0] < -1 + 0.1 * 5
    with pytest.raises(InputError, match="the policy test_own_policy:<lambda>"):
        simulate(swap(), policy=lambda z, t, r: fault(z))


@pytest.mark.parametrize(
    ("policy", "status", "words"),
    [
        ("mine:still", 0, "of the agents are on target"),
        (
            "mine:broken",
            0,
            "raised ValueError: invalid literal for int() with base 10: 'x' (mine.py",
        ),
        ("mine:absent", 2, "has no attribute 'absent'"),
        ("mine:np", 2, "is not a function"),
        ("nowhere:f", 2, "No module named 'nowhere'"),
        ("mine.py:still", 2, "expected module:name"),
    ],
)
def test_a_flag_names_a_module_in_the_working_folder(cli, tmp_path, policy, status, words):
    (tmp_path / "mine.py").write_text(MODULE)
    code, output, error = cli("simulate", scenario_file(tmp_path, agents=20), "--policy", policy)
    assert (code, (output + error).count(words), "Traceback" in error) == (status, 1, False)


def test_neither_a_scenario_nor_a_goal_can_name_code(tmp_path):
    with pytest.raises(InputError):
        swap(policy="os:getcwd")
    with pytest.raises(InputError):
        swap(target=None, legs=[{"target": "ring", "policy": "os:getcwd"}])
    simulation = Wiring(Mission(read_settings({}), scenario=swap()))
    finish(simulation)
    (controller,) = simulation.controllers
    controller.take_goal(simulation.now, text_goal('{target: ring, policy: "os:getcwd"}'))
    simulation.step()
    assert "policy" in controller.refusal


@pytest.mark.parametrize(
    ("kind", "method"),
    [(ExactGuidance, "coefficients"), (SafetyWatch, "look"), (Belief, "hear")],
)
def test_an_exception_in_the_controller_stops_the_robots_and_is_told(monkeypatch, kind, method):
    scenario = swap(robot="unicycle", target=STARTS + np.array([0, 3]))
    simulation = Wiring(Mission(read_settings({"loss": 0.3}), scenario=scenario))
    (controller,), bodies = simulation.controllers, simulation.hosts[0].robots.drive
    while controller.status().progress < 0.3:
        simulation.step()
    monkeypatch.setattr(kind, method, lambda *_, **__: [][0])
    while controller.status().phase == "moving":
        simulation.step()
    at_the_fault = bodies.position.copy()
    for _ in range(150):
        simulation.step()
    assert np.abs(bodies.position - at_the_fault).max() < 0.05
    status = controller.status()
    assert (status.phase, status.complete) == ("resting", False)
    assert "the controller failed with IndexError" in status.verdict
