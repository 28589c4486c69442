"""Linear agents in a known current, against closed forms and SciPy's solvers."""

import io
import zipfile
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import solve_bvp, solve_ivp
from scipy.interpolate import RegularGridInterpolator
from scipy.spatial import cKDTree

from meanflow_swarm import InputError, Scenario, Simulation, simulate
from meanflow_swarm.controller.controller import Controller
from meanflow_swarm.planning.riding import Rider
from meanflow_swarm.protocol.carried import Carried
from meanflow_swarm.recording import replay
from meanflow_swarm.scenario import presets
from meanflow_swarm.world.current import Current

STARTS = np.random.default_rng(0).uniform(-1, 1, (12, 2)) + np.array([-4, 0])
GOALS = np.random.default_rng(1).uniform(-1, 1, (12, 2)) + np.array([3, 0])


def gyre(at, t=0.0):
    """Cells of 8 m that drift east."""
    x, y = np.pi * (at[..., 0] - 0.02 * t) / 8, np.pi * at[..., 1] / 8
    return 0.3 * np.stack([np.sin(x) * np.sin(y), np.cos(x) * np.cos(y)], axis=-1)


def gridded(flow):
    x, y, t = np.linspace(-12, 12, 97), np.linspace(-10, 10, 81), np.linspace(0, 120, 25)
    nodes = np.dstack(np.meshgrid(x, y))
    return {"x": x, "y": y, "t": t, "velocity": np.array([flow(nodes, each) for each in t])}


GYRE = gridded(gyre)


def crossing(**keys):
    return Scenario(**{"source": STARTS, "target": GOALS, "duration": 40, "current": GYRE} | keys)


def ridden(scenario, **flags):
    """With few reports, which saves time."""
    return simulate(scenario, state_rate=2, **flags)


def own_velocities(result, flow):
    """What the agents added to the true current, from their positions alone."""
    step, middles = np.diff(result.time), (result.position[1:] + result.position[:-1]) / 2
    carried = [flow(*each) for each in zip(middles, result.time[:-1] + step / 2, strict=True)]
    return np.diff(result.position, axis=0) / step[:, None, None] - carried


def missed(position, goals=GOALS):
    return cKDTree(position).query(goals)[0].max()


@pytest.mark.parametrize("seed", range(3))
def test_an_uneven_grid_is_interpolated_as_scipy_does_and_its_edge_holds(seed):
    rng = np.random.default_rng(seed)
    axes = {name: np.cumsum(rng.uniform(0.5, 2, 3 + k)) for k, name in enumerate("tzyx")}
    velocity = rng.normal(size=(3, 4, 5, 6, 3))
    falling = axes | {"y": axes["y"][::-1], "velocity": velocity[:, :, ::-1]}
    current, (t, *zyx) = Current.from_arrays(falling, 3), rng.uniform(-1, 9, (4, 200))
    points = np.column_stack(zyx[::-1])
    inside = [
        np.clip(at, axis[0], axis[-1]) for at, axis in zip([t, *zyx], axes.values(), strict=True)
    ]
    expected = RegularGridInterpolator(tuple(axes.values()), velocity)(np.transpose(inside))
    assert_allclose(current.at(points, t), expected, atol=1e-5)
    steps = 2e-3 * np.eye(3)
    slopes = [(current.at(points + h, t) - current.at(points - h, t)) / 4e-3 for h in steps]
    errors = np.abs(current.with_gradient(points.T, t)[1] - np.transpose(slopes, (2, 0, 1)))
    assert np.quantile(errors, 0.98) < 1e-3  # the others straddle a cell's edge


@pytest.mark.parametrize("name", ["single_integrator", "double_integrator", "drag", "rotation"])
def test_a_row_moves_an_agent_as_the_equations_say_and_can_be_aimed(name):
    dynamics, rng = presets.preset(name, 2, 20.0), np.random.default_rng(0)
    carried = Carried(dynamics, Current.from_arrays(GYRE, 2))
    z, ends = rng.normal(size=(2, 3, dynamics.states)) * [2, 2, 0.1, 0.1][: dynamics.states]
    c = carried.coefficient(z, ends, 10.0, 8.0)

    def rates(t, flat):
        state = flat.reshape(z.shape)
        rate = state @ dynamics.A.T + dynamics.control(c, 18.0 - t) @ dynamics.B.T
        rate[:, :2] += gyre(state[:, :2], t)
        return rate.ravel()

    assert_allclose(
        solve_ivp(rates, (10, 18), z.ravel(), rtol=1e-6).y[:, -1], ends.ravel(), atol=0.01
    )


