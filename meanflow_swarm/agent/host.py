"""A host of agents: it holds their rows, steps their robots, and reports their state."""

from __future__ import annotations

import math
from typing import Protocol

import numpy as np

from ..base.arrays import Array
from ..base.naming import counted
from ..protocol.checkpoint import Checkpoint
from ..protocol.health import LESS_LOAD, Health, time_tolerance
from ..protocol.messages import EXPIRES, START, Report, state_fields
from ..protocol.screening import ReportScreen, RowScreen, sound_notices
from ..scenario.mission import Mission
from ..scenario.swarm import Swarm
from .field_receiver import FieldReceiver
from .onboard import Onboard
from .rows import RowBuffer

MOST_STEPS = 300  # in one tick; a host that is further behind does the rest in later ticks
MOST_BEHIND = 0.5  # of the silence time; it skips any time beyond, so as not to be taken for lost
PUNCTUAL = 0.9  # of a period after which a report is due: a tick a little early must not skip it
EXPIRY_CAUSES = "Is the controller or the network overloaded, or do the hosts' clocks disagree?"


class Robots(Protocol):
    """What stands behind a host: exact linear agents, or anything on wheels."""

    longest_step: float

    def advance(self, buffer: RowBuffer, t: float, until: float, working: Array) -> Array:
        """Move from t to `until` under the rows in force. Gives the energy that they commanded."""

    def steer(
        self, buffer: RowBuffer, now: float, working: Array, renewed: list[Array | slice]
    ) -> None:
        """Decide how to move from now on. `renewed` are the agents whose row has just changed."""

    def hear(self, now: float, report: Report, positions: Array) -> None:
        """Note where robots of other hosts are."""

    def hear_notices(self, now: float, notices: Array) -> None:
        """Note which robots the controller has given up."""

    def lease(self, now: float, reporting: Array, health: Health) -> dict[str, Array | float]:
        """Fields for a report, by which other hosts know how far these robots can get."""

    def measure(self) -> tuple[Array, Array, dict[str, Array]]:
        """States (n, d), which of them are fresh, and any further fields for the report."""


