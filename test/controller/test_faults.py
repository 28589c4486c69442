"""Whole missions on the core objects, with each fault of a bad network."""

import gc
import sys
import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose

from meanflow_swarm.protocol.messages import Report
from meanflow_swarm.simulation.faulty_controller import FaultyController
from meanflow_swarm.simulation.hosts import simulated_agents
from meanflow_swarm.simulation.wiring import Wiring
from support import finish, mission, said, scenario_file, van_loan

SCENARIOS = ["letters_rotating", "letters_second_order"]


def swarm(scenario="letters_rotating", **settings):
    return Wiring(mission(scenario=scenario, **{"agents": 2000} | settings))


def advance(simulation, share):
    while simulation.recorder.progress(simulation.now) < share:
        simulation.step()


def another_controller(simulation):
    return FaultyController(simulation.mission, range(simulation.swarm.agents))


def overhear(controller):
    """A list that fills with the rows that a controller sends."""
    heard, tick = [], controller.tick
    controller.tick = lambda now: [heard.append(rows) or rows for rows in tick(now)]
    return heard


@pytest.fixture(scope="module", params=SCENARIOS)
def calm(request):
    return request.param, finish(swarm(request.param))[1]


def test_each_agent_moves_by_the_rows_that_were_broadcast_ahead_of_time():
    simulation = swarm(windows=8)
    heard = overhear(simulation.controllers[0])
    recording, report = finish(simulation)
    dynamics, z = simulation.mission.scenario.dynamics, recording.position[0].astype(float)
    transition, gramian = van_loan(dynamics.A, dynamics.B, 20 / 8)
    assert len(heard) == 8
    for rows in heard:
        z = z @ transition.T + rows[:, 4:] @ gramian
    assert_allclose(recording.position[-1], z, atol=1e-5)
    assert report["health"]["agents"]["rows_late"] == 0


@pytest.mark.parametrize(
    "fault",
    [
        {"loss": 0.3},
        {"delay": 0.625},
        {"jitter": 0.625, "duplicates": 0.5},
        {"loss": 0.3, "delay": 0.3, "jitter": 0.3, "duplicates": 0.2, "agent_nodes": 3},
        {"noise": 0.01},
        {"fail": 0.2},
    ],
    ids=str,
)
def test_a_fault_costs_at_most_one_point_on_target(calm, fault):
    scenario, before = calm
    report = finish(swarm(scenario, **fault))[1]
    assert report["on_target"] >= before["on_target"] - 1 >= 98
    assert report["agents_lost"] == 2000 * fault.get("fail", 0)


def test_a_single_broadcast_survives_30_percent_loss():
    calm, lossy = (finish(swarm(windows=1, loss=loss))[1]["on_target"] for loss in (0, 0.3))
    assert lossy >= calm - 1


def test_only_the_agents_that_missed_a_row_get_it_again():
    simulation = swarm(agent_nodes=2)
    heard, deaf = overhear(simulation.controllers[0]), simulation.hosts[1]
    deaf.receive = lambda now, rows: vars(deaf).pop("receive")  # misses one message
    finish(simulation)
    assert [len(rows) for rows in heard[:3]] == [2000, 1000, 2000]
    assert (heard[1] == heard[0][1000:]).all()


def test_the_silent_are_named_and_not_waited_for():
    simulation = swarm(agent_nodes=4)
    advance(simulation, 0.4)
    del simulation.hosts[1]
    report = finish(simulation)[1]
    assert "500 agents are silent: 500–999" in said(simulation.controllers[0])
    assert report["health"]["controller"]["windows_late"] == 0
    assert report["on_target"] > 99


@pytest.mark.parametrize("restarts", [False, True])
def test_a_late_or_restarted_host_joins_at_the_next_window(restarts):
    simulation = swarm("letters_second_order", agent_nodes=2, wait=1)
    if not restarts:
        del simulation.hosts[1]
    advance(simulation, 0.2)
    late = simulated_agents(simulation.swarm, range(1000, 2000), simulation.swarm.starts)
    simulation.hosts[1:] = [late]
    advance(simulation, 0.26)
    assert late.diagnostics()["agents_moving"] == 1000
    report = finish(simulation)[1]
    assert (report["agents_lost"], report["on_target"] > 98) == (0, True)


