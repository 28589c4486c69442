"""Where spares wait: clear of the shape, and of the traffic on its way there."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.spatial import cKDTree

from ..base.arrays import Array, norms
from ..base.errors import InputError
from .matching.solver import match

Allowed = Callable[[Array], Array]  # for places (k, dim), whether a robot may stand at each

MARGIN = 2.0  # spacings around the shape's box, so that no spare is taken for a part of the shape
PITCH = 1.05  # spacings between parking places, so that rounding never brings two too near
USUAL_BAYS = 50_000  # in the lattice that is searched, unless there are many spares
BAYS_FOR_EACH = 8  # of those many
WIDENINGS = 4  # of the search, each to twice the reach
MOST_TRAFFIC = 500_000  # points; more paths than that fill the same ground


def park(
    spares: Array,
    shape: Array,
    traffic: Array,
    spacing: float,
    allowed: Allowed | None = None,
    margin: float = 0.0,
) -> Array:
    """A place to wait for each of the `spares` (k, dim), on the least squared distance.

    `shape` has the others' goals, and `traffic` points on their ways. A spare that is out of the
    way stays. The rest get places that are `spacing` from all else. They wait outside the box
    around the shape, by at least `margin`. Where there is no room for that they wait inside it,
    and at worst in the traffic.
    """
    if not len(spares):
        return spares.copy()
    margin = max(margin, MARGIN * spacing)
    low = shape.min(axis=0) - margin
    high = shape.max(axis=0) + margin
    goals = cKDTree(shape)
    ways = cKDTree(traffic, balanced_tree=False)

    def off_shape(places: Array) -> Array:
        return _clear(goals, places, spacing) & (allowed(places) if allowed else True)

    def off_traffic(places: Array) -> Array:
        return off_shape(places) & _clear(ways, places, spacing)

    def out_of_the_way(places: Array) -> Array:
        return off_traffic(places) & ((places < low) | (places > high)).any(axis=1)

    for good in (out_of_the_way, off_traffic, off_shape):
        places = spares.copy()
        moving = ~good(spares)
        if not moving.any():
            return places
        box = np.vstack([spares[moving], low, high])
        free = _parking_places(box, int(moving.sum()), spacing, good, cKDTree(spares[~moving]))
        if len(free) >= moving.sum():
            places[moving] = free[match(spares[moving], free).index]
            return places
    raise InputError(
        f"beside the shape there is room for {len(free) + (~moving).sum():,} spare robots to wait, "
        f"not {len(spares):,}. Use fewer robots, or give them more room."
    )


def along(starts: Array, ends: Array, spacing: float) -> Array:
    """Points on the straight ways from `starts` to `ends`, close enough to stand for them."""
    longest = float(norms(ends - starts).max(initial=0.0))
    steps = min(2 + int(2 * longest / spacing), int(MOST_TRAFFIC**0.5))
    some = slice(None, None, 1 + len(starts) * steps // MOST_TRAFFIC)
    points = np.linspace(starts[some], ends[some], steps)
    return points.reshape(-1, starts.shape[1])


def _parking_places(
    around: Array, wanted: int, spacing: float, good: Allowed, parked: cKDTree
) -> Array:
    """The `good` points of a lattice in and about the box of `around`, until there are enough."""
    dim = around.shape[1]
    low = around.min(axis=0)
    high = around.max(axis=0)
    reach = spacing * (1 + wanted ** (1 / dim) / 2)
    parking = np.zeros((0, dim))
    most = max(USUAL_BAYS, BAYS_FOR_EACH * wanted)
    for _ in range(WIDENINGS + 1):
        extent = high - low + 2 * reach
        pitch = max(PITCH * spacing, float(np.prod(extent) / most) ** (1 / dim))
        counts = (extent / 2 / pitch).astype(int)
        axes = [np.arange(-count, count + 1) * pitch for count in counts]
        lattice = (low + high) / 2 + np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, dim)
        parking = max(parking, lattice[good(lattice) & _clear(parked, lattice, spacing)], key=len)
        if len(parking) >= wanted:
            break
        reach *= 2
    return parking


def _clear(tree: cKDTree, places: Array, spacing: float) -> Array:
    return np.asarray(np.isinf(tree.query(places, distance_upper_bound=spacing)[0]))
