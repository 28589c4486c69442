"""A trained model's scores, how well it obeys the paper's identities, and advice if it is poor."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ..base import limits
from ..base.arrays import Array, norms, padded
from ..base.errors import InputError
from ..fields.rollout import rollout
from ..formations.geometry import Points, Rng
from ..judging.metrics import Scorer
from . import pairing
from .model import Model
from .walls import touching

PROBES, PROBED = 8, 512  # windows and bridges on which the identities are checked
# A model is called poor beyond any of these figures.
LEAST_ON_TARGET = 95  # %
MOST_UNCOVERED = 5  # % of the target, beyond what a random sample of it leaves uncovered
MOST_MISPLACED = 8  # %
MOST_ENERGY = 1.25  # times the least
MOST_END_SPEED = 2  # % of the size in one duration
SHORT_LIST = 5000  # points, below which the exact policy is advised
ENOUGH_STEPS = 10_000  # after which longer training is no longer advised


def grade(model: Model, agents: int) -> dict[str, Any]:
    """Figures for a few counts of windows, on an even sample of fresh agents."""
    scenario = model.scenario
    rng = np.random.default_rng(2**32)
    scorer = Scorer(scenario.target, scenario.size)
    starts = pairing.stratified(
        scenario.source.starts(pairing.OVERSAMPLING * agents, rng), agents, rng
    )
    ideal_cover = scorer.covered(scenario.target.sample(agents, rng))
    if scenario.world:
        return {"agents": agents, **_among_walls(model, scorer, starts, ideal_cover)}
    rows = [_row(model, scorer, starts, k) for k in sorted({1, 4, min(scenario.windows, 16)})]
    return {
        "agents": agents,
        "rollouts": rows,
        **consistency(model, _pairs(model, starts, rng)),
        "advice": _advice(model, rows[-1], ideal_cover),
    }


def _row(model: Model, scorer: Scorer, starts: Array, windows: int) -> dict[str, float]:
    scenario = model.scenario
    instants = np.linspace(0, scenario.duration, windows + 1)
    z = padded(starts, scenario.dynamics.states)
    energy = np.zeros(len(starts))
    for step in rollout(scenario.dynamics, model.coefficients, z, instants):
        z = step.end
        energy = energy + step.energy()
        if not np.abs(z).max() < limits.MAGNITUDE:
            raise InputError("the trained swarm diverges. Shorten the duration if A is unstable.")
    figures = scorer.figures(scenario.dynamics, scenario.duration, starts, z, energy)
    return {"windows": windows} | {name: round(value, 3) for name, value in figures.items()}


def _among_walls(model: Model, scorer: Scorer, starts: Array, ideal_cover: float) -> dict[str, Any]:
    """Figures at the scenario's count of windows, and at the fewest that get round the walls."""
    scenario = model.scenario
    fewest = touching.fewest_windows(scenario, model.coefficients, starts)
    rows = [
        _row(model, scorer, starts, windows)
        | {"touched": round(touching.touched(scenario, model.coefficients, starts, windows), 3)}
        for windows in sorted({scenario.windows, fewest or 2 * scenario.windows})
    ]
    advice = []
    # A detour costs energy, which is no fault.
    if faults := _faults(rows[-1] | {"energy": 1.0}, ideal_cover):
        advice += [faults, "Widen the narrowest passage. More --minutes help only up to 2."]
    if fewest and fewest > scenario.windows:
        advice.append(f"The scenario has {scenario.windows} windows. Use --windows {fewest}.")
    return {"rollouts": rows, "fewest_windows": fewest, "advice": advice}


