from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import NonlinearConstraint
from scipy.spatial import KDTree

import sabba
from experiments.problems.brs import PAPER, concave_sphere, curve
from fidelity.dominance import pareto_mask
from fronts.brs import VARIANTS
from fronts.evenness import evenness
from sabba import Problem

CUBE = [(-1, 2)] * 3


def distances(x):
    """Its Pareto designs are the triangle between the three unit vectors."""
    return ((x - np.eye(3)) ** 2).sum(axis=1)


def normalised(result):
    ideal, nadir = np.array(result.settings["frame"])
    return (result.values - ideal) / (nadir - ideal)


def spacings_from(points, others, result):
    return KDTree(others / result.tolerance).query(points / result.tolerance)[0].max()


@pytest.mark.parametrize(("name", "bound"), [("convex sphere", 0.08), ("comet", 0.12)])
def test_even_reaches_its_evenness_with_few_rays(name, bound):
    result = sabba.brs(PAPER[name](), seed=0)
    assert result.status == "converged"
    assert len(result.x) == pytest.approx(1000, rel=0.03)
    assert pareto_mask(result.values).all()
    assert evenness(normalised(result)) <= bound
    assert result.settings["rays"] <= result.settings["runs"] <= 1.5 * len(result.x)
    assert result.settings["redundant_rays"] < 0.01 * result.settings["interior_rays"]
    if name == "comet":
        ideal, nadir = result.settings["frame"]
        np.testing.assert_allclose(ideal, [-70.18659, -70.18659, 3], atol=1e-4)
        # Its worst f1 and f2 lie at corners between anchors, which the outline only samples.
        np.testing.assert_allclose(nadir, [4, 4, 73.5], atol=0.1)


def test_parallel_has_the_published_evenness():
    result = sabba.brs(PAPER["bent sphere"](), variant="parallel", seed=0)
    assert evenness(normalised(result)) == pytest.approx(0.245, abs=0.03)


@pytest.mark.parametrize("variant", VARIANTS)
def test_each_variant_covers_a_front_whose_minima_are_not_unique(variant):
    result = sabba.brs(concave_sphere(), points=100, variant=variant, seed=0)
    assert len(result.x) == pytest.approx(100, rel=0.1)
    np.testing.assert_allclose(result.settings["frame"], [[0] * 3, [1] * 3], atol=1e-4)
    octant = np.abs(np.random.default_rng(0).normal(size=(2000, 3)))
    octant /= np.linalg.norm(octant, axis=1, keepdims=True)
    assert spacings_from(octant, result.values, result) < 1.5


@pytest.mark.parametrize("variant", ["even", "parallel"])
def test_a_front_that_is_a_curve_says_so(variant):
    result = sabba.brs(curve(), points=30, variant=variant, seed=0)
    assert (result.status, result.settings["dimension"]) == ("converged", 1)
    assert "a curve, not a surface" in result.message
    assert len(result.x) == pytest.approx(30, abs=2)
    np.testing.assert_allclose(result.x[:, 0], 2 * result.x[:, 1], atol=2e-3)
    steps = np.linalg.norm(np.diff(result.values / result.tolerance, axis=0), axis=1)
    np.testing.assert_allclose(steps, 1, atol=0.25)


def test_a_constant_objective_leaves_a_curve():
    problem = Problem(lambda x: (x[0], 1 - np.sqrt(x[0]) + x[1], 3), [(0, 1)] * 2, 3)
    result = sabba.brs(problem, points=20, seed=0)
    assert (result.settings["dimension"], len(result.x)) == (1, 20)
    np.testing.assert_allclose(result.x[:, 1], 0, atol=1e-6)


def test_a_front_that_is_a_point_says_so():
    problem = Problem(lambda x: (x @ x, 1 + 2 * x @ x, (x**4).sum()), CUBE, 3)
    result = sabba.brs(problem, seed=0)
    assert (result.status, result.settings["dimension"]) == ("converged", 0)
    assert "single point" in result.message
    np.testing.assert_allclose(result.values, [[0, 1, 0]], atol=1e-6)


