"""The modules that are saved in a model file. Each computes c(z, t, r) in metres and seconds.

They are compiled by TorchScript, hence the plain style. What depends on time alone is worked out
in float64, once for each distinct time in a call; only the network runs in float32.
"""

from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from ..base.arrays import Array
from ..base.stored import StoredArrays
from ..dynamics import Dynamics
from ..fields.projection import STRONGEST
from .network import Network

# The released file format has these names for two attributes.
NAMES_IN_FILES = {"residual_variance": "doubt", "least_eigenvalue": "ease"}


def tensor(values: Array) -> Tensor:
    """A float64 copy."""
    return torch.tensor(values.copy(), dtype=torch.float64)


def stored(module: Any, prefix: str) -> dict[str, Array]:
    """A module's own buffers and its `numbers`, by the names that they have in a model file."""
    named = {name: value.cpu().numpy() for name, value in module.named_buffers(recurse=False)}
    named |= {name: np.array(getattr(module, name)) for name in module.numbers}
    return {prefix + NAMES_IN_FILES.get(name, name): value for name, value in named.items()}


def distinct(t: Tensor) -> tuple[Tensor, Tensor]:
    """The distinct values of `t`, and for each row which of them it has."""
    if bool((t == t[0]).all()):
        return t[:1].double(), torch.zeros(1, dtype=torch.long, device=t.device).expand(len(t))
    values, which = torch.unique(t, return_inverse=True)
    return values.double(), which


def affine(maps: Tensor, which: Tensor, rows: Tensor) -> Tensor:
    """Each row times its own map. Maps are (times, inputs + 1, outputs), the offset last."""
    if len(maps) == 1:
        return torch.addmm(maps[0, -1], rows, maps[0, :-1])
    chosen = maps[which]
    return (rows[:, None] @ chosen[:, :-1])[:, 0] + chosen[:, -1]


class Windows(nn.Module):
    """`Dynamics.window` for lengths up to a mission's, in a form that a model file can carry."""

    series: Tensor

    def __init__(self, dynamics: Dynamics, duration: float) -> None:
        super().__init__()
        self.duration = float(duration)
        self.step, self.doublings, series = dynamics.expansion(duration)
        self.register_buffer("series", tensor(series))

    def forward(self, seconds: Tensor) -> tuple[Tensor, Tensor]:
        orders = torch.arange(len(self.series), device=seconds.device)
        both = torch.tensordot((seconds[:, None] / self.step) ** orders, self.series, ([1], [0]))
        transition = both[:, 0]
        gramian = both[:, 1]
        for _ in range(self.doublings):
            gramian = gramian + transition @ gramian @ transition.mT
            transition = transition @ transition
        return transition, gramian


class Projection(nn.Module):
    """Moves an aim that has missed the target onto it. `fields.projection` makes the table."""

    numbers = ("unit", "cell")
    offsets: Tensor
    origin: Tensor

    def __init__(self, table: StoredArrays) -> None:
        super().__init__()
        self.unit, self.cell = (table.positive(f"projection.{name}") for name in ("unit", "cell"))
        self.strongest = STRONGEST
        self.register_buffer("offsets", torch.tensor(table["projection.offsets"]))
        self.register_buffer("origin", torch.tensor(table["projection.origin"]).float())

    def forward(self, guess: Tensor, output: Tensor, output_scale: Tensor) -> Tensor:
        dim = len(self.origin)
        sides = self.cell * (torch.tensor(self.offsets.shape[1:], device=guess.device) - 1)
        # grid_sample counts from −1 to 1, and lists the axes in reverse.
        places = (2 * (guess + output_scale * output - self.origin) / sides - 1).flip(1)
        offsets = nn.functional.grid_sample(
            self.offsets[None] * self.unit,
            places.reshape([1] * dim + [-1, dim]),
            padding_mode="border",
            align_corners=True,
        )
        return output + (offsets.reshape(dim, -1).T / output_scale).clamp(
            -self.strongest, self.strongest
        )


class Field(nn.Module):
    """c(z, t, r) = Φ(T,r)ᵀλ, where λ is a costate at the mission's end.

    λ is affine in the state and in the network's output, and the network's input is affine in the
    state. A `frame` supplies those maps for any time.
    """

    def __init__(self, frame: Any, network: Network) -> None:
        super().__init__()
        self.frame = frame
        self.windows = frame.bridges.windows
        self.network = network
        self.sees_end = frame.kind == "state"
        self.kind = frame.kind
        self.projection: Projection | None = None

    def arrays(self) -> dict[str, Array]:
        """All that the NumPy twin needs, beside the dynamics and the duration."""
        arrays = stored(self.frame, "frame.") | self.network.arrays()
        return arrays | (stored(self.projection, "projection.") if self.projection else {})

    def forward(self, z: Tensor, t: Tensor, r: Tensor) -> Tensor:
        c = torch.empty_like(z)
        if len(z) == 0:
            return c
        duration = self.windows.duration
        starts, start_of = distinct(t)
        ends, end_of = distinct(r)
        to_input, to_costate, output_scale = self.frame(starts)
        to_coefficient = nn.functional.pad(self.windows(duration - ends)[0], [0, 0, 0, 1])
        batch = 2048 if z.device.type == "cpu" else 262144  # a CPU's cache holds the activations
        for first in range(0, len(z), batch):
            last = first + batch
            state = z[first:last].double()
            which = start_of[first:last]
            x = affine(to_input, which, state).float()
            if self.sees_end:
                x = torch.cat([x, r[first:last, None].float() / duration], dim=1)
            output = self.network(x)
            if self.projection is not None:
                output = self.projection(x[:, :-1], output, output_scale.float()[which])
            costate = affine(to_costate, which, torch.cat([state, output.double()], dim=1))
            c[first:last] = affine(to_coefficient, end_of[first:last], costate)
        return c
