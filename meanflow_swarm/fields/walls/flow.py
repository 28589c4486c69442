"""The learned flow: a stack of layers, each of which moves a point through one slice of time."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ...base.arrays import Complex, Indices
from ...world.faces import capped
from .grid import Table

HURRY = 2.0  # times the speed that would just bring an agent to the target; it then slows evenly
INVERSIONS = 4  # fixed-point steps that find where a point was when its layer began


@dataclass
class Flow:
    """Layer k moves x to x + layers[k](x). Time is counted in layers, and called the phase.

    A layer has values only around the swarm. An agent outside them heads for the target, by at
    most `stride` a layer. `cost_to_go` points along its way, and is √(the way's length) long.
    """

    layers: list[Table]
    cost_to_go: Table
    stride: float

    def step(self, k: int, points: Complex) -> Complex:
        """How layer k moves each point."""
        steps = self.layers[k](points)
        outside = np.flatnonzero(np.isnan(steps))
        if len(outside):
            root = self.cost_to_go(points[outside])
            share = min(HURRY / (len(self.layers) - k), 1.0)
            steps[outside] = capped(share * root * np.abs(root), self.stride)
        return steps

    def paths(self, points: Complex, start: float, end: float) -> Paths:
        """The paths that are at `points` at the phase `start`, until the phase `end` at least."""
        first = min(int(start), len(self.layers) - 1)
        gone = start - first
        steps = self.step(first, points)
        if gone:
            for _ in range(INVERSIONS):
                steps = self.step(first, points - gone * steps)
        knots = [points - gone * steps, points + (1 - gone) * steps]
        for k in range(first + 1, min(math.ceil(end), len(self.layers))):
            knots.append(knots[-1] + self.step(k, knots[-1]))
        return Paths(first, np.array(knots))


@dataclass(frozen=True)
class Paths:
    """Positions (knots, n) at the whole phases from `first` on."""

    first: int
    knots: Complex

    def at(self, phase: float) -> Complex:
        """The positions at a phase. Points go straight between knots, and rest beyond them."""
        along = min(max(phase - self.first, 0.0), len(self.knots) - 1.0)
        k = min(int(along), len(self.knots) - 2)
        return self.knots[k] + (along - k) * (self.knots[k + 1] - self.knots[k])

    def of(self, agents: Indices) -> Paths:
        return Paths(self.first, self.knots[:, agents])
