"""The real back end over DDS, against IR-SIM: a simulator that this project did not write."""

import json
import math
import sys
import time

import numpy as np
import pytest
import yaml
from numpy.testing import assert_allclose

from meanflow_swarm import InputError
from meanflow_swarm.agent.ground.transforms import TransformTree
from support import ROOT, node_command, scenario_file

STEP = 0.05


class Floor:
    """TurtleBot-size robots in IR-SIM, behind the topics that real ones have."""

    def __init__(self, client, folder, poses, stamped=False, mocap=False, omni=False):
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
        if omni:
            robot["kinematics"] = {"name": "omni_angular"}
            for limit in ("vel_max", "vel_min", "acce"):
                robot[limit].insert(0, robot[limit][0])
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
        self.omni = omni
        self.commands = np.full((len(poses), 3 if omni else 2), np.nan)
        self.collided = False
        self.reporting = True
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
        sideways = [twist.linear.y] if self.omni else []
        self.commands[k] = twist.linear.x, *sideways, twist.angular.z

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


def test_omni_robots_on_a_roster_drive_sideways(client, spawn, tmp_path):
    floor = Floor(client, tmp_path, [[0, 0, 0.0], [0.6, 0, 2.0]], omni=True)
    health = client.health()
    goals = [[0, 0.5], [0.6, 0.5]]
    path = scenario_file(tmp_path, duration=4, robot="omni", body="turtlebot3", target=goals)
    shared = {"scenario": path, "roster": floor.roster}
    spawn(*node_command("agent", **shared))
    spawn(*node_command("controller", policy="exact", **shared))
    client.until(lambda: health["controller"].get("phase") == "ended" and not floor.commands.any())
    assert_allclose(floor.states, [[0, 0.5, 0.0], [0.6, 0.5, 2.0]], atol=0.05)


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


class Base:
    """A robot that stands at `pose`, and notes each command's speed."""

    def __init__(self, client, topic, kind, pose, cmd_vel=None, takes=None):
        self.speeds, message = [], kind()
        pose_of = {"Odometry": lambda: message.pose.pose, "PoseStamped": lambda: message.pose}
        if kind.__name__ == "TransformStamped":
            place, turn = message.transform.translation, message.transform.rotation
        else:
            place, turn = (part := pose_of[kind.__name__]()).position, part.orientation
        place.x, place.y, turn.z, turn.w = *pose[:2], math.sin(pose[2] / 2), math.cos(pose[2] / 2)
        self.place, publisher = place, client.node.create_publisher(kind, topic, 1)
        client.node.create_timer(0.1, lambda: publisher.publish(message))
        if cmd_vel:
            client.node.create_subscription(takes, cmd_vel, self.obey, 10)

    def obey(self, message):
        self.speeds.append(getattr(message, "twist", message).linear.x)


def roster_file(folder, *names):
    robots = {name: {"initial_position": [k / 2, 0]} for k, name in enumerate(names)}
    (folder / "roster.yaml").write_text(yaml.safe_dump({"robots": robots}))
    return folder / "roster.yaml"


def test_the_table_shows_each_robots_types_and_what_is_wrong_with_it(client, spawn, tmp_path):
    from geometry_msgs.msg import PoseStamped, TransformStamped, Twist, TwistStamped
    from nav_msgs.msg import Odometry

    a = Base(client, "/mocap/a", TransformStamped, (0.0, 0.0, 1.0), "/a/drive", TwistStamped)
    b = Base(client, "/mocap/b", Odometry, (0.5, 0.4, 0.0), "/b/drive", Twist)
    Base(client, "/mocap/c", PoseStamped, (1.0, 0.0, 0.0))
    shared = {"scenario": "arena", "roster": roster_file(tmp_path, *"abcde")}
    patterns = {"pose_topic": "/mocap/{name}", "cmd_vel_topic": "/{name}/drive"}
    agent = spawn(*node_command("agent", count=4, pose="world", **patterns, **shared))
    controller = spawn(*node_command("controller", policy="exact", autostart=False, **shared))
    table = [
        "1 of 5 robots are ready.",
        "robot heard x y yaw from mark takes cmd_vel watchdog note",
        "a yes 0.00 0.00 1.00 0.00 TwistStamped no",
        "b yes 0.50 0.40 0.00 0.40 Twist no 0.40 m from its mark",
        "c yes 1.00 0.00 0.00 0.00 NO no no base listens to /c/drive",
        "d NO NO no nothing publishes /mocap/d; no base listens to /d/drive",
        "e NO NO no no agent node serves it",
    ]
    client.until(lambda: " ".join(table) in " ".join(controller.output.split()))
    client.until(lambda: a.speeds and b.speeds)
    assert "first poses disagree with the roster: b (0.40 m" in agent.output
    assert "Not ready: b, c, d, e." in client.call("/swarm/start").message
    a.place.y = 0.15
    client.until(lambda: "stopped a (its pose jumped by 0.15 m)" in agent.output)


