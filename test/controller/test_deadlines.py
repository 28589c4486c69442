"""A leg waits for work that is slow, but never for ever."""

import threading

import numpy as np
import pytest

from meanflow_swarm import InputError, Scenario
from meanflow_swarm.controller import outbox, phases
from meanflow_swarm.controller.belief import Snapshot
from meanflow_swarm.controller.jobs import Job
from meanflow_swarm.controller.policies import navigator, user
from meanflow_swarm.scenario.mission import Mission
from meanflow_swarm.scenario.options import read_settings
from meanflow_swarm.simulation import Simulation
from support import finish

STARTS = np.array([[0.0, 0], [0, 1]])
GOALS = np.add(STARTS, [1.5, 0])


def simulation_of(policy=None, **keys):
    settings = read_settings({"policy": "own:f"} if policy else {})
    scenario = Scenario(source=STARTS, target=GOALS, **keys)
    return Simulation(Mission(settings, scenario=scenario, policy=policy))


def slow_down(monkeypatch, module, simulation, seconds):
    """The module's jobs take this much simulated time."""

    class SlowJob(Job):
        def __init__(self, *arguments):
            super().__init__(*arguments)
            self.ready = simulation.now + seconds

        @property
        def done(self):
            return simulation.now >= self.ready

    monkeypatch.setattr(module, "Job", SlowJob)


def behind_a_new_wall(monkeypatch, replan_seconds):
    """A wall appears across the robots' routes as they set off."""

    def wall(y):
        return [{"shape": "box", "width": 0.1, "height": 2, "center": [0.8, y]}]

    simulation = simulation_of(robot="unicycle", obstacles=wall(3))
    slow_down(monkeypatch, navigator, simulation, replan_seconds)
    while simulation.controllers[0].status().phase != "moving":
        simulation.step()
    moved = Scenario(source=STARTS, target=GOALS, obstacles=wall(0.5))
    simulation.swarm.world = moved.world.prepared()
    return finish(simulation)


def test_robots_wait_for_a_slow_replan(monkeypatch):
    recording, report = behind_a_new_wall(monkeypatch, replan_seconds=25)
    assert (report["complete"], report["duration"] > 25) == (True, True)
    assert np.abs(recording.position[-1] - GOALS).max() < 0.03


def test_a_replan_that_never_ends_meets_the_deadline(monkeypatch):
    monkeypatch.setattr(phases, "DEADLINE", 1)  # to keep the test short
    _, report = behind_a_new_wall(monkeypatch, replan_seconds=np.inf)
    assert not report["complete"]
    assert "short of the goal" in report["verdict"]
    assert "stuck" not in report["verdict"]


def test_a_policy_that_never_returns_is_given_up_in_real_time(monkeypatch):
    released = threading.Event()
    mission = simulation_of(lambda z, t, r: released.wait(), duration=10).mission
    mission.swarm.real_time_factor = 1000.0
    monkeypatch.setattr(user, "OVERTIME", 0.01)
    state = Snapshot(STARTS, np.ones(2, bool), np.ones(2, bool))
    policy = user.UserPolicy(mission.swarm, mission.legs[0], state, user.UserFunction(mission))
    with pytest.raises(InputError, match="at t = 5 s the policy own:f gave no answer"):
        policy.coefficients(state, 5, 6)
    released.set()


def test_a_slow_policy_is_not_asked_for_windows_that_are_over(monkeypatch):
    simulation = simulation_of(lambda z, t, r: 0 * z, duration=8)
    slow_down(monkeypatch, outbox, simulation, 3)
    (controller,) = simulation.controllers
    while controller.status().complete is None:
        simulation.step()
    assert simulation.now < controller.status().start + 8 + 3 + 1
    assert not controller.status().complete
