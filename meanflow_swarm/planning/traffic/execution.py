"""Carries out a plan by its order, and never by its clock.

Each path is cut into short moves. A robot may make one only once every robot that the plan sends
past that place before it has gone by: an action dependency graph (Hönig and others 2019), on paths
of any shape (RMTRACK, Čáp and others 2016). A move only waits for moves that are earlier in the
plan, so the earliest that is left can always be made, whoever is late.

To follow closely, a robot counts on the one ahead for one more step, at the rate at which that one
was last reported to move. If that proves wrong, it waits, and backs out of the way if it must.
Planar points are complex numbers.
"""

from __future__ import annotations

import numpy as np
from scipy.spatial import cKDTree

from ...base.arrays import Array
from ...world.faces import as_complex, as_pairs, capped
from . import kernels
from .lanes import Floor
from .records import Plan

MOVES = 5  # in each spacing of a path
APART = 0.97  # spacings between two robots' places, below which one waits for the other
IN_THE_WAY = 0.8  # spacings from a place that another has yet to pass, within which one backs off
LOOK_AHEAD = 0.8  # spacings along its path at which a robot aims, and so rounds its corners
CORNER_CUT = 0.15  # spacings by which the line to that aim may stray from the path
LEAN = 0.99  # spacings that robots lean apart to, where the plan has them squeeze past each other
LEAN_ASIDE = 1.05  # the same, if one waits: it makes no move that is only a few millimetres
LEAN_FAR = 1.2  # the same, round one that has been unable to take its steps
MOST_LEAN = 0.3  # spacings from its path
WAITING_SHARE = 0.8  # of the leaning is done by a robot that waits, beside one that drives
MENDABLE = 0.7  # of a step, from its end: to move the end does little for the rest
LEAN_ROUNDS = 6  # each passes a push on by one robot
NEIGHBOUR_CELLS = (np.arange(-1, 2)[:, None] << 32) + np.arange(-1, 2)


class Execution:
    """Gives each robot's next step from where the robots are."""

    def __init__(self, plan: Plan, floor: Floor) -> None:
        self._floor = floor
        self._moves, self._first, self._cell_keys = _moves_of(plan, floor.spacing)
        arc = self._moves.arc
        self._begin, self._end = arc[self._first[:-1]], arc[self._first[1:] - 1]
        self._ends = self._moves.point[self._first[1:] - 1]
        self._reported = self._begin.copy()  # how far along its path each robot was last seen
        self._granted = self._begin.copy()  # and how far it has been sent
        self.off_path = np.zeros(len(self._begin))  # m, as last seen

    @property
    def left(self) -> Array:
        """Metres of its path that each robot had yet to drive when it was last seen."""
        return np.asarray(self._end - self._reported)

    @property
    def time_left(self) -> float:
        """Metres of driving from the plan's earliest move that is left to its end."""
        moves = self._moves
        times = moves.left_at[np.searchsorted(moves.arc, self._reported, side="right") - 1]
        return max(float(moves.time[self._first[1:] - 1].max() - times.min()), 0.0)

    def passes(self, points: Array, within: float) -> bool:
        """Whether what is left of any path comes so near to one of these points."""
        if not len(points):
            return False
        moves = self._moves
        ahead = moves.point[moves.arc > self._reported[moves.owner] + self._floor.spacing / MOVES]
        distance = cKDTree(points).query(as_pairs(ahead), distance_upper_bound=within)[0]
        return bool(np.isfinite(distance).any())

    def steps(self, seen: Array, expected: Array, rate: Array, held: Array, stride: float) -> Array:
        """Each robot's step (n, 2) of at most `stride` metres, from where it is `expected`.

        It was last `seen` elsewhere, and had then driven the share `rate` of what it was sent.
        Those that are `held` have not moved for a while.
        """
        seen, expected = as_complex(seen), as_complex(expected)
        self._reported = self._progress(seen)
        self.off_path = np.abs(self._at(self._reported) - seen)
        progress = self._progress(expected)
        aim = self._aims(progress, rate, held, stride)
        self._granted = np.maximum(self._granted, aim)
        way = self._at(aim) - expected
        waiting = np.abs(aim - progress) < self._floor.spacing / MOVES / 4
        ends = expected + np.where(waiting, way, capped(way, stride))
        ends = _leaning(self._floor, expected, ends, waiting, held & ~waiting, self._ends)
        return as_pairs(capped(ends - expected, stride))

    def _at(self, arc: Array) -> Array:
        return np.asarray(np.interp(arc, self._moves.arc, self._moves.point))

    def _progress(self, points: Array) -> Array:
        """How far along its path each robot is, if it stands at these points."""
        least = np.maximum(self._reported - self._floor.spacing, self._begin)
        first = np.searchsorted(self._moves.arc, least, side="right") - 1
        return kernels.projected(self._moves, points, first, self._granted)

    def _aims(self, progress: Array, rate: Array, held: Array, stride: float) -> Array:
        """How far along its path each robot may aim."""
        moves, spacing = self._moves, self._floor.spacing
        reach = max(stride, LOOK_AHEAD * spacing)
        farthest = np.minimum(progress + reach, self._end)
        here = np.searchsorted(moves.arc, progress, side="right") - 1
        counts = np.searchsorted(moves.arc, farthest) - here + 1
        asked = np.repeat(here - np.cumsum(counts) + counts, counts) + np.arange(counts.sum())
        asked = asked[np.argsort(moves.time[asked], kind="stable")]
        around = _cell_of(moves.point[asked], spacing)[:, None] + NEIGHBOUR_CELLS.ravel()
        cells = np.searchsorted(self._cell_keys, around)
        cells[self._cell_keys[cells] != around] = len(self._cell_keys) - 1
        sizes = spacing * np.array([APART, IN_THE_WAY, CORNER_CUT])
        here_at = self._at(progress)
        aim = kernels.granted(
            moves, asked, cells, progress, here_at, rate, held, float(stride), *sizes
        )
        return np.asarray(np.clip(aim, self._begin, farthest))


