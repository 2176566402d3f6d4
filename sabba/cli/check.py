"""`sabba check`: one design at a few levels, before any budget is spent."""

from __future__ import annotations

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, redirect_stdout
from pathlib import Path
from typing import Any

import click
import numpy as np

from fidelity.box import Array
from fidelity.models import Models
from fidelity.monte_carlo import MonteCarlo
from fidelity.provider import Failure, Request
from fidelity.quasi_monte_carlo import QuasiMonteCarlo
from sabba.checks import suggestion
from sabba.cli.check_common import compare_neighbours, sharing
from sabba.cli.check_models import TIMED_AGAIN, compare_models
from sabba.cli.outcomes import Exit
from sabba.cli.study_file import load_study
from sabba.core.answers import Answer, check_answer
from sabba.core.options import Options
from sabba.execution.dispatcher import Dispatcher, InProcess
from sabba.execution.signals import Interrupts
from sabba.external.fitting import check_programs
from sabba.problem import Problem
from sabba.problem.region import Region
from sabba.result.views.text import counted, printable
from sabba.study.data_rows import read_data


@click.command()
@click.argument("study", type=click.Path(path_type=Path))
@click.option(
    "--at",
    "settings",
    metavar="NAME=VALUE",
    multiple=True,
    help="A variable's value. The others are in the middle of their bounds.",
)
@click.option("--levels", type=click.IntRange(1, 100), default=3, show_default=True)
def check(study: Path, settings: tuple[str, ...], levels: int) -> None:
    """Try one design of STUDY at a few levels, and show its outputs, errors, cost and time.

    Of a ladder, every model is tried, and its declared cost is set beside its time. A provider
    that samples is also run on a nearby design, to tell whether common random numbers would help.

    Exit codes: 0 it works, 2 bad input, 4 the simulator failed.
    """
    problem, given = load_study(study)
    options, x = Options.build(problem, **given), _design(problem, settings)
    check_programs(problem)
    if options.data is not None:
        rows = read_data(options.data, problem)
        results, first = rows.has_results.sum(), (~rows.has_results).sum()
        click.echo(
            f"Data: {counted(results, 'earlier result')}, {counted(first, 'design')} to run first"
        )
    outputs, context = problem.outputs, click.get_current_context()
    pairs = zip(problem.variables.names, problem.variables.texts(x), strict=True)
    design = (f"{name} = {printable(text)}" for name, text in pairs)
    click.echo(f"Design: {', '.join(design)}")
    width = max(map(len, outputs.returned))
    ladder, runs = problem.provider if isinstance(problem.provider, Models) else None, []
    for level, (answer, seconds) in enumerate(_levels(problem, options, x, levels)):
        title = f"M{ladder.label(level)[1:]}" if ladder else f"Level {level}"
        if isinstance(answer, Failure):
            click.echo(f"\n{title} failed: {answer.reason}\n{answer.detail}", err=True)
            context.exit(Exit.SIMULATOR_FAILED)
        click.echo(f"\n{title}: cost {answer.cost:g}, {seconds:.3g} s")
        values = answer.center * outputs.signs
        for j, name in enumerate(outputs.names):
            remark = _limit(problem, j - outputs.m, values[j], answer.error[j])
            click.echo(f"  {name:<{width}}  {values[j]:.6g} {_error(answer.error[j])}{remark}")
        for name, value in zip(outputs.recorded, answer.recorded, strict=True):
            click.echo(f"  {name:<{width}}  {value:.6g} (recorded)")
        if answer.notice:
            click.echo(f"Notice: {answer.notice}", err=True)
        runs.append((answer, seconds))
    if ladder:
        compare_models(ladder, runs, outputs.names)
    if isinstance(problem.provider, (MonteCarlo, QuasiMonteCarlo)) and levels > 1:
        with _running(problem, sharing(problem.provider), options) as timed:
            compare_neighbours(problem, x, lambda design: timed(design)[0])


