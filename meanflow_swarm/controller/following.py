"""The phase in which the shape follows a leader. It lasts until the stream of poses ends."""

from __future__ import annotations

from functools import partial

from ..protocol.checkpoint import packed
from ..protocol.goals import WINDOW_REPORTS
from .context import Context
from .leader import Leader
from .phases import Feedback, Judging, Phase, Work
from .policies.follow import FollowPolicy

WINDOW = 0.5  # s, or what the link allows: the leader's way is predicted about twice as far


class Following(Feedback):
    name = "moving"
    policy: FollowPolicy

    def __init__(
        self, context: Context, policy: FollowPolicy, start: float, leader: Leader
    ) -> None:
        super().__init__(context, policy, start)
        self.leader, self.progress = leader, 0.0
        self.usual_window = max(WINDOW, WINDOW_REPORTS * context.swarm.period)

    def advance(self, now: float) -> Phase:
        context, policy = self.context, self.policy
        if not context.outbox.free(now):
            return self
        if policy.held_back:
            message = f"the shape cannot keep up with the leader: {policy.held_back}."
            context.health.warn(now, "follow_held_back", message, count=0)
        if self._pursues(now) or policy.coasting:
            self.send_windows(now)
        elif context.belief.reported_since(self.sent_until, now):
            last_pose, _ = self.leader.predicted(now, now, policy.shape.middle)
            policy.finish(context.belief.measured(now), last_pose)
            context.logbook.revise(now, goal=packed(policy.leg))
            return Judging(context, policy, now, self.sent_until)
        return self

    def least_window(self) -> float:
        """The policy spreads each correction over as many windows as it needs."""
        return 0.0

    def work(self, now: float, start: float, end: float) -> Work:
        t, r = start - self.start, end - self.start
        if not self._pursues(now):
            return partial(self.policy.brake, t=t, r=r)
        aim, rate = self.leader.predicted(now, end, self.policy.shape.middle)
        return partial(self.policy.pursue, t=t, r=r, aim=aim, rate=rate)

    def _pursues(self, now: float) -> bool:
        """The prediction has overshot a leader that fell silent, and that step is taken back."""
        return self.leader.streaming(now) or not (self.policy.still or self.policy.held_back)
