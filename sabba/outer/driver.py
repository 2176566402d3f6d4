"""The loop that passes designs from an outside optimizer to the refiner, and centres back."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from fidelity.box import Array, Indices
from sabba.core.loop import OPTIMIZER, Context, Findings, Task, Termination
from sabba.core.options import MAX_DESIGNS
from sabba.outer import optimizers
from sabba.outer.designs import GivenDesigns

# Without a budget or a count of designs, "random" ends after the first number and others after
# the second. An optimizer that proposes nothing new this many times in a row has ended too.
_RANDOM_DESIGNS, _OTHER_DESIGNS, _IDLE_STEPS = 1000, 20_000, 100


class OptimizerLoop:
    """An optimizer's state is not stored; it is rebuilt by telling it its earlier steps again."""

    def __init__(
        self, context: Context, given: GivenDesigns, log_step: Callable[[dict[str, Any]], None]
    ) -> None:
        options = context.options
        self._context, self._given, self._log_step = context, given, log_step
        self._optimizer = optimizers.start(
            options.optimizer, context.problem, context.rng(OPTIMIZER), options.batch
        )
        usual = _RANDOM_DESIGNS if isinstance(options.optimizer, str) else _OTHER_DESIGNS
        self._most = options.designs or (MAX_DESIGNS if np.isfinite(options.budget) else usual)
        self._asked: Array | None = None
        self._rows: Indices = np.empty(0, dtype=np.intp)
        self._steps, self._idle, self._ending = 0, 0, ""

    @property
    def gap(self) -> float:
        return self._given.gap

    @property
    def forecast(self) -> float:
        return float("nan")

    def next_round(self) -> list[Task] | Termination:
        given = self._given
        free = 0
        while not (tasks := given.refinements()):
            if self._ending:
                return given.termination(self._ending)
            if self._asked is not None and (self._rows != _UNSEEN).all():
                self._tell(self._asked, given.centers(self._rows))
            free += 1
            self._ending = self._submit(free)
            if self._ending:
                given.close()
        return tasks

    def stop(self) -> None:
        """The findings are read off the archive, so nothing is left to take in."""

    def findings(self) -> Findings:
        return self._given.findings()

    def memory(self) -> dict[str, Any]:
        return {
            "asked": self._asked,
            "rows": self._rows,
            "steps": self._steps,
            "idle": self._idle,
            "ending": self._ending,
            "most": self._most,
        }

    def restore(self, memory: dict[str, Any], *, same_aims: bool) -> None:
        self._asked, self._rows = memory["asked"], memory["rows"]
        self._steps, self._idle = memory["steps"], memory["idle"]
        self._ending = memory["ending"] if memory["most"] == self._most else ""

    def replay(self, steps: list[dict[str, Any]]) -> None:
        """Bring a fresh optimizer to where the stored one was, as far as it asks the same."""
        by_number = {step["number"]: step for step in steps}
        for number in range(self._steps + (self._asked is not None)):
            x = self._ask()
            told = number < self._steps
            before: Any = by_number[number]["x"] if told else self._asked
            if x is None or not np.array_equal(x, before):
                self._steps, self._asked, self._ending = number, x, ""
                self._rows = np.full(0 if x is None else len(x), _UNSEEN)
                return
            if told:
                self._optimizer.tell(x, by_number[number]["values"])

    def _tell(self, x: Array, values: Array) -> None:
        self._log_step({"number": self._steps, "x": x, "values": values})
        self._optimizer.tell(x.copy(), values)
        self._steps, self._asked = self._steps + 1, None

    def _ask(self) -> Array | None:
        x = self._optimizer.ask()
        if x is None or (np.iterable(x) and not len(x)):
            return None
        return self._context.problem.variables.check(x, "the optimizer's ask()", nearest=True)

    def _submit(self, free: int) -> str:
        """Pass the next designs on, or say why there are none. `free` steps have cost nothing."""
        archive, variables = self._context.archive, self._context.problem.variables
        room = self._most - archive.designs
        if room <= 0:
            return f"The count of {self._most:,} designs was reached"
        if self._idle >= _IDLE_STEPS:
            return "The optimizer proposes no new designs"
        if free > _IDLE_STEPS and self._most == MAX_DESIGNS:
            return "The surrogate answers every design, so the budget would never be spent"
        if self._asked is None:
            if (x := self._ask()) is None:
                return "The optimizer has ended"
            self._asked, self._rows = x, np.full(len(x), _UNSEEN)
        taken = np.flatnonzero(self._rows == _UNSEEN)[:room]
        u, before = variables.to_unit(self._asked[taken]), archive.designs
        allowed = self._context.region.allows(u)
        self._rows = self._rows.copy()
        self._rows[taken] = _FORBIDDEN
        self._rows[taken[allowed]] = self._given.submit(u[allowed], will_close=True)
        self._idle = 0 if archive.designs > before else self._idle + 1
        return ""


# In place of a row: a design that breaks a constraint, and one not yet passed on.
_FORBIDDEN, _UNSEEN = -1, -2
