"""Coordinates in which every mission looks alike to the network, whatever its units and dynamics.

Called with times (n,), a frame returns two stacks of affine maps on row vectors, the offset last:
from the state to the network's input, and from [state, network output] to the costate λ.
It also returns the output scale: how far a unit of each output moves the agent's aim.
"""

import numpy as np
import torch
from torch import Tensor, nn

from ..base.arrays import Array
from ..fields import frames
from ..scenario.scenario import Scenario
from .fields import Windows, tensor


def solve(gramian: Tensor, right: Tensor) -> Tensor:
    """W⁻¹·right, scaled first because W's diagonal spans many decades in a short window."""
    scale = gramian.diagonal(dim1=-2, dim2=-1).rsqrt()[..., None]
    return scale * torch.linalg.solve(scale * gramian * scale.mT, scale * right)


class Bridges(nn.Module):
    """The paper's minimum-energy bridges, as linear maps of their two end positions [x₀, x₁]."""

    lift: Tensor
    to_costate: Tensor
    gramian: Tensor

    def __init__(self, scenario: Scenario) -> None:
        super().__init__()
        self.windows = Windows(scenario.dynamics, scenario.duration)
        twin = frames.Bridges(scenario.dynamics, scenario.duration, scenario.dim)
        for name in ("lift", "to_costate", "gramian"):
            self.register_buffer(name, tensor(getattr(twin, name)))

    def forward(self, t: Tensor) -> tuple[Tensor, Tensor]:
        """The map (n, 2·dim, d) to z(t), and the covariance of a bridge driven by unit noise."""
        transition, gramian = self.windows(t)
        ahead, remaining = self.windows(self.windows.duration - t)
        pull = ahead @ gramian
        gain = solve(self.gramian, pull)
        # Joseph's form of W(0,t) − pullᵀ·gain: it stays positive where the difference would not.
        kept = torch.eye(len(self.gramian), dtype=t.dtype, device=t.device) - gain.mT @ ahead
        noise = kept @ gramian @ kept.mT + gain.mT @ remaining @ gain
        return self.lift @ transition.mT + self.to_costate @ pull, noise


