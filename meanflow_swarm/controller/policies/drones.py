"""The exact policy for drones: rows that keep the swarm on a flight that has been verified."""

from __future__ import annotations

import dataclasses
import itertools

import numpy as np
from scipy.interpolate import BPoly

from ...base.arrays import Array, bounding_box, norms, padded
from ...planning.drones.flight import SHORTEST_STEP, Curved, Flight, Swept
from ...planning.drones.show import plan_leg
from ...protocol.checkpoint import Track
from ...robots.kind import AT_GOAL
from ...scenario.leg import Leg
from ...scenario.plant import Plant
from ..belief import Snapshot
from .finishing import Finishing
from .guidance import Coefficients, Guidance
from .moving import TRACK_POINTS
from .shape import Shape

WINDOW = 1.5  # s, or up to twice that, where the policy chooses
LEAD = 1.5  # s: a row that missed the start of a stage would leave its drone in the others' way
ON_PLAN = 1e-3  # of the separation: nearer than this to its plan, a drone's error is only rounding
ASTRAY = 1.0  # of the separation: farther off, a dash back would be a flight that nobody verified


class FlightGuidance(Guidance):
    """`stations` are where the last flight ended, or the pads: NaN for a drone with none.
    `shape` is the present one, for a manoeuvre that has yet to begin.

    Legs are planned from there, not from noisy measurements, so that `simulate`, `run` and
    `export` fly the same plan. Windows begin at the flight's knots, and rows expire at the next:
    drones that hear nothing more come to rest, all together, at a place on the verified path.
    """

    name = "exact"
    least_lead = LEAD

    def __init__(
        self, plant: Plant, leg: Leg, state: Snapshot, stations: Array, shape: Shape | None
    ) -> None:
        super().__init__(plant, leg, len(state.z))
        assert plant.kind.separation
        self._separation = plant.kind.separation.distance
        positions = state.z[:, :3]
        middle = shape.middle if shape else leg.origin
        away = ~(norms(positions - stations) <= AT_GOAL * self._separation) & state.alive
        if away.any():
            stations = np.where(state.alive[:, None], positions, np.nan)
        self._flying = ~np.isnan(stations[:, 0])
        self.flight = plan_leg(plant, leg, stations, middle)
        self.goals[self._flying] = self.flight.ends
        self._boundaries = _boundaries(self.flight, leg.windows)
        self.duration, self.windows = self.flight.duration, len(self._boundaries) - 1
        if shape and leg.manoeuvre:
            end = shape.moved(leg.manoeuvre.frames(shape.middle, np.ones(1))[0])
            self.leg = dataclasses.replace(leg, target=end.target, pivot=end.middle)

    @property
    def track(self) -> Track:
        """It has every knot, because that is where drones halt when their controller is lost."""
        stage = self.flight.stages[0]
        knots = self.flight.knots
        if self.leg.through:
            return self._track_through_shapes()
        if not isinstance(stage, Swept):
            return []
        time = np.union1d(knots, np.linspace(0, self.duration, TRACK_POINTS))
        middles = BPoly(stage.points[..., -1].swapaxes(0, 1), knots)(time)
        return np.column_stack([time, np.interp(time, knots, stage.progress), middles]).tolist()

    def places(self, t: float) -> Array:
        places = np.full_like(self.goals, np.nan)
        places[self._flying] = self.flight.path(np.clip(t, 0.0, self.duration))
        return places

    def boundary(self, k: int) -> float:
        return self._boundaries[k]

    def expiry(self, k: int) -> float:
        return self._knot_after(self.boundary(k))

    def coefficients(self, state: Snapshot, t: float, r: float) -> Coefficients:
        """The bridge to the planned state at the next knot. Silent drones may still hear it."""
        if t == 0:  # a drone that was halted may last have reported the speed that it had
            state = dataclasses.replace(state, z=padded(state.z[:, :3], state.z.shape[1]))
        knot = self._knot_after(t)
        planned = self.flight.states(t)
        aim = self.flight.states(knot)
        c, sent = self._bridge(state, planned, aim, knot - t)
        return self.plant.dynamics.costate(c, knot - r), sent

    def hover(self, state: Snapshot, seconds: float) -> Coefficients:
        """A window that keeps the drones where their flight ends."""
        resting = padded(self.flight.ends, state.z.shape[1])
        return self._bridge(state, resting, resting, seconds)

    def update_goals(self, state: Snapshot) -> None:
        """A lost drone's slot stays empty: to fill it would be another flight."""

    def _track_through_shapes(self) -> Track:
        """Its progress is the share of the shapes that have been passed."""
        knots = self.flight.knots
        passes = [isinstance(s, Curved) for s in self.flight.stages for _ in range(s.all_steps)]
        progress = self.leg.begun + (1 - self.leg.begun) * np.cumsum([0, *passes]) / sum(passes)
        middles = [bounding_box(self.flight.path(t)).mean(axis=0) for t in knots]
        return np.column_stack([knots, progress, middles]).tolist()

    def _bridge(self, state: Snapshot, planned: Array, aim: Array, seconds: float) -> Coefficients:
        """From where the drones are, and should be `planned`, to `aim`. Strays get no row."""
        z = state.z[self._flying]
        c = np.zeros_like(state.z)
        sent = self._flying & state.known
        on_plan = np.abs(z - planned).max(axis=1) <= ON_PLAN * self._separation
        z[on_plan] = planned[on_plan]
        c[self._flying] = self.plant.dynamics.window(seconds).coefficient(z, aim)
        sent[self._flying] &= norms((z - planned)[:, :3]) <= ASTRAY * self._separation
        return c, sent

    def _knot_after(self, t: float) -> float:
        knots = self.flight.knots
        return float(knots[min(int(knots.searchsorted(t, side="right")), len(knots) - 1)])


class FlightFinishing(Finishing):
    guidance: FlightGuidance

    def approach(self, state: Snapshot, seconds: float) -> Coefficients:
        return self.guidance.hover(state, seconds)


def _boundaries(flight: Flight, windows: int | None) -> list[float]:
    """The instants between about that many windows. Each knot is one, whatever is asked."""
    window = max(flight.duration / windows, SHORTEST_STEP) if windows else WINDOW
    counts = [max(1, int(length // window)) for length in np.diff(flight.knots)]
    cuts = (
        np.linspace(start, end, count + 1)[1:].tolist()
        for (start, end), count in zip(itertools.pairwise(flight.knots), counts, strict=True)
    )
    return [0.0, *itertools.chain(*cuts)]
