"""The action `swarm/form`, which is served where the package in `interfaces/` is built."""

from __future__ import annotations

import dataclasses
import importlib
from dataclasses import dataclass
from typing import Any

from rclpy.action import ActionServer, CancelResponse
from rclpy.action.server import ServerGoalHandle
from rclpy.task import Future

from ..controller.controller import Controller
from ..protocol.goals import Goal, text_goal
from ..protocol.status import Status
from . import topics
from .node import SwarmNode

PACKAGE = "meanflow_swarm_interfaces"
FAREWELL_SPINS = 20  # of the executor, in which the last results are sent


def action_type() -> Any | None:
    """`Form`, or None where its package is not built."""
    try:
        return importlib.import_module(f"{PACKAGE}.action").Form
    except ModuleNotFoundError as error:
        if error.name != PACKAGE:
            raise
        return None


def decode_goal(handle: ServerGoalHandle) -> Goal:
    """The goal, with the action's UUID for its id."""
    name = bytes(handle.goal_id.uuid).hex()
    goal = text_goal(handle.request.goal)
    if goal.id:
        return Goal(name, "id: the goal of an action is known by its UUID. Leave the key out.")
    return dataclasses.replace(goal, id=name)


@dataclass
class _OpenGoal:
    handle: ServerGoalHandle
    result: Future
    begun: bool = False
    feedback: Any = None  # the last that was sent


class FormServer:
    """Every goal is accepted, because a rejection could give no reason. A refused one is aborted.

    Only the controller that commands serves the action, since two servers would both answer.
    """

    def __init__(self, node: SwarmNode, controller: Controller, form: Any) -> None:
        self._node = node
        self._controller = controller
        self._form = form
        self._server: ActionServer | None = None
        self._open: dict[str, _OpenGoal] = {}

    def update(self, send_feedback: bool) -> None:
        """Act on cancellations, and give each goal that has ended its result."""
        if not self._controller.reports:
            self._withdraw()
            return
        self._server = self._server or ActionServer(
            self._node,
            self._form,
            topics.FORM,
            self._execute,
            cancel_callback=lambda _: CancelResponse.ACCEPT,
        )
        for name, goal in list(self._open.items()):
            if goal.handle.is_cancel_requested:
                self._controller.cancel_goal(self._node.now(), name)
                self._end(name, verdict="the goal was cancelled.")
            else:
                self._follow(name, self._controller.status(), send_feedback)

    def close(self) -> None:
        """Leave no client waiting for a result, and take no more goals."""
        if self._open and self._node.executor:
            self._abort_all("the controller was shut down.")
            for _ in range(FAREWELL_SPINS):
                self._node.executor.spin_once(timeout_sec=0)
        self._withdraw()

    async def _execute(self, handle: ServerGoalHandle) -> Any:
        goal = decode_goal(handle)
        result = Future(executor=self._node.executor)
        self._open[goal.id] = _OpenGoal(handle, result)
        if not handle.is_cancel_requested:
            self._controller.take_goal(self._node.now(), goal)
        self.update(send_feedback=False)  # before another refusal takes this one's place
        return await result

    def _follow(self, name: str, status: Status, send_feedback: bool) -> None:
        goal = self._open[name]
        under_way = status.goal == name
        goal.begun |= under_way
        if under_way and status.complete is not None:
            self._end(
                name,
                complete=status.complete,
                verified=bool(status.verified),
                verdict=status.verdict,
                problems=status.problems,
            )
        elif under_way or self._controller.planner.holds(name):
            feedback = self._form.Feedback(phase="planning")
            if under_way:
                feedback = self._form.Feedback(
                    phase=status.phase, progress=float(status.progress), problems=status.problems
                )
            if send_feedback and feedback != goal.feedback:
                goal.handle.publish_feedback(feedback)
                goal.feedback = feedback
        elif goal.begun:
            self._end(name, verdict=f"the goal was replaced by '{status.label}'.")
        elif status.refused == name:
            self._end(name, verdict=f"goal refused: {status.refusal}")
        else:
            self._end(name, verdict="the goal was dropped before it began.")

    def _end(self, name: str, **fields: Any) -> None:
        goal = self._open.pop(name)
        result = self._form.Result(**fields)
        if goal.handle.is_cancel_requested:
            goal.handle.canceled()
        elif result.complete:
            goal.handle.succeed()
        else:
            goal.handle.abort()
        goal.result.set_result(result)

    def _abort_all(self, why: str) -> None:
        for name in list(self._open):
            self._end(name, verdict=why)

    def _withdraw(self) -> None:
        """The server stays until the next update if it has results to send."""
        if self._open:
            self._abort_all(f"another controller took command. See {topics.STATUS}.")
        elif self._server:
            self._server.destroy()
            self._server = None
