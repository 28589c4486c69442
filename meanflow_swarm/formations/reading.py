"""From the `source:` or `target:` of a scenario to a formation."""

from __future__ import annotations

import dataclasses
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from ..base import files, keys, limits
from ..base.errors import InputError, located
from ..base.keys import Keys
from . import (
    animations,
    clouds,
    images,
    ink,
    maps,
    placement,
    rosters,
    shapes,
    styles,
    svg,
    tables,
    text,
)
from .geometry import Formation, Points
from .placement import Draft

PICTURE_KEYS = (*ink.KEYS, "style", "animate")
KINDS = {
    "text": ("font", "style"),
    "file": PICTURE_KEYS,
    "shape": ("hole", "count"),
    "points": ("names",),
}
OPTIONS = tuple(dict.fromkeys(option for own in KINDS.values() for option in own))
FORMATION_KEYS = (*KINDS, *OPTIONS, *placement.KEYS)
PICTURES = (
    *(".png", ".jpg", ".jpeg", ".webp", ".gif", ".tif", ".tiff", ".bmp"),
    *(".pgm", ".pbm", ".ppm", ".svg"),
)
Y_UP = "OBJ files are usually y-up, but z is up here. To stand it up, give rotate: [90, 0, 0]."

Segmenter = Callable[[images.Picture, Keys], Formation]


def spelt_out(spec: Any) -> Any:
    """A bare shape, list of points or path, as a mapping with its key. Others are unchanged."""
    if isinstance(spec, (str, Formation)):
        return {"shape": spec}
    if isinstance(spec, (list, tuple, np.ndarray)):
        return {"points": spec}
    return {"file": spec} if isinstance(spec, Path) else spec


def read_formation(spec: Any, folder: Path, shape_of: Segmenter = ink.shape_of) -> Draft:
    """Read and place `spec`: a mapping of keys, a shape's name, points, a path or a formation.

    If it names a picture, `shape_of` chooses the pixels.
    """
    if isinstance(spec, Draft):
        return spec
    given = Keys(spelt_out(spec), FORMATION_KEYS)
    kinds = [kind for kind in KINDS if kind in given]
    if len(kinds) != 1:
        raise InputError(f"give exactly one of the keys {', '.join(KINDS)}.")
    kind = kinds[0]
    for option in OPTIONS:
        if option in given and option not in KINDS[kind]:
            raise InputError(f"'{option}' does not apply to a formation given as '{kind}'.")
    if kind == "points":
        formation = given.need(kind, _points)
        label = "points"
        metric = True
        count = len(formation.vertices)
        if "names" in given:
            names = given.need("names", lambda value: _names(value, count))
            formation = dataclasses.replace(formation, names=names)
    elif isinstance(ready := given.mapping.get("shape"), Formation):
        if any(option in given for option in KINDS[kind]):
            raise InputError("'hole' and 'count' apply to the built-in shapes only.")
        return placement.place(ready, ready.label, given, metric=True, stretch=False)
    elif kind == "shape":
        label = given.need(kind, keys.choice("shape", shapes.SHAPES))
        formation = shapes.build(label, given)
        metric = False
    elif kind == "text":
        label = given.need(kind, keys.text)
        font = given.get("font", lambda name: text.find_font(keys.text(name), folder), None)
        formation = given.need(kind, lambda _: text.draw(label, font))
        metric = False
    else:
        path = folder / given.need(kind, keys.path)
        with located(path):
            formation = _read_file(path, given, shape_of)
        label = path.name
        metric = path.suffix.lower() not in PICTURES
    formation = dataclasses.replace(formation, label=label)
    if isinstance(formation, animations.Animation):
        styled: Formation = formation  # its frames were styled as they were read
    else:
        styled = styles.styled(formation, given)
    draft = placement.place(styled, label, given, metric, stretch=kind == "shape")
    if styled is formation or draft.sized:
        return draft
    filled = placement.place(formation, label, given, metric, stretch=False)
    return dataclasses.replace(draft, filled=filled)


def _points(value: Any) -> Formation:
    if not isinstance(value, np.ndarray):
        return Points(keys.matrix(value))
    if value.dtype.kind not in "fiu":
        raise InputError(f"expected an array of real numbers, not of {value.dtype}.")
    limits.require(len(np.atleast_2d(value)), limits.POINTS, "points", "Thin them out.")
    return Points(value.astype(float))


def _names(value: Any, count: int) -> tuple[str, ...]:
    if not isinstance(value, (list, tuple)) or len(value) != count:
        raise InputError(f"expected a list with a name for each of the {count:,} points.")
    names = tuple(map(keys.text, value))
    ((name, times),) = Counter(names).most_common(1)
    if times > 1:
        raise InputError(f"two points are called {keys.shown(name)}. Rename one.")
    return names


def _read_yaml(path: Path) -> Formation:
    content = files.read_yaml(path)
    if isinstance(content, dict) and "image" in (given := Keys(content, None)):
        return maps.read_map(given, path.parent)
    if not rosters.is_roster(content):
        raise InputError("expected a ROS map (key 'image') or a roster ('crazyflies' or 'robots').")
    roster = rosters.read_roster(content)
    return Points(roster.positions, names=tuple(roster.names))


READERS: dict[str, Callable[[Path], Formation]] = {
    **dict.fromkeys((".csv", ".tsv", ".xyz", ".txt"), tables.read_table),
    **dict.fromkeys((".yaml", ".yml"), _read_yaml),
    **dict.fromkeys((".ply", ".stl", ".obj"), clouds.read_mesh),
    ".pcd": clouds.read_pcd,
    ".npy": clouds.read_npy,
}


def _read_picture(data: bytes, is_svg: bool, given: Keys, shape_of: Segmenter) -> Formation:
    if given.get("animate", keys.flag, False):
        if is_svg:
            raise InputError("animate: it takes the frames of a GIF, PNG, WebP or TIFF file.")
        return animations.read_animation(data, given, shape_of)
    if is_svg:
        return shape_of(svg.render_svg(data), given)
    formation = shape_of(images.Picture(images.open_image(data)), given)
    if "animate" in given or (frames := images.count_frames(data)) == 1:
        return formation
    return formation.noting(
        f"It has {frames:,} frames, and only the first is taken. To play them, give animate: true."
    )


def _read_file(path: Path, given: Keys, shape_of: Segmenter) -> Formation:
    suffix = path.suffix.lower()
    if suffix in PICTURES:
        return _read_picture(files.read_bytes(path), suffix == ".svg", given, shape_of)
    if suffix not in READERS:
        known = " ".join((*PICTURES, *READERS))
        raise InputError(f"cannot read files of type '{suffix}'. Save it as one of: {known}")
    for key in PICTURE_KEYS:
        if key in given:
            takers = "text and pictures" if key == "style" else "pictures"
            raise InputError(f"'{key}' applies to {takers} only.")
    formation = READERS[suffix](path)
    if suffix == ".obj" and "rotate" not in given and not placement.on_one_floor(formation):
        return formation.noting(Y_UP)
    return formation
