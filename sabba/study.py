"""The study: it decides what to evaluate and keeps what comes back. It does no simulating."""

from __future__ import annotations

import time
import warnings
from functools import partial
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from fidelity.box import Array, Box
from fidelity.provider import Estimate, Failure, Request
from sabba.answers import Answer, attempt, check_answer, earlier_answers
from sabba.archive import Archive
from sabba.assembly import assemble, contradiction
from sabba.given.designs import GivenDesigns
from sabba.given.loop import OptimizerLoop
from sabba.journal import Journal, read_back
from sabba.loop import Context, Task, Verdict
from sabba.options import MAX_DESIGNS, Options
from sabba.problem import Problem
from sabba.realization import SimulatorRealizer
from sabba.region import Region
from sabba.result import FailedEvaluation, Result, Status, Step
from sabba.rounds import LOST, Round, first_cost, open_round
from sabba.search.loop import SearchLoop
from sabba.search.offers import offers
from sabba.storage.results import save_result, steps_from_data, steps_to_data
from sabba.storage.run_file import Reader, RunFile
from sabba.strategy import Strategy

# A simulator that has failed on this many designs and worked on none is broken.
_HOPELESS = 16
# The result in the run file is renewed at most this often, and takes at most a tenth of the time.
_SNAPSHOT_SECONDS, _SNAPSHOT_SHARE = 0.2, 0.1
# Options that a run may change when it goes on from its file without planning anew.
_NOT_AIMS = ("budget", "designs", "batch")


