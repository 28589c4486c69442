"""The exact policy: even slots in the target, assigned on least Gramian energy."""

from __future__ import annotations

from dataclasses import replace
from itertools import pairwise

import numpy as np

from ...base.arrays import Array, norms, padded
from ...base.errors import InputError, located
from ...dynamics import Window
from ...formations.geometry import Points
from ...planning.assignment import whitened
from ...planning.matching.result import SPARE, Assignment
from ...planning.matching.solver import EXACT_POINTS, match
from ...planning.parking import along, park
from ...planning.slots import is_listed, slots_for, standable
from ...protocol.goals import WINDOW_REPORTS
from ...scenario.leg import USUAL_WINDOWS, Leg, span
from ...scenario.plant import Plant
from ..belief import Snapshot
from .arrival import AtOwnPlaces
from .guidance import Coefficients, Guidance
from .layouts import free_slots

REASSIGNED = 300  # up to this many agents are assigned anew in every planned window
PUSH = 0.25  # of the slots' spacing: a larger swarm is, when an agent would miss its own by this
EARLY = 1 / 3  # of the duration: until then, a change in the swarm's size lays all slots out anew
NOTICEABLE = 0.001  # of the swarm: a smaller loss leaves the layout as even as it was
MOST_FILLED = 1000  # slots that are added one by one, in the widest gaps
ROBOT_WINDOW = 1.5  # s, where the policy chooses: short enough to mend what the filter has changed
VISIBLE = 0.05  # of the target's size: spares with no body keep this far from it, if they can
CURVE_PIECES = 6  # chords that stand for a way which the drift bends


