import numpy as np

import sabba
from sabba.core.options import Options
from sabba.core.tolerance import measure_scale


def test_wide_boxes_do_not_shrink_the_extent_to_a_sliver():
    problem = sabba.Problem(lambda x: x, [(0, 1)] * 2, 2)
    t = np.r_[0.0, 1e-3, np.linspace(0.1, 1, 10)]
    center = np.c_[t, 1 - t]
    error = np.where(t[:, None] > 0.01, 2.0, 0.0) * np.ones(2)
    front, seen = sabba.Box(center, error), sabba.Box(np.array([[0.0, 0], [1, 1]]))
    scale = measure_scale(Options.build(problem, rtol=0.1), problem.outputs, front, seen)
    np.testing.assert_allclose(scale.tolerance, 0.1)
