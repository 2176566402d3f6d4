from itertools import combinations

import numpy as np
import pytest

from fidelity.box import Box
from fronts.band import shortfalls
from fronts.cover import even_cover
from fronts.extent import find_ends


@pytest.mark.parametrize("seed", range(5))
def test_a_curve_is_covered_by_the_fewest_designs_possible(seed):
    steps = np.random.default_rng(seed).exponential(size=(14, 2)).cumsum(axis=0)
    points = steps * [1, -1]
    behind = shortfalls(points, points)
    chosen = even_cover(behind, 2.0, points, np.zeros(len(points)))
    assert behind[:, chosen].min(axis=1).max() <= 2
    for fewer in combinations(range(len(points)), len(chosen) - 1):
        assert behind[:, fewer].min(axis=1).max() > 2


def test_a_face_of_chance_ties_is_no_part_of_the_extent():
    line = np.linspace([0, 50], [50, 0], 201)
    ties = np.linspace([0, 50], [-0.2, 150], 100)
    points = np.vstack([line, ties])
    ends = find_ends(Box(points, np.full(points.shape, 0.8)))
    np.testing.assert_allclose(ends.nadir - ends.ideal, 50, atol=3)


def test_an_end_that_runs_out_flat_is_kept():
    t = np.linspace(0, 1, 1001)
    points = 50 * np.c_[t, (1 - t) ** 2]
    ends = find_ends(Box(points, np.full(points.shape, 0.8)))
    np.testing.assert_allclose(ends.nadir - ends.ideal, 50, atol=1)
