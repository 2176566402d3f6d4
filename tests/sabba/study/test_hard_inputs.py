"""Inputs that break optimizers in practice, run through the default optimizer.

Hangs, crashes and kills are tested in `execution`, run files in `storage`, odd names in `views` and
`external`, and odd study files in `cli`.
"""

import warnings
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from scipy.optimize import LinearConstraint

import sabba
from fidelity.provider import OutputError
from tests.sabba.support import SEARCH, Own, assert_covers, assert_same, base, problem_of, sampled


@pytest.fixture(scope="module")
def plain():
    return sabba.optimize(problem_of(sampled()), **SEARCH)


def test_the_base_problem_is_solved(plain):
    assert_covers(plain)


def _raises(x):
    raise RuntimeError("the mesh is tangled")


@pytest.mark.parametrize(
    ("broken", "reason"),
    [
        (_raises, "RuntimeError: the mesh is tangled"),
        (lambda x: None, "returned None"),
        (lambda x: [x[0], np.nan], "'f2' is nan"),
        (lambda x: [-np.inf, 0.0], "'f1' is -inf"),
    ],
    ids=["raises", "None", "NaN", "infinity"],
)
def test_a_region_that_fails_is_recorded_and_avoided(broken, reason):
    result = sabba.optimize(problem_of(lambda x: broken(x) if x[0] > 0.8 else base(x)), **SEARCH)
    assert_covers(result, x0=(0, 0.78))
    failures, designs = result.diagnostics.failures, result.designs
    assert all(failure.x[0] > 0.8 and reason in failure.reason for failure in failures)
    assert f"{len(failures)} evaluation(s) failed" in result.message
    np.testing.assert_array_equal(designs.fate == "failed", designs.x[:, 0] > 0.8)
    assert np.isfinite(result.front.estimate).all() and result.x[:, 0].max() <= 0.8
    # The true front runs on into the region, so a search that had not learnt would stay there.
    assert (designs.x[32:, 0] > 0.9).sum() <= 3


def test_a_noisy_simulator_with_a_region_that_fails():
    holed = sampled(lambda x: base(x) * (np.nan if x[0] > 0.8 else 1))
    result = sabba.optimize(problem_of(holed), **SEARCH)
    assert_covers(result, x0=(0, 0.78))
    assert result.diagnostics.failures


@pytest.mark.parametrize(
    ("simulator", "said"),
    [
        (lambda x: [1, 2, 3], r"2 numbers.*f1, f2.*got shape \(3,\)"),
        (lambda x: 1.0, r"2 numbers.*got shape \(1,\)"),
        (lambda x: {"f1": 1}, "f2"),
        (lambda x: np.array([1j, 2]), "2 numbers.*got"),
        (sabba.MonteCarlo(lambda x, n, rng: rng.normal(size=(n, 3))), r"2.*got.*3"),
        (sabba.MonteCarlo(lambda x, n, rng: rng.normal(size=(2, n))), "transposed"),
        (Own(lambda r: sabba.Estimate(base(r.x), [0.1, -0.1])), r"at least 0.*got.*-0\.1"),
        (Own(lambda r: sabba.Estimate(base(r.x), [0.1] * 3)), r"error to be 2 numbers.*\(3,\)"),
        (Own(lambda r: sabba.Estimate(base(r.x), 0.1, cost=-1)), "cost of at least 0; got -1"),
        (Own(lambda r: sabba.Estimate(base(r.x), 0.1, samples="ten")), "samples.*got 'ten'"),
        (Own(lambda r: base(r.x)), r"expected a sabba\.Estimate.*got array"),
    ],
)
def test_an_answer_of_the_wrong_form_stops_the_run_at_the_first_call(simulator, said):
    provider, calls = problem_of(simulator).provider, []
    counted = Own(lambda request: calls.append(request) or provider.evaluate(request))
    with pytest.raises(OutputError, match=said):
        sabba.optimize(problem_of(counted), **SEARCH)
    assert len(calls) == 1


