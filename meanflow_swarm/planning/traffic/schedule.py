"""The paths that have been planned so far, as bookings of the lanes that later paths must avoid."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...base.arrays import Array
from . import kernels
from .lanes import Lanes

GIVE = 0.2  # spacings of overlap that two robots lean out of, where they have the room
LEAST_GIVE = 0.03  # the same anywhere, since the spacing is more than the safety filter keeps
SETTING_OFF = 1.5  # spacings of time for which a robot that has no path yet keeps its start
CLOSE = 1.0  # spacings of time, within which two robots count as passing close to each other
BOOKINGS_IN_STATE = 20  # that take as long to make as a state takes to expand
MOST_CELLS = 250_000  # of the grid in which lanes are looked up


@dataclass(frozen=True, eq=False)
class Path:
    """The tracks that are `held` in turn, a node and an edge, each from one of the `times`."""

    held: Array
    times: Array

    @property
    def arrival(self) -> float:
        return float(self.times[-2])


Saved = dict[int, tuple[Path, dict[int, float]]]  # some robots' paths and clashes


class Schedule:
    """Robot k starts at node k. Time is in metres of driving."""

    def __init__(self, lanes: Lanes, robots: int, spacing: float, turning: float) -> None:
        self.tracks = _tracks(lanes, spacing)
        self.paths: dict[int, Path] = {}
        # For each robot, the others that it comes too near, and by how many metres.
        self.clashes: list[dict[int, float]] = [{} for _ in range(robots)]
        self.work = 0  # states that have been expanded, and bookings that cost about as much
        self._turning = turning
        self._bookings = _no_bookings(len(self.tracks.length))
        self._touched: dict[int, Array] = {}
        self._scratch = _scratch(len(self.tracks.length), rows=len(lanes.at))

    def await_path(self, robot: int) -> None:
        """Drop a robot's path, and leave it only the time to set off."""
        self._cancel(robot)
        self._book(robot, Path(np.array([robot]), np.array([0, SETTING_OFF * self.tracks.spacing])))

    def find_path(self, robot: int, goal: int, left: Array, delay: float) -> None:
        """Book the quickest of the paths that clash least. `left` is the distance to go."""
        self._cancel(robot)
        self._enter(robot, self._search(self._bookings, robot, goal, left, delay))

    def saved(self, robots: list[int]) -> Saved:
        return {robot: (self.paths[robot], dict(self.clashes[robot])) for robot in robots}

    def restore(self, saved: Saved) -> None:
        """With the clashes that they had. Which of two paths came first affects their measure."""
        for robot in saved:
            self._cancel(robot)
        for robot, (path, clashes) in saved.items():
            self.paths[robot] = path
            self._book(robot, path)
            for other, overlap in clashes.items():
                self.clashes[robot][other] = self.clashes[other][robot] = overlap

    def neighbours(self, robot: int) -> list[int]:
        """The robots that pass close to this one."""
        near = self._overlaps(self.paths[robot], CLOSE * self.tracks.spacing) >= 0
        near[robot] = False
        return np.flatnonzero(near).tolist()

    def in_the_way(self, robot: int, goal: int, left: Array) -> list[int]:
        """Those that a robot would clash with, if it took the path that it would take alone."""
        clashing = self._overlaps(self._search(self._empty, robot, goal, left, 0.0)) > 0
        clashing[robot] = False
        return np.flatnonzero(clashing).tolist()

    @cached_property
    def _empty(self) -> kernels.Bookings:
        return _no_bookings(len(self.tracks.length))

    def _search(
        self, bookings: kernels.Bookings, robot: int, goal: int, left: Array, delay: float
    ) -> Path:
        held, times, expanded = kernels.search(
            self.tracks, bookings, robot, goal, left, delay, self._turning
        )
        self.work += expanded
        return Path(held, times)

    def _overlaps(self, path: Path, margin: float = 0.0) -> Array:
        worst = np.full(len(self.clashes), -1.0)
        kernels.overlaps(self.tracks, self._bookings, path.held, path.times, worst, margin)
        return worst

    def _enter(self, robot: int, path: Path) -> None:
        overlaps = self._overlaps(path)
        for other in np.flatnonzero(overlaps > 0).tolist():
            if other in self.paths:  # one that awaits its path will find its own clashes
                self.clashes[robot][other] = self.clashes[other][robot] = float(overlaps[other])
        self.paths[robot] = path
        self._book(robot, path)

    def _book(self, robot: int, path: Path) -> None:
        points = self.tracks.origin[np.append(path.held, path.held[-1])]
        while (count := kernels.footprint(self.tracks, points, path.times, *self._scratch)) < 0:
            self._scratch = _scratch(len(self.tracks.length), rows=2 * len(self._scratch[1]))
        touched = self._scratch[1][:count].copy()
        found = self._scratch[2]
        while not kernels.book(self._bookings, touched, found, robot):
            table = self._bookings.table
            larger = np.empty((2 * len(table), table.shape[1]))
            larger[: len(table)] = table
            self._bookings = self._bookings._replace(table=larger)
            kernels.cancel(self._bookings, touched, robot)
        self._touched[robot] = touched
        self.work += len(touched) // BOOKINGS_IN_STATE

    def _cancel(self, robot: int) -> None:
        self.paths.pop(robot, None)
        while self.clashes[robot]:
            del self.clashes[self.clashes[robot].popitem()[0]][robot]
        if robot in self._touched:
            kernels.cancel(self._bookings, self._touched.pop(robot), robot)


def _scratch(tracks: int, rows: int) -> tuple[Array, Array, Array]:
    return np.zeros(tracks, np.int32), np.empty(rows, np.int32), np.empty((rows, 4))


def _no_bookings(tracks: int) -> kernels.Bookings:
    first, count, room = np.zeros((3, tracks), int)
    return kernels.Bookings(np.empty((4 * tracks, 4)), first, count, room, used=np.zeros(1, int))


def _tracks(lanes: Lanes, spacing: float) -> kernels.Tracks:
    nodes = np.arange(len(lanes.at))
    tail, head = np.append(nodes, lanes.tail), np.append(nodes, lanes.head)
    origin, end = lanes.at[tail], lanes.at[head]
    corner = complex(origin.real.min(), origin.imag.min())
    size = complex(origin.real.max(), origin.imag.max()) - corner
    cell = max(spacing, np.sqrt(size.real * size.imag / MOST_CELLS))
    columns, rows = int(size.real / cell) + 2, int(size.imag / cell) + 2
    first, listed = kernels.gridded(origin - corner, end - corner, spacing, cell, columns, rows)
    room = np.minimum(lanes.clearance[tail], lanes.clearance[head])
    return kernels.Tracks(
        origin=origin,
        direction=np.exp(1j * np.angle(end - origin)),
        length=np.append(np.zeros(len(nodes)), lanes.length),
        give=np.clip(room / 2, LEAST_GIVE * spacing, GIVE * spacing),
        head=head,
        first_edge=len(nodes) + np.searchsorted(lanes.tail, np.arange(len(nodes) + 1)),
        spacing=float(spacing),
        corner=corner,
        cell=float(cell),
        rows=rows,
        first_in_cell=first,
        in_cell=listed,
    )
