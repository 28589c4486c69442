"""With `state_sample`, few agents report and none gets a row of its own."""

import numpy as np
import pytest

from meanflow_swarm import InputError, Scenario, Simulation
from meanflow_swarm.scenario.reporters import Reporters

AGENTS, SAMPLE = 6000, 600
FLAGS = {"broadcast": "field", "state_sample": SAMPLE, "state_rate": 8, "agent_nodes": 3}


def squares(**keys):
    """From one square of 2 m to the next, whose middle is at x = 4."""
    rng = np.random.default_rng(0)
    source = rng.uniform(-1, 1, (AGENTS, 2))
    target = rng.uniform(-1, 1, (20_000, 2)) + np.array([4, 0])
    return Scenario(source=source, target=target, agents=AGENTS, duration=8, windows=4, **keys)


def step_until(swarm, time):
    while not swarm.done and swarm.time < time:
        swarm.step()


@pytest.mark.parametrize(("agents", "most"), [(1000, 999), (1001, 100), (4_000_000, 20_000)])
def test_a_sample_has_one_agent_of_each_run_of_ids(agents, most):
    sample = Reporters(range(agents), most)
    ids = np.flatnonzero(sample.includes(np.arange(agents)))
    assert np.array_equal(ids * most // agents, np.arange(most))
    assert np.array_equal(sample.ids(sample.lines(ids)), ids)


def test_a_sample_heals_a_hold_that_has_no_rows_and_the_verdict_says_what_it_rests_on():
    swarm = Simulation(squares(hold=14), **FLAGS)
    step_until(swarm, 10)
    swarm.fail(np.flatnonzero(swarm.state[:, 1] > 0.4))
    step_until(swarm, 18.5)
    healed = swarm.state[swarm.alive]
    shares = np.linspace(0.05, 0.95, 10)
    assert np.abs(np.quantile(healed[:, 1], shares) - (2 * shares - 1)).max() < 0.1
    assert len(np.unique(healed.round(3), axis=0)) > 3 * SAMPLE

    swarm.push(np.flatnonzero(swarm.alive), [0.3, 0])
    step_until(swarm, np.inf)
    assert np.abs(swarm.state[swarm.alive] - healed).max() < 1e-3
    result = swarm.result()
    report = result.report
    assert result.position.shape[1] == SAMPLE
    assert report["health"]["controller"]["rows_sent"] == 0
    assert report["agents_lost"] == pytest.approx((~swarm.alive).sum(), rel=0.2)
    assert not report["verified"]
    assert report["basis"] == "This rests on a sample of 600 of the 6,000 agents."


def test_a_stop_reaches_a_host_that_was_deaf_and_has_nobody_to_say_so():
    swarm = Simulation(squares(), **FLAGS)
    step_until(swarm, 1)
    swarm.cut([0])
    swarm.stop()
    for _ in range(32):
        swarm.step()
    reporters = np.flatnonzero(Reporters(range(AGENTS), SAMPLE).includes(np.arange(AGENTS)))
    swarm.recover([0])
    swarm.fail(reporters)
    for _ in range(3):
        swarm.step()
    resting = swarm.state
    swarm.step()
    assert np.array_equal(swarm.state, resting)
    assert resting[:, 0].mean() < 2


@pytest.mark.parametrize(
    ("keys", "flags", "message"),
    [
        ({"robot": "unicycle"}, {}, "have bodies"),
        ({"robot": "drone"}, {}, "have bodies"),
        ({}, {"broadcast": "rows"}, "Give --broadcast field"),
        ({}, {"state_sample": 5}, "too few"),
        ({"target": None, "legs": [{"turn": 90}]}, {}, "has no field"),
    ],
)
def test_what_needs_every_agents_state_is_refused(keys, flags, message):
    task = Scenario(**{"source": "grid", "target": "ring", "agents": 9} | keys)
    with pytest.raises(InputError, match=message):
        Simulation(task, **FLAGS | flags)
