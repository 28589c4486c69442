"""`preview`: draw the source and each leg's target, and say what was read."""

from __future__ import annotations

import math
import sys
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..base import files, keys
from ..base.arrays import Array
from ..base.errors import InputError
from ..base.text import printable_lines, tell
from ..formations.geometry import Formation, Lines, Pixels, Points
from ..formations.spread import spread
from ..formations.styles import suggested_style
from ..recording import folder
from ..report import plots
from ..report.scenery import Scenery
from ..scenario.leg import Leg
from ..scenario.scenario import Scenario, UncheckedScenario
from ..scenario.trimming import cut_notice
from .formations import scenario_from
from .info import describe, dynamics_line, formation_line

SAMPLES = 20_000
PICTURE = "preview.png"
ARRAYS = ("source.npy", "target.npy")


def main(options: dict[str, Any]) -> int:
    out = keys.path(options["out"])
    try:
        scenario = scenario_from(options)
    except InputError:
        # A picture of what was read is the quickest way to see why a mission is refused.
        with suppress(InputError):
            refused = scenario_from(options, UncheckedScenario)
            _draw(refused, out)
            wrote = f"Wrote {out / PICTURE}, which shows what was read."
            print(printable_lines("\n".join([*_noted(refused.file_notes), wrote])), flush=True)
        raise
    _draw(scenario, out)
    print(printable_lines("\n".join([_describe(scenario), *_noted(_notes(scenario))])))
    tell(f"Wrote {out / PICTURE}, {' and '.join(ARRAYS)}.")
    try:
        scenario.require_precision()
    except InputError as error:
        print(f"warning: train and run will refuse this. {error}", file=sys.stderr)
    return 0


def _draw(scenario: Scenario, out: Path) -> None:
    legs = scenario.legs
    rng = np.random.default_rng(0)
    names = ["target"] if len(legs) == 1 else [f"leg {k + 1}" for k in range(len(legs))]
    titles = [f"{name}: {leg.label}" for name, leg in zip(names, legs, strict=True)]
    shapes = _shapes(scenario)
    points = [
        shape.vertices if isinstance(shape, Points) else shape.starts(SAMPLES, rng)
        for shape in shapes
    ]
    folder.clear(out, [PICTURE, *ARRAYS])
    for name, values in zip(ARRAYS, points, strict=False):
        with files.atomic(out / name) as stream:
            np.save(stream, values)
    drawn = [_places(scenario, shape, dots) for shape, dots in zip(shapes, points, strict=True)]
    panels = list(zip([f"source: {scenario.label('source')}", *titles], drawn, strict=True))
    scenery = Scenery.of(scenario, scenario.world, *points)
    plots.preview(
        out / PICTURE, panels, scenery if scenario.dim == 2 else replace(scenery, walls=None)
    )


def _shapes(scenario: Scenario) -> list[Formation]:
    return [scenario.source, *(leg.target for leg in scenario.legs)]


def _agents(scenario: Scenario) -> int:
    return scenario.agents or scenario.kind.usual_count(_shapes(scenario))


def _places(scenario: Scenario, shape: Formation, samples: Array) -> Array:
    """Lines are drawn with a dot for each agent, which shows whether they can be read."""
    if not isinstance(shape, Lines):
        return samples
    return spread(shape, min(_agents(scenario), SAMPLES), np.random.default_rng(0))


def _style_notes(scenario: Scenario) -> list[str]:
    agents = _agents(scenario)
    return [
        f"{leg.label}: {agents:,} {scenario.kind.plural} are too few to fill it legibly. "
        f"Try style: {style} (--target-style {style})."
        for leg in scenario.legs
        if not (leg.moves_shape or leg.home) and (style := suggested_style(leg.target, agents))
    ]


def _describe(scenario: Scenario) -> str:
    resolved = scenario.resolved()
    first = scenario.legs[0]
    # Robots that must keep apart get their duration only when the leg is planned.
    timed = first.duration or not scenario.kind.separation
    if len(scenario.legs) == 1 and not first.hold and timed:
        return describe(resolved)
    lines = [f"source    {formation_line(resolved['source'])}"]
    for index, leg in enumerate(scenario.legs):
        target = formation_line(scenario.of_leg(index).resolved()["target"])
        lines.append(f"{f'leg {index + 1}':<10}{target}{_timing(leg)}")
    return "\n".join([*lines, dynamics_line(resolved)])


def _notes(scenario: Scenario) -> list[str]:
    """The choices that were made in reading the files, and what walls have cut."""
    shapes = _shapes(scenario)
    notes = scenario.notes
    if any(
        isinstance(shape, Pixels) and shape.colors is not None and shape.notes for shape in shapes
    ):
        notes.append("A key goes beside its file, as in --target '{file: a.png, background: red}'.")
    notes += filter(None, map(cut_notice, scenario.legs))
    return notes + _style_notes(scenario)


def _noted(notes: list[str]) -> list[str]:
    return [f"note      {note}" for note in dict.fromkeys(notes)]


def _timing(leg: Leg) -> str:
    """As much of it as the scenario states."""
    words = f", in {leg.duration:g} s" if leg.duration else ""
    if leg.at:
        words += f", at {leg.at:g} s"
    if leg.hold:
        words += ", held until the next goal" if leg.hold == math.inf else f", held {leg.hold:g} s"
    return words
