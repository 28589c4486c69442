"""The field's last layer, which moves an aim that has missed the target to its nearest point.

Where the swarm tears, as between two letters, the right aim jumps. A network is continuous, so it
aims the agents along the tear at the gap, and it narrows that strip only slowly as it trains.
"""

from __future__ import annotations

import numpy as np
from scipy.spatial import cKDTree

from ..base.arrays import Array, norms
from ..base.errors import InputError
from ..base.multilinear import blend, corners, locate
from ..base.stored import REMEDY, StoredArrays
from ..base.threads import thread_count

NODES = 2**15
MARGIN = 0.2  # around the target, in quarters of its diagonal
LEVELS = 8  # to which an offset of `slack` is rounded, so that the table compresses well
LONGEST_DETOUR = 5.0  # times as far as the nearest point, in a direction that is cheaper
STRONGEST = 1.0  # output that the layer may add, which bounds the power of the last short windows


def tabulate(target: Array, slack: float, effort: Array) -> StoredArrays:
    """The offset from each node of a grid to the nearest of the points `target`.

    Nearest is on least energy, which is xᵀ·effort·x for an offset x. Nodes within `slack` of their
    point are on the target, and have no offset. Units are the network's.
    """
    costs, axes = np.linalg.eigh(effort)
    metric = axes * np.sqrt(np.clip(costs / costs[-1], LONGEST_DETOUR**-2, 1))
    low = target.min(axis=0) - MARGIN
    high = target.max(axis=0) + MARGIN
    cell = (np.prod(high - low) / NODES) ** (1 / len(low))
    shape = np.ceil((high - low) / cell).astype(int) + 1
    nodes = low + cell * np.indices(shape).reshape(len(shape), -1).T
    tree = cKDTree(target @ metric, balanced_tree=False)
    offsets = target[tree.query(nodes @ metric, workers=thread_count())[1]] - nodes
    offsets[norms(offsets) < slack] = 0
    table = np.round(offsets.T * LEVELS / slack).astype(np.int16).reshape(-1, *shape)
    arrays = {"offsets": table, "unit": slack / LEVELS, "origin": low, "cell": cell}
    return StoredArrays({f"projection.{name}": value for name, value in arrays.items()})


class Projection:
    """The last layer in NumPy. It interpolates the table of offsets, so it is continuous."""

    def __init__(self, stored: StoredArrays, dim: int) -> None:
        table = stored.take("projection.offsets", (dim, *[None] * dim))
        self.shape = table.shape[1:]
        if min(self.shape) < 2 or table[0].size > 2**24:
            raise InputError(f"the projection's grid cannot have the shape {self.shape}. {REMEDY}")
        unit = stored.positive("projection.unit")
        self.offsets = (table.reshape(dim, -1) * unit).astype(np.float32)
        self.origin = stored.take("projection.origin", (dim,)).astype(np.float32)[:, None]
        self.cell = stored.positive("projection.cell")
        self.corners = corners(self.shape)[:, None]

    def __call__(self, guess: Array, output: Array, scale: Array) -> Array:
        """The output (dim, n) that takes the aim, guess + scale·output, onto the target."""
        scale = scale.astype(np.float32)[:, None]
        cells, fractions = locate((guess + scale * output - self.origin) / self.cell, self.shape)
        around = self.offsets.take(cells + self.corners, axis=1).swapaxes(0, 1)
        return output + (blend(around, fractions) / scale).clip(-STRONGEST, STRONGEST)
