"""Memory and time in one mission whose goals keep replacing each other. See docs/goals.md."""

from __future__ import annotations

import argparse
import gc
import sys
import tempfile
import time
from types import FunctionType, ModuleType

import numpy as np

from common import heading, mission, row
from meanflow_swarm.base import limits
from meanflow_swarm.protocol.goals import text_goal
from meanflow_swarm.report.results import Result
from meanflow_swarm.simulation.wiring import Wiring

INTERVAL = 0.6  # s between goals: a little over the least that a controller accepts
EARLY = 3 * limits.LEGS  # the goal by which the recorder and the logbook have long been full
TIMED = limits.LEGS  # goals over which the median time is taken


def megabytes(root: object, seen: set[int]) -> float:
    """The size of all the objects that `root` leads to, but for code and those already `seen`."""
    waiting, total = [root], 0
    while waiting:
        item = waiting.pop()
        if id(item) in seen or isinstance(item, (type, ModuleType, FunctionType)):
            continue
        seen.add(id(item))
        total += sys.getsizeof(item)
        waiting += [item.base] if isinstance(item, np.ndarray) else gc.get_referents(item)
    return total / 1e6


def give_goals(simulation: Wiring, count: int) -> list[float]:
    """The MB of mission, recorder and controller after `count` goals, and the ms for a goal."""
    controller, times = simulation.controllers[0], []
    # Listed points need no layout, whose time would hide any growth in the recorder's.
    starts = simulation.swarm.starts
    goals = [str(points.round(3).tolist()) for points in (-starts, starts)]
    for k in range(count):
        began = time.process_time()
        controller.take_goal(simulation.now, text_goal(goals[k % len(goals)]))
        until = simulation.now + INTERVAL
        while simulation.now < until:
            simulation.step()
        times.append(time.process_time() - began)
    milliseconds = 1000 * float(np.median(times[-TIMED:]))
    seen: set[int] = set()
    parts = (simulation.mission, simulation.recorder, controller)
    return [*(megabytes(part, seen) for part in parts), milliseconds]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--goals", type=int, default=5000)
    parser.add_argument("--agents", type=int, default=100)
    parser.add_argument("--robot", default="linear")
    arguments = parser.parse_args()
    if arguments.goals <= EARLY:
        parser.error(f"--goals must be over {EARLY}.")
    simulation = Wiring(mission(agents=arguments.agents, robot=arguments.robot, policy="exact"))
    while not simulation.recorder.under_way:
        simulation.step()
    early = give_goals(simulation, EARLY)
    late = give_goals(simulation, arguments.goals - EARLY)
    heading("", f"at goal {EARLY}", f"at goal {arguments.goals:,}", "ratio")
    names = (
        "the mission that both share, MB",
        "recorder, MB",
        "controller, MB",
        "time for each goal, ms",
    )
    for name, before, after in zip(names, early, late, strict=True):
        row(name, f"{before:.2f}", f"{after:.2f}", f"{after / before:.2f}")
    for _ in simulation.run():
        pass
    began, recording = time.process_time(), simulation.recorder.take()
    result = Result(simulation.mission, recording, simulation.health())
    with tempfile.TemporaryDirectory() as folder:
        result.save(folder)
    print(f"\n{recording.planned_legs:,} legs, {len(recording.legs)} kept: {result.verdict}")
    print(f"The results took {time.process_time() - began:.1f} s to write.")


if __name__ == "__main__":
    main()
