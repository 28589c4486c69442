"""Ground robots for tests: a swarm from plain keys, and a lab of late robots."""

import math
from collections import deque
from unittest import mock

import numpy as np

from meanflow_swarm import Scenario
from meanflow_swarm.agent.ground.assembly import real_robots, wheeled_robots
from meanflow_swarm.agent.host import AgentHost
from meanflow_swarm.protocol.messages import FAULTS
from meanflow_swarm.scenario.mission import Mission
from meanflow_swarm.scenario.options import read_settings
from meanflow_swarm.simulation.rehearsal import Rehearsal
from meanflow_swarm.simulation.wiring import Wiring

STEP = 1 / 30


def ground_mission(starts, goals=None, settings=None, **keys):
    starts = np.array(starts, float)
    goals = starts + np.array([1, 0]) if goals is None else np.array(goals, float)
    scenario = Scenario(source=starts, target=goals, **{"robot": "unicycle"} | keys)
    return Mission(read_settings(settings or {}), scenario=scenario)


def rows_at(velocities, start, seconds):
    """Each robot is to drive at its velocity for so long."""
    end = start + seconds
    return np.array([[k, start, end, end, *v] for k, v in enumerate(velocities)], float)


class Lab:
    """Robots that obey `latency` late, with limited acceleration, behind the real back end."""

    def __init__(self, poses, latency=0.3, pose_every=6, settings=None, **keys):
        self.poses, n = np.array(poses, float), len(poses)
        settings = {"rehearse": True} | (settings or {})
        self.swarm = ground_mission(self.poses[:, :2], settings=settings, **keys).swarm
        self.drive = real_robots(self.swarm, range(n))
        self.robots = wheeled_robots(self.swarm, range(n), self.drive)
        self.host = AgentHost(self.swarm, range(n), self.robots)
        self.pose_every, self.steps = pose_every, 0
        self.queue = deque([np.zeros((n, 2))] * round(latency / STEP))
        self.motion, self.grip, self.offset = np.zeros((n, 2)), np.ones((n, 1)), np.zeros((n, 3))
        self.path, self.commands, self.reported = [], [], []

    @property
    def now(self):
        return 100 + self.steps * STEP

    def send(self, velocities, seconds):
        self.host.receive(self.now, rows_at(velocities, self.now + 0.1, seconds))

    def faults(self):
        return [FAULTS[int(code)] for code in self.report["fault"]]

    def run(self, seconds, each_step=lambda: None):
        for _ in range(round(seconds / STEP)):
            if self.steps % self.pose_every == 0:
                for k, pose in enumerate((self.poses + self.offset).tolist()):
                    self.drive.observe(k, self.now, self.now, *pose)
            each_step()
            for report in self.host.tick(self.now):
                self.report, self.reported = report.points, report.points["id"].tolist()
            self.commands.append(self.robots.commands())
            self.queue.append(self.commands[-1])
            most = STEP * np.array([2.5, 3.2])
            self.motion += np.clip(self.queue.popleft() - self.motion, -most, most)
            for pose, (speed, turn) in zip(self.poses, self.grip * self.motion, strict=True):
                pose += STEP * np.array(
                    [speed * math.cos(pose[2]), speed * math.sin(pose[2]), turn]
                )
            self.path.append(self.poses.copy())
            self.steps += 1
        return self


def rehearsal(starts, goals, settings, lidars=None, yaw=0.0, **keys):
    """A mission of robots that face this way and have these lidars, and its drive."""
    real_start = Rehearsal.__init__

    def start(drive, bodies, *parts, **more):
        bodies.heading[:] = yaw
        real_start(drive, bodies, *parts, **more)
        drive.scanners = lidars or drive.scanners

    settings = {"use_scan": True, "control_rate": 10, "state_rate": 10} | settings
    with mock.patch.object(Rehearsal, "__init__", start):
        wiring = Wiring(ground_mission(starts, goals, settings, **{"body": "turtlebot3"} | keys))
    return wiring, wiring.hosts[0].robots.drive
