"""Ground robots on several hosts, when reports are late, lost, or cut off."""

import importlib

import numpy as np
import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from ground import ground_mission, rows_at
from meanflow_swarm import Scenario
from meanflow_swarm.agent.ground.assembly import neighbours_of
from meanflow_swarm.protocol.leases import Receipts
from meanflow_swarm.protocol.messages import LEASE, Report
from meanflow_swarm.scenario.mission import Mission
from meanflow_swarm.scenario.options import read_settings
from meanflow_swarm.simulation.hosts import simulated_agents
from meanflow_swarm.simulation.wiring import Wiring
from support import ROOT, finish, least_distance, said

PERIOD = 1 / 15
ONE = np.ones(1, bool)
FACING = np.array([[-0.4, 0.0], [0.4, 0.0]])


@pytest.fixture(scope="module")
def swarm():
    return ground_mission(FACING).swarm


class Pair:
    """Robot 0's view of robot 1, which stands 5 m away and reports what it is told to."""

    def __init__(self, swarm):
        self.view = neighbours_of(swarm, range(1))

    def hear(self, now, stamp=None, x=5.0, **lease):
        usual = {"leeway": 0.0, "speed_limit": 0.1, "limit_seconds": 0.5, "heard_age": 0.0}
        report = Report.of(now if stamp is None else stamp, 1, {"id": 1} | usual | lease)
        self.view.hear(now, report, np.array([[x, 0.0]]))

    def lease(self, now, wanted=0.1):
        return self.view.lease(now, np.zeros(1, complex), np.zeros(1), np.array([wanted]), ONE)

    def limit(self, now):
        return float(np.max(self.view.speed_limit(now)))

    def give_up(self, now, until, ids=(0, 1)):
        """The controller's notices that robot 1 is given up, and robot 0 is not."""
        self.view.hear_notices(now, np.array([[k, k, -1e6, until] for k in ids]))


@pytest.fixture
def pair(swarm):
    return Pair(swarm)


def test_a_neighbour_may_be_anywhere_within_its_lease(pair):
    pair.hear(12.0, stamp=10.0, leeway=0.01, limit_seconds=3.0)
    assert_allclose([pair.view.discs(now)[1][0] for now in (12, 13, 99)], [0.21, 0.31, 0.31])


def test_a_neighbour_that_takes_no_lease_may_be_at_top_speed(pair):
    pair.view.hear(10.0, Report.of(10.0, 1, {"id": 1}), np.array([[5.0, 0]]))
    assert_allclose(pair.view.discs(11.0)[1], 0.2)


def test_a_lease_below_zero_shrinks_no_margin(pair):
    pair.hear(10.0, leeway=-1.0, speed_limit=-1.0)
    assert pair.view.discs(10.2)[1] == 0


def test_a_report_from_the_future_is_as_old_as_its_arrival(pair):
    pair.hear(10.0, stamp=11.0)
    assert_allclose(pair.view.discs(10.2)[1], 0.02)


def test_a_neighbour_stands_at_its_start_until_its_newest_report(pair):
    pair.view.expect(np.arange(2), FACING)
    assert pair.view.discs(0.0)[0].tolist() == [0.4]
    pair.hear(10.0, x=1.0)
    pair.hear(10.1, stamp=9.9, x=2.0)
    assert pair.view.discs(10.1)[0].tolist() == [1]
    pair.hear(3.0, x=3.0)  # time has jumped back
    assert pair.view.discs(3.0)[0].tolist() == [3]


def test_a_robot_moves_only_under_a_lease_that_has_been_heard(pair):
    pair.hear(9.9)
    pair.lease(10.0)
    pair.hear(10.1, heard_age=0.15)
    assert pair.limit(10.1) == 0
    pair.hear(10.2, heard_age=0.2)
    assert pair.limit(10.2) == pytest.approx(0.15)


def test_a_higher_limit_waits_until_it_is_heard_and_a_lower_one_does_not(pair):
    pair.hear(10.0)
    pair.lease(10.0, wanted=0.04)
    pair.lease(10.1, wanted=0.1)
    assert pair.limit(10.1) == pytest.approx(0.06)
    pair.hear(10.15, heard_age=0.05)
    assert pair.limit(10.15) == pytest.approx(0.15)
    pair.hear(10.16, x=0.14, heard_age=0.06)
    leased = pair.lease(10.25)["speed_limit"][0]
    assert pair.limit(10.25) == leased < 0.15


