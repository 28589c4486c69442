"""A model on board carries a leg on without rows, and does nothing else."""

import dataclasses

import numpy as np
import pytest

from meanflow_swarm import InputError, Model, simulate
from meanflow_swarm.protocol.checkpoint import Checkpoint, LegRecord
from meanflow_swarm.protocol.messages import make_rows
from meanflow_swarm.simulation.hosts import simulated_agents
from support import ROOT, least_distance, mission

START, WINDOWS, AGENTS = 100.0, 4, 20


class Bench:
    """A host whose controller has announced the leg, and sent the first window alone."""

    def __init__(self, announce=True, send=True, **record):
        self.mission = mission(scenario="torus", agents=AGENTS, onboard=True)
        swarm, leg = self.mission.swarm, self.mission.legs[0]
        self.model, self.duration = Model.load(ROOT / "models/torus.pt"), leg.duration
        self.window, self.starts = leg.duration / WINDOWS, swarm.starts
        self.host = simulated_agents(swarm, range(AGENTS), swarm.starts)
        self.host.carry(self.mission)
        self.host.tick(START - 1)
        usual = LegRecord(0, leg.label, "learned", START, leg.duration, WINDOWS, 0.0)
        record = {"model": self.mission.fingerprint(leg)} | record
        if announce:
            announced = dataclasses.replace(usual, **record)
            self.host.follow(START - 1, Checkpoint(START - 1, START, (announced,)))
        if send:
            self.send(-1 / self.window, 0, self.model.coefficients(self.starts, 0, self.window))

    def send(self, when, start, c, end=None, expires=WINDOWS):
        """Times are in windows."""
        times = (START + k * self.window for k in (start, end or start + 1, expires))
        self.at(when)
        self.host.receive(START + when * self.window, make_rows(np.arange(AGENTS), *times, c))

    def at(self, windows):
        self.host.tick(START + windows * self.window)
        return self.host.robots.z.copy()

    @property
    def own_rows(self):
        return self.host.diagnostics()["rows_onboard"]


def test_with_no_more_rows_the_agents_follow_the_models_rollout_and_rest_at_its_end():
    bench = Bench()
    expected = bench.model.rollout(bench.starts, WINDOWS)
    assert bench.at(2) == pytest.approx(expected[2], abs=1e-4)
    assert bench.at(WINDOWS + 3) == pytest.approx(expected[-1], abs=1e-4)
    assert bench.own_rows == (WINDOWS - 1) * AGENTS


def test_a_model_never_starts_a_leg_by_itself():
    bench = Bench(send=False)
    assert np.array_equal(bench.at(WINDOWS), bench.starts)


@pytest.mark.parametrize(
    "doubt", [{"announce": False}, {"model": "another"}, {"model": ""}, {"start": START + 0.5}]
)
def test_a_model_stays_unused_unless_the_leg_is_surely_its_own(doubt):
    bench = Bench(**doubt)
    bench.at(WINDOWS)
    assert bench.own_rows == 0


def test_a_row_wins_even_when_it_comes_late():
    bench = Bench()
    bench.send(1.5, 1, np.zeros((AGENTS, 3)))
    halted = bench.at(1.5)
    assert np.array_equal(bench.at(1.99), halted)
    assert not np.allclose(bench.at(2.5), halted)


def test_a_stop_that_is_older_than_the_models_window_still_holds():
    bench = Bench()
    bench.send(1.5, 0.9, np.zeros((AGENTS, 3)), expires=0.9)
    assert np.array_equal(bench.at(1.5), bench.at(WINDOWS))


def test_rows_of_a_goal_are_not_carried_on_though_its_checkpoint_was_lost():
    bench = Bench()
    bench.send(0.2, 0.5, np.zeros((AGENTS, 3)), end=1, expires=WINDOWS + 1)
    assert np.array_equal(bench.at(0.5), bench.at(WINDOWS))


def test_the_swarm_keeps_its_feedback_through_a_blackout():
    faults = {"agents": 1000, "noise": 0.05, "blackout": 1}
    alone, aboard = (simulate("letters_second_order", onboard=on, **faults) for on in (False, True))
    linked = simulate("letters_second_order", **(faults | {"blackout": 0}))
    assert (
        alone.report["on_target"] < 95 < linked.report["on_target"] < aboard.report["on_target"] + 1
    )
    assert (alone.complete, aboard.complete) == (False, True)


def test_ground_robots_on_their_own_still_keep_apart():
    result = simulate("letters", agents=150, blackout=1, onboard=True, noise=0.01, windows=8)
    assert result.report["health"]["agents"]["rows_onboard"] == 7 * 150
    assert least_distance(result.position) >= 0.135
    assert result.report["on_target"] > 95


def test_onboard_needs_a_model():
    with pytest.raises(InputError, match="no leg has a model"):
        mission(scenario="parade", onboard=True)
