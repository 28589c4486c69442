"""The invariant of agent/ground/neighbours.py, under every pattern of faults up to a bound.

Time passes in epochs. In each, every directed link between the hosts and the controller delivers,
loses or delays all that it carries. The robots always drive as fast as their leases allow, which is
the worst that any pattern of lost or late rows can make them do.
"""

import copy
import itertools
from collections import Counter

import numpy as np
import pytest

from ground import ground_mission
from meanflow_swarm.agent.ground.assembly import neighbours_of
from meanflow_swarm.controller.belief import Belief
from meanflow_swarm.controller.eviction import Eviction
from meanflow_swarm.protocol.messages import Report

SILENCE = 3  # periods, so that an epoch has room for an eviction
EPOCH = 9  # periods: a silence, and then a lease
SOUND, LATE, LOST = 0, 5, None  # periods that a message takes
CONTROLLER = -1


class Floor:
    """Hosts whose robots drive side by side, `apart` metres from each other."""

    def __init__(self, hosts, each=1, apart=0.15):
        n = hosts * each
        self.position = apart * np.arange(n) + 0j
        starts = np.column_stack([self.position.real, self.position.imag])
        self.swarm = swarm = ground_mission(starts, settings={"control_rate": 15}).swarm
        swarm.silence = SILENCE * swarm.period
        self.shares = swarm.shares(hosts)
        self.views = [neighbours_of(swarm, ids) for ids in self.shares]
        for view in self.views:
            view.expect(np.arange(n), starts)
        self.belief = Belief(swarm, range(n))
        self.eviction = Eviction(self.belief, swarm.period)
        self.eviction.note_command(0.0, True)
        self.links = list(itertools.permutations([*range(hosts), CONTROLLER], 2))
        self.steps, self.in_flight = 0, []
        self.moved = np.zeros(n, bool)
        self.noticed_until = np.zeros((n, 2))  # for each robot and each kind of notice
        # For each robot and each other one: when they could meet, from when it last knew its place.
        self.could_meet = np.zeros((n, n))

    def fork(self):
        shared = (self.swarm, self.swarm.body, self.swarm.dynamics, self.links)
        return copy.deepcopy(self, {id(part): part for part in shared})

    def run(self, faults=None, steps=EPOCH):
        """`faults` gives each link's delay."""
        for _ in range(steps):
            self.step(lambda link, message: [((faults or {}).get(link, SOUND), message)])
        return self

    def step(self, carry):
        """`carry(link, message)` gives the (delay, message) of each copy that a link delivers."""
        self.steps += 1
        now = self.steps * self.swarm.period
        for host in range(len(self.views)):
            self.send(host, self.report(host, now), carry)
        self.deliver(now)
        for notices in self.eviction.notices(now, self.swarm.period / 2):
            self.check_notices(now, notices)
            self.send(CONTROLLER, notices, carry)
        self.deliver(now)
        speed = np.concatenate([view.speed_limit(now) for view in self.views])
        self.check(now, speed)
        self.moved = speed > 0
        self.position = self.position + 1j * speed * self.swarm.period

    def report(self, host, now):
        ids, top_speed = self.shares[host], self.swarm.body.max_speed
        own, zeros = self.position[ids.start : ids.stop], np.zeros(len(ids))
        lease = self.views[host].lease(now, own, zeros, zeros + top_speed, zeros == 0)
        return Report.of(now, len(ids), {"id": np.array(ids), "x": own.real, "y": own.imag} | lease)

    def send(self, sender, message, carry):
        for link in self.links:
            for delay, carried in carry(link, message) if link[0] == sender else ():
                if delay is not LOST:
                    self.in_flight.append((self.steps + delay, link[1], carried))

    def deliver(self, now):
        due = [entry for entry in self.in_flight if entry[0] <= self.steps]
        self.in_flight = [entry for entry in self.in_flight if entry[0] > self.steps]
        for _, receiver, message in due:
            if not isinstance(message, Report):
                self.views[receiver].hear_notices(now, message)
            elif receiver == CONTROLLER:
                self.belief.hear(now, message, message.columns(["x", "y"]))
                self.eviction.hear(now, message)
            else:
                self.views[receiver].hear(now, message, message.columns(["x", "y"]))

    def check_notices(self, now, notices):
        ids, kinds = notices[:, :2].astype(int).T
        assert (self.noticed_until[ids, 1 - kinds] < now).all(), "the two kinds overlap"
        self.noticed_until[ids, kinds] = notices[:, 3]

    def check(self, now, speed):
        top_speed, margin = self.swarm.body.max_speed, self.swarm.margins.robot
        for view, ids in zip(self.views, self.shares, strict=True):
            others = [k for k in range(len(speed)) if k not in ids]
            centres, radii = view.discs(now)
            inside = np.abs(self.position[others] - centres) <= radii + 1e-6
            for robot in ids:
                gap = np.abs(self.position[others] - self.position[robot]) - margin
                meet = np.where(inside, now + gap / (2 * top_speed), self.could_meet[robot, others])
                self.could_meet[robot, others] = meet
                assert not speed[robot] or (inside | (now + self.swarm.period <= meet)).all()


