"""A ground robot's `Body` as a Gazebo model in SDF: a cylinder on two wheels and a caster."""

from __future__ import annotations

import math

from ..robots.body import Body
from ..robots.odometry import OdometryError

# A body gives only a footprint and limits. These proportions, in diameters, complete the robot.
HEIGHT = 0.6  # of the chassis
GROUND_CLEARANCE = 0.04
LIDAR_HEIGHT = 0.5  # within the chassis, so that robots see each other
WHEEL_RADIUS = 0.15
CASTER_OFFSET = 0.4  # behind the axle
MASS_OFFSET = 0.1  # behind the axle, so that the robot rests on its caster even as it brakes
DENSITY = 150.0  # kg/m³, which makes a robot of a TurtleBot3 Burger's size weigh about 1 kg
WHEEL_MASS = 0.05  # of the chassis's

POSE_RATE = 30  # Hz, as a TurtleBot3's odometry
SCAN_RATE, BEAMS, SCAN_RANGE = 5, 360, 3.5  # Hz, count and m, as a TurtleBot3's lidar
SCAN_NOISE = 0.01  # m, one standard deviation


def model(name: str, x: float, y: float, body: Body, lidar: bool, error: OdometryError) -> str:
    """A robot that faces along +x. Its origin is on the floor, under the middle of its axle.

    As on a real robot, `error` comes of wheels that differ from those which its drive assumes.
    """
    size = body.diameter
    radius = size / 2
    height = HEIGHT * size
    wheel = WHEEL_RADIUS * size
    track = min(body.track, size - 2 * wheel)  # no wheel may stick out of the footprint
    assumed_wheel = wheel * (1 + error.distance)
    assumed_track = track * (1 + error.distance) / (1 + error.turn)
    # The smaller wheel turns further on a straight way, which the drive takes for a curve.
    mismatch = error.veer * assumed_track / 2
    left = assumed_wheel / (1 + error.distance - mismatch)
    right = assumed_wheel / (1 + error.distance + mismatch)
    mass = DENSITY * math.pi * radius**2 * height
    clearance = GROUND_CLEARANCE * size
    chassis = f"""<pose>0 0 {clearance + height / 2:g} 0 0 0</pose>
          <geometry>
            <cylinder><radius>{radius:g}</radius><length>{height:g}</length></cylinder>
          </geometry>"""
    tilting = mass * (3 * radius**2 + height**2) / 12
    turning = mass * radius**2 / 2
    return f"""
    <model name="{name}">
      <pose>{x} {y} 0 0 0 0</pose>
      <link name="base_link">
        <inertial>
          <pose>{-MASS_OFFSET * size:g} 0 {wheel:g} 0 0 0</pose>
          {_inertia(mass, tilting, turning)}
        </inertial>
        <collision name="chassis-collision">
          {chassis}
        </collision>
        <collision name="caster">
          <pose>{-CASTER_OFFSET * size:g} 0 {clearance:g} 0 0 0</pose>
          <geometry><sphere><radius>{clearance:g}</radius></sphere></geometry>
          <surface><friction><ode><mu>0</mu><mu2>0</mu2></ode></friction></surface>
        </collision>
        <visual name="chassis">
          {chassis}
          <material><ambient>0.1 0.4 0.8 1</ambient><diffuse>0.1 0.4 0.8 1</diffuse></material>
        </visual>
        <visual name="front">
          <pose>{radius / 2:g} 0 {clearance + height:g} 0 0 0</pose>
          <geometry><box><size>{0.9 * radius:g} {size / 10:g} {size / 50:g}</size></box></geometry>
          <material><ambient>1 1 1 1</ambient><diffuse>1 1 1 1</diffuse></material>
        </visual>{_lidar(name, body) if lidar else ""}
      </link>\
{_wheel("left", track / 2, left, WHEEL_MASS * mass)}\
{_wheel("right", -track / 2, right, WHEEL_MASS * mass)}\
{_drive(name, body, assumed_track, assumed_wheel)}\
{_true_pose(name)}
    </model>"""


