"""Surrogates from scikit-learn: its Gaussian process, or any regressor."""

from __future__ import annotations

import inspect
import warnings
from typing import Any

import numpy as np
from scipy.linalg import solve_triangular
from scipy.spatial import KDTree
from sklearn.base import ClassifierMixin, clone
from sklearn.exceptions import ConvergenceWarning
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import ConstantKernel, Matern
from sklearn.model_selection import KFold
from sklearn.utils.validation import has_fit_parameter

from fidelity.box import Array, Box
from surrogates.neighbours import nearest
from surrogates.protocol import DEVIATIONS, Observations, Surrogate

# The process is cubic in its training set, which is cut to the most precise and the latest boxes.
_MOST_DESIGNS = 600
# Its parameters are fitted again when the data have grown by this factor.
_REFIT_GROWTH = 1.2
_JITTER = 1e-9
_FOLDS = 5
_NEIGHBOURS = 10


class ScikitGaussianProcess:
    """scikit-learn's Gaussian process with each box's own noise; Matérn 5/2 unless given.

    The kernel is over the unit cube and standardised outputs. The other settings of `given` hold
    as they are, and an `alpha` that was set is added to each box's own variance.
    """

    def __init__(self, given: GaussianProcessRegressor | None = None) -> None:
        self._given = GaussianProcessRegressor() if given is None else clone(given)
        if np.ndim(self._given.alpha):
            raise ValueError(
                "the surrogate's alpha must be one number, as the designs are not known yet; each "
                "box brings its own noise"
            )
        if self._given.random_state is None:
            self._given.set_params(random_state=0)
        self._kernel = self._given.kernel
        self._alpha = (
            0.0 if self._given.alpha == GaussianProcessRegressor().alpha else self._given.alpha
        )
        self._thetas: dict[int, Array] = {}
        self._fitted_at = 0

    def fit(self, data: Observations) -> None:
        refit = len(data) >= _REFIT_GROWTH * self._fitted_at
        self._fitted_at = len(data) if refit else self._fitted_at
        self._shift, self._scale = _standard(data)
        if len(data) > _MOST_DESIGNS:
            noise = (data.variance / self._scale**2).sum(axis=1)
            precise = np.argsort(noise, kind="stable")[: _MOST_DESIGNS // 2]
            spread = np.linspace(0, len(data) - 1, _MOST_DESIGNS // 2).astype(int)
            data = data[np.union1d(precise, spread)]
        lengths = np.full(data.x.shape[1], 0.5)
        kernel = self._kernel or ConstantKernel(1.0, (1e-3, 1e4)) * Matern(lengths, (0.01, 30), 2.5)
        self._models = []
        for j in range(data.values.shape[1]):
            nugget = self._alpha / (1.0 if self._given.normalize_y else self._scale[j] ** 2)
            model = clone(self._given).set_params(
                kernel=kernel.clone_with_theta(self._thetas.get(j, kernel.theta)),
                alpha=data.variance[:, j] / self._scale[j] ** 2 + nugget + _JITTER,
                optimizer=self._given.optimizer if refit else None,
                normalize_y=False,
                n_targets=None,
            )
            with warnings.catch_warnings():
                # A length at its bound only says that a variable hardly matters.
                warnings.simplefilter("ignore", ConvergenceWarning)
                model.fit(data.x, (data.values[:, j] - self._shift[j]) / self._scale[j])
            self._thetas[j] = model.kernel_.theta if refit else self._thetas[j]
            self._models.append(model)

    def predict(self, x: Array) -> Box:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Predicted variances smaller than 0")
            mean, std = np.array([m.predict(x, return_std=True) for m in self._models]).transpose(
                1, 2, 0
            )
        return Box(self._shift + self._scale * mean, DEVIATIONS * self._scale * std)

    def covariance(self, a: Array, b: Array) -> Array:
        blocks = []
        for model, scale in zip(self._models, self._scale, strict=True):
            left, right = (
                solve_triangular(model.L_, model.kernel_(model.X_train_, x), lower=True)
                for x in (a, b)
            )
            blocks.append(scale**2 * (model.kernel_(a, b) - left.T @ right))
        return np.array(blocks)

    def memory(self) -> Any:
        return [list(self._thetas.values()), self._fitted_at]

    def restore(self, memory: Any) -> None:
        self._thetas, self._fitted_at = dict(enumerate(memory[0])), memory[1]


class ScikitRegressor:
    """Any scikit-learn regressor. Its boxes come from its cross-validated errors nearby.

    The deviation at a design is the root mean square of the nearest held-out errors, weighted by
    the precision of their boxes, and grows with the distance from the data.
    """

    def __init__(self, regressor: Any) -> None:
        self._regressor = clone(regressor)
        unseeded = [
            k for k, v in regressor.get_params().items() if "random_state" in k and v is None
        ]
        self._regressor.set_params(**dict.fromkeys(unseeded, 0))

    def fit(self, data: Observations) -> None:
        self._shift, self._scale = _standard(data)
        y = (data.values - self._shift) / self._scale
        noise = data.variance / self._scale**2
        self._weights = 1 / (noise + 0.01 * noise.mean(axis=0) + 1e-12)
        self._models = self._train(data.x, y, self._weights)
        self._squares = np.empty_like(y)
        for train, test in KFold(min(_FOLDS, len(data)), shuffle=True, random_state=0).split(y):
            models = self._train(data.x[train], y[train], self._weights[train])
            self._squares[test] = (_means(models, data.x[test]) - y[test]) ** 2
        self._tree = KDTree(data.x)
        # Within a cluster every design is near another, which makes no design beside it remote.
        even = len(data) ** (-1 / data.x.shape[1])
        self._spacing = np.maximum(self._tree.query(data.x, k=2)[0][:, 1], even)

    def predict(self, x: Array) -> Box:
        distance, near = nearest(self._tree, x, _NEIGHBOURS)
        variance = np.average(self._squares[near], weights=self._weights[near], axis=1)
        reach = np.maximum(distance[:, 0] / self._spacing[near].mean(axis=1), 1.0)
        error = DEVIATIONS * np.sqrt(variance) * reach[:, None]
        return Box(self._shift + self._scale * _means(self._models, x), self._scale * error)

    def _train(self, x: Array, y: Array, weights: Array) -> list[Any]:
        weighted = has_fit_parameter(self._regressor, "sample_weight")
        return [
            clone(self._regressor).fit(
                x, column, **({"sample_weight": w / w.mean()} if weighted else {})
            )
            for column, w in zip(y.T, weights.T, strict=True)
        ]


def _means(models: list[Any], x: Array) -> Array:
    return np.column_stack([model.predict(x) for model in models])


def _standard(data: Observations) -> tuple[Array, Array]:
    """The shift and the scale that standardise each output."""
    shift, scale = data.values.mean(axis=0), data.values.std(axis=0)
    return shift, np.maximum(scale, 1e-14 * np.abs(shift) + 1e-150)


def adapt(estimator: Any) -> Surrogate:
    """The surrogate for an object with `get_params`; `None` stands for the Gaussian process."""
    if estimator is None or isinstance(estimator, GaussianProcessRegressor):
        return ScikitGaussianProcess(estimator)
    if _fits_observations(estimator):
        return estimator
    if isinstance(estimator, ClassifierMixin):
        raise TypeError(
            f"the surrogate {type(estimator).__name__} is a classifier; give a regressor"
        )
    return ScikitRegressor(estimator)


def _fits_observations(estimator: Any) -> bool:
    """Whether its `fit` is our ``fit(data)``, and not scikit-learn's ``fit(X, y)``."""
    signature = inspect.signature(estimator.fit)
    try:
        signature.bind("data")
    except TypeError:
        return False
    kinds = {parameter.kind for parameter in signature.parameters.values()}
    return not (
        {"y", "Y"} & signature.parameters.keys() or inspect.Parameter.VAR_POSITIONAL in kinds
    )
