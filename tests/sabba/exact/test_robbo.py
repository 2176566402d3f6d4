import numpy as np
import pytest
from scipy.interpolate import PchipInterpolator
from scipy.optimize import LinearConstraint
from scipy.spatial import KDTree

import sabba
from experiments.problems.robbo import p_norm, prepared
from fidelity.dominance import pareto_mask
from fronts.robbo_baselines import sample_by
from sabba import Problem
from sabba.benchmarks import BNH, FONSECA, TRIANGLE, TRUSS

SQUARE = [(0, 1)] * 2
# From an independent implementation: for each p, S1 and S2 at each of the two tolerances.
TOLERANCES = (0.015, 0.015), (0.01, 0.03)
COUNTS = {
    0.3: [(12, 11), (10, 11)],
    0.5: [(24, 25), (19, 18)],
    1: [(35, 65), (19, 33)],
    2: [(27, 27), (20, 21)],
    4: [(16, 15), (13, 13)],
    7: [(12, 11), (10, 10)],
}


def base(x):
    return np.array([x[0], 1 - np.sqrt(x[0]) + x[1]])


def distance(points, others, tolerance):
    """The furthest that one of `points` is from all `others`, in tolerances."""
    return KDTree(others / tolerance).query(points / tolerance, p=np.inf)[0].max()


def random_front(rng, smooth):
    """A falling curve of t in [0, 1], with steep and nearly level stretches, in random units."""
    steps = rng.dirichlet(np.full(rng.integers(2, 9), 0.7), 2).T + 1e-3
    knots = np.vstack([[0, 0], np.cumsum(steps, axis=0)])
    ts = knots.sum(axis=1) / knots[-1].sum()
    units = 10 ** rng.uniform(-3, 3, 2)
    knots = (knots * [1, -1] + rng.normal(0, 3, 2)) * units
    if smooth:
        return PchipInterpolator(ts, knots), units
    return lambda t: np.stack([np.interp(t, ts, column) for column in knots.T], axis=-1), units


@pytest.mark.parametrize("p", COUNTS)
def test_the_sample_counts_on_the_papers_problem(p):
    solver, anchors = prepared(p_norm(p), starts=2)
    for rtol, counts in zip(TOLERANCES, COUNTS[p], strict=True):
        result = sabba.robbo(p_norm(p), rtol=rtol, seed=0)
        bisected = sample_by("S2", solver, anchors, anchors.scale * rtol)
        assert (len(result.x), len(bisected.samples)) == counts
        assert (result.status, result.settings["worst_case"]) == ("converged", 35)
        # The norm is infinitely steep at the axes, so the distance is taken along the diagonal.
        below, above = (((result.values + d).clip(0) ** p).sum(axis=1) for d in (-1e-4, 1e-4))
        assert (below <= 10**p).all() and (above >= 10**p).all()


@pytest.mark.parametrize("seed", range(24))
def test_realizations_on_a_random_front_are_balanced_and_within_tolerance(seed):
    rng = np.random.default_rng(seed)
    curve, units = random_front(rng, smooth=seed % 2)
    truth, rtol = curve(np.linspace(0, 1, 20_001)), rng.uniform(0.015, 0.1, 2)
    problem = Problem(lambda x: curve(x[0]) + units * (x[1] - 0.3) ** 2, SQUARE, 2)
    result = sabba.robbo(problem, rtol=rtol, seed=seed)
    tolerance, estimate = result.tolerance, result.front.estimate
    assert result.status == "converged"
    assert not result.front.gaps.any()
    np.testing.assert_allclose(tolerance, rtol * np.ptp(truth, axis=0), rtol=2e-3)
    assert len(result.x) <= result.settings["worst_case"] == np.ceil((1 / rtol).sum() / 4) + 1
    assert distance(estimate, truth, tolerance) <= 1.005
    widest = np.abs(result.front.pessimistic - estimate)[:, 0].argmax()
    for point in estimate[[0, -1, widest, *rng.integers(len(estimate), size=5)]]:
        design = result.realize(point)
        errors = (design.values - point) / tolerance
        assert np.abs(errors).max() <= 1 + 1e-4
        assert errors[0] == pytest.approx(errors[1], abs=1e-3)
        assert distance(design.values[None], truth, tolerance) < 0.01


