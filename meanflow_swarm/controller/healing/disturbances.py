"""Tells a steady push and a gust from noise, by the residuals of a panel of agents.

A residual is where an agent was reported, less where its commands should have taken it.
"""

from __future__ import annotations

import math
from collections import deque

import numpy as np

from ...base.arrays import Array, norms
from ...formations.geometry import Rng
from ...protocol.push import Push, rates
from ..belief import Belief
from .commanded import Commanded

PANEL = 512  # agents, whose median residual has a twentieth of one agent's noise
REMEMBERED_LOOKS = 12  # about three windows, since a gust spoils the residuals of up to one
LEAST_LOOKS = 5  # so that a median survives the two differences that one gust spoils
SIGNIFICANT = 6.0  # standard errors. A hold may last for a million looks.
MAD_TO_SIGMA = 1.48  # for normal noise
MEDIAN_TO_MEAN = 1.25  # the ratio of their standard errors
NOISE_MARGIN = 2.0  # on its variance, since noise also blurs the c that agents work out on board


class Residuals:
    """Measures the panel's residuals from one look to the next."""

    def __init__(self, belief: Belief, rng: Rng) -> None:
        agents, states = belief.z.shape
        self.belief = belief
        self.panel = np.sort(rng.choice(agents, min(agents, PANEL), replace=False))
        self._commanded = Commanded(self.panel, states, belief.flow)
        self._z = np.zeros((len(self.panel), states))
        self._stamp = np.full(len(self.panel), -math.inf)

    def restart(self) -> None:
        """The next look only finds out where the agents are."""
        self._stamp[:] = -math.inf

    def look(self, now: float, push: Push) -> tuple[Array, Array, Array]:
        """Residuals (m, d) beyond `push`, the seconds that each took, and who was driven all along.

        The seconds are 0 where nothing is learnt: of an agent that is unheard, or lacks its row.
        """
        belief = self.belief
        z = belief.z[self.panel]
        stamp = belief.stamp[self.panel]
        heard = belief.heard[self.panel] > now - belief.silence
        news = heard & (stamp > self._stamp) & (self._stamp > -math.inf)
        residuals = np.zeros_like(z)
        seconds = np.zeros(len(z))
        driven = np.zeros(len(z), bool)
        if news.any():
            idle = stamp[news].min()
            since = np.where(news, self._stamp, idle)
            until = np.where(news, stamp, idle)
            course = self._commanded.course(belief.history, push, self._z, since, until)
            sound = news & ~(belief.row[self.panel] < course.needed_row)
            # Nor do we know the rows that another controller has sent.
            holds_row = (belief.row[self.panel] < until) & (belief.expires[self.panel] > since)
            sound &= (course.driven > 0) | ~holds_row
            residuals[sound] = (z - course.z)[sound]
            seconds[sound] = (until - since)[sound]
            driven = sound & np.isclose(course.driven, seconds)
        self._z = z
        self._stamp = np.where(heard, stamp, -math.inf)
        return residuals, seconds, driven


class PushEstimate:
    """The median over agents, and then over looks, so that neither a gust nor a few agents count.

    It stays at exactly zero until the reports prove otherwise.
    """

    def __init__(self, none: Push) -> None:
        self.push = none
        self._looks: deque[Array] = deque(maxlen=REMEMBERED_LOOKS)  # the rates that agents showed
        self._medians: deque[Array] = deque(maxlen=REMEMBERED_LOOKS)

    def take(self, residuals: Array, seconds: Array, negligible: float, horizon: float) -> None:
        """A push is left alone if it moves an agent by a `negligible` length in `horizon` s."""
        push = self.push
        shown = push.rate + rates(push.dynamics, residuals, seconds)
        self._looks.append(shown)
        self._medians.append(np.median(shown, axis=0))
        if len(self._looks) < LEAST_LOOKS:
            return
        rate = np.median(self._medians, axis=0)
        change = Push(push.dynamics, push.dim, rate - push.rate)
        if np.linalg.norm(change.drift(horizon)[: push.dim]) <= negligible:
            return
        pooled = np.vstack(self._looks)
        sigma = MAD_TO_SIGMA * np.median(np.abs(pooled - rate), axis=0)
        # The deviation of a few samples is itself uncertain, which widens the bound (Student).
        doubt = SIGNIFICANT * (1 + SIGNIFICANT**2 / len(pooled))
        bound = doubt * MEDIAN_TO_MEAN * sigma / math.sqrt(len(pooled))
        proven = Push(push.dynamics, push.dim, change.rate * (np.abs(change.rate) > bound))
        if np.linalg.norm(proven.drift(horizon)[: push.dim]) <= negligible:
            return
        found = Push(push.dynamics, push.dim, rate)
        has_ceased = (np.abs(rate) <= bound).all()
        has_ceased |= np.linalg.norm(found.drift(horizon)[: push.dim]) <= negligible
        self.push = Push.none(push.dynamics, push.dim) if has_ceased else found


class Displacement:
    """Sums each agent's residuals, and says when the sums outgrow a random walk.

    The noise is measured by how residuals differ from one look to the next. Those of a lasting
    wind do not, and those of a gust do only twice.
    """

    def __init__(self, agents: int, dim: int) -> None:
        self._offsets = np.zeros((agents, dim))
        self._seconds = np.zeros(agents)
        self._last = np.full((agents, dim), np.nan)  # each residual, over the root of its time
        self._variances: deque[float] = deque(maxlen=REMEMBERED_LOOKS)  # m²/s

    def reset(self) -> None:
        self._offsets[:] = 0.0
        self._seconds[:] = 0.0

    @property
    def seconds(self) -> float:
        """Since the last `reset`."""
        return float(self._seconds.max())

    def take(self, offsets: Array, seconds: Array, driven: Array) -> None:
        self._offsets += offsets
        self._seconds += seconds
        scaled = offsets[driven] / np.sqrt(seconds[driven, None])
        steps = norms(scaled - self._last[driven])
        self._last[driven] = scaled
        if len(steps := steps[np.isfinite(steps)]):
            self._variances.append(float(np.mean(steps**2)) / 2)

    def share(self, tolerance: float) -> float:
        """Of the agents, those that a gust has moved. It is 0 if noise explains where they are."""
        seen = self._seconds > 0
        if len(self._variances) < LEAST_LOOKS or not seen.any():
            return 0.0
        squares = norms(self._offsets[seen]) ** 2
        by_noise = np.median(self._variances) * self._seconds[seen]
        margin = NOISE_MARGIN + SIGNIFICANT / math.sqrt(len(squares))
        bound = tolerance**2 + margin * by_noise.mean()
        return float(np.mean(squares > bound)) if squares.mean() > bound else 0.0
