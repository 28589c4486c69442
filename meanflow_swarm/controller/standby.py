"""Other controllers of the same swarm: partners for other ids, or rivals for the same ones."""

from __future__ import annotations

import math
import secrets
from typing import NamedTuple

from ..protocol.health import Health
from ..scenario.plant import Cadence

MISSED_SECONDS = 3.0  # real ones without a heartbeat, after which a controller is taken for dead
LEAVING = 1e18  # in place of `born`, so that any controller that stays outranks one that leaves


class Heartbeat(NamedTuple):
    """What a controller says of itself. `mission_start` is NaN while it runs none."""

    token: float
    born: float
    first_id: float
    agents: float
    mission_start: float
    stopped: float = math.nan  # when it last stopped the swarm

    @property
    def rank(self) -> tuple[bool, float, float]:
        """Of rivals, the least commands: one that runs a mission, and then the elder."""
        return not self.runs_mission, self.born, self.token

    @property
    def runs_mission(self) -> bool:
        return not math.isnan(self.mission_start)

    def covers(self, other: Heartbeat) -> bool:
        reaches = self.first_id + self.agents >= other.first_id + other.agents
        return self.first_id <= other.first_id and reaches

    def overlaps(self, other: Heartbeat) -> bool:
        last = self.first_id + self.agents
        other_last = other.first_id + other.agents
        return other.first_id < last and self.first_id < other_last


class Standby:
    """Keeps the heartbeats of the others, and decides whether this controller commands."""

    def __init__(self, cadence: Cadence, ids: range, health: Health) -> None:
        self.health = health
        self.outranked = False
        self.patience = max(MISSED_SECONDS * cadence.real_time_factor, cadence.silence)
        self.own = Heartbeat(float(secrets.randbits(52)), math.inf, ids.start, len(ids), math.nan)
        self._heard: dict[float, tuple[float, Heartbeat]] = {}

    def hear(self, now: float, beat: Heartbeat) -> None:
        self._heard = {t: e for t, e in self._heard.items() if abs(now - e[0]) < self.patience}
        if beat.token != self.own.token and all(map(math.isfinite, beat[:4])):
            self._heard[beat.token] = now, beat

    def others(self, now: float) -> list[Heartbeat]:
        return [beat for at, beat in self._heard.values() if abs(now - at) < self.patience]

    def yields(self, now: float, mission_start: float) -> bool:
        """Whether a rival commands. `mission_start` is that of the mission which this one runs."""
        if self.own.born != LEAVING:
            self.own = self.own._replace(born=min(self.own.born, now), mission_start=mission_start)
        rivals = self._rivals(now)
        self.outranked = any(rival.rank < self.own.rank for rival in rivals)
        if rivals:
            role = "This one stands by." if self.outranked else "This one commands."
            self.health.warn(now, "rivals", f"two controllers claim the same agents. {role}")
        return self.outranked

    def note_stop(self, now: float) -> None:
        self.own = self.own._replace(stopped=now)

    def stopped_since(self, now: float, instant: float) -> bool:
        """Whether a rival has stopped the swarm. A stop holds, whichever controller was asked."""
        return any(instant < rival.stopped <= now for rival in self._rivals(now))

    def resign(self) -> None:
        """Yield to any rival that stays, and count on none that is not heard again."""
        self.own = self.own._replace(born=LEAVING, mission_start=math.nan)
        self._heard = {
            token: (at, beat._replace(mission_start=math.nan))
            for token, (at, beat) in self._heard.items()
        }

    def successors(self, now: float) -> list[Heartbeat]:
        """The rivals that stay, and claim all of this controller's agents."""
        staying = [rival for rival in self._rivals(now) if rival.born != LEAVING]
        return [rival for rival in staying if rival.covers(self.own)]

    def partners_start(self, now: float, duration: float) -> float | None:
        """When the partners' mission starts or started, if they are on one of this duration."""
        starts = (beat.mission_start for beat in self.others(now) if not beat.overlaps(self.own))
        return min((t for t in starts if abs(now - t) < duration + self.patience), default=None)

    def _rivals(self, now: float) -> list[Heartbeat]:
        return [beat for beat in self.others(now) if beat.overlaps(self.own)]
