"""Point clouds and meshes. Each header is checked before its arrays are allocated."""

from __future__ import annotations

import io
import logging
import re
import warnings
from pathlib import Path

import numpy as np

from ..base import files, keys, limits
from ..base.arrays import Array
from ..base.errors import InputError, optional_import, parsing
from .geometry import Formation, Points, Surface

HEADER_BYTES = 2**16  # in which a file's header must end
POINT_VALUES = 10_000  # PCL's longest descriptors have some 2,000
LINES = 5 * limits.POINTS  # room for vertices, normals, texture coordinates, faces and comments


def read_npy(path: Path) -> Formation:
    stream = io.BytesIO(files.read_bytes(path))
    with parsing("NumPy array"):
        old = np.lib.format.read_magic(stream) == (1, 0)
        read = np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0
        shape, _, dtype = read(stream)
        if dtype.kind not in "fiu" or len(shape) != 2 or shape[1] not in (2, 3):
            raise InputError(f"expected numbers of shape (n, 2) or (n, 3), not {dtype} {shape}.")
        _require_points(shape[0])
        stream.seek(0)
        return Points(np.load(stream, allow_pickle=False).astype(float))


def read_pcd(path: Path) -> Formation:
    """A PCL point cloud, as text, binary or compressed."""
    pypcd4 = optional_import("pypcd4", "formats")
    data = _as_saved(files.read_bytes(path), rb"DATA\s+binary")
    with parsing("PCD file"), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        pcd = _Pcd(data)
        if pcd.encoding == b"ascii":
            points = pcd.text_points()
        else:
            cloud = pypcd4.PointCloud.from_fileobj(io.BytesIO(pcd.modernised()))
            points = cloud.numpy(pcd.axes).astype(float)
    if len(points) != pcd.size:
        raise InputError(
            f"the header promises {pcd.size:,} points, but the file holds {len(points):,}."
        )
    # In PCD, NaN is the standard mark of a sensor's pixel with no return.
    return Points(points[~np.isnan(points).any(axis=1)])


