"""What it costs to watch a swarm for the need to heal, and how long a new field takes.

    python benchmarks/healing.py [AGENTS ...]

The western third is lost at half time. All times are the processor's.
"""

from __future__ import annotations

import sys
import time
from collections.abc import Callable
from typing import Any

from common import heading, row  # isort: skip

import numpy as np

from meanflow_swarm import Scenario, Simulation, assign

SIZES = (5000, 20_000, 100_000, 1_000_000)
WORDS = {"source": {"text": "AYKJ", "width": 16}, "target": {"text": "DCJK", "width": 16}}
DURATION, WINDOWS = 20, 16


def timed(owner: object, method: str) -> list[float]:
    """A list that gets the seconds of each call of this method."""
    times: list[float] = []
    call: Callable[..., Any] = getattr(owner, method)

    def timing(*arguments: Any, **keywords: Any) -> Any:
        began = time.process_time()
        outcome = call(*arguments, **keywords)
        times.append(time.process_time() - began)
        return outcome

    setattr(owner, method, timing)
    return times


def assigning(scenario: Scenario) -> float:
    rng = np.random.default_rng(0)
    ends = [formation.sample(100_000, rng) for formation in (scenario.source, scenario.target)]
    assign(*(points[:10_000] for points in ends))  # which compiles it
    began = time.process_time()
    assign(*ends)
    return time.process_time() - began


def costs(scenario: Scenario, agents: int, broadcast: str) -> tuple[float, float, float]:
    """Seconds of watching in a window, of working one out, and from a known loss to a new plan."""
    swarm = Simulation(scenario, agents=agents, policy="learned", broadcast=broadcast, noise=0.01)
    controller = swarm._wiring.controllers[0]
    while swarm.time < DURATION / 4:
        swarm.step()
    watching = timed(controller._healer, "advance")
    while swarm.time < DURATION / 2:
        swarm.step()
    watched = sum(watching) / (WINDOWS / 4)
    guidance = controller.planner.present.guidance
    windows = timed(guidance, "coefficients")
    guidance.coefficients(controller.context.belief.measured(swarm.clock), DURATION / 2, DURATION)
    swarm.fail(np.flatnonzero(swarm.state[:, 0] < -8 / 3))
    ticks, sendings = timed(controller, "tick"), timed(controller, "field_chunks")
    while not controller.checkpoint.legs[-1].healings:
        assert not swarm.done, swarm.result().verdict
        swarm.step()
    return watched, windows[0], ticks[-1] + sendings[-1]


def main(sizes: list[int]) -> None:
    scenario = Scenario(**WORDS, duration=DURATION, windows=WINDOWS)
    assigned = assigning(scenario)
    print(f"Assigning 100,000 points takes {assigned:.2f} s.")
    heading("agents", "broadcast", "watching (ms)", "over a window", "healing (s)", "over assign")
    for agents in sizes:
        for broadcast in ("rows", "field"):
            watched, window, healed = costs(scenario, agents, broadcast)
            watching = f"{1000 * watched:.1f}", f"{watched / window:.2f}"
            row(f"{agents:,}", broadcast, *watching, f"{healed:.2f}", f"{healed / assigned:.1f}")


if __name__ == "__main__":
    main([int(word) for word in sys.argv[1:]] or list(SIZES))
