"""What each release promised. Never edit the files that it wrote.

Those of a707288 are in data/released, and those of later ones in data/released_<commit>.
nodes/test_released_topics.py and nodes/test_released_messages.py have what goes over ROS.
"""

import dataclasses
import functools
import importlib.util
import inspect
import json
import runpy
import shutil
import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose

import meanflow_swarm
from meanflow_swarm import InputError, Model, Scenario, assign, settings, simulate
from meanflow_swarm.cli.main import parser
from meanflow_swarm.formations.rosters import read_fleet
from support import ROOT

RELEASED = ROOT / "test/data/released"
SECOND = ROOT / "test/data/released_91ac0e3"
THIRD = ROOT / "test/data/released_054fa69"
SURFACES = {
    release: json.loads((folder / "surface.json").read_text())
    for release, folder in (("a707288", RELEASED), ("91ac0e3", SECOND), ("054fa69", THIRD))
}
# `auto` is `learned` wherever `learned` ran.
WIDER_DEFAULTS = {"policy": ("learned", "auto")}
releases = pytest.mark.parametrize("surface", SURFACES.values(), ids=SURFACES)


@releases
def test_the_library_keeps_its_names_and_arguments(surface):
    assert set(surface["library"]) <= set(meanflow_swarm.__all__)
    for name, arguments in surface["signatures"].items():
        function = functools.reduce(getattr, name.split("."), meanflow_swarm)
        parameters = inspect.signature(function).parameters
        now = [word for word in parameters if word != "self"]
        if name == "simulate":  # a new keyword can only stand before **flags
            assert parameters["flags"].kind == inspect.Parameter.VAR_KEYWORD
            assert now[0] == arguments[0]
            now = [word for word in now if word in arguments]
        assert now[: len(arguments)] == arguments, name


def test_the_library_s_objects_keep_their_attributes():
    scenario = Scenario.load(RELEASED / "scenario.yaml")
    objects = {
        "Scenario": scenario,
        "Result": simulate(scenario, policy="exact"),
        "Model": Model.load(THIRD / "mixture.pt"),
        "window": scenario.dynamics.window(1.0),
        "assignment": assign([[0, 0], [1, 0]], [[1, 1], [0, 1]], details=True),
    }
    for name, attributes in SURFACES["054fa69"]["attributes"].items():
        assert [word for word in attributes if not hasattr(objects[name], word)] == [], name


def test_the_package_keeps_its_executables_and_shipped_files():
    """In a process of its own, since setuptools cannot be imported after some other packages."""
    code = """
import json, runpy, setuptools
setuptools.setup = lambda **keys: print(json.dumps(keys))
runpy.run_path("setup.py")
"""
    declared = json.loads(subprocess.check_output([sys.executable, "-c", code], cwd=ROOT))
    scripts = {line.partition(" = ")[0] for line in declared["entry_points"]["console_scripts"]}
    assert set(SURFACES["054fa69"]["executables"]) <= scripts
    shipped = {path for _, paths in declared["data_files"] for path in paths}
    assert set(SURFACES["054fa69"]["shipped"]) <= shipped


@pytest.mark.parametrize(
    ("release", "verb"), [(name, verb) for name in SURFACES for verb in SURFACES[name]["flags"]]
)
def test_a_verb_keeps_its_flags(release, verb, capsys):
    with pytest.raises(SystemExit):
        parser().parse_args([verb, "--help"])
    words = capsys.readouterr().out.replace(",", " ").split()
    assert set(SURFACES[release]["flags"][verb]) <= set(words)


@releases
def test_nodes_and_launch_files_keep_their_options_and_defaults(surface):
    for user, names in surface["options"].items():
        assert set(names) <= {option.name for option in settings.options(user)}, user
    now = dataclasses.asdict(settings.Settings())
    for name, default in surface["defaults"].items():
        assert now[name] in WIDER_DEFAULTS.get(name, (default,)), name


def test_a_copied_launch_file_finds_what_it_imports():
    assert settings.LAUNCH == "launch"
    source = importlib.util.find_spec("meanflow_swarm.ros.launching").loader.get_source(
        "meanflow_swarm.ros.launching"
    )
    assert "def launch_description(user: str, **defaults" in source


