"""One plan for all robots: who takes which place, by which way, and when.

Places are assigned on the least sum of squared distances along the lanes. Then the robots are
planned one after another, each on its quickest path among those before it: prioritised planning
(Erdmann and Lozano-Pérez 1987) by safe intervals (Phillips and Likhachev 2011). So a robot takes a
farther door as soon as that beats the queue. Robots that still clash are planned again a few at a
time (MAPF-LNS2, Li and others 2022), and so are those that arrive last.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from scipy.optimize import linear_sum_assignment

from ...base.arrays import Array
from ...world.faces import as_complex, as_pairs
from .lanes import Floor, lanes_of
from .records import Group, Plan
from .schedule import Schedule

NO_WAY = 1e3  # times the longest way: the length that stands for none in an assignment
NEIGHBOURHOOD = 6  # robots that are planned again together, at most
REPAIRS = 200  # neighbourhoods that are tried in a row with no gain, before a robot is left out
SLIGHT_REPAIRS = 30  # the same, before robots are left to squeeze past each other
HEAD_START = 3.0  # spacings on average, in which a robot may reach a place to let another pass
NOTICEABLE = 0.02  # spacings of overlap that count as a gain
MOST_OVERLAP = 0.2  # spacings beyond what they surely lean out of, that two robots are left to try
IMPROVEMENTS = 20  # neighbourhoods with no gain, before the plan is as quick as it gets
EFFORT = 2.0  # times the work of the first plan may go into making it quicker
MOST_EFFORT = 400_000  # states: a few seconds
QUICK_ENOUGH = 1.2  # times the longest way: such a plan has little to gain
LAST = 3  # robots to arrive, of which one is hurried at a time
LATENESS = 8  # the power of the arrival times whose sum is made least, so the latest count most


def plan(floor: Floor, starts: Array, groups: Sequence[Group], turning: float = 0.0) -> Plan:
    """Robots in no group, or left without a place, make way and return.

    A robot loses as much time in turning by a radian as in driving `turning` metres.
    """
    planner = _Planner(floor, as_complex(starts), groups, turning)
    planner.replan(np.argsort(-planner.depth, kind="stable").tolist())
    first_work = planner.schedule.work
    planner.repair()
    while planner.leave_one_out():
        planner.repair()
    planner.improve(min(EFFORT * first_work, MOST_EFFORT))
    return planner.result()


class _Planner:
    """Node k is robot k's start, and the places follow. A goal is a node."""

    def __init__(
        self, floor: Floor, starts: Array, groups: Sequence[Group], turning: float
    ) -> None:
        n = len(starts)
        places = np.concatenate([starts, *(as_complex(group.places) for group in groups)])
        self._lanes = lanes_of(floor, places)
        self._spacing = floor.spacing
        self._rng = np.random.default_rng(0)
        self._left = dict(enumerate(self._lanes.distances_to(np.arange(n, len(places))), start=n))
        self._goal = np.arange(n)
        self._group = -1 - np.arange(n)  # robots with the same number may trade goals
        self._missed = np.full(n, -1)  # the goal that a robot has given up
        self._hindered_by = np.full(n, -1)
        self.depth = np.full(n, math.inf)  # of each goal; a robot that has none goes first
        self.schedule = Schedule(self._lanes, n, floor.spacing, turning)
        first = n
        for number, group in enumerate(groups):
            if len(group.robots) and len(group.places):
                self._assign(number, group.robots, first + np.arange(len(group.places)))
            first += len(group.places)
        ways = (self._left[goal][k] for k, goal in enumerate(self._goal.tolist()) if goal != k)
        self._longest = float(max(ways, default=0.0))

    def result(self) -> Plan:
        paths = [self.schedule.paths[robot] for robot in range(len(self._goal))]
        no_way = self._missed >= 0
        return Plan(
            points=[self.schedule.tracks.origin[path.held] for path in paths],
            times=[path.times[:-1] for path in paths],
            goals=as_pairs(self._lanes.at[np.where(no_way, self._missed, self._goal)]),
            no_way=no_way,
            hindered_by=self._hindered_by,
            longest=self._longest,
        )

    def replan(self, robots: list[int], delay: float = 0.0) -> None:
        """Plan these robots in this order among all others. The first sets off after a `delay`."""
        for robot in robots:
            self.schedule.await_path(robot)
        for robot in robots:
            goal = int(self._goal[robot])
            self.schedule.find_path(robot, goal, self._distances_to(goal), delay)
            delay = 0.0

    def repair(self) -> None:
        """Plan robots that clash again, for as long as that helps."""
        clashes = self.schedule.clashes
        least = math.inf
        failures = 0
        while robots := [k for k, own in enumerate(clashes) if own]:
            worst = max(max(clashes[robot].values()) for robot in robots)
            if failures >= (REPAIRS if worst > MOST_OVERLAP * self._spacing else SLIGHT_REPAIRS):
                return
            robot = int(self._rng.choice(robots))
            self._try(self._neighbourhood(robot, list(clashes[robot])))
            failures += 1
            overlap = sum(sum(own.values()) for own in clashes) / 2
            if overlap < least - NOTICEABLE * self._spacing:
                least = overlap
                failures = 0

    def leave_one_out(self) -> bool:
        """If robots still run into each other, the one with the worst clash gives its goal up."""
        clashes = self.schedule.clashes
        worst = np.array([max(own.values(), default=0.0) for own in clashes])
        way = np.abs(self._lanes.at[self._goal] - self._lanes.at[: len(worst)])
        robots = np.flatnonzero((worst > MOST_OVERLAP * self._spacing) & (way > 0))
        if not len(robots):
            return False
        robot = int(max(robots, key=lambda each: (worst[each], way[each])))
        self._hindered_by[robot] = max(clashes[robot], key=clashes[robot].__getitem__)
        self._give_up(robot)
        self.replan([robot, *clashes[robot]])
        return True

    def improve(self, work: float) -> None:
        """Plan the last to arrive again, with those that are in their way."""
        schedule = self.schedule
        until = schedule.work + work
        failures = 0
        while failures < IMPROVEMENTS and schedule.work < until:
            arrivals = np.array([schedule.paths[k].arrival for k in range(len(self._goal))])
            if arrivals.max() <= QUICK_ENOUGH * self._longest + self._spacing:
                return
            robot = int(self._rng.choice(np.argsort(-arrivals)[:LAST]))
            goal = int(self._goal[robot])
            others = schedule.in_the_way(robot, goal, self._distances_to(goal))
            failures = 0 if self._try(self._neighbourhood(robot, others)) else failures + 1

    def _assign(self, number: int, robots: Array, goals: Array) -> None:
        """Squares make a robot that stands in another's way go on, and leave it its own place."""
        at = self._lanes.at
        lengths = np.array([self._left[goal][robots] for goal in goals], float).T
        found = np.isfinite(lengths)
        # Of the goals that are left for a robot with no way, it gets the nearest.
        no_way = NO_WAY * lengths.max(where=found, initial=self._spacing)
        cost = np.where(found, lengths**2, no_way**2 + np.abs(at[robots, None] - at[goals]) ** 2)
        if len(robots) == len(goals):
            # Shifting rows and columns keeps the optimum, and the solver finds it much sooner.
            cost -= cost.mean(axis=1, keepdims=True)
            cost -= cost.mean(axis=0)
        served, chosen = linear_sum_assignment(cost)
        self._goal[robots[served]] = goals[chosen]
        self._group[robots[served]] = number
        # The places that lie deepest are filled first, so that none is shut off by the others.
        depth = lengths.sum(axis=0, where=found) / np.maximum(found.sum(axis=0), 1)
        self.depth[robots[served]] = depth[chosen]
        for robot in robots[served[~found[served, chosen]]]:
            self._give_up(robot)

    def _give_up(self, robot: int) -> None:
        self._missed[robot] = self._goal[robot]
        self._goal[robot] = robot
        self._group[robot] = -1 - robot
        self.depth[robot] = math.inf

    def _distances_to(self, goal: int) -> Array:
        if goal not in self._left:
            self._left[goal] = self._lanes.distances_to(np.array([goal]))[0]
        return self._left[goal]

    def _neighbourhood(self, robot: int, others: Sequence[int]) -> list[int]:
        """The robot, some of these others, and some of those that pass close to one of them."""
        size = self._rng.integers(1, NEIGHBOURHOOD + 1)
        robots = [robot, *self._rng.permutation(others)[: size - 1].tolist()]
        near = self.schedule.neighbours(self._rng.choice(robots))
        return list(dict.fromkeys(robots + self._rng.permutation(near).tolist()))[:size]

    def _try(self, robots: list[int]) -> bool:
        """Plan these robots again, and say whether that was better, and so is kept.

        Half of the time the first trades its goal with another of its group, and half of the time
        the order is at random. Where they clash, half of the time the others get a head start.
        """
        before = self._cost(robots)
        goals = self._goal[robots]
        saved = self.schedule.saved(robots)
        mates = [other for other in robots[1:] if self._can_trade(robots[0], other)]
        if mates and self._rng.integers(2):
            pair = [robots[0], self._rng.choice(mates)]
            self._goal[pair] = self._goal[pair[::-1]]
        order = self._rng.permutation(robots).tolist() if self._rng.integers(2) else robots
        delay = self._rng.exponential(HEAD_START * self._spacing) if before[0] else 0.0
        self.replan(order, delay * self._rng.integers(2))
        if self._cost(robots) < before:
            return True
        self._goal[robots] = goals
        self.schedule.restore(saved)
        return False

    def _can_trade(self, one: int, other: int) -> bool:
        if self._group[one] != self._group[other]:
            return False
        return bool(
            self._left[self._goal[one]][other] + self._left[self._goal[other]][one] < np.inf
        )

    def _cost(self, robots: list[int]) -> tuple[float, float]:
        """The overlap of these robots' clashes, and their lateness."""
        clashes = self.schedule.clashes
        pairs = {frozenset((k, other)): each for k in robots for other, each in clashes[k].items()}
        lateness = sum(self.schedule.paths[robot].arrival ** LATENESS for robot in robots)
        return sum(pairs.values()), lateness