def consistency(model: Model, pairs: Array) -> dict[str, float]:
    """Median relative errors, in %, of the differential identity and of the additivity lemma.

    The identity ΦBBᵀΦᵀc = W dc/dt + ΦBv is checked on bridges between `pairs`. Additivity is
    checked as the gap between one step over [t, r] and two steps that meet at s.
    """
    dynamics = model.scenario.dynamics
    duration = model.scenario.duration
    z0, z1 = (padded(end, dynamics.states) for end in np.hsplit(pairs, 2))
    rng = np.random.default_rng(0)
    identity = []
    additivity = []
    for t, r in np.sort(rng.uniform(0.02, 0.98, (PROBES, 2))) * duration:
        window = dynamics.window(r - t)
        h = min(0.01 * duration, (r - t) / 2)
        s = (t + r) / 2
        z, v = dynamics.bridge(z0, z1, duration, t)
        before, c, after = (
            model.coefficients(dynamics.bridge(z0, z1, duration, tau)[0], tau, r)
            for tau in (t - h, t, t + h)
        )
        channel = window.transition @ dynamics.B
        wanted = (after - before) / (2 * h) @ window.gramian + v @ channel.T
        rate = np.maximum(norms(v @ channel.T), norms(c @ window.gramian) / (r - t))
        identity.append(_relative(c @ channel @ channel.T - wanted, rate))
        _, second = rollout(dynamics, model.coefficients, z, (t, s, r))
        additivity.append(_relative(window.step(z, c) - second.end, norms(c @ window.gramian)))
    return {
        "identity_error": round(100 * float(np.median(identity)), 2),
        "additivity_error": round(100 * float(np.median(additivity)), 2),
    }


def _pairs(model: Model, starts: Array, rng: Rng) -> Array:
    """Some starts, each beside an end as training pairs them: at random, or as the field does."""
    some = starts[rng.choice(len(starts), PROBED, replace=False)]
    if model.training.get("pairing") == "independent":
        return np.hstack([some, model.scenario.target.sample(PROBED, rng)])
    return np.hstack([some, model.rollout(some, 1)[-1, :, : model.scenario.dim]])


def _relative(error: Array, scale: Array) -> Array:
    return norms(error) / (scale.mean() or 1.0)


def _faults(row: dict[str, float], ideal_cover: float) -> str:
    """A sentence on the figures that are poor, or nothing."""
    faults = [
        f"{name} is {row[name]:.3g}"
        for name, poor in (
            ("on_target", row["on_target"] < LEAST_ON_TARGET),
            ("covered", row["covered"] < ideal_cover - MOST_UNCOVERED),
            ("misplaced", row["misplaced"] > MOST_MISPLACED),
            ("energy", row["energy"] > MOST_ENERGY),
            ("end_speed", row["end_speed"] > MOST_END_SPEED),
        )
        if poor
    ]
    if not faults:
        return ""
    return f"This model is poor: at {row['windows']} windows, {' and '.join(faults)}."


def _advice(model: Model, row: dict[str, float], ideal_cover: float) -> list[str]:
    if not (faults := _faults(row, ideal_cover)):
        return []
    scenario = model.scenario
    training = model.training
    advice = [faults]
    steps = training.get("steps", math.inf)  # a mixture has none to add
    if "loss" in training and (training["pairing"], training["loss"]) != ("optimal", "costate"):
        advice.append("The default pairing and loss do better in the same time.")
    if steps < ENOUGH_STEPS:
        advice.append(f"It had {steps:,} steps. Train longer, with more --minutes.")
    growth = np.linalg.eigvals(scenario.dynamics.A).real * scenario.duration
    if np.abs(growth).max() > 4:
        advice.append("The drift swamps or erases where agents start. Try a shorter duration.")
    ends = scenario.source, scenario.target
    if any(isinstance(end, Points) and len(end.vertices) < SHORT_LIST for end in ends):
        advice.append("For a short list of points, --policy exact needs no model and is exact.")
    elif model.field.kind == "mixture":
        advice.append(
            "A mixture cannot spread a line over an area, nor a surface through a volume. Use a "
            "thicker source or a simpler target, or --policy exact."
        )
    elif steps >= ENOUGH_STEPS:
        advice.append("Use more windows, or a target with thicker strokes and fewer pieces.")
    return advice
