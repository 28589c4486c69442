"""A policy turns the swarm's states into coefficients for one leg, and says when it is done."""

from __future__ import annotations

from dataclasses import dataclass

from .arrival import ArrivalRule
from .finishing import Finishing
from .guidance import Guidance


@dataclass(frozen=True)
class Policy:
    """Three parts, which `choice.py` puts together."""

    guidance: Guidance  # the planned windows
    finishing: Finishing  # any windows after them
    arrival: ArrivalRule
    broadcasts_field: bool = False  # whether the guidance's field is sent in place of its rows
