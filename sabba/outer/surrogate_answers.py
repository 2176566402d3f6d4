"""The surrogate in the simulator's place: Rivier and Congedo's Algorithm 3, with checks."""

from __future__ import annotations

from typing import Any

import numpy as np

from fidelity.box import Box, Indices, Mask
from sabba.core.loop import AUDIT, Context
from sabba.core.modeller import Modeller
from sabba.core.tolerance import Scale

# The surrogate may answer only after this many of its predictions have been tested: enough to
# tell a deviation that is right from one that is half of what it should be.
_TESTS_BEFORE_TRUST = 20
# Its earlier answers are given again when its boxes have widened by this factor.
_RECALL = 1.2


class SurrogateAnswers:
    """Answers the designs that the surrogate knows to within s1, and takes back what it doubts."""

    def __init__(self, context: Context) -> None:
        self._context, self._archive = context, context.archive
        self._outputs, self._strategy = context.problem.outputs, context.options.strategy
        self._modeller = Modeller(context)
        self._model: Any = None
        self._fitted_at = self._recalled_at = -1
        self._widening = np.ones(len(self._outputs))

    def offer(self, rows: Indices, scale: Scale) -> None:
        """Answer those of the new `rows` that need no simulation."""
        archive, strategy = self._archive, self._strategy
        fewest = 1 if strategy.simulated else 2 * (self._context.region.dimension + 1)
        if not strategy.assisted or archive.bounded().sum() < fewest:
            return
        if strategy.simulated:
            boxes = self._predict(rows, scale)
            known = self._known(boxes, scale)
        else:
            belief = self._fitted()
            boxes = self._modeller.put_to_test(belief, rows)
            audited = self._context.rng(AUDIT, rows[0]).random(len(rows)) < strategy.audit
            known = self._known(boxes, scale) & ~audited
            known &= len(self._modeller.training.tested) >= _TESTS_BEFORE_TRUST
            if (belief.widening > _RECALL * self._widening).any():
                self.recall(scale)
                self._widening = belief.widening
            self._widening = np.minimum(self._widening, belief.widening)
        archive.set(
            rows[known], center=boxes.center[known], error=boxes.error[known], answered=True
        )

    def recall(self, scale: Scale) -> bool:
        """Give every answer again, if there are new data. Returns whether any was given."""
        rows, strategy = np.flatnonzero(self._archive.answered), self._strategy
        if strategy.simulated or not strategy.assisted or self._recalled_at == self._data():
            return False
        self._recalled_at = self._data()
        self._answer(rows, scale)
        return len(rows) > 0

    def reconsider(self, wanted: Mask, scale: Scale) -> bool:
        """Ask again for the `wanted` answers that are too wide, and take back those that stay so.

        Returns whether there were any.
        """
        archive = self._archive
        doubtful = rows = np.flatnonzero(archive.answered & wanted)
        if self._strategy.assisted and len(rows):
            rows = rows[~self._known(archive.boxes(rows), scale)]
            self._answer(rows, scale)
            doubtful = rows[~self._known(archive.boxes(rows), scale)]
        archive.set(doubtful, answered=False, error=np.inf)
        return len(rows) > 0

    def memory(self) -> dict[str, Any]:
        return {
            "widening": self._widening,
            "recalled_at": self._recalled_at,
            "surrogate": self._modeller.memory(),
        }

    def restore(self, memory: dict[str, Any]) -> None:
        self._widening, self._recalled_at = memory["widening"], memory["recalled_at"]
        self._modeller.restore(memory["surrogate"])

    def _data(self) -> int:
        """A count that grows with every box from the provider or the user."""
        return int(self._archive.level.sum() + self._archive.measured.sum())

    def _fitted(self) -> Any:
        if self._fitted_at != self._data():
            # The paper's stand-in holds by construction, so it needs no calibration.
            fit = self._modeller.fit_plainly if self._strategy.simulated else self._modeller.fit
            self._model, self._fitted_at = fit(), self._data()
        return self._model

    def _answer(self, rows: Indices, scale: Scale) -> None:
        if len(rows):
            boxes = self._predict(rows, scale)
            self._archive.set(rows, center=boxes.center, error=boxes.error)

    def _predict(self, rows: Indices, scale: Scale) -> Box:
        boxes: Box = self._fitted().predict(self._archive.u[rows])
        if not self._strategy.simulated:
            return self._model.enclosing(boxes)
        # The paper's stand-in knows nothing of its training errors, so s2 is added, once.
        error = boxes.error.copy()
        error[:, : self._outputs.m] += scale.refine
        return Box(boxes.center, error)

    def _known(self, boxes: Box, scale: Scale) -> Mask:
        """Whether each box is within s1, and leaves no limit open that refinement would decide."""
        allowed = scale.answer + scale.refine if self._strategy.simulated else scale.answer
        known = (boxes.error[:, : self._outputs.m] <= allowed).all(axis=1)
        if self._outputs.limited:
            excess = self._outputs.excess(boxes)
            room = np.maximum(np.abs(excess.center), scale.margins / 2)
            known &= (excess.error < room).all(axis=1)
        return np.asarray(known)
