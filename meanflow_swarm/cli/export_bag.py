"""`export FOLDER --format mcap`: a run folder as a rosbag2 bag."""

from __future__ import annotations

from typing import Any

from ..base import files, keys
from ..base.errors import InputError
from ..base.text import tell
from ..export import bag
from ..report import results
from ..scenario.settings import Settings


def main(options: dict[str, Any]) -> int:
    folder = keys.path(options.pop("scenario"))
    out = keys.path(options.pop("out") or folder)
    for name, value in options.items():
        if value and value != getattr(Settings, name, None):
            flag = name.replace("_", "-")
            raise InputError(f"--{flag}: a bag holds the mission as it was run. Leave it out.")
    result, _ = results.reopen(folder)
    files.prepare_folder(out)
    swarm = result.mission.swarm
    counts = bag.write(
        out,
        result.recording,
        frame=swarm.settings.frame,
        chunk=swarm.chunk,
        diameter=2 * swarm.kind.radius,
    )
    for topic, count in counts.items():
        tell(f"{topic:<18}{count:,} message{'s' * (count > 1)}")
    if result.recording.rows is None or result.recording.rows_note:
        tell(f"{'note':<18}{result.recording.rows_note or 'the folder holds no rows.'}")
    tell(f"{'wrote':<18}{out / bag.NAME}")
    return 0
