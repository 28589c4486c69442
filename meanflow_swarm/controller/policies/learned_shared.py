"""Finishing and arrival for a controller that shares a swarm of ground robots with others.

Each controller works out the extra windows for the whole swarm, and sends its own share. They need
not talk. All begin from the swarm at rest, so they choose much the same free places, and every
window deals those out again by where the robots are.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...base.arrays import Array
from ...protocol.problems import Problems
from ..belief import Snapshot
from .arrival import ArrivalRule, OnTarget
from .finishing import DrivenFinishing, Finishing
from .guidance import Coefficients, Guidance


def whole_swarm(state: Snapshot) -> Snapshot:
    """The partners' robots as they were last seen, and ours as in `state`."""
    assert state.whole
    z = state.whole.z.copy()
    z[state.first : state.first + len(state.z)] = state.z
    return replace(state.whole, z=z)


class SharedFinishing(DrivenFinishing):
    """Our share of the `whole` swarm's finishing."""

    def __init__(self, guidance: Guidance, whole: Finishing, state: Snapshot) -> None:
        assert isinstance(whole, DrivenFinishing)
        super().__init__(guidance, whole.body, whole.window)
        self._whole = whole
        self._own = slice(state.first, state.first + len(state.z))

    @property
    def planning(self) -> bool:
        return self._whole.planning

    def approach(self, state: Snapshot, seconds: float) -> Coefficients:
        whole = self._whole
        c, sent = whole.approach(whole_swarm(state), seconds)
        self.guidance.goals = whole.guidance.goals[self._own]
        self.replans = whole.replans
        return c[self._own], sent[self._own]

    def remaining(self, state: Snapshot) -> Array:
        return self._whole.remaining(whole_swarm(state))[self._own]

    def lag(self, state: Snapshot) -> Array:
        """With a share of the partners' lag, so that the leg lasts until their robots are there."""
        everyone = whole_swarm(state)
        scorer = self.guidance.criteria.scorer
        lag = self._whole.lag(everyone)
        theirs = lag > 0
        theirs[self._own] = False
        # A partner may have chosen other places, so its robots count only while off the target.
        theirs[theirs] = scorer.distances(everyone.z[theirs, :2]) > scorer.tolerance
        return np.asarray(lag[self._own] + lag[theirs].sum() / len(state.z))


class SharedArrival(OnTarget):
    """Every partner judges the `whole` swarm."""

    def __init__(self, finishing: Finishing, whole: ArrivalRule) -> None:
        super().__init__(finishing)
        self._whole = whole

    def needs_finishing(self, state: Snapshot) -> bool:
        return self._whole.needs_finishing(whole_swarm(state))

    def shortfall(self, state: Snapshot, stuck: bool) -> Problems:
        return self._whole.shortfall(whole_swarm(state), stuck)
