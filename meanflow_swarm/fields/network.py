"""The field's network in NumPy. `learning.network.Network` is the same in torch."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..base import limits
from ..base.arrays import Array
from ..base.stored import REMEDY, StoredArrays
from ..base.threads import in_pieces

MOST_WIDTH = 1024
MOST_LAYERS = 32
BATCH = 1024  # agents whose activations fit a core's cache
PIECE = 4 * BATCH  # agents that are worth a thread


class Network:
    """Sinusoidal features into a residual MLP, in float32.

    Activations are (width + 1, agents). Their last row is 1, so that each product adds its bias.
    """

    def __init__(self, stored: StoredArrays, inputs: int, outputs: int) -> None:
        def weights(name: str, *shape: int | None) -> Array:
            return stored.take(f"network.{name}", shape).astype(np.float32)

        self.phases = weights("phases", None)
        width = len(self.phases)
        hidden = weights("hidden", None, width, width)
        limits.require(width, MOST_WIDTH, "units in a layer", REMEDY)
        limits.require(len(hidden), MOST_LAYERS, "layers", REMEDY)
        biases = weights("biases", len(hidden), width)
        self.frequencies = weights("frequencies", inputs, width)
        self.ramp = weights("ramp", inputs, width)
        self.first = hidden[0]
        self.first_bias = biases[0]
        self.layers = [
            np.vstack(layer).T.copy() for layer in zip(hidden[1:], biases[1:], strict=True)
        ]
        self.head = weights("head", width, outputs).T.copy()

    def __call__(self, x: Array, times: Sequence[float]) -> Array:
        """Outputs (outputs, n) for places x (places, n), which all share the inputs `times`."""
        (places, count), width = x.shape, len(self.phases)
        # The shared inputs only shift the phases and the first biases.
        shared = np.array(times, dtype=np.float32)
        phases = self.phases + shared @ self.frequencies[places:]
        bias = self.first_bias + shared @ self.ramp[places:]
        to_angles = np.vstack([self.frequencies[:places], phases]).T.copy()
        first = np.vstack([self.first, self.ramp[:places], bias]).T.copy()
        outputs = np.empty((len(self.head), count), np.float32)

        def work(piece: slice) -> None:
            for begin in range(piece.start, piece.stop, BATCH):
                rows = slice(begin, min(begin + BATCH, piece.stop))
                features = np.empty((width + places + 1, rows.stop - begin), np.float32)
                features[width:-1] = x[:, rows]
                features[-1] = 1
                np.sin(to_angles @ features[width:], out=features[:width])
                outputs[:, rows] = self.head @ self._hidden(first @ features)

        in_pieces(work, count, PIECE)
        return outputs

    def _hidden(self, sums: Array) -> Array:
        """The last layer's activations, from the first layer's weighted `sums`, which it reuses."""
        zeros = np.zeros(sums.shape[1], np.float32)  # `maximum` is slower with a scalar
        h = np.empty((len(sums) + 1, sums.shape[1]), np.float32)
        np.maximum(sums, zeros, out=h[:-1])
        h[-1] = 1
        for layer in self.layers:
            np.matmul(layer, h, out=sums)
            h[:-1] += np.maximum(sums, zeros, out=sums)
        return h[:-1]
