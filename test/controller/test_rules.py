"""One test for each rule on rows, reports, stops, repeats, rivals and breaches."""

import math
import threading

import numpy as np
import pytest
from numpy.testing import assert_allclose

from ground import ground_mission
from meanflow_swarm import Scenario
from meanflow_swarm.agent.rows import RowBuffer
from meanflow_swarm.controller.belief import Belief, Broadcast
from meanflow_swarm.controller.eviction import Eviction
from meanflow_swarm.controller.outbox import Outbox
from meanflow_swarm.controller.safety_watch import SafetyWatch
from meanflow_swarm.controller.standby import Heartbeat, Standby
from meanflow_swarm.controller.stop import Stop
from meanflow_swarm.controller.timing import Timing
from meanflow_swarm.controller.watch import watch_clocks, watch_rows
from meanflow_swarm.protocol.health import Health
from meanflow_swarm.protocol.messages import LEASE, Report
from meanflow_swarm.protocol.screening import ReportScreen, RowScreen, longest_row
from meanflow_swarm.scenario.mission import Mission
from meanflow_swarm.scenario.options import read_settings
from support import wait_until

PLACES = np.array([[0.0, 0], [0, 1], [0, 2]])
ALL = np.ones(3, bool)


@pytest.fixture(scope="module")
def swarm():
    return ground_mission(PLACES, duration=10).swarm


def linear_swarm(real_time_factor=0.0, settings=None, **keys):
    scenario = Scenario(source=PLACES, target=PLACES + 1, **keys)
    return Mission(read_settings(settings or {}), real_time_factor, scenario=scenario).swarm


def rows(*table):
    """From (id, start, end, expires, c0)."""
    return np.array([[*row, 0] for row in table], float)


def hear(belief, now, ids=(0, 1, 2), places=PLACES, stamp=None, **fields):
    report = Report.of(now if stamp is None else stamp, len(ids), {"id": ids} | fields)
    belief.hear(now, report, np.array(places, float)[: len(ids)])
    return report


def warned(health):
    return " ".join(message for _, message in health.unread())


