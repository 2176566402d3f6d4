"""Many runs: side by side on workers, and kept in a file as each one ends."""

from __future__ import annotations

from collections.abc import Generator, Iterator
from contextlib import ExitStack, closing
from typing import Any

from fidelity.iterative import Iterative
from fidelity.models import Models
from fidelity.provider import Failure
from sabba.comparison.runs import Job, Run, Runner, current_key
from sabba.comparison.tables import case_label
from sabba.core.options import Options, settings_of
from sabba.execution.calls import Call, ExecutorLost
from sabba.execution.progress import Progress
from sabba.execution.signals import Interrupts
from sabba.problem import Problem
from sabba.result import Status
from sabba.result.views.text import number
from sabba.study.identity import open_run_file


def run_all(
    problem: Problem, jobs: list[Job], path: Any, workers: int | None, progress: bool | None
) -> list[Run]:
    """The runs of `jobs`, in their order. After Ctrl-C or SIGTERM, those that had ended."""
    keys = {job: job.key(problem) for job in jobs}
    done: dict[str, Run] = {}
    with ExitStack() as stack:
        file = None
        if path is not None:
            levels = _levels(problem.provider)
            file = stack.enter_context(open_run_file(path, problem, "compare", **levels))
            defaults = settings_of(problem, Options.build(problem))
            for record in file.scan("runs"):
                done[current_key(record["key"], defaults)] = Run.from_data(record["run"])
        todo = [job for job in jobs if keys[job] not in done]
        shown, interrupts = Progress(progress, float("inf")), stack.enter_context(Interrupts())
        count = len(jobs) - len(todo)
        shown.say(f"{len(todo):,} runs to do" + (f", {count:,} read from {path}" if count else ""))
        ended = stack.enter_context(closing(_ended(Runner(problem), todo, workers, interrupts)))
        for job, run in ended:
            done[keys[job]], count = run, count + 1
            # A failed run is tried again next time, when the simulator may have been mended.
            # So is one that a callback stopped.
            if file and run.status not in (Status.FAILED, Status.INTERRUPTED):
                file.append("runs", {"key": keys[job], "run": run.to_data()})
            shown.say(
                f"{count:,} of {len(jobs):,}: {case_label(run.case)}, seed {run.seed}: "
                f"{run.status}, cost {number(run.cost)}"
            )
    return [done[keys[job]] for job in jobs if keys[job] in done]


def _levels(provider: Any) -> dict[str, Any]:
    """Stored runs are compared by cost, so here a ladder's costs must not change either."""
    if isinstance(provider, Models):
        return {"cost": list(provider.costs)}
    return {"steps": provider.steps} if isinstance(provider, Iterative) else {}


def _ended(
    runner: Runner, jobs: list[Job], workers: int | None, interrupts: Interrupts
) -> Generator[tuple[Job, Run], None, None]:
    if workers is not None and jobs:
        yield from _on_workers(runner, jobs, workers, interrupts)
        return
    for job in jobs:
        if interrupts.cause or (run := runner.run(job, interrupts)) is None:
            return
        yield job, run


def _on_workers(
    runner: Runner, jobs: list[Job], count: int, interrupts: Interrupts
) -> Iterator[tuple[Job, Run]]:
    from sabba.execution.workers import Workers

    waiting = [Call("run", job) for job in jobs]
    with closing(Workers(runner, min(count, len(jobs)), None)) as workers:
        for call in waiting:
            workers.submit(call)
        while waiting and not interrupts.cause:
            try:
                ended = workers.collect()
            except ExecutorLost as error:
                ended = [(call, Failure(str(error))) for call in waiting]
            for call, run in ended:
                waiting.remove(call)
                if run is None:
                    run = Failure("the simulator raised KeyboardInterrupt")
                if not isinstance(run, Failure):
                    yield call.argument, run
                elif not interrupts.cause:
                    yield call.argument, runner.lost(call.argument, run)
