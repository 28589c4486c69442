"""`SafetyFilter` round a user's own controller, by public names only."""

import pickle

import numpy as np
import pytest
import yaml
from numpy.testing import assert_allclose
from scipy.spatial.distance import pdist

from meanflow_swarm import InputError, SafetyFilter

RATE = 10
BODY = {"diameter": 0.4, "separation": 0.5, "max_speed": 1.0, "max_turn_rate": 3.0, "track": 0.3}


def circle(n, radius):
    """Poses that face its middle."""
    angle = 2 * np.pi * np.arange(n) / n
    return np.column_stack([radius * np.cos(angle), radius * np.sin(angle), angle - np.pi])


def driven(poses, commands):
    """One Euler step."""
    speed = commands[:, 0] + (1j * commands[:, 1] if commands.shape[1] == 3 else 0)
    velocity = speed * np.exp(1j * poses[:, 2])
    return poses + np.column_stack([velocity.real, velocity.imag, commands[:, -1]]) / RATE


@pytest.mark.parametrize(("robot", "kinematics"), [("unicycle", "diff"), ("omni", "omni_angular")])
def test_twelve_robots_swap_across_a_circle_in_ir_sim(robot, kinematics, tmp_path):
    irsim = pytest.importorskip("irsim")
    poses = circle(12, 4.0)
    goals = -poses[:, :2]
    most = [1.0, 3.0] if robot == "unicycle" else [1.0, 1.0, 3.0]
    each = {
        "kinematics": {"name": kinematics},
        "shape": {"name": "circle", "radius": 0.2},
        "vel_max": most,
        "vel_min": [-limit for limit in most],
        "goal": [9, 9, 0],
    }
    floor = {"width": 20, "height": 20, "offset": [-10, -10], "step_time": 1 / RATE}
    path = tmp_path / "world.yaml"
    robots = [each | {"state": pose} for pose in poses.tolist()]
    path.write_text(yaml.safe_dump({"world": floor, "robot": robots}))
    world = irsim.make(str(path), display=False, disable_all_plot=True, log_level="ERROR")
    safe = SafetyFilter(BODY, robot=robot, rate=RATE)
    for _ in range(40 * RATE):
        commands = safe(poses, goals - poses[:, :2])
        world.step(list(commands[:, :, None]), [body.id for body in world.robot_list])
        poses = np.array([body.state[:3, 0] for body in world.robot_list])
        assert pdist(poses[:, :2]).min() >= 0.5
        if np.linalg.norm(goals - poses[:, :2], axis=1).max() < 0.03:
            return
    pytest.fail("some robots did not arrive")


@pytest.mark.parametrize("robot", ["unicycle", "omni"])
@pytest.mark.parametrize("n", [2, 3, 4])
def test_a_symmetric_swap_ends_even_among_obstacles(robot, n):
    pillar = {"shape": "disc", "width": 0.4, "center": [5, 5]}
    safe = SafetyFilter(BODY, robot=robot, rate=RATE, obstacles=[pillar])
    poses = circle(n, 1.0)
    goals = -poses[:, :2]
    for _ in range(15 * RATE):
        poses = driven(poses, safe(poses, goals - poses[:, :2]))
        assert pdist(poses[:, :2]).min() >= 0.5
    assert_allclose(poses[:, :2], goals, atol=0.03)


@pytest.mark.parametrize("robot", ["unicycle", "omni"])
def test_wild_wishes_stay_within_the_limits_the_arena_and_off_the_obstacles(robot):
    pillar = {"shape": "disc", "width": 0.6, "center": [0, 0]}
    safe = SafetyFilter(BODY, robot=robot, rate=RATE, obstacles=[pillar], arena=[3, 3])
    rng = np.random.default_rng(0)
    poses = circle(6, 1.0)
    for _ in range(6):
        wanted = rng.normal(0, 50, (6, 2))
        for _ in range(2 * RATE):
            commands = safe(poses, wanted)
            turn = np.abs(commands[:, -1])
            assert (np.linalg.norm(commands[:, :-1], axis=1) + 0.15 * turn).max() <= 1.0
            assert turn.max() <= 3.0
            poses = driven(poses, commands)
            assert pdist(poses[:, :2]).min() >= 0.5
            assert np.abs(poses[:, :2]).max() <= 1.5 - 0.2
            assert np.linalg.norm(poses[:, :2], axis=1).min() >= 0.3 + 0.2


