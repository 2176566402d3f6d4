import numpy as np
import pytest
from scipy.optimize import LinearConstraint

import sabba
from experiments.problems.knees import KNEE_CASES, vfm1
from fidelity.provider import SimulationError
from fronts.simplex import lattice
from sabba import Problem
from sabba.benchmarks import BNH, DTLZ2, SPHERE

FREE, SQUARE = (None, None), [(0, 1)] * 2


def base(x):
    """Its knee is at x = (0.25, 0), where the slope of the front is -1."""
    return np.array([x[0], 1 - np.sqrt(x[0]) + x[1]])


@pytest.mark.parametrize(
    ("name", "weights", "values", "mcf"),
    [
        ("ZLT1", 1 / 3, 2 / 3, 1),
        ("ZLT1q", 0.2, 0.8, 1),
        ("GRV1", (0.530122, 0.469878, 0), (-0.498812, 0.356679, 0.336517), 1.181204),
        ("VFM1", (0.5, 0.5, 0), (1, 2, 3), 2**0.5),
        ("VFM1constr", (0.5, 0.5, 0), (1, 2, 3), 2**0.5),
        ("GRV2", 0.5, 2, 1),
        ("DAS1", 0.5, (1.335718, 0.692801), 1),
        ("DO2DK, r = 1", 0.5, 1.050253, 1),
        ("DO2DK, r = 0.5", 0.5, 1.050253, 1),
    ],
)
def test_the_papers_knees(name, weights, values, mcf):
    found = sabba.knee(KNEE_CASES[name][0], normalize=False)
    np.testing.assert_allclose(found.weights, weights, atol=5e-5)
    np.testing.assert_allclose(found.values, values, atol=3e-5)
    assert found.mcf == pytest.approx(mcf, abs=2e-6)
    assert found.distinct


def test_a_knee_on_a_curved_constraint():
    found = sabba.knee(vfm1(0.4), normalize=False)
    np.testing.assert_allclose(np.abs(found.x), 0.2**0.5, atol=1e-5)
    assert found.mcf == pytest.approx(1, abs=1e-5)
    assert found.x @ found.x <= 0.4


@pytest.mark.parametrize("method", ["nelder-mead", "direct"])
@pytest.mark.parametrize("name", ["GRV2", "ZLT1"])
def test_each_search_finds_the_knee(name, method):
    problem, start = KNEE_CASES[name]
    found = sabba.knee(problem, False, method=method, start=None if method == "direct" else start)
    np.testing.assert_allclose(found.weights, 1 / len(start), atol=1e-5)


def test_four_lopsided_objectives_beat_a_fine_lattice():
    corners = np.random.default_rng(0).normal(size=(4, 3))
    gradients = 2 * ((lattice(4, 61) @ corners)[:, None] - corners)
    norms = np.linalg.norm(gradients @ gradients.mT, axis=1)
    norms = norms[norms.min(axis=1) > 0]
    problem = Problem(
        lambda x: ((x - corners) ** 2).sum(axis=1),
        [FREE] * 3,
        4,
        gradient=lambda x: 2 * (x - corners),
    )
    assert 1 <= sabba.knee(problem, False).mcf <= (norms.max(axis=1) / norms.min(axis=1)).min()


@pytest.mark.parametrize(("factor", "offset"), [(1, 0), ([1e9, 1e-12], 0), (1, 1e3), ([1, -1], 0)])
def test_units_and_signs_do_not_move_the_knee(factor, offset):
    objectives = {"a": "min", "b": "max" if np.min(factor) < 0 else "min"}
    found = sabba.knee(Problem(lambda x: base(x) * factor + offset, SQUARE, objectives))
    np.testing.assert_allclose(found.x, [0.25, 0], atol=1e-3)
    np.testing.assert_allclose((found.values - offset) / factor, [0.25, 0.5], atol=1e-3)


@pytest.mark.parametrize("bounds", [FREE, (-1e3, 1e3), (-1, None)])
def test_three_objectives_in_any_units_and_bounds(bounds):
    def objectives(x):
        squares = ((x - np.eye(3)) ** 2).sum(axis=1)
        return (squares + squares**2) * [1e6, 1, -1e-6]

    found = sabba.knee(Problem(objectives, [bounds] * 3, {"a": "min", "b": "min", "c": "max"}))
    np.testing.assert_allclose(found.x, 1 / 3, atol=1e-3)
    assert found.mcf == pytest.approx(1, abs=1e-3)


