"""`sabba compare` and `sabba sweep`."""

from __future__ import annotations

import sys
from collections.abc import Callable
from contextlib import redirect_stdout
from pathlib import Path
from typing import Any

import click
import numpy as np

from fidelity.box import Array
from sabba.cli.outcomes import Exit
from sabba.cli.run import merged
from sabba.cli.study_file import load_study
from sabba.comparison import entry
from sabba.comparison.comparison import Comparison
from sabba.external.table import read_table
from sabba.result import Status
from sabba.study.loading import load

_FILE = click.Path(path_type=Path, dir_okay=False)
_SHARED = (
    click.argument("study", type=click.Path(path_type=Path)),
    click.option("--strategies", metavar="NAME,...", help="The strategies to run."),
    click.option("--seeds", type=int, help="How many seeds, from the study's or 0.  [default: 5]"),
    click.option("--reference", type=_FILE, help="The true front: a CSV file, or a run file."),
    click.option("--path", type=_FILE, help="Where runs are kept.  [default: STUDY.compare.db]"),
    click.option("--optimizer", metavar="NAME", help="'default', or 'random' for equal designs."),
    click.option("--designs", type=int, help="The most designs in one run."),
    click.option("--rtol", type=float, help="The tolerance, as a share of the front's extent."),
    click.option("--budget", type=float, help="The most cost to spend in one run."),
    click.option("--workers", type=int, help="The number of runs side by side."),
    click.option("--csv", "as_csv", is_flag=True, help="Print every run, as CSV."),
    click.option("--plot", type=_FILE, help="Save the plot here, as PNG, PDF or SVG."),
    click.option("-q", "--quiet", is_flag=True, help="Show no progress."),
)
_PICTURES = (".png", ".pdf", ".svg")


def _shared(command: Callable[..., None]) -> Callable[..., None]:
    for decorate in reversed(_SHARED):
        command = decorate(command)
    return command


@click.command()
@_shared
def compare(**given: Any) -> None:
    """Compare the cost of the four strategies on STUDY, over seeds.

    Each run is kept as it ends, and the same command goes on from there.
    """
    _carry_out(entry.compare, **given)


@click.command()
@click.option("--s1", metavar="SHARE,...", help="Surrogate thresholds, such as 0.01,0.02 or 1%,2%.")
@click.option("--s2", metavar="SHARE,...", help="Refinement thresholds.")
@click.option("--paired", is_flag=True, help="Take s1 and s2 in pairs, not in every combination.")
@_shared
def sweep(s1: str | None, s2: str | None, **given: Any) -> None:
    """Compare cost and accuracy on STUDY over a grid of thresholds.

    Each run is kept as it ends, and the same command goes on from there.
    """
    _carry_out(entry.sweep, s1=_shares("--s1", s1), s2=_shares("--s2", s2), **given)


def _carry_out(
    function: Callable[..., Comparison],
    study: Path,
    strategies: str | None,
    seeds: int | None,
    reference: Path | None,
    as_csv: bool,
    plot: Path | None,
    quiet: bool,
    **given: Any,
) -> None:
    if plot and (plot.suffix.lower() not in _PICTURES or not plot.absolute().parent.is_dir()):
        raise ValueError(f"--plot must be a PNG, PDF or SVG file in a folder that exists: {plot}")
    if seeds is not None and seeds < 1:
        raise ValueError(f"--seeds must be at least 1; got {seeds}")
    problem, options = load_study(study)
    # The study's own path is the file of `sabba run`.
    options |= {"path": study.with_suffix(".compare.db"), "progress": not quiet}
    first = options.pop("seed", None) or 0
    given["seeds"] = range(first, first + (seeds or entry.DEFAULT_SEEDS))
    if strategies is not None:
        given["strategies"] = [name.strip().lower() for name in strategies.split(",")]
    if given["optimizer"] is not None:
        given["optimizer"] = given["optimizer"].lower()
    if reference:
        given["reference"] = _front(reference, problem.outputs.objectives)
    options = merged(options, given)
    path = options["path"]
    if path.is_file() and study.stat().st_mtime > path.stat().st_mtime:
        click.echo(
            f"Notice: {study.name} changed after {path} was written. Its runs are reused; if the "
            "simulator now gives other values, use another --path.",
            err=True,
        )
    # Standard output is for the table, whatever the simulator prints.
    with redirect_stdout(sys.stderr):
        found = function(problem, **options)
    table = found.to_frame().to_csv(index=False, lineterminator="\n") if as_csv else f"{found!r}\n"
    click.echo(table, nl=False)
    if plot:
        found.plot().savefig(plot, dpi=150)
    click.get_current_context().exit(_exit_code(found))


def _exit_code(found: Comparison) -> Exit:
    if found.missing:
        return Exit.INTERRUPTED
    if any(run.status == Status.FAILED for run in found.runs):
        return Exit.SIMULATOR_FAILED
    return Exit.CONVERGED if all(run.finished for run in found.runs) else Exit.NOT_CONVERGED


def _shares(option: str, text: str | None) -> list[float] | None:
    if text is None:
        return None
    words = [word.strip() for word in text.split(",")]
    try:
        return [float(w[:-1]) / 100 if w.endswith("%") else float(w) for w in words]
    except ValueError:
        raise ValueError(
            f"{option} must be shares with commas between, such as 0.01,0.02 or 1%,2%; got {text!r}"
        ) from None


def _front(path: Path, objectives: tuple[str, ...]) -> Array:
    """The columns named after the objectives, as `sabba show --csv` writes them."""
    if path.suffix.lower() == ".db":
        result = load(path)
        if result.schema.outputs.objectives != objectives:
            raise ValueError(f"{path} holds a run with other objectives than {list(objectives)}")
        return result.values
    table = read_table(path, "the reference", objectives, "objectives")
    return np.column_stack([table.numbers(name) for name in objectives])
