"""What several test files share. Nothing here uses the package's own maths or codecs."""

import dataclasses
import sys
import time
from pathlib import Path

import numpy as np
import yaml
from scipy.linalg import expm

from meanflow_swarm.scenario.mission import Mission
from meanflow_swarm.scenario.options import read_settings

ROOT = Path(__file__).resolve().parents[1]
COMMAND = (sys.executable, "-m", "meanflow_swarm")


def van_loan(A, B, seconds):
    """Φ and W from one block exponential."""
    A, B, d = np.asarray(A, float), np.asarray(B, float), len(A)
    block = expm(np.block([[A, B @ B.T], [0 * A, -A.T]]) * seconds)
    return block[:d, :d], block[:d, d:] @ block[:d, :d].T


def scenario_file(folder, **keys):
    usual = {
        "duration": 10,
        "source": {"shape": "grid", "width": 2},
        "target": {"shape": "ring", "width": 3},
    }
    path = Path(folder) / "scenario.yaml"
    path.write_text(yaml.safe_dump({k: v for k, v in (usual | keys).items() if v is not None}))
    return path


def mission(**settings):
    return Mission(read_settings(settings))


def finish(simulation, each_step=lambda: None):
    """Run a simulation to its end, and give its recording and figures."""
    from meanflow_swarm.report import results

    for _ in simulation.run():
        each_step()
    recording = simulation.recorder.take()
    return recording, results.write(simulation.mission, recording, simulation.health())


def said(member):
    return " ".join(message for _, message in member.health.unread())


def least_distance(position):
    """Between any two bodies at any instant of (S, N, 2)."""
    from scipy.spatial.distance import pdist

    return min(pdist(frame).min() for frame in position)


def node_command(kind, namespace="/", **parameters):
    words = [sys.executable, "-m", "meanflow_swarm.ros.entry", kind, "--ros-args"]
    words += ["-r", f"__ns:={namespace}"]
    for name, value in parameters.items():
        words += ["-p", f"{name}:={value}"]
    return words


def wait_until(condition, seconds=90, pause=lambda: time.sleep(0.05)):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "timed out"
        pause()


class Client:
    """An outside program that knows only the documented topics."""

    def __init__(self, domain):
        import rclpy
        from rclpy.executors import SingleThreadedExecutor
        from rclpy.signals import SignalHandlerOptions

        self.context = rclpy.Context()
        rclpy.init(
            args=[],
            context=self.context,
            domain_id=domain,
            signal_handler_options=SignalHandlerOptions.NO,
        )
        self.node = rclpy.create_node("client", context=self.context)
        self.executor = SingleThreadedExecutor(context=self.context)
        self.executor.add_node(self.node)

    def close(self):
        self.node.destroy_node()
        self.context.try_shutdown()

    def until(self, condition, seconds=90):
        wait_until(condition, seconds, lambda: self.executor.spin_once(timeout_sec=0.02))

    @staticmethod
    def latched():
        from rclpy.qos import DurabilityPolicy, QoSProfile

        return QoSProfile(depth=1000, durability=DurabilityPolicy.TRANSIENT_LOCAL)

    def rows(self, topic="/swarm/coeffs"):
        """A set that fills with the distinct rows heard."""
        from std_msgs.msg import Float64MultiArray

        heard = set()

        def take(message):
            table = np.reshape(message.data, [dim.size for dim in message.layout.dim])
            heard.update(map(tuple, table.tolist()))

        self.node.create_subscription(Float64MultiArray, topic, take, self.latched())
        return heard

    def states(self, topic="/swarm/state"):
        """A dict that holds each id's latest (stamp, x, y)."""
        from sensor_msgs.msg import PointCloud2

        latest = {}

        def take(message):
            at = {field.name: field.offset for field in message.fields}
            if not {"x", "y", "id"} <= set(at) or message.header.frame_id != "map":
                return
            layout = {"names": ["id", "x", "y"], "formats": ["<u4", "<f4", "<f4"]}
            layout |= {"offsets": [at[n] for n in layout["names"]], "itemsize": message.point_step}
            stamp = message.header.stamp.sec + 1e-9 * message.header.stamp.nanosec
            for id_, x, y in np.frombuffer(message.data, np.dtype(layout)).tolist():
                latest[id_] = stamp, x, y

        self.node.create_subscription(PointCloud2, topic, take, 10)
        return latest

    def health(self):
        """A dict that holds each node's latest diagnostic values, under its kind."""
        from diagnostic_msgs.msg import DiagnosticArray

        latest = {"controller": {}, "agent": {}}

        def take(message):
            for status in message.status:
                values = {pair.key: pair.value for pair in status.values}
                latest[status.name.split()[1][:-1]] = values | {"message": status.message}

        self.node.create_subscription(DiagnosticArray, "/diagnostics", take, 10)
        return latest

    def call(self, service):
        from std_srvs.srv import Trigger

        caller = self.node.create_client(Trigger, service)
        self.until(caller.service_is_ready)
        answer = caller.call_async(Trigger.Request())
        self.until(answer.done)
        return answer.result()

    def row_sender(self):
        from std_msgs.msg import Float64MultiArray, MultiArrayDimension

        publisher = self.node.create_publisher(Float64MultiArray, "/swarm/coeffs", self.latched())
        self.until(publisher.get_subscription_count)

        def send(rows, label="id,start,end,expires,c0,c1", spare=()):
            message = Float64MultiArray(data=[*np.ravel(rows).astype(float).tolist(), *spare])
            message.layout.dim = [
                MultiArrayDimension(label="agent", size=len(rows)),
                MultiArrayDimension(label=label, size=len(rows[0])),
            ]
            publisher.publish(message)

        return send


def first_policy(mission, state):
    """The policy of a mission's first leg, planned from `state` among the mission's walls."""
    from meanflow_swarm.controller.policies.choice import Policies

    state = dataclasses.replace(state, world=mission.swarm.world)
    leg = mission.legs[0]
    return Policies(mission, range(mission.swarm.agents)).for_leg(leg, state, leg, None)
