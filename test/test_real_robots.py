"""The real back end over DDS, against IR-SIM: a simulator that this project did not write."""

import math
import time

import numpy as np
import pytest
import yaml
from numpy.testing import assert_allclose

from support import node_command, scenario_file

STEP = 0.05


class Floor:
    """TurtleBot-size robots in IR-SIM, behind the topics that real ones have."""

    def __init__(self, client, folder, poses, stamped=False, mocap=False):
        from geometry_msgs.msg import PoseStamped, Twist, TwistStamped
        from nav_msgs.msg import Odometry

        irsim = pytest.importorskip("irsim")
        self.node, self.poses, self.mocap = client.node, np.array(poses, float), mocap
        robot = {
            "kinematics": {"name": "diff"},
            "shape": {"name": "circle", "radius": 0.1},
            "vel_max": [0.22, 2.84],
            "vel_min": [-0.22, -2.84],
            "acce": [1.0, 6.0],
            "goal": [9, 9, 0],
        }
        world = {
            "world": {
                "width": 20,
                "height": 20,
                "offset": [-10, -10],
                "step_time": STEP,
                "collision_mode": "stop",
            },
            "robot": [robot | {"state": pose} for pose in self.poses.tolist()],
        }
        (folder / "world.yaml").write_text(yaml.safe_dump(world))
        self.world = irsim.make(
            str(folder / "world.yaml"), display=False, disable_all_plot=True, log_level="ERROR"
        )
        robots = {
            f"tb{k}": {"initial_position": p[:2], "initial_yaw": p[2]}
            for k, p in enumerate(self.poses.tolist())
        }
        self.roster = folder / "roster.yaml"
        self.roster.write_text(yaml.safe_dump({"robots": robots}, sort_keys=False))
        self.commands, self.collided, self.reporting = np.full((len(poses), 2), np.nan), False, True
        self.kind, topic = (PoseStamped, "pose") if mocap else (Odometry, "odom")
        self.publishers = [
            self.node.create_publisher(self.kind, f"/{n}/{topic}", 1) for n in robots
        ]
        for k, name in enumerate(robots):
            kind = TwistStamped if stamped else Twist
            self.node.create_subscription(
                kind, f"/{name}/cmd_vel", lambda m, k=k: self.obey(k, m), 1
            )
        self.node.create_timer(STEP, self.step)
        self.began, self.steps = time.monotonic(), 0

    @property
    def states(self):
        return np.array([robot.state[:3, 0] for robot in self.world.robot_list])

    def obey(self, k, message):
        twist = getattr(message, "twist", message)
        self.commands[k] = twist.linear.x, twist.angular.z

    def step(self):
        due = int((time.monotonic() - self.began) / STEP)
        for _ in range(min(due - self.steps, 3)):
            actions = list(np.nan_to_num(self.commands)[:, :, None])
            self.world.step(actions, [robot.id for robot in self.world.robot_list])
            self.collided |= any(robot.collision for robot in self.world.robot_list)
        self.steps = due
        for publisher, (x, y, yaw), start in zip(
            self.publishers, self.states, self.poses, strict=True
        ):
            if not self.mocap:  # odometry starts at zero wherever the robot stands
                place = complex(x - start[0], y - start[1]) * np.exp(-1j * start[2])
                x, y, yaw = place.real, place.imag, yaw - start[2]
            message = self.kind()
            message.header.stamp = self.node.get_clock().now().to_msg()
            pose = message.pose if self.mocap else message.pose.pose
            pose.position.x, pose.position.y = float(x), float(y)
            pose.orientation.z, pose.orientation.w = math.sin(yaw / 2), math.cos(yaw / 2)
            if self.reporting:
                publisher.publish(message)


def test_twelve_turtlebots_on_two_nodes_reach_their_ring_without_a_collision(
    client, spawn, tmp_path
):
    poses = [[0.45 * (k % 4) - 0.5, 0.45 * (k // 4) - 0.3, k - 6] for k in range(12)]
    floor, health = Floor(client, tmp_path, poses), client.health()
    path = scenario_file(
        tmp_path,
        duration=18,
        body="turtlebot3",
        target={"shape": "ring", "width": 2.6, "hole": 0.9},
    )
    shared = {"scenario": path, "roster": floor.roster}
    spawn(*node_command("agent", robots="tb0", **shared))
    spawn(*node_command("agent", first_id=1, **shared))
    spawn(*node_command("controller", policy="exact", **shared))
    client.until(lambda: health["controller"].get("phase") == "ended" and not floor.commands.any())
    x, y, _ = floor.states.T
    assert not floor.collided
    assert_allclose(np.hypot(x, y), 1.235, atol=0.08)
    assert_allclose(np.diff(np.sort(np.arctan2(y, x))), math.pi / 6, atol=0.15)


def test_stale_poses_expiry_stop_and_shutdown_each_command_zero(client, spawn, tmp_path):
    floor = Floor(client, tmp_path, [[0, 0, 0]], stamped=True, mocap=True)
    shared = {
        "scenario": scenario_file(tmp_path, duration=60, target=[[3, 0]]),
        "roster": floor.roster,
    }
    agent = spawn(*node_command("agent", stamped=True, pose="mocap", **shared))
    send = client.row_sender()

    def drives():
        client.until(lambda: floor.commands[0, 0] > 0.02)

    def rests():
        client.until(lambda: not floor.commands.any(), 5)

    client.until(lambda: not floor.commands.any())
    send([[0, now := time.time(), now + 1, now + 3, 0.1, 0]])
    drives()
    rests()
    assert time.time() > now + 3
    spawn(*node_command("controller", policy="exact", autostart=False, **shared))
    assert client.call("/swarm/start").success
    drives()
    floor.reporting = False
    rests()
    floor.reporting = True
    drives()
    assert client.call("/swarm/stop").success
    rests()
    assert client.call("/swarm/start").success
    drives()
    agent.terminate()
    rests()
    assert agent.wait(20) == 0


def test_the_wrong_kind_of_cmd_vel_is_warned_of(client, spawn, tmp_path):
    floor = Floor(client, tmp_path, [[0, 0, 0]], stamped=True)
    agent = spawn(*node_command("agent", scenario="arena", roster=floor.roster))
    client.until(lambda: "stamped:=true" in agent.output)
    assert "/tb0/cmd_vel is a Twist, but a subscriber wants TwistStamped" in agent.output
