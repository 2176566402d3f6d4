"""Any design's outputs, and the variables that they depend on, from a result alone."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from scipy.spatial import KDTree
from scipy.stats import sobol_indices, uniform

from fidelity.box import Array, Box
from sabba.problem.plateaus import penalised
from sabba.result.observations import observed, readings_in
from sabba.result.output_model import OutputModel
from sabba.result.records import ResultRecord

# A design may lie on either side of a plateau's edge, unless the nearest one seen on one side is
# this many times nearer than that on the other.
_DOUBT = 2.0
# Sobol' indices take n (d + 2) predictions. These are about the most to make, and the range of n.
_PREDICTIONS, _SAMPLES = 2**16, (2**8, 2**12)

_FITTED: WeakKeyDictionary[ResultRecord, Predictor] = WeakKeyDictionary()


def predictor_of(result: ResultRecord) -> Predictor:
    """It is fitted when first asked for, and lasts as long as the result."""
    if result not in _FITTED:
        _FITTED[result] = Predictor(result)
    return _FITTED[result]


class Predictor:
    """A model of each output. Penalty values are left out of it, and put back where they occur."""

    def __init__(self, result: ResultRecord) -> None:
        variables, outputs = self._variables, self._outputs = (
            result.schema.variables,
            result.schema.outputs,
        )
        levels = readings_in(result)
        if len(levels[-1].u) == 0:
            raise ValueError(
                f"this run ({result.status}) measured no design to an error bound, so there is "
                "nothing to predict from"
            )
        if variables.dimension == 0:
            raise ValueError("every variable is fixed by its bounds, so there is nothing to vary")
        penalties = [penalised(each.u, Box(each.center, each.error), outputs) for each in levels]
        self._models = []
        for j in range(len(outputs)):
            *cheaper, truth = (
                observed(each[~penalty[:, j]], j, variables)
                for each, penalty in zip(levels, penalties, strict=True)
            )
            self._models.append(OutputModel(replace(truth, cheaper=tuple(cheaper))))
        self._truth, self._penalties = levels[-1], penalties[-1]

    def predict(self, x: Any) -> Box:
        """Boxes (n, outputs) for designs as the user gives them, in the user's units and signs."""
        variables = self._variables
        if getattr(x, "ndim", 0) == 2 and len(x) == 0:
            return Box(np.empty((0, len(self._models))))
        at = variables.one_hot(variables.to_unit(variables.check(x, "x")))
        if not np.isfinite(at).all():
            raise ValueError("x must be finite")
        center, error = np.empty((2, len(at), len(self._models)))
        for j, model in enumerate(self._models):
            boxes = self._with_penalty(j, at, model.predict(at))
            center[:, j], error[:, j] = boxes.center, boxes.error
        return Box(center * self._outputs.signs, error)

    @cached_property
    def importance(self) -> Array:
        """(variables, outputs): total indices, with each variable even over its unit interval."""
        variables, d = self._variables, self._variables.dimension
        if not variables.bounded:
            name = variables.names[int(np.isinf(variables.high - variables.low).argmax())]
            raise ValueError(f"importance is taken over the bounds, and {name!r} has none")

        def centers(u: Array) -> Array:
            at = variables.one_hot(variables.snap(u.T))
            if min(model.covers(at).mean() for model in self._models) < 0.5:
                raise ValueError(
                    "importance is taken over the bounds, and this run's designs are too few or "
                    "too alike to speak of most of them; let it run further"
                )
            values = np.array([model.center(at) for model in self._models])
            # SciPy mishandles a single index, so the first output is given twice.
            return np.vstack([values, values[:1]])

        n = int(np.clip(2 ** int(np.log2(_PREDICTIONS / (d + 2))), *_SAMPLES))
        with np.errstate(invalid="ignore", divide="ignore"):
            found = sobol_indices(func=centers, n=n, dists=[uniform()] * d, rng=0)
        indices = np.zeros((len(variables), len(self._models)))
        indices[variables.free] = found.total_order.reshape(-1, d)[:-1].T.clip(0, 1)
        return indices

    def _with_penalty(self, j: int, at: Array, boxes: Box) -> Box:
        """Where the edge of a plateau may lie, a box holds the values on both of its sides."""
        if not (penalty := self._penalties[:, j]).any():
            return boxes
        truth = self._truth
        designs = self._variables.one_hot(truth.u)
        to_on, to_off = (KDTree(designs[rows]).query(at)[0] for rows in (penalty, ~penalty))
        on, off = to_on <= _DOUBT * to_off, to_off <= _DOUBT * to_on
        plateau = Box(truth.center[penalty, j], truth.error[penalty, j])
        lower = np.minimum(
            np.where(off, boxes.lower, np.inf), np.where(on, plateau.lower.min(), np.inf)
        )
        upper = np.maximum(
            np.where(off, boxes.upper, -np.inf), np.where(on, plateau.upper.max(), -np.inf)
        )
        center = np.where(to_on < to_off, np.median(plateau.center), boxes.center)
        return Box(center, np.maximum(upper - center, center - lower))
