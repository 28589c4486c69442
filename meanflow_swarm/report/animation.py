"""A mission as a looping GIF."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from ..base import files
from ..base.arrays import Array
from ..base.naming import headcount
from ..formations.text import bundled_font
from ..recording.folder import GIF_COMMENT
from . import view
from .motion import Motion
from .scenery import Scenery

FRAMES, MOST_DOTS, TARGET_DOTS = 60, 8000, 40_000  # for each leg
FULL_LEGS = 3  # beyond which the legs share their frames out, to keep the file small
WIDTH, HEIGHT, CAPTION = 840, 520, 28  # pixels, at most
COLOURS, PALETTE_LEGS = 96, 20  # in the palette, and the legs that it is taken from
SMOOTHING = 2  # drawn this many times larger
LEG_TIME, FIRST_PAUSE, LEG_PAUSE, LAST_PAUSE = 4000, 800, 600, 1500  # ms: time to see each shape
NO_DITHER: Any = 0  # Image.Dither.NONE, which Ubuntu 22.04's Pillow lacks


class _Canvas:
    """Draws page coordinates that lie in `box`, above a strip for the caption."""

    def __init__(self, box: Array, scenery: Scenery) -> None:
        self.low = box[0]
        sides = box[1] - box[0]
        self.scale = SMOOTHING * min(np.array([WIDTH, HEIGHT]) / sides)
        self.width, self.height = (self.scale * sides).astype(int).tolist()
        self.font = ImageFont.truetype(str(bundled_font()), 26)
        self.look = scenery.look
        self._lines = [self.look.projected(line)[0] for line in scenery.lines]
        self._walls = scenery.picture(box, max(self.width, self.height))

    def backdrop(self, target: Array, path: Array | None) -> Image.Image:
        image = Image.new(
            "RGB", (self.width, self.height + SMOOTHING * CAPTION), self.look.background
        )
        radius = max(4.0, 90 / max(len(target), 1) ** 0.5)
        self.dots(image, target, radius, [self.look.target] * len(target))
        for line in self._lines:
            ImageDraw.Draw(image).line(self._pixels(line), self.look.lines, 2 * SMOOTHING)
        if path is not None:
            pixels = self._pixels(self.look.projected(path)[0])
            ImageDraw.Draw(image).line(pixels, view.PATH, 2 * SMOOTHING, joint="curve")
        if self._walls is not None:
            walls = Image.fromarray(self._walls)
            image.paste(walls, mask=walls)
        return image

    def dots(self, image: Image.Image, points: Array, radius: float, fills: list[str]) -> None:
        pen = ImageDraw.Draw(image)
        for (x, y), fill in zip(self._pixels(points), fills, strict=True):
            pen.ellipse((x - radius, y - radius, x + radius, y + radius), fill)

    def arrows(self, image: Image.Image, strokes: Array) -> None:
        pen = ImageDraw.Draw(image)
        for stroke in strokes:
            pen.line(self._pixels(stroke), view.CURRENT, SMOOTHING + 1)

    def caption(self, image: Image.Image, text: str) -> None:
        ImageDraw.Draw(image).text((20, self.height + 8), text, self.look.text, self.font)

    def _pixels(self, points: Array) -> list[tuple[float, float]]:
        return [(x, self.height - y) for x, y in (self.scale * (points - self.low)).tolist()]


def write(path: Path, motion: Motion) -> None:
    stages = motion.stages
    full = min(len(motion.stages), FULL_LEGS)
    instants = motion.frames(FRAMES * full + 1)
    position, rgb = motion.sampled(instants, MOST_DOTS)
    page, nearness = motion.scenery.look.projected(position)
    targets = motion.targets(TARGET_DOTS)
    box = motion.page_frame(position, targets)
    canvas = _Canvas(box, motion.scenery)
    around = view.frame_around(position) if position.shape[2] == 3 else box
    visible = float(np.clip(170 / page.shape[1] ** 0.5, 2.0, 8.0)) / 1.5
    radius = max(canvas.scale * motion.diameter / 2, visible)
    frames = []
    drawn = None
    for k, instant in enumerate(instants):
        if (stage := motion.stage_at(instant)) != drawn:
            target = canvas.look.projected(targets[stage])[0]
            drawn = stage
            backdrop = canvas.backdrop(target, stages[stage].path)
            fills = view.hexadecimal(rgb[stage])
        image = backdrop.copy()
        order = np.argsort(nearness[k], kind="stable")
        canvas.arrows(image, motion.scenery.strokes(around, motion.time[instant]))
        canvas.dots(image, page[k, order], radius, [fills[i] for i in order])
        leg = f"   {stages[stage].name}" if len(stages) > 1 else ""
        agents = motion.position.shape[1]
        canvas.caption(image, f"{headcount(agents)}{leg}   t = {motion.time[instant]:.3g} s")
        frames.append(image.reduce(SMOOTHING))
    # One palette for all frames: no flicker, and only what has changed is stored.
    middles = [motion.between(stage.first, stage.last, 3)[1] for stage in stages]
    typical = [np.asarray(frames[k]) for k in instants.searchsorted(middles[:PALETTE_LEGS])]
    palette = Image.fromarray(np.vstack(typical)).quantize(COLOURS)
    first, *rest = (frame.quantize(palette=palette, dither=NO_DITHER) for frame in frames)
    ends = {stage.last for stage in stages}
    usual = LEG_TIME * full // len(frames)
    pauses = [FIRST_PAUSE, *(LEG_PAUSE if k in ends else usual for k in instants[1:-1]), LAST_PAUSE]
    with files.atomic(path) as stream:
        options = {"duration": pauses, "loop": 0, "comment": GIF_COMMENT}
        first.save(stream, "GIF", save_all=True, append_images=rest, **options)