@pytest.mark.parametrize(
    ("x", "wanted", "in_doubt"),
    [(0.2, 0.2, (0.2 - 1.035 * 0.135) / 2), (0.14, 0.2, 0.15 * 0.135), (5, 0, 0.02 * 0.135)],
)
def test_the_older_the_reports_and_the_nearer_a_neighbour_the_slower(pair, x, wanted, in_doubt):
    pair.hear(10.3, stamp=10.0, x=x)
    assert_allclose(pair.lease(10.3, wanted)["speed_limit"], in_doubt / (0.3 + PERIOD))


def test_a_lease_outlasts_the_round_trip_but_not_an_outage(pair):
    def lasts(now):
        pair.hear(now, heard_age=2.0)
        pair.limit(now)
        return pair.lease(now)["limit_seconds"]

    steady = [lasts(now) for now in np.arange(10, 11, PERIOD)][-1]
    assert steady == pytest.approx(1.25 * (2 + PERIOD) + 3 * PERIOD, abs=0.01)
    assert steady < lasts(60.0) < steady + 1


def test_leases_from_before_time_jumped_back_are_void(pair):
    pair.hear(10.0)
    pair.lease(10.0)
    pair.hear(3.0)
    seconds = pair.lease(3.0)["limit_seconds"]
    assert pair.limit(3.0) > 0 == pair.limit(3.0 + seconds)


def test_its_own_reports_are_no_neighbours(pair):
    pair.view.hear(10.0, Report.of(10.0, 1, {"id": 0}), np.zeros((1, 2)))
    assert len(pair.view.discs(10.0)[0]) == 0
    assert pair.limit(10.0) == 0


@pytest.mark.parametrize("rate", [15, 5])
def test_a_robot_stops_a_step_before_its_lease_runs_out(rate):
    pair = Pair(ground_mission(FACING, settings={"control_rate": rate}).swarm)
    pair.hear(10.0)
    seconds = pair.lease(10.0)["limit_seconds"]
    pair.lease(10.2)
    assert pair.limit(10 + seconds - 1.1 / rate) > 0 == pair.limit(10 + seconds - 0.9 / rate)


def test_a_report_says_how_old_the_oldest_news_of_a_neighbour_is(pair):
    assert pair.lease(9.0)["heard_age"] > 1000
    pair.hear(10.0)
    assert pair.lease(12.0)["heard_age"] == 2
    pair.give_up(12.0, until=20.0)
    assert pair.lease(13.0)["heard_age"] == 3


@pytest.mark.parametrize(("x", "waits"), [(0.15, True), (5.0, False)])
def test_a_robot_that_is_given_up_is_waited_for_while_it_could_still_come(pair, x, waits):
    pair.hear(10.0, x=x, limit_seconds=1.0, heard_age=5.0)
    pair.lease(10.0)
    pair.give_up(10.1, until=12.0)
    for now, moves in ((10.9, not waits), (11.1, True), (12.0, False)):
        pair.lease(now)
        assert (pair.limit(now) > 0) == moves


@pytest.mark.parametrize("ids", [(0,), (1,)], ids=["ours alone", "theirs alone"])
def test_it_takes_both_notices_to_ignore_a_host(pair, ids):
    pair.hear(10.0)
    pair.give_up(15.0, until=20.0, ids=ids)
    pair.lease(15.0)
    assert (pair.limit(15.0), pair.view.missing(15.0).tolist()) == (0, [1])


@pytest.mark.parametrize(("x", "seconds"), [(0.5, 0.5), (2.14, 2 / 8 / 0.2), (20, 1.5 * 20 / 15)])
def test_a_robot_that_is_far_away_may_outlast_its_lease_and_its_disc_grows_so(pair, x, seconds):
    pair.hear(10.0, x=x)
    receipts = Receipts.of(Report.of(10.0, 1, pair.lease(10.0)), range(1, 2))
    assert max(receipts.free_until[0], 10.5) == pytest.approx(10 + seconds, abs=0.01)
    assert_allclose(pair.view.discs(99.0)[1], 0.1 * seconds, atol=0.001)


