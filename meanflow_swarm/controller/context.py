"""What the phases of a controller work with."""

from __future__ import annotations

from dataclasses import dataclass

from ..protocol.health import Health
from ..scenario.mission import Mission
from ..scenario.swarm import Swarm
from .belief import Belief
from .leader import Leader
from .logbook import Logbook
from .outbox import Outbox
from .standby import Standby
from .timing import Timing
from .watch import Overload


@dataclass(frozen=True)
class Context:
    """A phase reads the belief, sends rows through the outbox and writes in the logbook.

    It leaves nothing here for another phase: what comes next follows from its event.
    """

    mission: Mission
    swarm: Swarm
    ids: range
    health: Health
    timing: Timing
    standby: Standby
    logbook: Logbook
    belief: Belief
    outbox: Outbox
    overload: Overload
    leader: Leader
