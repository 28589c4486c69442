"""The tutorial's commands and the examples, as a reader would run them in a clone."""

import re
import runpy
import shlex
import shutil
import signal

import pytest

from support import ROOT, wait_until

TUTORIAL = "".join((ROOT / f"docs/{name}.md").read_text() for name in ("tutorial", "own-shape"))
SECTIONS = re.findall(r"^## \d\. (.*?)\n(.*?)(?=^## |\Z)", TUTORIAL, re.MULTILINE | re.DOTALL)


@pytest.mark.parametrize("section", [text for _, text in SECTIONS], ids=[n for n, _ in SECTIONS])
def test_the_tutorial(section, cli, spawn, domain, tmp_path):
    for folder in ("examples", "config"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    for name, text in re.findall(r"`(\w+\.yaml)`:\n\n```yaml\n(.*?)```", section, re.DOTALL):
        (tmp_path / name).write_text(text)
    # A count of steps, so that the model is as good on a slow machine.
    section = section.replace("--minutes 0.5", "--steps 1500")
    commands = re.findall(r"^meanflow-swarm (.*)", section, re.MULTILINE)
    staying = None
    assert commands
    for words in map(shlex.split, commands):
        if "--stay" in words:
            staying = spawn.verb(*words)
            wait_until(lambda swarm=staying: "mission starts" in swarm.output)
            continue
        if words[0] in ("run", "send"):
            process = spawn.verb(*words)
            status, output = process.wait(180), process.output
        else:
            status, output, _ = cli(*words)
        assert status == 0
        assert words[0] in ("preview", "train") or "mission complete.\n" in output
    if staying:
        staying.send_signal(signal.SIGINT)
        assert staying.wait(60) in (0, 130)


def test_the_healing_example_forms_the_whole_word(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = runpy.run_path(str(ROOT / "examples/healing.py"))
    survivors = names["swarm"].state[names["swarm"].alive]
    assert len(survivors) < 2500
    assert (survivors[:, 0] < -4).mean() > 0.2  # the H is about a quarter of the word
    assert (tmp_path / "healing.gif").exists()


APART = ("healing", "leader", "other_simulator")  # these have their own tests, or need a swarm


@pytest.mark.parametrize(
    "script",
    [p for p in sorted(ROOT.glob("examples/*.py")) if p.stem not in APART],
    ids=lambda p: p.name,
)
def test_an_example_runs(script, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = runpy.run_path(str(script), run_name="__main__")
    if "result" in names:
        assert names["result"].complete
        assert any(tmp_path.iterdir())
    else:
        assert sorted(names["chosen"]) == list(range(len(names["goals"])))
