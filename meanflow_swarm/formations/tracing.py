"""The outlines of ink, and the strokes along its middle, as polylines between corners.

Lengths are in pixels. Inside this module a point is (row, column), and a closed line repeats its
first point. Lines that meet have exactly equal ends.
"""

from __future__ import annotations

import itertools
import math
from collections import defaultdict
from collections.abc import Callable

import numpy as np
from PIL import Image
from scipy import ndimage
from skimage import measure, morphology

from ..base import limits
from ..base.arrays import Array, Mask, norms
from .geometry import along, arc_lengths, resampled

LEAST_SIDE = 400  # a smaller picture is enlarged, so that its strokes have a middle
MOST_PIXELS = 1_500_000  # a larger one is reduced, because thinning takes a pass for each layer
MOST_EDGE = 400_000  # pixels along the edge of the ink; a page of text has fewer
SPECK_SHARE = 1e-4  # of the ink: a smaller part or hole is dirt
SLENDER = 2.7  # times the area of its largest inner disc: a star has less, and any letter more
STAIRS = 1.5  # the standard deviation of the smoothing that takes the pixels' steps out of a line
STEP = 4.0  # between the vertices of a finished line
CORNER_REACH = 6.0  # along an outline, to either side of the point where its turn is measured
OUTLINE_CORNER, STROKE_CORNER = math.radians(35), math.radians(58)  # the least turn of a corner
# These are in half widths of the stroke.
BEND = 1.5  # how far from a corner or a junction the skeleton is bent by it
SPUR = 1.5  # a shorter branch only leads into a corner of the ink, which lies at √2
BLOT = 2.0  # a round part with more area than a disc of this radius is a blot, and is outlined
TAPER = 0.5  # half width lost for each pixel where a line runs into a corner; 0.71 at a right angle
HOLD = 0.02  # the pull of a corner's first place, which decides where its lines are parallel
TOUCHING = np.ones((3, 3))  # pixels of ink that share only a corner are still one part

Measure = Callable[[Array], Array]  # a length at each of some points
End = tuple[float, ...]


def outlines(ink: Mask) -> list[Array]:
    """The edges of the mask `ink` and of its holes, as (x, y) in its own pixels."""
    mask, zoom = _prepared(ink)
    return _finished(_outlines(mask, zoom), zoom)


def strokes(ink: Mask) -> list[Array]:
    """The middle lines of the mask `ink`, as (x, y) in its own pixels. A blot is outlined."""
    mask, zoom = _prepared(ink)
    distance = ndimage.distance_transform_edt(mask)

    def depth(points: Array) -> Array:
        return np.asarray(ndimage.map_coordinates(distance, points.T, order=1))

    def reach(points: Array) -> Array:
        return np.maximum(BEND * depth(points), CORNER_REACH)

    blots = _blots(mask, distance)
    lines = _pruned(_branches(morphology.skeletonize(mask & ~blots)), depth)
    lines = _without_hooks(_merged_junctions(lines, depth), depth)
    dots = _dots(mask & ~blots, lines, depth)
    lines = [part for line in lines for part in _split(_smoothed(line), reach, STROKE_CORNER)]
    return _finished(_sharpened(lines, reach, depth) + dots + _outlines(blots, zoom), zoom)


def has_strokes(ink: Mask) -> bool:
    """Whether the ink has slender parts, and those are about as thick throughout as a pen's."""
    mask = _prepared(ink)[0]
    distance = ndimage.distance_transform_edt(mask)
    depths = distance[mask & ~_blots(mask, distance)]
    # Across a stroke of even width, the mean depth is half of the greatest.
    return bool(len(depths) and depths.max() < BLOT * 2 * depths.mean())


def _prepared(ink: Mask) -> tuple[Mask, Array]:
    """The ink at a size that suits tracing, clean and with a clear rim, and its two zooms."""
    factor = max(LEAST_SIDE / max(ink.shape), min(1.0, math.sqrt(MOST_PIXELS / ink.size)))
    height, width = (max(1, round(factor * side)) for side in ink.shape)
    image = Image.fromarray(ink * np.uint8(255))
    if factor > 1:
        mask = np.asarray(image.resize((width, height), Image.Resampling.BICUBIC)) > 127
    else:
        mask = np.asarray(image.resize((width, height), Image.Resampling.BOX)) > 0
    mask = np.pad(mask, 1)
    least = SPECK_SHARE * np.count_nonzero(mask)
    mask ^= _specks(mask, least, TOUCHING) | _specks(~mask, least, None)
    edge = sum(int(np.count_nonzero(np.diff(mask, axis=axis))) for axis in (0, 1))
    limits.require(edge, MOST_EDGE, "pixels of edge to trace", "Simplify it, or give style: fill.")
    return mask, np.array([height, width]) / ink.shape


