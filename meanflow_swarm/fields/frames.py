"""The coordinates in which the network sees a mission, in NumPy. `learning.frames` explains them.

Maps act on row vectors, and their last row is the offset.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..base.arrays import Array, padded
from ..base.stored import StoredArrays
from ..dynamics import Dynamics

LATEST = 1 - 2.0**-11  # of the duration: the last start at which the aim is still well conditioned


def solve(gramian: Array, right: Array) -> Array:
    """W⁻¹·right, scaled first because W's diagonal spans many decades in a short window."""
    scale = 1 / np.sqrt(gramian.diagonal())[:, None]
    return scale * np.linalg.solve(scale * gramian * scale.T, scale * right)


@dataclass(frozen=True)
class Maps:
    """A frame at one instant."""

    time: float  # the network's time input
    to_input: Array  # (d + 1, places): from the state to the network's other inputs
    from_state: Array  # (d + 1, d): from the state to its part of the costate λ
    from_output: Array  # (outputs, d): from the network's output to the rest of λ
    output_scale: Array  # (outputs,): how far a unit of output moves the aim


class Bridges:
    """Minimum-energy bridges, as linear maps of their two end positions [x₀, x₁]."""

    def __init__(self, dynamics: Dynamics, duration: float, dim: int) -> None:
        self.dynamics = dynamics
        self.duration = duration
        mission = dynamics.window(duration)
        positions = padded(np.eye(dim), dynamics.states)
        self.lift = np.vstack([positions, 0 * positions])
        self.to_costate = mission.coefficient(self.lift, np.vstack([0 * positions, positions]))
        self.gramian = mission.gramian

    def __call__(self, t: float) -> tuple[Array, Array]:
        """The map (2·dim, d) to z(t), and the covariance of a bridge driven by unit noise."""
        past = self.dynamics.window(t)
        ahead = self.dynamics.window(self.duration - t)
        pull = ahead.transition @ past.gramian
        gain = solve(self.gramian, pull)
        kept = np.eye(len(gain)) - gain.T @ ahead.transition
        noise = kept @ past.gramian @ kept.T + gain.T @ ahead.gramian @ gain
        return self.lift @ past.transition.T + self.to_costate @ pull, noise


class AimFrame:
    """The network sees the best linear guess at where an agent is bound, and corrects it."""

    def __init__(self, stored: StoredArrays, dynamics: Dynamics, duration: float) -> None:
        self.effort = stored.take("frame.effort", (None,))
        self.places = dim = len(self.effort)
        self.mean = stored.take("frame.mean", (2 * dim,))
        self.covariance = stored.take("frame.covariance", (2 * dim, 2 * dim))
        self.floor = stored.take("frame.floor", dynamics.A.shape)
        self.size = stored.positive("frame.size")
        self.spread = stored.positive("frame.spread")
        self.residual_variance = stored.positive("frame.doubt")
        self.least_eigenvalue = stored.positive("frame.ease")
        self.dynamics = dynamics
        self.duration = duration
        self.bridges = Bridges(dynamics, duration, dim)

    def __call__(self, t: float) -> Maps:
        dim = self.places
        states = self.dynamics.states
        t = min(t, self.duration * LATEST)
        guess = self._guess(t)
        ahead = self.dynamics.window(self.duration - t)
        aim = solve(ahead.gramian, np.eye(states))
        output_scale = np.sqrt((1 - t / self.duration) * self.effort / aim.diagonal()[:dim])
        to_input = guess / self.size
        from_state = guess @ aim[:dim]
        to_input[-1] -= self.mean[dim:] / self.size
        from_state[:-1] -= ahead.transition.T @ aim
        from_output = self.size * output_scale[:, None] * aim[:dim]
        return Maps(
            time=t / self.duration,
            to_input=to_input,
            from_state=from_state,
            from_output=from_output,
            output_scale=output_scale,
        )

    def _guess(self, t: float) -> Array:
        """The affine map from z(t) to the guess."""
        dim, (to_state, noise) = self.places, self.bridges(t)
        signal = to_state.T @ self.covariance @ to_state
        squeeze = signal.diagonal()[:dim].sum() / self.spread
        level = self.residual_variance * self.least_eigenvalue * min(max(squeeze, 1e-30), 1.0)
        gain = solve(signal + level * (noise + self.floor), to_state.T @ self.covariance[:, dim:])
        return np.vstack([gain, self.mean[dim:] - self.mean @ to_state @ gain])


class StateFrame:
    """The network sees the whole state about the swarm's mean path, and gives the whole costate."""

    def __init__(self, stored: StoredArrays, dynamics: Dynamics, duration: float) -> None:
        self.places = states = dynamics.states
        self.mean = stored.take("frame.mean", (None,))
        self.scale = stored.take("frame.scale", (states,))
        self.to_costate = stored.take("frame.to_costate", (2 * states + 1, states))
        self.duration = duration
        self.bridges = Bridges(dynamics, duration, len(self.mean) // 2)

    def __call__(self, t: float) -> Maps:
        to_input = np.vstack([np.eye(self.places), -self.mean @ self.bridges(t)[0]]) / self.scale
        outputs = slice(self.places, 2 * self.places)
        from_state = np.delete(self.to_costate, outputs, axis=0)
        return Maps(
            time=t / self.duration,
            to_input=to_input,
            from_state=from_state,
            from_output=self.to_costate[outputs],
            output_scale=np.ones(self.places),
        )
