"""What the controller knows of each agent, and where it expects it to be."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import TypeVar

import numpy as np

from ..base.arrays import Array, as_slice
from ..protocol.carried import Carried
from ..protocol.health import Health
from ..protocol.messages import LEASE, Report
from ..protocol.motion import flow
from ..protocol.screening import ReportScreen
from ..scenario.swarm import Swarm
from ..world.world import World
from .outlines import Outlines

NEVER_SENT = -math.inf
SENSES = ("uncertainty", "odometry_distance", "fault", "blocked", "giving_way")  # in a report
KEPT_BROADCASTS = 2  # at least: the one in force, and the one that is on its way

Time = TypeVar("Time", float, Array)
Law = Callable[[Array, Array, float, float], Array]  # c from states, their lines here, t and r


@dataclass(frozen=True)
class Broadcast:
    """One window's coefficients (n, d), which agents were sent theirs, and when.

    `at` is `NEVER_SENT` for a guess at what an earlier controller sent. For a field, `c` is
    only about what it does as a whole: the agents work out `windows` of their own by its `law`.
    """

    start: float
    end: float
    expires: float
    c: Array
    sent: Array
    at: float
    law: Law | None = None
    windows: int = 1


@dataclass(frozen=True)
class Snapshot:
    """States (n, d) that no report changes. `known` agents were ever heard, `alive` lately."""

    z: Array
    known: Array
    alive: Array
    seen: Array | None = None
    drift: Array | float = 0.0  # m that each `failed` robot may have driven since, by its lease
    heard: Array | None = None  # when each agent last reported
    rested: float = 0.0  # when the agents' latest rows expire
    # What ground robots say of their senses:
    uncertainty: Array | float = 0.0  # m, the standard deviation of each position
    faults: Array | None = None  # indices into `FAULTS`; a robot that has one is not alive
    blocked: Array | None = None  # whether an obstacle in its scan covers the place it makes for
    giving_way: Array | None = None  # whether it waits for a person, or dodges one
    obstacles: Array = field(default_factory=lambda: np.zeros((0, 2)))  # points that are in no map
    # If controllers share ground robots: the whole swarm as measured, and our first id in it.
    whole: Snapshot | None = None
    first: int = 0
    correction_time: float = 0.0  # s over which an error must be removed, at least, on this link
    world: World | None = None  # the walls that stood at the time
    time: float = 0.0  # s from the mission's start, for which a state is predicted

    def moved_to(self, z: Array) -> Snapshot:
        """The same agents among the same walls, as they would be in the states `z`."""
        return Snapshot(
            z, self.known, self.alive, first=self.first, world=self.world, time=self.time
        )

    @property
    def last_seen(self) -> Array:
        """The positions as last measured, which is where a failed robot stands."""
        return self.z if self.seen is None else self.seen

    def failed(self, dim: int) -> Array:
        """Where the agents that have fallen silent stand."""
        return self.last_seen[self.known & ~self.alive, :dim]


class Belief:
    """Each agent's latest measurement, and the broadcasts that have moved it since."""

    def __init__(self, swarm: Swarm, ids: range) -> None:
        self.dynamics = swarm.dynamics
        self.silence = swarm.silence
        self.first = ids.start
        self.reporters = swarm.reporters(ids)
        lines = len(self.reporters)
        self.z = np.zeros((lines, swarm.dynamics.states), order="F")
        self._swarm = swarm
        self._dim = swarm.dim
        self.carried = swarm.current and Carried(swarm.dynamics, swarm.current)
        self.mission_start: float | None = None  # None between missions
        self._seen = np.zeros((lines, 2)) if swarm.kind.drives else None
        self._leased = np.zeros(lines)
        self._outlines = Outlines(swarm.kind.gap)
        self.stamp, self.heard = np.full((2, lines), -math.inf)
        # The latest row that each holds. NaN: the agent does not say, and is taken to hold all.
        self.row, self.expires = np.zeros((2, lines))
        self._senses: dict[str, Array] = {}  # by the report's field, once any report has had it
        self.history: deque[Broadcast] = deque()
        shared = swarm.kind.drives and len(ids) < swarm.agents
        self._whole = Belief(swarm, range(swarm.agents)) if shared else None
        if shared:  # its warnings go unread, since each controller warns of its own agents
            self._whole_screen = ReportScreen(swarm, range(swarm.agents), Health(swarm.cadence))

    @property
    def known(self) -> Array:
        return self.heard > -math.inf

    def alive(self, now: float) -> Array:
        """Which agents are heard, and have not been stopped for a fault."""
        heard = ~self.silent(now)
        return heard & (self._senses["fault"] == 0) if "fault" in self._senses else heard

    def silent(self, now: float) -> Array:
        return self.heard <= now - self.silence

    @property
    def odometry_distance(self) -> float | None:
        """The farthest that a robot has driven on odometry alone, if any relies on that."""
        driven = self._senses.get("odometry_distance")
        return None if driven is None else float(driven.max())

    @property
    def fix_uncertainty(self) -> float:
        """The largest standard deviation of a localised position. Odometry's excuses no breach."""
        if "uncertainty" not in self._senses or "odometry_distance" in self._senses:
            return 0.0
        return float(self._senses["uncertainty"].max())

    def hear(self, now: float, report: Report, z: Array) -> None:
        """Take a screened report, but for agents of which something newer is known."""
        index = self.reporters.lines(report.points["id"])
        self.heard[as_slice(index)] = now
        if not (newer := self.stamp[as_slice(index)] <= report.stamp).all():
            report = report.where(newer)
            z = z[newer]
            index = index[newer]
        place = as_slice(index)
        self.z[place], self.stamp[place] = z, report.stamp
        if self._seen is not None:
            self._seen[place] = z[:, :2]
            self._outlines.hear(now, report, z[:, :2])
        if report.has(*LEASE):
            leeway, speed, seconds, _ = report.columns(list(LEASE)).T
            self._leased[place] = leeway + speed * seconds
        for name in filter(report.has, SENSES):
            self._senses.setdefault(name, np.zeros(len(self.z)))[place] = report.points[name]
        tells = report.has("row", "expires")
        self.row[place] = report.points["row"] if tells else math.nan
        self.expires[place] = report.points["expires"] if tells else 0.0

    def overhear(self, now: float, report: Report) -> None:
        """Take any report, unscreened: our robots must find places among our partners' robots."""
        if self._whole:
            report, z = self._whole_screen(now, report)
            if len(z):
                self._whole.hear(now, report, z)

    def reported_since(self, instant: float, now: float) -> bool:
        """Whether every agent that is alive has been measured at `instant` or later."""
        return now >= instant and not (self.alive(now) & (self.stamp < instant)).any()

    def lacking(self, past_start: bool = False) -> Array:
        """Who has not acknowledged the latest row; or only who was seen without it once it ran."""
        if not self.history or self.history[-1].at == NEVER_SENT:
            return np.zeros(len(self.z), bool)
        latest = self.history[-1]
        lacking = latest.sent & (self.row < latest.start)
        return lacking & (self.stamp > latest.start) if past_start else lacking

    def saw_missed_row(self, now: float) -> bool:
        """Whether an agent was last seen without a row that had started, the latest or another."""
        alive = self.alive(now)
        return any(
            (alive & each.sent & (self.row < each.start) & (self.stamp > each.start)).any()
            for each in self.history
            if each.at != NEVER_SENT
        )

    def measured(self, now: float) -> Snapshot:
        seen = None if self._seen is None else self._seen.copy()
        alive = self.alive(now)
        drift = self._leased[self.known & ~alive]
        senses = {name: values.copy() for name, values in self._senses.items()}
        return Snapshot(
            *(self.z.copy(order="F"), self.known, alive, seen, drift),
            heard=self.heard.copy(),
            rested=float(self.expires.max()),
            uncertainty=senses.get("uncertainty", 0.0),
            faults=senses.get("fault"),
            blocked=senses["blocked"] > 0 if "blocked" in senses else None,
            giving_way=senses["giving_way"] > 0 if "giving_way" in senses else None,
            obstacles=self._outlines.points,
            whole=self._whole.measured(now) if self._whole else None,
            first=self.first,
            world=self._swarm.world,
        )

    def predicted(self, now: float, instant: float) -> Snapshot:
        """The states at `instant`, under the rows that have been sent."""
        state = self.measured(now)
        replaced = [*(broadcast.start for broadcast in self.history), math.inf][1:]
        for broadcast, until in zip(self.history, replaced, strict=True):
            self._carry(state.z, broadcast, min(until, instant))
        return replace(state, time=self._mission_time(instant))

    def flow(self, z: Array, c: Array, since: Array, seconds: Array, left: Array) -> Array:
        """The states after `seconds` under c from the instants `since`, in any known current."""
        if not self.carried:
            return flow(self.dynamics, z, c, seconds, left)[0]
        return self.carried.flow(z, c, self._mission_time(since), seconds, left)[0]

    def remember(self, now: float, broadcast: Broadcast) -> None:
        """Add a broadcast. Those long past are folded into the states of the silent."""
        self.history.append(broadcast)
        past = self.stamp.min(where=self.alive(now), initial=now - self.silence)
        while len(self.history) > KEPT_BROADCASTS and self.history[1].start < past:
            oldest = self.history.popleft()
            until = self.history[0].start
            self._carry(self.z, oldest, until)
            self.stamp[self.known & ~self.alive(now) & (self.stamp < until)] = until

    def _mission_time(self, instants: Time) -> Time:
        """A current's time. Between missions, it is that of the next one's start."""
        return 0 * instants if self.mission_start is None else instants - self.mission_start

    def _carry(self, z: Array, broadcast: Broadcast, until: float) -> None:
        self._follow(z, broadcast, min(until, broadcast.expires))
        if broadcast.expires < until:  # an agent with no row in force comes to rest
            z[broadcast.sent & (self.stamp < until), self._dim :] = 0.0

    def _follow(self, z: Array, broadcast: Broadcast, until: float) -> None:
        if until <= broadcast.start:
            return
        # An agent that missed this row follows an earlier one along much the same path. One that
        # was seen in this window with no row in force stands still.
        resting = (self.row < broadcast.start) & (self.expires <= self.stamp)
        behind = broadcast.sent & (self.stamp < until) & ~(resting & (self.stamp > broadcast.start))
        if behind.any():
            place = slice(None) if behind.all() else np.flatnonzero(behind)
            since = np.maximum(self.stamp[place], broadcast.start)
            left = np.array([broadcast.end - until])
            z[place] = self.flow(z[place], broadcast.c[place], since, until - since, left)
