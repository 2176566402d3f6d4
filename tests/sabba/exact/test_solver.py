import numpy as np
import pytest
from scipy.optimize import fsolve

from experiments.problems.brs import convex_sphere, four_patches
from experiments.problems.knees import das1
from fronts.anchors import find_anchors
from fronts.rays import Effort, Ray
from sabba import Problem
from sabba.exact.descent import Attempt
from sabba.exact.model import Model
from sabba.exact.multistart import Multistart
from sabba.exact.solver import Solver
from sabba.exact.weighted_front import WeightedFront


def das1_minimum(weights):
    """The root of Lagrange's conditions, for weights at which the ball is not active."""
    plane = np.array([1, 2, -1, -0.5, 1])

    def conditions(z):
        x, cubic = z[:5], 0.03 * (z[3] - z[4]) ** 2
        slopes = [2 * x, [3, 2, -1 / 3, cubic, -cubic], plane, [4, -2, 0.8, 0.6, x[4]]]
        curved = x[:4] @ [4, -2, 0.8, 0.6] + x[4] ** 2 / 2
        return np.r_[np.r_[weights, z[5:]] @ slopes, plane @ x - 2, curved]

    x = fsolve(conditions, np.zeros(7), xtol=1e-11)[:5]
    return [x @ x, 3 * x[0] + 2 * x[1] - x[2] / 3 + 0.01 * (x[3] - x[4]) ** 3]


@pytest.mark.parametrize("normalize", [False, True])
def test_weighted_sums_under_equalities_reach_their_minimum(normalize):
    np.testing.assert_allclose(das1_minimum([0.5, 0.5]), [1.335718, 0.692801], atol=5e-7)
    front = WeightedFront(das1(), "knee", normalize=normalize, seed=0)
    front.explore()
    for share in np.r_[0.5, np.random.default_rng(0).uniform(0.42, 0.99, 40)]:
        weights = np.array([share, 1 - share])
        expected = das1_minimum(weights / front.units)
        np.testing.assert_allclose(front.solve(weights).values, expected, rtol=0, atol=1e-6)


def test_weighted_sums_under_an_inequality_reach_their_minimum():
    front = WeightedFront(convex_sphere(), "knee", normalize=False, seed=0)
    front.explore()
    for weights in np.random.default_rng(0).dirichlet([2] * 3, 60):
        expected = 1 - weights / np.linalg.norm(weights)
        np.testing.assert_allclose(front.solve(weights).values, expected, rtol=0, atol=1e-6)


@pytest.mark.parametrize("seed", range(3))
def test_a_tie_between_anchors_is_broken_among_all_local_minima(seed):
    anchors = find_anchors(Solver(Model(four_patches(), "brs"), seed))
    np.testing.assert_allclose(anchors.samples[0, 2, 1].values[:2], [0, 0.8594], atol=1e-3)
    np.testing.assert_allclose(anchors.samples[1, 2, 0].values[:2], [0.8594, 0], atol=1e-3)


def test_rivals_come_from_other_basins_and_one_from_each():
    def score(u):
        return min(0.1 * abs(u[0] - 0.2), 0.03 + abs(u[0] - 0.7), 0.04 + abs(u[0] - 1))

    designs = np.array([[0.0], [0.45], [0.7], [0.705], [1.0]])
    rivals = Multistart(designs, np.array([score(u) for u in designs]), score)
    best = Attempt(np.array([0.2]), np.empty(0), 0.0, settled=True)
    np.testing.assert_array_equal(rivals.close(best, 1), [[0.7]])
    np.testing.assert_array_equal(rivals.close(best, 3), [[0.7], [1.0]])


@pytest.mark.parametrize(("m", "runs"), [(2, 200), (3, 143)])
def test_checks_that_find_nothing_thin_out_only_on_a_surface(m, runs):
    problem = Problem(lambda x: ((x - np.eye(m)) ** 2).sum(axis=1), [(-1, 2)] * m, m)
    solver, scale = Solver(Model(problem, "brs"), seed=0), np.full(m, 2.0)
    for shift in np.linspace(-0.2, 0.2, 100):
        solver.solve(Ray.through(shift * np.eye(m)[0], scale, scale), Effort.CHECKED)
    assert solver.runs == pytest.approx(runs, abs=5)
