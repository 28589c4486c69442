"""One step of the safety filter: from wanted planar velocities to safe speeds and turn rates.

These are plain loops over the robots. Python runs them on lists for a few robots, and numba
compiles the same functions for many. numba renews its cache only when this file changes, so every
function and constant that `step` uses belongs here. Planar vectors are complex numbers.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

Column = Any  # a list for Python, and an array for numba

WALL = -1  # in place of a neighbour's index
SECTORS = 72  # directions round a robot, counter-clockwise from straight ahead
HEADROOM = 0.999  # of each limit, so that rounding never shows a robot over it
FORESIGHT = 0.1  # s beyond the reaction time, in which the planned velocity meets no barrier
TURN_TIME = 0.25  # s in which an ideal robot turns a heading error out
REAL_TURN_TIME = 0.35
LEAST_LOOK_AHEAD = 0.05  # of the body's, which a robot at rest keeps
TURN_BRAKING = 0.6  # of the turn acceleration is planned, so that a weaker base overshoots little
MOST_COASTING = math.pi / 4  # rad of a real robot's present turn that count as done already
SIDESTEP = 0.3  # rad to the side, at once, for a robot that is blocked
DETOUR = 1.7  # rad more, at most, for one that stays blocked
DETOUR_RATE = 0.8  # rad/s
STUCK = 0.7  # of the wanted velocity is taken away from a robot that counts as blocked
HURRIED = 0.3  # of the speed limit: a robot that wants less waits, and makes no detour
NUDGE = 0.5  # of the top speed, at most, at which a robot makes room for one that is stuck
PASSED_ON = 0.8  # of a nudge that a robot cannot follow goes to the robot in its way
PATIENT = 0.2  # of the detour's rate, for a robot that others are making room for
VEER = 0.15  # rad away from what a robot has no room to, since wheels never quite hold a tangent
PARALLEL = 1e-14  # sine of the angle between two edges that count as parallel
ROUNDING = 1e-10  # m/s by which a point on one edge may violate another


class Figures(NamedTuple):
    """What the step knows of the robots. From `holonomic` on, these are the body's."""

    real: bool  # whether they obey late, and accelerate gradually
    euler: bool  # whether they may drive straight for a step and only then turn, as in a simulator
    period: float  # s between two steps
    reaction: float  # s for which a command must be safe
    cushion: float  # m more that the planned velocity keeps than the wheels must
    holonomic: bool
    reverse: bool
    max_speed: float
    max_turn_rate: float
    max_acceleration: float
    max_turn_acceleration: float
    look_ahead: float
    track: float


class Robots(NamedTuple):
    """What each robot wants, how fast it may go, and which way it faces."""

    wanted: Column
    limit: Column
    heading: Column
    drivable: Column  # `SECTORS` flags for each: whether it may drive that way, in its own frame


class Planes(NamedTuple):
    """The barriers, of which robot k has those from `first[k]` up to `first[k + 1]`."""

    first: Column
    other: Column
    normal: Column
    clearance: Column
    bound: Column  # on the planned velocity along the normal; the step works it out


class Memory(NamedTuple):
    """What a step gives, and leaves to the next."""

    speed: Column  # in the robot's own frame: forwards, and to its left
    turn_rate: Column
    velocity: Column  # that those two give, in the common frame
    allowed: Column  # what the barriers left of the wanted velocity
    detour: Column  # rad by which a blocked robot turns to its right
    nudge: Column  # the velocity at which it makes room for others
    next_nudge: Column


def step(
    figures: Figures, memory: Memory, robots: Robots, planes: Planes, seconds: float, routed: bool
) -> None:
    """Update `memory`, `seconds` after the last step. `routed` robots make no detours."""
    _set_bounds(figures, memory.velocity, planes)
    count = len(robots.wanted)
    for k in range(count):
        planned = _planned(figures, memory, robots, planes, k, seconds, routed)
        planned = _veered(planned, planes, k, figures.cushion)
        facing = _unit(robots.heading[k])
        local = planned * facing.conjugate()
        if figures.holonomic:
            speed, turn_rate = _omni_wheels(figures, robots, k, local)
        else:
            speed, turn_rate = _two_wheels(figures, robots, k, local, memory.turn_rate[k])
        limit = robots.limit[k]
        speed = _capped(speed, limit)
        if figures.real:
            speed, turn_rate = _ramped(figures, memory, k, speed, turn_rate, limit, seconds)
        # Wheels cannot do all that was planned, so the barriers are enforced on what they will do.
        chord = speed * facing * complex(1.0, 0.5 * figures.period * turn_rate)
        share = allowed_share(chord, planes, k, figures.reaction)
        if figures.euler:
            share = min(share, allowed_share(speed * facing, planes, k, figures.reaction))
        memory.speed[k] = share * speed
        memory.turn_rate[k] = turn_rate
        memory.velocity[k] = share * speed * facing
        memory.allowed[k] = share * planned
    for k in range(count):
        memory.nudge[k] = _capped(memory.next_nudge[k], NUDGE * figures.max_speed)
        memory.next_nudge[k] = 0j