def patterns(floor, delays, distinct=False):
    """Every way to give each link one of `delays`; if `distinct`, but for the hosts' order."""
    hosts, seen = range(len(floor.views)), set()
    orders = [[*order, CONTROLLER] for order in itertools.permutations(hosts)]
    for chosen in itertools.product(delays, repeat=len(floor.links)):
        if chosen not in seen:
            yield (faults := dict(zip(floor.links, chosen, strict=True)))
            for order in orders if distinct else ():
                seen.add(tuple(faults[order[a], order[b]] for a, b in floor.links))


@pytest.mark.parametrize("part", range(4))
def test_two_hosts_lose_any_links_and_then_any_others(part):
    start, moving = Floor(2).run(), Counter()
    for first in list(patterns(start, (SOUND, LOST), distinct=True))[part::4]:
        floor = start.fork().run(first)
        for second in patterns(floor, (SOUND, LOST)):
            moving[floor.fork().run(second).moved.sum()] += 1
    assert set(moving) == {0, 1, 2}, "nobody, a survivor and both must each be seen to move"


@pytest.mark.parametrize("met", [False, True], ids=["from the start", "later"])
def test_two_hosts_have_any_links_late_or_lost_and_then_all_drive_again(met):
    start = Floor(2).run(steps=EPOCH * met)
    for faults in patterns(start, (SOUND, LATE, LOST), distinct=True):
        assert start.fork().run(faults).run(steps=EPOCH + SILENCE).moved.all()


@pytest.mark.parametrize("part", range(2))
def test_three_hosts_lose_any_links(part):
    start, moving = Floor(3).run(), Counter()
    for faults in list(patterns(start, (SOUND, LOST), distinct=True))[part::2]:
        floor = start.fork().run(faults, EPOCH + SILENCE)
        moving[floor.moved.sum()] += 1
        floor.run(steps=1)
    assert {0, 1, 2} <= set(moving)


def flickering(floor, rng):
    """Links that change at random instants, and that lose single entries of a message."""
    faults = {}

    def carry(link, message):
        if link not in faults or rng.random() < 1 / EPOCH:
            faults[link] = rng.choice([0, 0, 0.5, 1]), rng.choice([1, 1, 3, 12])
        loss, delays = faults[link]
        is_report = isinstance(message, Report)
        kept = rng.random(len(message.points if is_report else message)) >= loss
        part = message.where(kept) if is_report else message[kept]
        return [(rng.integers(delays), part)] if kept.any() else []

    return carry


@pytest.mark.parametrize("apart", [0.15, 0.6, 5.0])
@pytest.mark.parametrize("hosts", [2, 3])
def test_hosts_of_several_robots_on_links_that_flicker(hosts, apart):
    for seed in range(6):
        floor = Floor(hosts, each=2, apart=apart)
        carry = flickering(floor, np.random.default_rng(seed))
        for _ in range(150):
            floor.step(carry)
        assert floor.position.imag.min() > 0
