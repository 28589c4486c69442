"""Gives up ground robots that are out of touch, so that other hosts need not wait for them.

Each host waits for the receipts of all the others (`agent/ground/neighbours.py`). If two hosts
that cannot hear each other both stopped waiting, their robots could meet. So the controller is
their arbiter.

A notice says that a robot is given up, or that it is not, and it holds for a fixed time. A robot
gets no notice of one kind before those of the other kind have run out.
"""

from __future__ import annotations

import math

import numpy as np

from ..base.arrays import Array
from ..protocol.leases import HOST, NEVER
from ..protocol.messages import LEASE, Report, make_rows
from .belief import Belief
from .stop import INSTANT, LENGTH

STOP_PERIODS = 5  # between a silent robot's stop rows, which nobody acknowledges
NOTICE_PERIODS = 1.9  # about ten notices overlap, so that loss leaves no gap between them


class Eviction:
    def __init__(self, belief: Belief, period: float) -> None:
        self.belief = belief
        self.period = period
        n = len(belief.z)
        self._shared_floor = False
        self._stopped_at = -math.inf
        self._noticed_at = -math.inf
        self._missed_at = -math.inf  # when a host last said that it misses a robot
        self._commands_since = math.inf
        self._hosts_since = math.inf  # since when several hosts have been heard
        self._host = np.zeros(n, int)
        self._hearing = np.full(n, math.inf)  # when each robot's host last heard another
        # When each robot's latest notice of each kind runs out.
        self._given_up_until = np.full(n, -NEVER)
        self._kept_until = np.full(n, -NEVER)

    def hear(self, now: float, report: Report) -> None:
        """Take a screened report. Only robots that share a floor with other hosts take leases."""
        if not report.has(*LEASE):
            return
        self._shared_floor = True
        if report.points["heard_age"].max() > self.belief.silence + now - report.stamp:
            self._missed_at = now
        if report.has(*HOST):
            index = report.points["id"].astype(int) - self.belief.first
            self._host[index] = report.points["host_first"]
            self._hearing[index] = report.stamp - report.columns(["host_quiet"])[:, 0]

    def note_command(self, now: float, commands: bool) -> None:
        """Note whether this controller commands. Another's notices may still be in force."""
        self._commands_since = min(self._commands_since, now) if commands else math.inf

    def due(self, now: float) -> list[Array]:
        """Stop rows for the silent robots, which may still hear."""
        belief = self.belief
        if not self._shared_floor or 0 <= now - self._stopped_at < STOP_PERIODS * self.period:
            return []
        if not len(silent := np.flatnonzero(~belief.alive(now))):
            return []
        self._stopped_at = now
        ids = belief.first + silent
        zero = np.zeros_like(belief.z[silent])
        coming = [
            broadcast.start + INSTANT
            for broadcast in belief.history
            if broadcast.start >= now and broadcast.sent[silent].any()
        ]
        return [make_rows(ids, start, start + LENGTH, start, zero) for start in (now, *coming)]

    def notices(self, now: float, delay: float) -> list[Array]:
        """The notices to publish now, if any robot is missed. `delay` is the network's."""
        belief = self.belief
        lifetime = belief.silence + 2 * delay
        if not self._shared_floor or now - self._noticed_at < NOTICE_PERIODS * self.period:
            return []
        self._noticed_at = now
        in_touch = belief.heard - self._deaf_seconds(now)
        lost = in_touch <= now - belief.silence
        wanted = lost.any() or now - self._missed_at < belief.silence
        if not wanted or now - self._commands_since < lifetime:
            return []
        given_up = lost & (self._kept_until < now)
        kept = ~lost & (self._given_up_until < now)
        np.maximum(self._given_up_until, now + lifetime, out=self._given_up_until, where=given_up)
        # Counted so, a robot's notice has about run out by the time that it is lost.
        np.maximum(self._kept_until, in_touch + lifetime, out=self._kept_until, where=kept)
        ids = belief.first + np.arange(len(lost))
        since = np.where(given_up, self._kept_until, self._given_up_until)
        until = np.where(given_up, self._given_up_until, self._kept_until)
        return [np.column_stack([ids, given_up, since, until])[given_up | kept]]

    def _deaf_seconds(self, now: float) -> Array:
        """For how long each robot's host has heard no other host, while we have heard one."""
        stamp = self.belief.stamp
        of_latest_host = self._host == self._host[stamp.argmax()]
        runner_up = stamp.max(where=~of_latest_host, initial=-NEVER)
        if (~of_latest_host & ~self.belief.silent(now)).any():
            self._hosts_since = min(self._hosts_since, now)
        else:
            self._hosts_since = math.inf
        both_heard = np.where(of_latest_host, runner_up, stamp)
        return np.maximum(both_heard - np.maximum(self._hearing, self._hosts_since), 0.0)
