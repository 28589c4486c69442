"""A rule that a kind of robot lists is checked before every leg, with no edit elsewhere."""

from dataclasses import dataclass

import numpy as np
import pytest

from meanflow_swarm import InputError, Scenario, simulate
from meanflow_swarm.robots.kinds import KINDS
from meanflow_swarm.robots.point import Point
from meanflow_swarm.robots.rules import AgentRule

STARTS = np.array([[0.0, 0.0], [0.0, 0.5]])
BEYOND = np.add(STARTS, [4, 0])


@dataclass(frozen=True)
class Pond(AgentRule):
    """A disc of radius 0.3 round (2, 0)."""

    name = "pond"
    offence = "fell into the pond"

    def margins(self, trajectory):
        return np.linalg.norm(trajectory.position - [2, 0], axis=-1).min(axis=0) - 0.3


class Dry(Point):
    def rules(self, world):
        return [*super().rules(world), Pond()]


@pytest.fixture(autouse=True)
def _dry_robots(monkeypatch):
    monkeypatch.setitem(KINDS, "linear", Dry)


@pytest.mark.parametrize(
    "leg",
    [{"target": BEYOND}, {"target": BEYOND, "policy": "learned"}, {"path": [[4, 0.25]]}],
    ids=["exact", "fitted", "moving"],
)
def test_a_leg_through_the_pond_is_refused(leg):
    scenario = Scenario(source=STARTS, legs=[leg], duration=4)
    with pytest.raises(InputError, match="agent 0 fell into the pond"):
        simulate(scenario)


def test_a_later_leg_through_the_pond_never_begins():
    legs = [{"target": STARTS - [1, 0]}, {"target": BEYOND}]
    result = simulate(Scenario(source=STARTS, legs=legs, duration=4))
    assert "fell into the pond" in result.verdict
    assert result.position[..., 0].max() <= 0


def test_a_leg_past_the_pond_runs():
    assert simulate(Scenario(source=STARTS + 1, target=BEYOND + 1, duration=4)).complete
