"""The controller: it hears the swarm, takes goals, and broadcasts each window's coefficients."""

from __future__ import annotations

import dataclasses
import logging
import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from ..base.arrays import Array
from ..base.errors import InputError
from ..base.text import printable
from ..protocol.checkpoint import Checkpoint, supersedes
from ..protocol.goals import CAUSE_CHARACTERS, FollowGoal, Goal
from ..protocol.health import Health
from ..protocol.messages import Report
from ..protocol.screening import ReportScreen
from ..protocol.status import Status
from ..scenario.mission import Mission
from .belief import Belief
from .context import Context
from .events import Event, Outranked, Planned, Refused, StartAsked, Stopped
from .eviction import Eviction
from .findings import Findings
from .healing.healer import Healer
from .jobs import Executor, usual_executor
from .leader import Leader
from .logbook import Logbook
from .outbox import Outbox
from .phases import Judging, Moving, Phase, Planning, Resting
from .planner import Planner, Request
from .resuming import Resumption
from .standby import Standby
from .stop import driven
from .timing import Timing
from .transitions import next_phase
from .waiting import STOPPED, Waiting
from .watch import Overload, watch_clocks, watch_rows


class Controller:
    """Takes the time as an argument: `simulate` and the controller node run the same object.

    A stop's first rows go to `publish` at once, if there is one. All other rows come from `tick`.
    `executor` runs the plans: of a leg, and of a healing or new routes during one.
    """

    def __init__(
        self,
        mission: Mission,
        ids: range,
        publish: Callable[[list[Array]], None] | None = None,
        executor: Executor | None = None,
    ) -> None:
        self._publish = publish
        self._idle_at = -math.inf  # when it last ran no mission
        self.mission = mission
        self.swarm = mission.swarm
        self.ids = ids
        self.health = Health(self.swarm.cadence)
        self._executor = executor = executor or usual_executor(self.swarm.real_time_factor)
        self.planner = Planner(mission, ids, executor)
        self.standby = Standby(self.swarm.cadence, ids, self.health)
        self.leader = Leader(self.swarm, self.health)
        self._logbook = Logbook(len(mission.legs), self.health)
        self._timing = Timing(self.swarm.plant, self.swarm.cadence)
        self._forget_swarm()
        self.phase: Phase = Waiting(self.context, armed=mission.settings.autostart)
        self.refusal = self._refused = self._last_goal = ""
        self._screen = ReportScreen(self.swarm, ids, self.health)
        self._now = -math.inf
        self._attended = False
        self._planned_at_rest = True

    @property
    def checkpoint(self) -> Checkpoint | None:
        return self._logbook.checkpoint

    @property
    def reports(self) -> bool:
        """Whether this is the one controller whose status and checkpoints stand for the swarm."""
        return self.ids.start == 0 and not self.standby.outranked

    def tick(self, now: float, may_start: bool = True) -> list[Array]:
        """The rows to publish now. Raises InputError if a mission that starts itself is refused."""
        with self._guarded(now):
            return self._step(now, may_start)
        return self.context.outbox.due(now)

    def field_chunks(self, now: float) -> list[bytes]:
        """The messages to publish now on `swarm/field`."""
        return self.context.outbox.field_due(now)

    def notices(self, now: float) -> list[Array]:
        """The messages to publish now on `swarm/notices`."""
        self._eviction.note_command(now, not self.standby.outranked)
        return self._eviction.notices(now, self._timing.age) if self.phase.running else []

    def hear(self, now: float, report: Report) -> None:
        """Take a message of `swarm/state`."""
        with self._guarded(now):
            self._take_report(now, report)

    def fail(self, now: float, error: Exception) -> None:
        """Stop the swarm because of an exception, and say so in the status."""
        expected = isinstance(error, InputError)
        why = "" if expected else f"the controller failed with {type(error).__name__}: "
        why = printable(f"{why}{error}", CAUSE_CHARACTERS)
        had_verdict = not self._logbook.open
        self.stop(now, why)
        if not expected and why != self.refusal:
            logging.getLogger(__name__).error("the controller failed.", exc_info=error)
        if had_verdict:  # which stands, so the status has only this place for the cause
            self._refuse(now, "command", self._last_goal, why)

    def follow(self, now: float, checkpoint: Checkpoint) -> None:
        """Take another controller's checkpoint, in case this one has to carry on from it."""
        outbox = self.context.outbox
        if isinstance(self.phase, Waiting) and supersedes(checkpoint, self.checkpoint, now):
            self._logbook.checkpoint = checkpoint
            self.planner.present = None
            if outbox.stop and checkpoint.start > outbox.stop.at:
                outbox.stop = None

    def start(self) -> tuple[bool, str]:
        """Begin the scenario's legs once the swarm is there. A refusal follows in `refusal`."""
        if isinstance(self.phase, Planning) or (self.phase.running and self._logbook.open):
            return False, "a mission is running. Stop it first."
        if self.planner.busy:
            return False, "a goal is being planned. Stop it first."
        self._change_phase(self._now, StartAsked())
        self._attended = True
        self.refusal = self._refused = ""
        return True, "the mission starts as soon as the swarm is heard."

    def resume(self) -> tuple[bool, str]:
        """Carry on with the leg that a stop interrupted. A refusal follows in `refusal`."""
        start_asked = isinstance(self.phase, Waiting) and self.phase.asked and self.phase.armed
        if (
            self._logbook.open
            or self.planner.busy
            or start_asked
            or isinstance(self.phase, Planning)
        ):
            return False, "a mission is running, or is being planned."
        try:
            request = Resumption.of(self.checkpoint, len(self.mission.legs))
        except InputError as error:
            return False, str(error)
        self.refusal = self._refused = ""
        if request.record.follows:
            self.leader.dismissed = False
            return True, "the swarm follows its leader again, if that is heard."
        if not self.standby.outranked:  # whose rival gets the same call
            self.planner.goal = request
        return True, "the mission carries on as soon as it is planned."

    def starting(self, now: float) -> bool:
        """Whether a start or a resumption has yet to be decided, with agents there."""
        if self.planner.resuming:
            return True
        if isinstance(self.phase, Waiting):
            return self.phase.armed and bool(self.context.belief.alive(now).any())
        return isinstance(self.phase, Planning) and not self.phase.running

    def stop(self, now: float, why: str = STOPPED) -> tuple[bool, str]:
        """Bring every agent to rest, and drop the goals that wait."""
        self._halt(now, why)
        self.leader.dismissed = True
        for goal in self.planner.cancel():
            self._refuse(now, "goal", goal.id, "the swarm was stopped before it began.")
        return True, "the swarm is told to rest."

    def in_motion(self, now: float) -> bool:
        """Whether the agents would move on if no controller were left to stop them."""
        return self.phase.running or bool(driven(self.context.belief, now).any())

    def take_goal(self, now: float, goal: Goal) -> None:
        """The goal replaces what the swarm is doing once it is planned, unless it is refused."""
        known = self._last_goal, self.checkpoint.goal_id if self.checkpoint else ""
        if self.standby.outranked or (goal.id and goal.id in known):
            return
        self._last_goal = goal.id
        self.leader.dismissed |= self.leader.streaming(now)
        try:
            self.planner.queue_goal(now, goal)
        except InputError as error:
            self._refuse(now, "goal", goal.id, str(error))

    def cancel_goal(self, now: float, goal_id: str) -> None:
        """Drop a goal that has not begun, or stop the swarm that is on it. A later goal stands."""
        if self.planner.holds(goal_id):
            self.planner.withdraw(goal_id)
            self._refuse(now, "goal", goal_id, "it was cancelled before it began.")
        elif self._logbook.open and self._logbook.latest.goal_id == goal_id:
            later = self.planner.cancel()  # its plan took the swarm to be moving on
            self._halt(now, "its goal was cancelled.")
            self.planner.goal = later[-1] if later else None

    def status(self) -> Status:
        """For `swarm/status`."""
        logbook = self._logbook
        phase = self.phase
        planning = (isinstance(phase, Resting) or self._drones_in_flight) and self.planner.busy
        status = Status("planning" if planning else phase.name, self.swarm.agents, self.swarm.dim)
        status = dataclasses.replace(status, refusal=self.refusal, refused=self._refused)
        if not logbook.checkpoint or not (phase.running or isinstance(phase, Resting)):
            return status
        status = dataclasses.replace(status, progress=round(phase.progress, 3))
        return logbook.told(status, over=not (logbook.open or planning))

    def diagnostics(self) -> dict[str, float]:
        context = self.context
        leg = self.checkpoint.legs[-1] if self.checkpoint else None
        sent = leg.windows if leg and isinstance(self.phase, Resting) else self.phase.windows_sent
        scenario = context.mission.scenario
        return {
            "agents": len(self.ids),
            "agents_heard": int(context.belief.alive(self._now).sum()),
            "window": sent,
            "window_seconds": leg.duration / leg.windows
            if leg
            else scenario.duration / scenario.windows,
            "compute_seconds": round(context.timing.slowest, 4),
            "state_age_seconds": round(context.timing.age, 4),
            **dict.fromkeys(("windows_late", "rows_sent", "rows_repeated", "rows_missed"), 0),
            **self.health.counts,
        }

    @contextmanager
    def _guarded(self, now: float) -> Iterator[None]:
        """Without this, an exception would leave the agents driving under their last rows."""
        try:
            yield
        except Exception as error:
            if not (self.phase.running or isinstance(self.phase, Resting)):
                raise  # this controller has set nothing in motion
            self.fail(now, error)

    def _step(self, now: float, may_start: bool) -> list[Array]:
        self._follow_clock(now)
        if self.standby.yields(now, self._logbook.latest.start if self.phase.running else math.nan):
            self._stand_by(now)
            return self.context.outbox.due(now)  # nothing but its own stop
        if not self.phase.running:
            self._idle_at = now
        elif self.standby.stopped_since(now, self._idle_at):
            self.stop(now)
        self._heed_leader(now)
        event = self._advance(now, may_start)
        if isinstance(event, Stopped):
            self._halt(now, event.why)
        elif event:
            self._change_phase(now, event)
        self._plan(now)
        rows = self.context.outbox.due(now)
        if self.phase.running:
            self._findings.watch(now, self.phase)
            rows += self._eviction.due(now)
        return rows

    def _forget_swarm(self) -> None:
        """Know nothing of the agents, nor of any row that they were sent."""
        swarm = self.swarm
        belief = Belief(swarm, self.ids)
        self.context = Context(
            mission=self.mission,
            swarm=swarm,
            ids=self.ids,
            health=self.health,
            timing=self._timing,
            standby=self.standby,
            logbook=self._logbook,
            belief=belief,
            outbox=Outbox(swarm.plant, belief, self._timing, self.health),
            overload=Overload(swarm, self.ids),
            leader=self.leader,
        )
        self._findings = Findings(self.context)
        self._healer = Healer(self.context, self.planner, self._executor)
        self._eviction = Eviction(belief, swarm.period)

    def _heed_leader(self, now: float) -> None:
        """A stream of poses is a goal, which waits until the swarm has nothing else to do."""
        phase = self.phase
        leader = self.leader
        idle = not phase.armed if isinstance(phase, Waiting) else not isinstance(phase, Planning)
        idle &= not (self._logbook.open and phase.running) and not self.planner.busy
        if idle and leader.streaming(now) and not leader.dismissed:
            self.planner.goal = FollowGoal("", "")
            leader.dismissed = True

    def _change_phase(self, now: float, event: Event) -> None:
        self.phase = next_phase(self.context, self.phase, event, now)

    def _advance(self, now: float, may_start: bool) -> Event | None:
        phase = self.phase
        if isinstance(phase, Waiting):
            return phase.decide(now, may_start, has_goal=bool(self.planner.goal))
        if isinstance(phase, Planning) and phase.request is None and not self.planner.busy:
            return Refused()
        if isinstance(phase, Judging):
            self._findings.note(now)
        healed = self._healer.advance(now, phase)
        return healed if healed or self._healer.working else phase.advance(now)

    def _halt(self, now: float, why: str) -> None:
        """The one way to stop. Its rows come first, so that no bookkeeping can hold them up."""
        self.context.outbox.halt(now)
        self._change_phase(now, Stopped(why))
        self.standby.note_stop(now)
        if self._publish:
            self._publish(self.context.outbox.due(now))
        try:
            self._findings.note(now)
        except Exception:
            logging.getLogger(__name__).exception("the leg's last findings are lost.")
        self._logbook.stop(now, why)

    def _follow_clock(self, now: float) -> None:
        if now < self._now - self.swarm.period:
            message = f"time jumped back by {self._now - now:.3g} s. Call swarm/start to go again."
            self.health.warn(now, "time_jumps", message)
            self.planner.cancel()
            stopped = Stopped("time jumped back.")
            self._logbook.stop(now, stopped.why)
            self._forget_swarm()
            self._change_phase(now, stopped)
        self._now = now

    def _take_report(self, now: float, report: Report) -> None:
        context = self.context
        context.belief.overhear(now, report)
        report, z = self._screen(now, report)
        if not len(z):
            return
        context.belief.hear(now, report, z)
        self._eviction.hear(now, report)
        context.timing.note_age(now - report.stamp)
        history = context.belief.history
        latest = history[-1] if history else None
        watch_clocks(self.swarm, self.health, now, report, latest)
        context.overload.hear(now, report, latest)
        if self.phase.running:
            watch_rows(self.health, now, report, context.outbox.starts)

    def _stand_by(self, now: float) -> None:
        self._change_phase(now, Outranked())
        self.planner.cancel()
        self.context.outbox.clear()

    @property
    def _drones_in_flight(self) -> bool:
        """A flight is verified from rest to rest, so a goal waits for the end of the leg."""
        return self.swarm.kind.flies and isinstance(self.phase, (Moving, Judging))

    def _plan(self, now: float) -> None:
        """Keep the planner at work, and act on what it has finished."""
        context = self.context
        planner = self.planner
        waits = context.outbox.stopping or self._drones_in_flight or isinstance(self.phase, Waiting)
        if not (waits or planner.working) and (request := self._next_request()) is not None:
            resuming = isinstance(request, Checkpoint)
            instant = now if resuming else context.outbox.earliest_start(now)
            planner.begin(request, context.outbox.expected(now, instant), self.checkpoint, now)
            self._planned_at_rest = not (context.belief.expires > context.belief.stamp).any()
        if not (outcome := planner.finished()):
            return
        request, job = outcome
        try:
            plan = job.result()
        except InputError as error:
            self._refuse_request(now, request, error)
            return
        except Exception:
            if isinstance(request, Goal):  # whoever sent it waits for an answer
                self._refuse(now, "goal", request.id, "the controller failed while it planned it.")
            raise
        planner.present = plan.policy
        self._healer.begin(plan, resumed=isinstance(request, Checkpoint))
        planned = Planned(request, plan, self._planned_at_rest)
        if isinstance(request, Checkpoint):
            self._change_phase(now, planned)
        else:
            self._depart(now, planned)

    def _next_request(self) -> Request | None:
        phase = self.phase
        goal = self.planner.goal
        if not isinstance(phase, Planning) or (leg := phase.request) is None:
            return goal
        # A goal has waited for the drones to end their leg, and is not kept waiting for the next.
        if goal and self.swarm.kind.flies and isinstance(leg, int) and leg > 0:
            return goal
        phase.request = None
        return leg

    def _depart(self, now: float, planned: Planned) -> None:
        self._findings.note(now)  # the last of the leg before
        self._change_phase(now, planned)
        self._findings = Findings(self.context)
        if isinstance(planned.request, Goal) or planned.request == 0:
            self.refusal = self._refused = ""

    def _refuse_request(self, now: float, request: Request, error: InputError) -> None:
        if isinstance(request, Goal):
            self._refuse(now, "goal", request.id, str(error))
        elif request != 0:
            self._halt(now, f"it could not go on: {error}")
        elif self._attended:  # someone is at the controls, who can move the robots and ask again
            self._refuse(now, "mission", "", str(error))
        else:
            raise error

    def _refuse(self, now: float, what: str, goal_id: str, cause: str) -> None:
        self.refusal = cause
        self._refused = goal_id
        self.health.warn(now, "refusals", f"{what} refused: {cause}", always=what == "mission")
