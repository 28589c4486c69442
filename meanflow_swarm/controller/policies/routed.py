"""The exact policy among walls: each window's c is one straight step along a route."""

from __future__ import annotations

import itertools
import math
from functools import partial

import numpy as np

from ...base import limits
from ...base.arrays import Array, norms, padded
from ...base.errors import InputError
from ...base.naming import place
from ...fields.rollout import rollout
from ...planning.slots import slots_for
from ...protocol.checkpoint import Problems
from ...robots.timing import CRUISE, rounded_up, slowed
from ...scenario.leg import Leg
from ...scenario.swarm import Swarm
from ...world.sight import Places, in_sight
from ..belief import Snapshot
from ..jobs import AT_ONCE, Executor
from .navigator import Navigator
from .policy import FULL_SPEED, SHORTEST_LEG, Coefficients, Policy

ROBOT_WINDOW = 1.0  # s at most
WINDOW_GAPS = 1.4  # that a robot drives in a window at most, so that it can give way in time
SHORTEST_WINDOW = 0.5  # s, in which a row and a repeat can be delivered
HASTE = 2.0  # times the mean speed that a stated duration needs, to leave time for queues
SLOWEST_PACE = 0.25  # of the top speed
POINT_WINDOWS = (32, 64, 128, 256, 512, 1000)  # tried in turn for linear agents
HEAD_START, SPARE_WINDOWS = 0.9, 2  # they plan on this share of the duration, less these
RETIMINGS = 8  # durations that are rehearsed under an input limit; integrator chains need one
CURVE_PIECES = 6  # chords by which a window's curve is checked against the walls


