import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp
from scipy.linalg import expm, solve_continuous_lyapunov

from meanflow_swarm import Dynamics, InputError
from support import van_loan

seeds = st.integers(0, 10**6)


def random_system(seed):
    rng = np.random.default_rng(seed)
    d = rng.integers(2, 5)
    return Dynamics(rng.normal(size=(d, d)), rng.normal(size=(d, rng.integers(2, d + 1)))), rng


@pytest.mark.parametrize("order", [1, 2, 3, 4])
@pytest.mark.parametrize("h", [1e-9, 1e-3, 1.0, 3600.0])
def test_gramian_of_an_integrator_chain_matches_its_closed_form_entry_by_entry(order, h):
    k = np.arange(order)[::-1]
    factorials = np.array([math.factorial(i) for i in k])
    power = k[:, None] + k + 1
    chain = Dynamics(np.eye(order, k=1), np.eye(order, 1, k=1 - order))
    expected = h**power / power / np.outer(factorials, factorials)
    assert_allclose(chain.window(h).gramian, expected, rtol=1e-12)


@pytest.mark.parametrize("a", [-200.0, -1.0, 1e-12, 3.0])
def test_scalar_window_matches_its_closed_form_when_stable_or_unstable(a):
    window = Dynamics([[a]], [[2]]).window(10)
    assert_allclose(window.transition, math.exp(10 * a), rtol=1e-11)
    assert_allclose(window.gramian, 4 * math.expm1(20 * a) / (2 * a), rtol=1e-11)


def test_long_gramian_of_a_stiff_system_solves_the_lyapunov_equation():
    A, B = np.array([[-1000.0, 3], [0, -0.5]]), np.array([[0.0], [1]])
    expected = solve_continuous_lyapunov(A, -B @ B.T)
    assert_allclose(Dynamics(A, B).window(100).gramian, expected, rtol=1e-9)


@given(seeds)
def test_batched_windows_agree_with_van_loans_exponential(seed):
    system, rng = random_system(seed)
    lengths = rng.uniform(0, 2, 5)
    windows = system.window(lengths)
    for k, h in enumerate(lengths):
        transition, gramian = van_loan(system.A, system.B, h)
        assert_allclose(windows.transition[k], transition, atol=1e-9 * np.abs(transition).max())
        assert_allclose(windows.gramian[k], gramian, atol=1e-8 * np.abs(gramian).max())


@given(seeds)
def test_control_law_reaches_phi_z_plus_w_c_on_energy_c_w_c_by_an_ode_solver(seed):
    system, rng = random_system(seed)
    z, c = rng.normal(size=(2, 1, system.states))

    def rates(t, y):
        u = system.control(c, 0.8 - t)[0]
        return [*(system.A @ y[:-1] + system.B @ u), u @ u]

    end = solve_ivp(rates, (0, 0.8), [*z[0], 0], "DOP853", rtol=1e-10, atol=1e-12).y[:, -1]
    assert_allclose(system.window(0.8).step(z, c)[0], end[:-1], rtol=1e-6, atol=1e-7)
    assert_allclose(system.window(0.8).energy(c), end[-1], rtol=1e-6)


def test_bridge_of_a_double_integrator_at_rest_is_the_cubic():
    s = np.linspace(0, 1, 7)
    system = Dynamics([[0, 1], [0, 0]], [[0], [1]])
    z, u = system.bridge(np.zeros((7, 2)), np.tile([5.0, 0], (7, 1)), 2.0, 2 * s)
    assert_allclose(z[:, 0], 5 * (3 * s**2 - 2 * s**3), atol=1e-12)
    assert_allclose(u[:, 0], 5 * (6 - 12 * s) / 4, atol=1e-12)


def bridge_coefficient(system, z0, z1, t, r):
    (zt, _), (zr, _) = (system.bridge(z0, z1, 1.0, time) for time in (t, r))
    return system.window(r - t).coefficient(zt, zr)


@given(seeds)
def test_additivity_lemma_holds_along_any_trajectory(seed):
    system, rng = random_system(seed)
    zt, zs, zr = rng.normal(size=(3, 4, system.states))
    whole, first, second = (system.window(h) for h in (1.0, 0.4, 0.6))
    left = whole.coefficient(zt, zr) @ whole.gramian
    right = first.coefficient(zt, zs) @ first.gramian @ expm(0.6 * system.A).T
    assert_allclose(left, right + second.coefficient(zs, zr) @ second.gramian, atol=1e-6)


def test_without_drift_the_coefficient_is_the_mean_velocity_as_in_meanflow():
    z0, z1 = np.random.default_rng(0).normal(size=(2, 4, 2))
    system = Dynamics(np.zeros((2, 2)), np.eye(2))
    assert_allclose(system.window(0.3).coefficient(z0, z1), (z1 - z0) / 0.3)
    assert_allclose(bridge_coefficient(system, z0, z1, 0.5, 0.5 + 1e-7), z1 - z0, rtol=1e-6)


def test_differential_identity_holds_along_a_path_that_is_no_bridge():
    A, B = np.array([[0.2, 1], [-1, -0.3]]), np.array([[0.0], [1]])
    system, t, r, h = Dynamics(A, B), 0.3, 0.9, 1e-4
    path = solve_ivp(
        lambda s, z: A @ z + B[:, 0] * np.sin(5 * s),
        (0, 1),
        [1, -1],
        "DOP853",
        dense_output=True,
        rtol=1e-13,
        atol=1e-13,
    ).sol

    def c(s):
        return system.window(r - s).coefficient(path(s)[None], path(r)[None])[0]

    transition, gramian = van_loan(A, B, r - t)
    channel = transition @ B
    right = gramian @ (c(t + h) - c(t - h)) / (2 * h) + channel[:, 0] * np.sin(5 * t)
    assert_allclose(channel @ channel.T @ c(t), right, rtol=1e-5)


@pytest.mark.parametrize("scale", [1e-6, 1.0, 1e6])
def test_units_do_not_decide_controllability(scale):
    assert Dynamics(scale * np.eye(3, k=1), np.eye(3, 1, k=-2) / scale).states == 3
    with pytest.raises(InputError, match="rank 1 of 2"):
        Dynamics(scale * np.eye(2), [[1], [1]])
