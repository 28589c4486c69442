"""A leg's field on `swarm/field`: plain arrays and their timing, cut into chunks.

The joined content is a line of JSON (`kind`, `duration`, `windows`, `dynamics`), then an .npz file.
A message of one other kind tells the agents of a steady push, which they are to cancel.
"""

from __future__ import annotations

import json
import math
import struct
import zlib
from dataclasses import dataclass

import numpy as np

from ..base import keys, limits
from ..base.arrays import Array
from ..base.errors import InputError, parsing
from ..base.keys import Keys
from ..base.stored import StoredArrays
from ..dynamics import Dynamics
from ..scenario.modelfile import SavedField

# Each chunk begins with a mark, the leg's start, the CRC-32 of the whole, its index and the count.
HEADER = struct.Struct("<4sdIHH")
MARK = b"MFS1"
PUSH_MARK = b"MFP1"  # which the push follows, as a float64 for each state
CHUNK_BYTES = 16_384  # small enough that losing one costs little, and fits any DDS datagram
MOST_CHUNKS = 512  # 8 MiB, four times the largest model file that we ship
KEPT_FIELDS = 2  # that are incomplete: the present leg's, and that of a goal which replaces it


@dataclass(frozen=True)
class TimedField:
    """Agents follow `field` from `start`, and work out a new c in each of `windows` windows."""

    field: SavedField
    start: float
    windows: int

    def chunks(self) -> list[bytes]:
        """The whole is one line of JSON, and then the arrays as an .npz file."""
        field = self.field
        assert field.arrays is not None
        head = {"kind": field.kind, "duration": field.duration, "windows": self.windows}
        head["dynamics"] = field.dynamics.fingerprint
        whole = json.dumps(head).encode() + b"\n" + field.arrays.pack()
        count = math.ceil(len(whole) / CHUNK_BYTES)
        check = zlib.crc32(whole)
        limits.require(len(whole), MOST_CHUNKS * CHUNK_BYTES, "bytes of field", "Broadcast rows.")
        return [
            HEADER.pack(MARK, self.start, check, k, count)
            + whole[k * CHUNK_BYTES : (k + 1) * CHUNK_BYTES]
            for k in range(count)
        ]


def push_message(rate: Array) -> bytes:
    return PUSH_MARK + rate.astype("<f8").tobytes()


def push_in(message: bytes, states: int) -> Array | None:
    """The rate of a push, or None if the message is of another kind."""
    if not message.startswith(PUSH_MARK):
        return None
    numbers = message.removeprefix(PUSH_MARK)
    if len(numbers) != 8 * states:
        raise InputError("its push is for other dynamics. Give all nodes one scenario.")
    rate = np.frombuffer(numbers, "<f8")
    if not (np.abs(rate) < 1e30).all():
        raise InputError("its push is not finite.")
    return rate


def start_of(chunk: bytes) -> float:
    """When the leg of this chunk starts. Raises InputError if it is no chunk."""
    if HEADER.size < len(chunk) <= HEADER.size + CHUNK_BYTES:
        mark, start, _, index, count = HEADER.unpack_from(chunk)
        if mark == MARK and math.isfinite(start) and index < count <= MOST_CHUNKS:
            return float(start)
    raise InputError("it is not a chunk of a field.")


class Assembly:
    """Gathers chunks, which may come in any order and more than once."""

    def __init__(self, dynamics: Dynamics) -> None:
        self.dynamics = dynamics
        self._parts: dict[tuple[float, int, int], dict[int, bytes]] = {}

    def add(self, chunk: bytes) -> TimedField | None:
        """The field that this chunk completes. Raises InputError if that is not sound."""
        start, (check, index, count) = start_of(chunk), HEADER.unpack_from(chunk)[2:]
        parts = self._parts.setdefault((start, check, count), {})
        parts[index] = chunk[HEADER.size :]
        if len(self._parts) > KEPT_FIELDS:
            del self._parts[next(iter(self._parts))]
        if len(parts) < count:
            return None
        del self._parts[start, check, count]
        whole = b"".join(parts[k] for k in range(count))
        if zlib.crc32(whole) != check:
            raise InputError("it fails its checksum.")
        with parsing("field"):
            line, _, arrays = whole.partition(b"\n")
            head = Keys(json.loads(line), None)
            if head.need("dynamics", keys.whole) != self.dynamics.fingerprint:
                raise InputError("it is for other dynamics. Give all nodes one scenario.")
            duration = head.need("duration", keys.positive)
            windows = head.need("windows", keys.count)
            limits.require(windows, limits.WINDOWS, "windows", "Use fewer.")
            kind = head.need("kind", keys.text)
            stored = StoredArrays.unpack(arrays)
        return TimedField(SavedField(self.dynamics, duration, kind, stored, b""), start, windows)
