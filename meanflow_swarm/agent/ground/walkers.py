"""Finds what moves in each robot's scans, and tracks it. Points are complex numbers.

A return that lies where an earlier scan saw free floor has moved there. Its cluster starts a track,
which a Kalman filter follows at a constant velocity. Each robot tracks by its own scans alone, so
that robots whose poses disagree see no motion in that.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import cKDTree

from ...base.arrays import Array
from ...world.faces import as_pairs
from .scans import SECTORS, Sighting, sector_of
from .surroundings import MATCH, Returns

RANGE = 5.0  # m within which walkers are tracked. There, a person is one sector wide.
KEYFRAME = 1.0  # s between the older scans that are kept, against which a slow walker shows
LINK = 0.3  # m between two returns of one cluster, so that a person's legs are one
PERSON = 0.25  # m, the least radius of a walker, since a low lidar sees only the legs
DEPTH = PERSON * math.pi / 4  # m from the mean of a disc's visible side to its centre
WIDEST = 1.0  # m of radius, beyond which a cluster is a wall
FASTEST = 2.5  # m/s, at which a track is followed
NOISE = 0.02  # m of a cluster's centre, and as much again for each metre of its range
WANDER = 0.01  # m²/s³: how a steady walker's velocity changes, as a random walk
SURPRISE = 3.0  # standard deviations of a miss, beyond which a walker has changed course
SLOWING = 0.3  # m/s², at which a walker that has slowed is believed to stay slow
COASTING = 1.0  # s for which a track is kept that no scan shows
RESTING = 2.0  # s after which a track that has not moved on is a standing thing

TRACK = np.dtype(
    [
        ("robot", int),
        ("stamp", float),  # of the last scan that showed it
        ("seen", complex),  # its centre in that scan
        ("radius", float),
        ("position", complex),  # as filtered, at that stamp
        ("velocity", complex),
        ("covariance", float, (2, 2)),  # of position and velocity, along either axis
        ("pace", float),  # m/s, its highest speed of late
        ("anchor", complex),  # where it was when it had last clearly moved
        ("moved_at", float),
        ("walks", bool),  # whether it has both moved on, and into free floor
    ]
)


class Clusters(NamedTuple):
    row: Array  # of the sighting
    centre: Array
    radius: Array
    noise: Array  # m, the standard deviation of the centre
    intrudes: Array  # whether it lies in part where an earlier scan saw free floor


class Walkers:
    """The tracks of `n` robots."""

    def __init__(self, n: int) -> None:
        self._tracks = np.zeros(0, TRACK)
        self._earlier = _EarlierScans(n)

    def walking(self, now: float) -> Array:
        """The tracks that are known to move, as records of `TRACK`."""
        tracks = self._tracks
        return tracks[tracks["walks"] & (np.abs(now - tracks["stamp"]) < COASTING)]

    def see(self, sighting: Sighting, returns: Returns, error: Array) -> Array:
        """Take the returns that may be of walkers, and say which of them are.

        `error` is by how much the position of each robot may be wrong.
        """
        robots = sighting.sweeps.robots
        viewer = robots[returns.row]
        intrudes = self._earlier.saw_through(viewer, returns.point, 2 * MATCH + error[viewer])
        self._earlier.add(sighting)
        walking = np.zeros(len(viewer), bool)
        if not (len(self._tracks) or intrudes.any()):
            return walking
        row_of = np.full(len(error), -1)
        row_of[robots] = np.arange(len(robots))
        scanned = row_of[self._tracks["robot"]] >= 0
        tracks = self._tracks[scanned]
        rows = row_of[tracks["robot"]]
        stamp = sighting.sweeps.stamp
        alive = np.abs(stamp[rows] - tracks["stamp"]) < COASTING
        alive &= np.abs(stamp[rows] - tracks["moved_at"]) < RESTING
        tracks = tracks[alive]
        rows = rows[alive]
        active = np.flatnonzero(np.isin(returns.row, np.append(rows, returns.row[intrudes])))
        if len(active):
            clusters, member = _clustered(sighting, returns.where(active), intrudes[active])
            followed, taken = _paired(tracks, rows, stamp[rows], clusters)
            found = Clusters(*(column[taken] for column in clusters))
            tracks[followed] = _updated(tracks[followed], stamp[found.row], found)
            walking[active] = np.isin(member, taken[tracks["walks"][followed]])
            new = clusters.intrudes & (clusters.radius < WIDEST)
            new[taken] = False
            started = _started(sighting, Clusters(*(column[new] for column in clusters)))
            tracks = np.append(tracks, started)
        self._tracks = np.append(self._tracks[~scanned], tracks)
        return walking


class _EarlierScans:
    """The free floor in each robot's last scan, and in its last two keyframes."""

    def __init__(self, n: int) -> None:
        self._free = np.zeros((3, n, SECTORS), np.float32)
        self._lidar = np.zeros((3, n), complex)
        self._facing = np.ones((3, n), complex)
        self._keyed_at = np.full(n, -math.inf)

    def add(self, sighting: Sighting) -> None:
        sweeps = sighting.sweeps
        robots = sweeps.robots
        facing = np.exp(1j * sighting.heading)
        self._free[0, robots] = np.where(sweeps.covered, sweeps.free, 0.0)
        self._lidar[0, robots] = sighting.position + facing * sweeps.lidar
        self._facing[0, robots] = facing
        due = np.abs(sweeps.stamp - self._keyed_at[robots]) >= KEYFRAME
        self._keyed_at[robots[due]] = sweeps.stamp[due]
        for column in (self._free, self._lidar, self._facing):
            column[1:, robots[due]] = column[:2, robots[due]]

    def saw_through(self, robots: Array, points: Array, slack: Array) -> Array:
        """Which points lie `slack` short of an earlier return, in three sectors side by side."""
        local = (points - self._lidar[:, robots]) * self._facing[:, robots].conj()
        sectors = (sector_of(local) + np.array([-1, 0, 1])[:, None, None]) % SECTORS
        free = self._free[np.arange(3)[:, None], robots, sectors].min(axis=0)
        return np.asarray((np.abs(local) + slack < free).any(axis=0))


