"""A scenario as users write it: a swarm, where it starts, and the legs that it is to do."""

from __future__ import annotations

import copy
import dataclasses
import math
import os
from pathlib import Path
from typing import Any

import numpy as np

from ..base import files, keys
from ..base.arrays import padded
from ..base.errors import InputError, located
from ..base.keys import Keys
from ..dynamics import Dynamics
from ..formations.geometry import Formation
from ..formations.placement import Draft
from ..formations.reading import read_formation
from ..robots import timing
from ..robots.body import USUAL_BODY
from ..robots.kind import DETOUR, KIND_KEYS, LONGEST_TRIP, RobotKind
from ..robots.kinds import KINDS, kinds_with
from ..world.current import Current
from ..world.world import World
from . import presets, trimming
from .leg import TIMING_KEYS, USUAL_WINDOWS, naming_leg, span, with_manoeuvres_done
from .written import other_drafts, placed, written_legs

KEYS = (
    *("source", "target", "through", "legs", "teams", "assignment", *TIMING_KEYS, "heal"),
    *("dynamics", "dimensions"),
    *("agents", "robot", "body", "arena", "obstacles", "fence", "color", "max_input", "spares"),
    "current",
)
SAME_MISSION = {"agents", "windows"}  # keys that can change while the same model still serves


