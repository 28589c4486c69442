"""Fit the field c(z, t, r) for a scenario, in a given time or number of steps."""

from __future__ import annotations

import dataclasses
import math
import os
import time
from typing import TYPE_CHECKING, Any

import numpy as np

from ..base import keys
from ..base.arrays import padded
from ..base.errors import InputError
from ..base.keys import Keys
from ..base.stored import StoredArrays
from ..scenario.modelfile import SavedField
from ..scenario.scenario import Scenario
from . import mixture
from .devices import GpuError, choose_device, give_up_gpu, has_torch, require_torch
from .grading import grade
from .model import Model

if TYPE_CHECKING:
    from .fitting import Budget
    from .free_space import Recipe

METHODS = {"default": ("optimal", "costate"), "paper": ("independent", "identity")}
MIXTURE = "mixture"  # the method that has no network
SCORED = 2**15  # agents
BRIEF_STEPS, BRIEF_SECONDS = 1500, 10.0  # a shorter run is scored on a quarter of them
FINISH = 1300  # scoring, saving and drawing take about as long as this many steps


def train(
    scenario: Scenario,
    *,
    minutes: float | None = None,
    steps: int | None = None,
    seed: int = 0,
    method: str = "default",
    pairing: str | None = None,
    loss: str | None = None,
    device: str = "auto",
    progress: bool = False,
    start_from: Model | str | os.PathLike[str] | None = None,
) -> Model:
    """Train and score a model, within `minutes` (1 by default) or for a repeatable `steps`.

    `method` "paper" is the paper's Algorithm 1, and "mixture" is a field in closed form, which
    takes seconds and no budget. `pairing` ("optimal" or "independent") chooses how starts and ends
    are paired. `loss` ("costate" or "identity") chooses the training objective. `start_from` is an
    earlier model, or its file, whose weights training goes on from.

    After Ctrl-C or a NaN loss the best model so far is returned, and its `training["ended"]` says
    so. If the scenario has several legs, the first is trained.
    """
    began = time.monotonic()
    options = {"minutes": minutes, "steps": steps, "seed": seed, "pairing": pairing, "loss": loss}
    given = Keys({"method": method} | {k: v for k, v in options.items() if v is not None}, None)
    method = given.need("method", keys.choice("method", (*METHODS, MIXTURE)))
    scenario.require_precision()
    if scenario.legs[0].reserves_places:
        raise InputError(
            "a trained field cannot tell one robot from another, so it takes no teams and no "
            "assignment. Run the mission with policy='learned', which fits a field for each team."
        )
    scenario = scenario.of_leg(0)
    seed = given.need("seed", keys.whole)
    if method == MIXTURE:
        for_networks = options | {"seed": None, "from": start_from}
        if unused := " and ".join(key for key, value in for_networks.items() if value is not None):
            raise InputError(f"the mixture is fitted in closed form. Leave out {unused}.")
        return _fit_mixture(scenario, seed, device)
    pairing, loss = METHODS[method]
    pairing = given.get("pairing", keys.choice("pairing", ("optimal", "independent")), pairing)
    loss = given.get("loss", keys.choice("loss", ("costate", "identity")), loss)
    seconds = 60 * given.get("minutes", keys.positive, math.inf if "steps" in given else 1.0)
    most = given.get("steps", keys.count, math.inf)
    if scenario.world and (pairing, loss) != METHODS["default"]:
        raise InputError("among walls there is one method. Leave out method, pairing and loss.")
    if start_from is not None and not isinstance(start_from, Model):
        start_from = Model.load(start_from, "cpu")
    require_torch("training", "The method mixture, shipped models and the exact policy do not.")
    where = choose_device(device)
    if scenario.world and start_from:
        raise InputError("a field among walls is fitted afresh in seconds. Leave out --from.")

    from .fitting import Budget, interruption, tuned_cpu
    from .free_space import Recipe, steps_so_far
    from .torchscript import compiled

    brief = most < BRIEF_STEPS or seconds < BRIEF_SECONDS
    budget = Budget(deadline=began + seconds, steps=most, finish=FINISH / 2 if brief else FINISH)
    recipe = Recipe(pairing, loss, start_from)
    with interruption():  # a Ctrl-C during scoring must not lose the model
        with tuned_cpu():
            try:
                module, ended = _fit(scenario, budget, seed, where, progress, recipe)
            except GpuError as error:
                where = give_up_gpu(error, device)
                budget.taken = 0
                module, ended = _fit(scenario, budget, seed, where, progress, recipe)
        arrays = StoredArrays(module.arrays())
        program = compiled(module)
        field = SavedField(scenario.dynamics, scenario.duration, module.kind, arrays, program)
        model = Model(field, scenario, device if program and where != "cpu" else "cpu")
        model.training = {
            **({} if scenario.world else {"pairing": pairing, "loss": loss}),
            "steps": budget.taken,
            **({"earlier_steps": steps_so_far(start_from, scenario)} if start_from else {}),
            "seconds": round(time.monotonic() - began, 1),
            "seed": seed,
            "device": "cpu" if scenario.world else where.partition(":")[0],
            "ended": ended,
        }
        model.scores = grade(model, SCORED // (4 if brief or scenario.world else 1))
    return model


def _fit_mixture(scenario: Scenario, seed: int, device: str) -> Model:
    """Fit on the CPU, and score on `device`. Without torch the model has no TorchScript."""
    if scenario.world:
        raise InputError(
            "the mixture steers straight through walls. Leave out method, for a field that goes "
            "round them."
        )
    choose_device(device)  # a wrong one is refused before any work
    began = time.monotonic()
    rng = np.random.default_rng(seed)
    dynamics = scenario.dynamics
    starts = padded(mixture.crowd(scenario.source, rng), dynamics.states)
    field = mixture.fit_field(dynamics, scenario.duration, starts, scenario.target, rng)
    seconds = round(time.monotonic() - began, 1)
    assert field.arrays
    training = {"method": MIXTURE, "cells": len(field.arrays["mixture.means"]), "seconds": seconds}
    if has_torch():
        from .scripted_mixture import Mixture
        from .torchscript import compiled

        field = dataclasses.replace(field, program=compiled(Mixture(scenario, field.arrays)))
    model = Model(field, scenario, device if field.program else "cpu")
    model.training = training | {"seed": seed, "device": "cpu", "ended": "finished"}
    model.scores = grade(model, SCORED)
    return model


def _fit(
    scenario: Scenario, budget: Budget, seed: int, device: str, progress: bool, recipe: Recipe
) -> tuple[Any, str]:
    """A torch module with a `kind` and `arrays()`, and why its training ended."""
    import torch

    from . import free_space

    rng = np.random.default_rng(seed)
    with torch.random.fork_rng(devices=[]):
        torch.manual_seed(seed)
        if not scenario.world:
            return free_space.fit_field(scenario, budget, rng, device, progress, recipe)
        from .walls.trainer import fit_field

        return fit_field(scenario, budget, rng, progress)