class TestRowsInForce:
    @pytest.fixture
    def buffer(self, swarm):
        return RowBuffer(swarm.dynamics, range(1, 3), trusted=5.0)

    def test_a_row_is_in_force_from_its_start_to_its_expiry(self, buffer):
        buffer.add(rows((1, 10, 11, 12, 0.5), (2, 11, 12, 13, 0.25)))
        assert (buffer.activate(9.9), buffer.next_change(9.9)) == ([], 10)
        assert len(buffer.activate(10.0)) == 1
        assert (buffer.control(10.0)[:, 0].tolist(), buffer.next_change(10.0)) == ([0.5, 0], 11)
        buffer.activate(11.0)
        assert (buffer.next_change(11.0), buffer.next_change(12.0)) == (12, 13)
        assert buffer.control(12.0)[:, 0].tolist() == [0, 0.25]
        assert (buffer.end.tolist(), buffer.deadline.tolist()) == ([11, 12], [12, 13])

    def test_motion_ends_at_the_expiry_and_a_failed_agent_has_none(self, buffer):
        buffer.add(rows((1, 10, 11, 12, 0.5), (2, 10, 11, 12, 0.5)))
        buffer.activate(10.0)
        working = np.array([True, False])
        assert buffer.flow(np.zeros((2, 2)), 10, 20, working)[0][:, 0].tolist() == [1, 0]
        assert not buffer.flow(np.zeros((2, 2)), 13, 20, working)[0].any()

    def test_motion_and_input_follow_the_time_that_is_left_of_the_window(self):
        buffer = RowBuffer(linear_swarm(dynamics="double_integrator").dynamics, range(1), 5.0)
        buffer.add(np.array([[0, 10, 12, 19, 1.0, 0, 0, 0]]))
        buffer.activate(10.0)
        assert_allclose(buffer.control(10.5), [[1.5, 0]])  # u = 12 − t
        assert_allclose(buffer.flow(np.zeros((1, 4)), 10, 11, ALL[:1])[0], [[5 / 6, 0, 1.5, 0]])

    def test_a_row_is_trusted_only_so_long_past_its_end(self, buffer):
        buffer.add(rows((1, 10, 11, 99, 0.5)))
        buffer.activate(10.0)
        assert buffer.expires[0] == 16
        buffer.carry_on(np.array([0]), 20.0, np.array([[0.1, 0]]))
        assert (buffer.expires[0], buffer.end[0], buffer.c[0, 0]) == (25, 20, 0.1)
        buffer.carry_on(np.array([0]), 98.0, np.zeros((1, 2)))
        assert buffer.expires[0] == 99

    def test_neither_a_repeat_nor_an_older_row_than_the_one_in_force_is_news(self, buffer):
        buffer.add(rows((1, 10, 11, 19, 1)))
        buffer.activate(10.0)
        assert len(buffer.add(rows((1, 12, 13, 19, 2)))) == 1
        for start in (9, 10, 12):
            assert buffer.add(rows((1, start, 13, 19, 3), (2, start, 13, 19, 3)))[
                :, 0
            ].tolist() == [2]

    def test_a_row_from_time_zero_is_news_once(self, buffer):
        assert len(buffer.add(rows((1, 0, 1, 1, 1)))) == 1
        buffer.activate(0.0)
        assert len(buffer.add(rows((1, 0, 1, 1, 1)))) == 0

    @pytest.mark.parametrize("together", [True, False])
    def test_a_stop_wins_over_an_earlier_row_that_comes_after_it(self, buffer, together):
        both = rows((1, 11, 12, 11, 0), (1, 10, 12, 19, 1))
        for message in [both] if together else both[:, None]:
            buffer.add(message)
        assert (buffer.newest[0], buffer.newest_expires[0]) == (11, 11)
        buffer.activate(11.5)
        assert not buffer.live(11.5).any()

    def test_clearing_forgets_rows_in_force_and_rows_that_wait(self, buffer):
        buffer.add(rows((1, 10, 11, 19, 1), (2, 12, 13, 19, 1)))
        buffer.activate(10.0)
        buffer.clear()
        assert (buffer.activate(15.0), buffer.live(5.0).any(), buffer.newest.any()) == ([], 0, 0)
        assert len(buffer.add(rows((1, 5, 6, 9, 1)))) == 1

    def test_a_flood_of_rows_that_wait_is_cut_off(self, buffer):
        flood = np.zeros((10_200, 6))
        flood[:, 0], flood[:, 1] = 1, 100 + np.arange(len(flood))
        buffer.add(flood)
        assert len(buffer.add(rows((2, 10, 11, 12, 1)))) == 0


class TestRowScreen:
    def kinds(self, swarm, *table, ids=range(3)):
        health = Health(swarm.cadence)
        return len(RowScreen(swarm, ids, health)(100.0, rows(*table))), set(health.counts)

    @pytest.mark.parametrize(
        ("row", "kind"),
        [
            ((0, 101, 102, 103, math.nan), "rows_malformed"),
            *(((id_, 101, 102, 103, 1), "rows_unknown_id") for id_ in (-1, 0.5, 3)),
            ((0, 101, 101, 103, 1), "rows_absurd_time"),
            ((0, 101, 102, 100.9, 1), "rows_absurd_time"),
            ((0, 101, 1e9, 103, 0), "rows_absurd_time"),
            ((0, 101, 102, 1e9, 0), "rows_absurd_time"),
            ((0, -1e9, 1 - 1e9, 1 - 1e9, 0), "rows_absurd_time"),
            *(((0, 101, 102, 101, c), "rows_too_strong") for c in (1e101, -1e101)),
        ],
    )
    def test_an_unsound_row_is_dropped_and_a_sound_one_kept(self, swarm, row, kind):
        assert self.kinds(swarm, row, (1, 101, 102, 103, 1)) == (1, {kind})

    def test_a_row_may_start_no_later_than_the_horizon(self, swarm):
        for late, kept in ((-1, 1), (1, 0)):
            start = 100 + (2 * 10 + 60 + 3 * 20 / 15) + late  # two legs, a minute, three silences
            assert self.kinds(swarm, (0, start, start + 1, start + 1, 1))[0] == kept

    def test_rows_on_the_clock_of_a_real_host_pass(self, swarm):
        now = 1.8e9
        assert len(
            RowScreen(swarm, range(3), Health(swarm.cadence))(
                now, rows((0, now, now + 1, now + 2, 1))
            )
        )

    def test_a_damped_row_is_judged_on_the_part_that_will_be_followed(self):
        swarm = linear_swarm(dynamics={"A": [[-5, 0], [0, -5]], "B": [[1, 0], [0, 1]]})
        assert self.kinds(swarm, (0, 101, 102, 120, 1e-4)) == (1, set())
        assert self.kinds(swarm, (0, 101, 102, 120, 100)) == (0, {"rows_too_strong"})

    @pytest.mark.parametrize("sign", [1, -1])
    def test_a_row_may_be_neither_violent_nor_lead_out_of_reach(self, swarm, sign):
        reach = sign * swarm.reach
        assert self.kinds(swarm, (0, 101, 101.1, 101.1, 2 * reach)) == (0, {"rows_too_strong"})
        assert self.kinds(swarm, (0, 101, 102, 105, reach / 2)) == (0, {"rows_too_strong"})
        assert self.kinds(swarm, (0, 101, 102, 102, reach / 2)) == (1, set())

    def test_rows_for_other_hosts_are_passed_over_in_silence(self, swarm):
        table = [(k, 101, 102, 103, 1) for k in range(3)]
        assert self.kinds(swarm, *table, ids=range(1, 2)) == (1, set())

    def test_two_rows_for_one_agent_need_different_starts(self, swarm):
        assert self.kinds(swarm, (0, 101, 102, 103, 1), (0, 102, 103, 103, 1)) == (2, set())
        assert self.kinds(swarm, (0, 101, 102, 103, 1), (0, 101, 102, 103, 2))[0] == 0

    def test_rows_of_another_width_are_dropped(self, swarm):
        health = Health(swarm.cadence)
        assert not len(
            RowScreen(swarm, range(3), health)(100.0, np.array([[0, 101, 102, 103, 1.0]]))
        )
        assert "other dynamics" in warned(health)


