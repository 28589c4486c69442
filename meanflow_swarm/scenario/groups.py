"""The options in groups, so that a part takes only those that it uses.

Each field has the name of its option in `Settings`. Flags and ROS parameters cannot be left
without a value, so they say "choose for me" with 0 or an empty text. Here that is None.
"""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass
from typing import Any, TypeVar

Group = TypeVar("Group")


@dataclass(frozen=True)
class Overrides:
    """Keys of the scenario that the options replace."""

    agents: int | None = None
    windows: int | None = None
    body: str | None = None
    robot: str | None = None

    def given(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if value is not None}


@dataclass(frozen=True)
class LinkFaults:
    """What a simulated network does to messages."""

    loss: float = 0.0
    delay: float = 0.0
    jitter: float = 0.0
    duplicates: float = 0.0
    blackout: float | None = None

    @property
    def longest_delay(self) -> float:
        return self.delay + self.jitter


@dataclass(frozen=True)
class BodyFaults:
    """What goes wrong with simulated bodies."""

    noise: float = 0.0
    fail: float = 0.0
    slip: float = 0.0


@dataclass(frozen=True)
class Sensing:
    """How ground robots know their poses and their surroundings, and how late they obey."""

    pose: str = "odom"
    pose_timeout: float = 0.5
    odometry_noise: float = 0.0
    use_scan: bool = False
    rehearse: bool = False
    latency: float | None = None
    pose_rate: float | None = None
    drift: float | None = None


@dataclass(frozen=True)
class Nodes:
    """A node's share of the swarm, how often it reports, and how long it waits for the others."""

    first_id: int = 0
    count: int | None = None
    state_rate: float | None = None
    state_sample: int | None = None
    timeout: float | None = None


@dataclass(frozen=True)
class Output:
    """What is written when a mission ends."""

    out: str | None = None
    animation: bool = False
    html: bool = False


def gathered(group: type[Group], options: Any) -> Group:
    """The group with the values of the flat `options`."""
    assert dataclasses.is_dataclass(group)
    values = {}
    for field in dataclasses.fields(group):
        value = getattr(options, field.name)
        is_left_open = field.default is None and not value
        values[field.name] = None if is_left_open else value
    return group(**values)