def test_a_path_has_the_energy_that_pontryagins_equations_give():
    start, goal, seconds = np.array([-4.0, 0.5]), np.array([3.0, 1.0]), 40.0
    rider = Rider(presets.preset("single_integrator", 2, 1), Current.from_arrays(GYRE, 2), 1.0)
    ride = rider.plan(start[None], goal[None], 0.0, 40)

    def extremal(t, y):
        at, u = y[:2].T, y[2:].T
        slopes = [(gyre(at + h, t) - gyre(at - h, t)) / 2e-5 for h in 1e-5 * np.eye(2)]
        return np.vstack([(u + gyre(at, t)).T, [-(slope * u).sum(axis=1) for slope in slopes]])

    t = np.linspace(0, seconds, 41)
    guess = np.vstack([np.linspace(start, goal, 41).T, np.zeros((2, 41))])
    best = solve_bvp(extremal, lambda a, b: np.r_[a[:2] - start, b[:2] - goal], t, guess)
    inputs = best.sol(t[:-1] + 0.5)[2:]
    assert best.success
    assert ride.energy[0] == pytest.approx((inputs**2).sum(), rel=0.02)


def test_in_a_constant_wind_an_agent_flies_only_what_the_wind_does_not():
    result = ridden(crossing(current=[0.1, 0.05], target=STARTS + np.array([6, 0])))
    assert result.complete
    assert result.report["mean_energy"] == pytest.approx((2**2 + 2**2) / 40, rel=1e-3)
    assert result.report["energy"] is None


def test_riding_a_changing_gyre_on_a_bad_link_takes_far_less_than_cancelling_it():
    result = simulate(crossing(), loss=0.2, delay=0.1, jitter=0.1)
    assert (result.complete, missed(result.position[-1]) < 0.01) == (True, True)
    assert not result.report["legs"][0].get("healings")
    share = result.time[:, None, None] / 40
    straight = STARTS + share * (result.position[-1] - STARTS)
    cancelling = SimpleNamespace(time=result.time, position=straight)
    spent, cancelled = ((own_velocities(run, gyre) ** 2).mean() for run in (result, cancelling))
    assert spent < 0.5 * cancelled
    assert 2 * 40 * spent == pytest.approx(result.report["mean_energy"], rel=0.05)


@pytest.mark.parametrize("dynamics", ["single_integrator", "double_integrator"])
def test_a_hold_in_space_keeps_station_from_the_legs_end_on(dynamics):
    z = np.array([-5.0, 5.0])
    sheared = {"z": z, "velocity": [[-0.2, 0.1, 0.05], [0.3, 0.1, -0.05]]}
    starts, goals = (np.column_stack([p, p[:, 1]]) for p in (STARTS, GOALS))
    keys = {"source": starts, "target": goals, "dynamics": dynamics, "hold": 10}
    result = ridden(crossing(current=sheared, **keys))
    held = result.time > 40
    assert result.complete
    assert max(missed(frame, goals) for frame in result.position[held]) < 0.005
    if dynamics == "single_integrator":  # it pays for every second of the hold
        water = np.column_stack(
            [0.05 + 0.05 * goals[:, 2], 0 * goals[:, 2] + 0.1, -0.01 * goals[:, 2]]
        )
        spent = result.report["mean_energy"] - result.report["legs"][0]["mean_energy"]
        assert spent == pytest.approx(10 * (water**2).sum(axis=1).mean(), rel=0.03)


@pytest.mark.parametrize("duration", [60, None])
def test_gliders_that_are_slower_than_the_current_arrive_within_their_limit(duration):
    # So near the limit, the paths need more windows than two reports a second allow.
    result = simulate(crossing(max_input=0.18, duration=duration), state_rate=5)
    assert (result.complete, missed(result.position[-1]) < 0.01) == (True, True)
    assert np.linalg.norm(own_velocities(result, gyre), axis=2).max() < 0.183


def test_a_goal_upstream_of_a_glider_is_refused_or_else_named():
    upstream = crossing(
        current=[-0.3, 0], max_input=0.2, target=STARTS + np.array([4, 0]), windows=4
    )
    with pytest.raises(InputError, match=r"for 12 of the agents.*needs an input of 0\.4,"):
        ridden(upstream)
    assert "short of the goal" in ridden(upstream, check=False).verdict
    with pytest.raises(InputError, match=r"hold: .* takes an input of 0\.3,"):
        ridden(upstream.changed(target=STARTS - np.array([12, 0]), hold=5))


