"""Fronts that are specks within their bounds. Each has its Pareto designs on a known line."""

import numpy as np
import pytest

import sabba
from sabba import Problem


def quartic(x):
    return x**4 + x**2


def two_wells(wall, bound, dimension=2):
    """The Pareto designs have equal coordinates, from 0 to 1."""
    return Problem(lambda x: (wall(x).sum(), wall(x - 1).sum()), [(-bound, bound)] * dimension, 2)


def test_samples_reach_the_front_within_wide_bounds():
    result = sabba.robbo(two_wells(np.square, 1e5, 3), seed=2)
    assert result.status == "converged"
    assert np.ptp(result.x, axis=1).max() < 0.01
    assert "kink" not in result.message


@pytest.mark.parametrize(("wall", "bound"), [(quartic, 1e3), (np.cosh, 40)])
def test_steep_walls_do_not_hide_a_trade_off(wall, bound):
    problem = two_wells(wall, bound)
    result = sabba.robbo(problem, rtol=0.1, seed=0)
    assert result.status == "converged"
    np.testing.assert_allclose(result.tolerance, 0.2 * (wall(1) - wall(0)), rtol=1e-3)
    middle = result.front.estimate[len(result.front.estimate) // 2]
    assert np.ptp(result.realize(middle).x) < 0.01
    for knee in (result.knee(), sabba.knee(problem)):
        assert knee.distinct
        np.testing.assert_allclose(knee.x, 0.5, atol=1e-3)


def test_steep_walls_do_not_hide_a_surface():
    towns = np.array([[0.0, 0.0], [1.0, 0.0], [0.4, 0.7]])
    problem = Problem(lambda x: quartic(x - towns).sum(axis=1), [(-1e3, 1e3)] * 2, 3)
    result = sabba.brs(problem, points=15, seed=0)
    assert (result.status, result.settings["dimension"]) == ("converged", 2)
    assert result.values.min(axis=0).max() < 1e-3


def test_a_shared_minimum_between_steep_walls_is_found_and_resumed(tmp_path):
    problem = Problem(lambda x: np.cosh([x - 1, 2 * x - 2]).sum(axis=1), [(-40, 40)] * 2, 2)
    result, again = (sabba.robbo(problem, seed=0, path=tmp_path / "run.db") for _ in range(2))
    assert "do not conflict" in result.message
    np.testing.assert_allclose(result.x, [[1, 1]], atol=1e-3)
    assert (again.cost, again.x.tolist()) == (result.cost, result.x.tolist())
