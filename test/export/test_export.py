"""`export`, judged from its files by readers of the test's own."""

import base64
import csv
import io
import itertools
import json
import zipfile

import numpy as np
import pytest
import yaml
from numpy.testing import assert_allclose
from scipy.interpolate import BPoly
from scipy.spatial.distance import cdist, pdist

from meanflow_swarm.base.keys import Keys
from meanflow_swarm.cli.main import main
from meanflow_swarm.export import crazyswarm, skyc
from meanflow_swarm.export.program import harmless
from meanflow_swarm.planning.drones import flight, legs
from meanflow_swarm.robots.flying import Flying
from support import scenario_file

DOWNWASH = np.array([0.25, 0.25, 0.75])
TIGHT = {"source": [[0, 0, 20], [3.1, 0, 20]], "target": [[40, 0, 20], [40.001, 3.1, 20]]}
DENSE = [[0, 0, 0], [2, 0, -0.5], [0, 2, 0.3], [2, 2, 0]]
SQUARE = [[x, y, 20] for x in (-3, 3) for y in (-3, 3)]
FORMATS = pytest.mark.parametrize("form", ["skyc", "skybrush", "crazyswarm"])


def export(folder, form, **keys):
    usual = {"robot": "drone", "duration": None} | ({"target": None} if "legs" in keys else {})
    path = scenario_file(folder, **usual | keys)
    return main(["export", str(path), "--format", form, "--out", str(folder / "out")])


def tables(path):
    """Each file's rows of a zipped CSV, by name."""
    with zipfile.ZipFile(path) as archive:
        texts = {name: archive.read(name).decode("ascii") for name in archive.namelist()}
    result = {}
    for name, text in texts.items():
        header, *rows = csv.reader(io.StringIO(text))
        assert header == ["Time [msec]", "x [m]", "y [m]", "z [m]", "Red", "Green", "Blue"]
        result[name] = np.array([[int(r[0]), *map(float, r[1:4]), *map(int, r[4:])] for r in rows])
    return result


def flown(path, step=0.02):
    """Positions from a polynomial file, which stay at its end for a while."""
    rows = np.loadtxt(path, delimiter=",", skiprows=1, usecols=range(33))
    assert 2 <= rows.shape[0] <= 31
    assert not rows[:, 25:].any()
    ends = np.cumsum(rows[:, 0])
    time = np.arange(0, ends[-1] + 0.2, step).clip(max=ends[-1])
    piece = ends.searchsorted(time)
    powers = (time - (ends - rows[:, 0])[piece])[:, None] ** np.arange(8)
    return np.einsum("tak,tk->ta", rows[piece, 1:25].reshape(-1, 3, 8), powers)


def compiled(path):
    with zipfile.ZipFile(path) as archive:
        show = json.loads(archive.read("show.json"))
    return show, [drone["settings"] for drone in show["swarm"]["drones"]]


def played(drones, time, nu=0):
    """Positions (instants, drones, 3) of a compiled show, or their derivative."""
    result = np.zeros((len(time), len(drones), 3))
    for k, drone in enumerate(drones):
        points = drone["trajectory"]["points"]
        for (start, first, _), (end, last, inner) in itertools.pairwise(points):
            assert len(inner) + 1 in (1, 3, 7)
            assert 0 < end - start <= 65
            assert end == round(end, 3)
            curve = BPoly(np.array([first, *inner, last])[:, None], [start, end])
            result[time >= start, k] = curve(time[time >= start].clip(max=end), nu)
    return result


def rates(position, step):
    return (np.diff(position, n, axis=0) / step**n for n in (1, 2))


def test_the_shipped_show_keeps_the_limits_that_skybrush_studio_checks(tmp_path, capsys):
    assert main(["export", "show", "--format", "skybrush", "--out", str(tmp_path)]) == 0
    assert [path.name for path in tmp_path.iterdir()] == ["show.zip"]
    table = np.stack(list(tables(tmp_path / "show.zip").values()), axis=1)
    position, (velocity, acceleration) = table[..., 1:4], rates(table[..., 1:4], 0.25)
    assert (table[..., 0] == 250 * np.arange(len(table))[:, None]).all()
    between = np.linspace(position[:-1], position[1:], 3).reshape(-1, 120, 3)
    closest = min(pdist(frame).min() for frame in between)
    assert closest >= 3
    assert f"closest         {closest:.2f} m" in capsys.readouterr().out
    assert np.linalg.norm(velocity[..., :2], axis=2).max() <= 8
    assert 1.9 < np.abs(velocity[..., 2]).max() <= 2
    # Studio joins the samples by straight lines, so a change of speed falls in one of 24 frames.
    assert np.linalg.norm(acceleration, axis=2).max() * 24 / 4 <= 4
    assert position[..., 2].max() < 150
    assert position[..., 2].min() == position[-1, :, 2].max() == 0
    assert {(0, 0, 0), (0, 191, 255), (255, 215, 0)} < set(map(tuple, table[:, 0, 4:]))


