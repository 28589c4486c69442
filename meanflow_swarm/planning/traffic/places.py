"""The floor that a plan is made on, and the places that each group can take there."""

from __future__ import annotations

import numpy as np
from scipy.spatial import cKDTree

from ...base.arrays import Array
from ...robots.wheeled import Wheeled
from ...world.faces import as_complex
from ...world.world import World
from ..routing.course import enclosed, open_slots, plan_course
from ..routing.roadmap import roadmap_of
from .lanes import Discs, Floor, medial_axis
from .records import Group

WALL_ROOM = 1.06  # times the distance that the safety filter keeps, so that it lets a lane pass
SPACING = 0.99  # gaps between robots, so that two places which are a gap apart never conflict
PASSING = 0.4  # of the way from the filter's margin to the gap: any way round a disc beats none
SCAN_ROOM = 0.08  # m from a body to what a lidar has seen: a little more than its filter keeps
OPEN_FLOOR = 4  # gaps round the robots and their places, in which lanes and parking places can lie


def floor_of(kind: Wheeled, world: World | None, scene: Array, discs: Discs) -> Floor:
    """The walls, or else the arena's edge. An open floor ends well beyond the `scene`."""
    radius = max(kind.standoff, WALL_ROOM * kind.margins.wall)
    if not world:
        far = OPEN_FLOOR * kind.gap + discs.radius.max(initial=0.0)
        box = np.array([scene.min(axis=0) - far, scene.max(axis=0) + far])
        world = World([]).inside(box if kind.arena is None else kind.arena)
    return Floor(enclosed(world, radius, scene), radius, SPACING * kind.gap, discs)


def standing_robots(kind: Wheeled, places: Array, drift: Array | float = 0.0) -> Discs:
    """Robots that will not move, each within its `drift` of its place."""
    margins = kind.margins
    drift = np.broadcast_to(drift, len(places))
    radius = margins.robot + PASSING * (margins.gap - margins.robot) + drift
    return Discs(as_complex(places), radius, drift)


def outlines(kind: Wheeled, points: Array, places: Array) -> Discs:
    """Points that lidars have seen. A robot may try any of the `places` at which its body fits."""
    radius = np.full(len(points), kind.radius + SCAN_ROOM)
    if len(points):
        nearest = 0.99 * cKDTree(places).query(points)[0]
        radius = np.where(
            nearest > kind.radius + SCAN_ROOM / 2, np.minimum(radius, nearest), radius
        )
    return Discs(as_complex(points), radius, np.zeros(len(points)))


def with_places(floor: Floor, starts: Array, group: Group, gap: float, strict: bool) -> Group:
    """The group with places that its robots can get to, and parking places for its spares.

    If `strict`, a target that the walls shut off is refused.
    """
    if group.target is None or not len(group.robots):
        return group
    own = starts[group.robots]
    places = open_slots(medial_axis(floor), own, group.places, group.target, gap, strict)
    if len(places) < len(own):
        roadmap = roadmap_of(floor.world, floor.radius)
        places = plan_course(roadmap, own, places, gap, strict).routes.goals
    return group._replace(places=places)
