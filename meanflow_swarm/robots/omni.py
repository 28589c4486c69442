"""Ground robots on mecanum or omni wheels, which drive in any direction without turning."""

from __future__ import annotations

import numpy as np

from ..base.arrays import Array, norms
from .body import Body
from .wheeled import IN_FORMATION, Wheeled


class OmniBody(Body):
    """It reaches `max_speed` in every direction. Its speeds are complex: forwards and left."""

    holonomic = True

    def commands(self, speed: Array, turn_rate: Array) -> Array:
        """Rows of vx, vy and ω."""
        return np.column_stack([speed.real, speed.imag, turn_rate])


class Omni(Wheeled):
    plural = "omni robots"
    body_type = OmniBody

    def pace(self, velocity: Array, acceleration: Array) -> Array:
        """A bend costs it nothing but the acceleration."""
        by_wheels = norms(velocity) / (IN_FORMATION * self.body.max_speed)
        by_pushing = np.sqrt(norms(acceleration) / (IN_FORMATION * self.body.max_acceleration))
        return np.asarray(np.maximum(by_wheels, by_pushing))
