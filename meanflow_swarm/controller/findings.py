"""What the controller sees of a leg as it runs, entered in the logbook."""

from __future__ import annotations

import numpy as np

from ..base.naming import headcount, named
from .context import Context
from .following import Following
from .phases import Moving, Phase
from .policies.guidance import Guidance
from .safety_watch import SafetyWatch


class Findings:
    """Watches one leg for silent agents, broken rules, and agents that stray from their places."""

    def __init__(self, context: Context) -> None:
        self.context = context
        self._safety = SafetyWatch(context.swarm, context.belief)
        self._moving_shape: Guidance | None = None  # the leg's, if its shape moves

    def watch(self, now: float, phase: Phase) -> None:
        """Look at the latest reports, and note the first breach of each rule."""
        context = self.context
        if len(silent := np.flatnonzero(context.belief.silent(now))):
            who = named(context.belief.reporters.ids(silent))
            message = (
                f"{headcount(len(silent))} {'is' if len(silent) == 1 else 'are'} silent: {who}."
            )
            context.health.warn(now, "silence", message, count=0)
        if isinstance(phase, (Moving, Following)) and phase.guidance.leg.moves_shape:
            guidance = self._moving_shape = phase.guidance
            self._safety.look(now, lambda instant: guidance.places(instant - phase.start))
        else:
            self._safety.look(now)
        known = context.logbook.latest.legs[-1].problems
        problems = self._safety.judge.problems()
        if news := {kind: problem for kind, problem in problems.items() if kind not in known}:
            context.logbook.note(now, news)
            context.health.warn(now, "breaches", " ".join(each.text for each in news.values()))

    def note(self, now: float) -> None:
        """Bring the logbook up to date with all that has been seen."""
        logbook = self.context.logbook
        safety = self._safety
        guidance = self._moving_shape
        if not logbook.open:
            return
        logbook.note(now, safety.judge.problems())
        if basis := safety.evidence.basis or self.context.belief.reporters.basis:
            logbook.revise(now, basis=basis)
        if guidance and safety.place_error:
            logbook.revise(now, place_error=safety.place_error)
            logbook.note(now, guidance.criteria.strayed(safety.place_error[1], safety.furthest))
        if guidance and guidance.leg.follows:
            logbook.revise(now, track=guidance.track)
