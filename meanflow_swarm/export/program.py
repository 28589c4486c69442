"""What is exported: the drones' names, and their legs with the holds and waits between."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from ..base.arrays import Array
from ..base.errors import InputError
from ..base.text import printable
from ..planning.drones.flight import Curved, Flight, Stage
from ..planning.drones.show import plan_mission
from ..protocol.goals import LABEL_CHARACTERS
from ..robots.flying import Flying
from ..robots.kind import RobotKind
from ..scenario.leg import Leg
from ..scenario.mission import Mission
from ..scenario.scenario import naming_leg

FADE = 1.0  # s at the start of a leg, in which the lights change to its colours
INSTANT = 1e-3  # s, the least that the files tell apart
NAME_CHARACTERS = 64  # far below any file system's limit
_DEVICES = re.compile(r"con|prn|aux|nul|com\d|lpt\d", re.IGNORECASE)  # no file names, on Windows


@dataclass(frozen=True)
class Act:
    """A leg: a `wait` for its cue, its flight from `start` on, and then a `hold`, in seconds."""

    label: str
    wait: float
    start: float
    flight: Flight
    hold: float
    colors: Array  # of the drones, (drones, 3)

    @property
    def formed(self) -> float:
        return self.start + self.flight.duration

    @property
    def end(self) -> float:
        return self.formed + self.hold

    @classmethod
    def after(cls, before: Act | None, leg: Leg, flight: Flight, kind: Flying) -> Act:
        """The drones wait in the shape `before`, so that this one is formed on its cue."""
        clock = before.end if before else 0.0
        earliest = clock + flight.duration
        wait = leg.at - earliest if leg.at else 0.0
        if wait <= -INSTANT:
            raise InputError(
                f"at: the shape cannot be formed by {leg.at:g} s. The earliest time that works is "
                f"{math.ceil(round(100 * earliest, 6)) / 100:g} s."
            )
        wait, hold = (s if INSTANT <= s < math.inf else 0.0 for s in (wait, leg.hold))
        lights = kind.lights(leg.target, leg.color, flight.ends)
        return cls(printable(leg.label, LABEL_CHARACTERS), wait, clock + wait, flight, hold, lights)


def require_drones(kind: RobotKind) -> Flying:
    if not isinstance(kind, Flying):
        raise InputError("robot: only drones are exported. Give the scenario 'robot: drone'.")
    return kind


@dataclass(frozen=True)
class Program:
    kind: Flying
    names: list[str]
    acts: list[Act]

    @classmethod
    def of(cls, mission: Mission) -> Program:
        """The plan that `simulate` and `run` fly, without their pauses between legs."""
        swarm = mission.swarm
        kind = require_drones(swarm.kind)
        if mission.settings.own_policy:
            raise InputError("policy: only the exact policy's verified flights are exported.")
        for index, leg in enumerate(mission.legs):
            with naming_leg(index, len(mission.legs)):
                if leg.learned:
                    raise InputError(
                        f"{'model' if leg.model else 'policy'}: a learned model does not keep "
                        "drones apart, so it is not exported. Remove it; `simulate` reports its "
                        "closest approach."
                    )
        acts: list[Act] = []
        for index, flight in enumerate(plan_mission(mission)):
            with naming_leg(index, len(mission.legs)):
                acts.append(
                    Act.after(acts[-1] if acts else None, mission.legs[index], flight, kind)
                )
        digits = len(str(swarm.agents - 1))
        numbered = [f"drone_{k:0{digits}}" for k in range(swarm.agents)]
        return cls(kind, harmless(swarm.source.names[: swarm.agents]) or numbered, acts)

    @cached_property
    def flight(self) -> Flight:
        """The whole show, with its waits and holds as stages."""
        stages: list[Stage | Curved] = []
        for act in self.acts:
            starts = act.flight.starts
            ends = act.flight.ends
            stages += [Stage.together("wait", starts, starts, act.wait), *act.flight.stages]
            stages.append(Stage.together("hold", ends, ends, act.hold))
        return Flight(
            tuple(stage for stage in stages if stage.seconds), self.acts[0].flight.profile
        )


def harmless(names: Sequence[str]) -> list[str]:
    """Names that are distinct as files on any system, and that no spreadsheet takes as formulas."""
    plain = [_plain(name) for name in names]
    result = [""] * len(names)
    taken = set[str]()
    # A name that is harmless already is served first, so that its file goes to that very drone.
    for k in sorted(range(len(names)), key=lambda k: plain[k] != names[k]):
        result[k] = plain[k]
        copy = 1
        while result[k].lower() in taken:
            copy += 1
            result[k] = f"{plain[k]}_{copy}"
        taken.add(result[k].lower())
    return result


def _plain(name: str) -> str:
    unaccented = "".join(
        c for c in unicodedata.normalize("NFKD", name) if not unicodedata.combining(c)
    )
    plain = re.sub(r"[^A-Za-z0-9_-]+|^-", "_", unaccented)[:NAME_CHARACTERS]
    return f"drone_{plain}" if not plain.strip("_") or _DEVICES.fullmatch(plain) else plain
