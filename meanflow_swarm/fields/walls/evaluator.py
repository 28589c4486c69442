"""The field among walls, in NumPy. `learning.walls.scripted` is its twin in a model file."""

from __future__ import annotations

import numpy as np

from ...base.arrays import Array, Complex
from ...base.errors import InputError
from ...base.stored import StoredArrays
from ...base.threads import in_pieces
from ...dynamics import Dynamics
from ...world.faces import as_complex, as_pairs
from . import storage
from .flow import Paths

HIGHEST_ORDER = 3
BATCH = 8192  # agents whose paths a CPU's cache holds
# Layers that an agent with inertia looks ahead at least, so that it rounds its path's knots.
LEAST_HORIZON = 2.0
SHORTEST_WINDOW = 1e-6  # layers
CURVE_TERMS = 6  # of the polynomial that stands for a window's path; exact for three integrators
# What an agent tries, in turn, until its path is clear: the share of the window's way that it
# goes, and how far to the left of the flow it ends, as a share of that way. A swerve keeps it on
# time, so those come first.
TRIES = (
    (1.0, 0.0),
    *((1.0, side * swerve) for swerve in (0.06, 0.15, 0.3) for side in (1, -1)),
    *((share, swerve) for share in (0.75, 0.5, 0.25) for swerve in (0.0, 0.2, -0.2)),
    (0.0, 0.0),
)


def state_of_motion(dynamics: Dynamics) -> Array:
    """The matrix that turns a row of position, velocity and so on into the state that has them."""
    order = dynamics.states // 2
    A = dynamics.A
    motion = np.vstack([np.linalg.matrix_power(A, k)[:2] for k in range(order)])
    unit = motion / (np.abs(motion).max(axis=1, keepdims=True) + np.finfo(float).tiny)
    if order > HIGHEST_ORDER:
        fault = "it is above the third order"
    elif np.linalg.matrix_rank(unit) < dynamics.states:
        fault = "its states are not just a position and its rates of change"
    elif np.linalg.matrix_rank(dynamics.B) < 2:
        fault = "it has one input, and so cannot follow a curve in the plane"
    else:
        return np.linalg.inv(motion).T
    raise InputError(
        f"dynamics: a field among walls cannot steer this agent: {fault}. Use first-, second- or "
        "third-order dynamics with an input for each axis, such as double_integrator or drag."
    )


def path_samples(dynamics: Dynamics) -> tuple[Array, Array]:
    """Shares of a window, and the matrix from the positions at them to the path's polynomial."""
    shares = np.linspace(0, 1, CURVE_TERMS if dynamics.A.any() else 2)
    return shares, np.linalg.inv(np.vander(shares, increasing=True))


class WallField:
    """c = W⁻¹(z_r − Φz), where z_r is the state in which the flow leaves the agent at r."""

    def __init__(self, stored: StoredArrays, dynamics: Dynamics, duration: float) -> None:
        self.sdf, self.flow = storage.unpack(stored)
        self.dynamics = dynamics
        self.order = dynamics.states // 2
        self.to_state = state_of_motion(dynamics)
        self.shares, self.to_polynomial = path_samples(dynamics)
        self.depth = len(self.flow.layers)
        self.layer_seconds = duration / self.depth

    def __call__(self, z: Array, t: float, r: float) -> Array:
        start = t / self.layer_seconds
        end = r / self.layer_seconds
        horizon = max(end, start + SHORTEST_WINDOW)
        if self.order > 1:
            horizon = max(horizon, min(start + LEAST_HORIZON, self.depth))
        c = np.empty_like(z, dtype=float)

        def work(part: slice) -> None:
            c[part] = self._guarded(z[part], start, horizon)

        in_pieces(work, len(z), BATCH)
        return self.dynamics.costate(c, (horizon - end) * self.layer_seconds)

    def _guarded(self, z: Array, start: float, end: float) -> Array:
        """Each agent's c for the first of `TRIES` that keeps it clear of the walls."""
        seconds = (end - start) * self.layer_seconds
        window = self.dynamics.window(seconds)
        to_path = self._to_path(seconds)
        ahead = end + 1 if self.order > 1 else end  # a velocity needs the next layer too
        paths = self.flow.paths(as_complex(z[:, :2]), start, ahead)
        c = np.empty_like(z, dtype=float)
        left = np.arange(len(z))
        for share, swerve in TRIES:
            goal = self._goal(paths, start, end, share, swerve)
            c[left] = tried = window.coefficient(z, goal)
            blocked = np.flatnonzero(~self.sdf.clear(to_path @ np.hstack([z, tried]).T))
            if not len(blocked):
                break
            z = z[blocked]
            paths = paths.of(blocked)
            left = left[blocked]
        return c

    def _goal(self, paths: Paths, start: float, end: float, share: float, swerve: float) -> Array:
        """The states at the end of the window, for one of the `TRIES`."""
        phase = start + share * (end - start)
        here = paths.at(start)
        there = paths.at(phase)
        motion = [there + 1j * swerve * (there - here)]
        if self.order > 1:
            before = paths.at(phase - 1)
            after = paths.at(phase + 1)
            # Layers a second, which fall to none in the last layer: the mission ends at rest.
            rate = share * min(max(self.depth - end, 0.0), 1.0) / self.layer_seconds
            motion += [rate * (after - before) / 2, rate**2 * (after - 2 * there + before)]
        return np.hstack([as_pairs(part) for part in motion[: self.order]]) @ self.to_state

    def _to_path(self, seconds: float) -> Complex:
        """From [z, c] to the polynomial of the position during the window, (terms, 2d)."""
        parts = self.dynamics.window(self.shares * seconds)
        pushes = parts.gramian @ parts.transition[::-1].swapaxes(1, 2)
        maps = np.concatenate([parts.transition, pushes], axis=2)
        return self.to_polynomial @ (maps[:, 0] + 1j * maps[:, 1])
