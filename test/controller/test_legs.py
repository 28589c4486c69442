"""Legs, goals, arrival, holding and the verdict, on the simulated clock."""

import re
import threading

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.distance import cdist

from meanflow_swarm import InputError, Scenario
from meanflow_swarm.controller.jobs import ThreadExecutor
from meanflow_swarm.controller.policies.choice import Policies
from meanflow_swarm.judging.metrics import Scorer
from meanflow_swarm.protocol.checkpoint import Checkpoint
from meanflow_swarm.protocol.goals import text_goal
from meanflow_swarm.simulation.faulty_controller import FaultyController
from meanflow_swarm.simulation.wiring import Wiring
from support import ROOT, finish, least_distance, mission, scenario_file, wait_until

LEFT = [[-1.0, y] for y in (-0.6, -0.2, 0.2, 0.6)]
RIGHT = [[1.0, y] for y in (-0.6, -0.2, 0.2, 0.6)]
TOP = [[x, 1.0] for x in (-0.6, -0.2, 0.2, 0.6)]


def four(folder, settings=None, **keys):
    """Four agents on the left, by default robots that are to go to the right."""
    usual = {"source": LEFT, "target": RIGHT, "duration": None, "robot": "unicycle"}
    keys = usual | ({"target": None} if "legs" in keys else {}) | keys
    return Wiring(mission(scenario=scenario_file(folder, **keys), **settings or {}))


def positions(simulation):
    return np.vstack([host.robots.measure()[0][:, :2] for host in simulation.hosts])


def worst(places, goals):
    """How far the goal lies that is farthest from any agent."""
    return cdist(goals, places).min(axis=1).max()


def status(simulation):
    return simulation.controllers[0].status()


def until(simulation, condition, seconds=200):
    deadline = simulation.now + seconds
    while not condition():
        assert simulation.now < deadline, status(simulation)
        simulation.step()


def wait(simulation, seconds):
    end = simulation.now + seconds
    until(simulation, lambda: simulation.now >= end, seconds + 1)


def send(simulation, target, **keys):
    simulation.controllers[0].take_goal(simulation.now, text_goal(str({"target": target} | keys)))


def ended(simulation):
    until(simulation, lambda: status(simulation).complete is not None)
    return status(simulation)


def test_40_robots_do_three_legs_near_their_top_speed_with_30_percent_loss(tmp_path):
    angle = 2 * np.pi * np.arange(40) / 40
    ring = 1.6 * np.column_stack([np.cos(angle), np.sin(angle)])
    block, home = (
        0.3 * np.mgrid[:8, :5].reshape(2, -1).T + shift for shift in ([2, 1], [-1, -0.6])
    )
    legs = [{"target": ring.tolist()}, {"target": block.tolist()}, {"target": "source"}]
    recording, report = finish(four(tmp_path, {"loss": 0.3}, source=home.tolist(), legs=legs))
    assert (report["complete"], report["problems"]) == (True, [])
    assert least_distance(recording.position) >= 0.135
    for leg, goals in zip(report["legs"], (ring, block, home), strict=True):
        first, last = (np.abs(recording.time - leg[key]).argmin() for key in ("start", "end"))
        assert worst(recording.position[last], goals) < 0.03
        longest = np.linalg.norm(recording.position[last] - recording.position[first], axis=1).max()
        assert longest / (leg["end"] - leg["start"]) > 0.7 * 0.2


def test_a_tight_convoy_gets_more_windows_and_arrives_whole(tmp_path):
    source, target = (
        {"shape": "grid", "width": 2, "center": [-2.5, 0]},
        {"shape": "disc", "width": 1.45, "center": [1.5, 0]},
    )
    recording, report = finish(four(tmp_path, source=source, target=target, agents=65))
    assert report["complete"]
    assert np.hypot(*(recording.position[-1] - [1.5, 0]).T).max() < 0.725 + 0.03
    assert least_distance(recording.position) >= 0.135


