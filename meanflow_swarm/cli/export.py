"""`export`: a mission of drones as files for Skybrush or Crazyswarm2, verified as written."""

from __future__ import annotations

import itertools
import math
from pathlib import Path
from typing import Any

from ..base import files, keys
from ..base.errors import InputError, located
from ..base.text import say, tell
from ..export import crazyswarm, inspection, skybrush, skyc
from ..export.handover import Handovers
from ..export.program import Act, Program, harmless, require_drones
from ..planning.drones.flight import Stage
from ..planning.drones.layers import count_layers
from ..robots import autopilot
from ..scenario.mission import Mission
from ..scenario.options import read_settings
from . import export_bag, export_gazebo

FORMATS = {"skyc": skyc, "skybrush": skybrush, "crazyswarm": crazyswarm}


def main(options: dict[str, Any]) -> int:
    with located("--format"):
        chosen = keys.choice("format", (*FORMATS, "gazebo", "mcap"))(options.pop("format"))
    if chosen == "mcap":
        return export_bag.main(options)
    options["out"] = "out" if options["out"] is None else options["out"]
    if chosen == "gazebo":
        return export_gazebo.main(options)
    writer = FORMATS[chosen]
    mission = Mission(read_settings(options))
    swarm = mission.swarm
    folder = keys.path(mission.settings.output.out or ".")
    for note in mission.scenario.notes:
        say(f"warning: {note}")
    require_drones(swarm.kind)
    if writer is skyc:
        skyc.require_fits(swarm.agents)
    program = Program.of(mission)
    if airborne := int((~program.kind.on_the_ground(program.flight.ends)).sum()):
        say(
            f"warning: the show ends with {airborne:,} of {swarm.agents:,} drones in the air. "
            "Landing them from there can put one on another. End it with the leg 'target: source'"
            + ("." if program.kind.pads else ", from a source on the ground.")
        )
    (stem,) = harmless([Path(mission.settings.scenario).stem])
    written = writer.write(program, stem)
    figures = writer.measure(written, program.kind)
    found = inspection.findings(figures, program.kind, program.names)

    for number, act in enumerate(program.acts, start=1):
        times = f"sets off at {act.start:g} s, formed at {act.formed:g} s"
        tell(f"{f'leg {number}':<16}{act.label}: {times}\n{'':<16}{', '.join(_parts(act))}")
    tell(f"{'read back':<16}{figures.duration:g} s of flight for a swarm of {swarm.agents:,}")
    for finding in found:
        tell(f"{finding.name:<16}{finding.value} ({finding.limit})")
    if figures.handovers:
        _advise(figures.handovers, program.acts[0])
    failed = [finding.name for finding in found if not finding.passed]
    if failed == [inspection.FIRMWARE]:
        raise InputError(
            f"nothing is written: Skybrush's firmware flies the lowest {autopilot.HEIGHT:g} m by "
            "itself, and drones would then come too close. Raise the body's takeoff_height, or "
            "move the pads apart."
        )
    if failed:
        raise InputError(
            f"nothing is written: the files fail on {' and '.join(failed)}. To leave room for "
            "their rounding, give the body a margin or the legs a longer duration."
        )

    files.prepare_folder(folder)
    for name, content in written.items():
        with files.atomic(folder / name) as stream:
            stream.write(content)
    first, *others = written
    tell(f"{'wrote':<16}{folder / first}" + (f" and {len(others):,} more" if others else ""))
    if writer is crazyswarm and (older := {p.name for p in folder.glob("*.csv")} - set(written)):
        tell(f"{'note':<16}{len(older):,} other CSV files there are no part of this mission")
    return 0


def _advise(handovers: Handovers, first: Act) -> None:
    """Say where Skybrush's firmware cannot take off as the plan does."""
    height = f"{autopilot.HEIGHT:g} m"
    if handovers.too_low:
        say(
            "warning: Skybrush's firmware does not take off for a flight that stays under "
            f"{height}, as {handovers.too_low:,} of these do. Raise the body's takeoff_height."
        )
    if handovers.late > autopilot.SPOOL_SECONDS:
        print(
            f"{'note':<16}the firmware reaches {height} {handovers.late:.1f} s after the plan, and "
            "how it catches up is not checked. "
            f"Give leg 1 'at: {math.ceil(first.formed + handovers.late)}' to wait for it."
        )


def _parts(act: Act) -> list[str]:
    """What the drones do in a leg, and for how long."""
    parts = [f"wait {act.wait:g} s"] if act.wait else []
    for name, group in itertools.groupby(act.flight.stages, key=lambda stage: stage.name):
        first, *more = group
        note = " (staggered)" if isinstance(first, Stage) and first.delays.any() else ""
        if more and isinstance(first, Stage):
            steps = [first.starts, *(stage.ends for stage in (first, *more))]
            note += f" ({count_layers(steps)} layers)"
        parts.append(f"{name} {sum(stage.seconds for stage in (first, *more)):g} s{note}")
    return parts + ([f"hold {act.hold:g} s"] if act.hold else [])
