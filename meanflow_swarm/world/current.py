"""A known wind or current, which adds to the rate of a linear agent's position."""

from __future__ import annotations

import io
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ..base import files, keys, limits
from ..base.arrays import Array, norms, padded
from ..base.errors import InputError, located, parsing
from ..base.keys import Keys
from ..base.multilinear import blend, corners, locate

AXES = ("t", "z", "y", "x")  # in the order of the velocity's own
ARRAYS = (*AXES, "velocity")
MOST_NODES = 2**24  # which `locate` can index
LARGEST = 1e15  # of a number, so that float32 holds its square


class Current:
    """Velocities in m/s on a grid. Between nodes they are linear, and beyond it the nearest holds.

    `axes` has the rising coordinates along any of `AXES`, and `velocity` is (*axes, dim). The
    current is the same all along an axis that is left out. Time counts from the mission's start.
    """

    def __init__(self, axes: Mapping[str, Array], velocity: Array) -> None:
        self.axes = {name: axes[name] for name in AXES if name in axes}
        self.velocity = np.asarray(velocity, np.float32)
        self.dim = velocity.shape[-1]
        self.top_speed = _longest(self.velocity)
        slopes = {name: self._steepest(index) for index, name in enumerate(self.axes)}
        self._change = slopes.pop("t", 0.0)  # m/s², at a fixed place
        self._shear = max(slopes.values(), default=0.0)  # m/s in a metre
        self._nodes = np.ascontiguousarray(self.velocity.reshape(-1, self.dim).T)

    @classmethod
    def read(cls, spec: Any, folder: Path, dim: int) -> Current:
        """The current of a scenario's key: a velocity, a file, or the arrays of such a file."""
        if isinstance(spec, Current):
            return spec
        if isinstance(spec, (list, tuple, np.ndarray)):
            return cls({}, _in_dimensions(keys.vector(2, 3)(spec), dim))
        given = Keys(spec if isinstance(spec, Mapping) else {"file": spec}, ("file", *ARRAYS))
        if "file" not in given:
            return cls.from_arrays(given.mapping, dim)
        if len(given.mapping) > 1:
            raise InputError("give a 'file' or the grid's arrays, not both.")
        path = folder / given.need("file", keys.path)
        with located(path):
            return cls.from_arrays(_read_file(path), dim)

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Any], dim: int) -> Current:
        """The current of the array `velocity` and its axes, which may rise or fall."""
        given = Keys(arrays, ARRAYS)
        axes = {name: given.need(name, _axis) for name in AXES if name in given}
        velocity = given.need("velocity", _numbers)
        lengths = tuple(len(axis) for axis in axes.values())
        if velocity.shape not in ((*lengths, 2), (*lengths, 3)):
            wanted = ", ".join([*(f"{name}: {len(axis)}" for name, axis in axes.items()), "2 or 3"])
            raise InputError(
                f"velocity: it has the shape {velocity.shape}, but its axes ask for ({wanted}). "
                f"The order is [{', '.join(AXES)}, component], and each axis needs its own array."
            )
        limits.require(math.prod(lengths), MOST_NODES, "nodes", "Crop the grid, or thin it out.")
        if "z" in axes and len(axes["z"]) > 1 and dim == 2:
            raise InputError(
                "it changes with z, but the swarm is planar. Keep one level, or give the scenario "
                "'dimensions: 3'."
            )
        falling = [index for index, axis in enumerate(axes.values()) if axis[0] > axis[-1]]
        velocity = np.flip(_in_dimensions(velocity, dim), tuple(falling))
        axes = {name: np.sort(axis) for name, axis in axes.items() if len(axis) > 1}
        return cls(axes, velocity.reshape(*map(len, axes.values()), dim))

    def to_arrays(self) -> dict[str, Array]:
        return {**self.axes, "velocity": self.velocity}

    @property
    def steady(self) -> bool:
        return "t" not in self.axes

    def at(self, points: Array, t: Array | float = 0.0) -> Array:
        """The velocities (n, dim) at `points` (n, dim), at one time or each at its own."""
        values, fractions = self._cells(points.T, t)
        return blend(values, fractions).T.astype(float)

    def drifted(self, points: Array, t: Array | float, seconds: Array | float) -> Array:
        """Where the current alone takes `points` (n, dim) in a short step, by the midpoint rule."""
        step = np.reshape(seconds, (-1, 1))
        halfway = points + step / 2 * self.at(points, t)
        return points + step * self.at(halfway, t + seconds / 2)

    def with_gradient(self, points: Array, t: Array | float) -> tuple[Array, Array]:
        """The velocities (dim, n) at `points` (dim, n), and ∂vᵢ/∂pⱼ as (dim, dim, n)."""
        values, fractions = self._cells(points, t)
        gradient = np.zeros((self.dim, *points.shape))
        for index, (name, axis) in enumerate(self.axes.items()):
            low, high = np.split(values, 2)
            rise = high - low
            if name != "t":
                along = "xyz".index(name)
                slope = blend(rise, fractions[index + 1 :])
                gradient[:, along] = slope * _inverse_spacing(axis, points[along])
            values = low + fractions[index] * rise
        return values[0].astype(float), gradient

    def variation(self, seconds: float, distance: float) -> float:
        """The most that the current can change around an agent in `seconds`, in top speeds.

        `distance` is how far the agent moves through the water meanwhile.
        """
        if not self.top_speed:
            return 0.0
        way = distance + self.top_speed * seconds
        return (self._shear * way + self._change * seconds) / self.top_speed

    def _cells(self, points: Array, t: Array | float) -> tuple[Array, Array]:
        """The velocities (corners, dim, n) around points (dim, n), and the fractions between."""
        places = np.empty((len(self.axes), points.shape[1]), np.float32)
        for index, (name, axis) in enumerate(self.axes.items()):
            along = t if name == "t" else points["xyz".index(name)]
            places[index] = np.interp(along, axis, np.arange(len(axis)))
        shape = self.velocity.shape[:-1]
        if not shape:
            return np.broadcast_to(self._nodes, (1, *points.shape)), places
        cells, fractions = locate(places, shape)
        values = self._nodes.take(corners(shape)[:, None] + cells, axis=1)
        return values.swapaxes(0, 1), fractions

    def _steepest(self, index: int) -> float:
        """The largest derivative along one of the axes."""
        spacing = np.diff(list(self.axes.values())[index])
        rises = np.moveaxis(np.diff(self.velocity, axis=index), index, 0)
        return max(_longest(rise) / float(step) for rise, step in zip(rises, spacing, strict=True))


