"""The three goal topics. Whatever a message holds, it becomes a `Goal`, and never an exception."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from geometry_msgs.msg import PoseStamped
from rclpy.node import Node
from rclpy.qos import qos_profile_sensor_data
from sensor_msgs.msg import PointCloud2
from std_msgs.msg import Header, String

from ..base import keys, limits
from ..base.errors import InputError
from ..protocol.goals import CLOUD_OPTIONS, FRAME, Goal, points_goal, pose_goal, text_goal
from . import codec, topics

DEPTH = 10  # goals that may queue, so that each of a short burst gets its answer


def subscribe(node: Node, frame: str, take: Callable[[Goal], None]) -> None:
    """Reliable and volatile: a goal given before this node started is never acted on."""
    node.create_subscription(String, topics.GOAL, lambda m: take(decode_text(m)), DEPTH)
    node.create_subscription(
        PointCloud2, topics.GOAL_POINTS, lambda m: take(decode_cloud(m, frame)), DEPTH
    )
    node.create_subscription(
        PoseStamped, topics.GOAL_POSE, lambda m: take(decode_pose(m, frame)), DEPTH
    )


def subscribe_leader(
    node: Node, frame: str, take: Callable[[float, tuple[float, ...], str], None]
) -> None:
    """Best effort, which hears any publisher. `take` gets a stamp, a position, and any fault."""

    def on_pose(message: PoseStamped) -> None:
        header = message.header
        point = message.pose.position
        fault = ""
        if header.frame_id not in ("", frame):
            fault = f"it is in the frame {keys.shown(header.frame_id)}, and the swarm in '{frame}'"
        take(codec.from_time(header.stamp), (point.x, point.y, point.z), fault)

    node.create_subscription(PoseStamped, topics.FOLLOW, on_pose, qos_profile_sensor_data)


def id_of(header: Header) -> str:
    stamp = header.stamp
    return f"{stamp.sec}.{stamp.nanosec:09d}" if stamp.sec or stamp.nanosec else ""


def decode_text(message: String) -> Goal:
    return text_goal(message.data)


def decode_cloud(message: PointCloud2, frame: str) -> Goal:
    name = id_of(message.header)
    try:
        _require_frame(message.header, frame)
        count = message.width * message.height
        limits.require(count, limits.GOAL_POINTS, "points", "Thin them out.")
        limits.require(len(message.data), limits.GOAL_CLOUD_BYTES, "bytes", "Send fewer fields.")
        if not count:
            raise InputError("the cloud is empty: it has no points.")
        cloud = codec.decode_points(message)
    except InputError as error:
        return Goal(name, str(error))
    except codec.Malformed as error:
        return Goal(name, f"the cloud is malformed: {error}.")
    fields = cloud.dtype.names or ()
    if "x" not in fields or "y" not in fields:
        return Goal(name, "the cloud needs the fields x and y, each a single number.")
    with np.errstate(invalid="ignore"):  # widening a signalling NaN would warn
        points = np.column_stack([cloud[axis].astype(float) for axis in "xyz" if axis in fields])
    return points_goal(
        points, name, **{key: cloud[key] for key in (*CLOUD_OPTIONS, FRAME) if key in fields}
    )


def decode_pose(message: PoseStamped, frame: str) -> Goal:
    name = id_of(message.header)
    place = message.pose.position
    q = message.pose.orientation
    try:
        _require_frame(message.header, frame)
    except InputError as error:
        return Goal(name, str(error))
    return pose_goal((place.x, place.y, place.z), codec.yaw_of(q), name)


def _require_frame(header: Header, frame: str) -> None:
    if header.frame_id not in ("", frame):
        raise InputError(
            f"the goal is in the frame {keys.shown(header.frame_id)}, and the swarm in '{frame}'. "
            "Transform it before you send it."
        )
