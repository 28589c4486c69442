"""The learned policy of a controller that shares a swarm of ground robots with others."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...base.arrays import Array
from ...learning.model import Model
from ...protocol.checkpoint import Problems
from ...scenario.leg import Leg
from ...scenario.swarm import Swarm
from ..belief import Snapshot
from ..jobs import AT_ONCE, Executor
from .learned import LearnedPolicy
from .policy import Coefficients


class SharedLearnedPolicy(LearnedPolicy):
    """Each controller works out the extra windows for the whole swarm, and sends its own share.

    They need not talk. All begin from the swarm at rest, so they choose much the same free places,
    and every window deals those out again by where the robots are.
    """

    def __init__(
        self, swarm: Swarm, leg: Leg, state: Snapshot, model: Model, executor: Executor = AT_ONCE
    ) -> None:
        super().__init__(swarm, leg, state, model, executor)
        self._own = slice(state.first, state.first + len(state.z))
        self._whole = LearnedPolicy(swarm, leg, self._everyone(state), model, executor)

    @property
    def planning(self) -> bool:
        return self._whole.planning

    def approach(self, state: Snapshot, seconds: float) -> Coefficients:
        whole = self._whole
        c, sent = whole.approach(self._everyone(state), seconds)
        self.goals = whole.goals[self._own]
        self.replans = whole.replans
        return c[self._own], sent[self._own]

    def needs_settling(self, state: Snapshot) -> bool:
        return self._whole.needs_settling(self._everyone(state))

    def shortfall(self, state: Snapshot, first_id: int, stuck: bool) -> Problems:
        return self._whole.shortfall(self._everyone(state), 0, stuck)

    def remaining(self, state: Snapshot) -> Array:
        return self._whole.remaining(self._everyone(state))[self._own]

    def lag(self, state: Snapshot) -> Array:
        """With a share of the partners' lag, so that the leg lasts until their robots are there."""
        everyone, scorer = self._everyone(state), self.arrival.scorer
        lag = self._whole.lag(everyone)
        theirs = lag > 0
        theirs[self._own] = False
        # A partner may have chosen other places, so its robots count only while off the target.
        theirs[theirs] = scorer.distances(everyone.z[theirs, :2]) > scorer.tolerance
        return np.asarray(lag[self._own] + lag[theirs].sum() / len(state.z))

    def _everyone(self, state: Snapshot) -> Snapshot:
        """The partners' robots as they were last seen, and ours as in `state`."""
        assert state.whole
        z = state.whole.z.copy()
        z[self._own] = state.z
        return replace(state.whole, z=z)