def nearest(wanted: complex, planes: Planes, k: int, walls_only: bool) -> complex:
    """The velocity nearest to `wanted` with normal·v ≤ bound for robot k: a two-variable QP.

    The answer lies on the edge of a half-plane that the wanted velocity violates. So the best
    point of each such edge is found, within the others, and the nearest of them is taken.
    """
    first, other, normal, _, bound = planes
    own = range(first[k], first[k + 1])
    result = wanted
    least = math.inf
    for edge in own:
        excess = _dot(normal[edge], wanted) - bound[edge]
        if not excess > 0 or (walls_only and other[edge] != WALL):
            continue
        along = 1j * normal[edge]
        foot = wanted - excess * normal[edge]
        lower = -math.inf
        upper = math.inf
        for b in own:
            if walls_only and other[b] != WALL:
                continue
            slope = _dot(normal[b], along)
            room = bound[b] - _dot(normal[b], foot) + ROUNDING
            if slope > -PARALLEL:
                upper = min(upper, room / max(slope, PARALLEL))
            else:
                lower = max(lower, room / slope)
        best = foot + min(max(lower, 0.0), upper) * along if lower <= upper else 0j
        change = _length(best - wanted)
        if change <= least:
            result = best
            least = change
    return result


def allowed_share(velocity: complex, planes: Planes, k: int, reaction: float) -> float:
    """The largest part of robot k's velocity, from 0 to 1, that fits its room for so long."""
    share = 1.0
    for b in range(planes.first[k], planes.first[k + 1]):
        closing = reaction * _dot(planes.normal[b], velocity)
        if closing > planes.clearance[b]:
            share = min(share, planes.clearance[b] / closing)
    return share


def _set_bounds(figures: Figures, velocity: Column, planes: Planes) -> None:
    """A robot may follow one that moves away, as closely as it can still stop."""
    _, other, normal, clearance, bound = planes
    for b in range(len(other)):
        planned = max(clearance[b] - figures.cushion, 0.0) / (figures.reaction + FORESIGHT)
        if 0 <= other[b] < len(velocity):
            planned += max(_dot(normal[b], velocity[other[b]]), 0.0)
        bound[b] = min(planned, clearance[b] / figures.reaction)


def _planned(
    figures: Figures,
    memory: Memory,
    robots: Robots,
    planes: Planes,
    k: int,
    seconds: float,
    routed: bool,
) -> complex:
    """The allowed velocity nearest to the wanted one, or to a way round what blocks it.

    Everyone gives way to the right, which breaks the symmetry of a head-on meeting. A wall is only
    slid along.
    """
    wanted: complex = robots.wanted[k]
    if robots.limit[k] > 0:
        wanted += memory.nudge[k]
    safe = nearest(wanted, planes, k, False)
    if safe == wanted:
        memory.detour[k] = max(memory.detour[k] - DETOUR_RATE * seconds, 0.0)
        return safe
    blocked = _length(safe - nearest(wanted, planes, k, True)) / max(_length(wanted), 1e-12)
    stuck = blocked > STUCK and _is_hurried(robots, k) and not routed
    heeded = False
    if stuck or memory.nudge[k] != 0:
        heeded = _make_room(figures, memory, robots, planes, k, wanted, stuck)
    growth = (PATIENT if heeded else 1.0) if stuck else -1.0
    memory.detour[k] = min(max(memory.detour[k] + DETOUR_RATE * seconds * growth, 0.0), DETOUR)
    if blocked == 0:
        return safe
    turn = memory.detour[k] + (0.0 if heeded else SIDESTEP * blocked)
    return nearest(wanted * _unit(-turn), planes, k, False)


def _make_room(
    figures: Figures,
    memory: Memory,
    robots: Robots,
    planes: Planes,
    k: int,
    wanted: complex,
    stuck: bool,
) -> bool:
    """Nudge idle robots out of robot k's way, and say whether there were any.

    In a tight shape, a robot gets to its place only if those that have arrived lean away.
    """
    heeded = False
    for b in range(planes.first[k], planes.first[k + 1]):
        other = planes.other[b]
        excess = _dot(planes.normal[b], wanted) - planes.bound[b]
        movable = 0 <= other < len(robots.limit) and robots.limit[other] > 0
        if excess > 0 and movable and not _is_hurried(robots, other):
            # A wedge closes on its sides only slowly, yet needs them to part all the same.
            push = NUDGE * figures.max_speed if stuck else PASSED_ON * excess
            memory.next_nudge[other] += push * planes.normal[b]
            heeded = True
    return heeded


def _is_hurried(robots: Robots, k: int) -> bool:
    limit: float = robots.limit[k]
    return _length(robots.wanted[k]) > HURRIED * limit


