"""`optimize`: a short loop around a study's `ask` and `tell`."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping
from contextlib import closing, suppress
from typing import Any, Never

from numpy.typing import ArrayLike

from fidelity.provider import Failure, OutputError
from sabba.core.answers import check_answer
from sabba.core.strategy import Strategy
from sabba.execution.calls import ExecutorLost
from sabba.execution.progress import Progress
from sabba.execution.signals import STEP_GRACE, Abandoned, Interrupts
from sabba.problem import Problem
from sabba.result import Result, Status, Step
from sabba.study.ask_tell import Study
from sabba.study.driven import DrivenStudy
from sabba.study.ending import abandon, conclude
from sabba.study.evaluators import evaluator_for


def optimize(
    problem: Problem,
    *,
    rtol: ArrayLike | Mapping[str, float] | None = None,
    atol: ArrayLike | Mapping[str, float] | None = None,
    budget: float | None = None,
    time_limit: float | None = None,
    confidence: float = 0.95,
    seed: int | None = None,
    strategy: str | Strategy = "sabba",
    verify: bool = True,
    optimizer: Any = "default",
    designs: int | None = None,
    margins: dict[str, float] | None = None,
    data: Any = None,
    path: str | os.PathLike[str] | None = None,
    batch: int | None = None,
    workers: int | None = None,
    executor: Any = None,
    timeout: float | None = None,
    progress: bool | None = None,
    callback: Callable[[Step], object] | None = None,
    **unknown: Never,
) -> Result:
    """Find the Pareto front of `problem` to a tolerance, with error bars.

    A failed evaluation is recorded and tried again, and the run goes on. Ctrl-C or SIGTERM ends it
    with the front so far and the status "interrupted".

    Args:
        problem: The simulator, its variables and its objectives.
        rtol: The tolerance as a share of the front's extent: a number, a list, or a dict by name.
            The default is 0.02; 0.05 for three objectives, and 0.1 for four to six.
        atol: The tolerance in the objectives' own units, instead of `rtol`.
        budget: The most cost to spend, in the provider's units. A run without one still ends.
            If the tolerance is out of reach, `result.achieved` is the one that it bought.
        time_limit: Seconds of wall time for this call. It makes the result depend on timing.
        confidence: The probability with which a converged result's error bounds hold together,
            from 0.5 to below 1.
        seed: The same seed and `batch` give the same result, on any number of workers. By
            default it is random, and `result.settings` keeps it.
        strategy: "sabba", "recursive", "nested", "nested-surrogate", or a `Strategy`.
        verify: If false, the front is not measured, and its rows are the surrogate's boxes.
        optimizer: "default", "random", a pymoo algorithm, or an object with `ask` and `tell`.
        designs: The most designs to try: by default 20,000, and 1,000 for "random".
        margins: ``{limit: margin}``. The promise covers the designs that meet a noisy limit by this
            much. By default it follows from the output's spread.
        data: A DataFrame or a CSV file with a column for each variable. Rows with outputs, and
            perhaps their ``NAME_error``, are earlier results: they inform the search, and are run
            again before they are reported. Rows without are designs to run first.
        path: The run file. Every evaluation is kept there, and a run goes on from it.
        batch: The most evaluations in flight at once: 8, or what the run file holds. Without
            `workers` or `executor`, a small `budget` or `designs` makes it less, down to 1.
        workers: The number of local processes. Without it, the simulator runs in this one.
        executor: A `concurrent.futures.Executor` or a Dask client, instead of `workers`.
        timeout: Seconds for one evaluation, or one piece of a split one. It is then killed with
            its children, so the simulator runs in a worker even without `workers`. On an
            `executor`, compiled code that hangs can only be left behind.
        progress: Whether to show progress on standard error. By default, if that is a terminal.
        callback: Called with each `Step`. A true value stops the run, as "interrupted". So does
            an exception, which the message then names.

    Returns:
        The reported designs with their error bars, the front between them, and why the run ended.

    Raises:
        TypeError: An option is unknown, or of the wrong type. The message names the fix.
        ValueError: An option's value is wrong.
        OutputError: The simulator's answer has the wrong form.
        RunFileError: The run file is damaged, or holds another problem or method.

    Examples:
        >>> import sabba
        >>> problem = sabba.Problem(lambda x: (x[0], 1 - x[0]), variables=[(0, 1)], objectives=2)
        >>> result = sabba.optimize(problem, optimizer="random", strategy="recursive", designs=20)
        >>> str(result.status), len(result.x)
        ('exhausted', 20)
    """
    study = DrivenStudy(
        problem,
        rtol=rtol,
        atol=atol,
        budget=budget,
        time_limit=time_limit,
        confidence=confidence,
        seed=seed,
        strategy=strategy,
        verify=verify,
        optimizer=optimizer,
        designs=designs,
        margins=margins,
        data=data,
        path=path,
        batch=batch,
        workers=workers,
        executor=executor,
        timeout=timeout,
        progress=progress,
        callback=callback,
        **unknown,
    )
    options = study.options
    shown = Progress(progress, options.budget, options.time_limit, promising=options.searches)
    with Interrupts() as interrupts, study, shown:
        lost = None
        try:
            _evaluate_all(study, interrupts, shown)
        except ExecutorLost as error:
            lost = error
        except OutputError as error:
            # A reader of the run file should learn that the run has ended, and why.
            if path is not None:
                with suppress(Exception):
                    study.stop(Status.FAILED, str(error))
            raise
        except Abandoned:
            abandon(study)
        if not study.done:
            shown.say("stopping: working out the front so far")
        result = conclude(study, interrupts, lost)
        last = result.history[-1] if result.history else Step(0.0, 0, float("inf"))
        # A step also counts the designs that were chosen and could not be paid for.
        tried = min(last.designs, len(result.designs.x)) if result.designs else 0
        shown.finish(result.status, Step(result.cost, tried, last.gap))
        return result


def _evaluate_all(study: Study, interrupts: Interrupts, shown: Progress) -> None:
    """Go on until the study is done or the user stops it, and then end all that still runs."""
    with closing(evaluator_for(study, interrupts)) as evaluator, interrupts.within(STEP_GRACE):
        while not (study.done or interrupts.cause):
            if evaluator.hungry:
                evaluator.add(study.ask())
            shown.update(study.history)
            for request, answer in evaluator.answers():
                # The signal that stops us may also have killed a worker. No design is to blame.
                if not (interrupts.cause and isinstance(answer, Failure)):
                    checked = check_answer(answer, study.problem.outputs)
                    study.tell(request, checked)
                    shown.count(checked)
