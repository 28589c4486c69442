"""What each robot's lidar shows that is neither a robot nor a known wall.

Points are complex numbers in the common frame, and NaN where there is none.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from ...base.arrays import Array
from ...robots.body import Body
from ...world.faces import as_pairs
from .safety import WALL, Barriers, Crowd, Walls
from .scans import SECTORS, Sighting, sector_of, widened

SIGHT = 6.0  # separations, beyond which a standing thing does not matter yet
CLEARANCE = 0.05  # m from the body to a return, for the lidar's noise and what moves between scans
MATCH = 0.04  # m by which a return from a robot or a known wall may miss it, on exact poses
MATCH_ANGLE = 0.05  # rad more, since a robot turns while its lidar sweeps
CLOSING = 0.98  # the sine of the widest angle to a point at which a robot closes in on it
MEMORY = 1.0  # s for which a point is kept where later scans cannot tell
BLIND_SLACK = 0.05  # m beyond the blind range, in which it is kept until the robot has left
# A robot also remembers what is hidden by now, in a hash table of small squares.
SLOTS, SLOT_STRIDE = 509, 67  # primes, with which the squares along an outline seldom share a slot
SQUARE = 0.25  # of the separation
RECALL = 60.0  # s for which a point is remembered that no scan has seen through
STANDING = 1.0  # s for which a square must have been occupied, before it counts as standing
GOLDEN = (math.sqrt(5) - 1) / 2  # steps of this share of an outline sample it evenly at any time


class Returns(NamedTuple):
    """Some of a sighting's points, each with its `row` and `sector` there."""

    row: Array
    sector: Array
    point: Array
    distance: Array  # from the robot's centre
    inside: Array  # whether it is on the free floor, and not beyond a known wall

    def where(self, chosen: Array) -> Returns:
        return Returns(*(column[chosen] for column in self))


