"""Which pixels of a picture are its shape, and a sentence for each choice that was not obvious."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from PIL import Image, ImageChops, ImageOps

from ..base import keys
from ..base.arrays import Array, Mask
from ..base.errors import InputError
from ..base.keys import Keys
from . import ink_details as details
from .geometry import Formation, Pixels
from .images import Picture

KEYS = ("background", "threshold", "density", "invert", "crop")
TRANSPARENT = "transparent"
LONGEST_SIDE = 2048  # pixels kept; finer detail becomes density

# A card is an opaque rectangle on a transparent ground: a background with a drawing on it.
CARD = 0.95  # the share of its box that a card fills at least
ONE_COLOR = 8  # levels within which a picture is one colour
ONE_COLOR_CARD = 64  # the same, for a card on a transparent ground
BLACK = 48  # in every channel
CLEAN_EDGE = 0.95  # share of the edge in one colour, above which that is surely the background
FRAMED = 0.75  # of the picture: more ink than this inside a clean edge may be paper in a frame
CROPPED_EDGE = 0.05  # of the edge: the least paper that a picture cropped to its ink still shows
CROPPED_AREA = 0.25  # of the picture: the least that a bold letter leaves white
GRAIN = 3  # levels within which a drawing's bare paper lies
NOISE_MARGIN = 1.5  # over the strongest grain or ruling along the edge

WHITE_BACKGROUND = np.full(3, 255)
BLACK_BACKGROUND = np.zeros(3, int)


@dataclass
class Segmentation:
    """A picture split into ink and background. `background` is None if it is transparent."""

    image: Image.Image
    background: Array | None
    contrast: Array  # each pixel's difference from the background, from 0 to 255
    ink: Mask
    notes: list[str] = field(default_factory=list)


def shape_of(picture: Picture, given: Keys) -> Formation:
    """The ink of a picture. In a vector drawing the faintest line counts."""
    image = picture.image
    density, invert = (given.get(key, keys.flag, False) for key in ("density", "invert"))
    if not image.getchannel("A").getbbox():
        cause = picture.warning or "the image is wholly transparent."
        raise InputError(f"the formation is empty: {cause}")
    if "background" in given:
        split = _segment(image, given.need("background", _read_background))
    else:
        split = _segment_by_guess(image)
    if "threshold" in given:
        split.ink = split.contrast > given.need("threshold", keys.share) * split.contrast.max()
    elif not density:
        _add_faint_ink(split, picture.vector)
        if "background" not in given:
            _cut_marks(split)
    if density:
        weights = _density(split, invert)
        if "threshold" in given:
            weights = np.where(split.ink != invert, weights, 0)
    else:
        weights = (split.ink != invert) * np.uint8(255)
    return reduced(weights, split.image).noting(picture.warning, *split.notes)


def reduced(weights: Array, image: Image.Image) -> Pixels:
    """The `weights` of an image's pixels, from 0 to 255, at no more than `LONGEST_SIDE`."""
    factor = math.ceil(max(weights.shape) / LONGEST_SIDE)
    return Pixels.from_image(
        np.asarray(Image.fromarray(weights.astype(np.uint8)).reduce(factor)),
        np.asarray(image.reduce(factor).convert("RGB")),
    )


def _read_background(value: Any) -> Array | None:
    return None if keys.text(value).strip().lower() == TRANSPARENT else keys.color(value)


def color_name(color: Array) -> str:
    """A colour, written as the key `background` accepts it."""
    code = "#{:02x}{:02x}{:02x}".format(*color.astype(int))
    return {"#ffffff": "white", "#000000": "black"}.get(code, f'"{code}"')


def opaque(pixels: Array) -> Mask:
    """Which RGBA pixels are more than half as opaque as the most opaque one."""
    opacity = pixels[..., 3]
    return opacity > opacity.max() // 2


def _segment(image: Image.Image, background: Array | None) -> Segmentation:
    pixels = np.asarray(image)
    solid = opaque(pixels)
    if background is None:
        return Segmentation(image, background=None, contrast=pixels[..., 3], ink=solid)
    contrast = details.distance(pixels, background) * solid
    return Segmentation(image, background, contrast, ink=contrast > _otsu(contrast))