class ExactGuidance(Guidance):
    """Every agent that is alive has a slot in the shape, or a parking place if it is spare."""

    name = "exact"

    def __init__(self, plant: Plant, leg: Leg, state: Snapshot, period: float) -> None:
        super().__init__(plant, leg, len(state.z))
        self._assigned = np.zeros_like(state.alive)
        self._slots = self._places = np.zeros((0, plant.dim))  # as laid out, and as in use
        self._pairs: Assignment | None = None  # of the agents that are `_assigned` and the places
        self._course: Array | None = None  # the last c that would have led all the way
        self._has_spares = False
        positions = Points(state.z[state.alive, : plant.dim])
        self.duration = leg.duration or plant.kind.usual_duration(span(positions, leg.target))
        self.windows = leg.windows or USUAL_WINDOWS
        self._assign(state, 0.0, self.duration, anew=True)
        if plant.kind.limited and not leg.duration:
            self._time_by_limit(state, period)
            self._forget_prices()

    def coefficients(self, state: Snapshot, t: float, r: float) -> Coefficients:
        dynamics = self.plant.dynamics
        alive = state.alive
        c = np.zeros_like(state.z)
        if alive.any():
            left = self.duration - t
            self._assign(state, t, left, alive.sum() <= REASSIGNED or self._pushed(state, left))
            ends = padded(self.goals[alive], dynamics.states)
            self._course = dynamics.window(left).coefficient(state.z[alive], ends)
            c[alive] = dynamics.costate(self._course, self.duration - r)
        return c, alive

    def planned(self, state: Snapshot, t: float) -> Array:
        dynamics = self.plant.dynamics
        ends = padded(self.goals, dynamics.states)
        return dynamics.bridge(state.z, ends, self.duration, t)[0][:, : self.plant.dim]

    def update_goals(self, state: Snapshot) -> None:
        if self._course is not None:
            self._course = None
            self._forget_prices()
        # A robot that has arrived moves on to a deeper slot, where it would block a late one.
        if state.alive.any():
            self._assign(state, self.duration, None, anew=self.plant.kind.gap > 0)

    def layout(self, leg: Leg, state: Snapshot) -> Array:
        """The slots that routes are to lead to. Lost robots may block some of them."""
        return self._slots

    def _assign(self, state: Snapshot, t: float, seconds: float | None, anew: bool) -> None:
        """Match the agents to places, if `anew` or if any came or went.

        That is on the energy to arrive in `seconds`, or on plain distance once the time is over:
        a drift would have late robots chase their slots round for ever.
        """
        plant = self.plant
        alive = state.alive
        changed = not np.array_equal(alive, self._assigned)
        if not (changed or anew):
            return
        z = state.z[alive]
        if seconds is None:
            z = z[:, : plant.dim]
            window = Window(np.eye(plant.dim), np.eye(plant.dim))
        else:
            window = plant.dynamics.window(seconds)
        if changed:
            self._lay_out(state, t)
            self._has_spares = len(self._places) < len(z)
            if self._has_spares:
                slots = self._match(window, z, self._places, None).index
                self._places = np.vstack(
                    [self._places, self._parking_places(state, slots, seconds)]
                )
        if anew or self._pairs is None:
            self._pairs = self._match(window, z, self._places, self._pairs)
        goals = np.full_like(self.goals, np.nan)
        goals[alive] = self._places[self._pairs.index]
        self.goals = goals
        self._assigned = alive

    def _match(
        self, window: Window, z: Array, places: Array, previous: Assignment | None
    ) -> Assignment:
        # Only the optimum keeps ways from crossing, which matters to those who can collide.
        tolerance = 0.0 if self.plant.kind.gap else None
        return match(*whitened(window, z, padded(places, z.shape[1])), tolerance, previous)

    def _lay_out(self, state: Snapshot, t: float) -> None:
        """Slots for those who are alive now. Their pairs are kept only if that is still optimal."""
        pairs = self._pairs
        alive = state.alive
        n = int(state.alive.sum())
        changes = (alive != self._assigned).sum()
        new = (alive & ~self._assigned).sum()
        early = t < EARLY * self.duration and changes > NOTICEABLE * n
        many_new = new > MOST_FILLED or new == n
        if pairs is None or early or many_new or self._has_spares or is_listed(self.leg.target, n):
            slots = self._fresh_slots(n)
            pairs = None
        else:  # the survivors keep their slots, so that the holes lie where the losses were
            held, pairs = pairs.among(alive[self._assigned]).without_empty_goals()
            slots = self._places[held]
        self._places = free_slots(self.plant, self.leg, slots, state)
        self._pairs = pairs if self._places is slots and not new else None

    def _fresh_slots(self, n: int) -> Array:
        """For `n` agents. Those who join a leg that has no room for them become spares."""
        try:
            self._slots = slots_for(self.plant, self.leg, n)
        except InputError:
            if not self._assigned.any():
                raise
        return self._slots

    def _parking_places(self, state: Snapshot, slot_of: Array, seconds: float | None) -> Array:
        """Places for the agents that have no slot, out of the others' ways."""
        plant = self.plant
        slots = self._places
        failed = state.failed(self.plant.dim)
        z = state.z[state.alive]
        spare = slot_of == SPARE
        ends = padded(slots[slot_of[~spare]], z.shape[1])
        way = [z[~spare], ends]
        if seconds and plant.dynamics.A.any():
            instants = np.linspace(0, seconds, CURVE_PIECES + 1)
            way = [plant.dynamics.bridge(z[~spare], ends, seconds, t)[0] for t in instants]
        gap = plant.kind.gap
        spacing, margin = (gap, 0.0) if gap else self._bodiless_room(int(spare.sum()))
        chords = pairwise(stage[:, : plant.dim] for stage in way)
        traffic = np.vstack([along(*chord, spacing) for chord in chords])

        def allowed(places: Array) -> Array:
            return standable(plant.kind, state.world, places, failed, state.drift, spacing / 2)

        try:
            with located(f"target: {self.leg.label}"):
                return park(z[spare, : plant.dim], slots, traffic, spacing, allowed, margin)
        except InputError:
            if not self._assigned.any():
                raise
            return z[spare, : plant.dim]  # the leg is under way, and cannot be refused any more

    def _bodiless_room(self, spares: int) -> tuple[float, float]:
        """The spacing of spares that take no room, and their margin to the shape.

        They stand as far apart as the list's points, unless so many would dwarf the shape.
        """
        size = self.plant.size_of(self.leg.target)
        target = self.leg.target
        usual = max(target.spacing if isinstance(target, Points) else 0.0, VISIBLE * size)
        spacing = min(usual, size / 2 / spares ** (1 / self.plant.dim))
        return float(spacing), min(usual, size / 2)

    def _pushed(self, state: Snapshot, seconds: float) -> bool:
        """Whether an agent has left its course by so much that another slot may suit it better."""
        plant = self.plant
        alive = self._assigned
        n = int(self._assigned.sum())
        if self._course is None or len(self._course) != n or n > EXACT_POINTS:
            return False
        ends = plant.dynamics.window(seconds).step(state.z[alive], self._course)[:, : plant.dim]
        spacing = plant.kind.gap or plant.size_of(self.leg.target) / n ** (1 / plant.dim)
        return bool((norms(ends - self.goals[alive]) > PUSH * spacing).any())

    def _forget_prices(self) -> None:
        """They are in units of the cost, and would mislead once that is another."""
        self._pairs = self._pairs and replace(self._pairs, prices=None)

    def _time_by_limit(self, state: Snapshot, period: float) -> None:
        """The quickest duration that the robots' limit allows, with windows to suit it."""
        plant = self.plant
        stated = self.leg.windows
        z = state.z[state.alive]
        ends = padded(self.goals[state.alive], plant.dynamics.states)
        shortest_window = WINDOW_REPORTS * period
        least = plant.kind.set_off_seconds or shortest_window * (stated or 1)
        if not (duration := plant.quickest(z, ends, least)):
            raise InputError("the robots are too slow for it at any duration: weaken the drift A.")
        usual = min(USUAL_WINDOWS, max(1, int(duration / shortest_window)))
        self.duration = duration
        self.windows = stated or plant.kind.windows_for(duration, ROBOT_WINDOW, usual)


class AtAssignedPlaces(AtOwnPlaces):
    """An agent that has joined since the last window has yet to be given a place."""

    def needs_finishing(self, state: Snapshot) -> bool:
        unplaced = np.isnan(self.guidance.goals[state.alive]).any()
        return super().needs_finishing(state) or (self.plant.kind.limited and bool(unplaced))
