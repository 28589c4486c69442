"""A client of a running swarm: it gives one goal, and follows `swarm/status` to its end."""

from __future__ import annotations

import json
import math
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, TypeAlias

import numpy as np
import rclpy
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from rclpy.publisher import Publisher
from rclpy.signals import SignalHandlerOptions
from sensor_msgs.msg import PointCloud2
from std_msgs.msg import Float64MultiArray, String

from ..base.arrays import Array
from ..base.errors import InputError, Unanswered
from ..base.text import LINE_CHARACTERS, printable, say
from ..protocol.goals import GOAL_INTERVAL
from ..protocol.status import Status
from . import codec, goals, topics

POLL = 0.05  # s between checks of the clock and of Ctrl-C
REPEAT = 2 * GOAL_INTERVAL  # s between two sendings of a goal that has no answer
QUIET_WAIT = 2.0  # s that discovery usually takes, after which the user is told of the wait
STATUS_DEPTH = 100  # so that no answer is pushed out by the statuses that follow it

Message: TypeAlias = String | PointCloud2


class Replaced(Exception):
    """The swarm has taken another goal."""


def text_message(spec: Mapping[str, Any], name: str) -> String:
    return String(data=json.dumps({"id": name, **spec}))


def cloud_message(points: Array, options: Mapping[str, Any]) -> tuple[PointCloud2, str]:
    """The cloud, in whichever frame the swarm has, and its id."""
    columns: dict[str, Any] = {**dict(zip("xyz", points.T, strict=False)), **options}
    cloud = np.zeros(len(points), [(name, "<f8") for name in columns])
    for name, values in columns.items():
        cloud[name] = values
    message = codec.encode_cloud(time.time(), cloud, "")
    return message, goals.id_of(message.header)


class StatusListener:
    """Keeps a swarm's latest status. Each wait for a controller lasts `timeout` seconds."""

    def __init__(self, node: Node, timeout: float) -> None:
        self._node = node
        self.timeout = timeout
        self.status: Status | None = None
        self.heard = time.monotonic()  # when a controller last published anything
        self.topic: str = node.create_subscription(
            String, topics.STATUS, self._on_status, topics.latched(STATUS_DEPTH)
        ).topic_name
        node.create_subscription(Float64MultiArray, topics.CONTROLLERS, self._on_beat, 1)
        self._executor = SingleThreadedExecutor()
        self._executor.add_node(node)

    def find_controller(self, publisher: Publisher | None = None) -> Status:
        """Wait for a first status, and for a subscriber to `publisher` if that is given."""
        began = time.monotonic()
        deadline = began + self.timeout
        said = ""
        topic = publisher.topic_name if publisher else self.topic
        while not self.status or (publisher and not publisher.get_subscription_count()):
            now = self.spin()
            if starting := topics.starting_nodes(self._node):
                deadline = now + self.timeout
            if now > deadline:
                raise Unanswered(
                    f"no controller {'listens on' if publisher else 'publishes'} {topic} after "
                    f"{self.timeout:g} s. Start one with `run --stay`, or check --namespace, "
                    "--network and ROS_DOMAIN_ID."
                )
            awaited = starting[0] if starting else f"a controller on {topic}"
            if now - began > min(QUIET_WAIT, self.timeout / 2) and awaited != said:
                say(f"waiting for {awaited} ...")
                said = awaited
        return self.status

    def latest(self) -> Status:
        """The last status. Raises Unanswered if the controller has been silent for too long."""
        assert self.status
        if time.monotonic() - self.heard > self.timeout:
            raise Unanswered(
                f"the controller fell silent, and none took over in {self.timeout:g} s."
            )
        return self.status

    def spin(self) -> float:
        """Handle messages for a moment, and give the time."""
        self._executor.spin_once(timeout_sec=POLL)
        return time.monotonic()

    def _on_status(self, message: String) -> None:
        if status := parse_status(message.data):
            self.status = status
            self.heard = time.monotonic()

    def _on_beat(self, _: Float64MultiArray) -> None:
        self.heard = time.monotonic()


class Client(StatusListener):
    """Sends the goal `message`, whose id is `name`."""

    def __init__(self, node: Node, message: Message, name: str, timeout: float) -> None:
        super().__init__(node, timeout)
        self.message = message
        self.name = name
        self.sent = False
        topic = topics.GOAL if isinstance(message, String) else topics.GOAL_POINTS
        self._publisher = node.create_publisher(type(message), topic, goals.DEPTH)

    def give(self) -> None:
        """Repeat the goal until it is taken. Raises InputError if it is refused."""
        self.find_controller(self._publisher)
        busy = time.monotonic()
        sent = -math.inf
        while (status := self.latest()).goal != self.name:
            if status.refused == self.name:
                raise InputError(printable(f"goal refused: {status.refusal}", LINE_CHARACTERS))
            if self.sent and status.phase == "planning":
                busy = time.monotonic()
            elif time.monotonic() - sent >= REPEAT:
                self._publisher.publish(self.message)
                sent = time.monotonic()
                self.sent = True
            if self.spin() - busy > self.timeout:
                raise Unanswered(
                    f"the controller has not taken the goal in {self.timeout:g} s, and is "
                    f"{status.phase}. It may yet do so. Are the agents running?"
                )

    def follow(self, show: Callable[[Status], None]) -> Status:
        """The status with which the goal's mission ends."""
        ours = time.monotonic()
        while True:
            status = self.latest()
            if status.goal == self.name:
                ours = time.monotonic()
                show(status)
                if status.complete is not None:
                    return status
            elif status.leg:  # a restarted controller has no leg until it resumes the goal
                raise Replaced(f"the goal was replaced by '{status.label}'.")
            if self.spin() - ours > self.timeout:
                raise Unanswered("a new controller took over, but did not resume the goal.")


@contextmanager
def client_node(name: str, namespace: str) -> Iterator[Node]:
    try:
        # Without rclpy's handlers, Ctrl-C is an ordinary KeyboardInterrupt.
        rclpy.init(args=[], signal_handler_options=SignalHandlerOptions.NO)
    except RuntimeError as error:
        raise InputError(f"ROS cannot start: {str(error).splitlines()[0]}") from None
    node = Node(name, namespace=namespace, start_parameter_services=False, enable_rosout=False)
    try:
        yield node
    finally:
        node.destroy_node()
        rclpy.try_shutdown()


def parse_status(text: str) -> Status | None:
    """None if `text` is not a valid status. Keys that a newer controller adds are ignored."""
    try:
        given = json.loads(text)
        status = Status(**{key: given[key] for key in Status.__dataclass_fields__ if key in given})
        words = status.phase, status.label, status.verdict, status.refusal, *status.problems
        sound = (
            0 <= status.progress <= 1
            and isinstance(status.problems, list)
            and status.dimensions in (2, 3)
            and status.complete in (None, True, False)
            and status.verified in (None, True, False)
            and all(isinstance(word, str) for word in (*words, status.goal, status.refused))
            and all(isinstance(count, int) for count in (status.agents, status.leg, status.legs))
            and (status.start is None or math.isfinite(status.start))
        )
    except (ValueError, TypeError, OverflowError, RecursionError):
        return None
    return status if sound and status.phase != "standby" else None
