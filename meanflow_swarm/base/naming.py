"""Agents and places, as messages name them."""

from __future__ import annotations

import numpy as np

from .arrays import Array, Ids

MOST_RUNS = 8  # of consecutive ids, which a message lists
MOST_SEARCHED = 4096  # ids, in which those runs are looked for


def named(ids: Ids) -> str:
    """Sorted ids in a few words: "3, 7–9 and 12 more"."""
    searched = ids[:MOST_SEARCHED]
    breaks = np.flatnonzero(np.diff(searched) != 1) + 1
    runs = np.split(searched, breaks[:MOST_RUNS])[:MOST_RUNS]
    if len(ids) > MOST_SEARCHED and ids[-1] - ids[0] == len(ids) - 1:
        runs = [ids]
    words = ", ".join(f"{run[0]}–{run[-1]}" if len(run) > 1 else f"{run[0]}" for run in runs)
    rest = len(ids) - sum(map(len, runs))
    return f"{words} and {rest:,} more" if rest else words


def headcount(agents: int) -> str:
    """A number of agents: "1 agent", or "2,000 agents"."""
    return "1 agent" if agents == 1 else f"{agents:,} agents"


def counted(ids: Ids) -> str:
    """The subject of a sentence: "agent 3", or "4 agents (3, 7–9)"."""
    return f"agent {ids[0]}" if len(ids) == 1 else f"{len(ids):,} agents ({named(ids)})"


def place(point: Array) -> str:
    """A position, to the centimetre."""
    return f"({', '.join(f'{x:.2f}' for x in point)})"
