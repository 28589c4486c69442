"""`swarm/resume` after a stop, and the cancelling of one goal, on the simulated clock."""

import numpy as np
import pytest
from scipy.spatial.distance import cdist

from meanflow_swarm import Scenario, Simulation
from meanflow_swarm.controller.controller import Controller
from meanflow_swarm.protocol.goals import text_goal

SQUARE = np.array([[0, 0], [0, 0.6], [0.6, 0], [0.6, 0.6]])
EAST, NORTH = np.array([2, 0]), np.array([0, 2])
TWO_LEGS = [{"target": SQUARE + EAST}, {"target": SQUARE + EAST + NORTH}]
BAD_LINK = {"loss": 0.2, "delay": 0.15, "planning_seconds": 0.5}


class Mission:
    def __init__(self, scenario=None, flags=(), **keys):
        scenario = scenario or Scenario(source=SQUARE, **keys)
        self.simulation = Simulation(scenario, state_rate=5, **dict(flags))
        self.wiring = self.simulation._wiring

    @property
    def controller(self):
        return self.wiring.controllers[0]

    @property
    def positions(self):
        return self.simulation.state[:, : self.wiring.swarm.dim]

    def until(self, condition):
        give_up = self.wiring.now + 300
        while not condition(self.controller.status()):
            assert self.wiring.now < give_up
            self.simulation.step()

    def wait(self, seconds):
        end = self.wiring.now + seconds
        self.until(lambda _: self.wiring.now >= end)

    def stop_at(self, leg, progress, rest=3):
        self.until(lambda status: status.leg == leg and status.progress >= progress)
        self.simulation.stop()
        self.wait(rest)

    def resume(self):
        success, message = self.controller.resume()
        assert success, message
        self.until(lambda _: not self.controller.planner.busy)
        assert not self.controller.refusal

    def finish(self):
        self.until(lambda _: self.simulation.done)
        return self.controller.status()

    def misses(self, goals):
        return cdist(goals, self.positions).min(axis=1).max()


@pytest.mark.parametrize(
    "keys",
    [{"duration": 16, "dynamics": "double_integrator"}, {"robot": "unicycle"}],
    ids=["second_order", "unicycle"],
)
def test_the_stopped_leg_and_those_after_it_are_done_on_a_bad_link(keys):
    mission = Mission(flags=BAD_LINK, legs=TWO_LEGS, **keys)
    mission.stop_at(leg=1, progress=0.5)
    assert mission.controller.status().complete is False
    assert mission.misses(SQUARE + EAST) > 0.5
    mission.resume()
    mission.until(lambda status: status.leg == 2)
    assert mission.misses(SQUARE + EAST) < 0.05
    assert mission.finish().verdict == "mission complete."
    assert mission.misses(SQUARE + EAST + NORTH) < 0.05
    assert mission.simulation.result().report["complete"]


def test_a_leg_takes_the_time_that_it_had_left_and_keeps_its_number():
    mission = Mission(legs=TWO_LEGS, duration=16, windows=16)
    mission.stop_at(leg=2, progress=0.52)
    mission.resume()
    assert (mission.controller.status().leg, mission.controller.status().legs) == (2, 2)
    assert mission.finish().complete
    assert mission.simulation.time == pytest.approx(8, abs=0.5)
    assert mission.simulation.result().report["complete"]


def test_a_stop_in_a_hold_is_resumed_with_the_next_leg():
    mission = Mission(legs=[TWO_LEGS[0] | {"hold": 50}, TWO_LEGS[1]], duration=8)
    mission.until(lambda status: status.phase == "holding")
    mission.stop_at(leg=1, progress=1)
    mission.resume()
    assert mission.controller.status().leg == 2
    assert mission.finish().complete


def test_cues_stand_still_during_the_stop():
    mission = Mission(legs=[TWO_LEGS[0] | {"at": 10}, TWO_LEGS[1] | {"at": 30}], duration=8)
    mission.stop_at(leg=1, progress=0.9, rest=15)
    mission.resume()
    assert mission.finish().verdict == "mission complete."
    first, second = mission.controller.checkpoint.legs
    assert second.end - first.end == pytest.approx(20, abs=0.1)