def test_used_odometry_is_placed_but_not_by_a_node_that_restarts(client, spawn, tmp_path):
    from geometry_msgs.msg import Twist
    from nav_msgs.msg import Odometry

    for name in "ab":
        Base(client, f"/{name}/odom", Odometry, (3.0, 4.0, 1.0), f"/{name}/cmd_vel", Twist)
    states, health = client.states(), client.health()
    client.rows()  # a listener, so that the row can be sent before the agent node exists
    client.row_sender()([[0, now := time.time() - 9, now + 1, now + 1, 0.1, 0]])
    options = {"scenario": "arena", "roster": roster_file(tmp_path, *"ab"), "stamped": True}
    agent = spawn(*node_command("agent", pose="placed", **options))
    client.until(lambda: 1 in states and "robots_misplaced" in health["agent"])
    assert_allclose(states[1][1:], [0.5, 0], atol=1e-6)
    assert "a: driven before this node began" in health["agent"]["message"]
    client.until(lambda: "is a TwistStamped, but a subscriber wants Twist" in agent.output)
    client.until(lambda: 0 not in states or states[0][0] < states[1][0] - 1)


@pytest.mark.parametrize("takes", ["Twist", "TwistStamped"])
def test_the_watchdog_alone_stops_a_base_whose_commands_cease(client, spawn, tmp_path, takes):
    from geometry_msgs import msg

    kind, alone = getattr(msg, takes), tmp_path / "watchdog.py"
    base = Base(client, "/tb0/pose", msg.PoseStamped, (0.0, 0.0, 0.0), "/tb0/cmd_vel", kind)
    alone.write_text((ROOT / "meanflow_swarm/ros/watchdog.py").read_text())
    (tmp_path / "meanflow_swarm.py").write_text("raise SystemExit('the package was imported')")
    watchdog = spawn(sys.executable, alone, "--ros-args", "-r", "__ns:=/tb0", "-p", "timeout:=2")
    driver, command = client.node.create_publisher(kind, "/tb0/cmd_vel", 1), kind()
    getattr(command, "twist", command).linear.x = 0.1
    timer = client.node.create_timer(0.1, lambda: driver.publish(command))
    client.until(lambda: driver.get_subscription_count() == 2)
    base.speeds.clear()
    client.until(lambda: len(base.speeds) >= 25)
    assert all(base.speeds)
    timer.cancel()
    client.until(lambda: base.speeds[-1] == 0 and "stopped the robot" in watchdog.output)
    driver.publish(command)
    client.until(lambda: base.speeds[-1])
    watchdog.terminate()
    client.until(lambda: base.speeds[-1] == 0)
    assert watchdog.wait(20) == 0


def test_latched_and_plain_fixes_and_scans_reach_the_agent(client, spawn, tmp_path):
    from geometry_msgs.msg import PoseWithCovarianceStamped, Twist
    from nav_msgs.msg import Odometry
    from sensor_msgs.msg import LaserScan
    from std_msgs.msg import String
    from std_srvs.srv import Empty

    node, kind, fix = client.node, PoseWithCovarianceStamped, PoseWithCovarianceStamped()
    for name in "ab":
        Base(client, f"/{name}/odom", Odometry, (3.0, 4.0, 1.0), f"/{name}/cmd_vel", Twist)
    fix.header.frame_id, fix.header.stamp.sec, fix.pose.pose.position.y = "map", 1, 0.7
    latched = node.create_publisher(kind, "/a/amcl_pose", client.latched())
    latched.publish(fix)

    def update_without_motion(_, response):
        fix.header.stamp = node.get_clock().now().to_msg()
        fix.pose.pose.position.y = 0.1
        latched.publish(fix)
        return response

    node.create_service(Empty, "/a/request_nomotion_update", update_without_motion)
    plain, later, roll = node.create_publisher(kind, "/b/amcl_pose", 10), kind(), {}
    later.pose.pose.position.y = -0.7
    lidar = node.create_publisher(LaserScan, "/a/scan", 1)
    scan = LaserScan(angle_increment=0.1, range_max=3.0, ranges=[1.0] * 63)
    node.create_timer(0.1, lambda: (plain.publish(later), lidar.publish(scan)))
    node.create_subscription(
        String,
        "/swarm/robots",
        lambda m: roll.update({r["name"]: r for r in json.loads(m.data)}),
        1,
    )
    options = {"scenario": "arena", "roster": roster_file(tmp_path, *"ab"), "use_scan": True}
    agent = spawn(*node_command("agent", pose="localized", **options))
    client.until(lambda: roll and roll["a"]["pose"] == [0, 0.1, 0] and not roll["a"]["note"])
    assert roll["a"]["from_mark"] == 0.1
    assert "mount not on TF" in roll["a"]["lidar"]
    client.until(lambda: roll["b"]["pose"] == [0, -0.7, 0])
    assert roll["b"]["note"] == "stopped: no scan has come; /b/scan is silent"
    assert "b (0.86 m from its mark)" in agent.output


def test_tf_needs_its_messages_and_takes_stamped_transforms(monkeypatch):
    from geometry_msgs.msg import TransformStamped

    from meanflow_swarm.ros import tf

    link, tree = TransformStamped(child_frame_id="tb0"), TransformTree()
    link.header.frame_id, link.header.stamp.sec, link.transform.translation.y = "map", 7, 2.0
    tf.add_transforms(tree, [link], static=False)
    assert tree.locate(tree.base_of("tb0", own=False), "map") == (7, (0, 2, 0), (0, 2, 0), 7)
    monkeypatch.setitem(sys.modules, "tf2_msgs.msg", None)
    with pytest.raises(InputError, match=r"needs the package tf2_msgs.*pose:=localized"):
        tf.message_type()
