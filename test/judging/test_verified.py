"""A verdict says what it rests on, and no figure claims more than was seen."""

import json
import logging
import math

import numpy as np
import pytest

from ground import ground_mission
from meanflow_swarm import Scenario, simulate
from meanflow_swarm.agent.ground.real import RealRobots
from meanflow_swarm.controller.belief import Belief
from meanflow_swarm.controller.safety_watch import SafetyWatch
from meanflow_swarm.controller.validation import validate
from meanflow_swarm.judging.evidence import Evidence
from meanflow_swarm.protocol.goals import text_goal
from meanflow_swarm.protocol.messages import Report
from meanflow_swarm.report.results import Result, reopen
from meanflow_swarm.scenario.mission import Mission
from meanflow_swarm.scenario.options import read_settings
from meanflow_swarm.simulation import senses
from meanflow_swarm.simulation.rehearsal import Rehearsal
from meanflow_swarm.simulation.wiring import Wiring
from support import finish

STARTS, GOALS = [[-0.7, -0.5], [-0.7, 0.5]], [[0.7, -0.5], [0.7, 0.5]]
POSTS = [{"shape": "box", "width": 0.1, "height": 0.6, "center": [0, y]} for y in (1.2, -1.2)]


def burgers(settings, **keys):
    return ground_mission(STARTS, GOALS, settings, body="turtlebot3", **keys)


def run(mission, until=math.inf):
    """The result and the last status."""
    simulation = Wiring(mission)
    for _ in simulation.run():
        if simulation.now > until:
            break
    result = Result(mission, simulation.recorder.take(), simulation.health())
    return result, simulation.controllers[0].status()


@pytest.fixture
def no_true_poses(monkeypatch):
    """Rehearsed robots report only what real ones can."""
    monkeypatch.setattr(Rehearsal, "fields", RealRobots.fields)


@pytest.mark.parametrize("settings", [{}, {"pose": "localized"}, {"odometry_noise": 0.005}])
def test_a_mission_on_sound_poses_is_verified(no_true_poses, monkeypatch, settings):
    monkeypatch.setattr(senses, "STATED_ERROR", senses.FIX_ERROR)
    result, status = run(burgers(settings | {"rehearse": True}))
    assert (result.verdict, result.verified, status.verified) == ("mission complete.", True, True)
    assert "estimates" not in str(result)


def test_a_mission_on_odometry_is_complete_but_not_verified(no_true_poses, tmp_path):
    result, status = run(burgers({"drift": 0.01, "loss": 0.2, "delay": 0.1}))
    assert (status.complete, status.verified) == (True, False)
    result.save(tmp_path)
    assert json.loads((tmp_path / "report.json").read_text())["verified"] is False
    for each in (result, reopen(tmp_path)[0]):
        assert (each.complete, each.verified, each.scene()["verified"]) == (True, False, False)
        assert "not verified. This rests on odometry alone" in each.verdict
        assert "estimates" in str(each)


def test_a_rehearsals_figures_are_true_though_its_robots_arrived_by_odometry():
    report = run(burgers({"drift": 0.01}))[0].report
    assert (report["verified"], report["estimated"]) == (False, False)


def test_a_recording_that_ends_before_the_controller_has_judged_is_not_verified(no_true_poses):
    result, status = run(burgers({"drift": 0.01}), until=3)
    assert (result.verified, status.verified) == (False, None)


@pytest.mark.parametrize(
    ("settings", "warned"),
    [
        ({"drift": 0.01}, True),
        ({"drift": 0.0001}, False),
        ({"drift": 0.01, "pose": "localized"}, False),
        ({"rehearse": True}, False),
    ],
)
def test_drift_beyond_the_clearance_is_warned_of_before_the_start(settings, warned):
    warnings = validate(burgers(settings, obstacles=POSTS))
    assert any("exceeds their clearance" in warning for warning in warnings) == warned


def test_the_verdict_gives_the_uncertainty_that_amcl_states():
    simulation = Wiring(burgers({"pose": "localized"}))
    report = finish(simulation)[1]
    status = simulation.controllers[0].status()
    sigma = simulation.hosts[0].robots.drive.localiser.uncertainty.max()
    assert (report["verified"], status.verified) == (False, False)
    assert f"a standard deviation of {sigma:.2g} m" in status.verdict


@pytest.mark.parametrize(("apart", "found"), [(0.05, True), (0.2, False)])
def test_vague_fixes_excuse_a_slight_breach_but_not_a_clear_one(apart, found):
    swarm = burgers({"pose": "localized"}).swarm
    belief = Belief(swarm, range(2))
    watch = SafetyWatch(swarm, belief)
    report = Report.of(1.0, 2, {"id": [0, 1], "x": [0, apart], "uncertainty": 0.2})
    belief.hear(1.0, report, report.columns(["x", "y"]))
    watch.look(1.0)
    problems = watch.judge.problems().values()
    assert ["came within 0.050 m" in problem.text for problem in problems] == [True] * found


