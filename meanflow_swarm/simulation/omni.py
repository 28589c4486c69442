"""Simulated bases on four mecanum wheels, which obey at once."""

from __future__ import annotations

import numpy as np

from ..base.arrays import Array
from .unicycle import Unicycles

# Each wheel's share of the speeds forwards, to the left, and round the middle.
WHEELS = np.array([[1, -1, -1], [1, 1, 1], [1, 1, -1], [1, -1, 1]])


class OmniBases(Unicycles):
    """A complex speed follows the same arc as a real one, so only the slip differs."""

    def _slipped(self, speed: Array, turn_rate: Array) -> tuple[Array, Array]:
        half = self.body.track / 2
        wheels = WHEELS @ np.array([speed.real, speed.imag, half * turn_rate])
        forwards, left, around = WHEELS.T @ (self._grip(wheels.shape) * wheels) / len(WHEELS)
        return forwards + 1j * left, around / half