def test_linear_agents_end_each_leg_at_its_duration_and_go_home(tmp_path):
    legs = [{"target": RIGHT, "duration": 4}, {"target": "source", "duration": 6}]
    recording, report = finish(four(tmp_path, robot="linear", legs=legs))
    assert_allclose([leg["end"] - leg["start"] for leg in report["legs"]], [4, 6])
    assert_allclose(recording.position[-1], LEFT, atol=1e-5)


def test_a_leg_takes_its_own_model_and_the_next_the_exact_policy(tmp_path):
    text = (ROOT / "config/torus.yaml").read_text().replace("target:", "#").replace("duration", "#")
    torus = "{shape: torus, width: 1.6, center: [1.5, 0, 0]}"
    text += f"legs: [{{target: {torus}, model: {ROOT}/models/torus.pt}}, {{target: source}}]"
    (tmp_path / "s.yaml").write_text(text)
    recording, report = finish(Wiring(mission(scenario=tmp_path / "s.yaml", agents=300)))
    assert [leg["policy"] for leg in report["legs"]] == ["learned", "exact"]
    assert report["complete"]
    assert worst(recording.position[-1], recording.position[0]) < 1e-4


@pytest.mark.parametrize(
    ("leg", "cause"),
    [
        ({"target": {"shape": "disk"}}, "leg 2: target: shape: unknown shape"),
        ({"duration": 3}, "leg 2: the key 'target' is missing"),
        ({"target": TOP, "hold": -1}, "leg 2: hold: expected seconds"),
        ({"target": TOP, "hold": True}, "leg 2: hold: after 'true'"),
        ({"target": "sphere"}, "leg 2: target: sphere: it is three-dimensional"),
        ({"target": TOP, "model": "gone.pt"}, "leg 2: .*gone.pt: no such file"),
        ({"target": TOP, "duration": 1}, "leg 2: duration: in 1 s some robots would need"),
        ({"target": {"shape": "disc", "width": 0.1}}, "leg 2: target: disc: it holds about"),
        ({"target": {"points": TOP, "center": [0, 9]}}, "leg 2: arena: 4 robots would end"),
    ],
)
def test_an_error_in_a_list_of_legs_names_the_leg_before_anything_moves(tmp_path, leg, cause):
    def run():
        simulation = four(tmp_path, arena=[4, 4], legs=[{"target": RIGHT}, leg, {"target": LEFT}])
        until(simulation, lambda: simulation.checkpoint)

    with pytest.raises(InputError, match=cause):
        run()


@pytest.mark.parametrize("loss", [0, 0.3])
@pytest.mark.parametrize(
    ("robot", "dynamics"),
    [
        ("unicycle", "single_integrator"),
        ("unicycle", "double_integrator"),
        ("linear", "double_integrator"),
    ],
)
def test_a_goal_redirects_a_moving_swarm_with_no_halt_and_no_jump(tmp_path, robot, dynamics, loss):
    simulation = four(tmp_path, {"loss": loss}, robot=robot, dynamics=dynamics, duration=20)
    until(simulation, lambda: status(simulation).progress > 0.4)
    onward = (np.array(RIGHT) + 1).tolist()
    send(simulation, onward)
    path = []
    recording, report = finish(simulation, lambda: path.append(positions(simulation)))
    speed = np.linalg.norm(np.diff(path, axis=0), axis=2) / simulation.swarm.period
    assert speed[: round(3 / simulation.swarm.period)].min() > 0.05
    if dynamics == "double_integrator":
        assert np.abs(np.diff(speed, axis=0)).max() < 0.05
    assert worst(recording.position[-1], onward) < 0.02
    assert (report["complete"], len(report["legs"])) == (True, 2)


@pytest.mark.parametrize("hold", [0, True])
def test_a_goal_after_the_end_begins_a_new_mission(tmp_path, hold):
    simulation = four(tmp_path, hold=hold)
    first = ended(simulation)
    wait(simulation, 3)
    assert status(simulation).phase == ("holding" if hold else "resting")
    send(simulation, TOP, id="up")
    until(simulation, lambda: status(simulation).goal == "up" and status(simulation).complete)
    assert status(simulation).start > first.start
    assert worst(positions(simulation), TOP) < 0.02