@releases
def test_a_copied_launch_file_declares_the_released_arguments(surface):
    pytest.importorskip("launch_ros", reason="needs launch_ros, from a ROS 2 install")
    description = runpy.run_path(RELEASED / "copied.launch.py")["generate_launch_description"]()
    declared = {argument.name for argument in description.get_launch_arguments()}
    assert set(surface["options"]["launch"]) <= declared


def contains(now, before):
    """Whether every key of `before` is still there, at any depth."""
    return not isinstance(before, dict) or all(
        key in now and contains(now[key], value) for key, value in before.items()
    )


def require_same_trajectory_ends(*folders):
    before, now = (np.load(folder / "trajectory.npz") for folder in folders)
    for name in before:
        assert (now[name].dtype, now[name].ndim) == (before[name].dtype, before[name].ndim)
    assert_allclose(now["position"][[0, -1]], before["position"][[0, -1]], atol=0.02)


def test_a_released_scenario_gives_a_run_folder_that_released_readers_open(cli, tmp_path):
    assert cli("simulate", RELEASED / "scenario.yaml", "--policy", "exact")[0] == 0
    folders = RELEASED / "run", tmp_path / "out"
    before, now = (json.loads((folder / "report.json").read_text()) for folder in folders)
    assert contains(now, before)
    assert now["format_version"] == 1
    for key in ("duration", "windows", "dynamics", "arena", "source", "target"):
        assert now["scenario"][key] == before["scenario"][key]
    require_same_trajectory_ends(*folders)


def test_a_released_scenario_and_model_keep_their_attributes():
    scenario = Scenario.load(RELEASED / "scenario.yaml")
    assert (scenario.duration, scenario.windows, scenario.dim) == (8, 4, 2)
    assert scenario.target.sample(2, np.random.default_rng(0)).tolist() == [[-0.5, 0.5], [0.5, 0.5]]
    model = Model.load(ROOT / "test/data/format_1.pt")
    starts = model.scenario.source.sample(5, np.random.default_rng(0))
    assert model.rollout(starts, 2).shape == (3, 5, model.scenario.dynamics.states)
    assert model.training
    assert model.scores


@pytest.mark.parametrize("place", ["scenario", "leg", "formation", "body", "drone"])
def test_a_scenario_keeps_its_keys(place):
    """The refusal of a made-up key lists those that are known."""
    wrong = {"qqqq": 1}
    keys = {
        "scenario": {"target": "ring"} | wrong,
        "leg": {"legs": [{"target": "ring"} | wrong]},
        "formation": {"target": {"shape": "ring"} | wrong},
        "body": {"target": "ring", "robot": "unicycle", "body": wrong},
        "drone": {"target": "ring", "robot": "drone", "body": wrong},
    }[place]
    with pytest.raises(InputError, match="unknown key 'qqqq'") as refusal:
        Scenario(source="disc", **keys)
    known = str(refusal.value).partition("Choose from: ")[2].rstrip(".").split(", ")
    for surface in SURFACES.values():
        assert set(surface.get("keys", {}).get(place, [])) <= set(known)


@pytest.mark.parametrize("kind", ["aim", "state", "walls"])
def test_a_model_of_format_2_opens_whole_and_gives_the_stored_c(cli, kind):
    stored = json.loads((SECOND / "coefficients.json").read_text())[kind]
    model = Model.load(SECOND / f"{kind}.pt")
    c = model.coefficients(stored["z"], stored["t"], stored["r"])
    assert_allclose(c, stored["c"], atol=1e-5)  # the networks run in float32
    assert_allclose(model.scenario.source.bounds, [[-1.5, -0.5], [-0.5, 0.5]])
    assert_allclose(model.scenario.target.bounds, [[0.5, -0.5], [1.5, 0.5]])
    assert bool(model.scenario.world) == (kind == "walls")
    assert model.training["steps"]
    assert model.scores["rollouts"]
    assert cli("info", SECOND / f"{kind}.pt")[0] == 0
    meta = json.loads(cli("info", SECOND / f"{kind}.pt", "--json")[1])
    assert (meta["format_version"], meta["kind"]) == (2, kind)


