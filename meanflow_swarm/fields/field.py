"""Opens a model file's field, of any kind. `NetworkField` mirrors `learning.fields.Field`."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np

from ..base import keys
from ..base.arrays import Array, padded
from ..base.errors import InputError
from ..base.stored import StoredArrays
from ..base.threads import PIECE, in_pieces
from ..dynamics import Dynamics
from ..scenario.modelfile import ModelInfo, SavedField
from ..scenario.scenario import Scenario
from .frames import AimFrame, StateFrame
from .lattice import interpolated
from .mixture import MixtureField
from .network import Network
from .projection import Projection
from .rollout import Field
from .walls.evaluator import WallField

ROUNDING = 1e-6  # of the duration: times this far out of range are float32's error, not the user's


class NetworkField:
    """c(z, t, r) = Φ(T,r)ᵀλ, where λ is affine in the state and in the network's output."""

    def __init__(
        self,
        frame: type[AimFrame | StateFrame],
        stored: StoredArrays,
        dynamics: Dynamics,
        duration: float,
    ) -> None:
        self.dynamics = dynamics
        self.duration = duration
        self.frame = frame(stored, dynamics, duration)
        self.sees_end = frame is StateFrame
        places = self.frame.places
        time_inputs = 2 if self.sees_end else 1
        self.network = Network(stored, inputs=places + time_inputs, outputs=places)
        self.projection = Projection(stored, places) if "projection.offsets" in stored else None

    def __call__(self, z: Array, t: float, r: float) -> Array:
        maps = self.frame(t)
        back = self.dynamics.window(self.duration - r).transition
        from_state = maps.from_state @ back
        from_output = maps.from_output @ back
        x = np.empty((self.frame.places, len(z)), np.float32)
        c = np.empty_like(z)

        # One axis to a row, since NumPy is slow to broadcast along rows of two or three numbers.
        def encode(rows: slice) -> None:
            x[:, rows] = maps.to_input[:-1].T @ z[rows].T + maps.to_input[-1:].T

        def decode(rows: slice) -> None:
            columns = from_state[:-1].T @ z[rows].T + from_output.T @ output[:, rows]
            np.add(columns, from_state[-1:].T, out=c[rows].T)

        def layers(x: Array) -> Array:
            times = [maps.time, r / self.duration] if self.sees_end else [maps.time]
            output = self.network(x, times)
            return self.projection(x, output, maps.output_scale) if self.projection else output

        in_pieces(encode, len(z), PIECE)
        output = interpolated(layers, x)
        in_pieces(decode, len(z), PIECE)
        return c


# By the `kind` of the torch module whose `arrays()` they read.
KINDS: dict[str, Callable[[StoredArrays, Dynamics, float], Field]] = {
    "aim": partial(NetworkField, AimFrame),
    "state": partial(NetworkField, StateFrame),
    "mixture": MixtureField,
    "walls": WallField,
}


def from_arrays(saved: SavedField) -> Field:
    """The field that a model file's arrays describe. None of the file's code is run."""
    assert saved.arrays is not None
    if saved.kind not in KINDS:
        kind = keys.shown(saved.kind)
        raise InputError(f"its field is of an unknown kind, {kind}. Upgrade meanflow_swarm.")
    return KINDS[saved.kind](saved.arrays, saved.dynamics, saved.duration)


def require_finite(field: Field, info: ModelInfo, scenario: Scenario) -> None:
    """Try the field once, on the corners of the scenario's source."""
    probe = padded(scenario.source.bounds, info.dynamics.states)
    c = field(probe, 0.0, info.duration)
    if c.shape != probe.shape or not np.isfinite(c.sum()):
        raise InputError(
            "the model's output is not finite, or not of shape (N, d). Train it again."
        )


def clamped_window(t: float, r: float, duration: float) -> tuple[float, float]:
    """Times with 0 ≤ t ≤ r ≤ duration. Those that miss that by more than rounding are refused."""
    slack = ROUNDING * duration
    if not (-slack <= t <= r + slack and r <= duration + slack):
        raise InputError(f"t and r: expected 0 ≤ t ≤ r ≤ {duration:g} s, not {t:g} and {r:g}.")
    r = min(max(r, 0.0), duration)
    return min(max(t, 0.0), r), r
