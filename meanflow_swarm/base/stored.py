"""A field's numbers as named arrays, in an .npz file that holds no code."""

from __future__ import annotations

import hashlib
import io
import zipfile
from collections.abc import Iterator, Mapping

import numpy as np
from numpy.typing import ArrayLike

from . import limits
from .arrays import Array
from .errors import InputError

MOST_BYTES = 64 * 2**20  # unpacked; a few hundred times what `train` writes
MOST_ARRAYS = 1000
REMEDY = "Train the model again."


class StoredArrays(Mapping[str, Array]):
    """Named arrays from a file that may be anyone's. Each is checked as it is taken."""

    def __init__(self, arrays: Mapping[str, ArrayLike]) -> None:
        self._arrays = {name: np.array(arrays[name], order="C") for name in sorted(arrays)}
        for name, array in self._arrays.items():
            if array.dtype.kind not in "biuf" or not np.isfinite(array).all():
                raise InputError(f"the array {name!r} must hold finite numbers. {REMEDY}")

    @classmethod
    def unpack(cls, data: bytes) -> StoredArrays:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            entries = archive.infolist()
            limits.require(len(entries), MOST_ARRAYS, "arrays", REMEDY)
            unpacked = sum(entry.file_size for entry in entries)
            limits.require(unpacked, MOST_BYTES, "bytes of arrays", REMEDY)
            return cls(
                {
                    entry.filename.removesuffix(".npy"): np.lib.format.read_array(
                        archive.open(entry), allow_pickle=False
                    )
                    for entry in entries
                }
            )

    def pack(self) -> bytes:
        stream = io.BytesIO()
        np.savez_compressed(stream, **self._arrays)  # type: ignore[arg-type]
        return stream.getvalue()

    def digest(self) -> str:
        """A SHA-256 of the names, shapes and values, however the file was compressed."""
        digest = hashlib.sha256()
        for name, array in self._arrays.items():
            digest.update(f"{name}{array.shape}".encode() + array.astype("<f8").tobytes())
        return digest.hexdigest()

    def __getitem__(self, name: str) -> Array:
        return self._arrays[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._arrays)

    def __len__(self) -> int:
        return len(self._arrays)

    def take(self, name: str, shape: tuple[int | None, ...]) -> Array:
        """The array of that name, which must have `shape`. None stands for any length but 0."""
        if name not in self._arrays:
            raise InputError(f"the array {name!r} is missing. {REMEDY}")
        array = self._arrays[name]
        lengths = zip(array.shape, shape, strict=False)
        if array.ndim != len(shape) or not all(n == m or (m is None and n) for n, m in lengths):
            wanted = str(shape).replace("None", "n")
            raise InputError(f"the array {name!r} has shape {array.shape}, not {wanted}. {REMEDY}")
        return array

    def positive(self, name: str) -> float:
        """A single number that is above zero."""
        value = float(self.take(name, ()))
        if value <= 0:
            raise InputError(f"the number {name!r} must be above zero, not {value:g}. {REMEDY}")
        return value
