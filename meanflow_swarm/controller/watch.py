"""What sound state reports give away: a wrong clock, an overload, or another controller's rows."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ..base.naming import counted, named
from ..protocol.health import LESS_LOAD, Health, time_tolerance
from ..protocol.messages import Report
from ..protocol.problems import Problems, found
from ..scenario.swarm import Swarm
from .belief import Broadcast

EXPLAINED = {"short", "lost", "strayed"}  # the kinds of problem that an overload can cause


class Overload:
    """Remembers which hosts fell behind, and whether this controller's own windows did."""

    def __init__(self, swarm: Swarm, ids: range) -> None:
        self._reporters = swarm.reporters(ids)
        self._tolerance = time_tolerance(swarm.cadence)
        self._behind_at = np.full(len(self._reporters), -math.inf)  # when its host last said so
        self._late_at = -math.inf

    def hear(self, now: float, report: Report, latest: Broadcast | None) -> None:
        """Take a screened report, and the latest window that was sent."""
        if report.has("behind"):
            self._behind_at[self._reporters.lines(report.points["id"])] = now
        if latest and latest.at > latest.start + self._tolerance:
            self._late_at = latest.at

    def causes(self, problems: Problems, since: float) -> Problems:
        """The overload since a leg's start, if the leg has problems that this can explain."""
        behind = self._reporters.ids(np.flatnonzero(self._behind_at >= since))
        if not EXPLAINED & problems.keys() or not (len(behind) or self._late_at >= since):
            return {}
        who = f"the host of {counted(behind)}" if len(behind) else "the controller"
        text = f"{who} was overloaded, and fell behind the clock. {LESS_LOAD}"
        time = self._behind_at.max() if len(behind) else self._late_at
        return found("overload", text, ids=behind, time=time)


def watch_clocks(
    swarm: Swarm, health: Health, now: float, report: Report, latest: Broadcast | None
) -> None:
    """A clock is ahead if it reports from the future, and behind if it holds a row not yet sent.

    An overloaded host holds such rows too, while it catches up, but its reports say so.
    """
    if report.has("behind"):
        return
    tolerance = time_tolerance(swarm.cadence)
    if report.stamp > now + tolerance:
        offset = report.stamp - now
    elif latest and report.stamp < latest.at - tolerance and report.has("row"):
        offset = (report.stamp - latest.at) * bool((report.points["row"] == latest.start).any())
    else:
        return
    if offset:
        who = named(np.unique(report.points["id"]))
        message = f"the clock of agents {who} is {offset:+.2g} s or more from ours."
        health.warn(now, "clock_skew", f"{message} Synchronise the hosts' clocks.")


def watch_rows(health: Health, now: float, report: Report, starts: Sequence[float]) -> None:
    """A row that is newer than the first of our `starts`, but none of them, is another's."""
    if starts and report.has("row"):
        rows = report.points["row"]
        if report.has("expires"):
            rows = rows[report.points["expires"] != rows]  # a silent robot may have been stopped
        if not np.isin(rows[(rows > starts[0]) & (rows != starts[-1])], starts).all():
            message = "agents hold rows that are not ours: another controller commands them."
            health.warn(now, "rivals", message)
