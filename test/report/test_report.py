"""The recorder, the verdict and the run folder, fed with motions that have a closed form."""

import dataclasses
import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from PIL import Image

from meanflow_swarm import InputError
from meanflow_swarm.base import limits
from meanflow_swarm.formations.geometry import Points
from meanflow_swarm.protocol.checkpoint import LegRecord, packed
from meanflow_swarm.protocol.messages import Report
from meanflow_swarm.protocol.problems import found
from meanflow_swarm.report import plots, view
from meanflow_swarm.report.motion import Motion
from meanflow_swarm.report.scenery import Scenery
from meanflow_swarm.scenario.leg import Leg
from recorded import EPOCH, HOME, UP, Flight, ended


@pytest.mark.parametrize("robot", ["linear", "unicycle"])
def test_two_legs_are_recorded_on_one_clock_and_scored_apart(tmp_path, robot):
    recording, report = Flight(tmp_path, robot=robot).both_legs()
    corner = 1 / 4 / 15 / 4  # interpolation cuts a change of speed by up to a quarter of a step
    assert_allclose(recording.position[:, 0, 1], Flight.height(recording.time), atol=corner)
    legs = report["legs"]
    assert_allclose([[leg["start"], leg["end"]] for leg in legs], [[0, 7.3], [8, 12]], atol=1e-6)
    assert {leg["end"] for leg in legs} <= set(recording.time)
    assert_allclose([leg["mean_energy"] for leg in legs], [1 / 7.3, 1 / 4], rtol=1e-4)
    assert_allclose([leg["top_speed"] for leg in legs], [1 / 7.3, 1 / 4], rtol=1e-3)
    assert_allclose(recording.spent[[0, -1]], [0, 1 / 7.3 + 1 / 4], atol=1e-4)
    assert [leg["on_target"] for leg in legs] == [100, 100]
    assert (report["complete"], report["verdict"]) == (True, "mission complete.")
    if robot == "unicycle":
        assert (
            0.9 / 15 < np.diff(recording.time).min() <= np.diff(recording.time).max() < 1.001 / 15
        )


@pytest.mark.parametrize("told", [True, False])
def test_one_linear_leg_ends_exactly_at_its_duration_with_or_without_checkpoints(tmp_path, told):
    flight = Flight(tmp_path, legs=1)
    if told:
        flight.tell(flight.first)
    flight.until(3.65)
    assert flight.recorder.progress(EPOCH + 3.65) == pytest.approx(0.5, abs=1e-5)
    flight.until(7.5)
    if told:
        flight.tell(ended(flight.first, 7.3), end=7.3)
    assert flight.finished
    recording, report = flight.results()
    assert (recording.time[-1], report["complete"]) == (7.3, True)
    assert_allclose(recording.time, np.linspace(0, 7.3, 161))
    flight.until(8)
    assert not flight.recorder.recording


def test_each_leg_keeps_its_peak_input_with_that_of_its_hold(tmp_path):
    def peaks(time):
        before_mission, first_leg, hold, second_leg = 9, 1, 3, 2
        steps = [before_mission, first_leg, hold, second_leg]
        peak = steps[np.searchsorted([0.01, 7.31, 8.01], time)]
        return {"peak_input": np.array([0, peak, peak / 2], np.float32)}

    assert [leg.peak_input for leg in Flight(tmp_path).both_legs()[0].legs] == [None, None]
    flight = Flight(tmp_path)
    flight.extra = peaks
    assert [leg.peak_input for leg in flight.both_legs()[0].legs] == [3, 2]


def test_a_mission_beyond_the_limit_is_thinned_out(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "SAMPLES", 6000)  # 60 instants of a small swarm
    recording, report = Flight(tmp_path, robot="unicycle").both_legs()
    assert 30 <= len(recording.time) <= 60
    assert_allclose(recording.position[:, 0, 1], Flight.height(recording.time), atol=0.02)
    assert (recording.time[-1], report["complete"]) == (pytest.approx(12), True)


@pytest.mark.parametrize(
    ("legs", "problems"), [(1, []), (2, ["the controller fell silent before the last leg."])]
)
def test_a_dead_controller_is_waited_for_and_then_given_up(tmp_path, legs, problems):
    flight = Flight(tmp_path, legs)
    flight.tell(flight.first)
    flight.until(10)
    assert not flight.finished
    flight.until(16)
    assert flight.finished
    recording, report = flight.results()
    assert (recording.time[-1], report["problems"]) == (7.3, problems)


@pytest.mark.parametrize("how", ["checkpoint", "rows", "interrupt"])
def test_a_mission_that_is_cut_short_is_not_complete_and_its_shape_is_not_judged(tmp_path, how):
    flight = Flight(tmp_path)
    if how != "rows":
        flight.tell(flight.first)
    flight.until(3)
    if how == "checkpoint":
        flight.tell(flight.first, end=3, stopped=True, problems=found("stopped", "it was stopped."))
    elif how == "rows":
        flight.row = 3, 3
        flight.until(3.1)
    assert flight.finished == (how != "interrupt")
    recording, report = flight.results()
    assert recording.time[-1] == pytest.approx(3)
    assert report["problems"] == [
        "it was interrupted." if how == "interrupt" else "it was stopped."
    ]
    assert (report["stopped"], report["agents_lost"]) == (how != "interrupt", 0)


