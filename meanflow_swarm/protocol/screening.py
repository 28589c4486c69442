"""What a row or a state report must satisfy before anything acts on it."""

from __future__ import annotations

from collections import deque

import numpy as np

from ..base import limits
from ..base.arrays import Array, all_columns, as_slice
from ..base.naming import named
from ..scenario.leg import USUAL_WINDOWS
from ..scenario.swarm import Swarm
from .health import Health
from .messages import END, EVERYONE, EXPIRES, ID, START, C, Report, state_fields, unrepeated
from .motion import MOST_PENDING, flow, trusted_span

QUICKEST = 1.0  # s, or the swarm's time scale if less: no row is stronger than its reach in this
CLOCK_MARGIN = 60.0  # real seconds by which a time in a message may be ahead, beyond the time scale
OLDEST_STATE = 10.0  # s at most by which a report may be older than the network explains


def horizon(swarm: Swarm) -> float:
    """How far ahead a row may start. A sender may hand over a whole usual leg at once."""
    return 2 * swarm.time_scale + CLOCK_MARGIN * max(swarm.real_time_factor, 1) + 3 * swarm.silence


def longest_row(swarm: Swarm) -> float:
    """How long a row may last."""
    return max(limits.LEG_SECONDS, horizon(swarm))


def sound_notices(swarm: Swarm, health: Health, now: float, notices: Array) -> Array:
    """The notices (`leases.py`) that name a robot and run out in good time."""
    ids, _, since, until = notices.T
    sound = (
        np.isin(ids, np.arange(swarm.agents)) & (since <= until) & (until < now + horizon(swarm))
    )
    return notices[health.keep(now, "notices_malformed", sound, "notices that are not sane.")]


class RowScreen:
    """Passes the sound rows that are meant for `ids`, and counts the unsound ones.

    A host knows no leg, so the bounds are wide enough for any goal that a controller accepts.
    """

    def __init__(self, swarm: Swarm, ids: range, health: Health) -> None:
        self.swarm = swarm
        self.agents = swarm.agents
        self.ids = ids
        self.health = health
        self.dynamics = swarm.dynamics
        self.horizon = horizon(swarm)
        self.longest = longest_row(swarm)
        self.trusted = trusted_span(self.dynamics, self.longest)
        seconds = min(QUICKEST, swarm.time_scale)
        dash = self.dynamics.window(seconds)
        across = np.eye(swarm.dim, self.dynamics.states)
        costliest = dash.energy(dash.coefficient(0 * across, swarm.reach * across)).max()
        self.most_power = costliest / seconds
        self._stops: deque[float] = deque(maxlen=MOST_PENDING)  # for everyone, by their starts

    def __call__(self, now: float, rows: Array) -> Array:
        def keep(kind: str, good: Array, message: str) -> Array:
            return rows if self.health.keep(now, kind, good, message).all() else rows[good]

        if rows.shape[1] != 4 + self.dynamics.states:
            message = (
                f"rows with {rows.shape[1] - 4} coefficients, for agents with "
                f"{self.dynamics.states} states: the controller has other dynamics."
            )
            return keep("rows_malformed", np.zeros(len(rows), bool), message)
        rows = keep("rows_malformed", all_columns(np.isfinite(rows)), "rows that are not finite.")
        rows = self._with_own_stops(rows)
        ids = rows[:, ID]
        known = (ids >= 0) & (ids < self.agents) & (ids == np.floor(ids))
        rows = keep("rows_unknown_id", known, f"rows whose id is not one of {self.agents:,}.")
        ours = (rows[:, ID] >= self.ids.start) & (rows[:, ID] < self.ids.stop)
        rows = rows if ours.all() else rows[ours]
        if not (once := unrepeated(rows[:, ID])).all():
            once = unrepeated(rows[:, ID] + 1j * rows[:, START])
            rows = keep("rows_repeated_id", once, "rows that repeat an id and a start.")
        start = rows[:, START]
        end = rows[:, END]
        expires = rows[:, EXPIRES]
        with np.errstate(all="ignore"):
            sane = (start < end) & (start <= expires)
            sane &= np.maximum(end, expires) - start <= self.longest
            sane &= (start - now <= self.horizon) & (now - start <= self.longest)
            message = "rows with absurd times. Do the hosts' clocks agree, and use_sim_time?"
            rows = keep("rows_absurd_time", sane, message)
            message = "rows that ask for far more input than this swarm can need."
            return keep("rows_too_strong", self._gentle(rows), message)

    def _with_own_stops(self, rows: Array) -> Array:
        """A stop for everyone becomes a row for each of our agents. Its repeats cost nothing."""
        shared = rows[:, ID] == EVERYONE
        if not shared.any():
            return rows
        shared &= rows[:, EXPIRES] == rows[:, START]
        parts = [rows[~shared]]
        for stop in rows[shared][:MOST_PENDING]:
            if stop[START] not in self._stops:
                self._stops.append(stop[START])
                parts.append(np.tile(stop, (len(self.ids), 1)))
                parts[-1][:, ID] = np.arange(self.ids.start, self.ids.stop)
        return np.vstack(parts)

    def _gentle(self, rows: Array) -> Array:
        last = np.minimum(rows[:, EXPIRES], rows[:, END] + self.trusted)
        seconds = last - rows[:, START]
        c = rows[:, C]
        moved, energy = flow(self.dynamics, np.zeros_like(c), c, seconds, rows[:, END] - last)
        near = all_columns(np.abs(moved[:, : self.swarm.dim]) <= self.swarm.reach)
        return near & (np.abs(energy) <= self.most_power * seconds) & all_columns(np.abs(c) < 1e100)


