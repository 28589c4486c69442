"""Fit the network for a scenario without walls."""

from __future__ import annotations

import time
from dataclasses import dataclass
from functools import partial

import torch

from ..base.arrays import Array, padded
from ..base.errors import InputError
from ..base.stored import StoredArrays
from ..formations.geometry import Rng
from ..scenario.scenario import Scenario
from . import torchscript
from .costate import CostateLoss
from .fields import Field
from .fitting import DECAY, Budget, fit
from .identity import IdentityLoss
from .model import Model
from .pairing import Coupling

STEPS_A_SECOND = 150  # roughly; it only chooses the sizes below
# A long run would overfit a small coupling, and a short one has no time to pair a large one.
COUPLING_SIZES = {0: 2**12, 1500: 2**15, 10_000: 2**16}  # from so many steps on
SAME_PLACE = 0.05  # of a scenario's size: how far two boxes of one formation may differ


@dataclass(frozen=True)
class Recipe:
    """How a field is trained, and the model that it goes on from."""

    pairing: str
    loss: str
    earlier: Model | None


def fit_field(
    scenario: Scenario, budget: Budget, rng: Rng, device: str, progress: bool, recipe: Recipe
) -> tuple[Field, str]:
    """Train the network. Returns the field, and why training ended."""
    expected = min(budget.steps, STEPS_A_SECOND * max(budget.deadline - time.monotonic(), 1.0))
    size = max(size for least, size in COUPLING_SIZES.items() if expected >= least)
    coupling = Coupling(scenario, size, recipe.pairing == "optimal", rng)
    loss = CostateLoss if recipe.loss == "costate" else IdentityLoss
    objective = loss(scenario, coupling.pairs, coupling.optimal, rng)
    field = objective.field
    # Only a 3-D target has sheets to untangle. In the plane, following the network would just
    # take up its errors, so that bridges cross and a swarm with many windows ends less evenly.
    untangled = coupling.optimal and scenario.dim == 3
    arrivals = partial(_arrivals, field, scenario) if untangled else None
    if recipe.earlier:
        field.network.restore(_weights(recipe.earlier, scenario, recipe.loss))
        if done := steps_so_far(recipe.earlier, scenario):
            # Train at the rate of a long run's tail: the full rate would undo what was learned.
            budget.rate = min(1.0, expected / (expected + done) / DECAY)
            if arrivals:
                coupling.ends = coupling.followed(arrivals(coupling.starts))
    budget.began = time.monotonic()
    with torchscript.blaming_gpu(device):
        field.to(device)
        ended = fit(objective, coupling, budget, progress, arrivals)
        field.cpu()
    # With independent pairs the aim is a mean of many ends, which need not lie on the target.
    if coupling.optimal and isinstance(objective, CostateLoss):
        field.projection = objective.projection(scenario.target)
    return field, ended


def steps_so_far(earlier: Model, scenario: Scenario) -> int:
    """The steps that a model has had on this very task; 0 if it was trained for another."""
    ours = scenario
    theirs = earlier.scenario
    same = ours.duration == theirs.duration and ours.dynamics.matches(theirs.dynamics)
    for end in ("source", "target"):
        # A large formation is stored as a sample of its points, so its box may be a little smaller.
        moved = abs(getattr(ours, end).bounds - getattr(theirs, end).bounds).max()
        same = same and ours.label(end) == theirs.label(end) and moved < SAME_PLACE * ours.size
    counts = (earlier.training.get(name) for name in ("steps", "earlier_steps"))
    return sum(count for count in counts if isinstance(count, int) and count > 0) if same else 0


def _weights(earlier: Model, scenario: Scenario, loss: str) -> StoredArrays:
    """The weights of an earlier model. One whose network does not fit this task is refused."""
    theirs = earlier.scenario
    if earlier.field.kind == "mixture":
        how = "as a mixture, and has no weights"
    elif theirs.world or earlier.training.get("loss") != loss:
        how = "among walls" if theirs.world else f"with another loss than {loss}"
    elif theirs.dim != scenario.dim:
        how = f"in {theirs.dim} dimensions, not {scenario.dim}"
    elif loss == "identity" and theirs.dynamics.states != scenario.dynamics.states:
        how = f"for {theirs.dynamics.states} states, not {scenario.dynamics.states}"
    elif earlier.field.arrays:
        return earlier.field.arrays
    else:
        weights = torchscript.load(earlier.field.program).state_dict()
        return StoredArrays({name: value.numpy() for name, value in weights.items()})
    raise InputError(f"the model to go on from was trained {how}. Train without it.")


def _arrivals(field: Field, scenario: Scenario, starts: Array) -> Array:
    """Where the field, with its present weights, sends positions in one window."""
    z = padded(starts, scenario.dynamics.states)
    states = torch.from_numpy(z).to(field.network.head.device)
    t = states.new_zeros(len(z))
    with torch.no_grad():
        c = field(states, t, t + scenario.duration).cpu().numpy()
    return scenario.dynamics.window(scenario.duration).step(z, c)[:, : scenario.dim]
