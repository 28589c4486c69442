"""The controller, the agent hosts and the recorder in one process, on a simulated clock."""

from __future__ import annotations

import math
from collections.abc import Iterator

from ..base.arrays import Array
from ..base.errors import InputError
from ..controller.controller import Controller
from ..controller.jobs import SlowExecutor
from ..protocol.checkpoint import Checkpoint, supersedes
from ..protocol.health import combined
from ..protocol.messages import EVERYONE
from ..recording.recorder import Recorder
from ..scenario.mission import Mission
from ..scenario.swarm import START_DELAYS
from .faulty_controller import FaultyController
from .faulty_host import FaultyHost
from .hosts import share_floor, simulated_agents

HOST_SIZE = 65_536  # linear agents whose arrays stay in the processor's cache
START_PATIENCE = 100  # silences, beyond the controller's own wait, before a start is given up


class Wiring:
    """The objects that the nodes wrap, wired directly. The faults of `Settings` still apply.

    Each plan takes `planning_seconds` of simulated time. The agents are simulated, unless `hosts`
    are given. With `whole_states`, the recording has more than positions.
    """

    def __init__(
        self,
        mission: Mission,
        planning_seconds: float = 0.0,
        hosts: list[FaultyHost] | None = None,
        whole_states: bool = False,
    ) -> None:
        swarm = mission.swarm
        settings = mission.settings
        self.mission = mission
        self.swarm = swarm
        self.ticks = 0
        self.now = 0.0
        self._hosts_meet = swarm.kind.drives  # so they hear each other, and need not be small
        self.hosts = hosts or self._simulated_hosts()
        if settings.onboard:
            for host in self.hosts:
                host.carry(mission)
        self._executor = SlowExecutor(lambda: self.now, planning_seconds)
        self.controllers: list[Controller] = [
            FaultyController(mission, ids, executor=self._executor)
            for ids in swarm.shares(settings.controllers)
        ]
        self.recorder = Recorder(mission, whole_states=whole_states)
        self.checkpoint: Checkpoint | None = None  # as the other nodes would keep it
        # Hosts, by index, whose links are cut. Those cut in both directions still hear each other.
        self.unheard: set[int] = set()
        self.deaf: set[int] = set()

    def step(self) -> None:
        """Run one report period."""
        self.ticks += 1
        self.advance(self.ticks * self.swarm.period)

    def advance(self, now: float) -> None:
        """The hosts move until `now` and report, and then the controllers answer."""
        self.now = now
        reports = [(k, report) for k, host in enumerate(self.hosts) for report in host.tick(now)]
        for sender, report in reports:
            self.recorder.hear(now, report)
            for controller in [] if sender in self.unheard else self.controllers:
                controller.hear(now, report)
            if self._hosts_meet and len(self.hosts) > 1:
                for host in self._hearing(sender):
                    host.hear(now, report)
        self.answer()

    def answer(self) -> None:
        """Tick the controllers, and deliver what they send."""
        now = self.now
        for controller in self.controllers:
            for peer in self.controllers:
                controller.standby.hear(now, peer.standby.own)
            if self.checkpoint:
                controller.follow(now, self.checkpoint)
            for rows in controller.tick(now):
                self.recorder.hear_rows(now, rows)
                self._deliver(now, rows)
            for chunk in controller.field_chunks(now):
                for host in self._hearing():
                    host.receive_field(now, chunk)
            for notices in controller.notices(now):
                for host in self._hearing():
                    host.receive_notices(now, notices)
            latest = controller.checkpoint if controller.reports else None
            if latest and supersedes(latest, self.checkpoint, now):
                self.checkpoint = latest
                self.recorder.follow(now, latest)
                for host in self._hearing():
                    host.follow(now, latest)

    def run(self) -> Iterator[float]:
        """Step until the mission has ended, giving the share of it that is done."""
        began = self.now
        while not self.recorder.finished(self.now):
            self.step()
            self.require_start(began)
            yield self.recorder.progress(self.now)

    def require_start(self, asked: float) -> None:
        """Raise InputError if a mission that was `asked` for at that time will never begin."""
        settings = self.mission.settings
        patience = START_PATIENCE * self.swarm.silence + START_DELAYS * settings.link.delay
        give_up = asked + settings.wait + patience + self._executor.seconds
        if self.now > give_up and not self.recorder.recording:
            raise InputError("the mission never started: no report got through. Lower the loss.")

    def warnings(self) -> list[str]:
        """What the nodes would have warned of since the last call."""
        healths = [c.health for c in self.controllers] + [host.health for host in self.hosts]
        return [message for health in healths for warns, message in health.unread() if warns]

    def health(self) -> dict[str, dict[str, float]]:
        """What the nodes would publish as diagnostics."""
        return {
            "controller": combined(controller.diagnostics() for controller in self.controllers),
            "agents": combined(host.diagnostics() for host in self.hosts),
        }

    def _simulated_hosts(self) -> list[FaultyHost]:
        swarm = self.swarm
        count = 1 if self._hosts_meet else math.ceil(swarm.agents / HOST_SIZE)
        shares = swarm.shares(max(count, swarm.settings.agent_nodes))
        hosts = [simulated_agents(swarm, ids, swarm.starts) for ids in shares]
        share_floor(hosts)
        return hosts

    def _hearing(self, sender: int | None = None) -> list[FaultyHost]:
        """The hosts that hear the host `sender`, or else a controller."""
        if sender in self.unheard:
            island = self.unheard & self.deaf
            return [self.hosts[k] for k in sorted(island)] if sender in island else []
        return [host for k, host in enumerate(self.hosts) if k not in self.deaf]

    def _deliver(self, now: float, rows: Array) -> None:
        ids = rows[:, 0]  # in order, so that each host can be handed its own
        for host in self._hearing():
            first, last = ids.searchsorted([host.ids.start, host.ids.stop])
            for_all = self._hosts_meet or EVERYONE in ids[:1]
            host.receive(now, rows if for_all else rows[first:last])
