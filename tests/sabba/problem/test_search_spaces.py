"""The default optimizer under constraints on x, and on log and integer variables."""

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, NonlinearConstraint

import sabba
from tests.sabba.support import SEARCH, assert_covers, base, problem_of, sampled

T = np.linspace(0, 1, 201)


def both(x):
    return np.array(x[:2])


@pytest.mark.parametrize(
    ("constraints", "holds", "pareto"),
    [
        (LinearConstraint([1, 1], lb=0.8), lambda a, b: a + b >= 0.8, 0.8 * np.c_[T, 1 - T]),
        (
            NonlinearConstraint(lambda x: ((x - 1) ** 2).sum(), -np.inf, 0.81),
            lambda a, b: (a - 1) ** 2 + (b - 1) ** 2 <= 0.81,
            1 - 0.9 * np.c_[np.cos(T * np.pi / 2), np.sin(T * np.pi / 2)],
        ),
        (
            LinearConstraint([1, 2], 1, 1),
            lambda a, b: abs(a + 2 * b - 1) < 2e-9,
            np.c_[T, 1 - T] / [1, 2],
        ),
        (
            [NonlinearConstraint(np.prod, 0.2, 0.2), LinearConstraint([1, 0], ub=0.7)],
            lambda a, b: (abs(a * b - 0.2) < 2e-9) & (a <= 0.7),
            np.c_[0.2 + T / 2, 0.2 / (0.2 + T / 2)],
        ),
    ],
    ids=["linear", "nonlinear", "linear equality", "nonlinear equality"],
)
def test_a_front_that_lies_on_a_constraint(constraints, holds, pareto):
    seen = []
    problem = problem_of(sampled(lambda x: seen.append(x) or x), constraints=constraints)
    result = sabba.optimize(problem, **SEARCH)
    assert_covers(result, both, pareto=pareto)
    result.knee()
    assert holds(*np.transpose(seen)).all()


def test_a_region_too_small_to_hit_by_chance():
    ball = NonlinearConstraint(lambda x: ((x - 0.6) ** 2).sum(), 0, 0.005**2)
    result = sabba.optimize(problem_of(both, constraints=ball), **SEARCH)
    arc = 0.6 - 0.005 * np.c_[np.cos(T * np.pi / 2), np.sin(T * np.pi / 2)]
    assert_covers(result, both, pareto=arc)
    assert (result.tolerance < 0.001).all()


def test_a_log_variable_is_searched_evenly_in_its_decades():
    def f(x):
        return base([(np.log10(x[0]) + 9) / 12, x[1]])

    result = sabba.optimize(sabba.Problem(sampled(f), [sabba.Log(1e-9, 1e3), (0, 1)], 2), **SEARCH)
    assert_covers(result, f, pareto=np.c_[np.logspace(-9, 3, 201), 0 * T])
    assert np.histogram(np.log10(result.designs.x[:4, 0]), 4, (-9, 3))[0].tolist() == [1] * 4
    assert np.histogram(np.log10(result.designs.x[:, 0]), 4, (-9, 3))[0].min() >= 8


def test_an_integer_beside_a_real_variable_under_an_equality():
    def f(x):
        assert x[0].is_integer() and abs(x[0] / 6 + x[2] - 1) < 2e-9
        return base([x[0] / 6, x[1]])

    variables, tie = [sabba.Integer(0, 6), (0, 1), (0, 1)], LinearConstraint([1 / 6, 0, 1], 1, 1)
    result = sabba.optimize(sabba.Problem(sampled(f), variables, 2, constraints=tie), **SEARCH)
    assert not result.diagnostics.failures
    assert_covers(result, f, pareto=[np.array([n, 0, 1 - n / 6]) for n in range(7)])


def test_a_grid_under_a_constraint_matches_brute_force():
    grid = [sabba.Integer(0, 4)] * 2
    problem = sabba.Problem(both, grid, 2, constraints=LinearConstraint([1, 2], lb=4))
    result = sabba.optimize(problem, **SEARCH)
    assert result.status == "converged" and result.x.tolist() == [[0, 2], [2, 1], [4, 0]]


def test_a_grid_of_which_the_constraints_leave_one_design():
    grid = [sabba.Integer(0, 2)] * 2
    problem = sabba.Problem(both, grid, 2, constraints=LinearConstraint([1, 1], lb=4))
    result = sabba.optimize(problem, **SEARCH)
    assert result.status == "converged" and result.x.tolist() == [[2, 2]]
