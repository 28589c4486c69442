"""The exact policy in a known current: each agent rides it to its slot on least energy."""

from __future__ import annotations

import dataclasses
import math

import numpy as np

from ...base import limits
from ...base.arrays import Array, norms, padded
from ...base.errors import InputError
from ...base.naming import place
from ...dynamics import Window
from ...planning.matching.result import Assignment
from ...planning.riding import Ride, Rider, drifted, pieces_for
from ...protocol.carried import Carried
from ...protocol.goals import WINDOW_REPORTS
from ...robots import timing
from ...scenario.leg import USUAL_WINDOWS, Leg, span
from ...scenario.plant import Plant
from ..belief import Snapshot
from .exact import ExactGuidance
from .guidance import Coefficients
from .teams import OwnPlaceGuidance

OFF_PATH = 0.1  # of the arrival tolerance: an agent farther from its path gets a new one
EDGE = 0.01  # of the target's size is kept from the arena's edge, for the bends between two knots
LONGER = 1.0, 1.4, 2.0, 2.8, 4.0, 5.6  # times the duration in still water, tried in turn
MOST_WINDOWS = 48  # that a current gets unasked, however sharp it is
TRIAL_AGENTS = 100  # that try a duration out, before all are planned
HOLD_PROBES = 8  # instants of a hold, at which the input that it needs is taken
MOST_STATES = 200_000_000  # numbers in all the paths, which are kept as float32


