"""Whether a mission is complete, and in plain words why not. docs/commands.md states the rules.

The problems come from `Judge` and `Arrival`, by kind, so that none is listed twice for a leg.
"""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from ..base.arrays import Array
from ..base.naming import counted, place
from ..protocol.messages import FAULTS
from ..protocol.problems import Problem, Problems, found

INCOMPLETE = 3  # the exit status of a mission that is not complete, where that is asked for


def lost(ids: Array, since: float | None = None) -> Problems:
    """For silent agents, the first of which was last heard at `since`."""
    if not len(ids):
        return {}
    return found("lost", f"{counted(ids)} fell silent or never reported.", ids=ids, time=since)


def absent(alive: Array, faults: Array | None, ids: Array, heard: Array | None = None) -> Problems:
    """For the agents that are not `alive`: each was stopped for a fault, or else fell silent.

    `heard` has the time of each one's last report.
    """
    faults = np.zeros(len(alive)) if faults is None else faults
    silent = np.flatnonzero(~alive & (faults == 0))
    times = np.zeros(0) if heard is None else heard[silent]
    times = times[np.isfinite(times)]
    problems = lost(ids[silent], float(times.min()) if len(times) else None)
    stops = []
    for code in np.unique(faults[faults != 0]):
        stopped = ids[faults == code]
        why = FAULTS[int(code)] if 1 <= code < len(FAULTS) else "a fault"
        stops.append(
            f"{counted(stopped)} {'was' if len(stopped) == 1 else 'were'} stopped for {why}."
        )
    if stops:
        problems |= found("fault", " ".join(stops), ids=ids[faults != 0])
    return problems


def covered_goals(goals: Array) -> Problems:
    """For the goals that robots could not take, since their scans show something there."""
    if not len(goals):
        return {}
    others = f", and so are {len(goals) - 1:,} more" if len(goals) > 1 else ""
    text = f"the goal at {place(goals[0])} is under an obstacle or shut off by one{others}."
    return found("covered", text, place=goals[0])


def listed(legs: Iterable[Problems], first: int, total: int, others: Problems) -> list[Problem]:
    """All of a mission's problems. `legs` count from the number `first`, of `total` in all."""
    distinct: dict[str, Problem] = {}
    for number, problems in enumerate(legs, start=first):
        for problem in problems.values():
            distinct.setdefault(problem.text, problem.in_leg(number) if total > 1 else problem)
    return [*distinct.values(), *others.values()]


def line(problems: list[str], basis: str = "") -> str:
    """The verdict. One that has a `basis`, other than sound measurements, is not verified."""
    words = ["mission not complete:", *problems] if problems else ["mission complete."]
    if basis:
        words += ["The verdict is not verified.", basis]
    return " ".join(words)
