"""The safety filter by itself, round a user's own controller."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...base import keys, limits
from ...base.arrays import Array
from ...base.errors import InputError
from ...base.keys import Keys
from ...robots.kind import Conditions
from ...robots.kinds import GROUND_KINDS
from ...world.faces import as_complex
from ...world.world import World
from .safety import Crowd, Walls
from .steering import Steering

LARGEST = 1e9  # of any number in a pose or a velocity, so that no square overflows


class SafetyFilter:
    """Keeps ground robots apart, off the obstacles and in the arena, whatever they are asked to do.

    `body`, `obstacles`, `arena` and `robot` are written as in a scenario. Call the filter at least
    `rate` times a second, with the robots in the same order. They must obey at once, unless they
    are `real`: those may accelerate as the body says, and be 0.1 s late.
    """

    def __init__(
        self,
        body: Any,
        *,
        obstacles: Any = None,
        arena: Any = None,
        rate: float = 30,
        robot: str = "unicycle",
        real: bool = False,
    ) -> None:
        walls = {"obstacles": obstacles, "arena": arena}
        walls = {key: value for key, value in walls.items() if value is not None}
        given = Keys({"body": body, "rate": rate, "robot": robot, "real": real, **walls}, None)
        kind = GROUND_KINDS[given.need("robot", keys.choice("robot", GROUND_KINDS))](given)
        self._kind = kind.under(Conditions(real=given.need("real", keys.flag)), dim=2)
        self._rate = given.need("rate", keys.positive)
        corners = self._kind.arena
        world = given.get("obstacles", lambda specs: World.read(specs, Path(), corners), None)
        self._world = world and world.prepared()
        self._steering: Steering | None = None
        self._count = 0

    def __call__(self, poses: ArrayLike, velocities: ArrayLike) -> Array:
        """Safe commands for robots at `poses` (n, 3) that want these `velocities` (n, 2).

        Poses are x, y and yaw, and velocities are in the same frame. A unicycle's command is
        (v, ω), and an omni's is (vx, vy, ω) in its own frame.
        """
        poses = _rows("poses", poses, ("x", "y", "yaw"))
        velocities = _rows("velocities", velocities, ("vx", "vy"))
        n = len(poses)
        if len(velocities) != n:
            raise InputError(
                f"velocities: expected a row for each pose, which makes {n}, not {len(velocities)}."
            )
        body = self._kind.body
        if not n:
            return body.commands(np.zeros(0), np.zeros(0))
        speed, turn_rate, _ = self._steering_for(n)(
            as_complex(velocities),
            limit=np.full(n, body.max_speed),
            heading=poses[:, 2],
            crowd=Crowd(as_complex(poses[:, :2])),
            seconds=1 / self._rate,
        )
        return body.commands(speed, turn_rate)

    def _steering_for(self, n: int) -> Steering:
        """When robots join or leave, it forgets who was giving way to whom."""
        if self._steering is None or n != self._count:
            kind = self._kind
            limits.require(n, kind.most_agents, kind.plural, "Use fewer.")
            walls = Walls(kind.arena, self._present_world)
            self._steering = Steering(
                kind.body, kind.margins, walls, self._rate, n, routed=False, euler=True
            )
            self._count = n
        return self._steering

    def _present_world(self) -> World | None:
        return self._world


def _rows(name: str, given: ArrayLike, columns: tuple[str, ...]) -> Array:
    """A copy, with one row of finite numbers for each robot."""
    expected = f"{name}: expected a row of {', '.join(columns)} for each robot"
    try:
        rows = np.asarray(given).astype(float, casting="same_kind")
    except (TypeError, ValueError):
        raise InputError(f"{expected}, not {keys.shown(given)}.") from None
    if rows.shape[1:] != (len(columns),):
        raise InputError(f"{expected}, as an array (n, {len(columns)}), not {rows.shape}.")
    if not (sound := np.abs(rows) < LARGEST).all():
        robot = np.argwhere(~sound)[0, 0]
        raise InputError(
            f"{name}: robot {robot} has {rows[robot].tolist()}. "
            "Expected finite numbers of ordinary size."
        )
    return rows
