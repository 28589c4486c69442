"""What the nodes share: parameters, time, diagnostics, and a clean start and end."""

from __future__ import annotations

import dataclasses
import difflib
import math
import signal
import threading
import time
from collections.abc import Callable, Mapping
from typing import Any

import rclpy
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from rcl_interfaces.msg import ParameterDescriptor
from rclpy.clock import Clock, ClockType
from rclpy.exceptions import NameValidationException
from rclpy.executors import ExternalShutdownException, SingleThreadedExecutor
from rclpy.node import Node
from rclpy.publisher import Publisher
from rclpy.signals import SignalHandlerOptions
from sensor_msgs.msg import PointCloud2
from std_msgs.msg import Empty, String

from ..base.errors import InputError, unknown
from ..base.text import say
from ..protocol.checkpoint import Checkpoint, supersedes
from ..protocol.health import Health
from ..protocol.messages import Report
from ..scenario.options import read_settings
from ..scenario.settings import Settings, options
from . import codec, parameters, topics
from .patience import GaveUp

FASTEST_TIMER = 0.005  # s
FIRST_TICKS = 2.0  # s of spinning that still count as starting, since first calls may compile


class SwarmNode(Node):
    """A node whose parameters are the `Settings` that name its kind."""

    def __init__(self, kind: str) -> None:
        super().__init__(kind)
        self.kind = kind
        self.done = False
        self.exit_status = 0
        self.in_use: dict[str, Any] = {}  # what the options that were left open turned out to be
        # It sends nothing. The others see it in the graph, even while this process is busy.
        self._starting: Publisher | None = self.create_publisher(Empty, topics.STARTING, 1)
        self._refuse_misspelt_parameters()
        values = {}
        for option in options(kind):
            descriptor = _descriptor(option, read_only=False)  # until `fix_parameters`
            values[option.name] = self.declare_parameter(
                option.name, option.default, descriptor
            ).value
        self.settings = read_settings(parameters.without_auto(values))

    def fix_parameters(self) -> None:
        """Have the parameters show the values in use, and make them read-only."""
        for option in options(self.kind):
            value = self.in_use.get(option.name, self.get_parameter(option.name).value)
            self.undeclare_parameter(option.name)
            descriptor = _descriptor(option, read_only=True)
            self.declare_parameter(option.name, value, descriptor, ignore_override=True)

    def end_start(self) -> None:
        """Stop telling the other nodes that this one is still starting."""
        if self._starting:
            self.destroy_publisher(self._starting)
            self._starting = None

    def now(self) -> float:
        """ROS time in seconds; 0 while a simulator's clock has not been heard."""
        return self.get_clock().now().nanoseconds * 1e-9

    def every(self, seconds: float, callback: Callable[[], None]) -> None:
        """A timer in real seconds, which keeps firing whatever simulated time does."""
        steady = Clock(clock_type=ClockType.STEADY_TIME)
        self.create_timer(max(seconds, FASTEST_TIMER), callback, clock=steady)

    def hear_state(
        self, agents: int, chunk: int, health: Health, take: Callable[[float, Report], None]
    ) -> None:
        def on_state(message: PointCloud2) -> None:
            now = self.now()
            try:
                report = codec.decode_cloud(message)
            except codec.Malformed as error:
                health.warn(now, "states_malformed", f"dropped a state message: {error}.")
            else:
                if now:
                    take(now, report)

        qos = topics.state_qos(agents, chunk, listening=True)
        self.create_subscription(PointCloud2, topics.STATE, on_state, qos)

    def hear_checkpoints(self, take: Callable[[Checkpoint], None], relay: bool = True) -> None:
        """Hand each newer checkpoint to `take`. A relay offers it again, to outlive its sender."""
        publisher = relay and self.create_publisher(String, topics.CHECKPOINT, topics.latched())
        held: Checkpoint | None = None

        def on_checkpoint(message: String) -> None:
            nonlocal held
            try:
                checkpoint = Checkpoint.parse(message.data)
            except InputError as error:
                self.get_logger().warning(f"dropped a message: {error}", throttle_duration_sec=5)
                return
            if supersedes(checkpoint, held, self.now()):
                held = checkpoint
                if publisher:
                    publisher.publish(message)
                take(checkpoint)

        qos = topics.latched(topics.CHECKPOINTS_IN_FLIGHT)
        self.create_subscription(String, topics.CHECKPOINT, on_checkpoint, qos)

    def log(self, health: Health) -> None:
        for warns, message in health.unread():
            # rclpy wants each line of code to keep to one severity.
            if warns:
                self.get_logger().warning(message)
            else:
                self.get_logger().info(message)

    def publish_health(self, health: Health, status: Callable[[], Mapping[str, Any]]) -> None:
        """Report to `/diagnostics` twice a second from now on."""
        publisher = self.create_publisher(DiagnosticArray, topics.DIAGNOSTICS, 10)

        def publish() -> None:
            now = self.now()
            message = DiagnosticArray()
            if not now:
                self.get_logger().info(
                    "waits for /clock.", throttle_duration_sec=10, skip_first=True
                )
            warnings = health.recent(now)
            entry = DiagnosticStatus(
                level=DiagnosticStatus.WARN if warnings else DiagnosticStatus.OK,
                name=f"meanflow_swarm {self.kind}: {self.get_fully_qualified_name()}",
                message=" ".join(warnings) or "OK",
                hardware_id=self.get_namespace(),
                values=[KeyValue(key=key, value=str(value)) for key, value in status().items()],
            )
            message.header.stamp, message.status = codec.to_time(now), [entry]
            publisher.publish(message)

        self.every(0.5, publish)

    def fail(self, error: Exception) -> None:
        """Make things safe, before an exception ends the node."""

    def close(self) -> None:
        """Last words, while the node can still publish."""

    def _refuse_misspelt_parameters(self) -> None:
        known = [option.name for option in dataclasses.fields(Settings)]
        for name in getattr(self, "_parameter_overrides", ()):
            if name not in known and difflib.get_close_matches(name, known, cutoff=0.8):
                raise unknown("parameter", name, known)


