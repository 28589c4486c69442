"""ROS occupancy maps: their free space, where the map says that it lies."""

from __future__ import annotations

import math
import os
from pathlib import Path, PureWindowsPath

import numpy as np

from ..base import files, keys
from ..base.arrays import Array, Mask
from ..base.errors import InputError, located
from ..base.keys import Keys
from .geometry import Formation, Pixels
from .images import open_image

FREE, OCCUPIED = 0, 100  # the occupancies of such cells in a nav_msgs/OccupancyGrid
UNKNOWN_GREY, FREE_GREY = 205, 254  # in which map savers draw those cells of a trinary map
FREE_THRESH, OCCUPIED_THRESH = 0.196, 0.65  # as map savers write them


def read_map(given: Keys, folder: Path) -> Formation:
    """The cells that Nav2's map server would publish as free."""
    free_shades = _free_shades(given)
    return _cells(given, folder, free_shades, "the map has no free cell")


def read_mask(given: Keys, folder: Path) -> Formation:
    """The cells of a keep-out mask that the map server would publish as occupied."""
    if _mode(given) == "raw":
        dark_shades = np.arange(256) == OCCUPIED
    else:
        high = np.float32(given.get("occupied_thresh", keys.number, OCCUPIED_THRESH))
        dark_shades = _occupancies(given) >= high
    return _cells(given, folder, dark_shades, "the mask has no dark cell")


def _cells(given: Keys, folder: Path, shades: Mask, if_none: str) -> Formation:
    """The opaque cells whose grey is among the `shades`, a mask of all 256."""
    resolution = given.need("resolution", keys.positive)
    x, y, yaw = given.need("origin", keys.vector(3))
    written = given.need("image", keys.path)
    path = _image_path(written, folder)
    with located(path):
        image = open_image(files.read_bytes(path))
    chosen = shades[np.asarray(image.convert("L"))]
    if _mode(given) != "raw":
        chosen &= np.asarray(image.getchannel("A")) == 255
    if not chosen.any():
        raise InputError(f"{if_none}. Check its negate, free_thresh, occupied_thresh and mode.")
    cells = Pixels(map_frame(resolution, x, y, yaw), chosen[::-1].astype(np.uint8))
    if path == folder / written:
        return cells
    return cells.noting(f"There is no {written}, so the {path.name} beside the map is read.")


def is_map(formation: Formation) -> bool:
    """Whether these are the free cells of a ROS map."""
    return isinstance(formation, Pixels) and formation.label.lower().endswith((".yaml", ".yml"))


def map_frame(resolution: float, x: float, y: float, yaw: float) -> Array:
    """A map's origin, and the points one column and one row from it."""
    cos = resolution * math.cos(yaw)
    sin = resolution * math.sin(yaw)
    return np.array([[x, y], [x + cos, y + sin], [x - sin, y + cos]])


def _image_path(written: Path, folder: Path) -> Path:
    """The map's image: at the `written` path, or else beside the map.

    Map savers write the path that they were given, which is wrong once the map is moved.
    """
    beside = folder / PureWindowsPath(written).name  # which splits at either kind of slash
    if os.path.isfile(beside) and not os.path.exists(folder / written):
        return beside
    return folder / written


def _mode(given: Keys) -> str:
    return given.get("mode", keys.choice("mode", ("trinary", "scale", "raw")), "trinary")


def _occupancies(given: Keys) -> Array:
    """The occupancy, from 0 to 1, that each of the 256 greys stands for."""
    lightness = np.arange(256, dtype=np.float32) / 255
    return lightness if given.get("negate", keys.flag, False) else 1 - lightness


def _free_shades(given: Keys) -> Mask:
    """Which of the 256 greys are free. In float32, as Nav2 compares them."""
    mode = _mode(given)
    if mode == "raw":
        return np.asarray(np.arange(256) == FREE)
    low = np.float32(given.get("free_thresh", keys.number, FREE_THRESH))
    high = np.float32(given.get("occupied_thresh", keys.number, OCCUPIED_THRESH))
    occupancy = _occupancies(given)
    free: Array = occupancy <= low
    if mode == "scale" and high > low:
        free |= 100 * (occupancy - low) / (high - low) < FREE + 0.5  # rounded to whole percent
    # Some map savers write free_thresh: 0.25, under which their own unknown grey would be free.
    if mode == "trinary":
        free[UNKNOWN_GREY] = False
    return free
