"""The lanes that robots may drive on: a directed graph of straight lines that keep off the walls.

The medial axis finds every door. Nodes beside the jutting corners give a wide door several lanes,
and a hexagonal lattice gives room to pass on open floor. The robots' own places are nodes too, so
no place need lie on a lattice. Each node is joined to its nearest in every direction (a Yao graph).
Planar points are complex numbers.
"""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy.sparse import csr_matrix
from scipy.sparse.csgraph import dijkstra
from scipy.spatial import cKDTree

from ...base import limits
from ...base.arrays import Array
from ...world.faces import as_complex, as_pairs
from ...world.sight import Places, in_sight
from ...world.world import World
from ..routing.roadmap import KEPT_ROADMAPS, Roadmap
from ..routing.routes import MOST_ENTRIES, SEARCH_ENTRIES
from ..routing.skeleton import skeleton, thinned

CONES = 12  # directions in which a node is joined; paths are then some 3% too long
NEAREST = 30  # nodes among which each cone's nearest is looked for
LATTICE_NODES = 2500  # at most, over the world's bounding box
LANE_PITCH = 1.17  # spacings between the lattice's nodes, so that its rows can pass each other
CROWDED = 2.5  # spacings between two places, below which the lattice round them is at its finest
CORNER_RADII = 1.25  # how far off a corner its nodes stand, so that the lines between them clear it
DISTINCT = 0.45  # spacings between two nodes, below which one of them adds nothing
SLANT = np.exp(1j * np.pi / 3)  # from a node of the lattice to one in the next row
RING = np.exp(2j * np.pi * np.arange(24) / 24)  # directions of the nodes round a disc
RING_RADII = 1.02  # so that the lines between them clear it
SHORTEST = 1e-9  # m; SciPy takes a length of zero for no edge


@dataclass(frozen=True)
class Discs:
    """What stands in the way and is in no map. A robot's centre keeps `radius` from each `centre`.

    A lost robot of another host may be anywhere within its `drift`. From inside its disc, the
    safety filter lets a robot move only in directions that leave all of those places behind.
    """

    centre: Array = field(default_factory=lambda: np.zeros(0, complex))
    radius: Array = field(default_factory=lambda: np.zeros(0))
    drift: Array = field(default_factory=lambda: np.zeros(0))

    def __add__(self, other: Discs) -> Discs:
        return Discs(*map(np.append, vars(self).values(), vars(other).values()))

    def clearance(self, points: Array) -> Array:
        """From each point to the nearest disc's edge. It is negative inside."""
        return np.asarray(
            (np.abs(points[:, None] - self.centre) - self.radius).min(axis=1, initial=np.inf)
        )


@dataclass(frozen=True)
class Floor:
    """An enclosed world, for robots that keep `radius` from walls and `spacing` from each other."""

    world: World
    radius: float
    spacing: float
    discs: Discs = field(default_factory=Discs)


