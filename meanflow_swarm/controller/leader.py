"""The stream of poses on `swarm/follow`: what it says of the leader now, and a little ahead."""

from __future__ import annotations

import math
from collections import deque

import numpy as np

from ..base.arrays import Array, norms, padded
from ..protocol.goals import REACH_SHARE
from ..protocol.health import Health
from ..scenario.swarm import Swarm

ENDED = 1.5  # real s without a pose, after which the stream is over
MEMORY = 1.2  # s of poses to which a velocity is fitted: enough to average out a tracker's noise
CURVED = 8  # poses, from which an acceleration is fitted too
BEND = 0.3  # of the straight way, by which that acceleration may change a prediction at most
JUMP = 10.0  # times its usual speed: a leader that seems to move so fast has jumped
MOST_POSES = 200


class Leader:
    """After a stop or a goal it is `dismissed`, and only a new stream is followed again."""

    def __init__(self, swarm: Swarm, health: Health) -> None:
        self.swarm, self.health = swarm, health
        self._patience = ENDED * max(swarm.real_time_factor, 1.0)
        self._poses: deque[tuple[float, Array]] = deque(maxlen=MOST_POSES)
        self._heard, self.dismissed = -math.inf, False

    def hear(self, now: float, stamp: float, position: tuple[float, ...], fault: str = "") -> None:
        """Take a pose, or count one that has a `fault`. A zero stamp stands for now."""
        stamp, point = stamp or now, padded(np.array([position], float), 3)[0, : self.swarm.dim]
        if not (fault or np.abs(position).max() <= REACH_SHARE * self.swarm.reach):
            fault = "its position is not finite, or is absurdly far"
        if not fault and abs(now - stamp) > self._patience:
            fault = f"it is stamped {stamp - now:+.3g} s from now"
        if fault:
            self.health.warn(now, "follow_dropped", f"dropped a pose of the leader: {fault}.")
            return
        if not self.streaming(now):
            self._poses.clear()
            self.dismissed = False
        self._heard = now
        if self._poses and stamp <= self._poses[-1][0]:
            return
        if self._jumps(stamp, point):
            self.health.warn(
                now, "follow_jumps", "the leader jumped. The shape makes its way there."
            )
            self._poses.clear()
        self._poses.append((stamp, point))

    def streaming(self, now: float) -> bool:
        return 0 <= now - self._heard < self._patience

    def predicted(self, now: float, instant: float, middle: Array) -> tuple[Array, Array]:
        """Its position and velocity at `instant`. In space, a pose at z = 0 keeps the middle's."""
        latest = self._poses[-1][0]
        recent = [pose for pose in self._poses if pose[0] >= latest - MEMORY]
        recent = recent if len(recent) > 1 else list(self._poses)[-2:]
        times, points = (np.array(part) for part in zip(*recent, strict=True))
        if points.shape[1] == 3 and not points[:, 2].any():
            points[:, 2] = middle[2]
        overdue = len(times) < 2 or now - self._heard > self._patience / 2 + np.diff(times).mean()
        if overdue or not self.streaming(now):
            return points[-1], 0 * middle
        times, ahead = times - latest, instant - latest
        place, velocity = np.polynomial.polynomial.polyfit(times, points, 1)
        straight = place + velocity * ahead
        if len(times) < CURVED:
            return straight, velocity
        place, rate, curve = np.polynomial.polynomial.polyfit(times, points, 2)
        bend = place + rate * ahead + curve * ahead**2 - straight
        share = min(1.0, BEND * float(norms(velocity)) * ahead / max(float(norms(bend)), 1e-12))
        return straight + share * bend, velocity + share * (rate + 2 * curve * ahead - velocity)

    def _jumps(self, stamp: float, point: Array) -> bool:
        if not self._poses:
            return False
        (first, start), (last, end), kind = self._poses[0], self._poses[-1], self.swarm.kind
        step = float(norms(point - end))
        usual = float(norms(end - start)) / (last - first) if last > first else 0.0
        speed = kind.usual_speed(self.swarm.length_scale / self.swarm.time_scale)
        return step > kind.gap / 2 and step > JUMP * max(usual, speed) * (stamp - last)
