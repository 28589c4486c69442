"""How robots make way for the walkers that they track. Points are complex numbers.

There are two layers. A robot whose way would meet a walker's predicted one takes the best of some
other velocities, as in the dynamic window approach. Beneath that, barriers keep it from driving
towards any place where a walker could touch it before it has stopped, whichever way they turn.
That is passive safety: a robot that is touched is standing, or moving away.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ...base.arrays import Array, wrapped
from ...robots.body import Body
from .filter_step import REAL_TURN_TIME, SECTORS
from .prediction import Forecast
from .safety import WALL, Barriers, Walls, dot
from .surroundings import CLEARANCE, distance_to_margin, wall_clearance
from .walkers import PERSON

COMFORT = 0.15  # m beyond the margin, which a robot leaves to a walker's predicted way
WAYS = np.exp(2j * math.pi * np.arange(16) / 16)  # in which a robot tries to give way
SPEEDS = (1.0, 0.5)  # of the top speed, at which it tries each
STEPS = 10  # of a prediction
URGENCY = 20.0  # 1/m: 5 cm too near to a walker costs as much as a top speed off the wanted one
RESOLVE = 1.0  # times that cost for a change from the last choice, so that a robot keeps to it
FLEEING = math.sqrt(0.5)  # the cosine of a way from a walker that its barriers usually allow
GRAZING = math.radians(80)  # the widest angle from a walker's bearing at which it can touch a robot


class Robot(NamedTuple):
    """One robot, once the commands on their way have taken effect, which is in `lead` seconds."""

    number: int
    lead: float
    position: complex
    heading: float
    turn_rate: float
    wanted: complex  # its velocity, if there were no walkers
    distance: float  # that its row has left
    drivable: Array


class GivingWay:
    """For `n` robots, each of which takes `reaction` seconds beyond its latency to slow down."""

    def __init__(
        self, body: Body, walls: Walls, wall_margin: float, reaction: float, n: int
    ) -> None:
        self._body = body
        self._walls = walls
        self._wall_margin = wall_margin
        self._margin = body.diameter / 2 + CLEARANCE
        # The reaction time has only half of the braking in it, which gives the braking distance.
        self._stopping = reaction + body.max_speed / (2 * body.max_acceleration)
        # It looks as far ahead as it takes to turn aside and drive out of a person's way. A robot
        # that turns quickly keeps as much time to spare, since it waits until it is sure.
        driving = (PERSON + self._margin + COMFORT) / body.max_speed
        turning = 0.0 if body.holonomic else 2 * math.sqrt(math.pi / 2 / body.max_turn_acceleration)
        horizon = driving + max(turning, driving)
        self._instants = np.linspace(0, horizon, STEPS + 1)
        self._velocity = np.full(n, np.nan, complex)  # of each robot that gives way

    @property
    def active(self) -> Array:
        """Which robots have left their rows for a walker."""
        return ~np.isnan(self._velocity)

    def velocities(self, wanted: Array) -> Array:
        return np.where(self.active, self._velocity, wanted)

    def keep_only(self, robots: Array) -> None:
        """Send all the other robots back to their rows."""
        kept = self._velocity[robots]
        self._velocity[:] = np.nan
        self._velocity[robots] = kept

    def choose(self, now: float, robot: Robot, walkers: Array, others: Array) -> None:
        """Decide for a robot that tracks these `walkers`, and sees those `others` too."""
        top = self._body.max_speed
        seconds = now + robot.lead - walkers["stamp"] + self._instants[:, None]
        predicted = walkers["position"] + seconds * walkers["velocity"] - robot.position
        room = walkers["radius"] + self._margin + COMFORT
        wanted = robot.wanted * top / max(abs(robot.wanted), top)
        reach = walkers["radius"] + self._margin + walkers["pace"] * (robot.lead + self._stopping)
        own = self._paths(robot, np.array([wanted]), np.array([robot.distance]))
        alarm = room if self.active[robot.number] else self._alarm(robot, walkers)
        if not self._intrusion(_halted(own, predicted, reach), predicted, alarm)[0]:
            self._velocity[robot.number] = np.nan
            return
        free = self._free_distance(robot.position, others)
        velocities = np.concatenate([[wanted, 0], *(share * top * WAYS for share in SPEEDS)])
        distances = np.concatenate([[robot.distance, 0], np.tile(free, len(SPEEDS))])
        paths = _halted(self._paths(robot, velocities, distances), predicted, reach)
        # The walkers go on after the robot has halted, so it is of no use to flee ahead of one.
        beyond = 2 * predicted[-1] - predicted[0]
        paths = np.column_stack([paths, paths[:, -1]])
        intrusion = self._intrusion(paths, np.vstack([predicted, beyond]), room)
        change = np.abs(velocities - wanted)
        change += RESOLVE * np.nan_to_num(np.abs(velocities - self._velocity[robot.number]))
        self._velocity[robot.number] = velocities[(URGENCY * intrusion + change / top).argmin()]

    def barriers(self, now: float, ahead: Forecast, walkers: Array, reach: float) -> Barriers:
        """Half-planes for the walkers that could come within `reach` before a robot stops."""
        owner = walkers["robot"]
        lead = np.broadcast_to(ahead.lead, ahead.position.shape)
        stride = walkers["pace"] * (now - walkers["stamp"] + lead[owner] + self._stopping)
        offset = walkers["seen"] - ahead.position[owner]
        distance = np.maximum(np.abs(offset), 1e-12)
        contact = walkers["radius"] + self._margin
        clearance = distance - contact - stride
        # The law of cosines gives the part of the circle of contact that is within the stride.
        cosine = (distance**2 + contact**2 - stride**2) / (2 * distance * contact)
        angle = np.arccos(np.clip(cosine, math.cos(GRAZING), 1))
        near = np.flatnonzero(clearance < reach)
        near = np.repeat(near[np.argsort(owner[near])], 2)
        side = np.resize([1j, -1j], len(near))
        normal = offset[near] / distance[near] * np.exp(side * angle[near])
        clearance = np.maximum(clearance[near], 0.0)
        return Barriers(owner[near], np.full(len(near), WALL), normal, clearance)

    def _alarm(self, robot: Robot, walkers: Array) -> Array:
        """How near each walker (STEPS, m) must be expected, for a robot to begin giving way.

        A robot in its place lets a walker pass close by, and none acts on an uncertain prediction.
        Otherwise a shape beside a walker's way would never come to rest.
        """
        doubt = np.sqrt(walkers["covariance"][:, 1, 1]) * self._instants[:-1, None]
        return np.asarray(walkers["radius"] + self._margin + min(COMFORT, robot.distance) - doubt)

    def _paths(self, robot: Robot, velocities: Array, distances: Array) -> Array:
        """How a robot moves (k, STEPS + 1) if it wants each velocity for that distance."""
        moves = np.tile(self._instants[1] * velocities[:, None], STEPS)
        if not self._body.holonomic:
            error = self._heading_errors(robot, np.angle(velocities))
            moves *= np.maximum(np.cos(error), 0.0) * np.exp(-1j * error)
        lengths = np.maximum(np.abs(moves), 1e-12)
        before = lengths.cumsum(axis=1) - lengths
        moves *= np.clip((distances[:, None] - before) / lengths, 0, 1)
        return np.column_stack([np.zeros(len(moves)), moves.cumsum(axis=1)])

    def _heading_errors(self, robot: Robot, directions: Array) -> Array:
        """What a unicycle has left of its turn to each direction, in the middle of each step."""
        body = self._body
        error = wrapped(directions - robot.heading)
        if body.reverse and robot.drivable[SECTORS // 2]:
            backs = (np.abs(error) > math.pi / 2) | ~robot.drivable[0]
            error = np.where(backs, wrapped(error + math.pi), error)
        side = np.sign(error)[:, None]
        seconds = np.maximum(self._instants[1:] - self._instants[1] / 2 - REAL_TURN_TIME, 0.0)
        # A turn that speeds up and then slows down at the limit α makes a quarter of αt².
        rate = side * robot.turn_rate + body.max_turn_acceleration * seconds / 4
        turned = np.minimum(rate, body.max_turn_rate) * seconds
        return np.asarray(side * np.maximum(np.abs(error)[:, None] - turned, 0.0))

    def _intrusion(self, paths: Array, walkers: Array, room: Array) -> Array:
        """Metres by which each path comes within the `room` of walkers (instants, m).

        It is the mean of the worst and of the average, so that leaving sooner counts too.
        """
        apart = walkers - paths[:, :, None]
        start = apart[:, :-1]
        step = np.diff(apart, axis=1)
        share = np.clip(-dot(start, step) / np.maximum(dot(step, step), 1e-12), 0, 1)
        depth = np.maximum(room - np.abs(start + share * step), 0.0).max(axis=2)
        return np.asarray((depth.max(axis=1) + depth.mean(axis=1)) / 2)

    def _free_distance(self, position: complex, others: Array) -> Array:
        """How far a robot can go each way, among known walls and these other points."""
        local = (others - position) * WAYS[:, None].conj()
        free = distance_to_margin(local, self._margin).min(axis=1, initial=math.inf)
        distances = self._body.max_speed * self._instants
        places = position + WAYS[:, None] * distances[1:]
        walled = wall_clearance(self._walls, places, self._wall_margin) < self._wall_margin
        to_wall = np.where(walled, distances[:-1], math.inf).min(axis=1)
        return np.asarray(np.minimum(free, to_wall))


def _halted(paths: Array, walkers: Array, reach: Array) -> Array:
    """The paths as the barriers leave them: within a walker's `reach`, a robot may only flee."""
    moves = np.diff(paths, axis=1)
    apart = walkers[:-1] - paths[:, :-1, None]
    fleeing = -dot(moves[:, :, None], apart) >= FLEEING * np.abs(moves[:, :, None] * apart)
    halted = ((np.abs(apart) < reach) & ~fleeing).any(axis=2)
    return np.column_stack([paths[:, 0], np.where(halted, 0, moves).cumsum(axis=1)])
