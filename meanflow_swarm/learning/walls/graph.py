"""The free space as a graph on a grid, fine enough to join the source to the target."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import ndimage, sparse
from scipy.sparse.csgraph import dijkstra
from scipy.spatial import cKDTree

from ...base.arrays import Array, Complex, Indices, Mask
from ...base.errors import InputError
from ...base.naming import place
from ...fields.walls.distances import SignedDistanceGrid
from ...fields.walls.grid import NodeGrid, Table, directions
from ...world.faces import as_complex, as_pairs
from ...world.world import World

BORDER = 0.3  # of the diagonal around both formations: room for the usual detour
# Cells of clearance. With half a cell no wall lies between two neighbours. With more, a door is
# several nodes wide, which the teacher's paths need to be smooth.
FREE = 0.5
WIDE = 1.25
REFINEMENTS = (1, 4, 16)  # of the number of nodes
MOST_NODES = 640_000
TRUNCATION = 8  # cells, beyond which the stored distance grid does not tell distances apart
# Shares of the swarm that may be walled off from their part of the target. A real map has closed
# pockets, such as the inside of a shelf's outline.
NEGLIGIBLE = 0.005  # with more, a finer grid is tried
POCKETS = 0.05  # with more, the scenario is refused
JUMPS = 2  # a way points 2² nodes ahead, which evens out the grid's eight directions


@dataclass(frozen=True, eq=False)
class FreeSpaceGraph:
    """`clearance` is what an agent of this `radius` has to spare at each node."""

    world: World
    radius: float
    clearance: SignedDistanceGrid

    @classmethod
    def survey(
        cls, world: World, radius: float, starts: Complex, goals: Complex, nodes: int
    ) -> FreeSpaceGraph:
        """The coarsest graph, of `nodes` or more, on which the starts have a way to the goals."""
        best = None
        least = math.inf
        for refinement in REFINEMENTS:
            before = least
            for corners in _boxes(world, np.concatenate([starts, goals])):
                graph = cls._over(world, radius, corners, min(refinement * nodes, MOST_NODES))
                stranded = graph._stranded(starts, goals, WIDE)[0]
                if stranded < least - NEGLIGIBLE:
                    best = graph
                    least = stranded
                if least <= NEGLIGIBLE:
                    break
            # A pocket that a finer grid does not open is taken to be closed.
            if best and least <= (POCKETS if least == before else NEGLIGIBLE):
                return best
        stranded, fault = graph._stranded(starts, goals, FREE)
        if stranded > POCKETS:
            raise InputError(
                f"obstacles: {fault}: no way is {2 * (radius + graph.grid.spacing):.2g} m wide. "
                "Open one, or move the source or the target."
            )
        return graph

    @classmethod
    def _over(cls, world: World, radius: float, corners: Complex, nodes: int) -> FreeSpaceGraph:
        spacing = math.sqrt(np.ptp(as_pairs(corners), axis=0).prod() / nodes)
        grid = NodeGrid.around(corners, spacing, spacing)
        farthest = abs(corners[1] - corners[0])
        clearance = world.clearance(as_pairs(grid.nodes()), farthest) - radius
        return cls(world, radius, SignedDistanceGrid(grid, clearance))

    @property
    def grid(self) -> NodeGrid:
        return self.clearance.grid

    @cached_property
    def free(self) -> Mask:
        return self.clearance.values > FREE * self.grid.spacing

    @cached_property
    def regions(self) -> Indices:
        """For each free node, the number of the connected region that it is in."""
        return ndimage.label(self.free.reshape(self.grid.shape))[0].ravel()[self.free] - 1

    def joined(self, starts: Complex, points: Complex) -> Mask:
        """Which points are in a region where some agent starts."""
        region = self.grid.table(self.free, self.regions).values
        occupied = region[self._nearest(self.free, starts)]
        return np.isin(region[self._nearest(self.free, points)], occupied)

    def distance_grid(self) -> SignedDistanceGrid:
        """A finer table of the clearance near walls, for the model file."""
        spacing = self.grid.spacing / (2 if 4 * self.grid.size < MOST_NODES else 1)
        grid = NodeGrid.around(self.grid.nodes(), spacing)
        most = TRUNCATION * spacing
        clearance = self.world.clearance(as_pairs(grid.nodes()), most + self.radius) - self.radius
        return SignedDistanceGrid(grid, clearance.clip(-most, most))

    def traversal_cost(self, margin: float) -> Array:
        """What a metre costs at each free node: twice the usual at `margin` from a wall."""
        return 1 + (margin / self.clearance.values[self.free]) ** 2

    def cost_to_go(self, goals: Complex, margin: float) -> Table:
        """At each node, the direction of the cheapest way to any goal, times √(its length).

        The root keeps a stored table exact near the goals and small far from them.
        """
        nodes = self.grid.nodes()[self.free]
        tree = cKDTree(as_pairs(goals))
        ends = np.cumsum(self.free)[np.unique(self._nearest(self.free, goals))] - 1
        onward = dijkstra(
            self._edge_costs(margin),
            directed=False,
            indices=ends,
            return_predecessors=True,
            min_only=True,
        )[1]
        onward = np.where(onward >= 0, onward, np.arange(len(nodes)))
        length = np.abs(nodes[onward] - nodes)
        ahead = onward
        for _ in range(JUMPS):
            ahead = ahead[ahead]
        while (onward != onward[onward]).any():  # each round doubles the part of the way summed
            length = length + length[onward]
            onward = onward[onward]
        ways = length * directions(nodes[ahead] - nodes)
        near = np.isin(ahead, ends)
        ways[near] = goals[tree.query(as_pairs(nodes[near]))[1]] - nodes[near]
        ways = self._out_of_walls(ways)
        return Table(self.grid, directions(ways) * np.sqrt(np.abs(ways)))

    def _out_of_walls(self, ways: Complex) -> Complex:
        """The free nodes' ways, and for the others the way to the nearest free node."""
        grid = self.grid
        everywhere = self.grid.table(self.free, ways).values
        nodes = grid.nodes()
        exits = grid.nearest(self.free)
        out = nodes[exits] - nodes
        # A thin wall's nodes serve both its sides, so they must not outweigh those beside them.
        deep = self.clearance.values < -grid.spacing
        out[deep] += directions(out[deep]) * np.abs(everywhere[exits[deep]])
        return np.where(self.free, everywhere, out)

    def _edge_costs(self, margin: float) -> sparse.csr_matrix:
        """The traversal cost between free nodes, along the sides and diagonals of cells."""
        index = np.where(self.free, np.cumsum(self.free) - 1, -1).reshape(self.grid.shape)
        cells = np.array([index[:-1, :-1], index[:-1, 1:], index[1:, :-1], index[1:, 1:]])
        corners = cells[:, (cells >= 0).all(axis=0)]
        sides = index.ravel()[np.array(self.grid.edges(self.free))]
        tails, heads = np.hstack([sides, corners[[0, 3]], corners[[1, 2]]])
        nodes = self.grid.nodes()[self.free]
        rate = self.traversal_cost(margin)
        cost = np.abs(nodes[heads] - nodes[tails]) * (rate[heads] + rate[tails]) / 2
        return sparse.csr_matrix((cost, (tails, heads)), shape=(len(nodes), len(nodes)))

    def _nearest(self, kept: Mask, points: Complex) -> Indices:
        """For each point, the index of a `kept` node that is about the nearest."""
        grid = self.grid
        steps = np.rint(as_pairs(points - grid.origin) / grid.spacing).astype(int)
        column, row = steps.clip(0, [grid.columns - 1, grid.rows - 1]).T
        return grid.nearest(kept)[row * grid.columns + column]

    def _stranded(self, starts: Complex, goals: Complex, cells: float) -> tuple[float, str]:
        """The share of the swarm that has no goal if ways need `cells` of clearance, and why."""
        kept = self.clearance.values > cells * self.grid.spacing
        if not kept.any():
            return 1.0, f"the swarm cannot leave {place(as_pairs(starts[0]))}"
        labels, count = ndimage.label(kept.reshape(self.grid.shape))
        homes = []
        for points in (starts, goals):
            nearest = self._nearest(kept, points)
            # A point that is far from every kept node lies in a passage that the grid misses.
            lost = np.abs(self.grid.nodes()[nearest] - points) > 3 * cells * self.grid.spacing
            homes.append(np.where(lost, 0, labels.ravel()[nearest]))
        held, wanted = (np.bincount(home, minlength=count + 1) / len(home) for home in homes)
        stranded = 1 - float(np.minimum(held, wanted)[1:].sum())
        start = starts[np.argmax(homes[0] == np.argmax(held - wanted))]
        goal = goals[np.argmax(homes[1] == np.argmax(wanted - held))]
        return stranded, (
            f"{stranded:.0%} of the swarm is walled off from its part of the target, "
            f"as {place(as_pairs(start))} is from {place(as_pairs(goal))}"
        )


def _boxes(world: World, points: Complex) -> list[Complex]:
    """Two corners of the box near the points, and then of the whole world if that is larger."""
    rows = as_pairs(points)
    diagonal = float(np.hypot(*np.ptp(rows, axis=0))) or float(np.ptp(world.bounds))
    near = np.array([rows.min(axis=0) - BORDER * diagonal, rows.max(axis=0) + BORDER * diagonal])
    if world.enclosed:
        near = near.clip(*world.bounds)
        whole = world.bounds
    else:
        around = world.bounds + BORDER * diagonal * np.array([[-1], [1]])
        whole = np.array([np.minimum(near[0], around[0]), np.maximum(near[1], around[1])])
    return [as_complex(box) for box in ([near] if np.allclose(near, whole) else [near, whole])]
