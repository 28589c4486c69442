"""A recording that survives: what the recorder hears goes to a file, and can be heard again.

The file is a sequence of entries. Each has two lengths, a JSON header and a block of bytes, so a
file that is cut off anywhere loses only its last entry. It is removed once the results are written.
"""

from __future__ import annotations

import fcntl
import io
import json
import struct
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from ..base import limits
from ..base.arrays import Array
from ..base.errors import InputError, located, parsing
from ..protocol.checkpoint import Checkpoint
from ..protocol.leases import RECEIPT_LINES
from ..protocol.messages import Report
from ..protocol.problems import Problems, found
from ..scenario.mission import Mission
from ..world.world import World
from . import folder, stored
from .recorder import INTERRUPTED, Recorder
from .recording import Recording

LENGTHS = struct.Struct("<IQ")  # of an entry's header and of its block
MOST_BYTES = 16 * 2**30  # about ten hours of 400 robots; goals can keep a mission going for ever
MOST_WAITING = 512 * 2**20  # bytes that a slow disk may fall behind by
CUT_OFF = found("stopped", "the recording was cut off, so the rest of the mission is not known.")


class JournalFile:
    """Appends entries on a thread of its own, so that a slow or full disk delays nobody."""

    def __init__(self, path: Path, warn: Callable[[str], None]) -> None:
        self.path = path
        self.failed = False
        self._warn = warn
        self._stream: io.FileIO | None = None
        self._given = self._written = 0  # bytes
        self._thread = ThreadPoolExecutor(max_workers=1)
        self._submit(self._open)

    def add(self, header: dict[str, Any], block: bytes | Array = b"") -> None:
        text = json.dumps(header).encode()
        if not isinstance(block, bytes):
            block = np.ascontiguousarray(block).reshape(-1).view(np.uint8)
        self._given += len(block)
        if self._given > MOST_BYTES:
            self._fail(f"it has reached the limit of {MOST_BYTES >> 30} GiB")
        elif self._given - self._written > max(MOST_WAITING, len(block)):
            self._fail("the disk is too slow")
        self._submit(self._write, LENGTHS.pack(len(text), len(block)) + text, block)

    def close(self) -> None:
        """Write what waits, and give up the lock that marks the file as in use."""
        self._thread.shutdown()
        if self._stream:
            self._stream.close()

    def _submit(self, work: Callable[..., None], *arguments: Any) -> None:
        def attempt() -> None:
            try:
                if not self.failed:
                    work(*arguments)
            except OSError as error:
                self._fail(str(error.strerror))

        if not self.failed:
            self._thread.submit(attempt)

    def _open(self) -> None:
        self.path.parent.mkdir(parents=True, exist_ok=True)
        self.path.unlink(missing_ok=True)
        self._stream = io.FileIO(self.path, "x")  # unbuffered: a kill loses nothing that is written
        with suppress(OSError):  # some network file systems have no locks
            fcntl.flock(self._stream, fcntl.LOCK_EX)

    def _write(self, head: bytes, block: Any) -> None:
        assert self._stream
        for part in (memoryview(head), memoryview(block)):
            while part:
                part = part[self._stream.write(part) :]
        self._written += len(block)

    def _fail(self, cause: str) -> None:
        if not self.failed:
            self.failed = True
            self._warn(
                f"{self.path}: cannot be written further: {cause}. The mission carries on, and "
                f"`meanflow-swarm report {self.path.parent}` can read what was written."
            )