@given(st.lists(st.booleans(), min_size=1, max_size=9).filter(any), st.integers(1, 40))
def test_the_points_that_report_carry_a_receipt_for_every_robot(carriers, robots):
    carriers, ids = np.array(carriers), np.arange(robots)
    sent = Receipts(ids, 100.0 - ids, 101.0 + ids, 50.0 + ids)
    report = Report.of(100.0, len(carriers), sent.fields(100.0, carriers)).where(carriers)
    assert_allclose(Receipts.of(report, range(robots)), sent, atol=0.002)


def test_notices_that_are_not_sane_are_dropped(swarm):
    host = simulated_agents(swarm, range(1), FACING)
    bad = [[-1, 1, 0, 11], [2, 1, 0, 11], [0.5, 1, 0, 11], [1, 1, np.nan, 11], [1, 1, 0, np.inf]]
    host.receive_notices(10.0, np.array([*bad, [1, 1, 0, 11]]))
    assert host.health.counts["notices_malformed"] == len(bad)


@pytest.mark.parametrize(
    ("settings", "links"),
    [
        ({"delay": 2.5}, {(0, 1), (1, 0)}),
        ({"loss": 0.8}, {(0, 1), (1, 0)}),
        ({}, {(0, 1)}),
        ({}, set()),
        ({"latency": 0.3}, set()),
    ],
    ids=["late", "lossy", "one way", "cut", "cut and sluggish"],
)
def test_robots_that_are_sent_at_each_other_never_collide(settings, links):
    """All is heard until the robots have come 0.15 m nearer, and only `links` after that."""
    swarm = ground_mission(FACING, settings=settings | {"control_rate": 15}).swarm
    hosts, distances = [simulated_agents(swarm, ids, FACING) for ids in swarm.shares(2)], [0.8]
    bodies = [getattr(host.robots.drive, "bodies", host.robots.drive) for host in hosts]
    for now in np.arange(0, 5 + 6 * settings.get("delay", 0), PERIOD):
        for k, host in enumerate(hosts):
            host.receive(now, rows_at([[0.2, 0], [-0.2, 0]], 0.5, 30))
            for report in host.tick(now):
                if min(distances) > 0.65 or (k, 1 - k) in links:
                    hosts[1 - k].hear(now, report)
        distances.append(abs(bodies[0].position[0] - bodies[1].position[0]))
    assert 0.135 <= min(distances) < 0.65


def test_a_robot_keeps_off_a_leased_disc_and_its_leased_speed_ends_in_silence():
    swarm = ground_mission(FACING, settings={"latency": 0.3}).swarm
    host, reports = simulated_agents(swarm, range(1), FACING), []
    bodies, lease = host.robots.drive.bodies, dict(zip(LEASE, (0.3, 0, 1, 0), strict=True))
    bodies.heading[:] = 0
    host.receive(0.0, rows_at([[0.2, 0]], 0.0, 9))
    for now in np.arange(0, 4, PERIOD):
        if now < 3:
            host.hear(now, Report.of(now, 1, {"id": 1, "x": 0.4} | lease))
        reports += [report.points[0] for report in host.tick(now)]
        assert abs(bodies.position[0] - 0.4) >= 0.3 + 0.185
    assert not host.robots.speed.any()
    on_their_way = max(report["leeway"] for report in reports)
    assert on_their_way == pytest.approx(0.3 * 0.2, rel=0.3)


def abreast():
    """Three robots side by side, each on a host of its own."""
    starts = [[0, 0], [0, 0.6], [0, 0.9]]
    settings = {"agent_nodes": 3, "control_rate": 15}
    return Wiring(ground_mission(starts, settings=settings, duration=7))


