"""Fit the field for a scenario with walls: teach routes, learn them, and then learn to land."""

from __future__ import annotations

import itertools
import math
import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ...base.arrays import Array, Complex
from ...base.progress import Progress, progress_bar
from ...fields.walls import storage
from ...fields.walls.evaluator import state_of_motion
from ...fields.walls.flow import Flow
from ...formations.geometry import Rng
from ...planning.matching.solver import match
from ...scenario.leg import USUAL_WINDOWS
from ...scenario.scenario import Scenario
from ...world.faces import as_complex, as_pairs, capped
from .. import pairing
from ..fitting import Budget, interruption
from .graph import FreeSpaceGraph
from .regression import fit_layer, projection
from .scripted import ScriptedWallField
from .teacher import Teacher


@dataclass(frozen=True)
class Effort:
    """How finely a field is fitted, given at least so many seconds and steps."""

    seconds: float
    steps: int
    graph_nodes: int
    routes: int  # of the teacher
    landings: int  # agents from which the landing is learned
    nodes: int  # that have values, in all the layers together


EFFORTS = (
    Effort(seconds=0, steps=0, graph_nodes=12_000, routes=2**12, landings=2**13, nodes=90_000),
    Effort(seconds=35, steps=1500, graph_nodes=40_000, routes=2**14, landings=2**15, nodes=260_000),
    Effort(
        seconds=120, steps=10_000, graph_nodes=40_000, routes=2**16, landings=2**17, nodes=400_000
    ),
)
FEWEST_LAYERS = 64
MOST_LAYERS = 256
LAYERS_A_BEND = 1.0
FEWEST_NODES = 200  # of a layer
FILL = 0.95  # of the bytes that the layers may take, which they aim at
LANDING = 0.3  # share of the layers in which the swarm takes the target's exact shape
LANDING_DETAIL = 2.0  # times the nodes of another layer
LANDING_ROUNDS = 3  # further rounds do not improve the result
# The margin from walls, as a share of the way that an agent goes in a window, and at most of the
# diagonal around both formations. A chord of that way can then turn by half a right angle.
MARGIN = 0.6
WIDEST_MARGIN = 0.06
MATCHING_TOLERANCE = 1.0  # of the least cost, which is tiny between a shape and its blurred copy
GAIN = 0.5  # share of its distance from its path that a point is to make up in a layer
LOST = 4.0  # typical steps from its path, beyond which a point no longer teaches
STRIDE = 2.5  # typical steps that an agent outside a layer's values may go in that layer


def fit_field(
    scenario: Scenario, budget: Budget, rng: Rng, progress: bool
) -> tuple[ScriptedWallField, str]:
    """The field, and why training ended. A step of the budget is the fit of one layer.

    The work is sparse linear algebra, which runs on the CPU on any machine. The routes and
    one landing are always learned, since a field is of no use without them.
    """
    state_of_motion(scenario.dynamics)  # refuses dynamics that the field cannot steer
    seconds = budget.deadline - time.monotonic()
    effort = [e for e in EFFORTS if max(seconds, 0) >= e.seconds and budget.steps >= e.steps][-1]
    with progress_bar("training", progress) as show, interruption() as interrupted:
        trainer = _Trainer(scenario, effort, rng, budget, show)
        trainer.learn_routes()
        for _ in range(LANDING_ROUNDS):
            began = time.monotonic()
            trainer.learn_landing()
            # One more round must leave as much time again for scoring and saving.
            late = time.monotonic() + 2 * (time.monotonic() - began) > budget.deadline
            if late or budget.taken + trainer.landing > budget.steps or interrupted.is_set():
                break
        show(1.0)
    arrays = storage.pack(trainer.sdf, trainer.flow)
    field = ScriptedWallField(arrays, scenario.dynamics, scenario.duration)
    return field, "interrupted" if interrupted.is_set() else "finished"


