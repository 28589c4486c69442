"""Whether a mission is complete, and in plain words why not. docs/commands.md states the rules.

The problems come from `Judge` and `Arrival`, by kind, so that none is listed twice for a leg.
"""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from ..base.arrays import Array
from ..base.naming import counted, place
from ..protocol.checkpoint import Problems
from ..protocol.messages import FAULTS

INCOMPLETE = 3  # the exit status of a mission that is not complete, where that is asked for


def lost(ids: Array) -> Problems:
    return {"lost": f"{counted(ids)} fell silent or never reported."} if len(ids) else {}


def absent(alive: Array, faults: Array | None, first_id: int) -> Problems:
    """For the agents that are not `alive`: each was stopped for a fault, or else fell silent."""
    faults = np.zeros(len(alive)) if faults is None else faults
    problems, stops = lost(np.flatnonzero(~alive & (faults == 0)) + first_id), []
    for code in np.unique(faults[faults != 0]):
        ids = np.flatnonzero(faults == code) + first_id
        why = FAULTS[int(code)] if 1 <= code < len(FAULTS) else "a fault"
        stops.append(f"{counted(ids)} {'was' if len(ids) == 1 else 'were'} stopped for {why}.")
    return problems | ({"fault": " ".join(stops)} if stops else {})


def covered_goals(goals: Array) -> Problems:
    """For the goals that robots could not take, since their scans show something there."""
    if not len(goals):
        return {}
    others = f", and so are {len(goals) - 1:,} more" if len(goals) > 1 else ""
    where = place(goals[0])
    return {"covered": f"the goal at {where} is under an obstacle or shut off by one{others}."}


def sentences(legs: Iterable[Problems], first: int, total: int, others: Problems) -> list[str]:
    """All of a mission's problems. `legs` count from the number `first`, of `total` in all."""
    listed, seen = [], set()
    for number, problems in enumerate(legs, start=first):
        for text in problems.values():
            if text not in seen:
                listed.append(f"leg {number}: {text}" if total > 1 else text)
            seen.add(text)
    return [*listed, *others.values()]


def line(problems: list[str], basis: str = "") -> str:
    """The verdict. One that has a `basis`, other than sound measurements, is not verified."""
    words = ["mission not complete:", *problems] if problems else ["mission complete."]
    if basis:
        words += ["The verdict is not verified.", basis]
    return " ".join(words)
