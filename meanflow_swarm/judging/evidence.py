"""Whether the reported poses are good enough to bear out a verdict."""

from __future__ import annotations

import math

import numpy as np
from scipy.spatial import cKDTree

from ..base.arrays import Array, norms
from ..protocol.messages import Report
from ..robots.kind import RobotKind
from ..robots.margins import MARGIN_SIGMAS


class Evidence:
    """Each robot may truly be `MARGIN_SIGMAS` standard deviations from its reported position.

    Poses show that the robots arrived if that is within the tolerance of a body. They show that
    the robots kept apart if no two could have been nearer than their separation.
    """

    def __init__(self, kind: RobotKind, noise: float) -> None:
        self._kind = kind
        self._noise = noise  # m, the least standard deviation of any pose
        self._odometry_distance: float | None = None
        self._latest = 0.0  # m, the largest standard deviation at the last look
        self._in_passing = 0.0  # m, the largest of a robot that may have come too close

    def bears_on(self, report: Report) -> bool:
        """Whether a report's poses may be wrong, with no true ones beside them."""
        doubted = self._noise or report.has("uncertainty") or report.has("odometry_distance")
        return bool(doubted and self._kind.separation and not report.has("true_x"))

    def see(
        self, position: Array, uncertainty: Array | float, odometry_distance: float | None
    ) -> None:
        """Take positions (n, 2), their standard deviations, and any way driven on odometry."""
        if odometry_distance is not None:
            self._odometry_distance = max(odometry_distance, self._odometry_distance or 0.0)
            return
        sigma = np.broadcast_to(np.maximum(uncertainty, self._noise), len(position))
        self._latest = float(sigma.max(initial=0.0))
        if self._latest > self._in_passing:
            doubtful = self._maybe_too_close(position, sigma)
            self._in_passing = float(sigma[doubtful].max(initial=self._in_passing))

    @property
    def basis(self) -> str:
        """A sentence on why a verdict is not verified. It is empty if the poses bear it out."""
        if self._odometry_distance is not None:
            return (
                f"This rests on odometry alone, over up to {self._odometry_distance:.1f} m driven, "
                "so the robots' true positions may differ."
            )
        tolerance = self._kind.tolerance(math.inf)
        doubt = MARGIN_SIGMAS * self._latest
        if doubt > tolerance - self._kind.pose_error:
            return (
                f"The poses have a standard deviation of {self._latest:.2g} m, so a robot counts "
                f"as arrived within about {tolerance + doubt:.2g} m of its goal."
            )
        if self._in_passing:
            return (
                f"The poses have a standard deviation of {self._in_passing:.2g} m, which is too "
                "much to show that the robots kept apart."
            )
        return ""

    def _maybe_too_close(self, position: Array, sigma: Array) -> Array:
        """The pairs (k, 2) whose distance is within its uncertainty of the separation."""
        assert self._kind.separation
        separation = self._kind.separation.distance
        reach = separation + MARGIN_SIGMAS * math.sqrt(2) * sigma.max()
        pairs = cKDTree(position).query_pairs(reach, output_type="ndarray")
        apart = norms(position[pairs[:, 0]] - position[pairs[:, 1]])
        return np.asarray(pairs[apart - MARGIN_SIGMAS * norms(sigma[pairs]) < separation])
