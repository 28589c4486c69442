"""Ways round what a lidar shows, before the controller has heard of it and planned anew.

A robot whose way is blocked plans a path among the points that it remembers. It is never told its
goal. A row that lasts until the leg's end gives that away, but a late robot's rows only point at
it. Such a robot makes for the first free place beyond the obstacle. Points are complex numbers.
"""

from __future__ import annotations

import math

import numpy as np

from ...base.arrays import Array
from .costmap import CELL, HALF, Costmap
from .surroundings import Surroundings

LOOK_AHEAD = 5.0  # separations for which the way must be free
CRUISING = 0.6  # of the top speed. A short row that is so fast ends before the goal.
LONG_ROW = 2.5  # s that are left of a row which is not short
AIM = 0.15  # rad by which a row may miss the goal that it points at
REPLAN = 0.8  # s for which a path is kept
MOST_PLANS = 4  # in one control step, since each takes a few milliseconds
PURSUIT = 4  # cells along the path, at which a robot aims
CLEARED = 2.0  # s for which the way must be free before a detour is over
CIRCLED = 2.6  # rad by which the way has swung once a robot is half round what covers its goal
LARGEST_SWING = 0.8  # rad between two rows; more than that comes of another goal
HINDERED = 10.0  # s of a detour, after which a goal just behind the outline counts as covered
RETRY = 30.0  # s of waiting beside an obstacle, after which a robot goes round it again


class Detours:
    """`inertia`: whether the robots' rows curve even on an open floor."""

    def __init__(self, surroundings: Surroundings, wall_margin: float, inertia: bool) -> None:
        self.surroundings = surroundings
        self.body = surroundings.body
        self._wall_margin = wall_margin
        self._inertia = inertia
        n = len(surroundings.points)
        self._direction = np.zeros(n, complex)
        self._goals = np.full(n, np.nan, complex)
        self._paths: dict[int, Array] = {}
        self._blocked_at = np.full(n, -math.inf)
        self._began = np.full(n, -math.inf)
        self._planned_at = np.full(n, -math.inf)
        self._covered_at = np.full(n, -math.inf)
        self._shut_out = np.zeros(n, bool)
        self._bearing = np.ones(n, complex)  # of the way, in a detour
        self._swing = np.zeros(n)

    def blocked(self, now: float) -> Array:
        """Which robots make for a place that an obstacle covers or encloses."""
        return np.abs(now - self._covered_at) < CLEARED

    def deflected(self, wanted: Array) -> Array:
        return np.where(self._direction != 0, np.abs(wanted) * self._direction, wanted)

    def plan(
        self, now: float, robots: Array, position: Array, way: Array, velocity: Array, left: Array
    ) -> None:
        """Steer the `robots` that have a new scan. Rows lead along `way`, for `left` seconds."""
        self._direction[robots] = 0
        robots = robots[way[robots] != 0]
        way = way[robots]
        velocity = velocity[robots]
        long = left[robots] > LONG_ROW
        length = np.abs(way)
        look = LOOK_AHEAD * self.body.separation
        pointing = (np.abs(velocity) > CRUISING * self.body.max_speed) & ~long
        # The end of a row that only points is so near that a detour soon leaves it to one side.
        ahead = np.exp(1j * np.angle(np.where(pointing, velocity, way)))
        busy = np.abs(now - self._blocked_at[robots]) < CLEARED
        distance = np.where(pointing | (long & (not self._straight)), np.nan, length)
        if self._straight:
            # During a detour the controller mispredicts a robot, and its rows miss the goal.
            self._goals[robots[long & ~busy]] = (position[robots] + way)[long & ~busy]
            for k in np.flatnonzero(pointing & self.surroundings.remembers[robots]):
                distance[k] = self._to_goal(position, robots[k], ahead[k])
        length = np.where(np.isnan(distance), np.where(busy, look, length), distance)
        free = self.surroundings.free_distance(robots, position[robots], ahead)
        blocked = free < np.minimum(length, look)
        for robot in robots[~busy & blocked].tolist():
            self._began[robot] = now
            self._planned_at[robot] = -math.inf
            self._paths[robot] = np.zeros(0, complex)
            self._shut_out[robot] = False
        self._blocked_at[robots[blocked]] = now
        circled = self._circled(now, robots, ahead, busy)
        # Its neighbours may keep a robot from going round to see that the outline is closed.
        behind = blocked & (distance < free + 3 * self.surroundings.margin)
        self._covered_at[robots[behind & (now > self._began[robots] + HINDERED)]] = now
        chosen = np.flatnonzero(blocked)
        for turn, k in enumerate(chosen[np.argsort(self._planned_at[robots[chosen]])]):
            robot = int(robots[k])
            if turn < MOST_PLANS and abs(now - self._planned_at[robot]) > REPLAN:
                self._find_path(robot, position[robot], ahead[k], free[k], distance[k])
                self._planned_at[robot] = now
            if circled[k] or self._shut_out[robot]:
                self._covered_at[robot] = now
            elif len(path := self._paths[robot] - position[robot]):
                aim = path[min(np.abs(path).argmin() + PURSUIT, len(path) - 1)]
                self._direction[robot] = np.exp(1j * np.angle(aim)) * (len(path) > 1)

    @property
    def _straight(self) -> bool:
        """Whether rows lead straight to the goals. Routes bend, and so does a way with inertia."""
        return not (self.surroundings.walls.world() or self._inertia)

    def _to_goal(self, position: Array, robot: int, ahead: complex) -> float:
        """To the vacant goal that a row points at, or NaN. It may have been another robot's."""
        offset = self._goals - position[robot]
        miss = np.abs(np.angle(offset * ahead.conjugate()))
        for goal in np.argsort(miss)[: np.count_nonzero(miss < AIM)]:
            if np.abs(position - self._goals[goal]).min() > self.body.diameter / 2:
                return float(abs(offset[goal]))
        return math.nan

    def _find_path(
        self, robot: int, position: complex, ahead: complex, free: float, distance: float
    ) -> None:
        """The way `ahead` is `free` for so far, and the goal is at `distance`, or that is NaN."""
        points = self.surroundings.remembered(robot)
        margin = self.surroundings.margin
        costmap = Costmap(
            self.surroundings, self._wall_margin, position, points, self._paths[robot]
        )
        edge = CELL * HALF * self.body.separation
        if math.isnan(distance):
            ray = position + ahead * np.arange(max(free, 0) + margin, edge, costmap.cell)
            target = ray[costmap.reachable[costmap.index(ray)].argmax()] if len(ray) else position
        else:
            target = position + ahead * min(distance, edge)
        path = self._paths[robot] = costmap.path_towards(target)
        covered = np.abs(points - target).min() < margin or abs(path[-1] - target) > margin
        self._shut_out[robot] = distance < edge and covered

    def _circled(self, now: float, robots: Array, ahead: Array, busy: Array) -> Array:
        """Which robots have gone so far round an obstacle that their goal must be inside it."""
        swing = np.angle(ahead / self._bearing[robots])
        self._bearing[robots] = ahead
        seconds = np.where(busy, now - self._began[robots], 0.0)
        swung = self._swing[robots] + swing * (np.abs(swing) < LARGEST_SWING)
        self._swing[robots] = swung * (seconds % RETRY > REPLAN)
        return np.abs(self._swing[robots]) > CIRCLED