class Scenario:
    """A validated mission. The arguments are the keys of a scenario file (docs/scenarios.md).

    `source` and `target` may also be (n, 2) or (n, 3) arrays of points. Files are looked for in
    `folder`. The attributes `target`, `duration` and `windows` are those of the first leg; without
    a stated duration, that is one which a small ground robot can keep.
    """

    def __init__(self, *, folder: str | os.PathLike[str] = ".", **settings: Any) -> None:
        given = Keys({key: value for key, value in settings.items() if value is not None}, KEYS)
        self._folder = Path(folder).absolute()
        self._written = dict(given.mapping)
        self.file: Path | None = None  # that it was read from, unless the mission has been changed
        self.agents: int | None = given.get("agents", keys.count, None)
        self.robot = given.get("robot", keys.choice("robot", KINDS), "linear")
        self.kind = kind = KINDS[self.robot](given)
        self.arena = kind.arena
        dynamics: Dynamics | None = given.get("dynamics", presets.explicit, None)
        source = given.need("source", lambda spec: read_formation(spec, Path(folder)))
        written = written_legs(given, Path(folder))
        drafts = [draft for draft, _ in written if draft]
        self.dim = self._dimensions(given, dynamics, [source, *drafts, *other_drafts(written)])
        self.agents = self.agents or kind.headcount(source, drafts)
        self._source_label = source.label
        self.source, self.legs = placed(kind, self.agents, source, written, self.dim)
        self.world: World | None = given.get(
            "obstacles",
            lambda specs: World.read(specs, Path(folder), self.arena, self.source),
            None,
        )
        self.current: Current | None = given.get("current", self._read_current, None)
        self._check(given, dynamics)

    def _read_current(self, spec: Any) -> Current:
        if self.robot != "linear":
            raise InputError(
                f"it carries linear agents only, and this is 'robot: {self.robot}'. "
                "Remove one of the two keys."
            )
        return Current.read(spec, self._folder, self.dim)

    def _check(self, given: Keys, dynamics: Dynamics | None) -> None:
        """Fit the legs among the walls, time them, and refuse what cannot be done."""
        kind = self.kind
        if self.world:
            self._fit_among(self.world)
        self.legs = with_manoeuvres_done(self.source, self.legs)
        for index, leg in enumerate(self.legs):
            with naming_leg(index, len(self.legs)), located("duration"):
                kind.require_short_enough(leg.duration or 0.0)
                kind.usual_duration(span(self.source, leg.target))  # which drones can refuse
        self._dynamics = given.mapping.get("dynamics", kind.usual_dynamics)
        self._describe_first_leg()
        with located("dynamics"):
            self.dynamics = dynamics or self.dynamics_over(self.duration)
            require_steerable(self.dynamics, self.duration)
        for index, leg in enumerate(self.legs[1:], start=1):
            with naming_leg(index, len(self.legs)), located("duration"):
                require_steerable(self.dynamics, leg.duration or self.duration)

    @classmethod
    def load(cls, name: str | os.PathLike[str], **changes: Any) -> Scenario:
        """Read a scenario file, or a shipped scenario by its name. `changes` replace its keys."""
        path = find(name)
        with located(path):
            written = Keys(files.read_yaml(path), KEYS).mapping
            scenario = cls(folder=path.parent, **_replaced(written, changes))
        scenario.file = path if changes.keys() <= SAME_MISSION else None
        return scenario

    def changed(self, **changes: Any) -> Scenario:
        """This scenario with some of its keys replaced."""
        if not changes:
            return self
        scenario = Scenario(folder=self._folder, **_replaced(self._written, changes))
        scenario.file = self.file if changes.keys() <= SAME_MISSION else None
        return scenario

    def of_leg(self, index: int) -> Scenario:
        """One leg as a scenario of its own, which starts from the target before it."""
        single = copy.copy(self)
        if index:
            before = self.legs[index - 1]
            single.source = before.target
            single._source_label = before.label
            single._dynamics = self.dynamics
        single.legs = [self.legs[index]]
        single._describe_first_leg()
        return single

    @property
    def span(self) -> float:
        """The diagonal of the box around the source and the first target."""
        return span(self.source, self.target)

    @property
    def size(self) -> float:
        """The length that errors are measured against: the target's diagonal, if it has one."""
        return self.target.diagonal or self.source.diagonal or self.span

    @property
    def file_notes(self) -> list[str]:
        """What was assumed in reading the formations and the walls."""
        formations = [self.source, *(f for leg in self.legs for f in (*leg.through, leg.target))]
        notes = [f"{f.label}: {note}" for f in formations for note in f.notes]
        walls = self.world.obstacles if self.world else ()
        return list(dict.fromkeys(notes + [note for wall in walls for note in wall.notes]))

    @property
    def notes(self) -> list[str]:
        """The `file_notes`, and the keys that may not do what was meant."""
        return [*self.file_notes, *self._idle_keys(), *_state_order_notes(self.dynamics, self.dim)]

    def dynamics_over(self, duration: float) -> Dynamics:
        """The dynamics at another duration. A preset's rotation is an angle for the first leg."""
        spec = self._dynamics
        return presets.explicit(spec) or presets.preset(spec, self.dim, duration)

    def label(self, end: str) -> str:
        """What the user called the "source" or the "target"."""
        return self._source_label if end == "source" else self.legs[0].label

    def resolved(self) -> dict[str, Any]:
        """The scenario's keys as plain data, with every default and preset worked out."""
        arena = None
        if self.arena is not None:
            width, height = np.ptp(self.arena, axis=0).tolist()
            arena = {"width": width, "height": height, "center": self.arena.mean(axis=0).tolist()}
        ends = {
            end: {
                "label": self.label(end),
                "content": formation.describe(),
                "center": formation.bounds.mean(axis=0).tolist(),
                "extent": formation.extent.tolist(),
            }
            for end, formation in (("source", self.source), ("target", self.target))
        }
        return {
            "duration": self.duration,
            "windows": self.windows,
            "dimensions": self.dim,
            "dynamics": {"A": self.dynamics.A.tolist(), "B": self.dynamics.B.tolist()},
            **ends,
            "agents": self.agents,
            "robot": self.robot,
            **self.kind.resolved(),
            "arena": arena,
        }

    def require_precision(self) -> None:
        """Refuse coordinates that float32, the type of the model and of the topics, would round."""
        for index, leg in enumerate(self.legs):
            with naming_leg(index, len(self.legs)):
                require_precision(leg.target, "target", leg.label, self.size, self.kind)
        require_precision(self.source, "source", self._source_label, self.size, self.kind)

    def _idle_keys(self) -> list[str]:
        stated = set(self._written) | {"color" for leg in self.legs if leg.color}
        if self.kind.body == USUAL_BODY and not isinstance(self._written.get("body"), str):
            stated.discard("body")  # every model stores one
        return [
            f"{key}: it has no effect with 'robot: {self.robot}'. Remove it, or give "
            + " or ".join(f"'robot: {name}'" for name in kinds_with(key))
            + "."
            for key in KIND_KEYS
            if key in stated and key not in self.kind.keys
        ]

    def _fit_among(self, world: World) -> None:
        if self.dim != 2:
            raise InputError(
                "obstacles: walls are planar, but this mission is in three dimensions. "
                "Use flat formations and planar dynamics, or remove the obstacles."
            )
        with located(f"source: {self._source_label}"):
            self.source = trimming.fitted_source(world, self.source, self.kind, self.agents)
        for index, leg in enumerate(self.legs):
            with naming_leg(index, len(self.legs)):
                leg = dataclasses.replace(leg, target=self.source) if leg.home else leg
                self.legs[index] = trimming.fitted_leg(
                    world, leg, self.kind.standoff, self.agents, self.source
                )

    def _describe_first_leg(self) -> None:
        first = self.legs[0]
        self.target = first.target
        self.windows = first.windows or USUAL_WINDOWS
        self.duration = first.duration or self.kind.usual_duration(self.span, bool(self.world))
        if self.kind.max_input and not first.duration:
            with located("dynamics"):
                self.duration = self._time_for_input() or self.duration

    def _time_for_input(self) -> float | None:
        """Seconds in which the input limit allows the longest trip that the first leg may have."""
        start = self.source.bounds.mean(axis=0)
        trip = np.ptp(np.vstack([self.source.bounds, self.target.bounds]), axis=0)
        way = LONGEST_TRIP * trip * (DETOUR if self.world else 1)
        ends = self.target.bounds.mean(axis=0) - start
        way = np.where(np.abs(ends) > way, ends, np.copysign(way, ends))

        def works(seconds: float) -> bool:
            dynamics = self.dynamics_over(seconds)
            z = padded(np.array([start, start + way]), dynamics.states)
            return self.kind.load(dynamics, seconds, z[:1], z[1:]) <= timing.CRUISE

        seconds = timing.shortest(works, timing.BRIEFEST)
        return seconds and timing.rounded_up(seconds)

    def _dimensions(self, given: Keys, dynamics: Dynamics | None, drafts: list[Draft]) -> int:
        stated = given.get("dimensions", keys.count, 0)
        if stated not in (0, 2, 3):
            raise InputError(f"dimensions: must be 2 or 3, not {stated}.")
        stated = stated or self.kind.usual_dimensions
        if dynamics and dynamics.states < (stated or 2):
            raise InputError(f"dynamics: positions need {stated or 2} states; A has fewer.")
        if stated:
            return stated
        if dynamics and dynamics.states == 2:
            return 2
        # A chain of integrators, or the like, has an input for each axis.
        inputs = dynamics.B.shape[1] if dynamics else 0
        if dynamics and inputs in (2, 3) and dynamics.states % inputs == 0:
            return int(inputs)
        return 2 if Draft.level(drafts) else 3


