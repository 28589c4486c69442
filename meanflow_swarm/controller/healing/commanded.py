"""The motion that rows and fields command of a few agents, window by window."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from ...base.arrays import Array
from ...protocol.push import Push
from ..belief import Broadcast, Snapshot
from .outlook import compared

FOLLOWED = 2**16  # agents under a broadcast field, whose ways are worked out for a new fit

Flow = Callable[[Array, Array, Array, Array, Array], Array]  # as `Belief.flow`


@dataclass(frozen=True)
class Course:
    """Where agents (m, d) should be."""

    z: Array
    driven: Array  # s for which each had a row in force
    needed_row: Array  # the start of the latest row that this rests on


class Commanded:
    """Follows the agents `index`, whose c it keeps from one call to the next.

    Agents with a field on board work out their c when a window begins, and so does this.
    """

    def __init__(self, index: Array, states: int, flow: Flow) -> None:
        self.index = index
        self._flow = flow
        self._c = np.zeros((len(index), states))
        self._window_of_c = np.full(len(index), -math.inf)  # by its start

    def course(
        self, history: Iterable[Broadcast], push: Push, z: Array, since: Array, until: Array
    ) -> Course:
        """From the states `z`, between two instants for each agent."""
        z = z.copy()
        driven = np.zeros(len(z))
        needed_row = np.full(len(z), -math.inf)
        for broadcast, start, end, expiry in _windows(list(history), since.min(), until.max()):
            first = np.maximum(since, start)
            last = np.minimum(until, expiry)
            moving = np.flatnonzero((last > first) & broadcast.sent[self.index])
            if not len(moving):
                continue
            if broadcast.law:
                c = self._on_board(broadcast, z, moving, first, start, end)
            else:
                c = broadcast.c[self.index[moving]]
            seconds = (last - first)[moving]
            z[moving] = self._flow(z[moving], c, first[moving], seconds, end - last[moving])
            z[moving] += push.drift(seconds)
            driven[moving] += seconds
            needed_row[moving] = broadcast.start
            z[moving[last[moving] == broadcast.expires], push.dim :] = 0.0  # they come to rest
        z[:, : push.dim] += (until - since - driven)[:, None] * push.rate[: push.dim]
        return Course(z, driven, needed_row)

    def _on_board(
        self,
        broadcast: Broadcast,
        z: Array,
        moving: Array,
        first: Array,
        start: float,
        end: float,
    ) -> Array:
        """An agent that is met in mid-window is taken to go on as the field says from there."""
        new = moving[self._window_of_c[moving] != start]
        if len(new):
            assert broadcast.law
            t = float(np.median(first[new])) - broadcast.start
            self._c[new] = broadcast.law(z[new], self.index[new], t, end - broadcast.start)
            self._window_of_c[new] = start
        return self._c[moving]


def followed(
    flow: Flow,
    history: list[Broadcast],
    push: Push,
    measured: Snapshot,
    stamps: Array,
    rough: Snapshot,
    instant: float,
) -> Snapshot:
    """The `rough` prediction for `instant`, made exact for the agents that it leaves alive.

    Those are all of a small swarm, and enough to stand for a large one.
    """
    index = compared(measured.alive, FOLLOWED)
    commanded = Commanded(index, measured.z.shape[1], flow)
    until = np.maximum(stamps[index], instant)
    course = commanded.course(history, push, measured.z[index], stamps[index], until)
    rough.z[index] = course.z - push.trim
    chosen = np.zeros(len(stamps), bool)
    chosen[index] = True
    return replace(rough, alive=chosen)


def next_window(history: Iterable[Broadcast], now: float) -> float:
    """When agents with a field on board next work out a c. It is −∞ if they follow rows."""
    windows = _windows(list(history), now, math.inf)
    return next((over for broadcast, _, _, over in windows if broadcast.law), -math.inf)


def _windows(
    history: list[Broadcast], since: float, until: float
) -> Iterator[tuple[Broadcast, float, float, float]]:
    """Each window that is in force between two instants: its start, its end and its expiry."""
    for broadcast, following in zip(history, [*history[1:], None], strict=False):
        over = min(broadcast.expires, following.start if following else math.inf)
        if over <= since or broadcast.start >= until:
            continue
        if not broadcast.law:
            yield broadcast, broadcast.start, broadcast.end, over
            continue
        edges = np.linspace(broadcast.start, broadcast.end, broadcast.windows + 1)
        for k in np.flatnonzero((edges[1:] > since) & (edges[:-1] < min(until, over))):
            yield broadcast, edges[k], edges[k + 1], min(edges[k + 1], over)