def _veered(planned: complex, planes: Planes, k: int, cushion: float) -> complex:
    """Without this, a robot that is to slide along a barrier at no distance stands still."""
    veered = planned
    for b in range(planes.first[k], planes.first[k + 1]):
        if planes.clearance[b] < cushion:
            depth = 1 - planes.clearance[b] / cushion
            excess = _dot(planes.normal[b], planned) + VEER * depth * _length(planned)
            veered -= max(excess, 0.0) * planes.normal[b]
    return veered


def _two_wheels(
    figures: Figures, robots: Robots, k: int, local: complex, turning: float
) -> tuple[complex, float]:
    """The speed and turn rate for a velocity in the frame of robot k, which is `turning`.

    A robot that can, backs up if that is the shorter turn.
    """
    may_advance = robots.drivable[k * SECTORS]
    may_reverse = figures.reverse and robots.drivable[k * SECTORS + SECTORS // 2]
    size = _length(local)
    speed = local.real
    if may_advance and may_reverse:
        ahead = speed
        if figures.real:  # one that has begun to turn one end to its way does not change ends
            coasting = turning * math.sqrt(math.pi / 2 / figures.max_turn_acceleration)
            ahead = _dot(local, _unit(_within(coasting, MOST_COASTING)))
        aside = math.copysign(1.0, ahead) * local.imag
    elif may_advance or may_reverse:
        end = 1.0 if may_advance else -1.0
        aside = end * (math.copysign(size, local.imag) if end * speed < 0 else local.imag)
        speed = end * max(end * speed, 0.0)
    else:  # it turns on the spot, so that its lidar finds something to measure
        return _feasible(figures, 0j, figures.max_turn_rate if size else 0.0, math.pi / 2)
    # A point ahead of the axle moves at that velocity. It draws in as the robot slows, so that
    # the body's centre, and not that point, ends on the goal.
    if figures.real:
        lever = max(size * REAL_TURN_TIME, LEAST_LOOK_AHEAD * figures.look_ahead)
    else:
        lever = max(size * TURN_TIME, LEAST_LOOK_AHEAD * figures.look_ahead)
        lever = min(lever, figures.look_ahead)
    error = math.atan2(abs(aside), abs(speed)) if figures.real else 0.0
    return _feasible(figures, complex(speed, 0.0), aside / lever, error)


def _omni_wheels(figures: Figures, robots: Robots, k: int, local: complex) -> tuple[complex, float]:
    """Robot k keeps its heading, unless it must turn until it may drive where it wants to."""
    if local == 0:
        return 0j, 0.0
    width = 2 * math.pi / SECTORS
    way = math.floor(math.atan2(local.imag, local.real) / width + 0.5)
    if robots.drivable[k * SECTORS + way % SECTORS]:
        return local, 0.0
    for sectors in range(1, SECTORS // 2 + 1):
        for side in (1, -1):
            if robots.drivable[k * SECTORS + (way - side * sectors) % SECTORS]:
                error = sectors * width
                return _feasible(figures, 0j, side * error / REAL_TURN_TIME, error)
    return 0j, 0.0


def _feasible(
    figures: Figures, speed: complex, turn_rate: float, error: float
) -> tuple[complex, float]:
    """As much of this command as the wheels can do. A real robot must end its turn in `error`."""
    most = HEADROOM * figures.max_turn_rate
    if figures.real:
        most = min(most, math.sqrt(2 * TURN_BRAKING * figures.max_turn_acceleration * error))
    turn_rate = _within(turn_rate, most)
    fastest_wheel = _length(speed) + abs(turn_rate) * figures.track / 2
    scale = 1 / max(fastest_wheel / (HEADROOM * figures.max_speed), 1.0)
    return scale * speed, scale * turn_rate


def _ramped(
    figures: Figures,
    memory: Memory,
    k: int,
    speed: complex,
    turn_rate: float,
    limit: float,
    seconds: float,
) -> tuple[complex, float]:
    """What robot k can reach of this command. The speed takes what the turn leaves the wheels."""
    if not limit > 0:
        return 0j, 0.0
    turning = memory.turn_rate[k]
    turn_rate = turning + _within(turn_rate - turning, seconds * figures.max_turn_acceleration)
    spare = HEADROOM * figures.max_speed - abs(turn_rate) * figures.track / 2
    speed = memory.speed[k] + _capped(speed - memory.speed[k], seconds * figures.max_acceleration)
    return _capped(speed, min(max(spare, 0.0), limit)), turn_rate


def _dot(a: complex, b: complex) -> float:
    return a.real * b.real + a.imag * b.imag


def _length(vector: complex) -> float:
    return math.sqrt(vector.real * vector.real + vector.imag * vector.imag)


def _unit(angle: float) -> complex:
    return complex(math.cos(angle), math.sin(angle))


def _within(value: float, most: float) -> float:
    return most if value > most else -most if value < -most else value


def _capped(vector: complex, most: float) -> complex:
    length = _length(vector)
    return vector * (most / length) if length > most else vector