class UncheckedScenario(Scenario):
    """Its files are only read and placed, so that `preview` can draw a mission that is refused."""

    def _check(self, given: Keys, dynamics: Dynamics | None) -> None:
        pass


def require_precision(
    formation: Formation, end: str, label: str, size: float, kind: RobotKind
) -> None:
    """Refuse a formation that float32 rounds by 0.1% of its size, or 0.5% of the separation."""
    separation = kind.separation.distance if kind.separation else math.inf
    farthest = float(np.abs(formation.bounds).max())
    step = float(np.spacing(np.float32(farthest)))
    if step > min(1e-3 * (formation.diagonal or size), separation / 200):
        raise InputError(
            f"{end}: {label} lies {farthest:,.0f} m from the origin, where "
            f"float32 rounds positions by {step:.2g} m. Work in a local frame: give the "
            f"formation a center, such as center: {[0] * formation.dim} (--{end}-center)."
        )


def require_steerable(dynamics: Dynamics, duration: float) -> None:
    """Refuse a duration over which the Gramian cannot be inverted."""
    with np.errstate(all="ignore"):
        gramian = dynamics.window(duration).gramian
        scale = np.sqrt(gramian.diagonal())
        unit = gramian / scale / scale[:, None]
    if not (np.isfinite(unit).all() and 1e-15 < scale.min() <= scale.max() < 1e15):
        raise InputError(
            f"over {duration:g} s the Gramian leaves the range of float32. "
            "Change the duration, or check the units of A and B."
        )
    if np.linalg.eigvalsh(unit)[0] < 1e-12:
        raise InputError(
            f"over {duration:g} s the Gramian is singular to rounding: some mix of states "
            "can hardly be steered. Add an input, or shorten the duration if A is unstable."
        )


def _state_order_notes(dynamics: Dynamics, dim: int) -> list[str]:
    """Textbooks list (x, vx, y, vy). Then one state integrates what we take for a position."""
    driven = dynamics.B.any(axis=1) | dynamics.A[:, dim:].any(axis=1)
    if driven.all():
        return []
    state = int(driven.argmin())
    axes = "xyz"[:dim]
    rate = int(np.abs(dynamics.A[state] * (np.arange(dynamics.states) != state)).argmax())
    order = ", ".join([*axes, *(f"v{axis}" for axis in axes)])
    return [
        f"dynamics: states 1 to {dim} are taken as the position ({', '.join(axes)}), but state "
        f"{rate + 1} looks like the rate of state {state + 1}. List the positions first: ({order})."
    ]


def shipped() -> list[str]:
    """The names of the scenarios that come with the package."""
    return sorted(path.stem for path in (files.share() / "config").glob("*.yaml"))


def find(name: str | os.PathLike[str]) -> Path:
    """The file that a path or a shipped scenario's name stands for."""
    path = keys.path(name)
    if os.path.isfile(path):
        return path
    if str(name).removesuffix(".yaml") in shipped():
        return files.share() / "config" / f"{path.stem}.yaml"
    raise InputError(f"{name}: no such file or shipped scenario ({', '.join(shipped())}).")


def require_ground_robots(robot: object) -> None:
    """Refuse a roster for a scenario whose `robot` flies."""
    if KINDS.get(str(robot).strip().lower(), RobotKind).flies:
        raise InputError(
            "roster: it selects real ground robots, and real drones are not flown from here. "
            "Name the roster as the scenario's source, and use `export`."
        )


def robot_kept(written: dict[str, Any], changes: dict[str, Any]) -> dict[str, Any]:
    """The changes. A roster's `robot: real` means unicycles, so it does not replace `omni`."""
    if changes.get("robot") == "real" and str(written.get("robot")).strip().lower() == "omni":
        return changes | {"robot": "omni"}
    return changes


def _replaced(written: dict[str, Any], changes: dict[str, Any]) -> dict[str, Any]:
    changes = {key: value for key, value in changes.items() if value is not None}
    if changes.get("robot") == "real":
        require_ground_robots(written.get("robot"))
    rivals = {"target", "teams", "legs"}
    replaced = rivals | {"through"} if rivals & changes.keys() else set()
    kept = {key: value for key, value in written.items() if key not in replaced}
    return kept | robot_kept(written, changes)
