"""A run folder's files, and how it is cleared so that it never holds those of two runs."""

from __future__ import annotations

import fcntl
import json
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import IO

from ..base import files
from ..base.errors import InputError

REPORT = "report.json"
TRAJECTORY = "trajectory.npz"
SNAPSHOTS = "snapshots.png"
ROWS = "rows.npz"
MISSION = "mission.npz"
JOURNAL = "recording.journal"
ANIMATION = "animation.gif"
PAGE = "report.html"
REPORT_VERSION = 1  # of the format of report.json
GIF_COMMENT = b"drawn by meanflow_swarm"
SIGNATURES = {ANIMATION: GIF_COMMENT, PAGE: b"<title>meanflow_swarm</title>"}
HEAD_BYTES = 4096  # in which a signature lies: a GIF's palette comes before it


def clear_run(folder: Path) -> None:
    """Remove the files that every run writes, and the optional ones if a run wrote them."""
    ours = [name for name in SIGNATURES if _signed(folder / name)]
    if _reports_animation(folder) and (folder / ANIMATION).is_file():
        ours.append(ANIMATION)
    clear(folder, [*ours, REPORT, TRAJECTORY, ROWS, MISSION, SNAPSHOTS])


def remove_journal(folder: Path) -> None:
    """Remove a journal, unless a monitor is writing the next mission to it."""
    with suppress(OSError), (folder / JOURNAL).open("rb") as stream:
        if not in_use(stream):
            (folder / JOURNAL).unlink()


def in_use(journal: IO[bytes]) -> bool:
    """A monitor locks its journal, and the lock ends with the process."""
    try:
        fcntl.flock(journal, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except OSError as error:
        return isinstance(error, BlockingIOError)
    return False


def clear(folder: Path, names: Iterable[str]) -> None:
    """Remove these files before any is written anew, in case the writing is cut short."""
    files.prepare_folder(folder)
    for path in (folder / name for name in names):
        try:
            path.unlink(missing_ok=True)
        except OSError as error:
            raise InputError(f"{path}: cannot be replaced: {error.strerror}.") from None


def _signed(path: Path) -> bool:
    try:
        if not path.is_file():
            return False
        with path.open("rb") as stream:
            return SIGNATURES[path.name] in stream.read(HEAD_BYTES)
    except OSError:
        return False


def _reports_animation(folder: Path) -> bool:
    """A run whose report has no verdict did not sign its GIF, but its settings tell of it."""
    try:
        report = json.loads(files.read_bytes(folder / REPORT))
        return "verdict" not in report and report["settings"]["animation"] is True
    except (ValueError, LookupError, TypeError, RecursionError):
        return False