class TestReportScreen:
    def passed(self, swarm, stamp=100.0, ids=range(3), **fields):
        health = Health(swarm.cadence)
        report, z = ReportScreen(swarm, ids, health)(
            100.0, Report.of(stamp, 2, {"id": [0, 1]} | fields)
        )
        assert len(z) == len(report.points)
        return report.points["id"].tolist(), set(health.counts)

    @pytest.mark.parametrize(
        ("field", "bad"),
        [("x", -1e9), ("y", math.nan), ("speed_limit", math.inf), ("row", 1e12), ("expires", 1e12)],
    )
    def test_an_unsound_state_is_dropped_and_a_sound_one_kept(self, swarm, field, bad):
        assert self.passed(swarm, **{field: [bad, 0]}) == ([1], {"states_malformed"})

    def test_a_row_may_be_as_long_as_the_longest_leg(self, swarm):
        assert self.passed(swarm, expires=100 + longest_row(swarm)) == ([0, 1], set())

    def test_ids_must_be_known_and_single(self, swarm):
        assert self.passed(swarm, id=[3, 1]) == ([1], {"states_unknown_id"})
        assert self.passed(swarm, id=[1, 1]) == ([], {"states_repeated_id"})
        assert self.passed(swarm, ids=range(1, 3)) == ([1], set())
        assert self.passed(swarm, ids=range(1)) == ([0], set())

    def test_a_negative_id_is_unknown(self, swarm):
        points, health = (
            np.zeros(1, [("id", "<i4"), ("x", "<f4"), ("y", "<f4")]),
            Health(swarm.cadence),
        )
        points["id"] = -1
        assert not len(ReportScreen(swarm, range(3), health)(1.0, Report(1.0, points))[1])
        assert set(health.counts) == {"states_unknown_id"}

    def test_other_dynamics_are_dropped(self, swarm):
        ours = swarm.dynamics.fingerprint
        assert self.passed(swarm, dynamics=[ours, ours ^ 1]) == ([0], {"states_other_dynamics"})

    @pytest.mark.parametrize("offset", [-3, 3])
    def test_a_stale_or_future_report_is_dropped(self, swarm, offset):
        assert self.passed(swarm, 100 + offset) == ([], {"clock_skew"})
        assert self.passed(swarm, 100 + offset / 3) == ([0, 1], set())

    def test_a_report_may_be_as_old_as_the_network_explains_and_ten_seconds_more(self):
        swarm = linear_swarm(settings={"delay": 5, "state_rate": 10}, duration=1000)
        assert self.passed(swarm, 100 - 21.9) == ([0, 1], set())  # a silence of 2 s, two delays
        assert self.passed(swarm, 100 - 22.1) == ([], {"clock_skew"})

    def test_a_report_must_hold_every_state(self):
        swarm = linear_swarm(dynamics="double_integrator")
        assert self.passed(swarm) == ([], {"states_malformed"})


