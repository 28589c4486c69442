"""Shortest ways from anywhere to each of many goals, and who should take which."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.sparse.csgraph import dijkstra

from ...base import limits
from ...base.arrays import Array, norms
from ...world.sight import Places, in_sight
from ..parking import along
from .roadmap import Roadmap

MOST_ENTRIES = 250_000_000  # of the table of goals and nodes: 2 GB at most
SEARCH_ENTRIES = 200_000  # in one call of SciPy's, which holds Python's lock meanwhile
GATHERED = 4_000_000  # entries of the table that are read at once
HOPS = (1, 1, 2, 4, 8)  # nodes by which an aim is moved along the route, while it stays in sight
AIM_RADII = 30  # beyond this, a farther aim hardly changes the direction
WIDE_CLEARANCE = 1.6  # radii that the line to a farther aim keeps from the walls
NO_WAY = 1e3  # times the world's diagonal: the length that stands for no way in an assignment


@dataclass(frozen=True)
class Located:
    """Agents' places, the nodes (n, k) that they see, and how far those are."""

    places: Places
    node: Array
    length: Array

    def __getitem__(self, index: Array | slice) -> Located:
        return Located(self.places[index], self.node[index], self.length[index])

    @property
    def lost(self) -> Array:
        """Who sees no node: one that is in a wall, or walled in."""
        return np.isinf(self.length[:, 0])


@dataclass(frozen=True)
class Ways:
    """Each agent's route to its `chosen` goal. One that has none aims at its own place."""

    chosen: Array
    aim: Array  # a far point of the route that is in plain sight
    beyond: Array  # the route's next point
    left: Array  # its whole length, or 0 if there is none


class Routes:
    """Dijkstra's tree from every goal. The goals are the roadmap's first nodes."""

    def __init__(self, roadmap: Roadmap, goals: Array) -> None:
        self.goals = goals
        self.world = roadmap.world
        self.roadmap = roadmap.extended(Places.among(self.world, goals))
        nodes = len(self.roadmap.nodes)
        remedy = "Use fewer agents, or give an arena round the part of the map that they need."
        limits.require(nodes * len(goals), MOST_ENTRIES, "pairs of a goal and a waypoint", remedy)
        self._left = np.empty((nodes, len(goals)), np.float32)
        self._next = np.empty(self._left.shape, np.min_scalar_type(nodes))
        batch = max(1, SEARCH_ENTRIES // nodes)
        for first in range(0, len(goals), batch):
            roots = np.arange(first, min(first + batch, len(goals)))
            left, before = dijkstra(self.roadmap.graph, indices=roots, return_predecessors=True)
            self._left[:, first : first + batch] = left.T
            self._next[:, first : first + batch] = np.where(before < 0, np.arange(nodes), before).T
        self._no_way = NO_WAY * float(norms(np.ptp(self.world.bounds, axis=0)))

    def locate(self, points: Array) -> Located:
        places = Places.among(self.world, points)
        return Located(places, *self.roadmap.links(places))

    def length(self, agents: Located, chosen: Array) -> Array:
        """Metres through free space from each agent to its own goal; inf if there is no way."""
        return self._entry(agents, chosen)[1]

    def lengths(self, agents: Located, goals: Array) -> Array:
        """As `length`, from each agent to each of `goals`."""
        result = np.full((len(agents.node), len(goals)), np.inf, np.float32)
        batch = max(1, GATHERED // len(self.goals))
        for first in range(0, len(result), batch):
            part = agents[first : first + batch]
            rows = result[first : first + batch]
            for node, length in zip(part.node.T, part.length.T.astype(np.float32), strict=True):
                np.minimum(rows, self._left[node].take(goals, axis=1) + length[:, None], out=rows)
        return result

    def assign(self, agents: Located, goals: Array) -> tuple[Array, Array]:
        """Pairs of an agent and one of `goals`, on least squared length. Either may be left over.

        Squares make an agent that stands in another's way take that one's goal, and leave it its
        own. So two never need to pass each other, in a corridor or in the finished shape.
        """
        cost = self.lengths(agents, goals).astype(float) ** 2
        # Of the goals that are left for an agent with no way, it gets the nearest.
        agent, goal = np.nonzero(np.isinf(cost))
        straight = norms(agents.places.at[agent] - self.goals[goals[goal]])
        cost[agent, goal] = self._no_way**2 + straight**2
        if len(cost) == len(goals):
            # Shifting rows and columns keeps the optimum, and the solver finds it much sooner.
            cost -= cost.mean(axis=1, keepdims=True)
            cost -= cost.mean(axis=0)
        served, chosen = linear_sum_assignment(cost)
        return served, goals[chosen]

    def ways(self, agents: Located, chosen: Array, stride: float) -> Ways:
        """For agents that are about to go `stride` metres at most."""
        aim, length = self._entry(agents, chosen)
        here = agents.places
        nodes = self.roadmap.nodes
        radius = self.roadmap.radius
        found = np.isfinite(length)
        looking = np.flatnonzero(found)
        far = max(AIM_RADII * radius, stride)
        for round_, hops in enumerate(HOPS):
            looking = looking[aim[looking] != chosen[looking]]
            ahead = aim[looking]
            for _ in range(hops):
                ahead = self._next[ahead, chosen[looking]]
            seen = in_sight(self.world, here[looking], nodes[ahead], WIDE_CLEARANCE * radius)
            if not round_:
                # Close to a node, the next is taken however narrowly it is seen.
                close = ~seen & (norms(nodes.at[aim[looking]] - here.at[looking]) < stride + radius)
                seen[close] = in_sight(
                    self.world, here[looking[close]], nodes[ahead[close]], 0.9 * radius
                )
            aim[looking[seen]] = ahead[seen]
            looking = looking[seen & (norms(nodes.at[ahead] - here.at[looking]) < far)]
        at, beyond = np.where(found[:, None], nodes.at[[aim, self._next[aim, chosen]]], here.at)
        left = np.where(found, norms(at - here.at) + self._left[aim, chosen], 0.0)
        return Ways(chosen, at, beyond, left)

    def occupied_by_routes(self, agents: Located, chosen: Array, spacing: float) -> Array:
        """Points on the agents' routes, close enough together to stand for them."""
        node = self._entry(agents, chosen)[0]
        edges = []
        while len(node):
            ahead = self._next[node, chosen]
            edges.append(np.unique(node << 32 | ahead))
            node, chosen = ahead[ahead != node].astype(int), chosen[ahead != node]
        first, last = np.divmod(np.unique(np.concatenate(edges)), 1 << 32)
        return along(self.roadmap.nodes.at[first], self.roadmap.nodes.at[last], spacing)

    def _entry(self, agents: Located, chosen: Array) -> tuple[Array, Array]:
        """The first node of each route, and the route's length."""
        through = agents.length + self._left[agents.node, chosen[:, None]]
        best = np.arange(len(chosen)), through.argmin(axis=1)
        return agents.node[best], through[best]
