from itertools import product

import numpy as np
import pytest

from fronts.band import epsilons
from sabba.search.uncovered import local_upper_bounds


def every_local_upper_bound(front):
    """By brute force: the greatest points of its grid that `front` does not strictly dominate."""
    grid = np.array(list(product(*(np.unique(np.r_[column, np.inf]) for column in front.T))))
    free = grid[~(front < grid[:, None]).all(axis=2).any(axis=1)]
    return free[(free >= free[:, None]).all(axis=2).sum(axis=1) == 1]


@pytest.mark.parametrize("ties", [False, True])
@pytest.mark.parametrize("m", [2, 3, 4])
def test_each_point_gets_the_local_upper_bound_that_lies_furthest_above_it(m, ties):
    rng = np.random.default_rng(m)
    front = rng.dirichlet(np.ones(m), 6)
    front = front.round(1) if ties else front
    points, every = rng.dirichlet(np.ones(m), 200) - 0.05, every_local_upper_bound(front)
    corners = local_upper_bounds(points, front)
    assert (corners[:, None] == every).all(axis=2).any(axis=1).all()
    np.testing.assert_allclose((corners - points).min(axis=1), epsilons(points, front)[0])
    assert len(np.unique(corners, axis=0)) > len(every) / 2
