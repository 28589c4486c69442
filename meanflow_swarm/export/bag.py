"""A recorded mission as a rosbag2 bag in MCAP, written without ROS. Its clock starts at 0."""

from __future__ import annotations

import heapq
import shutil
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ..base.arrays import Array
from ..base.errors import InputError, optional_import
from ..protocol.messages import START, Report
from ..recording.recording import Recording
from ..report import markers, view

NAME = "bag"  # of the folder, and of the .mcap file in it
BAG_VERSION = 8  # of metadata.yaml: Humble cannot read the way in which version 9 writes QoS
CLOUD = "sensor_msgs/msg/PointCloud2"
MARKER = "visualization_msgs/msg/Marker"
TOPICS = {  # each with its type, and whether it is latched
    "/swarm/state": (CLOUD, False),
    "/swarm/coeffs": ("std_msgs/msg/Float64MultiArray", True),
    "/swarm/view": (CLOUD, False),
    "/swarm/target": (CLOUD, True),
    "/swarm/headings": (MARKER, False),
    "/swarm/walls": (MARKER, True),
}
POINT_FIELD_TYPES = {"<u4": 6, "<f4": 7}  # sensor_msgs/PointField's UINT32 and FLOAT32
LINE_LIST = 5  # visualization_msgs/Marker's

LATEST = 2**31  # s: a stamp counts them in an int32

Timed = tuple[float, str, Any]  # a message with its time and its topic


def write(
    out: Path, recording: Recording, *, frame: str, chunk: int, diameter: float
) -> dict[str, int]:
    """Write the folder `bag` in `out`, and give the number of messages on each topic."""
    rosbag2 = optional_import("rosbags.rosbag2", "bags")
    messages = _Messages(recording, frame, chunk, diameter)
    path = out / NAME
    ours = {"metadata.yaml", f"{NAME}.mcap"}
    if path.exists() and not (path.is_dir() and {p.name for p in path.iterdir()} <= ours):
        raise InputError(f"{path}: it holds something other than an earlier bag. Give --out.")
    try:
        with tempfile.TemporaryDirectory(".part", ".", out) as draft:
            plugin = rosbag2.StoragePlugin.MCAP
            with rosbag2.Writer(
                Path(draft, NAME), version=BAG_VERSION, storage_plugin=plugin
            ) as bag:
                counts = _fill(bag, messages)
            if path.exists():
                shutil.rmtree(path)
            Path(draft, NAME).rename(path)
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}.") from None
    return counts


def _fill(bag: Any, messages: _Messages) -> dict[str, int]:
    connections: dict[str, Any] = {}
    counts: dict[str, int] = {}
    for time, topic, message in messages:
        kind, latched = TOPICS[topic]
        if topic not in connections:
            connections[topic] = bag.add_connection(
                topic, kind, typestore=messages.store, offered_qos_profiles=[_qos(latched)]
            )
        bag.write(
            connections[topic], _nanoseconds(time), messages.store.serialize_cdr(message, kind)
        )
        counts[topic] = counts.get(topic, 0) + 1
    return counts


def _qos(latched: bool) -> Any:
    from rosbags import interfaces as qos

    unlimited = qos.QosTime(0, 0)
    return qos.Qos(
        history=qos.QosHistory.KEEP_LAST,
        depth=100,
        reliability=qos.QosReliability.RELIABLE,
        durability=qos.QosDurability.TRANSIENT_LOCAL if latched else qos.QosDurability.VOLATILE,
        deadline=unlimited,
        lifespan=unlimited,
        liveliness=qos.QosLiveliness.AUTOMATIC,
        liveliness_lease_duration=unlimited,
        avoid_ros_namespace_conventions=False,
    )


def _nanoseconds(time: float) -> int:
    if not time < LATEST:
        raise InputError(f"the recording has the time {time:.3g} s, which no ROS message can hold.")
    return max(0, round(time * 1e9))


