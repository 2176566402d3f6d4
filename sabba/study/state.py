"""All that a study knows: its archive, its loops, the round in hand, and what went wrong."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterable
from copy import deepcopy
from functools import partial
from typing import Any

import numpy as np

from fidelity.box import Array, Box
from sabba.core.answers import Answer
from sabba.core.archive import Archive
from sabba.core.clock import Clock
from sabba.core.loop import Context, Loop, Task, Termination
from sabba.core.options import Options, settings_of
from sabba.outer.designs import GivenDesigns
from sabba.outer.driver import OptimizerLoop
from sabba.problem import Problem
from sabba.problem.region import Region
from sabba.result import FailedEvaluation, Result, Status, Step
from sabba.search.optimizer import SearchLoop
from sabba.study.assembly import assemble, contradiction
from sabba.study.data_rows import DataRows
from sabba.study.earlier import bring_in, first_tasks, settle_errors
from sabba.study.outage import Outage
from sabba.study.realization import InverseQuery, SimulatorRealizer
from sabba.study.rounds import LOST, Round, first_cost, open_round
from sabba.study.threads import one_thread

Plan = Callable[[], list[Task] | Termination]

_MOST_NOTICES = 100


class State:
    """Moves from round to round until it has a `termination`. It knows nothing of files.

    Attributes:
        rounds: How many rounds have been opened.
        failures: The failed attempts of the closed rounds after round `failures_after`.
        optimizer_steps: What an outside optimizer was told since the list was last emptied.
        abandoned: Whether a step was cut short, so that only the archive can be relied on.
    """

    def __init__(self, problem: Problem, options: Options) -> None:
        self.problem, self.options = problem, options
        self.archive = Archive(
            problem.variables.dimension, len(problem.outputs), len(problem.outputs.recorded)
        )
        clock = Clock(options.time_limit)
        self.context = context = Context(problem, options, Region(problem), self.archive, clock)
        self.given = GivenDesigns(context)
        cost = first_cost(context)
        with one_thread:
            self.loop: Loop = (
                SearchLoop(context, cost)
                if options.searches
                else OptimizerLoop(context, self.given, self._note_step)
            )
        self.round: Round | None = None
        self.termination: Termination | None = None
        self.rounds = self.failures_after = 0
        self.outage, self.abandoned = Outage(), False
        self.failures: list[FailedEvaluation] = []
        self.notices: list[str] = []
        self.history: list[Step] = []
        self.optimizer_steps: list[dict[str, Any]] = []

    def advance(self, plan: Plan) -> None:
        """Close the round in hand, and open the one that `plan` gives or come to a termination."""
        self.close_round()
        with one_thread:
            tasks = self._planned(plan)
        self.history.append(
            Step(self.cost, self.archive.designs, self.loop.gap, self.loop.forecast)
        )
        if isinstance(tasks, Termination):
            self.termination = tasks
        elif tasks:
            self.restart_lost(task.row for task in tasks)
            opened = open_round(self.context, self.rounds + 1, tasks)
            if opened.tasks:
                self.round, self.rounds = opened, opened.number
            elif self.context.left() < self.options.budget - float(self.archive.cost.sum()):
                self.stop(Status.BUDGET, self.out_of_time)
            else:
                self.stop(Status.BUDGET, self._out_of_budget())

    def stop(self, status: Status, message: str) -> None:
        """End the run early, with the surrogate fitted to all that has come in."""
        self.close_round()
        self.termination = Termination(status, message)
        if not self.abandoned:
            with one_thread:
                self.loop.stop()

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
            answer, model = current.answers.get(i), current.tasks[i].model
            if model is not None and answer is not None:
                archive.record_cheap(row, model, answer if isinstance(answer, Answer) else None)
            elif isinstance(answer, Answer):
                archive.record(row, answer)
                if answer.notice:
                    self.notify(answer.notice)
            elif answer is not None:
                archive.set(row, failed=True)
                failed.append(row)
        if any(task.model is None for task in current.tasks):
            self.outage.note(failed, any_worked=len(failed) < len(current.answers))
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

    def take_in(self, data: DataRows) -> None:
        for notice in bring_in(self.context, data):
            self.notify(notice)
            warnings.warn(notice, RuntimeWarning, stacklevel=2)
        self.given.submit(self.archive.u[:0])

    def notify(self, text: str) -> None:
        if text not in self.notices and len(self.notices) < _MOST_NOTICES:
            self.notices.append(text)

    def x(self, row: int) -> Array:
        return self.problem.variables.to_user(self.archive.u[row])

    @property
    def cost(self) -> float:
        answers = self.round.answers.values() if self.round else ()
        return float(self.archive.cost.sum()) + sum(getattr(a, "cost", 0.0) for a in answers)

    @property
    def settings(self) -> dict[str, Any]:
        return settings_of(self.problem, self.options)

    @property
    def out_of_time(self) -> str:
        return (
            f"The time limit of {self.options.time_limit:g} s does not cover the next evaluation. "
            + self.options.way_on
        )

    def _out_of_budget(self) -> str:
        budget, step = self.options.budget, self.history[-1]
        fact = "does not cover the next evaluation"
        if step.cost > budget:
            fact = f"is below the {step.cost:g} that the run has already spent"
        # Before anything can be promised, a looser tolerance would not have ended the run.
        looser = "" if self.options.searches and np.isinf(step.gap) else " or loosen the tolerance"
        return (
            f"The budget of {budget:g} {fact}. Raise budget{looser}; with path, the run goes on "
            "from where it is."
        )

    def result(self) -> Result:
        loop, termination = self.loop, self.termination or RUNNING
        known: InverseQuery
        with one_thread:
            if isinstance(loop, SearchLoop) and loop.fitted and not self.abandoned:
                findings, known = loop.findings(), loop.inverse_query()
            else:
                findings = self.given.findings()
                known = partial(_as_they_are, findings.u, findings.boxes)
                if self.termination is None:
                    message = f"{termination.message} It speaks only of the designs so far."
                    termination = Termination(termination.status, message)
            return assemble(
                self.context,
                findings,
                termination,
                self.failures,
                self.notices,
                cost=self.cost,
                history=tuple(self.history),
                settings=self.settings,
                realizer=SimulatorRealizer(self.context, known),
            )

    def _planned(self, plan: Plan) -> list[Task] | Termination:
        outage = self.outage
        if outage.is_proven(self.archive):
            return outage.termination(self.failures[-1])
        settle_errors(self.context)
        tasks = outage.checks(self.context) or first_tasks(self.context) or plan()
        if not isinstance(tasks, Termination):
            return outage.allowed(self.archive, tasks)
        if outage.is_proven(self.archive, ending=True):
            return outage.termination(self.failures[-1])
        return outage.checks(self.context, ending=True) or tasks

    def _note_step(self, step: dict[str, Any]) -> None:
        if self.options.path is not None:
            self.optimizer_steps.append(deepcopy(step))


RUNNING = Termination(Status.RUNNING, "The run has not ended.")


def _as_they_are(u: Array, boxes: Box, point: Array | None) -> tuple[Array, Box]:
    return u, boxes