def in_units(factors, variant):
    goals = {f"f{j}": "max" if factor < 0 else "min" for j, factor in enumerate(factors)}
    ball = NonlinearConstraint(lambda x: x @ x, -np.inf, 1, jac=lambda x: 2 * x)
    problem = Problem(lambda x: (x + x[0] / 5) * factors, CUBE, goals, constraints=ball)
    return sabba.brs(problem, points=40, variant=variant, starts=2, seed=0)


def test_signs_and_units_change_nothing_in_the_papers_variant():
    plain, other = (in_units(factors, "parallel") for factors in [(1, 1, 1), (1e9, -3, 1e-12)])
    assert len(other.x) == len(plain.x)
    assert KDTree(plain.x).query(other.x)[0].max() < 1e-3


def test_signs_and_units_change_even_only_through_rounding():
    exact, rounded = (2.0**30, -1, -(2.0**-40)), (1e9, -3, 1e-12)
    plain, same, alike = (in_units(factors, "even") for factors in [(1, 1, 1), exact, rounded])
    np.testing.assert_array_equal(same.x, plain.x)
    np.testing.assert_array_equal(same.values / exact, plain.values)
    # Many patterns are equally even, and the last digits choose among them.
    np.testing.assert_allclose(alike.tolerance / np.abs(rounded), plain.tolerance, rtol=0.01)
    assert len(alike.x) == pytest.approx(len(plain.x), abs=2)
    assert spacings_from(alike.values / rounded, plain.values, plain) < 1
    # Each objective's minimum is among the rows, whichever pattern it is.
    for values in (plain.values, alike.values / rounded):
        np.testing.assert_allclose(
            values.min(axis=0), [-1.2, -(1.04**0.5), -(1.04**0.5)], atol=1e-6
        )


def test_a_nadir_cuts_the_front_and_holds_its_knee():
    def objectives(x):
        """A bowl, and beyond the cut a step that any weighted sum would rather take."""
        step = 1 + np.tanh(30 * (x[0] - 0.85))
        return -x[0], x[1], ((1 - x) ** 2).sum() - step

    problem = Problem(objectives, [(0, 1)] * 2, {"a": "max", "b": "min", "c": "min"})
    result = sabba.brs(problem, points=20, nadir={"a": -0.6, "b": 1, "c": 2}, seed=0)
    assert result.values[:, 0].min() == pytest.approx(-0.6, abs=1e-6)
    assert result.knee().values[0] >= -0.6
    assert replace(result, settings=result.settings | {"nadir": None}).knee().values[0] < -0.8


def test_a_nadir_that_no_design_meets_is_reported():
    result = sabba.brs(Problem(distances, CUBE, 3), nadir=[0.1] * 3, seed=0)
    assert result.status == "infeasible"
    assert "within nadir; widen it" in result.message


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"points": 3}, "points must be at least 10"),
        ({"points": 10**6}, "the limit is 20,000"),
        ({"variant": "paralel"}, "did you mean 'parallel'"),
        ({"nadir": [1, 2]}, "nadir must be three finite numbers, for f1, f2, f3"),
        ({"ideal": [0, np.nan, 0]}, "ideal must be three finite numbers"),
        ({"ideal": [0, 3, 0], "nadir": [2] * 3}, "better than nadir .* for 'f2' they are 3 and 2"),
        ({"ideal": [0, 0, 5]}, "better than the front's worst value .* 'f3'"),
    ],
)
def test_a_bad_option_is_named(options, message):
    with pytest.raises(ValueError, match=message):
        sabba.brs(Problem(distances, CUBE, 3), seed=0, **options)


def test_two_objectives_are_sent_to_robbo():
    with pytest.raises(ValueError, match=r"has 2; use sabba\.robbo"):
        sabba.brs(Problem(distances, CUBE, 2))
