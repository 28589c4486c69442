"""The controller node: `Controller` between the swarm's topics and services."""

from __future__ import annotations

import array
import dataclasses
import time

import numpy as np
from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.publisher import Publisher
from rclpy.task import Future
from std_msgs.msg import Float64MultiArray, String, UInt8MultiArray
from std_srvs.srv import Trigger

from ..agent.ground import roll_call
from ..base.arrays import Array
from ..base.naming import named
from ..controller.standby import Heartbeat
from ..protocol.checkpoint import Checkpoint
from ..protocol.goals import Goal
from ..protocol.status import Status
from ..scenario.mission import Mission
from ..scenario.settings import CONTROLLER
from ..simulation.faulty_controller import FaultyController
from . import codec, goals, parameters, topics
from .form import FormServer, action_type
from .maps import MapFollower
from .node import SwarmNode, spin
from .patience import Patience
from .roll import RollListener

LISTEN_FIRST = 1.0  # s in which to discover a rival, before starting anything
LONGEST_TICK = 0.02  # s
LOOK_AROUND = 1.0  # s between two looks at what is being waited for
BEAT = 0.2  # s between heartbeats, and between two statuses that differ in progress alone
HAND_OVER = 2.0  # s for which a controller that leaves waits for its standby to take over
LAST_REPEATS = 0.05  # s between its stop's repeats, so that it is gone before a launch kills it
SHUT_DOWN = "its controller was shut down."


