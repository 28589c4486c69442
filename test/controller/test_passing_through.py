"""Legs that pass through shapes or play an animation, on the simulated clock."""

import re

import numpy as np
import pytest
from numpy.testing import assert_allclose
from PIL import Image, ImageDraw
from scipy.interpolate import make_interp_spline
from scipy.spatial import cKDTree
from scipy.spatial.distance import pdist

from meanflow_swarm import InputError, Scenario, Simulation, simulate
from meanflow_swarm.cli.send import frames_of
from meanflow_swarm.controller.controller import Controller
from meanflow_swarm.planning.drones.show import plan_mission
from meanflow_swarm.planning.passage import Passage
from meanflow_swarm.protocol.goals import leg_of, points_goal
from meanflow_swarm.scenario import presets
from meanflow_swarm.scenario.mission import Mission
from meanflow_swarm.scenario.options import read_settings

SQUARE = 0.4 * np.array([[-1.0, -1], [1, -1], [1, 1], [-1, 1]])
LINE = 0.6 * np.column_stack([np.zeros(4), np.arange(4) - 1.5])
THROUGH = [LINE + np.array([1.2, 0.1]), 0.8 * SQUARE + [2.2, 0.6]]
TARGET = SQUARE + np.array([3.2, 0])


def passing(leg=(), **keys):
    return Scenario(
        **{"source": SQUARE, "legs": [{"through": THROUGH, "target": TARGET, **dict(leg)}]} | keys
    )


def seen(result, t):
    return np.apply_along_axis(lambda values: np.interp(t, result.time, values), 0, result.position)


def off(positions, shape):
    return cKDTree(positions).query(shape)[0].max()


@pytest.mark.parametrize("order", [1, 2, 3])
def test_a_chain_of_integrators_passes_its_places_on_the_spline_of_least_energy(order):
    name = ("single", "double", "triple")[order - 1] + "_integrator"
    places, times = np.random.default_rng(order).normal(size=(5, 3, 2)), np.array([0, 1, 2.5, 3, 5])
    z = np.pad(places[0], [(0, 0), (0, 2 * order - 2)])
    passage = Passage(presets.preset(name, 2, 1), z, places[1:], times[1:])
    rest = [(k, np.zeros((3, 2))) for k in range(1, order)] or None
    spline = make_interp_spline(times, places, 2 * order - 1, bc_type=rest and (rest, rest))
    t = np.linspace(0.01, 4.99, 24)
    for derivative in range(order + 1):
        assert_allclose(passage.motion(t, derivative), spline(t, derivative), atol=1e-6)


def test_with_drag_the_input_has_no_jump_at_a_shape_as_least_energy_requires():
    places = np.random.default_rng(0).normal(size=(3, 1, 2))
    dynamics = presets.preset({"preset": "drag", "rate": 2}, 2, 1)
    passage = Passage(dynamics, np.zeros((1, 4)), places, np.array([1.0, 2, 3]))
    t = np.array([1 - 1e-7, 1 + 1e-7, 2 - 1e-7, 2 + 1e-7])
    inputs = passage.motion(t, 2) + 2 * passage.motion(t, 1)
    assert_allclose(inputs[::2], inputs[1::2], atol=1e-4)
    assert_allclose(passage.motion(np.array([1.0, 2, 3])), places, atol=1e-9)


@pytest.mark.parametrize(
    ("keys", "flags", "near"),
    [
        ({"dynamics": "double_integrator"}, {"loss": 0.2, "delay": 0.1}, 0.01),
        ({"dynamics": "double_integrator", "max_input": 0.05, "current": [0, 0.05]}, {}, 0.01),
        ({"robot": "unicycle"}, {}, 0.02),
    ],
)
def test_each_shape_is_passed_at_its_time_without_a_stop(keys, flags, near):
    result = simulate(passing(**keys), **flags)
    third = result.report["legs"][0]["duration"] / 3
    assert result.complete
    for k, shape in enumerate(THROUGH, start=1):
        assert off(seen(result, k * third), shape) < near
        moved = seen(result, (k + 0.05) * third) - seen(result, (k - 0.05) * third)
        assert np.linalg.norm(moved, axis=1).min() > 0.05
    assert off(result.position[-1], TARGET) < near


@pytest.mark.parametrize(
    ("leg", "keys", "cause"),
    [
        ({}, {"arena": [8, 1.8]}, r"at \(.*\), \d+\.\d s into the leg.*left the arena"),
        ({}, {"obstacles": [{"shape": "disc", "width": 0.3, "center": [1.2, 0.4]}]}, "a wall"),
        ({"duration": 5}, {}, "shortest duration that works"),
        ({"through": [SQUARE[:3]]}, {}, "it has 3 points"),
        ({"through": "ring"}, {}, "expected a list of formations"),
        ({"policy": "learned"}, {}, "takes no model"),
        ({"assignment": "in_order"}, {}, "takes no model"),
    ],
)
def test_the_whole_passage_is_checked_before_a_robot_moves(leg, keys, cause):
    with pytest.raises(InputError, match=cause):
        simulate(passing(leg, robot="unicycle", **keys))


