"""Each drone's own Bézier pieces, as the polynomial formats write them and read them back."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..base.arrays import Array
from ..base.errors import InputError
from ..planning.drones.flight import Flight
from ..robots.curves import Piece, rate, split

TIME_DECIMALS = 9  # of a second, beyond which two drones' sums of durations differ by rounding


@dataclass(frozen=True)
class Courses:
    """`seconds` (pieces, drones) and `control` (degree + 1, pieces, drones, 3).

    A drone that has fewer pieces than another also has some of no duration, in which it stands.
    """

    seconds: Array
    control: Array

    @classmethod
    def of(cls, flight: Flight) -> Courses:
        pieces = (piece for stage in flight.stages for piece in stage.own_pieces(flight.profile))
        seconds, control = zip(*pieces, strict=True)
        return cls(np.array(seconds), np.stack(control, axis=1))

    @classmethod
    def gathered(cls, drones: list[tuple[Array, Array]]) -> Courses:
        """From each drone's seconds (pieces,) and control points (degree + 1, pieces, 3)."""
        pieces = max(len(seconds) for seconds, _ in drones)
        terms = len(drones[0][1])
        result = cls(np.zeros((pieces, len(drones))), np.empty((terms, pieces, len(drones), 3)))
        for k, (seconds, control) in enumerate(drones):
            result.seconds[: len(seconds), k] = seconds
            result.control[:, : len(seconds), k] = control
            result.control[:, len(seconds) :, k] = control[-1, -1]
        return result

    @property
    def standing(self) -> Array:
        """Whether each piece of each drone is a wait."""
        return np.asarray((self.control == self.control[0]).all(axis=(0, 3)))

    def motion(self) -> tuple[Array, Array, Array]:
        """The control points (terms, curves, 3) of all positions, velocities and accelerations."""
        control = self.control[:, self.seconds > 0]
        seconds = self.seconds[self.seconds > 0, None]
        velocity = rate(control, seconds)
        return control, velocity, rate(velocity, seconds)

    def shared(self) -> Iterator[Piece]:
        """All drones' pieces, cut at each other's knots. One whose course has ended stays there."""
        for start, end in itertools.pairwise(np.union1d(0.0, self._ends).tolist()):
            control, (first, last) = self._in_force(start, end)
            until = split(control, last[:, None])[0]
            yield start, end, split(until, (first / last)[:, None])[1]

    def at(self, time: float) -> Array:
        """The positions (drones, 3). A drone whose course has ended stays there."""
        control, (share,) = self._in_force(time)
        return np.asarray(split(control, share[:, None])[1][0])

    @cached_property
    def _ends(self) -> Array:
        return np.asarray(self.seconds.cumsum(axis=0).round(TIME_DECIMALS))

    def _in_force(self, *times: float) -> tuple[Array, Array]:
        """Each drone's piece at the first of the `times`, and the share of it flown at each."""
        k = (self._ends[:-1] <= times[0]).sum(axis=0)
        drones = np.arange(len(k))
        seconds = np.maximum(self.seconds[k, drones], 10.0**-TIME_DECIMALS)
        shares = 1 + (np.array(times)[:, None] - self._ends[k, drones]) / seconds
        return self.control[:, k, drones], shares.clip(0, 1)


def require_smooth(name: str, seconds: Array, control: Array, rounding: float) -> None:
    """Refuse a drone's pieces if it would jump between two, in position or in velocity.

    `rounding` is how far the file may have moved a coordinate.
    """
    degree = len(control) - 1
    velocity = rate(control, seconds[:, None])
    error = degree * rounding / seconds[:, None]
    joined = np.abs(control[-1, :-1] - control[0, 1:]) <= 2 * rounding
    joined &= np.abs(velocity[-1, :-1] - velocity[0, 1:]) <= 2 * (error[:-1] + error[1:])
    if not joined.all():
        raise InputError(f"{name}: one of its pieces does not begin as the one before ends.")
