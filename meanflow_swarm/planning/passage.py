"""A passage through several shapes with no stop, on least energy.

Each shape is paired with the next, which gives every agent a place at each knot. Its other states
there are free. Between two knots it follows a bridge, so its energy is a sum of squares in those
states, with one matrix for all the agents. For a double integrator the result is a cubic spline.
"""

from __future__ import annotations

import copy
import itertools
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from ..base.arrays import Array, bounding_box, norms, padded
from ..dynamics import Dynamics, Window
from ..robots.curves import Piece, conflicts
from ..robots.kind import RobotKind
from .assignment import whitened, whitening
from .matching.solver import match
from .motion import PlannedMotion, bezier

PROBES = 32  # instants between two knots, at which the rules and the limits are tried
FEW = 256  # agents, up to which all count as extreme
CALMINGS = 8  # rounds in which agents that would collide are calmed, before all of them are


def paired(window: Window, z: Array, shapes: list[Array], exact: bool) -> Array:
    """Each agent's places (shapes, n, dim), from the states z. `exact` asks for the optimum."""
    places = []
    for slots in shapes:
        ends = padded(slots, z.shape[1])
        z = ends[match(*whitened(window, z, ends), 0.0 if exact else None).index]
        places.append(z[:, : slots.shape[1]])
    return np.array(places)


class Passage(PlannedMotion):
    """From the states `z` (n, d), agents pass their `places` (K, n, dim) at the K `times`."""

    remedy = "Give the shapes more room, or put a shape between them."

    def __init__(self, dynamics: Dynamics, z: Array, places: Array, times: Array) -> None:
        self.dynamics = dynamics
        self.places = places
        self.knots = np.append(0.0, times)
        self.duration = float(times[-1])
        self._start = z
        self._freedom = np.ones(len(z))  # the share of its own rates that an agent has at a knot
        self._extreme = self._hardest()

    def lasting(self, duration: float) -> Passage:
        passage = self._copy()
        passage.knots = self.knots * (duration / self.duration)
        passage.duration = duration
        return passage

    def at_pace(self, kind: RobotKind) -> Passage:
        """As quick as the robots' limits allow, and no quicker than they can set off."""
        time = self.instants()
        pace = float(kind.pace(self.extremes(time, 1), self.extremes(time, 2)).max())
        return self.lasting(max(pace * self.duration, kind.ramp_seconds, 1.0))

    def kept_apart(self, radii: Array) -> Passage:
        """With calmer agents where two would come within the ellipsoid `radii` of each other.

        A calm agent passes each shape at the swarm's mean rates. Two calm ones move straight as
        seen from each other, which the pairing makes safe in shapes with room (CAPT).
        """
        passage = self
        for rounds_left in reversed(range(CALMINGS + 1)):
            if not len(pairs := conflicts(passage.pieces(), radii, 1.0)):
                break
            freedom = passage._freedom.copy()
            freedom[np.unique(pairs)] /= 2
            passage = passage._copy()
            passage._freedom = freedom if rounds_left else np.zeros_like(freedom)
        passage._extreme = passage._hardest()
        return passage

    def pieces(self) -> Iterator[Piece]:
        """Between each two knots, for a chain of integrators."""
        orders = self.dynamics.states // self.places.shape[2]
        for start, end in itertools.pairwise(self.knots):
            yield start, end, bezier(self.motion, start, end, orders)

    def motion(self, t: Array | float, order: int = 0) -> Array:
        return self._derivative(t, order, slice(None))

    def extremes(self, t: Array, order: int = 0) -> Array:
        return self._derivative(t, order, self._extreme)

    def middles(self, t: Array) -> Array:
        return np.array([bounding_box(self.motion(each)).mean(axis=0) for each in t])

    def progress(self, t: Array) -> Array:
        return t / self.duration

    def instants(self) -> Array:
        shares = np.linspace(0, len(self.places), PROBES * len(self.places) + 1)
        return np.asarray(np.interp(shares, np.arange(len(self.knots)), self.knots))

    def _copy(self) -> Passage:
        passage = copy.copy(self)
        passage.__dict__.pop("_bridges", None)
        return passage

    @cached_property
    def _bridges(self) -> tuple[Array, Array]:
        """The states (K + 1, n, d) at the knots, and the c (K, n, d) between them."""
        count, n, dim = self.places.shape
        d = self.dynamics.states
        windows = [self.dynamics.window(seconds) for seconds in np.diff(self.knots)]
        residuals = np.zeros((count, d, count + 1, d))  # the whitened misses, from the states
        for k, window in enumerate(windows):
            residuals[k, :, k + 1] = whitening(window)
            residuals[k, :, k] = -residuals[k, :, k + 1] @ window.transition
        states = np.zeros((count + 1, d, n))
        states[0] = self._start.T
        states[1:, :dim] = self.places.swapaxes(1, 2)
        free = np.zeros((count + 1, d), bool)
        free[1:-1, dim:] = True
        if free.any():
            matrix = residuals.reshape(count * d, count + 1, d)
            scale = norms(matrix[:, free].T)
            gain = np.linalg.lstsq(matrix[:, free] / scale, matrix[:, ~free], rcond=None)[0]
            rates = -(gain / scale[:, None]) @ states[~free]
            mean = rates.mean(axis=1, keepdims=True)
            states[free] = mean + self._freedom * (rates - mean)
        z = states.swapaxes(1, 2)
        return z, np.array([each.coefficient(z[k], z[k + 1]) for k, each in enumerate(windows)])

    def _derivative(self, t: Array | float, order: int, agents: Array | slice) -> Array:
        """A state and its costate move together, by the Hamiltonian matrix."""
        if np.ndim(t):
            return np.array([self._derivative(each, order, agents) for each in np.ravel(t)])
        A = self.dynamics.A
        B = self.dynamics.B
        dim = self.places.shape[2]
        time = float(np.clip(t, 0, self.duration))
        k = int(np.clip(self.knots.searchsorted(time) - 1, 0, len(self.places) - 1))
        z, c = (part[k, agents] for part in self._bridges)
        both = self.dynamics.window([time - self.knots[k], self.knots[k + 1] - time])
        costate = c @ both.transition[1]
        state = Window(both.transition[0], both.gramian[0]).step(z, costate)
        hamiltonian = np.block([[A, B @ B.T], [np.zeros_like(A), -A.T]])
        output = np.linalg.matrix_power(hamiltonian, order)[:dim]
        return np.asarray(state @ output[:, : len(A)].T + costate @ output[:, len(A) :].T)

    def _hardest(self) -> Array:
        """The agents that are the fastest, or need the most input, somewhere between two knots."""
        if self.places.shape[1] <= FEW:
            return np.arange(self.places.shape[1])
        hardest = []
        for k, (start, end) in enumerate(itertools.pairwise(self.knots)):
            for t in np.linspace(start, end, 5):
                inputs = self.dynamics.control(self._bridges[1][k], end - t)
                hardest += [norms(inputs).argmax(), norms(self.motion(t, 1)).argmax()]
        return np.unique(hardest)
