"""Problems on which a surrogate goes wrong, each with the outcome that is right."""

import moocore
import numpy as np
import pytest
from scipy.optimize import LinearConstraint

import sabba
from experiments.problems import draw
from sabba.problem.plateaus import penalised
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
    def with_penalty(x):
        return np.full(2, 1e9) if x[1] > 0.6 else bowls(x)

    result = sabba.optimize(sabba.Problem(with_penalty, BOX, 2), **SEARCH)
    assert_covers(result, with_penalty)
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


@pytest.mark.parametrize("seed", [2013, 2017])
def test_a_front_far_smaller_than_the_noise_is_taken_for_neither_one_design_nor_a_jump(seed):
    case = draw("Depots")
    result = sabba.optimize(case.problem(), rtol=0.04, seed=seed)
    assert result.status == "converged" and len(result.x) >= 3 and not case.judge(result).false


LINE = {"rtol": 0.1, "seed": 0, "strategy": sabba.Strategy(first_designs=16)}


class Stated:
    """A provider of one level, whose errors and cost are as given."""

    def __init__(self, function, error, cost=1.0):
        self.function, self.error, self.cost = function, error, cost

    def evaluate(self, request):
        error = np.full(2, self.error(request.x))
        return sabba.Estimate(self.function(request.x), error, cost=self.cost, final=True)


@pytest.mark.parametrize("gain", [2, 20])
def test_a_large_step_that_buys_something_is_no_penalty(gain):
    def priced(x):
        return 10 + x[0] + 20 * x[1], 30 - x[0] - gain * x[1]

    result = sabba.optimize(sabba.Problem(priced, [(0, 1), sabba.Integer(0, 1)], 2), **LINE)
    assert result.status == "converged" and set(result.x[:, 1]) == {0, 1}
    assert "penalty" not in said(result)


def test_contradicted_results_do_not_stand_for_the_cover():
    def changed(x):
        return np.array([x[0], 1 - x[0] - 0.8 * np.exp(-(((x[0] - 0.3) / 0.04) ** 2) / 2)])

    old = sabba.optimize(sabba.Problem(lambda x: (x[0] + 0.01, 1 - x[0]), [(0, 1)], 2), **LINE)
    study = sabba.Study(sabba.Problem(changed, [(0, 1)], 2), **LINE)
    for x, values in zip(old.designs.x, old.designs.values, strict=True):
        study.add(x, value=values, error=0)
    drive(study)
    assert study.result().cost >= 16 and study.result().values[:, 1].min() < 0.05


def test_nothing_is_achieved_while_designs_without_a_bound_beat_the_front():
    line = Stated(lambda x: np.array([x[0], 1 - x[0]]), lambda x: np.inf if x[0] > 0.6 else 1e-3)
    result = sabba.optimize(sabba.Problem(line, [(0, 1)], 2), **LINE)
    assert result.status == "stalled" and np.isinf(result.achieved).all()


def test_noise_in_a_limit_of_a_plain_function_is_named():
    rng = np.random.default_rng(0)
    problem = sabba.Problem(
        lambda x: (x[0], 1 - x[0], x[0] + 0.1 * rng.normal()),
        [(0, 1)],
        2,
        limits={"g": (None, 0.5)},
    )
    result = sabba.optimize(problem, **LINE)
    assert "'g' is not exact" in result.message and np.isinf(result.achieved).all()


def test_a_provider_that_states_no_cost_converges():
    ripple = Stated(lambda x: np.r_[x, 1 - x + 0.1 * np.sin(40 * x)], lambda _: 1e-3, cost=0.0)
    options = {"rtol": 0.02, "seed": 0, "strategy": sabba.Strategy(first_designs=6)}
    assert sabba.optimize(sabba.Problem(ripple, [(0, 1)], 2), **options).status == "converged"


def test_earlier_results_stand_in_for_most_of_the_cover():
    problem, rng = sabba.Problem(bowls, BOX, 2), np.random.default_rng(0)
    study = sabba.Study(problem, rtol=0.05, seed=0)
    for x in rng.uniform(*np.transpose(BOX), (150, 2)):
        study.add(x, value=bowls(x), error=0)
    drive(study)
    assert_covers(study.result(), bowls)
    assert study.result().cost < 70


def test_a_value_at_a_pole_is_left_out_unless_it_is_on_the_front():
    u = np.linspace(0, 1, 40)[:, None]
    values = np.c_[u, 1 / (u + 0.1)]
    values[[0, 20], 1] = 1e12, 1e15
    found = penalised(u, sabba.Box(values), sabba.Problem(bowls, BOX, 2).outputs)
    assert np.argwhere(found).tolist() == [[20, 1]]


def test_a_noisy_run_with_one_best_design_goes_on_to_a_tighter_tolerance(tmp_path):
    def agree(x, n, rng):
        return (x[0] - 2) ** 2 + rng.normal(size=(n, 2))

    problem = sabba.Problem(sabba.MonteCarlo(agree), {"k": sabba.Integer(0, 5)}, 2)
    for rtol in (0.05, 0.03):
        result = sabba.optimize(problem, rtol=rtol, seed=0, path=tmp_path / "run.db")
        assert result.status == "converged" and result.x.tolist() == [[2]]
