"""`train`: fit a model for each leg, save it, print its scores and draw its rollout."""

from __future__ import annotations

import math
import os
import shlex
import time
from pathlib import Path
from typing import Any

import numpy as np

from ..base import files, keys
from ..base.errors import FAILED, INTERRUPTED, InputError, located
from ..base.text import printable, say, tell
from ..learning.devices import has_torch
from ..learning.model import Model
from ..learning.trainer import MIXTURE, train
from ..scenario import modelfile
from ..scenario.modelfile import ModelInfo
from ..scenario.scenario import Scenario, naming_leg
from ..scenario.words import ENDS, WORDS, changes_in
from .formations import PLACEMENT, folded, scenario_from
from .info import scores

START_AND_EXIT = 1.5  # s that the interpreter takes outside this verb
DRAWN = 8000  # agents
CHOICES = ("steps", "seed", "method", "pairing", "loss", "device")
ENDINGS = {
    "interrupted": ("Interrupted. The best model so far is kept.", INTERRUPTED),
    "diverged": ("The loss stopped being finite. The best model before that is kept.", FAILED),
}
NO_PROGRAM = (
    "warning: {} on this Python, so the file holds the field as arrays alone. "
    "It runs here on a CPU and on board, but not on a GPU or through torch.jit.load."
)
STILL_WATER = (
    "warning: current: a field is trained for still water, and its file keeps no current. Give "
    "this scenario beside the model, and the controller cancels the current in each window."
)


def main(options: dict[str, Any], began: float) -> int:
    earlier = ModelInfo.read(modelfile.find(options["earlier"])) if options["earlier"] else None
    scenario = _scenario(options, earlier)
    first = keys.path(options["output"])
    scenario.require_precision()
    legs = _trained_legs(scenario)
    _prepare([modelfile.leg_path(first, index) for index in legs])
    for note in scenario.notes:
        say(f"warning: {note}")
    if scenario.current:
        say(STILL_WATER)
    with located("minutes"):
        usual = math.inf if options["steps"] or options["method"] == MIXTURE else len(legs)
        minutes = usual if options["minutes"] is None else keys.positive(options["minutes"])
    deadline = began + 60 * minutes - START_AND_EXIT
    models = {}
    for done, index in enumerate(legs):
        left = max((deadline - time.monotonic()) / 60 / (len(legs) - done), 1e-3)
        with naming_leg(index, len(scenario.legs)):
            model = train(
                scenario.of_leg(index),
                minutes=left if left < math.inf else None,
                progress=True,
                start_from=(earlier.later_leg(index) or earlier.path) if earlier else None,
                **{key: options[key] for key in CHOICES},
            )
        models[index] = model
        if len(scenario.legs) > 1:
            print(printable(f"leg {index + 1}: {scenario.legs[index].label}"))
        print(scores(model.scores), flush=True)
        note, status = ENDINGS.get(model.training["ended"], ("", 0))
        if status:
            break
    if status and first.exists():  # the older model may be better
        first = first.with_name(f"{first.stem}.partial{first.suffix}")
    _write(models, first)
    if note:
        say(note)
    else:
        tell(_how_to_run(options, first, list(models.values()), len(scenario.legs)))
    return status


def _scenario(options: dict[str, Any], earlier: ModelInfo | None) -> Scenario:
    """The named scenario, or with --from alone the earlier model's. Flags change either."""
    if earlier is None or options["scenario"]:
        return scenario_from(options)
    if "legs" in earlier.meta.get("training", {}):
        raise InputError(f"{earlier.path} is the first of several legs. Name their scenario too.")
    for end in ENDS:
        if not options[end] and any(options[f"{end}_{key}"] for key in PLACEMENT):
            raise InputError(f"a model's {end} cannot be placed anew. Give --{end}, or a scenario.")
    return earlier.scenario(**changes_in(folded(options)))


