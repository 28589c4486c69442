"""A shape heals after losses, gusts and newcomers, as judged on the agents' true positions."""

import numpy as np
import pytest
from scipy.spatial.distance import pdist

from meanflow_swarm import Scenario, Simulation
from meanflow_swarm.controller.controller import Controller
from meanflow_swarm.protocol.checkpoint import Checkpoint

RADIUS = 2.0
AGENTS = 60
EVEN = 360 / AGENTS  # degrees between neighbours on a ring that is whole
POLICIES = {
    "rows": {"policy": "learned"},
    "field": {"policy": "learned", "broadcast": "field"},
    "exact": {"policy": "exact"},
}


def circle(n, radius=RADIUS):
    angles = 2 * np.pi * np.arange(n) / n
    return radius * np.column_stack([np.cos(angles), np.sin(angles)])


def ring(flags, agents=AGENTS, **keys):
    """A ring of radius 1 widens to `RADIUS` in 16 s. An agent is lost after 2.5 s of silence."""
    usual = {"source": circle(agents, 1.0), "target": circle(720), "duration": 16, "windows": 8}
    return Simulation(Scenario(agents=agents, **usual | keys), state_rate=8, **flags)


def run(swarm, until=np.inf, wind=None):
    while not swarm.done and swarm.time < until:
        before = swarm.time
        swarm.step()
        if wind is not None:
            swarm.push(np.arange(len(swarm.alive)), np.multiply(wind, swarm.time - before))
    return swarm


def west(swarm):
    return np.flatnonzero(swarm.state[:, 0] < -0.5)


def widest_gap(swarm):
    """In degrees, once every survivor is seen to be on the ring."""
    x, y = swarm.state[swarm.alive, :2].T
    assert np.abs(np.hypot(x, y) - RADIUS).max() < 0.03
    angles = np.sort(np.degrees(np.arctan2(y, x)))
    return np.diff(angles, append=angles[0] + 360).max()


def healings(swarm):
    return swarm._wiring.checkpoint.legs[-1].healings


def causes(swarm):
    return [healing.cause for healing in healings(swarm)]


@pytest.mark.parametrize("policy", POLICIES)
def test_a_lost_side_is_filled_in_the_legs_own_time(policy):
    swarm = run(ring(POLICIES[policy], dynamics="double_integrator"), until=7)
    lost = west(swarm)
    swarm.fail(lost)
    assert widest_gap(run(swarm)) < 3 * EVEN
    (healing,) = healings(swarm)
    assert (healing.cause, healing.agents, healing.longer) == ("loss", len(lost), 0)
    assert swarm.time < 16.5


def test_the_bare_field_leaves_the_hole():
    swarm = run(ring(POLICIES["rows"], heal=False), until=7)
    swarm.fail(west(swarm))
    assert widest_gap(run(swarm)) > 120
    assert not healings(swarm)


def test_a_late_loss_makes_the_leg_longer_and_the_report_says_so():
    swarm = run(ring(POLICIES["exact"] | {"loss": 0.2, "delay": 0.2}), until=15)
    swarm.fail(west(swarm))
    assert widest_gap(run(swarm)) < 3 * EVEN
    (leg,) = swarm.result().report["legs"]
    (healing,) = leg["healings"]
    assert leg["end"] == pytest.approx(healing["end"]) == 16 + healing["longer"]
    assert f"The leg takes {healing['longer']:.3g} s longer." in str(swarm.result())
    assert leg["empty"] == 0


def test_a_hold_heals_when_agents_go_and_when_they_return_and_then_goes_on():
    swarm = run(ring(POLICIES["rows"], hold=30), until=18)
    lost = west(swarm)
    swarm.fail(lost)
    assert widest_gap(run(swarm, until=28)) < 3 * EVEN
    swarm.recover(lost)
    assert widest_gap(run(swarm)) < 2 * EVEN
    assert causes(swarm) == ["loss", "newcomers"]
    assert swarm.time == pytest.approx(46, abs=0.3)


@pytest.mark.parametrize(("policy", "at"), [("field", 6), ("rows", 15.5), ("exact", 15.5)])
def test_a_gust_is_made_good_even_after_the_last_window(policy, at):
    swarm = run(ring(POLICIES[policy]), until=at)
    swarm.push(west(swarm), [1.5, 0.5])
    assert widest_gap(run(swarm)) < 2 * EVEN
    assert causes(swarm) == ["gust"]