class RoutedPolicy(Policy):
    """Even slots in the target, assigned on squared distance along routes."""

    name = "exact"
    corrects_at_once = True

    def __init__(
        self, swarm: Swarm, leg: Leg, state: Snapshot, executor: Executor = AT_ONCE
    ) -> None:
        require_routable(swarm)
        layout = partial(_even_slots, swarm, int(state.alive.sum()))
        self._navigator = Navigator(swarm, leg, state, layout, executor)
        super().__init__(swarm, self._navigator.leg, len(state.z))
        self.goals, self._longest = self._navigator.goals, float(self.remaining(state).max())
        if swarm.kind.drives:
            speed = FULL_SPEED * swarm.body.max_speed
            self.feedback_window = robot_window(swarm)
            self.duration = leg.duration or max(self._longest / speed, SHORTEST_LEG)
            self.lateness += self.duration  # queues at doors can double the time
            needed = math.ceil(self.duration / self.feedback_window - 1e-9)
            self.windows = max(leg.windows or 0, needed)
        else:
            self.duration = leg.duration or swarm.kind.usual_duration(
                self._longest or swarm.length_scale
            )
            self.windows = self._fewest_windows(state)
            if swarm.kind.max_input:
                self._time_by_limit(state)

    @property
    def planning(self) -> bool:
        return self._navigator.planning

    def expiry(self, k: int) -> float:
        """A step that went on past its window might lead into a wall."""
        return self.boundary(k + 1)

    def coefficients(self, state: Snapshot, t: float, r: float) -> Coefficients:
        if not self.swarm.kind.drives:
            return self._sent(state, self._follow_paths(state, t, r))
        needed = self.remaining(state).max() / (self.duration - t) / self.swarm.body.max_speed
        pace = float(np.clip(HASTE * needed, SLOWEST_PACE, 1.0)) if self.leg.duration else 1.0
        return self._sent(state, self._navigator.drive(state, r - t, pace))

    def approach(self, state: Snapshot, seconds: float) -> Coefficients:
        if self.swarm.kind.drives:
            return self._sent(state, self._navigator.drive(state, seconds))
        return self._sent(state, self._navigator.follow_paths(state, seconds, share=1.0))

    def update_goals(self, state: Snapshot) -> None:
        self._navigator.survey(state.z[:, :2])
        self.goals = self._navigator.goals

    def remaining(self, state: Snapshot) -> Array:
        return self._navigator.remaining(state)

    def needs_settling(self, state: Snapshot) -> bool:
        return super().needs_settling(state) or self._navigator.stale(state)

    def shortfall(self, state: Snapshot, first_id: int, stuck: bool) -> Problems:
        self.update_goals(state)
        return super().shortfall(state, first_id, stuck)

    def checked_ends(self, state: Snapshot) -> Snapshot:
        drives = self.swarm.kind.drives
        needed = self._longest / (CRUISE * self.swarm.body.max_speed) if drives else 0.0
        if self.leg.duration and self.leg.duration < needed:
            raise InputError(
                f"duration: the longest route is {self._longest:.3g} m, too far for "
                f"{self.duration:g} s. Give {math.ceil(needed)} s or more, or no duration."
            )
        ends = np.where(state.alive[:, None], self.goals, state.last_seen[:, :2])
        return Snapshot(padded(ends, state.z.shape[1]), state.known, state.alive)

    def _sent(self, state: Snapshot, c: Array) -> Coefficients:
        self.goals, self.replans = self._navigator.goals, self._navigator.replans
        if self.leg is not self._navigator.leg:
            self.leg = self._navigator.leg
            self.__dict__.pop("arrival", None)
        return c, state.alive

    def _follow_paths(self, state: Snapshot, t: float, r: float) -> Array:
        """A little ahead of time, since a step ends early at a corner. With inertia, smoothly."""
        arrival = max(HEAD_START * self.duration - SPARE_WINDOWS * (r - t), r - t)
        done = np.minimum(np.array([t, r]) / arrival, 1)
        if self.swarm.dynamics.states > 2:
            done = done**2 * (3 - 2 * done)  # the profile of least energy from rest to rest
        share = 1.0 if done[1] == 1 else float((done[1] - done[0]) / (1 - done[0]))
        return self._navigator.follow_paths(state, r - t, share)

    def _fewest_windows(self, state: Snapshot) -> int:
        """Linear agents get no more time and have no filter, so their whole leg is rehearsed."""
        stated, fault = self.leg.windows, ""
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

    def _time_by_limit(self, state: Snapshot) -> None:
        """Rehearse other durations until the input fits its limit. Refuse a stated one over it."""
        swarm, stated, asked = self.swarm, self.leg.duration, self._load
        if stated and (asked <= 1 or not swarm.settings.check):
            return
        most = 1.0 if stated else CRUISE
        for _ in range(RETIMINGS):
            least = self.windows * swarm.period  # with fewer reports the recording cuts corners
            self.duration = rounded_up(
                max(slowed(swarm.dynamics, self.duration, self._load / most), least)
            )
            self.windows = self._fewest_windows(state)
            if self._load <= most:
                break
        else:
            raise InputError("max_input: no duration is found that keeps it. Weaken the drift A.")
        if stated:
            raise InputError(
                f"duration: in {stated:g} s {swarm.kind.overload(asked)}. "
                f"The shortest duration that works is {self.duration:g} s."
            )

    def _rehearse(self, state: Snapshot, windows: int) -> str:
        """What goes wrong with so many windows, if anything."""
        dynamics, world, alive = self.swarm.dynamics, self.swarm.world, state.alive
        assert world
        self.update_goals(state)
        self._load = 0.0

        def field(z: Array, t: float, r: float) -> Array:
            return self._follow_paths(Snapshot(z, state.known, alive), t, r)

        for step in rollout(dynamics, field, state.z, np.linspace(0, self.duration, windows + 1)):
            z = step.end
            load = self.swarm.kind.load(dynamics, step.seconds, step.start[alive], z[alive])
            self._load = max(self._load, load)
            if not dynamics.A.any():
                continue  # the routes have vouched for straight steps
            curve = step.path(CURVE_PIECES)[:, alive, :2]
            # A curve that is shorter than its start's clearance cannot reach a wall.
            extent = norms(curve - curve[0]).max(axis=0)
            near = world.clearance(curve[0], 2 * extent.max()) <= extent
            places = [Places.among(world, points[near]) for points in curve]
            for a, b in itertools.pairwise(places):
                if not (clear := in_sight(world, a, b, self._navigator.radius / 100)).all():
                    return f"an agent would touch the wall at {place(b.at[~clear][0])}"
        short = np.nan_to_num(norms(self.goals - z[:, :2])) * alive
        if short.max() > self._navigator.radius / 100:
            return f"an agent would get only as far as {place(z[short.argmax(), :2])}"
        return ""


def require_routable(swarm: Swarm) -> None:
    limits.require(swarm.agents, limits.ROUTED_AGENTS, "agents among walls", "Train a model.")


def _even_slots(swarm: Swarm, at_first: int, leg: Leg, state: Snapshot) -> Array:
    """The slots stay when agents fail, so that a finished shape is not stirred up."""
    return slots_for(swarm, leg, max(at_first, int(state.alive.sum())))


def robot_window(swarm: Swarm) -> float:
    """Seconds of a window for robots among walls."""
    nimble = WINDOW_GAPS * swarm.kind.gap / swarm.body.max_speed
    return min(max(nimble, SHORTEST_WINDOW), ROBOT_WINDOW)