@pytest.fixture
def belief(swarm):
    return Belief(swarm, range(3))


class TestStop:
    def test_it_cancels_the_row_in_force_and_every_row_that_waits(self, belief):
        hear(belief, 10.0, row=[9, 12, 9], expires=20)
        for start in (9, 11):
            belief.history.append(Broadcast(start, 20, 20, np.zeros((3, 2)), ALL, 8))
        stop = Stop(10.0, belief, 0.1)
        sent = np.vstack(stop.due(10.0))
        assert_allclose(np.unique(sent[:, 1]), [10, 11 + 1e-6, 12 + 1e-6], rtol=0, atol=1e-9)
        assert (sent[:, 3] == sent[:, 1]).all()
        assert (sent[:, 2] > sent[:, 1]).all()
        assert (len(sent), stop.last_start) == (9, sent[:, 1].max())

    def test_it_goes_to_all_twelve_times_and_then_to_those_who_still_move(self, belief):
        stop, sizes = Stop(10.0, belief, 0.1), []
        for now in 10 + 0.051 * np.arange(28):
            hear(belief, now, ids=(0, 1), row=[10, 9], expires=[10, 99])
            sizes.append(sum(map(len, stop.due(now))))
            assert stop.delivered == (len(sizes) > 22)
        assert sizes == [3, 0] * 12 + [1, 0] * 2
        assert not stop.due(50.0)  # it has fallen silent
        hear(belief, 51.0, ids=(0, 1), row=[9, 60], expires=[50, 60])
        assert not stop.due(51.0)


class TestDismissal:
    def test_the_silent_are_stopped_again_and_again_with_the_rows_that_wait(self, belief):
        eviction = Eviction(belief, 0.1)
        eviction.hear(10.0, hear(belief, 10.0, ids=(0, 2), **dict.fromkeys(LEASE, 0.0)))
        for start, sent in ((9, ALL), (11, ALL), (12, np.array([True, False, True]))):
            belief.history.append(Broadcast(start, 20, 20, np.zeros((3, 2)), sent, 8))
        sent = np.vstack(eviction.due(10.0))
        assert sent[:, [0, 1, 3]].tolist() == [[1, 10, 10], [1, 11 + 1e-6, 11 + 1e-6]]
        assert (sent[:, 2] > sent[:, 1]).all()
        assert not eviction.due(10.4)
        assert eviction.due(10.6)
        hear(belief, 11.5)
        assert not eviction.due(11.5)

    def test_the_robots_of_a_single_host_are_left_to_drive_on(self, belief):
        eviction = Eviction(belief, 0.1)
        eviction.hear(10.0, hear(belief, 10.0))
        assert not eviction.due(20.0)


