"""One real robot's topics, each in whichever type the robot uses."""

from __future__ import annotations

import math
from operator import attrgetter
from typing import Any

import numpy as np
from builtin_interfaces.msg import Time
from geometry_msgs.msg import (
    PoseStamped,
    PoseWithCovarianceStamped,
    TransformStamped,
    Twist,
    TwistStamped,
)
from nav_msgs.msg import Odometry
from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from rclpy.task import Future
from sensor_msgs.msg import LaserScan
from std_srvs.srv import Empty

from ..agent.ground.frames import FARTHEST
from ..agent.ground.localisation import Fix
from ..agent.ground.scans import Scan
from ..base.keys import shown
from . import codec

# The types that a pose may come in, and where each keeps its position and orientation.
POSE_FIELDS = {
    Odometry: attrgetter("pose.pose.position", "pose.pose.orientation"),
    PoseStamped: attrgetter("pose.position", "pose.orientation"),
    PoseWithCovarianceStamped: attrgetter("pose.pose.position", "pose.pose.orientation"),
    TransformStamped: attrgetter("transform.translation", "transform.rotation"),
}
NEWEST = QoSProfile(depth=1, reliability=ReliabilityPolicy.BEST_EFFORT)
LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
NO_MOTION_UPDATE = "request_nomotion_update"  # AMCL's service, in the namespace of its fixes
WATCHDOG = "cmd_vel_watchdog"
# Nodes that listen to anything, and so say nothing about a base.
ONLOOKERS = ("_ros2cli", "rosbag2_recorder", "foxglove_bridge", "rqt_gui", "plotjuggler", "rviz")


class _Polled(ReentrantCallbackGroup):
    """Left out of the executor, whose cost for each message grows with all that it waits for."""

    def can_execute(self, entity: object) -> bool:
        return False


class PolledTopic:
    """Read once for each control step, however fast the messages come."""

    def __init__(self, node: Node, topic: str, kind: type, qos: QoSProfile = NEWEST) -> None:
        self._node = node
        self._topic = topic
        self._group = _Polled()
        self._subscribe(kind, qos)
        self.name: str = self._subscription.topic_name

    def next(self) -> Any:
        """The oldest message that is kept and has not been read, or None."""
        with self._subscription.handle:
            taken = self._subscription.handle.take_message(self._kind, False)
        return None if taken is None else taken[0]

    def _subscribe(self, kind: type, qos: QoSProfile) -> None:
        self._kind = kind
        self._qos = qos
        self._subscription = self._node.create_subscription(
            kind, self._topic, lambda _: None, qos, callback_group=self._group
        )

    def _change(self, kind: type, qos: QoSProfile) -> None:
        self._node.destroy_subscription(self._subscription)
        self._subscribe(kind, qos)


class PoseTopic(PolledTopic):
    def __init__(self, node: Node, topic: str, mocap: bool) -> None:
        super().__init__(node, topic, PoseStamped if mocap else Odometry)
        self.problem = ""  # why no pose can come, as far as the graph shows
        self.latest: tuple[float, ...] = ()  # the `components` of the last pose that was finite

    def take(self) -> tuple[float, float, float, float] | None:
        """Stamp, x, y and yaw of the newest pose, if one has come since the last call."""
        if (message := self.next()) is None:
            return None
        place, orientation = POSE_FIELDS[self._kind](message)
        if math.hypot(*(numbers := components(place, orientation))) < FARTHEST:
            self.latest = numbers
        return codec.from_time(message.header.stamp), place.x, place.y, codec.yaw_of(orientation)

    def inspect(self) -> None:
        """Follow the publisher's type."""
        offered = {_type_name(each) for each in self._node.get_publishers_info_by_topic(self.name)}
        readable = [kind for kind in POSE_FIELDS if kind.__name__ in offered]
        if readable and self._kind not in readable:
            self._change(readable[0], NEWEST)
        if readable:
            self.problem = ""
        elif offered:
            kinds = ", ".join(kind.__name__ for kind in POSE_FIELDS)
            self.problem = f"{self.name} is a {min(offered)}, and none of {kinds}"
        else:
            self.problem = f"nothing publishes {self.name}"