@pytest.mark.parametrize(
    ("target", "cause"),
    [({"file": "a.png"}, "file"), ({"points": TOP, "center": [0, 9]}, "arena"), ("[", "")],
)
def test_a_refused_goal_changes_nothing(tmp_path, target, cause):
    calm, simulation = (four(tmp_path, arena=[4, 4]) for _ in range(2))
    until(simulation, lambda: status(simulation).progress > 0.4)
    send(simulation, target, id="bad")
    assert (finish(simulation)[0].position == finish(calm)[0].position).all()
    assert (status(simulation).refused, status(simulation).complete) == ("bad", True)
    assert cause in status(simulation).refusal


def test_goals_that_come_too_often_are_refused_and_a_repeat_is_ignored(tmp_path):
    simulation = four(tmp_path)
    until(simulation, lambda: status(simulation).progress > 0.2)
    for _ in range(2):
        send(simulation, TOP, id="a")
    assert not status(simulation).refusal
    send(simulation, LEFT, id="b")
    assert (status(simulation).refused, "too often" in status(simulation).refusal) == ("b", True)
    assert ended(simulation).goal == "a"


@pytest.mark.parametrize("how", ["restart", "standby"])
@pytest.mark.parametrize("when", ["moving", "holding"])
def test_another_controller_carries_on_with_the_present_goal(tmp_path, how, when):
    simulation = four(tmp_path, {"loss": 0.2})
    until(simulation, lambda: status(simulation).progress > 0.2)
    if how == "standby":
        simulation.controllers.append(FaultyController(simulation.mission, range(4)))
    send(simulation, TOP, id="up", hold=True)
    until(simulation, lambda: status(simulation).goal == "up" and status(simulation).phase == when)
    wait(simulation, 2)
    del simulation.controllers[0]
    if how == "restart":
        simulation.controllers.append(FaultyController(simulation.mission, range(4)))
    simulation.checkpoint = Checkpoint.parse(simulation.checkpoint.text)
    simulation.hosts[0].robots.drive.position[0] -= 0.3j
    wait(simulation, 25)
    assert (status(simulation).goal, status(simulation).phase) == ("up", "holding")
    assert worst(positions(simulation), TOP) < 0.02


def test_a_restarted_controller_goes_on_to_the_legs_that_are_queued(tmp_path):
    simulation = four(tmp_path, legs=[{"target": RIGHT}, {"target": TOP}, {"target": "source"}])
    until(simulation, lambda: status(simulation).leg == 2 and status(simulation).progress > 0.3)
    simulation.controllers[0] = FaultyController(simulation.mission, range(4))
    recording, report = finish(simulation)
    assert (len(report["legs"]), report["complete"]) == (3, True)
    assert worst(recording.position[-1], LEFT) < 0.02


def test_without_a_checkpoint_a_single_leg_is_resumed_from_the_rows(tmp_path):
    simulation = four(tmp_path, duration=20)
    until(simulation, lambda: status(simulation).progress > 0.3)
    start = status(simulation).start
    simulation.controllers[0], simulation.checkpoint = (
        FaultyController(simulation.mission, range(4)),
        None,
    )
    assert (ended(simulation).complete, status(simulation).start) == (True, pytest.approx(start))


def test_long_planning_keeps_neither_the_present_leg_nor_a_stop_waiting(tmp_path, monkeypatch):
    simulation = four(tmp_path, duration=20)
    until(simulation, lambda: status(simulation).progress > 0.2)
    controller, release, plan = simulation.controllers[0], threading.Event(), Policies.for_leg
    monkeypatch.setattr(Policies, "for_leg", lambda *given: release.wait(60) and plan(*given))
    controller.planner._executor = ThreadExecutor()  # as on a node, where time does not wait
    send(simulation, TOP, id="slow")
    sent = controller.diagnostics()["rows_sent"]
    wait_until(lambda: controller.diagnostics()["rows_sent"] > sent, 30, simulation.step)
    controller.stop(simulation.now)
    wait(simulation, 0.5)
    assert simulation.hosts[0].diagnostics()["agents_moving"] == 0
    release.set()
    wait(simulation, 5)
    assert (status(simulation).phase, status(simulation).refused) == ("resting", "slow")
    assert simulation.hosts[0].diagnostics()["agents_moving"] == 0


