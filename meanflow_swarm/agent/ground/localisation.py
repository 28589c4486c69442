"""Odometry corrected by fixes, and how far each robot's position can be trusted.

Odometry is smooth but drifts. A fix is in the common frame, but is sparse, late and noisy. So each
robot keeps the transform from its odometry's frame to the common one (TF's `map → odom`), which an
extended Kalman filter updates at the stamp of each fix. Positions are complex numbers.

AMCL states ten times its real error, and a filter that believed that would trust the odometry too
much. So there are two covariances. The stated variances give the one that says how sure a robot is.
The gain comes from the other, in which a fix is no worse than the fixes are seen to scatter.
"""

from __future__ import annotations

import cmath
import math
from typing import NamedTuple

import numpy as np

from ...base.arrays import Array, wrapped
from ...robots.body import Body
from ...robots.margins import PROVEN_SIGMAS, USUAL_DRIFT

# Between fixes the error is taken for a random walk. These are its sizes, in units of the drift.
WALK = 1.5  # in m and in rad, after 1 m
TURN_WALK = 2.5  # in rad, after a turn of 1 rad: a track is known less well than a wheel
USUAL_ERROR = 0.02  # m and rad, of a fix that states no variance
MARK_ERROR = 0.05  # m and rad, of a robot that is set on its mark by hand
ROUNDING = 1e-9  # m² and rad²: AMCL's variances can be off by 5e-14, to either side of zero
# AMCL speaks only after 0.25 m along either axis, or 0.2 rad. Its last fix may lag by so much.
LAG = np.array([0.25, 0.25, 0.2])
SCATTER_MEMORY = 5  # fixes, over which their scatter is averaged
STATED, SEEN = range(2)  # the two covariances
WILD_TURN = 0.8  # rad; a fix that is turned by more, or is over a separation away, is wild
LONGEST_UNAIDED = 2.0  # m without a good fix: four times slam_toolbox's usual interval
STRIDE = 0.05  # m. Distance is counted in such steps, so that noise at rest adds none.
KEPT_POSES = 128  # of each robot: 4 s at the usual control rate


class Fix(NamedTuple):
    """A pose in the common frame, with the variances of x, y and yaw.

    One with no variances has been filtered already, and is taken as it is.
    """

    stamp: float
    position: complex
    heading: float
    variances: tuple[float, float, float] | None = None

    @property
    def covariance(self) -> Array:
        """A variance of zero, or of a rounding error, says nothing, and gets the usual value."""
        stated = np.array(self.variances or (0.0, 0.0, 0.0))
        return np.diag(np.where(stated > ROUNDING, stated, USUAL_ERROR**2))


class PoseHistory:
    """Each robot's latest poses, so that a late fix or scan can be placed at its own stamp."""

    def __init__(self, n: int) -> None:
        self._stamp = np.full((n, KEPT_POSES), -math.inf)
        self._position = np.zeros((n, KEPT_POSES), complex)
        self._heading = np.zeros((n, KEPT_POSES))
        self._newest = np.zeros(n, int)

    def add(self, robots: Array, stamp: Array, position: Array, heading: Array) -> None:
        self._newest[robots] = (self._newest[robots] + 1) % KEPT_POSES
        slot = robots, self._newest[robots]
        self._stamp[slot], self._position[slot], self._heading[slot] = stamp, position, heading

    def clear(self) -> None:
        self._stamp[:] = -math.inf

    def oldest(self, robot: int) -> float:
        """The stamp of the first pose that is kept, or infinity."""
        stamps = self._stamp[robot]
        return float(stamps.min(where=stamps > -math.inf, initial=math.inf))

    def at(
        self, robots: Array, stamp: Array, now: float, present: tuple[Array, Array]
    ) -> tuple[Array, Array]:
        """Interpolated poses. After its last, a robot goes on to its `present` pose at `now`."""
        stamps = self._stamp[robots]
        first = stamps.min(axis=1, where=stamps > -math.inf, initial=math.inf)
        stamp = np.maximum(stamp, first)
        index = np.where(stamps <= stamp[:, None], stamps, -math.inf).argmax(axis=1)
        early = (robots, index)
        late = (robots, (index + 1) % KEPT_POSES)
        last = index == self._newest[robots]
        until = np.where(last, now, self._stamp[late])
        position = np.where(last, present[0][robots], self._position[late])
        heading = np.where(last, present[1][robots], self._heading[late])
        began = self._stamp[early]
        share = np.clip((stamp - began) / np.maximum(until - began, 1e-9), 0, 1)
        return (
            self._position[early] + share * (position - self._position[early]),
            self._heading[early] + share * wrapped(heading - self._heading[early]),
        )


