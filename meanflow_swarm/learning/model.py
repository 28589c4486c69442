"""A trained field with what it was trained for. On a CPU, a format 2 file needs no torch."""

from __future__ import annotations

import os
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..base import files, keys
from ..base.arrays import Array, padded
from ..base.errors import InputError, located, parsing
from ..fields.field import ROUNDING, clamped_window, from_arrays, require_finite
from ..fields.rollout import Field, rollout
from ..scenario import modelfile
from ..scenario.modelfile import ModelInfo, SavedField
from ..scenario.scenario import Scenario
from .devices import GpuError, choose_device, give_up_gpu, require_torch


class Model:
    """The field c(z, t, r), in metres and seconds. Get one from `train` or `Model.load`."""

    def __init__(self, field: SavedField, scenario: Scenario, device: str = "cpu") -> None:
        self.field = field
        self.scenario = scenario
        self.training: dict[str, Any] = {}
        self.scores: dict[str, Any] = {}
        self._asked = device
        self._move_to(choose_device(device))

    @classmethod
    def load(cls, path: str | os.PathLike[str], device: str = "auto") -> Model:
        """Open a model file, or a shipped model by its name.

        On a CPU nothing in a format 2 file is executed. On a GPU, and in format 1, the file is a
        program: load only those that you trust.
        """
        info = ModelInfo.read(modelfile.find(path))
        return open_model(info, info.scenario(), device)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model file. An existing one is replaced only once the new one is whole."""
        content = modelfile.pack(self.field, self.scenario, self.training, self.scores)
        with files.atomic(keys.path(path)) as stream:
            stream.write(content)

    def coefficients(self, z: ArrayLike, t: float, r: float) -> Array:
        """Each agent's c for the window from t to r. Shapes (agents, d)."""
        states = _numbers("z", z)
        if states.ndim != 2 or states.shape[1] != self.field.dynamics.states:
            wanted = f"(agents, {self.field.dynamics.states})"
            raise InputError(f"z: expected states of shape {wanted}, not {states.shape}.")
        start = _numbers("t", t)
        end = _numbers("r", r)
        if start.size != 1 or end.size != 1:
            raise InputError("t and r: expected one number each, which all agents share.")
        t, r = clamped_window(start.item(), end.item(), self.field.duration)
        if not len(states):
            return states.copy()
        try:
            return self._evaluate(states, t, r)
        except GpuError as error:
            self._move_to(give_up_gpu(error, self._asked))
            return self._evaluate(states, t, r)

    def rollout(self, starts: ArrayLike, windows: int | ArrayLike | None = None) -> Array:
        """The states (K + 1, agents, d) at the sampling instants, under z ← Φz + Wc.

        `starts` are positions or whole states. `windows` is a count, or the instants in seconds.
        """
        scenario = self.scenario
        z = _numbers("starts", starts)
        states = scenario.dynamics.states
        duration = self.field.duration
        if z.ndim != 2 or z.shape[1] not in (scenario.dim, states) or not np.isfinite(z).all():
            raise InputError(f"starts: expected finite numbers (n, {scenario.dim}), not {z.shape}.")
        instants = _numbers("windows", scenario.windows if windows is None else windows)
        with located("windows"):
            if instants.ndim == 0:
                instants = np.linspace(0, duration, keys.count(instants) + 1)
            slack = ROUNDING * duration
            rising = instants.ndim == 1 and len(instants) > 1 and (np.diff(instants) > 0).all()
            if not (rising and -slack <= instants[0] and instants[-1] <= duration + slack):
                raise InputError(f"the instants must rise, from 0 to {duration:g} s.")
        z = padded(z, states)
        steps = rollout(scenario.dynamics, self.coefficients, z, instants.clip(0, duration))
        return np.array([z, *(step.end for step in steps)])

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_evaluate"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._move_to(choose_device(self._asked))

    def _move_to(self, device: str) -> None:
        try:
            self._evaluate = _evaluator(self.field, device)
        except GpuError as error:
            device = give_up_gpu(error, self._asked)
            self._evaluate = _evaluator(self.field, device)
        self.device = device


def open_model(info: ModelInfo, scenario: Scenario, device: str) -> Model:
    """Open the file's field on a device, and try it once on the scenario."""
    on_gpu = choose_device(device) != "cpu"
    with located(info.path), parsing("model file"), np.errstate(all="ignore"):
        # On the CPU first, so that the file's faults and the GPU's are told apart.
        model = Model(info.field(), scenario)
        require_finite(model.coefficients, info, scenario)
    if on_gpu:
        model = Model(model.field, scenario, device)
        model.coefficients(padded(scenario.source.bounds, info.dynamics.states), 0.0, info.duration)
    model.training = info.meta.get("training", {})
    model.scores = info.meta.get("scores", {})
    return model


def _evaluator(field: SavedField, device: str) -> Field:
    if field.arrays is not None and device == "cpu":
        return from_arrays(field)
    if field.arrays is not None and not field.program:
        raise GpuError("device: a GPU runs a model's TorchScript, and this model has none.")
    require_torch("a model of format 1", "Or use a model that this release has trained.")
    from .torchscript import Program

    return Program(field.program, device)


def _numbers(name: str, values: ArrayLike) -> Array:
    try:
        return np.asarray(values, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{name}: expected numbers, not {keys.shown(values)}.") from None
