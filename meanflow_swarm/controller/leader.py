"""The stream of poses on `swarm/follow`: what it says of the leader now, and a little ahead."""

from __future__ import annotations

import math
from collections import deque
from dataclasses import dataclass
from statistics import median

import numpy as np

from ..base.arrays import Array, norms, padded
from ..protocol.goals import REACH_SHARE
from ..protocol.health import Health
from ..scenario.swarm import Swarm

ENDED = 1.5  # real s without a pose, after which the stream is over
MISSED = 2.5  # of a slower stream's intervals without a pose, likewise
SLOWEST = 5.0  # real s between two poses, beyond which they are no stream
PACED_BY = 3  # intervals, whose median is the stream's pace
MEMORY = 1.2  # s of poses to which a velocity is fitted, unless their noise asks for more
CURVED = 8  # poses, from which an acceleration is fitted too
BEND = 0.3  # of the straight way, by which that acceleration may change a prediction at most
JUMP = 10.0  # times its usual speed: a leader that seems to move so fast has jumped
MOST_POSES = 1000
NOISE_POSES = 8  # from which their noise can be told
FEWEST_NOISE_POSES = 4  # which must do for a slow stream
SIGMAS = 5.0  # standard errors, within which a motion may be nothing but noise
MEDIAN_CHANGE = 2.63  # standard deviations: of the change that `_noise_of` takes, in the plane


@dataclass(frozen=True)
class _Line:
    """A steady motion that is fitted to the latest poses, with its standard errors."""

    poses: int
    place: Array  # at the last pose
    velocity: Array
    place_error: float
    velocity_error: float

    @classmethod
    def fitted(cls, times: Array, points: Array, noise: float, seconds: float) -> _Line:
        """`times` end at 0. At least two poses are taken, however few `seconds` hold."""
        poses = max(2, int(np.count_nonzero(times >= -seconds)))
        weights = np.linalg.pinv(np.vander(times[-poses:], 2, increasing=True))
        place, velocity = weights @ points[-poses:]
        place_error, velocity_error = noise * norms(weights)
        return cls(poses, place, velocity, place_error, velocity_error)

    def admits(self, other: _Line) -> bool:
        """Whether the other differs from it by no more than its noise."""
        if norms(other.place - self.place) > SIGMAS * self.place_error:
            return False
        return bool(norms(other.velocity - self.velocity) <= SIGMAS * self.velocity_error)


