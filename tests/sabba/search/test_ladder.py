"""What the default optimizer runs on a ladder's dearest model, and what on a cheaper one."""

import numpy as np
import pytest
from scipy.spatial.distance import cdist
from scipy.special import expit

import sabba
from experiments.problems import draw
from fronts.indicators import epsilon
from tests.sabba.support import assert_covers

BOX, COSTS = [(0, 1), (-1, 1)], [1, 100]


def bowls(x):
    return np.array([x[0] ** 2 + x[1] ** 2, (x[0] - 1) ** 2 + x[1] ** 2])


def cliff(x):
    return bowls(x) + 0.4 * (x[1] > -0.1 + 0.1 * x[0])


def run(cheap, truth):
    """The result, and the designs that the truth was run on."""
    calls = []
    models = [lambda x: cheap(x) + 0.1 * x[0], lambda x: calls.append(x) or truth(x)]
    problem = sabba.Problem(sabba.Models(models, cost=COSTS), BOX, 2)
    return sabba.optimize(problem, atol=0.08, seed=0, designs=600), np.array(calls)


def test_the_truth_runs_its_tests_and_the_reported_designs_and_little_else():
    case = draw("MOMFPark")
    result = sabba.optimize(case.problem(), rtol=0.1, seed=0)
    assert result.status == "converged" and case.judge(result).holds
    assert result.cost < 24 * 121.5


def test_an_unrelated_model_is_named_and_dropped():
    case = draw("unrelated")
    result = sabba.optimize(case.problem(), rtol=0.1, seed=0)
    assert result.status == "converged" and case.judge(result).holds
    assert any("of no use" in notice for notice in result.diagnostics.notices)


@pytest.mark.parametrize("budget, first", [(None, 8), (1200, 4)])
def test_the_tests_of_a_model_share_a_round_unless_the_budget_is_small(budget, first):
    problem = sabba.Problem(sabba.Models([bowls, bowls], cost=COSTS), BOX, 2)
    study = sabba.Study(problem, seed=0, **({"budget": budget} if budget else {}))
    for model in (0, None):
        requests = study.ask()
        assert [request.model for request in requests] == [model] * first
        for request in requests:
            study.tell(request, problem.provider.evaluate(request))


def test_a_jump_that_the_models_share_is_bisected_on_the_cheap_one():
    result, calls = run(cliff, cliff)
    assert result.status == "stalled" and "jumps by about 0.4" in result.message
    assert np.count_nonzero(np.abs(calls[:, 1] + 0.1 - 0.1 * calls[:, 0]) < 1e-3) <= 4


FOOT = np.array([cliff([a, 0.1 * a - 0.1 - 1e-9]) for a in np.linspace(0, 1, 201)])


def test_a_jump_that_the_cheap_model_rounds_off_is_named_unless_the_promise_is_true():
    result, _ = run(lambda x: bowls(x) + 0.4 * expit((x[1] + 0.1 - 0.1 * x[0]) / 0.01), cliff)
    if result.status == "converged":
        assert epsilon(result.values, FOOT) <= 2 * 0.08
        assert cdist(FOOT, result.front.estimate, "chebyshev").min(axis=1).max() <= 0.08
    else:
        assert result.status == "stalled" and "jumps by about 0.4" in result.message


def test_a_jump_of_the_truth_alone_is_followed_to_its_foot():
    result, _ = run(bowls, cliff)
    assert epsilon(result.values, FOOT) <= 2 * 0.08


def test_a_jump_of_the_cheap_model_alone_does_not():
    result, _ = run(lambda x: bowls(x) + 0.3 * (x[1] > 0.05), bowls)
    assert_covers(result, bowls)


def giving_up(value, where):
    return lambda x: np.full(2, value) if where(x) else bowls(x)


@pytest.mark.parametrize("value", [np.nan, 1e9])
def test_a_region_where_every_model_gives_up_costs_none_of_the_front(value):
    model = giving_up(value, lambda x: x[1] > 0.12)
    result, calls = run(model, model)
    assert_covers(result, bowls)
    assert len(np.unique(calls, axis=0)) < 128


@pytest.mark.parametrize("value", [np.nan, 1e9])
def test_the_truth_is_asked_where_the_cheap_model_gives_up(value):
    result, _ = run(giving_up(value, lambda x: x[0] > 0.7), bowls)
    assert_covers(result, bowls)


@pytest.mark.parametrize("value", [np.nan, 1e9])
def test_a_region_where_the_truth_alone_gives_up_is_left(value):
    result, calls = run(bowls, giving_up(value, lambda x: x[0] > 0.7))
    assert result.status == "converged" and 0.5 < result.x[:, 0].max() <= 0.7
    assert len(np.unique(calls, axis=0)) < 64


def test_a_small_budget_on_meshes_ends_with_designs_spread_over_the_front():
    case = draw("Mesh-fin")
    result = sabba.optimize(case.problem(), budget=320, seed=0)
    assert result.cost <= 320 and (judgement := case.judge(result)).holds
    assert judgement.distance < 0.12