def test_49_crazyflies_form_a_hoop_and_come_home_outside_the_downwash(tmp_path):
    pads = [[0.5 * x, 0.5 * y, 0.0] for x in range(-3, 4) for y in range(-3, 4)]
    roster = [{"id": 100 - k, "initialPosition": pad} for k, pad in enumerate(pads)]
    (tmp_path / "lab.yaml").write_text(yaml.safe_dump({"crazyflies": roster}))
    hoop = [{"target": {"shape": "ring", "rotate": [90, 0, 0]}, "hold": 2}, {"target": "source"}]
    keys = {"body": "crazyflie", "source": {"file": "lab.yaml"}, "legs": hoop}
    assert export(tmp_path, "crazyswarm", **keys) == 0
    position = np.stack([flown(tmp_path / f"out/cf{100 - k}.csv") for k in range(49)], axis=1)
    velocity, acceleration = rates(position, 0.02)
    assert_allclose(position[0], pads)
    assert cdist(pads, position[-1]).min(axis=1).max() < 1e-9
    assert min(pdist(frame / (DOWNWASH + 0.16)).min() for frame in position) >= 1
    assert 0.95 < np.linalg.norm(velocity, axis=2).max() <= 1
    assert np.linalg.norm(acceleration, axis=2).max() <= 2
    assert position[..., 2].min() > -1e-9


TOUR = [
    {"target": SQUARE, "at": 100.3},
    {"path": [[9, 5, 20], [20, 0, 25]], "turn": 90, "scale": 1.2},
]


@pytest.mark.parametrize("dynamics", ["double_integrator", "triple_integrator"])
@pytest.mark.parametrize(
    "keys", [TIGHT, TIGHT | {"duration": 77.777, "hold": 0.3}, {"source": DENSE, "legs": TOUR}]
)
def test_all_formats_hold_the_same_flight(tmp_path, keys, dynamics):
    for form in ("skyc", "skybrush", "crazyswarm"):
        assert export(tmp_path, form, dynamics=dynamics, **keys) == 0
    _, drones = compiled(tmp_path / "out/scenario.skyc")
    for drone, (name, table) in zip(
        drones, tables(tmp_path / "out/scenario.zip").items(), strict=True
    ):
        position = flown(tmp_path / "out" / name, step=0.001)
        assert_allclose(table[:, 1:4], position[table[:, 0].astype(int)], atol=1e-4)
        assert_allclose(table[:, 1:4], played([drone], table[:, 0] / 1000)[:, 0], atol=2e-3)
        assert f"{drone['name']}.csv" == name


def test_a_compiled_show_leaves_dense_pads_forms_on_cue_turns_and_lands(tmp_path, capsys):
    pads = [[1.5 * x, 1.5 * y, 0.1 * x - 0.2] for x in range(5) for y in range(5)]
    ball = {"target": "sphere", "at": 120, "color": [1, 2, 3]}
    legs = [ball, {"turn": 90, "hold": 2}, {"target": "source", "color": "red"}]
    fence = {"min": [-40, -30, 0], "max": [40, 30, 60]}
    assert export(tmp_path, "skyc", source=pads, legs=legs, fence=fence) == 0
    show, drones = compiled(tmp_path / "out/scenario.skyc")
    formed, turned, landed = (cue["time"] for cue in show["settings"]["cues"]["items"])
    assert formed == 120
    assert "formed at 120 s" in capsys.readouterr().out

    time = np.arange(0, landed + 0.1, 0.05)
    position, velocity, acceleration = (played(drones, time, nu) for nu in range(3))
    assert_allclose([drone["home"] for drone in drones], pads, atol=1e-9)
    assert cdist(pads, position[-1]).min(axis=1).max() < 1e-9
    flying = (frame[cdist(frame, pads).min(axis=1) > 1e-9] for frame in position)
    assert min(pdist(frame).min(initial=9) for frame in flying) >= 3
    assert np.linalg.norm(velocity[..., :2], axis=2).max() <= 8
    assert np.abs(velocity[..., 2]).max() <= 3
    assert np.linalg.norm(acceleration, axis=2).max() <= 4
    before, after = played(drones, np.array([formed, turned])) - [3, 3, 0]
    assert_allclose(after, before[:, [1, 0, 2]] * [-1, 1, 1], atol=0.02)

    settings = show["settings"]
    assert settings["validation"].items() >= {"maxAltitude": 60, "minDistance": 3}.items()
    assert settings["geofence"]["polygons"][0]["points"][::2] == [[-40, -30, 0], [40, 30, 0]]


def test_lights_are_dark_until_the_drones_set_off_and_then_fade_for_a_second(tmp_path):
    leg = {"target": [[6, 0, 9]], "color": [1, 2, 3], "duration": 4, "at": 10}
    assert export(tmp_path, "skyc", source=[[0, 0, 9]], legs=[leg]) == 0
    _, (drone,) = compiled(tmp_path / "out/scenario.skyc")
    # At 50 frames a second: sleep for 300, fade to the colour in 50, sleep for 150, and end.
    assert base64.b64decode(drone["lights"]["data"]).hex() == "02ac02" + "0801020332" + "02960100"


