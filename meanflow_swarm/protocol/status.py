"""What `swarm/status` says (docs/goals.md)."""

from __future__ import annotations

import dataclasses
import json
from dataclasses import dataclass, field

ALL_BUT_DONE = 0.99  # the most progress that is shown while robots may still be driving


@dataclass(frozen=True)
class Status:
    phase: str  # waiting, planning, moving, settling, holding or resting
    agents: int
    dimensions: int
    leg: int = 0  # the present leg's number in its mission, from 1
    legs: int = 0  # in the mission, with those that are queued
    label: str = ""
    progress: float = 0.0  # of the present leg, from 0 to 1
    start: float | None = None  # of the mission, in ROS time
    problems: list[str] = field(default_factory=list)
    complete: bool | None = None  # None until the mission has ended
    verdict: str = ""
    goal: str = ""  # the id of the goal that the swarm is on
    refused: str = ""  # the id of the goal that `refusal` answers
    refusal: str = ""
    verified: bool | None = None  # whether sound poses bear the verdict out; None until it is given

    @property
    def text(self) -> str:
        return json.dumps(dataclasses.asdict(self))
