import numpy as np
import pytest

from experiments.problems.robbo import p_norm, prepared
from fronts import robbo_baselines as baselines
from fronts.robbo import worst_case_samples


@pytest.fixture(scope="module")
def circle():
    return prepared(p_norm(2), starts=2)


def test_the_worst_cases_follow_the_papers_equations():
    extent, tolerance = np.array([10.0, 4.0]), np.array([0.1, 0.16])
    assert worst_case_samples(extent, tolerance) == 33
    assert baselines.worst_case_bisection(extent, tolerance) == 2 + sum(2**i for i in range(5))
    assert baselines.worst_case_epsilon_constraint(extent, tolerance) == 100 + 25 + 1
    # Equation (35), where alpha * gamma = 1.5625, and (36) with the objectives exchanged.
    assert baselines.worst_case_nbi(extent, tolerance) == np.ceil(100 * 1.5625 + 25) + 1
    assert baselines.worst_case_nbi(extent[::-1], tolerance[::-1]) == 183


def test_epsilon_constraint_is_even_in_the_first_objective(circle):
    first = np.linspace(0, 10, 6)
    values = baselines.epsilon_constraint(*circle, 6)
    np.testing.assert_allclose(values, np.c_[first, np.sqrt(100 - first**2)], atol=1e-3)


def test_nbi_is_even_along_the_chord(circle):
    values = baselines.normal_boundary_intersection(*circle, 6)
    np.testing.assert_allclose(values @ [1, -1], np.linspace(-10, 10, 6), atol=1e-3)
    np.testing.assert_allclose(np.hypot(*values.T), 10, atol=1e-5)


def test_weighted_sums_find_only_the_ends_of_a_concave_front(circle):
    values = baselines.weighted_sum(*circle, 6)
    np.testing.assert_allclose(np.sort(values), [[0, 10]] * 6, atol=1e-3)


def test_weighted_sums_touch_a_convex_front():
    share = np.linspace(0, 1, 5)[::-1]
    values = baselines.weighted_sum(*prepared(p_norm(0.5), starts=2), 5)
    np.testing.assert_allclose(values, 10 * np.c_[1 - share, share] ** 2, atol=2e-3)


def test_the_learnt_front_follows_the_true_one(circle):
    learnt = baselines.learn_front(*circle, 10)
    np.testing.assert_allclose(np.hypot(*learnt.samples.T), [10] * 10, atol=1e-4)
    gentle = learnt.first < 7
    np.testing.assert_allclose(np.hypot(learnt.first, learnt.mean)[gentle], 10, atol=0.1)


def test_an_unknown_strategy_is_refused(circle):
    with pytest.raises(ValueError, match="one of S1, S2"):
        baselines.sample_by("S6", *circle, np.ones(2))
