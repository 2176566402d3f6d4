"""Four objectives: values and coverage are promised, and no band is drawn."""

import moocore
import numpy as np
import pytest

import sabba
from fronts.indicators import epsilon

SITES = np.array([[0.2, 0.2], [0.8, 0.2], [0.2, 0.8], [0.8, 0.8]])
SIGNS = np.array([1, 1, 1, -1])


def distances(x):
    return SIGNS * ((np.asarray(x)[..., None, :] - SITES) ** 2).sum(axis=-1)


PROBLEM = sabba.Problem(distances, [(0, 1)] * 2, {"a": "min", "b": "min", "c": "min", "d": "max"})


@pytest.fixture(scope="module")
def result():
    return sabba.optimize(PROBLEM, seed=0, strategy=sabba.Strategy(first_designs=32))


def test_the_designs_cover_the_front_at_the_default_tolerance(result):
    square = 0.2 + 0.6 * np.indices((61, 61)).reshape(2, -1).T / 60
    found, true = (SIGNS * distances(x) / result.achieved for x in (result.x, square))
    assert result.status == "converged" and epsilon(found, true) <= 2
    np.testing.assert_allclose(result.achieved, 0.072, rtol=0.2)


def test_no_band_is_drawn_or_promised(result):
    assert result.front.estimate.shape == (0, 4) and "band" not in result.message


def test_the_knee_of_four_sites_is_between_them(result):
    np.testing.assert_allclose(result.knee().x, 0.5, atol=0.12)


def test_another_optimizer_takes_four_objectives_too():
    found = sabba.optimize(PROBLEM, optimizer="random", designs=30, strategy="recursive", seed=0)
    best = moocore.is_nondominated(SIGNS * found.designs.values)
    assert len(found.x) == best.sum() < 30