class JournalRecorder(Recorder):
    """A recorder that keeps a journal of each mission in the folder `out`, if there is one."""

    def __init__(
        self, mission: Mission, warn: Callable[[str], None], worker: Executor | None = None
    ) -> None:
        super().__init__(mission, worker)
        self._warn = warn
        self._file: JournalFile | None = None
        self._journalled_world: World | None = None
        # What a journal begins with: the checkpoint, and the last report of each range of agents.
        self._told: tuple[float, Checkpoint] | None = None
        self._reports: dict[int, tuple[float, Report]] = {}
        self._opening = io.BytesIO()
        if mission.settings.output.out:
            arrays: dict[str, Any] = stored.mission_arrays(mission)
            np.savez(self._opening, **arrays)

    def follow(self, now: float, checkpoint: Checkpoint) -> None:
        super().follow(now, checkpoint)
        if self._checkpoint is checkpoint:
            self._told = now, checkpoint
            if self._file:
                self._add_checkpoint(self._file, now, checkpoint)
        self._open_if_due()

    def hear(self, now: float, report: Report) -> None:
        super().hear(now, report)
        if self.mission.settings.output.out and len(report.points):
            recent = {
                k: v for k, v in self._reports.items() if abs(now - v[0]) < self.swarm.silence
            }
            self._reports = recent | {int(report.points["id"][0]): (now, report)}
        if self._file:
            self._add_report(self._file, now, report)
        self._open_if_due()

    def hear_rows(self, now: float, rows: Array) -> None:
        super().hear_rows(now, rows)
        if self._file and not self._rows.left_out:
            self._add_rows(self._file, now, rows)

    def take(self, unfinished: Problems = INTERRUPTED) -> Recording:
        if self._file:
            self._file.close()
        self._file = None
        return super().take(unfinished)

    def close(self) -> None:
        """Remove the journal of a mission that never got under way."""
        if self._file:
            self._file.close()
            folder.remove_journal(self._file.path.parent)

    def _open_if_due(self) -> None:
        if self._file or not (self.recording and self.mission.settings.output.out):
            return
        self._file = file = JournalFile(
            Path(self.mission.settings.output.out, folder.JOURNAL), self._warn
        )
        self._journalled_world = None
        file.add({"kind": "mission"}, self._opening.getvalue())
        if self._told:
            self._add_checkpoint(file, *self._told)
        for now, report in sorted(self._reports.values(), key=lambda heard: heard[0]):
            self._add_report(file, now, report)
        for rows in self._rows.tables:
            self._add_rows(file, self._now, rows)

    def _add_checkpoint(self, file: JournalFile, now: float, checkpoint: Checkpoint) -> None:
        file.add({"kind": "checkpoint", "now": now}, checkpoint.text.encode())

    def _add_rows(self, file: JournalFile, now: float, rows: Array) -> None:
        file.add({"kind": "rows", "now": now, "shape": rows.shape}, rows.astype("<f8", copy=False))

    def _add_report(self, file: JournalFile, now: float, report: Report) -> None:
        if (world := self.swarm.world) and world is not self._journalled_world:
            self._journalled_world = world
            file.add({"kind": "world"}, stored.pack_world(world))
        layout, block = _packed(report.points)
        file.add({"kind": "report", "now": now, "stamp": report.stamp, **layout}, block)


def _packed(points: Array) -> tuple[dict[str, Any], bytes]:
    """A report's fields, one after another. One that all agents share is stored once."""
    fields = []
    parts = []
    for name in points.dtype.names or ():
        if name in RECEIPT_LINES:  # these concern only the other hosts
            continue
        values = np.ascontiguousarray(points[name])
        parts.append(values[:1] if (values == values[:1]).all() else values)
        fields.append((name, values.dtype.str, len(parts[-1])))
    return {"agents": len(points), "fields": fields}, b"".join(part.data for part in parts)


def _unpacked(layout: dict[str, Any], block: bytes) -> Array:
    limits.require(layout["agents"], limits.AGENTS, "agents in a report", "No monitor wrote it.")
    points = np.empty(layout["agents"], [(name, kind) for name, kind, _ in layout["fields"]])
    offset = 0
    for name, kind, count in layout["fields"]:
        points[name] = values = np.frombuffer(block, kind, count, offset)
        offset += values.nbytes
    return points


def recover(path: Path) -> tuple[Mission, Recording] | None:
    """As much of a mission as its journal holds, or None if it ends before the mission begins."""
    with located(path), parsing("journal"), path.open("rb") as stream:
        if folder.in_use(stream):
            raise InputError("a monitor is still recording here. Wait for the mission to end.")
        entries = _entries(stream, path.stat().st_size)
        if not (opening := next(entries, None)):
            return None
        mission = stored.read_mission(stored.unpack(io.BytesIO(opening[1])))
        recorder = Recorder(mission)
        for header, block in entries:
            _hear(recorder, header, block)
        return (mission, recorder.take(CUT_OFF)) if recorder.under_way else None


def _entries(stream: io.BufferedReader, size: int) -> Iterator[tuple[dict[str, Any], bytes]]:
    """The entries that are whole. After a power cut, a file may end in zeros."""
    while len(lengths := stream.read(LENGTHS.size)) == LENGTHS.size:
        header, block = LENGTHS.unpack(lengths)
        if not header or stream.tell() + header + block > size:
            return
        yield json.loads(stream.read(header)), stream.read(block)


def _hear(recorder: Recorder, header: dict[str, Any], block: bytes) -> None:
    if header["kind"] == "world":
        recorder.swarm.world = stored.unpack_world(block)
    elif header["kind"] == "checkpoint":
        recorder.follow(header["now"], Checkpoint.parse(block.decode()))
    elif header["kind"] == "rows":
        recorder.hear_rows(header["now"], np.frombuffer(block, "<f8").reshape(header["shape"]))
    else:
        recorder.hear(header["now"], Report(header["stamp"], _unpacked(header, block)))