@pytest.mark.parametrize("robot", ["unicycle", "omni"])
@pytest.mark.parametrize("real", [True, False])
def test_robots_that_are_late_and_brake_slowly_are_safe_only_if_they_are_called_real(robot, real):
    safe = SafetyFilter(BODY | {"max_acceleration": 1.0}, robot=robot, rate=RATE, real=real)
    poses = circle(2, 2.0)
    motion = on_the_way = safe(poses, np.zeros((2, 2)))
    closest = np.inf
    for _ in range(4 * RATE):
        most = np.array([1.0] * (motion.shape[1] - 1) + [3.2]) / RATE
        motion = motion + np.clip(on_the_way - motion, -most, most)
        on_the_way = safe(poses, [[-1, 0], [1, 0]])
        poses = driven(poses, motion)
        closest = min(closest, pdist(poses[:, :2])[0])
    assert (closest >= 0.5) == real


def test_nimble_robots_keep_apart_in_a_simulator_that_takes_long_straight_steps():
    body = {"diameter": 0.2, "separation": 0.2, "max_speed": 2.5, "max_turn_rate": 15}
    safe = SafetyFilter(body, rate=RATE)
    rng = np.random.default_rng(0)
    poses = circle(16, 0.7)
    for _ in range(12):
        goals = rng.normal(0, 0.3, (16, 2))
        for _ in range(2 * RATE):
            poses = driven(poses, safe(poses, 12 * (goals - poses[:, :2])))
            assert pdist(poses[:, :2]).min() >= 0.2


def test_a_free_robot_gets_what_it_wants_in_its_own_frame():
    north = [[0, 0, np.pi / 2]]
    assert_allclose(SafetyFilter(BODY)(north, [[0, 0.5]]), [[0.5, 0]], atol=1e-12)
    assert_allclose(SafetyFilter(BODY, robot="omni")(north, [[0.3, 0.5]]), [[0.5, -0.3, 0]])


def test_robots_may_join_and_leave_and_the_filter_may_be_pickled():
    safe = SafetyFilter("turtlebot3", obstacles={"shape": "disc", "width": 0.4})
    for n in (3, 0, 5, 1):
        safe = pickle.loads(pickle.dumps(safe))
        assert safe(circle(n, 2.0), np.zeros((n, 2))).tolist() == [[0, 0]] * n


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"body": "turtlebot"}, "body: preset: unknown robot 'turtlebot'"),
        ({"body": {"diameter": -1}}, "body: diameter: must be positive"),
        ({"robot": "drone"}, "robot: unknown robot 'drone'. Choose from: unicycle, omni"),
        ({"body": None}, "body: expected keys and values"),
        ({"rate": 0}, "rate: must be positive"),
        ({"arena": [1]}, "arena: expected a list of 2 numbers"),
        ({"obstacles": ["no_such_map.yaml"]}, "obstacles: entry 1"),
    ],
)
def test_a_bad_argument_is_named(arguments, message):
    with pytest.raises(InputError, match=message):
        SafetyFilter(**{"body": BODY} | arguments)


@pytest.mark.parametrize(
    ("poses", "velocities", "message"),
    [
        ([[0, 0]], [[0, 0]], r"poses: .* \(n, 3\), not \(1, 2\)"),
        ([0, 0, 0], [[0, 0]], r"poses: .* not \(3,\)"),
        ([[0, 0, 0], [1]], [[0, 0]], "poses: expected a row of x, y, yaw"),
        ([[0, 0, 0]], None, "velocities: expected a row of vx, vy"),
        ([[0, 0, 0]], [[1j, 0]], "velocities: expected a row of vx, vy"),
        ([[0, 0, 0]], [[0, 0], [0, 0]], "velocities: .* each pose, which makes 1, not 2"),
        ([[0, 0, 0], [1, np.nan, 0]], np.zeros((2, 2)), "poses: robot 1 has"),
        ([[0, 0, 0]], [[np.inf, 0]], "velocities: robot 0 has"),
    ],
)
def test_bad_rows_are_named(poses, velocities, message):
    with pytest.raises(InputError, match=message):
        SafetyFilter(BODY)(poses, velocities)
