"""`score` against closed forms."""

import numpy as np
import pytest

from meanflow_swarm import InputError, score

DISC = {"shape": "disc", "width": 2}


def test_a_shifted_list_is_as_far_as_its_shift():
    points = np.random.default_rng(0).normal(size=(50, 3))
    shift = np.array([0.3, 0, 0.4])
    assert score(points[::-1] + shift, points)["wasserstein"] == pytest.approx(0.5)
    perfect = score(points, points)
    assert (perfect["wasserstein"], perfect["on_target"], perfect["misplaced"]) == (0, 100, 0)


def test_mass_is_split_between_lists_of_other_lengths():
    # A sixth of the mass goes from each end to the middle, 1 m away.
    distance = score([[-1, 0], [1, 0]], [[-1, 0], [0, 0], [1, 0]])["wasserstein"]
    assert distance == pytest.approx(np.sqrt(1 / 3))


@pytest.mark.parametrize("n", [1, 4])
def test_points_on_a_circle_are_as_far_from_a_disc_as_their_sectors(n):
    # The unit disc has a mean r² of 1/2, and a sector's centroid is 2/3 sinc(1/n) from the middle.
    angles = 2 * np.pi * np.arange(n) / n
    points = 0.5 * np.column_stack([np.cos(angles), np.sin(angles)])
    squared = 1 / 2 + 1 / 4 - 2 / 3 * np.sinc(1 / n)
    assert score(points, DISC)["wasserstein"] == pytest.approx(np.sqrt(squared), rel=0.01)


def test_a_random_sample_is_misplaced_by_chance():
    square = np.random.default_rng(1).uniform(-1, 1, (1100, 2))
    figures = score(square[np.hypot(*square.T) < 1], DISC)
    assert figures["misplaced"] == pytest.approx(figures["misplaced_by_chance"], rel=0.2)


@pytest.mark.parametrize(
    ("points", "target", "cause"),
    [
        (np.zeros(3), DISC, "points: .*shape"),
        (np.full((3, 2), np.nan), DISC, "not finite"),
        (np.eye(2), "rnig", "target: .*Did you mean 'ring'"),
    ],
)
def test_bad_input_names_its_cause(points, target, cause):
    with pytest.raises(InputError, match=cause):
        score(points, target)
