"""Every option of a mission, once. Flags, ROS parameters and launch arguments are made from it.

This module imports nothing heavy, so that `--help` and `--show-args` answer at once.
"""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from .groups import BodyFaults, LinkFaults, Nodes, Output, Overrides, Sensing, gathered

CONTROLLER = "controller"
AGENT = "agent"
MONITOR = "monitor"
CLOCK = "clock"
SIMULATE = "simulate"
RUN = "run"
LAUNCH = "launch"
REAL = "real"
NODES = (CONTROLLER, AGENT, MONITOR)
SIMULATED = (SIMULATE, RUN, LAUNCH)
EVERYWHERE = (*NODES, *SIMULATED, REAL)


def _option(default: Any, description: str, *users: str, fault: bool = False) -> Any:
    metadata = {"help": description, "users": users, "fault": fault}
    return dataclasses.field(default=default, metadata=metadata)


def _fault(description: str, *nodes: str) -> Any:
    return _option(0.0, description, *nodes, *SIMULATED, fault=True)


@dataclass(frozen=True)
class Settings:
    """The options as users give them. The package reads them through the groups at the end."""

    scenario: str = _option("", "Scenario file or shipped name; else the model's.", *EVERYWHERE)
    model: str = _option("", "Model file; else the shipped scenario's.", *EVERYWHERE)
    source: str = _option("", "Start from this shape, file or text:WORDS.", *EVERYWHERE)
    target: str = _option("", "Go to this shape, file or text:WORDS.", *EVERYWHERE)
    duration: float = _option(0.0, "Seconds for each leg; 0 is the scenario's.", *EVERYWHERE)
    dynamics: str = _option("", "A preset such as drag; else the scenario's.", *EVERYWHERE)
    agents: int = _option(0, "Agents in the whole swarm; 0 is the scenario's.", *NODES, *SIMULATED)
    windows: int = _option(0, "Broadcasts in each leg; 0 is the scenario's.", *EVERYWHERE)
    robot: str = _option(
        "", "linear, unicycle, omni or drone; else the scenario's.", *NODES, *SIMULATED
    )
    body: str = _option("", "A preset such as turtlebot3 or crazyflie.", *EVERYWHERE)
    policy: str = _option(
        "auto",
        "learned, exact, your own module:name, or auto: learned if there is a model.",
        *EVERYWHERE,
    )
    onboard: bool = _option(False, "Agents carry the model, for when rows fail.", *EVERYWHERE)
    broadcast: str = _option(
        "rows", "rows, or field: send each leg's field once, for agents to evaluate.", *EVERYWHERE
    )
    device: str = _option("auto", "auto, cpu, cuda or cuda:N.", CONTROLLER, *SIMULATED, REAL)
    seed: int = _option(0, "Seed of the starting places and the faults.", *NODES, *SIMULATED)
    speed: float = _option(
        1.0, "Simulated seconds in a real one, for nodes.", *NODES, CLOCK, *SIMULATED
    )
    check: bool = _option(
        True, "Refuse a mission that the robots' limits rule out.", CONTROLLER, *SIMULATED, REAL
    )
    state_rate: float = _option(0.0, "State reports a second; 0 chooses.", *EVERYWHERE)
    state_sample: int = _option(
        0, "With a broadcast field, the most agents that report; 0 is all.", *NODES, *SIMULATED
    )

    loss: float = _fault("Chance that a row or a state report is lost.", CONTROLLER, AGENT)
    delay: float = _fault("Seconds that every message takes.", CONTROLLER, AGENT)
    jitter: float = _fault("Up to this many seconds more, at random.", CONTROLLER, AGENT)
    duplicates: float = _fault("Chance that a message arrives twice.", CONTROLLER, AGENT)
    blackout: float = _fault("Cut the link this many seconds after the start.", CONTROLLER, AGENT)
    noise: float = _fault("Process noise: a random walk of this many m/√s.", AGENT)
    fail: float = _fault("Share of the agents that fail at half time.", AGENT)
    odometry_noise: float = _fault("Standard deviation of a ground robot's position, m.", *NODES)
    slip: float = _fault("Largest share of a wheel's motion that it loses.", AGENT)

    rehearse: bool = _option(
        False, "Simulate ground robots as late and slow as real ones.", *NODES, *SIMULATED
    )
    latency: float = _option(
        0.0, "Seconds until a robot obeys; 0 measures it, or rehearses 0.2.", *EVERYWHERE
    )
    pose_rate: float = _option(0.0, "Poses a second in a rehearsal; 0 is 10.", *NODES, *SIMULATED)
    drift: float = _option(
        0.0, "Odometry's error for each metre; 0 assumes 0.02, or rehearses none.", *EVERYWHERE
    )
    use_scan: bool = _option(False, "Keep clear of what each robot's lidar sees.", *EVERYWHERE)
    unmapped: str = _option(
        "",
        "Discs that only rehearsed lidars see: x,y,radius[,dx,dy[,speed[,rounds]]];…",
        *NODES,
        *SIMULATED,
    )

    out: str = _option("", "Folder for the results.", MONITOR, *SIMULATED, REAL)
    animation: bool = _option(False, "Also write animation.gif.", MONITOR, *SIMULATED, REAL)
    html: bool = _option(False, "Also write report.html, a player.", MONITOR, *SIMULATED, REAL)
    view: bool = _option(
        False, "Serve the player live, and print its address.", MONITOR, RUN, LAUNCH, REAL
    )
    view_address: str = _option(
        "127.0.0.1", "HOST or HOST:PORT on which the view listens.", MONITOR, RUN, LAUNCH, REAL
    )
    strict: bool = _option(False, "Exit with status 3 unless complete.", MONITOR, SIMULATE, RUN)
    stay: bool = _option(False, "Wait for goals after the mission, until Ctrl-C.", RUN)

    agent_nodes: int = _option(1, "Agent nodes here; 0 if they run elsewhere.", *SIMULATED, REAL)
    controllers: int = _option(1, "Controller nodes that share the swarm.", *SIMULATED)
    namespace: str = _option("", "ROS namespace of this swarm.", RUN, LAUNCH, REAL)
    network: bool = _option(False, "Let DDS reach other hosts.", RUN, LAUNCH, REAL)
    autostart: bool = _option(True, "Start without swarm/start.", CONTROLLER, RUN, LAUNCH, REAL)
    use_sim_time: bool = _option(False, "Follow a simulator's /clock.", RUN, LAUNCH, REAL)
    params_file: str = _option("", "Node parameters; else the shipped file.", RUN, LAUNCH, REAL)
    use_map: bool = _option(False, "Take walls from the topic map.", *NODES, RUN, LAUNCH, REAL)
    timeout: float = _option(
        0.0, "Seconds to wait for other nodes; 0 is 60 in run, else for ever.", CONTROLLER, RUN
    )
    rviz: bool = _option(False, "Also start RViz.", LAUNCH, REAL)

    roster: str = _option("", "Roster file of real robots, which it selects.", *NODES, REAL)
    robots: str = _option("", "Robots of the roster to serve, by name: a,b. Else all.", AGENT)
    stamped: bool = _option(
        False, "Always send TwistStamped; else as each base takes.", AGENT, REAL
    )
    pose: str = _option(
        "odom", "How to read poses: odom, placed, world, mocap, localized or tf.", *EVERYWHERE
    )
    pose_topic: str = _option("", "Such as /vrpn_mocap/{name}/pose; else by pose.", AGENT, REAL)
    fix_topic: str = _option("", "Such as /{name}/pose; else amcl_pose.", AGENT, REAL)
    scan_topic: str = _option("", "Such as /{name}/lidar/scan; else scan.", AGENT, REAL)
    cmd_vel_topic: str = _option("", "Such as /{name}/base/cmd_vel; else cmd_vel.", AGENT, REAL)
    pose_timeout: float = _option(0.5, "Seconds without a pose before a robot stops.", AGENT)

    first_id: int = _option(0, "First agent id of this node.", CONTROLLER, AGENT)
    count: int = _option(0, "Agents of this node; 0 is all from first_id on.", CONTROLLER, AGENT)
    control_rate: float = _option(30.0, "Control steps a second.", AGENT)
    wait: float = _option(10.0, "Seconds to wait for the rest once one agent is heard.", CONTROLLER)
    wait_for_monitor: bool = _option(False, "Start only once a monitor is there.", CONTROLLER)
    chunk: int = _option(8000, "Most agents in one message.", CONTROLLER, AGENT)
    frame: str = _option("map", "Name of the common frame.", *NODES)
    exit_when_done: bool = _option(False, "Exit when the first mission has ended.", MONITOR)

    @cached_property
    def overrides(self) -> Overrides:
        return gathered(Overrides, self)

    @cached_property
    def link(self) -> LinkFaults:
        return gathered(LinkFaults, self)

    @cached_property
    def faults(self) -> BodyFaults:
        return gathered(BodyFaults, self)

    @cached_property
    def sensing(self) -> Sensing:
        return gathered(Sensing, self)

    @cached_property
    def nodes(self) -> Nodes:
        return gathered(Nodes, self)

    @cached_property
    def output(self) -> Output:
        return gathered(Output, self)

    @property
    def own_policy(self) -> bool:
        """Whether `policy` names a user's function."""
        return ":" in self.policy

    def changed(self, user: str) -> dict[str, Any]:
        """The options of one node or command that differ from their defaults."""
        values = {option: getattr(self, option.name) for option in options(user)}
        return {option.name: value for option, value in values.items() if value != option.default}


def options(user: str) -> list[dataclasses.Field[Any]]:
    """The options that one node, verb or launch file takes."""
    return [option for option in dataclasses.fields(Settings) if user in option.metadata["users"]]