def test_paths_keep_to_the_arena():
    assert np.abs(ridden(crossing()).position[..., 1]).max() > 1.5
    result = ridden(crossing(arena=[12, 2.4]))
    assert (result.complete, np.abs(result.position[..., 1]).max() <= 1.2) == (True, True)


def test_a_gust_a_loss_and_a_later_goal_are_ridden_out():
    simulation = Simulation(
        crossing(target={"shape": "disc", "width": 2, "center": [3, 0]}), state_rate=2
    )
    while simulation.time < 10:
        simulation.step()
    simulation.push([0, 1], [0.5, -1])
    simulation.fail([2])
    while simulation.time < 30:
        simulation.step()
    simulation.send({"points": GOALS[:11].tolist(), "duration": 30})
    while not simulation.done:
        simulation.step()
    assert missed(simulation.state[simulation.alive], GOALS[:11]) < 0.01


@pytest.mark.parametrize("dynamics", ["single_integrator", "double_integrator"])
def test_a_field_and_a_moving_shape_cancel_the_current(dynamics):
    legs = [{"target": GOALS, "duration": 20, "policy": "learned"}, {"turn": 90, "duration": 10}]
    still, carried = (
        ridden(Scenario(source=STARTS, legs=legs, dynamics=dynamics, current=current))
        for current in (None, GYRE)
    )
    assert carried.complete
    assert missed(carried.position[-1], still.position[-1]) < 0.02


def test_a_run_folder_keeps_the_current(tmp_path):
    np.savez(file := tmp_path / "gyre.npz", **GYRE, temperature=np.zeros(3))
    ridden(crossing(current={"file": file}, windows=4)).save_data(tmp_path / "run")
    file.unlink()
    mission = replay.read(tmp_path / "run").mission
    assert_allclose(mission.swarm.current.at(STARTS, 33.0), gyre(STARTS, 33.0), atol=1e-3)


@pytest.mark.parametrize(
    ("keys", "flags", "cause"),
    [
        ({"robot": "unicycle"}, {}, "linear agents only"),
        ({}, {"broadcast": "field"}, "Broadcast rows"),
        ({"current": [0, 0, 1]}, {}, "vertical part"),
        ({"current": [1]}, {}, "list of 2 or 3"),
        ({"current": GYRE | {"x": GYRE["x"][1:]}}, {}, r"axes ask for \(t: 25, y: 81, x: 96, 2 or"),
        ({"current": GYRE | {"t": 0 * GYRE["t"]}}, {}, "t: its coordinates must rise"),
        ({"current": GYRE | {"velocity": np.nan * GYRE["velocity"]}}, {}, "on land, give 0"),
        ({"current": "absent.npz"}, {}, "no such file"),
    ],
)
def test_a_mix_that_cannot_work_is_refused(keys, flags, cause):
    with pytest.raises(InputError, match=f"current: .*{cause}"):
        ridden(crossing(**keys), **flags)


def test_a_damaged_or_huge_file_gets_one_message(tmp_path):
    file, whole = tmp_path / "current.npz", io.BytesIO()
    np.savez(whole, x=[0, 1], y=[0, 1], u=np.zeros((2, 2)))
    for content, cause in [
        (whole.getvalue(), "'velocity' is missing. The file holds 'x, y, u'"),
        (whole.getvalue()[:200], "not a readable .npz"),
        (b"x,y,u,v", "no .npz file"),
    ]:
        file.write_bytes(content)
        with pytest.raises(InputError, match=f"current.npz: .*{cause}"):
            crossing(current=file)
    with (
        zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
        archive.open("velocity.npy", "w") as entry,
    ):
        for _ in range(257):
            entry.write(bytes(2**20))
    with pytest.raises(InputError, match="unpacked bytes is over the limit"):
        crossing(current=file)


@pytest.mark.parametrize("second", [20, 45])
def test_a_controller_that_takes_over_rides_on_or_holds(second):
    simulation = Simulation(crossing(hold=20), state_rate=2)
    wiring = simulation._wiring
    while simulation.time < second:
        simulation.step()
    wiring.controllers = [Controller(wiring.mission, range(12))]
    while not simulation.done:
        simulation.step()
    result = simulation.result()
    assert result.complete
    assert np.abs(result.position[result.time > 48] - result.position[-1]).max() < 0.03
