"""Scaling, turning and placing a formation, and fitting it into a planar or spatial mission."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from ..base import keys
from ..base.arrays import Array, padded
from ..base.errors import InputError, located
from ..base.keys import Keys
from .geometry import Formation, Pixels, Points

KEYS = ("width", "height", "scale", "rotate", "center")
DEFAULT_SIZE = 8.0  # m
FLAT = 1e-6  # of the diagonal
# Points are on one floor if their heights differ by less than both of these: a number of metres,
# and a share of the diagonal. The share keeps a small solid from passing for flat.
FLOOR_HEIGHTS = (0.05, 0.05)  # of points measured on one floor
ROBOT_HEIGHTS = (0.5, 0.25)  # of the markers on named ground robots, which may be of several makes


@dataclass(frozen=True)
class Draft:
    """A formation placed as far as its own keys say. Text and pictures may still lack a size."""

    formation: Formation
    label: str
    sized: bool = True
    centred: bool = True
    filled: Draft | None = None  # the same text or picture with no `style`, if this one has lines

    @staticmethod
    def level(drafts: list[Draft]) -> bool:
        """Whether all lie in one horizontal plane. A 2-D formation fits at any height."""
        solid = [draft.formation for draft in drafts if draft.formation.dim == 3]
        if not solid:
            return True
        heights = np.concatenate([formation.bounds[:, 2] for formation in solid])
        return bool(np.ptp(heights) <= FLAT * max(formation.diagonal for formation in solid))


def place(formation: Formation, label: str, given: Keys, metric: bool, stretch: bool) -> Draft:
    """Apply the placement keys to the box round the ink, or with `crop: false` to the picture.

    A `metric` formation has coordinates of its own. With `stretch`, its aspect ratio may change.
    """
    if given.get("crop", keys.flag, True):
        return _place(formation, label, given, metric, stretch)
    if not isinstance(formation, Pixels):
        raise InputError("crop: lines have no frame. Remove the key, or give style: fill.")
    frame = Pixels(formation.vertices, np.ones_like(formation.weights))
    draft = _place(frame, label, given, metric, stretch)
    if not draft.sized:
        raise InputError("crop: to keep the picture's frame, give it a width or a height.")
    placed = dataclasses.replace(formation, vertices=draft.formation.vertices)
    return dataclasses.replace(draft, formation=placed)


def _place(formation: Formation, label: str, given: Keys, metric: bool, stretch: bool) -> Draft:
    formation = _scaled(formation, given.get("scale", keys.positive, 1.0))
    center = formation.bounds.mean(axis=0)
    resized = "width" in given or "height" in given
    if not (resized or "center" in given or "rotate" in given) and metric:
        return Draft(formation, label, centred=False)
    formation = _moved(formation, -center)
    if resized:
        formation = _resized(formation, given, stretch)
    if "rotate" in given:
        turn = given.need("rotate", _rotation)
        size = 2 if formation.dim == 2 and turn[2, 2] > 1 - 1e-12 else 3
        formation = formation.transformed(turn[:size, : formation.dim])
    if resized or not metric:
        center = np.zeros_like(center)
    center = given.get("center", keys.vector(2, 3), center)
    formation = _lifted(formation, max(formation.dim, len(center)))
    offset = padded(center[None], formation.dim)[0] - formation.bounds.mean(axis=0)
    sized = metric or resized or "scale" in given
    centred = metric or resized or "center" in given
    return Draft(_moved(formation, offset), label, sized=sized, centred=centred)


def settle(drafts: dict[str, Draft], dim: int) -> list[Formation]:
    """The source and the target in `dim` dimensions. If one has no size, it takes the other's."""
    fitted = []
    for end, draft in drafts.items():
        with located(f"{end}: {draft.label}"):
            fitted.append(dataclasses.replace(draft, formation=_in_space(draft.formation, dim)))
    settled = []
    for draft, other in (fitted, fitted[::-1]):
        formation = draft.formation
        if not draft.sized:
            center = formation.bounds.mean(axis=0)
            size = (other.formation.extent.max() if other.sized else 0.0) or DEFAULT_SIZE
            formation = _scaled(_moved(formation, -center), size / formation.extent.max())
            # Beside a file that keeps its own coordinates, the origin may be far away.
            if other.sized and not other.centred and not draft.centred:
                center = other.formation.bounds.mean(axis=0)
            formation = _moved(formation, center)
        settled.append(formation)
    return settled


def on_one_floor(formation: Formation) -> bool:
    """Whether it is level, or is a list of points whose heights differ as measured ones do."""
    heights = formation.extent[2] if formation.dim == 3 else 0.0
    if not isinstance(formation, Points):
        return bool(heights <= FLAT * formation.diagonal)
    metres, share = ROBOT_HEIGHTS if formation.names else FLOOR_HEIGHTS
    return bool(heights <= max(min(metres, share * formation.diagonal), FLAT * formation.diagonal))


def _in_space(formation: Formation, dim: int) -> Formation:
    """The formation in `dim` dimensions. Only a flat one can lose a dimension."""
    if formation.dim <= dim:
        return _lifted(formation, dim)
    if on_one_floor(formation):
        if (heights := formation.extent[2]) > FLAT * formation.diagonal:
            note = f"The mission is planar, so heights that differ by {heights:.2g} m are left out."
            formation = formation.noting(note)
        return formation.transformed(np.eye(2, 3))
    flat = np.flatnonzero(formation.extent <= FLAT * formation.diagonal)
    if not len(flat):
        raise InputError(
            "it is three-dimensional, but the mission is planar. "
            "Use a flat formation, or linear robots with dynamics in three dimensions."
        )
    return formation.transformed(np.delete(np.eye(3), flat[-1], axis=0))


def _resized(formation: Formation, given: Keys, stretch: bool) -> Formation:
    factors = {}
    for axis, key in enumerate(("width", "height")):
        if key in given:
            # A picture that stands upright has its height along z.
            upright = axis == 1 and formation.extent[1] <= FLAT * formation.diagonal
            extent = formation.extent[-1 if upright else axis]
            if extent <= FLAT * formation.diagonal:
                raise InputError(f"{key}: the formation has none to scale. Use 'scale' instead.")
            factors[axis] = given.need(key, keys.positive) / extent
    scales = np.full(formation.dim, min(factors.values()))
    if stretch and len(factors) == 2:
        scales[:2] = factors[0], factors[1]
    return formation.transformed(np.diag(scales))


def _rotation(value: Any) -> Array:
    listed = isinstance(value, (list, tuple))
    angles = keys.vector(3)(value) if listed else [0.0, 0.0, keys.number(value)]
    return Rotation.from_euler("xyz", angles, degrees=True).as_matrix().round(15)


def _scaled(formation: Formation, factor: float) -> Formation:
    return formation if factor == 1 else formation.transformed(factor * np.eye(formation.dim))


def _moved(formation: Formation, offset: Array) -> Formation:
    return formation.transformed(np.eye(formation.dim), offset)


def _lifted(formation: Formation, dim: int) -> Formation:
    return formation if dim == formation.dim else formation.transformed(np.eye(dim, formation.dim))