def test_changing_the_request_in_place_has_no_effect(plain):
    inner = sampled()

    class Scribbling:
        forecast, split = inner.forecast, inner.split

        def evaluate(self, request):
            estimate = inner.evaluate(request)
            for array in (request.x, request.spread, request.target):
                if array is not None:
                    array[:] = -7
            return estimate

    assert_same(sabba.optimize(problem_of(Scribbling()), **SEARCH), plain)


def test_changing_x_in_place_or_reusing_the_returned_array_has_no_effect():
    out = np.empty(2)

    def scribbling(x):
        out[:], x[:] = base(x), -7
        return out

    assert_same(*(sabba.optimize(problem_of(f), **SEARCH) for f in (scribbling, base)))


@pytest.mark.parametrize("vectorized", [True, False])
def test_a_simulator_that_reseeds_itself_is_told_so(vectorized):
    def many(x, n, rng):
        return base(x) + np.random.default_rng(0).normal(size=(n, 2))

    def one(x, rng):
        return base(x) + np.random.default_rng(0).normal(size=2)

    provider = sabba.MonteCarlo(many if vectorized else one, vectorized=vectorized)
    with pytest.raises(OutputError, match=r"the replications repeat.*rng"):
        sabba.optimize(problem_of(provider), **SEARCH)


@pytest.mark.parametrize("jitter", [0.0, 1e-11], ids=["equal", "all but equal"])
def test_the_same_design_twenty_times_with_zero_error(jitter):
    problem = problem_of(base)
    study = sabba.Study(problem, **SEARCH)
    x = np.array([0.25, 0.0]) + jitter * np.arange(20)[:, None]
    study.add(x, [base(row) for row in x], 0.0)
    assert len(study.result().designs.x) == (20 if jitter else 1)
    while not study.done:
        for request in study.ask():
            study.tell(request, problem.provider.evaluate(request))
    assert_covers(study.result())


@pytest.mark.parametrize("noisy", [False, True])
def test_a_three_by_three_grid_is_used_up(noisy):
    def f(x):
        return base(x / 2)

    grid = [sabba.Integer(0, 2)] * 2
    result = sabba.optimize(sabba.Problem(sampled(f) if noisy else f, grid, 2), **SEARCH)
    assert result.status == "converged"
    assert len(np.unique(result.designs.x, axis=0)) == 9
    assert result.x.tolist() == [[0, 0], [1, 0], [2, 0]]
    assert noisy or result.cost == 9


@pytest.mark.parametrize(
    ("f", "best"),
    [
        (lambda x: np.array([5.0, x[0] + x[1]]), [5, 0]),
        (lambda x: np.array([0.0, 0.0]), [0, 0]),
        (lambda x: np.array([x[0] + x[1], 2 * x[0] + x[1]]), [0, 0]),
        (lambda x: np.array([1, 3]) * ((x - 0.3) ** 2).sum(), [0, 0]),
    ],
    ids=["one constant", "both constant", "no conflict", "no conflict, inside"],
)
@pytest.mark.parametrize("noisy", [False, True], ids=["exact", "noisy"])
def test_a_front_of_one_point(f, best, noisy):
    result = sabba.optimize(problem_of(sampled(f) if noisy else f), budget=1e6, **SEARCH)
    assert result.status == "converged", result.message
    assert len(result.x) == 1 and "no extent" in result.message
    assert (f(result.x[0]) - best <= 2 * result.tolerance).all()


@pytest.mark.parametrize(
    ("widths", "factors", "shift"),
    [([2e6, 1e-9], [1, 1], 0), ([1, 1], [1e9, 1e-12], 0), ([1, 1], [1, 1], 1000)],
    ids=["bounds", "factors", "shift"],
)
def test_any_units_give_the_same_front(widths, factors, shift, plain):
    def simulate(x, n, rng):
        return sampled().simulate(x / widths, n, rng) * factors + shift

    problem = sabba.Problem(sabba.MonteCarlo(simulate), [(0, w) for w in widths], 2)
    result = sabba.optimize(problem, **SEARCH)
    assert result.status == "converged"
    # Rounding differs, so the two searches may part ways; each must keep the promise.
    np.testing.assert_allclose(result.tolerance / factors, plain.tolerance, rtol=0.25)
    truth = np.array([base(x) for x in result.x / widths])
    assert (np.abs(truth * factors + shift - result.values) <= result.errors).all()
    front = np.array([base([x0, 0]) for x0 in np.linspace(0, 1, 201)])
    behind = (truth[:, None] - front) * factors / result.tolerance
    assert behind.max(axis=2).min(axis=0).max() <= 2


