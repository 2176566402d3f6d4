from itertools import combinations

import numpy as np
import pytest

from fronts.band import epsilon_matrix
from fronts.cover import even_cover


@pytest.mark.parametrize("seed", range(5))
def test_a_curve_is_covered_by_the_fewest_designs_possible(seed):
    steps = np.random.default_rng(seed).exponential(size=(14, 2)).cumsum(axis=0)
    points = steps * [1, -1]
    behind = epsilon_matrix(points, points)
    chosen = even_cover(behind, 2.0, points, np.zeros(len(points)))
    assert behind[:, chosen].min(axis=1).max() <= 2
    for fewer in combinations(range(len(points)), len(chosen) - 1):
        assert behind[:, fewer].min(axis=1).max() > 2
