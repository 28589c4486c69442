"""Missions across three network namespaces, over UDP that really loses packets or multicast."""

import json
import os
import re
import shutil
import subprocess
import sys

import pytest

from meanflow_swarm.ros.middleware import environment
from support import node_command, scenario_file, wait_until

PATH = os.environ["PATH"]
SUBNET = {"ROS_AUTOMATIC_DISCOVERY_RANGE": "SUBNET", "ROS_LOCALHOST_ONLY": "0"}
# Each sends 20 KB messages, without repeats, and says when it has heard the other's.
TALKER = """
import sys, rclpy
from rclpy.qos import qos_profile_sensor_data as qos
from std_msgs.msg import String
rclpy.init()
node = rclpy.create_node(sys.argv[1])
publisher = node.create_publisher(String, sys.argv[1], qos)
node.create_timer(0.1, lambda: publisher.publish(String(data="x" * 20_000)))
node.create_subscription(String, sys.argv[2], lambda m: print("heard", len(m.data)), qos)
rclpy.spin(node)
"""
# A base that drives along x, and is an ordinary client of the discovery server.
BASE = """
import rclpy
from geometry_msgs.msg import Twist
from nav_msgs.msg import Odometry
rclpy.init()
node, odometry, command = rclpy.create_node("base"), Odometry(), Twist()
publisher = node.create_publisher(Odometry, "/tb0/odom", 1)
node.create_subscription(Twist, "/tb0/cmd_vel", lambda m: setattr(command, "linear", m.linear), 1)
def step():
    odometry.header.stamp = node.get_clock().now().to_msg()
    odometry.pose.pose.position.x += 0.05 * command.linear.x
    publisher.publish(odometry)
    print(odometry.pose.pose.position.x)
node.create_timer(0.05, step)
rclpy.spin(node)
"""


def shell(command, text=None):
    return subprocess.run(
        command.split(), input=text, capture_output=True, text=True, check=True
    ).stdout


@pytest.fixture
def hosts():
    """Three namespaces on a bridge in a fourth. None of them has a way out."""
    if os.geteuid() or not (shutil.which("ip") and shutil.which("nft")):
        pytest.skip("needs root, iproute2 and nftables")
    switch, *names = (f"mfs{os.getpid()}{letter}" for letter in "sabc")
    try:
        shell(f"ip netns add {switch}")
    except subprocess.CalledProcessError as error:
        pytest.skip(f"cannot make a network namespace: {error.stderr}")
    try:
        shell(f"ip -n {switch} link add br0 up type bridge mcast_snooping 0")
        for k, name in enumerate(names):
            shell(f"ip netns add {name}")
            shell(f"ip -n {switch} link add port{k} type veth peer name eth0 netns {name}")
            shell(f"ip -n {switch} link set port{k} master br0 up")
            for step in (
                f"addr add 10.77.0.{k + 1}/24 dev eth0",
                "link set eth0 up",
                "link set lo up",
                "route add 224.0.0.0/4 dev eth0",
            ):
                shell(f"ip -n {name} {step}")
        yield names
    finally:
        for name in (switch, *names):
            subprocess.run(["ip", "netns", "delete", name], capture_output=True)


def lose(host, percent, hook="input"):
    """Drop this share of the packets that enter, or leave, by the cable."""
    side = "iifname" if hook == "input" else "oifname"
    chance = f"numgen random mod 100 < {percent}" if percent < 100 else ""
    rules = f"""
        add table ip {hook}s
        add chain ip {hook}s drops {{ type filter hook {hook} priority 0; }}
        flush chain ip {hook}s drops
        add rule ip {hook}s drops {side} eth0 {chance} counter drop
    """
    shell(f"ip netns exec {host} nft -f -", rules)


