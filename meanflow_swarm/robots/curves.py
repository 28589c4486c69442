"""Bounds on a swarm's motion that hold at every instant, and not only at samples.

A piece of motion is a Bézier curve for each drone, with control points (degree + 1, drones, 3).
A curve stays in the convex hull of its control points, and halving it shrinks that hull about it.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree

from ..base.arrays import Array, norms
from ..base.trees import quick_tree

Piece = tuple[float, float, Array]  # its start, its end, and its control points

PRECISION = 1e-6  # to which a peak is found, and a distance in separations
SLICE_REACH = 1.0  # of the distance sought: longer slices of time give too many pairs to test
PEAK_SLICES = 64  # of a piece, whose control points then overshoot a cubic's peak by 0.03% at most


@dataclass(frozen=True)
class Approach:
    """Two drones at their nearest. `distance` is 1 where one touches the other's ellipsoid."""

    distance: float = math.inf
    pair: tuple[int, int] = (0, 0)
    time: float = 0.0


def straight_pieces(time: Array, position: Array) -> Iterator[Piece]:
    """Straight lines between samples (instants, drones, 3)."""
    return ((time[k], time[k + 1], position[k : k + 2]) for k in range(len(time) - 1))


def closest_approach(
    pieces: Iterable[Piece], radii: Array, standing: Callable[[Array], Array] | None = None
) -> Approach:
    """The least distance between any two drones at any time, in units of the ellipsoid `radii`.

    Drones that are `standing` throughout a piece, as told from its control points, do not count.
    """
    best = Approach()
    for start, end, control in pieces:
        ids = np.flatnonzero(~standing(control)) if standing else np.arange(control.shape[1])
        if len(ids) < 2:
            continue
        scaled = (control[:, ids] if len(ids) < control.shape[1] else control) / radii
        if best.distance == math.inf:
            distances, nearest = cKDTree(scaled[0]).query(scaled[0], k=2)
            one = distances[:, 1].argmin()
            best = Approach(float(distances[one, 1]), _ordered(ids[nearest[one]]), float(start))
        for first, last, part in _slices(start, end, scaled, max(best.distance, 1.0)):
            pairs, distances, shares = _near(part, best.distance)
            if len(pairs) and distances[k := distances.argmin()] < best.distance:
                time = float(first + shares[k] * (last - first))
                best = Approach(float(distances[k]), _ordered(ids[pairs[k]]), time)
    return best


def conflicts(pieces: Iterable[Piece], radii: Array, least: float) -> Array:
    """The pairs (m, 2) that ever come nearer than `least`, in units of the ellipsoid `radii`."""
    found = [np.zeros((0, 2), int)]
    for start, end, control in pieces:
        for _, _, part in _slices(start, end, control / radii, least):
            pairs, distances, _ = _near(part, least)
            found.append(pairs[distances < least])
    return np.unique(np.vstack(found), axis=0)


def least_norms(control: Array, below: float) -> tuple[Array, Array]:
    """How near each curve comes to the origin, and about when, as a share of the piece.

    A curve that stays beyond `below` may be given any distance from that up.
    """
    count = control.shape[1]
    least = np.full(count, math.inf)
    when = np.zeros(count)
    owner = np.arange(count)
    offset = np.zeros(count)
    width = 1.0
    while len(owner):
        # The curve and its chord are nowhere farther apart than its control points and the chord.
        first = control[0]
        chord = control[-1] - control[0]
        distance, share = to_segment(-first, chord)
        bulge = to_segment(control[1:-1] - first, chord)[0].max(axis=0, initial=0.0)
        np.minimum.at(least, owner, distance + bulge)
        nearest = distance + bulge == least[owner]
        when[owner[nearest]] = (offset + width * share)[nearest]
        open_ = distance - bulge < np.minimum(least[owner] - PRECISION, below)
        width /= 2
        control = np.concatenate(split(control[:, open_], 0.5), axis=1)
        owner = np.tile(owner[open_], 2)
        offset = np.append(offset[open_], offset[open_] + width)
    return least, when


def to_segment(points: Array, along: Array) -> tuple[Array, Array]:
    """From each point to the segment from the origin to `along`, and how far along that is."""
    lengths = np.maximum(np.einsum("...i,...i->...", along, along), np.finfo(float).tiny)
    share = np.clip(np.einsum("...i,...i->...", points, along), 0.0, lengths) / lengths
    return norms(points - share[..., None] * along), share


def split(control: Array, share: float | Array) -> tuple[Array, Array]:
    """The curves before and after this share of the piece (de Casteljau's algorithm)."""
    before = [control[0]]
    after = [control[-1]]
    while len(control) > 1:
        control = control[:-1] + share * (control[1:] - control[:-1])
        before.append(control[0])
        after.append(control[-1])
    return np.array(before), np.array(after[::-1])


def even_parts(control: Array, count: int) -> Iterator[Array]:
    """The curves cut into `count` pieces of equal length in time."""
    for left in range(count, 1, -1):
        part, control = split(control, 1 / left)
        yield part
    yield control


def rate(control: Array, seconds: float | Array) -> Array:
    """The control points of the curves' derivative."""
    return (len(control) - 1) * np.diff(control, axis=0) / seconds


def elevated(control: Array, degree: int) -> Array:
    """The same curves, with the control points of a higher degree."""
    while len(control) <= degree:
        share = (np.arange(1, len(control)) / len(control)).reshape(-1, *[1] * (control.ndim - 1))
        inner = control[1:] + share * (control[:-1] - control[1:])
        control = np.concatenate([control[:1], inner, control[-1:]])
    return control


def peak(control: Array, measure: Callable[[Array], Array]) -> float:
    """The greatest value that a convex `measure` of points (..., 3) takes on the curves."""
    reached = -math.inf
    while control.shape[1]:
        values = measure(control)
        reached = float(np.max([reached, values[0].max(), values[-1].max()]))
        higher = values.max(axis=0) > reached + PRECISION
        control = np.concatenate(split(control[:, higher], 0.5), axis=1)
    return reached


def hull(control: Array) -> Array:
    """Points close about the curves, such that any convex bound on them holds for the curves."""
    weights = np.concatenate(list(even_parts(np.eye(len(control)), PEAK_SLICES)))
    return np.tensordot(weights, control, axes=1)


def _slices(start: float, end: float, control: Array, sought: float) -> Iterator[Piece]:
    """The piece in parts, in each of which no drone moves far among the others."""
    control = control - control.mean(axis=1, keepdims=True)
    count = max(1, math.ceil(_reach(control)[1] / (SLICE_REACH * sought)))
    times = np.linspace(start, end, count + 1)
    return zip(times[:-1], times[1:], even_parts(control, count), strict=True)


def _reach(control: Array) -> tuple[Array, float]:
    """The middles of the curves' chords, and the farthest that a curve gets from its own."""
    middle = (control[0] + control[-1]) / 2
    return middle, float(norms(control - middle).max())


def _near(control: Array, below: float) -> tuple[Array, Array, Array]:
    """Pairs that may come nearer than `below`, with their `least_norms`."""
    middle, reach = _reach(control)
    pairs = quick_tree(middle).query_pairs(below + 2 * reach, output_type="ndarray")
    apart = control.take(pairs[:, 0], axis=1) - control.take(pairs[:, 1], axis=1)
    return pairs, *least_norms(apart, below)


def _ordered(pair: Array) -> tuple[int, int]:
    return int(pair.min()), int(pair.max())