class _Pcd:
    """A PCD file whose header has been checked. `counts` has the number of values in each field."""

    def __init__(self, data: bytes) -> None:
        end = re.search(rb"^DATA\s+(\w+)[ \r]*\n", data[:HEADER_BYTES], re.MULTILINE)
        if not end:
            raise InputError("not a PCD file: its header has no DATA line.")
        self.encoding = end[1]
        self.body = data[end.end() :]
        lines = [line.split() for line in data[: end.start()].decode("latin-1").splitlines()]
        self.header = {line[0]: line[1:] for line in lines if line and not line[0].startswith("#")}
        for key in ("FIELDS", "WIDTH"):
            if not self.header.get(key):
                raise InputError(f"not a PCD file: its header has no {key} line.")
        self.fields = [name.lower() for name in self.header["FIELDS"]]
        self.axes = [axis for axis in "xyz" if axis in self.fields]
        self.size = int(self.header["WIDTH"][0]) * int(self.header.get("HEIGHT", ["1"])[0])
        _require_points(self.size)
        self.counts = [int(count) for count in self.header.get("COUNT", ["1"] * len(self.fields))]
        self._check_counts()

    def text_points(self) -> Array:
        """The points of an ASCII file, as float64: its digits may be finer than float32."""
        columns = [sum(self.counts[: self.fields.index(axis)]) for axis in self.axes]
        return np.loadtxt(io.BytesIO(self.body), usecols=columns, ndmin=2)

    def modernised(self) -> bytes:
        """A binary file as pypcd4 needs it: with the newest header, and no repeated field name."""
        if self.encoding == b"binary_compressed":
            unpacked = int.from_bytes(self.body[4:8], "little")
            limits.require(unpacked, 2 * limits.FILE_BYTES, "bytes", "Thin the cloud out.")
        header = self.header | {
            "VERSION": ["0.7"],
            "COUNT": list(map(str, self.counts)),
            "POINTS": [str(self.size)],
            # PCL gives all its padding fields the same name.
            "FIELDS": [
                name if name in self.axes else f"f{k}" for k, name in enumerate(self.fields)
            ],
        }
        for key in ("FIELDS", "SIZE", "TYPE", "COUNT"):  # a field of COUNT 0 takes no bytes
            header[key] = [v for v, count in zip(header[key], self.counts, strict=True) if count]
        text = "".join(f"{key} {' '.join(values)}\n" for key, values in header.items())
        return text.encode() + b"DATA %s\n" % self.encoding + self.body

    def _check_counts(self) -> None:
        values = sum(self.counts)
        remedy = "Save only x, y and z."
        limits.require(self.size * values, limits.FILE_BYTES // 4, "values", remedy)
        of_axes = (self.counts[self.fields.index(axis)] for axis in self.axes)
        if self.axes[:2] != ["x", "y"] or any(count != 1 for count in of_axes):
            raise InputError("the cloud needs fields named x and y, and perhaps z, of COUNT 1.")
        if min(self.size, *self.counts) < 0:
            raise InputError("its WIDTH, HEIGHT and COUNT must not be negative.")
        limits.require(values, POINT_VALUES, "values in a point", remedy)


def read_mesh(path: Path) -> Formation:
    """A PLY, STL or OBJ file: its surface, or its vertices when it has no faces."""
    trimesh = optional_import("trimesh", "formats")
    logging.getLogger("trimesh").setLevel(logging.ERROR)
    kind = path.suffix.lower()[1:]
    checked = {"ply": _checked_ply, "stl": _checked_stl, "obj": _checked_obj}[kind]
    data = checked(files.read_bytes(path))
    with parsing(f"{kind.upper()} file"), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        loaded = trimesh.load(io.BytesIO(data), kind, process=False, skip_materials=True)
        parts = loaded.dump() if isinstance(loaded, trimesh.Scene) else [loaded]
        meshes = [part for part in parts if len(getattr(part, "faces", ()))]
        if meshes:
            mesh = trimesh.util.concatenate(meshes)
            return Surface(np.array(mesh.vertices, float), np.array(mesh.faces))
        if not parts:
            raise InputError("the formation is empty: the file has no vertices that can be read.")
        return Points(np.vstack([part.vertices for part in parts]).astype(float))


def _require_points(n: int) -> None:
    limits.require(n, limits.POINTS, "points or faces", "Thin the file out.")


def _as_saved(data: bytes, binary: bytes) -> bytes:
    """Binary files as they are, and text files in plain UTF-8."""
    return data if re.search(binary, data[:HEADER_BYTES]) else _text(data).encode()


def _text(data: bytes) -> str:
    text = files.decode(data)
    files.require_lines(text, LINES)
    return text


def _checked_ply(data: bytes) -> bytes:
    header, end, body = _as_saved(data, rb"format\s+binary").partition(b"end_header")
    counts = [int(n) for n in re.findall(rb"^element\s+\S+\s+(\d{1,30})", header, re.MULTILINE)]
    _require_points(max(counts, default=0))
    limits.require(header.count(b"\nproperty"), POINT_VALUES, "properties", "Save only x, y and z.")
    if re.search(rb"format\s+ascii", header):
        lines = [line for line in body.splitlines() if line.strip()]
        if len(lines) < sum(counts):
            raise InputError(f"the header promises {sum(counts):,} rows; {len(lines):,} follow.")
        if faces := re.search(rb"element\s+face\s+[1-9]\d*\s+property\s+list[^\n]*\s*$", header):
            for line in lines[sum(counts) - int(faces[0].split()[2]) : sum(counts)]:
                corners, *rest = line.decode(errors="replace").split() or [""]
                if not re.fullmatch(r"[0-9]{1,9}", corners) or len(rest) < int(corners):
                    raise InputError(f"the face {keys.shown(' '.join(rest))} lacks corners.")
        header = re.sub(rb"property\s+float(32)?\s", b"property double ", header)
        body = b"\n".join([b"", *lines, b""])
    return header + end + body


def _checked_stl(data: bytes) -> bytes:
    faces = int.from_bytes(data[80:84], "little")
    if len(data) == 84 + 50 * faces:
        _require_points(faces)
        return data
    if b"solid" not in data[:400].replace(b"\0", b"").lower() or b"\0\0\0\0" in data[:HEADER_BYTES]:
        raise InputError(f"a binary STL of {faces:,} faces cannot be {len(data):,} bytes long.")
    text = files.decode(data).encode()
    _require_points(text.lower().count(b"vertex") // 3)
    return text


def _checked_obj(data: bytes) -> bytes:
    # Geometry only: a material line would send the loader to other files.
    text = _text(data).replace("\\\n", " ")
    for kind in "vf":
        _require_points(text.count(f"\n{kind} ") + text.count(f"\n{kind}\t"))
    kept = []
    triangles = 0
    for number, line in enumerate(text.splitlines(), start=1):
        words = [word.split("/")[0] for word in line.split("#")[0].split()]
        if words[:1] in (["v"], ["f"]):
            if len(words) < 4:
                raise InputError(f"line {number}: a vertex or a face needs three numbers.")
            if words[0] == "f":
                triangles += len(words) - 3
            limits.require(triangles, 2 * limits.POINTS, "triangles", "Thin the file out.")
            kept.append(" ".join(words))
    return "\n".join([*kept, ""]).encode()
