"""Other surrogates than the default, through `optimize`."""

import numpy as np
import pytest
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, ConstantKernel
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import PolynomialFeatures

import sabba
from surrogates.protocol import Observations
from surrogates.scikit import adapt
from tests.sabba.support import SEARCH, assert_covers, assert_same, drive, problem_of, sampled


def smooth(x):
    return np.array([x[0], (1 - x[0]) ** 2 + x[1]])


PROBLEM = problem_of(sampled(smooth))


def using(surrogate):
    return SEARCH | {"strategy": sabba.Strategy(surrogate=surrogate, first_designs=32)}


class Quadratic:
    """Weighted least squares, with the textbook's standard errors."""

    def __init__(self):
        self.terms = PolynomialFeatures(2).fit_transform

    def fit(self, data):
        a = self.terms(data.x)
        self.covariances = [np.linalg.inv(a.T @ (a / v[:, None])) for v in data.variance.T]
        weighted = (data.values / data.variance).T
        self.betas = np.array(
            [c @ a.T @ y for c, y in zip(self.covariances, weighted, strict=True)]
        )

    def predict(self, x):
        a = self.terms(x)
        variance = np.einsum("ni,kij,nj->nk", a, self.covariances, a)
        return sabba.Box(a @ self.betas.T, 3 * np.sqrt(variance))


@pytest.mark.parametrize(
    "surrogate",
    [
        "scikit-learn",
        GaussianProcessRegressor(ConstantKernel() * RBF([1.0, 1.0])),
        make_pipeline(PolynomialFeatures(2), LinearRegression()),
        Quadratic(),
    ],
    ids=["scikit-learn", "its process with a kernel", "a regressor", "the user's own"],
)
def test_the_promise_holds(surrogate):
    result = sabba.optimize(PROBLEM, budget=1e5, **using(surrogate))
    assert_covers(result, smooth)
    for tally in result.diagnostics.surrogate.values():
        assert tally.tested == len(result.diagnostics.residuals) > 0
        assert tally.held >= 0.8 * tally.tested


def test_a_run_with_scikit_learn_goes_on_to_the_same_result(tmp_path):
    options = using("scikit-learn") | {"path": tmp_path / "run.db"}
    with sabba.Study(PROBLEM, **options) as study:
        drive(study, 36)
    unbroken = sabba.optimize(PROBLEM, **using("scikit-learn"))
    assert_same(sabba.optimize(PROBLEM, **options), unbroken)


def test_a_surrogate_of_the_wrong_form_shows_in_the_tallies():
    wavy = problem_of(sampled(lambda x: smooth(x) + np.array([0, 0.5 * np.sin(12 * x[0])])))
    result = sabba.optimize(wavy, budget=3000, **using(Quadratic()))
    right, wrong = result.diagnostics.surrogate.values()
    assert wrong.held < right.held
    assert np.abs(result.diagnostics.residuals[:, 1]).max() > 3


def test_a_surrogate_that_returns_no_box_is_told_so():
    class Bare(Quadratic):
        def predict(self, x):
            return super().predict(x).center

    with pytest.raises(ValueError, match=r"predict must return a Box.*got ndarray"):
        sabba.optimize(PROBLEM, **using(Bare()))


@pytest.mark.parametrize("estimator", [None, LinearRegression()], ids=["process", "regressor"])
@pytest.mark.parametrize("gap", [1e-12, 0.1])
def test_exact_designs_that_all_but_coincide_and_a_constant_output(estimator, gap):
    x = np.r_[0.5 + gap * np.linspace(0, 1, 20), np.linspace(0, 1, 30)][:, None]
    values = np.c_[1e9 * x, np.full(50, 7.0)]
    surrogate = adapt(estimator)
    surrogate.fit(Observations(x, values, 0 * values, 0 * values))
    boxes = surrogate.predict(np.array([[0.5], [0.123]]))
    np.testing.assert_allclose(boxes.center, [[5e8, 7], [1.23e8, 7]], rtol=1e-3)
    assert (boxes.error <= [1e7, 1e-6]).all()