def _trained_legs(scenario: Scenario) -> list[int]:
    trained = [index for index, leg in enumerate(scenario.legs) if leg.takes_model]
    if 0 not in trained:
        raise InputError(
            "the first leg moves the present shape, or has 'policy: exact', teams or an "
            "assignment, so it takes no model. Train a later leg by itself and name the file in "
            "its 'model:' key, or run the mission with --policy learned."
        )
    return trained


def _prepare(paths: list[Path]) -> None:
    """Refuse an output that cannot be one, before any time is spent."""
    for path in paths:
        if os.path.isdir(path) or path.suffix.lower() in (".yaml", ".yml", ".png"):
            raise InputError(f"{path}: -o names the model file to write, such as model.pt.")
    files.prepare_folder(paths[0].parent)


def _write(models: dict[int, Model], first: Path) -> None:
    """Save every model before any is drawn, so that a mission's files are replaced together."""
    if len(models) > 1:
        models[0].training["legs"] = max(models) + 1
        if skipped := [index + 1 for index in range(max(models)) if index not in models]:
            models[0].training["skipped_legs"] = skipped
    written = {modelfile.leg_path(first, index): model for index, model in models.items()}
    for path, model in written.items():
        kept = _keep_previous(path)
        model.save(path)
        if kept:
            tell(f"Replaced {path}. The file that was there is now {kept}.")
    if not all(model.field.program for model in models.values()):
        say(NO_PROGRAM.format("TorchScript does not work" if has_torch() else "torch is missing"))
    for path, model in written.items():
        # Not NAME.png, which is often the very picture that the target was read from.
        picture = path.with_name(f"{path.stem}.rollout.png")
        _draw(model, picture)
        work = "after {steps:,} steps" if "steps" in model.training else "with {cells:,} cells"
        tell(f"Wrote {path} and {picture} {work.format(**model.training)}.")


def _keep_previous(path: Path) -> Path | None:
    """Copy a file that is about to be replaced. It may have taken an hour to train."""
    if not path.is_file():
        return None
    kept = path.with_name(f"{path.name}.bak")
    try:
        with files.atomic(kept) as stream:
            stream.write(path.read_bytes())
    except InputError as error:
        say(f"warning: {path} is replaced with no copy kept. {error}")
        return None
    return kept


def _draw(model: Model, picture: Path) -> None:
    from ..report import plots
    from ..report.motion import Motion

    scenario = model.scenario
    windows = max(16, model.scores.get("fewest_windows") or 0)
    instants = np.linspace(0, scenario.duration, windows + 1)
    states = model.rollout(scenario.source.starts(DRAWN, np.random.default_rng(0)), instants)
    plots.snapshots(picture, Motion.rollout(scenario, instants, states[..., : scenario.dim]))


def _how_to_run(options: dict[str, Any], path: Path, models: list[Model], legs: int) -> str:
    """The commands that run the model. With several legs, they also name the scenario."""
    settings = {"model": str(path.absolute())}
    if legs > 1:
        name = options["scenario"]
        settings["scenario"] = os.path.abspath(name) if os.path.isfile(name) else name
        settings |= {key: value for key in WORDS if (value := folded(options)[key])}
    fewest = max(model.scores.get("fewest_windows") or 0 for model in models)
    if fewest > min(model.scenario.windows for model in models):
        settings["windows"] = str(fewest)
    words = {key: shlex.quote(value) for key, value in settings.items()}
    flags = " ".join(
        word if key == "scenario" else f"--{key} {word}" for key, word in words.items()
    )
    arguments = " ".join(f"{key}:={word}" for key, word in words.items())
    launch = "planar" if models[0].scenario.dim == 2 else "spatial"
    return (
        "To run it, without ROS or with it:\n"
        f"  meanflow-swarm simulate {flags}\n"
        f"  ros2 launch meanflow_swarm {launch}_swarm.launch.py {arguments}"
    )
