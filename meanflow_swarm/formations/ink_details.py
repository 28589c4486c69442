"""What one threshold misses in a picture: pale parts, hairlines, and the mark on a badge.

`contrast` is how far each pixel stands out from the background, from 0 to 255. Masks are boolean.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy import ndimage
from scipy.spatial import ConvexHull

from ..base.arrays import Array, Mask
from .geometry import row_ends

PALEST = 24  # levels from the background; anything fainter is a tint, or JPEG's ringing
WHITE = 225  # in every channel, which lets in the off-whites of logos and scans
EDGE_WIDTH = 5  # pixels within which a drawn edge makes its step, antialiasing included
SPECK = 16  # pixels
SMALLEST_PART = 1e-3  # of the ink, which also bounds the number of parts to look at
SMALLEST_BADGE = 0.03  # of the ink
SMALLEST_MARK = 0.02  # of a badge or a panel
MARK_CONTRAST = 60  # levels, more than lie between the shades of one colour in a logo
PLAIN = 0.85  # an outline that fills more of its convex hull is a plain badge, such as a disc
MOSTLY = 0.8  # the share of a border or an area that counts as most of it
HAIRLINE_SHARE = 0.2  # of the ink, which gives lines beside a filled part enough agents to show
WIDEST_HAIRLINE = 0.005  # of the picture's longer side

Box = tuple[slice, ...]


def distance(pixels: Array, color: Array) -> Array:
    """The largest difference from `color` in any of the three channels."""
    bands = zip(np.moveaxis(pixels, -1, 0), np.asarray(color, np.uint8), strict=False)
    return np.maximum.reduce([np.maximum(a, b) - np.minimum(a, b) for a, b in bands])


def is_white(pixels: Array) -> Mask:
    return (pixels[..., 0] >= WHITE) & (pixels[..., 1] >= WHITE) & (pixels[..., 2] >= WHITE)


def pale_parts(contrast: Array, ink: Mask, noise: float) -> Mask:
    """Pale areas that are drawn beside `ink`. Its shadows, backdrops and holes do not count."""
    found = np.zeros_like(ink)
    visible = contrast > max(PALEST, noise)
    rim = _grown(ink, EDGE_WIDTH)
    pale = visible & ~rim
    if np.count_nonzero(pale) < SPECK:
        return found
    for box, part in _parts(pale, max(SPECK, SMALLEST_PART * np.count_nonzero(ink))):
        if not _shrunk(part, 3).any():
            continue  # a line
        border = _grown(part, 3) & ~part
        outer = border & ~rim[box]
        if outer.sum() < (1 - MOSTLY) * border.sum() or not _is_sharp(contrast[box], outer, PALEST):
            continue
        holes = _holes(part)
        if holes.sum() > SMALLEST_MARK * part.sum() and rim[box][holes].mean() > 0.5:
            continue
        level = np.median(contrast[box][part])
        found[box] |= (part | _grown(part, EDGE_WIDTH) & rim[box]) & (contrast[box] > level / 2)
    return found & ~ink


def hairlines(contrast: Array, ink: Mask, noise: float) -> Mask:
    """Lines thinner than a pixel, which antialiasing has made fainter than `ink`."""
    faint = (contrast > noise) & ~ink
    if np.count_nonzero(faint) >= SPECK:
        faint &= contrast > ndimage.maximum_filter(contrast, EDGE_WIDTH) // 2
    if np.count_nonzero(faint) >= SPECK:
        faint &= ndimage.grey_opening(contrast, EDGE_WIDTH) < contrast // 2
    if np.count_nonzero(faint) < SPECK:
        return np.zeros_like(ink)
    labels = ndimage.label(faint | ink, np.ones((3, 3)))[0]
    faint[faint] = (np.bincount(labels[faint]) >= SPECK)[labels[faint]]
    return faint


def widened(lines: Mask, ink: Mask) -> Mask:
    """`lines`, wide enough to be seen beside `ink` when agents are spread over both by area."""
    wanted = HAIRLINE_SHARE * np.count_nonzero(ink) / (np.count_nonzero(lines) or 1)
    width = int(min(wanted, WIDEST_HAIRLINE * max(ink.shape)))
    return _grown(lines, width) if width > 1 else lines


def marks(pixels: Array, ink: Mask) -> Mask:
    """What is painted on badges, which are parts of `ink` with a plain outline, such as discs."""
    found = np.zeros_like(ink)
    for box, part in _parts(ink, max(SPECK**2, SMALLEST_BADGE * np.count_nonzero(ink))):
        if part.sum() > PLAIN * _hull_area(part):
            found[box] |= _mark(pixels[box], part)
    return found


def _mark(pixels: Array, badge: Mask) -> Mask:
    """The mark on a badge: what differs from its main colour, or else what is white on it."""
    inside = _shrunk(badge, 3)  # the rim is a blend with the background
    rim = inside & ~_shrunk(badge | _holes(badge), EDGE_WIDTH)
    if not rim.any():
        return rim
    main = np.median(pixels[inside][:: 1 + inside.sum() // 10_000, :3], axis=0)
    contrast = distance(pixels, main)
    other = contrast > max(MARK_CONTRAST, np.percentile(contrast[inside], 99) / 2)
    white = is_white(pixels) & badge
    for mark in (white | other & badge, white):
        rest = inside & ~mark
        border = _grown(mark & inside, 3) & ~mark & inside
        if min((mark & inside).sum(), rest.sum()) < SMALLEST_MARK * badge.sum():
            continue
        if not _is_sharp(contrast, border, MARK_CONTRAST):
            continue
        if mark is white and white[rim].mean() > MOSTLY:
            return white  # a white badge is only paper
        # Cutting out a true mark keeps the outline. Cutting off a second colour would change it.
        hull = _hull_area(rest)
        on_rim = mark[rim].mean()
        outlined = on_rim < 1 - MOSTLY or (on_rim > MOSTLY and hull > MOSTLY * inside.sum())
        if outlined and (1 - SMALLEST_MARK) * hull > (badge & ~mark).sum():
            return mark
    return np.zeros_like(badge)


def _parts(mask: Mask, least: float) -> Iterator[tuple[Box, Mask]]:
    """Each connected part of `least` pixels or more, within a box that leaves it a margin."""
    labels = ndimage.label(mask, np.ones((3, 3)))[0]
    sizes = np.bincount(labels[mask])
    boxes = ndimage.find_objects(labels)
    for label in np.flatnonzero(sizes >= least):
        spans = boxes[label - 1]
        box = tuple(slice(max(s.start - EDGE_WIDTH, 0), s.stop + EDGE_WIDTH) for s in spans)
        yield box, labels[box] == label


def _is_sharp(levels: Array, border: Mask, step: float) -> bool:
    """Whether `levels` jump by `step` along most of `border`, as no shadow or gradient does."""
    if not border.any():
        return False
    return bool(np.median(ndimage.morphological_gradient(levels, EDGE_WIDTH)[border]) >= step)


def _holes(part: Mask) -> Mask:
    labels = ndimage.label(np.pad(~part, 1, constant_values=True))[0]
    return np.asarray(labels[1:-1, 1:-1] > 1)  # the first label is the outside


def _hull_area(mask: Mask) -> float:
    return float(ConvexHull(row_ends(mask)).volume)


def _grown(mask: Mask, size: int) -> Mask:
    return np.asarray(ndimage.maximum_filter(mask, size))


def _shrunk(mask: Mask, size: int) -> Mask:
    return np.asarray(ndimage.minimum_filter(mask, size, mode="constant"))
