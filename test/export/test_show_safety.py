"""Exported shows near the ground, judged by a model of Skybrush's firmware of the test's own."""

import itertools
import json
import re
import zipfile

import numpy as np
import pytest
from scipy.interpolate import BPoly
from scipy.spatial.distance import pdist

from meanflow_swarm.planning.drones import layers, legs
from support import scenario_file

DT = 0.02
OUT_AND_HOME = [{"target": "sphere"}, {"target": "source"}]


def grid(pitch, slope=0.0):
    return [[pitch * x, pitch * y, slope * x] for x in range(3) for y in range(3)]


@pytest.fixture
def export(cli, tmp_path):
    def call(form="skyc", **keys):
        usual = {"robot": "drone", "duration": None, "target": None, "legs": OUT_AND_HOME}
        return cli("export", scenario_file(tmp_path, **usual | keys), "--format", form)

    return call


def planned(points, time):
    """One drone's positions, from a compiled show's keypoints."""
    position = np.empty((len(time), 3))
    for (start, first, _), (end, last, inner) in itertools.pairwise(points):
        curve = BPoly(np.array([first, *inner, last])[:, None], [start, end])
        position[time >= start] = curve(time[time >= start].clip(max=end))
    return position


def flown(plan, spool):
    """One drone under the firmware's stages, whose motors take `spool` seconds to lift it."""
    pad, home = plan[0], plan[-1]
    due = DT * np.flatnonzero(plan[:, 2] >= pad[2] + 2.5)[0]
    lifts_at = max(due - 3.16 - 0.5, 0) + spool
    lands_at = np.flatnonzero(plan[:, 2] >= home[2] + 2.5)[-1]
    position = plan.copy()
    height = speed = 0.0
    for k in itertools.count():
        if height >= 0.7 * 2.5 and plan[k, 2] >= pad[2] + height:
            break
        position[k] = [*pad[:2], pad[2] + height]
        if DT * k >= lifts_at:
            speed = min(speed + DT, np.sqrt(2 * (2.5 - height)))  # at 1 m/s², up and braking
            height = min(height + DT * speed, 2.5)
    for k in range(lands_at + 1, len(plan)):
        position[k] = [*home[:2], max(position[k - 1, 2] - 0.5 * DT, home[2])]
    return position


def closest_in_flight(path, spool=0.5):
    """The least distance between two drones that are off their pads."""
    with zipfile.ZipFile(path) as archive:
        drones = json.loads(archive.read("show.json"))["swarm"]["drones"]
    paths = [drone["settings"]["trajectory"]["points"] for drone in drones]
    time = np.arange(0, paths[0][-1][0] + 6, DT)
    position = np.stack([flown(planned(points, time), spool) for points in paths], axis=1)
    flying = (position != position[0]).any(axis=2) & (position != position[-1]).any(axis=2)
    return min(pdist(at[up]).min(initial=99) for at, up in zip(position, flying, strict=True))


@pytest.mark.parametrize(
    "keys",
    [
        {"source": grid(1.5)},
        {"source": grid(0.5, slope=-0.4), "dynamics": "triple_integrator"},
        {"source": grid(2.9, slope=0.3), "body": {"takeoff_height": 2}},
        {"source": grid(1.5), "fence": {"min": [-50, -50, 0], "max": [50, 50, 25]}},
        {"source": grid(1.5), "legs": [{"target": "ring", "duration": 99}, {"target": "source"}]},
        {"source": grid(3.01)},
    ],
    ids=["dense", "on a slope", "low take-off", "low fence", "slowed down", "roomy"],
)
def test_drones_keep_apart_while_the_firmware_takes_off_and_lands(export, tmp_path, keys):
    status, _, warnings = export(**keys)
    assert (status, warnings) == (0, "")
    for spool in (0, 0.5):
        assert closest_in_flight(tmp_path / "out/scenario.skyc", spool) >= 3


@pytest.mark.parametrize("form", ["skyc", "skybrush"])
@pytest.mark.parametrize("hurried", ["_rising", "_sinking"])
def test_layers_that_do_not_wait_for_the_firmware_are_not_written(
    export, tmp_path, monkeypatch, form, hurried
):
    def at_once(planner, starts, ends):
        return planner._stage("take off", starts, ends)

    monkeypatch.setattr(legs.LegPlanner, hurried, at_once)
    fence = {"min": [-50, -50, 0], "max": [50, 50, 25]}
    body = {"max_vertical_speed": 8, "max_acceleration": 20}
    status, _, error = export(form, source=grid(1.5), fence=fence, body=body)
    assert status == 2
    assert "firmware flies the lowest 2.5 m by itself" in error
    assert not (tmp_path / "out").exists()


def test_export_reports_the_distance_that_the_firmware_would_leave(export, tmp_path, monkeypatch):
    """Layers that follow each other at once, and a check that lets them through."""
    monkeypatch.setattr(layers, "LIFT", 0.0)
    monkeypatch.setattr(legs, "lifts_off", lambda *_: False)
    monkeypatch.setattr("meanflow_swarm.export.inspection.FILE_ROUNDING", 3.0)
    _, printed, _ = export(source=grid(1.5))
    closest = closest_in_flight(tmp_path / "out/scenario.skyc")
    assert closest < 2.5
    reported = float(re.search(r"takeoff/landing +([\d.]+) m", printed)[1])
    assert reported == pytest.approx(closest, abs=0.1)


def test_the_suggested_cue_gives_the_firmware_its_time(export):
    _, printed, _ = export(source=grid(5))
    # A cubic climb of 6 m in 3.25 s passes 2.5 m at 1.44 s, and the firmware needs 3.66 s.
    assert "reaches 2.5 m 2.2 s after the plan" in printed
    cue = int(re.search(r"'at: (\d+)'", printed)[1])
    _, printed, _ = export(source=grid(5), legs=[{"target": "sphere", "at": cue}, OUT_AND_HOME[1]])
    assert "after the plan" not in printed


def test_a_flight_too_low_for_the_firmware_gets_a_warning(export):
    hop = [{"target": [[5, 0, 2]]}, {"target": "source"}]
    _, _, warnings = export(source=[[0, 0, 0]], body={"takeoff_height": 2}, legs=hop)
    assert "does not take off for a flight that stays under 2.5 m" in warnings


@pytest.mark.parametrize("form", ["skyc", "skybrush", "crazyswarm"])
def test_a_show_that_ends_in_the_air_gets_a_warning(export, form):
    keys = {"body": "crazyflie", "source": [[0, 0, 0], [1, 0, 0], [2, 0, 0.5]]}
    stack = {"target": [[0, 0, 1.5], [0, 0, 3], [3, 3, 0]]}
    status, _, warnings = export(form, legs=[stack], **keys)
    assert status == 0
    assert "ends with 2 of 3 drones in the air" in warnings
    status, _, warnings = export(form, legs=[stack, {"target": "source"}], **keys)
    assert (status, warnings) == (0, "")
