import numpy as np
import pytest
from sklearn.base import BaseEstimator
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.pipeline import make_pipeline

import sabba
from surrogates.protocol import DEVIATIONS, Observations
from surrogates.scikit import ScikitRegressor, adapt

PROBLEM = sabba.Problem(lambda x: pytest.fail("the simulator ran"), [(0, 1)], 2)


class Own(BaseEstimator):
    def fit(self, data, verbose=False):
        pass

    def predict(self, x):
        return sabba.Box(np.zeros((len(x), 2)), 1.0)


def test_a_surrogate_with_get_params_is_told_from_a_regressor_by_its_fit():
    own, pipeline = Own(), make_pipeline(LinearRegression())
    assert sabba.Strategy(surrogate=own).new_surrogate(PROBLEM, 0) is own
    assert isinstance(adapt(pipeline), ScikitRegressor)


@pytest.mark.parametrize(
    "settings", [{"optimizer": None}, {"alpha": 0.1}, {"n_restarts_optimizer": 2, "alpha": 0.01}]
)
def test_a_gaussian_process_keeps_its_settings(settings):
    x, new = np.linspace(0, 1, 7)[:, None], np.array([[0.1], [0.55]])
    values = 50 * np.sin(5 * x)
    given = GaussianProcessRegressor(RBF(0.1), normalize_y=True, random_state=1, **settings)
    surrogate = adapt(given)
    surrogate.fit(Observations(x, values, 0 * values, 0 * values))
    boxes, (mean, std) = surrogate.predict(new), given.fit(x, values).predict(new, return_std=True)
    np.testing.assert_allclose(
        np.c_[boxes.center, boxes.error / DEVIATIONS], np.c_[mean, std], 1e-4
    )


@pytest.mark.parametrize(
    ("surrogate", "said"),
    [(GaussianProcessRegressor(alpha=np.ones(3)), "alpha"), (LogisticRegression(), "classifier")],
)
def test_what_cannot_be_used_is_refused_before_any_simulation(surrogate, said):
    with pytest.raises((TypeError, ValueError), match=said):
        sabba.optimize(PROBLEM, strategy=sabba.Strategy(surrogate=surrogate))