def _segment_by_guess(image: Image.Image) -> Segmentation:
    """Split a picture whose background is its transparent part, or else its edge's colour."""
    clear = _segment(image, None)
    box = Image.fromarray(clear.ink).getbbox() or (0, 0, *image.size)
    solid = clear.ink[box[1] : box[3], box[0] : box[2]]
    if solid.mean() <= CARD:
        return clear
    card = image.crop(box)
    on_edge = _edge(solid)
    edge = _edge(np.asarray(card))[on_edge, :3]
    # The lighter of two middle values, so that an even split reads as dark on light.
    usual = np.sort(edge, axis=0)[len(edge) // 2]
    split = _segment(card, usual)
    if split.contrast.max() <= (ONE_COLOR if clear.ink.all() else ONE_COLOR_CARD):
        if clear.ink.all():
            raise InputError("the formation is empty: the image is one flat colour.")
        return clear
    bare = 1 - _edge(split.ink)[on_edge].mean()
    if bare > CLEAN_EDGE and split.ink.mean() < FRAMED and solid.all():
        return split
    if bare <= CLEAN_EDGE and (background := _background_of_cropped(card, edge, usual)) is not None:
        split = _segment(card, background)
    assert split.background is not None
    opposite = _commonest(np.asarray(card)[split.ink])
    split.notes.append(
        f"The background is taken to be {color_name(split.background)}, and all else is ink. "
        f"For the opposite, give background: {color_name(opposite)}."
    )
    return split


def _background_of_cropped(card: Image.Image, edge: Array, usual: Array) -> Array | None:
    """The background of a picture that is cropped so closely that its edge is mostly ink.

    It is white or black, or None if the edge's `usual` colour is the background after all.
    """
    if details.is_white(usual):
        return None
    white = details.is_white(np.asarray(card))
    usual_share = (details.distance(edge, usual) <= details.MARK_CONTRAST).mean()
    white_share = details.is_white(edge).mean()
    black_share = (edge.max(axis=1) < BLACK).mean()
    if usual_share < 0.5:  # ink of several colours, or a gradient
        if white_share < CROPPED_EDGE <= black_share:
            return BLACK_BACKGROUND
        return WHITE_BACKGROUND if white.mean() > details.SMALLEST_MARK else None
    if white_share < CROPPED_EDGE:
        return None
    if all(side.any() for side in (white[0], white[-1], white[:, 0], white[:, -1])):
        # A mask, white on black, may be cropped to its ink as well.
        return None if black_share > 2 * white_share else WHITE_BACKGROUND
    return WHITE_BACKGROUND if white.mean() > CROPPED_AREA else None


def _add_faint_ink(split: Segmentation, vector: bool) -> None:
    """Add the pale parts and hairlines that the threshold missed, with a note."""
    if split.ink.all() or np.percentile(split.contrast[~split.ink], 25) > GRAIN:
        return  # a photograph: it has shades everywhere, and no bare paper
    # Where ink reaches the edge, so may its pale parts.
    clean = not vector and _edge(split.ink).mean() < 1 - CLEAN_EDGE
    noise = NOISE_MARGIN * np.percentile(_edge(split.contrast), 98) if clean else 0.0
    pale = details.pale_parts(split.contrast, split.ink, noise)
    faintest = 0 if vector else max(noise, min(details.PALEST, split.contrast.max() / 4))
    lines = details.hairlines(split.contrast, split.ink | pale, faintest)
    split.ink = split.ink | pale | details.widened(lines, split.ink | pale)
    found = [name for name, mask in (("Pale parts", pale), ("Hairlines", lines)) if mask.any()]
    if found:
        split.notes.append(
            f"{' and '.join(found).capitalize()} are taken as ink. "
            "To keep only what stands out strongly, give threshold: 0.5."
        )


def _cut_marks(split: Segmentation) -> None:
    """Take what is painted on a badge out of the ink, with a note."""
    pixels = np.asarray(split.image)
    marks = details.marks(pixels, split.ink)
    whole = TRANSPARENT if split.background is None else color_name(split.background)
    if marks.any():
        split.ink = split.ink & ~marks
        split.notes.append(
            f"What is {color_name(_commonest(pixels[marks]))} on the badge is cut out of it. "
            f"For the whole badge, give background: {whole}. For what is cut out, give "
            f"background: {color_name(_commonest(pixels[split.ink]))}."
        )
    elif split.background is None:
        white = details.is_white(pixels)[split.ink].mean()
        if details.SMALLEST_MARK < white < 1 - details.SMALLEST_MARK:
            split.notes.append(
                "All that is opaque is ink. To leave the white out, give background: white."
            )


def _density(split: Segmentation, invert: bool) -> Array:
    contrast = split.contrast
    if split.background is None:
        image = split.image
        darkness = ImageChops.multiply(ImageOps.invert(image.convert("L")), image.getchannel("A"))
        contrast = np.asarray(darkness) if np.asarray(darkness).max() > ONE_COLOR else contrast
    contrast = contrast.max() - contrast if invert else contrast
    return np.where(contrast > contrast.max() // 32, contrast, 0)  # the rest is the paper's grain


def _edge(values: Array) -> Array:
    """The values along the four sides of an image."""
    return np.concatenate([values[0], values[-1], values[:, 0], values[:, -1]])


def _commonest(pixels: Array) -> Array:
    if not len(pixels):
        return BLACK_BACKGROUND
    colors, counts = np.unique(pixels[:: 1 + len(pixels) // 5000, :3], axis=0, return_counts=True)
    return np.asarray(colors[counts.argmax()])


def _otsu(levels: Array) -> int:
    """Otsu's threshold, capped so that a pale stroke beside a dark one still counts."""
    share = np.array(Image.fromarray(levels).histogram()) / levels.size
    below = np.cumsum(share)
    mean = np.cumsum(share * np.arange(256))
    separation = (mean[-1] * below - mean) ** 2 / np.maximum(below * (1 - below), 1e-12)
    best = np.flatnonzero(separation >= separation.max() * (1 - 1e-9))
    return int(min(best.mean(), levels.max() / 2))
