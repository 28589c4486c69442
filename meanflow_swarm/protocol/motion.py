"""The motion that rows command, which agents follow and the controller predicts."""

from __future__ import annotations

import math

import numpy as np

from ..base.arrays import Array
from ..dynamics import Dynamics, Window, apply

MOST_GROWTH = 1e4  # of a rounding error in c, when the formula is followed past a row's end
MOST_PENDING = 64  # rows for each agent that may wait for their start


def flow(
    dynamics: Dynamics, z: Array, c: Array, seconds: Array, left: Array
) -> tuple[Array, Array]:
    """States and energy after `seconds` under u = BᵀΦᵀc, when the row's end is then `left` away."""
    if not dynamics.A.any():  # with no drift, the input is constant
        pushed = seconds[:, None] * apply(dynamics.B @ dynamics.B.T, c)
        return z + pushed, np.einsum("ni,ni->n", c, pushed)
    window = _windows(dynamics, seconds)
    costate = costates(dynamics, c, left)
    pushed = apply(window.gramian, costate)
    return apply(window.transition, z) + pushed, np.einsum("ni,ni->n", costate, pushed)


def trusted_span(dynamics: Dynamics, horizon: float) -> float:
    """How long past its end a row can be followed. With damping, its input grows exponentially."""
    damping = -float(np.linalg.eigvals(dynamics.A).real.min())
    return math.log(MOST_GROWTH) / damping if damping * horizon > 1 else horizon


def order(dynamics: Dynamics) -> int:
    """The controllability index: how many integrations part the input from the last state."""
    blocks = [dynamics.B]
    while len(blocks) < dynamics.states:
        kalman = np.hstack([block / (np.abs(block).max() or 1.0) for block in blocks])
        if np.linalg.matrix_rank(kalman) == dynamics.states:
            break
        blocks.append(dynamics.A @ blocks[-1])
    return len(blocks)


def costates(dynamics: Dynamics, c: Array, left: Array) -> Array:
    """Φ(end, τ)ᵀc, with each agent's end `left` away."""
    if not dynamics.A.any():
        return c
    return apply(_windows(dynamics, left).transition.swapaxes(-1, -2), c)


def _windows(dynamics: Dynamics, seconds: Array) -> Window:
    """A window for each agent, worked out once for each distinct length."""
    if not len(seconds) or seconds.min() == seconds.max():
        return dynamics.window(seconds[:1].sum())
    lengths = np.unique(seconds)
    each = dynamics.window(lengths)
    which = np.searchsorted(lengths, seconds)
    return Window(each.transition.take(which, axis=0), each.gramian.take(which, axis=0))