class TestOutbox:
    @pytest.fixture
    def outbox(self, swarm, belief):
        hear(belief, 10.0, row=0, expires=0)
        return Outbox(
            swarm.plant, belief, Timing(swarm.plant, swarm.cadence), Health(swarm.cadence)
        )

    def send(self, outbox, now=10.0, c=1.0, sent=ALL):
        outbox.send(now, (11, 12, 13), (np.ones((3, 2)) * c, sent))

    def ids(self, outbox, now):
        return [id_ for message in outbox.due(now) for id_ in message[:, 0].tolist()]

    def test_only_finite_rows_of_the_chosen_go_out(self, outbox):
        self.send(outbox, c=np.array([[1], [np.inf], [1]]), sent=np.array([True, True, False]))
        assert np.vstack(outbox.due(10.0)).tolist() == [[0, 11, 12, 13, 1, 1]]
        assert (outbox.health.counts["rows_sent"], list(outbox.starts)) == (1, [11])

    def test_a_row_is_repeated_to_the_living_who_lack_it_until_it_expires(self, outbox, belief):
        self.send(outbox)
        assert (self.ids(outbox, 10.0), self.ids(outbox, 10.1)) == ([0, 1, 2], [])
        hear(belief, 12.0, ids=(0, 1), row=[11, 0], expires=13)
        assert (self.ids(outbox, 12.0), self.ids(outbox, 12.1)) == ([1], [])
        assert outbox.health.counts["rows_repeated"] == 1
        assert (outbox.moves_after(12.9), outbox.moves_after(13.0)) == (True, False)
        assert self.ids(outbox, 13.0) == []

    def test_nothing_goes_out_once_it_is_cleared(self, outbox):
        self.send(outbox)
        outbox.work_out(10.0, (12, 13, 13), lambda state: (state.z, state.alive))
        outbox.clear()
        assert (outbox.due(10.5), outbox.moves_after(10.5), list(outbox.starts)) == ([], False, [])

    @pytest.mark.parametrize("abandoned", [False, True])
    def test_a_window_goes_out_once_unless_it_is_abandoned(self, outbox, abandoned):
        outbox.work_out(10.0, (12, 13, 13), lambda state: (state.z, state.alive))
        if abandoned:
            outbox.abandon_window()
        assert (len(outbox.due(10.0)), outbox.due(10.0)) == (not abandoned, [])

    def test_a_slow_window_holds_up_no_tick_and_makes_the_next_one_earlier(self):
        swarm, go = linear_swarm(real_time_factor=1.0), threading.Event()
        outbox = Outbox(
            swarm.plant,
            Belief(swarm, range(1, 3)),
            Timing(swarm.plant, swarm.cadence),
            Health(swarm.cadence),
        )
        outbox.work_out(10.0, (12, 13, 13), lambda state: go.wait(60) and (state.z, ALL[:2]))
        assert (outbox.due(10.0), outbox.free(10.0)) == ([], False)
        go.set()
        wait_until(lambda: outbox.free(10.0))
        assert self.ids(outbox, 10.0) == [1, 2]
        assert outbox.timing.slowest > 0

    def test_a_late_window_and_a_missed_row_are_counted(self, outbox, belief):
        self.send(outbox, now=11.2)
        assert "0.2 s late" in warned(outbox.health)
        hear(belief, 11.3, row=[11, 11, 0], expires=13)
        outbox.work_out(11.3, (12, 13, 13), lambda state: (state.z, state.alive))
        assert outbox.health.counts["rows_missed"] == 1


class TestStandby:
    def standby(self, swarm, *beats):
        standby = Standby(swarm.cadence, range(1, 2), Health(swarm.cadence))
        standby.yields(5.0, math.nan)
        for beat in beats:
            standby.hear(10.0, Heartbeat(*beat))
        return standby

    @pytest.mark.parametrize(
        ("beat", "our_start", "yields"),
        [
            ((1, 4, 0, 3, math.nan), math.nan, True),  # the elder
            ((1, 4, 1, 1, math.nan), math.nan, True),
            ((1, 6, 0, 3, math.nan), math.nan, False),
            ((1, 6, 0, 3, 9), math.nan, True),  # one that runs a mission
            ((1, 4, 0, 3, math.nan), 9, False),
            ((-1, 5, 0, 3, math.nan), math.nan, True),  # the token breaks a tie
            ((1, 4, 0, 1, 9), math.nan, False),  # partners
            ((1, 4, 2, 1, 9), math.nan, False),
            ((1, -math.inf, 0, 3, 9), math.nan, False),
        ],
    )
    def test_who_commands(self, swarm, beat, our_start, yields):
        assert self.standby(swarm, beat).yields(10.0, our_start) == yields

    @pytest.mark.parametrize(("now", "yields"), [(11, True), (12, False), (8, False)])
    def test_a_rival_counts_only_while_it_is_heard(self, swarm, now, yields):
        standby = self.standby(swarm, (1, 4, 0, 3, 9))
        assert standby.yields(now, math.nan) == yields
        assert ("stands by" in warned(standby.health)) == yields

    def test_its_own_echo_is_no_rival(self, swarm):
        standby = self.standby(swarm)
        standby.hear(10.0, standby.own._replace(mission_start=9.0))
        assert not standby.yields(10.0, math.nan)

    def test_only_a_partner_on_a_recent_mission_sets_the_start(self, swarm):
        beats = (1, 4, 0, 1, 9), (2, 4, 2, 1, 8), (3, 4, 0, 3, 7), (4, 4, 2, 1, -99)
        assert self.standby(swarm, (1, 4, 0, 1, 99)).partners_start(10.0, 5.0) is None
        assert self.standby(swarm, *beats).partners_start(10.0, 5.0) == 8


