"""`Simulation`, by its public names."""

import pickle

import numpy as np
import pytest

from meanflow_swarm import InputError, Scenario, Simulation, simulate

STARTS = np.array([[0.0, 0.0], [0.0, 0.5], [0.5, 0.0], [0.5, 0.5]])
EAST = np.array([1.0, 0.0])


def task(**keys):
    return Scenario(**{"source": STARTS, "target": STARTS + EAST, "duration": 10} | keys)


def run(simulation, until=np.inf):
    while not simulation.done and simulation.time < until:
        simulation.step()
    return simulation


def test_stepping_gives_what_simulate_gives_whatever_is_looked_at():
    simulation = run(Simulation(task(), loss=0.3), until=5)
    assert not simulation.result().complete
    result = run(simulation).result()
    assert np.array_equal(result.position, simulate(task(), loss=0.3).position)
    assert result.complete


def test_time_counts_from_the_start_which_a_slow_plan_delays():
    simulation = Simulation(task(), planning_seconds=3)
    while simulation.time == 0:
        assert simulation.state == pytest.approx(STARTS)
        simulation.step()
    assert 3 < simulation.clock < 4
    run(simulation, until=5)
    assert simulation.state == pytest.approx(STARTS + EAST * simulation.time / 10, abs=1e-6)


@pytest.mark.parametrize("keys", [{}, {"robot": "unicycle", "duration": 15}])
def test_a_push_is_made_good(keys):
    simulation = run(Simulation(task(**keys), agent_nodes=2), until=2)
    before = simulation.state
    simulation.push([1, 3], [0, 0.2])
    assert simulation.state - before == pytest.approx(np.outer([0, 1, 0, 1], [0, 0.2]))
    assert run(simulation).state == pytest.approx(STARTS + EAST, abs=0.01)


def test_a_failed_agent_stands_until_it_recovers():
    simulation = run(Simulation(task()), until=2)
    simulation.fail([2])
    where = simulation.state[2]
    run(simulation, until=5)
    assert simulation.alive.tolist() == [True, True, False, True]
    assert simulation.state[2] == pytest.approx(where)
    simulation.recover(np.array([2]))
    assert run(simulation).state == pytest.approx(STARTS + EAST, abs=1e-3)
    assert simulation.result().complete


@pytest.mark.parametrize("direction", ["both", "down"])
def test_a_host_that_is_cut_off_misses_a_goal(direction):
    simulation = run(Simulation(task(), agent_nodes=2), until=2)
    simulation.cut([0], direction)
    simulation.send({"target": {"points": STARTS - EAST}, "duration": 10})
    x = run(simulation).state[:, 0]
    assert (x[:2] > 0).all()
    assert (x[2:] < 0).all()


def test_a_goal_after_the_end_begins_another_mission():
    simulation = run(Simulation(task(), planning_seconds=2))
    simulation.send(STARTS - EAST)
    assert not simulation.done
    assert run(simulation).state == pytest.approx(STARTS - EAST, abs=1e-3)
    assert simulation.result().position[0] == pytest.approx(STARTS + EAST, abs=1e-3)


def test_a_stop_ends_the_mission():
    simulation = run(Simulation(task()), until=5)
    simulation.stop()
    assert run(simulation).state == pytest.approx(STARTS + EAST / 2, abs=0.05)
    assert simulation.result().report["stopped"]


def test_a_stop_before_the_start_leaves_no_result():
    simulation = Simulation(task())
    simulation.stop()
    with pytest.raises(InputError, match="no mission has begun"):
        run(simulation).result()


@pytest.mark.parametrize(
    ("verb", "arguments", "cause"),
    [
        ("fail", ([4],), "no agent 4"),
        ("recover", ([-1],), "no agent -1"),
        ("fail", ([0.5],), "whole numbers"),
        ("fail", ([[0], [1, 2]],), "whole numbers"),
        ("fail", (np.ones(4, bool),), "not a mask"),
        ("push", ([0], [1, 2, 3]), r"offset: expected shape \(2,\) or \(1, 2\)"),
        ("push", ([0], [np.nan, 0]), "finite"),
        ("push", ([0], "far"), "array of numbers"),
        ("cut", ([0], "sideways"), "unknown direction"),
        ("send", ("rnig",), "Did you mean 'ring'"),
        ("send", ([1, 2],), "points of shape"),
        ("send", ({"target": object()},), "expected text"),
    ],
)
def test_bad_input_names_its_cause(verb, arguments, cause):
    with pytest.raises(InputError, match=cause):
        getattr(Simulation(task()), verb)(*arguments)


def test_a_closure_learns_who_is_alive_and_its_result_pickles():
    seen = []

    def east(z, t, r, alive, ids):
        seen.append(ids[alive].tolist())
        return np.tile(EAST / 10, (len(z), 1))

    simulation = run(Simulation(task(), policy=east), until=2)
    simulation.fail([1])
    result = run(simulation).result()
    assert seen[0] == [0, 1, 2, 3]
    assert seen[-1] == [0, 2, 3]
    assert pickle.loads(pickle.dumps(result)).verdict == result.verdict


def test_a_result_has_whole_states_and_says_who_was_heard():
    simulation = run(Simulation(task(dynamics="double_integrator")), until=2)
    simulation.fail([1])
    run(simulation, until=5).recover([1])
    result = run(simulation).result()
    share = result.time / 10
    assert result.state[:, 0, 0] == pytest.approx(3 * share**2 - 2 * share**3, abs=1e-3)
    assert result.state[:, 0, 2] == pytest.approx(0.6 * share * (1 - share), abs=1e-3)
    assert result.alive[:, [0, 2, 3]].all()
    silent = result.time[~result.alive[:, 1]]
    assert [silent.min(), silent.max()] == pytest.approx([2, 5], abs=0.15)
