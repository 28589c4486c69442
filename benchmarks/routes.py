"""Robots among walls: each mission's time over its lower bound, and what planning costs.

python benchmarks/routes.py [MISSION ...]       simulate these missions, or all
python benchmarks/routes.py --maps              time the planning on ever larger maps
python benchmarks/routes.py --crowds            time the planning for ever more robots
python benchmarks/routes.py --write DIR         only write the scenarios, as for `run`
"""

from __future__ import annotations

import argparse
import resource
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import floors
import numpy as np
from floors import Box, Floor
from scipy.sparse import csr_matrix
from scipy.sparse.csgraph import maximum_bipartite_matching

import common
from meanflow_swarm.controller.belief import Snapshot
from meanflow_swarm.controller.policies.choice import Policies
from meanflow_swarm.controller.policies.courses import compile_now
from meanflow_swarm.planning.routing.roadmap import roadmap_of
from meanflow_swarm.planning.routing.routes import Routes
from meanflow_swarm.report import results
from meanflow_swarm.scenario.mission import Mission
from meanflow_swarm.simulation.wiring import Wiring

LEFT, RIGHT, ALL = (0, 0, 0.3, 1), (0.7, 0, 1, 1), (0, 0, 1, 1)
SMALL, BURGER = "robotarium", "turtlebot3"
# The floor, the body, the robots, where they start and end, and the separations between places.
MISSIONS: dict[str, tuple[Callable[[], Floor], str, int, Box, Box, float]] = {
    "door": (lambda: floors.two_rooms(0.5), SMALL, 60, LEFT, RIGHT, 1.6),
    "slit": (lambda: floors.two_rooms(0.18), SMALL, 30, LEFT, RIGHT, 1.6),
    "corridor": (lambda: floors.two_rooms(0.3, depth=2), SMALL, 40, LEFT, RIGHT, 1.2),
    "pillars": (lambda: floors.pillars(45), SMALL, 200, LEFT, RIGHT, 1.6),
    "maze": (lambda: floors.maze(6, 8, 0.05), SMALL, 40, (0, 0, 1, 0.4), (0, 0.6, 1, 1), 1.3),
    "narrow_maze": (lambda: floors.maze(12, 4, 0.05, seed=1), SMALL, 30, LEFT, RIGHT, 1.2),
    "offices": (lambda: floors.offices(5, 3, yaw=0.5), BURGER, 100, LEFT, RIGHT, 1.6),
    "warehouse": (floors.warehouse, SMALL, 1000, (0, 0.1, 0.25, 0.9), (0.27, 0, 0.7, 1), 3),
}


def written(name: str, folder: Path) -> Path:
    floor, *rest = MISSIONS[name]
    return floor().scenario(folder, name, *rest)  # type: ignore[arg-type]


def lower_bound(mission: Mission) -> float:
    """Seconds at top speed for the longest way, under the assignment that makes it shortest."""
    swarm, goals = mission.swarm, mission.legs[0].target.vertices
    routes = Routes(roadmap_of(swarm.world, swarm.body.diameter / 2), goals)
    lengths = routes.lengths(routes.locate(swarm.starts), np.arange(len(goals)))
    short, enough = 0.0, float(lengths[np.isfinite(lengths)].max())
    while enough - short > 1e-3 * enough:
        middle = (short + enough) / 2
        matched = (maximum_bipartite_matching(csr_matrix(lengths <= middle)) >= 0).all()
        short, enough = (short, middle) if matched else (middle, enough)
    return short / swarm.body.max_speed


def missions(names: list[str], folder: Path) -> None:
    common.heading(
        *("mission", "robots", "complete", "seconds", "lower bound", "ratio"),
        *("closest, m", "clearance, m", "times real time"),
    )
    for name in names:
        began, mission = time.process_time(), common.mission(scenario=str(written(name, folder)))
        simulation = Wiring(mission)
        for _ in simulation.run():
            pass
        computing = time.process_time() - began
        report = results.write(mission, simulation.recorder.take(), simulation.health())
        seconds, bound = report["legs"][0]["end"] - report["legs"][0]["start"], lower_bound(mission)
        common.row(
            *(name, f"{mission.swarm.agents:,}", "yes" if report["complete"] else "no"),
            *(f"{seconds:.0f}", f"{bound:.0f}", f"{seconds / bound:.2f}"),
            *(f"{report['closest_approach']:.3f}", f"{report['clearance']:.3f}"),
            f"{seconds / computing:.1f}",
        )


def planned(mission: Mission) -> None:
    swarm = mission.swarm
    everyone = np.ones(swarm.agents, bool)
    state = Snapshot(swarm.starts, everyone, everyone, world=swarm.world)
    Policies(mission, range(swarm.agents)).for_leg(mission.legs[0], state, mission.legs[0], None)


def maps(folder: Path) -> None:
    common.heading("cells", "wall faces", "read, s", "plan for 100 robots, s", "peak memory, GB")
    for rooms in (12, 50, 99):
        floor = floors.offices(rooms, rooms)
        path = floor.scenario(folder, "large", BURGER, 100, (0, 0, 0.2, 0.2), (0.8, 0.8, 1, 1), 2)
        began, mission = time.process_time(), common.mission(scenario=str(path))
        read = time.process_time()
        planned(mission)
        common.row(
            *("{:,} × {:,}".format(*floor.free.shape), f"{len(mission.swarm.world.faces):,}"),
            *(f"{read - began:.1f}", f"{time.process_time() - read:.1f}"),
            f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20:.1f}",
        )


def crowds(folder: Path) -> None:
    common.heading("robots in the warehouse", "plan, s")
    floor, body, _, *rest = MISSIONS["warehouse"]
    for robots in (100, 1000):
        path = floor().scenario(folder, "crowd", body, robots, *rest)  # type: ignore[arg-type]
        mission = common.mission(scenario=str(path))
        began = time.process_time()
        planned(mission)
        common.row(f"{robots:,}", f"{time.process_time() - began:.1f}")


def main() -> None:
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("names", nargs="*", metavar="MISSION", help=", ".join(MISSIONS))
    parser.add_argument("--maps", action="store_true")
    parser.add_argument("--crowds", action="store_true")
    parser.add_argument("--write", type=Path, metavar="DIR")
    args = parser.parse_args()
    names = args.names or list(MISSIONS)
    if args.write:
        args.write.mkdir(parents=True, exist_ok=True)
        print(*(written(name, args.write) for name in names), sep="\n")
        return
    compile_now()
    with tempfile.TemporaryDirectory() as folder:
        if args.maps:
            maps(Path(folder))
        elif args.crowds:
            crowds(Path(folder))
        else:
            missions(names, Path(folder))


if __name__ == "__main__":
    main()
