"""A controller's traffic and work with `state_sample`, by the swarm's size, on real nodes.

    sudo python benchmarks/same_bytes.py [AGENTS ...]

The controller, three agent hosts and an operator each get a network namespace, on a bridge with no
way out. The swarm forms a word by a field that is fitted to the sample, holds it, and is stopped.
Bytes are counted on the controller's interface, with all of DDS's own.
"""

from __future__ import annotations

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from common import heading, row  # isort: skip

from meanflow_swarm.ros.middleware import environment

SIZES = (20_000, 400_000, 4_000_000)
HOSTS, SAMPLE = 3, 20_000
HOLD_SECONDS = 4.0  # after which the operator stops the swarm
PATIENCE = 240.0  # s for any one step
SCENARIO = {
    "source": {"text": "AYKJ", "width": 16},
    "target": {"text": "DCJK", "width": 16},
    "duration": 48,
    "windows": 4,
    "hold": True,
}
RATE = 0.3  # reports and steps a second, at which two cores can simulate the largest swarm
OPTIONS = {"broadcast": "field", "state_sample": SAMPLE, "state_rate": RATE}
SUBNET = {"ROS_AUTOMATIC_DISCOVERY_RANGE": "SUBNET", "ROS_LOCALHOST_ONLY": "0"}


def ip(command: str) -> None:
    subprocess.run(["ip", *command.split()], check=True)


@contextmanager
def network(count: int) -> Iterator[list[str]]:
    switch, *names = (f"mfs{os.getpid()}-{k}" for k in range(count + 1))
    with ExitStack() as made:
        for name in (switch, *names):
            ip(f"netns add {name}")
            made.callback(ip, f"netns delete {name}")
        ip(f"-n {switch} link add br0 up type bridge mcast_snooping 0")
        for k, name in enumerate(names):
            ip(f"-n {switch} link add port{k} type veth peer name eth0 netns {name}")
            ip(f"-n {switch} link set port{k} master br0 up")
            ip(f"-n {name} addr add 10.78.0.{k + 1}/24 dev eth0")
            ip(f"-n {name} link set eth0 up")
            ip(f"-n {name} link set lo up")
            ip(f"-n {name} route add 224.0.0.0/4 dev eth0")
        yield names


def started(namespace: str, *words: str, **options: Any) -> subprocess.Popen[str]:
    variables = {**os.environ, **environment(network=True), **SUBNET}
    command = ["ip", "netns", "exec", namespace, sys.executable, *words]
    return subprocess.Popen(command, env=variables, text=True, **options)


def node(namespace: str, kind: str, **parameters: Any) -> subprocess.Popen[str]:
    words = ["-m", "meanflow_swarm.ros.entry", kind, "--ros-args", "--log-level", "warn"]
    words += ["-r", f"__node:={kind}_{parameters.get('first_id', 0)}"]
    for name, value in parameters.items():
        words += ["-p", f"{name}:={value}"]
    return started(namespace, *words)


def usage(pid: int) -> list[float]:
    """A process's MB received and sent, its seconds of CPU, and its most MiB of memory."""
    process = Path("/proc", str(pid))
    counts = (process / "net/dev").read_text().split("eth0:")[1].split()
    ticks = (process / "stat").read_text().rsplit(")", 1)[1].split()[11:13]
    peak = (process / "status").read_text().split("VmHWM:")[1].split()[0]
    seconds = sum(map(int, ticks)) / os.sysconf("SC_CLK_TCK")
    return [int(counts[0]) / 1e6, int(counts[8]) / 1e6, seconds, int(peak) / 1024]


def operate(controller_pid: int) -> None:
    """Follow the mission by its topics alone, stop it, and print what was seen as JSON."""
    import rclpy
    from diagnostic_msgs.msg import DiagnosticArray
    from std_msgs.msg import String
    from std_srvs.srv import Trigger

    from meanflow_swarm.ros import topics

    rclpy.init()
    operator = rclpy.create_node("operator")
    status: dict[str, Any] = {}
    moving: dict[str, int] = {}

    def on_diagnostics(message: DiagnosticArray) -> None:
        for entry in message.status:
            for pair in entry.values:
                if pair.key == "agents_moving":
                    moving[entry.name] = int(float(pair.value))

    def until(condition: Callable[[], object]) -> None:
        deadline = time.monotonic() + PATIENCE
        while not condition():
            if time.monotonic() > deadline:
                raise TimeoutError(f"{status} {moving}")
            rclpy.spin_once(operator, timeout_sec=0.1)

    operator.create_subscription(DiagnosticArray, topics.DIAGNOSTICS, on_diagnostics, 10)
    operator.create_subscription(
        String, topics.STATUS, lambda text: status.update(json.loads(text.data)), topics.latched()
    )
    stop = operator.create_client(Trigger, topics.STOP)
    until(lambda: status.get("phase") in ("planning", "moving"))
    before = usage(controller_pid)
    until(lambda: status["phase"] == "holding")
    until(lambda: not any(moving.values()))  # between the leg and its hold
    until(lambda: all(moving.values()))
    held = time.monotonic()
    until(lambda: time.monotonic() > held + HOLD_SECONDS)
    after = usage(controller_pid)
    seen = {"holding": sum(moving.values()), "verdict": status["verdict"]}
    stopped = time.monotonic()
    stop.call_async(Trigger.Request())
    until(lambda: not any(moving.values()))
    used = [late - early for early, late in zip(before[:3], after[:3], strict=True)]
    print(json.dumps(seen | {"used": [*used, after[3]], "rest": time.monotonic() - stopped}))


def measured(agents: int, scenario: Path) -> dict[str, Any]:
    shared = OPTIONS | {"scenario": scenario, "agents": agents}
    own = shared | {"control_rate": RATE}
    with network(HOSTS + 2) as (base, desk, *hosts), ExitStack() as running:
        nodes = [node(base, "controller", wait=PATIENCE, **shared)]
        for k, host in enumerate(hosts):
            first, last = (agents * edge // HOSTS for edge in (k, k + 1))
            nodes.append(node(host, "agent", first_id=first, count=last - first, **own))
        for process in nodes:
            running.callback(process.wait)
            running.callback(process.kill)
        operator = started(desk, __file__, "operate", str(nodes[0].pid), stdout=subprocess.PIPE)
        seen: dict[str, Any] = json.loads(operator.communicate()[0])
    return seen


def main(sizes: list[int]) -> None:
    usages = "received (MB)", "sent (MB)", "CPU (s)", "memory (MiB)"
    heading("agents", *usages, "agents that hold", "all seen at rest after (s)", "verdict")
    with tempfile.TemporaryDirectory() as folder:
        scenario = Path(folder, "word.yaml")
        scenario.write_text(json.dumps(SCENARIO))
        for agents in sizes:
            seen = measured(agents, scenario)
            used = (f"{figure:.3g}" for figure in seen["used"])
            row(
                f"{agents:,}", *used, f"{seen['holding']:,}", f"{seen['rest']:.1f}", seen["verdict"]
            )


if __name__ == "__main__":
    if sys.argv[1:2] == ["operate"]:
        operate(int(sys.argv[2]))
    else:
        main([int(word) for word in sys.argv[1:]] or list(SIZES))
