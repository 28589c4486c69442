"""What can end a phase. `transitions.py` says which phase follows."""

from __future__ import annotations

from dataclasses import dataclass

from .planner import Plan, Request
from .policies.guidance import Coefficients
from .policies.policy import Policy


@dataclass(frozen=True)
class Requested:
    """A leg is to be planned. With None, it is the goal that waits at the planner."""

    request: Request | None


@dataclass(frozen=True)
class Planned:
    """A leg is ready. `at_rest` says whether the swarm rested when its planning began."""

    request: Request
    plan: Plan
    at_rest: bool


@dataclass(frozen=True)
class Refused:
    """Nothing has come of the planning."""


@dataclass(frozen=True)
class Healed:
    """The rest of the leg has another `policy`, from `start`. `first` is as a plan's."""

    policy: Policy
    start: float
    first: Coefficients | None


@dataclass(frozen=True)
class Late:
    """Agents will not have arrived by `start`, from when they can get more windows."""

    start: float


@dataclass(frozen=True)
class WindowsOver:
    """The phase's last window ended at `end`. Agents may be `stuck` short of their goals."""

    end: float
    stuck: bool = False


@dataclass(frozen=True)
class Judged:
    """The leg has its verdict, and the logbook has its end."""


@dataclass(frozen=True)
class HoldOver:
    """The hold that ended at `end` has its verdict."""

    end: float


@dataclass(frozen=True)
class FoundOver:
    """The mission that an earlier controller ran needs nothing more."""


@dataclass(frozen=True)
class Stopped:
    """The swarm must rest, or has been told to. `why` goes into the verdict."""

    why: str


@dataclass(frozen=True)
class StartAsked:
    """Someone has called `swarm/start`."""


@dataclass(frozen=True)
class Outranked:
    """Another controller commands the same agents."""


Event = (
    Requested
    | Planned
    | Refused
    | Healed
    | Late
    | WindowsOver
    | Judged
    | HoldOver
    | FoundOver
    | Stopped
    | StartAsked
    | Outranked
)
