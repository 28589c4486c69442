"""The speed leases that a host's own robots have taken, and what other hosts have heard of them.

With each report a robot takes a lease: a speed limit, and a time by which it stops. Another host
may hold any lease from the last one that it gave a receipt for, so all of those bind the robot.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ...base.arrays import Array
from ...protocol.leases import NEVER, Receipts

ROUND_TRIPS = 1.25  # of the slowest of late, for which a lease lasts
SPARE_PERIODS = 2  # and this many reports more; each widens the doubt about a robot that is lost
LEAST_PERIODS = 6  # in all, since the first leases are taken before any round trip is measured
TRIP_MEMORY = 10.0  # s in which a slow round trip is forgotten
# A robot that is far away may outlast its lease by this many silences. That is long enough for the
# controller to give up a host that has fallen silent, and for its notice to arrive.
FREE_SILENCES = 1.5


@dataclass(frozen=True)
class Permits:
    """One other host's latest receipts for each of our robots."""

    heard: Array
    free_until: Array


class Leases:
    """`step` is the longest that a command lasts, so a robot gets none that late in its lease."""

    def __init__(self, ids: range, period: float, step: float, silence: float) -> None:
        self.ids = ids
        self.period = period
        self.step = step
        self.silence = silence
        self.round_trip = 0.0
        # An entry for each lease. `_until` and `_speed` are the least from that lease on.
        # The first entry stands for every lease that has been dropped, and allows nothing.
        self._stamp = np.array([-math.inf])
        self._until = np.array([-math.inf])
        self._speed = np.zeros((1, len(ids)))
        self._permits: dict[int, Permits] = {}
        self._answered = math.inf  # the stamp of the latest lease that everyone has heard

    @property
    def seconds(self) -> float:
        """How long a lease lasts."""
        seconds = ROUND_TRIPS * self.round_trip + SPARE_PERIODS * self.period + self.step
        return max(seconds, LEAST_PERIODS * self.period)

    @property
    def free_seconds(self) -> float:
        """How long after a report a robot may go on, if it is far from the host that heard it."""
        return FREE_SILENCES * self.silence + self.round_trip

    @property
    def latest_speed(self) -> Array:
        return self._speed[-1]

    def faded_speed(self, now: float) -> Array:
        """The latest lease's speeds, fading with time, so that a brief halt does not lower them."""
        return math.exp((self._stamp[-1] - now) / self.seconds) * self.latest_speed

    def take(self, now: float, speed: Array) -> None:
        """Add the lease that a report stamped `now` carries."""
        until = now + self.seconds
        kept = np.maximum(self._until, self._stamp + 2 * self.free_seconds) > now
        kept &= np.append(self._stamp[1:], math.inf) > min(self._answered, now)
        kept[0] = True
        self._stamp = np.append(self._stamp[kept], now)
        self._until = np.append(np.minimum(self._until[kept], until), until)
        self._speed = np.vstack([np.minimum(self._speed[kept], speed), speed])

    def hear(self, host: int, stamp: float, receipts: Receipts) -> None:
        """Take a host's receipts from its report at `stamp`. While it ignores us, none counts."""
        if host not in self._permits:
            self._permits[host] = Permits(*np.full((2, len(self.ids)), -math.inf))
        permits = self._permits[host]
        counts = receipts.ignored_until < stamp
        index = receipts.ids[counts] - self.ids.start
        permits.heard[index] = np.maximum(permits.heard[index], receipts.heard[counts])
        free_until = receipts.free_until[counts]
        permits.free_until[index] = np.maximum(permits.free_until[index], free_until)

    def speed_limit(self, now: float, host: int) -> Array:
        """How fast each robot may go now, so as to stay within the disc that `host` keeps."""
        if not (permits := self._permits.get(host)):
            return np.zeros(len(self.ids))
        oldest = self._stamp.searchsorted(permits.heard, side="right") - 1
        until = np.maximum(self._until[oldest], permits.free_until)
        return self._speed[oldest, np.arange(len(self.ids))] * (now + self.step < until)

    def time_round_trip(self, now: float, hosts: list[int], reporting: Array) -> None:
        """Note how long `hosts` take to answer the leases of the robots that are `reporting`."""
        before = self._answered
        answers = [
            self._permits[host].heard.min(where=reporting, initial=now)
            if host in self._permits
            else -math.inf
            for host in hosts
        ]
        self._answered = latest = min(answers, default=now)
        if latest > before and now - latest < NEVER / 2:
            # The wait since the last answer counts too, but an outage is no round trip.
            waited = latest - before if now - before < NEVER / 2 else self.period
            trip = now - latest + min(waited, self.silence / 2)
            fading = math.exp(-min(latest - before, self.silence) / TRIP_MEMORY)
            self.round_trip = max(trip, fading * self.round_trip)
