"""An animated picture: frames that are sized and placed as one, and so keep their places in it."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..base.errors import InputError, located
from ..base.keys import Keys
from . import images, ink, styles
from .geometry import Formation, Pixels


@dataclass(frozen=True, eq=False)
class Animation(Pixels):
    """An animated picture. Its own pixels are the union of its `frames`.

    A placement moves only those. The frames stay at one unit a pixel, until `stills` places them.
    """

    frames: tuple[Formation, ...]


def read_animation(
    data: bytes, given: Keys, shape_of: Callable[[images.Picture, Keys], Formation]
) -> Animation:
    """Each frame is read as a picture is, in the style that the keys ask for."""
    pictures = images.open_frames(data)
    see_through = any(not ink.opaque(np.asarray(picture)).all() for picture in pictures)
    # Left to guess, the reader would take a square sprite for a card, and crop the frame to it.
    if see_through and "background" not in given:
        given = Keys({**given.mapping, "background": ink.TRANSPARENT}, None)
    filled = []
    frames = []
    for number, picture in enumerate(pictures, start=1):
        with located(f"frame {number}"):
            frame = shape_of(images.Picture(picture), given)
            assert isinstance(frame, Pixels)
            filled.append(frame)
            frames.append(styles.styled(frame, given))
    weights = np.maximum.reduce([frame.weights for frame in filled])
    return Animation(filled[0].vertices, weights, tuple(frames), notes=filled[0].notes)


def require_still(formation: Formation) -> None:
    if isinstance(formation, Animation):
        raise InputError("animate: only the whole swarm's target can be played. Remove the key.")


def stills(formation: Formation) -> list[Formation]:
    """An animation's frames, placed as it is. Any other formation is its own only frame."""
    if not isinstance(formation, Animation):
        return [formation]
    origin, *ends = formation.vertices
    placed = (frame.transformed((ends - origin).T, origin) for frame in formation.frames)
    return [
        dataclasses.replace(frame, label=f"{formation.label}, frame {k}", notes=formation.notes)
        for k, frame in enumerate(placed, start=1)
    ]
