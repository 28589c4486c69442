"""The safety filter of a group of robots: it finds their barriers, and runs `filter_step`."""

from __future__ import annotations

import functools
import inspect
from collections.abc import Callable

import numpy as np

from ...base.arrays import Array
from ...robots.body import Body
from ...robots.margins import Margins
from . import filter_step
from .filter_step import FORESIGHT, HEADROOM, SECTORS, Column, Figures, Memory, Planes, Robots
from .safety import BarrierFinder, Barriers, Crowd, Walls, dot

IDEAL_REACTION = 1.5  # control periods, since a step may be a little long
REAL_REACTION = 0.1  # s more, by which a real robot may be later than it was measured to be
MOST_CAUTION = 0.16  # of the separation, that a robot adds to its margins for its uncertainty
STALLED = 0.2  # of the wanted velocity, or less, is what a robot makes good that is held up
YIELD_TIME = 4.0  # s in which it then gives its caution up, so that a door or a tight shape works
COMPILED_FROM = 24  # robots. With fewer, a mission saves less time than numba takes to start.


class Steering:
    """Filters the velocities of `n` robots, `rate` times a second. Vectors are complex numbers.

    If the robots are `routed`, a planner takes them round one another wherever there are obstacles.
    With `euler`, a command is safe for a straight step as well as for its arc.
    """

    def __init__(
        self,
        body: Body,
        margins: Margins,
        walls: Walls,
        rate: float,
        n: int,
        *,
        routed: bool = True,
        euler: bool = False,
    ) -> None:
        self.routed = routed
        self.body = body
        self.margins = margins
        self.walls = walls
        period = 1 / rate
        self.reaction = IDEAL_REACTION * period
        if margins.real:
            braking = body.max_speed / (2 * body.max_acceleration)
            self.reaction += REAL_REACTION + braking
        horizon = self.reaction + FORESIGHT
        self.reach = 2 * horizon * body.max_speed  # m, within which a scan's points matter
        caution = margins.real * MOST_CAUTION * body.separation
        self._finder = BarrierFinder(body, margins, walls, horizon + caution / body.max_speed)
        self._caution_kept = np.ones(n)  # as a share, for each robot
        self._figures = Figures(
            real=margins.real,
            euler=euler,
            period=period,
            reaction=self.reaction,
            cushion=self._finder.cushion,
            holonomic=body.holonomic,
            reverse=body.reverse,
            max_speed=float(body.max_speed),
            max_turn_rate=float(body.max_turn_rate),
            max_acceleration=float(body.max_acceleration),
            max_turn_acceleration=float(body.max_turn_acceleration),
            look_ahead=float(body.look_ahead),
            track=float(body.track),
        )
        compiled = _compiled_step() if n >= COMPILED_FROM else None
        self._step = compiled or filter_step.step
        self._memory = Memory(
            speed=self._column(np.zeros(n, complex)),
            turn_rate=self._column(np.zeros(n)),
            velocity=self._column(np.zeros(n, complex)),
            allowed=self._column(np.zeros(n, complex)),
            detour=self._column(np.zeros(n)),
            nudge=self._column(np.zeros(n, complex)),
            next_nudge=self._column(np.zeros(n, complex)),
        )
        self._all_drivable = self._column(np.ones(n * SECTORS, bool))
        # numba compiles now, in a step that moves nobody, so that no control step has to.
        resting = self._robots(np.zeros(n, complex), np.zeros(n), np.zeros(n), None)
        self._run(resting, Barriers.none(), 0.0)

    def __call__(
        self,
        wanted: Array,
        limit: Array,
        heading: Array,
        crowd: Crowd,
        seconds: float,
        caution: Array | None = None,
        seen: Barriers | None = None,
        drivable: Array | None = None,
    ) -> tuple[Array, Array, Array]:
        """Speeds up to `limit`, turn rates, and by how much the filter changed each velocity.

        `seconds` have passed since the last call. Each robot adds its `caution` to its margins to
        robots and walls. The barriers that it has `seen` need none, since they move with its pose.
        `drivable` (n, SECTORS) says which ways each may drive. The speeds of holonomic robots are
        complex: forwards, and to the left.
        """
        limit = HEADROOM * limit
        wanted = wanted * np.minimum(1, limit / np.maximum(np.abs(wanted), 1e-12))
        barriers = self._finder.barriers(crowd, len(wanted))
        if caution is not None:
            barriers = barriers.narrowed(self._caution_kept * caution)
        if seen:
            barriers = Barriers.joined([barriers, seen])
        self._run(self._robots(wanted, limit, heading, drivable), barriers, seconds)
        memory = self._memory
        allowed = np.asarray(memory.allowed, complex)
        if caution is not None:
            stalled = dot(allowed, wanted) < STALLED * dot(wanted, wanted)
            change = np.where(stalled, -1, wanted != 0) * seconds / YIELD_TIME
            self._caution_kept = np.clip(self._caution_kept + change, 0, 1)
        speed = np.array(memory.speed)
        if not self.body.holonomic:
            speed = speed.real
        return speed, np.array(memory.turn_rate), np.abs(allowed - wanted)

    def rest(self) -> None:
        """Note that every robot has been told to stand."""
        memory = self._memory
        for column in (memory.speed, memory.turn_rate, memory.velocity, memory.nudge):
            column[:] = self._column(np.zeros_like(column))

    def _column(self, array: Array) -> Column:
        """Python is quicker on lists. An array of another layout would have numba compile again."""
        return array.tolist() if self._step is filter_step.step else np.ascontiguousarray(array)

    def _robots(
        self, wanted: Array, limit: Array, heading: Array, drivable: Array | None
    ) -> Robots:
        column = self._column
        ways = self._all_drivable if drivable is None else column(drivable.ravel())
        return Robots(column(wanted), column(limit), column(heading), ways)

    def _run(self, robots: Robots, barriers: Barriers, seconds: float) -> None:
        column = self._column
        planes = Planes(
            first=column(barriers.firsts(len(robots.wanted))),
            other=column(barriers.other),
            normal=column(barriers.normal),
            clearance=column(barriers.clearance),
            bound=column(np.zeros(len(barriers.owner))),
        )
        routed = self.routed and bool(self.walls.world())
        self._step(self._figures, self._memory, robots, planes, float(seconds), routed)


@functools.cache
def _compiled_step() -> Callable[..., None] | None:
    """`filter_step.step` as machine code, or None without numba."""
    try:
        from numba.extending import register_jitable

        from ...planning.matching.compiled import compiled
    except ImportError:
        return None
    for _, function in inspect.getmembers(filter_step, inspect.isfunction):
        if function.__module__ == filter_step.__name__:
            # They allocate nothing, so numba need not count references at each call.
            register_jitable(_nrt=False, forceinline=True)(function)
    return compiled(filter_step.step)
