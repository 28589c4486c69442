"""An agent host against the contract of `swarm/coeffs`."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from meanflow_swarm.simulation.hosts import simulated_agents
from support import mission, said, scenario_file, van_loan

STARTS = np.array([[1.0, 0.5], [-1.0, 0.0], [0.0, 1.0]])
SYSTEMS = {
    "still": ([[0, 0], [0, 0]], [[1, 0], [0, 1]]),
    "spiral": ([[0.1, -0.4], [0.4, -0.2]], [[1, 0], [0.5, 2]]),
    "second_order": (np.eye(4, k=2).tolist(), np.eye(4, 2, k=-2).tolist()),
}


@pytest.fixture(scope="module")
def host(tmp_path_factory):
    def make(system="still", **settings):
        dynamics = dict(zip("AB", SYSTEMS.get(system, system), strict=True))
        path = scenario_file(tmp_path_factory.mktemp("host"), dynamics=dynamics)
        agents = simulated_agents(
            mission(scenario=path, agents=3, **settings).swarm, range(3), STARTS
        )
        agents.tick(100.0)
        return agents

    return make


def position(agents):
    return agents.robots.measure()[0][:, :2].copy()


@pytest.mark.parametrize("system", SYSTEMS)
@pytest.mark.parametrize("ticks", [1, 7, 200])
def test_an_agent_arrives_at_phi_z_plus_w_c_at_any_control_rate(host, system, ticks):
    agents, (A, B) = host(system), SYSTEMS[system]
    c = np.random.default_rng(0).normal(size=(3, len(A))) / 5
    agents.receive(100.0, np.array([[k, 100.25, 102.25, 109, *c[k]] for k in range(3)]))
    for now in np.linspace(100, 102.25, ticks + 1):
        agents.tick(now)
    transition, gramian = van_loan(A, B, 2.0)
    assert_allclose(agents.robots.z, STARTS @ transition[:, :2].T + c @ gramian, atol=1e-10)


def test_past_its_end_a_row_continues_the_same_path_and_rests_at_its_expiry(host):
    agents, (A, B), c = host("second_order"), SYSTEMS["second_order"], np.array([0.1, 0, 0, 0.2])
    agents.receive(100.0, np.array([[0, 101, 102, 104, *c]]))
    agents.tick(106.0)
    agents.tick(107.0)
    moved = van_loan(A, B, 3.0)[1] @ van_loan(A, B, -2.0)[0].T @ c
    assert_allclose(agents.robots.z[0], [*(STARTS[0] + moved[:2]), 0, 0], atol=1e-12)
    assert_allclose(position(agents)[1:], STARTS[1:])


@given(st.permutations([0, 1, 2, 3, 4, 0, 3]), st.integers(0, 7))
def test_rows_may_be_split_repeated_and_reordered(host, order, cut):
    rows = np.array(
        [
            [0, 101, 102, 105, 1, 0],
            [0, 102, 103, 105, 0, 1],
            [0, 104, 105, 105, -1, 0],
            [1, 101.5, 102, 103, 0, 2],
            [2, 103, 104, 103, 1, 1],
        ]
    )
    agents = host()
    agents.receive(100.0, rows[list(dict.fromkeys(order[:cut]))])
    for k in order[cut:]:
        agents.receive(100.0, rows[[k]])
    agents.tick(110.0)
    assert_allclose(position(agents) - STARTS, [[0, 2], [0, 3], [0, 0]], atol=1e-12)


def test_an_old_row_does_not_replace_a_newer_one(host):
    agents = host()
    agents.receive(100.0, np.array([[0, 102, 103, 104, 1.0, 0]]))
    agents.tick(103.0)
    agents.receive(103.0, np.array([[0, 101, 102, 104, 0, 1.0]]))
    agents.tick(105.0)
    assert_allclose(position(agents)[0] - STARTS[0], [2, 0])


@pytest.mark.parametrize("robot", ["linear", "unicycle"])
@pytest.mark.parametrize(
    ("rows", "kind"),
    [
        ([[0, 101, 102, 103, np.nan, 0]], "rows_malformed"),
        ([[0, 101, np.inf, 103, 1, 0]], "rows_malformed"),
        ([[0, 101, 102, 103, 1, 0, 0]], "rows_malformed"),
        (
            [[3, 101, 102, 103, 1, 0], [-1, 101, 102, 103, 1, 0], [0.5, 101, 102, 103, 1, 0]],
            "rows_unknown_id",
        ),
        ([[0, 101, 102, 103, 1, 0], [0, 101, 102, 103, 0, 1]], "rows_repeated_id"),
        (
            [[0, 102, 101, 103, 1, 0], [1, 101, 102, 1e18, 1, 0], [2, 1e9, 1e9 + 1, 1e9 + 1, 1, 0]],
            "rows_absurd_time",
        ),
        ([[0, 101, 102, 103, 1e6, 0], [1, 101, 102, 103, 1e300, 1e300]], "rows_too_strong"),
    ],
)
def test_malformed_rows_are_dropped_counted_and_warned_of_once(host, robot, rows, kind):
    agents = host(robot=robot)
    for _ in range(4):
        agents.receive(100.0, np.array(rows, float))
    agents.tick(104.0)
    assert agents.diagnostics()[kind] == 4 * len(rows)
    assert said(agents).count("dropped") == 1
    assert_allclose(position(agents), STARTS)


@given(st.lists(st.floats() | st.sampled_from([0.0, 101.0, 102.0, 103.0]), min_size=8, max_size=8))
def test_no_row_at_all_gives_an_unbounded_state(host, row):
    agents = host("second_order")
    agents.receive(100.0, np.array([row, [1, 101, 102, 103, *row[4:]]]))
    agents.tick(200.0)
    assert np.abs(agents.robots.z).max() < 1e6


def test_a_strongly_damped_row_is_not_followed_until_it_explodes(host):
    agents = host((((-5, 0), (0, -5)), ((1, 0), (0, 1))))
    agents.receive(100.0, np.array([[0, 100, 101, 110, 1e-7, 0]]))
    agents.tick(110.0)
    assert 0 < np.abs(position(agents)[0]).max() < 1e-3


def test_a_jump_back_in_time_is_reported_and_brings_rest(host):
    agents = host()
    agents.receive(100.0, np.array([[0, 100, 101, 109, 1.0, 0]]))
    for now in (102.0, 50.0, 105.0):
        agents.tick(now)
    assert "jumped back by 52 s" in said(agents)
    assert_allclose(position(agents)[0] - STARTS[0], [2, 0])
