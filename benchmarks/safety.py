"""A call of `SafetyFilter`, and a host's whole control step, beside RVO2's in the same crowd.

Robots stand 0.3 m apart, as in the demo, and each wants full speed in a direction of its own.
With scans they are rehearsed real robots. Each sends 360 beams at 5 Hz, and there is an unmapped
post for every 25 robots. The time that it takes to cast the beams is left out.
"""

import math
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pyrvo

from common import heading, mission, row, seconds
from meanflow_swarm import SafetyFilter
from meanflow_swarm.base.arrays import Array
from meanflow_swarm.protocol.messages import make_rows
from meanflow_swarm.simulation.hosts import simulated_agents

STEPS = 60
REPEATS = 5
RATE = 30
SCAN_STEPS = 6  # in which every robot sends one scan


def crowd(n: int) -> tuple[Array, Array]:
    rng = np.random.default_rng(0)
    lattice = np.column_stack(np.divmod(np.arange(n), math.isqrt(n)))
    angle = rng.uniform(0, 2 * math.pi, n)
    return 0.3 * lattice + rng.uniform(-0.05, 0.05, (n, 2)), 0.2 * np.column_stack(
        [np.cos(angle), np.sin(angle)]
    )


def filter_alone(starts: Array, wanted: Array, robot: str) -> float:
    """The robots move as they are told, for as many steps as RVO2's do. That is not timed."""
    safe = SafetyFilter("robotarium", rate=RATE, robot=robot)
    poses = np.column_stack([starts, np.zeros(len(starts))])
    safe(poses, wanted)  # numba starts
    times = []
    for _ in range(REPEATS * STEPS):
        began = time.perf_counter()
        commands = safe(poses, wanted)
        times.append(time.perf_counter() - began)
        speed = commands[:, 0] + 1j * commands[:, 1] * (robot == "omni")
        velocity = speed * np.exp(1j * poses[:, 2])
        poses += np.column_stack([velocity.real, velocity.imag, commands[:, -1]]) / RATE
    return float(np.median(np.reshape(times, (REPEATS, STEPS)).mean(axis=1)))


def whole_step(starts: Array, wanted: Array) -> float:
    n = len(starts)
    host, clock = simulated_agents(mission(agents=n).swarm, range(n), starts), iter(range(10**6))
    host.receive(1.0, make_rows(np.arange(n), 1.0, 60.0, 60.0, wanted))
    return (
        seconds(lambda: [host.tick(1 + next(clock) / RATE) for _ in range(STEPS)], REPEATS) / STEPS
    )


def with_scans(starts: Array, wanted: Array) -> float:
    n = len(starts)
    posts = ";".join(f"{x + 0.15},{y + 0.15},0.02" for x, y in starts[::25])
    swarm = mission(agents=n, use_scan=True, unmapped=posts).swarm
    host: Any = simulated_agents(swarm, range(n), starts)
    floor, casting = host.robots.drive.floor, [0.0]

    def left_out(work: Any) -> Any:
        def timed(*arguments: Any) -> Any:
            began, result = time.perf_counter(), work(*arguments)
            casting[0] += time.perf_counter() - began
            return result

        return timed

    floor.ranges, floor.walk, floor.gaps = map(left_out, (floor.ranges, floor.walk, floor.gaps))
    host.receive(1.0, make_rows(np.arange(n), 1.0, 60.0, 60.0, wanted))
    times = []
    for step in range(1 + 3 * SCAN_STEPS):
        began, casting[0] = time.perf_counter(), 0.0
        host.tick(1 + step / RATE)
        times.append(time.perf_counter() - began - casting[0])
    return float(np.mean(times[-2 * SCAN_STEPS :]))


def rvo2(starts: Array, wanted: Array) -> float:
    # Ten neighbours within 0.5 m, and a horizon of 1 s. Only its C++ step is timed.
    simulator = pyrvo.RVOSimulator(1 / RATE, 0.5, 10, 1.0, 1.0, 0.0675, 0.2)
    for start, velocity in zip(starts.tolist(), wanted.tolist(), strict=True):
        simulator.set_agent_pref_velocity(simulator.add_agent(start), velocity)
    return seconds(lambda: [simulator.do_step() for _ in range(STEPS)], REPEATS) / STEPS


def main() -> None:
    heading("robots", "our step", "for each robot", "RVO2's step", "ratio")
    steps: dict[str, Callable[[Array, Array], float]] = {
        "SafetyFilter": partial(filter_alone, robot="unicycle"),
        "SafetyFilter, omni": partial(filter_alone, robot="omni"),
        "whole step": whole_step,
        "whole step with scans": with_scans,
    }
    for n in (500, 5000):
        peer = rvo2(*crowd(n))
        for how, step in steps.items():
            own = step(*crowd(n))
            times = f"{1e3 * own:.2f} ms", f"{1e6 * own / n:.2f} µs", f"{1e3 * peer:.2f} ms"
            row(f"{n:,}, {how}", *times, f"{own / peer:.2f}")


if __name__ == "__main__":
    main()