def test_a_mission_crosses_three_hosts_with_packet_loss_and_a_partition(
    domain, hosts, spawn, tmp_path
):
    base, near, far = hosts

    def start(host, kind, **parameters):
        command = node_command(kind, scenario="letters_rotating", agents=48, **parameters)
        return spawn("ip", "netns", "exec", host, *command, **SUBNET, **environment(network=True))

    monitor = start(base, "monitor", out="out", exit_when_done=True)
    controller = start(base, "controller", wait=60, wait_for_monitor=True)
    start(near, "agent", count=24)
    start(far, "agent", first_id=24)
    wait_until(lambda: "mission starts with 48" in controller.output)
    for host in hosts:
        lose(host, 30)
    wait_until(lambda: "mission 2" in monitor.output)
    lose(far, 100)
    lose(far, 100, "output")
    wait_until(lambda: "24 agents are silent: 24–47" in controller.output)
    lose(far, 30)
    shell(f"ip netns exec {far} nft delete table ip outputs")
    assert monitor.wait(60) == 0
    report = json.loads((tmp_path / "out/report.json").read_text())
    assert (report["agents_lost"], report["on_target"] > 97) == (0, True)
    assert report["health"]["controller"]["agents_heard"] == 48
    assert report["health"]["controller"]["rows_repeated"] > 0
    assert int(re.search(r"packets (\d+)", shell(f"ip netns exec {base} nft list ruleset"))[1]) > 50


def test_a_discovery_server_joins_a_lab_that_has_no_multicast(domain, hosts, spawn, tmp_path):
    desk, laptop, robot = hosts
    if not (server := shutil.which("fast-discovery-server", path=f"{sys.prefix}/bin:{PATH}")):
        pytest.skip("needs Fast DDS's tools")
    for host in hosts:
        rules = """
            add table ip wifi
            add chain ip wifi in { type filter hook input priority 0; }
            add rule ip wifi in ip daddr { 224.0.0.0/4, 10.77.0.255, 255.255.255.255 } drop
        """
        shell(f"ip netns exec {host} nft -f -", rules)
    (tmp_path / "roster.yaml").write_text("robots: {tb0: {initial_position: [0, 0]}}")
    scenario = scenario_file(tmp_path, duration=3, source=[[0, 0]], target=[[0.2, 0]])
    lab = SUBNET | {"ROS_DISCOVERY_SERVER": "10.77.0.1:11811"}

    def start(host, kind, **parameters):
        command = node_command(kind, scenario=scenario, roster="roster.yaml", **parameters)
        return spawn("ip", "netns", "exec", host, *command, **lab, **environment(network=True))

    spawn("ip", "netns", "exec", desk, server, "--server-id", 0)
    base = spawn("ip", "netns", "exec", robot, sys.executable, "-uc", BASE, **lab)
    monitor = start(desk, "monitor", exit_when_done=True)
    start(desk, "controller", policy="exact", wait_for_monitor=True)
    start(laptop, "agent")
    assert monitor.wait(90) == 0
    assert float(base.output.split()[-2]) == pytest.approx(0.2, abs=0.03)


def test_a_simulated_swarm_keeps_away_from_the_labs_discovery_server(monkeypatch):
    monkeypatch.setenv("ROS_DISCOVERY_SERVER", "10.77.0.1:11811")
    assert environment(network=False)["ROS_DISCOVERY_SERVER"] == ""
    assert "ROS_DISCOVERY_SERVER" not in environment(network=True)


def test_the_profile_sends_whole_packets_and_hears_a_stock_nodes_large_datagrams(
    domain, hosts, spawn
):
    ours, stock, _ = hosts
    rules = """
        add table ip sizes
        add chain ip sizes out { type filter hook output priority 0; }
        add rule ip sizes out oifname eth0 meta length > 1500 counter
    """
    talkers = []
    for host, names, profile in ((ours, "ab", environment(network=True)), (stock, "ba", {})):
        shell(f"ip netns exec {host} nft -f -", rules)
        command = "ip", "netns", "exec", host, sys.executable, "-uc", TALKER, *names
        talkers.append(spawn(*command, **SUBNET, **profile))
    wait_until(lambda: all("heard 20000" in talker.output for talker in talkers), 40)
    assert "Error" not in talkers[0].output
    oversize = [
        "packets 0 " not in shell(f"ip netns exec {host} nft list ruleset")
        for host in (ours, stock)
    ]
    assert oversize == [False, True]
