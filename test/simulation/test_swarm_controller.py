"""`SwarmController` in loops that are not ours, judged on those loops' own states."""

import itertools
import runpy
import shutil

import numpy as np
import pytest
from scipy.signal import cont2discrete
from scipy.spatial.distance import cdist, pdist

from meanflow_swarm import InputError, Scenario, SwarmController
from support import ROOT

STARTS = np.array([[0.0, 0.0], [0.0, 0.3], [0.3, 0.0], [0.3, 0.3]])
EAST = np.array([0.9, 0.0])
SEPARATION = 0.135  # of the default body
WALL = {"shape": "box", "width": 0.1, "height": 0.5, "center": [0.6, 0.15]}


def task(**keys):
    return Scenario(**{"source": STARTS, "target": STARTS + EAST} | keys)


def uneven(longest):
    return itertools.cycle(np.random.default_rng(0).uniform(0.1 * longest, longest, 97))


def linear(dynamics):
    def move(z, u, seconds):
        system = dynamics.A, dynamics.B, dynamics.A, dynamics.B
        transition, response, *_ = cont2discrete(system, seconds)
        return z @ transition.T + u @ response.T

    return move


def wheels(poses, commands, seconds):
    """The midpoint rule."""
    speed = commands[:, 0] + (1j * commands[:, 1] if commands.shape[1] == 3 else 0)
    velocity = speed * np.exp(1j * (poses[:, 2] + commands[:, -1] * seconds / 2))
    return poses + np.column_stack([velocity.real, velocity.imag, commands[:, -1]]) * seconds


def run(swarm, move, width, steps, seen=lambda states: states, t=0.0):
    """The positions at each step, until the mission is done."""
    states = np.pad(STARTS, [(0, 0), (0, width - 2)])
    path = [STARTS]
    for seconds in itertools.islice(steps, 3000):
        states = move(states, swarm.step(t, seen(states)), seconds)
        path.append(states[:, :2])
        t += seconds
        if swarm.done:
            return np.array(path)
    pytest.fail("the mission never ended")


def miss(positions, places):
    return cdist(places, positions).min(axis=1).max()


@pytest.mark.parametrize(("robot", "kinematics"), [("unicycle", "diff"), ("omni", "omni_angular")])
def test_the_example_forms_a_ring_in_ir_sim(robot, kinematics, tmp_path, monkeypatch):
    irsim = pytest.importorskip("irsim")
    script = tmp_path / "other_simulator.py"
    floor = shutil.copy(ROOT / "examples/other_simulator.yaml", script.with_suffix(".yaml"))
    script.write_text((ROOT / "examples" / script.name).read_text().replace("unicycle", robot))
    if robot == "omni":
        text = floor.read_text().replace("name: diff", f"name: {kinematics}")
        floor.write_text(text.replace("[1, 3]", "[1, 1, 3]").replace("[-1, -3]", "[-1, -1, -3]"))
    closest = []
    step = irsim.env.EnvBase.step

    def watched(world, *arguments):
        step(world, *arguments)
        closest.append(pdist([robot.state[:2, 0] for robot in world.robot_list]).min())

    monkeypatch.setattr(irsim.env.EnvBase, "step", watched)
    names = runpy.run_path(str(script))
    assert miss(names["poses"]()[:, :2], names["ring"]) < 0.03
    assert min(closest) >= 0.5
    assert names["swarm"].result().complete


@pytest.mark.parametrize(
    "dynamics", ["single_integrator", "double_integrator", {"preset": "rotation", "degrees": 90}]
)
def test_linear_agents_arrive_on_uneven_steps_and_any_clock(dynamics, caplog):
    scenario = task(dynamics=dynamics, duration=10)
    swarm = SwarmController(scenario)
    path = run(swarm, linear(scenario.dynamics), scenario.dynamics.states, uneven(0.2), t=1.7e9)
    assert miss(path[-1], STARTS + EAST) < 0.003
    assert swarm.result().complete, swarm.verdict
    assert not caplog.records