@pytest.mark.parametrize(
    ("policy", "dynamics"), [("rows", "drag"), ("field", "double_integrator"), ("exact", None)]
)
def test_a_steady_wind_is_found_and_cancelled(policy, dynamics):
    swarm = run(ring(POLICIES[policy], dynamics=dynamics, hold=6), wind=[0.05, -0.02])
    assert widest_gap(swarm) < 2 * EVEN
    assert healings(swarm)[0].text.startswith("a steady push of (0.05, -0.02) m/s")


@pytest.mark.parametrize("policy", ["rows", "field"])
def test_noise_on_a_bad_link_sets_nothing_off(policy):
    faults = {"noise": 0.05, "loss": 0.3, "delay": 0.1, "jitter": 0.1}
    assert not healings(run(ring(POLICIES[policy] | faults, hold=16)))


def test_a_slow_fit_delays_no_stop_and_is_timed_for_the_next():
    def losing_the_west():
        swarm = run(ring(POLICIES["rows"] | {"planning_seconds": 3}, duration=32), until=10)
        swarm.fail(west(swarm))
        return run(swarm, until=13.5)

    stopped = losing_the_west()
    stopped.stop()
    stopped.step()
    resting = stopped.state
    for _ in range(50):
        stopped.step()
    assert np.array_equal(stopped.state, resting)
    assert not healings(stopped)
    assert widest_gap(run(losing_the_west())) < 3 * EVEN


@pytest.mark.parametrize(("policy", "lost_at"), [("field", 7), ("exact", 17)])
def test_another_controller_finishes_a_healing(policy, lost_at):
    swarm = run(ring(POLICIES[policy], hold=16), until=lost_at)
    swarm.fail(west(swarm))
    wiring = run(swarm, until=lost_at + 5)._wiring
    assert Checkpoint.parse(wiring.checkpoint.text) == wiring.checkpoint
    assert healings(swarm)[0].time < wiring.now < healings(swarm)[0].end
    wiring.controllers = [Controller(wiring.mission, range(AGENTS))]
    assert widest_gap(run(swarm)) < 3 * EVEN


@pytest.mark.parametrize("lost_at", [0, 10], ids=["from the start", "on the way"])
def test_a_trained_network_gives_way_to_a_fitted_field(lost_at):
    swarm = run(
        Simulation("letters", robot="linear", agents=100, state_rate=1, windows=4), until=lost_at
    )
    swarm.fail(np.flatnonzero(swarm.state[:, 0] < np.quantile(swarm.state[:, 0], 1 / 3)))
    x = run(swarm).state[swarm.alive, 0]
    assert causes(swarm) == ["loss"]
    assert np.mean(x < -4) > 0.2  # the D is the western quarter of the word


def test_agents_with_an_input_limit_are_given_the_time_that_they_need():
    swarm = run(ring(POLICIES["exact"], max_input=0.1), until=8)
    swarm.fail(west(swarm))
    assert widest_gap(run(swarm)) < 3 * EVEN
    assert swarm.result().report["peak_input"] <= 0.1
    assert healings(swarm)[0].longer > 5


def test_ground_robots_spread_round_the_ring_again_and_keep_apart():
    task = Scenario(robot="unicycle", source=circle(8, 0.25), target=circle(360, 0.6), agents=8)
    swarm = run(Simulation(task, state_rate=10), until=0.5)
    swarm.fail(np.argsort(swarm.state[:, 0])[:3])
    closest = np.inf
    while not swarm.done:
        swarm.step()
        closest = min(closest, pdist(swarm.state[:, :2]).min())
    assert pdist(swarm.state[swarm.alive, :2]).min() > 0.8 * 2 * 0.6 * np.sin(np.pi / 5)
    assert closest > 0.135
    assert causes(swarm) == ["loss"]


def test_a_hole_in_a_short_list_is_not_moved_to_another_of_its_points():
    places = np.array([[0.0, 20], *([0, 0.5 * k] for k in range(5))])
    scenario = Scenario(source=places, target=places + np.array([1, 0]), duration=4, windows=4)
    swarm = Simulation(scenario, state_rate=20)
    while swarm.time < 1:
        swarm.step()
    swarm.fail([0])
    while not swarm.done:
        swarm.step()
    np.testing.assert_allclose(swarm.state[1:], places[1:] + np.array([1, 0]), atol=1e-4)