def test_a_replaced_leg_is_not_judged_and_the_goal_is(tmp_path):
    flight, goal = Flight(tmp_path), Leg(Points(HOME + UP), "up")
    flight.tell(flight.first)
    flight.until(2)
    first = ended(flight.first, 2.3, replaced=True)
    second = LegRecord(None, "up", "learned", EPOCH + 2.3, 5.0, 4, math.inf)
    flight.tell(first, second, goal=packed(goal))
    assert_allclose(flight.recorder.target.vertices, HOME + UP)
    flight.until(7.5)
    flight.tell(first, ended(second, 7.3), end=7.3, goal=packed(goal))
    report = flight.results()[1]
    assert [(leg["replaced"], leg["on_target"]) for leg in report["legs"]] == [
        (True, 0),
        (False, 100),
    ]
    assert (report["complete"], report["legs"][1]["hold"]) == (True, True)
    flight.row = 7.5, 30  # the hold goes on, and is no new mission
    flight.until(9)
    assert not flight.recorder.recording


def test_a_mission_that_is_announced_before_the_last_is_taken_is_recorded_next(tmp_path):
    flight = Flight(tmp_path, legs=1)
    flight.tell(flight.first)
    flight.until(7.4)
    flight.tell(ended(flight.first, 7.3), end=7.3)
    flight.until(7.5)
    flight.tell(dataclasses.replace(flight.first, start=EPOCH + 8))
    assert flight.results()[1]["complete"]
    assert flight.recorder.progress(EPOCH + 8 + 3.65) == pytest.approx(0.5, abs=1e-5)


def test_time_that_jumps_back_ends_the_recording(tmp_path):
    flight = Flight(tmp_path)
    flight.tell(flight.first)
    flight.until(3)
    flight.recorder.hear(1.0, Report.of(1.0, 1, {"id": 0}))
    assert not flight.recorder.recording


def test_the_recording_shows_what_the_controller_missed(tmp_path):
    arena = {"width": 6, "height": 2, "center": [0, -0.1]}
    flight = Flight(tmp_path, keys={"arena": arena}, robot="unicycle")
    flight.home = np.array([[0, 0], [1, 0], [1.1, 0]])
    told = found("close", "said twice.") | found("short", "agent 2 got stuck.")
    report = flight.both_legs(problems=told)[1]
    assert report["problems"] == [
        "leg 1: agents 1 and 2 came within 0.100 m, and 0.135 m is allowed.",
        "leg 1: agent 2 got stuck.",
        "leg 1: the point at (2.00, 1.00) is empty.",
        "leg 1: 3 agents (0–2) left the arena.",
        "leg 2: the point at (2.00, 0.00) is empty.",
    ]


def test_an_agent_that_never_reports_is_lost(tmp_path):
    flight = Flight(tmp_path)
    flight.ids = np.array([0, 2])
    recording, report = flight.both_legs()
    assert (recording.ids.tolist(), report["agents_lost"]) == ([0, 2], 1)
    assert report["problems"][0] == "leg 1: agent 1 fell silent or never reported."


def test_pictures_take_each_leg_s_target_at_its_time_and_the_arena(tmp_path):
    flight = Flight(tmp_path, keys={"arena": [6, 4]})
    recording = flight.both_legs()[0]
    plant = flight.mission.swarm.plant
    motion = Motion.recorded(plant, recording, Scenery.of(plant, None), "points")
    assert [motion.stage_at(recording.index(t)) for t in (0, 7.3, 7.9, 8.5, 12)] == [0, 0, 0, 1, 1]
    assert_allclose(motion.targets(10), [HOME + UP, HOME])
    assert np.abs(motion.scenery.lines[0]).tolist() == [[3, 2]] * 5


def test_a_long_list_of_points_is_drawn_from_end_to_end():
    line = Points(np.column_stack([np.arange(2000.0), np.zeros(2000)]))
    assert (len(dots := view.dots(line, 1000)), np.ptp(dots[:, 0]) > 1950) == (1000, True)


def test_a_reused_folder_loses_an_earlier_run_s_files_and_no_others(tmp_path, monkeypatch):
    out = tmp_path / "out"

    def names():
        return {path.name for path in out.iterdir()}

    def full_disk(*_):
        raise InputError("No space left on device.")

    Flight(tmp_path, out=out, animation=True, html=True).both_legs()
    assert Image.open(out / "animation.gif").n_frames > 100
    (out / "source.npy").write_text("a scenario may read this")
    monkeypatch.setattr(plots, "snapshots", full_disk)
    with pytest.raises(InputError):
        Flight(tmp_path, out=out).both_legs()
    assert names() == {"source.npy", "report.json", "trajectory.npz", "rows.npz", "mission.npz"}
    monkeypatch.setattr(plots, "snapshots", lambda *_: None)
    for name in ("animation.gif", "report.html"):
        (out / name).write_text("the user's own")
    Flight(tmp_path, out=out).both_legs()
    assert {"animation.gif", "report.html"} <= names()