class RidingGuidance(ExactGuidance):
    """Like every guidance it speaks of still water: its c lead to the next knots of the paths.

    Starts and slots are paired where the current alone would have them at half time.
    """

    def __init__(self, plant: Plant, leg: Leg, state: Snapshot, period: float) -> None:
        assert plant.current
        self._current = plant.current
        self._carried = Carried(plant.dynamics, plant.current)
        self._period = period
        self._start = state.time  # of the leg, on the current's clock
        self._elapsed = 0.0
        self._way = plant.size_of(leg.target) + span(plant.source, leg.target)
        self._peaks: Array | None = None
        super().__init__(plant, leg, state, period)
        if self._peaks is None:
            self._choose_windows()
            self._plan_all(state)

    def coefficients(self, state: Snapshot, t: float, r: float) -> Coefficients:
        c = np.zeros_like(state.z)
        if not state.alive.any():
            return c, state.alive
        seconds = self.duration / self._pieces
        first = min(round(t / seconds), self._pieces - 1)
        last = min(max(round(r / seconds), first + 1), self._pieces)
        self._replan(state, t, first)
        ends = self._paths[state.alive, last].astype(float)
        ends = self._carried.over_ground(ends, state.time + r - t)
        c[state.alive] = self.plant.dynamics.window(r - t).coefficient(state.z[state.alive], ends)
        return c, state.alive

    def planned(self, state: Snapshot, t: float) -> Array:
        return self._paths[:, round(t / self.duration * self._pieces), : self.plant.dim]

    def update_goals(self, state: Snapshot) -> None:
        self._elapsed = self.duration
        super().update_goals(state)

    def check(self, state: Snapshot) -> None:
        if not (limit := self.plant.kind.max_input):
            return
        assert self._peaks is not None
        if weak := np.count_nonzero(self._peaks > timing.HEADROOM * limit):
            worst = int(self._peaks.argmax())
            when = f"in {self.duration:g} s" if self.leg.duration else "at any duration tried"
            raise InputError(
                f"max_input: {when}, no way through the current was found for {weak:,} of the "
                f"agents. The one from {place(state.z[worst, : self.plant.dim])} to "
                f"{place(self.goals[worst])} needs an input of {self._peaks[worst]:.3g}, and the "
                f"limit is {limit:g}. Change the duration, or move the target downstream."
            )
        if self.leg.hold:
            self._require_holdable(self.goals[state.alive], limit)

    def checked_ends(self, state: Snapshot) -> Snapshot:
        places = np.where(np.isnan(self.goals), state.z[:, : self.plant.dim], self.goals)
        ends = state.moved_to(padded(places, state.z.shape[1]))
        return dataclasses.replace(ends, time=state.time + self.duration + self._held)

    @property
    def _held(self) -> float:
        return self.leg.hold if self.leg.hold < math.inf else self.duration

    def _match(
        self, window: Window, z: Array, places: Array, previous: Assignment | None
    ) -> Assignment:
        dim = self.plant.dim
        left = self.duration - self._elapsed
        if left > 0:
            half = np.linspace(0, left / 2, pieces_for(self._current, left / 2, 0.0) + 1)
            ahead = drifted(self._current, z[:, :dim], self._start + self._elapsed + half)
            z = np.hstack([ahead[-1], z[:, dim:]])
            places = drifted(self._current, places, self._start + self.duration - half)[-1]
        return super()._match(window, z, places, None)

    def _time_by_limit(self, state: Snapshot, period: float) -> None:
        """The first of a few durations in which all arrive, or else the one that comes nearest."""
        super()._time_by_limit(state, period)
        assert self.plant.kind.max_input
        allowed = timing.HEADROOM * self.plant.kind.max_input
        some = np.flatnonzero(state.alive)[:: 1 + state.alive.sum() // TRIAL_AGENTS]
        durations = [timing.rounded_up(factor * self.duration) for factor in LONGER]
        peaks: dict[float, float] = {}
        for duration in durations:
            self._retime(state, duration)
            peaks[duration] = self._ride(state, some, 0).peak.max()
            if peaks[duration] <= allowed:
                peaks[duration] = self._plan_all(state)
            if peaks[duration] <= allowed:
                return
        self._retime(state, min(peaks, key=peaks.__getitem__))
        self._plan_all(state)

    def _retime(self, state: Snapshot, duration: float) -> None:
        self.duration = duration
        self._choose_windows()
        self._assign(state, 0.0, duration, anew=True)

    def _choose_windows(self) -> None:
        """A window for each piece that the current needs, as far as the reports allow."""
        plant = self.plant
        needed = pieces_for(self._current, self.duration, self._way / 2)
        reported = max(1, int(self.duration / (WINDOW_REPORTS * self._period)))
        # Beyond the usual number, each must leave time to work it out and to repeat its rows.
        usual = max(USUAL_WINDOWS, min(needed, MOST_WINDOWS, reported // 2))
        self.windows = self.leg.windows or min(usual, reported)
        self._pieces = self.windows * max(1, round(needed / self.windows))
        numbers = len(self.goals) * self._pieces * plant.dynamics.states
        remedy = "Use fewer agents or windows."
        limits.require(numbers, MOST_STATES, "numbers in the paths through the current", remedy)
        edge = EDGE * plant.size_of(self.leg.target) * np.array([[1], [-1]])
        self._rider = Rider(
            plant.dynamics,
            self._current,
            self.duration / self._pieces,
            limit=plant.kind.max_input and timing.CRUISE * plant.kind.max_input,
            box=None if plant.kind.arena is None else plant.kind.arena + edge,
        )

    def _plan_all(self, state: Snapshot) -> float:
        """Gives the largest input that any agent needs."""
        ride = self._ride(state, state.alive, 0)
        self._paths = np.full((len(state.z), *ride.paths.shape[1:]), np.nan, np.float32)
        self._paths[state.alive] = ride.paths
        self._peaks = np.zeros(len(state.z))
        self._peaks[state.alive] = ride.peak
        return float(ride.peak.max())

    def _ride(self, state: Snapshot, agents: Array, knot: int) -> Ride:
        """New paths for these agents from `state`, which is theirs at this knot."""
        ends = padded(self.goals[agents], state.z.shape[1])
        if self.leg.hold:  # they arrive at rest over the ground, and not adrift
            ends += self._carried.trim(ends, self._start + self.duration)
        z = state.z[agents] + self._carried.trim(state.z[agents], state.time)
        return self._rider.plan(z, ends, state.time, self._pieces - knot)

    def _replan(self, state: Snapshot, t: float, knot: int) -> None:
        """Agents with another goal get new paths, and those that have strayed mend theirs."""
        dim = self.plant.dim
        before = self.goals
        delay = state.time - t - self._start  # as by a cue
        delayed = not self._current.steady and abs(delay) > self._rider.seconds
        if delayed:
            self._start += delay
        self._elapsed = t
        self._assign(state, t, self.duration - t, anew=delayed)
        anew = state.alive & (delayed | (self.goals != before).any(axis=1))
        if anew.any():
            self._paths[anew, knot:] = self._ride(state, anew, knot).paths
        z = state.z + self._carried.trim(state.z, state.time)
        onward = self.plant.dynamics.window(self._rider.seconds).transition[:dim]
        error = norms((z - self._paths[:, knot]) @ onward.T)
        if (strayed := state.alive & ~anew & (error > OFF_PATH * self.criteria.tolerance)).any():
            self._paths[strayed, knot] = z[strayed]
            mended = self._rider.improve(self._paths[strayed, knot:], state.time)
            self._paths[strayed, knot:] = mended.paths

    def _require_holdable(self, goals: Array, limit: float) -> None:
        dynamics = self.plant.dynamics
        seconds = self._rider.seconds
        rest = padded(goals, dynamics.states)
        probes = 1 if self._current.steady else HOLD_PROBES
        for t in self._start + self.duration + np.arange(probes) * self._held / probes:
            z = rest + self._carried.trim(rest, t)
            ends = rest + self._carried.trim(rest, t + seconds)
            c = self._carried.coefficient(z, ends, t, seconds)
            needed = timing.peak_inputs(dynamics, c, seconds)
            if needed.max() > limit:
                raise InputError(
                    f"hold: to stay at {place(goals[needed.argmax()])} against the current takes "
                    f"an input of {needed.max():.3g}, and max_input is {limit:g}. Move the target "
                    "to calmer water, or leave the hold out."
                )


class RidingToOwnPlaces(RidingGuidance, OwnPlaceGuidance):
    """Point k of the target is for agent k, which rides the current there."""
