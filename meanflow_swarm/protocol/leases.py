"""What hosts of ground robots and their controller tell each other, so that robots keep apart.

`agent/ground/neighbours.py` states the invariant that these messages uphold.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..base.arrays import Array
from .messages import Report

NEVER = 1e6  # s; the age of what has not happened
ROUNDING = 1e-3  # s, of a time that travels as a float32 age
# The ids that a report's host serves, and the seconds since it heard any other host.
HOST = ("host_first", "host_count", "host_quiet")
# The fields of `Receipts` that hold several ages in each point, for the ids from `receipt_first`.
RECEIPT_LINES = ("receipt_age", "receipt_free", "receipt_ignored")

# The columns of a notice. The controller says of one robot that it is given up, or that it is not.
# That holds from `since` to `until`, and two notices of one robot that differ never overlap.
NOTICE = ("id", "given_up", "since", "until")


class Receipts(NamedTuple):
    """What a host says of other hosts' robots. It has an entry for each of `ids`, in ROS time."""

    ids: Array
    heard: Array  # the stamp of the robot's latest report that the host has
    free_until: Array  # a robot that is far away may outlast that report's lease until then
    ignored_until: Array  # the host's own robots have driven without this one's receipts until then

    def fields(self, now: float, carriers: Array) -> dict[str, Array]:
        """Fields for a report, shared out among the points that the mask `carriers` picks.

        `ids` must be those of the whole swarm, in order. A field that says nothing is left out.
        """
        each = math.ceil(len(self.ids) / max(int(carriers.sum()), 1))
        first = each * np.maximum(np.cumsum(carriers) - 1, 0)
        index = np.minimum(first[:, None] + np.arange(each), len(self.ids) - 1)
        fields = {"receipt_first": first, "receipt_age": _ages(now, self.heard)[index]}
        if (self.free_until > now).any():
            fields["receipt_free"] = _ages(now, self.free_until)[index]
        if (self.ignored_until > -math.inf).any():
            fields["receipt_ignored"] = _ages(now, self.ignored_until)[index]
        return fields

    @classmethod
    def of(cls, report: Report, wanted: range) -> Receipts:
        """A report's receipts for the robots `wanted`. Rounding never lengthens a permit."""
        if not report.has("receipt_first", "receipt_age"):
            return cls._for_all(report, wanted)
        heard = _times(report, "receipt_age")
        ids = report.points["receipt_first"].astype(int)[:, None] + np.arange(heard.shape[1])
        free_until = _times(report, "receipt_free", heard.shape)
        ignored_until = _times(report, "receipt_ignored", heard.shape)
        chosen = (ids >= wanted.start) & (ids < wanted.stop)
        chosen &= np.isfinite(heard + free_until + ignored_until)
        return cls(
            ids[chosen],
            heard[chosen] + ROUNDING,
            free_until[chosen] - ROUNDING,
            ignored_until[chosen] + ROUNDING,
        )

    @classmethod
    def _for_all(cls, report: Report, wanted: range) -> Receipts:
        """Another program may give one `heard_age` for all robots, or take no part in leases."""
        age = max(report.points["heard_age"].max(), 0.0) if report.has("heard_age") else 0.0
        heard = np.full(len(wanted), report.stamp - float(age) + ROUNDING)
        never = np.full(len(wanted), -math.inf)
        return cls(np.array(wanted), heard, never, never)


def _ages(now: float, times: Array) -> Array:
    return np.minimum(now - times, NEVER)


def _times(report: Report, name: str, shape: tuple[int, ...] | None = None) -> Array:
    """A field of ages as times (points, entries). One of the wrong length gives NaN."""
    if not report.has(name):
        assert shape
        return np.full(shape, report.stamp - NEVER)
    with np.errstate(invalid="ignore"):  # a signalling NaN
        ages = report.points[name].reshape(len(report.points), -1).astype(float)
    return report.stamp - ages if shape in (None, ages.shape) else np.full(shape, math.nan)
