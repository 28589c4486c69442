"""A steady push's maths against SciPy's integrator, and its message."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp

from meanflow_swarm import InputError
from meanflow_swarm.dynamics import Dynamics
from meanflow_swarm.protocol.field_chunks import push_in, push_message
from meanflow_swarm.protocol.push import Push, rates


def integrated(dynamics, z, c, rate, seconds):
    def slope(t, state):
        u = dynamics.control(c[None], seconds - t)[0]
        return dynamics.A @ state + dynamics.B @ u + rate

    return solve_ivp(slope, (0, seconds), z, rtol=1e-9, atol=1e-11).y[:, -1]


@pytest.mark.parametrize("seed", range(3))
def test_a_cancelled_push_leaves_the_motion_of_still_air(seed):
    rng = np.random.default_rng(seed)
    dynamics = Dynamics(rng.normal(size=(4, 4)), rng.normal(size=(4, 2)))
    z, rate, gain = rng.normal(size=4), rng.normal(size=4), rng.normal(size=(4, 4))
    push = Push(dynamics, 2, rate)
    c = push.cancelled(lambda at: at @ gain, z[None], 0.7)[0]
    ground = z - push.trim
    still = integrated(dynamics, ground, ground @ gain, 0 * rate, 0.7)
    assert_allclose(integrated(dynamics, z, c, rate, 0.7) - push.trim, still, atol=1e-5)
    residual = integrated(dynamics, 0 * z, 0 * c, rate, 0.3)
    assert_allclose(rates(dynamics, residual[None], np.array([0.3]))[0], rate, atol=1e-6)


def test_an_agent_with_inertia_heads_into_the_wind_and_then_needs_no_input():
    push = Push(Dynamics(np.eye(4, k=2), np.eye(4, 2, k=-2)), 2, np.array([0.3, -0.1, 0, 0]))
    assert_allclose(push.trim, [0, 0, -0.3, 0.1], atol=1e-12)
    assert_allclose(push.correction(1.5), 0, atol=1e-12)


def test_the_message_of_a_push_is_checked():
    assert push_in(push_message(np.array([0.1, -2])), 2).tolist() == [0.1, -2]
    assert push_in(b"MFS1 and more", 2) is None
    for rate in ([0.1], [0.1, np.nan]):
        with pytest.raises(InputError, match="its push"):
            push_in(push_message(np.array(rate)), 2)
