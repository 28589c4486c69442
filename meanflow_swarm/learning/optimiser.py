"""SOAP (Vyas et al., 2024): Adam in the eigenbasis of each hidden matrix's gradient statistics."""

from __future__ import annotations

from typing import Any

import torch
from torch.optim.adam import adam

from .network import Network

MOMENTUM = 0.95
MEMORY = 0.99
NEW_BASES = 20  # steps


class Optimiser:
    """SOAP on the stack of hidden matrices and plain Adam on the rest."""

    def __init__(self, network: Network, peak_rate: float) -> None:
        self.hidden = network.hidden
        self.peak_rate = peak_rate
        self.rest = [p for p in network.parameters() if p is not self.hidden]
        # The constructor of torch.optim.Adam imports torch's compiler, which takes seconds.
        self.moments = [[torch.zeros_like(p) for p in self.rest] for _ in range(2)]
        self.counts = [torch.zeros((), device=self.hidden.device) for _ in self.rest]
        self.momentum = torch.zeros_like(self.hidden)
        self.variance = torch.zeros_like(self.hidden)
        self.statistics = torch.stack([self.momentum, self.momentum])
        self.bases = torch.zeros_like(self.statistics)
        self.steps = 0

    @torch.no_grad()
    def step(self, rate: float) -> None:
        """Apply and clear the gradients, at `rate` times the peak learning rate."""
        self._adam(self.peak_rate * rate)
        gradient = self.hidden.grad
        self.hidden.grad = None
        assert gradient is not None
        self.momentum.lerp_(gradient, 1 - MOMENTUM)
        if self.steps % 2 == 0:
            self.statistics[0].baddbmm_(gradient, gradient.mT, beta=0.98)
            self.statistics[1].baddbmm_(gradient.mT, gradient, beta=0.98)
        if self.steps == 0:
            self.bases = torch.eye(gradient.shape[1], device=gradient.device).expand_as(self.bases)
        if self.steps % NEW_BASES == 1:
            # One power iteration tracks the eigenvectors and keeps them in their order.
            scaled = self.statistics / (self.statistics.norm(dim=(2, 3), keepdim=True) + 1e-30)
            self.bases = torch.linalg.qr(scaled @ self.bases + 1e-7 * self.bases)[0].contiguous()
        self.steps += 1
        left, right = self.bases
        self.variance.lerp_((left.mT @ gradient @ right).square_(), 1 - MEMORY)
        spread = (self.variance / (1 - MEMORY**self.steps)).sqrt_().add_(1e-10)
        update = left @ (left.mT @ self.momentum @ right).div_(spread)
        self.hidden.baddbmm_(update, right.mT, alpha=-self.peak_rate * rate)

    def _adam(self, rate: float) -> None:
        gradients = [parameter.grad for parameter in self.rest]
        state: list[Any] = [self.rest, gradients, *self.moments, [], self.counts]
        plain: Any = {"fused": True, "amsgrad": False, "maximize": False, "weight_decay": 0.0}
        adam(*state, lr=rate, beta1=0.9, beta2=MEMORY, eps=1e-8, **plain)
        for parameter in self.rest:
            parameter.grad = None
