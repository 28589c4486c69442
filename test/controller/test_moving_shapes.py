"""Legs that move the present shape, a leader, and cues, on the simulated clock."""

import math
import re

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.distance import pdist

from meanflow_swarm import InputError, Scenario, simulate
from meanflow_swarm.protocol.checkpoint import Checkpoint
from meanflow_swarm.protocol.goals import text_goal
from meanflow_swarm.scenario.mission import Mission
from meanflow_swarm.scenario.options import read_settings
from meanflow_swarm.simulation.faulty_controller import FaultyController
from meanflow_swarm.simulation.wiring import Wiring
from support import ROOT, finish

SQUARE = 0.4 * np.array([[-1.0, -1], [1, -1], [1, 1], [-1, 1]])
BENT = [[1, 0], [2, 1], [2, 3]]
PILLAR = [{"shape": "disc", "width": 0.2, "center": [1.5, 0.4]}]


def moving(*legs, **keys):
    return Scenario(**{"source": SQUARE, "legs": list(legs)} | keys)


def started(*legs, settings=(), **keys):
    simulation = Wiring(Mission(read_settings(dict(settings)), scenario=moving(*legs, **keys)))
    return simulation, simulation.controllers[0]


def until(simulation, condition, each_step=lambda: None):
    deadline = simulation.now + 300
    while not condition():
        assert simulation.now < deadline
        simulation.step()
        each_step()


def bent_by(position):
    """The most that any distance between two agents changes."""
    distances = np.array([pdist(frame) for frame in position])
    return np.abs(distances - distances[0]).max()


def as_complex(points):
    return points[..., 0] + 1j * points[..., 1]


def test_nine_late_burgers_keep_their_square_along_a_bent_path_and_round_a_turn():
    scenario = Scenario.load("tour", legs=[{"path": BENT, "heading": "along"}, {"turn": 360}])
    result = simulate(scenario, rehearse=True, loss=0.2)
    assert result.complete
    assert bent_by(result.position) < 0.04
    middle = result.position.mean(axis=1)
    assert all(np.linalg.norm(middle - point, axis=1).min() < 0.1 for point in BENT)
    speed = np.linalg.norm(middle[5:] - middle[:-5], axis=1) / (result.time[5:] - result.time[:-5])
    under_way = (result.time[5:] > 6) & (result.time[5:] < result.report["legs"][0]["duration"] - 2)
    assert speed[under_way].min() > 0.1
    assert 0.17 < result.report["top_speed"] <= 0.22


@pytest.mark.parametrize("dynamics", ["single_integrator", "triple_integrator", "drag", "rotation"])
def test_linear_agents_turn_and_scale_on_a_spiral_without_a_halt(dynamics):
    result = simulate(moving({"turn": 270, "scale": 2, "duration": 12}, dynamics=dynamics))
    assert result.complete
    ratio = as_complex(result.position) / as_complex(SQUARE)
    angle = np.unwrap(np.angle(ratio), axis=0)
    assert_allclose(np.abs(ratio), 1 + angle / (1.5 * math.pi), atol=0.01)
    assert_allclose(ratio[-1], -2j, atol=1e-3)
    assert (np.diff(angle[20:-20], axis=0) > 0.01).all()
    assert result.report["legs"][0]["worst_place_error"] < 0.005


def test_a_spatial_shape_turns_about_its_axis_after_a_learned_leg():
    torus = Scenario.load("torus")
    legs = [{"target": torus.target, "model": ROOT / "models/torus.pt"}, {"turn": 90, "axis": "x"}]
    result = simulate(Scenario(source=torus.source, legs=legs, agents=300))
    assert result.complete
    before = result.position[np.searchsorted(result.time, result.report["legs"][1]["start"])]
    x, y, z = (before - [1.5, 0, 0]).T
    assert_allclose(result.position[-1], np.column_stack([x + 1.5, -z, y]), atol=5e-3)


@pytest.mark.parametrize("robot", ["linear", "unicycle"])
def test_spares_get_out_of_the_way_first(robot):
    source = np.vstack([SQUARE, [[1.5, 0.4]]])
    scenario = moving({"target": SQUARE}, {"path": [[3, 0]]}, source=source, robot=robot)
    result = simulate(scenario)
    assert (result.complete, result.report["spares"]) == (True, 1)
    assert_allclose(result.position[-1, :4], np.add(SQUARE, [3, 0]), atol=0.02)
    assert np.linalg.norm(result.position[:, :4] - result.position[:, 4:], axis=2).min() > 0.1


