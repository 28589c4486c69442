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
from ..scenario.unmapped import MOST_DISCS

INTERVAL = 0.25  # s between two points that are kept of one robot
WALKER_INTERVAL = 0.09  # s, at least, between two places that are kept of one rehearsed walker
MOST_POINTS = 100_000  # the latest are kept
SEEN = (["obstacle_dx", "obstacle_dy"], ["walker_dx", "walker_dy"])
TRUE_WALKER = ["true_walker", "true_walker_x", "true_walker_y", "true_walker_radius"]


class Sightings:
    """Each robot reports the nearest thing that stands, and the nearest that walks.

    A rehearsal also knows each robot's true gap to those, and where its walkers truly are.
    """

    def __init__(self, agents: int) -> None:
        self._agents = agents
        self._points: deque[list[float]] = deque(maxlen=MOST_POINTS)
        self._kept_at: Array | None = None  # made when a lidar is first heard of
        self._walkers: deque[list[float]] = deque(maxlen=MOST_POINTS)
        self._walker_kept_at: dict[float, float] = {}
        self._touched: dict[int, float] = {}  # when each robot first did
        self._told: set[int] = set()

    def add(self, report: Report, index: Array) -> None:
        if report.has("true_gap"):
            for robot in index[report.points["true_gap"] <= 0].tolist():
                self._touched.setdefault(robot, report.stamp)
        if report.has(*TRUE_WALKER):
            self._add_walkers(report)
        if offsets := [report.columns(names) for names in SEEN if report.has(*names)]:
            self._add_points(report, index, np.array(offsets))

    def since(self, time: float) -> Array:
        """Time, x and y of each point, (n, 3), oldest first."""
        return _since(self._points, time).reshape(-1, 3)[::-1]

    def walkers_since(self, time: float) -> Array:
        """Time, index, x, y and radius of rehearsed walkers, (n, 5), oldest first."""
        return _since(self._walkers, time).reshape(-1, 5)[::-1]

    def take_problems(self) -> Problems:
        """`true_gap` is the least so far, so a touch counts for the first mission that hears it."""
        ids = np.array(sorted(self._touched.keys() - self._told))
        self._told = set(self._touched)
        if not len(ids):
            return {}
        text = f"{counted(ids)} touched an unmapped obstacle."
        return found("unmapped", text, ids=ids, time=min(self._touched[k] for k in ids))

    def _add_points(self, report: Report, index: Array, offsets: Array) -> None:
        """`offsets` is (kinds, robots, 2), and zero where a robot sees none of a kind."""
        if self._kept_at is None:
            self._kept_at = np.full(self._agents, -math.inf)
        due = offsets.any(axis=2) & (self._kept_at[index] + INTERVAL <= report.stamp)
        self._kept_at[index[due.any(axis=0)]] = report.stamp
        places = (report.columns(["x", "y"]) + offsets)[due].tolist()
        self._points.extend([report.stamp, x, y] for x, y in places)

    def _add_walkers(self, report: Report) -> None:
        """Each robot's entry tells of one walker, and they take turns."""
        for walker, *disc in report.columns(TRUE_WALKER)[:MOST_DISCS].tolist():
            last = self._walker_kept_at.get(walker, -math.inf)
            if 0 <= walker < MOST_DISCS and last + WALKER_INTERVAL <= report.stamp:
                self._walker_kept_at[walker] = report.stamp
                self._walkers.append([report.stamp, walker, *disc])


def _since(rows: deque[list[float]], time: float) -> Array:
    """The rows that begin with this time or a later one, newest first."""
    return np.array(list(itertools.takewhile(lambda row: row[0] >= time, reversed(rows))))
