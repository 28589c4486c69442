"""The learned field among walls, judged on worlds whose geometry is known in closed form."""

import warnings
import zlib

import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

from meanflow_swarm import Dynamics, InputError, Model, Scenario, simulate, train
from meanflow_swarm.base.stored import StoredArrays
from meanflow_swarm.fields.walls import evaluator, storage
from meanflow_swarm.fields.walls.distances import SignedDistanceGrid
from meanflow_swarm.fields.walls.evaluator import WallField
from meanflow_swarm.fields.walls.flow import Flow
from meanflow_swarm.fields.walls.grid import NodeGrid, Table
from meanflow_swarm.learning.fitting import Budget
from meanflow_swarm.learning.walls.graph import FreeSpaceGraph
from meanflow_swarm.learning.walls.scripted import ScriptedWallField
from meanflow_swarm.learning.walls.teacher import Teacher
from meanflow_swarm.learning.walls.touching import fewest_windows, touched
from meanflow_swarm.learning.walls.trainer import fit_field
from meanflow_swarm.scenario import presets
from meanflow_swarm.world.world import World
from support import van_loan

DURATION = 20.0
KINDS = ["single_integrator", "double_integrator", "triple_integrator", "drag", "rotation"]
SOURCE, TARGET, RADIUS = np.array([1.5, 1.5]), np.array([6.5, 1.5]), 1.0


def rooms(door=(2.8, 3.6), scale=1.0):
    """8 m by 4 m, with a wall from x = 4 to 4.1, which has a door out of the straight way."""
    cells = np.zeros((40, 80), np.int8)
    cells[:, 40] = 100
    cells[round(10 * door[0]) : round(10 * door[1]), 40] = 0
    return World.from_occupancy(cells, 80, 40, 0.1 * scale, (0, 0, 0))


def in_a_wall(points):
    x, y = points[:, 0], points[:, 1]
    return (abs(x - 4) > 4) | (abs(y - 2) > 2) | ((abs(x - 4.05) < 0.05) & (abs(y - 3.2) > 0.4))


def through_the_door(scale=1.0, **changes):
    source, target = (
        {"shape": "disc", "width": 2 * RADIUS * scale, "center": (scale * centre).tolist()}
        for centre in (SOURCE, TARGET)
    )
    usual = {"duration": DURATION, "obstacles": rooms(scale=scale)}
    return Scenario(**({"source": source, "target": target} | usual | changes))


def in_a_disc(centre, n=2000):
    """A sunflower's seeds, which are evenly spread."""
    k = np.arange(n) + 0.5
    points = RADIUS * np.sqrt(k / n) * np.exp(1j * np.pi * (3 - 5**0.5) * k)
    return centre + np.column_stack([points.real, points.imag])


