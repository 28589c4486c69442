"""How near a moving swarm comes to the walls, between its instants too."""

from __future__ import annotations

import numpy as np

from ..base.arrays import Array, Indices, norms
from .sight import sweep
from .world import World

HALVINGS = 7  # of a step that may have touched: a wall over 1/128 of it thick is always found


class ClearanceTracker:
    """Follows agents in straight steps, and keeps each one's `least` distance to a wall.

    `least` is under `radius` for every agent that touched, and its minimum is exact for the swarm.
    Other entries may be too high, since an agent is measured only when it could be the nearest.
    """

    def __init__(self, world: World, position: Array, radius: float, halvings: int) -> None:
        self.world = world
        self.position = position
        self.radius = radius
        self.halvings = halvings
        self.least = world.clearance(position)
        self._bound = self.least.copy()  # a lower bound on each agent's present clearance

    def move_to(self, after: Array) -> None:
        before = self.position
        least = self.least
        bound = self._bound
        radius = self.radius
        step = norms(after - before)
        near = np.flatnonzero((bound - step < max(least.min(), radius)) & (step > 0))
        ends = self.world.clearance(after[near])
        unsure = (least[near] >= radius) & (ends >= radius)
        who = near[unsure]
        first = bound[who] - radius
        last = ends[unsure] - radius
        between = sweep(before[who], after[who], first, last, self._probe, self.halvings)[0]
        bound -= step
        bound[near], least[near] = ends, np.minimum(least[near], ends)
        least[who] = np.minimum(least[who], between + radius)
        self.position = after

    def _probe(self, _lines: Indices, points: Array, _within: float) -> Array:
        return self.world.clearance(points) - self.radius


def least_clearances(world: World, position: Array, radius: float) -> Array:
    """Each agent's least distance to a wall in a recording of positions (instants, n, 2)."""
    tracker = ClearanceTracker(world, position[0], radius, HALVINGS)
    for after in position[1:]:
        tracker.move_to(after)
    return tracker.least