class Surroundings:
    """The unmapped `points` (n, SECTORS) round each robot, whose centre keeps `margin` to them."""

    def __init__(self, body: Body, walls: Walls, n: int) -> None:
        self.body = body
        self.walls = walls
        self.margin = body.diameter / 2 + CLEARANCE
        self.sight = SIGHT * body.separation
        self.points = np.full((n, SECTORS), np.nan, complex)
        self._seen_at = np.zeros((n, SECTORS))
        self._standing = np.zeros((n, SECTORS), bool)
        self._walking = np.zeros((n, SECTORS), bool)
        self._any = np.zeros(n, bool)
        self.remembers = np.zeros(n, bool)
        self._memory = np.full((n, SLOTS), np.nan, complex)
        self._first_memorised = np.zeros((n, SLOTS))
        self._last_memorised = np.zeros((n, SLOTS))
        self._outlines_told = 0

    def unexplained(
        self, now: float, sighting: Sighting, crowd: Crowd, error: Array, within: float
    ) -> Returns:
        """The returns `within` so many metres that lie on no robot and no known wall.

        `error` is by how much the position of each of our robots may be wrong.
        """
        sweeps = sighting.sweeps
        distance = np.abs(sweeps.points)
        row, sector = np.nonzero(distance < within)
        distance = distance[row, sector]
        facing = np.exp(1j * sighting.heading)
        point = sighting.position[row] + facing[row] * sweeps.points[row, sector]
        viewer = sweeps.robots[row]
        slack = MATCH + MATCH_ANGLE * distance + error[viewer]
        driven = self.body.max_speed * np.maximum(now - sweeps.stamp, 0.0)[row]
        rest = np.flatnonzero(
            ~self._on_robots(point, viewer, slack + error[viewer] + driven, crowd)
        )
        clearance = wall_clearance(self.walls, point[rest], slack.max(initial=0.0))
        returns = Returns(row[rest], sector[rest], point[rest], distance[rest], clearance > 0)
        return returns.where(np.abs(clearance) >= slack[rest])

    def standing(self, now: float, robots: Array, points: Array) -> Array:
        """Which points lie where these robots have seen something for a while."""
        slots = self._slots(robots, points)
        old = np.abs(now - self._first_memorised[slots]) >= STANDING
        return np.asarray(old & self._same_square(self._memory[slots], points))

    def see(self, now: float, sighting: Sighting, returns: Returns, walking: Array) -> None:
        """Take new returns, of which some are of things that are `walking`."""
        robots = sighting.sweeps.robots
        self._forget(now, sighting)
        kept = self._out_of_view(now, sighting)
        self.points[robots] = np.nan
        near = returns.inside & (returns.distance < self.sight)
        returns = returns.where(near)
        walking = walking[near]
        viewer = robots[returns.row]
        self._memorise(now, viewer[~walking], returns.point[~walking])
        self._enter((viewer, returns.sector), returns.point, now, walking)
        self._enter(*kept)
        self._standing[robots] = False
        row, sector = np.nonzero(~np.isnan(self.points[robots]))
        places = robots[row], sector
        stands = self.standing(now, robots[row], self.points[places])
        self._standing[places] = stands & ~self._walking[places]
        self._any[robots] = False
        self._any[robots[row]] = True

    def barriers(self, position: Array, reach: float) -> tuple[Barriers, Array]:
        """Half-planes for the points within `reach` of the margin, and the way out of it."""
        robots = np.flatnonzero(self._any)
        offset = self.points[robots] - position[robots, None]
        row, sector = np.nonzero(offset.real**2 + offset.imag**2 < (self.margin + reach) ** 2)
        owner = robots[row]
        offset = offset[row, sector]
        distance = np.maximum(np.abs(offset), 1e-12)
        normal = offset / distance
        clearance = distance - self.margin
        inside = np.flatnonzero(clearance < 0)
        inside = inside[np.argsort(-clearance[inside])]  # the deepest is written last
        escape = np.zeros(len(position), complex)
        escape[owner[inside]] = clearance[inside] * normal[inside]
        # As with a robot, half of the gap is left to whatever may be coming this way.
        clearance = np.maximum(clearance, 0) / 2
        return Barriers(owner, np.full(len(owner), WALL), normal, clearance), escape

    def outline(self, position: Array) -> tuple[Array, Array]:
        """From each robot to its nearest standing point, and to another at each call; or zero."""
        nearest, other = np.zeros((2, len(position)), complex)
        robots = np.flatnonzero(self._any)
        robots = robots[self._standing[robots].any(axis=1)]
        standing = self._standing[robots]
        offset = self.points[robots] - position[robots, None]
        rows = np.arange(len(robots))
        nearest[robots] = offset[rows, np.where(standing, np.abs(offset), math.inf).argmin(axis=1)]
        self._outlines_told += 1
        count = standing.cumsum(axis=1)
        share = self._outlines_told * GOLDEN % 1
        other[robots] = offset[rows, (count > share * count[:, -1:]).argmax(axis=1)]
        return nearest, other

    def remembered(self, robot: int) -> Array:
        points = np.append(self._memory[robot], self.points[robot, ~self._walking[robot]])
        return points[~np.isnan(points)]

    def free_distance(self, robots: Array, position: Array, direction: Array) -> Array:
        """How far these robots can go in these directions, among the points that they remember."""
        result = np.full(len(robots), math.inf)
        row, slot = self._in_memory(robots)
        local = (self._memory[robots[row], slot] - position[row]) * direction[row].conj()
        np.minimum.at(result, row, distance_to_margin(local, self.margin))
        return result

    def _enter(
        self, places: tuple[Array, Array], points: Array, seen_at: Array | float, walking: Array
    ) -> None:
        self.points[places] = points
        self._seen_at[places] = seen_at
        self._walking[places] = walking

    def _out_of_view(
        self, now: float, sighting: Sighting
    ) -> tuple[tuple[Array, Array], Array, Array, Array]:
        """The last points of which the new sweeps can say nothing, as `_enter` takes them."""
        sweeps = sighting.sweeps
        row, was = np.nonzero(~np.isnan(self.points[sweeps.robots]))
        places = sweeps.robots[row], was
        points = self.points[places]
        age = np.abs(now - self._seen_at[places])
        sector, distance, hidden = _in_view(sighting, row, points)
        untold = ~sweeps.told[row, sector]
        hidden |= untold & (distance < sweeps.blind[row] + BLIND_SLACK)
        hidden |= ~sweeps.covered[row, sector] & (distance < self.sight) & (age < RECALL)
        # A walker will not stay where it was last seen.
        kept = np.flatnonzero((hidden & ~self._walking[places]) | (untold & (age < MEMORY)))
        kept = kept[np.argsort(-distance[kept])]  # the nearest in a sector is written last
        return (
            (sweeps.robots[row[kept]], sector[kept]),
            points[kept],
            self._seen_at[places][kept],
            self._walking[places][kept],
        )

    def _forget(self, now: float, sighting: Sighting) -> None:
        """Drop the remembered points that are old, or that the new sweeps see through."""
        sweeps = sighting.sweeps
        row, slot = self._in_memory(sweeps.robots)
        robot = sweeps.robots[row]
        sector, distance, hidden = _in_view(sighting, row, self._memory[robot, slot])
        seen_to = np.minimum(sweeps.free[row, sector], self.sight) * sweeps.told[row, sector]
        gone = (distance < seen_to - MATCH) & ~hidden
        gone |= np.abs(now - self._last_memorised[robot, slot]) > RECALL
        self._memory[robot[gone], slot[gone]] = np.nan
        self.remembers[sweeps.robots] = False
        self.remembers[robot[~gone]] = True

    def _memorise(self, now: float, robots: Array, points: Array) -> None:
        slots = self._slots(robots, points)
        known = self._same_square(self._memory[slots], points)
        self._first_memorised[slots] = np.where(known, self._first_memorised[slots], now)
        self._last_memorised[slots] = now
        self._memory[slots] = points
        self.remembers[robots] = True

    def _in_memory(self, robots: Array) -> tuple[Array, Array]:
        """For each point that these robots remember: its robot's index among them, and its slot."""
        some = np.flatnonzero(self.remembers[robots])
        row, slot = np.nonzero(~np.isnan(self._memory[robots[some]]))
        return some[row], slot

    def _slots(self, robots: Array, points: Array) -> tuple[Array, Array]:
        squares = np.floor(as_pairs(points) / (SQUARE * self.body.separation)).astype(int)
        return robots, squares @ [SLOT_STRIDE, 1] % SLOTS

    def _same_square(self, remembered: Array, points: Array) -> Array:
        """For points that share a slot. Other squares of that slot are far away."""
        return np.abs(remembered - points) < 2 * SQUARE * self.body.separation

    def _on_robots(self, points: Array, viewer: Array, slack: Array, crowd: Crowd) -> Array:
        radii = np.zeros(len(crowd.position)) if crowd.radius is None else crowd.radius
        tree = cKDTree(as_pairs(crowd.position), balanced_tree=False)
        reach = self.body.diameter / 2 + slack
        farthest = reach.max(initial=0.0) + radii.max()
        distance, robot = tree.query(as_pairs(points), 2, distance_upper_bound=farthest)
        inside = distance < reach[:, None] + np.append(radii, 0.0)[robot]
        return np.asarray((inside & (robot != viewer[:, None])).any(axis=1))