class TestWatch:
    @pytest.mark.parametrize(
        ("stamp", "row", "said"),
        [(11, 0, "+1 s"), (10.1, 0, ""), (9, 12, "-1 s"), (9, 0, ""), (9.9, 12, "")],
    )
    def test_a_clock_that_is_ahead_or_behind_is_named(self, swarm, stamp, row, said):
        health, latest = Health(swarm.cadence), Broadcast(12, 13, 13, np.zeros((3, 2)), ALL, 10)
        watch_clocks(swarm, health, 10.0, Report.of(stamp, 1, {"row": row}), latest)
        words = warned(health)
        assert said in words
        assert bool(words) == bool(said)

    @pytest.mark.parametrize(
        ("row", "expires", "foreign"),
        [(2.5, 9, True), (2, 9, False), (0.5, 9, False), (2.5, 2.5, False)],
    )
    def test_a_row_that_is_not_ours_is_reported(self, swarm, row, expires, foreign):
        health = Health(swarm.cadence)
        watch_rows(health, 10.0, Report.of(10, 1, {"row": row, "expires": expires}), [1, 2, 3])
        assert bool(warned(health)) == foreign

    def test_nothing_is_said_of_agents_that_name_no_row_or_before_any_was_sent(self, swarm):
        health, latest = Health(swarm.cadence), Broadcast(12, 13, 13, np.zeros((3, 2)), ALL, 10)
        for fields, sent, starts in (({}, latest, [1]), ({"row": 12}, None, [])):
            watch_clocks(swarm, health, 10.0, Report.of(9, 1, fields), sent)
            watch_rows(health, 10.0, Report.of(9, 1, fields), starts)
        assert not warned(health)

    def test_linear_agents_may_pass_through_each_other(self):
        swarm = linear_swarm()
        watch = SafetyWatch(swarm, Belief(swarm, range(3)))
        hear(watch.belief, 10.0, places=0 * PLACES)
        watch.look(10.0)
        assert not watch.judge.problems()

    def problems(self, places, age=0.0, settings=None, **keys):
        """After robots 1 and 2 were at `places`, the second `age` ago, and then left."""
        swarm = ground_mission(PLACES, settings=settings, **keys).swarm
        belief = Belief(swarm, range(1, 3))
        watch = SafetyWatch(swarm, belief)
        hear(belief, 10.0, ids=(1,), places=places[:1])
        hear(belief, 10.0 - age, ids=(2,), places=places[1:])
        watch.look(10.0)
        hear(
            belief,
            11.0,
            ids=(1, 2),
            places=[[0, 0], [0, 0.134]] if "close" in watch.judge.problems() else PLACES,
        )
        watch.look(11.0)
        return {kind: problem.text for kind, problem in watch.judge.problems().items()}

    def test_the_nearest_miss_is_kept(self):
        assert "1 and 2 came within 0.120 m" in self.problems([[0, 0], [0.12, 0]])["close"]

    @pytest.mark.parametrize(
        "excuse",
        [
            {"age": 0.1},
            {"age": -0.1},
            {"age": 5, "places": [[0, 0], [0, 0]]},
            {"settings": {"odometry_noise": 0.002}},
        ],
    )
    def test_a_miss_that_age_or_noise_explains_is_none(self, excuse):
        assert not self.problems(**{"places": [[0, 0], [0.12, 0]]} | excuse)

    @pytest.mark.parametrize("x", [-3.01, 3.01])
    def test_a_robot_outside_the_arena_is_named_unless_noise_explains_it(self, x):
        places, noise = [[0, 0], [x, 0]], {"odometry_noise": 0.004}
        assert self.problems(places, arena=[6, 6]) == {"outside": "agent 2 left the arena."}
        assert not self.problems(places, settings=noise, arena=[6, 6])

    def test_a_robot_that_touches_a_wall_is_named_unless_noise_explains_it(self):
        wall = {"shape": "grid", "width": 1, "height": 1, "center": [-1.5, 0]}
        places, noise = [[-0.95, 0], [-0.94, 0.3]], {"odometry_noise": 0.002}
        assert self.problems(places, obstacles=[wall]) == {"touched": "agent 1 touched a wall."}
        assert not self.problems(places, settings=noise, obstacles=[wall])
