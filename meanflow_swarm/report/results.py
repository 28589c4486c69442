"""How a mission went: its report, its run folder, and its summary for the terminal."""

from __future__ import annotations

import dataclasses
import json
import os
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ..base import files, keys
from ..base.arrays import Array
from ..base.errors import located, parsing
from ..base.text import printable
from ..judging import verdict
from ..recording import folder, replay, stored
from ..recording.recording import Recording
from ..recording.rows import to_arrays
from ..recording.scoring import Scoring
from ..robots.kinds import KINDS
from ..scenario.mission import Mission
from ..scenario.settings import Settings
from . import view
from .motion import Motion
from .scenery import Scenery

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# In an older report:
JUDGED_AGAIN = ("complete", "verified", "problems", "verdict", "basis", "findings")
COVERING_AGENTS = 20_000  # fewer cannot cover an area, however well they stand


class Result:
    """How a mission went. In a notebook it shows as its snapshots.

    `report` has the figures, as in report.json. Agent `ids[i]` stood at `position[k, i]` at
    `time[k]`, as in trajectory.npz. `state` and `alive` are indexed alike.
    """

    def __init__(self, mission: Mission, recording: Recording, health: dict[str, Any]) -> None:
        self.mission = mission
        self.recording = recording
        swarm = mission.swarm
        self._scoring = Scoring(swarm.plant, swarm.settings, recording, real=swarm.real_robots)
        self.time = recording.time
        self.ids = recording.ids
        self.position = recording.position
        separation = swarm.kind.separation
        self.report: dict[str, Any] = {
            "format_version": folder.REPORT_VERSION,
            **self._scoring.figures(),
            "separation": separation.distance if separation else None,
            "rows": None if recording.rows is None else len(recording.rows),
            "broadcasts": recording.broadcasts,
            "rows_note": recording.rows_note,
            "health": health,
            "scenario": mission.scenario.resolved(),
            "settings": dataclasses.asdict(mission.settings),
        }
        self.complete: bool = self.report["complete"]
        self.verified: bool = self.report["verified"]
        self.verdict: str = self.report["verdict"]

    @property
    def state(self) -> Array:
        """The whole states, position first. A run folder keeps no others, so there they are NaN."""
        if self.recording.state is not None:
            return self.recording.state
        others = self.mission.swarm.dynamics.states - self.position.shape[2]
        return np.pad(self.position, [(0, 0), (0, 0), (0, others)], constant_values=np.nan)

    @cached_property
    def alive(self) -> Array:
        """A mask of the agents that were heard."""
        return self.recording.alive

    def plot(self) -> Figure:
        """The snapshots, as a matplotlib figure."""
        from . import plots  # matplotlib takes a while

        return plots.snapshot_figure(self._motion())

    def save(
        self, out: str | os.PathLike[str], *, animation: bool = False, html: bool = False
    ) -> None:
        """Fill a run folder, as the commands do."""
        self.draw(self.save_data(out), animation=animation, html=html)

    def save_data(self, out: str | os.PathLike[str]) -> Path:
        """Fill a run folder with all but the pictures, and give its path."""
        out = keys.path(out)
        recording = self.recording
        folder.clear_run(out)
        arrays: dict[str, Any] = {"time": recording.time, "ids": recording.ids}
        arrays |= {"position": recording.position, "arrived": recording.arrived}
        if recording.heading is not None:
            arrays["heading"] = recording.heading
        stored.save(out / folder.TRAJECTORY, arrays)
        if recording.rows is not None:
            stored.save(out / folder.ROWS, to_arrays(recording.rows))
        arrays = stored.recording_arrays(self.mission, recording, self.report["health"])
        stored.save(out / folder.MISSION, arrays)
        folder.remove_journal(out)
        self._write_report(out)
        return out

    def save_report(self, out: Path, *, animation: bool = False, html: bool = False) -> None:
        """Write report.json and the pictures, into a folder that has the recording."""
        self._write_report(out)
        self.draw(out, animation=animation, html=html)

    def draw(self, out: Path, *, animation: bool = False, html: bool = False) -> None:
        """Write the pictures into a folder."""
        from . import animation as gif
        from . import page, plots

        motion = self._motion()
        plots.snapshots(out / folder.SNAPSHOTS, motion)
        if animation:
            gif.write(out / folder.ANIMATION, motion)
        if html:
            page.write(out / folder.PAGE, self.scene())

    def scene(self) -> dict[str, Any]:
        """The mission as the player takes it."""
        from . import page

        return page.recorded_scene(
            self.recording,
            self._motion(),
            self.report,
            settings=self.mission.settings,
            names=self.mission.swarm.names,
            apart=self._scoring.apart(),
            table=table(self.report),
        )

    def __str__(self) -> str:
        return summary(self.report)

    def __repr__(self) -> str:
        return f"<Result of {self.report['agents']:,} agents: {printable(self.verdict)}>"

    def _repr_png_(self) -> bytes:
        from . import plots

        return plots.png(self.plot())

    def _motion(self) -> Motion:
        swarm = self.mission.swarm
        recording = self.recording
        unmapped = swarm.settings.unmapped
        scenery = Scenery.of(swarm.plant, swarm.world, recording.position, unmapped=unmapped)
        return Motion.recorded(swarm.plant, recording, scenery, swarm.source_label)

    def _write_report(self, out: Path) -> None:
        with files.atomic(out / folder.REPORT) as stream:
            stream.write(json.dumps(self.report, indent=1).encode() + b"\n")


