"""Still pictures: snapshots of a mission, and a preview of its formations."""

from __future__ import annotations

import io
import math
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from ..base import files, limits
from ..base.arrays import Array
from ..base.naming import headcount
from . import view
from .motion import Motion
from .scenery import Scenery

MOST_DOTS = 20_000  # in a panel
FULL_PANELS = 24  # beyond which the panels share their dots out, to bound the time for drawing
SNAPSHOTS, SNAPSHOTS_IN_A_ROW = 5, 4  # of a single leg, and of each of several
MOST_ROWS = 6  # legs with a row each; of more, only the ends fit on a page
WIDE = 1.7  # width over height, beyond which five panels in a row would be too small
WALL_PIXELS = 900  # along a panel
PAGE_WIDTH = 14.0  # inches
TITLE_CHARACTERS = 130  # that fit across the page
STYLE: Any = {"text.usetex": False, "font.size": 10, "axes.edgecolor": "#b0b4bc"}


@dataclass(frozen=True)
class _Panel:
    stage: int
    instant: int | None  # None for the target alone
    heading: str = ""


def snapshots(path: Path, motion: Motion) -> None:
    _save(snapshot_figure(motion), path)


def snapshot_figure(motion: Motion) -> Figure:
    """The swarm during each leg, coloured by where each agent started, over that leg's target."""
    panels = _panels(motion)
    most = _dots_each(len(panels))
    instants = np.array([panel.instant or 0 for panel in panels])
    position, rgb = motion.sampled(instants, most)
    look = motion.scenery.look
    page, nearness = look.projected(position)
    box = motion.page_frame(position, targets := motion.targets(most))
    targets = [look.projected(points)[0] for points in targets]
    lines = [look.projected(line)[0] for line in motion.scenery.lines]
    walls = motion.scenery.picture(box, WALL_PIXELS)
    around = view.frame_around(position) if position.shape[2] == 3 else box
    width, height = box[1] - box[0]
    if len(motion.stages) > 1:
        columns = SNAPSHOTS_IN_A_ROW if len(motion.stages) <= MOST_ROWS else _columns(len(panels))
    elif width > WIDE * height:
        columns = len(panels) // 2
    else:
        columns = SNAPSHOTS
        panels = panels[:SNAPSHOTS]
    rows = math.ceil(len(panels) / columns)
    side = PAGE_WIDTH / columns * min(1.0, 1.6 * width / height)  # inches
    labels = 0.6 if len(motion.stages) == 1 else 0.8  # inches above and below a panel
    with rc_context(STYLE):
        size = max(7.0, side * columns), rows * (0.9 * side * height / width + labels) + 0.5
        figure = Figure(figsize=size, layout="constrained")
        title = view.short(motion.title, int(TITLE_CHARACTERS * size[0] / PAGE_WIDTH))
        figure.suptitle(_literal(f"{title}, {headcount(motion.position.shape[1])}"))
        to_scale = 0.88 * 72 * side * motion.diameter / width
        dot = max(to_scale, 1.5) if to_scale else max(1.0, _dot(page.shape[1]) * side / 5)
        for k, panel in enumerate(panels):
            axes: Any = figure.add_subplot(rows, columns, k + 1)
            target = targets[panel.stage]
            caption = "target"
            backdrop = max(2.5, _dot(len(target)) * 1.8)
            axes.scatter(*target.T, s=backdrop**2, c=look.target, linewidths=0)
            _draw_lines(axes, lines, look.lines)
            if motion.scenery.current:
                time = motion.time[-1 if panel.instant is None else panel.instant]
                _draw_current(axes, motion.scenery.strokes(around, time))
            _draw_walls(axes, walls, box)
            if (path := motion.stages[panel.stage].path) is not None:
                axes.plot(*look.projected(path)[0].T, "--", color=view.PATH, linewidth=1.2)
            if panel.instant is not None:
                order = np.argsort(nearness[k], kind="stable")
                fills = rgb[panel.stage, order] / 255
                axes.scatter(*page[k, order].T, s=dot**2, c=fills, linewidths=0, zorder=3)
                caption = f"t = {motion.time[panel.instant]:.4g} s"
            axes.set(xlim=box[:, 0], ylim=box[:, 1], aspect="equal", facecolor=look.background)
            heading = view.short(panel.heading, TITLE_CHARACTERS // columns)
            axes.set_title(_literal(f"{heading}\n{caption}".strip()))
            if position.shape[2] == 3:
                axes.set(xticks=[], yticks=[])
            else:
                axes.set(xlabel="x (m)", ylabel="" if k % columns else "y (m)")
                axes.locator_params(nbins=5)
    return figure


def preview(path: Path, formations: list[tuple[str, Array]], scenery: Scenery) -> None:
    """Each titled formation in a panel of its own, with axes in metres."""
    spatial = formations[0][1].shape[1] == 3
    columns = _columns(len(formations))
    rows = math.ceil(len(formations) / columns)
    side = PAGE_WIDTH / columns
    if scenery.walls or scenery.current:
        shapes = [points for _, points in formations]
        around = view.frame_around(*shapes, *scenery.landmarks(*shapes))
        walls = scenery.picture(around, WALL_PIXELS)
    with rc_context(STYLE):
        size = PAGE_WIDTH, rows * (side * (0.8 if spatial else 0.65) + 0.4)
        figure = Figure(figsize=size, layout="constrained")
        for k, (title, points) in enumerate(formations):
            some = points[view.shown(len(points), _dots_each(len(formations)))]
            axes: Any = figure.add_subplot(
                rows, columns, k + 1, projection="3d" if spatial else None
            )
            axes.scatter(*some.T, s=_dot(len(some)) ** 2, c=view.colours(some) / 255, linewidths=0)
            _draw_lines(axes, scenery.lines, view.DAY.lines)
            axes.set(xlabel="x (m)", ylabel="y (m)")
            axes.set_title(_literal(view.short(title, TITLE_CHARACTERS // columns)))
            axes.ticklabel_format(useOffset=False, style="plain")
            axes.locator_params(nbins=5)
            if spatial:
                box = view.frame_around(some, *scenery.lines)
                axes.set(zlabel="z (m)", xlim=box[:, 0], ylim=box[:, 1], zlim=box[:, 2])
                axes.set_box_aspect(sides := box[1] - box[0], zoom=0.85)
                for axis, length in zip("xyz", sides, strict=True):
                    axes.locator_params(axis, nbins=max(1, round(4 * length / sides.max())))
            elif scenery.walls or scenery.current:
                _draw_current(axes, scenery.strokes(around, 0.0))
                _draw_walls(axes, walls, around)
                axes.set(xlim=around[:, 0], ylim=around[:, 1], aspect="equal")
            else:
                axes.set_aspect("equal", adjustable="datalim")
                axes.grid(alpha=0.3)
        _save(figure, path)


def _panels(motion: Motion) -> list[_Panel]:
    stages = motion.stages
    if len(stages) == 1:
        instants = motion.between(stages[0].first, stages[0].last, SNAPSHOTS)
        return [*(_Panel(0, instant) for instant in instants), _Panel(0, None)]
    if len(stages) > MOST_ROWS:
        ends = [_Panel(k, stage.last, stage.name) for k, stage in enumerate(stages)]
        start = "start" if stages[0].number == 1 else f"start of leg {stages[0].number}"
        return [_Panel(0, 0, start), *ends[-limits.LEGS :]]
    return [
        _Panel(k, instant, stage.name)
        for k, stage in enumerate(stages)
        for instant in motion.between(stage.first, stage.last, SNAPSHOTS_IN_A_ROW)
    ]


def _draw_walls(axes: Any, picture: Array | None, box: Array) -> None:
    if picture is not None:
        axes.imshow(picture, extent=box.T.ravel(), zorder=1)


def _draw_current(axes: Any, strokes: Array) -> None:
    axes.add_collection(LineCollection(list(strokes), colors=view.CURRENT, linewidths=0.8))


def _draw_lines(axes: Any, lines: list[Array], colour: str) -> None:
    for line in lines:
        axes.plot(*line.T, color=colour, linewidth=1.2)


def _columns(panels: int) -> int:
    """For a grid that is about square, and no wider than its axes can be read."""
    return panels if panels <= 3 else min(math.ceil(math.sqrt(panels)), MOST_ROWS)


def _dots_each(panels: int) -> int:
    return MOST_DOTS * FULL_PANELS // max(panels, FULL_PANELS)


def _dot(n: int) -> float:
    """A dot's diameter in points."""
    return float(np.clip(130 / np.sqrt(max(n, 1)), 1.2, 7.0))


def _literal(text: str) -> str:
    return text.replace("$", r"\$")


def png(figure: Figure) -> bytes:
    stream = io.BytesIO()
    with rc_context(STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # in a title only; formations check theirs
        figure.savefig(stream, format="png", dpi=110)
    return stream.getvalue()


def _save(figure: Figure, path: Path) -> None:
    picture = png(figure)
    with files.atomic(path) as stream:
        stream.write(picture)