def test_without_a_controller_agents_finish_on_their_last_row_and_rest(calm):
    simulation = swarm(calm[0])
    advance(simulation, 0.5)
    simulation.controllers.clear()
    recording = [*simulation.run(), simulation.recorder.take()][-1]
    for _ in range(20):
        simulation.step()
    assert_allclose(simulation.hosts[0].robots.z[:, :2], recording.position[-1], atol=1e-5)
    undisturbed = finish(swarm(calm[0]))[0].position[-1]
    assert np.median(np.abs(recording.position[-1] - undisturbed)) < 0.02


@pytest.mark.parametrize("policy", ["learned", "exact"])
def test_a_restarted_controller_resumes_the_same_mission(calm, policy):
    simulation = swarm(calm[0], policy=policy, agents=300)
    before = overhear(simulation.controllers[0])
    advance(simulation, 0.3)
    simulation.controllers.clear()
    advance(simulation, 0.5)
    simulation.controllers.append(another_controller(simulation))
    after = overhear(simulation.controllers[0])
    assert finish(simulation)[1]["on_target"] > 99
    starts = np.array([rows[0, 1] for rows in after]) - before[0][0, 1]
    assert_allclose(starts, np.arange(9, 16) * 1.25)
    assert {rows[0, 3] for rows in before + after} == {before[0][0, 3]}


@pytest.mark.parametrize("stopped", [False, True])
def test_a_controller_that_restarts_after_the_mission_starts_no_other(stopped):
    simulation = swarm(agents=50)
    advance(simulation, 0.5)
    if stopped:
        simulation.controllers[0].stop(simulation.now)
    finish(simulation)
    simulation.controllers[0] = another_controller(simulation)
    heard = overhear(simulation.controllers[0])
    for _ in range(300):
        simulation.step()
    assert not heard


def test_stop_cancels_the_row_that_is_on_its_way_even_with_loss():
    simulation = swarm(loss=0.3)
    advance(simulation, 0.49)
    simulation.controllers[0].stop(simulation.now)
    for _ in range(14):
        simulation.step()
    stood = simulation.hosts[0].robots.z.copy()
    report = finish(simulation)[1]
    for _ in range(100):
        simulation.step()
    assert report["stopped"]
    assert (simulation.hosts[0].robots.z == stood).all()


@pytest.mark.parametrize("twist", ["restarted just before", "started again at once"])
def test_stop_holds_whatever_else_happens_to_the_controller(twist):
    simulation = swarm(agents=200, loss=0.3 * (twist == "started again at once"))
    advance(simulation, 0.482)
    if twist == "restarted just before":
        simulation.controllers[0] = another_controller(simulation)
        simulation.step()
    simulation.controllers[0].stop(simulation.now)
    if twist == "started again at once":
        simulation.controllers[0].start()
    for _ in range(10):
        simulation.step()
    assert simulation.hosts[0].diagnostics()["agents_moving"] == 0


def skew(host, offset):
    tick, receive = host.tick, host.receive
    host.tick = lambda now: tick(now + offset)
    host.receive = lambda now, rows: receive(now + offset, rows)


@pytest.mark.parametrize("offset", [-3600, -1.5, 1.5, 3600])
def test_a_wrong_clock_is_reported_and_causes_no_wild_motion(offset):
    simulation = swarm("letters_second_order", agents=200, agent_nodes=2, wait=1)
    skew(simulation.hosts[1], offset)
    report = finish(simulation)[1]
    words = said(simulation.controllers[0])
    assert "clock" in words
    assert "100–199" in words
    assert report["on_target"] > 98
    assert report["top_speed"] < 0.5


def test_when_time_jumps_back_the_swarm_rests_until_it_is_started_again():
    simulation = swarm(agents=50)
    advance(simulation, 0.5)
    stood, simulation.ticks = simulation.hosts[0].robots.z.copy(), 3
    for _ in range(400):
        simulation.step()
    assert "jumped back" in said(simulation.controllers[0])
    assert (simulation.hosts[0].robots.z == stood).all()
    assert simulation.controllers[0].start()[0]
    assert finish(simulation)[1]["mean_energy"] > 0


