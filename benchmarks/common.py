"""What the benchmarks share. Import it first: it limits NumPy's threads as the commands do."""

from __future__ import annotations

import os
import time
from collections.abc import Callable, Iterable
from typing import Any

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np

import meanflow_swarm
from meanflow_swarm import Scenario
from meanflow_swarm.base.arrays import Array, padded
from meanflow_swarm.judging.metrics import Scorer
from meanflow_swarm.scenario.mission import Mission
from meanflow_swarm.scenario.options import read_settings

Field = Callable[[Array, float, float], Array]


def seconds(work: Callable[[], object], repeats: int = 3) -> float:
    """The median time of a call."""
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        work()
        times.append(time.perf_counter() - began)
    return float(np.median(times))


def heading(*names: str) -> None:
    print()
    row(*names)
    print("|---" * len(names) + "|")


def row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def slashed(values: Iterable[float], digits: int = 1) -> str:
    return " / ".join(f"{value:.{digits}f}" for value in values)


def mission(**settings: Any) -> Mission:
    return Mission(read_settings(settings))


def simulate(**settings: Any) -> dict[str, Any]:
    """The report of one simulated mission."""
    return meanflow_swarm.simulate(**settings).report


def roll_out(
    scenario: Scenario, field: Field, windows: int, push: float = 0.0, agents: int = 100_000
) -> tuple[dict[str, float], Array]:
    """Figures and end points of fresh agents. `push` shoves them at half time."""
    rng, step, dim = np.random.default_rng(12345), scenario.duration / windows, scenario.dim
    starts, window = scenario.source.sample(agents, rng), scenario.dynamics.window(step)
    z, energy = padded(starts, scenario.dynamics.states), np.zeros(agents)
    for k in range(windows):
        if push and k == windows // 2:
            z[:, :dim] += rng.normal(0, push * scenario.size, (agents, dim))
        c = field(z, k * step, (k + 1) * step)
        z, energy = window.step(z, c), energy + window.energy(c)
    scorer = Scorer(scenario.target, scenario.size)
    return scorer.figures(scenario.dynamics, scenario.duration, starts, z, energy), z[:, :dim]
