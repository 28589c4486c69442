"""The field of a hold, in which each agent keeps a place of its own. It has no numbers to send."""

from __future__ import annotations

from ..base.arrays import Array, padded
from ..base.stored import StoredArrays
from ..dynamics import Dynamics
from ..scenario.modelfile import SavedField
from ..scenario.plant import Plant

HOLD = "hold"  # as the kind of a field that is broadcast


def hold_field(dynamics: Dynamics, duration: float) -> SavedField:
    return SavedField(dynamics, duration, kind=HOLD, arrays=StoredArrays({}), program=b"")


def approaching(plant: Plant, z: Array, places: Array, seconds: float) -> Array:
    """The c of a window that brings the states `z` to rest at `places`.

    Under an input limit, it is the first part of a way that takes as long as it must.
    """
    ends = padded(places, z.shape[1])
    horizon = plant.horizon(z, ends, seconds)
    whole = plant.dynamics.window(horizon).coefficient(z, ends)
    return plant.dynamics.costate(whole, horizon - seconds)