class Study:
    """An optimization driven by `ask` and `tell`. It takes the options of `optimize`.

    >>> import sabba
    >>> problem = sabba.Problem(lambda x: (x[0], 1 - x[0]), variables=[(0, 1)], objectives=2)
    >>> study = sabba.Study(problem, optimizer="random", strategy="recursive", designs=20)
    >>> while not study.done:
    ...     for request in study.ask():
    ...         study.tell(request, problem.provider.evaluate(request))
    >>> len(study.result().x)
    20
    """

    def __init__(self, problem: Problem, **options: Any) -> None:
        self.problem, self.options = problem, Options.build(problem, **options)
        self._journal: Journal | None = None
        if self.options.path is None:
            self._start(None)
            return
        identity = {"schema": problem.schema.to_data(), "provider": type(problem.provider).__name__}
        first_cost(Context(problem, self.options, Region(problem), _new_archive(problem)))
        file = RunFile(self.options.path, kind="optimize", identity=identity)
        try:
            if stored := file.get("checkpoint"):
                self.options = _with_stored(problem, options, stored["settings"])
            self._journal = Journal(file)
            self._start(file)
            if not stored:
                self._checkpoint()
                self._snapshot()
        except BaseException:
            file.close()
            raise

    @classmethod
    def revived(cls, problem: Problem, file: Reader) -> Self:
        """The study of a run file, stopped where the file ends, which it leaves as it is."""
        stored = file.get("checkpoint")
        settings = stored["settings"]
        study = cls(
            problem,
            optimizer="default" if settings["optimizer"] == "default" else "random",
            strategy=Strategy(first_designs=settings["first_designs"]),
            **{name: settings[name] for name in ("rtol", "atol", "confidence", "seed")},
        )
        study._resume(file, stored)
        study.stop(Status.INTERRUPTED, "The study was read from its run file.")
        return study

    @property
    def done(self) -> bool:
        """Whether the run has ended. This is known once `ask` has nothing more to give."""
        return self._verdict is not None

    def ask(self) -> list[Request]:
        """The evaluations to run now; none while answers are awaited, or once the run is done."""
        while not self.done and (self._round is None or self._round.complete):
            self._close_round()
            self._next(self._loop.next_round)
        return self._hand_out()

    def tell(self, request: Request, estimate: Estimate | Failure) -> None:
        """Give the answer to a request. After a `Failure`, `ask` may give the request again."""
        if not isinstance(request, Request):
            raise TypeError(f"request must be one that ask() gave; got {request!r}")
        current, row = self._round, request.design
        i = current.position.get(row, -1) if current else -1
        if (
            current is None
            or i not in current.out
            or (request.level, request.attempt) != (self._archive.level[row], current.attempt(i))
        ):
            raise ValueError(
                f"design {row} at level {request.level} is not awaited: it was answered already, "
                "or did not come from this study's ask()"
            )
        answer = check_answer(estimate, self.problem.outputs)
        if self._journal:
            self._journal.log_evaluation(current.number, row, self._x(row), answer)
        current.receive(i, answer)

    def evaluate(self, x: ArrayLike) -> Array:
        """Run SABBa on designs (n, variables), here and now, and return their box centres.

        The centres (n, outputs) can stand as the objective of any outside optimizer. A design that
        fails or breaks a constraint is infinitely bad.
        """
        u = self.problem.variables.to_unit(self.problem.variables.check(x, "x"))
        if self._round is not None and self._round.out:
            raise RuntimeError("evaluate cannot run while requests from ask() are unanswered")
        self._run(self._given.refinements)
        self._make_room(len(u))
        allowed, rows = self._context.region.allows(u), np.full(len(u), -1)
        rows[allowed] = self._given.submit(u[allowed])
        self._run(self._given.refinements)
        centers = self._given.centers(rows)
        return centers[0] if np.ndim(x) == 1 else centers

    def add(
        self, x: ArrayLike, value: ArrayLike, error: ArrayLike, std: ArrayLike | None = None
    ) -> None:
        """Bring in earlier data, at no cost: one design, or one in each row of the arguments."""
        archive, variables = self._archive, self.problem.variables
        designs = variables.to_unit(variables.check(x, "x"))
        self._make_room(len(designs))
        if not self._context.region.allows(designs).all():
            raise ValueError("x breaks the problem's constraints, so it cannot be added")
        for u, answer in zip(
            designs,
            earlier_answers(self.problem.outputs, len(designs), value, error, std),
            strict=True,
        ):
            site = archive.find(u)
            if (
                site is None
                or not (
                    (archive.site == site) & (archive.center == answer.center).all(axis=1)
                ).any()
            ):
                archive.borrow(u, answer)
        self._given.submit(designs[:0])
        self._checkpoint()

    def result(self) -> Result:
        """The best front so far. It can be asked for at any time, and changes nothing."""
        context, loop = self._context, self._loop
        verdict = self._verdict or Verdict(Status.RUNNING, "The run has not ended.")
        if isinstance(loop, SearchLoop) and loop.outlook and loop.predictor:
            findings = loop.findings()
            known: Any = partial(offers, loop.outlook, loop.predictor, context.region)
        else:
            findings = self._given.findings()
            known = partial(_given_offers, findings.u, findings.boxes)
            if not self.done:
                verdict = Verdict(
                    verdict.status, f"{verdict.message} It speaks only of the designs so far."
                )
        answers = self._round.answers.values() if self._round else ()
        return assemble(
            context,
            findings,
            verdict,
            self._failures,
            self._notices,
            cost=float(self._archive.cost.sum()) + sum(getattr(a, "cost", 0.0) for a in answers),
            history=tuple(self.history),
            settings=self.options.settings(),
            realizer=SimulatorRealizer(context, known),
        )

    def notify(self, text: str) -> None:
        """Add a notice to the result's diagnostics."""
        if text not in self._notices and len(self._notices) < 100:
            self._notices.append(text)

    def stop(self, status: Status | str, message: str) -> None:
        """End the run now. A run file still holds every answer, so the run can go on later."""
        if not self.done:
            self._close_round()
            self._finish(Verdict(Status(status), message), refit=True)

    def close(self) -> None:
        """Release the run file."""
        if self._journal:
            try:
                if not self.done:
                    self._snapshot()
            finally:
                self._journal.file.close()
                self._journal = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _start(self, reader: Reader | None) -> None:
        problem, options = self.problem, self.options
        self._archive = _new_archive(problem)
        self._context = context = Context(problem, options, Region(problem), self._archive)
        self._given = GivenDesigns(context)
        cost = first_cost(context)
        self._loop: SearchLoop | OptimizerLoop = (
            SearchLoop(context, cost)
            if options.searches
            else OptimizerLoop(context, self._given, self._log_step)
        )
        self._round: Round | None = None
        self._rounds, self._next_snapshot = 0, 0.0
        self._verdict: Verdict | None = None
        self._failures: list[FailedEvaluation] = []
        self._notices: list[str] = []
        self.history: list[Step] = []
        if reader and (stored := reader.get("checkpoint")):
            self._resume(reader, stored)

    def _resume(self, reader: Reader, stored: dict[str, Any]) -> None:
        self._round, self._failures = read_back(reader, stored, self._archive)
        self._rounds, self._notices = stored["round"], stored["notices"]
        self.history = steps_from_data(stored["history"])
        settings = self.options.settings()
        same = all(
            stored["settings"].get(k) == v for k, v in settings.items() if k not in _NOT_AIMS
        )
        self._given.restore(stored["given"], same_aims=same)
        if stored["settings"]["optimizer"] == settings["optimizer"]:
            self._loop.restore(stored["loop"], same_aims=same)
            if isinstance(self._loop, OptimizerLoop):
                self._loop.replay(reader.records("optimizer"))
        if self._round and self._round.complete:
            self._close_round()
        if not self._archive.measured.any() and self._archive.failed.sum() >= min(
            _HOPELESS, len(self._archive)
        ):
            # Nothing ever worked, so the user has presumably mended the simulator since.
            self._archive.set(np.flatnonzero(self._archive.failed), failed=False)
            self._failures = []

    def _next(self, plan: Any) -> None:
        """Open the round that `plan` gives, or end the run."""
        archive = self._archive
        if not archive.measured.any() and archive.failed.sum() >= min(
            _HOPELESS, max(len(archive), 1)
        ):
            last = self._failures[-1]
            message = (
                f"The simulator failed on all {archive.failed.sum()} designs tried: {last.reason}"
            )
            return self._finish(Verdict(Status.FAILED, f"{message}\n{last.detail}".rstrip()))
        tasks: list[Task] | Verdict = plan()
        self.history.append(Step(float(archive.cost.sum()), archive.designs, self._loop.gap))
        if isinstance(tasks, Verdict):
            return self._finish(tasks)
        if not tasks:
            return None
        self._restart_lost([task.row for task in tasks])
        opened = open_round(self._context, self._rounds + 1, tasks)
        if not opened.tasks:
            message = (
                f"The budget of {self.options.budget:g} does not cover the next evaluation. Raise "
                "budget or loosen the tolerance; with path, the run goes on from where it is."
            )
            return self._finish(Verdict(Status.BUDGET, message), refit=True)
        self._round, self._rounds = opened, opened.number
        self._checkpoint()
        if self._journal and time.monotonic() >= self._next_snapshot:
            self._snapshot()
        return None

    def _hand_out(self) -> list[Request]:
        if self.done or self._round is None:
            return []
        waiting = (
            task.row for i, task in enumerate(self._round.tasks) if i not in self._round.answers
        )
        self._restart_lost(waiting)
        return self._round.hand_out(self._context)

    def _restart_lost(self, rows: Any) -> None:
        for row in rows:
            if self._archive.states.get(row) is LOST:
                self._archive.restart(row)
                self.notify(
                    "A solver state could not be kept in the run file, so its design was started "
                    "again from level 0. States made of arrays and plain data are kept."
                )

    def _close_round(self) -> None:
        """Apply the answers in the order of the rows, whatever the order they came in."""
        current, archive, self._round = self._round, self._archive, None
        if current is None:
            return
        clean = archive.contradicted == 0
        for row, i in sorted(current.position.items()):
            self._failures += [
                FailedEvaluation(self._x(row), f.reason, f.detail)
                for f in current.failures.get(i, ())
            ]
            answer = current.answers.get(i)
            if isinstance(answer, Answer):
                archive.record(row, answer)
                if answer.notice:
                    self.notify(answer.notice)
            elif answer is not None:
                archive.set(row, failed=True)
        for j in np.flatnonzero(clean & (archive.contradicted > 0)):
            name = self.problem.outputs.names[j]
            warnings.warn(
                contradiction(name, archive.contradicted[j]), RuntimeWarning, stacklevel=3
            )

    def _run(self, plan: Any) -> None:
        """Evaluate rounds in this process until `plan` has no more."""
        while True:
            while requests := self._hand_out():
                for request in requests:
                    self.tell(request, attempt(self.problem.provider.evaluate, request))
            self._close_round()
            if not self.done:
                self._next(plan)
            if self._verdict is not None:
                raise RuntimeError(f"the study has ended: {self._verdict.message}")
            if self._round is None:
                return

    def _finish(self, verdict: Verdict, *, refit: bool = False) -> None:
        self._verdict = verdict
        if refit and isinstance(self._loop, SearchLoop) and self._loop.started:
            self._loop.survey()
        self._snapshot()

    def _checkpoint(self) -> None:
        if self._journal:
            memory = {
                "round": self._rounds,
                "settings": self.options.settings(),
                "notices": self._notices,
                "history": steps_to_data(self.history),
                "given": self._given.memory(),
                "loop": self._loop.memory(),
            }
            self._journal.checkpoint(self._archive, self._round, memory)

    def _snapshot(self) -> None:
        if self._journal:
            began = time.monotonic()
            save_result(self._journal.file, self.result())
            pause = (time.monotonic() - began) / _SNAPSHOT_SHARE
            self._next_snapshot = began + max(pause, _SNAPSHOT_SECONDS)

    def _log_step(self, step: dict[str, Any]) -> None:
        if self._journal:
            self._journal.file.append("optimizer", step)

    def _make_room(self, count: int) -> None:
        if self._archive.designs + count > MAX_DESIGNS:
            raise ValueError(f"that makes more designs than a study's limit of {MAX_DESIGNS:,}")

    def _x(self, row: int) -> Array:
        return self.problem.variables.to_user(self._archive.u[row])


def _new_archive(problem: Problem) -> Archive:
    return Archive(problem.variables.dimension, len(problem.outputs))


def _with_stored(problem: Problem, options: dict[str, Any], stored: dict[str, Any]) -> Options:
    """The options of a run that goes on: its seed and batch are the file's unless given."""
    if options.get("seed") not in (None, stored["seed"]):
        raise ValueError(
            f"{options['path']} holds a run with seed={stored['seed']}; give that seed or none to "
            "go on from it, or another path to start afresh"
        )
    kept = {name: stored[name] for name in ("seed", "batch") if options.get(name) is None}
    return Options.build(problem, **options | kept)


def _given_offers(u: Array, boxes: Box, point: Array | None) -> tuple[Array, Box]:
    return u, boxes
