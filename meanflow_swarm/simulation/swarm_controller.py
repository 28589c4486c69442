"""`SwarmController`: states in, safe commands out, in somebody else's loop."""

from __future__ import annotations

import math
import os
from collections import deque
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ..agent.ground.assembly import marks_of, wheeled_robots
from ..agent.host import Robots
from ..base import keys
from ..base.arrays import Array, padded
from ..base.errors import InputError, located
from ..scenario.mission import Mission
from .arguments import PolicyLike, ScenarioLike, numbers, read_mission
from .faulty_host import FaultyHost
from .outside import GivenPoses, LatePoses, Outside, OutsideGround, OutsideLinear
from .stepped import SteppedMission
from .wiring import Wiring

if TYPE_CHECKING:
    from ..learning.model import Model

CONTROL_RATE = 10.0  # Hz: few loops are slower, and a faster one is just as safe
RECENT_STEPS = 10  # the next step is expected to be as long as the longest of these
MOST_TICKS = 1000  # between two calls, however long the pause
BODY_FLAGS = (
    *("noise", "fail", "slip", "rehearse", "agent_nodes"),
    *("pose", "pose_rate", "drift", "use_scan", "unmapped"),
)


class SwarmController(SteppedMission):
    """The controller and the agents' side of a mission, with no ROS and no simulated bodies.

    It takes what `simulate` takes, but for the flags that describe simulated bodies.
    `control_rate` is the least rate of the caller's loop, and `latency` how late its robots obey.
    """

    def __init__(
        self,
        scenario: ScenarioLike = None,
        *,
        model: Model | str | os.PathLike[str] | None = None,
        policy: PolicyLike = "auto",
        **flags: Any,
    ) -> None:
        if refused := [name for name in BODY_FLAGS if name in flags]:
            raise InputError(
                f"{refused[0]}: is for simulated agents, and yours move by themselves."
            )
        mission = read_mission(scenario, model, policy, {"control_rate": CONTROL_RATE} | flags)
        self._host, self._agents = _outside_host(mission)
        super().__init__(Wiring(mission, hosts=[self._host], whole_states=True))
        self._period = mission.swarm.period
        self._shape = mission.swarm.agents, self._agents.width
        self._origin = math.nan  # the caller's time at which our clock shows 0
        self._t = -math.inf
        self._states = np.full(self._shape, math.nan)
        self._steps: deque[float] = deque(maxlen=RECENT_STEPS)
        self._busy_at = -math.inf

    @property
    def done(self) -> bool:
        """Whether the mission has ended, and the agents have come to rest."""
        settled = self._busy_at + self._agents.settling_time(self._expected_step)
        return super().done and self._wiring.now >= settled

    def step(self, t: float, states: ArrayLike) -> Array:
        """The commands to hold from the time `t` until the next call. Steps may be uneven.

        Linear states (n, d) give u. Poses (n, 3) give (v, ω) for unicycles, and (vx, vy, ω) in its
        own frame for `omni`. A row of NaN is a silent agent, whose command is zero.
        """
        t = self._read_time(t)
        states = self._read_states(states)
        if math.isnan(self._origin):
            self._origin = t - self._period  # a row that starts at 0 would count as none
        elif t > self._t:
            self._steps.append(t - self._t)
        self._t = t
        self._catch_up(t - self._origin, states)
        if not super().done:
            self._busy_at = self._wiring.now
        return self._agents.commands(self._host.buffer, self._wiring.now, self._expected_step)

    def stop(self) -> None:
        """Bring every agent to rest, as `swarm/stop` does."""
        super().stop()
        self._wiring.answer()  # so that the very next commands obey it

    @property
    def _expected_step(self) -> float:
        return max(self._steps, default=self._period)

    def _catch_up(self, now: float, states: Array) -> None:
        """The controller counts on a report in each period, so a longer step is interpolated."""
        before = self._wiring.now
        earlier = self._states
        self._states = states
        ticks = min(math.floor((now - before) / self._period), MOST_TICKS)
        change = self._agents.change(earlier, states)
        for share in np.arange(1, ticks) / max(ticks, 1):
            self._tick(before + share * (now - before), earlier + share * change)
        self._tick(now, states)

    def _tick(self, now: float, states: Array) -> None:
        self._agents.observe(now, states)
        self._wiring.advance(now)
        self._after_step()

    def _read_time(self, t: Any) -> float:
        with located("t"):
            seconds = keys.number(t)
            if seconds < self._t:
                raise InputError(
                    f"time ran backwards, from {self._t} to {seconds} s. After a reset, make "
                    "another SwarmController."
                )
        return seconds

    def _read_states(self, given: ArrayLike) -> Array:
        with located("states"):
            states = numbers(given).copy()
            if states.shape != self._shape:
                raise InputError(
                    f"expected shape {self._shape}, with {self._agents.layout} for each of the "
                    f"scenario's agents, not {states.shape}."
                )
            if np.isinf(states).any():
                raise InputError("expected finite numbers, or NaN for a silent agent.")
        return states


def _outside_host(mission: Mission) -> tuple[FaultyHost, Outside]:
    """One host for the whole swarm, and its agents as the caller's loop meets them."""
    swarm = mission.swarm
    ids = range(swarm.agents)
    if swarm.kind.flies:
        raise InputError(
            "robot: drones fly verified plans on their own autopilots, and take no commands. "
            "Export the plan (docs/drones.md), or steer linear agents."
        )
    robots: Robots
    agents: Outside
    if swarm.kind.drives:
        drive: GivenPoses | LatePoses = GivenPoses(swarm.starts)
        if swarm.margins.real:
            drive = LatePoses(swarm.body, swarm.settings.sensing, marks_of(swarm), real=False)
        robots = wheeled = wheeled_robots(swarm, ids, drive)
        agents = OutsideGround(wheeled, drive, swarm.settings.control_rate)
    else:
        z = padded(swarm.starts, swarm.dynamics.states)
        robots = agents = OutsideLinear(swarm.dynamics, z, swarm.dim)
    return FaultyHost(swarm, ids, robots), agents