@pytest.mark.parametrize("benchmark", [BNH, TRUSS, FONSECA, TRIANGLE], ids=lambda b: b.name)
def test_the_estimate_is_within_tolerance_of_a_known_front(benchmark):
    result = sabba.robbo(benchmark.exact(), seed=0)
    assert result.status == "converged"
    np.testing.assert_allclose(result.tolerance, 0.02 * benchmark.extent, rtol=1e-3)
    assert distance(benchmark.front, result.front.estimate, result.tolerance) <= 1
    np.testing.assert_allclose(benchmark.function(result.x), result.values)


def test_gaps_are_marked_and_never_realized():
    def zdt3(x):
        size = 1 + 9 * x[1]
        return np.array([x[0], size - np.sqrt(x[0] * size) - x[0] * np.sin(10 * np.pi * x[0])])

    curve = zdt3([np.linspace(0, 1, 20_001), 0]).T
    truth = curve[pareto_mask(curve)]
    result = sabba.robbo(Problem(zdt3, SQUARE, 2), seed=0)
    front, tolerance = result.front, result.tolerance
    assert result.status == "converged"
    assert "4 gap(s)" in result.message
    assert distance(result.values, truth, tolerance) < 0.05
    assert distance(truth, front.estimate[~front.gaps], tolerance) <= 1
    assert distance(front.estimate[~front.gaps], truth, tolerance) <= 1
    with pytest.raises(ValueError, match="lies in a gap"):
        result.realize(front.estimate[front.gaps][20])


def test_a_budget_sets_the_count_and_a_ratio_the_tolerances():
    result = sabba.robbo(Problem(base, SQUARE, 2), budget=7, ratio=3, seed=0)
    assert len(result.x) == 7
    np.testing.assert_allclose(result.tolerance, [4 / 24, 4 / 72], rtol=1e-3)
    assert (np.abs(result.front.pessimistic - result.front.estimate) <= result.tolerance).all()


def test_the_worst_case_is_shown_once_the_anchors_are_known(capsys):
    sabba.robbo(Problem(base, SQUARE, 2), atol={"f1": 0.03, "f2": 0.06}, seed=0, progress=True)
    assert "at most 14 samples" in capsys.readouterr().err.splitlines()[0]


@pytest.mark.parametrize(
    ("factors", "shift"), [((1, -1), 0), ((-1, -1), 0), ((1e9, 1e-12), 0), ((-3, 0.7), 1000)]
)
def test_signs_and_units_change_nothing(factors, shift):
    plain = sabba.robbo(Problem(base, SQUARE, 2), rtol=(0.02, 0.05), seed=0)
    goals = {f"f{j}": "max" if factor < 0 else "min" for j, factor in enumerate(factors)}
    problem = Problem(lambda x: base(x) * factors + shift, SQUARE, goals)
    other = sabba.robbo(problem, rtol=(0.02, 0.05), seed=0)
    np.testing.assert_allclose(other.x, plain.x, atol=1e-4)
    np.testing.assert_allclose(other.tolerance / np.abs(factors), plain.tolerance, rtol=1e-4)
    point = plain.front.estimate[30]
    assert distance((other.front.estimate - shift) / factors, plain.front.estimate, 1) < 0.01
    design = other.realize(point * factors + shift)
    np.testing.assert_allclose(design.x, plain.realize(point).x, atol=1e-4)


