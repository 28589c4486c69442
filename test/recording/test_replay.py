"""A run folder that is opened again: its rows, its journal, older folders, and bags."""

import errno
import io
import json
import shutil

import numpy as np
import pytest
import yaml
from numpy.testing import assert_allclose

from meanflow_swarm import InputError
from meanflow_swarm.protocol.messages import make_rows
from meanflow_swarm.protocol.problems import found
from meanflow_swarm.recording import journal, rows
from meanflow_swarm.recording.journal import JournalRecorder
from meanflow_swarm.report import plots, results
from meanflow_swarm.simulation.wiring import Wiring
from recorded import EPOCH, HOME, UP, Flight
from support import ROOT, finish, mission, scenario_file, van_loan

WALL = {"shape": "grid", "width": 0.2, "height": 0.2, "center": [1, 0.5]}  # in the way of agent 1


@pytest.fixture(autouse=True)
def no_snapshots(monkeypatch):
    monkeypatch.setattr(plots, "snapshots", lambda *_: None)


def journalled(tmp_path, **options):
    flight, warnings = Flight(tmp_path, out=tmp_path / "out", **options), []
    flight.recorder = JournalRecorder(flight.mission, warnings.append)
    return flight, warnings


def test_the_rows_rebuild_a_linear_agent_s_path(tmp_path):
    path = scenario_file(tmp_path, dynamics="double_integrator", windows=4)
    _, report = finish(Wiring(mission(scenario=path, agents=6, out=tmp_path)))
    saved, sent = np.load(tmp_path / "trajectory.npz"), np.load(tmp_path / "rows.npz")
    A, B = (report["scenario"]["dynamics"][name] for name in "AB")
    assert len(sent["id"]) == len({*zip(sent["id"], sent["start"], strict=True)}) == report["rows"]
    z, own = np.r_[saved["position"][0, 5], 0, 0], sent["id"] == 5
    for start, end, c in zip(*(sent[name][own] for name in ("start", "end", "c")), strict=True):
        phi, gramian = van_loan(A, B, end - start)
        z = phi @ z + gramian @ c
        assert_allclose(z[:2], saved["position"][abs(saved["time"] - end).argmin(), 5], atol=1e-3)
    assert end == pytest.approx(10)


@pytest.mark.parametrize("most", [10_000, 400, 100])
def test_each_sound_row_is_kept_once_unless_they_are_too_many(tmp_path, monkeypatch, most):
    monkeypatch.setattr(rows, "MOST_BYTES", most)  # a row takes 48
    flight = Flight(tmp_path, keys={"windows": 1})
    for start in (-3, 0, 0, 2, 4):
        table = make_rows(np.arange(4), *(EPOCH + start + np.array([0, 2, 2])), np.ones((4, 2)))
        flight.recorder.hear_rows(EPOCH - 1, table)
    recording, report = flight.both_legs()
    if most == 10_000:
        assert_allclose(recording.rows[:, :2], [[k, t] for t in (0, 2, 4) for k in range(3)])
    else:
        assert (recording.rows, "left out" in results.summary(report)) == (None, True)


@pytest.mark.parametrize("robot", ["linear", "unicycle"])
def test_a_folder_is_judged_alike_when_its_scenario_has_gone(cli, tmp_path, robot):
    flight = Flight(tmp_path, keys={"obstacles": [WALL]}, robot=robot, out=tmp_path / "out")
    flight.both_legs(problems=found("short", "2 agents (0, 2) got stuck.", ids=[0, 2]))
    before = json.loads((tmp_path / "out/report.json").read_text())
    for name in ("flight.yaml", "out/report.json"):
        (tmp_path / name).unlink()
    assert cli("report", "out", "--html", "--strict")[0] == 3
    assert json.loads((tmp_path / "out/report.json").read_text()) == before
    stuck, touched = before["findings"]
    assert (stuck["ids"], stuck["time"], touched["ids"]) == ([0, 2], pytest.approx(7.3), [1])
    reach = 0.4 - flight.mission.swarm.kind.radius  # the height at which it meets the wall
    assert touched["time"] == pytest.approx(7.3 * reach, abs=0.1)


def test_a_journal_that_is_cut_anywhere_gives_the_mission_so_far(cli, tmp_path):
    flight, warnings = journalled(tmp_path, keys={"obstacles": [WALL]})
    flight.tell(flight.first)
    flight.until(5)
    path = tmp_path / "out/recording.journal"
    flight.recorder._file._thread.submit(int).result()
    assert "still recording" in cli("report", "out")[2]
    flight.recorder.take()  # which closes the file, as the end of its process would
    whole = path.read_bytes()
    for length in (0, 5, 1000):
        path.write_bytes(whole[:length])
        with pytest.raises(InputError, match="before the mission begins"):
            results.reopen(path.parent)
    path.write_bytes(whole[:-1])
    status, out, _ = cli("report", "out")
    assert (status, "cut off" in out, "agent 1 touched a wall" in out) == (0, True, True)
    saved = np.load(tmp_path / "out/trajectory.npz")
    assert saved["time"][-1] == pytest.approx(4.95, abs=1e-5)
    assert_allclose(saved["position"][:, 0, 1], Flight.height(saved["time"]), atol=1e-3)
    assert (path.exists(), warnings, cli("report", "out")[1]) == (False, [], out)


