"""`export --format gazebo`: a scenario's ground robots and walls, and how to run them."""

from __future__ import annotations

import dataclasses
import shlex
from pathlib import Path
from typing import Any

from ..base import files, keys
from ..base.errors import InputError, located
from ..base.text import say, tell
from ..controller.validation import validate
from ..export import gazebo
from ..robots.wheeled import Wheeled
from ..scenario.mission import Mission, open_swarm
from ..scenario.options import read_settings
from ..scenario.settings import REAL, Settings


def main(options: dict[str, Any]) -> int:
    settings = read_settings(options)
    folder = keys.path(settings.output.out or ".")
    kind = open_swarm(settings).kind
    if not isinstance(kind, Wheeled) or kind.body.holonomic:  # whose body the robots are built from
        raise InputError(
            f"Gazebo's world is for ground robots on two wheels, and these are {kind.plural}. "
            "Give a planar scenario, with --robot unicycle."
        )
    # The launch takes Gazebo's robots for real ones, so they are placed and checked as such.
    policy = "exact" if settings.policy == "auto" else settings.policy
    mission = Mission(dataclasses.replace(settings, rehearse=True, policy=policy, out=""))
    for warning in validate(mission):
        say(f"warning: {warning}")
    written = gazebo.write(mission.swarm)

    files.prepare_folder(folder)
    for name in written:
        _require_replaceable(folder / name)
    for name, text in written.items():
        with files.atomic(folder / name) as stream:
            stream.write(text.encode())
    tell(f"wrote {', '.join(written)} in {folder}, for a swarm of {mission.swarm.agents:,}.")
    print("Run each of these in a shell of its own, from this folder:")
    for command in _commands(settings, folder):
        tell(f"  {shlex.join(command)}")
    if drift := settings.sensing.drift:
        tell(f"To drive on odometry alone, replace pose:=mocap with pose:=odom drift:={drift:g}.")
    return 0


def _require_replaceable(path: Path) -> None:
    """A lab's own roster is often called roster.yaml too."""
    if not path.exists():
        return
    with located(path):
        if gazebo.SIGNATURE.encode() not in files.read_bytes(path):
            raise InputError("is not from an earlier export, so it is kept. Give another --out.")


def _commands(settings: Settings, folder: Path) -> list[list[str]]:
    """The launch repeats the options that changed the mission."""
    on_true_poses = dataclasses.replace(settings, drift=Settings.drift)
    arguments = on_true_poses.changed(REAL) | {
        "roster": folder / gazebo.ROSTER,
        "pose": "mocap",
        "use_sim_time": "true",
        "out": folder,
    }
    bridge = ["ros2", "run", "ros_gz_bridge", "parameter_bridge"]
    launch = ["ros2", "launch", "meanflow_swarm", "real_swarm.launch.py"]
    return [
        ["gz", "sim", "-r", str(folder / gazebo.WORLD)],
        [*bridge, "--ros-args", "-p", f"config_file:={folder / gazebo.BRIDGE}"],
        [*launch, *(f"{name}:={value}" for name, value in arguments.items())],
        ["ros2", "service", "call", "/swarm/start", "std_srvs/srv/Trigger"],
    ]
