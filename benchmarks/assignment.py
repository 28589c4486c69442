"""The assignment solver beside SciPy and POT, and the exact policy beside the learned one.

Name the parts to run: peers, clusters, scaling, awkward, again, policies. With none, all run.
"""

import sys
import time
import tracemalloc
from collections.abc import Callable
from functools import partial
from typing import Any

from common import heading, mission, row, seconds, simulate  # isort: skip

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

from meanflow_swarm import Scenario, assign
from meanflow_swarm.base.arrays import Array, padded
from meanflow_swarm.controller.belief import Snapshot
from meanflow_swarm.controller.policies.choice import Policies

PAIRS = {
    "ring → letters": ({"shape": "ring", "width": 12}, {"text": "DCJK", "width": 10}),
    "disc → ring": ({"shape": "disc", "width": 4}, {"shape": "ring", "width": 4}),
    "sphere → torus": ({"shape": "sphere", "width": 4}, {"shape": "torus", "width": 4}),
}
PEER_POINTS, MANY = 5000, 100_000
# Each side of a unit square or cube: None for even points, or (clusters, their deviation).
LAYOUTS = {
    "even → even": (2, None, None),
    "even → even, in 3-D": (3, None, None),
    "4 depots → even": (2, (4, 0.0), None),
    "even → 4 depots": (2, None, (4, 0.0)),
    "5 loose clusters → even": (2, (5, 0.01), None),
    "5 tight clusters → even": (2, (5, 0.001), None),
    "5 tight clusters → even, in 3-D": (3, (5, 0.001), None),
    "5 loose clusters → 5 others": (2, (5, 0.01), (5, 0.01)),
    "5 tight clusters → 5 others": (2, (5, 0.001), (5, 0.001)),
}


def clouds(pair: str, n: int) -> tuple[Array, Array]:
    source, target = PAIRS[pair]
    scenario, rng = Scenario(source=source, target=target), np.random.default_rng(0)
    return scenario.source.sample(n, rng), scenario.target.sample(n, rng)


def timed(work: Callable[[], Any]) -> tuple[Any, float]:
    began = time.perf_counter()
    return work(), time.perf_counter() - began


def by_scipy(starts: Array, goals: Array) -> float:
    cost = cdist(starts, goals, "sqeuclidean")
    return float(cost[linear_sum_assignment(cost)].sum())


def by_pot(starts: Array, goals: Array) -> float:
    import ot

    return len(starts) * float(
        ot.emd2([], [], cdist(starts, goals, "sqeuclidean"), numItermax=10**8)
    )


def peers() -> None:
    by_pot(*clouds("disc → ring", 10))  # its import
    heading(
        *("shapes", "5,000 (s)", "cost over SciPy's", "SciPy", "POT"),
        *("100,000 (s)", "of SciPy's 5,000", "proved excess", "true excess"),
    )
    for pair in PAIRS:
        few, many = clouds(pair, PEER_POINTS), clouds(pair, MANY)
        (least, scipy), (other, pot) = timed(partial(by_scipy, *few)), timed(partial(by_pot, *few))
        assert np.isclose(least, other), "the peers disagree"
        ours, large = seconds(partial(assign, *few)), seconds(partial(assign, *many))
        near, best = (assign(*many, tolerance=t, details=True) for t in (None, 0))
        row(
            pair,
            f"{ours:.3f}",
            f"{assign(*few, details=True).cost / least - 1:.0e}",
            f"{scipy:.1f} s, {scipy / ours:.0f}×",
            f"{pot:.1f} s, {pot / ours:.0f}×",
            f"{large:.2f}",
            f"{large / scipy:.2f}",
            f"{near.excess:.2%}",
            f"{near.cost / best.cost - 1:.2%}",
        )


def laid_out(layout: str, n: int) -> list[Array]:
    (dim, *sides), rng = LAYOUTS[layout], np.random.default_rng(0)

    def clustered(count: int, deviation: float) -> Array:
        return rng.random((count, dim))[rng.integers(count, size=n)] + rng.normal(
            0, deviation, (n, dim)
        )

    return [clustered(*side) if side else rng.random((n, dim)) for side in sides]


def clusters() -> None:
    """POT gets fewer points, since its matrix for 20,000 would take 3 GB."""
    by_pot(*laid_out("even → even", 10))  # its import
    assign(*laid_out("4 depots → even", 2000))  # the loops that only clusters use
    heading("points", "20,000 (s)", "of even points", "3,000 (s)", "POT", "cost over POT's")
    times = {name: seconds(partial(assign, *laid_out(name, 20_000))) for name in LAYOUTS}
    even_by_dim = {2: times["even → even"], 3: times["even → even, in 3-D"]}
    for name, large in times.items():
        few, even = laid_out(name, 3000), even_by_dim[LAYOUTS[name][0]]
        (least, pot), ours = timed(partial(by_pot, *few)), seconds(partial(assign, *few))
        row(
            name,
            f"{large:.2f}",
            f"{large / even:.1f}×",
            f"{ours:.2f}",
            f"{pot:.1f} s, {pot / ours:.0f}×",
            f"{assign(*few, details=True).cost / least - 1:.0e}",
        )


