"""The live view over ROS: the monitor makes its messages, and `watch --view` passes them on.

They travel on hidden topics, which are internal, and only while something listens.
"""

from __future__ import annotations

import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import TYPE_CHECKING, Any

from rclpy.node import Node
from std_msgs.msg import String

from ..agent.ground import roll_call
from ..base.arrays import Array
from ..base.errors import InputError
from ..protocol.status import Status
from ..recording.recorder import Recorder
from ..report.live import KINDS, LiveFeed
from . import topics
from .client import parse_status
from .roll import DEPTH

if TYPE_CHECKING:
    from ..report.server import ViewServer

PREFIX = "swarm/_player/"
WARNING_SECONDS = 5.0  # real ones, for which a warning stays after its node last gave it
MOST_WARNINGS = 20


class Viewing:
    """Feeds the monitor's own `server`, if it has one, and any `watch --view`."""

    def __init__(self, node: Node, recorder: Recorder, server: ViewServer | None) -> None:
        self._server = server
        self._feed = LiveFeed(recorder, self._post)
        self._publishers = {
            kind: node.create_publisher(String, PREFIX + kind, topics.latched()) for kind in KINDS
        }
        self._unpublished: dict[str, str] = {}
        self._status: Status | None = None
        self._warnings: dict[str, tuple[float, str]] = {}  # by who gave them
        roster = recorder.swarm.roster
        self._roll_call = roll_call.RollCall(roster.names) if roster else None
        node.create_subscription(String, topics.STATUS, self._on_status, topics.latched())
        if roster:
            node.create_subscription(String, topics.ROBOTS, self._on_robots, DEPTH)

    @property
    def watched(self) -> bool:
        return bool(self._server) or self._relayed

    def hear_rows(self, now: float, rows: Array) -> None:
        if self.watched:
            self._feed.hear_rows(now, rows)

    def warn(self, source: str, text: str) -> None:
        self._warnings[source] = time.monotonic(), text

    def show_recording(self, scene: dict[str, Any]) -> None:
        self._feed.show_recording(scene)
        self._publish()

    def tick(self, swarm_time: float) -> None:
        now = time.monotonic()
        self._warnings = {k: v for k, v in self._warnings.items() if now - v[0] < WARNING_SECONDS}
        if self.watched:
            warnings = list(dict.fromkeys(text for _, text in self._warnings.values()))
            table = roll_call.table(self._roll_call.robots(now)) if self._roll_call else ""
            self._feed.update(swarm_time, self._status, warnings[:MOST_WARNINGS], table)
            self._publish()

    def close(self) -> None:
        if self._server:
            self._server.close()

    @property
    def _relayed(self) -> bool:
        return any(publisher.get_subscription_count() for publisher in self._publishers.values())

    def _post(self, kind: str, text: str) -> None:
        self._unpublished[kind] = text
        if self._server:
            self._server.post(kind, text)

    def _publish(self) -> None:
        for kind in KINDS if self._relayed else ():
            if kind in self._unpublished:
                self._publishers[kind].publish(String(data=self._unpublished.pop(kind)))

    def _on_status(self, message: String) -> None:
        self._status = parse_status(message.data) or self._status

    def _on_robots(self, message: String) -> None:
        assert self._roll_call
        with suppress(InputError):  # the controller warns of these
            self._roll_call.hear(time.monotonic(), roll_call.decode(message.data))


def relay(node: Node, post: Callable[[str, str], None]) -> None:
    """Hand a monitor's messages for the player to `post`."""

    def on_message(kind: str, message: String) -> None:
        post(kind, message.data)

    for kind in KINDS:
        node.create_subscription(String, PREFIX + kind, partial(on_message, kind), topics.latched())
