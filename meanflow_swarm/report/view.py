"""What every picture of a swarm shares: its colours, its sample of agents, and its camera."""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass

import numpy as np

from ..base.arrays import Array, bounding_box
from ..base.text import printable
from ..formations.geometry import Formation
from ..formations.teams import Team, Teams

UNLIT = (62, 68, 84)  # a drone whose light is off, so that it can still be seen at night
BYSTANDER = (110, 116, 128)  # a robot that is in no team
# For teams with no colour of their own. People who are colour-blind can tell these apart.
TEAM_COLOURS = (
    (0, 114, 178),
    (230, 159, 0),
    (0, 158, 115),
    (204, 121, 167),
    (86, 180, 233),
    (213, 94, 0),
)
PATH = "#7f8ea8"  # of a moving shape's middle: it shows by day and by night
CURRENT = "#9cc3e0"  # of its arrows, which lie behind the agents
LONGEST_LABEL = 40  # characters that fit above a panel
NAMED_SHAPES = 6  # in a title, which has one line
_PALETTE = np.array(
    [[94, 60, 190], [30, 120, 230], [0, 170, 160], [110, 185, 40], [245, 165, 0], [225, 55, 70]]
)


@dataclass(frozen=True)
class Look:
    """Colours, and the angles in radians from which a spatial swarm is seen."""

    background: str
    target: str
    lines: str
    text: str
    azimuth: float
    elevation: float

    def projected(self, points: Array) -> tuple[Array, Array]:
        """Page coordinates (..., 2) and nearness (...) of planar or spatial points."""
        if points.shape[-1] == 2:
            return points, np.zeros(points.shape[:-1])
        right = np.array([math.cos(self.azimuth), -math.sin(self.azimuth), 0])
        away = np.array([math.sin(self.azimuth), math.cos(self.azimuth), 0])
        up = away * math.sin(self.elevation) + [0, 0, math.cos(self.elevation)]
        return points @ np.array([right, up]).T, points @ np.cross(right, up)


DAY = Look("#ffffff", "#e3e5e9", "#555b66", "#555b66", math.radians(-20), math.radians(42))
# A drone show, nearly as its audience sees it.
NIGHT = Look("#0b0f1a", "#141a2b", "#2f3950", "#b0b4bc", math.radians(-12), math.radians(14))


def colours(starts: Array) -> Array:
    """RGB bytes (n, 3): the hue runs along the start's longest side, the shade across it."""
    extent = np.ptp(starts, axis=0)
    unit = (starts - starts.min(axis=0)) / np.where(extent > 0, extent, 1.0)
    # The factors settle near-ties: x before y for the hue, and height for the shade.
    along = int((extent * [1.1, 1.05, 1.0][: len(extent)]).argmax())
    across = max(axis for axis in range(len(extent)) if axis != along)
    stops = np.linspace(0, 1, len(_PALETTE))
    rgb = np.column_stack([np.interp(unit[:, along], stops, band) for band in _PALETTE.T])
    return (rgb * (0.62 + 0.38 * unit[:, across, None])).astype(np.uint8)


def teams_of(target: Formation | None, agents: int) -> tuple[Team, ...]:
    """The teams that a picture tells apart. One of all robots, with no colour, needs no telling."""
    if not isinstance(target, Teams):
        return ()
    first, *others = target.teams
    return target.teams if others or first.color or first.size < agents else ()


def team_colours(teams: tuple[Team, ...], ids: Array) -> Array:
    """RGB bytes (n, 3) of these agents."""
    rgb = np.full((len(ids), 3), BYSTANDER, np.uint8)
    for team, usual in zip(teams, itertools.cycle(TEAM_COLOURS)):
        rgb[np.isin(ids, team.ids)] = team.color or usual
    return rgb


def visible(lights: Array) -> Array:
    """RGB bytes (n, 3), with `UNLIT` for a light that is off."""
    return np.where(lights.any(axis=1, keepdims=True), lights, UNLIT).astype(np.uint8)


def hexadecimal(rgb: Array) -> list[str]:
    return [f"#{bytes(colour).hex()}" for colour in rgb]


def shown(n: int, most: int) -> Array:
    """Indices of at most `most` of `n` agents, the same ones every time."""
    if n <= most:
        return np.arange(n)
    return np.sort(np.random.default_rng(0).choice(n, most, replace=False))


def dots(formation: Formation, most: int) -> Array:
    """At most `most` points from all over a formation."""
    points = formation.reference(most)
    return points[shown(len(points), most)]


def short(label: str, most: int = LONGEST_LABEL) -> str:
    return printable(label, most)


def leg_name(number: int, label: str) -> str:
    return f"leg {number}: {short(label)}"


def title(labels: list[str]) -> str:
    """The shapes that a mission goes through, but for the middle of a long one."""
    if len(labels) > NAMED_SHAPES:
        labels = [*labels[: NAMED_SHAPES - 2], "…", labels[-1]]
    return " → ".join(short(label) for label in labels if label)


def frame_around(*groups: Array) -> Array:
    """The lowest and highest corner of a box with a margin around all the points (..., k)."""
    low, high = bounding_box(np.array([bounding_box(group) for group in groups if group.size]))
    longest = float((high - low).max()) or 1.0
    half = np.maximum((high - low) / 2 + 0.04 * longest, longest / 10)
    return (low + high) / 2 + np.array([-half, half])