@pytest.mark.parametrize(("spare", "shown"), [(0.027, False), (0.029, True)])
def test_robots_are_shown_apart_by_two_deviations_of_their_distance(spare, shown):
    """Two positions with σ = 1 cm have a distance with σ = 1.41 cm."""
    swarm = burgers({}).swarm
    evidence = Evidence(swarm.kind, noise=0.0)
    evidence.see(np.array([[0, 0], [swarm.body.separation + spare, 0]]), 0.01, None)
    evidence.see(np.array([[0, 0], [5.0, 0]]), 0.001, None)
    assert (evidence.basis == "") == shown


def test_a_doubt_in_one_leg_lasts_for_the_mission(monkeypatch):
    legs = [{"target": GOALS}, {"target": "source"}]
    scenario = Scenario(robot="unicycle", source=STARTS, legs=legs)
    simulation = Wiring(Mission(read_settings({}), scenario=scenario))
    controller, drive = simulation.controllers[0], simulation.hosts[0].robots.drive
    monkeypatch.setattr(
        drive, "fields", lambda: {"uncertainty": np.full(2, 0.2 * (controller.status().leg < 2))}
    )
    assert finish(simulation)[1]["verified"] is controller.status().verified is False


def test_real_robots_speed_is_not_that_of_the_corrections_to_their_poses(
    no_true_poses, monkeypatch, tmp_path
):
    """Poses are stamped up to 50 ms early, as under a simulator's clock that arrives late."""
    rng = np.random.default_rng(0)

    def stamped_early(drive, robots, seen, *pose):
        RealRobots._note(drive, robots, seen - rng.uniform(0, 0.05), *pose)

    monkeypatch.setattr(Rehearsal, "_note", stamped_early)
    roster = tmp_path / "roster.yaml"
    roster.write_text(
        "robots: {a: {initial_position: [-0.7, -0.5]}, b: {initial_position: [-0.7, 0.5]}}"
    )
    simulation = Wiring(burgers({"roster": roster, "pose": "mocap"}, obstacles=POSTS))
    bodies, path = simulation.hosts[0].robots.drive.bodies, []
    report = finish(simulation, lambda: path.append(bodies.position.copy()))[1]
    true_speed = np.abs(np.diff(path, axis=0)).max() / simulation.swarm.period
    assert report["top_speed"] == pytest.approx(true_speed, rel=0.06)


def test_progress_is_not_full_while_late_robots_still_drive():
    simulation = Wiring(burgers({"slip": 0.6}))
    settling = []
    for share in simulation.run():
        if (status := simulation.controllers[0].status()).phase == "settling":
            settling += [share, status.progress]
    assert 0.9 < min(settling) <= max(settling) < 1
    assert share == status.progress == 1


@pytest.mark.parametrize("ending", ["goal", "stop", "none"])
def test_a_turn_is_judged_on_its_shape_only_if_it_ends(ending):
    legs = [{"turn": 90, "duration": 10}]
    scenario = Scenario(source="ring", agents=6, legs=legs)
    simulation = Wiring(Mission(read_settings({"noise": 0.3}), scenario=scenario))
    controller = simulation.controllers[0]
    while simulation.now < 6:
        simulation.step()
    if ending == "goal":
        controller.take_goal(simulation.now, text_goal("source"))
    elif ending == "stop":
        controller.stop(simulation.now)
    report = finish(simulation)[1]
    for verdict in (report["verdict"], controller.status().verdict):
        assert ("from their places on average" in verdict) == (ending == "none")


@pytest.mark.parametrize("miss", [0.0, 1e-4])
def test_agents_that_swap_places_have_no_least_energy_to_compare_with(miss):
    places = np.array([[-1.0, 0.3], [1.0, 0.1]])
    scenario = Scenario(source=places, target=places[::-1], duration=10)
    result = simulate(scenario, policy=lambda z, t, r: (places[::-1] + miss - z) / (10 - t))
    assert result.report["mean_energy"] == pytest.approx((2**2 + 0.2**2) / 10, rel=1e-3)
    assert result.report["energy"] is None
    assert "the least" not in str(result)


def test_misplaced_needs_enough_agents_and_has_its_chance_level_beside_it():
    scenario = Scenario(source="grid", target="ring")
    assert simulate(scenario, agents=12).report["misplaced"] is None
    counts = np.random.default_rng(0).multinomial(1000, np.full(128, 1 / 128), size=200)
    by_chance = 50 * np.abs(counts / 1000 - 1 / 128).sum(axis=1).mean()
    report = simulate(scenario, agents=1000).report
    assert report["misplaced"] < report["misplaced_by_chance"] == pytest.approx(by_chance, rel=0.03)


def test_a_loaded_scenario_says_how_to_get_the_model_that_its_name_brings(caplog):
    caplog.set_level(logging.WARNING)
    scenario = Scenario.load("letters_rotating")
    assert simulate(scenario, agents=50).report["legs"][0]["policy"] == "exact"
    assert "model='letters_rotating'" in caplog.text
    for settings in ({"model": "letters_rotating"}, {"policy": "exact"}):
        assert not validate(Mission(read_settings(settings), scenario=scenario))
    assert not validate(Mission(read_settings({}), scenario=scenario.changed(target="ring")))