class FixTopic(PolledTopic):
    """AMCL latches its fixes. slam_toolbox does not, and a latched listener would not hear it."""

    def __init__(self, node: Node, topic: str, frame: str) -> None:
        super().__init__(node, topic, PoseWithCovarianceStamped, LATCHED)
        self._frame = frame
        service = f"{self.name.rpartition('/')[0]}/{NO_MOTION_UPDATE}"
        self._client = node.create_client(Empty, service)
        self._request: Future | None = None

    def ask(self) -> None:
        """Ask for a fix though the robot stands. A localiser without that service is not asked."""
        if self._request:
            self._client.remove_pending_request(self._request)
        if self._client.service_is_ready():
            self._request = self._client.call_async(Empty.Request())

    def take(self) -> Fix | str | None:
        """The newest fix, or why it is of no use, if one has come since the last call."""
        if (message := self.next()) is None:
            return None
        frame = message.header.frame_id
        pose = message.pose.pose
        if frame and frame.rpartition("/")[2] != self._frame.rpartition("/")[2]:
            return f"is in the frame {shown(frame)}, and the parameter frame is {self._frame}"
        x, y, yaw = message.pose.covariance[[0, 7, 35]].tolist()
        stamp = codec.from_time(message.header.stamp)
        place = pose.position
        return Fix(stamp, complex(place.x, place.y), codec.yaw_of(pose.orientation), (x, y, yaw))

    def inspect(self) -> None:
        """Follow the publisher's quality of service."""
        if offers := [
            each.qos_profile for each in self._node.get_publishers_info_by_topic(self.name)
        ]:
            latched = all(
                (offer.durability, offer.reliability) == (LATCHED.durability, LATCHED.reliability)
                for offer in offers
            )
            if (qos := LATCHED if latched else NEWEST) is not self._qos:
                self._change(self._kind, qos)


class ScanTopic(PolledTopic):
    def __init__(self, node: Node, topic: str) -> None:
        super().__init__(node, topic, LaserScan)

    def take(self) -> tuple[Scan, str] | None:
        """The newest scan and its frame, if one has come since the last call."""
        if (message := self.next()) is None:
            return None
        limits = message.angle_min, message.angle_increment, message.range_min, message.range_max
        scan = Scan(codec.from_time(message.header.stamp), *limits, np.asarray(message.ranges))
        return scan, message.header.frame_id


class CommandTopic:
    """Sends Twist, until a base is found that takes TwistStamped. `stamped` skips the search.

    It never changes back: a base that drops off the network for a while has not changed its type.
    """

    def __init__(self, node: Node, topic: str, stamped: bool) -> None:
        self._node = node
        self._topic = topic
        self._group = _Polled()
        self._advertise(TwistStamped if stamped else Twist)
        self.name: str = self._publisher.topic_name
        self.takes = ""  # the type's name, if a base listens
        self.watchdog = False
        self.mismatch = ""  # a listener that cannot hear the commands

    def send(self, stamp: Time, speed: complex, turn_rate: float) -> None:
        """The speed is in the robot's own frame: forwards, and to its left."""
        message = twist = self._kind()
        if self._kind is TwistStamped:
            message.header.stamp = stamp
            message.header.frame_id = "base_link"
            twist = message.twist
        if math.isfinite(abs(speed) + turn_rate):
            twist.linear.x = float(speed.real)
            twist.linear.y = float(speed.imag)
            twist.angular.z = float(turn_rate)
        self._publisher.publish(message)

    def inspect(self) -> None:
        """See who listens, and follow the base's type."""
        listeners = self._node.get_subscriptions_info_by_topic(self.name)
        wanted = {
            _type_name(each)
            for each in listeners
            if not each.node_name.startswith((WATCHDOG, *ONLOOKERS))
        }
        if self._kind is Twist and wanted == {TwistStamped.__name__}:
            self._node.destroy_publisher(self._publisher)  # a process has one type for a topic
            self._advertise(TwistStamped)
        sent = self._kind.__name__
        self.takes = sent if sent in wanted and self._publisher.get_subscription_count() else ""
        self.watchdog = any(
            each.node_name.startswith(WATCHDOG) and _type_name(each) == sent for each in listeners
        )
        self.mismatch = ""
        if other := min(wanted - {sent}, default=""):
            advice = {
                Twist.__name__: "If that is the base, restart without stamped:=true",
                TwistStamped.__name__: "If that is the base, set stamped:=true",
            }.get(other, "Check cmd_vel_topic")
            self.mismatch = f"{self.name} is a {sent}, but a subscriber wants {other}. {advice}"

    def _advertise(self, kind: Any) -> None:
        self._kind = kind
        self._publisher = self._node.create_publisher(
            kind, self._topic, 1, callback_group=self._group
        )


def components(place: Any, orientation: Any) -> tuple[float, ...]:
    """A position's x, y and z, and then a quaternion's x, y, z and w."""
    return place.x, place.y, place.z, orientation.x, orientation.y, orientation.z, orientation.w


def _type_name(endpoint: Any) -> str:
    return str(endpoint.topic_type).rpartition("/")[2]
