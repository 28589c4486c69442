"""What the robots' lidars have seen that no map shows, from the fields of their state reports."""

from __future__ import annotations

import itertools
import math
from collections import deque

import numpy as np

from ..base.arrays import Array
from ..base.naming import counted
from ..protocol.messages import Report
from ..protocol.problems import Problems, found

INTERVAL = 0.25  # s between two points that are kept of one robot
MOST_POINTS = 100_000  # the latest are kept


class Sightings:
    """Each robot reports its nearest unmapped return. A rehearsal also knows the true gap."""

    def __init__(self, agents: int) -> None:
        self._agents = agents
        self._points: deque[list[float]] = deque(maxlen=MOST_POINTS)
        self._kept_at: Array | None = None  # made when a lidar is first heard of
        self._touched: dict[int, float] = {}  # when each robot first did
        self._told: set[int] = set()

    def add(self, report: Report, index: Array) -> None:
        if report.has("true_gap"):
            for robot in index[report.points["true_gap"] <= 0].tolist():
                self._touched.setdefault(robot, report.stamp)
        if not report.has("obstacle_dx", "obstacle_dy"):
            return
        if self._kept_at is None:
            self._kept_at = np.full(self._agents, -math.inf)
        offset = report.columns(["obstacle_dx", "obstacle_dy"])
        due = offset.any(axis=1) & (self._kept_at[index] + INTERVAL <= report.stamp)
        self._kept_at[index[due]] = report.stamp
        places = (report.columns(["x", "y"]) + offset)[due].tolist()
        self._points.extend([report.stamp, x, y] for x, y in places)

    def since(self, time: float) -> Array:
        """Time, x and y of each point, (n, 3), oldest first."""
        latest = itertools.takewhile(lambda point: point[0] >= time, reversed(self._points))
        return np.array(list(latest)).reshape(-1, 3)[::-1]

    def take_problems(self) -> Problems:
        """`true_gap` is the least so far, so a touch counts for the first mission that hears it."""
        ids = np.array(sorted(self._touched.keys() - self._told))
        self._told = set(self._touched)
        if not len(ids):
            return {}
        text = f"{counted(ids)} touched an unmapped obstacle."
        return found("unmapped", text, ids=ids, time=min(self._touched[k] for k in ids))
