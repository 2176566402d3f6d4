"""The study: it decides what to evaluate and keeps what comes back. It does no simulating."""

from __future__ import annotations

from contextlib import suppress
from typing import Any, Self, Unpack

import numpy as np
from numpy.typing import ArrayLike

from fidelity.box import Array
from fidelity.labels import estimate_in_order, in_order, labels_of
from fidelity.provider import Estimate, Failure, Request
from sabba.core.answers import Answer, check_answer, earlier_answers
from sabba.core.options import MAX_DESIGNS, Options, StudyOptions
from sabba.execution.calls import attempt
from sabba.external.fitting import check_programs
from sabba.problem import Problem
from sabba.result import Result, Status, Step
from sabba.study.data_rows import DataRows, read_data
from sabba.study.earlier import borrow
from sabba.study.identity import open_run_file
from sabba.study.journal import Journal
from sabba.study.resumption import read_checkpoint, resume
from sabba.study.retries import give_up_repeated
from sabba.study.state import Plan, State
from sabba.study.threads import one_thread


class Study:
    """An optimization that leaves the evaluations to you, through `ask` and `tell`.

    It is a context manager, which calls `close` at its end.

    Args:
        problem: The simulator, its variables and its objectives.
        **options: Those of `optimize`. An exception in `callback` is raised, and the study can
            go on.

    Examples:
        >>> import sabba
        >>> problem = sabba.Problem(lambda x: (x[0], 1 - x[0]), variables=[(0, 1)], objectives=2)
        >>> study = sabba.Study(problem, optimizer="random", strategy="recursive", designs=20)
        >>> while not study.done:
        ...     for request in study.ask():
        ...         study.tell(request, problem.provider.evaluate(request))
        >>> len(study.result().x)
        20
    """

    def __init__(self, problem: Problem, **options: Unpack[StudyOptions]) -> None:
        # Whatever is wrong with the problem or the options shows before a file is made.
        state = State(problem, self._checked(problem, dict(options)))
        notices = check_programs(problem)
        self._journal: Journal | None = None
        self._closed = False
        data = None if state.options.data is None else read_data(state.options.data, problem)
        if state.options.path is not None:
            state, self._journal = _with_file(state, dict(options), data)
        elif data is not None:
            state.take_in(data)
        self.problem, self.options = problem, state.options
        self._state, self._archive, self._loop = state, state.archive, state.loop
        give_up_repeated(state.round, problem.provider)
        for notice in notices:
            state.notify(notice)

    @property
    def done(self) -> bool:
        """Whether the run has ended. This is known once `ask` has nothing more to give."""
        return self._state.termination is not None

    @property
    def history(self) -> list[Step]:
        """Cost and progress, step by step."""
        return self._state.history

    def ask(self) -> list[Request]:
        """The evaluations to run now.

        Under `time_limit`, at most `batch` are out at once, and none goes out after the limit.

        Returns:
            Requests that may run side by side; none while answers are awaited, or once it is done.

        Examples:
            >>> import sabba
            >>> problem = sabba.Problem(lambda x: (x[0], 1 - x[0]), [(0, 1)], objectives=2)
            >>> study = sabba.Study(problem, optimizer="random", strategy="recursive", designs=3)
            >>> len(study.ask()), len(study.ask())
            (3, 0)
        """
        state = self._state
        if not self.done:
            self._require_open("ask")
        while not self.done and (state.round is None or state.round.complete):
            self._advance(self._loop.next_round)
        requests = self._hand_out()
        if state.round is not None and not state.round.out and state.context.clock.expired:
            self.stop(Status.BUDGET, state.out_of_time)
        return requests

    def tell(self, request: Request, estimate: Estimate | Failure | Answer) -> None:
        """Give the answer to a request. Answers may come in any order.

        Args:
            request: One that `ask` gave.
            estimate: An `Estimate`, or a `Failure`, after which `ask` may give the request again.

        Raises:
            ValueError: The request was answered already, or the answer has the wrong form.

        Examples:
            >>> import sabba
            >>> problem = sabba.Problem(lambda x: (x[0], 1 - x[0]), [(0, 1)], objectives=2)
            >>> study = sabba.Study(problem, optimizer="random", strategy="recursive", designs=1)
            >>> (request,) = study.ask()
            >>> study.tell(request, sabba.Estimate([request.x[0], 1 - request.x[0]], error=0))
            >>> study.ask(), study.done
            ([], True)
        """
        if not isinstance(request, Request):
            raise TypeError(f"request must be one that ask() gave; got {request!r}")
        self._require_open("tell")
        current, row = self._state.round, request.design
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
        outputs = self.problem.outputs
        answer = check_answer(estimate_in_order(estimate, outputs.names, outputs.recorded), outputs)
        if self._journal:
            self._journal.log_evaluation(row, answer)
        current.receive(i, answer)
        if isinstance(answer, Failure):
            give_up_repeated(current, self.problem.provider)
        if self._journal:
            # The answer is safe, so it must not look refused. The next write reports a full disk.
            with suppress(OSError):
                self._journal.refresh()

    def evaluate(self, x: ArrayLike) -> Array:
        """Run SABBa on your own designs, here and now, as the objective of any outside optimizer.

        Args:
            x: Designs (n, variables), or one design. A DataFrame or a dict is matched by name.

        Returns:
            Their box centres (n, outputs), or (outputs,) for one design. A design that fails or
            breaks a constraint is infinitely bad.

        Examples:
            >>> import sabba
            >>> problem = sabba.Problem(lambda x: (x[0], 1 - x[0]), [(0, 1)], objectives=2)
            >>> sabba.Study(problem, strategy="recursive").evaluate([[0.25], [0.5]]).tolist()
            [[0.25, 0.75], [0.5, 0.5]]
        """
        state, variables = self._state, self.problem.variables
        x = variables.coded(x, "x")
        u = variables.to_unit(variables.check(x, "x", nearest=True))
        self._require_open("evaluate")
        if state.round is not None and state.round.out:
            raise RuntimeError("evaluate cannot run while requests from ask() are unanswered")
        self._make_room(len(u))
        if state.round is not None:
            self._refine_here()
        allowed, rows = state.context.region.allows(u), np.full(len(u), -1)
        with one_thread:
            rows[allowed] = state.given.submit(u[allowed])
        self._refine_here()
        centers = state.given.centers(rows)
        return centers[0] if np.ndim(x) == 1 else centers

    def add(
        self, x: ArrayLike, value: ArrayLike, error: ArrayLike, std: ArrayLike | None = None
    ) -> None:
        """Bring in earlier data, at no cost: one design, or one in each row of the arguments.

        Args:
            x: Designs (n, variables). Here and below, a DataFrame or a dict is matched by name.
            value: Their outputs (n, outputs): the objectives, then the limited outputs.
            error: The half-widths of their boxes. One number stands for all.
            std: Their standard errors, if they were sampled. Without it, `error` counts as a bias.

        Raises:
            ValueError: A design is out of bounds or breaks a constraint, or a shape is wrong.

        Examples:
            >>> import sabba
            >>> problem = sabba.Problem(lambda x: (x[0], 1 - x[0]), [(0, 1)], objectives=2)
            >>> study = sabba.Study(problem, optimizer="random", strategy="recursive")
            >>> study.add([0.25], value=[0.25, 0.75], error=0)
            >>> study.result().designs.x.tolist(), study.result().cost
            ([[0.25]], 0.0)
        """
        state, variables = self._state, self.problem.variables
        designs = variables.to_unit(variables.check(x, "x"))
        outputs, given = self.problem.outputs, {"error": error, "std": std}
        widths = (in_order(part, outputs.names, name, ValueError) for name, part in given.items())
        has_all = set(outputs.returned) <= labels_of(value)
        value = in_order(value, outputs.returned if has_all else outputs.names, "value", ValueError)
        answers = earlier_answers(outputs, len(designs), value, *widths)
        self._require_open("add")
        self._make_room(len(designs))
        if not state.context.region.allows(designs).all():
            raise ValueError("x breaks the problem's constraints, so it cannot be added")
        borrow(self._archive, designs, answers)
        state.given.submit(designs[:0])
        if self._journal:
            self._journal.checkpoint()

    def result(self) -> Result:
        """The best front so far. It can be asked for at any time, and changes nothing.

        Returns:
            A result, whose status is "running" until the study is done.

        Examples:
            >>> import sabba
            >>> problem = sabba.Problem(lambda x: (x[0], 1 - x[0]), [(0, 1)], objectives=2)
            >>> study = sabba.Study(problem, optimizer="random", strategy="recursive")
            >>> print(study.result().status)
            running
        """
        return self._state.result()

    def notify(self, text: str) -> None:
        """Add a notice to the result's diagnostics.

        Args:
            text: What a reader of the result should know.

        Examples:
            >>> import sabba
            >>> problem = sabba.Problem(lambda x: (x[0], 1 - x[0]), [(0, 1)], objectives=2)
            >>> study = sabba.Study(problem, optimizer="random", strategy="recursive")
            >>> study.notify("The rig was recalibrated.")
            >>> study.result().diagnostics.notices
            ('The rig was recalibrated.',)
        """
        self._state.notify(text)

    def stop(self, status: Status | str, message: str) -> None:
        """End the run now. A run file still holds every answer, so the run can go on later.

        Args:
            status: Why it ends early: any `Status` but "converged" and "running".
            message: The result's message.

        Examples:
            >>> import sabba
            >>> problem = sabba.Problem(lambda x: (x[0], 1 - x[0]), [(0, 1)], objectives=2)
            >>> study = sabba.Study(problem, optimizer="random", strategy="recursive")
            >>> study.stop("interrupted", "The rig is needed elsewhere.")
            >>> study.done, str(study.result().status)
            (True, 'interrupted')
        """
        if status in (Status.CONVERGED, Status.RUNNING) or status not in list(Status):
            raise ValueError(
                f"status must say why the run ended early, such as 'interrupted'; got {status!r}"
            )
        if not self.done:
            self._state.stop(Status(status), message)
            if self._journal:
                self._journal.snapshot()

    def close(self) -> None:
        """Release the run file, so that another study can go on from it.

        Examples:
            >>> import tempfile
            >>> import sabba
            >>> problem = sabba.Problem(lambda x: (x[0], 1 - x[0]), [(0, 1)], objectives=2)
            >>> quick = dict(optimizer="random", strategy="recursive")
            >>> with tempfile.TemporaryDirectory() as folder:
            ...     sabba.Study(problem, path=f"{folder}/run.db", **quick).close()
            ...     print(sabba.load(f"{folder}/run.db").status)
            running
        """
        if journal := self._journal:
            self._journal, self._closed = None, True
            journal.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, *rest: object) -> None:
        # An error may have left no result to store, and is not to be hidden by a second one.
        with suppress(*([Exception] if kind else [])):
            self.close()

    def _abandon(self) -> None:
        """A signal has cut a step short: trust neither the loop's plan nor its verdict."""
        self._state.abandoned, self._state.termination = True, None

    @staticmethod
    def _checked(problem: Problem, given: dict[str, Any]) -> Options:
        return Options.build(problem, **given)

    def _slots(self) -> int:
        """How many evaluations can run at once."""
        return self.options.batch

    def _stops_at(self, step: Step) -> bool:
        return self.options.callback is not None and bool(self.options.callback(step))

    def _advance(self, plan: Plan) -> None:
        state = self._state
        state.advance(plan)
        if self.done and self._journal:
            self._journal.snapshot()
        if self._stops_at(state.history[-1]):
            message = f"The run was stopped by its callback. {self.options.way_on}"
            self.stop(Status.INTERRUPTED, message)

    def _hand_out(self) -> list[Request]:
        current, context = self._state.round, self._state.context
        if current is None or context.clock.expired:
            return []
        if self._journal:
            self._journal.begin_round()
        # A request that waits in a queue would still be run after the time limit.
        most = None if context.clock.limit is None else self._slots() - len(current.out)
        return current.hand_out(context, most)

    def _refine_here(self) -> None:
        """Evaluate rounds in this process until the given designs need no more."""
        state = self._state
        while True:
            try:
                while requests := self._hand_out():
                    for request in requests:
                        self.tell(request, attempt(self.problem.provider.evaluate, request))
            finally:
                # After Ctrl-C or an error, nobody holds the requests that are still out.
                if state.round:
                    state.round.out.clear()
            self._advance(state.given.refinements)
            self._require_open("evaluate")
            if state.round is None:
                return

    def _require_open(self, action: str) -> None:
        if ended := self._state.termination:
            raise RuntimeError(f"{action} cannot run, as the study has ended: {ended.message}")
        if self._closed:
            raise RuntimeError(
                f"{action} cannot run, as the study is closed; a new Study with the same path "
                "goes on from it"
            )

    def _make_room(self, count: int) -> None:
        if self._archive.designs + count > MAX_DESIGNS:
            raise ValueError(f"that makes more designs than a study's limit of {MAX_DESIGNS:,}")


def _with_file(state: State, given: dict[str, Any], data: DataRows | None) -> tuple[State, Journal]:
    """Start a run file with `state`, or go on from one with its seed and, unless given, batch."""
    problem, path = state.problem, given["path"]
    file = open_run_file(path, problem)
    try:
        if (checkpoint := read_checkpoint(file)) is None:
            if data is not None:
                state.take_in(data)
            journal = Journal(file, state)
            with file.transaction():
                journal.checkpoint()
                journal.snapshot()
            return state, journal
        stored = checkpoint["settings"]
        if given.get("seed") not in (None, stored["seed"]):
            raise ValueError(
                f"{path} holds a run with seed={stored['seed']}; give that seed or none to go on "
                "from it, or another path to start afresh"
            )
        if kept := {name: stored[name] for name in ("seed", "batch") if given.get(name) is None}:
            state = State(problem, Options.build(problem, **given | kept))
        with one_thread:
            resume(state, file, checkpoint)
        journal = Journal(file, state)
        if data is not None and stored.get("data") != state.settings["data"]:
            state.take_in(data)
            journal.checkpoint()
        return state, journal
    except BaseException:
        file.close()
        raise
