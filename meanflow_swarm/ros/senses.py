"""Hands real robots' poses, fixes and scans to their drive, and says why any are of no use."""

from __future__ import annotations

import math

import numpy as np

from ..agent.ground.frames import LOCALIZED, MOCAP, TF, Y_UP, PoseFrames, streams_y_up
from ..agent.ground.localisation import Fix
from ..agent.ground.real import RealRobots
from ..formations.rosters import Roster
from ..protocol.health import Health
from . import tf
from .node import SwarmNode
from .patterns import robot_topics, sensor_topics
from .robot import FixTopic, PoseTopic, ScanTopic
from .tf import TfMount, TfPose, TreeTopics

POSE = "pose"
FIX = "fix"
SCAN = "scan"
COUNTERS = {POSE: "poses_dropped", FIX: "fixes_dropped", SCAN: "scans_dropped"}


class Senses:
    """Of the robots `ids` of the roster."""

    def __init__(
        self, node: SwarmNode, roster: Roster, ids: range, drive: RealRobots, health: Health
    ) -> None:
        settings = node.settings
        mode = settings.sensing.pose
        self.names = roster.names[ids.start : ids.stop]
        self.drive = drive
        self.health = health
        self.frames = PoseFrames(roster, ids, mode)
        self._marks = roster.positions[ids, :2]
        fixes, scans = sensor_topics(settings, self.names)
        self._fixes = [FixTopic(node, topic, settings.frame) for topic in fixes]
        self._scans = [ScanTopic(node, topic) for topic in scans]
        self._poses: list[PoseTopic | TfPose] = []
        self._mounts: list[TfMount] = []
        self._shared: TreeTopics | None = None
        if mode == TF or (scans and tf.available()):
            self._shared = TreeTopics(node, "", changing=mode == TF)
        for name, (topic, _) in zip(self.names, robot_topics(settings, self.names), strict=True):
            if self._shared:
                own = TreeTopics(node, name, changing=mode == TF)
                self._mounts.append(TfMount(name, own, self._shared))
            if self._shared and mode == TF:
                self._poses.append(TfPose(name, settings.frame, own, self._shared))
            else:
                self._poses.append(PoseTopic(node, topic, mode == MOCAP))
        # Why each robot's latest message of each kind was of no use.
        self._dropped = {kind: [""] * len(ids) for kind in COUNTERS}

    def read(self, now: float, robots: list[int], begun: bool) -> None:
        """Take what has come for these robots. `begun`: whether any has been sent a row."""
        if self._shared:
            self._shared.read()
        poses = {k: each for k in robots if isinstance(each := self._poses[k], PoseTopic)}
        readings = {k: reading for k, topic in poses.items() if (reading := topic.take())}
        y_up = bool(readings) and self.frames.mode == MOCAP and not begun and self._y_up(poses)
        for robot, (stamp, *pose) in readings.items():
            common = self.frames.common(robot, *pose) if not y_up else None
            fault = self.drive.observe(robot, now, stamp, *common) if common else Y_UP
            self._note(now, robot, POSE, fault)
        for robot in robots:
            source = self._poses[robot]
            if isinstance(source, TfPose):
                self._read_tf(now, robot, source, begun)
            if self._fixes and (fix := self._fixes[robot].take()):
                self._take_fix(now, robot, fix, begun)
            if self._scans and (taken := self._scans[robot].take()):
                scan, frame = taken
                mount = self._mounts[robot].of(frame) if self._mounts else None
                self._note(now, robot, SCAN, self.drive.observe_scan(robot, now, scan, mount))

    def inspect(self, robot: int, heard: bool) -> str:
        """Follow a robot's publishers, and say what is wrong with what they send."""
        pose = self._poses[robot]
        notes = []
        if not heard:
            pose.inspect()
        if not self.drive.tracked(robot):
            notes.append(pose.problem or self._why(robot, POSE) or f"{pose.name} is silent")
        if self.frames.mode == LOCALIZED:
            notes.append(self._inspect_fixes(robot))
        if self._scans and not self.drive.sees(robot):
            notes.append(self._why(robot, SCAN) or f"{self._scans[robot].name} is silent")
        elif self.drive.lidars and self.drive.tracked(robot):
            notes.append(self.drive.lidars.problem(robot))
        return "; ".join(filter(None, notes))

    def lidar(self, robot: int) -> str:
        """What the roll call says of a robot's lidar, if that is heard."""
        if not (self.drive.lidars and self.drive.sees(robot) and self.drive.tracked(robot)):
            return ""
        mount = "from TF" if self._mounts and self._mounts[robot].found else "not on TF"
        return f"{self.drive.lidars.view(robot)}, mount {mount}"

    def _inspect_fixes(self, robot: int) -> str:
        """Ask for a fix until a fresh one has come, and say what the robot has in its place."""
        topic = self._fixes[robot]
        localiser = self.drive.localiser
        assert localiser
        topic.inspect()
        if localiser.located[robot]:
            return ""
        if self.drive.tracked(robot):  # a fix is of use only if the odometry reaches back to it
            topic.ask()
        if why := self._why(robot, FIX):
            return why
        if localiser.fixed[robot] == -math.inf:
            return f"no fix yet on {topic.name}, so it is taken to be on its mark"
        return f"only an old fix on {topic.name}, so its pose may be 0.35 m off"

    def _take_fix(self, now: float, robot: int, fix: Fix | str, begun: bool) -> None:
        fault = fix if isinstance(fix, str) else self.drive.observe_fix(robot, now, fix)
        self._note(now, robot, FIX, fault)
        if isinstance(fix, Fix) and not (fault or begun):
            self.frames.note_fix(robot, fix.position)

    def _read_tf(self, now: float, robot: int, source: TfPose, begun: bool) -> None:
        if not (taken := source.take()):
            return
        (stamp, odometry, (x, y, yaw), corrected), news = taken
        fault = self.drive.observe(robot, now, stamp, *self.frames.common(robot, *odometry))
        self._note(now, robot, POSE, fault)
        if localiser := self.drive.localiser:
            localiser.aided[robot] = corrected is not None
            if not fault and (news or not localiser.located[robot]):
                self._take_fix(now, robot, Fix(stamp, complex(x, y), yaw), begun)

    def _y_up(self, poses: dict[int, PoseTopic]) -> bool:
        heard = [robot for robot, topic in poses.items() if topic.latest]
        latest = np.array([poses[robot].latest for robot in heard])
        return streams_y_up(latest[:, :3], latest[:, 3:], self._marks[heard]) if heard else False

    def _note(self, now: float, robot: int, kind: str, fault: str) -> None:
        self._dropped[kind][robot] = fault
        if fault:
            self.health.warn(
                now, COUNTERS[kind], f"dropped a {kind} of {self.names[robot]} that {fault}."
            )

    def _why(self, robot: int, kind: str) -> str:
        return f"its {kind} {fault}" if (fault := self._dropped[kind][robot]) else ""
