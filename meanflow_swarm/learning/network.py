"""The small network behind every field: sinusoidal features into a residual MLP."""

import math

import torch
from torch import Tensor, nn

from ..base.arrays import Array
from ..base.stored import StoredArrays

WIDTH = 96
DEPTH = 3
TIME_FREQUENCY = 2.0


class Network(nn.Module):
    """Maps `places` standardised coordinates, then `times` in [0, 1], to `outputs` numbers."""

    def __init__(
        self, places: int, times: int, outputs: int, band: tuple[float, float] = (1.0, 30.0)
    ) -> None:
        super().__init__()
        # Frequencies span the octaves from the whole shape to its finest strokes: none is tuned.
        octaves = torch.logspace(math.log10(band[0]), math.log10(band[1]), WIDTH)
        directions = nn.functional.normalize(torch.randn(places, WIDTH), dim=0)
        self.frequencies = nn.Parameter(
            torch.cat([directions * octaves, TIME_FREQUENCY * torch.randn(times, WIDTH)])
        )
        self.phases = nn.Parameter(2 * math.pi * torch.rand(WIDTH))
        self.hidden = nn.Parameter(torch.randn(DEPTH + 1, WIDTH, WIDTH) / math.sqrt(WIDTH))
        self.biases = nn.Parameter(torch.zeros(DEPTH + 1, WIDTH))
        self.ramp = nn.Parameter(0.5 * torch.randn(places + times, WIDTH))
        self.head = nn.Parameter(torch.zeros(WIDTH, outputs))
        with torch.no_grad():
            self.hidden[0] /= octaves[:, None].sqrt()

    def forward(self, x: Tensor) -> Tensor:
        weights = self.hidden.unbind()
        biases = self.biases.unbind()
        waves = torch.addmm(self.phases, x, self.frequencies).sin()
        h = torch.addmm(biases[0], x, self.ramp).addmm_(waves, weights[0]).relu_()
        for layer in range(1, len(weights)):
            h = h + torch.addmm(biases[layer], h, weights[layer]).relu_()
        return h @ self.head

    def arrays(self) -> dict[str, Array]:
        """The weights, as a model file stores them."""
        return {f"network.{name}": value.cpu().numpy() for name, value in self.state_dict().items()}

    def restore(self, stored: StoredArrays) -> None:
        """Take the weights of an earlier network of the same shape."""
        shapes = {name: tuple(value.shape) for name, value in self.state_dict().items()}
        self.load_state_dict(
            {name: torch.tensor(stored.take(f"network.{name}", shapes[name])) for name in shapes}
        )
