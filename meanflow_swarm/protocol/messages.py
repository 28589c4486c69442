"""The two things that cross the swarm's network, as arrays: rows and state reports.

Tables with a line for each agent are stored column by column (order="F"), here and in those who
keep them. NumPy is several times slower along lines of a few numbers.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..base.arrays import Array

ID, START, END, EXPIRES, C = 0, 1, 2, 3, slice(4, None)  # the columns of a row
EVERYONE = -1  # as the id of a row that expires as it starts: a stop for the whole swarm
# Report fields of robots that share a floor with other hosts' robots (agent/ground/neighbours.py).
LEASE = ("leeway", "speed_limit", "limit_seconds", "heard_age")
# The field `fault` is an index into this. A robot that is stopped for one goes on reporting.
FAULTS = ("", "a pose that jumped", "not moving as commanded", "being lost", "a scan that stopped")
_TYPES = {  # every other field is float32
    **dict.fromkeys(("id", "dynamics", "host_first", "host_count", "receipt_first"), "<u4"),
    **dict.fromkeys(("row", "expires"), "<f8"),
}


def make_rows(ids: Array, start: float, end: float, expires: float, c: Array) -> Array:
    """A row for each agent: id, start, end, expires, c0, c1, …"""
    rows = np.empty((len(ids), 4 + c.shape[1]), order="F")
    rows[:, ID], rows[:, START : EXPIRES + 1], rows[:, C] = ids, (start, end, expires), c
    return rows


def state_fields(dim: int, states: int) -> list[str]:
    """The names of the state's components: x, y, (z,) then s2, s3, … by their index."""
    return [*"xyz"[:dim], *(f"s{k}" for k in range(dim, states))]


@dataclass(frozen=True)
class Report:
    """Agents as measured at `stamp`. `points` is a record array (docs/ros-interface.md)."""

    stamp: float
    points: Array

    @classmethod
    def of(cls, stamp: float, size: int, fields: dict[str, Array | float]) -> Report:
        """Each field is one number for all, one for each agent, or a line of them for each."""
        shapes = dict.fromkeys(("x", "y", "z", "id"), ())
        shapes |= {name: getattr(values, "shape", ())[1:] for name, values in fields.items()}
        layout = [(name, _TYPES.get(name, "<f4"), shape) for name, shape in shapes.items()]
        points = np.zeros(size, layout)
        for name, values in fields.items():
            points[name] = values
        return cls(stamp, points)

    @classmethod
    def of_those(cls, stamp: float, chosen: Array, fields: dict[str, Array | float]) -> Report:
        """As `of`, for the agents in the mask `chosen`. The others cost next to nothing."""
        if chosen.all():
            return cls.of(stamp, len(chosen), fields)
        lines = np.flatnonzero(chosen)
        theirs = {
            name: values[lines] if isinstance(values, np.ndarray) and values.ndim else values
            for name, values in fields.items()
        }
        return cls.of(stamp, len(lines), theirs)

    def has(self, *names: str) -> bool:
        return set(names) <= set(self.points.dtype.names or ())

    def columns(self, names: list[str]) -> Array:
        """These fields side by side, in float64."""
        result = np.empty((len(self.points), len(names)), order="F")
        with np.errstate(invalid="ignore"):  # a signalling NaN
            for k, name in enumerate(names):
                result[:, k] = self.points[name]
        return result

    def where(self, keep: Array) -> Report:
        return self if keep.all() else Report(self.stamp, self.points[keep])


def unrepeated(keys: Array) -> Array:
    """Which entries occur only once."""
    if keys.dtype.kind != "c" and (keys[1:] > keys[:-1]).all():
        return np.ones(len(keys), bool)
    _, which, counts = np.unique(keys, return_inverse=True, return_counts=True)
    return counts[which] == 1
