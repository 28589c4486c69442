"""Drones' formations and flights, against closed forms and dense sampling."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from PIL import Image
from scipy.interpolate import BPoly
from scipy.optimize import minimize_scalar
from scipy.spatial.distance import cdist, pdist

from meanflow_swarm import InputError, Scenario
from meanflow_swarm.planning.drones.show import plan_mission
from meanflow_swarm.robots import curves
from meanflow_swarm.robots.drone import read_drone
from support import mission, scenario_file

DOWNWASH = np.array([0.25, 0.25, 0.75])
PADS = [[5.0 * x, 5.0 * y, 0.0] for x in range(4) for y in range(3)]
# On one profile, these two pass at 3.1/√2 m: their offset turns through a right angle.
TIGHT = {"source": [[0, 0, 20], [3.1, 0, 20]], "target": [[40, 0, 20], [40.001, 3.1, 20]]}
DENSE = [[1.0 * x, 1.0 * y, 0.0] for x in range(3) for y in range(3)]
SQUARE = [[x, y, 10] for x in (-5, 5) for y in (-5, 5)]


def drones(folder, **keys):
    usual = {"robot": "drone", "source": PADS, "target": "sphere", "duration": None}
    keys = usual | ({"target": None} if "legs" in keys else {}) | keys
    return mission(scenario=scenario_file(folder, **keys))


def flights(folder, **keys):
    return plan_mission(drones(folder, **keys))


def sampled(flight, nu=0):
    return flight.path(np.linspace(0, flight.duration, 1500), nu)


def closest(flight, radii=1.0):
    return min(pdist(frame / radii).min() for frame in sampled(flight))


@pytest.mark.parametrize("degree", [1, 3, 7])
def test_the_closest_approach_of_random_curves_is_the_one_that_a_minimiser_finds(degree):
    rng = np.random.default_rng(degree)
    for _ in range(5):
        control = rng.uniform(0, 9, (1, 12, 3)) + rng.normal(0, 2, (degree + 1, 12, 3))
        path = BPoly(control[:, None], [2.0, 5.0])

        def least(t, path=path):
            return pdist(path(t) / DOWNWASH).min()

        near = min(np.linspace(2, 5, 1501), key=least)
        bounds = max(near - 0.002, 2), min(near + 0.002, 5)
        refined = minimize_scalar(least, bounds=bounds, options={"xatol": 1e-9}, method="bounded")
        found = curves.closest_approach([(2.0, 5.0, control)], DOWNWASH)
        assert found.distance == pytest.approx(min(refined.fun, least(near)), abs=1e-5)
        assert found.time == pytest.approx(near, abs=0.02)


def test_two_that_cross_between_samples_are_caught():
    position = np.array(
        [[[-50, 0, 5], [50, 1, 5], [0, 40, 5]], [[50, 0, 5], [-50, 1, 5], [0, 40, 5]]]
    )
    found = curves.closest_approach(curves.straight_pieces([0, 1], position), np.full(3, 3.0))
    assert (found.distance, found.pair, found.time) == (pytest.approx(1 / 3), (0, 1), 0.5)


@pytest.mark.parametrize(
    ("keys", "way", "seconds"),
    [
        ({}, [80, 60, 0], 1.5 * 100 / 8),
        ({}, [10, 0, 30], 1.5 * 30 / 3),
        ({}, [6, 0, 0], np.sqrt(6 * 6 / 4)),
        ({"body": "crazyflie"}, [3, 0, 4], 1.5 * 5 / 1),
        ({"body": {"max_speed": 4}}, [100, 0, 0], 1.5 * 100 / 4),
        ({"dynamics": "triple_integrator"}, [100, 0, 0], 15 / 8 * 100 / 8),
    ],
)
def test_a_leg_is_as_short_as_the_limit_that_binds(tmp_path, keys, way, seconds):
    target = [np.add([0, 0, 10], way).tolist()]
    (flight,) = flights(tmp_path, source=[[0, 0, 10]], target=target, **keys)
    assert seconds <= flight.duration <= 1.003 * seconds + 0.25


def test_a_duration_is_kept_or_refused_with_the_shortest(tmp_path):
    (quickest,), (slow,) = flights(tmp_path), flights(tmp_path, duration=33.3)
    assert slow.duration == pytest.approx(33.3)
    assert_allclose(slow.ends, quickest.ends)
    with pytest.raises(
        InputError, match=f"shortest duration that works is {quickest.duration:g} s"
    ):
        flights(tmp_path, duration=quickest.duration - 0.1)


@pytest.mark.parametrize(("body", "radii"), [("show", 3.0), ("crazyflie", DOWNWASH + 0.16)])
def test_drones_rise_and_land_vertically_and_stay_apart(tmp_path, body, radii):
    legs = [{"target": "torus"}, {"target": {"text": "A"}}, {"target": "source"}]
    plan = flights(tmp_path, body=body, source="grid", agents=30, legs=legs)
    assert min(closest(flight, radii) for flight in plan) >= 1
    position = np.vstack([sampled(flight) for flight in plan])
    assert position[..., 2].min() >= 0
    assert cdist(position[0], position[-1]).min(axis=1).max() < 1e-9
    off_pad = cdist(position[..., :2].reshape(-1, 2), position[0, :, :2]).min(axis=1)
    low = position[..., 2].ravel() < 0.99 * read_drone(body).takeoff_height
    assert off_pad[low].max() < 1e-9


def test_a_tight_pair_is_parted_by_timing(tmp_path):
    (flight,) = flights(tmp_path, **TIGHT)
    (stage,) = flight.stages
    assert stage.delays.any()
    assert closest(flight) >= 3
    assert np.linalg.norm(sampled(flight, 1), axis=2).max() <= 8


@pytest.mark.parametrize("fence", [None, {"min": [-14, -14, 0], "max": [40, 40, 30]}])
def test_a_block_that_is_tight_all_over_opens_out_inside_the_fence(tmp_path, fence):
    block = {"shape": "grid", "count": [7, 7], "width": 18}
    target = block | {"rotate": 45, "center": [0, 0, 10]}
    (flight,) = flights(tmp_path, source=block, target=target, fence=fence)
    assert closest(flight) >= 3 - 1e-6
    assert_allclose(np.sort(pdist(flight.ends))[0], 3)
    assert not fence or (sampled(flight) >= np.array(fence["min"]) - 1e-9).all()


def test_what_cannot_be_repaired_is_refused_with_the_pair(tmp_path):
    square = [[x, y, 10] for x in (-1.5, 1.5) for y in (-1.5, 1.5)]
    diamond = [[2.13, 0, 10], [0, 2.13, 10], [-2.13, 0, 10], [0, -2.13, 10]]
    fence = {"min": [-2.13, -2.13, 0], "max": [2.13, 2.13, 11]}
    keys = {"source": square, "target": diamond}
    assert closest(*flights(tmp_path, **keys)) >= 3 - 1e-6
    with pytest.raises(
        InputError, match=r"drones \d from \(.*\) and \d from .* would pass at 9\d%"
    ):
        flights(tmp_path, fence=fence, **keys)


def test_random_tight_lists_are_flown_apart(tmp_path):
    rng = np.random.default_rng(0)
    for _ in range(8):
        ends = [rng.uniform(0, 1, (14, 3)) for _ in range(2)]
        source, target = (p * rng.uniform(3, 3.6) / pdist(p).min() + [0, 0, 10] for p in ends)
        (flight,) = flights(tmp_path, source=source.tolist(), target=target.tolist())
        assert closest(flight) >= 3 - 2e-4
        assert cdist(target, flight.ends).min(axis=1).max() < 1e-9


def test_text_stands_upright_and_reads_from_the_south(tmp_path):
    (flight,) = flights(tmp_path, source="grid", agents=40, target={"text": "L"})
    x, y, z = (flight.ends - flight.ends.mean(axis=0)).T
    assert_allclose(y, 0, atol=1e-9)
    assert not ((x > 0.4 * x.max()) & (z > 0)).any()
    assert ((x > 0.4 * x.max()) & (z < 0)).any()
    assert pdist(flight.ends).min() >= 3 * np.sqrt(2)


def test_a_wall_keeps_its_size_and_center_and_is_not_turned_twice(tmp_path):
    wall = {"text": "H", "height": 40, "center": [5, 6, 50]}
    for target in (wall, wall | {"rotate": [90, 0, 0]}):
        placed = drones(tmp_path, target=target).legs[0].target
        assert_allclose(placed.bounds[:, 1:], [[6, 30], [6, 70]], atol=1e-9)


def test_a_picture_gives_its_colours_and_a_black_one_is_lit_white(tmp_path):
    pixels = np.full((60, 60, 3), 255, np.uint8)
    for name, top, bottom in (("flag", (255, 0, 0), (0, 0, 255)), ("ink", 0, 0)):
        pixels[5:30, 5:55], pixels[30:55, 5:55] = top, bottom
        Image.fromarray(pixels).save(tmp_path / f"{name}.png")
        show = drones(tmp_path, target={"file": f"{name}.png", "width": 30, "center": [0, 0, 30]})
        ends = plan_mission(show)[0].ends
        expected = np.where(ends[:, 2:] > 30, top, bottom) if name == "flag" else 255
        assert (show.swarm.kind.lights(show.legs[0].target, None, ends) == expected).all()


def test_each_drone_keeps_its_colour_while_a_picture_moves(tmp_path):
    pixels = np.full((60, 60, 3), 255, np.uint8)
    pixels[5:30, 5:55], pixels[30:55, 5:55] = (255, 0, 0), (0, 0, 255)
    Image.fromarray(pixels).save(tmp_path / "flag.png")
    flag = {"target": {"file": "flag.png", "width": 30, "center": [0, 0, 30]}}
    show = drones(tmp_path, legs=[flag, {"turn": 130, "axis": "x", "path": [[9, 9]]}])
    ends = [flight.ends for flight in plan_mission(show)]
    expected = np.where(ends[0][:, 2:] > 30, (255, 0, 0), (0, 0, 255))
    assert (show.swarm.kind.lights(show.legs[1].target, None, ends[1]) == expected).all()


@pytest.mark.parametrize("height", [20, 0])
def test_spares_wait_in_the_dark_behind_the_shape(tmp_path, height):
    points = [[6.0 * k, 30, height] for k in range(5)]
    show = drones(tmp_path, target=points, color="red")
    (flight,), leg = plan_mission(show), show.legs[0]
    lights = show.swarm.kind.lights(leg.target, leg.color, flight.ends)
    lit = lights.any(axis=1)
    assert sorted(flight.ends[lit].tolist()) == points
    assert (lights[lit] == (255, 0, 0)).all()
    assert (flight.ends[~lit, 1] > 33).all()
    assert ((flight.ends[:, 2] == 0) == (height == 0)).all()
    assert closest(flight) >= 3


@pytest.mark.parametrize("top", [200, 36])
@pytest.mark.parametrize("slope", [0, 0.4])
def test_drones_leave_dense_pads_in_layers_and_land_on_them(tmp_path, slope, top):
    pads = np.random.default_rng(0).permutation(
        [[x, y, slope * (x - 1)] for x, y, _ in DENSE] + [[5, 1, 0]]
    )
    fence, legs = (
        {"min": [-50, -50, 0], "max": [50, 50, top]},
        [{"target": "ring"}, {"target": "source"}],
    )
    position = np.vstack(
        [sampled(f) for f in flights(tmp_path, source=pads.tolist(), legs=legs, fence=fence)]
    )
    assert_allclose(position[0], pads)
    assert cdist(pads, position[-1]).min(axis=1).max() < 1e-9
    flying = (frame[cdist(frame, pads).min(axis=1) > 1e-9] for frame in position)
    assert min(pdist(frame).min(initial=9) for frame in flying) >= 3
    low = position[position[..., 2] < 5.99]
    assert cdist(low[:, :2], pads[:, :2]).min(axis=1).max() < 1e-9
    assert position[..., 2].max() <= top


def moved(folder, source=SQUARE, keys=None, **leg):
    return flights(folder, source=source, legs=[leg], target=None, **keys or {})[0]


@pytest.mark.parametrize("dynamics", ["double_integrator", "triple_integrator"])
def test_a_turning_shape_keeps_to_its_circle_and_nearly_reaches_a_limit(tmp_path, dynamics):
    flight = moved(tmp_path, keys={"dynamics": dynamics}, turn=450)
    position, velocity, acceleration = (sampled(flight, nu) for nu in range(3))
    assert_allclose(np.linalg.norm(position - [0, 0, 10], axis=2), 50**0.5, atol=0.06)
    assert_allclose(flight.ends, [[-y, x, z] for x, y, z in SQUARE], atol=1e-9)
    assert 3.3 < np.linalg.norm(acceleration, axis=2).max() <= 4
    speed = np.linalg.norm(velocity[:, 0], axis=1)
    assert speed[[0, -1]] == pytest.approx(0, abs=1e-9)
    assert speed[len(speed) // 4 : -len(speed) // 4].min() > 3


def test_a_shape_as_tight_as_is_allowed_can_turn(tmp_path):
    assert closest(moved(tmp_path, [[0, 0, 10], [3, 0, 10]], turn=180)) >= 3 - 2e-4


def test_a_moving_legs_duration_is_kept_or_refused_with_the_shortest(tmp_path):
    least = moved(tmp_path, turn=90).duration
    assert moved(tmp_path, turn=90, duration=least).duration == pytest.approx(least)
    assert moved(tmp_path, turn=90, duration=33.3).duration == pytest.approx(33.3)
    with pytest.raises(InputError, match=f"shortest duration that works is {least:g} s"):
        moved(tmp_path, turn=90, duration=least - 0.1)


@pytest.mark.parametrize(
    ("leg", "message"),
    [
        (
            {"scale": 0.2, "duration": 20},
            r"at 66% of their separation near \(.*, 10\), 20.0 s into",
        ),
        (
            {"turn": 180, "axis": "x", "scale": 5},
            r"at \(.*\), [\d.]+ s into the leg.*below the ground",
        ),
        ({"turn": 90, "duration": 20}, r"at \(.*\), \d\.\d s into the leg.*left the fence"),
        ({"turn": 90, "source": DENSE}, "drones on the ground cannot"),
    ],
)
def test_a_moving_leg_that_breaks_a_rule_on_its_way_is_refused(tmp_path, leg, message):
    fence = {"fence": {"min": [-6, -6, 0], "max": [6, 6, 50]}} if "fence" in message else {}
    with pytest.raises(InputError, match=message):
        moved(tmp_path, keys=fence, **leg)


def test_a_body_is_read_back_from_its_own_keys():
    for spec in ("show", "crazyflie", {"preset": "crazyflie", "separation": 0.5, "margin": 0}):
        assert read_drone(read_drone(spec).resolved()) == read_drone(spec)
    assert read_drone(spec).vertical_separation == 1.5


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"source": [[0, 0, 0], [9, 0, 0], [9, 0.4, 1]]}, r"point 2 at \(9, 0, 0\) and point 3 at"),
        ({"source": [[0, 0, 9], [2, 0, 9]]}, "must stay 3 m apart"),
        ({"source": [[0, 0, 0], [9, 0, -7]]}, "7 m below the ground"),
        (
            {
                "source": DENSE,
                "fence": {"min": [-50, -50, 0], "max": [50, 50, 15]},
                "target": [[0, 0, 9]],
            },
            "take off in 9 layers",
        ),
        ({"target": [[0, 0, 9], [0, 0, 11]]}, r"point 1 at \(0, 0, 9\) and point 2 .* too close"),
        ({"target": {"shape": "sphere", "width": 4}}, "holds about"),
        (
            {"target": {"shape": "sphere", "width": 30, "center": [0, 0, 10]}},
            "5 m below the ground",
        ),
        ({"fence": {"min": [-50, -50, 0], "max": [50, 50, 12]}}, "fence: a drone at"),
        ({"fence": {"min": [1, -50, 0], "max": [50, 50, 90]}}, "source: points: fence: a drone at"),
        (
            {"fence": {"min": [0, 0, 0], "max": [50, 50, 4]}, "target": [[9, 9, 3]]},
            "takeoff_height",
        ),
        ({"fence": {"min": [0, 0, 0], "max": [1, 1, 0]}}, "in z it is not"),
        ({"agents": 13}, "12 places for 13 drones"),
        ({"color": "#12"}, "color: expected a name"),
        ({"color": [0, 0, 256]}, "color: expected a name"),
        ({"body": "turtlebot3"}, "unknown drone"),
        ({"dynamics": "single_integrator"}, "planned as a double_integrator"),
        ({"obstacles": [{"shape": "disc", "width": 1}]}, "drones cannot avoid"),
        ({"arena": [9, 9]}, "Drones take fence"),
        ({"dimensions": 2}, "fly in three"),
    ],
)
def test_a_mission_that_cannot_be_flown_is_refused(tmp_path, keys, message):
    with pytest.raises(InputError, match=message):
        flights(tmp_path, **keys)


def test_only_drones_take_a_fence():
    with pytest.raises(InputError, match="fence: is for drones"):
        Scenario(source="grid", target="ring", fence={"min": [0, 0, 0], "max": [1, 1, 1]})
