"""What a leg's record says of each time that the controller healed its shape."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass
from typing import Any

from ..base import keys, limits
from ..base.keys import Keys

CAUSES = ("loss", "newcomers", "gust", "push")
MOST_LISTED = 32  # in one leg, whose hold may last for days; the latest are kept


@dataclass(frozen=True)
class Healing:
    """The swarm changed course at `time`, and was to have its shape again at `end`.

    Times are on the swarm's clock. A steady push is cancelled from then on, so it has no own end.
    """

    time: float
    end: float
    cause: str  # one of `CAUSES`
    agents: int  # that were lost, joined or were displaced
    text: str  # a sentence on what happened, and on what was done
    longer: float = 0.0  # s that it added to the leg, or to its hold

    def reported(self, origin: float) -> dict[str, Any]:
        """For report.json, whose times count from `origin`."""
        return dataclasses.asdict(self) | {"time": self.time - origin, "end": self.end - origin}


def read_healings(entries: Any) -> tuple[Healing, ...]:
    """From a checkpoint's JSON. Raises InputError if they are not sound."""
    limits.require(len(entries), MOST_LISTED, "healings", "No controller wrote this.")
    return tuple(_healing(Keys(entry, None)) for entry in entries)


def _healing(given: Keys) -> Healing:
    return Healing(
        time=given.need("time", keys.number),
        end=given.need("end", keys.number),
        cause=given.need("cause", keys.choice("cause", CAUSES)),
        agents=given.need("agents", keys.whole),
        text=given.need("text", keys.text),
        longer=given.need("longer", keys.not_negative),
    )
