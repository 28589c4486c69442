"""How planning and exporting a show grow with the swarm: a grid, a sphere, a word, and home.

    python benchmarks/shows.py [DRONES ...]

The peer of the .skyc file is the zipped CSV. Each export runs in a new process, from the scenario
to the verified archive. The closest approach is the one that `export` measures from that archive.
"""

from __future__ import annotations

import itertools
import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import common  # isort: skip

from meanflow_swarm import Scenario
from meanflow_swarm.export import skybrush, skyc
from meanflow_swarm.export.program import Program
from meanflow_swarm.scenario.mission import Mission
from meanflow_swarm.scenario.settings import Settings

SIZES = (500, 5000)
FORMATS = {"skybrush": skybrush, "skyc": skyc}
LEGS = [
    {"target": "sphere", "hold": 5},
    {"target": {"text": "HELLO"}, "hold": 5},
    {"target": "source"},
]


def export(drones: int, form: str) -> tuple[list[float], float, float, float]:
    """The seconds to plan, write and verify, the archive's MB, the peak GiB and the closest m."""
    marks = [time.perf_counter()]
    scenario = Scenario(robot="drone", agents=drones, source="grid", legs=LEGS)
    program = Program.of(Mission(Settings(), scenario=scenario))
    marks.append(time.perf_counter())
    files = FORMATS[form].write(program, "show")
    marks.append(time.perf_counter())
    figures = FORMATS[form].measure(files, program.kind)
    marks.append(time.perf_counter())
    return (
        [b - a for a, b in itertools.pairwise(marks)],
        len(*files.values()) / 1e6,
        resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20,
        figures.closest.distance * program.kind.body.separation,
    )


def main() -> None:
    common.heading(
        *("drones", "format", "plan / write / verify, s", "all, s", "of the CSV's time"),
        *("archive, MB", "memory, GiB", "closest, m"),
    )
    for drones in map(int, sys.argv[1:]) if sys.argv[1:] else SIZES:
        peer = 0.0
        for form in FORMATS:
            with ProcessPoolExecutor(1, get_context("spawn")) as process:
                seconds, size, memory, closest = process.submit(export, drones, form).result()
            peer = peer or sum(seconds)
            common.row(
                *(f"{drones:,}", form, common.slashed(seconds), f"{sum(seconds):.1f}"),
                *(f"{sum(seconds) / peer:.2f}", f"{size:.1f}", f"{memory:.2f}", f"{closest:.2f}"),
            )


if __name__ == "__main__":
    main()