def reopen(out: Path) -> tuple[Result, bool]:
    """The folder's mission, judged again, and whether it was recovered from a journal."""
    run = replay.read(out)
    with located(run.file), parsing("record of a mission"):
        result = Result(run.mission, run.recording, run.health)
        if run.older_report:
            result.report = _with_older_figures(result.report, run.older_report)
            table(result.report)  # which refuses a figure that is no number
    return result, run.file.name == folder.JOURNAL


def _with_older_figures(judged: dict[str, Any], older: dict[str, Any]) -> dict[str, Any]:
    """The motion is judged again. The stored figures and problems stand for the rest."""
    legs = [
        new | entry | {"problems": new["problems"]}
        for new, entry in zip(judged["legs"], older["legs"], strict=True)
    ]
    return judged | older | {key: judged[key] for key in JUDGED_AGAIN} | {"legs": legs}


def write(mission: Mission, recording: Recording, health: dict[str, Any]) -> dict[str, Any]:
    """Score the mission, fill the folder `out` if there is one, and give the report."""
    return saved(Result(mission, recording, health), mission.settings).report


def saved(result: Result, settings: Settings) -> Result:
    if settings.output.out:
        result.save(
            settings.output.out, animation=settings.output.animation, html=settings.output.html
        )
    return result


def exit_status(report: dict[str, Any]) -> int:
    return verdict.INCOMPLETE if report["settings"]["strict"] and not report["complete"] else 0


