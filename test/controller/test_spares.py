"""Slots at any size, counts that differ, and the exact policy after losses and pushes."""

import numpy as np
import pytest
from scipy.optimize import linear_sum_assignment
from scipy.spatial import cKDTree
from scipy.spatial.distance import cdist, pdist

from meanflow_swarm import InputError, Scenario
from meanflow_swarm.controller.belief import Snapshot
from meanflow_swarm.controller.validation import validate
from meanflow_swarm.formations.geometry import Pixels, Points
from meanflow_swarm.formations.spread import spread
from meanflow_swarm.planning.parking import along, park
from meanflow_swarm.simulation.wiring import Wiring
from support import finish, first_policy, least_distance, mission, scenario_file


def circle(n, radius):
    angles = 2 * np.pi * np.arange(n) / n
    return radius * np.column_stack([np.cos(angles), np.sin(angles)])


def planned(tmp_path, robot="linear", **keys):
    """An exact guidance, and the state that it was planned from."""
    plan = mission(scenario=scenario_file(tmp_path, **keys), policy="exact", robot=robot)
    everyone = np.ones(plan.swarm.agents, bool)
    state = Snapshot(plan.swarm.starts.copy(), everyone, everyone)
    return first_policy(plan, state).guidance, state


def without(state, lost, z):
    return Snapshot(z, state.known, ~np.isin(np.arange(len(z)), lost))


def test_many_slots_follow_a_pictures_density_and_never_clump():
    picture = Pixels.from_image(np.array([[200, 50, 0], [100, 0, 50]]))
    places = spread(picture, 40_000, np.random.default_rng(0))
    counts = np.histogram2d(*places.T, [3, 2], [(0, 3), (0, 2)])[0].T[::-1]
    assert len(places) == counts.sum() == 40_000
    assert counts == pytest.approx(100 * np.array([[200, 50, 0], [100, 0, 50]]), rel=0.02)
    assert cKDTree(places).query(places, k=2)[0][:, 1].min() > 20_000**-0.5


def test_many_slots_on_a_surface_are_more_even_than_a_random_draw():
    sphere = Scenario(source="box", target={"shape": "sphere", "width": 2}).target
    places = spread(sphere, 31_000, np.random.default_rng(0))
    nearest = cKDTree(places).query(places, k=2)[0][:, 1]
    assert len(places) == 31_000
    assert nearest.std() / nearest.mean() < 0.33  # 0.52 at random
    # Slices of a sphere that are equally thick have equal areas.
    assert np.histogram(places[:, 2], 4)[0] == pytest.approx(31_000 / 4, rel=0.03)


def test_fewer_agents_than_points_take_an_even_subset():
    places = spread(Points(circle(360, 1.0)), 12, np.random.default_rng(0))
    assert cdist(places, circle(360, 1.0)).min(axis=1).max() == 0
    assert pdist(places).min() > 0.75 * 2 * np.sin(np.pi / 12)


def test_a_hopeless_number_is_refused_with_one_that_fits_the_source_and_every_leg(tmp_path):
    legs = [{"target": {"shape": "disc", "width": width}} for width in (1.5, 1.2)]
    path = scenario_file(tmp_path, source={"shape": "disc", "width": 1}, target=None, legs=legs)
    with pytest.raises(InputError, match="source: disc: it holds about") as refusal:
        validate(mission(scenario=path, robot="unicycle", agents=20_000))
    fit = int(str(refusal.value).split()[5])
    plan = mission(scenario=path, robot="unicycle", agents=fit)
    validate(plan)
    assert len(plan.swarm.starts) == fit > 25


@pytest.mark.parametrize("dim", [2, 3])
def test_spares_wait_apart_outside_the_shape_and_off_the_ways_to_it(dim):
    rng = np.random.default_rng(0)
    shape, spares = rng.random((40, dim)), rng.random((30, dim))
    starts = shape - 3 * np.eye(dim)[0]
    spares[0] = 5
    places = park(spares, shape, along(starts, shape, 0.1), 0.1, lambda p: p[:, 1] > 0)
    ways = np.linspace(starts, shape, 500).reshape(-1, dim)
    assert cdist(places, ways).min() > 0.095
    assert pdist(places).min() >= 0.1
    assert ((places < 0) | (places > 1)).any(axis=1).all()
    assert places[:, 1].min() > 0
    assert (places[0] == 5).all()