class AimFrame(nn.Module):
    """The network sees q, the best linear guess at where an agent is bound, and corrects it.

    The agent is then aimed at q + s(t)·output by the exact minimum-energy costate, with its other
    states brought to zero. The guess absorbs drift, offsets and units. The output scale s shrinks
    with what the inputs can still achieve, so a unit of output costs the same power at every time
    and the last short windows cannot spend unbounded energy.
    """

    kind = "aim"
    numbers = ("size", "residual_variance", "spread", "least_eigenvalue")
    mean: Tensor
    effort: Tensor
    covariance: Tensor
    floor: Tensor

    def __init__(self, scenario: Scenario, pairs: Array) -> None:
        super().__init__()
        self.bridges = Bridges(scenario)
        self.dim = scenario.dim
        self.duration = float(scenario.duration)
        self.size = scenario.size / 4
        covariance = np.cov(pairs.T)
        start = slice(self.dim)
        end = slice(self.dim, None)
        # A source with no thickness, such as a line, would make the covariance singular.
        thickness = 1e-3 * (scenario.source.diagonal or scenario.size)
        covariance[start, start] += thickness**2 * np.eye(self.dim)
        explained = covariance[end, start] @ np.linalg.solve(
            covariance[start, start], covariance[start, end]
        )
        unexplained = np.trace(covariance[end, end] - explained) / self.dim
        self.residual_variance = float(np.clip(unexplained, (0.05 * self.size) ** 2, None))
        self.spread = float(max(np.trace(covariance[end, end]), self.residual_variance))
        positions = self.bridges.to_costate[end, start]
        self.least_eigenvalue = float(torch.linalg.eigvalsh(positions)[0])
        midway = self.bridges(torch.tensor([self.duration / 2], dtype=torch.float64))[1][0]
        self.register_buffer("mean", tensor(pairs.mean(axis=0)))
        self.register_buffer("effort", positions.diagonal().clone())
        self.register_buffer("covariance", tensor(covariance))
        self.register_buffer("floor", torch.diag(midway.diagonal()) * 1e-13)

    def forward(self, t: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        t = t.clamp(0.0, self.duration * (1 - 2.0**-11))
        guess, output_scale, aim, ahead = self.parts(t)
        dim = self.dim
        states = ahead.shape[1]
        to_input = nn.functional.pad(guess, [0, 1]) / self.size
        to_input[:, -1, :dim] -= self.mean[dim:] / self.size
        to_input[:, -1, dim] = t / self.duration
        from_state = guess[:, :states] @ aim[:, :dim] - ahead.mT @ aim
        from_output = (self.size * output_scale)[:, :, None] * aim[:, :dim]
        offset = guess[:, states:] @ aim[:, :dim]
        return to_input, torch.cat([from_state, from_output, offset], dim=1), output_scale

    def parts(self, t: Tensor) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        """The affine map from z(t) to q; each axis's output scale, 1 to 0; W(t,T)⁻¹; Φ(T,t)."""
        dim = self.dim
        to_state, noise = self.bridges(t)
        signal = to_state.mT @ self.covariance @ to_state
        # The guess is made for slightly noisy bridges, so that it trusts a velocity no more than is
        # sound. The noise shrinks with the swarm, which strong damping squeezes in mid-mission.
        squeeze = signal.diagonal(dim1=1, dim2=2)[:, :dim].sum(1) / self.spread
        level = (
            self.residual_variance
            * self.least_eigenvalue
            * squeeze.clamp(1e-30, 1.0)[:, None, None]
        )
        gain = solve(signal + level * (noise + self.floor), to_state.mT @ self.covariance[:, dim:])
        offset = self.mean[dim:] - self.mean[None] @ to_state @ gain
        ahead, remaining = self.bridges.windows(self.duration - t)
        aim = solve(remaining, torch.eye(ahead.shape[1], dtype=t.dtype, device=t.device))
        effort = aim.diagonal(dim1=1, dim2=2)[:, :dim]
        output_scale = ((1 - t[:, None] / self.duration) * self.effort / effort).sqrt()
        return torch.cat([gain, offset], dim=1), output_scale, aim, ahead


class StateFrame(nn.Module):
    """The network sees the whole state about the swarm's mean path, and gives the whole costate."""

    kind = "state"
    numbers = ()
    mean: Tensor
    scale: Tensor
    to_costate: Tensor

    def __init__(self, scenario: Scenario, pairs: Array) -> None:
        super().__init__()
        self.bridges = Bridges(scenario)
        self.duration = float(scenario.duration)
        mean = tensor(pairs.mean(axis=0))
        size = scenario.size / 4
        to_state, noise = self.bridges(torch.linspace(0, self.duration, 9, dtype=torch.float64))
        spread = ((tensor(pairs[:4096]) - mean) @ to_state).square().mean(dim=(0, 1)).sqrt()
        effort = self.bridges.to_costate[scenario.dim :].diagonal().mean()
        scale = torch.maximum(spread, size * (effort * noise[4].diagonal()).sqrt())
        scale[: scenario.dim] = size
        # One unit of output costs as much energy as moving by `size`, in any direction.
        root = torch.linalg.inv(torch.linalg.cholesky(self.bridges.gramian)) * effort.sqrt() * size
        self.register_buffer("mean", mean)
        self.register_buffer("scale", scale)
        self.register_buffer(
            "to_costate", torch.cat([0 * root, root, mean[None] @ self.bridges.to_costate])
        )

    def forward(self, t: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        states = len(self.scale)
        to_input = t.new_zeros([len(t), states + 1, states + 1])
        to_input[:, :states, :states] = torch.diag(1 / self.scale)
        to_input[:, states, :states] = -(self.mean @ self.bridges(t)[0]) / self.scale
        to_input[:, states, states] = t / self.duration
        return to_input, self.to_costate.expand(len(t), -1, -1), t.new_ones([len(t), states])