def _in_view(sighting: Sighting, row: Array, points: Array) -> tuple[Array, Array, Array]:
    """Each point's sector and range in this row's sweep, and whether its blind range may hide it.

    Drivers send 0, NaN or +inf for what is too near, so only a farther return clears a point.
    """
    sweeps = sighting.sweeps
    turn = np.exp(-1j * sighting.heading)[row]
    local = (points - sighting.position[row]) * turn - sweeps.lidar[row]
    sector = sector_of(local)
    distance = np.abs(local)
    return sector, distance, (distance < sweeps.blind[row]) & widened(~sweeps.whole)[row, sector]


def distance_to_margin(points: Array, margin: float) -> Array:
    """How far a robot at 0 can go along the real axis until each point is at its margin.

    A point that is within the margin already blocks only a direction that closes in on it.
    """
    depth = np.minimum(margin, CLOSING * np.abs(points)) ** 2 - points.imag**2
    hit = (points.real > 0) & (depth > 0)
    return np.where(hit, points.real - np.sqrt(np.abs(depth)), math.inf)


def wall_clearance(walls: Walls, points: Array, within: float) -> Array:
    """Metres to the nearest known wall or edge of the arena, up to `within`; negative beyond it."""
    pairs = as_pairs(points)
    clearance = np.full(points.shape, within)
    if points.size and (world := walls.world()):
        clearance = world.clearance(pairs, within)
    if walls.arena is not None:
        low, high = walls.arena
        clearance = np.minimum(clearance, np.minimum(pairs - low, high - pairs).min(axis=-1))
    return clearance