def test_a_robot_that_makes_no_progress_is_named_and_the_others_finish(tmp_path):
    simulation = four(tmp_path)
    drive, run = simulation.hosts[0].robots.drive, simulation.hosts[0].robots.drive.run
    drive.run = lambda seconds, speed, turn: run(seconds, speed * [1, 1, 0, 1], turn)
    recording, report = finish(simulation)
    assert "agent 2 got stuck" in report["problems"][0]
    assert report["complete"] is status(simulation).complete is False
    assert worst(RIGHT, recording.position[-1, [0, 1, 3]]) < 0.02


@pytest.mark.parametrize("hold", [0, 6])
def test_only_a_held_shape_is_kept_against_a_push(tmp_path, hold):
    simulation = four(tmp_path, hold=hold)
    until(simulation, lambda: status(simulation).phase in ("holding", "resting"))
    wait(simulation, 3)
    simulation.hosts[0].robots.drive.position[0] += 0.3
    wait(simulation, 10)
    assert worst(positions(simulation), RIGHT) == pytest.approx(0 if hold else 0.3, abs=0.03)
    assert status(simulation).phase == "resting"


@pytest.mark.parametrize("policy", ["learned", "exact"])
def test_a_held_shape_is_kept_against_drift_and_noise(tmp_path, policy):
    text = (ROOT / "config/letters_rotating.yaml").read_text() + "hold: 40"
    (tmp_path / "s.yaml").write_text(text)
    settings = {"model": ROOT / "models/letters_rotating.pt", "policy": policy, "noise": 0.01}
    recording, report = finish(
        Wiring(mission(scenario=tmp_path / "s.yaml", agents=200, **settings))
    )
    reached = np.abs(recording.time - 20).argmin()
    assert recording.time[-1] == pytest.approx(60)
    # Left alone, the drift would have turned the letters half round.
    assert np.abs(recording.position[-1] - recording.position[reached]).max() < 0.15
    assert report["complete"]


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"scenario": "letters_rotating", "noise": 0.5}, "on target"),
        ({"scenario": "letters_rotating", "noise": 0.5, "policy": "exact"}, "short of the goal"),
        ({"scenario": "letters_rotating", "fail": 0.1}, "20 agents .* fell silent"),
        ({"scenario": "arena", "agents": 24, "noise": 0.15}, "came within|left the arena"),
    ],
)
def test_a_mission_that_goes_wrong_says_so_in_the_status_and_the_report(settings, cause):
    simulation = Wiring(mission(**{"agents": 200} | settings))
    report = finish(simulation)[1]
    assert report["complete"] is status(simulation).complete is False
    for line in (report["verdict"], status(simulation).verdict):
        assert re.search(cause, line)


@pytest.mark.parametrize("agents", [40, 2000, 50_000])
def test_a_swarm_on_half_of_its_target_leaves_half_of_it_empty(agents):
    target = Scenario(source="disc", target={"shape": "grid", "width": 2, "height": 1}).target
    scorer, rng = Scorer(target, target.diagonal), np.random.default_rng(0)
    everywhere = target.sample(agents, rng)
    left = np.column_stack([-np.abs(everywhere[:, 0]), everywhere[:, 1]])
    assert scorer.on_target(left) > 99.9
    assert 20 < scorer.empty(left) <= 52
    assert scorer.empty(everywhere) < 2


def test_a_start_that_is_refused_gives_its_cause_and_can_be_asked_again(tmp_path):
    simulation = four(tmp_path, {"autostart": False}, duration=3)
    controller = simulation.controllers[0]
    wait(simulation, 1)
    assert controller.start()[0]
    until(simulation, lambda: not controller.starting(simulation.now))
    assert "duration: in 3 s" in controller.refusal == status(simulation).refusal
    simulation.hosts[0].robots.drive.position += 1.8
    wait(simulation, 1)
    assert controller.start()[0]
    assert (ended(simulation).complete, status(simulation).refusal) == (True, "")
