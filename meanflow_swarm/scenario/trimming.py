"""Formations cut down to where a body fits among walls."""

from __future__ import annotations

import dataclasses
import itertools
import math

import numpy as np
from PIL import Image
from scipy import ndimage

from ..base.arrays import Array, norms
from ..base.errors import InputError, located
from ..base.naming import place
from ..formations.geometry import Formation, Lines, Pixels, Points, Surface, resampled
from ..formations.maps import is_map
from ..formations.teams import Teams
from ..robots.kind import LISTED, RobotKind
from ..world.obstacles import footprint
from ..world.world import World
from .leg import Leg

PROBES = 50_000  # points on which the share that is cut is measured
SIDE_PIXELS = 1024  # a coarser sheet is refined to this, so that little more is cut than must be
MOST_SIDE_PIXELS = 2048


def trimmed(world: World, formation: Formation, margin: float) -> tuple[Formation, float]:
    """The part that is more than `margin` clear of the walls, and the share that was cut."""
    points = formation.vertices if isinstance(formation, Points) else formation.reference(PROBES)
    fits = _fit(world, points, margin)
    if fits.all():
        return formation, 0.0
    if fits.any() and isinstance(formation, Points):
        return _only(formation, fits), 1 - float(fits.mean())
    if isinstance(formation, Lines):
        if clear := _clear_lines(world, formation, margin):
            return clear, 1 - float(fits.mean())
    elif fits.any():
        sheet = _fine(formation)
        reach = float(norms(sheet.vertices[1:] - sheet.vertices[0]).sum()) / 2
        height, width = sheet.weights.shape
        weights = sheet.weights * world.clear_cells(sheet.vertices, (height, width), margin + reach)
        if weights.any():
            return dataclasses.replace(sheet, weights=weights), 1 - float(fits.mean())
    _require_on_maps(world, points[0], "it")
    where = "in a wall" + (f", or within {margin:.3g} m of one" if margin else "")
    raise InputError(
        f"all of it lies {where}, as at {place(points[0])}. Give it a center in the free space."
    )


def fitted_leg(
    world: World | None,
    leg: Leg,
    margin: float,
    agents: int | None,
    source: Formation | None = None,
) -> Leg:
    """The leg with its target trimmed. A list with no point to spare is refused instead.

    A map also loses the floor that cannot be reached from the `source`, if that is given.
    """
    if world is None or leg.moves_shape or (leg.home and isinstance(leg.target, Points)):
        return leg
    if isinstance(leg.target, Teams):
        return _fitted_teams(world, leg, leg.target, margin, source)
    with located(f"target: {leg.label}"):
        if _is_list(leg.target, agents):
            require_clear(world, leg.target.vertices, margin, "goal")
        target, cut = trimmed(world, leg.target, margin)
    target, closed_off = _reachable(world, target, margin, source) if source else (target, 0.0)
    kept = (1 - leg.cut) * (1 - cut) * (1 - closed_off)
    return dataclasses.replace(leg, target=target, cut=1 - kept)


def _fitted_teams(
    world: World, leg: Leg, teams: Teams, margin: float, source: Formation | None
) -> Leg:
    parts = [
        fitted_leg(world, Leg(team.target, team.target.label), margin, team.size, source)
        if not team.home
        else Leg(team.target, team.target.label)
        for team in teams.teams
    ]
    if not (cut := np.average([part.cut for part in parts], weights=[t.size for t in teams.teams])):
        return leg
    target = teams.with_targets([part.target for part in parts])
    return dataclasses.replace(leg, target=target, cut=1 - (1 - leg.cut) * (1 - float(cut)))


def fitted_source(
    world: World, source: Formation, kind: RobotKind, agents: int | None
) -> Formation:
    """An area is trimmed like a target. Listed starts stay, and only must not touch a wall."""
    if not _is_list(source, agents):
        return _reachable(world, trimmed(world, source, kind.standoff)[0], kind.standoff, None)[0]
    require_clear(world, source.vertices, kind.radius, "start")
    return source


def cut_notice(leg: Leg) -> str:
    """What the user is told of a trimmed target; empty for a whole one."""
    share = _percent(leg.cut)
    return f"walls leave no room on {share} of the target {leg.label}; it is cut." * (leg.cut > 0)


def require_clear(world: World, points: Array, margin: float, what: str) -> None:
    """Refuse starts or goals that are in a wall, or within `margin` of one."""
    bad = points[~_fit(world, points, margin)]
    if not len(bad):
        return
    _require_on_maps(world, bad[0], f"the {what}")
    clearance = world.clearance(bad)
    least = clearance.min()
    others = f", and {len(bad) - 1:,} more lack room" * (len(bad) > 1)
    fault = f"is {least:.3g} m from a wall, where a robot needs {margin:.3g} m"
    raise InputError(
        f"the {what} at {place(bad[clearance.argmin()])} "
        f"{fault if least > 0 else 'is inside a wall'}{others}. "
        f"Move {'them' if others else 'it'}, or check the map's origin and resolution."
    )


