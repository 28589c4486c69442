"""The verbs as a newcomer meets them, and what they write."""

import json
import signal
import subprocess
import sys

import numpy as np
import pytest
from PIL import Image, ImageDraw

from meanflow_swarm import InputError
from meanflow_swarm.base import files
from meanflow_swarm.simulation.wiring import Wiring
from support import ROOT, scenario_file

HOSTILE = "$\\x$ </script><b id='evil'>&amp;"


@pytest.mark.parametrize("verb", ["train", "run", "simulate", "preview", "info"])
def test_help_imports_nothing_heavy(verb):
    command = [sys.executable, "-X", "importtime", "-m", "meanflow_swarm", verb, "--help"]
    result = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=True)
    assert f"usage: meanflow-swarm {verb}" in result.stdout
    assert "numpy" not in result.stderr


def test_a_picture_becomes_a_mission_with_no_yaml_and_the_model_alone_is_enough(cli, tmp_path):
    logo = Image.new("RGBA", (200, 100))
    ImageDraw.Draw(logo).polygon([(0, 99), (199, 99), (0, 0)], "black")
    logo.save(tmp_path / "logo.png")
    drawn = (tmp_path / "logo.png").read_bytes()
    flags = "--source grid --target logo.png --target-width 4 --target-center -2,1 --steps 300"
    assert cli("train", *flags.split(), "-o", "logo.pt")[0] == 0
    assert (tmp_path / "logo.png").read_bytes() == drawn
    assert Image.open(tmp_path / "logo.rollout.png").width > 1000
    (tmp_path / "logo.png").unlink()
    status, out, _ = cli("simulate", "--model", "logo.pt", "--animation")
    assert (status, "on target" in out) == (0, True)
    saved = np.load(tmp_path / "out/trajectory.npz")
    report = json.loads((tmp_path / "out/report.json").read_text())
    assert saved["position"].shape == (len(saved["time"]), len(saved["ids"]), 2)
    assert saved["time"][[0, -1]].tolist() == [0, report["scenario"]["duration"]]
    x, y = saved["position"][-1].T
    assert ((x > -4.03) & (y > -0.03) & (y < -x / 2 + 0.03)).mean() > 0.97
    assert Image.open(tmp_path / "out/animation.gif").n_frames > 20


def test_preview_writes_points_as_read_and_samples_of_areas(cli, tmp_path):
    (tmp_path / "p.CSV").write_text("x;y\n500000,125;5600000,01\n500004;5600003\n")
    status, out, err = cli("preview", "--source", "p.CSV", "--target", "text:" + HOSTILE)
    assert (status, "2 points" in out, "will refuse" in err) == (0, True, True)
    assert np.load(tmp_path / "out/source.npy")[0].tolist() == [500000.125, 5600000.01]
    assert np.load(tmp_path / "out/target.npy").shape == (20_000, 2)
    assert Image.open(tmp_path / "out/preview.png").width > 1000


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("simulate torus --agents 50000000", "over the limit of 4,000,000"),
        ("simulate --agents -1", "agents: must be a whole number"),
        ("simulate --loss 30", "loss: must be at least 0 and below 1"),
        ("simulate --policy exakt", "Did you mean 'exact'"),
        ("simulate --device gpu", "device: expected auto"),
        ("simulate door --policy learned", "needs a model"),
        ("simulate torus --robot unicycle", "three-dimensional"),
        ("simulate --out /dev/null/x", "cannot be used as a folder"),
        ("run --namespace 9", "namespace"),
        ("train --minutes 0", "minutes: must be positive"),
        ("train --method papper", "Did you mean 'paper'"),
        ("train --target HELLO", "text:HELLO"),
        ("train -o .", "names the model file"),
        ("train --agents 3", "unrecognized arguments"),
    ],
)
def test_a_bad_flag_gives_status_2_and_one_message(cli, arguments, cause):
    status, _, err = cli(*arguments.split())
    assert (status, err.count("\n")) == (2, 1)
    assert cause in err


def test_a_failed_write_leaves_the_old_file_and_no_other(tmp_path):
    def fill_the_disk():
        with files.atomic(tmp_path / "a") as stream:
            stream.write(b"half")
            raise OSError(28, "No space left on device")

    (tmp_path / "a").write_text("old")
    with pytest.raises(InputError, match="No space left"):
        fill_the_disk()
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"a": "old"}


def test_preview_lists_every_leg_and_saves_the_first(cli, tmp_path):
    legs = [{"target": [[0, 1], [1, 1]], "hold": 2}, {"target": "ring", "duration": 7}]
    (tmp_path / "legs.yaml").write_text(json.dumps({"source": [[0, 0], [1, 0]], "legs": legs}))
    status, out, _ = cli("preview", "legs.yaml")
    lines = out.splitlines()
    assert (status, lines[1][:5], lines[1][-8:]) == (0, "leg 1", "held 2 s")
    assert (lines[2][:14], lines[2][-6:]) == ("leg 2     ring", "in 7 s")
    assert np.load(tmp_path / "out/target.npy").tolist() == [[0, 1], [1, 1]]


@pytest.mark.parametrize(
    ("flags", "status", "verdict"),
    [
        ("--strict", 0, "mission complete."),
        ("--fail 0.5", 0, "mission not complete: 10 agents"),
        ("--fail 0.5 --strict", 3, "mission not complete: 10 agents"),
    ],
)
def test_the_verdict_comes_last_and_is_the_status_if_strict(cli, tmp_path, flags, status, verdict):
    result, out, _ = cli("simulate", scenario_file(tmp_path), "--agents", 20, *flags.split())
    assert (result, out.splitlines()[-1][: len(verdict)]) == (status, verdict)


def test_ctrl_c_writes_the_results_so_far(cli, tmp_path, monkeypatch):
    step = Wiring.step

    def interrupted_halfway(simulation):
        step(simulation)
        if simulation.recorder.progress(simulation.now) >= 0.5:
            signal.raise_signal(signal.SIGINT)

    monkeypatch.setattr(Wiring, "step", interrupted_halfway)
    status, out, _ = cli("simulate", scenario_file(tmp_path), "--agents", 20)
    assert (status, out.splitlines()[-1]) == (130, "mission not complete: it was interrupted.")
    assert np.load(tmp_path / "out/trajectory.npz")["time"][-1] == pytest.approx(5, abs=0.1)
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


def test_without_torch_training_says_how_to_get_it(tmp_path):
    program = "import sys; sys.modules['torch'] = None; import meanflow_swarm.__main__"
    command = [sys.executable, "-c", program, "train", "-o", tmp_path / "m.pt"]
    result = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert (result.returncode, result.stderr.count("\n")) == (2, 1)
    assert "pip install torch" in result.stderr
