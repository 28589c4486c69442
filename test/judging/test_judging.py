"""Walls and drones in the report: clearance, touches, the fence and the limits."""

import base64
import io
import json
import re
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from meanflow_swarm.base.keys import Keys
from meanflow_swarm.judging.judge import Judge
from meanflow_swarm.report.scenery import WALL, Scenery
from meanflow_swarm.robots.flying import Flying
from meanflow_swarm.robots.rules import Trajectory, Walls
from meanflow_swarm.world.clearance import least_clearances
from meanflow_swarm.world.world import World
from recorded import HOME, Flight

SHOW = Flying(Keys({"fence": {"min": [-2, -2, 0], "max": [9, 9, 9]}}, None))


def slab(x, y, width, height):
    return {"shape": "grid", "width": width, "height": height, "center": [x, y]}


def world(*obstacles):
    return World.read(list(obstacles), Path())


@pytest.mark.parametrize("seed", range(5))
def test_the_least_clearance_and_the_touches_are_those_of_the_closed_form(seed):
    rng, half, radius = np.random.default_rng(seed), np.array([0.5, 0.25]), 0.1 * seed
    position = rng.uniform(-3, 3, (60, 2)) + rng.normal(0, 0.01, (300, 60, 2)).cumsum(axis=0)
    beyond = np.abs(position) - half
    true = np.linalg.norm(beyond.clip(0), axis=-1) + beyond.max(axis=-1).clip(max=0)
    least = least_clearances(world(slab(0, 0, *2 * half)), position, radius)
    clear_cut = np.abs(true.min(axis=0) - radius) > 0.01
    assert np.array_equal((least < radius)[clear_cut], (true.min(axis=0) < radius)[clear_cut])
    far = true.min(axis=0) > 0.5
    least = least_clearances(world(slab(0, 0, *2 * half)), position[:, far], 0.1)
    assert least.min() == pytest.approx(true[:, far].min(), abs=1e-6)


def test_a_wall_that_is_crossed_between_two_instants_is_touched():
    position = np.array([[[-1.0, 0], [-1, 0.6]], [[0.7, 0], [0.7, 0.6]]])
    least = least_clearances(world(slab(0, 0, 0.02, 1)), position, 0.0)
    assert (least < 0).tolist() == [True, False]


@pytest.mark.parametrize(
    ("robot", "x", "problems"),
    [
        ("linear", 1.14, []),
        ("linear", 1.05, ["1"]),
        ("unicycle", 1.14, ["1"]),
        ("unicycle", 1.2, []),
    ],
)
def test_a_touch_spoils_the_verdict(tmp_path, robot, x, problems):
    keys = {"obstacles": [slab(x, 0.5, 0.2, 0.2)]}
    report = Flight(tmp_path, keys=keys, robot=robot).both_legs()[1]
    assert re.findall(r"agent (\d) touched a wall", report["verdict"]) == problems
    assert report["clearance"] == pytest.approx(x - 1.1, abs=1e-3 if x > 1.1 else 0.05)
    assert report["touched"] == pytest.approx(100 * len(problems) / len(HOME))


def test_a_wall_that_a_map_server_adds_later_does_not_condemn_earlier_motion(tmp_path):
    flight = Flight(tmp_path, keys={"obstacles": [slab(5, 0, 1, 1)]}, legs=1)
    flight.tell(flight.first)
    flight.until(6)
    flight.mission.swarm.world = world(slab(1, 0.3, 0.2, 0.2))
    flight.until(7.6)
    flight.tell(flight.first, end=7.3)
    report = flight.results()[1]
    assert (report["touched"], report["clearance"]) == pytest.approx((0, 6 / 7.3 - 0.4), abs=0.02)


def test_the_thinnest_wall_is_drawn_where_it_stands():
    scenery = Scenery([], world(slab(3, 1.5, 2, 1), slab(0.5, 1, 0.004, 2)))
    picture = scenery.picture(np.array([[0.0, 0], [4, 2]]), 100)
    assert tuple(picture[12, 75]) == WALL
    assert not picture[37, 75].any()
    assert picture[:, 11:14, 3].any(axis=1).all()


def test_the_page_holds_the_walls(tmp_path):
    keys = {"obstacles": [slab(1.5, 0.5, 0.2, 0.2)]}
    Flight(tmp_path, keys=keys, out=tmp_path / "out", html=True).both_legs()
    data = re.search(r'json">(.*?)</script>', (tmp_path / "out/report.html").read_text())[1]
    walls = base64.b64decode(json.loads(data)["walls"].partition(",")[2])
    share = (np.asarray(Image.open(io.BytesIO(walls)))[..., 3] > 0).mean()
    assert share == pytest.approx(0.2**2 / (2.16 * 1.16), rel=0.05)


def test_drones_that_pass_between_two_instants_are_seen_to():
    position = np.array([[[-5, 0, 9], [5, 1, 9]], [[5, 0, 9], [-5, 1, 9]]], np.float32)
    flight = Trajectory(np.array([0.0, 2.0]), position, np.arange(2))
    distances = [SHOW.separation.approach(flight, k).distance for k in (0, 1)]
    assert distances == pytest.approx([101**0.5, 1])


@pytest.mark.parametrize(
    ("end", "kinds"),
    [
        ([7.9, 0, 3.9], set()),
        ([0, 0, -0.1], {"ground", "outside"}),
        ([0, -2.1, 1], {"outside"}),
        ([8.3, 0, 1], {"fast"}),
        ([0, 0, 4.2], {"fast"}),
    ],
)
def test_a_drone_must_keep_to_the_ground_the_fence_and_its_speeds(end, kinds):
    judge, position = Judge(SHOW), np.array([[[0.0, 0, 1]], [end]])
    judge.see(Trajectory(np.array([0.0, 1.0]), position, np.arange(1)), None)
    assert set(judge.problems()) == kinds


@pytest.mark.parametrize(
    ("ends", "kinds"),
    [
        ([[0, 0, 0], [2, 0, -0.5]], set()),
        ([[0, 0, 1], [2, 0, -0.5]], set()),
        ([[0, 0, 1], [2, 0, 1]], {"close"}),
        ([[0, 0, -0.2], [2, 0, -0.5]], {"ground"}),
    ],
)
def test_on_dense_pads_the_separation_holds_between_drones_that_are_off_them(ends, kinds):
    pads = np.array([[0, 0, 0], [2, 0, -0.5]])
    for position in ([pads, ends], [ends, pads])[: 1 if "ground" in kinds else 2]:
        judge = Judge(SHOW.starting_at(lambda: pads))
        judge.see(Trajectory(np.array([0.0, 1.0]), np.array(position), np.arange(2)), None)
        assert set(judge.problems()) == kinds


def test_one_step_of_a_large_swarm_is_judged_as_a_small_ones_is():
    rng = np.random.default_rng(0)
    position = rng.uniform(-3, 3, (6000, 2)) + rng.normal(0, 0.1, (2, 6000, 2))
    rule, step = (
        Walls(world(slab(0, 0, 0.05, 3)), 0.0),
        Trajectory(np.arange(2), position, np.arange(6000)),
    )
    halves = [rule.check(step.part(slice(2), slice(k, k + 3000))).ids for k in (0, 3000)]
    assert len(halves[0]) > 20
    assert np.array_equal(rule.check(step).ids, np.concatenate(halves))
