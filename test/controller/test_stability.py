"""Feedback on late and lossy links, for one to three integrators, judged on the true states."""

import numpy as np
import pytest
from scipy.linalg import expm

from meanflow_swarm import Dynamics, Scenario, simulate
from meanflow_swarm.controller.timing import Timing
from meanflow_swarm.protocol.goals import text_goal
from meanflow_swarm.protocol.motion import order
from meanflow_swarm.scenario.mission import Mission
from meanflow_swarm.scenario.options import read_settings
from meanflow_swarm.simulation.wiring import Wiring
from support import finish, van_loan

CHAINS = ["single_integrator", "double_integrator", "triple_integrator"]
SHAPE = np.array([[x, y] for x in (-0.25, 0.25) for y in (-0.35, 0, 0.35)])
TURNED = SHAPE[:, ::-1] * [-1, 1]
STEP = np.array([0.5, 0.0])


class Trial:
    def __init__(self, dynamics, leg, source=SHAPE, **flags):
        scenario = Scenario(source=source, legs=[leg], dynamics=dynamics)
        self.simulation = Wiring(Mission(read_settings(flags), scenario=scenario))
        (self.controller,) = self.simulation.controllers
        self.robots = self.simulation.hosts[0].robots
        self.farthest = 0.0

    def run(self, each_step=lambda: None):
        """Step until there is a verdict, and give the last positions."""
        while self.controller.status().complete is None:
            assert self.simulation.now < 300
            each_step()
            self.simulation.step()
            self.farthest = max(self.farthest, np.linalg.norm(self.robots.z[:, :2], axis=1).max())
        return self.robots.z[:, :2]


def turn(dynamics, **link):
    trial = Trial(dynamics, {"turn": 90}, **link)
    return trial, trial.run() - TURNED


def goal_in_mid_motion(dynamics, **link):
    trial = Trial(dynamics, {"turn": 180}, **link)

    def interrupt():
        if trial.controller.status().progress > 0.4:  # a goal with a known id is taken once
            trial.controller.take_goal(trial.simulation.now, text_goal("{id: a, path: [[0.5, 0]]}"))

    return trial, trial.run(interrupt).mean(axis=0) - STEP


def pushed_in_a_hold(dynamics, **link):
    trial = Trial(dynamics, {"target": SHAPE + STEP, "duration": 10, "hold": 25}, **link)
    pushes = [0.1]

    def push():
        if pushes and trial.controller.status().phase == "holding":
            trial.robots.z[:, :2] += pushes.pop()

    return trial, trial.run(push) - SHAPE - STEP


def following(dynamics, **link):
    trial = Trial(dynamics, {"target": "source", "duration": 8}, autostart=False, **link)

    def lead():
        if 1 < (now := trial.simulation.now) < 13:
            share = (1 - np.cos(np.pi * min((now - 1) / 10, 1))) / 2
            trial.controller.leader.hear(now, now, (*(share * STEP), 0.0))

    return trial, trial.run(lead) - SHAPE - STEP


TASKS = [turn, goal_in_mid_motion, pushed_in_a_hold, following]


@pytest.mark.parametrize("dynamics", CHAINS)
@pytest.mark.parametrize("task", TASKS)
def test_agents_stay_near_and_arrive_on_any_link(task, dynamics):
    rng = np.random.default_rng([TASKS.index(task), CHAINS.index(dynamics)])
    for delay in (rng.uniform(0, 0.1), rng.uniform(0.1, 0.4)):
        link = {"delay": delay, "jitter": rng.uniform(0, 0.2), "loss": rng.uniform(0.1, 0.4)}
        trial, errors = task(dynamics, seed=int(rng.integers(1000)), **link)
        assert trial.farthest < 1.2, link
        assert np.abs(errors).max() < 0.01, link


@pytest.mark.parametrize("seed", range(3))
def test_a_turn_whose_windows_are_as_short_as_the_delay_completes(seed):
    trial, _ = turn("double_integrator", loss=0.3, delay=0.1, jitter=0.1, seed=seed)
    assert trial.farthest < 0.45
    assert trial.controller.status().complete


@pytest.mark.parametrize("dynamics", CHAINS[1:])
def test_errors_die_out_when_many_rows_never_arrive(dynamics):
    """Repeats cannot hide this much loss, so it is the feedback alone that must be stable."""
    crowd = np.random.default_rng(0).uniform(-0.35, 0.35, (40, 2))
    leg = {"turn": 360, "duration": 30, "windows": 150}
    trial = Trial(dynamics, leg, source=crowd, loss=0.6, delay=0.1, jitter=0.1, state_rate=20)
    ends = trial.run()
    assert trial.farthest < 2
    assert np.median(np.linalg.norm(ends - crowd, axis=1)) < 0.01


@pytest.mark.parametrize("dynamics", CHAINS)
def test_the_correction_time_is_stable_even_if_the_prediction_is_of_no_use(dynamics):
    """The loop is then u(t) = −K z(t − D), whose poles are found here on a fine grid."""
    swarm = Trial(dynamics, {"turn": 90}).simulation.swarm
    timing = Timing(swarm.plant, swarm.cadence)
    timing.note_age(0.3)
    A, B, steps = swarm.dynamics.A, swarm.dynamics.B, 40
    d, m = B.shape

    def growth(horizon):
        transition, gramian = van_loan(A, B, horizon)
        gain = B.T @ transition.T @ np.linalg.solve(gramian, transition)
        held = expm(np.block([[A, B], [np.zeros((m, d + m))]]) * timing.round_trip / steps)
        loop = np.eye(d * (steps + 1), k=-d)
        loop[:d, :d] = held[:d, :d]
        loop[:d, -d:] = -held[:d, d:] @ gain
        return np.abs(np.linalg.eigvals(loop)).max()

    assert growth(timing.correction_time) < 1 < growth(timing.correction_time / 2)


@pytest.mark.parametrize(("windows", "warns"), [(40, True), (2, False)])
def test_a_users_policy_is_told_if_its_windows_are_too_short_for_the_link(caplog, windows, warns):
    keys = {"dynamics": "double_integrator", "duration": 10, "windows": windows}
    scenario = Scenario(source=SHAPE, target=SHAPE, **keys)
    simulate(scenario, policy=lambda z, t, r: 0 * z, loss=0.7, delay=0.1)
    assert ("may be unstable" in caplog.text) == warns


def test_the_order_is_that_of_the_longest_chain():
    assert order(Dynamics([[0, -1], [1, 0]], np.eye(2))) == 1
    assert order(Dynamics(np.diag([1e-3, 1e3, 0], k=1), np.eye(4)[:, 2:])) == 3


def test_a_late_link_that_loses_nothing_carries_each_row_of_a_large_swarm_once():
    crowd = np.random.default_rng(0).uniform(-0.35, 0.35, (200, 2))
    trial = Trial("double_integrator", {"turn": 90}, source=crowd, delay=0.1)
    assert finish(trial.simulation)[1]["complete"]
    assert trial.controller.diagnostics()["rows_repeated"] == 0
