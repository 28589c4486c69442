"""The agent node: `Agents` between `swarm/coeffs` and `swarm/state`. It never imports torch."""

from __future__ import annotations

import time

from sensor_msgs.msg import PointCloud2
from std_msgs.msg import Float64MultiArray, UInt8MultiArray

from ..agent.host import AgentHost
from ..scenario.mission import Mission, open_swarm
from ..scenario.settings import AGENT
from ..simulation.hosts import simulated_agents
from . import codec, parameters, topics
from .fleet import Fleet
from .maps import MapFollower
from .node import SwarmNode, spin
from .patience import Patience

SHORTEST_TICK = 0.03  # real s between two ticks of simulated robots, unless reports are due sooner
LISTENING = 0.5  # of a tick's interval is kept free for messages, however long the ticks take


class AgentNode(SwarmNode):
    def __init__(self) -> None:
        super().__init__(AGENT)
        swarm = open_swarm(self.settings, self.settings.speed)
        ids = swarm.ids()
        self.in_use = parameters.in_use(
            self.settings, agents=swarm.agents, ids=ids, period=swarm.period
        )
        self.fleet = Fleet(self, swarm, ids) if swarm.roster else None
        self.agents: AgentHost = (
            self.fleet.agents if self.fleet else simulated_agents(swarm, ids, swarm.starts)
        )
        self._map = MapFollower(self, swarm, self.agents.health) if self.settings.use_map else None
        self._patience = Patience(0)
        self._state = self.create_publisher(
            PointCloud2,
            topics.STATE,
            topics.state_qos(len(swarm.reporters()), swarm.chunk, listening=False),
        )
        self.create_subscription(
            Float64MultiArray,
            topics.COEFFS,
            self._on_rows,
            topics.coeffs_qos(swarm.agents, swarm.chunk),
        )
        if self.settings.broadcast == "field":
            self.create_subscription(
                UInt8MultiArray, topics.FIELD, self._on_field, topics.field_qos()
            )
        if swarm.kind.drives and len(ids) < swarm.agents:
            self.hear_state(swarm.agents, swarm.chunk, self.agents.health, self.agents.hear)
            self.create_subscription(
                Float64MultiArray, topics.NOTICES, self._on_notices, topics.notices_qos()
            )
        step = min(1 / self.settings.control_rate, swarm.period)
        # Simulated robots are brought up to date in exact steps, however seldom that happens.
        seconds = step / swarm.real_time_factor
        if not self.fleet:
            seconds = max(seconds, min(SHORTEST_TICK, swarm.period / swarm.real_time_factor))
        self.every(seconds, self._tick)
        self._interval = seconds
        self._listens_until = 0.0
        self.publish_health(self.agents.health, self.agents.diagnostics)
        if self.settings.onboard:
            self.agents.carry(Mission(self.settings, self.settings.speed))
        if self.settings.onboard or self.settings.faults.fail or swarm.current:
            self.hear_checkpoints(
                lambda checkpoint: self.agents.follow(self.now(), checkpoint), relay=ids.start == 0
            )
        elif ids.start == 0:
            self.hear_checkpoints(lambda _: None)  # kept unread, for a controller that restarts
        kind = swarm.robot
        self.get_logger().info(f"hosts the {kind} agents {ids.start} to {ids.stop - 1}.")

    def close(self) -> None:
        if self.fleet:
            self.fleet.halt()

    def _on_rows(self, message: Float64MultiArray) -> None:
        now = self.now()
        try:
            rows = codec.decode_rows(message)
        except codec.Malformed as error:
            self.agents.health.warn(now, "rows_malformed", f"dropped a message of rows: {error}.")
        else:
            if self.fleet:
                self.fleet.frames.note_rows(rows)
            if now:
                self.agents.receive(now, rows)

    def _on_notices(self, message: Float64MultiArray) -> None:
        now = self.now()
        try:
            notices = codec.decode_notices(message)
        except codec.Malformed as error:
            self.agents.health.warn(now, "notices_malformed", f"dropped a message: {error}.")
        else:
            if now:
                self.agents.receive_notices(now, notices)

    def _on_field(self, message: UInt8MultiArray) -> None:
        if now := self.now():
            self.agents.receive_field(now, bytes(message.data))

    def _tick(self) -> None:
        began = time.monotonic()
        if began < self._listens_until or not (now := self.now()):
            return
        if self.fleet:
            self.fleet.sense(now)
        # With no map yet, the robots stand still and report nothing, so nobody plans for them.
        awaited = self._map.awaited if self._map else []
        if reminder := self._patience.wait(time.monotonic(), awaited):
            self.agents.health.say(reminder)
        reports = [] if awaited else self.agents.tick(now)
        if self.fleet:
            self.fleet.command(now)
        for report in reports:
            for chunk in codec.chunks(report.points, self.agents.swarm.chunk):
                self._state.publish(codec.encode_cloud(report.stamp, chunk, self.settings.frame))
        self.log(self.agents.health)
        # Between two ticks that are due, the executor takes only one message from each topic. So
        # without a pause, a busy host would hear ever older rows and neighbours. Real robots need
        # their commands on time, and have no simulation to catch up with.
        pause = LISTENING * self._interval
        if not self.fleet and time.monotonic() - began > self._interval - pause:
            self._listens_until = time.monotonic() + pause


def main() -> int:
    return spin(AGENT, AgentNode)