class ControllerNode(SwarmNode):
    def __init__(self) -> None:
        super().__init__(CONTROLLER)
        mission = Mission(self.settings, self.settings.speed)
        self.swarm = swarm = mission.swarm
        self.controller = controller = FaultyController(mission, swarm.ids(), self._broadcast)
        self.in_use = parameters.in_use(
            self.settings,
            agents=swarm.agents,
            ids=controller.ids,
            period=swarm.period,
            legs=mission.legs,
        )
        self._first_tick: float | None = None
        self._starts: list[Future] = []  # calls to start or resume that wait for their answer
        self._told: tuple[Checkpoint | None, Status | None] = None, None
        self._coeffs = self.create_publisher(
            Float64MultiArray, topics.COEFFS, topics.coeffs_qos(swarm.agents, swarm.chunk)
        )
        self._field = self.create_publisher(UInt8MultiArray, topics.FIELD, topics.field_qos())
        self._notices = self.create_publisher(
            Float64MultiArray, topics.NOTICES, topics.notices_qos()
        )
        self._status: Publisher | None = self._status_publisher()
        self._checkpoints = self.create_publisher(
            String, topics.CHECKPOINT, topics.latched(topics.CHECKPOINTS_IN_FLIGHT)
        )
        self._beats = self.create_publisher(Float64MultiArray, topics.CONTROLLERS, 10)
        self.create_subscription(Float64MultiArray, topics.CONTROLLERS, self._on_beat, 10)
        self.hear_state(len(swarm.reporters()), swarm.chunk, controller.health, controller.hear)
        self.hear_checkpoints(lambda checkpoint: controller.follow(self.now(), checkpoint))
        goals.subscribe(self, self.settings.frame, self._on_goal)
        goals.subscribe_leader(
            self, self.settings.frame, lambda *pose: controller.leader.hear(self.now(), *pose)
        )
        # In a group of its own, a start that waits for its answer keeps nothing else waiting.
        group = ReentrantCallbackGroup()
        self.create_service(Trigger, topics.START, self._on_start, callback_group=group)
        self.create_service(Trigger, topics.RESUME, self._on_resume, callback_group=group)
        self.create_service(Trigger, topics.STOP, self._on_stop)
        form = action_type()
        self._form = FormServer(self, controller, form) if form else None
        self.every(min(swarm.period / swarm.real_time_factor / 2, LONGEST_TICK), self._tick)
        self.every(BEAT, self._beat)
        self._map = MapFollower(self, swarm, controller.health) if self.settings.use_map else None
        self._patience = Patience(self.settings.nodes.timeout)
        self._clock_seen = 0.0
        self.every(LOOK_AROUND, self._remind)
        self._roll = RollListener(self, swarm.roster.names) if swarm.roster else None
        if self._roll:
            self.every(roll_call.INTERVAL, self._show_robots)
        self.publish_health(controller.health, self._diagnostics)
        waits = f"{len(controller.ids):,} agents" + (
            "" if self.settings.autostart else " and swarm/start"
        )
        policies = controller.planner.policies.description
        self.get_logger().info(f"runs {policies}, and waits for {waits}.")

    def fail(self, error: Exception) -> None:
        now = self.now()
        if self.controller.in_motion(now) and not self.controller.standby.outranked:
            self.controller.fail(now, error)

    def close(self) -> None:
        try:
            if self._form:
                self._form.close()
        finally:
            self._form = None
            self._leave()

    def _leave(self) -> None:
        """Leave no agent moving, unless another controller takes over."""
        controller = self.controller
        controller.standby.resign()
        self._publish_beat()
        if controller.in_motion(self.now()) and not controller.context.outbox.stopping:
            handed_over = False
            try:
                handed_over = self._hand_over()
            finally:
                if not handed_over:
                    controller.stop(self.now(), SHUT_DOWN)
        if controller.context.outbox.stopping:
            self._see_stop_through()

    def _hand_over(self) -> bool:
        """Whether a rival runs the mission, once it has heard that this controller leaves."""
        standby = self.controller.standby
        give_up = time.monotonic() + HAND_OVER
        while self.executor and (successors := standby.successors(self.now())):
            if any(successor.runs_mission for successor in successors):
                self.get_logger().info("leaves the mission to another controller.")
                return True
            if time.monotonic() > give_up:
                break
            self.executor.spin_once(timeout_sec=LONGEST_TICK)
        return False

    def _see_stop_through(self) -> None:
        """Repeat a stop by the wall clock, since a simulator's may have ended already."""
        outbox = self.controller.context.outbox
        now = self.now()
        self._tell(progress=False)
        self.log(self.controller.health)
        while outbox.stopping:
            now += self.swarm.period
            self._broadcast(outbox.due(now))
            time.sleep(LAST_REPEATS)

    def _broadcast(self, broadcasts: list[Array]) -> None:
        for rows in broadcasts:
            for chunk in codec.chunks(rows, self.swarm.chunk):
                self._coeffs.publish(codec.encode_rows(chunk))

    @property
    def _listened(self) -> bool:
        return self._first_tick is not None and time.monotonic() > self._first_tick + LISTEN_FIRST

    def _tick(self) -> None:
        if not (now := self.now()):
            return
        self._first_tick = self._first_tick or time.monotonic()
        controller = self.controller
        complete = not (controller.phase.name == "waiting" and self._missing())
        broadcasts = controller.tick(now, self._listened and complete)
        self._tell(progress=False)
        self._broadcast(broadcasts)
        for chunk in controller.field_chunks(now):
            self._field.publish(UInt8MultiArray(data=array.array("B", chunk)))
        for notices in controller.notices(now):
            self._notices.publish(codec.encode_notices(notices))
        self.log(controller.health)
        if self._starts and self._listened and not (complete and controller.starting(now)):
            while self._starts:
                self._starts.pop().set_result(controller.refusal)

    def _missing(self) -> list[str]:
        """What a start needs besides the agents, and does not have."""
        missing = []
        if self.settings.wait_for_monitor and not self.count_publishers(topics.TARGET):
            missing.append("the monitor")
        if self._map:
            missing += self._map.awaited
        if not self.controller.context.belief.alive(self.now()).all():
            missing += topics.starting_nodes(self)  # any of which may host the others
        return missing

    def _remind(self) -> None:
        """Say whom the controller waits for. With a `timeout`, give up in the end."""
        now = self.now()
        controller = self.controller
        stalled = now == self._clock_seen
        self._clock_seen = now
        awaited = []
        if controller.phase.name != "waiting" or controller.standby.outranked:
            if stalled:  # a paused simulator is no fault, so there is no giving up
                self.get_logger().info("waits for ROS time to advance.", throttle_duration_sec=15)
        elif stalled:
            awaited = [f"time to advance on {self.resolve_topic_name('/clock')}"]
        else:
            awaited = self._missing() + self._unheard(now)
        if reminder := self._patience.wait(time.monotonic(), awaited, topics.starting_nodes(self)):
            self.get_logger().warning(reminder)

    def _unheard(self, now: float) -> list[str]:
        alive = self.controller.context.belief.alive(now)
        # Once some are heard, the start is only a matter of `wait`, or of swarm/start.
        if alive.any():
            return []
        ids = self.controller.context.belief.reporters.ids(np.flatnonzero(~alive))
        return [f"the agents {named(ids)} on {self.resolve_topic_name(topics.STATE)}"]

    def _tell(self, progress: bool) -> None:
        """Publish the checkpoint, the status and the action's news if they have changed."""
        if self._form and self._listened:
            self._form.update(send_feedback=progress)
        if not self.controller.reports:
            self._withdraw_status()
            return
        self._status = self._status or self._status_publisher()
        if not self._listened:
            return
        checkpoint = self.controller.checkpoint
        status = self.controller.status()
        told_checkpoint, told = self._told
        if checkpoint and checkpoint is not told_checkpoint:
            self._checkpoints.publish(String(data=checkpoint.text))
        if told and not progress and dataclasses.replace(status, progress=told.progress) == told:
            status = told
        if status != told:
            self._status.publish(String(data=status.text))
        self._told = checkpoint, status

    def _status_publisher(self) -> Publisher:
        return self.create_publisher(String, topics.STATUS, topics.latched())

    def _withdraw_status(self) -> None:
        """A standby's last status is latched, and a late listener would take it for the news."""
        if self._status:
            self.destroy_publisher(self._status)
            self._status = None
            self._told = (self._told[0], None)

    def _show_robots(self) -> None:
        """The table of real robots: once, and then whenever it changes between missions."""
        assert self._roll
        if self.controller.reports and (table := self._roll.news(self.controller.phase.running)):
            self.get_logger().info(table)

    def _diagnostics(self) -> dict[str, str | float]:
        phase = self.controller.phase
        state = "running" if phase.running else "ended" if phase.name == "resting" else "waiting"
        return {"phase": state, **self.controller.diagnostics()}

    def _beat(self) -> None:
        self._publish_beat()
        self._tell(progress=True)

    def _publish_beat(self) -> None:
        beat = np.array([self.controller.standby.own])
        self._beats.publish(codec.encode_table(beat, "controller", ",".join(Heartbeat._fields)))

    def _on_beat(self, message: Float64MultiArray) -> None:
        if len(message.data) == len(Heartbeat._fields):
            self.controller.standby.hear(self.now(), Heartbeat(*message.data))

    def _on_goal(self, goal: Goal) -> None:
        self.controller.take_goal(self.now(), goal)
        self._tell(progress=False)

    async def _on_start(self, _: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        response.success, response.message = self.controller.start()
        await self._decided(response, "the mission starts.")
        if response.success and self.controller.phase.name == "waiting":
            response.message += "".join(f" It waits for {what}." for what in self._missing())
        if response.success and self._roll and (absent := self._roll.not_ready()):
            response.message += f" Not ready: {roll_call.listed(absent)}. See the table in the log."
        return response

    async def _on_resume(self, _: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        response.success, response.message = self.controller.resume()
        if self.controller.planner.resuming:
            await self._decided(response, "the mission carries on.")
        return response

    async def _decided(self, response: Trigger.Response, under_way: str) -> None:
        """Wait for the planning of a mission that was asked for, and answer with its outcome."""
        if not (response.success and self.now()) or self.controller.standby.outranked:
            return
        decided = Future(executor=self.executor)
        self._starts.append(decided)
        if refusal := await decided:
            response.success = False
            response.message = f"mission refused: {refusal}"
        elif self.controller.phase.name == "resting":
            response.success = False
            response.message = "it was stopped before it began."
        elif self.controller.phase.running:
            response.message = under_way

    def _on_stop(self, _: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        response.success, response.message = self.controller.stop(self.now())
        self._beat()
        return response


def main() -> int:
    return spin(CONTROLLER, ControllerNode)
