import math
import re
import shlex
import signal

import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

from meanflow_swarm import Dynamics, InputError, Model, Scenario, train
from meanflow_swarm.judging.metrics import Scorer
from meanflow_swarm.learning import pairing
from meanflow_swarm.learning.costate import CostateLoss
from meanflow_swarm.learning.identity import IdentityLoss
from support import ROOT, scenario_file, van_loan

CASES = {
    "millimetres_in_milliseconds": (1e-3, 0.05, 0, "double_integrator"),
    "kilometres_in_hours_far_away": (1e3, 36_000, 300, "double_integrator"),
    "damped": (1, 10, 0, {"A": [[-0.4, 0], [0, -0.2]], "B": [[1, 0], [0, 1]]}),
    "unstable": (1, 10, 0, {"A": [[0.3, 0.1], [0, 0.2]], "B": [[1, 0], [0, 1]]}),
    "unequal_gains": (1, 10, 0, {"A": [[0, 0], [0, 0]], "B": [[5, 0], [0, 0.5]]}),
    "one_input": (1, 10, 0, {"A": [[0, 0.2], [0, 0]], "B": [[0], [1]]}),
    "third_order": (1, 10, 0, "triple_integrator"),
}


@pytest.mark.parametrize("case", CASES)
def test_the_defaults_form_a_ring_at_any_scale_and_under_any_dynamics(case):
    unit, duration, offset, dynamics = CASES[case]
    center = [offset * unit, -offset * unit]
    scenario = Scenario(
        duration=duration,
        dynamics=dynamics,
        source={"shape": "grid", "width": 2 * unit, "center": center},
        target={"shape": "ring", "width": 2 * unit, "center": center},
    )
    model = train(scenario, steps=400)
    starts = np.random.default_rng(1).uniform(-unit, unit, (4000, 2)) + center
    for windows in (1, duration * np.array([0, 0.1, 0.15, 0.6, 0.97, 1])):
        end = model.rollout(starts, windows)[-1]
        x, y = (end[:, :2] - center).T / unit
        assert (np.abs(np.hypot(x, y) - 0.85) < 0.165).mean() > 0.9
        assert np.histogram(np.arctan2(y, x), 8, (-np.pi, np.pi))[0].min() > 400
        assert np.abs(end[:, 2:4]).max(initial=0) * duration < 1e-2 * unit
    assert all(row["energy"] < 1.05 for row in model.scores["rollouts"])


def test_squared_distances_in_the_gramian_frames_give_the_gramian_optimum():
    rng, dynamics = np.random.default_rng(0), Scenario.load("letters_rotating").dynamics
    dynamics = Dynamics(
        np.block([[dynamics.A, np.eye(2)], [np.zeros((2, 4))]]), np.diag([0, 0, 1, 2.0])
    )
    starts, ends = rng.normal(size=(300, 2)), rng.uniform(-1, 1, (300, 2))
    transition, gramian = van_loan(dynamics.A, dynamics.B, 20)
    whiten = np.linalg.cholesky(np.linalg.inv(gramian))
    cost = cdist(starts @ transition[:, :2].T @ whiten, ends @ whiten[:2], "sqeuclidean")
    left, right = pairing.gramian_frames(dynamics.window(20), 2)
    order = linear_sum_assignment(cdist(starts @ left, ends @ right, "sqeuclidean"))[1]
    assert_allclose(cost[range(300), order].sum(), cost[linear_sum_assignment(cost)].sum())