class ReportScreen:
    """Passes the sound points of a report that are among `ids`, and counts the unsound ones."""

    def __init__(self, swarm: Swarm, ids: range, health: Health) -> None:
        self.agents = swarm.agents
        self.ids = ids
        self.health = health
        self.fields = state_fields(swarm.dim, swarm.dynamics.states)
        self.fingerprint = swarm.dynamics.fingerprint
        self.bound = np.where(np.arange(len(self.fields)) < swarm.dim, swarm.reach, 1e30)
        self.latest_time = horizon(swarm) + longest_row(swarm)
        slack = min(swarm.time_scale / USUAL_WINDOWS, OLDEST_STATE)
        self.oldest = swarm.silence + 2 * swarm.settings.link.delay + slack
        self._reporters = swarm.reporters(ids)
        self._punctual = np.zeros(len(self._reporters), bool)  # on time once, so of a sound clock

    def __call__(self, now: float, report: Report) -> tuple[Report, Array]:
        """The report's good part, and its states (n, d)."""
        health = self.health
        size = len(report.points)
        nothing = Report(report.stamp, report.points[:0]), np.zeros((0, len(self.fields)))
        if report.has("id"):
            ids = report.points["id"]
            message = f"states whose id is not one of {self.agents:,}."
            health.keep(now, "states_unknown_id", (ids >= 0) & (ids < self.agents), message)
            report = report.where(self._reporters.includes(ids))
        if report.has("id", "dynamics"):
            same = report.points["dynamics"] == self.fingerprint
            if not same.all():
                others = named(np.unique(report.points["id"][~same]))
                message = f"states: agents {others} have other dynamics. Give all one scenario."
                report = report.where(health.keep(now, "states_other_dynamics", same, message))
        if not len(report.points):
            return nothing
        if not report.has("id", *self.fields):
            message = f"dropped a report without the fields {', '.join(['id', *self.fields])}."
            health.warn(now, "states_malformed", message, size)
            return nothing
        if not abs(now - report.stamp) <= self.oldest:
            self._warn_untimely(now, report)
            return nothing
        self._punctual[as_slice(self._reporters.lines(report.points["id"]))] = True
        z = report.columns(self.fields)
        sound = all_columns(np.abs(z) <= self.bound)
        for name in report.points.dtype.names or ():
            if report.points.dtype[name].kind == "f" and name not in self.fields:
                sound &= np.isfinite(report.points[name])
        for name in ("row", "expires"):
            if report.has(name):
                sound &= report.points[name] <= np.float64(report.stamp + self.latest_time)
        good = health.keep(now, "states_malformed", sound, "states that are not finite or sane.")
        once = unrepeated(report.points["id"])
        good &= health.keep(now, "states_repeated_id", once, "states that repeat an id.")
        return report.where(good), z if good.all() else z[good]

    def _warn_untimely(self, now: float, report: Report) -> None:
        """A wrong clock is wrong from the first report. Reports that fall behind show overload."""
        ids = np.unique(report.points["id"])
        age = now - report.stamp
        was_punctual = self._punctual[self._reporters.lines(ids)].all()
        if age > 0 and (report.has("behind") or was_punctual):
            kind = "states_late"
            cause = f"they are {age:.3g} s old. A host or the network is overloaded."
        else:
            kind = "clock_skew"
            cause = f"their clock is {-age:+.3g} s from ours. Synchronise the hosts' clocks."
        message = f"dropped the states of agents {named(ids)}: {cause}"
        self.health.warn(now, kind, message, len(report.points))
