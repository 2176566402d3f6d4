"""All that a study knows: its archive, its loops, the round in hand, and what went wrong."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterable
from copy import deepcopy
from functools import partial
from typing import Any

import numpy as np

from fidelity.box import Array, Box
from sabba.answers import Answer
from sabba.archive import Archive
from sabba.assembly import assemble, contradiction
from sabba.breakdown import Breakdown
from sabba.given.designs import GivenDesigns
from sabba.given.loop import OptimizerLoop
from sabba.loop import Context, Loop, Task, Verdict
from sabba.options import Options
from sabba.problem import Problem
from sabba.realization import Offers, SimulatorRealizer
from sabba.region import Region
from sabba.result import FailedEvaluation, Result, Status, Step
from sabba.rounds import LOST, Round, first_cost, open_round
from sabba.search.loop import SearchLoop
from sabba.search.offers import offers
from sabba.threads import one_thread

Plan = Callable[[], list[Task] | Verdict]

_MOST_NOTICES = 100


class State:
    """Moves from round to round until it has a `verdict`. It knows nothing of files.

    Attributes:
        rounds: How many rounds have been opened.
        failures: The failed attempts of the closed rounds after round `failures_after`.
        optimizer_steps: What an outside optimizer was told since the list was last emptied.
    """

    def __init__(self, problem: Problem, options: Options) -> None:
        self.problem, self.options = problem, options
        self.archive = Archive(problem.variables.dimension, len(problem.outputs))
        self.context = context = Context(problem, options, Region(problem), self.archive)
        self.given = GivenDesigns(context)
        cost = first_cost(context)
        with one_thread:
            self.loop: Loop = (
                SearchLoop(context, cost)
                if options.searches
                else OptimizerLoop(context, self.given, self._note_step)
            )
        self.round: Round | None = None
        self.verdict: Verdict | None = None
        self.rounds = self.failures_after = 0
        self.breakdown = Breakdown()
        self.failures: list[FailedEvaluation] = []
        self.notices: list[str] = []
        self.history: list[Step] = []
        self.optimizer_steps: list[dict[str, Any]] = []

    def advance(self, plan: Plan) -> None:
        """Close the round in hand, and open the one that `plan` gives or come to a verdict."""
        self.close_round()
        with one_thread:
            tasks = self._planned(plan)
        self.history.append(Step(self.cost, self.archive.designs, self.loop.gap))
        if isinstance(tasks, Verdict):
            self.verdict = tasks
        elif tasks:
            self.restart_lost(task.row for task in tasks)
            opened = open_round(self.context, self.rounds + 1, tasks)
            if opened.tasks:
                self.round, self.rounds = opened, opened.number
            else:
                self.stop(
                    Status.BUDGET,
                    f"The budget of {self.options.budget:g} does not cover the next evaluation. "
                    "Raise budget or loosen the tolerance; with path, the run goes on from where "
                    "it is.",
                )

    def stop(self, status: Status, message: str) -> None:
        """End the run early, with the surrogate fitted to all that has come in."""
        self.close_round()
        self.verdict = Verdict(status, message)
        if isinstance(self.loop, SearchLoop) and self.loop.started:
            with one_thread:
                self.loop.survey()

    def close_round(self) -> None:
        """Apply the answers in the order of the rows, whatever the order they came in."""
        current, archive, self.round = self.round, self.archive, None
        if current is None:
            return
        clean, failed = archive.contradicted == 0, []
        for row, i in sorted(current.position.items()):
            self.failures += [
                FailedEvaluation(self.x(row), f.reason, f.detail)
                for f in current.failures.get(i, ())
            ]
            answer = current.answers.get(i)
            if isinstance(answer, Answer):
                archive.record(row, answer)
                if answer.notice:
                    self.notify(answer.notice)
            elif answer is not None:
                archive.set(row, failed=True)
                failed.append(row)
        self.breakdown.note(failed, any_worked=len(failed) < len(current.answers))
        for j in np.flatnonzero(clean & (archive.contradicted > 0)):
            text = contradiction(self.problem.outputs.names[j], archive.contradicted[j])
            warnings.warn(text, RuntimeWarning, stacklevel=2)

    def restart_lost(self, rows: Iterable[int]) -> None:
        for row in rows:
            if self.archive.states.get(row) is LOST:
                self.archive.restart(row)
                self.notify(
                    "A solver state could not be kept in the run file, so its design was started "
                    "again from level 0. States made of arrays and plain data are kept."
                )

    def notify(self, text: str) -> None:
        if text not in self.notices and len(self.notices) < _MOST_NOTICES:
            self.notices.append(text)

    def x(self, row: int) -> Array:
        return self.problem.variables.to_user(self.archive.u[row])

    @property
    def cost(self) -> float:
        answers = self.round.answers.values() if self.round else ()
        return float(self.archive.cost.sum()) + sum(getattr(a, "cost", 0.0) for a in answers)

    def result(self) -> Result:
        loop, verdict = self.loop, self.verdict or RUNNING
        known: Offers
        with one_thread:
            if isinstance(loop, SearchLoop) and loop.outlook and loop.predictor:
                findings = loop.findings()
                known = partial(offers, loop.outlook, loop.predictor, self.context.region)
            else:
                findings = self.given.findings()
                known = partial(_as_they_are, findings.u, findings.boxes)
                if self.verdict is None:
                    message = f"{verdict.message} It speaks only of the designs so far."
                    verdict = Verdict(verdict.status, message)
            return assemble(
                self.context,
                findings,
                verdict,
                self.failures,
                self.notices,
                cost=self.cost,
                history=tuple(self.history),
                settings=self.options.settings(),
                realizer=SimulatorRealizer(self.context, known),
            )

    def _planned(self, plan: Plan) -> list[Task] | Verdict:
        breakdown = self.breakdown
        if breakdown.is_proven(self.archive):
            return breakdown.verdict(self.failures[-1])
        tasks = breakdown.checks(self.context) or plan()
        if not isinstance(tasks, Verdict):
            return breakdown.allowed(self.archive, tasks)
        if breakdown.is_proven(self.archive, ending=True):
            return breakdown.verdict(self.failures[-1])
        return breakdown.checks(self.context, ending=True) or tasks

    def _note_step(self, step: dict[str, Any]) -> None:
        if self.options.path is not None:
            self.optimizer_steps.append(deepcopy(step))


RUNNING = Verdict(Status.RUNNING, "The run has not ended.")


def _as_they_are(u: Array, boxes: Box, point: Array | None) -> tuple[Array, Box]:
    return u, boxes
