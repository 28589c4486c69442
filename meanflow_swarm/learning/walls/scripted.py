"""The field among walls as a module for a model file: `evaluator.py`, step for step, in torch.

TorchScript compiles it, hence the plain style, and points that are rows (n, 2). A model file's
program runs without this package, so it carries its own copy of the test of a path against walls.
"""

import math

import torch
from torch import Tensor, nn

from ...base.arrays import Array
from ...dynamics import Dynamics
from ...fields.walls import distances, evaluator, flow, storage
from ...world.faces import TINY
from ..fields import Windows, stored, tensor


class Tables(nn.Module):
    """The arrays that `storage.py` describes."""

    numbers = ("stride",)
    shapes: Tensor
    frames: Tensor
    codes: Tensor

    def __init__(self, arrays: dict[str, Array]) -> None:
        super().__init__()
        for name in ("shapes", "frames", "codes"):
            self.register_buffer(name, torch.from_numpy(arrays[name].copy()))
        self.missing = storage.MISSING
        self.stride = float(arrays["stride"])

    def decode(self, index: int) -> Tensor:
        """A table's values, (1, 2, rows, columns)."""
        first = int(self.shapes[:index].prod(dim=1).sum())
        rows = int(self.shapes[index, 0])
        columns = int(self.shapes[index, 1])
        whole = self.codes[:, first : first + rows * columns].cumsum(dim=1, dtype=torch.float64)
        values = (whole * self.frames[index, 3]).masked_fill(whole == self.missing, math.nan)
        return values.reshape(1, 2, rows, columns)

    def forward(self, index: int, values: Tensor, points: Tensor) -> Tensor:
        """A decoded table's values at the points."""
        frame = self.frames[index]
        unit = 2 * (points - frame[:2]) / (frame[2] * (self.shapes[index].flip(0) - 1)) - 1
        found = nn.functional.grid_sample(
            values, unit[None, None], padding_mode="border", align_corners=True
        )
        return found[0, :, 0].T


