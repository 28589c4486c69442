"""A mission as the pictures need it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..base.arrays import Array
from ..formations.geometry import Formation
from ..recording.recording import RecordedLeg, Recording
from ..scenario.plant import Plant
from ..scenario.scenario import Scenario
from . import view
from .scenery import Scenery


@dataclass(frozen=True)
class Stage:
    """A leg, from instant `first` to instant `last`, where its hold begins."""

    number: int
    label: str
    target: Formation | None
    first: int
    last: int
    lights: Array | None = None  # of drones, or the colours of teams: RGB bytes (N, 3)
    path: Array | None = None  # (K, dim): the way of a moving shape's middle

    @property
    def name(self) -> str:
        return view.leg_name(self.number, self.label)


@dataclass(frozen=True)
class Motion:
    """Positions (S, N, dim) at `time` (S,). Agents with a `diameter` are drawn to scale."""

    origin: str  # what the swarm starts from; empty if that is wherever it stood
    stages: list[Stage]
    time: Array
    position: Array
    scenery: Scenery
    diameter: float = 0.0

    @classmethod
    def recorded(cls, plant: Plant, recording: Recording, scenery: Scenery, source: str) -> Motion:
        """`source` is the label of the formation from which the scenario starts."""
        stages = [_stage(plant, recording, leg) for leg in recording.legs]
        origin = source if recording.legs[0].record.index == 0 else ""
        diameter = 2 * plant.kind.radius
        return cls(origin, stages, recording.time, recording.position, scenery, diameter)

    @classmethod
    def rollout(cls, scenario: Scenario, time: Array, position: Array) -> Motion:
        """Point agents on the scenario's first leg."""
        stage = Stage(1, scenario.label("target"), scenario.target, 0, len(time) - 1)
        return cls(
            scenario.label("source"),
            [stage],
            time,
            position,
            Scenery.of(scenario, scenario.world, position),
        )

    @property
    def title(self) -> str:
        title = view.title([self.origin, *(stage.label for stage in self.stages)])
        first = self.stages[0].number
        return title if first == 1 else f"{title} (legs before {first:,} are left out)"

    def stage_at(self, instant: int) -> int:
        """The index of the leg in force. An instant that two legs share ends the earlier one."""
        return max(0, sum(stage.first < instant for stage in self.stages) - 1)

    def between(self, first: int, last: int, count: int) -> Array:
        """The instants nearest to `count` even times from `first` to `last`."""
        times = np.linspace(self.time[first], self.time[last], count)
        return np.interp(times, self.time, np.arange(len(self.time))).round().astype(int)

    def frames(self, count: int) -> Array:
        """About `count` evenly spaced instants, with each leg's end among them."""
        even = self.between(0, len(self.time) - 1, count)
        return np.union1d(even, [stage.last for stage in self.stages])

    def sampled(self, instants: Array, agents: int) -> tuple[Array, Array]:
        """Some agents' positions at these instants, and their colours in each leg."""
        some = view.shown(self.position.shape[1], agents)
        position = self.position[instants[:, None], some].astype(float)
        by_start = view.colours(self.position[0, some].astype(float))
        colours = [by_start if s.lights is None else s.lights[some] for s in self.stages]
        return position, np.array(colours)

    def page_frame(self, position: Array, targets: list[Array]) -> Array:
        """The box on the page that holds these positions and targets, and the scenery."""
        paths = [stage.path for stage in self.stages if stage.path is not None]
        points = [position, *targets, *paths, *self.scenery.landmarks(position, *targets)]
        return view.frame_around(*(self.scenery.look.projected(group)[0] for group in points))

    def targets(self, most: int) -> list[Array]:
        """Up to `most` points of each leg's target."""
        unknown = np.zeros((0, self.position.shape[2]))
        return [view.dots(s.target, most) if s.target else unknown for s in self.stages]


def _stage(plant: Plant, recording: Recording, leg: RecordedLeg) -> Stage:
    first = recording.index(leg.start)
    last = recording.index(leg.end)
    lights = _lights(plant, recording.ids, leg, recording.position[last].astype(float))
    path = np.array(leg.record.track)[:, 2:] if leg.record.track else None
    return Stage(leg.number, leg.record.label, leg.target, first, last, lights, path)


def _lights(plant: Plant, ids: Array, leg: RecordedLeg, ends: Array) -> Array | None:
    """The robots' own lights, or else their teams' colours. The agents `ids` end at `ends`."""
    lights = plant.kind.lights(leg.target, leg.record.rgb, ends) if leg.target else None
    if lights is not None:
        return view.visible(lights)
    teams = view.teams_of(leg.target, plant.agents)
    return view.team_colours(teams, ids) if teams else None
