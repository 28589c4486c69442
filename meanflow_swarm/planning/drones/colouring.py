"""Greedy graph colouring, which keeps drones that would conflict in different groups."""

from __future__ import annotations

import numpy as np

from ...base.arrays import Indices, Pairs


def greedy_colours(count: int, pairs: Pairs, order: Indices) -> Indices:
    """A colour from 0 up for each of `count` vertices, such that no pair shares one.

    The vertices in `order` each take the least colour that is free. Any others get −1.
    """
    edges = np.vstack([pairs, pairs[:, ::-1]])
    edges = edges[edges[:, 0].argsort()]
    neighbours = np.split(edges[:, 1], edges[:, 0].searchsorted(np.arange(1, count)))
    colours = np.full(count, -1)
    for vertex in order:
        taken = set(colours[neighbours[vertex]].tolist())
        colours[vertex] = min(set(range(len(taken) + 1)) - taken)
    return colours
