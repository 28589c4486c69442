"""What needs messages that have no wheels: the action `swarm/form`, and poses from TF."""

import fcntl
import importlib.util
import math
import os
import subprocess
import sys
import time

import numpy as np
import pytest
from scipy.spatial.distance import cdist

from support import ROOT, node_command, scenario_file

SUCCEEDED, CANCELED, ABORTED = 4, 5, 6  # action_msgs/GoalStatus
INSTALLED = all(map(importlib.util.find_spec, ("meanflow_swarm_interfaces", "tf2_msgs")))


@pytest.fixture
def interfaces(domain, tmp_path_factory, monkeypatch):
    """Have this process and the nodes find both packages, which are built once for all workers."""
    if INSTALLED:
        return
    if os.environ.get("ROS_DISTRO"):
        pytest.skip("needs interfaces/ to be built with colcon")
    root = tmp_path_factory.getbasetemp()
    root = root.parent if "PYTEST_XDIST_WORKER" in os.environ else root
    folder = root / "interfaces"
    with (root / "interfaces.lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not (folder / "tf2_msgs").exists():
            script = ROOT / "scripts/build_interfaces.py"
            subprocess.run([sys.executable, script, folder], check=True)
    monkeypatch.syspath_prepend(folder)
    monkeypatch.setenv("PYTHONPATH", str(folder), prepend=os.pathsep)


class Order:
    """One goal of the action, as a behaviour tree would give it."""

    def __init__(self, client, action, text):
        self.client = client
        self.feedback = []
        sent = action.send_goal_async(
            action._action_type.Goal(goal=text), lambda m: self.feedback.append(m.feedback)
        )
        client.until(sent.done)
        self.handle = sent.result()
        self.answer = self.handle.get_result_async()

    def under_way(self):
        self.client.until(lambda: self.feedback and self.feedback[-1].progress > 0.04)
        return self

    def outcome(self):
        self.client.until(self.answer.done)
        return self.answer.result().status, self.answer.result().result.verdict


def test_the_action_succeeds_aborts_is_preempted_and_is_cancelled(
    interfaces, client, spawn, tmp_path
):
    from meanflow_swarm_interfaces.action import Form
    from rclpy.action import ActionClient

    shared = {"scenario": scenario_file(tmp_path), "agents": 3}
    spawn(*node_command("agent", **shared))
    controller = spawn(*node_command("controller", autostart=False, **shared))
    states, action = client.states(), ActionClient(client.node, Form, "/swarm/form")
    client.until(lambda: action.server_is_ready() and states)
    near, far = [[0, 0], [1, 0], [0, 2]], "{shape: ring, center: [9, 0], duration: 20}"

    def positions_a_while_later():
        since = states[0][0]
        client.until(lambda: states[0][0] > since + 0.7)
        return np.array([state[1:] for state in states.values()])

    first = Order(client, action, far).under_way()
    second = Order(client, action, f"{{points: {near}, duration: 3, windows: 4}}")
    assert first.outcome() == (ABORTED, "the goal was replaced by 'points'.")
    assert second.outcome() == (SUCCEEDED, "mission complete.")
    assert second.answer.result().result.verified
    assert cdist(near, positions_a_while_later()).min(axis=1).max() < 0.01
    progress = [each.progress for each in second.feedback]
    assert len(progress) > 3
    assert progress == sorted(progress)

    cancelled = Order(client, action, far).under_way()
    status, verdict = Order(client, action, "sphere").outcome()
    assert (status, "three-dimensional" in verdict) == (ABORTED, True)
    assert not cancelled.answer.done()
    cancelled.handle.cancel_goal_async()
    assert cancelled.outcome() == (CANCELED, "the goal was cancelled.")
    rested = positions_a_while_later()
    assert (positions_a_while_later() == rested).all()

    assert client.call("/swarm/resume").success
    client.until(lambda: states[0][1] > rested[0, 0] + 0.2)
    last = Order(client, action, far).under_way()
    controller.terminate()
    assert last.outcome() == (ABORTED, "the controller was shut down.")
    assert controller.wait(20) == 0


class TfRobot:
    """A robot that has no pose topic, with frames as a Create 3's and a lidar that faces left."""

    RADIUS = 0.1
    ODOMETRY_ORIGIN = 2 - 1j, 1.0  # in the map: a position and a yaw
    LIDAR = -0.04, math.pi / 2  # metres ahead of the base, and yaw
    BEAMS = 180

    def __init__(self, client, crate, crate_radius):
        from geometry_msgs.msg import Twist
        from sensor_msgs.msg import LaserScan
        from tf2_msgs.msg import TFMessage

        self.node, self.crate, self.crate_radius = client.node, crate, crate_radius
        self.position, self.heading, self.command = 0j, 0.0, Twist()
        self.least_gap, self.stepped = math.inf, time.monotonic()
        self.tf = self.node.create_publisher(TFMessage, "/tb0/tf", 10)
        self.scans = self.node.create_publisher(LaserScan, "/tb0/scan", 1)
        self.node.create_publisher(TFMessage, "/tb0/tf_static", client.latched()).publish(
            TFMessage(transforms=[self.link("base_link", "laser", *self.LIDAR)])
        )
        self.node.create_subscription(
            Twist, "/tb0/cmd_vel", lambda command: setattr(self, "command", command), 1
        )
        self.node.create_timer(0.04, self.step)
        self.node.create_timer(0.1, self.scan)

    def link(self, parent, child, position, yaw):
        from geometry_msgs.msg import TransformStamped

        link = TransformStamped(child_frame_id=child)
        link.header.frame_id, link.header.stamp = parent, self.node.get_clock().now().to_msg()
        place, turn = link.transform.translation, link.transform.rotation
        place.x, place.y = float(position.real), float(position.imag)
        turn.z, turn.w = math.sin(yaw / 2), math.cos(yaw / 2)
        return link

    def step(self):
        from tf2_msgs.msg import TFMessage

        seconds, self.stepped = time.monotonic() - self.stepped, time.monotonic()
        self.position += seconds * self.command.linear.x * np.exp(1j * self.heading)
        self.heading += seconds * self.command.angular.z
        gap = abs(self.position - self.crate) - self.crate_radius - self.RADIUS
        self.least_gap = min(self.least_gap, gap)
        origin, yaw = self.ODOMETRY_ORIGIN
        odometry = (self.position - origin) * np.exp(-1j * yaw), self.heading - yaw
        links = [self.link("odom", base, *odometry) for base in ("base_footprint", "base_link")]
        self.tf.publish(TFMessage(transforms=[self.link("map", "odom", origin, yaw), *links]))

    def scan(self):
        from sensor_msgs.msg import LaserScan

        step, (ahead, yaw) = math.tau / self.BEAMS, self.LIDAR
        lidar = self.position + ahead * np.exp(1j * self.heading)
        angles = self.heading + yaw + step * np.arange(self.BEAMS)
        crate = (self.crate - lidar) * np.exp(-1j * angles)  # as each beam sees it
        hit = (crate.real > 0) & (np.abs(crate.imag) < self.crate_radius)
        depth = np.sqrt(np.maximum(self.crate_radius**2 - crate.imag**2, 0))
        scan = LaserScan(angle_increment=step, angle_max=math.tau - step, range_max=3.5)
        scan.ranges = np.where(hit, crate.real - depth, math.inf).tolist()
        scan.range_min, scan.header.frame_id = 0.1, "laser"
        scan.header.stamp = self.node.get_clock().now().to_msg()
        self.scans.publish(scan)


def test_a_robot_known_only_from_tf_drives_round_a_crate_that_its_turned_lidar_sees(
    interfaces, client, spawn, tmp_path
):
    robot, health = TfRobot(client, crate=0.5 + 0.1j, crate_radius=0.08), client.health()
    (tmp_path / "roster.yaml").write_text("robots: {tb0: {initial_position: [0, 0]}}")
    scenario = scenario_file(tmp_path, duration=None, source=[[0, 0]], target=[[1, 0]])
    shared = {"scenario": scenario, "roster": "roster.yaml", "pose": "tf", "use_scan": True}
    spawn(*node_command("agent", **shared))
    controller = spawn(*node_command("controller", policy="exact", **shared))
    client.until(lambda: health["controller"].get("phase") == "ended")
    assert abs(robot.position - 1) < 0.05
    assert robot.least_gap > 0.01
    assert "mission complete" in controller.output
