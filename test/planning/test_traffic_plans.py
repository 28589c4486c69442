"""The traffic planner and its executor, on robots that have no safety filter."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.distance import cdist, pdist

from meanflow_swarm.planning.traffic.execution import Execution
from meanflow_swarm.planning.traffic.lanes import Discs, Floor
from meanflow_swarm.planning.traffic.planner import plan
from meanflow_swarm.planning.traffic.records import Group
from meanflow_swarm.world.faces import as_pairs
from meanflow_swarm.world.world import World

RADIUS = 0.5  # and robots keep 1 apart


def floor_of(*rows, yaw=0.0, **keys):
    """Cells of 1.3, in which # is a wall."""
    cells = 100 * (np.array([list(row) for row in rows]) == "#")
    world = World.from_occupancy(cells, len(rows[0]), len(rows), 1.3, (0, 0, yaw))
    return Floor(world, RADIUS, 1.0, **keys)


def at(cells, yaw=0.0):
    """The middles of the cells (column, row)."""
    return as_pairs(1.3 * ((np.array(cells) + 0.5) @ [1, 1j]) * np.exp(1j * yaw))


def named(goals):
    return [Group(np.array([k]), goal[None]) for k, goal in enumerate(goals)]


def by_the_clock(made):
    """Positions (instants, robots, 2) of robots that keep to the plan's times."""
    instants = np.arange(0, made.length + 0.1, 0.05)
    paths = zip(made.times, made.points, strict=True)
    return np.stack([as_pairs(np.interp(instants, *path)) for path in paths], axis=1)


def closest(track):
    return min(pdist(frame).min() for frame in track)


def test_a_crowd_takes_every_door_and_beats_any_plan_through_one():
    floor = floor_of(*("....." + door + "....." for door in ".###.###."))
    block = np.mgrid[:4, 1:8].reshape(2, -1).T
    starts, goals = at(block), at(block + np.array([7, 0]))
    made = plan(floor, starts, [Group(np.arange(28), goals)])
    track = by_the_clock(made)
    crossing = track[np.abs(track[..., 0] - 5.5 * 1.3).argmin(axis=0), np.arange(28), 1]
    assert np.bincount((crossing // 3.9).astype(int)).min() >= 5
    assert made.length < 2.6 + 27 + 2.6  # to one door, 28 robots in single file, and on from it
    assert cdist(goals, track[-1]).min(axis=1).max() < 1e-9
    assert closest(track) > 0.8
    assert floor.world.clearance(track).min() > 0.95 * RADIUS


@pytest.mark.parametrize(
    ("side", "passes"), [("##.####", True), ("###.###", True), ("#######", False)]
)
def test_two_robots_swap_in_a_corridor_exactly_if_it_has_a_pocket(side, passes):
    ends = at([[0, 0], [6, 0]])
    made = plan(floor_of(".......", side), ends, named(ends[::-1]))
    assert (not made.no_way.any()) == passes
    assert closest(by_the_clock(made)) > 0.8
    if not passes:
        assert made.hindered_by.tolist() == [1, 0]


def test_a_robot_in_no_group_leaves_a_door_and_returns():
    starts = at([[0, 1], [3, 1]])
    made = plan(floor_of("...#...", ".......", "...#..."), starts, named(at([[6, 1]])))
    track = by_the_clock(made)
    assert_allclose(track[-1], at([[6, 1], [3, 1]]))
    assert closest(track) > 0.8


def test_a_disc_in_the_only_door_leaves_no_way():
    discs = Discs(at([[3, 1]]) @ [1, 1j], np.ones(1), np.zeros(1))
    floor = floor_of("...#...", ".......", "...#...", discs=discs)
    made = plan(floor, at([[0, 1]]), named(at([[6, 1]])))
    assert (made.no_way.tolist(), made.hindered_by.tolist(), made.length) == ([True], [-1], 0)


@pytest.mark.parametrize("seed", range(5))
def test_the_order_alone_keeps_robots_apart_and_brings_all_in_however_they_stall(seed):
    rng = np.random.default_rng(seed)
    yaw = rng.uniform(0, 6)
    floor = floor_of("...#...", ".......", "...#...", "...#...", yaw=yaw)
    cells = [(column, row) for column in (0, 1, 5, 6) for row in range(4)]
    starts, goals = (at(rng.permutation(cells)[:8], yaw) for _ in range(2))
    made = plan(floor, starts, named(goals))
    execution = Execution(made, floor)
    track = [starts]
    working = np.ones(8)
    while np.abs(track[-1] - goals).max() > 0.01:
        assert len(track) < 2000
        steps = execution.steps(track[-1], track[-1], working, working == 0, stride=0.15)
        working = np.where(rng.random(8) < 0.05, rng.random(8) < 0.7, working)
        track.append(track[-1] + working[:, None] * steps)
    assert closest(track) > 0.6  # a filter keeps the rest


def test_a_robot_waits_at_a_crossing_for_as_long_as_the_first_does_not_move():
    floor = floor_of("###.###", "###.###", ".......", "###.###", "###.###")
    points = at([[0, 2], [3, 0]])
    made = plan(floor, points, named(at([[6, 2], [3, 4]])))
    middle = at([[3, 2]])[0]
    first = np.linalg.norm(by_the_clock(made) - middle, axis=2).argmin(axis=0).argmin()
    execution = Execution(made, floor)
    working = (np.arange(2) != first).astype(float)
    for _ in range(100):
        points = points + working[:, None] * execution.steps(
            points, points, working, working == 0, 0.2
        )
    assert np.linalg.norm(points[1 - first] - middle) > 0.8
    assert execution.left.min() > 2.6
