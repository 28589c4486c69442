"""One leg of drones: take off, cross in straight lines, land, and never come too close.

If starts and goals are each √2 separations apart, are assigned on least squared distance, and
all drones share one time profile, no two come nearer than one separation (CAPT: Turpin, Michael
and Kumar 2014). The work is done in coordinates that make the body's ellipsoid a ball.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree

from ...base.arrays import Array, Indices, Pairs
from ...base.errors import InputError
from ...formations.spread import closest
from ...robots import autopilot
from ...robots.airspace import needed, spot
from ...robots.curves import closest_approach, conflicts
from ...robots.drone import ROUNDING, SLOT_SPACING, Drone
from ...robots.flying import Flying
from ..matching.solver import match
from . import sorting
from .delays import staggered
from .flight import Flight, Profile, Stage, in_ticks
from .layers import LIFT, climb, lifts_off

OPENINGS = (0.25, 0.5, 1.0)  # of the way to the theorem's spacing, tried in turn
TIGHTEST = 0.25  # of the separation: closer drones would need too much room to open out


@dataclass(frozen=True, eq=False)
class LegPlanner:
    """Plans the flight between two formations."""

    kind: Flying
    profile: Profile

    @property
    def drone(self) -> Drone:
        return self.kind.body

    def flight(self, starts: Array, slots: Array, teams: Array | None = None) -> Flight:
        """The quickest verified flight to as many `slots`. Raises InputError with a pair.

        With `teams`, drone k may only take a slot j for which teams[j] == teams[k].
        """
        radii = self.drone.planned_radii
        still = ROUNDING * self.drone.separation
        distances, nearest = cKDTree(starts).query(slots, p=np.inf, distance_upper_bound=2 * still)
        if distances.max() <= still and (teams is None or (teams[nearest] == teams).all()):
            return Flight((self._stage("wait", starts, slots[nearest.argsort()]),), self.profile)
        up = climb(self.kind, starts)
        down = climb(self.kind, slots)[::-1]
        index = _paired(up[-1] / radii, down[0] / radii, teams)
        crossing = self._crossing if teams is None else self._sorting
        down = [places[index] for places in down]
        stages = *self.take_off(up), *crossing(up[-1], down[0]), *self.landing(down)
        moving = [stage for stage in stages if np.abs(stage.ends - stage.starts).max() > still]
        return Flight(tuple(moving or stages), self.profile)

    def take_off(self, steps: list[Array]) -> list[Stage]:
        """The stages between the places of a `climb`."""
        return [self._rising(*step) for step in itertools.pairwise(steps)]

    def landing(self, steps: list[Array]) -> list[Stage]:
        """The stages between the places of a `climb` that is reversed."""
        return [self._sinking(*step) for step in itertools.pairwise(steps)]

    def _rising(self, lower: Array, upper: Array) -> Stage:
        stage = self._stage("take off", lower, upper)
        if lifts_off(self.kind, lower, upper):
            return self._with_time_for(stage, autopilot.TAKEOFF_SECONDS)
        return stage

    def _sinking(self, upper: Array, lower: Array) -> Stage:
        stage = self._stage("land", upper, lower)
        if lifts_off(self.kind, lower, upper):
            return self._with_time_for(stage, autopilot.LANDING_SECONDS)
        return stage

    def _with_time_for(self, lift: Stage, seconds: float) -> Stage:
        """A layer's `lift`, slow enough to spend these seconds below the autopilot's height."""
        least = in_ticks(seconds / self.profile.time_to(autopilot.HEIGHT / LIFT))
        return lift.lasting(max(lift.seconds, least))

    def _crossing(self, starts: Array, goals: Array) -> tuple[Stage, ...]:
        """A crossing of interchangeable drones: direct, or repaired if some would conflict."""
        direct = self._stage("cross", starts, goals)
        pairs = self._conflicts(direct)
        if not len(pairs):
            return (direct,)
        for before, crossing, after in self._repairs(direct, pairs):
            if not len(self._conflicts(crossing)):
                # Opening out only lengthens each distance, and closing in is its reverse.
                return (
                    self._stage("open out", starts, before),
                    crossing,
                    self._stage("close in", after, goals),
                )
        worst = closest_approach(Flight((direct,), self.profile).pieces(), self.drone.planned_radii)
        first, second = (f"{k} from {spot(starts[k])} to {spot(goals[k])}" for k in worst.pair)
        raise InputError(
            f"drones {first} and {second} would pass at {worst.distance:.0%} of their separation: "
            f"{needed(self.drone)}. No delay parts them, and there is no room to open out. Space "
            f"the points {self.drone.slot_gap:.3g} m apart, or enlarge the fence."
        )

    def _sorting(self, starts: Array, goals: Array) -> tuple[Stage, ...]:
        """A crossing in which the pairs need not be those of least distance. See `sorting.py`."""
        radii = self.drone.planned_radii
        direct = self._stage("cross", starts, goals)
        if not len(pairs := self._conflicts(direct)):
            return (direct,)
        delayed = staggered(direct, self.profile, radii, pairs)
        if delayed and not len(self._conflicts(delayed)):
            return (delayed,)
        lattice = sorting.lattice_over(self.kind, goals)
        before, after = (
            lattice[_paired(ends / radii, lattice / radii)] for ends in (starts, goals)
        )
        pairs = self._conflicts(self._stage("cross", before, after))
        rises = sorting.rises(self.kind, lattice, pairs)
        changing = (
            self._stage("rise", before, before + rises),
            self._stage("change places", before + rises, after + rises),
            self._stage("sink", after + rises, after),
        )
        if any(len(self._conflicts(stage)) for stage in changing):
            raise InputError(f"the drones cannot change places on any level: {needed(self.drone)}.")
        return (*self._crossing(starts, before), *changing, *self._crossing(after, goals))

    def _repairs(self, direct: Stage, pairs: Pairs) -> Iterator[tuple[Array, Stage, Array]]:
        """Other crossings to try, with where each begins and ends."""
        starts = direct.starts
        goals = direct.ends
        if delayed := staggered(direct, self.profile, self.drone.planned_radii, pairs):
            yield starts, delayed, goals
        # Scaling and shifting either side keeps the assignment optimal, so the theorem still holds.
        for share in OPENINGS:
            before = self._opened(starts, share)
            after = self._opened(goals, share)
            if before is not None and after is not None:
                yield before, self._stage("cross", before, after), after

    def _opened(self, points: Array, share: float) -> Array | None:
        """The formation enlarged sideways and upwards, or None if there is no room for that."""
        spacing = closest(points / self.drone.planned_radii)
        if spacing >= SLOT_SPACING:
            return points
        if spacing < TIGHTEST:
            return None
        pivot = np.append(points[:, :2].mean(axis=0), points[:, 2].min())
        opened = points + share * (SLOT_SPACING / spacing - 1) * (points - pivot)
        if (fence := self.kind.fence) is None:
            return opened
        low = fence[0] - opened.min(axis=0)
        high = fence[1] - opened.max(axis=0)
        low[2] = max(low[2], min(self.drone.takeoff_height - pivot[2], 0.0))
        return opened + np.clip(0.0, low, high) if (low <= high).all() else None

    def _conflicts(self, stage: Stage) -> Pairs:
        pieces = Flight((stage,), self.profile).pieces()
        return conflicts(pieces, self.drone.planned_radii, 1 - ROUNDING)

    def _stage(self, name: str, starts: Array, ends: Array) -> Stage:
        return Stage.together(name, starts, ends, self.profile.shortest(self.drone, ends - starts))


def _paired(starts: Array, goals: Array, teams: Array | None = None) -> Indices:
    """Each start's goal, on least squared distance within its team."""
    if teams is None:
        return np.asarray(match(starts, goals, tolerance=0).index)
    index = np.arange(len(starts))
    numbers, sizes = np.unique(teams, return_counts=True)
    for number in numbers[sizes > 1]:
        own = np.flatnonzero(teams == number)
        index[own] = own[_paired(starts[own], goals[own])]
    return index
