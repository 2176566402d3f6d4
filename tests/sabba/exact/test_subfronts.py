import numpy as np
import pytest

import sabba
from experiments.problems.knees import KNEE_CASES, TABLE_1, zlt1
from sabba import Problem
from sabba.benchmarks import DTLZ2

# MCM and the weights inside, from an independent implementation. All but GRV1 round to Table 1.
EXPECTED = {
    "ZLT1": [(0.089520, 305), (0.152898, 297), (0.083705, 287)],
    "GRV1": [(0.009288, 217), (0.073575, 209), (0.017173, 223)],
    "VFM1": [(0.026035, 228), (0.082396, 230), (0.054625, 237)],
    "ZLT1q": [(0.011145, 314), (0.097357, 290), (0.017628, 308)],
}
TWO = [(0.8, 0.1, 0.1), (0.1, 0.1, 0.8)]


@pytest.mark.parametrize("column", range(3))
@pytest.mark.parametrize("name", EXPECTED)
def test_table_1(name, column):
    (problem, center), (kind, (size, *_)) = KNEE_CASES[name], list(TABLE_1[name].items())[column]
    found = sabba.subfront(problem, center, neighborhood=kind, size=size, normalize=False)
    assert (found.mcm, len(found.x)) == pytest.approx(EXPECTED[name][column], abs=2e-6)


def test_designs_and_sensitivity_are_in_the_users_units():
    units = np.array([1e3, -1, 1])
    objectives = {"a": "min", "b": "max", "c": "min"}
    problem = Problem(
        lambda x: units * ((x - np.eye(3)) ** 2).sum(axis=1), [(-2, 2)] * 3, objectives
    )
    found = sabba.subfront(problem, [2, 1, 1], divisions=12)
    np.testing.assert_allclose(found.x, found.weights, atol=1e-4)
    np.testing.assert_allclose(found.values[0], problem.provider.function(found.x[0]))
    offsets = np.array([0.5, 0.25, 0.25]) - np.eye(3)
    np.testing.assert_allclose(
        found.sensitivities[0] / units[:, None], -2 * offsets @ offsets.T, atol=1e-4
    )


def test_adaptive_neighborhoods_are_alike_in_size():
    ellipsoid, cassini, ball = (
        sabba.subfront(zlt1(), (0.7, 0.17, 0.13), neighborhood=kind, divisions=20)
        for kind in ("ellipsoid", "cassini", "ball")
    )
    assert 0.05 < ellipsoid.share < 0.4
    assert ellipsoid.share == cassini.share == ball.share
    assert ellipsoid.mcm > ball.mcm


def test_several_centers():
    def rows(weights, **options):
        return set(map(tuple, sabba.subfront(zlt1(), weights, divisions=12, **options).weights))

    assert rows(TWO) == rows(TWO[0]) | rows(TWO[1])
    assert rows(TWO, combine="centroid") == rows(np.mean(TWO, axis=0))
    average = sabba.subfront(zlt1(), TWO, combine="average", divisions=12)
    offsets = np.array(TWO)[:, None] - np.eye(3)
    np.testing.assert_allclose(average.centers, [(0.45, 0.1, 0.45)])
    np.testing.assert_allclose(
        average.sensitivities[0], -2 * (offsets @ offsets.mT).mean(0), atol=1e-4
    )


@pytest.mark.parametrize(
    ("weights", "options", "words"),
    [
        ([1, 1], {}, r"one number for each objective \(f1, f2, f3\)"),
        ([0, 0, 0], {}, "not all zero"),
        (TWO, {"neighborhood": "elipsoid"}, "did you mean 'ellipsoid'"),
        (TWO, {"combine": "all"}, "combine is 'all'"),
        (TWO, {"size": -1}, "size must be a positive"),
        (TWO, {"size": 1e-9}, "larger size"),
        (TWO, {"divisions": 10**4}, "the limit is"),
    ],
)
def test_bad_arguments_are_named(weights, options, words):
    with pytest.raises(ValueError, match=words):
        sabba.subfront(zlt1(), weights, **options)


def test_a_concave_front_is_refused():
    with pytest.raises(ValueError, match="straight or concave"):
        sabba.subfront(DTLZ2.exact(), [0.4, 0.6])
