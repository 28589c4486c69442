"""Picture files as RGBA pixels, the way a viewer shows them."""

from __future__ import annotations

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np
from PIL import Image, ImageOps, ImageSequence

from ..base import limits
from ..base.errors import InputError, parsing

FORMATS = ("PNG", "JPEG", "BMP", "PPM", "GIF", "TIFF", "WEBP")  # as Pillow names them


class Picture(NamedTuple):
    """A file's RGBA pixels. A `vector` drawing has no noise, but may have `undrawn` parts."""

    image: Image.Image
    vector: bool = False
    undrawn: tuple[str, ...] = ()

    @property
    def warning(self) -> str:
        """What is missing from the pixels, as two sentences; empty if nothing is."""
        if not self.undrawn:
            return ""
        return f"Could not draw {', nor '.join(self.undrawn)}. Export the drawing as a PNG."


def open_image(data: bytes) -> Image.Image:
    """The picture as a viewer shows it, in 8-bit RGBA. Of an animation, it is the first frame."""
    with _opened(data) as image:
        return _as_shown(image)


def count_frames(data: bytes) -> int:
    with _opened(data) as image:
        return _frames_in(image)


def open_frames(data: bytes) -> list[Image.Image]:
    """Each frame of an animation as a viewer shows it, in 8-bit RGBA."""
    with _opened(data) as image:
        if (count := _frames_in(image)) == 1:
            raise InputError("animate: this picture has only one frame. Remove the key.")
        limits.require(count, limits.FRAMES, "frames", "Keep fewer.")
        pixels = count * image.width * image.height
        limits.require(pixels, limits.PIXELS, "pixels in all the frames", "Scale it down.")
        frames = [_as_shown(frame) for frame in ImageSequence.Iterator(image)]
    if any(frame.size != frames[0].size for frame in frames):
        raise InputError("animate: its frames differ in size. Save them on one canvas.")
    return frames


def _frames_in(image: Image.Image) -> int:
    """The number of frames. The preview in a camera's JPEG is not counted."""
    return 1 if image.format == "MPO" else int(getattr(image, "n_frames", 1))


@contextmanager
def _opened(data: bytes) -> Iterator[Image.Image]:
    with parsing("image"), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # Pillow's own size warning; the limit here is lower
        try:
            image: Image.Image = Image.open(io.BytesIO(data), formats=FORMATS)
        except Image.UnidentifiedImageError:
            raise InputError(
                "this is not a PNG, JPEG, WebP, GIF, TIFF, BMP or PGM image."
            ) from None
        limits.require(image.width * image.height, limits.PIXELS, "pixels", "Scale it down.")
        limits.require(max(image.size), limits.PICTURE_SIDE, "pixels a side", "Scale it down.")
        yield image


def _as_shown(image: Image.Image) -> Image.Image:
    image = ImageOps.exif_transpose(image) or image
    if image.mode[0] not in "IF":
        return image.convert("RGBA")
    # Pillow would clip 16-bit greys at 255. A 12-bit camera's fill only part of the range.
    levels = np.asarray(image)
    grey = Image.fromarray((levels * np.float32(255 / max(levels.max(), 1)) + 0.5).astype("u1"))
    if "transparency" in image.info:
        grey.putalpha(Image.fromarray(levels != image.info["transparency"]))
    return grey.convert("RGBA")
