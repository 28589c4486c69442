"""Robots with places of their own, and teams with targets of their own."""

import json
import logging

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.distance import cdist, pdist

import meanflow_swarm
from meanflow_swarm import InputError, Scenario, Simulation
from meanflow_swarm.formations import storage
from meanflow_swarm.planning.drones.show import plan_mission
from meanflow_swarm.scenario.mission import Mission
from meanflow_swarm.scenario.options import read_settings
from support import least_distance

ROW = np.array([[0.0, 0], [0.5, 0], [1, 0], [1.5, 0]])
NAMED = {"points": ROW, "names": ["a", "b", "c", "d"]}
QUICK = {"duration": 4, "windows": 4}
WEST = {"shape": "disc", "width": 1, "center": [-2, 0]}
EAST = {"shape": "ring", "width": 1, "center": [2, 0]}


def simulate(scenario, **flags):
    return meanflow_swarm.simulate(scenario, state_rate=10, **flags)


def mission_of(flags=None, **keys):
    return Mission(read_settings(flags or {}), scenario=Scenario(**keys))


def test_a_swap_moves_the_agents_and_takes_the_energy_of_its_straight_lines():
    result = simulate(Scenario(source=ROW, target=ROW[::-1], assignment="in_order", **QUICK))
    assert result.complete
    assert_allclose(result.position[-1], ROW[::-1], atol=1e-5)
    assert result.report["mean_energy"] == pytest.approx(np.mean([1.5**2, 0.5**2]) / 4, rel=1e-3)


def test_names_choose_the_places_and_the_source_brings_each_home():
    target = {"points": ROW + np.array([0, 1]), "names": ["c", "a", "d", "b"]}
    legs = [{"target": target}, {"target": "source"}]
    scenario = Scenario(source=NAMED, legs=legs, assignment="by_name", **QUICK)
    result = simulate(scenario, loss=0.2, delay=0.1)
    halfway = result.position[result.time.searchsorted(result.report["legs"][0]["end"])]
    assert_allclose(halfway, target["points"][[1, 3, 0, 2]], atol=0.01)
    assert_allclose(result.position[-1], ROW, atol=0.01)


def test_names_that_would_be_ignored_get_a_warning(caplog):
    target = {"points": ROW, "names": ["d", "c", "b", "a"]}
    for assignment, warned in ((None, True), ("least_energy", False)):
        caplog.clear()
        with caplog.at_level(logging.WARNING):
            simulate(Scenario(source=NAMED, target=target, assignment=assignment, **QUICK))
        assert ("assignment: by_name" in caplog.text) is warned


@pytest.mark.parametrize("policy", ["exact", "learned"])
def test_each_team_forms_its_own_target_and_the_others_stay(policy):
    teams = [{"robots": "0-199", "target": WEST}, {"robots": ["200-399"], "target": EAST}]
    result = simulate(Scenario(source="disc", teams=teams, agents=410, **QUICK), policy=policy)
    start, end = result.position[[0, -1]]
    assert result.complete, result.verdict
    assert result.report["legs"][0]["policy"] == policy
    assert np.linalg.norm(end[:200] - [-2, 0], axis=1).max() < 0.55
    assert np.linalg.norm(end[200:400] - [2, 0], axis=1).max() < 0.55
    assert_allclose(end[400:], start[400:], atol=1e-5)


def test_targets_with_no_size_stand_side_by_side():
    teams = [{"robots": [0, 1], "target": {"text": "A"}}, {"robots": [2, 3], "target": "ring"}]
    first, second = Scenario(source=ROW, teams=teams).target.teams
    assert first.target.bounds[1, 0] < second.target.bounds[0, 0]


@pytest.mark.parametrize(
    "keys",
    [
        {"target": ROW[::-1], "assignment": "in_order"},
        {"teams": [{"robots": [0, 1], "target": ROW[2:]}, {"robots": [2, 3], "target": ROW[:2]}]},
    ],
)
def test_agents_on_each_others_places_have_not_arrived(keys):
    result = simulate(Scenario(source=ROW, **keys, **QUICK), policy=lambda z, t, r: 0 * z)
    assert not result.complete
    assert result.report["on_target"] == 0