def test_algorithm_1_takes_the_papers_residual_of_the_field_that_is_saved():
    A, B, T = np.array([[0.1, 1], [-0.5, -0.2]]), np.array([[0.0], [1]]), 2.0
    scenario = Scenario(source="disc", target="ring", duration=T, dynamics={"A": A, "B": B})
    rng = np.random.default_rng(0)
    pairs = rng.normal(size=(50, 4))
    loss = IdentityLoss(scenario, pairs, False, rng)
    torch.manual_seed(0)
    torch.nn.init.normal_(loss.network.head)
    batch = [torch.tensor(part[0]) for part in loss.batches(pairs[:1], 1, 6)]
    ours = loss.residual(*batch).detach().numpy()

    def c(t, r):
        z = scenario.dynamics.bridge(pairs[:1, :2], pairs[:1, 2:], T, t)[0]
        return loss.field(torch.tensor(z), torch.tensor([t]), torch.tensor([r])).detach().numpy()[0]

    for t, r, residual in zip(batch[1].numpy(), batch[2].numpy(), ours, strict=True):
        transition, gramian = van_loan(A, B, r - t)
        v = scenario.dynamics.bridge(pairs[:1, :2], pairs[:1, 2:], T, t)[1][0]
        rate, channel = (c(t + 2e-4, r) - c(t - 2e-4, r)) / 4e-4, transition @ B
        papers = channel @ channel.T @ c(t, r) - (gramian @ rate + channel @ v)
        assert_allclose(residual, papers, atol=0.02 * np.abs(ours).max())


@pytest.fixture(scope="module")
def small():
    return Scenario(
        source={"shape": "disc", "width": 2},
        target={"shape": "disc", "width": 1, "center": [3, 0]},
        duration=5,
    )


@pytest.mark.parametrize(
    ("choice", "wasteful"),
    [
        ({"method": "paper"}, True),
        ({"loss": "identity"}, False),
        ({"pairing": "independent"}, True),
    ],
)
def test_pairing_and_loss_can_be_chosen_apart(small, choice, wasteful):
    model = train(small, steps=300, **choice)
    ends = model.rollout(small.source.sample(1000, np.random.default_rng(0)), 16)[-1]
    assert (np.linalg.norm(ends - [3, 0], axis=1) < 0.55).mean() > 0.9
    assert (model.scores["rollouts"][-1]["energy"] > 1.003) == wasteful


def test_a_seed_and_a_step_count_repeat_a_model(small):
    first, again, other = (
        train(small, steps=30, seed=s).rollout([[0.3, 0.2]], 1) for s in (5, 5, 6)
    )
    assert (first == again).all()
    assert (first != other).any()


def sabotage(monkeypatch, after, action):
    honest, calls = CostateLoss.__call__, iter(range(10**6))
    monkeypatch.setattr(
        CostateLoss,
        "__call__",
        lambda self, *batch: honest(self, *batch) * (action() if next(calls) == after else 1),
    )


@pytest.mark.parametrize(
    ("action", "status", "ended"),
    [
        (lambda: math.nan, 1, "diverged"),
        (lambda: signal.raise_signal(signal.SIGINT) or 1, 130, "interrupted"),
    ],
)
def test_nan_or_ctrl_c_keeps_the_best_model_and_spares_an_older_file(
    cli, tmp_path, monkeypatch, action, status, ended
):
    sabotage(monkeypatch, 260, action)
    (tmp_path / "m.pt").write_bytes(b"older")
    assert cli("train", scenario_file(tmp_path), "-o", "m.pt", "--steps", 900)[0] == status
    assert (tmp_path / "m.pt").read_bytes() == b"older"
    kept = Model.load(tmp_path / "m.partial.pt")
    assert (kept.training["ended"], kept.training["steps"] < 300) == (ended, True)
    assert kept.scores["rollouts"][-1]["on_target"] > 80


def test_a_poor_model_is_called_poor_with_advice(cli):
    status, out, _ = cli("train", "--steps", 3)
    assert status == 0
    assert re.search(r"model is poor: .*covered is \d.*\n.*Train longer", out)


def test_the_readme_example_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    code = re.search(r"```python\n(.*?)```", (ROOT / "README.md").read_text(), re.DOTALL)[1]
    exec(code, names := {})
    assert len(code.splitlines()) <= 10
    assert str(names["result"].verdict) == "mission complete."