def test_a_cue_that_is_too_early_is_refused_with_the_earliest_that_works(tmp_path, capsys):
    def hops(at):
        legs = [{"target": [[6, 0, 9]], "duration": 4, "hold": 1.5}]
        legs += [{"target": [[0, 0, 9]], "duration": 5, "at": at}]
        return export(tmp_path, "skyc", source=[[0, 0, 9]], legs=legs)

    assert hops(10.4) == 2
    assert (
        "leg 2: at: the shape cannot be formed by 10.4 s. The earliest time that works is 10.5 s"
        in capsys.readouterr().err
    )
    assert hops(10.5) == 0


@pytest.mark.parametrize(("x", "cause"), [(3695.101, "fail on closest"), (4200, "cannot encode")])
def test_a_show_that_the_encoder_would_spoil_is_not_written(tmp_path, capsys, x, cause):
    # At 3.7 km the encoder's unit is 113 mm, and 26 of those are less than the separation.
    pair = np.array([[x, 0, 9], [x + 3.02, 0, 9]])
    keys = {"source": (pair - [0, 0, 1]).tolist(), "target": pair.tolist()}
    assert export(tmp_path, "crazyswarm", **keys) == 0
    assert export(tmp_path, "skyc", **keys) == 2
    assert cause in capsys.readouterr().err


def test_more_drones_than_skybrush_opens_are_refused(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(skyc, "MOST_DRONES", 1)
    assert export(tmp_path, "skyc", **TIGHT) == 2
    assert "2 drones in a .skyc is over the limit" in capsys.readouterr().err


@pytest.mark.parametrize("goal", [[0, 0, 9], [5, 0, 9]])
def test_a_flight_of_one_piece_is_written_as_two(tmp_path, goal):
    assert export(tmp_path, "crazyswarm", source=[[0, 0, 9]], target=[goal]) == 0
    assert_allclose(flown(tmp_path / "out/drone_0.csv")[-1], goal, atol=1e-9)


def test_31_pieces_are_written_and_32_are_refused_with_the_count(tmp_path, capsys):
    hops = [{"target": [[k + 1, 0, 9]]} for k in range(32)]
    assert export(tmp_path, "crazyswarm", source=[[0, 0, 9]], legs=hops) == 2
    assert "32 polynomial pieces" in capsys.readouterr().err
    assert not (tmp_path / "out").exists()
    assert export(tmp_path, "crazyswarm", source=[[0, 0, 9]], legs=hops[:31]) == 0


@FORMATS
@pytest.mark.parametrize(
    ("fault", "failure"),
    [
        ((legs, "conflicts", lambda *_: []), "closest"),
        ((flight.Profile, "shortest", lambda *_: 7.0), "level speed"),
        ((flight.Profile, "shortest", lambda *_: 4.0), "level speed and acceleration"),
    ],
)
def test_nothing_is_written_of_a_faulty_plan(tmp_path, capsys, monkeypatch, form, fault, failure):
    monkeypatch.setattr(*fault)
    assert export(tmp_path, form, body={"max_acceleration": 6}, **TIGHT) == 2
    assert f"the files fail on {failure}." in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


def test_a_dip_under_the_ground_between_two_knots_is_read_back():
    dip = [1.0, *[0.0] * 16, 0.1, -1.0, 1.0, *[0.0] * 13]  # z = 0.1 − t + t²
    text = f"header\n{','.join(map(str, dip))}\n"
    figures = crazyswarm.measure({"a.csv": text.encode()}, Flying(Keys({}, None)))
    assert figures.box[:, 2] == pytest.approx([-0.15, 0.1], abs=1e-4)
    assert (figures.vertical_speed, figures.acceleration) == pytest.approx((1, 2))


@pytest.mark.parametrize("form", ["skybrush", "crazyswarm"])
def test_a_rosters_names_stay_in_the_folder_and_are_no_formulas(tmp_path, form):
    names = ["../up", "=SUM(A1)", "-1", "a b", "a_b", "A_B", "NUL", "Zoë", "日本", "x" * 300]
    roster = {name: {"initial_position": [5 * k, 0, 0]} for k, name in enumerate(names)}
    (tmp_path / "r.yaml").write_text(yaml.safe_dump({"robots": roster}, sort_keys=False))
    assert export(tmp_path, form, source={"file": "r.yaml"}, target="sphere") == 0
    safe = [
        "_up",
        "_SUM_A1_",
        "_1",
        "a_b_3",
        "a_b",
        "A_B_2",
        "drone_NUL",
        "Zoe",
        "drone__",
        "x" * 64,
    ]
    assert harmless(names) == safe
    out = tmp_path / "out"
    written = (
        tables(out / "scenario.zip") if form == "skybrush" else [p.name for p in out.iterdir()]
    )
    assert sorted(written) == sorted(f"{name}.csv" for name in safe)


def test_only_drones_and_known_formats_are_exported(tmp_path, capsys):
    assert export(tmp_path, "skybrush", robot="linear") == 2
    assert "only drones" in capsys.readouterr().err
    assert export(tmp_path, "skybrsh", **TIGHT) == 2
    assert "Did you mean 'skybrush'" in capsys.readouterr().err
