"""The optimisation loop, and the budget that ends it."""

from __future__ import annotations

import copy
import math
import signal
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Protocol

import torch
from torch import Tensor

from ..base.arrays import Array
from ..base.errors import InputError
from ..base.progress import progress_bar
from .network import Network
from .optimiser import Optimiser
from .pairing import Coupling

NOISY = 1024, 4e-3  # batch size and peak learning rate for a loss whose gradients are noisy
CHUNK = 25  # steps whose batches are drawn at once
ROUND_STEPS = 200  # at least, between two rounds of pairing anew
LAST_ROUND = 0.6  # share of the budget, after which the network is left to settle on its pairs
WARM_UP, DECAY = 100, 0.7  # steps in which the rate rises; share of the budget in which it falls
AVERAGING = 0.1  # share of the latest weights in their running average
AVERAGING_STEPS = 5  # between two updates of that average


class Objective(Protocol):
    """A loss, with the network that it trains."""

    network: Network
    batch_size: int
    peak_rate: float

    def batches(self, pairs: Array, count: int, size: int) -> tuple[Array, ...]: ...

    def __call__(self, *batch: Tensor) -> Tensor: ...


@dataclass
class Budget:
    """Training ends at `deadline` on the monotonic clock, or after `steps`, whichever is first."""

    deadline: float = math.inf
    steps: float = math.inf
    finish: float = 0.0  # steps' worth of time to leave before the deadline
    rate: float = 1.0  # the highest learning rate, as a share of the objective's peak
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


def fit(
    objective: Objective,
    coupling: Coupling,
    budget: Budget,
    progress: bool,
    arrivals: Callable[[Array], Array] | None,
) -> str:
    """Leave the best weights in the objective's network, and say why training ended."""
    network = objective.network
    ended = "finished"
    optimiser = Optimiser(network, objective.peak_rate * budget.rate)
    average = copy.deepcopy(network)
    best = None
    lowest = math.inf
    with (
        progress_bar("training", progress) as show,
        interruption() as interrupted,
        ThreadPoolExecutor(1) as worker,
    ):
        follower = _Follower(coupling, arrivals, worker) if arrivals else None
        while budget.spent() < 1:
            if not coupling.optimal:
                coupling.shuffle()
            elif follower:
                follower.update(budget)
            loss = _run_chunk(objective, coupling, optimiser, average, budget)
            if not math.isfinite(loss):
                ended = "diverged"
                break
            # The loss is noisy, so later weights are preferred unless they are clearly worse.
            lowest = min(lowest, loss)
            if loss <= 2 * lowest:
                best = copy.deepcopy(average.state_dict())
            show(budget.spent(), detail=f"step {budget.taken}, loss {loss:.4f}")
            if interrupted.is_set():
                ended = "interrupted"
                break
    if best is None:
        raise InputError("the loss was not finite from the start. Check the units of A and B.")
    network.load_state_dict(best)
    return ended


class _Follower:
    """Pairs the coupling anew now and then, on the second core, while training goes on."""

    def __init__(
        self, coupling: Coupling, arrivals: Callable[[Array], Array], worker: ThreadPoolExecutor
    ) -> None:
        self.coupling = coupling
        self.arrivals = arrivals
        self.worker = worker
        self.rounds, self.began = 0, 0  # the step at which the latest round began
        self.pending: Future[Array] | None = None

    def update(self, budget: Budget) -> None:
        rested = budget.taken >= self.began + ROUND_STEPS
        # A run with no deadline waits for the pairs at a fixed step, so that it is repeatable.
        if self.pending and (rested if budget.deadline == math.inf else self.pending.done()):
            self.coupling.ends = self.pending.result()
            self.pending = None
        due = LAST_ROUND * self.rounds / self.coupling.rounds < budget.spent() < LAST_ROUND
        if due and rested and not self.pending:
            arrivals = self.arrivals(self.coupling.starts)
            self.pending = self.worker.submit(self.coupling.followed, arrivals)
            self.rounds = self.rounds + 1
            self.began = budget.taken


def _run_chunk(
    objective: Objective, coupling: Coupling, optimiser: Optimiser, average: Network, budget: Budget
) -> float:
    """A few steps, and their mean loss: NaN if any weight has stopped being finite."""
    count = int(min(CHUNK, budget.steps - budget.taken))
    device = objective.network.head.device
    arrays = objective.batches(coupling.pairs, count, objective.batch_size)
    tensors = [torch.from_numpy(part).to(device) for part in arrays]
    total = 0.0
    for batch in zip(*tensors, strict=True):
        loss = objective(*batch)
        total += loss.item()
        if not math.isfinite(total):
            return math.nan
        loss.backward()
        warm_up = (budget.taken + 1) / min(WARM_UP, budget.steps / 4)
        optimiser.step(max(0.0, min(1.0, warm_up, (1 - budget.spent()) / DECAY)))
        budget.taken += 1
        if budget.taken % AVERAGING_STEPS == 0 or budget.taken == budget.steps:
            weight = min(1.0, max(AVERAGING, 100 / budget.taken))
            _blend_into(average, objective.network, weight)
    return total / count if all(p.isfinite().all() for p in average.parameters()) else math.nan


@torch.no_grad()
def _blend_into(average: Network, latest: Network, weight: float) -> None:
    for mean, new in zip(average.parameters(), latest.parameters(), strict=True):
        mean.lerp_(new, weight)


@contextmanager
def interruption() -> Iterator[threading.Event]:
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
def tuned_cpu() -> Iterator[None]:
    """Use one thread, and flush denormal numbers: they are slow, and statistics decay to them.

    The matrices are so small that a second thread gains a fifth at best, and loses far more when
    another program wants its core. One thread also makes a seed repeat on any number of cores.
    """
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)
    try:
        yield
    finally:
        torch.set_flush_denormal(False)
        torch.set_num_threads(threads)
