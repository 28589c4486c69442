"""Fields that are fitted on the spot, and `--broadcast field`, on the simulated clock."""

import json
import zlib

import numpy as np
import pytest
from numpy.testing import assert_allclose

from meanflow_swarm import InputError, Model, Scenario, simulate
from meanflow_swarm.base.stored import StoredArrays
from meanflow_swarm.protocol.field_chunks import HEADER, MARK, Assembly, TimedField
from meanflow_swarm.protocol.goals import text_goal
from meanflow_swarm.scenario.mission import Mission
from meanflow_swarm.scenario.options import read_settings
from meanflow_swarm.simulation.faulty_controller import FaultyController
from meanflow_swarm.simulation.hosts import simulated_agents
from meanflow_swarm.simulation.wiring import Wiring
from support import finish, mission, said


def torus(**settings):
    settings = {"scenario": "torus", "agents": 200, "broadcast": "field"} | settings
    simulation = Wiring(mission(**settings))
    return simulation, simulation.controllers[0]


def until(simulation, progress):
    while simulation.controllers[0].status().progress < progress:
        simulation.step()


def framed(whole, start=5.0):
    size = 16_384
    count = -(-len(whole) // size)
    head = (MARK, start, zlib.crc32(whole))
    return [HEADER.pack(*head, k, count) + whole[k * size : (k + 1) * size] for k in range(count)]


@pytest.mark.parametrize("seed", range(3))
def test_chunks_make_the_field_in_any_order_and_with_repeats(seed):
    field, rng = Model.load("torus").field, np.random.default_rng(seed)
    chunks, assembly = TimedField(field, 7.5, 16).chunks(), Assembly(field.dynamics)
    last, *others = rng.permutation(len(chunks))
    assert not any(assembly.add(chunks[k]) for k in rng.permutation(2 * others))
    timed = assembly.add(chunks[last])
    assert (timed.start, timed.windows, timed.field.digest()) == (7.5, 16, field.digest())


def test_agents_do_as_the_models_rollout_with_no_row_and_one_sending():
    simulation, controller = torus(agent_nodes=2)
    recording, report = finish(simulation)
    model = Model.load("torus")
    assert_allclose(recording.position[-1], model.rollout(recording.position[0])[-1], atol=2e-3)
    sent = sum(map(len, TimedField(model.field, 0.0, 16).chunks()))
    health = controller.diagnostics()
    assert (report["complete"], health["rows_sent"], health["field_bytes"]) == (True, 0, sent)


def test_lost_chunks_are_sent_again():
    report = finish(torus(loss=0.3, delay=0.1, agent_nodes=3)[0])[1]
    assert (report["complete"], report["health"]["controller"]["rows_sent"]) == (True, 0)


def test_agents_without_the_whole_field_rest_and_are_named():
    simulation, _ = torus(agent_nodes=2)
    deaf = simulation.hosts[1]
    take = deaf.receive_field
    deaf.receive_field = lambda now, chunk: HEADER.unpack_from(chunk)[3] and take(now, chunk)
    recording, report = finish(simulation)
    assert "100 agents (100–199) never got the whole field." in report["problems"]
    assert np.ptp(recording.position[:, 100:], axis=0).max() == 0


def test_a_host_that_joins_late_gets_the_field():
    simulation, _ = torus(agent_nodes=2)
    until(simulation, 0.1)
    swarm = simulation.swarm
    simulation.hosts[1] = simulated_agents(swarm, range(100, 200), swarm.starts)
    assert finish(simulation)[1]["on_target"] > 95


def test_a_controller_that_takes_over_sends_no_rows():
    simulation, _ = torus()
    until(simulation, 0.3)
    simulation.controllers = [FaultyController(simulation.mission, range(200))]
    report = finish(simulation)[1]
    assert (report["complete"], report["health"]["controller"]["rows_sent"]) == (True, 0)


@pytest.mark.parametrize("progress", [0.0, 0.3])
def test_a_stop_ends_a_field_before_or_after_it_has_begun(progress):
    simulation, controller = torus()
    while controller.status().phase != "moving":
        simulation.step()
    until(simulation, progress)
    controller.stop(simulation.now)
    simulation.step()
    stopped = simulation.hosts[0].robots.z.copy()
    for _ in range(60):
        simulation.step()
    assert_allclose(simulation.hosts[0].robots.z, stopped, atol=1e-6)


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda head, arrays: [b"\x00" * 40], "not a chunk"),
        (lambda head, arrays: framed(b"{")[:1], "not a readable field"),
        (lambda head, arrays: [framed(head + arrays.pack()[:9])[0][:-1] + b"!"], "checksum"),
        (lambda head, arrays: framed(head + arrays.pack(), start=1e12), "absurd"),
        (
            lambda head, arrays: framed(head.replace(b"aim", b"code") + arrays.pack()),
            "unknown kind",
        ),
        (lambda head, arrays: framed(head + StoredArrays({"x": 1}).pack()), "is missing"),
        (lambda head, arrays: framed(head.replace(b"16", b"99999") + arrays.pack()), "limit"),
    ],
)
def test_an_unsound_field_is_dropped_and_moves_nobody(damage, cause):
    simulation, field = torus()[0], Model.load("torus").field
    keys = {"kind": "aim", "duration": 20, "windows": 16, "dynamics": field.dynamics.fingerprint}
    (host,) = simulation.hosts
    for chunk in damage(json.dumps(keys).encode() + b"\n", field.arrays):
        host.receive_field(4.0, chunk)
    host.tick(4.0)
    host.tick(10.0)
    assert cause in said(host)
    assert np.array_equal(host.robots.z, simulation.swarm.starts)


