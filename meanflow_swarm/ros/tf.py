"""Real robots' poses and lidar mounts from TF, on `/tf` or on each robot's own `{name}/tf`."""

from __future__ import annotations

import importlib
from collections.abc import Iterable
from typing import Any

import numpy as np
from geometry_msgs.msg import TransformStamped
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy

from ..agent.ground.scans import Mount
from ..agent.ground.transforms import BASES, Located, TransformTree
from ..base.errors import InputError
from . import codec
from .robot import PolledTopic, components

DEPTH = 100  # messages, as tf2's own listener keeps
CHANGING = QoSProfile(depth=DEPTH, reliability=ReliabilityPolicy.BEST_EFFORT)
STATIC = QoSProfile(depth=DEPTH, durability=DurabilityPolicy.TRANSIENT_LOCAL)


def message_type() -> Any:
    try:
        return importlib.import_module("tf2_msgs.msg").TFMessage
    except ImportError:
        raise InputError(
            "pose: tf needs the package tf2_msgs, which comes with a ROS 2 install and has no "
            "wheel. Build it with scripts/build_interfaces.py, or use pose:=localized, which reads "
            "amcl_pose."
        ) from None


def available() -> bool:
    try:
        message_type()
    except InputError:
        return False
    return True


def add_transforms(
    tree: TransformTree, transforms: Iterable[TransformStamped], static: bool
) -> None:
    for each in transforms:
        stamp = None if static else codec.from_time(each.header.stamp)
        numbers = np.array(components(each.transform.translation, each.transform.rotation))
        tree.add(each.header.frame_id, each.child_frame_id, stamp, numbers[:3], numbers[3:])


class TreeTopics:
    """The `tree` of one namespace, from `tf_static`, and from `tf` if it is to be `changing`."""

    def __init__(self, node: Node, namespace: str, changing: bool) -> None:
        self.tree = TransformTree()
        self._static = PolledTopic(node, f"{namespace}/tf_static", message_type(), STATIC)
        self._topics = [self._static]
        if changing:
            self._topics.append(PolledTopic(node, f"{namespace}/tf", message_type(), CHANGING))
        self.name = self._topics[-1].name

    def read(self) -> None:
        for topic in self._topics:
            for _ in range(DEPTH):
                if (message := topic.next()) is None:
                    break
                add_transforms(self.tree, message.transforms, topic is self._static)


class TfPose:
    """One robot's pose in the common `frame`, from its `own` tree or else from the `shared` one."""

    def __init__(self, robot: str, frame: str, own: TreeTopics, shared: TreeTopics) -> None:
        self._robot = robot
        self._frame = frame.lstrip("/")
        self._own = own
        self._shared = shared
        self._last: Located | None = None
        self.name = f"{shared.name} or {own.name}"
        self.problem = ""

    def take(self) -> tuple[Located, bool] | None:
        """The pose if it is new, and whether its correction is."""
        self._own.read()
        last = self._last
        found = (tree.locate(base, self._frame) for tree, base in self._bases())
        if not (located := next(filter(None, found), None)) or (
            last and last.stamp == located.stamp
        ):
            return None
        self._last = located
        return located, not last or located.corrected != last.corrected

    def inspect(self) -> None:
        base = next((base for _, base in self._bases()), f"{self._robot}/{BASES[-1]}")
        self.problem = (
            "" if self._last else f"no transform from {self._frame} to {base} on {self.name}"
        )

    def _bases(self) -> list[tuple[TransformTree, str]]:
        trees = self._own.tree, self._shared.tree
        bases = (tree.base_of(self._robot, own=tree is self._own.tree) for tree in trees)
        return [(tree, base) for tree, base in zip(trees, bases, strict=True) if base]


class TfMount:
    """Where one robot's lidar is. As AMCL does, it keeps the mount that it has once found."""

    def __init__(self, robot: str, own: TreeTopics, shared: TreeTopics) -> None:
        self._robot = robot
        self._own = own
        self._shared = shared
        self._frame = ""
        self.found: Mount | None = None

    def of(self, frame: str) -> Mount | None:
        """For a scan in this frame."""
        if frame != self._frame or not self.found:
            self._own.read()
            self._frame = frame
            own = self._own.tree.mount(frame, self._robot, own=True)
            self.found = own or self._shared.tree.mount(frame, self._robot, own=False)
        return self.found
