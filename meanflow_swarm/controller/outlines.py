"""What stands in the robots' way and is in no map, as their lidars have reported it."""

from __future__ import annotations

import numpy as np
from scipy.spatial import cKDTree

from ..base.arrays import Array, norms
from ..protocol.messages import Report

NEAREST = ["obstacle_dx", "obstacle_dy"]  # fields of a report: the way to a point, or zero
ANOTHER = ["outline_dx", "outline_dy"]
APART = 0.25  # gaps between two points that are kept
IN_VIEW = 3.0  # gaps, within which a robot that reports nothing would have seen a point
MEMORY = 60.0  # s for which a point is kept that nobody has looked at
MOST_POINTS = 2000  # the latest are kept


class Outlines:
    """Points on what stands. Each lapses once a robot sees that it is gone, or else in time."""

    def __init__(self, gap: float) -> None:
        self._gap = gap
        self.points = np.zeros((0, 2))
        self._seen_at = np.zeros(0)

    def hear(self, now: float, report: Report, positions: Array) -> None:
        if not report.has(*NEAREST, *ANOTHER):
            return
        nearest = report.columns(NEAREST)
        offsets = np.vstack([nearest, report.columns(ANOTHER)])
        seen = (np.tile(positions, (2, 1)) + offsets)[offsets.any(axis=1)]
        if not (len(seen) or len(self.points)):
            return
        apart = APART * self._gap
        free = np.where(nearest.any(axis=1), norms(nearest), IN_VIEW * self._gap) - 2 * apart
        kept = self._seen_at > now - MEMORY
        for gone in cKDTree(self.points).query_ball_point(positions, np.maximum(free, 0)):
            kept[gone] = False
        points = np.vstack([self.points[kept], seen])
        seen_at = np.append(self._seen_at[kept], np.full(len(seen), now))
        # Each cell keeps its first point, so that noise does not stir the outline.
        _, first, cell = np.unique((points // apart) @ [1, 1j], True, True)
        latest = np.full(len(first), -np.inf)
        np.maximum.at(latest, cell, seen_at)
        newest = np.argsort(-latest, kind="stable")[:MOST_POINTS]
        self.points = points[first[newest]]
        self._seen_at = latest[newest]
