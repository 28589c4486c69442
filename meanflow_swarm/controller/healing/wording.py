"""The sentences in which a healing is reported."""

from __future__ import annotations

from ...base.arrays import Array
from ...protocol.push import Push
from ..policies.guidance import Guidance

EVENTS = {  # of one agent, and of several
    "loss": ("1 agent was lost", "{:,} agents were lost"),
    "newcomers": ("1 agent joined", "{:,} agents joined"),
    "gust": ("1 agent was blown off course", "about {:,} agents were blown off course"),
    "push": ("the push had moved the swarm",) * 2,
}


def replanned(cause: str, agents: int, guidance: Guidance, longer: float, is_held: bool) -> str:
    event = EVENTS[cause][agents != 1].format(agents)
    remedy = "the slots were laid out again" if guidance.assigns else "the field was fitted again"
    delay = f" The {'hold' if is_held else 'leg'} takes {longer:.3g} s longer." if longer else ""
    return f"{event}, so {remedy}.{delay}"


def cancelled(push: Push) -> str:
    """It is named by its wind, unless it acts mostly on the agents' other states."""
    wind = push.rate[: push.dim]
    if abs(wind).max() >= abs(push.rate).max():
        return f"a steady push of {_vector(wind)} m/s was found, and is cancelled."
    return (
        f"a steady push of {_vector(push.rate)} on the states' rates was found, and is cancelled."
    )


def _vector(values: Array) -> str:
    """Entries that are only noise beside the largest read as 0."""
    unit = abs(values).max() / 100
    return f"({', '.join(f'{value if abs(value) > unit else 0:.2g}' for value in values)})"