class Localiser:
    """`aided` says which robots get fixes. The others rest on odometry alone."""

    def __init__(self, body: Body, n: int, drift: float | None, aided: bool) -> None:
        self.body = body
        self.drift = drift or USUAL_DRIFT
        self.aided = np.full(n, aided)
        self.driven = np.zeros(n)
        self.fixed = np.full(n, -math.inf)  # the stamp of each robot's last fix
        self.located = np.zeros(n, bool)  # whether it has had one that its odometry reaches back to
        self._counted = np.zeros(n)
        self._stride_from = np.full(n, np.nan, complex)
        self._origin = np.zeros(n, complex)
        self._turn = np.zeros(n)
        # At the last fix: the odometry, the distance driven, and the covariance of x, y and yaw.
        self._position = np.full(n, np.nan, complex)
        self._heading = np.zeros(n)
        self._driven_at_fix = np.zeros(n)
        self._driven_at_good_fix = np.zeros(n)
        self._covariance = np.tile(MARK_ERROR**2 * np.eye(3), (n, 2, 1, 1))
        self._residual = np.zeros((n, 3))  # from the corrected pose to the last fix
        self._scatter = np.zeros((n, 3))  # the variances of a fix, from those differences
        self._doubted = np.zeros(n, bool)

    def common(self, position: Array, heading: Array) -> tuple[Array, Array]:
        """Every robot's pose in the common frame, from its odometry."""
        return self._origin + self.rotated(position), wrapped(heading + self._turn)

    def rotated(self, vectors: Array) -> Array:
        return vectors * np.exp(1j * self._turn)

    def move(self, robots: Array, position: Array, heading: Array) -> None:
        """Take new odometry."""
        if (first := np.isnan(self._stride_from[robots])).any():
            new = robots[first]
            self._stride_from[new] = self._position[new] = position[first]
            self._heading[new] = heading[first]
        stride = np.abs(position - self._stride_from[robots])
        self.driven[robots] = self._counted[robots] + stride
        whole = robots[stride > STRIDE]
        self._counted[whole] = self.driven[whole]
        self._stride_from[whole] = position[stride > STRIDE]

    @property
    def uncertainty(self) -> Array:
        """The standard deviation of each position along one axis, in metres."""
        since = self._since_fix
        x, y, yaw = self._covariance[:, STATED].diagonal(axis1=1, axis2=2).T
        variance = (x + y + yaw * since**2) / 2 + (WALK * self.drift) ** 2 * since
        return np.where(self.aided, np.sqrt(variance), self.drift * self.driven)

    @property
    def lost(self) -> Array:
        """Which robots have driven too far since a fix placed them to within their separation."""
        return self.aided & (self.driven - self._driven_at_good_fix > LONGEST_UNAIDED)

    def on_odometry(self) -> dict[int, float]:
        """The metres driven by each robot that gets no fixes."""
        return {int(robot): float(self.driven[robot]) for robot in np.flatnonzero(~self.aided)}

    def correct(
        self, robot: int, fix: Fix, position: complex, heading: float, under_way: bool
    ) -> float:
        """Take a fix, and the odometry at its stamp. Gives how far off a lost robot was, or 0.

        One wild fix is ignored. A second in a row shows that the robot was not where it believed.
        At rest a wild fix is taken at once, since that is how a user sets a robot's pose.
        """
        step, prior = self._innovation(robot, fix, position, heading)
        distance = math.hypot(*step[:2])
        turn = abs(step[2])
        spread = PROVEN_SIGMAS * np.sqrt((prior[STATED] + fix.covariance).diagonal())
        wild = distance > self.body.separation + max(spread[:2]) or turn > WILD_TURN + spread[2]
        if wild and under_way and not self._doubted[robot]:
            self._doubted[robot] = True
            return 0.0
        first = not self.located[robot]
        filtered = fix.variances and not (first or wild)
        if filtered:
            # Two fixes differ by both their errors, beyond what the odometry explains.
            scatter = (step - self._residual[robot]) ** 2 / 2
            self._scatter[robot] += (scatter - self._scatter[robot]) / SCATTER_MEMORY
        seen = np.diag(np.maximum(self._scatter[robot], USUAL_ERROR**2))
        covariance = np.array([fix.covariance, np.minimum(fix.covariance, seen)])
        correction = step
        if filtered:
            # A miss that the model cannot explain is a slip or a push, so odometry counts less.
            prior += np.diag(np.where(np.abs(step) > spread, step**2, 0))
            gain = prior @ np.linalg.inv(prior + covariance)
            correction = gain[SEEN] @ step
            covariance = prior - gain @ prior
        elif first and not under_way and distance < 2 * MARK_ERROR:  # the mark confirms the fix
            covariance[:, :2] = np.minimum(covariance[:, :2], MARK_ERROR**2)
        self._shift(robot, position, heading, correction, covariance)
        self._residual[robot] = step - correction
        if covariance[STATED].diagonal()[:2].max() < self.body.separation**2:
            self._driven_at_good_fix[robot] = self.driven[robot]
        self.fixed[robot] = fix.stamp
        self.located[robot] = True
        self._doubted[robot] = False
        return max(distance, self.body.track / 2 * turn) if wild and under_way else 0.0

    def guess(self, robot: int, fix: Fix, position: complex, heading: float) -> None:
        """Take a fix from before the first odometry, which only says roughly where a robot is.

        A robot stays on its mark if it could have got there without another fix.
        """
        step, _ = self._innovation(robot, fix, position, heading)
        covariance = fix.covariance + np.diag(LAG**2 / 3)
        if (np.abs(step) < 2 * MARK_ERROR).all():  # the fix confirms the mark
            covariance = MARK_ERROR**2 * np.eye(3)
        if (np.abs(step) < LAG).all():
            step = np.zeros(3)
        self._shift(robot, position, heading, step, covariance)
        self.fixed[robot] = fix.stamp

    def _innovation(
        self, robot: int, fix: Fix, position: complex, heading: float
    ) -> tuple[Array, Array]:
        """From the pose that this odometry gives to the fix, and both covariances of that pose."""
        rotation = cmath.exp(1j * self._turn[robot])
        miss = fix.position - self._origin[robot] - position * rotation
        turn = math.remainder(fix.heading - heading - self._turn[robot], math.tau)
        moved = (position - self._position[robot]) * rotation
        turned = abs(math.remainder(heading - self._heading[robot], math.tau))
        jacobian = np.array([[1, 0, -moved.imag], [0, 1, moved.real], [0, 0, 1]])
        walk = WALK**2 * max(abs(moved), self._since_fix[robot])
        growth = self.drift**2 * np.diag([walk, walk, walk + TURN_WALK**2 * turned])
        covariance = jacobian @ self._covariance[robot] @ jacobian.T + growth
        return np.array([miss.real, miss.imag, turn]), covariance

    def _shift(
        self, robot: int, position: complex, heading: float, step: Array, covariance: Array
    ) -> None:
        """Move the pose that this odometry gives by a step in x, y and yaw."""
        before = position * cmath.exp(1j * self._turn[robot])
        self._turn[robot] += step[2]
        after = position * cmath.exp(1j * self._turn[robot])
        self._origin[robot] += before + complex(*step[:2]) - after
        self._position[robot] = position
        self._heading[robot] = heading
        self._covariance[robot] = covariance
        self._driven_at_fix[robot] = self.driven[robot]

    @property
    def _since_fix(self) -> Array:
        return np.maximum(self.driven - self._driven_at_fix, 0.0)
