"""Memory and time in one mission whose goals keep replacing each other. See docs/goals.md."""

from __future__ import annotations

import argparse
import gc
import sys
import tempfile
import time
from types import FunctionType, ModuleType

import numpy as np

from common import heading, row
from meanflow_swarm import Simulation
from meanflow_swarm.base import limits

INTERVAL = 0.6  # s between goals: a little over the least that a controller accepts
EARLY = 3 * limits.LEGS  # the goal by which the recorder and the logbook have long been full
TIMED = limits.LEGS  # goals over which the median time is taken


def megabytes(root: object) -> float:
    """The size of all the objects that `root` leads to, but for code."""
    waiting = [root]
    seen: set[int] = set()
    total = 0
    while waiting:
        item = waiting.pop()
        if id(item) in seen or isinstance(item, (type, ModuleType, FunctionType)):
            continue
        seen.add(id(item))
        total += sys.getsizeof(item)
        waiting += [item.base] if isinstance(item, np.ndarray) else gc.get_referents(item)
    return total / 1e6


def give_goals(simulation: Simulation, starts: np.ndarray, count: int) -> tuple[float, float]:
    """The MB of the whole simulation after `count` goals, and the ms for a goal."""
    times = []
    for k in range(count):
        began = time.process_time()
        # Listed points need no layout, whose time would hide any growth in the recorder's.
        simulation.send(starts if k % 2 else -starts)
        until = simulation.clock + INTERVAL
        while simulation.clock < until:
            simulation.step()
        times.append(time.process_time() - began)
    return megabytes(simulation), 1000 * float(np.median(times[-TIMED:]))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--goals", type=int, default=5000)
    parser.add_argument("--agents", type=int, default=100)
    parser.add_argument("--robot", default="linear")
    arguments = parser.parse_args()
    if arguments.goals <= EARLY:
        parser.error(f"--goals must be over {EARLY}.")
    simulation = Simulation(agents=arguments.agents, robot=arguments.robot, policy="exact")
    starts = simulation.poses[:, :2]
    while not simulation.time:
        simulation.step()
    early = give_goals(simulation, starts, EARLY)
    late = give_goals(simulation, starts, arguments.goals - EARLY)
    heading("", f"at goal {EARLY}", f"at goal {arguments.goals:,}", "ratio")
    names = "memory, MB", "time for each goal, ms"
    for name, before, after in zip(names, early, late, strict=True):
        row(name, f"{before:.2f}", f"{after:.2f}", f"{after / before:.2f}")
    while not simulation.done:
        simulation.step()
    began = time.process_time()
    result = simulation.result()
    with tempfile.TemporaryDirectory() as folder:
        result.save(folder)
    legs = result.report["legs"]
    print(f"\n{legs[-1]['number']:,} legs, {len(legs)} kept: {result.verdict}")
    print(f"The results took {time.process_time() - began:.1f} s to write.")


if __name__ == "__main__":
    main()