class _Trainer:
    """Fits a flow's layers, first to the teacher's routes and then to the target itself."""

    def __init__(
        self, scenario: Scenario, effort: Effort, rng: Rng, budget: Budget, show: Progress
    ) -> None:
        assert scenario.world
        self.scenario = scenario
        self.effort = effort
        self.rng = rng
        self.budget = budget
        self.show = show
        self.starts = starts = self._even(scenario.source.starts, effort.routes)
        goals = as_complex(scenario.target.sample(effort.landings, rng))
        radius = scenario.kind.radius
        graph = FreeSpaceGraph.survey(scenario.world, radius, starts, goals, effort.graph_nodes)
        self.graph = graph
        self.clearance = graph.clearance
        self.sdf = graph.distance_grid()
        goals = self._goals()

        # An agent's typical way leads to the target's edge, and then into the target.
        way = np.mean(np.abs(graph.cost_to_go(goals, 0.0)(starts)) ** 2) + scenario.size / 4
        windows = min(scenario.windows, USUAL_WINDOWS)
        margin = min(MARGIN * way / windows, WIDEST_MARGIN * scenario.span)
        teacher = Teacher(graph, starts, goals, margin)
        blurred = self._even(lambda n, rng: as_pairs(teacher.blurred_starts(n, rng)), len(starts))
        routes = teacher.routes(self._matched(starts, blurred))
        wanted = np.clip(LAYERS_A_BEND * routes.bends(graph.clearance), FEWEST_LAYERS, MOST_LAYERS)
        self.depth = depth = 2 ** math.ceil(math.log2(wanted))
        self.landing = round(LANDING * depth)
        self.paths = routes.timed(depth)[:, routes.whole]
        self._bend(self.paths[self.landing :: -1], starts[routes.whole])
        cost_to_go = graph.cost_to_go(goals, margin)
        shares = depth + (LANDING_DETAIL - 1) * self.landing
        self.nodes = effort.nodes / shares
        self.bytes = FILL * storage.bytes_for_layers(self.sdf, cost_to_go) / shares
        self.typical_step = max(np.abs(np.diff(self.paths, axis=0)).mean(), way / depth)
        last = projection(goals, round(LANDING_DETAIL**2 * self.nodes), self.clearance)
        self.flow = Flow([last] * depth, cost_to_go, STRIDE * self.typical_step)

    def learn_routes(self) -> None:
        """Fit every layer but the last to the teacher's paths."""
        self._follow(self.paths[:-1], 0, 1.0)

    def learn_landing(self) -> None:
        """Match where fresh agents end to the target, and bend the last layers to take them there.

        This undoes the teacher's blur, and whatever error the earlier layers have gathered.
        """
        first = self.depth - self.landing
        points = self._even(self.scenario.source.starts, self.effort.landings)
        for k in range(first):
            points += self.flow.step(k, points)
        paths = self.flow.paths(points, first, self.depth - 1).knots
        self._bend(paths, self._matched(paths[-1], self._goals()))
        self._follow(paths, first, LANDING_DETAIL)

    def _matched(self, points: Complex, others: Complex) -> Complex:
        """Each point's partner by optimal transport, or itself if a wall is in between."""
        partners = others[match(as_pairs(points), as_pairs(others), MATCHING_TOLERANCE).index]
        return np.where(self.sdf.in_sight(points, partners), partners, points)

    def _bend(self, paths: Complex, ends: Complex) -> None:
        """Shift the paths more and more, so that they lead to `ends`, and not into a wall."""
        shifts = ends - paths[-1]
        clearance = self.clearance(ends)
        for k, share in enumerate(np.linspace(0, 1, len(paths))[1:-1], start=1):
            bent = paths[k] + share**2 * (3 - 2 * share) * shifts
            kept = np.minimum(clearance, self.clearance(paths[k])) / 2
            paths[k] = self.clearance.pushed_out(bent, kept)
        paths[-1] = ends

    def _follow(self, paths: Complex, first: int, detail: float) -> None:
        """Fit layers one by one, each on the points as the layers before it have left them."""
        points = paths[0]
        budget = self.budget
        nodes = self.nodes
        planned = min(self.depth + LANDING_ROUNDS * self.landing, max(budget.steps, self.depth))
        for k, (here, there) in enumerate(itertools.pairwise(paths), start=first):
            error = here - points
            near = np.abs(error) <= max(LOST * self.typical_step, np.median(np.abs(error)))
            steps = there - here + GAIN * capped(error, self.typical_step)
            layer = fit_layer(points[near], steps[near], round(detail * nodes), self.clearance)
            self.flow.layers[k] = layer
            # A rough layer compresses badly, and then the next one gets fewer nodes.
            nodes *= math.sqrt(detail * max(self.bytes, 0) / storage.layer_bytes(layer))
            nodes = min(max(nodes, FEWEST_NODES), self.nodes)
            points = points + self.flow.step(k, points)
            budget.taken += 1
            self.show(min(budget.taken / planned, 0.99), detail=f"layer {k + 1} of {self.depth}")

    def _even(self, draw: Callable[[int, Rng], Array], count: int) -> Complex:
        points = draw(pairing.OVERSAMPLING * count, self.rng)
        return as_complex(pairing.stratified(points, count, self.rng))

    def _goals(self) -> Complex:
        """Even points of the target that can be reached, just beyond the guard's margin."""

        def draw(count: int, rng: Rng) -> Array:
            points = self.scenario.target.sample(count, rng)
            return np.resize(points[self.graph.joined(self.starts, as_complex(points))], (count, 2))

        goals = self._even(draw, self.effort.landings)
        return self.sdf.pushed_out(goals, self.sdf.grid.spacing)
