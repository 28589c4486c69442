"""Looks for what could spoil a shape: agents that come or go, a gust, or a steady push."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ...base.arrays import Array, norms
from ...judging.arrival import place_tolerance
from ...protocol.push import Push
from ...scenario.plant import Plant
from ..belief import Belief
from ..policies.guidance import Guidance
from .commanded import next_window
from .disturbances import Displacement, PushEstimate, Residuals

LOOKS_IN_WINDOW = 4
LEAST_LOOKS_IN_LEG = 32  # for a leg of very few windows
PUNCTUAL = 0.9  # of a period after which a look is due: a tick a little early must not skip it
NEGLIGIBLE = 0.1  # of the tolerance: a push that moves agents less in a whole leg is left alone
LEAST_GUST = 0.5  # of the tolerance, as a root mean square over the swarm
FADING = 0.005  # of the agents: while more are halfway to being lost, the loss is not yet known


@dataclass(frozen=True)
class Cause:
    kind: str  # one of a healing's `CAUSES`
    agents: int


class Watch:
    """But for who is heard, it follows a small panel, so its work hardly grows with the swarm."""

    def __init__(self, plant: Plant, belief: Belief, period: float) -> None:
        self._plant = plant
        self._belief = belief
        self._period = period
        self._residuals = Residuals(belief, plant.rng("panel"))
        self._estimate = PushEstimate(Push.none(plant.dynamics, plant.dim))
        self._displacement = Displacement(len(self._residuals.panel), plant.dim)
        self._looked = self._measured = -math.inf
        self._pending: Cause | None = None  # but for who came or went

    @property
    def push(self) -> Push:
        """It outlasts a leg."""
        return self._estimate.push

    def begin(self, guidance: Guidance, alive: Array) -> None:
        """A leg has been planned for the agents that were `alive`."""
        self._tolerance = place_tolerance(self._plant, guidance.leg.target)
        self._duration = guidance.duration
        looks = max(LOOKS_IN_WINDOW * guidance.windows, LEAST_LOOKS_IN_LEG)
        self._interval = guidance.duration / looks
        self._members = alive
        self._measured = -math.inf
        self._residuals.restart()
        self._calm()

    def reset(self, now: float) -> None:
        """All that has happened so far is being examined."""
        self._members = self._belief.alive(now)
        self._calm()

    def look_again(self, cause: Cause) -> None:
        self._pending = cause

    def look(self, now: float, top_speed: float, is_last: bool) -> bool:
        """Take in the latest reports, and say whether it was time to."""
        if not is_last and now < self._looked + PUNCTUAL * self._period:
            return False
        self._looked = now
        if is_last or now >= self._measured + PUNCTUAL * self._interval:
            self._measured = now
            self._measure(now, top_speed)
        return True

    def cause(self, now: float, is_last: bool) -> Cause | None:
        """What has happened since the last `reset`, once the reports tell all of it."""
        belief = self._belief
        alive = belief.alive(now)
        if not self._pending and np.array_equal(alive, self._members):
            return None
        if not alive.any():
            return None
        fading = alive & (belief.heard < now - belief.silence / 2)
        waits = fading.sum() > FADING * alive.sum()
        waits |= self._answered > -math.inf and not belief.reported_since(self._answered, now)
        if waits and not is_last:
            return None
        lost = Cause("loss", belief.reporters.scaled(int((self._members & ~alive).sum())))
        joined = Cause("newcomers", belief.reporters.scaled(int((alive & ~self._members).sum())))
        causes = [lost, joined, self._pending] if self._pending else [lost, joined]
        return max(causes, key=lambda cause: cause.agents)

    def _calm(self) -> None:
        self._displacement.reset()
        self._pending = None
        self._answered = -math.inf  # when fields on board have seen the latest gust
        self._push_has_changed = False

    def _measure(self, now: float, top_speed: float) -> None:
        push = self.push
        residuals, seconds, driven = self._residuals.look(now, push)
        offsets = residuals[:, : self._plant.dim]
        if top_speed < math.inf:
            # Wheels feel no wind, and they leave their course to give way. Only a jump counts.
            offsets *= (norms(offsets) > 2 * top_speed * seconds + self._tolerance)[:, None]
        elif driven.any():
            negligible = NEGLIGIBLE * self._tolerance
            self._estimate.take(residuals[driven], seconds[driven], negligible, self._duration)
            self._push_has_changed |= self.push is not push
        self._displacement.take(offsets, seconds, driven)
        if share := self._displacement.share(LEAST_GUST * self._tolerance):
            moved = self._belief.reporters.scaled(math.ceil(share * self._members.sum()))
            if not self._pending:
                self._answered = next_window(self._belief.history, now)
            self._pending = Cause("push" if self._push_has_changed else "gust", moved)
        elif self._displacement.seconds > self._duration:
            self._displacement.reset()  # or the noise of a long hold would hide any gust
