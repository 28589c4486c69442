"""Pictures as floor plans: which of their pixels are walls."""

from __future__ import annotations

from typing import Any

import numpy as np
from PIL import Image
from scipy import ndimage

from ..base.arrays import Array
from ..base.errors import InputError
from ..base.keys import Keys
from . import ink
from .geometry import Formation
from .images import Picture
from .ink_details import PALEST, SPECK, distance, is_white
from .maps import FREE_GREY, UNKNOWN_GREY
from .reading import spelt_out

LIGHT = 128  # grey level: darker ink is never taken for floor, so a start in a wall stays an error
TINT = 12  # levels between a pixel's channels, above which it is coloured and not grey
NARROWEST_ROOM = 0.04  # of the picture's longer side: a narrower light area is a wall or a window
MAP_SHADES = 0.95  # of a map's image is in the savers' three shades, even after some retouching


def inked_walls(picture: Picture, given: Keys) -> Formation:
    """The picture's ink, as walls. A picture that could not be drawn in full is refused."""
    if picture.undrawn:
        raise InputError(f"a wall may be missing. {picture.warning}")
    walls = ink.shape_of(picture, given)
    shades = np.array(picture.image.convert("L").histogram())[[0, UNKNOWN_GREY, FREE_GREY]]
    if shades.all() and shades.sum() > MAP_SHADES * picture.image.width * picture.image.height:
        return walls.noting(
            "It looks like the image of a ROS map. Name the map's YAML file instead, which gives "
            "its scale and makes the unknown grey a wall."
        )
    return walls


def floor_color(spec: Any, walls: Formation, starts: Array) -> Array | None:
    """The colour under `starts`, if the keys in `spec` leave it open and it may be a floor's."""
    given = Keys(spelt_out(spec), None)
    if "file" not in given or any(key in given for key in ink.KEYS if key != "crop"):
        return None
    colors = walls.transformed(np.eye(2, walls.dim)).colors_at(starts)
    if colors is None:
        return None
    color = np.sort(colors, axis=0)[len(colors) // 2]
    return color if color.mean() > LIGHT else None


def walls_around(floor: Array, picture: Picture, given: Keys) -> Formation:
    """The walls of a plan: every pixel but the `floor` colour, white, and other tinted rooms."""
    paper = Image.new("RGBA", picture.image.size, "white")
    pixels = np.asarray(Image.alpha_composite(paper, picture.image))[..., :3]
    free = distance(pixels, floor) <= PALEST
    room = max(1, round(NARROWEST_ROOM * max(pixels.shape[:2])))
    if not ndimage.minimum_filter(free, room, mode="constant").any():
        raise InputError("its light ink is too narrow to be floor.")  # as a blueprint's lines are
    free |= is_white(pixels)
    kept = "that is"
    if np.ptp(floor) > TINT:
        tinted = (np.ptp(pixels, axis=2) > TINT) & (pixels.mean(axis=2) > LIGHT)
        free |= ndimage.grey_opening(tinted | free, room)
        kept = "white and all wide, pale colours are"
    # JPEG's ringing and a scan's grain would stand on the floor as posts.
    labels = ndimage.label(~free, np.ones((3, 3)))[0]
    solid = np.unique(labels[distance(pixels, floor) > 2 * PALEST])
    wall = ~free & (np.isin(labels, solid) | (np.bincount(labels.ravel()) > SPECK)[labels])
    walls = ink.reduced(wall * np.uint8(255), picture.image)
    return walls.noting(
        f"The robots stand on {ink.color_name(floor)}, so {kept} taken to be floor, and all else "
        "is wall. To choose the floor yourself, give its colour as the background."
    )
