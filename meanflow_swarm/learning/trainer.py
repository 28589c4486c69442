"""Fit the field c(z, t, r) for a scenario, in a given time or number of steps."""

from __future__ import annotations

import copy
import math
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np
import torch
from torch import Tensor

from .. import keys
from ..arrays import Array, padded
from ..errors import InputError
from ..keys import Keys
from ..report.progress import progress_bar
from ..scenario import Scenario
from .costate import CostateLoss
from .fields import Field
from .grading import grade
from .identity import IdentityLoss
from .model import Model, choose_device
from .network import Network
from .optimiser import Optimiser
from .pool import Pool

METHODS = {"default": ("optimal", "costate"), "paper": ("independent", "identity")}
LOSSES = {"costate": CostateLoss, "identity": IdentityLoss}
K = dict(batch=1024, pool=2**15, repair=200, warm=100, decay=0.7, avg=0.9, until=1.0)
CHUNK = 25  # steps whose batches are drawn at once
FINISH = 450_000  # scoring, saving and drawing take about as long as training on this many samples


class Objective(Protocol):
    """A loss, with the network that it trains."""

    network: Network

    def batches(self, pairs: Array, count: int, size: int) -> tuple[Array, ...]: ...

    def __call__(self, *batch: Tensor) -> Tensor: ...


@dataclass
class Budget:
    """Training ends at `deadline` on the monotonic clock, or after `steps`, whichever is first."""

    deadline: float = math.inf
    steps: float = math.inf
    finish: float = 0.0  # steps' worth of time to leave before the deadline
    taken: int = 0
    began: float = field(default_factory=time.monotonic)

    def spent(self) -> float:
        """The share of the budget that is used."""
        if self.taken < CHUNK:
            return self.taken / self.steps
        elapsed = time.monotonic() - self.began
        allowed = self.deadline - self.began
        allowed = max(allowed - self.finish * elapsed / self.taken, allowed / 4, 1e-9)
        return max(self.taken / self.steps, elapsed / allowed)


