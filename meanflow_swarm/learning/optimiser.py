"""SOAP (Vyas et al., 2024): Adam in the eigenbasis of each hidden matrix's gradient statistics."""

from __future__ import annotations

import torch

from .network import Network

PEAK_RATE = 4e-3
MOMENTUM, MEMORY = 0.95, 0.99
NEW_BASES = 20  # steps


class Optimiser:
    """SOAP on the stack of hidden matrices and plain Adam on the rest."""

    def __init__(self, network: Network) -> None:
        self.hidden = network.hidden
        rest = [parameter for parameter in network.parameters() if parameter is not self.hidden]
        self.adam = torch.optim.Adam(rest, betas=(0.9, MEMORY), fused=True)
        self.momentum, self.variance = torch.zeros_like(self.hidden), torch.zeros_like(self.hidden)
        self.statistics = torch.stack([self.momentum, self.momentum])
        self.bases = torch.zeros_like(self.statistics)
        self.steps = 0

    @torch.no_grad()
    def step(self, rate: float) -> None:
        """Apply and clear the gradients, at `rate` times the peak learning rate."""
        self.adam.param_groups[0]["lr"] = PEAK_RATE * rate
        self.adam.step()
        self.adam.zero_grad()
        gradient, self.hidden.grad = self.hidden.grad, None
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
        self.hidden.baddbmm_(update, right.mT, alpha=-PEAK_RATE * rate)
