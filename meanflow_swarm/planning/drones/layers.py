"""Taking off: straight up, and in layers from pads that are closer than the separation.

One layer leaves its pads at a time. All drones in the air rise with it as one body, which keeps
their distances, until it is far enough above the next. A landing is the same backwards.

Outdoors, an autopilot flies the lowest metres at its own pace. So those in the air first make room
for all of that climb, and then wait while the layer lifts off alone.
"""

from __future__ import annotations

import numpy as np
from scipy.spatial import cKDTree

from ...base.arrays import Array, Mask, norms
from ...base.errors import InputError
from ...robots import autopilot
from ...robots.drone import SLOT_SPACING
from ...robots.flying import Flying
from ...robots.pads import too_close
from .colouring import greedy_colours

LEAST_SPACING = 1.01  # separations between drones, which leaves only what a file's rounding needs
# The spacings in the layers that are tried. The first lets drones cross to their slots directly.
# The second is for a low fence.
SPACINGS = (SLOT_SPACING, LEAST_SPACING)
# m that a layer rises alone. It is over the autopilot's height, so that the plan takes over in this
# step however a file is rounded.
LIFT = 1.1 * autopilot.HEIGHT


def climb(kind: Flying, points: Array) -> list[Array]:
    """`points`, and then the drones' places after each step of the way up, if any is needed."""
    drone = kind.body
    standing = np.zeros(len(points), bool)
    if kind.pads and kind.pads.dense and too_close(drone, points):
        standing = kind.pads.standing(points[None])
    if not (standing.any() or drone.grounded(points).any()):
        return [points]
    last_rise = drone.takeoff_height - min(points[:, 2].min(), 0.0)
    lift = LIFT if drone.outdoors and standing.any() else 0.0
    for spacing in SPACINGS:
        steps = _in_layers(points, standing, spacing * drone.planned_radii, lift)
        if last_rise > lift:
            steps.append(steps[-1] + [0.0, 0.0, last_rise - lift])
        if kind.fence is None or steps[-1][:, 2].max() <= kind.fence[1, 2]:
            return steps
    assert kind.fence is not None
    room = kind.fence[1, 2] - points[:, 2].max()
    if (layers := count_layers(steps)) > 1:
        raise InputError(
            f"fence: from pads this close the drones take off in {layers} layers, which "
            f"reach {steps[-1][:, 2].max():.3g} m. Raise the fence, or move the pads apart."
        )
    raise InputError(
        f"fence: it leaves {room:.3g} m to take off and land in, and the body's takeoff_height is "
        f"{drone.takeoff_height:g} m. Raise the fence, or lower that height."
    )


def count_layers(steps: list[Array]) -> int:
    """The number of groups of drones that move in the same steps."""
    moves = np.diff([places[:, 2] for places in steps], axis=0) != 0
    return len(np.unique(moves.T, axis=0))


def lifts_off(kind: Flying, lower: Array, upper: Array) -> bool:
    """Whether this step of a climb is the one in which autopilots fly a layer."""
    if not (kind.body.outdoors and kind.pads and kind.pads.dense):
        return False
    return bool(kind.pads.standing(lower[None])[upper[:, 2] > lower[:, 2]].any())


def _in_layers(points: Array, standing: Mask, spacing: Array, lift: float) -> list[Array]:
    """The steps until the last layer is `lift` above its pads, and all are `spacing` apart."""
    steps = [points]
    if not standing.any():
        return steps
    level = points[:, :2] / spacing[:2]
    pairs = cKDTree(level).query_pairs(1.0, output_type="ndarray")
    by_rows = np.lexsort(level.round(1).T)
    layers = 1 + greedy_colours(len(points), pairs, by_rows[standing[by_rows]])  # 0 if in the air
    pairs = np.vstack([pairs, pairs[:, ::-1]])
    # How far one of a pair must be above the other, to be outside its ellipsoid.
    above = spacing[2] * np.sqrt((1 - norms(np.subtract(*level[pairs.T])) ** 2).clip(0))
    for layer in range(1, layers.max() + 1):
        flying = layers < layer
        height = steps[-1][:, 2]
        over = flying[pairs[:, 0]] & (layers[pairs[:, 1]] == layer)
        least = lift if layer == 1 else 0.0  # for drones that were in the air from the start
        rise = (above + lift - np.subtract(*height[pairs.T]))[over].max(initial=least)
        if rise and flying.any():
            steps.append(steps[-1] + np.outer(flying, [0.0, 0.0, rise]))
        if lift:
            steps.append(steps[-1] + np.outer(layers == layer, [0.0, 0.0, lift]))
    return steps
