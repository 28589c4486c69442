"""What went wrong in a mission: to whom, when, where, and in plain words."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from ..base import keys
from ..base.arrays import Array

LISTED_IDS = 100  # of the agents that a problem concerns; its text counts them all


@dataclass(frozen=True)
class Problem:
    kind: str  # a leg has at most one problem of each kind
    ids: tuple[int, ...]
    time: float | None  # on the clock of the record that holds it; None if it is not known
    place: tuple[float, ...] | None
    text: str  # a sentence of the verdict

    def in_leg(self, number: int) -> Problem:
        """The problem with its leg's number in its text."""
        return dataclasses.replace(self, text=f"leg {number}: {self.text}")


Problems = dict[str, Problem]  # by kind


def found(
    kind: str,
    text: str,
    *,
    ids: Sequence[int] | Array = (),
    time: float | None = None,
    place: Sequence[float] | Array | None = None,
) -> Problems:
    """One problem, to be joined to others with `|`. The logbook dates one that has no `time`."""
    problem = Problem(
        kind=kind,
        ids=tuple(int(k) for k in ids[:LISTED_IDS]),
        time=None if time is None else float(time),
        place=None if place is None else tuple(float(x) for x in place),
        text=text,
    )
    return {kind: problem}


def counted_from(origin: float, problems: Problems) -> Problems:
    """The problems on a clock that reads 0 at `origin`."""
    return {
        kind: each if each.time is None else dataclasses.replace(each, time=each.time - origin)
        for kind, each in problems.items()
    }


def to_json(problems: Problems) -> dict[str, Any]:
    """The keys of a stored record. `problems` has the texts, as in every release."""
    texts = {kind: problem.text for kind, problem in problems.items()}
    findings = {
        kind: {"ids": problem.ids, "time": problem.time, "place": problem.place}
        for kind, problem in problems.items()
    }
    return {"problems": texts, "findings": findings} if problems else {"problems": {}}


def from_json(record: dict[str, Any]) -> dict[str, Any]:
    """The record with the keys of `to_json` made into `problems`. Older ones have texts alone."""
    rest = dict(record)
    findings = rest.pop("findings", {})
    problems: Problems = {}
    for kind, text in rest.pop("problems", {}).items():
        finding = findings.get(kind, {})
        time = finding.get("time")
        place = finding.get("place")
        problems |= found(
            kind,
            keys.text(text),
            ids=[keys.whole(k) for k in finding.get("ids", ())],
            time=None if time is None else keys.number(time),
            place=None if place is None else keys.vector(2, 3)(place),
        )
    return rest | {"problems": problems}