def test_the_survivors_of_a_loss_fill_the_shapes_that_are_left():
    disc = {"shape": "disc", "width": 2}
    leg = {"through": [disc | {"center": [3, 0]}], "target": disc | {"center": [6, 0]}}
    simulation = Simulation(Scenario(source=disc, agents=300, duration=10, **leg), state_rate=10)
    while simulation.time < 1:
        simulation.step()
    simulation.fail(np.flatnonzero(simulation.state[:, 1] > 0.3))
    while not simulation.done:
        simulation.step()
    assert_allclose(simulation.state[simulation.alive].mean(axis=0), [6, 0], atol=0.02)


def test_drones_take_off_pass_words_apart_and_land():
    words = [{"text": word, "style": "strokes"} for word in ("UP", "ON", "GO")]
    legs = [{"through": words, "target": "source"}]
    scenario = Scenario(robot="drone", source="disc", agents=40, legs=legs)
    mission = Mission(read_settings({}), scenario=scenario)
    (flight,) = plan_mission(mission)
    drone, time = mission.swarm.kind.body, np.linspace(0, flight.duration, 1000)
    assert min(pdist(frame / drone.planned_radii).min() for frame in flight.path(time)) > 0.999
    assert np.linalg.norm(flight.path(time, 1), axis=2).max() <= drone.max_speed
    assert np.linalg.norm(flight.path(time, 2), axis=2).max() <= drone.max_acceleration
    assert off(flight.ends, mission.swarm.starts) < 1e-6
    for shape, t in zip(mission.legs[0].through, flight.knots[-5:], strict=False):
        assert off(shape.reference(20_000), flight.path(t)) < 0.2
        assert np.linalg.norm(flight.path(t, 1), axis=1).mean() > 0.1


@pytest.fixture(params=["white", None])
def ball(request, tmp_path):
    """A square of 20 pixels that crosses 80 of them in four frames."""
    frames = [Image.new("RGBA", (100, 40), request.param or (0, 0, 0, 0)) for _ in range(4)]
    for k, frame in enumerate(frames):
        ImageDraw.Draw(frame).rectangle([10 + 20 * k, 10, 29 + 20 * k, 29], "blue")
    file = tmp_path / "ball.gif"
    frames[0].save(file, save_all=True, append_images=frames[1:], disposal=2)
    return {"file": str(file), "animate": True, "width": 8}


def test_frames_keep_their_places_in_the_picture_in_a_scenario_and_in_a_goal(ball):
    scenario = Scenario(source="disc", target=ball, agents=50)
    mission = Mission(read_settings({}), scenario=scenario)
    points, fields = frames_of([ball], {})
    sent = leg_of(points_goal(points, **fields), mission.swarm, mission.legs[0])
    for leg in (mission.legs[0], sent):
        bounds = [frame.bounds for frame in (*leg.through, leg.target)]
        assert_allclose(bounds, [[[x, -1], [x + 2, 1]] for x in (-4, -2, 0, 2)], atol=0.01)


def test_an_animation_that_is_not_played_says_so_and_only_a_target_is_played(ball):
    (note,) = Scenario(source="disc", target={"file": ball["file"]}).notes
    assert re.search("4 frames.*animate: true", note)
    with pytest.raises(InputError, match="source: animate: "):
        Scenario(source=ball, target="disc")


def test_a_text_goal_passes_through_shapes():
    simulation = Simulation(Scenario(source=SQUARE, target="source", duration=2), state_rate=10)
    simulation.step()
    simulation.send({"through": THROUGH, "target": TARGET, "duration": 6})
    nearest = np.inf
    while not simulation.done:
        simulation.step()
        nearest = min(nearest, off(simulation.state, THROUGH[0]))
    assert (nearest < 0.05, off(simulation.state, TARGET) < 1e-3) == (True, True)


@pytest.mark.parametrize("by", ["resume", "takeover"])
def test_an_interrupted_leg_goes_on_through_the_shapes_that_are_left(by):
    simulation = Simulation(passing({"duration": 12}), state_rate=10)
    wiring = simulation._wiring
    while simulation.time < 5:
        simulation.step()
    if by == "takeover":
        wiring.controllers = [Controller(wiring.mission, range(4))]
    else:
        wiring.controllers[0].stop(wiring.now)
        for _ in range(20):
            wiring.step()
        assert wiring.controllers[0].resume()[0]
    nearest = np.full(2, np.inf)
    for _ in range(300):
        wiring.step()
        nearest = np.minimum(nearest, [off(simulation.state, shape) for shape in THROUGH])
    assert (nearest[0] > 0.2, nearest[1] < 0.03) == (True, True)
    assert off(simulation.state, TARGET) < 1e-3