@dataclass(frozen=True, eq=False)
class Lanes:
    """Nodes, of which the given places come first, and edges that are sorted by their `tail`."""

    at: Array
    clearance: Array  # of each node, beyond what a robot must keep
    tail: Array
    head: Array

    @cached_property
    def length(self) -> Array:
        return np.maximum(np.abs(self.at[self.head] - self.at[self.tail]), SHORTEST)

    def distances_to(self, goals: Array) -> Array:
        """Metres along the lanes (goals, nodes) from every node to each of these."""
        nodes = len(self.at)
        remedy = "Use fewer robots, or give an arena round the part of the map that they need."
        limits.require(nodes * len(goals), MOST_ENTRIES, "pairs of a goal and a waypoint", remedy)
        backwards = csr_matrix((self.length, (self.head, self.tail)), (nodes, nodes))
        table = np.empty((len(goals), nodes), np.float32)
        batch = max(1, SEARCH_ENTRIES // nodes)
        for first in range(0, len(goals), batch):
            table[first : first + batch] = dijkstra(backwards, indices=goals[first : first + batch])
        return table


def lanes_of(floor: Floor, places: Array) -> Lanes:
    """The lanes that join these `places`, which become the first nodes."""
    world = floor.world
    discs = floor.discs
    axis, spread = _fixed_nodes(world, floor.radius, floor.spacing)
    exits, left_from = _exits(floor, places)
    rings = discs.centre + RING_RADII * discs.radius * RING[:, None]
    own = Places.among(world, as_pairs(places))
    nodes = own + exits + axis.nodes + _standable(floor, rings.ravel())
    spread += _standable(floor, _near_crowds(floor, places))
    nodes += spread[_distinct(spread.at, nodes.at, DISTINCT * floor.spacing)]

    first_of_axis = len(own) + len(exits)
    node, length = axis.links(own)
    place, nth = np.nonzero(np.isfinite(length))
    to_axis = np.c_[place, first_of_axis + node[place, nth]]
    ways_out = np.c_[left_from, len(own) + np.arange(len(exits))]
    near = _unique(np.vstack([_nearest_in_cones(nodes.at), ways_out]))
    near = near[in_sight(world, nodes[near[:, 0]], nodes[near[:, 1]], floor.radius)]
    edges = _unique(np.vstack([first_of_axis + axis.edges, to_axis, near]))

    at = as_complex(nodes.at)
    edges = np.vstack([edges, edges[:, ::-1]])
    edges = edges[_clear_of(discs, at, edges, len(places))]
    tail, head = edges[np.argsort(edges[:, 0], kind="stable")].T
    clearance = np.minimum(nodes.clearance - floor.radius, discs.clearance(at))
    return Lanes(at, clearance, tail.copy(), head.copy())


def medial_axis(floor: Floor) -> Roadmap:
    """A roadmap that joins just what the lanes join, if no disc is in the way."""
    return _fixed_nodes(floor.world, floor.radius, floor.spacing)[0]


@functools.lru_cache(KEPT_ROADMAPS)
def _fixed_nodes(world: World, radius: float, spacing: float) -> tuple[Roadmap, Places]:
    """The medial axis, and the nodes at corners and on open floor, which no robot changes."""
    floor = Floor(world, radius, spacing)
    pitch = _pitch(floor)
    middles, edges = skeleton(world, radius, spacing=radius)
    nodes = middles
    if len(middles):
        nodes, edges = thinned(world, middles, edges, radius)
    corners = _standable(floor, _beside_corners(world, CORNER_RADII * radius))
    corners = corners[corners.clearance > 0.95 * CORNER_RADII * radius]
    corners = corners[_distinct(corners.at, nodes.at, max(DISTINCT * spacing, pitch / 6))]
    spread = corners + _standable(floor, _lattice(world, pitch))
    spread = spread[_distinct(spread.at, nodes.at, DISTINCT * spacing)]
    # A niche may hold none of those, and yet be where one robot lets another pass.
    niches = middles[np.argsort(middles.clearance, kind="stable")]
    niches = niches[_distinct(niches.at, (nodes + spread).at, pitch)]
    return Roadmap(world, radius, nodes, edges), spread + niches


def _lattice(world: World, pitch: float) -> Array:
    columns, rows = np.ptp(world.bounds, axis=0) / pitch / [1, SLANT.imag]
    column, row = np.mgrid[: math.ceil(columns) + 1, : math.ceil(rows) + 1].reshape(2, -1)
    corner = as_complex(world.bounds)[0]
    return np.asarray(corner + pitch * (column + row % 2 / 2 + 1j * SLANT.imag * row))


def _pitch(floor: Floor) -> float:
    """Of the lattice. A small floor gets half lanes, and a large one fewer than it has room for."""
    area = np.prod(np.ptp(floor.world.bounds, axis=0))
    affordable = math.sqrt(area / LATTICE_NODES / SLANT.imag)
    lane = LANE_PITCH * floor.spacing
    return lane / 2 if affordable < lane / 2 else max(lane, affordable)


def _exits(floor: Floor, places: Array) -> tuple[Places, Array]:
    """Nodes all round each place that lies in a disc, and which place each is for."""
    depth = -floor.discs.clearance(places)
    inside = np.flatnonzero(depth > 0)
    around = places[inside, None] + (depth[inside, None] + floor.spacing / 2) * RING
    exits = Places.among(floor.world, as_pairs(around.ravel()))
    fits = exits.clearance >= floor.radius
    return exits[fits], inside.repeat(len(RING))[fits]


def _near_crowds(floor: Floor, places: Array) -> Array:
    """Points of a lattice of lanes about the places that lie close together, on a large floor."""
    pitch = LANE_PITCH * floor.spacing
    if _pitch(floor) <= pitch:
        return np.zeros(0, complex)
    distinct = as_pairs(np.unique(places))
    crowded = cKDTree(distinct).query(distinct, [3])[0][:, 0] < CROWDED * floor.spacing
    points = as_complex(distinct[crowded]) / pitch
    row = np.round(points.imag / SLANT.imag)
    column = np.round(points.real - row * SLANT.real)
    around = np.array([0, 1, -1, 1j, -1j, 1 - 1j, 1j - 1])
    cells = np.unique((column + 1j * row)[:, None] + around)
    return np.asarray(pitch * (cells.real + cells.imag * SLANT))


def _beside_corners(world: World, distance: float) -> Array:
    """Three points off each jutting corner: straight out, and square to each of its faces."""
    start, end = as_complex(world.faces).T
    ending, beginning = np.argsort(end), np.argsort(start)
    outward = -1j * (end - start) / np.abs(end - start)
    before, after = outward[ending], outward[beginning]
    jutting = (after * before.conj()).imag > 0
    directions = np.array([before, after, before + after])[:, jutting]
    return np.ravel(end[ending][jutting] + distance * directions / np.abs(directions))


def _standable(floor: Floor, points: Array) -> Places:
    places = Places.among(floor.world, as_pairs(points[floor.discs.clearance(points) >= 0]))
    return places[places.clearance >= floor.radius]


def _distinct(points: Array, taken: Array, apart: float) -> Array:
    """The indices of points that are `apart` from those that are `taken`, and from earlier ones."""
    kept = np.isinf(cKDTree(taken).query(points, distance_upper_bound=apart)[0])
    pairs = cKDTree(points).query_pairs(apart, output_type="ndarray")
    while len(pairs := pairs[kept[pairs].all(axis=1)]):
        first, second = pairs.T
        kept[second[~np.isin(first, second)]] = False
    return np.flatnonzero(kept)


def _nearest_in_cones(points: Array) -> Array:
    """Pairs of each point and its nearest in each direction."""
    near = cKDTree(points).query(points, min(NEAREST, len(points)))[1].reshape(len(points), -1)
    at = as_complex(points)
    offset = at[near] - at[:, None]
    cone = np.round(np.angle(offset) * CONES / (2 * np.pi)).astype(int) % CONES
    cone = np.where(offset == 0, CONES + (near == np.arange(len(at))[:, None]), cone)
    own = np.arange(len(at)).repeat(near.shape[1])
    first = np.unique(own * (CONES + 2) + cone.ravel(), return_index=True)[1]
    return np.c_[own[first], near.ravel()[first]]


def _unique(edges: Array) -> Array:
    keys = np.unique(edges.min(axis=1) << 32 | edges.max(axis=1))
    edges = np.column_stack(np.divmod(keys, 1 << 32))
    return edges[edges[:, 0] != edges[:, 1]]


def _clear_of(discs: Discs, at: Array, edges: Array, places: int) -> Array:
    """Which edges keep off the discs, or lead straight out of one from one of the first `places`.

    A place keeps only its surest ways out: those well inside the directions that the filter allows,
    or else those just inside. With none, it keeps the ways that it would have without any drift,
    since its own host may know where the lost robot stands.
    """
    tail, head = edges.T
    length = np.abs(at[head] - at[tail])
    direction = (at[head] - at[tail]) / np.maximum(length, SHORTEST)
    sureness = np.full(len(edges), 3)  # 0 for an edge that leads into a disc
    for centre, radius, drift in zip(discs.centre, discs.radius, discs.drift, strict=True):
        near = np.flatnonzero((np.abs(centre - at[tail]) < radius + length) & (length > 0))
        local = (centre - at[tail[near]]) * direction[near].conj()
        outside = np.abs(local - np.clip(local.real, 0, length[near])) >= radius
        behind = np.where(tail[near] < places, -local.real, -1.0)
        well = (drift + np.abs(local)) / 2 if drift else 0.0
        leaving = np.select([behind < 0, behind < drift, behind < well], [0, 1, 2], 3)
        sureness[near] = np.minimum(sureness[near], np.where(outside, 3, leaving))
    surest = np.ones(len(at), int)
    np.maximum.at(surest, tail[length > 0], sureness[length > 0])
    return np.asarray(sureness >= surest[tail])