@pytest.mark.parametrize("flags", [{"policy": "exact"}, {"onboard": True}, {"controllers": 2}])
def test_what_cannot_go_with_a_field_is_refused(flags):
    with pytest.raises(InputError, match="broadcast: "):
        simulate("torus", broadcast="field", **flags)


LEGS = [{"target": {"shape": "ring", "width": 3}}, {"target": {"text": "HI", "width": 4}}]
DISC = {"shape": "disc", "width": 2}


@pytest.mark.parametrize("broadcast", ["rows", "field"])
@pytest.mark.parametrize(
    "keys",
    [
        {"agents": 300, "dynamics": "double_integrator"},
        {"agents": 300, "max_input": 0.5},
        {"agents": 8, "robot": "unicycle"},
    ],
)
def test_legs_with_no_model_get_a_field_that_is_fitted_on_the_spot(keys, broadcast):
    scenario = Scenario(source=DISC, legs=LEGS, **keys)
    report = simulate(scenario, policy="learned", broadcast=broadcast, loss=0.1).report
    assert report["complete"]
    assert [(leg["policy"], leg["on_target"]) for leg in report["legs"]] == [("learned", 100)] * 2
    if "max_input" in keys:
        assert 0.4 < report["peak_input"] <= 0.5


@pytest.mark.parametrize("broadcast", ["rows", "field"])
def test_a_goal_gets_a_field_in_mid_flight_and_a_new_controller_finishes_it(broadcast):
    simulation, controller = torus(broadcast=broadcast)
    until(simulation, 0.3)
    controller.take_goal(simulation.now, text_goal("{shape: sphere, policy: learned, id: a}"))
    while controller.status().goal != "a":
        simulation.step()
    until(simulation, 0.4)
    simulation.controllers = [FaultyController(simulation.mission, range(200))]
    report = finish(simulation)[1]
    assert (report["complete"], report["legs"][1]["policy"]) == (True, "learned")


def test_no_field_is_fitted_among_walls():
    walls = [{"shape": "disc", "width": 0.2, "center": [5, 5]}]
    with pytest.raises(InputError, match="leg 1: the learned policy needs a model among walls"):
        simulate(Scenario(source=DISC, legs=LEGS, obstacles=walls), policy="learned")


@pytest.mark.parametrize("interruption", ["goal", "stop", "restart"])
def test_nothing_is_sent_for_a_distant_cue_so_that_it_delays_nothing_else(interruption):
    legs = [LEGS[0] | {"duration": 2}, {"target": DISC, "at": 25, "duration": 2}]
    scenario = Scenario(source=DISC, legs=legs, agents=20, windows=4)
    settings = read_settings({"policy": "learned", "broadcast": "field"})
    simulation = Wiring(Mission(settings, scenario=scenario))
    (controller,) = simulation.controllers
    while simulation.now < 8:
        simulation.step()
    if interruption == "stop":
        controller.stop(simulation.now)
    if interruption == "restart":
        simulation.controllers = [FaultyController(simulation.mission, range(20))]
    else:
        controller.take_goal(simulation.now, text_goal("{shape: grid, duration: 2, windows: 4}"))
    label = "disc" if interruption == "restart" else "grid"
    while simulation.now < 30:
        simulation.step()
        if (status := simulation.controllers[0].status()).label == label and status.verdict:
            break
    assert (status.complete, simulation.now > 25) == (True, interruption == "restart")