def roll_out(field, dynamics, positions, windows, first=0):
    """The last states, and who was in a wall at any of some 500 instants."""
    z = np.pad(positions, ((0, 0), (0, dynamics.states - 2)))
    seconds, hit = DURATION / windows, np.zeros(len(z), bool)
    parts = [
        van_loan(dynamics.A, dynamics.B, t) for t in np.linspace(0, seconds, 2 + 512 // windows)
    ]
    for k in range(first, windows):
        c = field(z, k * seconds, (k + 1) * seconds)
        for (transition, gramian), (ahead, _) in zip(parts, parts[::-1], strict=True):
            state = z @ transition.T + c @ ahead @ gramian
            hit |= in_a_wall(state)
        z = state
    return z, hit


def assert_fills_the_target(positions):
    offsets = positions[:, :2] - TARGET
    distances = np.hypot(*offsets.T)
    assert (distances < 1.02 * RADIUS).mean() > 0.99
    # Eight parts of equal area: an inner and an outer one in each quadrant.
    parts = (offsets > 0) @ [1, 2] + 4 * (distances > RADIUS / 2**0.5)
    assert np.bincount(parts, minlength=8) / len(parts) == pytest.approx(1 / 8, abs=0.02)


def field_for(model, kind):
    """The flow is the same for all dynamics, so one training serves them."""
    dynamics = presets.preset(kind, 2, DURATION)
    return WallField(model.field.arrays, dynamics, DURATION), dynamics


@pytest.fixture(scope="module")
def model():
    return train(through_the_door(), steps=1, device="cpu")


@pytest.mark.parametrize("windows", [16, 75])
@pytest.mark.parametrize("kind", KINDS)
def test_the_swarm_passes_the_door_and_rests_on_the_target(model, kind, windows):
    ends, hit = roll_out(*field_for(model, kind), in_a_disc(SOURCE), windows)
    assert hit.mean() <= 0.001
    assert_fills_the_target(ends)
    assert np.abs(ends[:, 2:]).max(initial=0) < 1e-6


def test_too_few_windows_stop_agents_short_of_the_wall(model, monkeypatch):
    field, dynamics = field_for(model, "single_integrator")
    assert not roll_out(field, dynamics, in_a_disc(SOURCE), 2)[1].any()
    monkeypatch.setattr(evaluator, "TRIES", evaluator.TRIES[:1])
    assert roll_out(field, dynamics, in_a_disc(SOURCE), 2)[1].mean() > 0.3


@pytest.mark.parametrize("kind", KINDS[:2])
def test_an_agent_that_is_put_anywhere_at_half_time_still_arrives(model, kind):
    places = np.random.default_rng(0).uniform(0.1, [7.9, 3.9], (2000, 2))
    places = places[abs(places[:, 0] - 4.05) > 0.15]
    ends, hit = roll_out(*field_for(model, kind), places, 32, first=16)
    assert hit.mean() <= 0.002
    assert (np.hypot(*(ends[:, :2] - TARGET).T) < 1.05 * RADIUS).mean() > 0.98


def test_units_do_not_matter():
    small = train(through_the_door(scale=1e-3), steps=1, device="cpu")

    def in_metres(z, t, r):
        return 1e3 * small.coefficients(1e-3 * z, t, r)

    ends, hit = roll_out(in_metres, small.scenario.dynamics, in_a_disc(SOURCE), 16)
    assert hit.mean() <= 0.001
    assert_fills_the_target(ends)


@pytest.fixture(scope="module")
def twins(model):
    pairs = {}
    for kind in KINDS:
        field, dynamics = field_for(model, kind)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # TorchScript's deprecation notice
            module = ScriptedWallField(dict(model.field.arrays), dynamics, DURATION)
            pairs[kind] = field, torch.jit.script(module)
    return pairs


@settings(max_examples=12)
@given(st.sampled_from(KINDS), st.floats(0, 0.999), st.floats(0.001, 1), st.integers(0, 99))
def test_torch_and_numpy_agree_and_serve_each_agent_alone(twins, kind, start, share, seed):
    field, module = twins[kind]
    rng = np.random.default_rng(seed)
    z = rng.normal(0, 0.2, (60, field.dynamics.states))
    z[:, :2] = rng.uniform(-1, [9, 5], (60, 2))
    t = DURATION * np.tile([start, start / 2], 30)
    r = t + share * (DURATION - t)
    with torch.jit.optimized_execution(False):
        c = module(*map(torch.from_numpy, (z, t, r))).numpy()
    for part in (slice(0, None, 2), slice(1, None, 2), slice(0, 1)):
        expected = field(z[part], t[part][0], r[part][0])
        assert c[part] == pytest.approx(expected, abs=1e-6 * np.abs(c[part]).max() + 1e-9)


def test_the_file_alone_runs_a_mission(model, tmp_path):
    model.save(path := tmp_path / "door.pt")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        module = torch.jit.load(path)
    z = in_a_disc(SOURCE, 50).astype(np.float32)
    c = module(torch.from_numpy(z), torch.zeros(50), torch.full((50,), 5.0))
    assert c.dtype == torch.float32
    assert c.numpy() == pytest.approx(Model.load(path).coefficients(z, 0, 5), abs=1e-5)
    assert simulate(model=path, agents=500).report["complete"]


def test_agents_that_lose_the_link_stop_short_of_the_wall(model, tmp_path):
    model.save(path := tmp_path / "door.pt")
    report = simulate(model=path, agents=200, blackout=4).report
    assert report["touched"] == 0


def test_robots_are_refused_a_duration_that_suits_only_the_straight_way(tmp_path):
    """The farthest robot is 5 m from its goal, and over 6 m by the door. They plan on 0.18 m/s."""
    robots = through_the_door(robot="unicycle", agents=20, duration=30)
    train(robots, steps=1, device="cpu").save(path := tmp_path / "robots.pt")
    with pytest.raises(InputError, match=r"longest way is [67]\.\d+ m, too far for 30 s"):
        simulate(model=path)


def test_the_layers_keep_within_their_bytes_without_coarser_rounding(monkeypatch):
    monkeypatch.setattr(storage, "MOST_BYTES", 90_000)
    monkeypatch.setattr(storage, "COARSENINGS", (1,))
    field, _ = fit_field(through_the_door(), Budget(steps=1), np.random.default_rng(0), False)
    assert len(zlib.compress(field.arrays()["codes"].tobytes())) <= 90_000


def test_the_teacher_fills_the_target_and_nobody_overtakes():
    """Along a corridor, from an even 3 m of it to an even 6 m."""
    world = World.from_occupancy(np.zeros(200 * 10, np.int8), 200, 10, 0.1, (0, 0, 0))
    x, y = np.meshgrid(np.linspace(0, 1, 200), np.linspace(0.1, 0.9, 21))
    starts, goals = (2 + 3 * x + 1j * y).ravel(), (11 + 6 * x + 1j * y).ravel()
    teacher = Teacher(FreeSpaceGraph.survey(world, 0.0, starts, goals, 4000), starts, goals, 0.05)
    ends = teacher.routes(teacher.blurred_starts(2000, np.random.default_rng(0))).timed(16)[-1]
    assert np.quantile(ends.real, [0.25, 0.5, 0.75]) == pytest.approx([12.5, 14, 15.5], abs=0.25)
    in_file = teacher.routes(np.linspace(2.2, 4.8, 6) + 0.5j).timed(16)
    assert (np.diff(in_file.real, axis=1) > 0).all()


def test_touches_between_the_instants_are_counted():
    """Agents from a line of 4 m go straight past a disc of 1 m, so a quarter of them meet it."""
    starts = np.column_stack([np.linspace(-2, 2, 400), np.full(400, -3.0)])
    pillar = [{"shape": "disc", "width": 1, "center": [0, 0]}]
    scenario = Scenario(source=starts, target=starts * [1, -1], obstacles=pillar, duration=DURATION)

    def straight(z, t, r):
        return np.tile([0, 6 / DURATION], (len(z), 1))

    assert touched(scenario, straight, starts, 1) == pytest.approx(25, abs=0.6)
    assert fewest_windows(scenario, straight, starts) is None


def test_the_fewest_windows_bring_the_swarm_there_and_half_as_many_do_not(model):
    fewest, dynamics = model.scores["fewest_windows"], model.scenario.dynamics
    ends, hit = roll_out(model.coefficients, dynamics, in_a_disc(SOURCE), fewest)
    assert hit.mean() <= 0.005
    assert (np.hypot(*(ends - TARGET).T) < 1.02 * RADIUS).mean() > 0.95
    ends = roll_out(model.coefficients, dynamics, in_a_disc(SOURCE), fewest // 2)[0]
    with pytest.raises(AssertionError):
        assert_fills_the_target(ends)


@given(st.integers(0, 99), st.floats(1e-3, 1e3))
def test_stored_tables_come_back_within_half_a_quantum(seed, spacing):
    rng, grid = np.random.default_rng(seed), NodeGrid(3 - 2j, spacing, 5, 7)
    values = spacing * (rng.uniform(-200, 200, (grid.size, 2)) @ [1, 1j])
    layer = Table(grid, np.where(rng.random(grid.size) < 0.3, np.nan, values))
    arrays = storage.pack(
        SignedDistanceGrid(grid, values.real), Flow([layer], Table(grid, values), 1.0)
    )
    sdf, flow = storage.unpack(StoredArrays(arrays))
    assert sdf.grid == flow.layers[0].grid == grid
    np.testing.assert_allclose(sdf.values, values.real, atol=spacing / 16)
    np.testing.assert_allclose(flow.layers[0].values, layer.values, atol=spacing / 128 * 2**0.5)


@pytest.mark.parametrize(
    ("name", "damage"),
    [
        ("shapes", lambda shapes: shapes + 1),
        ("shapes", lambda shapes: -shapes),
        ("shapes", lambda shapes: shapes.astype(float)),
        ("frames", lambda frames: 0 * frames),
        ("codes", lambda codes: codes[:, 1:]),
    ],
)
def test_damaged_tables_are_refused(model, name, damage):
    arrays = dict(model.field.arrays)
    with pytest.raises(InputError, match="Train the model again"):
        storage.unpack(StoredArrays(arrays | {name: damage(arrays[name])}))


@pytest.mark.parametrize(
    ("dynamics", "fault"),
    [
        (Dynamics([[0, 0.1], [0, 0]], [[0], [1]]), "one input"),
        (Dynamics(np.zeros((4, 4)), np.eye(4)), "not just a position"),
        (Dynamics(np.eye(3, k=2), np.eye(3, 2, k=-1)), "not just a position"),
        (Dynamics(np.eye(8, k=2), np.eye(8, 2, k=-6)), "above the third order"),
    ],
)
def test_dynamics_that_cannot_follow_the_flow_are_refused(dynamics, fault):
    with pytest.raises(InputError, match=f"dynamics: .*{fault}"):
        train(through_the_door(dynamics=dynamics, dimensions=2), steps=1)


def test_a_target_that_is_walled_off_is_refused_with_both_places():
    starts, goals = (in_a_disc(centre) @ [1, 1j] for centre in (SOURCE, TARGET))
    with pytest.raises(
        InputError, match=r"100% .* as \(1\.\d+, 1\.\d+\) is from \(6\.\d+, 1\.\d+\)"
    ):
        FreeSpaceGraph.survey(rooms(door=(0, 0)), 0.0, starts, goals, 1000)


def test_a_door_must_be_wider_than_the_body_and_the_grid_is_refined_to_see_it():
    starts, goals = (in_a_disc(centre) @ [1, 1j] for centre in (SOURCE, TARGET))
    assert FreeSpaceGraph.survey(rooms(), 0.3, starts, goals, 1000).grid.spacing < 0.1
    with pytest.raises(InputError, match="walled off"):
        FreeSpaceGraph.survey(rooms(), 0.41, starts, goals, 1000)
