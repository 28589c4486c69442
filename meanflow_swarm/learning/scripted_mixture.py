"""The twin of `fields.mixture` that a model file carries, in TorchScript's plain style."""

import torch
from torch import Tensor, nn

from ..base.stored import StoredArrays
from ..fields import mixture
from ..fields.frames import LATEST
from ..scenario.scenario import Scenario
from .fields import affine, distinct, tensor
from .frames import Bridges, solve


class Mixture(nn.Module):
    """c(z, t, r) from Gaussian cells. Each distinct t in a call is served in turn."""

    origin: Tensor
    scale: Tensor
    means: Tensor
    roots: Tensor
    log_weights: Tensor

    def __init__(self, scenario: Scenario, stored: StoredArrays) -> None:
        super().__init__()
        self.bridges = Bridges(scenario)
        self.dim = scenario.dim
        self.duration = float(scenario.duration)
        self.latest = scenario.duration * LATEST
        for name, array in stored.items():
            self.register_buffer(name.removeprefix("mixture."), tensor(array))
        # TorchScript cannot read a module's constants.
        self.candidates = min(mixture.CANDIDATES, len(self.means))
        self.clip = mixture.CLIP
        self.thickness = mixture.THICKNESS
        self.ridge = mixture.RIDGE
        self.least_ridge = mixture.LEAST_RIDGE
        self.least_variance = mixture.LEAST_VARIANCE
        self.faintest = mixture.FAINTEST

    def forward(self, z: Tensor, t: Tensor, r: Tensor) -> Tensor:
        if len(z) == 0:
            return torch.empty_like(z)
        starts, start_of = distinct(t)
        costate = torch.empty_like(z, dtype=torch.float64)
        batch = 16384 if z.device.type == "cpu" else 262144  # bounds the candidates' memory
        for index in range(len(starts)):
            for rows in (start_of == index).nonzero()[:, 0].split(batch):
                costate[rows] = self.costate(z[rows].double(), starts[index : index + 1])
        ends, end_of = distinct(r)
        back = nn.functional.pad(self.bridges.windows(self.duration - ends)[0], [0, 0, 0, 1])
        return affine(back, end_of, costate).to(z.dtype)

    def costate(self, z: Tensor, t: Tensor) -> Tensor:
        """λ for states (n, d) at one time (1,)."""
        dim = self.dim
        t = t.clamp(0.0, self.latest)
        ahead, remaining = self.bridges.windows(self.duration - t)
        inverse = solve(remaining[0], torch.eye(z.shape[1], dtype=z.dtype, device=z.device))
        pull = ahead[0].mT @ inverse
        to_state = self.bridges(t)[0][0]
        to_rest = solve(inverse[:dim, :dim], pull[:, :dim].mT).mT
        view, gains, axes = torch.linalg.svd(
            self.scale[:, None] * to_state @ to_rest, full_matrices=False
        )
        to_point = to_rest @ axes.mT / gains.maximum(self.faintest * gains[0] + 1e-200)
        aims = self.aims((z - self.origin @ to_state) @ to_point, view)
        return (self.origin[dim:] + self.scale[dim:] * aims) @ inverse[:dim] - z @ pull

    def aims(self, points: Tensor, view: Tensor) -> Tensor:
        """The end that the likeliest of the nearest cells gives each point."""
        dim = self.dim
        centres = self.means @ view
        used, candidates = torch.unique(self.nearest(points, centres), return_inverse=True)
        centres = centres[used]
        means = self.means[used]
        roots = self.roots[used]
        seen = roots @ view
        covariance = seen.mT @ seen
        variance = covariance.diagonal(dim1=1, dim2=2).mean(1) + self.least_variance
        ball = variance[:, None, None] * torch.eye(dim, dtype=view.dtype, device=view.device)
        whiten = torch.linalg.inv(torch.linalg.cholesky(covariance + self.thickness * ball))
        ridge = self.ridge * view[:dim].square().sum() / dim + self.least_ridge
        gain = torch.linalg.solve(covariance + ridge * ball, seen.mT @ roots[:, :, dim:])
        log_height = self.log_weights[used] + whiten.diagonal(dim1=1, dim2=2).log().sum(1)
        offsets = points[:, None] - centres[candidates]
        squared = (whiten[candidates] * offsets[:, :, None]).sum(3).square().sum(2)
        best = (squared - 2 * log_height[candidates]).argmin(1)
        rows = torch.arange(len(points), device=points.device)
        cell = candidates[rows, best]
        kept = self.clip / squared[rows, best].sqrt()
        shift = (offsets[rows, best][:, :, None] * gain[cell]).sum(1)
        return means[cell, dim:] + shift * kept.clamp(max=1.0)[:, None]

    def nearest(self, points: Tensor, centres: Tensor) -> Tensor:
        """The candidate cells (n, candidates), from all distances of a few points at a time."""
        # A CPU's cache holds so many distances. On a GPU they take 2 kB for each agent of the call.
        batch = 256 if points.device.type == "cpu" else 1 + 256 * len(points) // len(centres)
        squares = centres.square().sum(1)
        return torch.cat(
            [
                torch.addmm(squares, part, centres.mT, alpha=-2).topk(self.candidates, 1, False)[1]
                for part in points.split(batch)
            ]
        )
