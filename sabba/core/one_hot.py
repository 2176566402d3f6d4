"""A surrogate that knows of no order among the values of an unordered `Choice`."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from fidelity.box import Array, Box
from sabba.problem.variables import Variables
from surrogates.protocol import Observations, Surrogate

# The optional methods that take designs, and those that do not.
_OF_DESIGNS = ("covariance", "inherited")
_OTHERS = (
    *("roughness", "pointedness", "shifted", "offsets"),
    *("memory", "restore", "takes_shared_noise"),
)


class OneHot:
    """Gives `inner` one coordinate for each value, so that any two values are equally far apart.

    It has just those optional methods of `surrogates.protocol` that `inner` has.
    """

    def __init__(self, inner: Surrogate, variables: Variables) -> None:
        self.inner, self._variables = inner, variables
        for name in _OF_DESIGNS + _OTHERS:
            if hasattr(inner, name):
                method = getattr(self, f"_{name}") if name in _OF_DESIGNS else getattr(inner, name)
                setattr(self, name, method)

    def fit(self, data: Observations) -> None:
        self.inner.fit(self._embedded(data))

    def predict(self, x: Array) -> Box:
        return self.inner.predict(self._variables.one_hot(x))

    def _covariance(self, a: Array, b: Array) -> Array:
        left = self._variables.one_hot(a)
        right = left if b is a else self._variables.one_hot(b)
        return np.asarray(self.inner.covariance(left, right))  # type: ignore[attr-defined]

    def _inherited(self, x: Array) -> Array:
        return np.asarray(self.inner.inherited(self._variables.one_hot(x)))  # type: ignore[attr-defined]

    def _embedded(self, data: Observations) -> Observations:
        cheaper = tuple(map(self._embedded, data.cheaper))
        return replace(data, x=self._variables.one_hot(data.x), cheaper=cheaper)
