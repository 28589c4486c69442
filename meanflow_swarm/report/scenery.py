"""What stands still in a picture, in forms that each medium can draw."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import binary_erosion

from ..base.arrays import Array, norms, padded
from ..robots.rules import Ground
from ..scenario.plant import Plant
from ..scenario.scenario import Scenario
from ..scenario.unmapped import read_discs
from ..world.current import Current
from ..world.world import World
from . import view

SURROUNDINGS = 1.0  # times the motion's size: so much of a large map is shown on each side of it
GROUND_SQUARES = 10  # along its longer side
ARROWS = {2: 22, 3: 7}  # along a picture's longest side, in the plane and in space
ARROW_LENGTH = 0.9  # of the distance between two arrows, where the current is strongest
PROBED_TIMES = 16  # of a current that changes, at which its strongest is looked for
BARB = 0.3 * np.exp(1j * np.radians(155))  # of an arrow's head, as a factor on its shaft
WALL = (170, 176, 187, 255)
WALL_EDGE = (85, 91, 102, 255)
EDGE_PIXELS = 500  # of a picture's side, for each pixel of a wall's dark edge


@dataclass(frozen=True)
class Scenery:
    lines: list[Array]  # each (corners, dim)
    walls: World | None = None
    look: view.Look = view.DAY
    current: Current | None = None

    @classmethod
    def of(
        cls, plant: Plant | Scenario, world: World | None, *shown: Array, unmapped: str = ""
    ) -> Scenery:
        """In space, the arena lies at z = 0. `unmapped` is the option of that name.

        Robots that keep above the ground are seen by night, with ground under the `shown` points.
        """
        kind = plant.kind
        if any(isinstance(rule, Ground) for rule in kind.rules(None)):
            fence = [] if kind.fence is None else _edges(kind.fence)
            return cls([*_ground(plant.source.bounds, *shown), *fence], look=view.NIGHT)
        lines = [] if kind.arena is None else [padded(_rectangle(kind.arena), plant.dim)]
        lines += [_circle(disc[:2], disc[2]) for disc in read_discs(unmapped) if not disc[3:].any()]
        return cls(lines, world, current=plant.current)

    def landmarks(self, *moving: Array) -> list[Array]:
        """Points that a picture of these must also hold: the lines, and the walls around them."""
        if not self.walls:
            return self.lines
        box = view.frame_around(*moving)
        reach = SURROUNDINGS * np.ptp(box, axis=0).max()
        return [*self.lines, np.clip(self.walls.bounds, box[0] - reach, box[1] + reach)]

    def arrows(self, box: Array, t: float) -> tuple[Array, Array]:
        """The tails and the vectors (k, dim) that show the current in `box` at the time t.

        Their scale is the same at all times.
        """
        if not self.current:
            return np.zeros((0, box.shape[1])), np.zeros((0, box.shape[1]))
        sides = np.ptp(box, axis=0)
        spacing = sides.max() / ARROWS[len(sides)]
        counts = np.maximum(np.round(sides / spacing), 1).astype(int)
        cells = np.indices(counts).reshape(len(sides), -1).T
        middles = box[0] + (cells + 0.5) * sides / counts
        times = self.current.axes.get("t", np.zeros(1))
        times = times[view.shown(len(times), PROBED_TIMES)]
        strongest = max(norms(self.current.at(middles, each)).max() for each in times)
        vectors = self.current.at(middles, t) * (ARROW_LENGTH * spacing / (strongest or 1.0))
        return middles - vectors / 2, vectors

    def strokes(self, box: Array, t: float) -> Array:
        """The `arrows` on the page, each as a line of five points: (k, 5, 2)."""
        tails, vectors = (self.look.projected(part)[0] @ [1, 1j] for part in self.arrows(box, t))
        outline = np.array([0, 1, 1 + BARB, 1, 1 + BARB.conjugate()])
        points = tails[:, None] + vectors[:, None] * outline
        return np.stack([points.real, points.imag], axis=-1)

    def picture(self, box: Array, pixels: int) -> Array | None:
        """The walls in `box` as RGBA, with `pixels` on its longer side and the top row first."""
        if not self.walls:
            return None
        sides = np.ptp(box, axis=0)
        columns, rows = np.maximum(np.round(pixels * sides / sides.max()), 1).astype(int)
        cell = sides / [columns, rows]
        frame = box[0] + cell * np.eye(3, 2, k=-1)
        # With half a pixel of margin, the thinnest wall still shows.
        wall = ~self.walls.clear_cells(frame, (rows, columns), cell.max() / 2)[::-1]
        image = np.zeros((rows, columns, 4), np.uint8)
        image[wall] = WALL_EDGE
        image[binary_erosion(wall, iterations=1 + pixels // EDGE_PIXELS, border_value=1)] = WALL
        return image


def _rectangle(box: Array) -> Array:
    (left, bottom), (right, top) = box[:, :2]
    return np.array([[left, bottom], [right, bottom], [right, top], [left, top], [left, bottom]])


def _circle(centre: Array, radius: float) -> Array:
    angles = np.linspace(0, 2 * np.pi, 49)
    return centre + radius * np.column_stack([np.cos(angles), np.sin(angles)])


def _edges(box: Array) -> list[Array]:
    floor, ceiling = (np.column_stack([_rectangle(box), np.full(5, z)]) for z in box[:, 2])
    return [floor, ceiling, *np.stack([floor, ceiling], axis=1)[:-1]]


def _ground(*groups: Array) -> list[Array]:
    """A grid of squares at z = 0."""
    box = view.frame_around(*(group[..., :2] for group in groups))
    step = np.ptp(box, axis=0).max() / GROUND_SQUARES
    halves = np.ceil(np.ptp(box, axis=0) / step / 2).astype(int)
    xs, ys = (
        m + step * np.arange(-h, h + 1) for m, h in zip(box.mean(axis=0), halves, strict=True)
    )
    along = [np.array([[xs[0], y, 0], [xs[-1], y, 0]]) for y in ys]
    return along + [np.array([[x, ys[0], 0], [x, ys[-1], 0]]) for x in xs]
