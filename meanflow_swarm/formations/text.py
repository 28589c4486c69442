"""Text as a formation: the ink of its glyphs."""

from __future__ import annotations

import importlib.util
import os
import unicodedata
from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw, ImageFont, features

from ..base import files, keys, limits
from ..base.errors import InputError, located, parsing
from .geometry import Pixels

LONGEST_SIDE = 2400  # pixels
SHAPED_SCRIPTS = (
    *("DEVANAGARI", "BENGALI", "GURMUKHI", "GUJARATI", "ORIYA", "TAMIL", "TELUGU", "KANNADA"),
    *("MALAYALAM", "SINHALA", "TIBETAN", "MYANMAR", "KHMER", "MONGOLIAN"),
)


def bundled_font() -> Path:
    """DejaVu Sans Bold, which comes with matplotlib and so is always there."""
    spec = importlib.util.find_spec("matplotlib")
    beside = Path(spec.origin if spec and spec.origin else ".").parent
    path = beside / "mpl-data" / "fonts" / "ttf" / "DejaVuSans-Bold.ttf"
    # Debian moves matplotlib's fonts; asking its font manager finds them, but takes a second.
    return path if path.is_file() else find_font("DejaVu Sans:bold", Path())


def find_font(name: str, folder: Path) -> Path:
    """A font file, or an installed font by its family name."""
    path = folder / keys.path(name)
    if os.path.isfile(path):
        return path
    from matplotlib import font_manager

    try:
        return Path(font_manager.findfont(name, fallback_to_default=False))
    except (ValueError, AttributeError):  # the latter for a property that fonts do not have
        raise InputError(f"{path}: no such file, and no installed font has that name.") from None


def draw(words: str, font: Path | None) -> Pixels:
    """The ink of `words`, with each line centred."""
    limits.require(len(words), limits.TEXT_CHARACTERS, "characters", "Use a shorter text.")
    words = unicodedata.normalize("NFC", words).replace("\r\n", "\n").expandtabs(4).strip("\n")
    if not words.strip():
        raise InputError("the formation is empty: the text has no visible character.")
    _require_shaping(words)
    font = font or bundled_font()
    with located(font.name), parsing("font"):
        files.read_bytes(font)
        _require_outlines(font)
        _require_glyphs(words, font)
        ruler = ImageDraw.Draw(Image.new("L", (1, 1)))
        box = ruler.multiline_textbbox((0, 0), words, ImageFont.truetype(str(font), 100))
        size = int(np.clip(100 * LONGEST_SIDE / max(box[2], box[3], 1), 24, 400))
        face = ImageFont.truetype(str(font), size)
        gap = size // 5
        box = ruler.multiline_textbbox((0, 0), words, face, spacing=gap, align="center")
        left, top, right, bottom = (int(edge) for edge in box)
        page = Image.new("L", (right - left + 4, bottom - top + 4))
        ImageDraw.Draw(page).multiline_text(
            (2 - left, 2 - top), words, 255, face, spacing=gap, align="center"
        )
    return Pixels.from_image(np.asarray(page) > 127)


def _require_shaping(words: str) -> None:
    """Refuse a script that Pillow would garble: without Raqm it sets letters one by one."""
    for character in words:
        right_to_left = unicodedata.bidirectional(character) in ("R", "AL")
        joined = unicodedata.name(character, "").startswith(SHAPED_SCRIPTS)
        if (right_to_left or joined) and not features.check("raqm"):
            raise InputError(
                f"the script of {character!r} must be joined or reordered, and Pillow needs "
                "libfribidi for that. Run: sudo apt install libfribidi0"
            )


def _require_outlines(font: Path) -> None:
    try:
        ImageFont.truetype(str(font), LONGEST_SIDE)
    except OSError as error:
        if "pixel size" not in str(error):  # FreeType's words for a size that a font lacks
            raise
        raise InputError(
            "it holds pictures of fixed sizes and no outlines, as colour emoji fonts do. Use an "
            "outline font such as Noto Emoji, or give the emoji as a picture."
        ) from None


def _require_glyphs(words: str, font: Path) -> None:
    from matplotlib.ft2font import FT2Font

    face = FT2Font(str(font))
    for character in words.replace("\n", ""):
        if not face.get_char_index(ord(character)):
            raise InputError(
                f"the font has no glyph for {character!r} (U+{ord(character):04X}). "
                "Name one that has it with the key 'font'."
            )
