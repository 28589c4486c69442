"""The listener of `swarm/robots`, behind the table of real robots."""

from __future__ import annotations

import time
from collections.abc import Sequence

from rclpy.node import Node
from std_msgs.msg import String

from ..agent.ground import roll_call
from ..base.errors import InputError
from . import topics

DEPTH = 100  # an answer from each of many agent nodes
PATIENCE = 4.0  # real s that nodes take to find each other, before a table with gaps is shown


class RollListener:
    """`names` is the roster, if it is known."""

    def __init__(self, node: Node, names: Sequence[str] = ()) -> None:
        self._node = node
        self._call = roll_call.RollCall(names)
        # A roster's robots are all missing until their nodes have been found.
        self._quiet_until = time.monotonic() + (PATIENCE if names else 0.0)
        self._shown: list[tuple[object, ...]] = []
        node.create_subscription(String, topics.ROBOTS, self._on_robots, DEPTH)

    def not_ready(self) -> list[str]:
        return [robot.name for robot in self._call.robots(time.monotonic()) if not robot.ready]

    def news(self, under_way: bool) -> str:
        """The table, if it is the first or more than the poses has changed at rest."""
        now = time.monotonic()
        robots = self._call.robots(now)
        state: list[tuple[object, ...]] = [
            (bool(robot.pose), robot.takes, robot.watchdog, robot.lidar, robot.note)
            for robot in robots
        ]
        early = now < self._quiet_until and self.not_ready() and not under_way
        if early or state == self._shown or (under_way and self._shown):
            return ""
        self._shown = state
        return roll_call.table(robots)

    def _on_robots(self, message: String) -> None:
        try:
            self._call.hear(time.monotonic(), roll_call.decode(message.data))
        except InputError as error:
            text = f"dropped a message of {topics.ROBOTS}: {error}"
            self._node.get_logger().warning(text, throttle_duration_sec=5)
