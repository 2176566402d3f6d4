import numpy as np
import pytest

from fidelity.box import Box
from fronts.extent import find_ends, trusted_extent


@pytest.mark.parametrize(("doubt", "extent"), [(0.1, 1.0), (0.3, 1.18 * 0.7), (5.0, 0.5)])
def test_an_end_whose_worst_value_is_in_doubt_adds_less_to_the_extent(doubt, extent):
    t = np.linspace(0, 1, 201)
    error = np.zeros((201, 2))
    error[0, 1] = doubt
    assert trusted_extent(Box(np.c_[t, 1 - t], error)) == pytest.approx([1.0, extent])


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