def _require_on_maps(world: World, point: Array, what: str) -> None:
    if name := world.map_that_ends_before(point):
        raise InputError(
            f"{what} at {place(point)} lies beyond the edge of {name}, where all counts as a wall. "
            "If that file is a keep-out mask, give it 'mask: true'. Otherwise, check the map's "
            "origin and resolution."
        )


def _is_list(formation: Formation, agents: int | None) -> bool:
    return isinstance(formation, Points) and len(formation.vertices) <= (agents or LISTED)


def _fit(world: World, points: Array, margin: float) -> Array:
    if not margin:
        return ~world.blocked(points)
    return np.asarray(world.clearance(points, 2 * margin) >= margin)


def _only(points: Points, kept: Array) -> Points:
    names = tuple(itertools.compress(points.names, kept))
    colors = None if points.colors is None else points.colors[kept]
    return dataclasses.replace(points, vertices=points.vertices[kept], names=names, colors=colors)


def _reachable(
    world: World, floor: Formation, margin: float, source: Formation | None
) -> tuple[Formation, float]:
    """A map's floor that is joined to the `source`, or else its largest part, and the share cut.

    A lidar sees floor through gaps and windows that no robot can pass. Other formations are kept
    whole, so that a shape which is walled off is refused later.
    """
    if not is_map(floor):
        return floor, 0.0
    sheet = _fine(floor)
    height, width = sheet.weights.shape
    clear = world.clear_cells(sheet.vertices, (height, width), margin)
    # A rim of floor joins all that may be joined beyond the sheet, and holds the starts out there.
    rim = np.pad(clear, 1, constant_values=True)
    regions = ndimage.label(rim)[0]
    own = regions[1:-1, 1:-1] * (sheet.weights > 0)
    if source is None:
        served = np.array([np.bincount(own.ravel(), minlength=2)[1:].argmax() + 1])
    else:
        origin = sheet.vertices[0]
        axes = sheet.vertices[1:] - sheet.vertices[0]
        cells = (source.reference(PROBES) - origin) @ np.linalg.inv(axes) + 1
        columns, rows = np.clip(cells, 0, [width + 1, height + 1]).astype(int).T
        # A listed start may be nearer to a wall than the margin, so take the nearest clear cell.
        nearest = ndimage.distance_transform_cdt(~rim, return_distances=False, return_indices=True)
        served = regions[tuple(nearest[:, rows, columns])]
    weights = sheet.weights * (np.isin(own, served) | (own == 0))
    cut = 1 - float(np.count_nonzero(weights) / np.count_nonzero(sheet.weights))
    if cut in (0, 1):
        return floor, 0.0
    origin_of_way = "where the robots start" if source else "its largest part"
    note = (
        f"No way leads to {_percent(cut)} of its floor from {origin_of_way}, so that is left out."
    )
    return dataclasses.replace(sheet, weights=weights).noting(note), cut


def _percent(share: float) -> str:
    return f"{share:.1%}" if share >= 0.001 else "under 0.1%"


def _clear_lines(world: World, drawing: Lines, margin: float) -> Lines | None:
    """The pieces of the lines that are more than `margin` clear of the walls, if there are any."""
    step = drawing.extent.max() / SIDE_PIXELS
    pieces = []
    for line in drawing.lines:
        points = resampled(line, step)
        # With half a step more, the segment between two points that fit is clear as well.
        fits = _fit(world, points, margin + step / 2)
        runs = np.flatnonzero(np.diff(np.r_[False, fits, False])).reshape(-1, 2)
        pieces += [points[first:stop] for first, stop in runs if stop > first + 1]
    if not pieces:
        return None
    clear = Lines.joining(pieces, drawing.vertices[:3])
    colors = drawing.colors_at(clear.outline())
    return dataclasses.replace(drawing, vertices=clear.vertices, spans=clear.spans, colors=colors)


def _fine(formation: Formation) -> Pixels:
    """The same area on a sheet of nearly square pixels, neither coarse nor huge."""
    if isinstance(formation, Surface):
        return dataclasses.replace(footprint(formation), label=formation.label)
    assert isinstance(formation, Pixels)
    weights = formation.weights
    colors = formation.colors
    origin = formation.vertices[0]
    axes = formation.vertices[1:] - formation.vertices[0]
    if (factor := math.ceil(max(weights.shape) / MOST_SIDE_PIXELS)) > 1:
        levels = weights * np.uint8(255 // weights.max())
        weights = np.asarray(Image.fromarray(levels).reduce(factor))
        axes = axes * factor
        colors = None if colors is None else colors[::factor, ::factor]
    else:
        size = (norms(axes) * weights.shape[::-1]).max() / SIDE_PIXELS
        across, up = np.maximum(np.round(norms(axes) / size), 1).astype(int)
        weights = weights.repeat(up, 0).repeat(across, 1)
        axes = axes / [[across], [up]]
        colors = None if colors is None else colors.repeat(up, 0).repeat(across, 1)
    frame = np.vstack([origin, origin + axes])
    return Pixels(frame, weights, label=formation.label, notes=formation.notes, colors=colors)