def test_a_host_that_is_cut_off_stops_and_the_others_finish():
    simulation = abreast()

    def cut():
        simulation.unheard = simulation.deaf = {0} if simulation.now > 3 else set()

    recording, report = finish(simulation, cut)
    assert_allclose(recording.position[-1, 1:], [[1, 0.6], [1, 0.9]], atol=0.02)
    assert np.ptp(recording.position[recording.time > 3, 0], axis=0).max() == 0
    assert "agent 0 fell silent" in report["verdict"]
    assert "wait to hear from agent 1, on other hosts" in said(simulation.hosts[0])


def test_a_host_that_comes_back_arrives_too():
    simulation = abreast()

    def cut():
        simulation.unheard = simulation.deaf = {0} if 2 < simulation.now < 5 else set()

    recording, report = finish(simulation, cut)
    assert report["complete"]
    assert least_distance(recording.position) >= 0.135
    assert "another controller" not in said(simulation.controllers[0])


def test_a_host_that_hears_but_is_not_heard_stays_stopped():
    simulation = abreast()
    mute, tick = simulation.hosts[0], simulation.hosts[0].tick
    mute.tick = lambda now: [report for report in tick(now) if now < 3]
    places = []
    while simulation.now < 9:
        simulation.step()
        places += [mute.robots.measure()[0][0, 0]] * (simulation.now > 3.7)
    assert np.ptp(places) == 0
    assert simulation.hosts[1].robots.measure()[0][0, 0] > 0.8


@pytest.mark.parametrize("seed", range(8))
def test_robots_go_head_on_while_one_node_hears_but_is_not_heard(seed):
    settings = {"agent_nodes": 2, "loss": 0.3, "control_rate": 15, "seed": seed, "check": False}
    starts = 2 * FACING
    scenario = Scenario(
        source=starts, target=starts + np.array([0, 1]), robot="unicycle", duration=12, windows=1
    )
    head_on = Mission(
        read_settings(settings | {"policy": "test:head_on"}),
        scenario=scenario,
        policy=lambda z, t, r: np.array([[0.15, 0], [-0.15, 0]]),
    )
    simulation = Wiring(head_on)
    distances = []
    while simulation.now < 12:
        simulation.unheard = {1} if simulation.now > 2 else set()
        simulation.step()
        first, second = (host.robots.drive.position[0] for host in simulation.hosts)
        distances.append(abs(first - second))
    assert 0.135 <= min(distances) < 0.5


@pytest.mark.parametrize("hosts", [2, 6])
@pytest.mark.parametrize("seconds", [3, 99])
@pytest.mark.parametrize("cuts", [("unheard",), ("deaf",), ("unheard", "deaf")], ids="+".join)
def test_robots_drive_on_when_one_that_is_far_away_loses_its_link(hosts, seconds, cuts):
    starts = [[0, 20], *([0, 0.5 * k] for k in range(5))]
    settings = {"agent_nodes": hosts, "control_rate": 15}
    simulation = Wiring(ground_mission(starts, settings=settings, duration=12))
    shares = simulation.swarm.shares(6) if hosts == 6 else [range(1), range(1, 6)]
    simulation.hosts = [simulated_agents(simulation.swarm, ids, np.array(starts)) for ids in shares]
    while simulation.now < 11:
        for cut in cuts:
            setattr(simulation, cut, {0} if 4 < simulation.now < 4 + seconds else set())
        simulation.step()
        speeds = np.concatenate([host.robots.speed for host in simulation.hosts[1:]])
        assert simulation.now < 3 or np.abs(speeds).min() > 0.07, simulation.now


HARD_MISSIONS = yaml.safe_load((ROOT / "test/data/hard_missions.yaml").read_text())


@pytest.fixture
def random_missions(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    return importlib.import_module("random_missions")


@pytest.mark.parametrize("seed", range(6))
def test_a_random_mission_has_no_collision(random_missions, seed):
    outcome = random_missions.run(random_missions.draw(seed))
    assert not outcome.collided
    assert outcome.arrived or outcome.fault in random_missions.FAULTS[2:]


@pytest.mark.parametrize("hardship", HARD_MISSIONS)
def test_a_hard_mission_arrives_with_no_collision(random_missions, hardship):
    outcome = random_missions.run(random_missions.RandomMission(**HARD_MISSIONS[hardship]))
    assert (outcome.claimed, outcome.collided) == (True, False)
