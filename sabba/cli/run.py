"""`sabba run`."""

from __future__ import annotations

import shlex
import sys
from contextlib import ExitStack, redirect_stdout
from pathlib import Path
from typing import Any

import click

from sabba.cli.outcomes import exit_code
from sabba.cli.study_file import load_study
from sabba.external.command import commands_of
from sabba.problem import Problem
from sabba.study.optimize import optimize

# An option on the command line also replaces its alternatives in the file.
_RIVALS = (("rtol", "atol"), ("workers", "executor"))


@click.command()
@click.argument("study", type=click.Path(path_type=Path))
@click.option("--path", type=click.Path(path_type=Path), help="The run file.  [default: STUDY.db]")
@click.option("--data", type=click.Path(path_type=Path), help="A CSV file of earlier designs.")
@click.option("--rtol", type=float, help="The tolerance, as a share of the front's extent.")
@click.option("--budget", type=float, help="The most cost to spend.")
@click.option("--time-limit", type=float, help="Seconds of wall time for this command.")
@click.option("--seed", type=int, help="The same seed and batch give the same result.")
@click.option("--batch", type=int, help="The most evaluations in flight at once.")
@click.option("--workers", type=int, help="The number of local processes.")
@click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask scheduler's workers.")
@click.option("--timeout", type=float, help="Seconds for one evaluation.")
@click.option("-q", "--quiet", is_flag=True, help="Show no progress.")
def run(study: Path, scheduler: str | None, quiet: bool, **given: Any) -> None:
    """Optimize the problem in STUDY, a TOML or Python file.

    Every evaluation is kept in the run file, and the same command goes on from it. Options given
    here replace those in STUDY.

    Exit codes: 0 converged, 2 bad input, 3 not converged, 4 the simulator failed, 130 interrupted.
    """
    problem, options = load_study(study)
    # Standard output is for the result, whatever the simulator prints.
    with ExitStack() as stack, redirect_stdout(sys.stderr):
        if scheduler:
            from distributed import Client

            given["executor"] = stack.enter_context(Client(scheduler))
        defaults = {"path": study.with_suffix(".db"), "progress": True}
        options = merged(merged(defaults, options), given | {"progress": False if quiet else None})
        _mind_the_timeout(problem, given["timeout"])
        _announce(study, problem, Path(options["path"]), quiet)
        result = optimize(problem, **options)
    click.echo(repr(result))
    path = shlex.quote(str(options["path"]))
    if result.diagnostics.failures and not quiet:
        click.echo(f"Each failure, with its design and log: sabba show {path} --json", err=True)
    if len(result.x) and not quiet:
        click.echo(f"Every design: sabba show {path} --csv. Plots: sabba report {path}", err=True)
    click.get_current_context().exit(exit_code(result.status))


def merged(options: dict[str, Any], given: dict[str, Any]) -> dict[str, Any]:
    """`options`, with those in `given` that are not `None` in their place."""
    given = {name: value for name, value in given.items() if value is not None}
    replaced = {name for rivals in _RIVALS if given.keys() & rivals for name in rivals}
    return {name: value for name, value in options.items() if name not in replaced} | given


def _mind_the_timeout(problem: Problem, timeout: float | None) -> None:
    for command in commands_of(problem.provider):
        if timeout and command.timeout and command.timeout < timeout:
            click.echo(
                f"Notice: --timeout is for a whole evaluation. One run of the program still ends "
                f"after {command.timeout:g} s, the timeout that the study gives its simulator.",
                err=True,
            )


def _announce(study: Path, problem: Problem, path: Path, quiet: bool) -> None:
    if not quiet:
        click.echo(f"{'Going on from' if path.exists() else 'Keeping the run in'} {path}", err=True)
    if path.is_file():
        sources = [
            study,
            *(s for command in commands_of(problem.provider) for s in command.sources),
        ]
        if changed := [s.name for s in sources if s.stat().st_mtime > path.stat().st_mtime]:
            click.echo(
                f"Notice: {', '.join(changed)} changed after {path} was written. Its evaluations "
                "are reused; if the simulator now gives other values, use another --path.",
                err=True,
            )