def _moves_of(plan: Plan, spacing: float) -> tuple[kernels.Moves, Array, Array]:
    """All robots' moves, each robot's first, and the keys of the cells that hold any."""
    corners, times = np.concatenate(plan.points), np.concatenate(plan.times)
    robot = np.repeat(np.arange(len(plan.points)), [len(each) for each in plan.points])
    begins = np.append(True, robot[1:] != robot[:-1])
    way = np.where(begins, 0, np.diff(corners, prepend=0))
    length = np.abs(way)
    pieces = np.where(begins, 1, np.ceil(length * MOVES / spacing - 1e-6)).astype(int)
    corner = np.repeat(np.arange(len(corners)), pieces)
    short = (np.cumsum(pieces)[corner] - 1 - np.arange(len(corner))) / pieces[corner]
    point = corners[corner] - short * way[corner]
    time = times[corner] - short * length[corner]
    # The paths are laid end to end, with a gap, so that one sorted array serves them all.
    arc = np.cumsum(np.where(begins, spacing, length / np.maximum(pieces, 1))[corner])
    first = np.append(np.flatnonzero(begins[corner]), len(corner))
    left_at = np.append(time[1:], np.inf)
    left_at[first[1:] - 1] = np.inf
    keys = _cell_of(point, spacing)
    by_cell = np.lexsort((left_at, keys))
    keys, first_in_cell = np.unique(keys[by_cell], return_index=True)
    # One more cell, which is empty, stands for all that are.
    keys = np.append(keys, np.iinfo(np.int64).max)
    first_in_cell = np.append(first_in_cell, [len(point)] * 2)
    moves = kernels.Moves(point, arc, time, left_at, robot[corner], by_cell, first_in_cell)
    return moves, first, keys


def _cell_of(points: Array, side: float) -> Array:
    return np.asarray(((points.real // side).astype(int) << 32) + (points.imag // side).astype(int))


def _leaning(
    floor: Floor, starts: Array, ends: Array, waiting: Array, blocked: Array, goals: Array
) -> Array:
    """The steps' ends, moved apart where the plan has robots squeeze past each other."""
    starts = np.where(waiting, ends, starts)
    most = MOST_LEAN * floor.spacing
    reach = LEAN_FAR * floor.spacing + 2 * np.abs(ends - starts).max()
    a, b = cKDTree(as_pairs(ends)).query_pairs(reach, output_type="ndarray").T
    apart = np.where(waiting[a] == waiting[b], LEAN, LEAN_ASIDE) * floor.spacing
    apart = np.minimum(apart, np.abs(goals[a] - goals[b]))
    apart[blocked[a] | blocked[b]] = LEAN_FAR * floor.spacing
    share = 0.5 + (WAITING_SHARE - 0.5) * (waiting[a].astype(float) - waiting[b])

    def pushes(shift: Array) -> Array:
        """What each pair lacks where it is nearest, as its robots step at once."""
        last = (ends + shift)[a] - (ends + shift)[b]
        back = (starts + waiting * shift)[a] - (starts + waiting * shift)[b] - last
        nearest = -(last * back.conj()).real / np.maximum(np.abs(back) ** 2, 1e-18)
        offset = last + np.clip(nearest, 0, MENDABLE) * back
        distance = np.maximum(np.abs(offset), 1e-12)
        return np.asarray(np.maximum(apart - distance, 0) * offset / distance)

    shift = np.zeros_like(ends)
    if not pushes(shift).any():
        return ends
    walled, normal, distance = floor.world.barriers(as_pairs(ends), floor.radius + most)
    into = as_complex(normal)
    room = np.maximum(distance - floor.radius, 0)
    for _ in range(LEAN_ROUNDS):
        push = pushes(shift)
        np.add.at(shift, a, share * push)
        np.add.at(shift, b, (share - 1) * push)
        shift = capped(shift, most)
        excess = np.maximum((shift[walled] * into.conj()).real - room, 0)
        np.subtract.at(shift, walled, excess * into)
    return np.asarray(ends + shift)