@pytest.mark.parametrize(
    ("leg", "keys", "cause"),
    [
        ({"scale": 0.1}, {}, r"at \(.*\), \d+\.\d s into the leg.*came within 0\.1"),
        ({"path": [[3, 0]]}, {"arena": [5, 5]}, r"at \(2\.4\d, -?0\.40\).*left the arena"),
        ({"path": [[3, 0]]}, {"obstacles": PILLAR}, r"at \(1\.3\d, 0\.40\).*touched a wall"),
        ({"path": [[3, 0]]}, {"obstacles": PILLAR, "robot": "linear"}, "touched a wall"),
        ({"turn": 90, "target": "ring"}, {}, "takes no target"),
        ({"heading": "along"}, {}, "needs the key 'path'"),
        ({"turn": 90, "axis": "x"}, {}, "leaves the plane"),
        ({"path": [1, 2]}, {}, "path: expected rows"),
    ],
)
def test_the_whole_motion_is_checked_before_anything_moves(leg, keys, cause):
    with pytest.raises(InputError, match=f"leg 2: .*{cause}"):
        simulate(moving({"target": "source"}, leg, **{"robot": "unicycle"} | keys))


@pytest.mark.parametrize("keys", [{"robot": "unicycle"}, {"max_input": 0.2}])
def test_a_short_duration_is_refused_with_the_least_that_works(keys):
    with pytest.raises(InputError, match="too short") as refusal:
        simulate(moving({"turn": 360, "duration": 5}, **keys))
    least = float(re.search(r"works is ([\d.]+) s", str(refusal.value))[1])
    at_top_speed = math.tau * 0.4 * math.sqrt(2) / 0.2
    assert at_top_speed < least < 1.6 * at_top_speed
    report = simulate(moving({"turn": 360, "duration": least}, **keys)).report
    assert report["complete"]
    assert report["top_speed"] <= 0.2


def test_a_robot_that_was_held_up_catches_up_and_the_report_tells():
    simulation, controller = started({"path": [[5, 0]]}, robot="unicycle")
    bodies = simulation.hosts[0].robots.drive
    until(simulation, lambda: controller.status().progress > 0.25)
    held, free = bodies.position[0], simulation.now + 1.5
    until(simulation, lambda: simulation.now > free, lambda: bodies.position.put(0, held))
    until(simulation, lambda: controller.status().progress > 0.8)
    assert_allclose(bodies.position - bodies.position.mean(), as_complex(SQUARE), atol=0.01)
    (leg,) = finish(simulation)[1]["legs"]
    assert (leg["problems"], 0.2 < leg["worst_place_error"] < 0.3) == ([], True)


def test_a_shape_that_noise_tears_apart_is_not_complete():
    result = simulate(moving({"turn": 90, "duration": 20}), noise=0.05)
    assert "from their places on average" in result.verdict


def test_a_goal_moves_the_shape_from_where_an_unfinished_turn_has_left_it():
    simulation, controller = started({"turn": 180}, robot="unicycle")
    until(simulation, lambda: controller.status().progress > 0.4)
    controller.take_goal(simulation.now, text_goal("{path: [[1, 0]], scale: 1.5}"))
    recording, report = finish(simulation)
    assert (report["complete"], report["on_target"]) == (True, 100)
    assert_allclose(recording.position[-1].mean(axis=0), [1, 0], atol=0.01)
    assert_allclose(pdist(recording.position[-1]), 1.5 * pdist(SQUARE), atol=0.03)


def test_a_controller_that_takes_over_finishes_the_turn():
    simulation, controller = started({"turn": 270, "path": [[1, 1]]}, robot="unicycle")
    until(simulation, lambda: controller.status().progress > 0.5)
    simulation.checkpoint = Checkpoint.parse(controller.checkpoint.text)
    simulation.controllers = [FaultyController(simulation.mission, range(4))]
    recording, report = finish(simulation)
    assert report["complete"]
    assert_allclose(as_complex(recording.position[-1]), 1 + 1j - 1j * as_complex(SQUARE), atol=0.03)