def _specks(mask: Mask, least: float, neighbours: Array | None) -> Mask:
    labels = ndimage.label(mask, neighbours)[0]
    return np.asarray(mask & (np.bincount(labels.ravel()) < least)[labels])


def _finished(lines: list[Array], zoom: Array) -> list[Array]:
    # The rim is one pixel wide, and the middle of the first pixel is at 0.5.
    return [((resampled(line, STEP) - 0.5) / zoom)[:, ::-1] for line in lines]


def _outlines(mask: Mask, zoom: Array) -> list[Array]:
    def reach(points: Array) -> Array:
        return np.full(len(points), max(CORNER_REACH, STAIRS * zoom.max()))

    contours = measure.find_contours(mask, 0.5, fully_connected="high")
    lines = [part for line in contours for part in _split(_smoothed(line), reach, OUTLINE_CORNER)]
    return _sharpened(lines, reach, None)


def _branches(skeleton: Mask) -> list[Array]:
    """The chains of pixels between a skeleton's tips and junctions, and its plain loops."""
    pixels = dict.fromkeys(map(tuple, np.argwhere(skeleton).tolist()))
    steps = []
    for row, column in pixels:
        for down, right in ((0, 1), (1, 0), (1, 1), (1, -1)):
            # A diagonal step beside two straight ones would make a triangle of junctions.
            around = (row + down, column) in pixels or (row, column + right) in pixels
            if (row + down, column + right) in pixels and not (down and right and around):
                steps.append(np.array([[row, column], [row + down, column + right]], float))
    return _joined(steps)


def _meetings(lines: list[Array]) -> dict[End, list[tuple[int, int]]]:
    """For each place where lines end: their numbers, each with the index of that end, 0 or -1."""
    meetings = defaultdict(list)
    for number, line in enumerate(lines):
        for end in (0, -1):
            meetings[tuple(line[end].tolist())].append((number, end))
    return meetings


def _from(line: Array, end: int) -> Array:
    """A view of the line that begins at this end."""
    return line[::-1] if end else line


def _joined(lines: list[Array]) -> list[Array]:
    """The lines, made one wherever just two of them meet."""
    meetings = _meetings(lines)
    used = set()
    chains = []
    # Chains begin at tips and junctions. What is left after those are loops.
    for meeting in sorted(meetings.values(), key=lambda ends: len(ends) == 2):
        for first in meeting:
            chain: list[Array] = []
            onward = [first]
            while len(onward) == 1 and onward[0][0] not in used:
                number, end = onward[0]
                used.add(number)
                line = _from(lines[number], end)
                chain.append(line[1:] if chain else line)
                onward = [other for other in meetings[tuple(line[-1])] if other != (number, ~end)]
            if chain:
                chains.append(np.vstack(chain))
    return chains


def _pruned(lines: list[Array], depth: Measure) -> list[Array]:
    """A skeleton without the short branches that only lead into the corners of its ink."""
    while True:
        meetings = _meetings(lines)
        spurs = set()
        for (number, end), *others in meetings.values():
            line = _from(lines[number], end)
            if not others:
                tip, root = depth(line[[0, -1]])
                if arc_lengths(line)[-1] + tip < SPUR * max(root, tip):
                    spurs.add(number)
        if not spurs:
            return lines
        lines = _joined([line for number, line in enumerate(lines) if number not in spurs])