def test_a_goal_with_teams_is_stored_and_judged_again(tmp_path):
    simulation = Simulation(Scenario(source=NAMED, target=ROW + 1, **QUICK), state_rate=10)
    while simulation.time < 1:
        simulation.step()
    teams = [{"robots": ["d", 0], "target": [[0, 3], [1, 3]], "color": "red"}]
    simulation.send(json.dumps({"teams": teams, "assignment": "in_order", **QUICK}))
    while not simulation.done:
        simulation.step()
    result = simulation.result()
    assert result.complete, result.verdict
    assert_allclose(result.position[-1, [3, 0]], [[0, 3], [1, 3]], atol=1e-4)
    (team,) = storage.unpack(storage.pack(result.recording.legs[-1].target)).teams
    assert (team.ids.tolist(), team.ordered, team.color) == ([3, 0], True, (255, 0, 0))


def team(*robots, target="ring"):
    return {"robots": list(robots), "target": target}


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"teams": [team("a", "e")]}, "unknown robot 'e'"),
        ({"teams": [team("a", "b"), team(1)]}, "b is listed twice"),
        ({"teams": [team("2-4")]}, "there is no robot 4"),
        ({"teams": [team("3-1")]}, "runs backwards"),
        ({"teams": [team(0)], "target": "ring"}, "not both"),
        ({"target": "ring", "assignment": "in_order"}, "needs a list of points"),
        ({"target": ROW[:3], "assignment": "in_order"}, "3 points for 4 robots"),
        ({"target": ROW, "assignment": "by_name"}, "its points have no names"),
        ({"target": {"points": ROW[:3], "names": [*"abc"]}, "assignment": "by_name"}, "for d"),
        ({"target": {"points": ROW, "names": [*"abcx"]}, "assignment": "by_name"}, "robot 'x'"),
        ({"target": {"points": ROW, "names": [*"abca"]}}, "two points are called 'a'"),
        ({"legs": [{"turn": 90, "assignment": "in_order"}]}, "takes no assignment"),
        ({"legs": [{"teams": [team(0)], "model": "m.pt"}]}, "cannot tell one robot from another"),
    ],
)
def test_a_mistake_is_refused_with_its_name(keys, words):
    with pytest.raises(InputError, match=words):
        mission_of(source=NAMED, **keys)


def test_teams_have_no_single_field_to_broadcast():
    with pytest.raises(InputError, match="Broadcast rows"):
        mission_of({"broadcast": "field"}, source=ROW, teams=[team(0, 1)])


@pytest.mark.parametrize("pitch", [5.0, 1.5], ids=["roomy pads", "dense pads"])
def test_120_drones_land_on_their_own_pads(pitch):
    pads = np.mgrid[:12, :10, :1].reshape(3, -1).T * pitch
    pads = np.random.default_rng(0).permutation(pads)
    shuffled = np.random.default_rng(1).permutation(np.mgrid[:12, :1, 2:12].reshape(3, -1).T * 5.0)
    legs = [{"target": shuffled}, {"target": "source"}]
    mission = mission_of(robot="drone", source=pads, legs=legs, assignment="in_order")
    up, down = plan_mission(mission)
    assert_allclose(up.ends, shuffled)
    assert_allclose(down.ends, pads)
    for flight in (up, down):
        for places in flight.path(np.linspace(0, flight.duration, 600)):
            in_air = places[places[:, 2] > 0.01]
            assert len(in_air) < 2 or pdist(in_air).min() > 3 - 0.01


def test_drones_of_two_teams_change_sides_and_show_their_colours():
    starts = np.mgrid[:4, :2, 1:2].reshape(3, -1).T * 6.0
    teams = [
        {"robots": "0-3", "target": starts[4:], "color": "red"},
        {"robots": "4-7", "target": starts[:4], "color": "blue"},
    ]
    result = simulate(Scenario(robot="drone", source=starts, teams=teams), loss=0.1)
    assert result.complete, result.verdict
    assert cdist(result.position[-1, :4], starts[4:]).min(axis=0).max() < 0.1
    assert least_distance(result.position) > 2.99
    lights = result.mission.swarm.kind.lights(result.mission.legs[0].target, None, starts)
    assert lights.tolist() == [[255, 0, 0]] * 4 + [[0, 0, 255]] * 4


def test_drones_that_have_no_room_to_change_places_are_refused():
    starts = np.array([[0.0, 0, 5], [5, 0, 5]])
    fence = {"min": [-1, -1, 0], "max": [6, 1, 6]}
    keys = {"source": starts, "target": starts[::-1], "fence": fence, "assignment": "in_order"}
    with pytest.raises(InputError, match="fence: to change places"):
        plan_mission(mission_of(robot="drone", **keys))
