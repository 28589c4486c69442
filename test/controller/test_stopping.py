"""A stop always stops, whoever is asked and whatever else goes wrong."""

import numpy as np
import pytest

from ground import ground_mission
from meanflow_swarm.protocol.goals import text_goal
from meanflow_swarm.robots.rules import Separation
from meanflow_swarm.simulation.faulty_controller import FaultyController
from meanflow_swarm.simulation.wiring import Wiring

SQUARE = np.array([[0, 0], [0, 0.5], [0.5, 0], [0.5, 0.5]])


def under_way(standby=False, **settings):
    """Four robots, 4 s into a drive of 3 m."""
    settings |= {"control_rate": 15}
    simulation = Wiring(ground_mission(SQUARE, SQUARE + np.array([3, 0]), settings))
    drive(simulation, 2)
    if standby:
        simulation.controllers.append(FaultyController(simulation.mission, range(4)))
    assert drive(simulation, 2) > 0.1
    return simulation


def drive(simulation, seconds):
    """The farthest that a robot gets in this time."""
    before, until = simulation.hosts[0].robots.drive.position.copy(), simulation.now + seconds
    while simulation.now < until:
        simulation.step()
    return np.abs(simulation.hosts[0].robots.drive.position - before).max()


@pytest.mark.parametrize("link", [{}, {"loss": 0.3, "delay": 0.2}], ids=["sound", "bad"])
@pytest.mark.parametrize("commander", ["killed", "alive"])
@pytest.mark.parametrize("later", np.arange(0, 1.5, 0.3))
def test_a_standby_stops_the_swarm(commander, link, later):
    simulation = under_way(standby=True, **link)
    drive(simulation, later)
    standby = simulation.controllers[1]
    if commander == "killed":
        del simulation.controllers[0]
    assert standby.standby.outranked
    standby.stop(simulation.now)
    # A row that the standby has yet to hear of takes a round trip, and a few repeats, to cancel.
    assert drive(simulation, 1) < 0.2 * (2 * 0.2 + 5 / 15 if link else 2 / 15)
    assert drive(simulation, 6) == 0
    status = simulation.controllers[0].status()
    assert (status.phase, status.complete) == ("resting", False)


@pytest.mark.parametrize("later", np.arange(0, 1.5, 0.3))
def test_a_standby_that_has_yet_to_hear_the_agents_stops_them_once_it_does(later):
    simulation = under_way()
    drive(simulation, later)
    simulation.controllers = [FaultyController(simulation.mission, range(4))]
    simulation.unheard = {0}
    simulation.controllers[0].stop(simulation.now)
    drive(simulation, 2)
    simulation.unheard = set()
    drive(simulation, 0.2)
    assert drive(simulation, 3) == 0


def test_a_mission_can_start_again_after_a_standby_has_stopped_one():
    simulation = under_way(standby=True)
    simulation.controllers[1].stop(simulation.now)
    drive(simulation, 1)
    assert simulation.controllers[0].start()[0]
    drive(simulation, 4)
    assert drive(simulation, 1) > 0.1


@pytest.mark.parametrize("way", ["tick", "fail", "stop"])
def test_the_stop_goes_before_a_rule_that_raises(monkeypatch, way):
    simulation = under_way()
    controller, events = simulation.controllers[0], []
    controller._publish = lambda rows: events.append(np.vstack(rows))

    def problem(*_):
        events.append("problem")
        raise RuntimeError("a broken rule")

    monkeypatch.setattr("meanflow_swarm.robots.rules.Finding.broken", True)
    monkeypatch.setattr(Separation, "problem", problem)
    if way == "tick":
        simulation.step()
        assert events.pop(0) == "problem"
    elif way == "fail":
        controller.fail(simulation.now, ValueError("another cause"))
    else:
        controller.stop(simulation.now)
    assert set(events[0][:, 0]) == {0, 1, 2, 3}
    assert (events[0][:, 3] == events[0][:, 1]).all()
    assert controller.status().complete is False


def test_a_start_is_refused_while_a_goal_is_planned():
    simulation = under_way()
    controller = simulation.controllers[0]
    controller.stop(simulation.now)
    controller.take_goal(simulation.now, text_goal("source"))
    assert controller.start() == (False, "a goal is being planned. Stop it first.")