def test_a_released_mixture_opens_whole_and_gives_the_stored_c(cli):
    stored = json.loads((THIRD / "coefficients.json").read_text())["mixture"]
    model = Model.load(THIRD / "mixture.pt")
    assert_allclose(
        model.coefficients(stored["z"], stored["t"], stored["r"]), stored["c"], atol=1e-7
    )
    assert_allclose(model.scenario.source.bounds, [[-1.5, -0.5], [-0.5, 0.5]])
    assert_allclose(model.scenario.target.bounds, [[0.5, -0.5], [1.5, 0.5]])
    assert model.training["cells"] == 2048
    assert model.scores["rollouts"]
    meta = json.loads(cli("info", THIRD / "mixture.pt", "--json")[1])
    assert (meta["format_version"], meta["kind"]) == (2, "mixture")
    assert cli("simulate", "--model", THIRD / "mixture.pt", "--strict")[0] == 0


def test_a_released_roster_keeps_its_robots():
    roster = read_fleet(SECOND / "roster.yaml")
    assert roster.names == ["left", "right"]
    assert roster.positions.tolist() == [[-0.8, -0.4], [-0.8, 0.4]]
    assert roster.yaws.tolist() == [1, 0]


@pytest.mark.parametrize(
    ("release", "name"), [(SECOND, "walls"), (SECOND, "drones"), (THIRD, "mission")]
)
def test_a_released_mission_of_legs_completes_with_the_same_files(cli, tmp_path, release, name):
    assert cli("simulate", release / f"{name}.yaml", "--strict")[0] == 0
    folders = release / f"{name}_run", tmp_path / "out"
    before, now = (json.loads((folder / "report.json").read_text()) for folder in folders)
    assert contains(now, before)
    assert now["format_version"] == before["format_version"]
    assert all(contains(*legs) for legs in zip(now["legs"], before["legs"], strict=True))
    for key in ("windows", "dynamics", "arena", "source", "target", "robot"):
        assert now["scenario"][key] == before["scenario"][key]
    require_same_trajectory_ends(*folders)
    for path in folders[0].glob("rows.npz"):
        assert layout(path).items() <= layout(folders[1] / path.name).items()


def layout(path):
    return {name: (array.dtype, array.shape[1:]) for name, array in np.load(path).items()}


def test_a_released_run_folder_is_judged_again_from_its_own_targets_and_walls(cli, tmp_path):
    folder = shutil.copytree(THIRD / "mission_run", tmp_path / "run")
    before = json.loads((folder / "report.json").read_text())
    # Were mission.npz not read, these stored figures would stand.
    wrong = {"clearance": -1.0, "on_target": -1.0}
    spoilt = before | wrong | {"legs": [leg | wrong for leg in before["legs"]]}
    (folder / "report.json").write_text(json.dumps(spoilt))
    assert cli("report", folder, "--html")[0] == 0
    now = json.loads((folder / "report.json").read_text())
    assert contains(now, before)
    assert (now["complete"], now["rows"]) == (True, before["rows"])
    for leg, stored in zip(now["legs"], before["legs"], strict=True):
        for key in ("label", "start", "end", "on_target", "clearance", "worst_place_error"):
            assert leg[key] == pytest.approx(stored[key], abs=1e-3), key
    for name in ("rows.npz", "trajectory.npz"):
        for key, array in np.load(THIRD / "mission_run" / name).items():
            assert_allclose(np.load(folder / name)[key], array, err_msg=key)


def test_a_released_journal_gives_the_mission_up_to_where_it_was_cut_off(cli, tmp_path):
    """The monitor wrote it during mission.yaml, until just after the second leg had begun."""
    folder = shutil.copytree(THIRD / "cut_off", tmp_path / "run")
    assert cli("report", folder)[0] == 0
    report = json.loads((folder / "report.json").read_text())
    assert not report["complete"]
    (finding,) = report["findings"]
    assert {"problem", "ids", "time", "place"} <= set(finding)
    assert "cut off" in finding["problem"]
    assert [leg["label"] for leg in report["legs"]] == ["points", "turn 45°"]
    assert report["legs"][0]["on_target"] == 100
    assert report["clearance"] == pytest.approx(0.086, abs=1e-3)
    assert report["rows"] == len(np.load(folder / "rows.npz")["id"]) == 33
    first, *_, last = np.load(folder / "trajectory.npz")["position"]
    assert_allclose(first, [[-0.9, -0.4], [-0.9, 0.2], [-0.6, -0.1]], atol=0.02)
    assert_allclose(last, [[0.5, -0.4], [0.5, 0.2], [0.8, -0.1]], atol=0.03)
