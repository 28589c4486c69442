"""The phase in which the shape follows a leader. It lasts until the stream of poses ends."""

from __future__ import annotations

from functools import partial

from ..protocol.checkpoint import packed
from ..protocol.goals import WINDOW_REPORTS
from .context import Context
from .events import Event, WindowsOver
from .phases import Feedback, Work
from .policies.follow import FollowGuidance
from .policies.policy import Policy

WINDOW = 0.5  # s, or what the link allows: the leader's way is predicted about twice as far


class Following(Feedback):
    name = "moving"
    guidance: FollowGuidance

    def __init__(self, context: Context, policy: Policy, start: float) -> None:
        super().__init__(context, policy, start)
        self.leader = context.leader
        self.progress = 0.0
        self.usual_window = max(WINDOW, WINDOW_REPORTS * context.swarm.period)

    def advance(self, now: float) -> Event | None:
        context = self.context
        guidance = self.guidance
        if not context.outbox.free(now):
            return None
        if guidance.held_back:
            message = f"the shape cannot keep up with the leader: {guidance.held_back}."
            context.health.warn(now, "follow_held_back", message, count=0)
        if self._pursues(now) or guidance.coasting:
            self.send_windows(now)
        elif context.belief.reported_since(self.sent_until, now):
            last_pose, _ = self.leader.predicted(now, now, guidance.shape.middle)
            guidance.finish(context.belief.measured(now), last_pose)
            context.logbook.revise(now, goal=packed(guidance.leg))
            return WindowsOver(self.sent_until)
        return None

    def least_window(self) -> float:
        """The guidance spreads each correction over as many windows as it needs."""
        return 0.0

    def work(self, now: float, start: float, end: float) -> Work:
        t = start - self.start
        r = end - self.start
        if not self._pursues(now):
            return partial(self.guidance.brake, t=t, r=r)
        aim, rate = self.leader.predicted(now, end, self.guidance.shape.middle)
        return partial(self.guidance.pursue, t=t, r=r, aim=aim, rate=rate)

    def _pursues(self, now: float) -> bool:
        """The prediction has overshot a leader that fell silent, and that step is taken back."""
        return self.leader.streaming(now) or not (self.guidance.still or self.guidance.held_back)
