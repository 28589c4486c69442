"""A recording's figures and problems, for each leg and for the whole mission."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from ..base.arrays import Array, as_slice, norms
from ..base.errors import InputError
from ..formations.geometry import Formation
from ..formations.teams import Teams
from ..judging import verdict
from ..judging.judge import Judge
from ..judging.metrics import forming, unevenness
from ..judging.teams import arrival_at
from ..protocol.problems import Problem, Problems, counted_from
from ..robots.rules import Separation, Trajectory, Walls
from ..scenario.leg import Leg
from ..scenario.plant import Plant
from ..scenario.reporters import Reporters
from ..scenario.settings import Settings
from ..scenario.trimming import fitted_leg
from ..world.world import World
from .absences import first_loss
from .recording import RecordedLeg, Recording, steered_on_board

MEASURED_POINTS = 5000  # linear agents cannot collide, so beyond these their spacing is not tracked
# s over which real robots' speeds are taken. Their poses are predicted up to each report, and
# every new measurement corrects that by a step, which over one report period looks like speed.
REAL_BASELINE = 1.0
ABSENT = ("lost", "fault")  # the kinds of problem that begin when an agent is last heard
SHAPE_FIGURES = (
    "on_target",
    "covered",
    "misplaced",
    "misplaced_by_chance",
    "energy",
    "end_speed",
    "empty",
    "unevenness",
    "spares",
)


class Scoring:
    """The poses of `real` robots are measured. Those of simulated ones are true."""

    def __init__(
        self, plant: Plant, settings: Settings, recording: Recording, *, real: bool
    ) -> None:
        self.plant = plant
        self.recording = recording
        self._settings = settings
        self._real = real
        self._reporters = Reporters(range(plant.agents), settings.nodes.state_sample)
        self._whole = Trajectory(recording.time, recording.position, recording.ids)
        # The distances between points are a figure too, though no rule holds them apart.
        self._separation = plant.kind.separation or Separation(0.0)
        n = len(recording.ids)
        self._spaced = n > 1 and (plant.kind.separation is not None or n <= MEASURED_POINTS)

    def apart(self) -> Array | None:
        """The least distance between two agents at each instant."""
        if not self._spaced:
            return None
        instants = range(len(self._whole.time))
        return np.array([self._separation.approach(self._whole, k).distance for k in instants])

    def figures(self) -> dict[str, Any]:
        """What happened, with the verdict. The shape's figures are those of the last leg."""
        recording = self.recording
        agents = self.plant.agents
        legs, found = zip(*map(self.leg, range(len(recording.legs))), strict=True)
        first = recording.legs[0].number
        total = recording.planned_legs
        listed = verdict.listed(found, first, total, recording.problems)
        problems = [problem.text for problem in listed]
        totals = recording.totals[_judged(recording.arrived)]
        basis = recording.basis or recording.legs[-1].record.basis or self._reporters.basis
        result: dict[str, Any] = {
            "complete": not problems,
            "verified": not basis,
            "problems": problems,
            "verdict": verdict.line(problems, basis),
            "basis": basis,
            # Simulated robots report their true poses, whatever the controller had to go by.
            "estimated": bool(basis if self._real else recording.basis),
            "agents": agents,
            "agents_lost": self._reporters.scaled(
                len(self._reporters) - int(recording.arrived.sum())
            ),
            "stopped": recording.stopped,
            **{name: legs[-1][name] for name in SHAPE_FIGURES},
            "mean_energy": float(totals[:, 0].mean()),
            "top_speed": float(self._speeds.max(initial=0.0)),
        }
        for name, worst in (
            ("closest_approach", min),
            ("clearance", min),
            ("touched", max),
            ("peak_input", max),
        ):
            result[name] = worst((leg[name] for leg in legs if leg[name] is not None), default=None)
        if recording.heading is not None:
            turned = np.unwrap(recording.heading.astype(float), axis=0)
            result |= {
                "top_turn_rate": float(self._top_rates(turned[..., None]).max()),
                "filter_active": float(100 * totals[:, 1].mean() / recording.time[-1]),
                "filter_correction": float(totals[:, 2].mean() / recording.time[-1]),
            }
        result |= {"duration": float(recording.time[-1]), "legs": list(legs)}
        return result | {"findings": [self._finding(problem) for problem in listed]}

    def leg(self, k: int) -> tuple[dict[str, Any], Problems]:
        """A leg's entry in the report, and its problems. It answers for the hold after it, too."""
        recording = self.recording
        leg = self.recording.legs[k]
        record = leg.record
        is_last = k + 1 == len(recording.legs)
        first = recording.index(leg.start)
        last = recording.index(recording.time[-1] if is_last else recording.legs[k + 1].start)
        until = float(recording.time[last])
        there = np.zeros(len(self._reporters), bool)
        there[self._reporters.lines(recording.ids)] = recording.arrived if is_last else leg.arrived
        shape, misshapen = self._shape(leg)
        judge = self._judge(first, last)
        lost = verdict.lost(
            self._reporters.ids(np.flatnonzero(~there)), until if is_last else leg.end
        )
        seen = lost | misshapen | judge.problems()
        # The recording has every instant and true positions, so its words for these are the better.
        told = counted_from(record.start - leg.start, record.problems)
        problems = told | seen
        if steered_on_board(self._settings, record) and "lost" not in seen:
            problems.pop("lost", None)  # the controller lost them, and they went on without it
        if "short" in told:
            problems["short"] = told["short"]  # the controller can name the robots
        problems = {kind: self._dated(problem, leg, until) for kind, problem in problems.items()}
        entry = {
            "number": leg.number,
            "label": record.label,
            "policy": record.policy,
            "start": leg.start,
            "end": leg.end,
            "duration": record.duration,
            "windows": record.windows,
            "hold": True if record.hold == math.inf else record.hold,
            "replaced": record.replaced,
            "problems": [problem.text for problem in problems.values()],
            **shape,
            "mean_energy": float(leg.energy[_judged(leg.arrived)].mean()),
            "top_speed": float(self._speeds[first:last].max(initial=0.0)),
            "peak_input": leg.peak_input,
            "closest_approach": self._closest(judge, first, last),
            **self._walls(judge),
            "cut": 100 * record.cut,
            "healings": [each.reported(record.start - leg.start) for each in record.healings],
            "cue": record.cue and record.cue - record.start + leg.start,
            "worst_place_error": record.place_error[0] if record.place_error else None,
            "mean_place_error": record.place_error[1] if record.place_error else None,
        }
        return entry, problems

    def _dated(self, problem: Problem, leg: RecordedLeg, until: float) -> Problem:
        """The problem with a time, which is at most `until`, the end of the leg's hold."""
        recording = self.recording
        time = leg.end if problem.time is None else min(problem.time, until)
        loss = None  # an agent that only the controller lost is not absent from the recording
        if problem.kind in ABSENT and recording.absences is not None:
            loss = first_loss(recording.absences, np.array(problem.ids), time)
        if not loss:
            return dataclasses.replace(problem, time=time)
        agent, time = loss
        place = recording.position[recording.index(time), recording.ids.searchsorted(agent)]
        return dataclasses.replace(problem, time=time, place=tuple(place.tolist()))

    def _finding(self, problem: Problem) -> dict[str, Any]:
        """A problem as report.json lists it. One with no time is put at the mission's end."""
        end = float(self.recording.time[-1])
        return {
            "problem": problem.text,
            "ids": list(problem.ids),
            "time": end if problem.time is None else min(max(problem.time, 0.0), end),
            "place": None if problem.place is None else list(problem.place),
        }

    def _shape(self, leg: RecordedLeg) -> tuple[dict[str, Any], Problems]:
        if leg.target is None:
            return dict.fromkeys(SHAPE_FIGURES), {}
        recording = self.recording
        judged = _judged(leg.arrived)
        target = self._fitted(leg.target, leg.end)
        arrival = arrival_at(self.plant, target, self.plant.size_of(leg.target))
        scorer = arrival.scorer
        starts, ends = (recording.position[recording.index(t)] for t in (leg.start, leg.end))
        present = np.arange(len(ends))[judged]
        assigned = leg.record.policy not in ("learned", "user")
        members = np.isin(
            recording.ids[present], target.members if isinstance(target, Teams) else []
        )
        if members.any():  # those in no team are spare
            judged = as_slice(present[members])
        elif assigned and self.plant.kind.spares is not False:
            judged = as_slice(present[forming(scorer.target, ends[judged])])
        arrival = arrival.among(recording.ids[judged])
        starts = starts[judged]
        ends = ends[judged]
        states = np.hstack([ends, leg.rates[judged]]).astype(float)
        seconds = max(leg.end - leg.start, leg.record.duration)
        energy = leg.energy[judged]
        positions = states[:, : self.plant.dim]
        enough = scorer.fills_cells(len(ends))
        ratio = None  # the least energy is known in still water only
        if not self.plant.current:
            ratio = scorer.energy_ratio(self.plant.dynamics, seconds, starts, states, energy)
        figures = {
            "on_target": arrival.on_target(positions),
            "covered": scorer.covered(positions),
            "misplaced": scorer.misplaced(positions) if enough else None,
            "misplaced_by_chance": scorer.misplaced_by_chance(len(ends), deviations=0)
            if enough
            else None,
            "energy": ratio,
            "end_speed": scorer.end_speed(seconds, states),
            "empty": scorer.empty(ends),
            "spares": len(present) - len(ends),
            "unevenness": unevenness(ends),
        }
        if leg.cut_short or leg.record.track:  # agents in a moving shape answer for their places
            return figures, {}
        # Only a controller knows each agent's own goal, and it judges a leg as it ends it.
        assigned &= leg.record.end is not None
        strays = {} if assigned else arrival.off_target(ends)
        return figures, strays | arrival.unfilled(ends, assigned)

    def _fitted(self, target: Formation, time: float) -> Formation:
        """A scenario's own walls have cut its targets already, but a map server's have not."""
        standing = [w for since, w in self.recording.worlds if since <= time]
        if not (self._settings.use_map and standing):
            return target
        try:
            return fitted_leg(
                standing[-1], Leg(target, ""), self.plant.kind.standoff, self.plant.agents
            ).target
        except InputError:
            return target

    def _judge(self, first: int, last: int) -> Judge:
        """The motion between two instants, each part of it among the walls that stood then."""
        judge = Judge(self.plant.kind)
        worlds: Sequence[tuple[float, World | None]] = self.recording.worlds or [(-math.inf, None)]
        cuts = self.recording.time.searchsorted([*(since for since, _ in worlds), math.inf])
        for (_, world), ends in zip(worlds, pairwise(cuts.clip(first, last + 1)), strict=True):
            judge.see(self._whole.part(slice(*ends)), world)
        return judge

    def _walls(self, judge: Judge) -> dict[str, float | None]:
        """The least clearance, and the % of agents that touched."""
        if not (finding := judge.findings.get(Walls.name)):
            return {"clearance": None, "touched": None}
        touched = 100 * len(finding.ids) / len(self.recording.ids)
        return {"clearance": finding.margin + self.plant.kind.radius, "touched": touched}

    def _closest(self, judge: Judge, first: int, last: int) -> float | None:
        if not self._spaced:
            return None
        rule = self._separation
        leg = self._whole.part(slice(first, last + 1))
        closest = rule.closest(judge.findings.get(rule.name) or rule.check(leg))
        return closest if math.isfinite(closest) else None  # no two drones were off their pads

    @cached_property
    def _speeds(self) -> Array:
        """The highest speed from each instant but the last."""
        return self._top_rates(self.recording.position)

    def _top_rates(self, values: Array) -> Array:
        """How fast any agent's `values` (S, N, k) change, from each instant but the last."""
        time = self.recording.time
        baseline = REAL_BASELINE if self._real else 0.0
        first = np.arange(len(time) - 1)
        last = time.searchsorted(time[first] + baseline).clip(first + 1, len(time) - 1)
        # Near the end, the baseline reaches back instead.
        first = (time.searchsorted(time[last] - baseline, side="right") - 1).clip(0, first)
        changes = [norms(values[b] - values[a]).max() for a, b in zip(first, last, strict=True)]
        return np.asarray(changes / (time[last] - time[first]))


def _judged(arrived: Array) -> Array | slice:
    """The agents that were still there, or all of them if none was."""
    return as_slice(np.flatnonzero(arrived)) if arrived.any() else slice(None)
