"""Other hosts' robots: where they can be by now, and how fast ours may move among them.

The invariant: whenever one of our robots may move, each foreign robot is within the disc that we
keep for it, or too far away to be met before our robot has to stop. It holds whatever is lost or
late, in either direction, because a robot moves only if one of these is true of every other host:

1. That host's *receipt* names this robot and one of its leases (`leases.py`), which has not run
   out. A receipt also says until when the host drove without ours, and its discs grow by that.
2. The controller's *notices* say that all of that host's robots are given up, and that ours are
   not. They are never given both ways at once. We then *ignore* the host: its robots get no more
   receipts from us, so they stop within their discs, and once they have, ours drive on.

`test/agent/test_lease_invariant.py` checks this for every pattern of faults, up to a bound.
"""

from __future__ import annotations

import math

import numpy as np
from scipy.spatial import cKDTree

from ...base.arrays import Array
from ...protocol.leases import HOST, NEVER, Receipts
from ...protocol.messages import LEASE, Report
from ...robots.body import Body
from ...robots.margins import Margins
from ...scenario.plant import Cadence
from ...world.faces import as_pairs
from .leases import Leases

RESERVE = 1.5  # times the wanted speed is leased, so that a robot can catch up
GAP_SHARE = 0.5  # of the gap to a foreign robot may be in doubt while a report travels
SQUEEZE = 0.15  # of the separation may be in doubt in any case, so that robots can pass closely
CREEP = 0.02  # of the separation is in doubt about a robot at rest, so that it can set off at once
FREE_SHARE = 0.125  # of the gap may be driven unheard. If the robot is lost, that stays in doubt.
UNKNOWN_HOST = -1  # stands for the hosts of all the robots that have never been heard


