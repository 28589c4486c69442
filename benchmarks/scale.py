"""A million agents in `simulate`: time beside exact assignment, scaling, and memory."""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import ot
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

from common import heading, mission, row, seconds
from meanflow_swarm import Simulation


def window_seconds(agents: int, device: str) -> float:
    """All that `simulate` does in a window: agents, reports, prediction, inference, recording."""
    simulation = Simulation(robot="linear", agents=agents, device=device)
    scenario = mission().scenario

    def run(span: float) -> None:
        until = simulation.clock + span * (1 - 1e-9)
        while simulation.clock < until:
            simulation.step()

    while not simulation.time:
        simulation.step()
    return seconds(lambda: run(scenario.duration / scenario.windows), repeats=7)


def whole_command(agents: int, device: str) -> tuple[float, float]:
    """Seconds and peak GiB of `simulate`, with its scoring and its picture."""
    with tempfile.TemporaryDirectory() as folder:
        flags = ["--robot", "linear", "--agents", str(agents), "--device", device, "--out", folder]
        began = time.perf_counter()
        command = [sys.executable, "-m", "meanflow_swarm", "simulate", *flags]
        child = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        _, status, usage = os.wait4(child.pid, 0)
    if status:
        raise SystemExit(f"failed: {' '.join(command)}")
    return time.perf_counter() - began, usage.ru_maxrss / 2**20


def resident_after_missions(count: int, device: str) -> list[float]:
    """One swarm, which gets a goal whenever its mission has ended."""
    simulation = Simulation(robot="linear", agents=2000, device=device)
    resident = []
    for k in range(count):
        while not simulation.done:
            simulation.step()
        simulation.send({"target": "ring" if k % 2 else "disc", "policy": "learned"})
        pages = int(Path("/proc/self/statm").read_text().split()[1])
        resident.append(pages * os.sysconf("SC_PAGE_SIZE") / 2**20)
    return resident


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--device", default="auto")
    device = parser.parse_args().device
    # First, because a child's peak memory counts this process's at the moment of the fork.
    (small, _), (large, peak) = (whole_command(n, device) for n in (100_000, 1_000_000))
    resident = resident_after_missions(100, device)
    scenario, rng = mission().scenario, np.random.default_rng(0)

    def cost() -> np.ndarray:
        return cdist(
            scenario.source.sample(2000, rng), scenario.target.sample(2000, rng), "sqeuclidean"
        )

    scipy, pot = (
        seconds(lambda: linear_sum_assignment(cost()), 5),
        seconds(lambda: ot.emd([], [], cost(), 10**7), 5),
    )
    tenth, million = (window_seconds(n, device) for n in (100_000, 1_000_000))

    heading(f"device {device}", "measured", "beside", "ratio")
    window = ("one window, 1,000,000 agents", f"{million:.2f} s")
    row(*window, f"SciPy's assignment of 2,000: {scipy:.2f} s", f"{million / scipy:.2f}")
    row(*window, f"POT's assignment of 2,000: {pot:.2f} s", f"{million / pot:.2f}")
    row(*window, f"100,000 agents: {tenth:.3f} s", f"{million / tenth:.1f}")
    row(
        "whole command, 1,000,000 agents",
        f"{large:.1f} s",
        f"100,000 agents: {small:.1f} s",
        f"{large / small:.1f}",
    )
    row("its peak memory", f"{peak:.2f} GiB", "2 GiB", f"{peak / 2:.2f}")
    row(
        "memory after 100 missions",
        f"{resident[-1]:.1f} MiB",
        f"after 10: {resident[9]:.1f} MiB",
        f"{resident[-1] / resident[9]:.3f}",
    )


if __name__ == "__main__":
    main()