def test_a_shape_that_moves_goes_on_along_its_path_after_each_stop():
    mission = Mission(flags={"delay": 0.2}, legs=[{"path": [[2, 0], [2, 2]], "turn": 90}])
    for progress in (0.3, 0, 0.3):
        mission.stop_at(leg=1, progress=progress)
        mission.resume()
    assert mission.finish().complete
    turned = (SQUARE - 0.3) @ [[0, 1], [-1, 0]]
    assert np.abs(mission.positions - (turned + 2)).max() < 0.005


def test_a_models_leg_is_finished_by_a_fitted_field_even_if_another_controller_takes_over():
    mission = Mission("letters_second_order", {"agents": 500})
    mission.stop_at(leg=1, progress=0.5, rest=10)
    mission.resume()
    mission.until(lambda status: status.progress > 0.2)
    mission.wiring.controllers[0] = Controller(mission.wiring.mission, range(500))
    assert mission.finish().verdict == "mission complete."
    assert mission.controller.checkpoint.legs[-1].policy == "learned"
    assert mission.simulation.result().report["on_target"] > 97


def test_drones_that_still_brake_resume_a_safe_flight():
    pads = np.array([[x, y, 0] for x in (0, 3) for y in (0, 3)], float)
    legs = [{"target": pads[::-1] + np.array([10, 0, 6])}, {"target": "source"}]
    mission = Mission(Scenario(source=pads, legs=legs, robot="drone"))
    mission.stop_at(leg=1, progress=0.6, rest=0)
    mission.resume()
    assert mission.finish().verdict == "mission complete."
    assert mission.misses(pads) < 0.1


def test_a_restarted_controller_resumes_a_stopped_goal_and_keeps_its_problems():
    mission = Mission(target=SQUARE + EAST, duration=10, arena=[5.4, 9])
    mission.until(lambda status: status.progress > 0.5)
    mission.simulation.push([0], [0, -6])
    mission.wait(0.5)
    mission.simulation.send({"id": "north", "points": (SQUARE + NORTH).tolist()})
    mission.stop_at(leg=2, progress=0.6)
    mission.wiring.controllers[0] = Controller(mission.wiring.mission, range(4))
    mission.wait(2)
    mission.resume()
    status = mission.finish()
    assert mission.misses(SQUARE + NORTH) < 0.05
    assert (status.goal, status.complete) == ("north", False)
    assert ("arena" in status.verdict, "stopped" in status.verdict) == (True, False)
    assert "arena" in mission.simulation.result().report["verdict"]


def test_there_must_be_something_to_resume():
    mission = Mission(target=SQUARE + EAST, duration=4)
    assert "no mission was stopped" in mission.controller.resume()[1]
    mission.until(lambda status: status.progress > 0.5)
    assert mission.controller.resume() == (False, "a mission is running, or is being planned.")
    mission.finish()
    mission.simulation.stop()
    assert "had ended before the stop" in mission.controller.resume()[1]


def test_a_stop_holds_against_a_resumption_that_is_being_planned():
    mission = Mission(flags={"planning_seconds": 2}, target=SQUARE + EAST, duration=10)
    mission.stop_at(leg=1, progress=0.3)
    rested = mission.positions.copy()
    mission.controller.resume()
    mission.wait(1)
    mission.simulation.stop()
    mission.wait(5)
    assert (mission.positions == rested).all()


@pytest.mark.parametrize(("cancelled", "reached"), [("east", NORTH), ("north", 2 * EAST)])
def test_cancelling_one_goal_leaves_the_other_to_be_reached(cancelled, reached):
    mission = Mission(flags={"planning_seconds": 2}, target=SQUARE + EAST, duration=10)

    def send(name, offset):
        goal = text_goal(f"{{id: {name}, points: {(SQUARE + offset).tolist()}, duration: 20}}")
        mission.controller.take_goal(mission.wiring.now, goal)

    send("east", 2 * EAST)
    mission.until(lambda status: status.goal == "east" and status.progress > 0.2)
    send("north", NORTH)
    mission.wait(1)
    mission.controller.cancel_goal(mission.wiring.now, cancelled)
    mission.until(lambda status: status.complete and status.goal != cancelled)
    assert mission.misses(SQUARE + reached) < 0.05
