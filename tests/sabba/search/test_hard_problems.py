"""Problems on which a surrogate goes wrong, each with the outcome that is right."""

import moocore
import numpy as np
import pytest
from scipy.optimize import LinearConstraint

import sabba
from experiments.problems import draw
from tests.sabba.support import SEARCH, assert_covers, drive

BOX = [(0, 1), (-1, 1)]
FLOOR = np.c_[np.linspace(0, 1, 201), np.zeros(201)]


def bowls(x):
    return np.array([x[0] ** 2 + x[1] ** 2, (x[0] - 1) ** 2 + x[1] ** 2])


def said(result):
    return " ".join([result.message, *result.diagnostics.notices])


def test_a_front_between_steep_sides_is_resolved():
    def valley(x):
        return np.array([x[0], 1 - x[0]]) + 3e4 * x[1] ** 2

    result = sabba.optimize(sabba.Problem(valley, BOX, 2), **SEARCH)
    assert_covers(result, valley)
    assert result.tolerance.max() < 0.125


def test_a_penalty_is_named_and_does_not_blur_the_front():
    def penalised(x):
        return np.full(2, 1e9) if x[1] > 0.6 else bowls(x)

    result = sabba.optimize(sabba.Problem(penalised, BOX, 2), **SEARCH)
    assert_covers(result, penalised)
    assert result.tolerance.max() < 0.125
    assert "penalty" in said(result) and "NaN" in said(result)


def test_a_violation_that_is_clipped_at_its_limit_meets_it():
    def f(x):
        return [*bowls(x), max(0, x[1] - 0.4)]

    problem = sabba.Problem(f, BOX, 2, limits={"violation": (None, 0)})
    assert_covers(sabba.optimize(problem, **SEARCH), f)


def test_a_limit_that_must_be_met_exactly_is_met_or_named():
    def f(x):
        return [*bowls(x), x[1] + 0.1 * np.sin(3 * x[0])]

    problem = sabba.Problem(f, BOX, 2, limits={"lift": (0.3, 0.3)})
    result = sabba.optimize(problem, budget=60, **SEARCH)
    assert all(f(x)[2] == pytest.approx(0.3) for x in result.x)
    assert len(result.x) or "'lift'" in said(result)


def test_a_noisy_plain_function_is_found_out():
    rng = np.random.default_rng(0)
    problem = sabba.Problem(lambda x: bowls(x) + 0.03 * rng.normal(size=2), BOX, 2)
    result = sabba.optimize(problem, **SEARCH)
    assert result.status == "stalled" and "MonteCarlo" in result.message
    assert result.cost < 32 and np.isinf(result.achieved).all()


def test_stale_added_rows_are_named_and_not_reported():
    study = sabba.Study(sabba.Problem(bowls, BOX, 2), **SEARCH)
    study.add(FLOOR[::25], [bowls(x) - 0.1 for x in FLOOR[::25]], 0)
    assert_covers(result := drive(study), bowls)
    assert "contradicted an added row" in said(result)


@pytest.mark.parametrize("most", [3, 11, 25])
def test_the_cap_on_designs_is_kept(most):
    result = sabba.optimize(sabba.Problem(bowls, BOX, 2), rtol=0.1, designs=most, seed=0)
    assert (len(result.designs.x), result.status) == (most, "budget")


def test_no_reported_design_is_dominated():
    result = sabba.optimize(draw("welded_beam").problem(), budget=40, batch=8, seed=0)
    assert len(result.x) > 2 and moocore.is_nondominated(result.values).all()


def test_a_knapsack_too_large_to_list_is_covered():
    rng = np.random.default_rng(0)
    gains, weights = rng.integers(1, 50, (2, 14)), rng.integers(1, 20, 14)
    every = (np.arange(2**14)[:, None] >> np.arange(14)) & 1
    every = every[every @ weights <= weights.sum() / 2]
    fits = LinearConstraint([weights], ub=weights.sum() / 2)
    problem = sabba.Problem(lambda x: -gains @ x, [sabba.Integer(0, 1)] * 14, 2, constraints=fits)
    pareto = every[moocore.is_nondominated(-every @ gains.T)]
    assert_covers(sabba.optimize(problem, **SEARCH), lambda x: -gains @ x, pareto=pareto)


def test_a_jump_along_the_front_is_named_and_nothing_is_promised():
    def cliff(x):
        return bowls(x) + 0.8 * (x[1] > -0.3 + 0.1 * x[0])

    problem = sabba.Problem(cliff, BOX, {"mass": "min", "drag": "min"})
    result = sabba.optimize(problem, **SEARCH)
    assert result.status == "stalled" and "jumps by about 0.8" in result.message
    assert np.isinf(result.achieved).all() and len(result.x) > 2


def test_a_jump_far_from_the_front_does_not_withhold_the_promise():
    def cliff(x):
        return bowls(x) + 0.8 * (x[1] > 0.8)

    assert_covers(sabba.optimize(sabba.Problem(cliff, BOX, 2), **SEARCH), cliff)


def test_a_chance_limit_gives_a_usable_front():
    case = draw("Depots")
    result = sabba.optimize(case.problem(), rtol=0.1, seed=0)
    assert len(result.x) >= 3 and case.judge(result).holds