def test_an_unstable_swarm_recovers_from_a_push():
    dynamics = {"A": [[0.4, 0], [0, 0.4]], "B": [[1, 0], [0, 1]]}
    ends = {"source": {"shape": "disc", "width": 2}, "target": {"shape": "ring", "width": 2}}
    model = train(Scenario(duration=10, dynamics=dynamics, **ends), steps=500)
    rng = np.random.default_rng(0)
    midway = model.rollout(model.scenario.source.sample(2000, rng), np.linspace(0, 5, 9))[-1]
    end = model.rollout(midway + rng.normal(0, 0.03, midway.shape), np.linspace(5, 10, 9))[-1]
    assert (np.abs(np.hypot(*end.T) - 0.85) < 0.165).mean() > 0.95


def test_training_goes_on_from_an_earlier_model_and_its_scenario(cli, tmp_path):
    status, out, _ = cli("train", "--from", "letters_second_order", "--steps", 10)
    model = Model.load(tmp_path / "model.pt")
    assert (status, model.training["earlier_steps"], model.scenario.dynamics.states) == (
        0,
        15000,
        4,
    )
    assert model.scores["rollouts"][0]["misplaced"] < 4  # from nothing it would be 30
    assert f"meanflow-swarm simulate --model {tmp_path / 'model.pt'}\n" in out
    assert f"planar_swarm.launch.py model:={tmp_path / 'model.pt'}\n" in out


@pytest.mark.parametrize(
    ("earlier", "choice", "cause"),
    [("torus", {}, "in 3 dimensions, not 2"), ("letters", {"method": "paper"}, "another loss")],
)
def test_an_earlier_model_of_another_shape_is_refused(small, earlier, choice, cause):
    with pytest.raises(InputError, match=cause):
        train(small, steps=1, start_from=earlier, **choice)


def test_a_model_of_format_1_goes_on_as_format_2():
    old = Model.load(ROOT / "test/data/format_1.pt")
    new = train(old.scenario, steps=1, start_from=old)
    starts = old.scenario.source.sample(500, np.random.default_rng(0))
    gaps = np.linalg.norm(new.rollout(starts, 1)[-1] - old.rollout(starts, 1)[-1], axis=1)
    assert new.field.arrays
    assert np.median(gaps) < 0.01 * old.scenario.size


def test_each_leg_gets_a_model_and_the_first_brings_the_others(cli, tmp_path):
    (tmp_path / "show.yaml").write_text(
        "source: {shape: disc, width: 2}\nagents: 300\nduration: 5\n"
        "legs: [{target: {shape: disc, width: 1, center: [3, 0]}}, {target: source}]"
    )
    status, out, _ = cli("train", "show.yaml", "-o", "show.pt", "--steps", 60)
    assert status == 0
    assert Model.load(tmp_path / "show.leg2.pt").scenario.source.bounds.mean(axis=0)[0] > 2.9
    command = shlex.split(re.search(r"meanflow-swarm (simulate .*)", out)[1])
    assert cli(*command, "--policy", "learned", "--strict")[0] == 0


def test_without_torchscript_train_says_so_and_the_model_still_runs(cli, tmp_path, monkeypatch):
    monkeypatch.setattr(torch.jit, "script", None)
    (tmp_path / "model.pt").write_bytes(b"older")
    status, out, err = cli("train", scenario_file(tmp_path), "--steps", 60)
    assert (status, "TorchScript does not work" in err) == (0, True)
    assert "Replaced model.pt" in out
    assert (tmp_path / "model.pt.bak").read_bytes() == b"older"
    model = Model.load(tmp_path / "model.pt")
    starts = model.scenario.source.sample(200, np.random.default_rng(0))
    scorer = Scorer(model.scenario.target, model.scenario.size)
    assert scorer.on_target(model.rollout(starts)[-1, :, :2]) > 95
