"""`sabba demo`."""

from __future__ import annotations

from pathlib import Path

import click

from sabba.cli.outcomes import exit_code
from sabba.demo import problem
from sabba.result import Result, Status
from sabba.study.optimize import optimize

_PLOT, _REPORT = Path("sabba-demo.png"), Path("sabba-demo.html")
_INTRODUCTION = """\
A warehouse chooses its safety stock and lot size (tonnes) and its lead time (days). It wants a low
expense (euros a week) and few late deliveries (tonnes a week). The simulator plays one quarter,
customer by customer; the cost of a run is the number of quarters simulated.
"""
_BASELINE = """
For comparison, strategy="nested" takes every design that it tries to the full accuracy.
"""


@click.command()
@click.option("--seed", type=int, default=0, show_default=True, help="The seed of both runs.")
def demo(seed: int) -> None:
    """Optimize a simulated warehouse, in about a minute.

    Writes sabba-demo.png and sabba-demo.html into the current folder.
    """
    click.echo(_INTRODUCTION)
    result = optimize(problem(), seed=seed, progress=True)
    click.echo(f"\n{result}")
    _require_convergence(result)

    knee = result.knee()
    click.echo(f"\nThe knee, a balanced choice:\n{knee}")
    result.plot(knee=knee).savefig(_PLOT, dpi=150)
    result.report(_REPORT)

    click.echo(_BASELINE)
    nested = optimize(problem(), seed=seed, progress=True, strategy="nested")
    _require_convergence(nested)
    click.echo(
        f"\nsabba   {result.cost:9,.0f} quarters"
        f"\nnested  {nested.cost:9,.0f} quarters, {nested.cost / result.cost:.1f} times as many"
        f"\n\nPlot:   {_PLOT.resolve()}\nReport: {_REPORT.resolve()}"
    )


def _require_convergence(result: Result) -> None:
    if result.status != Status.CONVERGED:
        click.echo(f"The demo ends here, as the run's status is {result.status}.", err=True)
        click.get_current_context().exit(exit_code(result.status))