@pytest.mark.parametrize(
    ("robot", "longest"), [("unicycle", 0.1), ("omni", 0.1), ("unicycle", 0.25)]
)
def test_robots_drive_round_a_wall_on_uneven_steps(robot, longest):
    swarm = SwarmController(task(robot=robot, obstacles=[WALL]))
    path = run(swarm, wheels, 3, uneven(longest))
    outside = np.maximum(np.abs(path - WALL["center"]) - [0.05, 0.25], 0)
    assert np.linalg.norm(outside, axis=2).min() >= 0.055
    assert min(pdist(each).min() for each in path) >= SEPARATION
    assert miss(path[-1], STARTS + EAST) < 0.02
    assert swarm.result().complete, swarm.verdict


def test_a_known_current_is_allowed_for_once():
    current = np.array([0.0, 0.05])
    swarm = SwarmController(task(duration=10, current=current.tolist()))
    path = run(swarm, lambda z, u, seconds: z + (u + current) * seconds, 2, itertools.repeat(0.05))
    assert miss(path[-1], STARTS + EAST) < 0.01
    assert swarm.result().complete, swarm.verdict


def test_robots_that_obey_late_arrive():
    on_the_way = [np.zeros((4, 2))] * 2

    def late(poses, commands, seconds):
        on_the_way.append(commands)
        return wheels(poses, on_the_way.pop(0), seconds)

    swarm = SwarmController(task(robot="unicycle"), latency=0.2)
    assert miss(run(swarm, late, 3, itertools.repeat(0.1))[-1], STARTS + EAST) < 0.02
    assert swarm.result().complete, swarm.verdict


@pytest.mark.parametrize("robot", ["linear", "unicycle"])
def test_a_silent_agent_gets_no_command_and_is_reported_lost(robot):
    scenario = task(robot=robot, duration=10)
    swarm = SwarmController(scenario)

    def seen(states):
        return np.where((np.arange(4) == 0)[:, None] & (swarm.time > 2), np.nan, states)

    move, width = (wheels, 3) if robot == "unicycle" else (linear(scenario.dynamics), 2)
    path = run(swarm, move, width, itertools.repeat(0.1), seen)
    assert path[-1, 0, 0] < 0.25
    assert miss(STARTS + EAST, path[-1, 1:]) < 0.02
    assert swarm.result().report["agents_lost"] == 1


def test_legs_holds_and_goals_follow_one_another():
    legs = [
        {"target": STARTS + EAST, "hold": 1, "duration": 5},
        {"target": "source", "duration": 5},
    ]
    scenario = Scenario(source=STARTS, legs=legs)
    swarm = SwarmController(scenario, loss=0.3)
    goals = [{"target": {"points": STARTS - EAST}, "duration": 5}]

    def seen(states):
        if goals and swarm.time > 8:
            swarm.send(goals.pop())
        return states

    path = run(swarm, linear(scenario.dynamics), 2, uneven(0.1), seen)
    assert min(miss(each, STARTS + EAST) for each in path) < 0.003
    assert miss(path[-1], STARTS - EAST) < 0.003
    assert [leg["replaced"] for leg in swarm.result().report["legs"]] == [False, True, False]


def test_a_stop_is_obeyed_by_the_next_commands():
    swarm = SwarmController(task(robot="unicycle"))
    poses = np.pad(STARTS, [(0, 0), (0, 1)])
    for k in range(30):
        poses = wheels(poses, commands := swarm.step(k / 10, poses), 0.1)
    assert commands.any()
    swarm.stop()
    assert not swarm.step(3.0, poses).any()


def test_bad_input_names_its_cause_and_changes_nothing():
    swarm = SwarmController(task())
    swarm.step(1.0, STARTS)
    for t, states, cause in [
        (0.5, STARTS, "time ran backwards"),
        (np.nan, STARTS, "t: expected a finite number"),
        (9.0, STARTS[:3], r"expected shape \(4, 2\)"),
        (9.0, STARTS + np.inf, "NaN for a silent agent"),
    ]:
        with pytest.raises(InputError, match=cause):
            swarm.step(t, states)
    assert swarm.step(1.0, STARTS).shape == (4, 2)
    with pytest.raises(InputError, match="slip: is for simulated agents"):
        SwarmController(task(robot="unicycle"), slip=0.1)
    with pytest.raises(InputError, match="drones fly verified plans"):
        SwarmController(Scenario(robot="drone", agents=4, source="grid", target="ring"))