def scaling() -> None:
    heading("shapes", "points", "seconds", "ratio", "peak MiB", "ratio")
    for pair in PAIRS:
        for sizes in ((2000, 20_000), (10_000, 100_000), (100_000, 1_000_000)):
            times, peaks = zip(*(_time_and_memory(pair, n) for n in sizes), strict=True)
            row(
                pair,
                " → ".join(f"{n:,}" for n in sizes),
                " → ".join(f"{t:.2f}" for t in times),
                f"{times[1] / times[0]:.1f}",
                " → ".join(f"{peak:.1f}" for peak in peaks),
                f"{peaks[1] / peaks[0]:.1f}",
            )


def _time_and_memory(pair: str, n: int) -> tuple[float, float]:
    work = partial(assign, *clouds(pair, n))
    tracemalloc.start()
    taken = seconds(work, repeats=3 if n <= MANY else 1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return taken, peak / 2**20


def awkward() -> None:
    rng, n = np.random.default_rng(0), 70**2
    square, other = rng.random((2, n, 2))
    lattice = np.column_stack(np.divmod(np.arange(n), 70)).astype(float)
    cases = {
        "two random squares": (square, other),
        "a lattice, turned by 45°": (lattice, lattice @ [[1, 1], [-1, 1]]),
        "20 goals, each many times": (square, other[rng.integers(20, size=n)]),
        "on a line": (square * [1, 0], other * [1, 0]),
        "nearly on a line": (square * [1, 1e-3], other * [1, 1e-3]),
        "a million widths apart": (square, other + 1e6),
        "UTM, one pair at the origin": [
            np.vstack([50 * side[1:] + [5e5, 5.4e6], [0, 0]]) for side in (square, other)
        ],
        "a fifth are spare": (square, other[: 4 * n // 5]),
        "one start far from the rest": (np.vstack([square[1:], [1e4, 0]]), other),
    }
    heading(f"{n:,} points", "seconds")
    for name, sides in cases.items():
        row(name, f"{seconds(partial(assign, *sides), repeats=1):.2f}")


def again() -> None:
    starts, goals = clouds("ring → letters", 20_000)
    first, there, pushed = assign(starts, goals, details=True), np.arange(1, 20_000), starts.copy()
    pushed[:10] += np.random.default_rng(0).normal(size=(10, 2))
    heading("20,000 points", "afresh (s)", "from the last answer (s)")
    for name, now, previous in (
        ("one is lost", starts[there], first.among(there)),
        ("ten are pushed by a metre", pushed, first),
    ):
        times = (seconds(partial(assign, now, goals, previous=p)) for p in (None, previous))
        row(name, *(f"{t:.2f}" for t in times))


def policies() -> None:
    heading("agents", "policy", "on_target", "unevenness", "mean energy", "first rows (s)")
    swarms = [(24, "unicycle"), (400, "unicycle")]
    for agents, robot in swarms + [(n, "linear") for n in (2000, 20_000, 100_000, 1_000_000)]:
        for policy in ("exact", "learned"):
            settings = {"policy": policy, "agents": agents, "robot": robot}
            report = simulate(**settings)
            row(
                f"{agents:,} {robot}",
                policy,
                f"{report['on_target']:.1f}",
                f"{report['unevenness']:.2f}",
                f"{report['mean_energy']:.4f}",
                f"{_first_rows(settings):.3f}",
            )


def _first_rows(settings: dict[str, Any]) -> float:
    """Seconds from the swarm's state to the first window's coefficients."""
    plan = mission(**settings)
    swarm, everyone = plan.swarm, np.ones(plan.swarm.agents, bool)
    state = Snapshot(padded(swarm.starts, swarm.dynamics.states), everyone, everyone)
    choice, began = Policies(plan, range(swarm.agents)), time.perf_counter()
    guidance = choice.for_leg(plan.legs[0], state, plan.legs[0], None).guidance
    guidance.coefficients(state, 0.0, guidance.boundary(1))
    return time.perf_counter() - began


if __name__ == "__main__":
    assign(*clouds("ring → letters", 30_000))  # compiles the solver, or loads it
    parts = {part.__name__: part for part in (peers, clusters, scaling, awkward, again, policies)}
    for name in sys.argv[1:] or parts:
        parts[name]()
