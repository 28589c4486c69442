"""A scenario's `dynamics:` key: matrices, or the usual systems by name."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..base import keys
from ..base.arrays import Array
from ..base.errors import InputError
from ..base.keys import Keys
from ..dynamics import Dynamics

ORDERS = {"single_integrator": 1, "double_integrator": 2, "triple_integrator": 3}
OPTIONS = {**dict.fromkeys(ORDERS, ()), "drag": ("rate",), "rotation": ("degrees", "axis")}


def explicit(spec: Any) -> Dynamics | None:
    """The dynamics if `spec` gives its matrices, and None if it names a preset."""
    if isinstance(spec, Dynamics):
        return spec
    if isinstance(spec, Mapping) and {"B", "b"} <= spec.keys():
        raise InputError(
            "b: ż = Az + Bu has no constant term. For a steady drift of the position, give the "
            "scenario a 'current'."
        )
    if isinstance(spec, str) or "preset" in Keys(spec, None):
        return None
    given = Keys(spec, ("a", "b", "preset"))
    given.mapping = {name.upper(): value for name, value in given.mapping.items()}
    return Dynamics(given.need("A", keys.matrix), given.need("B", keys.matrix))


def preset(spec: Any, dim: int, duration: float) -> Dynamics:
    """The named system in `dim` dimensions."""
    spec = {"preset": spec} if isinstance(spec, str) else spec
    name = Keys(spec, None).need("preset", keys.choice("preset", OPTIONS))
    given = Keys(spec, ("preset", *OPTIONS[name]))
    if name == "rotation":
        angle = math.radians(given.get("degrees", keys.number, 90.0))
        axis = given.get("axis", keys.vector(3), np.array([0.0, 0.0, 1.0]))
        return Dynamics(_spin(axis, dim) * angle / duration, np.eye(dim))
    states = dim * ORDERS.get(name, 2)
    A = np.eye(states, k=dim)
    if name == "drag":
        A[dim:, dim:] -= given.get("rate", keys.positive, 0.5) * np.eye(dim)
    return Dynamics(A, np.eye(states, dim, k=dim - states))


def _spin(axis: Array, dim: int) -> Array:
    if not axis.any() or (dim == 2 and axis[:2].any()):
        raise InputError("axis: must not be zero, and a planar swarm turns about [0, 0, 1] only.")
    x, y, z = axis / np.linalg.norm(axis)
    return np.array([[0, -z, y], [z, 0, -x], [-y, x, 0]])[:dim, :dim]