def test_a_full_disk_is_told_once_and_what_was_written_can_be_read(tmp_path, monkeypatch):
    class Filling(io.FileIO):
        def write(self, data):
            if (room := 60_000 - self.tell()) <= 0:
                raise OSError(errno.ENOSPC, "No space left on device")
            return super().write(data[:room])

    monkeypatch.setattr(journal.io, "FileIO", Filling)
    flight, warnings = journalled(tmp_path)
    flight.tell(flight.first)
    flight.until(14)
    assert flight.recorder.take().time[-1] > 7
    assert ["No space left" in warning for warning in warnings] == [True]
    assert 2 < results.reopen(tmp_path / "out")[0].time[-1] < 14


@pytest.mark.parametrize(
    "name", ["released/run", "released_91ac0e3/walls_run", "released_91ac0e3/drones_run"]
)
def test_a_released_folder_keeps_its_figures_and_its_motion_is_judged_again(cli, tmp_path, name):
    out = shutil.copytree(ROOT / "test/data" / name, tmp_path / "out")
    before = json.loads((out / "report.json").read_text())
    assert cli("report", out, "--html", "--strict")[0] == 0
    after = json.loads((out / "report.json").read_text())
    assert all(after[key] == before[key] for key in before.keys() - {"verdict", "legs"})
    arrays = dict(np.load(out / "trajectory.npz"))
    arrays["position"][9, 1] = arrays["position"][9, 0]
    np.savez(out / "trajectory.npz", **arrays)
    assert "agents 0 and 1 came within" in cli("report", out)[1]


@pytest.mark.parametrize("name", ["trajectory.npz", "mission.npz", "rows.npz"])
def test_a_damaged_file_is_named(cli, tmp_path, name):
    Flight(tmp_path, out=tmp_path / "out").both_legs()
    (path := tmp_path / "out" / name).write_bytes(path.read_bytes()[:-40])
    status, _, error = cli("report", "out")
    assert (status, name in error) == (2, True)


def test_a_touch_that_a_rehearsal_knows_of_and_the_lidars_points_are_recorded(tmp_path):
    flight = Flight(tmp_path, robot="unicycle")
    flight.extra = lambda time: {
        "true_gap": np.array([1, 1, 1 - time]),
        "obstacle_dx": np.array([0, 0.5, 0]),
        "obstacle_dy": 0,
    }
    recording, report = flight.both_legs()
    assert report["problems"] == ["agent 2 touched an unmapped obstacle."]
    time, x, y = recording.sightings.T
    assert_allclose([x, y], [np.full(len(x), 1.5), Flight.height(time)], atol=1e-4)


def test_a_bag_is_read_back_by_another_library(cli, tmp_path):
    pytest.importorskip("rosbags")
    decoder = pytest.importorskip("mcap_ros2.decoder")
    from mcap.reader import make_reader

    flight = Flight(tmp_path, 2, {"obstacles": [WALL]}, robot="unicycle", out=tmp_path / "run")
    table = make_rows(np.arange(3), EPOCH, EPOCH + 2, EPOCH + 4, HOME)
    flight.recorder.hear_rows(EPOCH, table)
    flight.both_legs()
    assert cli("export", "run", "--format", "mcap", "--agents", 3)[0] == 2
    assert cli("export", "run", "--format", "mcap")[0] == 0
    heard, times = {}, []
    with (tmp_path / "run/bag/bag.mcap").open("rb") as stream:
        reader = make_reader(stream, decoder_factories=[decoder.DecoderFactory()])
        for _, channel, record, message in reader.iter_decoded_messages(log_time_order=False):
            heard.setdefault(channel.topic.removeprefix("/swarm/"), []).append(message)
            times.append(record.log_time)
    assert set(heard) == {"state", "coeffs", "view", "target", "headings", "walls"}
    metadata = yaml.safe_load((tmp_path / "run/bag/metadata.yaml").read_text())
    assert metadata["rosbag2_bagfile_information"]["message_count"] == len(times)
    assert times == sorted(times)
    assert_allclose(np.reshape(heard["coeffs"][0].data, (3, 6)), table - [0, *[EPOCH] * 3, 0, 0])
    state = heard["state"][50]
    time = state.header.stamp.sec + 1e-9 * state.header.stamp.nanosec
    points = np.frombuffer(state.data, "<f4").reshape(3, -1)
    assert [field.name for field in state.fields] == ["x", "y", "z", "id", "heading"]
    assert_allclose(points[:, :2], HOME + Flight.height(time) * UP, atol=1e-4)
