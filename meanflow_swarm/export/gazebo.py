"""A swarm of ground robots as files for Gazebo Harmonic: a world, a roster and bridged topics."""

from __future__ import annotations

import math

import numpy as np
import yaml

from ..base import keys, limits
from ..base.arrays import Array
from ..base.errors import InputError
from ..base.naming import place
from ..robots.odometry import odometry_errors
from ..scenario.swarm import Swarm
from ..world.obstacles import arena_walls
from ..world.world import World
from . import gazebo_robot

WORLD = "world.sdf"
ROSTER = "roster.yaml"
BRIDGE = "bridge.yaml"
SIGNATURE = "Written by meanflow-swarm export"  # near the top of each file

STEP = 0.01  # s of physics. Each step is also a /clock message, which every node must handle.
WALL_THICKNESS = 0.01  # m behind each face: thin, so that it stays inside the thinnest wall
WALL_HEIGHT = 1.5  # robot diameters, which is well above the lidar
MOST_WALLS = 10_000  # straight faces, each of which is a box that Gazebo tests in every step
FLOOR_MARGIN = 2.0  # m of floor that is drawn round the scene. The solid floor has no edge.
MOST_DRIFT = 0.1  # beyond which a robot could draw wheels of no size
DECIMALS = 6  # of a position in metres

SENSORS = """
    <plugin filename="gz-sim-sensors-system" name="gz::sim::systems::Sensors">
      <render_engine>ogre2</render_engine>
    </plugin>"""


def write(swarm: Swarm) -> dict[str, str]:
    """Each file's name and text. Lidars need a renderer, so only `use_scan` adds them."""
    lidar = swarm.settings.sensing.use_scan
    robots = dict(zip(_names(swarm), swarm.starts.round(DECIMALS).tolist(), strict=True))
    roster = {name: {"initial_position": at, "initial_yaw": 0} for name, at in robots.items()}
    return {
        WORLD: _world(swarm, robots, lidar),
        ROSTER: _yaml({"robots": roster}, flow_style=None),
        BRIDGE: _yaml(_bridged_topics(list(robots), lidar), flow_style=False),
    }


def _names(swarm: Swarm) -> list[str]:
    """The source's own names, if it lists these robots under names that ROS and SDF both take."""
    listed = list(swarm.source.names)
    usable = {
        name
        for name in listed
        if keys.is_ros_name(name) and "/" not in name and "__" not in name and name != "world"
    }
    if len(usable) == len(listed) == swarm.agents:
        return listed
    return [f"robot{k}" for k in range(swarm.agents)]


def _yaml(content: object, flow_style: bool | None) -> str:
    text = yaml.safe_dump(content, sort_keys=False, default_flow_style=flow_style)
    return f"# {SIGNATURE}.\n{text}"


def _bridged_topics(names: list[str], lidar: bool) -> list[dict[str, str]]:
    """The entries of ros_gz_bridge's `config_file`."""

    def entry(topic: str, kind: str, direction: str = "GZ_TO_ROS", gz: str = "") -> dict[str, str]:
        return {
            "ros_topic_name": topic,
            "gz_topic_name": gz or topic,
            "ros_type_name": kind,
            "gz_type_name": "gz.msgs." + kind.rpartition("/")[2].removesuffix("Stamped"),
            "direction": direction,
        }

    entries = [entry("/clock", "rosgraph_msgs/msg/Clock")]
    for name in names:
        entries += [
            entry(f"/{name}/cmd_vel", "geometry_msgs/msg/TwistStamped", "ROS_TO_GZ"),
            entry(f"/{name}/odom", "nav_msgs/msg/Odometry"),
            entry(f"/{name}/pose", "nav_msgs/msg/Odometry", gz=f"/{name}/truth"),
        ]
        if lidar:
            entries.append(entry(f"/{name}/scan", "sensor_msgs/msg/LaserScan"))
    return entries


