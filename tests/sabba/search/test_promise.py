"""Quick, seeded versions of `experiments.promise`, and the runs that must not say "converged"."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial import KDTree

import sabba
from experiments.problems import CASES
from experiments.problems.cases import Case, on_grid, outputs
from sabba.result.front_rows import tails
from tests.sabba.support import SEARCH, Own, assert_covers, base, problem_of


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("Truss", {}),
        ("Fonseca-skewed", {}),
        ("Triangle", {}),
        ("Iterative-fin", {}),
        ("BNH", {"verify": False}),
        ("BNH-limits", {"rtol": 0.05}),
        ("DTLZ2", {"rtol": 0.05}),
        ("Narrow-well-exact", {}),
        ("Far-piece", {"rtol": 0.05}),
    ],
)
def test_the_promise_holds(name, options):
    result = sabba.optimize(CASES[name].problem(), seed=0, **options)
    judgement = CASES[name].judge(result)
    assert result.status == "converged"
    assert judgement.holds, judgement
    assert judgement.extent < 1.25
    assert result.measured.all() == options.get("verify", True)


def test_the_promise_holds_on_a_noisy_surface():
    case, extents = CASES["Sphere"], []
    for seed in range(3):
        result = sabba.optimize(case.problem(), seed=seed, rtol=0.15)
        judgement = case.judge(result)
        assert result.status == "converged" and judgement.holds
        extents.append(judgement.extent)
    # With boxes this wide, a single run may overstate the extent by over a quarter.
    assert np.median(extents) < 1.25


def test_a_level_tail_is_within_the_tolerance_of_the_estimate():
    def saturating(x):
        return outputs(x[..., 0], np.exp(-12 * x[..., 0]) + x[..., 1])

    case = Case(on_grid(saturating, [(0.0, 1.0)] * 2, 2001, 1))
    result = sabba.optimize(case.problem(), atol=0.05, seed=0)
    assert result.status == "converged"
    assert case.judge(result).holds
    assert result.front.estimate[:, 0].max() >= 0.95


def test_a_tail_many_times_as_long_as_the_front_is_followed_to_its_end():
    def corner(x):
        return outputs(x[..., 0], np.maximum(1 - 20 * x[..., 0], 0) - 1e-3 * x[..., 0])

    case = Case(on_grid(corner, [(0.0, 1.0)], 4001))
    result = sabba.optimize(case.problem(), atol=(0.005, 0.1), seed=0)
    assert result.front.estimate[:, 0].max() >= 1 - 0.005


def test_a_break_in_the_front_is_marked():
    result = sabba.optimize(CASES["ZDT3"].problem(), seed=0)
    first, gaps = result.front.estimate[:, 0], result.front.gaps
    # ZDT3 has no optimal design with its first objective from 0.26 to 0.41.
    assert gaps[np.abs(first - 0.33).argmin()]
    assert not gaps[(first > 0.02) & (first < 0.05)].any()


def test_the_rows_to_choose_from_lie_on_a_front_of_three_objectives():
    towns = np.array([[0.0, 0.0], [1.0, 0.0], [0.3, 0.8]])

    def distances(x):
        return ((x[..., None, :] - towns) ** 2).sum(axis=-1)

    case = Case(on_grid(distances, [(-0.5, 1.5)] * 2, 201, 201))
    result = sabba.optimize(case.problem(), rtol=0.1, seed=0)
    rows = result.front.estimate[~result.front.gaps] / result.tolerance
    front = case.front / result.tolerance
    assert (KDTree(rows).query(front, p=np.inf)[0] <= 1).mean() > 0.99
    assert (KDTree(front).query(rows, p=np.inf)[0] <= 1).mean() > 0.8
    assert not (result.front.gaps & ~tails(result)).any()
    # A level tail that left the edge on which the third objective is not traded would lie here.
    edge = distances(np.linspace(towns[0], towns[1], 50)) / result.tolerance
    edge[:, 2] = front[:, 2].max()
    assert KDTree(result.front.estimate / result.tolerance).query(edge, p=np.inf)[0].max() <= 1


def test_a_front_of_three_objectives_that_is_a_straight_line():
    def line(x):
        return np.array([x[0], 1 - x[0], 2 + 3 * x[0]])

    def simulate(x, n, rng):
        return line(x) + 0.05 * rng.normal(size=(n, 1)) * [1, -1, 3]

    result = sabba.optimize(sabba.Problem(sabba.MonteCarlo(simulate), [(0, 1)], 3), seed=0)
    assert_covers(result, line, pareto=np.linspace(0, 1, 201)[:, None])


def test_the_judge_sees_each_broken_part():
    case = CASES["BNH"]
    result = sabba.optimize(case.problem(), rtol=0.05, seed=0)
    result = replace(result, values=case.truth(result.x))
    front, shift, half = result.front, 3 * result.tolerance, len(result.x) // 2
    assert case.judge(result).holds
    for change in (
        {"values": result.values + shift},
        {"errors": result.errors + shift},
        {name: getattr(result, name)[:half] for name in ("x", "values", "errors")},
        {"front": replace(front, optimistic=front.optimistic + shift)},
        {"front": replace(front, pessimistic=front.pessimistic - shift)},
        {"front": replace(front, estimate=front.estimate + shift)},
    ):
        assert not case.judge(replace(result, **change)).holds, change
    assert case.judge(replace(result, tolerance=5 * result.tolerance)).extent > 4


def test_an_output_with_no_bound_on_part_of_the_front_is_named():
    def evaluate(request):
        error = [0.0, np.inf if request.x[0] > 0.6 else 0.0]
        return sabba.Estimate(base(request.x), error, final=True)

    result = sabba.optimize(problem_of(Own(evaluate)), **SEARCH | {"rtol": 0.03})
    assert result.status == "stalled"
    assert f"{result.schema.outputs.names[1]!r} got no error bound" in result.message


def test_failures_at_high_fidelity_do_not_pass_for_a_region_that_fails():
    def simulate(x, n, rng):
        if n > 8 and x[0] > 0.5:  # A first look comes in two calls of 8.
            raise MemoryError("too many replications")
        return base(x) + 0.2 * rng.normal(size=(n, 2))

    result = sabba.optimize(problem_of(sabba.MonteCarlo(simulate)), **SEARCH | {"rtol": 0.05})
    assert result.status == "stalled"
    assert "failed while being refined" in result.message


class Plane:
    def fit(self, data):
        self.weights = np.linalg.lstsq(np.c_[data.x, np.ones(len(data))], data.values)[0]

    def predict(self, x):
        return sabba.Box(np.c_[x, np.ones(len(x))] @ self.weights)


class CorrelatedPlane(Plane):
    def covariance(self, a, b):
        return np.zeros((2, len(a), len(b)))


@pytest.mark.parametrize("surrogate", [Plane, CorrelatedPlane])
def test_a_surrogate_that_claims_no_error_is_tested_and_widened(surrogate):
    strategy = sabba.Strategy(surrogate=surrogate(), first_designs=32)
    result = sabba.optimize(problem_of(base), strategy=strategy, verify=False, designs=100, seed=0)
    assert result.status != "converged"
    tally = list(result.diagnostics.surrogate.values())[1]
    assert tally.tested >= 8


def test_nested_costs_more_for_the_same_promise():
    case = CASES["BNH"]
    ours, nested = (
        sabba.optimize(case.problem(), rtol=0.03, seed=0, strategy=name)
        for name in ("sabba", "nested")
    )
    assert nested.status == "converged"
    assert case.judge(nested).holds
    assert nested.cost > 2 * ours.cost


def test_a_slowly_converging_solver_costs_less_than_under_nested():
    truth = CASES["Fonseca"].benchmark

    def step(x, steps):
        steps = (steps or 0) + 1
        left = 0.9**steps
        off = left * np.array([0.6 + 0.4 * np.sin(2 * x[0] + x[1]), 0.4 * np.cos(x[2]) - 0.6])
        return sabba.Iterate(truth.function(x) + off, steps, error=left)

    problem = sabba.Problem(sabba.Iterative(step), truth.bounds, 2)
    ours, nested = (sabba.optimize(problem, seed=0, strategy=name) for name in ("sabba", "nested"))
    assert ours.status == "converged"
    assert CASES["Fonseca"].judge(ours).holds
    assert ours.cost < 0.9 * nested.cost