def test_limits_and_fixed_variables_hold():
    variables = {"a": (0, 1), "b": (0, 0)}
    problem = Problem(lambda x: [*base(x), x[0]], variables, 2, limits={"size": (None, 0.64)})
    found = sabba.knee(problem)
    np.testing.assert_allclose(found.x, [0.16, 0], atol=1e-4)
    assert found.limited["size"].values == found.x[0]


@pytest.mark.parametrize(
    ("problem", "middle"),
    [
        (Problem(lambda x: [x[0], 1 - x[0] + x[1]], SQUARE, 2), 0.5),
        (DTLZ2.exact(), 2**-0.5),
        (SPHERE.exact(), 3**-0.5),
        (Problem(lambda x: x, [(0, 1)] * 3, 3, constraints=LinearConstraint([1, 1, 1], 1)), 1 / 3),
    ],
    ids=["line", "circle", "sphere", "plane"],
)
def test_a_straight_or_concave_front_has_no_distinct_knee(problem, middle):
    found = sabba.knee(problem)
    assert not found.distinct
    assert "no distinct knee" in found.message
    np.testing.assert_allclose(found.values, middle, atol=1e-3)


@pytest.mark.parametrize("second", [lambda x: 3.0, lambda x: 2 * (x[0] - 0.3) ** 2])
def test_objectives_that_do_not_conflict(second):
    found = sabba.knee(Problem(lambda x: [(x[0] - 0.3) ** 2, second(x)], SQUARE, 2))
    assert not found.distinct
    assert "single point" in found.message
    assert found.x[0] == pytest.approx(0.3, abs=1e-5)


def test_an_objective_that_is_constant_on_the_front_is_held_at_its_best():
    found = sabba.knee(
        Problem(lambda x: [x[0] ** 2, (x[0] - 1) ** 2, (x[1] - 0.3) ** 2], SQUARE, 3)
    )
    np.testing.assert_allclose(found.x, [0.5, 0.3], atol=1e-4)
    assert found.mcf == 1


def test_a_pinned_corner_is_not_a_minimum_of_zero():
    cuts = LinearConstraint(np.ones((3, 3)) + 3 * np.eye(3), 1)
    found = sabba.knee(Problem(lambda x: x, [(0, 1)] * 3, 3, constraints=cuts))
    np.testing.assert_allclose(found.x, 1 / 6, atol=1e-6)
    assert np.isnan(found.mcf)
    assert "undefined" in found.message


def test_failures_are_avoided_and_counted():
    found = sabba.knee(Problem(lambda x: base(x) if x[0] <= 0.64 else None, SQUARE, 2))
    assert found.x[0] == pytest.approx(0.16, abs=1e-3)
    assert "failed" in found.message


@pytest.mark.parametrize(
    ("problem", "words"),
    [
        (Problem(lambda x: x[7], SQUARE, 2), "IndexError"),
        (Problem(lambda x: [*x, x[0]], SQUARE, 2, limits={"c": (2, None)}), "no feasible"),
        (Problem(lambda x: [x[0], x[0] ** 2], [FREE], 2), "'f1'"),
    ],
    ids=["typo", "infeasible", "unbounded"],
)
def test_a_problem_without_an_answer_says_why(problem, words):
    with pytest.raises(SimulationError, match=words):
        sabba.knee(problem)


@pytest.mark.parametrize(
    ("problem", "options", "words"),
    [
        (BNH.noisy(), {}, "sabba.optimize"),
        (Problem(sum, SQUARE, 1), {}, "from 2 to"),
        (BNH.exact(), {"method": "nelder_mead"}, "did you mean 'nelder-mead'"),
        (BNH.exact(), {"start": [1, 2, 3]}, "start must have one number"),
        (BNH.exact(), {"start": [1, -1]}, "not negative"),
        (BNH.exact(), {"start": [1, 1], "method": "direct"}, "no effect"),
        (BNH.exact(), {"normalize": "no"}, "True or False"),
    ],
)
def test_bad_arguments_are_named(problem, options, words):
    with pytest.raises((TypeError, ValueError), match=words):
        sabba.knee(problem, **options)


def test_the_knee_of_a_traced_curve():
    result = sabba.robbo(
        Problem(lambda x: base(x) * [1, -50], SQUARE, {"a": "min", "b": "max"}), rtol=0.1, seed=0
    )
    np.testing.assert_allclose(result.knee().values, [0.25, -25], rtol=2e-3)


def test_the_knee_of_a_traced_surface():
    found = sabba.brs(
        Problem(lambda x: ((x - np.eye(3)) ** 2).sum(axis=1) * [1, 10, 100], [(-1, 2)] * 3, 3),
        points=15,
        seed=0,
    ).knee()
    np.testing.assert_allclose(found.x, 1 / 3, atol=1e-3)
