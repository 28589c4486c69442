"""Hands real robots' poses, fixes and scans to their drive, and says why any are of no use."""

from __future__ import annotations

import math

import numpy as np

from ..agent.frames import LOCALIZED, MOCAP, TF, Y_UP, PoseFrames, streams_y_up
from ..agent.localisation import Fix
from ..agent.real import RealRobots
from ..protocol.health import Health
from ..scenario.swarm import Swarm
from .node import SwarmNode
from .patterns import robot_topics, sensor_topics
from .robot import FixTopic, PoseTopic, ScanTopic
from .tf import TfPose, TreeTopics

POSE, FIX, SCAN = "pose", "fix", "scan"
COUNTERS = {POSE: "poses_dropped", FIX: "fixes_dropped", SCAN: "scans_dropped"}


class Senses:
    """Of the robots `ids` of the roster."""

    def __init__(
        self, node: SwarmNode, swarm: Swarm, ids: range, drive: RealRobots, health: Health
    ) -> None:
        roster, settings = swarm.roster, swarm.settings
        assert roster
        self.names, self._marks = roster.names[ids.start : ids.stop], roster.positions[ids, :2]
        self.drive, self.health, self.frames = (
            drive,
            health,
            PoseFrames(roster, ids, settings.sensing.pose),
        )
        self._shared = TreeTopics(node, "") if settings.sensing.pose == TF else None
        self._poses: list[PoseTopic | TfPose] = [
            TfPose(node, name, settings.frame, self._shared.tree)
            if self._shared
            else PoseTopic(node, topic, settings.sensing.pose == MOCAP)
            for name, (topic, _) in zip(self.names, robot_topics(settings, self.names), strict=True)
        ]
        fixes, scans = sensor_topics(settings, self.names)
        self._fixes = [FixTopic(node, topic, settings.frame) for topic in fixes]
        self._scans = [ScanTopic(node, topic) for topic in scans]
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
                self._read_tf(now, robot, source)
            if self._fixes and (fix := self._fixes[robot].take()):
                fault = fix if isinstance(fix, str) else self.drive.observe_fix(robot, now, fix)
                self._note(now, robot, FIX, fault)
            if self._scans and (taken := self._scans[robot].take()):
                mount = source.mount(taken[1]) if isinstance(source, TfPose) else None
                self._note(now, robot, SCAN, self.drive.observe_scan(robot, now, taken[0], mount))

    def inspect(self, robot: int, heard: bool) -> str:
        """Follow a robot's publishers, and say what is wrong with what they send."""
        pose, notes = self._poses[robot], []
        if not heard:
            pose.inspect()
        if not self.drive.tracked(robot):
            notes.append(pose.problem or self._why(robot, POSE) or f"{pose.name} is silent")
        if self._fixes:
            self._fixes[robot].inspect()
        localiser = self.drive.localiser
        if self.frames.mode == LOCALIZED and localiser and localiser.fixed[robot] == -math.inf:
            unfixed = f"no fix yet on {self._fixes[robot].name}, so it is taken to be on its mark"
            notes.append(self._why(robot, FIX) or unfixed)
        if self._scans and not self.drive.sees(robot):
            notes.append(self._why(robot, SCAN) or f"{self._scans[robot].name} is silent")
        return "; ".join(notes)

    def _read_tf(self, now: float, robot: int, source: TfPose) -> None:
        if not (taken := source.take()):
            return
        (stamp, odometry, (x, y, yaw), corrected), news = taken
        fault = self.drive.observe(robot, now, stamp, *self.frames.common(robot, *odometry))
        self._note(now, robot, POSE, fault)
        if localiser := self.drive.localiser:
            localiser.aided[robot] = corrected is not None
            if not fault and (news or localiser.fixed[robot] == -math.inf):
                self.drive.observe_fix(robot, now, Fix(stamp, complex(x, y), yaw))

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