class Led:
    """A swarm at rest, and a leader whose poses come at 15 Hz and 0.1 s late."""

    def __init__(self, **keys):
        keys = {"robot": "unicycle", "settings": {"autostart": False}} | keys
        self.simulation, self.controller = started({"target": "source"}, **keys)
        self.errors, self.positions = [], []

    def walk(self, way, seconds):
        simulation, began = self.simulation, self.simulation.now
        while (now := simulation.now) < began + seconds:
            self.controller.leader.hear(now, max(now - 0.1, 0), way(max(now - 0.1 - began, 0)))
            simulation.step()
            self.positions.append(simulation.hosts[0].robots.measure()[0][:, :2].copy())
            places = SQUARE + way(simulation.now - began)[:2]
            self.errors.append(np.linalg.norm(self.positions[-1] - places, axis=1).max())


@pytest.mark.parametrize(
    "keys", [{}, {"robot": "linear", "dynamics": "double_integrator", "duration": 15}]
)
def test_the_shape_does_not_trail_a_leader_and_rests_when_the_stream_ends(keys):
    def circle(t):
        return 0.5 * math.sin(0.16 * t), 0.5 - 0.5 * math.cos(0.16 * t), 0.0

    led = Led(**keys)
    led.walk(circle, 20)
    assert max(led.errors[len(led.errors) // 4 :]) < 0.02
    recording, report = finish(led.simulation)
    assert (report["complete"], report["on_target"]) == (True, 100)
    assert_allclose(recording.position[-1], SQUARE + circle(19.85)[:2], atol=0.02)


@pytest.mark.parametrize(
    ("way", "keys", "warning"),
    [
        (lambda t: (t, 0, 0), {}, "too fast"),
        (lambda t: (3.0 * (t > 2), 0, 0), {}, "jumped"),
        (lambda t: (0.15 * t, 0, 0), {"obstacles": PILLAR}, "a wall"),
        (lambda t: (0.15 * t, 0, 0), {"arena": [2, 2]}, "edge is in the way"),
    ],
)
def test_a_leader_is_followed_only_as_far_as_is_safe(way, keys, warning):
    led = Led(**keys)
    led.walk(way, 12)
    assert warning in " ".join(led.simulation.warnings())
    assert bent_by(led.positions) < 0.04
    assert led.positions[-1][0, 0] > 0
    recording, report = finish(led.simulation)
    (problem,) = report["problems"]
    behind = np.linalg.norm(recording.position[-1].mean(axis=0) - way(11.8)[:2])
    told = float(re.match(r"the shape ended ([\d.]+) m from its leader", problem)[1])
    assert (report["complete"], told) == (False, pytest.approx(behind, rel=0.1))


@pytest.mark.parametrize(
    "dynamics", ["single_integrator", "double_integrator", "triple_integrator"]
)
def test_agents_with_an_input_limit_keep_up_with_a_slow_leader(dynamics):
    link = {"autostart": False, "loss": 0.2, "delay": 0.05}
    led = Led(robot="linear", dynamics=dynamics, max_input=0.1, duration=10, settings=link)
    led.walk(lambda t: (0.05 * t, 0, 0), 20)
    assert max(led.errors[len(led.errors) // 2 :]) < 0.01
    recording, report = finish(led.simulation)
    assert_allclose(recording.position[-1], np.add(SQUARE, [0.99, 0]), atol=0.01)
    assert report["complete"]
    assert report["peak_input"] <= 0.1


@pytest.mark.parametrize("dynamics", ["double_integrator", "triple_integrator"])
def test_agents_with_an_input_limit_brake_in_time_for_a_wall(dynamics):
    led = Led(robot="linear", dynamics=dynamics, max_input=0.1, duration=10, obstacles=PILLAR)
    led.walk(lambda t: (0.15 * t, 0, 0), 15)
    assert 1.2 < np.array(led.positions)[..., 0].max() < 1.4
    assert "a wall" in finish(led.simulation)[1]["verdict"]


@pytest.mark.parametrize("speed", [0.0, 0.03])
@pytest.mark.parametrize("seed", range(2))
def test_a_noisy_leader_moves_the_shape_only_as_far_as_it_goes(speed, seed):
    led, rng = Led(robot="linear", duration=15), np.random.default_rng(seed)
    led.walk(lambda t: (speed * t + rng.normal(0, 0.05), rng.normal(0, 0.05), 0), 20)
    middle = np.mean(led.positions, axis=1)
    assert np.linalg.norm(np.diff(middle, axis=0), axis=1).sum() < 1.5 * 20 * speed + 0.03
    assert_allclose(middle[-1], [20 * speed, 0], atol=0.05)
    assert "jumped" not in " ".join(led.simulation.warnings())


def test_a_pose_every_two_seconds_is_one_stream():
    led = Led(robot="linear", duration=15)
    simulation, began = led.simulation, led.simulation.now
    for second in range(0, 22, 2):
        until(simulation, lambda: simulation.now >= began + second)  # noqa: B023
        if second == 6:
            mission = led.controller.checkpoint.start
        led.controller.leader.hear(simulation.now, 0, (0.1 * (simulation.now - began), 0, 0))
    assert (led.controller.checkpoint.start, led.controller.checkpoint.end) == (mission, None)
    assert_allclose(simulation.hosts[0].robots.z.mean(axis=0), [2, 0], atol=0.02)


@pytest.mark.parametrize("by", ["stop", "goal"])
def test_a_stop_or_a_goal_takes_over_until_a_new_stream_begins(by):
    led = Led()
    led.walk(lambda t: (0.1 * t, 0, 0), 5)
    if by == "stop":
        led.controller.stop(led.simulation.now)
    else:
        led.controller.take_goal(led.simulation.now, text_goal("source"))
    led.walk(lambda t: (0.5 + 0.1 * t, 0, 0), 12)
    assert led.controller.status().phase == "resting"
    assert led.positions[-1].mean(axis=0)[0] < (0.55 if by == "stop" else 0.02)
    later = led.simulation.now + 2
    until(led.simulation, lambda: led.simulation.now > later)
    led.walk(lambda t: (0.3, 0.3, 0), 7)
    assert led.errors[-1] < 0.02


def test_bad_poses_are_dropped_and_counted():
    controller = Led().controller
    for stamp, position, fault in [
        (100, (math.nan, 0, 0), ""),
        (100, (1e12, 0, 0), ""),
        (90, (0, 0, 0), ""),
        (100, (0, 0, 0), "it is in another frame"),
    ]:
        controller.leader.hear(100.0, stamp, position, fault)
    assert (controller.health.counts["follow_dropped"], controller.leader.streaming(100)) == (4, 0)


@pytest.mark.parametrize("keys", [{"robot": "unicycle"}, {"duration": 4}, {"robot": "drone"}])
def test_shapes_are_formed_on_cue_or_the_earliest_time_is_given(keys):
    size, up = (10, [0, 0, 9]) if keys.get("robot") == "drone" else (1, [0.5, 0])
    source = size * np.column_stack([SQUARE, np.zeros(4)])[:, : len(up)]

    def cued(second):
        legs = {"target": source + up, "at": 15}, {"target": "source", "at": second}
        return simulate(moving(*legs, source=source, **keys))

    with pytest.raises(InputError, match="leg 2: at: ") as refusal:
        cued(16)
    earliest = float(re.search(r"works is ([\d.]+) s", str(refusal.value))[1])
    result = cued(earliest)
    assert result.complete
    for second, shape in ((15, source + up), (earliest, source)):
        instant = min(np.searchsorted(result.time, second), len(result.time) - 1)
        assert_allclose(result.position[instant], shape, atol=0.05)
    assert_allclose(result.position[np.searchsorted(result.time, 2)], source, atol=1e-3)


def test_a_cue_that_a_held_robot_makes_the_swarm_miss_is_in_the_verdict():
    simulation, controller = started({"target": SQUARE + 0.3, "at": 6}, robot="unicycle")
    bodies = simulation.hosts[0].robots.drive
    held = bodies.position[0]
    until(simulation, lambda: simulation.now > 8, lambda: bodies.position.put(0, held))
    assert re.search(r"formed \d\.\d s after its cue", finish(simulation)[1]["verdict"])
    assert "after its cue" in controller.status().verdict