def _design(problem: Problem, settings: tuple[str, ...]) -> Array:
    variables, region = problem.variables, Region(problem)
    u = region.admit(np.full((1, variables.dimension), 0.5))
    x = variables.to_user(u[0] if len(u) else region.spread(1, np.random.default_rng(0))[0])
    for setting in settings:
        # Both a name and a listed value may hold an equals sign.
        cuts = [
            (setting[:i].strip(), setting[i + 1 :].strip())
            for i, c in enumerate(setting)
            if c == "="
        ]
        known = [cut for cut in cuts if cut[0] in variables.names]
        name, value = (known or cuts or [("", setting)])[-1]
        if name not in variables.names:
            advice = suggestion(name or value, variables.names)
            raise ValueError(f"--at takes NAME=VALUE for a variable, not {setting!r}; {advice}")
        choice = variables.choices.get(j := variables.names.index(name))
        try:
            x[j] = choice.code(value) if choice else float(value)
        except ValueError as error:
            if choice:
                raise ValueError(f"--at sets {name!r} to {value!r}, {error}") from None
            raise ValueError(
                f"--at {name} must be a number, such as 1.5e-3; got {value!r}"
            ) from None
    x = variables.check(x, "--at")[0]
    if problem.constraints and problem.violations(x[None]).max() > 0:
        raise ValueError("--at gives a design that breaks the problem's constraints")
    return x


def _levels(
    problem: Problem, options: Options, x: Array, levels: int
) -> Iterator[tuple[Answer | Failure, float]]:
    """Each level's answer and its seconds, until one fails or is final; or each model's."""
    with _running(problem, problem.provider, options) as timed:
        if isinstance(problem.provider, Models):
            for model in range(len(problem.provider.models)):
                answer, seconds = timed(x, model=model)
                again = seconds < TIMED_AGAIN and isinstance(answer, Answer)
                yield timed(x, model=model) if again else (answer, seconds)
            return
        state = None
        for level in range(levels):
            answer, seconds = timed(x, level, state)
            yield answer, seconds
            if isinstance(answer, Failure) or answer.final:
                return
            state = answer.state


@contextmanager
def _running(
    problem: Problem, provider: Any, options: Options
) -> Iterator[Callable[..., tuple[Answer | Failure, float]]]:
    """A function that evaluates a design under the timeout, and gives its answer and seconds."""
    interrupts = Interrupts()
    evaluator: InProcess | Dispatcher = InProcess(provider, interrupts)
    if options.timeout is not None:
        from sabba.execution.workers import Workers

        workers = Workers(provider, 1, options.timeout)
        workers.wait_until_loaded()
        evaluator = Dispatcher(provider, workers, interrupts)

    def timed(
        x: Array, level: int = 0, state: Any = None, model: int | None = None
    ) -> tuple[Answer | Failure, float]:
        request = Request(
            x=problem.for_simulator(x),
            rng=np.random.default_rng([0, level]),
            level=level,
            state=state,
            variables=problem.variables.names,
            outputs=problem.outputs.names,
            model=model,
            record=problem.outputs.recorded,
        )
        evaluator.add([request])
        began = time.perf_counter()
        with interrupts, redirect_stdout(sys.stderr):
            while not (ended := list(evaluator.answers())):
                if interrupts.cause:
                    raise KeyboardInterrupt
        return check_answer(ended[0][1], problem.outputs), time.perf_counter() - began

    with closing(evaluator):
        yield timed


def _error(error: float) -> str:
    return "(exact)" if error == 0 else f"± {error:.2g}" if np.isfinite(error) else "(no bound yet)"


def _limit(problem: Problem, i: int, value: float, error: float) -> str:
    if i < 0:
        return ""
    beyond = max(problem.outputs.low[i] - value, value - problem.outputs.high[i])
    if beyond + error <= 0:
        return ", meets its limit"
    return ", breaks its limit" if beyond - error > 0 else ", may break its limit"
