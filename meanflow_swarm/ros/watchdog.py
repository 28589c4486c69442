#!/usr/bin/env python3
"""Stops a robot whose `cmd_vel` has fallen silent. Run it on the robot, in the base's namespace:

    python3 watchdog.py --ros-args -r __ns:=/tb0 -p timeout:=0.5

Some bases, the TurtleBot3 among them, keep their last command for ever. This node listens beside
the base, and sends it a zero whenever `timeout` seconds pass with no command. It takes the type,
Twist or TwistStamped, from the base. The file needs only ROS, so it can be copied by itself.
"""

from __future__ import annotations

import math
import os
import signal
import sys
import threading
import time
from typing import Any

import rclpy
from geometry_msgs.msg import Twist, TwistStamped
from rcl_interfaces.msg import ParameterDescriptor
from rclpy.clock import Clock, ClockType
from rclpy.node import Node
from rclpy.qos import qos_profile_sensor_data
from rclpy.signals import SignalHandlerOptions

NAME = "cmd_vel_watchdog"
TYPES = {"geometry_msgs/msg/Twist": Twist, "geometry_msgs/msg/TwistStamped": TwistStamped}
CHECK = 0.05  # s between two looks at the time
LOOK_FOR_BASE = 0.5  # s between two looks at who listens
FAREWELL = 0.1  # s for the last zero to leave


class Watchdog(Node):
    def __init__(self) -> None:
        super().__init__(NAME)
        about = ParameterDescriptor(
            description="Seconds without a command before the robot is stopped.",
            read_only=True,
            dynamic_typing=True,  # YAML reads 1 as an integer
        )
        self.timeout = self.declare_parameter("timeout", 0.5, about).value
        if type(self.timeout) not in (int, float) or not 0 < self.timeout < math.inf:
            raise ValueError(f"timeout: must be a positive number of seconds, not {self.timeout}.")
        self.topic = self.resolve_topic_name("cmd_vel")
        self._type: Any = None
        self._heard = time.monotonic()
        self._moving = False
        # Real time, because a simulated clock that stalls must stop the robot too.
        steady = Clock(clock_type=ClockType.STEADY_TIME)
        self.create_timer(CHECK, self._check, clock=steady)
        self.create_timer(LOOK_FOR_BASE, self._find_base, clock=steady)
        self.get_logger().info(f"waits for a base that listens to {self.topic}.")

    def stop_robot(self) -> None:
        if self._type is None:
            return
        zero = self._type()
        if self._type is TwistStamped:
            zero.header.stamp = self.get_clock().now().to_msg()
        self._publisher.publish(zero)

    def _find_base(self) -> None:
        wanted = {
            TYPES[listener.topic_type]
            for listener in self.get_subscriptions_info_by_topic(self.topic)
            if listener.topic_type in TYPES and "watchdog" not in listener.node_name
            if listener.node_name != self.get_name()
        }
        if len(wanted) > 1:
            self.get_logger().warning(
                f"{self.topic} has listeners for both Twist and TwistStamped, and only one kind "
                "is guarded. Close those that are not the base.",
                throttle_duration_sec=10,
            )
        if wanted and self._type not in wanted:
            self._guard(TwistStamped if TwistStamped in wanted else Twist)

    def _guard(self, kind: Any) -> None:
        if self._type is not None:  # a process can hold a topic under one type only
            self.destroy_subscription(self._subscription)
            self.destroy_publisher(self._publisher)
        self._type = kind
        self._heard = time.monotonic()
        self._publisher: Any = self.create_publisher(kind, "cmd_vel", 1)
        self._subscription: Any = self.create_subscription(
            kind, "cmd_vel", self._on_command, qos_profile_sensor_data
        )
        self.get_logger().info(
            f"stops {self.topic} ({kind.__name__}) after {self.timeout:g} s of silence."
        )

    def _on_command(self, message: Any) -> None:
        self._heard = time.monotonic()
        self._moving = getattr(message, "twist", message) != Twist()

    def _check(self) -> None:
        # The zero is sent again and again: the base may have heard a command that this node missed.
        if time.monotonic() - self._heard > self.timeout:
            self.stop_robot()
            if self._moving:
                self.get_logger().warning(f"no command for {self.timeout:g} s: stopped the robot.")
            self._heard = time.monotonic()
            self._moving = False


def main() -> int:
    # With rclpy's own handlers the context would be dead before the last zero was sent.
    if os.environ.get("ROS_DISCOVERY_SERVER"):  # or the server would not tell it of the base
        os.environ["ROS_SUPER_CLIENT"] = "TRUE"
    rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    leave = threading.Event()
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, lambda *_: leave.set())
    try:
        node = Watchdog()
    except ValueError as error:
        print(f"{NAME}: {error}", file=sys.stderr)
        rclpy.shutdown()
        return 2
    while not leave.is_set():
        rclpy.spin_once(node, timeout_sec=CHECK)
    node.stop_robot()
    time.sleep(FAREWELL)
    node.destroy_node()
    rclpy.shutdown()
    return 0


if __name__ == "__main__":
    sys.exit(main())
