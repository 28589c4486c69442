"""From what real robots report to the common frame, in which the roster and the goals lie."""

from __future__ import annotations

import cmath
import math

import numpy as np

from ...base.arrays import Array
from ...formations.rosters import Roster
from ...protocol.messages import EXPIRES, ID, START

ODOM = "odom"
PLACED = "placed"
WORLD = "world"
MOCAP = "mocap"
LOCALIZED = "localized"
TF = "tf"
AIDED = LOCALIZED, TF  # the modes in which fixes correct the odometry
# A robot is set on its mark by hand, so a smaller disagreement with the roster is no news.
DISTANCE_TOLERANCE = 0.05  # m
YAW_TOLERANCE = 0.05  # rad, which puts a robot 0.1 m off its path after 2 m
FIX_TOLERANCE = 0.2  # m, which leaves room for a localiser's own error
FARTHEST = 1e9  # m or rad, beyond which a reading is taken as not finite
UPRIGHT = math.cos(0.5)  # a robot's own vertical is within 0.5 rad of the true one
LEVEL = 0.2  # m by which the markers of robots on one floor may differ in height
Y_UP = "is y-up, and must be z-up. In Motive, set Up Axis to Z in the streaming settings"

Pose = tuple[float, float, float]  # x, y, yaw


class PoseFrames:
    """Where each robot's own frame lies in the common one. `mode` is the option `pose`:

    - odom: at the roster's pose, where the robot's odometry reads zero;
    - placed: wherever makes the robot's first reading the roster's pose;
    - localized and tf: as for placed, until the first fix says better;
    - world and mocap: it is the common frame.
    """

    def __init__(self, roster: Roster, ids: range, mode: str) -> None:
        self.mode = mode
        self._ids = np.array(ids)
        self._first_row = np.full(len(ids), math.inf)  # the start of the first that moved it
        self._marks = [(complex(*roster.positions[k, :2]), float(roster.yaws[k])) for k in ids]
        self._frames: dict[int, tuple[complex, float]] = {}
        self.mismatches: dict[int, str] = {}  # for each robot whose first pose is not the roster's

    def common(self, robot: int, x: float, y: float, yaw: float) -> Pose:
        """A reading in the common frame. One that is not finite stays so, and fixes no frame."""
        if not abs(x) + abs(y) + abs(yaw) < FARTHEST:
            return math.nan, math.nan, math.nan
        reading = complex(x, y)
        if robot not in self._frames:
            self._frames[robot] = self._frame(robot, reading, yaw)
            if mismatch := self._mismatch(robot, reading, yaw):
                self.mismatches[robot] = mismatch
        elif (
            self.mode not in AIDED
            and robot in self.mismatches
            and not self._mismatch(robot, reading, yaw)
        ):
            del self.mismatches[robot]  # it has been carried to its mark
        origin, turn = self._frames[robot]
        position = origin + reading * cmath.exp(1j * turn)
        return position.real, position.imag, math.remainder(yaw + turn, math.tau)

    def from_mark(self, robot: int, position: complex) -> float:
        """The distance of a position in the common frame from the robot's place in the roster."""
        return abs(position - self._marks[robot][0])

    def note_fix(self, robot: int, position: complex) -> None:
        """Compare a fix from before the start with the robot's mark."""
        if (distance := self.from_mark(robot, position)) > FIX_TOLERANCE:
            self.mismatches[robot] = f"{distance:.2f} m from its mark"
        else:
            self.mismatches.pop(robot, None)

    def note_rows(self, rows: Array) -> None:
        """Rows from before this host began show that a robot has left its mark."""
        own = np.isin(rows[:, ID], self._ids) & (rows[:, EXPIRES] > rows[:, START])
        robots = rows[own, ID].astype(int) - self._ids[0]
        np.minimum.at(self._first_row, robots, rows[own, START])

    def misplaced(self, began: float) -> Array:
        """The robots whose frame is unknown, to a host that began at this time."""
        return (self._first_row < began) & (self.mode == PLACED)

    @property
    def advice(self) -> str:
        """What to do about the `mismatches`."""
        if self.mode == ODOM:
            return (
                "If they stand where the roster says, use pose:=placed. If their odometry is in "
                "the common frame already, use pose:=world."
            )
        if self.mode in AIDED:
            return "If they stand on their marks, give their localisers that initial pose."
        if self.mode == WORLD:
            return (
                "If their odometry is in the common frame, correct the roster. If they stand where "
                "the roster says, use pose:=placed."
            )
        return "Check that each name is the right robot's, and correct the roster."

    def _frame(self, robot: int, reading: complex, yaw: float) -> tuple[complex, float]:
        mark, mark_yaw = self._marks[robot]
        if self.mode == ODOM:
            return mark, mark_yaw
        if self.mode in (PLACED, LOCALIZED, TF):
            turn = mark_yaw - yaw
            return mark - reading * cmath.exp(1j * turn), turn
        return 0j, 0.0

    def _mismatch(self, robot: int, reading: complex, yaw: float) -> str:
        if self.mode in (PLACED, LOCALIZED, TF):
            return ""
        if self.mode == ODOM:
            yaw = math.remainder(yaw, math.tau)
            if abs(reading) > DISTANCE_TOLERANCE or abs(yaw) > YAW_TOLERANCE:
                return f"odometry starts at {abs(reading):.2f} m and {yaw:.2f} rad, not at zero"
            return ""
        # The roster's yaw is not used in the common frame, and many rosters leave it out.
        distance = self.from_mark(robot, reading)
        return f"{distance:.2f} m from its mark" if distance > DISTANCE_TOLERANCE else ""


def streams_y_up(positions: Array, quaternions: Array, marks: Array) -> bool:
    """Whether motion capture has y for its vertical, as Motive does by default.

    It is shown some robots' positions (n, 3), orientations (n, 4) as x, y, z, w, and marks (n, 2).
    """
    (x, y, z), (a, b, c, w) = positions.T, quaternions.T
    # Of the rotation matrix: the body's z along z, and the body's y or z along y.
    z_up = 1 - 2 * (a * a + b * b)
    y_up = np.maximum(1 - 2 * (a * a + c * c), 2 * (b * c - a * w))
    lying = (z_up < UPRIGHT) & (y_up > UPRIGHT)
    stacked = np.ptp(z) > LEVEL and np.ptp(y) < LEVEL / 2
    as_sent, righted = (np.abs(x + 1j * across - marks @ [1, 1j]) for across in (y, -z))
    on_marks_if_righted = righted.max() < LEVEL / 2 and as_sent.max() > LEVEL
    return bool(lying.all() or (stacked and as_sent.max() > LEVEL / 2) or on_marks_if_righted)
