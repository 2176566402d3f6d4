"""The study of `optimize`, which knows where its evaluations run and that nobody else holds it."""

from __future__ import annotations

import traceback
from dataclasses import replace
from typing import Any

import numpy as np

from sabba.core.options import DEFAULT_BATCH, Options
from sabba.problem import Problem
from sabba.result import Status, Step
from sabba.study.ask_tell import Study
from sabba.study.rounds import design_cost

# A design chosen after the last one's answer is a better one. So where nothing runs side by side,
# a small budget is spent in about this many rounds.
_ROUNDS = 40


class DrivenStudy(Study):
    @staticmethod
    def _checked(problem: Problem, given: dict[str, Any]) -> Options:
        options = Options.build(problem, **given)
        if any(given.get(name) is not None for name in ("batch", "workers", "executor")):
            return options
        # An outside optimizer's designs do not depend on the batch, so their count is no budget.
        if np.isinf(options.budget) and not options.searches:
            return options
        levels = getattr(problem.provider, "costs", None)
        cost = levels[-1] if isinstance(levels, tuple) else design_cost(problem, options)
        affordable = min(options.budget / cost if cost else np.inf, options.designs or np.inf)
        return replace(options, batch=int(np.clip(affordable / _ROUNDS, 1, DEFAULT_BATCH)))

    def _slots(self) -> int:
        options = self.options
        return (
            min(options.workers or 1, options.batch) if options.executor is None else options.batch
        )

    def _stops_at(self, step: Step) -> bool:
        """An exception would take the result with it, so it ends the run instead."""
        try:
            return super()._stops_at(step)
        except Exception as error:
            place = traceback.extract_tb(error.__traceback__)[-1]
            cause = f"The callback raised {error!r} at line {place.lineno} of {place.filename}."
            self.notify(cause)
            self.stop(Status.INTERRUPTED, f"{cause} {self.options.way_on}")
            return True