def test_units_that_do_not_round_give_the_very_same_designs(plain):
    widths, factors = np.array([2.0**21, 2.0**-30]), np.array([2.0**30, 2.0**-40])
    provider = sabba.MonteCarlo(lambda x, n, rng: sampled().simulate(x / widths, n, rng) * factors)
    result = sabba.optimize(sabba.Problem(provider, [(0, w) for w in widths], 2), **SEARCH)
    np.testing.assert_array_equal(result.designs.x / widths, plain.designs.x)
    np.testing.assert_allclose(result.values / factors, plain.values)
    np.testing.assert_allclose(result.front.estimate / factors, plain.front.estimate, atol=1e-9)


def test_equal_bounds_hold_a_variable_fixed(plain):
    seen = set()
    provider = sampled(lambda x: seen.add(x[1]) or base(x[[0, 2]]))
    result = sabba.optimize(sabba.Problem(provider, [(0, 1), (0.3, 0.3), (0, 1)], 2), **SEARCH)
    assert seen == {0.3}
    np.testing.assert_array_equal(result.x[:, [0, 2]], plain.x)


@pytest.mark.parametrize("bounds", [(1, 0), (np.nan, 1), (0, np.nan)])
def test_reversed_or_nan_bounds_name_the_variable(bounds):
    with pytest.raises(ValueError, match="variable 'speed'"):
        sabba.Problem(base, {"load": (0, 1), "speed": bounds}, 2)


