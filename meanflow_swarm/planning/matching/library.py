"""`assign`, as the library offers it: the solver behind checks of its input."""

from __future__ import annotations

from numbers import Real
from typing import Literal, overload

import numpy as np
from numpy.typing import ArrayLike

from ...base import limits
from ...base.arrays import Array
from ...base.errors import InputError
from .result import Assignment
from .solver import match

FARTHEST = 1e100  # a coordinate whose square can still be summed


@overload
def assign(
    starts: ArrayLike,
    goals: ArrayLike,
    *,
    tolerance: float | None = None,
    previous: Assignment | None = None,
    details: Literal[False] = False,
) -> Array: ...


@overload
def assign(
    starts: ArrayLike,
    goals: ArrayLike,
    *,
    tolerance: float | None = None,
    previous: Assignment | None = None,
    details: Literal[True],
) -> Assignment: ...


def assign(
    starts: ArrayLike,
    goals: ArrayLike,
    *,
    tolerance: float | None = None,
    previous: Assignment | None = None,
    details: bool = False,
) -> Array | Assignment:
    """For each start, the index of its goal, on the least sum of squared distances.

    `starts` is (n, d) and `goals` (m, d), with d from 1 to 3. No goal is given twice. With more
    starts than goals the spares get −1, and with fewer, some goals stay empty.

    Up to 20,000 pairs the result is the optimum, and beyond that it is within 0.2% of it.
    `tolerance` sets that share for any size: 0 asks for the optimum.

    With `details`, the result has the fields `index`, `cost`, `optimal`, and `excess`, the share
    by which the cost may be above the optimum. Give it as `previous` to solve again sooner after
    the starts have moved. If some have gone, give `result.among(still_there)`.
    """
    starts = _points("starts", starts)
    goals = _points("goals", goals)
    if starts.shape[1] != goals.shape[1]:
        raise InputError(
            f"starts have {starts.shape[1]} coordinates and goals {goals.shape[1]}. "
            "Give both the same number."
        )
    if tolerance is not None and not (isinstance(tolerance, Real) and 0 <= tolerance < 1):
        raise InputError(f"tolerance: expected a share from 0 to under 1, not {tolerance!r}.")
    if previous is not None:
        _require_fitting(previous, len(starts), len(goals))
    result = match(starts, goals, tolerance, previous)
    return result if details else result.index


def _points(name: str, value: ArrayLike) -> Array:
    try:
        points = np.asarray(value)
        if points.dtype.kind not in "biufO":
            raise TypeError
        points = points.astype(float, copy=False)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{name}: expected equally long rows of real numbers.") from None
    if points.ndim != 2 or not 1 <= points.shape[1] <= 3:
        raise InputError(
            f"{name}: expected a row of 1 to 3 coordinates for each point, such as the shape "
            f"(n, 2), not {points.shape}."
        )
    limits.require(len(points), limits.POINTS, name, "Use fewer.")
    if len(bad := np.flatnonzero(~(np.abs(points) < FARTHEST).all(axis=1))):
        raise InputError(
            f"{name}[{bad[0]}] is not finite, or absurdly large: {points[bad[0]].tolist()}."
        )
    return points


def _require_fitting(previous: object, starts: int, goals: int) -> None:
    if not isinstance(previous, Assignment):
        raise InputError("previous: expected what assign(..., details=True) has returned.")
    if len(previous.index) != starts:
        raise InputError(
            f"previous: it is for {len(previous.index):,} starts, not {starts:,}. "
            "Give previous.among(still_there)."
        )
    if previous.prices is not None and len(previous.prices) != goals:
        raise InputError(
            f"previous: it is for {len(previous.prices):,} goals, not {goals:,}. Leave it out."
        )
    taken = previous.index[previous.index >= 0]
    if len(np.unique(taken)) < len(taken):
        raise InputError("previous: two starts have the same goal. Name each start once.")
