"""Where late robots are, and where the commands on their way will take them (a Smith predictor).

The commands are integrated as they are sent, into the path that a robot without latency would
drive. A real one drives the same path, later. So the piece of that path since a pose was measured,
laid on to that pose, is the robot's future. Positions are complex numbers.
"""

from __future__ import annotations

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from ...base.arrays import Array, wrapped
from ...robots.body import Body
from ...world.faces import capped

Twists = tuple[Array, Array]  # speeds, which are complex for holonomic robots, and turn rates

USUAL_LATENCY = 0.3  # s, until it has been measured. Too high a guess is the safe mistake.
RESOLUTION = 0.02  # s between the latencies that are tried
EVIDENCE = 1e-5  # m²/s of misfit that a latency must explain, to beat a guess 0.1 s away
FLEET_WEIGHT = 0.1  # of the other robots' mean evidence counts for each: they share a network
LOUDEST = 1e-3  # m²/s at most from one robot, so that a stalled one misleads no other
FIT_MEMORY = 2.0  # m of wheel travel over which the latency is fitted: at rest, nothing fades
MISMATCH_MEMORY = 2.0  # s, over which motion is compared with the commands


class Forecast(NamedTuple):
    """Each robot once all commands that were sent have taken effect, which is in `lead` seconds."""

    position: Array
    heading: Array
    lead: Array | float = 0.0
    trail: Array | None = None  # from there back to its last pose: it may stall anywhere on that


def driven(
    position: Array, heading: Array, speed: Array, turn_rate: Array, seconds: float
) -> tuple[Array, Array]:
    """The poses after an exact arc."""
    turn = seconds * turn_rate
    chord = seconds * speed * np.sinc(turn / (2 * math.pi))
    return position + chord * np.exp(1j * (heading + turn / 2)), heading + turn


def ramped(body: Body, motion: Twists, command: Twists, seconds: float) -> Twists:
    """After accelerating from `motion` towards `command` for so long."""
    speed, turn_rate = motion
    speed = speed + capped(command[0] - speed, seconds * body.max_acceleration)
    turn_rate = turn_rate + capped(command[1] - turn_rate, seconds * body.max_turn_acceleration)
    return speed, turn_rate


