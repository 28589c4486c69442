"""Cues: a leg with `at` sets off so that its shape is formed at that second of the mission."""

from __future__ import annotations

import math

from ..base.errors import InputError
from ..protocol.checkpoint import LegRecord
from ..protocol.problems import Problems, found
from ..scenario.leg import naming_leg
from .policies.guidance import Guidance
from .timing import FIRST_LEAD_AGES, Timing

JUDGING_PERIODS = 4  # between a leg's end and the next one's plan: a report, a judgement and a tick
ON_CUE = 0.5  # s by which a shape may be late, which is about what an audience notices


def require_met(legs: list[Guidance], timing: Timing, delay: float, elapsed: float | None) -> None:
    """Refuse a cue that these legs cannot meet. `elapsed` is None if they begin their mission.

    `delay` is the longest that a message is expected to take.
    """
    pause = (
        timing.first_lead(computed=True) + JUDGING_PERIODS * timing.period + FIRST_LEAD_AGES * delay
    )
    clock = 0.0 if elapsed is None else elapsed + pause
    for index, guidance in enumerate(legs):
        earliest = clock + guidance.duration
        at = guidance.leg.at
        if at and at < earliest - 1e-9:
            with naming_leg(index, len(legs)):
                raise InputError(
                    f"at: the shape cannot be formed by {at:g} s. The earliest time that works is "
                    f"{math.ceil(10 * earliest) / 10:g} s."
                )
        clock = max(earliest, at or 0.0) + guidance.leg.hold + pause


def departure(guidance: Guidance, earliest: float, cue: float | None) -> float:
    """When a leg sets off. The swarm rests until then, and holds a shape that is early."""
    return earliest if cue is None else max(earliest, cue - guidance.duration - guidance.lateness)


def missed(record: LegRecord, end: float) -> Problems:
    if record.cue is None or end <= record.cue + ON_CUE:
        return {}
    text = f"the shape was formed {end - record.cue:.1f} s after its cue."
    return found("cue", text, time=record.cue)