class Neighbours:
    """Its arrays list the whole swarm, of which `ids` are this host's own. Hosts go by first id."""

    def __init__(
        self,
        body: Body,
        margins: Margins,
        cadence: Cadence,
        ids: range,
        *,
        agents: int,
        control_rate: float,
        reach: float,
    ) -> None:
        """No sound position is farther than `reach` from the origin."""
        self.body = body
        self.margins = margins
        self.cadence = cadence
        self.agents = agents
        self._step = max(cadence.period, 1 / control_rate)
        self._reach = reach
        self.ids = ids
        self._own = slice(ids.start, ids.stop)
        self._foreign = np.ones(agents, bool)
        self._foreign[self._own] = False
        self._position = np.zeros(agents, complex)
        self._placed = np.zeros(agents, bool)
        self._forget()

    def expect(self, ids: Array, positions: Array) -> None:
        """Take robots to stand at these places until they are heard."""
        self._position[ids] = positions @ [1, 1j]
        self._placed[ids] = self._foreign[ids]

    def hear(self, now: float, report: Report, positions: Array) -> None:
        """Take a screened report."""
        self._follow_clock(now)
        foreign = self._foreign[report.points["id"]]
        if not foreign.any():
            return
        report = report.where(foreign)
        self._heard_any = now
        host = self._note_host(report)
        receipts = Receipts.of(report, self.ids)
        self._leases.hear(host, report.stamp, receipts)
        if (ignored_us := receipts.ignored_until.max(initial=-math.inf)) > now - NEVER / 2:
            self._allow_for_roaming(self._host == host, ignored_us)
        self._note_leases(min(report.stamp, now), report, positions[foreign])

    def hear_notices(self, now: float, notices: Array) -> None:
        """Take the controller's screened notices."""
        self._follow_clock(now)
        notices = notices[notices[:, 3] > self._notice_until[notices[:, 0].astype(int)]]
        ids = notices[:, 0].astype(int)
        self._given_up[ids] = notices[:, 1] != 0
        self._notice_since[ids] = notices[:, 2]
        self._notice_until[ids] = notices[:, 3]

    def discs(self, now: float) -> tuple[Array, Array]:
        """Centres, and the radii within which the robots are."""
        leased = np.clip(now, self._stamp, np.maximum(self._lease_end, self._free_until))
        roamed = np.maximum(np.minimum(now, self._roamed_until), self._stamp)
        radius = self._leeway + self._speed * (leased - self._stamp)
        radius += self.body.max_speed * (roamed - self._stamp)
        return self._position[self._placed], np.minimum(radius, self._reach)[self._placed]

    def missing(self, now: float) -> Array:
        """If one of our robots has to wait: the ids of the hosts that have not been heard."""
        hosts = self._awaited_hosts(now)
        halting = [h for h in hosts if not self._leases.speed_limit(now, h)[self._reporting].all()]
        overdue = np.isin(self._host, hosts) & (now > self._lease_end) & bool(halting)
        return np.flatnonzero(self._foreign & (overdue | np.isin(self._host, halting)))

    def speed_limit(self, now: float) -> Array:
        """How fast each of our robots may go from now until the next step."""
        self._follow_clock(now)
        hosts = self._awaited_hosts(now)
        self._leases.time_round_trip(now, hosts, self._reporting)
        limit = self._leases.latest_speed
        for host in hosts:
            limit = np.minimum(limit, self._leases.speed_limit(now, host))
        return limit

    def lease(
        self, now: float, position: Array, leeway: Array, wanted: Array, reporting: Array
    ) -> dict[str, Array | float]:
        """Fields for a report of robots that want these speeds, within `leeway` of `position`."""
        self._follow_clock(now)
        self._reporting = reporting
        speed = self._leased_speed(now, position, wanted)
        self._leases.take(now, speed)
        oldest = min(now - self._stamp[self._foreign].min(), NEVER)
        host = self.ids.start, len(self.ids), min(now - self._heard_any, NEVER)
        return {
            **dict(zip(LEASE, (leeway, speed, self._leases.seconds, oldest), strict=True)),
            **dict(zip(HOST, host, strict=True)),
            **self._receipts(now, position, leeway).fields(now, reporting),
        }

    def _forget(self) -> None:
        """Know of no lease, receipt or notice."""
        n = self.agents
        self._leases = Leases(self.ids, self.cadence.period, self._step, self.cadence.silence)
        self._reporting = np.ones(len(self.ids), bool)
        self._now = -math.inf
        self._heard_any = -math.inf
        # Each foreign robot's host, and its latest lease.
        self._host = np.full(n, UNKNOWN_HOST)
        self._hosts = [UNKNOWN_HOST]
        self._stamp = np.full(n, -NEVER)
        self._lease_end = np.full(n, -NEVER)
        self._leeway = np.zeros(n)
        self._speed = np.zeros(n)
        self._roamed_until = np.full(n, -math.inf)  # it may have driven without our receipts
        # What our receipts have told it.
        self._free_until = np.full(n, -math.inf)
        self._permitted_until = np.full(n, -math.inf)
        self._ignored_until = np.full(n, -math.inf)
        self._apart_until = np.full(n, -math.inf)  # it could meet none of ours, even at top speed
        # The controller's latest notice of each robot, ours included.
        self._given_up = np.zeros(n, bool)
        self._notice_since = np.full(n, -math.inf)
        self._notice_until = np.full(n, -math.inf)

    def _follow_clock(self, now: float) -> None:
        if now < self._now - self.cadence.period:
            self._forget()
        self._now = now

    def _note_host(self, report: Report) -> int:
        """Another program's reports name no host, so each stands for the robots that it lists."""
        members: Array | slice = report.points["id"]
        host = int(report.points["id"].min())
        if report.has(*HOST):
            first, count = (int(report.points[name][0]) for name in HOST[:2])
            if 0 <= first <= host and report.points["id"].max() < first + count:
                host = first
                members = slice(first, first + count)
        if (self._host[members] != host).any():
            self._host[members] = host
            self._hosts = np.unique(self._host[self._foreign]).tolist()
        return host

    def _note_leases(self, stamp: float, report: Report, positions: Array) -> None:
        news = self._stamp[report.points["id"]] < stamp
        report = report.where(news)
        ids = report.points["id"]
        # A host that takes no leases may drive at top speed until it is taken for silent.
        lease = np.array([[0.0], [self.body.max_speed], [self.cadence.silence]])
        if report.has(*LEASE):
            lease = np.maximum(report.columns(list(LEASE[:3])).T, 0.0)
        leeway, speed, seconds = lease
        self._position[ids] = positions[news] @ [1, 1j]
        self._placed[ids] = True
        self._stamp[ids] = stamp
        self._leeway[ids] = leeway
        self._speed[ids] = np.minimum(speed, self.body.max_speed)
        self._lease_end[ids] = stamp + seconds

    def _allow_for_roaming(self, members: Array, until: float) -> None:
        self._roamed_until[members] = np.maximum(self._roamed_until[members], until)

    def _awaited_hosts(self, now: float) -> list[int]:
        """The hosts whose receipts our robots need. It begins to ignore those that are given up."""
        step_ends = now + self._leases.step
        in_force = self._notice_until >= step_ends
        passes = (in_force & ~self._given_up)[self._own]
        if not passes.any():
            return self._hosts
        we_were_given_up = self._notice_since[self._own][passes].min()
        given_up = in_force & self._given_up
        harmless = self._permitted_until <= np.maximum(now, self._apart_until)
        awaited = []
        for host in self._hosts:
            members = self._foreign & (self._host == host)
            if ignored := given_up[members].all():
                # It can only have ignored us while we were given up, and it was not.
                it_was_given_up = self._notice_since[members].max()
                self._allow_for_roaming(members, min(we_were_given_up, it_was_given_up))
                self._ignored_until[members] = step_ends
            if not (ignored and harmless[members].all()):
                awaited.append(host)
        return awaited

    def _leased_speed(self, now: float, position: Array, wanted: Array) -> Array:
        """The older the reports and the nearer a foreign robot, the slower ours must go."""
        body = self.body
        ages = (
            now - self._stamp[self._foreign & (now <= self._lease_end + self.cadence.silence / 2)]
        )
        ages = np.minimum(ages, self._leases.seconds)
        age = self.cadence.period + (ages.mean() if len(ages) else 0.0)  # when the next one comes
        gap = _distances(position, self._position[self._placed]) - self.margins.robot
        most = np.maximum(GAP_SHARE * gap, SQUEEZE * body.separation) / age
        speed = np.maximum(RESERVE * wanted, self._leases.faded_speed(now))
        return np.minimum(np.clip(speed, CREEP * body.separation / age, most), body.max_speed)

    def _receipts(self, now: float, position: Array, leeway: Array) -> Receipts:
        """Renew the permit of each robot that we do not ignore. One that is far gets a long one."""
        top_speed = self.body.max_speed
        gap = _distances(self._position, position) - self.margins.robot
        gap -= self._leeway + leeway.max()
        self._apart_until = (gap / top_speed + self._stamp + now) / 2
        self._awaited_hosts(now)
        permitted = self._foreign & (self._ignored_until <= now)
        free_until = self._stamp + np.minimum(
            FREE_SHARE * gap / top_speed, self._leases.free_seconds
        )
        far = permitted & (free_until > self._lease_end)
        np.maximum(self._free_until, free_until, out=self._free_until, where=far)
        until = np.maximum(self._lease_end, self._free_until)
        np.maximum(self._permitted_until, until, out=self._permitted_until, where=permitted)
        ids = np.arange(self.agents)
        return Receipts(ids, self._stamp, self._free_until, self._ignored_until)


def _distances(points: Array, others: Array) -> Array:
    """From each of the complex `points` to the nearest of the `others`."""
    tree = cKDTree(as_pairs(others), balanced_tree=False)
    return np.asarray(tree.query(as_pairs(points))[0])
