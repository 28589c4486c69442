"""The controller, the agent hosts and the recorder in one process, on a simulated clock."""

from __future__ import annotations

import logging
import math
import os
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .agent.host import AgentHost
from .agent.simulated import share_floor, simulated_agents
from .base.arrays import Array
from .base.errors import InputError
from .base.keys import Keys
from .base.progress import progress_bar
from .controller.controller import Controller
from .controller.jobs import SlowExecutor
from .controller.validation import validate
from .protocol.checkpoint import Checkpoint, supersedes
from .protocol.health import combined
from .report.recorder import Recorder
from .report.results import Result, saved
from .scenario.mission import Mission
from .scenario.options import read_settings
from .scenario.scenario import Scenario
from .scenario.settings import SIMULATE, options
from .scenario.swarm import START_DELAYS

if TYPE_CHECKING:
    from .learning.model import Model

HOST_SIZE = 65_536  # linear agents whose arrays stay in the processor's cache
START_PATIENCE = 100  # silences, beyond the controller's own wait, before a start is given up


def simulate(
    scenario: Scenario | str | os.PathLike[str] | None = None,
    *,
    model: Model | str | os.PathLike[str] | None = None,
    progress: bool = False,
    policy: Callable[..., Any] | str = "auto",
    **flags: Any,
) -> Result:
    """Run a mission without ROS, as the command `simulate` does.

    `scenario` may also be a file or a shipped name. `flags` are the command's, such as
    `agents=500` or `loss=0.3` (docs/options.md). Nothing is written unless `out` is given.
    `policy` may be your own f(z, t, r) → c. Warnings go to the logger "meanflow_swarm".
    """
    log, given = logging.getLogger(__package__), None
    if isinstance(scenario, Scenario):
        given, scenario = scenario, None
    function = policy if callable(policy) else None
    flags["policy"] = _name_of(function) if function else policy
    with tempfile.TemporaryDirectory() as folder:
        if model is not None and not isinstance(model, (str, os.PathLike)):
            model.save(path := Path(folder) / "model.pt")
            model = path
        values = {
            name: os.fspath(value) if isinstance(value, os.PathLike) else value
            for name, value in (flags | {"scenario": scenario, "model": model}).items()
            if value is not None
        }
        known = Keys(values, [option.name for option in options(SIMULATE)])
        mission = Mission(read_settings(known.mapping), scenario=given, policy=function)
        for warning in validate(mission):
            log.warning(warning)
        simulation = Simulation(mission)
        with progress_bar("mission", progress) as show:
            for share in simulation.run():
                show(share)
                for warning in simulation.warnings():
                    log.warning(warning)
    recording, health = simulation.recorder.take(), simulation.health()
    del simulation  # its arrays make room for the scoring
    return saved(Result(mission, recording, health), mission.settings)


def _name_of(function: Callable[..., Any]) -> str:
    """As messages and report.json name a user's policy. It is never imported by this name."""
    named = function if hasattr(function, "__name__") else type(function)
    return f"{getattr(named, '__module__', None) or 'builtins'}:{named.__name__}"


class Simulation:
    """The objects that the nodes wrap, wired directly. The faults of `Settings` still apply.

    Each plan takes `planning_seconds` of simulated time.
    """

    def __init__(self, mission: Mission, planning_seconds: float = 0.0) -> None:
        swarm, settings = mission.swarm, mission.settings
        hosts = 1 if swarm.kind.drives else math.ceil(swarm.agents / HOST_SIZE)
        shares = swarm.shares(max(hosts, settings.agent_nodes))
        self.mission, self.swarm, self.ticks = mission, swarm, 0
        self.hosts: list[AgentHost] = [simulated_agents(swarm, ids, swarm.starts) for ids in shares]
        share_floor(self.hosts)
        if settings.onboard:
            for host in self.hosts:
                host.carry(mission)
        self._executor = SlowExecutor(lambda: self.now, planning_seconds)
        self.controllers = [
            Controller(mission, ids, executor=self._executor)
            for ids in swarm.shares(settings.controllers)
        ]
        self.recorder = Recorder(mission)
        self.checkpoint: Checkpoint | None = None  # as the other nodes would keep it
        # Hosts, by index, whose links are cut. Those cut in both directions still hear each other.
        self.unheard: set[int] = set()
        self.deaf: set[int] = set()

    @property
    def now(self) -> float:
        return self.ticks * self.swarm.period

    def step(self) -> None:
        """One period: the hosts move and report, then the controller answers."""
        self.ticks += 1
        now = self.now
        reports = [(k, report) for k, host in enumerate(self.hosts) for report in host.tick(now)]
        for sender, report in reports:
            self.recorder.hear(now, report)
            for controller in [] if sender in self.unheard else self.controllers:
                controller.hear(now, report)
            if self.swarm.kind.drives and len(self.hosts) > 1:
                for host in self._hearing(sender):
                    host.hear(now, report)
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
        settings = self.mission.settings
        patience = START_PATIENCE * self.swarm.silence + START_DELAYS * settings.link.delay
        give_up = self.now + settings.wait + patience + self._executor.seconds
        while not self.recorder.finished(self.now):
            self.step()
            if not self.recorder.recording and self.now > give_up:
                raise InputError(
                    "the mission never started: no report got through. Lower the loss."
                )
            yield self.recorder.progress(self.now)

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

    def _hearing(self, sender: int | None = None) -> list[AgentHost]:
        """The hosts that hear the host `sender`, or else a controller."""
        if sender in self.unheard:
            island = self.unheard & self.deaf
            return [self.hosts[k] for k in sorted(island)] if sender in island else []
        return [host for k, host in enumerate(self.hosts) if k not in self.deaf]

    def _deliver(self, now: float, rows: Array) -> None:
        ids = rows[:, 0]  # in order, so that each host can be handed its own
        for host in self._hearing():
            first, last = ids.searchsorted([host.ids.start, host.ids.stop])
            host.receive(now, rows if self.swarm.kind.drives else rows[first:last])
