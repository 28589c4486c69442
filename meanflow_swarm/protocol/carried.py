"""The motion that rows command in a known current, and the c that allows for the current."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..base.arrays import Array, norms
from ..dynamics import Dynamics
from ..world.current import Current
from .motion import flow

STEP_VARIATION = 0.1  # of its top speed, by which the current may change in one step
MOST_STEPS = 16  # in one call, however sharp the current; feedback makes up for the rest
MOST_SHOTS = 12  # for one c. Two or three do, unless the window is long for the current.
HIT = 1e-4  # of the way that the current can carry an agent in the window


@dataclass(frozen=True, eq=False)
class Carried:
    """Linear agents whose positions a current carries. Times count from the mission's start."""

    dynamics: Dynamics
    current: Current

    def flow(
        self, z: Array, c: Array, start: Array | float, seconds: Array, left: Array
    ) -> tuple[Array, Array]:
        """As `motion.flow`, from the time `start`.

        Strang's splitting: the row acts in closed form, and the current in between.
        """
        dim = self.current.dim
        still, energy = flow(self.dynamics, z, c, seconds, left)
        if not seconds.any():
            return still, energy
        steps = self._steps(float(seconds.max()), float(norms((still - z)[:, :dim]).max()))
        step = seconds / steps
        for k in range(steps):
            ahead = left + (steps - k - 0.5) * step
            z = flow(self.dynamics, z, c, step if k else step / 2, ahead)[0]
            z[:, :dim] = self.current.drifted(z[:, :dim], start + k * step, step)
        return flow(self.dynamics, z, c, step / 2, left)[0], energy

    def coefficient(self, z: Array, ends: Array, start: float, seconds: float) -> Array:
        """The c that takes the states z to `ends` in one window.

        It aims off by the drift, which Broyden's method finds. The best shot is kept.
        """
        window, (n, d) = self.dynamics.window(seconds), z.shape
        units = np.sqrt(window.gramian.diagonal())  # in which all the states are alike
        near = HIT * self.current.top_speed * seconds / units[: self.current.dim].max()

        def miss(agents: Array, aim: Array) -> Array:
            c = window.coefficient(z[agents], aim * units)
            landed = self.flow(z[agents], c, start, np.array([seconds]), np.zeros(1))[0]
            return np.asarray((landed - ends[agents]) / units)

        agents = np.arange(n)
        aim = ends / units
        missed = miss(agents, aim)
        best = aim.copy()
        least = norms(missed)
        inverse = np.broadcast_to(np.eye(d), (n, d, d))  # of the miss's Jacobian in the aim
        for _ in range(MOST_SHOTS):
            if not (off := least[agents] > near).any():
                break
            agents, aim, missed, inverse = (each[off] for each in (agents, aim, missed, inverse))
            step = -np.einsum("nij,nj->ni", inverse, missed)
            aim = aim + step
            change = miss(agents, aim) - missed
            missed = missed + change
            better = norms(missed) < least[agents]
            best[agents[better]] = aim[better]
            least[agents[better]] = norms(missed[better])
            unexplained = step - np.einsum("nij,nj->ni", inverse, change)
            along = change / np.maximum(norms(change) ** 2, np.finfo(float).tiny)[:, None]
            inverse = inverse + unexplained[:, :, None] * along[:, None, :]
        return window.coefficient(z, best * units)

    def trim(self, positions: Array, t: float) -> Array:
        """The states (n, d) that agents add to keep their places: a velocity against the current.

        It is zero for agents with no inertia, whose input does that.
        """
        A = self.dynamics.A
        B = self.dynamics.B
        dim = self.current.dim
        balance = np.linalg.pinv(np.hstack([A[:, dim:], B]))[: len(A) - dim, :dim]
        trim = np.zeros((len(positions), len(A)))
        if balance.any():
            trim[:, dim:] = -self.current.at(positions[:, :dim], t) @ balance.T
        return trim

    def over_ground(self, z: Array, t: float) -> Array:
        """The states that would move in still water as the states z do in the current."""
        return z - self.trim(z, t)

    def cancelling(self, z: Array, c: Array, start: float, seconds: float) -> Array:
        """The c that ends a window as `c` would in still water. The states are `over_ground`."""
        if not len(z):
            return c
        ends = self.dynamics.window(seconds).step(z, c)
        ends += self.trim(ends, start + seconds)
        return self.coefficient(z + self.trim(z, start), ends, start, seconds)

    def _steps(self, seconds: float, distance: float) -> int:
        turned = np.linalg.norm(self.dynamics.A[:, : self.current.dim]) * seconds
        change = self.current.variation(seconds, distance) + turned
        return max(1, math.ceil(min(change / STEP_VARIATION, MOST_STEPS)))