def _merged_junctions(lines: list[Array], depth: Measure) -> list[Array]:
    """The lines with each crossing as one junction. Thinning gives two, with a short link."""
    lines, meetings, links = [line.copy() for line in lines], _meetings(lines), set()
    for number, line in enumerate(lines):
        start = meetings.get(tuple(line[0]), [])
        end = meetings.get(tuple(line[-1]), [])
        short = arc_lengths(line)[-1] < depth(line).max()
        if short and start is not end and min(len(start), len(end)) > 2:
            links.add(number)
            middle = line[len(line) // 2].copy()
            for other, its_end in start + end:
                lines[other][its_end] = middle
    return [line for number, line in enumerate(lines) if number not in links]


def _without_hooks(lines: list[Array], depth: Measure) -> list[Array]:
    """The lines without the tips that veer off into a corner of a stroke's square end."""
    lines = list(lines)
    for (number, end), *others in _meetings(lines).values():
        if not others:
            line = _from(lines[number], end)
            gain = (depth(line) - TAPER * arc_lengths(line))[: max(1, len(line) // 2)]
            lines[number] = _from(line[gain.argmax() :], end)
    return lines


def _blots(mask: Mask, distance: Array) -> Mask:
    """The parts of the ink that are too round and too large to be drawn with a stroke."""
    labels, count = ndimage.label(mask, TOUCHING)
    radii = np.zeros(count)
    np.maximum.at(radii, labels[mask] - 1, distance[mask])
    areas = np.bincount(labels[mask] - 1)
    slender = areas > SLENDER * math.pi * radii**2
    half_width = np.median(radii[slender]) if slender.any() else 0.0
    large = areas > math.pi * (BLOT * half_width) ** 2
    return np.asarray(np.r_[False, ~slender & large][labels])


def _dots(mask: Mask, lines: list[Array], depth: Measure) -> list[Array]:
    """A short upright line on each part of the ink that has none of `lines`."""
    labels, count = ndimage.label(mask, TOUCHING)
    drawn = {labels[tuple(line[len(line) // 2].astype(int))] for line in lines}
    bare = [label for label in range(1, count + 1) if label not in drawn]
    middles = np.reshape(ndimage.center_of_mass(mask, labels, bare) if bare else [], (-1, 2))
    halves = np.maximum(depth(middles), 1)[:, None] * [0.25, 0]
    return list(np.stack([middles - halves, middles + halves], axis=1))


def _is_closed(line: Array) -> bool:
    return bool((line[0] == line[-1]).all())


def _smoothed(line: Array) -> Array:
    """The line with the same ends, a vertex at about each pixel, and no steps."""
    points = resampled(line, 1.0)
    smooth = ndimage.gaussian_filter1d(points, STAIRS, axis=0, mode="nearest")
    smooth[[0, -1]] = line[[0, -1]]
    return np.asarray(smooth)


def _split(line: Array, reach: Measure, least_turn: float) -> list[Array]:
    """A line cut at its corners, where it turns sharply within `reach` to either side."""
    lengths = arc_lengths(line)
    arm = reach(line)
    closed = _is_closed(line)
    behind = lengths - arm
    ahead = lengths + arm
    if closed:
        behind = behind % lengths[-1]
        ahead = ahead % lengths[-1]
    before = (line - along(line, behind)) @ [1, 1j]
    after = (along(line, ahead) - line) @ [1, 1j]
    turn = np.abs(np.angle(after * before.conj()))
    turn[(behind < 0) | (ahead > lengths[-1])] = 0  # too near an end to be measured
    corners = []
    while turn[sharpest := int(turn.argmax())] > least_turn:
        corners.append(sharpest)
        apart = np.abs(lengths - lengths[sharpest])
        turn[(np.minimum(apart, lengths[-1] - apart) if closed else apart) <= arm[sharpest]] = 0
    cuts = sorted({0, *corners, len(line) - 1})
    parts = [line[first : last + 1] for first, last in itertools.pairwise(cuts)]
    if closed and corners and not {0, len(line) - 1} & set(corners):
        return [np.vstack([parts[-1], parts[0][1:]]), *parts[1:-1]]  # it began at no corner
    return parts


def _sharpened(lines: list[Array], reach: Measure, depth: Measure | None) -> list[Array]:
    """The lines run straight on until they meet, at corners that smoothing has rounded off."""
    sharp = list(lines)
    for place, ends in _meetings(lines).items():
        if len({number for number, _ in ends}) < 2:
            continue
        corner = np.array(place)
        bend = float(reach(corner[None])[0])
        arms = [_from(lines[number], end) for number, end in ends]
        cuts = [min(bend, 0.4 * arc_lengths(arm)[-1]) for arm in arms]
        tangents = [along(arm, np.array([1, 1.5]) * c) for arm, c in zip(arms, cuts, strict=True)]
        shift = _crossing(np.array(tangents) - corner)
        way = corner + np.linspace(0, 1, 9)[:, None] * shift * bend / max(bend, math.hypot(*shift))
        if depth:  # a stroke's corner stays well inside the ink
            way = way[np.logical_and.accumulate(depth(way) >= depth(way[:1]) / 2)]
        for (number, end), cut in zip(ends, cuts, strict=True):
            line = _from(sharp[number], end)
            kept = line[max(1, np.searchsorted(arc_lengths(line), cut)) :]
            sharp[number] = _from(np.vstack([way[-1], kept if len(kept) else line[-1]]), end)
    return sharp


def _crossing(pairs: Array) -> Array:
    """The point near the origin that is nearest to the straight lines through `pairs` (k, 2, 2)."""
    normals = (pairs[:, 1] - pairs[:, 0])[:, ::-1] * [1, -1]
    normals /= np.maximum(norms(normals), 1e-9)[:, None]
    offsets = (normals * pairs[:, 0]).sum(axis=1)
    return np.linalg.solve(normals.T @ normals + HOLD * np.eye(2), normals.T @ offsets)
