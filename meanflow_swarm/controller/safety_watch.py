"""Shows the judge the motion that the state reports prove."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from ..base.arrays import Array, as_slice, norms
from ..judging.evidence import Evidence
from ..judging.judge import Judge
from ..robots.margins import PROVEN_SIGMAS
from ..robots.rules import Finding, Trajectory
from ..scenario.swarm import Swarm
from .belief import Belief

LONGEST_GAP = 1.5  # report periods; across a lost report, a straight line may cut a corner
# Of the separation: however unsure their fixes, two robots that seem half merged are too close.
MOST_EXCUSED = 0.25


class SafetyWatch:
    """Hosts report at their own times, so it interpolates their agents onto common instants.

    An agent whose reports round such an instant were lost is left out of it.
    """

    def __init__(self, swarm: Swarm, belief: Belief) -> None:
        self.swarm = swarm
        self.belief = belief
        self.judge = Judge(swarm.kind)
        self.evidence = Evidence(swarm.kind, swarm.settings.sensing.odometry_noise)
        self._gap = LONGEST_GAP * swarm.period
        n = len(belief.z)
        # Each agent's last two reports, and where it stood at the last common instant, or NaN.
        self._stamps = np.full((2, n), -math.inf)
        self._reported = np.zeros((2, n, swarm.dim))
        self._instant = -math.inf
        self._frame = np.zeros(0)
        self.furthest = Finding(np.zeros(0, int), 0.0)  # the agent that strayed the most
        self._summed = 0.0
        self._measured = 0

    @property
    def place_error(self) -> tuple[float, ...]:
        """The worst and the mean distance of agents from their moving places, if measured."""
        if not self._measured:
            return ()
        return abs(self.furthest.margin), self._summed / self._measured

    def look(self, now: float, places: Callable[[float], Array] | None = None) -> None:
        """Judge the motion since the last look. In a moving shape, agents should be at `places`."""
        if not ((places or self.swarm.kind.rules(self.swarm.world)) and self._take_reports(now)):
            return
        latest = self._stamps[1]
        instant = float(latest[latest > latest.max() - self._gap].min())
        if instant <= self._instant:
            return
        frame = self._interpolated(instant)
        if places:
            self._note_errors(instant, frame, norms(frame - places(instant)))
        present = stayed = ~np.isnan(frame[:, 0])
        if self.swarm.kind.drives:
            self._weigh(now, frame)
        if follows := instant - self._instant <= self._gap:
            stayed = present & ~np.isnan(self._frame[:, 0])
            self._show([self._instant, instant], [self._frame, frame], stayed)
        if not (follows and np.array_equal(stayed, present)):
            self._show([instant], [frame], present)
        self._instant = instant
        self._frame = frame

    def _note_errors(self, instant: float, frame: Array, errors: Array) -> None:
        """Take each agent's distance from its moving place, which is NaN if it is not known."""
        if not len(known := np.flatnonzero(np.isfinite(errors))):
            return
        worst = known[errors[known].argmax()]
        if (margin := -float(errors[worst])) < self.furthest.margin:
            ids = np.array([worst + self.belief.first])
            self.furthest = Finding(ids, margin, frame[worst].copy(), instant)
        self._summed += float(errors[known].sum())
        self._measured += len(known)

    def _weigh(self, now: float, frame: Array) -> None:
        """Show the evidence every robot that is alive, as last reported if `frame` lacks it."""
        state = self.belief.measured(now)
        position = np.where(np.isnan(frame), state.last_seen, frame)
        uncertainty = np.broadcast_to(state.uncertainty, len(frame))
        self.evidence.see(
            position[state.alive], uncertainty[state.alive], self.belief.odometry_distance
        )

    def _take_reports(self, now: float) -> bool:
        belief = self.belief
        news = np.flatnonzero((belief.stamp > self._stamps[1]) & belief.alive(now))
        place = as_slice(news)
        self._stamps[:, place] = self._stamps[1, place].copy(), belief.stamp[place]
        self._reported[:, place] = (
            self._reported[1, place].copy(),
            belief.z[place, : self.swarm.dim],
        )
        return len(news) > 0

    def _interpolated(self, instant: float) -> Array:
        (before, after), (start, end) = self._stamps, self._reported
        share = np.where(after == instant, 1.0, np.nan)
        between = (before <= instant) & (instant < after) & (before >= after - self._gap)
        share[between] = (instant - before[between]) / (after[between] - before[between])
        return np.asarray(end - (1 - share[:, None]) * (end - start))

    def _show(self, time: list[float], frames: list[Array], chosen: Array) -> None:
        index = np.flatnonzero(chosen)
        position = np.array([frame[as_slice(index)] for frame in frames])
        trajectory = Trajectory(np.array(time), position, index + self.belief.first, self._excused)
        self.judge.see(trajectory, self.swarm.world)

    @property
    def _excused(self) -> float:
        """Metres by which a robot may seem to break a rule, before it is blamed."""
        kind = self.swarm.kind
        most = MOST_EXCUSED * kind.separation.distance if kind.separation else 0.0
        return kind.pose_error + min(PROVEN_SIGMAS * self.belief.fix_uncertainty, most)
