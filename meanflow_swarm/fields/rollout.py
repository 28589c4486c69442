"""The paper's Algorithm 2: a field steers the swarm through one window after another."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from ..base.arrays import Array
from ..dynamics import Dynamics

Field = Callable[[Array, float, float], Array]  # c(z, t, r), from states (n, d) to c (n, d)


@dataclass(frozen=True)
class Step:
    """One window: under the coefficients `c`, the states go from `start` to `end`. All (n, d)."""

    dynamics: Dynamics
    seconds: float
    start: Array
    c: Array
    end: Array

    def energy(self) -> Array:
        """Each agent's ∫‖u‖² over the window."""
        return self.dynamics.window(self.seconds).energy(self.c)

    def path(self, pieces: int) -> Array:
        """The states (pieces + 1, n, d) at even instants. With no drift, one piece is exact."""
        dynamics = self.dynamics
        seconds = self.seconds
        inner = np.linspace(0, seconds, (pieces if dynamics.A.any() else 1) + 1)[1:-1]
        between = [
            dynamics.window(t).step(self.start, dynamics.costate(self.c, seconds - t))
            for t in inner
        ]
        return np.array([self.start, *between, self.end])


def rollout(dynamics: Dynamics, c: Field, z: Array, instants: Iterable[float]) -> Iterator[Step]:
    """z ← Φ(r, t) z + W(t, r) c(z, t, r), for each two neighbouring instants t and r."""
    for t, r in itertools.pairwise(instants):
        coefficients = c(z, t, r)
        end = dynamics.window(r - t).step(z, coefficients)
        yield Step(dynamics, seconds=r - t, start=z, c=coefficients, end=end)
        z = end
