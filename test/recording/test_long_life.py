"""Missions that never end, because each goal replaces the one before."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_allclose

from meanflow_swarm.base import limits
from meanflow_swarm.controller.logbook import Logbook
from meanflow_swarm.protocol.checkpoint import LegRecord, packed
from meanflow_swarm.protocol.goals import text_goal
from meanflow_swarm.protocol.health import Health
from meanflow_swarm.protocol.problems import found
from meanflow_swarm.recording import folder
from meanflow_swarm.recording.recorder import Recorder
from meanflow_swarm.report.results import Result
from meanflow_swarm.simulation.wiring import Wiring
from recorded import EPOCH, HOME, Flight
from support import finish, mission, scenario_file

KEPT = 6  # in place of `limits.LEGS`, to keep the missions short
PADS = np.array([[0.0, 0.0], [4.0, 0.0], [8.0, 0.0]])


@pytest.fixture(autouse=True)
def few_legs(monkeypatch):
    monkeypatch.setattr(limits, "LEGS", KEPT)


class Goals(Flight):
    """Leg k lasts from k − 1 to k seconds, and is replaced. The controller sees no problem."""

    def __init__(self, path, **settings):
        super().__init__(path, legs=1, **settings)
        self.logbook = Logbook(1, Health(self.mission.swarm.cadence))
        self.until(-0.2)

    @staticmethod
    def height(time):
        return 0.1 * np.sin(time)

    def fly(self, count):
        for _ in range(count):
            start = self.logbook.number if self.logbook.open else 0
            record = LegRecord(None, "points", "exact", EPOCH + start, 7.3, 4, 0.0)
            goal = packed(self.mission.legs[0])
            self.logbook.begin_leg(EPOCH + self.time, record.start, record, goal, "")
            self.recorder.follow(EPOCH + self.time, self.logbook.latest)
            self.until(start + 0.8)


def held(recorder):
    track = recorder._track
    return np.array([len(track._frames), len(track.timeline.legs), len(recorder._totals)])


@pytest.mark.parametrize("robot", ["linear", "unicycle", "drone"])
def test_what_is_held_stops_growing_and_the_mission_is_complete(tmp_path, robot):
    def points(offset):
        if robot == "drone":
            return np.c_[PADS, np.full(3, 2 + 10 * offset)].tolist()
        return (PADS / 4 + [0, offset]).tolist()

    def leg(number):  # drones finish their flight first, and the hold keeps the mission open
        return {"target": points(0.5 + 0.5 * (number % 2)), "hold": 5}

    keys = {"robot": robot, "source": points(0), "legs": [leg(1)], "target": None, "duration": None}
    simulation = Wiring(mission(scenario=scenario_file(tmp_path, **keys)))
    controller, counts = simulation.controllers[0], []
    for number in range(1, 5 * KEPT + 1):
        if number > 1:
            controller.take_goal(simulation.now, text_goal(str(leg(number))))
        give_up = simulation.now + 100
        while controller.status().leg < number or controller.status().progress < 0.2:
            assert simulation.now < give_up, controller.status()
            simulation.step()
        for _ in range(round(0.5 / simulation.swarm.period)):
            simulation.step()
        counts.append(held(simulation.recorder))
    early, late = np.max(counts[KEPT : 2 * KEPT], axis=0), np.max(counts[-KEPT:], axis=0)
    assert (late <= 1.2 * early).all()
    recording, report = finish(simulation)
    assert (report["problems"], recording.left_out) == ([], 4 * KEPT)
    assert recording.time[0] == recording.legs[0].start > 0
    assert (
        "legs before 25 are left out" in Result(simulation.mission, recording, {}).scene()["title"]
    )


@pytest.mark.parametrize("robot", ["linear", "unicycle"])
@pytest.mark.parametrize("legs", [KEPT, KEPT + 1, 4 * KEPT])
def test_the_latest_legs_are_kept_whole(tmp_path, robot, legs):
    goals = Goals(tmp_path, robot=robot)
    goals.fly(legs)
    recording, _ = goals.results()
    assert [leg.number for leg in recording.legs] == list(range(legs - KEPT + 1, legs + 1))
    assert recording.time[0] == pytest.approx(legs - KEPT, abs=1e-5)
    assert_allclose(recording.position[:, 0, 1], goals.height(recording.time), atol=1e-3)


@pytest.mark.parametrize("threaded", [False, True])
@pytest.mark.parametrize(
    ("stray", "words"), [([0.99, 0], "agents 0 and 1 came within"), ([-9, 0], "left the arena")]
)
def test_a_breach_that_only_the_recorder_saw_outlives_its_leg(tmp_path, stray, words, threaded):
    goals = Goals(tmp_path, robot="unicycle", keys={"arena": [10, 10]})
    with ThreadPoolExecutor(max_workers=1) as worker:
        goals.recorder = Recorder(goals.mission, worker if threaded else None)
        goals.until(-0.1)
        goals.fly(2)
        goals.home = np.array([stray, *HOME[1:]])
        goals.fly(1)
        goals.home = HOME
        goals.fly(3 * KEPT)
        _, report = goals.results()
    assert [text for text in report["problems"] if text.startswith("leg 2: ") and words in text]


def test_the_controller_s_problems_outlive_their_leg_in_status_and_report(tmp_path):
    goals = Goals(tmp_path)
    goals.fly(2)
    goals.logbook.note(EPOCH + goals.time, found("lost", "agent 1 fell silent."))
    goals.fly(3 * KEPT)
    assert goals.logbook.sentences() == ["leg 2: agent 1 fell silent."]
    assert "leg 2: agent 1 fell silent." in goals.results()[1]["problems"]


def test_a_monitor_that_joins_late_holds_nothing_of_the_legs_that_it_cannot_know(tmp_path):
    goals = Goals(tmp_path, robot="unicycle")
    goals.fly(4 * KEPT)
    goals.recorder = Recorder(goals.mission)
    goals.fly(1)
    assert held(goals.recorder)[0] <= 16 * KEPT
    assert goals.results()[0].left_out == 3 * KEPT + 1


def test_a_long_mission_keeps_fewer_legs_before_it_is_thinned(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "SAMPLES", 100 * 20 * KEPT)  # 20 instants a leg, where 15 are used
    goals = Goals(tmp_path, robot="unicycle")
    goals.fly(3 * KEPT)
    recording, _ = goals.results()
    assert len(recording.legs) < KEPT
    assert np.diff(recording.time).max() < 1.001 / 15


def test_maps_are_kept_only_for_the_legs_that_are(tmp_path):
    goals = Goals(tmp_path)
    goals.fly(1)
    goals.recorder._worlds = [(EPOCH + k, None) for k in range(3 * KEPT)]
    goals.fly(3 * KEPT - 1)
    assert len(goals.recorder._worlds) <= KEPT + 1


def test_an_agent_that_is_silent_for_as_long_as_a_leg_is_kept_was_lost(tmp_path):
    goals = Goals(tmp_path)
    goals.fly(2)
    goals.ids = np.arange(2)
    goals.fly(3 * KEPT)
    goals.ids = np.arange(3)
    goals.fly(3 * KEPT)
    assert "leg 2: agent 2 fell silent or never reported." in goals.results()[1]["problems"]


def test_a_long_mission_fills_its_run_folder(tmp_path):
    goals = Goals(tmp_path, out=tmp_path / "run", html=True)
    goals.fly(2 * KEPT)
    goals.results()
    assert "legs before 7 are left out" in (tmp_path / "run" / folder.PAGE).read_text()
