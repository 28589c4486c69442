"""2,000 agents go from a pyramid to a torus."""

from launch import LaunchDescription

from meanflow_swarm.ros.launching import launch_description
from meanflow_swarm.settings import LAUNCH


def generate_launch_description() -> LaunchDescription:
    return launch_description(LAUNCH, scenario="torus")
