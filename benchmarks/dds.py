"""100,000 agents over DDS: the controller's latency beside its parts, and a whole mission."""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import rclpy
from sensor_msgs.msg import PointCloud2
from std_msgs.msg import Float64MultiArray
from std_srvs.srv import Trigger

from common import heading, mission, row, seconds
from meanflow_swarm.ros import codec, topics
from meanflow_swarm.simulation.hosts import simulated_agents

AGENTS, ROUNDS = 100_000, 11
SETTINGS = {"scenario": "letters", "robot": "linear", "agents": AGENTS, "state_rate": 20}
MISSION = mission(**SETTINGS)
SWARM = MISSION.swarm


def relay() -> None:
    """Bare transport: once the whole state is in, answer with ready-made rows of the same size."""
    node, heard = rclpy.create_node("relay"), [0]
    answers = [codec.encode_rows(part) for part in codec.chunks(np.ones((AGENTS, 6)), SWARM.chunk)]
    publisher = node.create_publisher(
        Float64MultiArray, topics.COEFFS, topics.coeffs_qos(SWARM.agents, SWARM.chunk)
    )

    def on_state(message: PointCloud2) -> None:
        heard[0] += message.width
        if heard[0] % AGENTS == 0:
            for answer in answers:
                publisher.publish(answer)

    node.create_subscription(
        PointCloud2, topics.STATE, on_state, topics.state_qos(SWARM.agents, SWARM.chunk, True)
    )
    rclpy.spin(node)


class Swarm:
    """Publishes one state of the whole swarm, and times the rows that come back."""

    def __init__(self) -> None:
        self.node, self.rows = rclpy.create_node("swarm"), 0
        self.points = simulated_agents(SWARM, range(AGENTS), SWARM.starts).tick(1.0)[0].points
        self.state = self.node.create_publisher(
            PointCloud2, topics.STATE, topics.state_qos(SWARM.agents, SWARM.chunk, False)
        )
        self.node.create_subscription(
            Float64MultiArray,
            topics.COEFFS,
            self.on_rows,
            topics.coeffs_qos(SWARM.agents, SWARM.chunk),
        )

    def on_rows(self, message: Float64MultiArray) -> None:
        self.rows += message.layout.dim[0].size

    def until(self, condition: Callable[[], object]) -> None:
        deadline = time.monotonic() + 60
        while not condition():
            if time.monotonic() > deadline:
                raise SystemExit("no answer within a minute")
            rclpy.spin_once(self.node, timeout_sec=0.01)

    def idle(self, span: float) -> None:
        end = time.monotonic() + span
        self.until(lambda: time.monotonic() > end)

    def call(self, service: str) -> None:
        client = self.node.create_client(Trigger, service)
        self.until(client.service_is_ready)
        self.until(client.call_async(Trigger.Request()).done)
        self.node.destroy_client(client)

    def round_trip(self) -> float:
        parts = codec.chunks(self.points, SWARM.chunk)
        messages = [codec.encode_cloud(time.time(), part, "map") for part in parts]
        self.rows, began = 0, time.perf_counter()
        for message in messages:
            self.state.publish(message)
        self.until(lambda: self.rows >= AGENTS)
        return time.perf_counter() - began

    @contextmanager
    def facing(self, command: list[str]) -> Iterator[None]:
        with subprocess.Popen([sys.executable, *command], stderr=subprocess.DEVNULL) as peer:
            try:
                self.until(self.state.get_subscription_count)
                self.idle(2)
                yield
            finally:
                peer.terminate()
        self.until(lambda: not self.state.get_subscription_count())


def latencies(device: str) -> tuple[float, float]:
    swarm, bare, whole = Swarm(), [], []
    with swarm.facing([__file__, "--relay"]):
        for _ in range(ROUNDS):
            bare.append(swarm.round_trip())
            swarm.idle(0.5)
    parameters = SETTINGS | {"device": device, "autostart": False}
    flags = [word for name, value in parameters.items() for word in ("-p", f"{name}:={value}")]
    with swarm.facing(["-m", "meanflow_swarm.ros.entry", "controller", "--ros-args", *flags]):
        for _ in range(ROUNDS):
            swarm.call(topics.START)
            whole.append(swarm.round_trip())
            swarm.call(topics.STOP)
            swarm.idle(4)  # until the controller has given the swarm up, and waits for a new state
    return float(np.median(bare)), float(np.median(whole))


def real_time(device: str) -> dict:
    with tempfile.TemporaryDirectory() as folder:
        flags = ["--robot", "linear", "--agents", str(AGENTS), "--device", device, "--out", folder]
        subprocess.run(
            [sys.executable, "-m", "meanflow_swarm", "run", *flags], check=True, capture_output=True
        )
        return json.loads(Path(folder, "report.json").read_text())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--device", default="auto")
    parser.add_argument("--relay", action="store_true", help=argparse.SUPPRESS)
    options = parser.parse_args()
    os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
    os.environ.setdefault("ROS_DOMAIN_ID", "19")
    rclpy.init(args=[])
    if options.relay:
        return relay()
    transport, whole = latencies(options.device)
    rclpy.shutdown()
    from meanflow_swarm import Model

    model, z = Model.load(MISSION.legs[0].model, options.device), SWARM.starts
    inference = seconds(lambda: model.coefficients(z, 0.0, 1.0), ROUNDS)
    heading("state to rows", "bare inference", "bare transport", "ratio to their sum")
    row(
        *(f"{1000 * t:.0f} ms" for t in (whole, inference, transport)),
        f"{whole / (inference + transport):.2f}",
    )
    report = real_time(options.device)
    controller, agents = report["health"]["controller"], report["health"]["agents"]
    heading("on_target", "late windows", "late rows", "slowest inference", "window")
    row(
        f"{report['on_target']:.1f}",
        controller["windows_late"],
        agents["rows_late"],
        f"{controller['compute_seconds']:.2f} s",
        f"{controller['window_seconds']:g} s",
    )


if __name__ == "__main__":
    main()
