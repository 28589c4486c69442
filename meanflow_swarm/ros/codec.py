"""Rows and reports to and from standard messages. Decoding trusts nothing in a message."""

from __future__ import annotations

import array
import math
from collections.abc import Iterator

import numpy as np
from builtin_interfaces.msg import Time
from geometry_msgs.msg import Quaternion
from sensor_msgs.msg import PointCloud2, PointField
from std_msgs.msg import Float64MultiArray, MultiArrayDimension

from ..base.arrays import Array
from ..protocol.leases import NOTICE, RECEIPT_LINES
from ..protocol.messages import Report

LEAST_NORM = 1e-6  # of a quaternion that has a yaw
_CODES = dict(enumerate(("i1", "u1", "i2", "u2", "i4", "u4", "f4", "f8"), start=PointField.INT8))
_DATATYPES = {code: datatype for datatype, code in _CODES.items()}


class Malformed(ValueError):
    """A message that does not keep the topic's contract."""


def chunks(entries: Array, size: int) -> Iterator[Array]:
    return (entries[first : first + size] for first in range(0, len(entries), size))


def to_time(seconds: float) -> Time:
    whole = int(seconds)
    return Time(sec=whole, nanosec=min(round((seconds - whole) * 1e9), 999_999_999))


def from_time(stamp: Time) -> float:
    return float(stamp.sec + stamp.nanosec * 1e-9)


def yaw_of(q: Quaternion) -> float:
    """NaN if there is none: an unset quaternion is all zero, as is a lost motion-capture body's."""
    sine = 2 * (q.w * q.z + q.x * q.y)
    cosine = q.w * q.w + q.x * q.x - q.y * q.y - q.z * q.z
    has_yaw = LEAST_NORM < math.hypot(sine, cosine) < math.inf
    return math.atan2(sine, cosine) if has_yaw else math.nan


def encode_table(table: Array, row_label: str, column_label: str) -> Float64MultiArray:
    count, width = table.shape
    message = Float64MultiArray(data=_packed("d", np.ascontiguousarray(table, dtype=float)))
    message.layout.dim = [
        MultiArrayDimension(label=row_label, size=count, stride=count * width),
        MultiArrayDimension(label=column_label, size=width, stride=width),
    ]
    return message


def encode_rows(rows: Array) -> Float64MultiArray:
    return encode_table(rows, "agent", _row_label(rows.shape[1]))


def decode_rows(message: Float64MultiArray) -> Array:
    layout = message.layout
    values = np.frombuffer(message.data, dtype=float)
    if len(layout.dim) != 2 or layout.data_offset != 0 or layout.dim[0].label != "agent":
        raise Malformed("its layout is not two dimensions, the first 'agent', at offset 0")
    count, width = (dimension.size for dimension in layout.dim)
    if not 4 < width < 1000 or layout.dim[1].label != _row_label(width):
        raise Malformed("its columns are not labelled id,start,end,expires,c0,c1,...")
    if count * width != len(values):
        raise Malformed(f"it holds {len(values)} numbers, not {count} rows of {width}")
    return values.reshape(count, width)


def encode_notices(notices: Array) -> Float64MultiArray:
    return encode_table(notices, "robot", ",".join(NOTICE))


def decode_notices(message: Float64MultiArray) -> Array:
    labels = [dimension.label for dimension in message.layout.dim]
    if labels != ["robot", ",".join(NOTICE)] or len(message.data) % len(NOTICE):
        raise Malformed(f"it is no table of {','.join(NOTICE)}")
    return np.frombuffer(message.data, dtype=float).reshape(-1, len(NOTICE))


def encode_cloud(stamp: float, points: Array, frame: str) -> PointCloud2:
    layout = points.dtype
    message = PointCloud2(height=1, width=len(points), point_step=layout.itemsize, is_dense=True)
    message.header.stamp, message.header.frame_id = to_time(stamp), frame
    message.fields = [
        PointField(
            name=name,
            offset=offset,
            datatype=_DATATYPES[kind.base.str[1:]],
            count=math.prod(kind.shape),
        )
        for name, (kind, offset, *_) in (layout.fields or {}).items()
    ]
    message.row_step = points.nbytes
    message.data = _packed("B", np.ascontiguousarray(points))
    return message


def decode_cloud(message: PointCloud2) -> Report:
    if not any(f.name == "id" and _CODES[f.datatype][0] in "iu" for f in _readable(message)):
        raise Malformed("it has no integer field 'id'")
    return Report(from_time(message.header.stamp), decode_points(message))


def decode_points(message: PointCloud2) -> Array:
    """Any cloud's points, with a named column for each single number, and for receipts."""
    order = ">" if message.is_bigendian else "<"
    step = message.point_step
    fields = _readable(message)
    data = np.frombuffer(message.data, np.uint8)
    row = message.width * step
    if message.row_step > row and 0 < len(data) == message.height * message.row_step:
        data = data.reshape(message.height, -1)[:, :row].ravel()
    if len(data) != message.height * row:
        raise Malformed(f"its {len(message.data)} bytes are not width × height × point_step")
    try:
        layout = np.dtype(
            {
                "names": [field.name for field in fields],
                "formats": [
                    (order + _CODES[field.datatype], (field.count,) * (field.count > 1))
                    for field in fields
                ],
                "offsets": [field.offset for field in fields],
                "itemsize": step,
            }
        )
        return np.frombuffer(data, dtype=layout)
    except (ValueError, TypeError, OverflowError):
        raise Malformed("its fields repeat a name, or do not fit in point_step") from None


def _readable(message: PointCloud2) -> list[PointField]:
    named = [field for field in message.fields if field.name and field.datatype in _CODES]
    return [field for field in named if field.count <= 1 or field.name in RECEIPT_LINES]


def _row_label(width: int) -> str:
    return ",".join(["id", "start", "end", "expires", *(f"c{k}" for k in range(width - 4))])


def _packed(typecode: str, values: Array) -> array.array:
    """rclpy checks a list element by element, and Humble refuses an ndarray."""
    packed = array.array(typecode)
    packed.frombytes(values.reshape(-1).view(np.uint8).data)
    return packed
