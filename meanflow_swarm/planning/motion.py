"""The planned motion of a moving shape: a place for each agent, at each instant."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator

import numpy as np

from ..base.arrays import Array
from ..base.errors import InputError
from ..base.naming import place
from ..robots.rules import Rule, Trajectory

CHECKED_POSITIONS = 500_000  # agents × instants that a rule is shown at once
CHECKED_STEPS = 6  # at most, so that the first breach is found first


class PlannedMotion(ABC):
    """It ends at rest after `duration` seconds, and stands before and after them."""

    duration: float
    remedy: str  # what to change, if it breaks a rule

    @abstractmethod
    def lasting(self, duration: float) -> PlannedMotion:
        """The same motion in another time."""

    @abstractmethod
    def motion(self, t: Array | float, order: int = 0) -> Array:
        """Positions (n, dim) at time t, or their derivative. Many times give (times, n, dim)."""

    @abstractmethod
    def extremes(self, t: Array, order: int = 0) -> Array:
        """As `motion`, for the few places whose motion asks the most."""

    @abstractmethod
    def middles(self, t: Array) -> Array:
        """The shape's middle at these times."""

    @abstractmethod
    def progress(self, t: Array) -> Array:
        """The share of the whole that is done at these times."""

    @abstractmethod
    def instants(self) -> Array:
        """Times so close that each place goes nearly straight between two."""

    def require_allowed(self, rules: list[Rule], ids: Array, start: float = 0.0) -> None:
        """Refuse a motion that breaks a rule. It begins `start` seconds into its leg."""
        for time in self._stretches(len(ids)) if rules else []:
            require_kept(rules, Trajectory(start + time, self.motion(time), ids), self.remedy)

    def _stretches(self, agents: int) -> Iterator[Array]:
        """The instants in short runs that overlap."""
        time = self.instants()
        steps = int(np.clip(CHECKED_POSITIONS // agents, 1, CHECKED_STEPS))
        return (time[first : first + steps + 1] for first in range(0, len(time) - 1, steps))


def require_kept(rules: list[Rule], planned: Trajectory, remedy: str = "Change the leg.") -> None:
    """Refuse a planned motion that breaks a rule, with the place and the instant."""
    for rule in rules:
        if (finding := rule.check(planned)).place is not None:
            raise InputError(
                f"its motion would break a rule at {place(finding.place)}, {finding.time:.1f} s "
                f"into the leg. On that plan {rule.problem(finding)} {remedy}"
            )


def bezier(curve: Callable[[float, int], Array], start: float, end: float, orders: int) -> Array:
    """The control points of the polynomial that meets a curve at both times, in `orders` terms.

    `curve(t, k)` is its derivative of order k.
    """
    degree = 2 * orders - 1

    def half(time: float, seconds: float) -> list[Array]:
        differences = [curve(time, k) * seconds**k / math.perm(degree, k) for k in range(orders)]
        weights = [[math.comb(i, k) for k in range(orders)] for i in range(orders)]
        return list(np.tensordot(weights, differences, axes=1))

    return np.array(half(start, end - start) + half(end, start - end)[::-1])