class ScriptedWallField(nn.Module):
    """c(z, t, r). Agents that share their t and r are served together."""

    kind = "walls"
    to_state: Tensor
    shares: Tensor
    to_polynomial: Tensor

    def __init__(self, arrays: dict[str, Array], dynamics: Dynamics, duration: float) -> None:
        super().__init__()
        self.tables = Tables(arrays)
        self.windows = Windows(dynamics, duration)
        shares, to_polynomial = evaluator.path_samples(dynamics)
        self.register_buffer("to_state", tensor(evaluator.state_of_motion(dynamics)))
        self.register_buffer("shares", tensor(shares))
        self.register_buffer("to_polynomial", tensor(to_polynomial))
        self.order = dynamics.states // 2
        self.depth = len(arrays["shapes"]) - 2
        self.layer_seconds = duration / self.depth
        self.stride = self.tables.stride
        # TorchScript sees no global, so the twin's constants are attributes.
        cell = float(arrays["frames"][0, 2])
        self.margin = distances.MARGIN * cell
        self.slack = distances.SLACK * cell
        self.least_step = distances.LEAST_STEP * cell
        self.most_steps = distances.MOST_STEPS
        self.tries = list(evaluator.TRIES)
        self.tiny = TINY
        self.inversions = flow.INVERSIONS
        self.hurry = flow.HURRY
        self.least_horizon = evaluator.LEAST_HORIZON if self.order > 1 else 0.0
        self.shortest_window = evaluator.SHORTEST_WINDOW
        self.batch = 8 * evaluator.BATCH

    def arrays(self) -> dict[str, Array]:
        """All that the NumPy twin needs, beside the dynamics and the duration."""
        return stored(self.tables, "")

    def forward(self, z: Tensor, t: Tensor, r: Tensor) -> Tensor:
        c = torch.empty_like(z)
        if len(z) == 0:
            return c
        sdf = self.tables.decode(0)[:, :1]
        cost_to_go = self.tables.decode(1)
        left = torch.arange(len(z), device=z.device)
        while len(left) > 0:
            same = (t[left] == t[left[0]]) & (r[left] == r[left[0]])
            same[0] = True  # even if its time is NaN
            start = float(t[left[0]]) / self.layer_seconds
            end = float(r[left[0]]) / self.layer_seconds
            horizon = max(end, min(start + self.least_horizon, float(self.depth)))
            horizon = max(horizon, start + self.shortest_window)
            beyond = self.windows(self.shares[-1:] * (horizon - end) * self.layer_seconds)[0][0]
            for agents in left[same].split(self.batch):
                found = self._guarded(z[agents].double(), start, horizon, sdf, cost_to_go)
                c[agents] = (found @ beyond).to(c.dtype)
            left = left[~same]
        return c

    def _guarded(
        self, z: Tensor, start: float, end: float, sdf: Tensor, cost_to_go: Tensor
    ) -> Tensor:
        transitions, gramians = self.windows(self.shares * (end - start) * self.layer_seconds)
        maps = torch.cat([transitions, gramians @ transitions.flip(0).mT], dim=2)[:, :2]
        to_path = torch.tensordot(self.to_polynomial, maps, ([1], [0])).mT
        to_coefficient = torch.cholesky_inverse(torch.linalg.cholesky(gramians[-1]))
        first = min(int(start), self.depth - 1)
        knots = self._track(z[:, :2], first, start, end + float(self.order > 1), cost_to_go)
        c = torch.empty_like(z)
        left = torch.arange(len(z), device=z.device)
        for share, swerve in self.tries:
            if len(left) > 0:
                goal = self._goal(knots, first, start, end, share, swerve)
                tried = (goal - z @ transitions[-1].T) @ to_coefficient
                c[left] = tried
                blocked = ~self._clear(torch.cat([z, tried], dim=1) @ to_path, sdf)
                z = z[blocked]
                knots = knots[:, blocked]
                left = left[blocked]
        return c

    def _goal(
        self, knots: Tensor, first: int, start: float, end: float, share: float, swerve: float
    ) -> Tensor:
        along = start + share * (end - start) - first
        there = _at(knots, along)
        way = there - _at(knots, start - first)
        motion = [there + swerve * torch.stack([-way[:, 1], way[:, 0]], dim=1)]
        if self.order > 1:
            before = _at(knots, along - 1)
            after = _at(knots, along + 1)
            rate = share * min(max(self.depth - end, 0.0), 1.0) / self.layer_seconds
            motion += [rate * (after - before) / 2, rate**2 * (after - 2 * there + before)]
        return torch.cat(motion[: self.order], dim=1) @ self.to_state

    def _track(
        self, points: Tensor, first: int, start: float, end: float, cost_to_go: Tensor
    ) -> Tensor:
        gone = start - first
        layer = self.tables.decode(first + 2)
        steps = self._step(first, layer, points, cost_to_go)
        for _ in range(self.inversions if gone != 0 else 0):
            steps = self._step(first, layer, points - gone * steps, cost_to_go)
        knots = [points - gone * steps, points + (1 - gone) * steps]
        for k in range(first + 1, min(math.ceil(end), self.depth)):
            layer = self.tables.decode(k + 2)
            knots.append(knots[-1] + self._step(k, layer, knots[-1], cost_to_go))
        return torch.stack(knots)

    def _step(self, k: int, layer: Tensor, points: Tensor, cost_to_go: Tensor) -> Tensor:
        steps = self.tables(k + 2, layer, points)
        outside = steps[:, 0].isnan().nonzero()[:, 0]
        if len(outside) > 0:
            root = self.tables(1, cost_to_go, points[outside])
            way = min(self.hurry / (self.depth - k), 1.0) * root * _lengths(root)[:, None]
            steps[outside] = way * (self.stride / (_lengths(way) + self.tiny)).clamp(max=1)[:, None]
        return steps

    def _clear(self, paths: Tensor, sdf: Tensor) -> Tensor:
        clearance = self.tables(0, sdf, paths[0])[:, 0]
        needed = (clearance - self.slack).clamp(max=self.margin)
        powers = torch.arange(len(paths), dtype=paths.dtype, device=paths.device)
        speed = powers @ _lengths(paths) + self.tiny
        clear = torch.ones_like(clearance, dtype=torch.bool)
        going = torch.arange(len(clear), device=clear.device)
        along = torch.zeros_like(clearance)
        while len(going) > 0:
            step = (clearance - needed[going]).clamp(min=self.least_step) / speed[going]
            along = (along + step.clamp(min=1 / self.most_steps)).clamp(max=1)
            points = (paths[:, going] * (along ** powers[:, None])[:, :, None]).sum(dim=0)
            clearance = self.tables(0, sdf, points)[:, 0]
            clear[going] = clearance >= needed[going]
            onward = clear[going] & (along < 1)
            going = going[onward]
            along = along[onward]
            clearance = clearance[onward]
        return clear


def _at(knots: Tensor, along: float) -> Tensor:
    along = min(max(along, 0.0), len(knots) - 1.0)
    k = min(int(along), len(knots) - 2)
    return knots[k] + (along - k) * (knots[k + 1] - knots[k])


def _lengths(vectors: Tensor) -> Tensor:
    return torch.hypot(vectors.select(-1, 0), vectors.select(-1, 1))