def table(report: dict[str, Any]) -> list[tuple[str, str]]:
    """The report's figures as (name, value with its unit)."""
    scenario = report["scenario"]
    lost = report["agents_lost"]
    legs = report["legs"]
    kind = KINDS[scenario["robot"]]
    network = report["health"].get("controller", {})
    swarm = f"{report['agents']:,} {scenario['robot']}" + (f", {lost:,} lost" if lost else "")
    swarm += f", {report['spares']:,} spare" if report["spares"] else ""
    parts = f"{len(legs)} legs" if len(legs) > 1 else _windows(legs[0], report["broadcasts"])
    mission = f"{report['duration']:.4g} s, {parts}"
    rows = [("agents", swarm), ("mission", mission + (", stopped early" * report["stopped"]))]
    if left_out := legs[0]["number"] - 1:
        rows.append(("left out", f"the first {left_out:,} legs, whose problems still count"))
    if report.get("estimated"):
        rows.append(("estimates", "the figures below are from reported poses, not true ones"))
    energy = f"{report['mean_energy']:.3g} each"
    if len(legs) > 1:
        rows += [(f"leg {leg['number']}", _leg_line(leg)) for leg in legs]
    for leg in legs:
        rows += _moving_shape_rows(leg, f"leg {leg['number']}: " if len(legs) > 1 else "")
        rows += [
            ("healing", f"at {healing['time']:.3g} s: {printable(healing['text'])}")
            for healing in leg.get("healings", [])
        ]
    if report["on_target"] is not None:
        rows.append(("on target", f"{report['on_target']:.1f}%"))
        if report["agents"] >= COVERING_AGENTS and report["misplaced"] is not None:
            covered = f"{report['covered']:.1f}%, {report['misplaced']:.1f}% misplaced"
            rows.append(("covered", covered))
        if len(legs) == 1 and report["energy"] is not None:
            energy += kind.energy_remark(report["energy"], report["clearance"] is not None)
    rows += [("energy", energy), ("top speed", f"{report['top_speed']:.3g} m/s")]
    if (limit := scenario.get("max_input")) and report["peak_input"] is not None:
        rows.append(("peak input", f"{report['peak_input']:.3g}, {limit:g} allowed"))
    if (allowed := report["separation"]) and report["closest_approach"] is not None:
        rows.append(("closest", f"{report['closest_approach']:.3f} m, {allowed:g} m allowed"))
    if "filter_active" in report:
        if report["unevenness"] is not None:
            rows.append(("spacing", f"varies by {100 * report['unevenness']:.0f}%"))
        rows.append(("safety filter", f"acted {report['filter_active']:.1f}% of the time"))
    if report["clearance"] is not None:
        rows.append(("walls", _walls_line(report)))
    for leg in legs:
        if leg["cut"]:
            rows.append(("cut", f"{leg['cut']:.1f}% of {view.short(leg['label'])}, by walls"))
    repeated = network.get("rows_repeated", 0)
    late = network.get("windows_late", 0)
    if repeated or late:
        rows.append(("network", f"{repeated:,.0f} rows repeated, {late:.0f} windows late"))
    if note := report.get("rows_note"):
        rows.append(("rows", note))
    return rows


def summary(report: dict[str, Any], out: str | Path | None = None) -> str:
    """The figures, the folder `out` or else that of the settings, and last the verdict."""
    lines = [f"{name:<14}{value}" for name, value in table(report)]
    if out := report["settings"]["out"] if out is None else out:
        lines.append(f"{'results':<14}{Path(out) / folder.SNAPSHOTS} and the files beside it")
    return "\n".join([*lines, printable(report["verdict"])])


def _windows(leg: dict[str, Any], broadcasts: int | None) -> str:
    """The planned windows, and the broadcasts if there were more, such as to settle or to hold."""
    windows = f"{leg['windows']} window" + "s" * (leg["windows"] != 1)
    if (broadcasts or 0) > leg["windows"]:
        return f"{windows} planned, {broadcasts:,} broadcasts in all"
    return windows


def _walls_line(report: dict[str, Any]) -> str:
    if not report["separation"]:  # the agents are points
        return f"{report['touched']:.2f}% of the agents touched one"
    radius = report["scenario"]["body"]["diameter"] / 2
    return f"{report['clearance']:.3f} m at the nearest, {radius:g} m allowed"


def _moving_shape_rows(leg: dict[str, Any], which: str) -> list[tuple[str, str]]:
    """How well the agents kept their places, and how well the leg met its cue."""
    rows = []
    if (worst := leg.get("worst_place_error")) is not None:
        errors = f"{worst:.3g} m at worst, {leg['mean_place_error']:.3g} m on average"
        rows.append(("place error", which + errors))
    if (cue := leg.get("cue")) is not None:
        rows.append(("cue", f"{which}due at {cue:.4g} s, ended at {leg['end']:.4g} s"))
    return rows


def _leg_line(leg: dict[str, Any]) -> str:
    line = f"{view.short(leg['label'])}: {leg['start']:.4g} to {leg['end']:.4g} s"
    if leg["replaced"]:
        return f"{line}, replaced"
    return line if leg["on_target"] is None else f"{line}, {leg['on_target']:.1f}% on target"
