"""The assignment of agents to goals on least Gramian energy."""

from __future__ import annotations

import numpy as np

from ..base.arrays import Array
from ..dynamics import Window
from .matching.result import squared_distances
from .matching.solver import match


def whitening(window: Window) -> Array:
    """The matrix S for which SᵀS = W⁻¹."""
    scale = np.sqrt(window.gramian.diagonal())
    unit = window.gramian / scale / scale[:, None]
    return np.asarray(np.linalg.inv(np.linalg.cholesky(unit)) / scale)


def whitened(window: Window, z: Array, goals: Array) -> tuple[Array, Array]:
    """Coordinates in which the energy (g − Φz)ᵀW⁻¹(g − Φz) is the squared distance.

    Prices from a match in them still hold later on the way, when less time is left.
    """
    whiten = whitening(window)
    return z @ (whiten @ window.transition).T, goals @ whiten.T


def assign(window: Window, z: Array, goals: Array) -> tuple[Array, Array]:
    """Each agent's goal, as an index, and its energy. A spare has the goal −1 and no energy."""
    sides = whitened(window, z, goals)
    index = match(*sides).index
    return index, squared_distances(*sides, index)
