"""The exact policy for linear agents among walls: each window is one step along a path."""

from __future__ import annotations

import itertools

import numpy as np

from ...base.arrays import Array, norms, padded
from ...base.errors import InputError
from ...base.naming import place
from ...fields.rollout import rollout
from ...protocol.problems import Problems
from ...robots.timing import CRUISE, rounded_up, slowed
from ...scenario.plant import Plant
from ...world.sight import Places, in_sight
from ..belief import Snapshot
from .arrival import AtOwnPlaces
from .finishing import Finishing
from .guidance import Coefficients, Guidance
from .navigator import Navigator

POINT_WINDOWS = (32, 64, 128, 256, 512, 1000)  # tried in turn for linear agents
HEAD_START, SPARE_WINDOWS = 0.9, 2  # they plan on this share of the duration, less these
RETIMINGS = 8  # durations that are rehearsed under an input limit; integrator chains need one
CURVE_PIECES = 6  # chords by which a window's curve is checked against the walls


class PathGuidance(Guidance):
    """Even slots in the target, assigned on squared distance along routes.

    The agents report every `period` seconds. With `check`, a stated duration must suit their limit.
    """

    name = "exact"
    corrects_at_once = True

    def __init__(
        self, plant: Plant, navigator: Navigator, state: Snapshot, period: float, check: bool
    ) -> None:
        leg = navigator.leg
        super().__init__(plant, leg, len(state.z))
        self.navigator = navigator
        self.goals = self.navigator.goals
        longest = float(self.navigator.remaining(state).max())
        usual = plant.kind.usual_duration(longest or plant.size_of(leg.target))
        self.duration = leg.duration or usual
        self.windows = self._fewest_windows(state)
        if plant.kind.max_input:
            self._time_by_limit(state, period, check)

    def expiry(self, k: int) -> float:
        """A step that went on past its window might lead into a wall."""
        return self.boundary(k + 1)

    def coefficients(self, state: Snapshot, t: float, r: float) -> Coefficients:
        return self.sent(state, self._follow_paths(state, t, r))

    def update_goals(self, state: Snapshot) -> None:
        self.navigator.survey(state.z[:, :2])
        self.goals = self.navigator.goals

    def checked_ends(self, state: Snapshot) -> Snapshot:
        ends = np.where(state.alive[:, None], self.goals, state.last_seen[:, :2])
        return state.moved_to(padded(ends, state.z.shape[1]))

    def sent(self, state: Snapshot, c: Array) -> Coefficients:
        """The navigator's `c`. Its plan may have changed meanwhile."""
        self.goals = self.navigator.goals
        self.leg = self.navigator.leg
        return c, state.alive

    def _follow_paths(self, state: Snapshot, t: float, r: float) -> Array:
        """A little ahead of time, since a step ends early at a corner. With inertia, smoothly."""
        arrival = max(HEAD_START * self.duration - SPARE_WINDOWS * (r - t), r - t)
        done = np.minimum(np.array([t, r]) / arrival, 1)
        if self.plant.dynamics.states > 2:
            done = done**2 * (3 - 2 * done)  # the profile of least energy from rest to rest
        share = 1.0 if done[1] == 1 else float((done[1] - done[0]) / (1 - done[0]))
        return self.navigator.follow_paths(state, r - t, share)

    def _fewest_windows(self, state: Snapshot) -> int:
        """Linear agents get no more time and have no filter, so their whole leg is rehearsed."""
        stated = self.leg.windows
        fault = ""
        for windows in [stated] * bool(stated) + [n for n in POINT_WINDOWS if n > (stated or 0)]:
            assert windows
            if not (found := self._rehearse(state, windows)):
                if stated and fault:
                    raise InputError(f"windows: with {stated}, {fault}. Use {windows}.")
                self.update_goals(state)
                return windows
            fault = fault or found
        raise InputError(
            f"with any number of windows, {found}. Weaken the drift A, or move the formations "
            "away from the walls."
        )

    def _time_by_limit(self, state: Snapshot, period: float, check: bool) -> None:
        """Rehearse other durations until the input fits its limit. Refuse a stated one over it."""
        plant = self.plant
        stated = self.leg.duration
        asked = self._load
        if stated and (asked <= 1 or not check):
            return
        most = 1.0 if stated else CRUISE
        for _ in range(RETIMINGS):
            least = self.windows * period  # with fewer reports the recording cuts corners
            self.duration = rounded_up(
                max(slowed(plant.dynamics, self.duration, self._load / most), least)
            )
            self.windows = self._fewest_windows(state)
            if self._load <= most:
                break
        else:
            raise InputError("max_input: no duration is found that keeps it. Weaken the drift A.")
        if stated:
            raise InputError(
                f"duration: in {stated:g} s {plant.kind.overload(asked)}. "
                f"The shortest duration that works is {self.duration:g} s."
            )

    def _rehearse(self, state: Snapshot, windows: int) -> str:
        """What goes wrong with so many windows, if anything."""
        dynamics = self.plant.dynamics
        world = state.world
        alive = state.alive
        assert world
        self.update_goals(state)
        self._load = 0.0

        def field(z: Array, t: float, r: float) -> Array:
            return self._follow_paths(state.moved_to(z), t, r)

        for step in rollout(dynamics, field, state.z, np.linspace(0, self.duration, windows + 1)):
            z = step.end
            load = self.plant.kind.load(dynamics, step.seconds, step.start[alive], z[alive])
            self._load = max(self._load, load)
            if not dynamics.A.any():
                continue  # the routes have vouched for straight steps
            curve = step.path(CURVE_PIECES)[:, alive, :2]
            # A curve that is shorter than its start's clearance cannot reach a wall.
            extent = norms(curve - curve[0]).max(axis=0)
            near = world.clearance(curve[0], 2 * extent.max()) <= extent
            places = [Places.among(world, points[near]) for points in curve]
            for a, b in itertools.pairwise(places):
                if not (clear := in_sight(world, a, b, self.navigator.radius / 100)).all():
                    return f"an agent would touch the wall at {place(b.at[~clear][0])}"
        short = np.nan_to_num(norms(self.goals - z[:, :2])) * alive
        if short.max() > self.navigator.radius / 100:
            return f"an agent would get only as far as {place(z[short.argmax(), :2])}"
        return ""


class PathFinishing(Finishing):
    """Leads late agents on along their paths."""

    guidance: PathGuidance

    @property
    def planning(self) -> bool:
        return self.guidance.navigator.planning

    def approach(self, state: Snapshot, seconds: float) -> Coefficients:
        navigator = self.guidance.navigator
        c = navigator.follow_paths(state, seconds, share=1.0)
        self.replans = navigator.replans
        return self.guidance.sent(state, c)

    def remaining(self, state: Snapshot) -> Array:
        return self.guidance.navigator.remaining(state)


class AtEndOfPath(AtOwnPlaces):
    """Nobody has arrived by routes that are out of date."""

    guidance: PathGuidance

    def needs_finishing(self, state: Snapshot) -> bool:
        outdated = self.plant.kind.limited and self.guidance.navigator.outdated(state)
        return outdated or super().needs_finishing(state)

    def shortfall(self, state: Snapshot, stuck: bool) -> Problems:
        self.guidance.update_goals(state)
        return super().shortfall(state, stuck)
