"""One layer of the flow, fitted to where some points should move."""

from __future__ import annotations

import math

import numpy as np
from scipy.spatial import cKDTree

from ...base.arrays import Complex, Mask
from ...fields.walls.distances import SignedDistanceGrid
from ...fields.walls.grid import NodeGrid, Table
from ...world.faces import as_complex, as_pairs
from .teacher import solver

HALO = 3.0  # cells around the points in which a layer has values, for agents that are a little off
PULL = 0.1  # share of its distance from the points that such an agent makes up in a layer
SPARSEST = 24  # a layer's whole grid has at most this many nodes for each that has a value
OUTLIERS = 0.005  # share of the points that a layer leaves to the cost-to-go table
SIZING_POINTS = 16384
SIZING_ROUNDS = 3
# Penalties on a layer's curvature and slope, beside the mean weight of the points on a node.
BENDING = 0.015
STRETCHING = 0.003
APPROACH = 0.5  # share of its clearance that a point keeps at least, from one layer to the next


def fit_layer(points: Complex, steps: Complex, nodes: int, clearance: SignedDistanceGrid) -> Table:
    """The table of about `nodes` values that is nearest to `steps` at `points`, and smooth."""
    crowded = _crowded(points, nodes, clearance)
    points = points[crowded]
    steps = steps[crowded]
    grid = _grid_for(points, nodes, clearance)
    weights = grid.weights(points)
    occupied = np.bincount(weights.indices, minlength=grid.size) > 0
    kept, inward = _halo(grid, occupied)
    weights = weights[:, kept]
    differences = grid.differences(kept)
    laplacian = differences.T @ differences
    penalty = len(points) / nodes * (BENDING * laplacian @ laplacian + STRETCHING * laplacian)
    fitted = as_complex(solver(weights.T @ weights + penalty)(weights.T @ as_pairs(steps)))

    # Where the swarm parts around a wall, the fit is the mean of both ways, which leads into it.
    places = grid.nodes()[kept]
    before = clearance(places)
    ends = places + fitted + PULL * inward[kept]
    safe = np.where(before > 0, clearance.pushed_out(ends, APPROACH * before), ends)
    # Beyond the points the fit is a guess. Near a wall the cost-to-go table is safer.
    trusted = occupied[kept] | ((before > 0) & (safe == ends) & clearance.in_sight(places, ends))
    return grid.table(kept, np.where(trusted, safe - places, np.nan), np.nan)


def projection(goals: Complex, nodes: int, clearance: SignedDistanceGrid) -> Table:
    """The layer that moves a point near the goals onto them, and leaves one among them alone."""
    grid = _grid_for(goals, nodes, clearance)
    kept = _halo(grid, grid.mass(goals) > 0)[0]
    places = grid.nodes()[kept]
    distinct = np.unique(goals)
    tree = cKDTree(as_pairs(distinct))
    distances, nearest = tree.query(as_pairs(places))
    # The goals are a sample. Were its gaps not allowed for, agents would gather on its points.
    gap = min(float(np.median(tree.query(tree.data[::16], k=[4])[0])), grid.spacing / 2)
    return grid.table(kept, np.where(distances > gap, distinct[nearest] - places, 0), np.nan)


def _crowded(points: Complex, nodes: int, clearance: SignedDistanceGrid) -> Mask:
    """Which points are not outliers, whose halos would take most of a layer's nodes."""
    extent = np.ptp(as_pairs(points), axis=0) + clearance.grid.spacing
    grid = NodeGrid.around(points, math.sqrt(extent.prod() / nodes))
    density = grid.interpolate(grid.mass(points), points)
    return density >= np.quantile(density, OUTLIERS)


def _grid_for(points: Complex, nodes: int, clearance: SignedDistanceGrid) -> NodeGrid:
    """The grid on which the points and their halo take up about `nodes` nodes."""
    extent = np.ptp(as_pairs(points), axis=0) + clearance.grid.spacing
    finest = math.sqrt(extent.prod() / (SPARSEST * nodes)) + extent.sum() / nodes
    spacing = finest * math.sqrt(SPARSEST)
    some = points[:: 1 + len(points) // SIZING_POINTS]
    for _ in range(SIZING_ROUNDS):
        grid = NodeGrid.around(some, spacing, (HALO + 2) * spacing)
        taken = _halo(grid, grid.mass(some) > 0)[0].sum()
        spacing = max(spacing * math.sqrt(taken / nodes), finest)
    return NodeGrid.around(points, spacing, (HALO + 2) * spacing)


def _halo(grid: NodeGrid, occupied: Mask) -> tuple[Mask, Complex]:
    """Which nodes are occupied or near one that is, and each node's way to the nearest such."""
    nodes = grid.nodes()
    inward = nodes[grid.nearest(occupied)] - nodes
    return np.abs(inward) < (HALO + 0.1) * grid.spacing, inward
