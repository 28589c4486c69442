"""SOAP (Vyas et al., 2024): Adam in the eigenbasis of each hidden matrix's gradient statistics."""

from __future__ import annotations

import torch

from .network import Network

K = dict(lr=3e-3, b1=0.95, b2=0.99, every=20, other=1.0, muon=0, freq=1.0, wd=0.0)


class Optimiser:
    """SOAP on the stack of hidden matrices and plain Adam on the rest."""

    def __init__(self, network: Network) -> None:
        self.hidden = network.hidden
        rest = [
            p for p in network.parameters() if p is not self.hidden and p is not network.frequencies
        ]
        self.adam = torch.optim.Adam(
            [{"params": rest}, {"params": [network.frequencies]}], betas=(0.9, K["b2"]), fused=True
        )
        self.momentum, self.variance = torch.zeros_like(self.hidden), torch.zeros_like(self.hidden)
        self.statistics = torch.stack([self.momentum, self.momentum])
        self.bases = torch.zeros_like(self.statistics)
        self.steps = 0

    @torch.no_grad()
    def step(self, rate: float) -> None:
        """Apply and clear the gradients, at `rate` times the peak learning rate."""
        self.adam.param_groups[0]["lr"] = K["lr"] * rate * K["other"]
        self.adam.param_groups[1]["lr"] = K["lr"] * rate * K["freq"]
        self.adam.step()
        self.adam.zero_grad()
        gradient, self.hidden.grad = self.hidden.grad, None
        assert gradient is not None
        self.momentum.lerp_(gradient, 1 - K["b1"])
        if K["muon"]:
            x = gradient.lerp(self.momentum, K["b1"])
            x = x / (x.norm(dim=(1, 2), keepdim=True) + 1e-12)
            for _ in range(5):
                a = x @ x.mT
                x = torch.baddbmm(
                    x, torch.baddbmm(a, a, a, beta=-4.775, alpha=2.0315), x, beta=3.4445
                )
            self.hidden.add_(x, alpha=-K["lr"] * rate * K["muon"])
            return
        if self.steps % 2 == 0:
            self.statistics[0].baddbmm_(gradient, gradient.mT, beta=0.98)
            self.statistics[1].baddbmm_(gradient.mT, gradient, beta=0.98)
        if self.steps == 0:
            self.bases = torch.linalg.eigh(self.statistics.double())[1].flip(-1).float()
        elif self.steps % K["every"] == 0:
            # One power iteration tracks the eigenvectors and keeps them in their order.
            scaled = self.statistics / (self.statistics.norm(dim=(2, 3), keepdim=True) + 1e-30)
            self.bases = torch.linalg.qr(scaled @ self.bases + 1e-7 * self.bases)[0].contiguous()
        self.steps += 1
        left, right = self.bases
        self.variance.lerp_((left.mT @ gradient @ right).square_(), 1 - K["b2"])
        spread = (self.variance / (1 - K["b2"] ** self.steps)).sqrt_().add_(1e-10)
        update = left @ (left.mT @ self.momentum @ right).div_(spread)
        self.hidden.baddbmm_(
            update, right.mT, beta=1 - K["wd"] * K["lr"] * rate, alpha=-K["lr"] * rate
        )
