"""Twelve robots form a ring in ir-sim, a simulator that knows nothing of this package."""

from pathlib import Path

import irsim
import numpy as np

from meanflow_swarm import Scenario, SwarmController

world = irsim.make(str(Path(__file__).with_suffix(".yaml")), display=False, log_level="ERROR")
robots = world.robot_list


def poses():
    return np.array([robot.state[:3, 0] for robot in robots])


body = {"diameter": 0.4, "separation": 0.5, "max_speed": 1.0, "max_turn_rate": 3.0, "track": 0.3}
angles = np.arange(12) * np.pi / 6
ring = 5 + 3 * np.column_stack([np.cos(angles), np.sin(angles)])
swarm = SwarmController(Scenario(robot="unicycle", body=body, source=poses()[:, :2], target=ring))
while not swarm.done:
    commands = swarm.step(world.time, poses())
    world.step(list(commands[:, :, None]), [robot.id for robot in robots])
print(swarm.verdict)
