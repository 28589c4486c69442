"""The places on the ground from which drones take off, and on which they land."""

from __future__ import annotations

import numpy as np
from scipy.spatial import cKDTree

from ..base.arrays import Array, norms
from ..formations.spread import closest
from .drone import GROUND, ROUNDING, Drone


class Pads:
    """`points` (n, 3), each at its own height. From `dense` ones, not all can rise at once."""

    def __init__(self, drone: Drone, points: Array) -> None:
        self.points = points
        self.dense = too_close(drone, points)
        self._near = GROUND * drone.takeoff_height
        self._reach = drone.separation / 2
        self._tree = cKDTree(points[:, :2])

    def standing(self, motion: Array) -> Array:
        """Which drones stay on one pad, in positions or control points (instants, drones, 3)."""
        standing = motion[0, :, 2] <= self.points[:, 2].max() + self._near
        low = motion[:, standing]
        standing[standing] = (norms(low - self._nearest(low[0])) <= self._near).all(axis=0)
        return np.asarray(standing)

    def floor(self, positions: Array) -> Array:
        """How low drones at `positions` (n, 3) may be: 0, or less over a pad that lies lower."""
        pads = self._nearest(positions)
        return np.minimum(pads[:, 2], 0.0) * (norms((positions - pads)[:, :2]) <= self._reach)

    def _nearest(self, positions: Array) -> Array:
        return np.asarray(self.points[self._tree.query(np.nan_to_num(positions[:, :2]))[1]])


def too_close(drone: Drone, points: Array) -> bool:
    """Whether two of the points are nearer than a plan lets flying drones be."""
    return closest(points / drone.planned_radii) < 1 - ROUNDING