class Leader:
    """After a stop or a goal it is `dismissed`, and only a new stream is followed again."""

    def __init__(self, swarm: Swarm, health: Health) -> None:
        self.swarm = swarm
        self.health = health
        self.dismissed = False
        self._second = max(swarm.real_time_factor, 1.0)
        self._poses: deque[tuple[float, Array]] = deque(maxlen=MOST_POSES)
        self._intervals: deque[float] = deque(maxlen=PACED_BY)
        self._heard = -math.inf
        self._noise: float | None = None  # m, the standard deviation of a pose along each axis
        self._standing: Array | None = None  # where it was last taken to stand

    def hear(self, now: float, stamp: float, position: tuple[float, ...], fault: str = "") -> None:
        """Take a pose, or count one that has a `fault`. A zero stamp stands for now."""
        stamp = stamp or now
        point = padded(np.array([position], float), 3)[0, : self.swarm.dim]
        if not (fault or np.abs(position).max() <= REACH_SHARE * self.swarm.reach):
            fault = "its position is not finite, or is absurdly far"
        if not fault and abs(now - stamp) > ENDED * self._second:
            fault = f"it is stamped {stamp - now:+.3g} s from now"
        if fault:
            self.health.warn(now, "follow_dropped", f"dropped a pose of the leader: {fault}.")
            return
        if not self.streaming(now):
            self._poses.clear()
            self._noise = self._standing = None
            self.dismissed = False
        if now - self._heard > SLOWEST * self._second:
            self._intervals.clear()
        elif now > self._heard:
            self._intervals.append(now - self._heard)
        self._heard = now
        if self._poses and stamp <= self._poses[-1][0]:
            return
        if self._jumps(stamp, point):
            self.health.warn(
                now, "follow_jumps", "the leader jumped. The shape makes its way there."
            )
            self._poses.clear()
        self._poses.append((stamp, point))
        if len(self._poses) == NOISE_POSES:
            self._noise = _noise_of(*self._track())

    def streaming(self, now: float) -> bool:
        return 0 <= now - self._heard < max(ENDED * self._second, MISSED * self._interval)

    def predicted(self, now: float, instant: float, middle: Array) -> tuple[Array, Array]:
        """Its position and velocity at `instant`. In space, a pose at z = 0 keeps the middle's.

        A motion that its noise can explain is none. It then stands where it stood before, or at
        the shape's `middle`, for as long as its poses allow that.
        """
        times, points = self._track()
        if points.shape[1] == 3 and not points[:, 2].any():
            points[:, 2] = middle[2]
        rest = np.zeros_like(middle)
        standing = middle if self._standing is None else self._standing
        overdue = now - self._heard > ENDED * self._second / 2 + self._interval
        long_enough = -times[0] >= MEMORY
        if len(times) >= NOISE_POSES or (long_enough and len(times) >= FEWEST_NOISE_POSES):
            self._noise = _noise_of(times, points)
        if self._noise is None and not (long_enough or overdue):
            return standing, rest  # too soon to tell motion from noise
        if self._noise is None or len(times) < 2:
            return points[-1], rest
        noise = self._noise
        line = _longest_line(times, points, noise)
        if norms(line.velocity) <= SIGMAS * line.velocity_error:
            mean = points[-line.poses :].mean(axis=0)
            moved = norms(mean - standing) > SIGMAS * noise / math.sqrt(line.poses)
            self._standing = mean if moved else standing
            return self._standing, rest
        if overdue or not self.streaming(now):
            is_noise = norms(points[-1] - line.place) <= SIGMAS * noise
            return (line.place if is_noise else points[-1]), rest
        ahead = instant - self._poses[-1][0]
        return _extrapolated(line, times[-line.poses :], points[-line.poses :], noise, ahead)

    @property
    def _interval(self) -> float:
        return median(self._intervals) if self._intervals else 0.0

    def _track(self) -> tuple[Array, Array]:
        """The poses' times, counted from the last one, and their positions."""
        times, points = (np.array(part) for part in zip(*self._poses, strict=True))
        return times - times[-1], points

    def _jumps(self, stamp: float, point: Array) -> bool:
        if not self._poses or self._noise is None:
            return False
        (first, start), (last, end), kind = self._poses[0], self._poses[-1], self.swarm.kind
        step = float(norms(point - end)) - 2 * SIGMAS * self._noise
        usual = float(norms(end - start)) / (last - first) if last > first else 0.0
        speed = kind.usual_speed(self.swarm.length_scale / self.swarm.time_scale)
        return step > kind.gap / 2 and step > JUMP * max(usual, speed) * (stamp - last)


def _noise_of(times: Array, points: Array) -> float:
    """From how far each pose lies off its neighbours' line, with a margin if they are few.

    Only the change of that offset counts, since a steady bend keeps it the same.
    """
    share = (times[1:-1] - times[:-2]) / (times[2:] - times[:-2])
    offsets = points[1:-1] - points[:-2] - share[:, None] * (points[2:] - points[:-2])
    changes = norms(np.diff(offsets, axis=0))
    return float(np.median(changes)) / MEDIAN_CHANGE * (1 + 1 / math.sqrt(len(changes)))


def _longest_line(times: Array, points: Array, noise: float) -> _Line:
    """Of lines through twice as many seconds each, the last that all before it admit (Lepski)."""
    seconds = MEMORY
    lines = [_Line.fitted(times, points, noise, seconds)]
    while lines[-1].poses < len(times):
        seconds *= 2
        longer = _Line.fitted(times, points, noise, seconds)
        if not all(line.admits(longer) for line in lines):
            break
        lines.append(longer)
    return lines[-1]


def _extrapolated(
    line: _Line, times: Array, points: Array, noise: float, ahead: float
) -> tuple[Array, Array]:
    """The position and the velocity `ahead` of the last pose, on a bend if the poses show one."""
    straight = line.place + line.velocity * ahead
    if len(times) < CURVED:
        return straight, line.velocity
    weights = np.linalg.pinv(np.vander(times, 3, increasing=True))
    place, rate, curve = weights @ points
    if norms(curve) <= SIGMAS * noise * norms(weights[2]):
        return straight, line.velocity
    bend = place + rate * ahead + curve * ahead**2 - straight
    share = min(1.0, BEND * float(norms(line.velocity)) * ahead / max(float(norms(bend)), 1e-12))
    turned = rate + 2 * curve * ahead - line.velocity
    return straight + share * bend, line.velocity + share * turned