def test_limits_and_constraints_hold():
    problem = Problem(
        lambda x: (x[0] ** 2, x[1] ** 2, x[2]),
        [(0, 1)] * 3,
        2,
        limits={"third": (None, 0.2)},
        constraints=LinearConstraint([1, 1, 1], 1, 1),
    )
    result = sabba.robbo(problem, rtol=0.05, seed=0)
    assert (result.limited["third"].values <= 0.2).all()
    np.testing.assert_allclose(result.x.sum(axis=1), 1, atol=1e-8)
    np.testing.assert_allclose(np.sqrt(result.values).sum(axis=1), 0.8, atol=1e-5)


def test_anchors_are_not_merely_weakly_optimal():
    problem = Problem(lambda x: (max(x[0], 0.25), 1 - x[0] + x[1]), SQUARE, 2)
    ends = sabba.robbo(problem, rtol=0.1, seed=0).values[[0, -1]]
    np.testing.assert_allclose(ends, [[0.25, 0.75], [1, 0]], atol=1e-4)


@pytest.mark.parametrize("function", [lambda x: (x @ x, 1 + 2 * x @ x), lambda x: (x @ x, 1)])
def test_objectives_that_do_not_conflict_give_one_design(function):
    result = sabba.robbo(Problem(function, [(-1, 2)] * 2, 2), seed=0)
    assert result.status == "converged"
    assert "do not conflict" in result.message
    np.testing.assert_allclose(result.values, [[0, 1]], atol=1e-6)


def test_a_point_far_from_the_front_is_not_realized():
    result = sabba.robbo(Problem(base, SQUARE, 2), rtol=0.05, seed=0)
    with pytest.raises(ValueError, match=r"tolerances from the front; choose one on front\."):
        result.realize([0.9, 0.9])


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"rtol": 2}, ValueError, "must be below 1"),
        ({"rtol": [0.1] * 3}, ValueError, "one for each of the 2 objectives"),
        ({"rtol": 1e-6}, ValueError, "the limit is 5,000, so raise rtol"),
        ({"atol": 1e-6}, ValueError, "the limit is 5,000, so raise atol"),
        ({"atol": -1}, ValueError, "atol must be positive"),
        ({"rtol": 0.1, "budget": 5}, ValueError, "rtol and budget each set the tolerance"),
        ({"ratio": 2}, ValueError, "ratio goes with budget"),
        ({"budget": 1}, ValueError, "budget must be at least 2"),
        ({"budget": 5, "ratio": np.inf}, ValueError, "ratio must be finite"),
        ({"starts": 0}, ValueError, "starts must be at least 1"),
        ({"seed": "one"}, TypeError, "seed must be a whole number"),
        ({"path": 3}, TypeError, "path must be the name of a file"),
        ({"progress": "yes"}, TypeError, "progress must be True, False or None"),
        ({"sede": 1}, TypeError, "sede"),
    ],
)
def test_a_bad_option_is_named(options, error, message):
    with pytest.raises(error, match=message):
        sabba.robbo(Problem(base, SQUARE, 2), **options)


@pytest.mark.parametrize(
    ("problem", "error", "message"),
    [
        (base, TypeError, "problem must be a sabba.Problem"),
        (BNH.noisy(), TypeError, "MonteCarlo; use sabba.optimize"),
        (Problem(base, SQUARE, 3), ValueError, "has 3; use sabba.brs"),
        (Problem(base, {"n": sabba.Integer(0, 5), "y": (0, 1)}, 2), ValueError, "Integer 'n'"),
        (Problem(lambda x: (1, 2, 3), SQUARE, 2), ValueError, "expected .* 2 "),
        (Problem(base, SQUARE, 2, gradient=lambda x: np.eye(2)), ValueError, "disagrees .* 'f2'"),
        (Problem(base, SQUARE, 2, gradient=lambda x: x), ValueError, r"shape \(2, 2\)"),
    ],
)
def test_a_problem_that_does_not_fit_is_refused(problem, error, message):
    with pytest.raises(error, match=message):
        sabba.robbo(problem, seed=0)