def test_spares_wait_inside_a_ring_that_fills_the_arena_or_are_refused():
    def inside(places):
        return (np.abs(places) < 1).all(axis=1)

    ring, none = circle(40, 0.95), np.zeros((0, 2))
    places = park(ring[:5], ring, none, 0.2, inside)
    assert inside(places).all()
    assert cdist(places, ring).min() >= 0.2
    with pytest.raises(InputError, match=r"room for \d+ spare robots to wait, not 400"):
        park(circle(400, 0.95), ring, none, 0.2, inside)


@pytest.mark.parametrize(("robot", "agents"), [("linear", 9), ("linear", 6000), ("unicycle", 12)])
def test_each_point_gets_one_agent_and_the_report_counts_the_spares(tmp_path, robot, agents):
    points, source = circle(8, 0.5), {"shape": "grid", "width": 1}
    path = scenario_file(
        tmp_path, duration=None, source=source, target=points.tolist(), arena=[3, 2]
    )
    recording, report = finish(Wiring(mission(scenario=path, robot=robot, agents=agents)))
    ends = recording.position[-1]
    assert ((cdist(points, ends) < 0.03).sum(axis=1) == 1).all()
    assert np.count_nonzero(np.abs(ends).max(axis=1) > 0.53) == agents - 8 == report["spares"]
    assert (np.abs(ends) < [1.5, 1]).all()
    assert (report["complete"], report["empty"]) == (True, 0)
    if robot == "linear":
        assert report["on_target"] == 100
    else:
        assert least_distance(recording.position) >= 0.135


@pytest.mark.parametrize("t", [1.0, 8.0])
def test_a_spare_replaces_an_agent_that_fails(tmp_path, t):
    points = circle(8, 3.0)
    policy, state = planned(tmp_path, target=points.tolist(), agents=9)
    lost = cdist(policy.goals, points[:1]).argmin()
    later = without(state, lost, state.z + t / 10 * (policy.goals - state.z))
    policy.coefficients(later, t, t + 1)
    assert cdist(points, policy.goals[later.alive]).min(axis=1).max() == 0


def test_no_robot_is_sent_to_a_point_that_a_wreck_blocks_or_another_has(tmp_path):
    points = circle(8, 1.0)
    policy, state = planned(tmp_path, "unicycle", target=points.tolist(), agents=9)
    lost = cdist(policy.goals, points[:1]).argmin()
    later = without(state, lost, policy.goals.copy())
    policy.update_goals(later)
    assert pdist(np.vstack([points[:1], policy.goals[later.alive]])).min() > 0.135


def test_a_leg_goes_on_when_a_wreck_leaves_no_room_for_a_spare(tmp_path):
    row = [[-0.2, 0], [0, 0], [0.2, 0]]
    policy, state = planned(tmp_path, "unicycle", source=row, target=row, arena=[0.56, 0.16])
    later = without(state, 0, np.array([[-0.1, 0], [0.04, 0], [0.2, 0]]))
    policy.coefficients(later, 5.0, 6.0)
    assert (policy.goals[1:] == later.z[1:]).all()


def test_after_a_late_loss_the_survivors_keep_their_slots(tmp_path):
    policy, state = planned(tmp_path, source="disc", agents=6000)
    goals = policy.goals.copy()
    later = without(state, range(1000), (state.z + goals) / 2)
    policy.coefficients(later, 5.0, 6.0)
    assert (policy.goals[1000:] == goals[1000:]).all()


def test_after_a_push_the_rest_of_the_way_takes_the_least_energy(tmp_path):
    starts, goals = np.random.default_rng(0).normal(size=(2, 1100, 2))
    policy, state = planned(tmp_path, source=starts.tolist(), target=goals.tolist())
    policy.coefficients(state, 0.0, 5.0)
    z = (state.z + policy.goals) / 2
    z[:3] += 1.0
    c = policy.coefficients(without(state, [], z), 5.0, 10.0)[0]
    cost = cdist(z, goals, "sqeuclidean") / 5
    assert 5 * (c**2).sum() == pytest.approx(cost[linear_sum_assignment(cost)].sum(), rel=1e-9)


def test_a_robot_that_has_arrived_leaves_no_point_empty(tmp_path):
    path = scenario_file(tmp_path, duration=None, source=[[0, 0]], target=[[0.5, 0]])
    report = finish(Wiring(mission(scenario=path, robot="unicycle")))[1]
    assert (report["complete"], report["empty"]) == (True, 0)
