"""The monitor node: it records each mission, scores it, and shows the swarm while it runs."""

from __future__ import annotations

import traceback
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus
from std_msgs.msg import Float64MultiArray

from ..base.errors import BAD_INPUT, INTERRUPTED, InputError
from ..base.progress import Progress
from ..base.text import printable, show
from ..protocol.checkpoint import Checkpoint
from ..protocol.health import QUIET, Health, combined
from ..recording import folder
from ..recording.journal import JournalRecorder
from ..recording.recording import Recording
from ..report import results
from ..scenario.mission import Mission
from ..scenario.settings import AGENT, CONTROLLER, MONITOR, Settings
from . import codec, parameters, topics
from .display import Display
from .maps import MapFollower
from .node import SwarmNode, finite, spin
from .patience import GaveUp
from .viewing import Viewing

if TYPE_CHECKING:
    from ..report.server import ViewServer

TICK = 0.1  # s between two pictures for RViz and the live view


@dataclass(frozen=True)
class _Outcome:
    report: dict[str, Any]
    scene: dict[str, Any] | None  # for the live view, if anyone watches
    failure: str  # why the folder was not written


class MonitorNode(SwarmNode):
    def __init__(self) -> None:
        super().__init__(MONITOR)
        self.mission = Mission(self.settings, self.settings.speed)
        # Reports keep coming while the recorder judges the legs that a long mission leaves out.
        self._judge = ThreadPoolExecutor(max_workers=1)
        self.recorder = JournalRecorder(self.mission, self._on_journal_failure, self._judge)
        self.progress = Progress("mission")
        self._journal_failure = ""
        self._first_tick = 0.0
        self._undrawn: set[str] = set()  # what has failed to be drawn, and has been logged
        self._statuses: dict[str, dict[str, Any]] = {}
        # Scoring and drawing take seconds, in which the next mission may already be moving.
        self._writer = ThreadPoolExecutor(max_workers=1)
        self._outcomes: list[Future[_Outcome]] = []
        swarm = self.mission.swarm
        self.in_use = parameters.in_use(
            self.settings,
            agents=swarm.agents,
            ids=swarm.ids(),
            period=swarm.period,
            legs=self.mission.legs,
        )
        self.viewing = Viewing(self, self.recorder, self._serve())
        self.hear_state(
            len(self.recorder.reporters), swarm.chunk, self.recorder.health, self.recorder.hear
        )
        self.hear_checkpoints(self._on_checkpoint)
        qos = topics.coeffs_qos(swarm.agents, swarm.chunk)
        self.create_subscription(Float64MultiArray, topics.COEFFS, self._on_rows, qos)
        self.create_subscription(DiagnosticArray, topics.DIAGNOSTICS, self._on_diagnostics, 50)
        if self.settings.use_map:  # quietly: the other nodes say which maps they take
            MapFollower(self, swarm, Health(swarm.cadence))
        self.display = Display(self, self.recorder)
        self.every(TICK, self._tick)

    def close(self) -> None:
        """Write the results so far."""
        interrupted = False
        if self._listening and self.recorder.under_way:
            interrupted = not self.recorder.finished(self.now())
            self._write()
        self.recorder.close()
        while self._outcomes:
            self._announce(self._outcomes.pop(0).result())
        # A monitor that stays can only be ended by a signal, and a launch takes 130 for a failure.
        if interrupted and self.settings.exit_when_done:
            self.exit_status = INTERRUPTED
        self.viewing.close()
        self._writer.shutdown()
        self._judge.shutdown()

    @property
    def _listening(self) -> bool:
        return not (self.settings.exit_when_done and (self._outcomes or self.done))

    def _serve(self) -> ViewServer | None:
        if not self.settings.view and self.settings.view_address == Settings.view_address:
            return None
        from ..report.server import ViewServer  # aiohttp takes a while

        server = ViewServer(self.settings.view_address)
        show(server.announcement)
        return server

    def _tick(self) -> None:
        now = self.now()
        self._first_tick = self._first_tick or now
        with self._drawing("the topics for RViz"):
            self.display.draw(now)
        if self._journal_failure:
            self.viewing.warn(MONITOR, self._journal_failure)
        with self._drawing("the live view"):
            self.viewing.tick(now)
        if self._listening:
            self.progress(self.recorder.progress(now))
            if self.recorder.finished(now):
                self._write()
            elif self.settings.exit_when_done and self.recorder.missed_a_mission(self._first_tick):
                raise GaveUp(
                    "the mission ended before this monitor heard any agent, so nothing is recorded."
                )
        if self._outcomes and self._outcomes[0].done():
            self._announce(self._outcomes.pop(0).result())

    @contextmanager
    def _drawing(self, what: str) -> Iterator[None]:
        """Log an exception, once. A picture must not end the node, which would stop the robots."""
        try:
            yield
        except Exception:
            if what not in self._undrawn:
                self._undrawn.add(what)
                cause = traceback.format_exc()
                self.get_logger().error(f"could not draw {what}. The results are kept.\n{cause}")

    def _write(self) -> None:
        self.progress.close()
        work = self._conclude, self.recorder.take(), self._health(), self.viewing.watched
        self._outcomes.append(self._writer.submit(*work))

    def _conclude(self, recording: Recording, health: dict[str, Any], watched: bool) -> _Outcome:
        """A folder that cannot be written must not end the node, which would stop the robots."""
        result = results.Result(self.mission, recording, health)
        failure = ""
        settings = self.settings
        scene = None
        if settings.output.out:
            try:
                out = result.save_data(settings.output.out)
            except InputError as error:
                failure = str(error)
            else:
                failure = self._draw(result, out)
        if watched:
            with self._drawing("the recording for the live view"):
                scene = result.scene()
        return _Outcome(result.report, scene, failure)

    def _draw(self, result: results.Result, out: Path) -> str:
        """Add the pictures to the folder. Gives the reason if they cannot be written."""
        with self._drawing(f"the pictures in {out}"):
            try:
                result.draw(
                    out, animation=self.settings.output.animation, html=self.settings.output.html
                )
            except InputError as error:
                return str(error)
        return ""

    def _announce(self, outcome: _Outcome) -> None:
        report = outcome.report
        out = Path(self.settings.output.out or "")
        if outcome.failure and not self._journal_failure:
            kept = any((out / name).is_file() for name in (folder.JOURNAL, folder.MISSION))
            advice = f" To try again, run `meanflow-swarm report {out}`." if kept else ""
            self.get_logger().error(outcome.failure + advice)
        self._journal_failure = ""
        if outcome.scene:
            with self._drawing("the recording for the live view"):
                self.viewing.show_recording(outcome.scene)
        # rclpy wants each line of code to keep to one severity.
        if report["complete"] and report["verified"]:
            self.get_logger().info(report["verdict"])
        else:
            self.get_logger().warning(printable(report["verdict"]))
        show(results.summary(report, "" if outcome.failure else None))
        self.done = self.settings.exit_when_done
        self.exit_status = BAD_INPUT if outcome.failure else results.exit_status(report)

    def _on_journal_failure(self, message: str) -> None:
        self._journal_failure = message
        self.get_logger().error(message)

    def _on_rows(self, message: Float64MultiArray) -> None:
        try:
            rows = codec.decode_rows(message)
        except codec.Malformed:
            return  # the agent nodes count and report these
        if now := self.now():
            self.recorder.hear_rows(now, rows)
            with self._drawing("the live view"):
                self.viewing.hear_rows(now, rows)

    def _on_checkpoint(self, checkpoint: Checkpoint) -> None:
        try:
            self.recorder.follow(self.now(), checkpoint)
        except InputError as error:
            self.get_logger().warning(str(error), throttle_duration_sec=QUIET)

    def _on_diagnostics(self, message: DiagnosticArray) -> None:
        for status in message.status:
            if (
                status.name.startswith("meanflow_swarm ")
                and status.hardware_id == self.get_namespace()
            ):
                values = {pair.key: finite(pair.value) for pair in status.values}
                self._statuses[status.name] = {k: v for k, v in values.items() if v is not None}
                if status.level != DiagnosticStatus.OK:
                    self.viewing.warn(status.name, status.message)

    def _health(self) -> dict[str, dict[str, float]]:
        return {
            heading: combined(
                values for name, values in self._statuses.items() if f" {kind}: " in name
            )
            for kind, heading in ((CONTROLLER, "controller"), (AGENT, "agents"))
        }


def main() -> int:
    return spin(MONITOR, MonitorNode)
