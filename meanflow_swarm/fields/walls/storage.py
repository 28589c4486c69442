"""A signed distance grid and a flow as the arrays of a model file.

The tables are the distances, the cost-to-go and then the layers. `shapes` has the rows and columns
of each, and `frames` the origin's x and y, the spacing and the quantum. Values are whole numbers of
quanta. `codes` (2, nodes) holds each one's difference from the one before, which compresses well.
"""

from __future__ import annotations

import zlib

import numpy as np

from ...base.arrays import Array
from ...base.errors import InputError
from ...base.stored import REMEDY, StoredArrays
from ...world.faces import as_pairs
from .distances import SignedDistanceGrid
from .flow import Flow
from .grid import NodeGrid, Table

MISSING = -(2**14)  # stands for NaN, and is small enough for its differences to fit 16 bits
DISTANCE_QUANTUM, LAYER_QUANTUM = 1 / 8, 1 / 64  # cells
COST_QUANTUM = 1 / 2  # of the root of a cell
MOST_BYTES = 700_000  # compressed; a model file holds them twice, and stays under 2 MB
COARSENINGS = (1, 2, 4, 16)  # of the layers' quantum: the last resort if they do not fit


def pack(sdf: SignedDistanceGrid, flow: Flow) -> dict[str, Array]:
    tables = [sdf, flow.cost_to_go, *flow.layers]
    for coarsening in COARSENINGS:
        layers = [_encode(layer, coarsening * _quantum(layer)) for layer in flow.layers]
        frames, parts = zip(*_encode_fixed(sdf, flow.cost_to_go), *layers, strict=True)
        codes = np.hstack(parts)
        if _compressed(codes) <= MOST_BYTES:
            break
    return {
        "shapes": np.array([table.grid.shape for table in tables]),
        "frames": np.array(frames),
        "codes": codes,
        "stride": np.array(flow.stride),
    }


def bytes_for_layers(sdf: SignedDistanceGrid, cost_to_go: Table) -> int:
    """The compressed bytes that these two tables leave for the flow's layers."""
    return MOST_BYTES - sum(_compressed(codes) for _, codes in _encode_fixed(sdf, cost_to_go))


def layer_bytes(layer: Table) -> int:
    return _compressed(_encode(layer, _quantum(layer))[1])


def unpack(stored: StoredArrays) -> tuple[SignedDistanceGrid, Flow]:
    shapes = stored.take("shapes", (None, 2))
    codes = stored.take("codes", (2, None))
    frames = stored.take("frames", (len(shapes), 4))
    if not (
        len(shapes) >= 3
        and shapes.dtype.kind == "i"
        and 2 <= shapes.min() <= shapes.max() <= codes.shape[1] == shapes.prod(axis=1).sum()
        and frames[:, 2:].min() > 0
    ):
        raise InputError(f"the field's tables do not fit their shapes. {REMEDY}")
    parts = np.hsplit(codes, shapes.prod(axis=1).cumsum()[:-1])
    sdf, cost_to_go, *layers = map(_decode, shapes, frames, parts)
    flow = Flow(layers, cost_to_go, stored.positive("stride"))
    return SignedDistanceGrid(sdf.grid, sdf.values.real.copy()), flow


def _compressed(codes: Array) -> int:
    return len(zlib.compress(codes.tobytes()))


def _quantum(layer: Table) -> float:
    return LAYER_QUANTUM * layer.grid.spacing


def _encode_fixed(sdf: SignedDistanceGrid, cost_to_go: Table) -> list[tuple[list[float], Array]]:
    return [
        _encode(sdf, DISTANCE_QUANTUM * sdf.grid.spacing),
        _encode(cost_to_go, COST_QUANTUM * cost_to_go.grid.spacing**0.5),
    ]


def _encode(table: Table, quantum: float) -> tuple[list[float], Array]:
    grid = table.grid
    values = as_pairs(table.values).T
    largest = float(np.abs(np.nan_to_num(values)).max())
    quantum = max(quantum, largest / (-MISSING - 1))
    whole = np.where(np.isnan(table.values), MISSING, np.rint(values / quantum))
    frame = [grid.origin.real, grid.origin.imag, grid.spacing, quantum]
    return frame, np.diff(whole, prepend=0).astype(np.int16)


def _decode(shape: Array, frame: Array, codes: Array) -> Table:
    x, y, spacing, quantum = frame.tolist()
    whole = codes.cumsum(axis=1, dtype=np.int64)
    values = np.where(whole[0] == MISSING, np.nan, quantum * (whole[0] + 1j * whole[1]))
    return Table(NodeGrid(complex(x, y), spacing, *shape.tolist()), values)