def _clustered(sighting: Sighting, returns: Returns, intrudes: Array) -> tuple[Clusters, Array]:
    """The clusters of each row's returns, and the cluster of each return."""
    count = len(returns.row)
    # A third axis keeps the rows apart.
    tree = cKDTree(np.column_stack([as_pairs(returns.point), 2 * LINK * returns.row]))
    pairs = tree.query_pairs(LINK, output_type="ndarray")
    links = coo_array((np.ones(len(pairs)), tuple(pairs.T)), shape=(count, count))
    member = connected_components(links, directed=False)[1]
    size = np.bincount(member)
    row = np.zeros(len(size), int)
    row[member] = returns.row
    mean = np.zeros(len(size), complex)
    np.add.at(mean, member, returns.point / size[member])
    offset = mean - sighting.position[row]
    centre = mean + DEPTH * np.exp(1j * np.angle(offset))
    radius = np.full(len(size), PERSON)
    np.maximum.at(radius, member, np.abs(returns.point - centre[member]))
    noise = NOISE * (1 + np.abs(offset))
    return Clusters(row, centre, radius, noise, np.bincount(member, intrudes) > 0), member


def _paired(tracks: Array, rows: Array, stamp: Array, clusters: Clusters) -> tuple[Array, Array]:
    """The tracks that a cluster continues, and those clusters. Each goes to its nearest track."""
    seconds = np.maximum(stamp - tracks["stamp"], 0.0)
    expected = tracks["position"] + seconds * tracks["velocity"]
    possible = (clusters.row == rows[:, None]) & (clusters.radius < WIDEST)
    possible &= (
        np.abs(clusters.centre - tracks["seen"][:, None]) < LINK + FASTEST * seconds[:, None]
    )
    miss = np.where(possible, np.abs(clusters.centre - expected[:, None]), math.inf)
    least = miss.min(axis=1)
    by_miss = np.argsort(least)[: np.count_nonzero(least < math.inf)]
    taken, first = np.unique(miss.argmin(axis=1)[by_miss], return_index=True)
    return by_miss[first], taken


def _updated(tracks: Array, stamp: Array, clusters: Clusters) -> Array:
    """The tracks after one step of the Kalman filter, each with its cluster."""
    seconds = np.maximum(stamp - tracks["stamp"], 0.0)
    expected = tracks["position"] + seconds * tracks["velocity"]
    miss = clusters.centre - expected
    transition = np.eye(2) + seconds[:, None, None] * np.eye(2, k=1)
    powers = np.array([[3, 2], [2, 1]])
    prior = transition @ tracks["covariance"] @ transition.transpose(0, 2, 1)
    prior += WANDER * seconds[:, None, None] ** powers / powers
    # After a change of course the old velocity says nothing.
    turned = np.abs(miss) ** 2 > SURPRISE**2 * (prior[:, 0, 0] + clusters.noise**2)
    prior += (turned * FASTEST**2)[:, None, None] * seconds[:, None, None] ** (powers - 1)
    gain = prior[:, 0] / (prior[:, 0, 0] + clusters.noise**2)[:, None]
    tracks["covariance"] = prior - gain[:, :, None] * prior[:, None, 0]
    tracks["position"] = expected + gain[:, 0] * miss
    tracks["velocity"] += gain[:, 1] * miss
    speed = np.minimum(np.abs(tracks["velocity"]), FASTEST)
    tracks["pace"] = np.maximum(speed, tracks["pace"] - SLOWING * seconds)
    tracks["stamp"] = stamp
    tracks["seen"] = clusters.centre
    tracks["radius"] = clusters.radius
    moved = np.abs(clusters.centre - tracks["anchor"]) > SURPRISE * clusters.noise
    tracks["anchor"][moved] = clusters.centre[moved]
    tracks["moved_at"][moved] = stamp[moved]
    tracks["walks"] |= moved & clusters.intrudes
    return tracks


def _started(sighting: Sighting, clusters: Clusters) -> Array:
    """A track for each cluster, of whose velocity nothing is known."""
    tracks = np.zeros(len(clusters.row), TRACK)
    tracks["robot"] = sighting.sweeps.robots[clusters.row]
    tracks["stamp"] = tracks["moved_at"] = sighting.sweeps.stamp[clusters.row]
    tracks["seen"] = tracks["position"] = tracks["anchor"] = clusters.centre
    tracks["radius"] = clusters.radius
    tracks["covariance"][:, 0, 0] = clusters.noise**2
    tracks["covariance"][:, 1, 1] = FASTEST**2
    return tracks
