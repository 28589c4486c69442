"""Which agents report their state: all of them, or a sample that every node works out alike."""

from __future__ import annotations

import numpy as np

from ..base.arrays import Array


class Reporters:
    """Numbers the agents that report, from 0. Whoever listens keeps a line for each of them.

    A sample of at most `most` has one agent from each of that many equal runs of ids. So it covers
    every large host. The one is drawn at random, since a fixed step might pick a grid's columns.
    """

    def __init__(self, ids: range, most: int | None = None) -> None:
        self._ids = ids
        self.is_capped = bool(most)  # if so, nothing may be sent to single agents either
        self._sample: Array | None = None
        if most and most < len(ids):
            firsts = -(-np.arange(most + 1) * len(ids) // most)
            self._sample = ids.start + np.random.default_rng(0).integers(firsts[:-1], firsts[1:])

    def __len__(self) -> int:
        return len(self._ids if self._sample is None else self._sample)

    @property
    def is_sample(self) -> bool:
        return self._sample is not None

    @property
    def basis(self) -> str:
        """A sentence on why a verdict is not verified. It is empty if every agent reports."""
        if not self.is_sample:
            return ""
        return f"This rests on a sample of {len(self):,} of the {len(self._ids):,} agents."

    def ids(self, lines: Array) -> Array:
        return lines + self._ids.start if self._sample is None else self._sample[lines]

    def lines(self, ids: Array) -> Array:
        """Of agents that report."""
        offsets = ids.astype(np.int64) - self._ids.start
        return offsets if self._sample is None else offsets * len(self) // len(self._ids)

    def includes(self, ids: Array) -> Array:
        inside = (ids >= self._ids.start) & (ids < self._ids.stop)
        if self._sample is not None:
            inside[inside] = self._sample[self.lines(ids[inside])] == ids[inside]
        return np.asarray(inside)

    def scaled(self, count: int) -> int:
        """How many agents so many reporters stand for."""
        return round(count * len(self._ids) / len(self))
