"""Real robots' topic names, from patterns such as `pose_topic`."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import combinations

from ..agent.ground.frames import LOCALIZED, MOCAP
from ..base import keys
from ..base.errors import InputError
from ..scenario.settings import Settings

NAME = "{name}"


def robot_topics(settings: Settings, names: Sequence[str]) -> list[tuple[str, str]]:
    """For each robot, the topic of its pose and that of its commands."""
    usual_pose = f"{NAME}/pose" if settings.sensing.pose == MOCAP else f"{NAME}/odom"
    poses = _fill("pose_topic", settings.pose_topic or usual_pose, names)
    commands = _fill("cmd_vel_topic", settings.cmd_vel_topic or f"{NAME}/cmd_vel", names)
    fixes, scans = sensor_topics(settings, names)
    named = {"pose": poses, "cmd_vel": commands, "fix": fixes, "scan": scans}
    for one, other in combinations(named, 2):
        if set(named[one]) & set(named[other]):
            raise InputError(f"{one}_topic and {other}_topic: they must name different topics.")
    return list(zip(poses, commands, strict=True))


def sensor_topics(settings: Settings, names: Sequence[str]) -> tuple[list[str], list[str]]:
    """The robots' topics of fixes, and of scans. A list is empty if those are not used."""
    fixed = names if settings.sensing.pose == LOCALIZED else []
    scanning = names if settings.sensing.use_scan else []
    return (
        _fill("fix_topic", settings.fix_topic or f"{NAME}/amcl_pose", fixed),
        _fill("scan_topic", settings.scan_topic or f"{NAME}/scan", scanning),
    )


def _fill(option: str, pattern: str, names: Sequence[str]) -> list[str]:
    if NAME not in pattern and len(names) > 1:
        raise InputError(
            f"{option}: {keys.shown(pattern)} gives every robot the same topic. "
            f"Put {NAME} where the robot's name goes."
        )
    # A roster's name may be absolute, and keeps its slash only at the pattern's start.
    topics = [pattern.replace(f"/{NAME}", f"/{n.lstrip('/')}").replace(NAME, n) for n in names]
    for topic in topics:
        if not keys.is_ros_name(topic):
            raise InputError(
                f"{option}: {keys.shown(topic)} is no topic. A pattern has letters, digits, "
                f"_ and /, and {NAME} for the robot's name."
            )
    return topics