def _descriptor(option: dataclasses.Field[Any], read_only: bool) -> ParameterDescriptor:
    """Any type is taken, because YAML reads 1 as an integer and 1e-3 as a string."""
    description = option.metadata["help"]
    return ParameterDescriptor(description=description, read_only=read_only, dynamic_typing=True)


def finite(text: str) -> float | None:
    """The number in a diagnostic value, if it is one."""
    try:
        value = float(text)
    except ValueError:
        return None
    return (int(value) if value.is_integer() else value) if math.isfinite(value) else None


def spin(kind: str, make: Callable[[], SwarmNode]) -> int:
    """Run a node until it is done or signalled, and give the exit status."""
    node = None
    executor = None
    leave = threading.Event()
    try:
        try:
            # With rclpy's own handlers the context would be dead before robots were told to stop.
            rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
        except RuntimeError as error:
            raise InputError(f"ROS cannot start: {str(error).splitlines()[0]}") from None
        node = make()
        node.fix_parameters()
        executor = SingleThreadedExecutor()
        executor.add_node(node)
        for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
            signal.signal(number, lambda *_: leave.set())
        started = time.monotonic() + FIRST_TICKS
        while not (leave.is_set() or node.done):
            executor.spin_once(timeout_sec=0.1)
            if time.monotonic() > started:
                node.end_start()
    except ExternalShutdownException:
        pass
    except (InputError, NameValidationException) as error:
        say(f"{kind}_node: {error}")
        return 2
    except GaveUp as error:
        say(f"{kind}_node: {error}")
        return 1
    except Exception as error:
        if node is not None:
            node.fail(error)
        raise
    finally:
        if node is not None:
            if rclpy.ok():
                node.close()
            node.destroy_node()
        if executor is not None:
            executor.shutdown()  # left to the interpreter's exit, it may print a traceback
        rclpy.try_shutdown()
        # Python restores the default handlers as it exits, and a launch signals twice.
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, signal.SIG_IGN)
    return node.exit_status if node else 0