class Predictor:
    """Measures each robot's latency: the one by which its commands best explain its poses."""

    def __init__(
        self, body: Body, position: Array, heading: Array, told: float, oldest_pose: float
    ) -> None:
        n = len(position)
        guess = told or USUAL_LATENCY
        self.body = body
        self.position = position.copy()
        self.heading = heading.copy()
        self.stamp = np.full(n, -math.inf)  # of those poses
        longest = 2 * max(guess, USUAL_LATENCY)
        self._latencies = np.arange(0, longest + RESOLUTION / 2, RESOLUTION)
        self._misfit = np.tile(EVIDENCE * ((self._latencies - guess) / 0.1) ** 2, (n, 1))
        self._best = self._misfit.argmin(axis=1)
        self._kept = longest + oldest_pose
        self._motion: Twists = np.zeros(n), np.zeros(n)
        self._sent = np.zeros(n, complex), np.zeros(n)  # the end of the commanded path
        self._times: deque[float] = deque()
        self._path: deque[tuple[Array, Array]] = deque()
        # For each robot and latency: where on that path its last pose lies, and how well it fits.
        shape = n, len(self._latencies)
        self._anchor = np.zeros(shape, complex), np.zeros(shape)
        self._expected = np.zeros(shape)
        self._missed = np.zeros(shape, complex)
        self._missed_turn = np.zeros(shape)

    @property
    def latency(self) -> Array:
        return self._latencies[self._best]

    def command(self, seconds: float, speed: Array, turn_rate: Array) -> None:
        """These commands were held for so long."""
        self._motion = ramped(self.body, self._motion, (speed, turn_rate), seconds)
        self._sent = driven(*self._sent, *self._motion, seconds)

    def note_time(self, now: float) -> None:
        """The commands so far have been held until `now`."""
        while self._times and self._times[-1] >= now:
            self._times.pop()
            self._path.pop()
        self._times.append(now)
        self._path.append(self._sent)
        while len(self._times) > 1 and self._times[1] < now - self._kept:
            self._times.popleft()
            self._path.popleft()

    def measure(self, robots: Array, stamp: Array, position: Array, heading: Array) -> None:
        """Take new poses, and learn from how the robots have moved since their last."""
        anchor = self._commanded(robots[:, None], stamp[:, None] - self._latencies)
        before = self._anchor[0][robots]
        faced = self._anchor[1][robots]
        moved = (position - self.position[robots]) * np.exp(-1j * self.heading[robots])
        turned = (heading - self.heading[robots])[:, None]
        step = (anchor[0] - before) * np.exp(-1j * faced)
        turn = anchor[1] - faced
        # Turns count by the distance that they take a wheel. A first pose teaches nothing.
        elapsed = (stamp - self.stamp[robots])[:, None]
        half = self.body.track / 2
        follows = (elapsed >= 0) & (elapsed < self._kept)
        miss = follows * (moved[:, None] - step)
        miss_turn = follows * half * wrapped(turned - turn)
        travel = follows * (np.abs(step) + half * np.abs(turn))
        misfit = (np.abs(miss) ** 2 + miss_turn**2) / np.maximum(elapsed, RESOLUTION)
        fading = np.exp(-np.abs(elapsed) / MISMATCH_MEMORY)
        for total, kept, news in (
            (self._misfit, np.exp(-travel.mean(axis=1, keepdims=True) / FIT_MEMORY), misfit),
            (self._expected, fading, travel),
            (self._missed, fading, miss),
            (self._missed_turn, fading, miss_turn),
        ):
            total[robots] = kept * total[robots] + news
        self._misfit -= self._misfit.min(axis=1, keepdims=True)
        fleet = np.minimum(self._misfit, LOUDEST).mean(axis=0)
        self._best = (self._misfit + FLEET_WEIGHT * fleet).argmin(axis=1)
        self._anchor[0][robots], self._anchor[1][robots] = anchor
        self.position[robots], self.heading[robots], self.stamp[robots] = position, heading, stamp

    def forget(self, robots: Array) -> None:
        """The next poses of these robots do not follow from their last."""
        self.stamp[robots] = -math.inf

    def mismatch(self) -> tuple[Array, Array]:
        """Metres of wheel travel of late: by which each robot missed, and that was commanded."""
        best = np.arange(len(self._best)), self._best
        return np.abs(self._missed[best]) + np.abs(self._missed_turn[best]), self._expected[best]

    def present(self, now: float) -> tuple[Array, Array]:
        """The poses at `now`."""
        return self._carried(*self._commanded(np.arange(len(self._best)), now - self.latency))

    def forecast(self) -> Forecast:
        position, heading = self._carried(*self._sent)
        return Forecast(position, heading, self.latency, self.position - position)

    def _carried(self, position: Array, heading: Array) -> tuple[Array, Array]:
        """The last poses, moved on to this place of the commanded path."""
        best = np.arange(len(self._best)), self._best
        turn = self.heading - self._anchor[1][best]
        moved = (position - self._anchor[0][best]) * np.exp(1j * turn)
        return self.position + moved, wrapped(heading + turn)

    def _commanded(self, robots: Array, instants: Array) -> tuple[Array, Array]:
        place = np.interp(instants, np.array(self._times), np.arange(len(self._times)))
        early = place.astype(int)
        late = np.minimum(early + 1, len(self._times) - 1)
        share = place - early
        position, heading = (
            (1 - share) * part[early, robots] + share * part[late, robots]
            for part in map(np.array, zip(*self._path, strict=True))
        )
        return position, heading