def test_of_two_controllers_the_second_stands_by_and_takes_over():
    simulation = swarm(agents=200)
    advance(simulation, 0.1)
    second = another_controller(simulation)
    heard = overhear(second)
    simulation.controllers.append(second)
    advance(simulation, 0.4)
    assert not heard
    assert "two controllers claim the same agents. This one stands by" in said(second)
    del simulation.controllers[0]
    assert finish(simulation)[1]["on_target"] > 99
    assert heard


def test_rows_from_an_unknown_sender_are_reported():
    simulation = swarm(agents=10)
    advance(simulation, 0.3)
    now = simulation.now
    simulation.hosts[0].receive(now, np.array([[0, now + 0.77, now + 2, now + 2, 0, 0]]))
    advance(simulation, 0.4)
    assert "another controller commands them" in said(simulation.controllers[0])


def test_controllers_that_share_a_swarm_keep_one_schedule():
    simulation = swarm(agent_nodes=2, controllers=3)
    first, _, second = map(overhear, simulation.controllers)
    assert finish(simulation)[1]["on_target"] > 99
    assert [rows[0, 1] for rows in first] == [rows[0, 1] for rows in second]


def test_a_host_with_other_dynamics_is_named_and_gets_no_rows():
    simulation = swarm(agents=20, agent_nodes=2, wait=1)
    other = mission(scenario="letters", robot="linear", agents=20).swarm
    simulation.hosts[1] = simulated_agents(other, range(10, 20), other.starts)
    heard = overhear(simulation.controllers[0])
    finish(simulation)
    assert "agents 10–19 have other dynamics" in said(simulation.controllers[0])
    assert np.vstack(heard)[:, 0].max() == 9


@pytest.mark.parametrize(
    ("fields", "stamp", "kind"),
    [
        ({"id": [0, 1], "x": [np.nan, 1e30]}, 0, "states_malformed"),
        ({"id": [0, 1], "row": np.nan, "expires": 0}, 0, "states_malformed"),
        ({"id": [0, 1], "row": 1, "expires": 1e18}, 0, "states_malformed"),
        ({"id": [10, 2**32 - 1]}, 0, "states_unknown_id"),
        ({"id": [3, 3]}, 0, "states_repeated_id"),
        ({"id": [0, 1]}, 1e9, "clock_skew"),
    ],
)
def test_malformed_states_are_dropped_and_counted(fields, stamp, kind):
    simulation, noise = swarm(agents=10), []
    controller = simulation.controllers[0]

    def disturb():
        noise.append(Report.of(simulation.now + stamp, 2, fields))
        controller.hear(simulation.now, noise[-1])
        simulation.recorder.hear(simulation.now, noise[-1])

    recording = finish(simulation, disturb)[0]
    assert controller.diagnostics()[kind] == 2 * len(noise)
    assert (recording.position == finish(swarm(agents=10))[0].position).all()


def test_missions_in_a_row_hold_no_more_memory(tmp_path):
    path = scenario_file(tmp_path, windows=2)
    simulation, held = (
        Wiring(mission(scenario=path, policy="exact", agents=100, state_rate=2)),
        [],
    )
    tracemalloc.start()
    for _ in range(12):
        assert [*simulation.run()][-1] == 1
        simulation.recorder.take()
        said(simulation.controllers[0])
        simulation.step()
        assert simulation.controllers[0].start()[0]
        gc.collect()
        sys._clear_type_cache()  # it keeps attribute names that NumPy has looked up
        held.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert held[-1] - held[3] < 100 * 6 * 8 * 3  # three broadcasts


def test_unicycles_on_two_hosts_and_two_controllers_arrive_over_a_bad_link():
    faults = {"fail": 0.2, "loss": 0.3, "jitter": 0.1, "duplicates": 0.1}
    report = finish(swarm("letters", agents=150, agent_nodes=2, controllers=2, **faults))[1]
    assert (report["on_target"] >= 95, report["agents_lost"]) == (True, 30)
    assert report["closest_approach"] >= 0.135
