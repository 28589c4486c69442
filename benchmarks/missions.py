"""Whole simulated missions. Name the parts to run: random, seeds or faults; else all."""

import sys
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import random_missions

from common import heading, row, simulate
from meanflow_swarm import InputError

FIRST_SEED = 20_000
FAULTS = {
    "none": {},
    "30% loss both ways": {"loss": 0.3},
    "delay of half a window": {"delay": 0.625},
    "jitter of half a window, 50% duplicates": {"jitter": 0.625, "duplicates": 0.5},
    "process noise of 2 cm/√s": {"noise": 0.02},
    "20% fail at half time": {"fail": 0.2},
}


def random(count: int = 2000) -> None:
    """Seeds that no fix has been based on. Once one is, move `FIRST_SEED` on."""
    with ProcessPoolExecutor() as pool:
        outcomes = pool.map(outcome_of, range(FIRST_SEED, FIRST_SEED + count))
        summarise([outcome for outcome in outcomes if outcome])


def outcome_of(seed: int) -> random_missions.Outcome | None:
    """A few draws put a goal too near a wall, and are refused before anything moves."""
    try:
        outcome = random_missions.run(random_missions.draw(seed))
    except InputError as error:
        print(f"seed {seed} is refused: {error}", flush=True)
        return None
    if outcome.collided or not outcome.arrived:
        print(f"seed {seed}: {outcome}", flush=True)
    return outcome


def summarise(outcomes: list[random_missions.Outcome]) -> None:
    heading(
        "fault",
        "missions",
        "with a collision",
        "closest, over the separation",
        "missions that arrived",
        "by the controller's account",
        "robots at a goal",
    )
    for fault in (*random_missions.FAULTS, "all"):
        if chosen := [outcome for outcome in outcomes if fault in (outcome.fault, "all")]:
            at_goals, robots = np.sum([(each.at_goals, each.robots) for each in chosen], axis=0)
            row(
                fault,
                f"{len(chosen):,}",
                sum(outcome.collided for outcome in chosen),
                f"{min(outcome.closest for outcome in chosen):.3f}",
                f"{np.mean([outcome.arrived for outcome in chosen]):.1%}",
                f"{np.mean([outcome.claimed for outcome in chosen]):.1%}",
                f"{at_goals / robots:.1%}",
            )


def seeds() -> None:
    heading(
        "worst of 20 seeds",
        "on_target",
        "closest (m)",
        "top speed (m/s)",
        "top turn rate (rad/s)",
        "filter active (%)",
    )
    for name, settings in (
        ("`letters`, 400 robots", {}),
        ("`arena`, 24 robots, exact", {"scenario": "arena", "policy": "exact"}),
    ):
        reports = [simulate(seed=seed, **settings) for seed in range(20)]
        least = (
            min(report[key] for report in reports) for key in ("on_target", "closest_approach")
        )
        most = (
            max(report[key] for report in reports)
            for key in ("top_speed", "top_turn_rate", "filter_active")
        )
        row(name, *(f"{value:.4g}" for value in (*least, *most)))


def faults() -> None:
    heading("fault", "on_target", "rows sent for each agent")
    for name, fault in FAULTS.items():
        report = simulate(scenario="letters_second_order", agents=10_000, **fault)
        counts = report["health"]["controller"]
        row(
            name,
            f"{report['on_target']:.2f}",
            f"{(counts['rows_sent'] + counts['rows_repeated']) / 10_000:.1f}",
        )


if __name__ == "__main__":
    parts = {part.__name__: part for part in (random, seeds, faults)}
    for name in sys.argv[1:] or parts:
        parts[name]()
