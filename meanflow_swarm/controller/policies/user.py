"""A user's own function f(z, t, r) → c, in place of our policies."""

from __future__ import annotations

import importlib
import inspect
import os
import sys
import threading
import traceback
from concurrent.futures import Future, wait
from contextlib import suppress
from functools import partial
from operator import attrgetter
from typing import Any

import numpy as np

from ...base import keys
from ...base.arrays import Array, all_columns, padded
from ...base.errors import InputError
from ...base.naming import counted
from ...formations.geometry import Points
from ...robots.timing import saturated
from ...scenario.leg import USUAL_WINDOWS, Leg, span
from ...scenario.mission import Mission
from ...scenario.plant import Plant
from ..belief import Snapshot
from .guidance import Coefficients, Guidance

EXTRAS = ("target", "duration", "alive", "ids")  # a function gets those that it names as arguments
OVERTIME = 10.0  # real seconds that a call may take beyond what is left of its leg


class UserFunction:
    """The function, behind checks that turn whatever goes wrong in it into one InputError."""

    def __init__(self, mission: Mission) -> None:
        self.name = mission.settings.policy
        self.starts = mission.swarm.starts
        self.real_time_factor = mission.swarm.real_time_factor
        self._function = mission.policy or self._imported()
        if not callable(self._function):
            raise InputError(f"the policy {self.name} is not a function f(z, t, r).")
        self.extras: list[str] = []
        with suppress(TypeError, ValueError):  # a compiled function may have no signature
            arguments = inspect.signature(self._function).parameters
            self.extras = [name for name in EXTRAS if name in arguments]

    def __call__(self, z: Array, t: float, r: float, **extras: Any) -> Array:
        try:
            result = self._function(z, t, r, **{name: extras[name] for name in self.extras})
        except (Exception, SystemExit) as error:
            raise InputError(f"the policy {self.name} raised {_described(error)}.") from None
        try:
            c = np.asarray(result).astype(float, casting="same_kind")
        except (TypeError, ValueError, RuntimeError):
            fault = f"{keys.shown(result)}, which is no array of real numbers"
        else:
            if c.shape != z.shape:
                fault = f"the shape {c.shape}, and c must have that of z, {z.shape}"
            elif len(bad := np.flatnonzero(~all_columns(np.isfinite(c)))):
                fault = f"NaN or infinity for {counted(bad)}"
            else:
                return c
        raise InputError(f"at t = {t:g} s the policy {self.name} returned {fault}.")

    def _imported(self) -> Any:
        """The working folder is searched first for this module, and last for any other."""
        module, _, name = self.name.partition(":")
        sys.path.insert(0, folder := os.getcwd())
        try:
            return attrgetter(name)(importlib.import_module(module))
        except (Exception, SystemExit) as error:
            raise InputError(
                f"the policy {self.name} cannot be loaded: {_described(error)}."
            ) from None
        finally:
            sys.path.remove(folder)
            if folder not in sys.path:
                sys.path.append(folder)


class UserGuidance(Guidance):
    """It is judged as a learned field is, and nothing of ours improves on where it sends agents."""

    name = "user"
    assigns = False
    corrects_at_once = True

    def __init__(self, plant: Plant, leg: Leg, state: Snapshot, function: UserFunction) -> None:
        super().__init__(plant, leg, len(state.z))
        positions = Points(state.z[state.alive, : plant.dim])
        self.duration = leg.duration or plant.kind.usual_duration(span(positions, leg.target))
        self.function = function
        self.windows = leg.windows or USUAL_WINDOWS

    def expiry(self, k: int) -> float:
        """Nothing says that the function's c still makes sense after its window."""
        return self.boundary(k + 1)

    def coefficients(self, state: Snapshot, t: float, r: float) -> Coefficients:
        """Row i of z is always agent i. One that was never heard is shown at its start."""
        plant = self.plant
        z = state.z.copy()
        z[~state.known] = padded(self.function.starts[~state.known], z.shape[1])
        c = self._answer(z, t, r, state.alive)
        c = saturated(plant.dynamics, c, r - t, plant.kind.max_input)
        ends = plant.dynamics.window(r - t).step(state.z, c)[:, : plant.dim]
        self.goals = self._worth_reaching(state.z[:, : plant.dim], ends, r - t)
        return c, state.alive if plant.kind.separation else state.known

    def update_goals(self, state: Snapshot) -> None:
        """Late robots and a hold make for where the function's last window led."""
        self.goals = np.where(np.isnan(self.goals), state.z[:, : self.plant.dim], self.goals)

    def checked_ends(self, state: Snapshot) -> Snapshot:
        """The function may keep a state of its own, so it is never tried out."""
        return state

    def _answer(self, z: Array, t: float, r: float, alive: Array) -> Array:
        """The function's c. Simulated time waits for it, but real robots only until a deadline."""
        extras = {
            "target": self.leg.target,
            "duration": self.duration,
            "alive": alive.copy(),
            "ids": np.arange(len(z)),
        }
        call = partial(self.function, z, t, r, **extras)
        if not self.function.real_time_factor:
            return call()
        answer: Future[Array] = Future()

        def work() -> None:
            try:
                answer.set_result(call())
            except Exception as error:
                answer.set_exception(error)

        # No thread can be interrupted, so one that hangs is left behind, and holds up no exit.
        threading.Thread(target=work, name="policy", daemon=True).start()
        patience = (self.duration - t) / self.function.real_time_factor + OVERTIME
        if not wait([answer], patience).done:
            name = self.function.name
            raise InputError(
                f"at t = {t:g} s the policy {name} gave no answer in {patience:.3g} s."
            )
        return answer.result()

    def _worth_reaching(self, starts: Array, ends: Array, seconds: float) -> Array:
        """A window's `ends`. Towards one that is off the target, a robot drives no extra time."""
        reached = self.plant.kind.reachable(starts, ends, seconds)
        if reached is ends:
            return ends
        scorer = self.criteria.scorer
        on_target = scorer.distances(np.nan_to_num(ends)) <= scorer.tolerance
        return np.where(on_target[:, None], ends, reached)


def _described(error: BaseException) -> str:
    """An exception on one line, with the first place in it that is the user's."""
    frames = traceback.extract_tb(error.__traceback__)[1:]
    own = next((frame for frame in frames if "importlib" not in frame.filename), None)
    where = f" ({os.path.basename(own.filename)}, line {own.lineno})" if own else ""
    return f"{type(error).__name__}: {' '.join(str(error).split()).rstrip('.')}{where}"