def _world(swarm: Swarm, robots: dict[str, list[float]], lidar: bool) -> str:
    """It needs nothing from the network. The scenery's names have hyphens, which no robot's has."""
    body = swarm.body
    faces = _wall_faces(swarm)
    scene = np.vstack([swarm.starts, faces.reshape(-1, 2)])
    x, y = (scene.min(axis=0) + scene.max(axis=0)) / 2
    width, depth = np.ptp(scene, axis=0) + 2 * (FLOOR_MARGIN + swarm.length_scale)
    floor = f"<geometry><plane><size>{width:g} {depth:g}</size></plane></geometry>"
    walls = (_wall(k, face, WALL_HEIGHT * body.diameter) for k, face in enumerate(faces))
    drift = swarm.settings.sensing.drift or 0.0
    if drift > MOST_DRIFT:
        raise InputError(f"drift: Gazebo's wheels can be wrong by {MOST_DRIFT:g} at most.")
    errors = odometry_errors(drift, len(robots), swarm.rng("senses"))
    models = (
        gazebo_robot.model(name, x, y, body, lidar, error)
        for (name, (x, y)), error in zip(robots.items(), errors, strict=True)
    )
    return f"""<?xml version="1.0"?>
<!-- {SIGNATURE}. -->
<sdf version="1.9">
  <world name="swarm">
    <physics name="default" type="dart">
      <max_step_size>{STEP}</max_step_size>
      <real_time_factor>1</real_time_factor>
    </physics>
    <plugin filename="gz-sim-physics-system" name="gz::sim::systems::Physics"/>
    <plugin filename="gz-sim-user-commands-system" name="gz::sim::systems::UserCommands"/>
    <plugin filename="gz-sim-scene-broadcaster-system" name="gz::sim::systems::SceneBroadcaster"/>\
{SENSORS if lidar else ""}
    <light name="the-sun" type="directional"><direction>-0.5 0.3 -1</direction></light>
    <model name="floor-and-walls">
      <static>true</static>
      <link name="scenery">
        <collision name="floor-collision">{floor}</collision>
        <visual name="floor">
          <pose>{x:.3f} {y:.3f} 0 0 0 0</pose>
          {floor}
          <material><ambient>0.8 0.8 0.8 1</ambient><diffuse>0.8 0.8 0.8 1</diffuse></material>
        </visual>{"".join(walls)}
      </link>
    </model>{"".join(models)}
  </world>
</sdf>
"""


def _wall_faces(swarm: Swarm) -> Array:
    """Of the obstacles and the arena's edge, (m, 2, 2). Refuses a robot that starts in one."""
    world = swarm.world
    if not world:
        if swarm.arena is None:
            return np.empty((0, 2, 2))
        world = World([arena_walls(swarm.arena)])
    remedy = "Use a coarser or cleaner map, or convex obstacles."
    limits.require(len(world.faces), MOST_WALLS, "straight wall faces for Gazebo", remedy)
    clearance = world.clearance(swarm.starts)
    if clearance.min() < swarm.kind.radius:
        raise InputError(
            f"source: the robot at {place(swarm.starts[clearance.argmin()])} would stand in a wall "
            "or on the arena's edge. Move it, or make the source smaller."
        )
    return world.faces


def _wall(number: int, face: Array, height: float) -> str:
    """A thin box on the left of a face, which is the wall's side."""
    start, end = face @ [1, 1j]
    along = end - start
    centre = (start + end) / 2 + 1j * along / abs(along) * WALL_THICKNESS / 2
    yaw = math.atan2(along.imag, along.real)
    box = f"""
          <pose>{centre.real:.6f} {centre.imag:.6f} {height / 2:g} 0 0 {yaw:.6f}</pose>
          <geometry><box><size>{abs(along):g} {WALL_THICKNESS} {height:g}</size></box></geometry>"""
    return f"""
        <collision name="wall{number}-collision">{box}
        </collision>
        <visual name="wall{number}">{box}
          <material><ambient>0.3 0.3 0.3 1</ambient><diffuse>0.3 0.3 0.3 1</diffuse></material>
        </visual>"""
