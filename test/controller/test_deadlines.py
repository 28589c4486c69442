"""A leg waits for work that is slow, but never for ever."""

import threading

import numpy as np
import pytest

from meanflow_swarm import InputError, Scenario
from meanflow_swarm.controller.belief import Snapshot
from meanflow_swarm.controller.jobs import SlowExecutor
from meanflow_swarm.controller.policies import finishing, user
from meanflow_swarm.scenario.mission import Mission
from meanflow_swarm.scenario.options import read_settings
from meanflow_swarm.simulation.wiring import Wiring
from support import finish

STARTS = np.array([[0.0, 0], [0, 1]])
GOALS = np.add(STARTS, [1.5, 0])


def simulation_of(policy=None, planning_seconds=0, **keys):
    settings = read_settings({"policy": "own:f"} if policy else {})
    scenario = Scenario(source=STARTS, target=GOALS, **keys)
    return Wiring(Mission(settings, scenario=scenario, policy=policy), planning_seconds)


def behind_a_new_wall(replan_seconds):
    """A wall appears across the robots' routes as they set off."""

    def wall(y):
        return [{"shape": "box", "width": 0.1, "height": 2, "center": [0.8, y]}]

    simulation = simulation_of(robot="unicycle", obstacles=wall(3))
    while simulation.controllers[0].status().phase != "moving":
        simulation.step()
    simulation._executor.seconds = replan_seconds
    moved = Scenario(source=STARTS, target=GOALS, obstacles=wall(0.5))
    simulation.swarm.world = moved.world.prepared()
    return finish(simulation)


def test_a_slow_first_plan_delays_the_start_and_nothing_else():
    quick, slow = (simulation_of(planning_seconds=seconds) for seconds in (0, 700))
    (_, expected), (_, report) = finish(quick), finish(slow)
    assert slow.checkpoint.start - quick.checkpoint.start == pytest.approx(700, abs=1)
    assert (report["complete"], report["duration"]) == (True, pytest.approx(expected["duration"]))


def test_robots_wait_for_a_slow_replan():
    recording, report = behind_a_new_wall(replan_seconds=25)
    assert (report["complete"], report["duration"] > 25) == (True, True)
    assert np.abs(recording.position[-1] - GOALS).max() < 0.03


def test_a_replan_that_never_ends_meets_the_deadline(monkeypatch):
    monkeypatch.setattr(finishing, "DEADLINE", 1)  # to keep the test short
    _, report = behind_a_new_wall(replan_seconds=np.inf)
    assert not report["complete"]
    assert "short of the goal" in report["verdict"]
    assert "stuck" not in report["verdict"]


def test_a_policy_that_never_returns_is_given_up_in_real_time(monkeypatch):
    released = threading.Event()
    mission = simulation_of(lambda z, t, r: released.wait(), duration=10).mission
    mission.swarm.real_time_factor = 1000.0
    monkeypatch.setattr(user, "OVERTIME", 0.01)
    state = Snapshot(STARTS, np.ones(2, bool), np.ones(2, bool))
    policy = user.UserGuidance(
        mission.swarm.plant, mission.legs[0], state, user.UserFunction(mission)
    )
    with pytest.raises(InputError, match="at t = 5 s the policy own:f gave no answer"):
        policy.coefficients(state, 5, 6)
    released.set()


def test_a_slow_policy_is_not_asked_for_windows_that_are_over():
    simulation = simulation_of(lambda z, t, r: 0 * z, duration=8)
    (controller,) = simulation.controllers
    controller.context.outbox.executor = SlowExecutor(lambda: simulation.now, 3)
    while controller.status().complete is None:
        simulation.step()
    assert simulation.now < controller.status().start + 8 + 3 + 1
    assert not controller.status().complete