class _Messages:
    """Gives every message in the order of time. The types are the same from Humble to Kilted."""

    def __init__(self, recording: Recording, frame: str, chunk: int, diameter: float) -> None:
        from rosbags.typesys import Stores, get_typestore

        self.recording = recording
        self.frame = frame
        self.chunk = chunk  # agents in a message
        self.diameter = diameter
        self.store = get_typestore(Stores.ROS2_JAZZY)

    def __iter__(self) -> Iterator[Timed]:
        parts = self._scenery(), self._rows(), self._motion()
        return iter(heapq.merge(*parts, key=lambda timed: timed[0]))

    def _scenery(self) -> list[Timed]:
        recording = self.recording
        timed = []
        for leg in recording.legs:
            if leg.target:
                cloud = self._cloud(leg.start, markers.target_cloud(leg.target))
                timed.append((leg.start, "/swarm/target", cloud))
        for since, world in recording.worlds:
            time = max(since, float(recording.time[0]))
            timed.append((time, "/swarm/walls", self._marker(time, markers.walls(world))))
        return sorted(timed, key=lambda entry: entry[0])

    def _rows(self) -> Iterator[Timed]:
        """Each broadcast at the start of its window, in chunks as the controller sends them."""
        if (rows := self.recording.rows) is None:
            return
        width = rows.shape[1]
        label = ",".join(["id", "start", "end", "expires", *(f"c{k}" for k in range(width - 4))])
        for broadcast in np.split(rows, np.flatnonzero(np.diff(rows[:, START])) + 1):
            for first in range(0, len(broadcast), self.chunk):
                chunk = broadcast[first : first + self.chunk]
                axes = [("agent", len(chunk), chunk.size), (label, width, width)]
                dimensions = [self._new("std_msgs/MultiArrayDimension", *axis) for axis in axes]
                layout = self._new("std_msgs/MultiArrayLayout", dimensions, 0)
                message = self._new("std_msgs/Float64MultiArray", layout, chunk.ravel())
                yield float(chunk[0, START]), "/swarm/coeffs", message

    def _motion(self) -> Iterator[Timed]:
        recording = self.recording
        chunk = self.chunk
        some = view.shown(len(recording.ids), markers.MOST_POINTS)
        rgb = view.colours(recording.position[0, some].astype(float))
        for k, time in enumerate(recording.time.tolist()):
            position = recording.position[k]
            fields: dict[str, Any] = dict(zip("xyz", position.T, strict=False))
            if recording.heading is not None:
                fields["heading"] = recording.heading[k]
                lines = markers.headings(position, fields["heading"], self.diameter)
                yield time, "/swarm/headings", self._marker(time, lines)
            points = Report.of(time, len(position), fields | {"id": recording.ids}).points
            for first in range(0, len(points), chunk):
                yield time, "/swarm/state", self._cloud(time, points[first : first + chunk])
            yield time, "/swarm/view", self._cloud(time, markers.cloud(position[some], rgb))

    def _cloud(self, time: float, points: Array) -> Any:
        layout: Any = points.dtype.fields
        fields = [
            self._new("sensor_msgs/PointField", name, offset, POINT_FIELD_TYPES[kind.str], 1)
            for name, (kind, offset) in layout.items()
        ]
        return self._new(
            "sensor_msgs/PointCloud2",
            header=self._header(time),
            height=1,
            width=len(points),
            fields=fields,
            is_bigendian=False,
            point_step=points.itemsize,
            row_step=points.nbytes,
            data=points.view(np.uint8),
            is_dense=True,
        )

    def _marker(self, time: float, lines: markers.Lines) -> Any:
        new = self._new
        header = self._header(time)
        nothing = np.zeros(0, np.uint8)
        origin = new("geometry_msgs/Point", 0.0, 0.0, 0.0)
        return new(
            "visualization_msgs/Marker",
            header=header,
            ns=lines.name,
            id=0,
            type=LINE_LIST,
            action=0,
            pose=new("geometry_msgs/Pose", origin, new("geometry_msgs/Quaternion", 0, 0, 0, 1)),
            scale=new("geometry_msgs/Vector3", lines.width, 0.0, 0.0),
            color=new("std_msgs/ColorRGBA", 0.0, 0.0, 0.0, 1.0),
            lifetime=new("builtin_interfaces/Duration", 0, 0),
            frame_locked=False,
            points=[new("geometry_msgs/Point", *end) for end in lines.ends.tolist()],
            colors=[],
            texture_resource="",
            texture=new("sensor_msgs/CompressedImage", header, "", nothing),
            uv_coordinates=[],
            text="",
            mesh_resource="",
            mesh_file=new("visualization_msgs/MeshFile", "", nothing),
            mesh_use_embedded_materials=False,
        )

    def _header(self, time: float) -> Any:
        stamp = self._new("builtin_interfaces/Time", *divmod(_nanoseconds(time), 10**9))
        return self._new("std_msgs/Header", stamp, self.frame)

    def _new(self, kind: str, /, *values: Any, **fields: Any) -> Any:
        return self.store.types[kind.replace("/", "/msg/")](*values, **fields)