class AgentHost:
    """Takes the time as an argument: `simulate` and the agent node run the same object."""

    def __init__(self, swarm: Swarm, ids: range, robots: Robots) -> None:
        self.swarm = swarm
        self.ids = ids
        self.robots = robots
        self.health = Health(swarm.cadence)
        self._screen = RowScreen(swarm, ids, self.health)
        self._neighbour_screen = ReportScreen(swarm, range(swarm.agents), self.health)
        self.buffer = RowBuffer(
            swarm.dynamics, ids, self._screen.trusted, swarm.kind.max_input, swarm.current
        )
        self.working = np.ones(len(ids), bool)  # any others rest, and are silent
        self._energy = np.zeros(len(ids))
        self._peak_input = np.zeros(len(ids))  # since the last report
        self._now = math.nan
        self._reported = -math.inf
        self._behind = 0.0  # s that the last tick had to make up, if that shows an overload
        self._is_reporter = swarm.reporters().includes(np.arange(ids.start, ids.stop))
        self._onboard = Onboard(self._screen, self.health)
        self._fields = FieldReceiver(self._screen, self._onboard, self.health, swarm.period)

    def carry(self, mission: Mission) -> None:
        """Take the mission's models on board."""
        self._onboard.carry(mission)
        self.health.counts["rows_onboard"] = 0

    def follow(self, now: float, checkpoint: Checkpoint) -> None:
        """Take a message of `swarm/checkpoint`, for a model on board or a current."""
        self.buffer.mission_start = checkpoint.start
        self._onboard.follow(now, checkpoint)

    def receive(self, now: float, rows: Array) -> None:
        """Take a message of `swarm/coeffs`."""
        self._add(now, self._screen(now, rows))

    def receive_field(self, now: float, chunk: bytes) -> None:
        """Take a message of `swarm/field`."""
        for rows in self._fields.receive(now, chunk):
            self._add(now, rows)

    def receive_notices(self, now: float, notices: Array) -> None:
        """Take a message of `swarm/notices`."""
        self.robots.hear_notices(now, sound_notices(self.swarm, self.health, now, notices))

    def hear(self, now: float, report: Report) -> None:
        """Take a message of `swarm/state`, for the safety filter."""
        report, z = self._neighbour_screen(now, report)
        if len(z):
            self.robots.hear(now, report, z[:, :2])

    def tick(self, now: float) -> list[Report]:
        """Bring the robots up to `now`, and give the reports that have fallen due."""
        if now < self._now - self.swarm.period:
            message = f"time jumped back by {self._now - now:.3g} s. The agents rest."
            self.health.warn(now, "time_jumps", message)
            self.buffer.clear()
            self._fields.forget()
            self._now = now
            self._reported = -math.inf
        for rows in self._fields.rest_if_incomplete(self._now):
            self._add(self._now, rows)
        longest = self.robots.longest_step
        reached = self._catch_up(now)
        reports = []
        if (renewed := self._renew(self._now)) or self._now >= now:
            self.robots.steer(self.buffer, self._now, self.working, renewed)
        # Rows start and expire between ticks. Each such instant ends a step, up to a point.
        changes = 0
        while (t := self._now) < reached:
            change = self._next_change(t) if changes < MOST_STEPS else math.inf
            span = min(reached, change) - t
            steps = math.ceil(span / longest)
            self._now = until = min(reached, change) if steps <= 1 else t + span / steps
            changes += until == change
            peak = self.buffer.peak_input(t, until, self.working)
            self._peak_input = np.maximum(self._peak_input, peak)
            self._energy += self.robots.advance(self.buffer, t, until, self.working)
            expired = until == change and self.buffer.live(t).any()
            self.robots.steer(self.buffer, until, self.working, self._renew(until))
            catching_up = until < now and longest < math.inf and self._report_due()
            if catching_up or (expired and not self.buffer.live(until).any()):
                reports.append(self._report())
        if self._report_due():
            reports.append(self._report())
        return [report for report in reports if len(report.points)]

    def diagnostics(self) -> dict[str, float]:
        """Figures for the diagnostics."""
        return {
            "agents": len(self.ids),
            "agents_moving": int((self.working & self.buffer.live(self._now)).sum()),
            "rows_late": 0,
            **self.health.counts,
        }

    def _catch_up(self, now: float) -> float:
        """The time that this tick brings the robots to: `now`, unless the host is far behind."""
        swarm = self.swarm
        stride = MOST_STEPS * self.robots.longest_step
        behind = now - self._now  # NaN in the first tick
        late = behind > min(time_tolerance(swarm.cadence), stride)
        # A host whose agents have no row to follow loses nothing by being late.
        self._behind = behind if late and self._next_change(self._now) < math.inf else 0.0
        if self._behind:
            who = counted(np.arange(self.ids.start, self.ids.stop))
            message = f"the host of {who} is overloaded, and {behind:.1f} s behind. {LESS_LOAD}"
            self.health.warn(now, "ticks_late", message)
            self._now = max(self._now, now - max(stride, MOST_BEHIND * swarm.silence))
        elif not behind <= stride:
            self._now = now
        return min(now, self._now + stride)

    def _next_change(self, now: float) -> float:
        return min(self._onboard.next_change(self.buffer, now), self.buffer.next_change(now))

    def _renew(self, now: float) -> list[Array | slice]:
        """Put the rows that have started in force, or else the model's. Says whose changed."""
        renewed = self.buffer.activate(now)
        if (due := self._onboard.due(self.buffer, now) & self.working).any():
            z, fresh, _ = self.robots.measure()
            if (due := due & fresh).any():
                renewed.append(self._onboard.carry_on(self.buffer, now, z, due))
        return renewed

    def _add(self, now: float, rows: Array) -> Array:
        """Hold screened rows, and give those that were news."""
        if not len(news := self.buffer.add(rows)):
            return news
        moving = news[:, EXPIRES] > news[:, START]
        self.health.counts["rows_late"] += int((moving & (news[:, START] < now)).sum())
        if stale := int((moving & (news[:, EXPIRES] < now)).sum()):
            overloaded = self._behind or now - self._now > time_tolerance(self.swarm.cadence)
            cause = "This host is overloaded." if overloaded else EXPIRY_CAUSES
            message = f"{stale:,} rows had expired on arrival. {cause}"
            self.health.warn(now, "rows_expired", message, stale)
        return news

    def _report_due(self) -> bool:
        return self._now - self._reported >= PUNCTUAL * self.swarm.period

    def _report(self) -> Report:
        swarm = self.swarm
        self._reported = self._now
        z, fresh, extras = self.robots.measure()
        reporting = fresh & self.working & self._is_reporter
        fields: dict[str, Array | float] = {
            **dict(zip(state_fields(swarm.dim, z.shape[1]), z.T, strict=True)),
            "id": np.arange(self.ids.start, self.ids.stop),
            "row": self.buffer.newest,
            "expires": self.buffer.newest_expires,
            "dynamics": swarm.dynamics.fingerprint,
            "energy": self._energy,
            "peak_input": self._peak_input,
            **extras,
            **self.robots.lease(self._now, reporting, self.health),
            **({"behind": self._behind} if self._behind else {}),
        }
        report = Report.of_those(self._now, reporting, fields)
        self._peak_input = np.zeros(len(z))
        return report
