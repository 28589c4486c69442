"""The present shape follows a leader, as far as is safe."""

from __future__ import annotations

import numpy as np

from ...base.arrays import Array, norms
from ...protocol.checkpoint import Track
from ...protocol.problems import Problems
from ...robots.rules import AgentRule, Trajectory
from ...scenario.leg import USUAL_WINDOWS, Leg
from ...scenario.plant import Plant
from ..belief import Snapshot
from .finishing import Finishing
from .guidance import Coefficients
from .pursuit import HALVINGS, DrivenPursuit, LinearPursuit, Step, WayCheck
from .shape import InMovedShape, Motion, Shape, ShapeGuidance

MOST_TRACK = 400  # points of the middle's way that are kept; every other one goes beyond that


class FollowGuidance(ShapeGuidance):
    """The shape keeps its heading. Spares come along, and so stay out of its way."""

    def __init__(
        self,
        plant: Plant,
        leg: Leg,
        state: Snapshot,
        shape: Shape,
        pursuit: DrivenPursuit | LinearPursuit,
        duration: float,
    ) -> None:
        super().__init__(plant, leg, len(state.z))
        self.duration = duration  # a guess, which sets the recorder's pace
        self.windows = USUAL_WINDOWS
        self._first = Shape(shape.places, state.alive.copy(), shape.target, shape.middle)
        self._offsets = shape.places - shape.middle
        self._knots: list[tuple[float, Array]] = [(0.0, shape.middle)]
        self._pursuit = pursuit
        self._last = Step(np.zeros(plant.dim), np.zeros((len(self.orders) - 1, plant.dim)))
        self.missed: Problems = {}  # if the shape has ended away from the leader
        self.held_back = ""  # why the last window did not reach the leader
        self.still = False  # whether that window moved nothing
        self.end_at(self._first, state)
        self._negligible = self.criteria.tolerance / 2**HALVINGS  # m

    @property
    def track(self) -> Track:
        return [[t, 0.0, *middle.tolist()] for t, middle in self._knots]

    @property
    def coasting(self) -> bool:
        """Whether the last window left agents with inertia in motion."""
        return bool(self._last.rates.any()) and not self.still

    def coefficients(self, state: Snapshot, t: float, r: float) -> Coefficients:
        """No window is planned ahead, so this only keeps the agents at their places."""
        self.update_goals(state)
        standing = self._of_places(self._knots[-1][1], self._last.rates)
        return self.meeting(state, standing, standing, r - t)

    def places(self, t: float) -> Array:
        times, middles = zip(*self._knots[-USUAL_WINDOWS:], strict=True)
        middle = [np.interp(t, times, axis) for axis in np.transpose(middles)]
        return np.where(self._first.members[:, None], self._offsets + middle, np.nan)

    def pursue(self, state: Snapshot, t: float, r: float, aim: Array, rate: Array) -> Coefficients:
        """A window at whose end the leader will be at `aim`, with the velocity `rate`."""
        wanted = aim - self._knots[-1][1]
        step = self._pursuit.step(self._way_check(state), wanted, rate, r - t)
        behind = norms(wanted - step.offset) > self.criteria.tolerance + self._pursuit.usual_lag
        self.held_back = "it is too fast, or too far" if behind else ""
        if step.blocked > self._negligible:
            self.held_back = "a wall or the arena's edge is in the way"
        return self._window(state, t, r, step)

    def brake(self, state: Snapshot, t: float, r: float) -> Coefficients:
        """A window in which the shape gives up on the leader, and slows down."""
        return self._window(state, t, r, self._pursuit.brake(r - t))

    def finish(self, state: Snapshot, leader: Array) -> None:
        """The stream has ended at the position `leader`, and the shape stays where it is."""
        middle = self._knots[-1][1]
        self.end_at(self._first.moved(np.column_stack([np.eye(self.plant.dim), middle])), state)
        self.missed = self.criteria.behind_leader(float(norms(leader - middle)), self.held_back)

    def _window(self, state: Snapshot, t: float, r: float, step: Step) -> Coefficients:
        middle = self._knots[-1][1]
        start = self._of_places(middle, self._last.rates)
        end = self._of_places(middle + step.offset, step.rates)
        self.still = bool(max(norms(step.offset), norms(self._last.offset)) <= self._negligible)
        self._last = step
        knots = self._knots if len(self._knots) < MOST_TRACK else self._thinned()
        self._knots = [*knots, (r, middle + step.offset)]
        self.goals = np.where(np.isnan(self.goals), np.nan, end[0])
        return self.meeting(state, start, end, r - t)

    def _of_places(self, middle: Array, rates: Array) -> Motion:
        places = self._offsets + middle
        return [places, *(np.broadcast_to(rate, places.shape) for rate in rates)]

    def _thinned(self) -> list[tuple[float, Array]]:
        return self._knots[:-USUAL_WINDOWS:2] + self._knots[-USUAL_WINDOWS:]

    def _way_check(self, state: Snapshot) -> WayCheck:
        """What tells whether the shape breaks no rule on a way."""
        plant = self.plant
        ids = np.flatnonzero(self._first.members & state.alive)
        rules = [r for r in plant.kind.planning_rules(state.world) if isinstance(r, AgentRule)]
        if not (rules and len(ids)):
            return lambda _: True
        places = self._offsets[ids] + self._knots[-1][1]
        # An agent that is too near already, as after a map has changed, may still move away.
        floors = [np.minimum(rule.margins(Trajectory.standing(places)), 0) - 1e-9 for rule in rules]

        def allowed(way: Array) -> bool:
            moved = Trajectory(np.arange(float(len(way))), places + way[:, None], ids)
            return all(
                (rule.margins(moved) >= low).all() for rule, low in zip(rules, floors, strict=True)
            )

        return allowed


class BesideLeader(InMovedShape):
    """The shape must also have ended where its leader did."""

    def __init__(self, finishing: Finishing, follow: FollowGuidance) -> None:
        super().__init__(finishing)
        self._follow = follow

    def shortfall(self, state: Snapshot, stuck: bool) -> Problems:
        return super().shortfall(state, stuck) | self._follow.missed
