"""Keeps a study's surrogate fitted to its archive, and puts its predictions to the test."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import Any

from scipy.special import ndtr, ndtri

from fidelity.box import Box, Indices
from sabba.core.loop import Context
from sabba.core.one_hot import OneHot
from sabba.core.training_data import TrainingData
from surrogates.calibration import Calibrated
from surrogates.protocol import DEVIATIONS, Resumable, Surrogate

# The confidence at which a surrogate's boxes are DEVIATIONS wide. At any other, the chance that
# one box misses is in proportion to the chance allowed for the whole promise.
_USUAL_CONFIDENCE = 0.95


class Modeller:
    """The surrogate is made when first needed, so a run that needs none imports none."""

    training: TrainingData

    def __init__(self, context: Context) -> None:
        self._context = context
        self._stored: Any = None
        share = (1 - context.options.confidence) / (1 - _USUAL_CONFIDENCE)
        self.deviations = float(-ndtri(share * ndtr(-DEVIATIONS)))

    @cached_property
    def _surrogate(self) -> Surrogate:
        options = self._context.options
        surrogate = options.strategy.new_surrogate(self._context.problem, options.seed)
        if isinstance(surrogate, Resumable) and self._stored is not None:
            kind, memory = self._stored
            if kind == type(surrogate).__name__:
                surrogate.restore(memory)
        variables = self._context.problem.variables
        # The paper's stand-in calls the true function, and assumes nothing.
        embeds = variables.unordered and not options.strategy.simulated
        return OneHot(surrogate, variables) if embeds else surrogate

    def fit(self, cheaper: tuple[int, ...] = (), *, widen: bool = True) -> Calibrated:
        self.training = training = TrainingData(self._context, cheaper)
        tests = training.tests if widen else replace(training.tests, stale=len(training.tested))
        return Calibrated(self._surrogate, training.data, tests, self.deviations)

    def fit_plainly(self) -> Surrogate:
        """Without calibration, for a surrogate whose errors hold by construction."""
        self._surrogate.fit(TrainingData(self._context).data.unshared())
        return self._surrogate

    def put_to_test(self, belief: Calibrated, rows: Indices) -> Box:
        """Predict rows that have no data yet, and keep the predictions for when they do."""
        archive = self._context.archive
        mean, std = belief.raw(archive.u[rows])
        boxes = belief.widen(archive.u[rows], mean, std)
        boxes = belief.enclosing(boxes)
        archive.set(rows, predicted=mean, predicted_std=std, predicted_error=boxes.error)
        return boxes

    def memory(self) -> Any:
        surrogate = self.__dict__.get("_surrogate")
        surrogate = surrogate.inner if isinstance(surrogate, OneHot) else surrogate
        if isinstance(surrogate, Resumable):
            return [type(surrogate).__name__, surrogate.memory()]
        return self._stored

    def restore(self, memory: Any) -> None:
        self._stored = memory
