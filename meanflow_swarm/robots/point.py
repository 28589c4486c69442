"""Linear agents: points that obey ż = Az + Bu exactly, and pass through one another."""

from __future__ import annotations

import dataclasses
import math
from typing import Any

import numpy as np

from ..base import keys, limits
from ..base.arrays import Array
from ..base.keys import Keys
from ..dynamics import Dynamics
from ..formations.geometry import Formation, Points, Rng
from .body import USUAL_BODY, Body, read_body
from .kind import RobotKind
from .timing import HEADROOM, peak_inputs


class Point(RobotKind):
    plural = "agents"
    most_agents = limits.AGENTS
    usual_agents = 2000
    keys = ("max_input", "spares")

    def __init__(self, given: Keys) -> None:
        super().__init__(given)
        # A model keeps its scenario's body, for a later mission with `--robot unicycle`.
        self.body: Body = given.get("body", read_body, USUAL_BODY)
        self.spares = given.get("spares", keys.flag, None)
        self.max_input = given.get("max_input", keys.positive, None)

    def resolved(self) -> dict[str, Any]:
        stated = {key: value for key in self.keys if (value := getattr(self, key)) is not None}
        return {"body": dataclasses.asdict(self.body), **stated}

    def load(self, dynamics: Dynamics, duration: float, z: Array, ends: Array) -> float:
        if self.max_input is None:
            return 0.0
        try:
            with np.errstate(all="ignore"):
                c = dynamics.window(duration).coefficient(z, ends)
                return float(peak_inputs(dynamics, c, duration).max()) / (HEADROOM * self.max_input)
        except (np.linalg.LinAlgError, ValueError):
            return math.inf

    def overload(self, load: float) -> str:
        assert self.max_input
        needed = load * HEADROOM * self.max_input
        return (
            f"some agents would need an input of {needed:.3g}, and max_input is {self.max_input:g}"
        )

    def slots(self, target: Formation, n: int, rng: Rng) -> Array:
        if isinstance(target, Points) and len(target.vertices) < n:
            return target.sample(n, rng)  # they share the points evenly
        return super().slots(target, n, rng)