def _inertia(mass: float, about_x_and_y: float, about_z: float) -> str:
    """Every link needs one: SDF's default is 1 kg·m², under which a small robot spins out."""
    return f"""<mass>{mass:g}</mass>
          <inertia>
            <ixx>{about_x_and_y:g}</ixx><iyy>{about_x_and_y:g}</iyy><izz>{about_z:g}</izz>
          </inertia>"""


def _wheel(side: str, y: float, radius: float, mass: float) -> str:
    """A sphere, which touches the floor at one point, so that the track is exact."""
    moment = 2 / 5 * mass * radius**2
    return f"""
      <link name="{side}_wheel">
        <pose>0 {y:g} {radius:g} 0 0 0</pose>
        <inertial>
          {_inertia(mass, moment, moment)}
        </inertial>
        <collision name="tyre">
          <geometry><sphere><radius>{radius:g}</radius></sphere></geometry>
        </collision>
      </link>
      <joint name="{side}_axle" type="revolute">
        <parent>base_link</parent>
        <child>{side}_wheel</child>
        <axis><xyz>0 1 0</xyz></axis>
      </joint>"""


def _drive(name: str, body: Body, track: float, wheel_radius: float) -> str:
    """Takes cmd_vel, and gives wheel odometry that starts at zero."""
    limits = {
        "linear_velocity": body.max_speed,
        "angular_velocity": body.max_turn_rate,
        "linear_acceleration": body.max_acceleration,
        "angular_acceleration": body.max_turn_acceleration,
    }
    bounds = "".join(
        f"\n        <min_{what}>{-most:g}</min_{what}><max_{what}>{most:g}</max_{what}>"
        for what, most in limits.items()
    )
    return f"""
      <plugin filename="gz-sim-diff-drive-system" name="gz::sim::systems::DiffDrive">
        <left_joint>left_axle</left_joint>
        <right_joint>right_axle</right_joint>
        <wheel_separation>{track:g}</wheel_separation>
        <wheel_radius>{wheel_radius:g}</wheel_radius>{bounds}
        <topic>/{name}/cmd_vel</topic>
        <odom_topic>/{name}/odom</odom_topic>
        <odom_publish_frequency>{POSE_RATE}</odom_publish_frequency>
        <frame_id>{name}/odom</frame_id>
        <child_frame_id>{name}/base_link</child_frame_id>
      </plugin>"""


def _true_pose(name: str) -> str:
    """Despite its name, this plugin reads the model's pose in the world, and not its wheels."""
    return f"""
      <plugin filename="gz-sim-odometry-publisher-system"
              name="gz::sim::systems::OdometryPublisher">
        <odom_topic>/{name}/truth</odom_topic>
        <odom_publish_frequency>{POSE_RATE}</odom_publish_frequency>
        <odom_frame>map</odom_frame>
        <robot_base_frame>{name}/base_link</robot_base_frame>
      </plugin>"""


def _lidar(name: str, body: Body) -> str:
    height = LIDAR_HEIGHT * body.diameter
    roll = math.pi * body.lidar_inverted
    return f"""
        <sensor name="lidar" type="gpu_lidar">
          <pose>{body.lidar_offset:g} 0 {height:g} {roll:g} 0 {body.lidar_yaw:g}</pose>
          <topic>/{name}/scan</topic>
          <update_rate>{SCAN_RATE}</update_rate>
          <lidar>
            <scan>
              <horizontal>
                <samples>{BEAMS}</samples>
                <min_angle>{-math.pi:g}</min_angle>
                <max_angle>{math.pi - math.tau / BEAMS:g}</max_angle>
              </horizontal>
            </scan>
            <range><min>{body.diameter / 2:g}</min><max>{SCAN_RANGE:g}</max></range>
            <noise><type>gaussian</type><stddev>{SCAN_NOISE:g}</stddev></noise>
          </lidar>
        </sensor>"""