def _longest(vectors: Array) -> float:
    return float(norms(vectors).max())


def _inverse_spacing(axis: Array, coordinates: Array) -> Array:
    """One over the width of each coordinate's cell, and 0 beyond the grid."""
    inverse = np.concatenate([[0], 1 / np.diff(axis), [0]])
    return inverse[axis.searchsorted(coordinates)]


def _read_file(path: Path) -> dict[str, Array]:
    """The velocity and its axes. Other arrays, such as a forecast's temperatures, are ignored."""
    data = files.read_bytes(path)
    if not data.startswith(b"PK"):
        raise InputError("this is no .npz file. Write one with numpy.savez (docs/scenarios.md).")
    with parsing(".npz file"), np.load(io.BytesIO(data), allow_pickle=False) as archive:
        files.require_small(archive.zip)
        if missing := [name for name in ("x", "y", "velocity") if name not in archive]:
            held = keys.shown(", ".join(archive))
            raise InputError(f"the array '{missing[0]}' is missing. The file holds {held}.")
        return {name: archive[name] for name in ARRAYS if name in archive}


def _numbers(value: Any) -> Array:
    if isinstance(value, np.ndarray) and value.dtype.kind not in "iuf":
        raise InputError(f"expected real numbers, not values of the type {value.dtype.name}.")
    try:
        numbers = np.asarray(value) if isinstance(value, np.ndarray) else np.array(value, float)
    except (TypeError, ValueError):
        raise InputError(f"expected even lists of numbers, not {keys.shown(value)}.") from None
    if np.ma.is_masked(value) or not (np.abs(numbers) < np.float64(LARGEST)).all():
        raise InputError(
            "some values are missing, not finite or absurdly large. Where there is no flow, as on "
            "land, give 0."
        )
    return numbers


def _axis(value: Any) -> Array:
    axis = _numbers(value).astype(float)
    if axis.ndim != 1 or not len(axis):
        raise InputError(f"expected one list of coordinates, not the shape {axis.shape}.")
    steps = np.diff(axis)
    if not ((steps > 1 / LARGEST).all() or (steps < -1 / LARGEST).all()):
        raise InputError("its coordinates must rise, or fall, with none repeated.")
    return axis


def _in_dimensions(velocity: Array, dim: int) -> Array:
    """The velocities with `dim` components. A missing z is 0, and only a z of 0 is dropped."""
    if velocity[..., dim:].any():
        raise InputError(
            "it has a vertical part, but the swarm is planar. Give two components, or give the "
            "scenario 'dimensions: 3'."
        )
    if velocity.shape[-1] >= dim:
        return velocity[..., :dim]
    return padded(velocity.reshape(-1, 2), dim).reshape(*velocity.shape[:-1], dim)
