"""The walls as a table of clearance, which is quick to read and small enough for a model file.

A field must give the same c wherever its file is opened, so it tests paths on this table and not
with `world.sight.sweep`. `learning.walls.scripted` repeats that test for the file's own program.
"""

from __future__ import annotations

import numpy as np
from numpy.polynomial.polynomial import polyval

from ...base.arrays import Array, Complex, Mask
from ...world.faces import TINY
from .grid import Table, directions

# In cells. A wall of no thickness midway between two nodes reads as half a cell away, and a
# corner as up to a third of a cell farther than it is.
MARGIN = 0.75
SLACK = 0.01  # cells by which an agent that is already within the margin may come nearer
LEAST_STEP = 0.5  # cells between two points at which a path is checked
MOST_STEPS = 512  # along one path, however long it is


class SignedDistanceGrid(Table):
    """At each place, the metres that an agent has to spare: negative if it touches a wall."""

    def clear(self, paths: Complex) -> Mask:
        """Which paths keep the margin, or come no nearer to a wall than they start.

        `paths` (terms, n) are polynomials on [0, 1], lowest power first. Each is followed in steps
        as long as its clearance, so the answer for one never depends on the others.
        """
        cell = self.grid.spacing
        clearance = self(paths[0])
        needed = np.minimum(MARGIN * cell, clearance - SLACK * cell)
        speed = np.arange(len(paths)) @ np.abs(paths) + TINY  # no less than the true one
        clear = np.ones(len(clearance), bool)
        going = np.arange(len(clearance))
        along = np.zeros(len(clearance))
        while len(going):
            step = np.maximum(clearance - needed[going], LEAST_STEP * cell) / speed[going]
            along = np.minimum(along + np.maximum(step, 1 / MOST_STEPS), 1)
            clearance = self(polyval(along, paths[:, going], tensor=False))
            clear[going] = clearance >= needed[going]
            onward = clear[going] & (along < 1)
            going = going[onward]
            along = along[onward]
            clearance = clearance[onward]
        return clear

    def in_sight(self, starts: Complex, ends: Complex) -> Mask:
        """Which straight lines are `clear`."""
        return self.clear(np.array([starts, ends - starts]))

    def pushed_out(self, points: Complex, clearance: Array | float) -> Complex:
        """The points, with those that have less `clearance` moved away from the nearest wall."""
        lack = clearance - self(points)
        near = np.flatnonzero(lack > 0)
        cell = self.grid.spacing
        points, some = points.copy(), points[near]
        slope = sum(axis * (self(some + axis) - self(some - axis)) for axis in (cell, 1j * cell))
        points[near] += lack[near] * directions(np.asarray(slope))
        return points
