"""The ROS side of real robots: poses in, `cmd_vel` out, and word of which are ready."""

from __future__ import annotations

import math
import time

import numpy as np
from std_msgs.msg import String

from ..agent.ground import roll_call
from ..agent.ground.assembly import real_robots, wheeled_robots
from ..agent.ground.frames import PLACED
from ..agent.ground.roll_call import Presence, listed
from ..base.arrays import Array
from ..scenario.swarm import Swarm
from ..simulation.faulty_host import FaultyHost
from . import codec, topics
from .node import SwarmNode
from .patterns import robot_topics
from .robot import CommandTopic
from .senses import Senses

FAREWELLS = 5  # zero commands at shutdown, in case some are lost
CLOCK_STALL = 0.5  # real seconds without ROS time advancing, after which robots are stopped
DISCOVERY = 4.0  # real seconds in which other nodes are found: DDS announces them every 3 s
HISTORY = 1.0  # real seconds in which a controller that has been found sends its earlier rows
MISPLACED = "driven before this node began, so pose:=placed cannot tell where it stands"


class Fleet:
    """The robots `ids` of the mission's roster."""

    def __init__(self, node: SwarmNode, swarm: Swarm, ids: range) -> None:
        roster = swarm.roster
        settings = swarm.settings
        assert roster
        self.node = node
        self.names = roster.names[ids.start : ids.stop]
        self.drive = real_robots(swarm, ids)
        self.robots = wheeled_robots(swarm, ids, self.drive)
        self.robots.expect(np.arange(swarm.agents), roster.positions[:, :2])
        self.agents = FaultyHost(swarm, ids, self.robots)
        named = robot_topics(settings, self.names)
        self._senses = Senses(node, roster, ids, self.drive, self.agents.health)
        self.frames = self._senses.frames
        self._commands = [CommandTopic(node, topic, settings.stamped) for _, topic in named]
        self._roll = node.create_publisher(String, topics.ROBOTS, 1)
        self._stopped: set[int] = set()
        self._began = -math.inf  # in ROS time, once that is known
        self._last_now = 0.0
        self._advanced = 0.0
        self._born = time.monotonic()
        # No robot is placed until the rows of any earlier mission have had time to come.
        self._listen_from = self._born + (DISCOVERY if settings.sensing.pose == PLACED else 0.0)
        node.every(roll_call.INTERVAL, self._inspect)

    def sense(self, now: float) -> None:
        """Hand the drive the poses, fixes and scans that have come."""
        if self._began == -math.inf:
            self._began = now
        if time.monotonic() < self._listen_from:
            if self.node.count_publishers(self.node.resolve_topic_name(topics.COEFFS)):
                self._listen_from = min(self._listen_from, time.monotonic() + HISTORY)
            return
        doubted = len(self.frames.mismatches)
        placed = np.flatnonzero(~self.frames.misplaced(self._began)).tolist()
        self._senses.read(now, placed, begun=bool(self.agents.buffer.newest.any()))
        if len(self.frames.mismatches) > doubted:  # before the report that could start a mission
            self._warn_of_mismatches(now, news=True)

    def command(self, now: float) -> None:
        if now != self._last_now:
            self._last_now = now
            self._advanced = time.monotonic()
        running = time.monotonic() - self._advanced < CLOCK_STALL
        self._send(self.robots.speed * running, self.robots.turn_rate * running)
        self._name_the_stopped(now)

    def halt(self) -> None:
        for _ in range(FAREWELLS):
            self._send(*np.zeros((2, len(self.names))))
            time.sleep(0.02)

    def _send(self, speeds: Array, turn_rates: Array) -> None:
        stamp = codec.to_time(self.node.now())
        for topic, speed, turn_rate in zip(self._commands, speeds, turn_rates, strict=True):
            topic.send(stamp, speed, turn_rate)

    def _name_the_stopped(self, now: float) -> None:
        """At once, since a fault may be over before the next roll call."""
        faults = self.drive.faults
        news = len(faults.keys() - self._stopped)
        self._stopped = set(faults)
        if faults:
            culprits = listed([f"{self.names[k]} ({why})" for k, why in sorted(faults.items())])
            self.agents.health.warn(now, "robots_stopped", f"stopped {culprits}.", news, news > 0)

    def _inspect(self) -> None:
        """Follow the robots' types, and name the faults that ROS itself is silent about."""
        now = self._last_now  # the drive's own time, which must not run ahead of the host's
        position, heading, fresh = self.drive.sense(now)
        for command in self._commands:
            command.inspect()
        unaided = self.drive.localiser.on_odometry() if self.drive.localiser else {}
        poses = np.column_stack([position.real, position.imag, heading]).round(3).tolist()
        misplaced = self.frames.misplaced(self._began)
        mismatches = self._mismatches()
        robots = [
            Presence(
                name=name,
                pose=tuple(poses[k]) if fresh[k] else (),
                takes=self._commands[k].takes,
                watchdog=self._commands[k].watchdog,
                note=MISPLACED if misplaced[k] else self._note(k, fresh[k], mismatches.get(k, "")),
                odometry=unaided.get(k),
                from_mark=round(self.frames.from_mark(k, position[k]), 3) if fresh[k] else None,
                lidar=self._senses.lidar(k),
            )
            for k, name in enumerate(self.names)
        ]
        self._roll.publish(String(data=roll_call.encode(robots)))
        if now:
            self._warn(now, robots)

    def _note(self, robot: int, heard: bool, mismatch: str) -> str:
        command = self._commands[robot]
        fault = self.drive.faults.get(robot)
        deaf = "" if command.takes else f"no base listens to {command.name}"
        sensing = self._senses.inspect(robot, heard)
        state = f"stopped: {fault}" if fault else mismatch if heard else ""
        return "; ".join(filter(None, (state, sensing, command.mismatch or deaf)))

    def _mismatches(self) -> dict[int, str]:
        """Each stands until its robot has a row: whoever starts a mission has read them."""
        buffer = self.agents.buffer
        return {
            k: mismatch for k, mismatch in self.frames.mismatches.items() if not buffer.newest[k]
        }

    def _warn_of_mismatches(self, now: float, news: bool) -> None:
        if mismatches := self.frames.mismatches if news else self._mismatches():
            culprits = listed([f"{self.names[k]} ({how})" for k, how in sorted(mismatches.items())])
            text = f"first poses disagree with the roster: {culprits}. {self.frames.advice}"
            self.agents.health.warn(now, "poses_disagree", text, int(news), always=news)

    def _warn(self, now: float, robots: list[Presence]) -> None:
        def warn(kind: str, culprits: list[str], text: str) -> None:
            if culprits:
                self.agents.health.warn(now, kind, text.format(listed(culprits)))

        self._warn_of_mismatches(now, news=False)
        warn(
            "robots_misplaced",
            [robot.name for robot in robots if robot.note == MISPLACED],
            "{}: " + MISPLACED + ". Put the robots on their marks, and restart every node.",
        )
        warn("cmd_vel_mismatch", [c.mismatch for c in self._commands if c.mismatch][:1], "{}.")
        if time.monotonic() > self._born + DISCOVERY + roll_call.INTERVAL:
            unheard = [name for k, name in enumerate(self.names) if not self.drive.tracked(k)]
            warn("poses_stale", unheard, "no fresh pose from {}: commanding zero.")
            deaf = [topic.name for topic in self._commands if not (topic.takes or topic.mismatch)]
            warn("cmd_vel_unheard", deaf, "no base listens to {}.")