def train(
    scenario: Scenario,
    *,
    minutes: float | None = None,
    steps: int | None = None,
    seed: int = 0,
    method: str = "default",
    pairing: str | None = None,
    loss: str | None = None,
    device: str = "auto",
    progress: bool = False,
) -> Model:
    """Train and score a model, within `minutes` (1 by default) or for a repeatable `steps`.

    `method` "paper" is the paper's Algorithm 1. `pairing` ("optimal", "independent") and `loss`
    ("costate", "identity") replace one half of a method. After Ctrl-C or a NaN loss the best
    model so far is returned, and its `training["ended"]` says so.
    """
    began = time.monotonic()
    options = {"minutes": minutes, "steps": steps, "seed": seed, "pairing": pairing, "loss": loss}
    given = Keys({"method": method} | {k: v for k, v in options.items() if v is not None}, None)
    pairing, loss = METHODS[given.need("method", keys.choice("method", METHODS))]
    pairing = given.get("pairing", keys.choice("pairing", ("optimal", "independent")), pairing)
    loss = given.get("loss", keys.choice("loss", LOSSES), loss)
    seconds = 60 * given.get("minutes", keys.positive, math.inf if "steps" in given else 1.0)
    most = given.get("steps", keys.count, math.inf)
    rng = np.random.default_rng(seed := given.need("seed", keys.whole))
    where = choose_device(device)
    scenario.require_precision()

    brief = seconds < 20 or most < 1000
    pool = Pool(scenario, K["pool"] // (8 if brief else 1), pairing == "optimal", rng)
    with torch.random.fork_rng(devices=[]):
        torch.manual_seed(seed)
        objective = LOSSES[loss](scenario, pool.pairs, pool.optimal, rng)
    objective.field.to(where)
    budget = Budget(began + seconds, most, FINISH / K["batch"] / (3 if brief else 1))
    ended = fit(objective, pool, budget, progress, _Arrivals(objective.field, scenario))

    model = Model(objective.field, scenario, device)
    model.training = {
        "pairing": pairing,
        "loss": loss,
        "steps": budget.taken,
        "seconds": round(time.monotonic() - began, 1),
        "seed": seed,
        "device": where.type,
        "ended": ended,
    }
    model.scores = grade(model, pool.pairs, 2**13 if brief else 2**15)
    return model


def fit(
    objective: Objective, pool: Pool, budget: Budget, progress: bool, arrivals: _Arrivals | None
) -> str:
    """Leave the best weights in the objective's network, and say why training ended."""
    network, ended = objective.network, "finished"
    optimiser, average = Optimiser(network), copy.deepcopy(network)
    best, lowest = None, math.inf
    with (
        progress_bar("training", progress) as show,
        _interruption() as interrupted,
        _flushed_denormals(),
    ):
        while budget.spent() < 1:
            if not pool.optimal:
                pool.shuffle()
            elif (
                arrivals
                and budget.taken
                and budget.taken % K["repair"] == 0
                and budget.spent() < K["until"]
            ):
                pool.follow(arrivals(pool.starts))
            loss = _run_chunk(objective, pool, optimiser, average, budget)
            if not math.isfinite(loss):
                ended = "diverged"
                break
            # The loss is noisy, so later weights are preferred unless they are clearly worse.
            lowest = min(lowest, loss)
            if loss <= 1.25 * lowest:
                best = copy.deepcopy(average.state_dict())
            show(budget.spent(), detail=f"step {budget.taken}, loss {loss:.4f}")
            if interrupted.is_set():
                ended = "interrupted"
                break
    if best is None:
        raise InputError("the loss was not finite from the start. Check the units of A and B.")
    network.load_state_dict(best)
    return ended


def _run_chunk(
    objective: Objective, pool: Pool, optimiser: Optimiser, average: Network, budget: Budget
) -> float:
    """A few steps, and their mean loss: NaN if any weight has stopped being finite."""
    count = int(min(CHUNK, budget.steps - budget.taken))
    device = objective.network.head.device
    arrays = objective.batches(pool.pairs, count, K["batch"])
    tensors = [torch.from_numpy(part).to(device, torch.float32) for part in arrays]
    total = 0.0
    for batch in zip(*tensors, strict=True):
        loss = objective(*batch)
        total += loss.item()
        if not math.isfinite(total):
            return math.nan
        loss.backward()
        warm_up = (budget.taken + 1) / min(K["warm"], budget.steps / 4)
        optimiser.step(max(0.0, min(1.0, warm_up, (1 - budget.spent()) / K["decay"])))
        budget.taken += 1
        if budget.taken % 5 == 0 or budget.taken == budget.steps:
            weight = min(1.0, max(1 - K["avg"], 100 / budget.taken))
            with torch.no_grad():
                for mean, new in zip(
                    average.parameters(), objective.network.parameters(), strict=True
                ):
                    mean.lerp_(new, weight)
    return total / count if all(p.isfinite().all() for p in average.parameters()) else math.nan


class _Arrivals:
    """Where the field, as it stands, sends positions in one window."""

    def __init__(self, field: Field, scenario: Scenario) -> None:
        self.field, self.scenario = field, scenario

    def __call__(self, starts: Array) -> Array:
        scenario = self.scenario
        z = padded(starts, scenario.dynamics.states)
        states = torch.from_numpy(z).to(self.field.network.head.device)
        t = states.new_zeros(len(z))
        with torch.no_grad():
            c = self.field(states, t, t + scenario.duration).cpu().numpy()
        return scenario.dynamics.window(scenario.duration).step(z, c)[:, : scenario.dim]


@contextmanager
def _interruption() -> Iterator[threading.Event]:
    """An event that Ctrl-C sets, so that it never lands in the middle of a step."""
    event = threading.Event()
    if threading.current_thread() is not threading.main_thread():
        yield event
        return
    before = signal.signal(signal.SIGINT, lambda *_: event.set())
    try:
        yield event
    finally:
        signal.signal(signal.SIGINT, before)


@contextmanager
def _flushed_denormals() -> Iterator[None]:
    """Decaying optimiser statistics become denormal numbers, which are very slow on a CPU."""
    torch.set_flush_denormal(True)
    try:
        yield
    finally:
        torch.set_flush_denormal(False)