def test_no_design_leaves_its_bounds_or_breaks_a_constraint():
    seen = []
    provider = sampled(lambda x: seen.append(x) or np.array([x[0], 1 - np.sqrt(x[0]) - x[1]]))
    bounds = [(0.1, 0.7), sabba.Log(1e-3, 0.32121)]
    problem = sabba.Problem(provider, bounds, 2, constraints=LinearConstraint([[1, 1]], ub=0.9))
    result = sabba.optimize(problem, **SEARCH)
    result.knee(), result.realize(result.front.estimate[len(result.front.estimate) // 2])
    x = np.array(seen)
    assert result.status == "converged" and x[:, 1].max() == 0.32121
    assert (x >= [0.1, 1e-3]).all() and (x <= [0.7, 0.32121]).all() and x.sum(axis=1).max() <= 0.9


@pytest.mark.parametrize("signs", [(1, -1), (-1, 1)])
def test_a_maximised_objective_gives_the_same_designs_in_the_users_sign(signs, plain):
    class Flipped(sabba.MonteCarlo):
        """The estimate is flipped, since sums of flipped replications would round differently."""

        def merge(self, request, results):
            estimate = super().merge(request, results)
            return replace(estimate, value=estimate.value * signs)

    provider = Flipped(sampled().simulate)
    directions = {f"f{j + 1}": "min" if sign > 0 else "max" for j, sign in enumerate(signs)}
    result = sabba.optimize(sabba.Problem(provider, [(0, 1)] * 2, directions), **SEARCH)
    same = partial(np.testing.assert_allclose, atol=1e-9)
    same(result.x, plain.x)
    same(result.values * signs, plain.values)
    same(result.designs.values * signs, plain.designs.values)
    for name in ("estimate", "optimistic", "pessimistic"):
        same(getattr(result.front, name) * signs, getattr(plain.front, name))
    same(result.knee().values * signs, plain.knee().values)
    point = plain.front.estimate[len(plain.front.estimate) // 2]
    same(result.realize(point * signs).x, plain.realize(point).x)


@pytest.mark.parametrize("noisy", [False, True])
def test_no_feasible_design(noisy):
    def f(x):
        return np.r_[base(x), 1 + 4 * ((x - [0.3, 0.6]) ** 2).sum()]

    problem = problem_of(sampled(f) if noisy else f, limits={"heat": (None, 0.5)})
    result = sabba.optimize(problem, **SEARCH)
    assert result.status == "infeasible" and len(result.x) == 0
    least = result.designs.x[result.designs.values[:, 2].argmin()]
    assert f"x0={least[0]:.6g}, x1={least[1]:.6g}, with heat=" in result.message
    assert np.abs(least - [0.3, 0.6]).max() < 0.2


def test_an_error_that_stops_shrinking_ends_the_run_and_is_named():
    def floored(request):
        error = 0.5 ** (request.level + 1)
        return sabba.Estimate(base(request.x), [error, max(error, 0.3)], cost=2**request.level)

    result = sabba.optimize(problem_of(Own(floored)), **SEARCH)
    assert result.status == "stalled"
    assert "'f2' stopped shrinking at about 0.3" in result.message
    assert len(result.x) and (result.errors[:, 1] >= 0.3).all()


def test_a_cheap_level_that_is_biased_is_named():
    def biased(request):
        """Level 0 is off by far more than it admits, and more so at some designs."""
        bias = [0, (0.6 + 0.4 * request.x[0]) * (request.level == 0)]
        error = 0.2 * 0.25**request.level
        return sabba.Estimate(base(request.x) + bias, error, cost=4**request.level)

    with pytest.warns(RuntimeWarning, match="'f2' contradicted"):
        result = sabba.optimize(problem_of(Own(biased)), **SEARCH)
    assert "'f2' contradicted" in result.message and "'f1' contradicted" not in result.message
    if result.status == "converged":
        assert_covers(result)
    else:
        assert result.status == "stalled" and "'f2'" in result.message.split(". ")[0]


def test_a_biased_level_that_hides_part_of_the_front_is_not_called_converged():
    def biased(request):
        bias = [0, 3.0 * max(request.x[0] - 0.4, 0) * (request.level == 0)]
        error = 0.2 * 0.25**request.level
        return sabba.Estimate(base(request.x) + bias, error, cost=4**request.level)

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)
        result = sabba.optimize(problem_of(Own(biased)), **SEARCH)
    if result.status == "converged":
        assert_covers(result)
    else:
        assert "'f2'" in result.message


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({"budget": 10}, r"smaller than the first batch.*at least \d+"),
        ({"rtol": 2}, r"must be below 1.*rtol=0\.02"),
        ({"sede": 1}, "did you mean 'seed'"),
        ({"designs": 10**7}, "limit is 1,000,000"),
        ({"batch": 10**5}, "limit is 10,000"),
    ],
)
def test_a_wrong_option_names_the_fix_and_leaves_no_file(options, said, tmp_path):
    problem = problem_of(sampled(lambda x: pytest.fail("the simulator ran")))
    with pytest.raises((TypeError, ValueError), match=said):
        sabba.optimize(problem, path=tmp_path / "run.db", **options)
    assert not list(tmp_path.iterdir())


def test_too_many_variables_or_objectives_name_the_limit():
    with pytest.raises(ValueError, match="limit is 10,000"):
        sabba.Problem(base, [(0, 1)] * 10_001, 2)
    with pytest.raises(ValueError, match="limit of optimize is 100"):
        sabba.optimize(sabba.Problem(base, [(0, 1)] * 101, 2))
    with pytest.raises(ValueError, match="limit of optimize is 6"):
        sabba.optimize(sabba.Problem(base, [(0, 1)] * 2, 7))


def test_the_least_violating_design_shows_a_choice_by_its_value():
    problem = sabba.Problem(
        lambda x: (1.0, 2.0 if x["wood"] == "ash" else 3.0),
        {"wood": sabba.Choice(["oak", "ash"])},
        {"mass": "min"},
        limits={"sag": (None, 1.0)},
        named=True,
    )
    result = sabba.optimize(problem, seed=0)
    assert result.status == "infeasible" and "wood=ash" in result.message
