"""From a log of positions to waypoints, without its noise, its halts and its needless points."""

from __future__ import annotations

import itertools
import math
from pathlib import Path

import numpy as np

from ..base import files
from ..base.arrays import Array, norms
from .clouds import read_npy
from .tables import parse_table

FEWEST_LOGGED = 12  # points; fewer are waypoints that someone chose, and are all kept
MOST_CHOSEN = 200  # points; more are a log for sure, even one of a robot that only stood
# Each of these two is in metres, and as a share of the trail's size.
MOST_NOISE = 0.1, 0.02  # a wider zigzag is taken to be deliberate
LEAST_DETAIL = 0.02, 0.005  # a point that is this near a straight way is on it
SIGMAS = 4.0  # of the noise, within which two positions are the same
ROUGHNESS = 1.5  # standard deviations: the median change of a noisy point's offset from its chord
# An anchor is an extra waypoint near a bend, which keeps a smooth curve from swinging off the log.
CORNER_REACH = 15.0  # its distance from a bend of one radian, in units of the least detail
END_REACH = 0.3  # its distance from an end of the log, as a share of that stretch


def read_log(path: Path) -> Array:
    """The positions in a table or a .npy file, in the order of its rows."""
    if path.suffix.lower() == ".npy":
        return read_npy(path).vertices
    return parse_table(files.decode(files.read_bytes(path)), series=True).vertices


def waypoints_of(points: Array) -> Array:
    """Few waypoints (k, dim) that keep to the logged `points`, from the first to the last."""
    if len(points) < FEWEST_LOGGED:
        return points
    points = points[np.append(True, np.diff(points, axis=0).any(axis=1))]
    size = float(norms(np.ptp(points, axis=0)))
    noise = _noise(points, size)
    if noise:
        points = _averaged(points, 2 * SIGMAS * noise)
    if size <= 4 * SIGMAS * noise or len(points) == 1:  # the robot only stood
        return points.mean(axis=0, keepdims=True)
    detail = max(SIGMAS * noise, min(LEAST_DETAIL[0], LEAST_DETAIL[1] * size))
    corners = _corners(points, detail)
    chords = np.diff(points[corners], axis=0)
    directions = chords / np.maximum(norms(chords), np.finfo(float).tiny)[:, None]
    bends = np.pad(norms(np.diff(directions, axis=0)), 1, constant_values=math.inf)
    waypoints = [points[0]]
    for k, (first, last) in enumerate(itertools.pairwise(corners)):
        reaches = [_reach(bend, float(norms(chords[k])), detail) for bend in bends[k : k + 2]]
        waypoints += [*_anchors(points[first : last + 1], *reaches), points[last]]
    return np.array(waypoints)


def _noise(points: Array, size: float) -> float:
    """The standard deviation across the way. A steady bend or an uneven pace adds nothing to it."""
    if len(points) < FEWEST_LOGGED:
        return 0.0
    chords = points[2:] - points[:-2]
    along = chords / np.maximum(norms(chords), np.finfo(float).tiny)[:, None]
    offsets = points[1:-1] - points[:-2]
    offsets -= along * (along * offsets).sum(axis=1)[:, None]
    noise = float(np.median(norms(np.diff(offsets, axis=0)))) / ROUGHNESS
    most = MOST_NOISE[0] if len(points) > MOST_CHOSEN else min(MOST_NOISE[0], MOST_NOISE[1] * size)
    return noise if noise <= most else 0.0


def _averaged(points: Array, radius: float) -> Array:
    """The mean of each run of points that stay within `radius` of it. The two ends are kept."""
    means = [points[0].tolist()]
    count = 0
    for point in points[1:-1].tolist():
        if count and math.dist(point, means[-1]) <= radius:
            count += 1
            means[-1] = [m + (p - m) / count for m, p in zip(means[-1], point, strict=True)]
        else:
            means.append(point)
            count = 1
    return np.vstack([means, points[-1]])


def _corners(points: Array, detail: float) -> list[int]:
    """The indices of the corners, by Douglas and Peucker. A reversal on a line is one too."""
    kept = {0, len(points) - 1}
    stretches = [(0, len(points) - 1)]
    while stretches:
        first, last = stretches.pop()
        offsets = points[first : last + 1] - points[first]
        length = float(norms(offsets[-1]))
        direction = offsets[-1] / (length or 1.0)
        along = offsets @ direction
        aside = norms(offsets - along.clip(0, length)[:, None] * direction)
        retraced = along - np.minimum.accumulate(along[::-1])[::-1]
        if aside.max() > detail:
            corner = first + int(aside.argmax())
        elif retraced.max() > 2 * detail:
            corner = first + int(retraced.argmax())
        else:
            continue
        if corner not in kept:
            kept.add(corner)
            stretches += [(first, corner), (corner, last)]
    return sorted(kept)


def _reach(bend: float, length: float, detail: float) -> float | None:
    """The share of a stretch at which it is anchored, beside a bend or an end of the log.

    None where the bend is too gentle to swing a smooth curve off the log.
    """
    if bend == math.inf:
        return END_REACH
    reach = CORNER_REACH * detail / (bend * length or 1e-30)
    return reach if reach < END_REACH else None


def _anchors(stretch: Array, head: float | None, tail: float | None) -> list[Array]:
    """Points of the arc that fits a nearly straight stretch, at these shares from its ends."""
    chord = stretch[-1] - stretch[0]
    length = float(norms(chord))
    offsets = stretch[1:-1] - stretch[0]
    shares = offsets @ chord / (length**2 or 1.0)
    arch = shares.clip(0, 1) * (1 - shares.clip(0, 1))
    if not arch.any():
        return []
    bulge = arch @ (offsets - shares[:, None] * chord) / (arch @ arch)
    # A log with few points says nothing of the way between them.
    anchored = [max(head, shares.min())] if head else []
    if tail:
        anchored.append(min(1 - tail, shares.max()))
    return [stretch[0] + s * chord + s * (1 - s) * bulge for s in sorted(set(anchored))]
