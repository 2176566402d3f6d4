"""`sabba show` and `sabba report`: reading a run file, also while its run goes on."""

from __future__ import annotations

from functools import partial
from pathlib import Path

import click

from sabba.study.loading import load

_FORMATS = ("text", "csv", "json")


@click.command()
@click.argument("run_file", type=click.Path(path_type=Path))
@click.option("--format", "form", type=click.Choice(_FORMATS, case_sensitive=False), default="text")
@click.option("--csv", "as_csv", is_flag=True, help="Short for --format csv.")
@click.option("--json", "as_json", is_flag=True, help="Short for --format json.")
def show(run_file: Path, form: str, as_csv: bool, as_json: bool) -> None:
    """Print the front in RUN_FILE."""
    from sabba.result.views import tables

    if as_csv and as_json:
        raise click.UsageError("give --csv or --json, not both")
    form = "csv" if as_csv else "json" if as_json else form
    _refuse_study_file(run_file)
    result = load(run_file)
    if form == "text":
        click.echo(tables.as_text(result))
    else:
        data = tables.to_csv(result) if form == "csv" else tables.to_json(result)
        # Data is UTF-8 whatever the terminal is.
        click.echo(data.encode(), nl=not data.endswith("\n"))


@click.command()
@click.argument("run_file", type=click.Path(path_type=Path))
@click.option(
    "-o", "--output", type=click.Path(path_type=Path), help="The page.  [default: RUN_FILE.html]"
)
@click.option("--watch", is_flag=True, help="Keep the page current until the run ends.")
def report(run_file: Path, output: Path | None, watch: bool) -> None:
    """Write the result in RUN_FILE as one HTML page that works offline."""
    _refuse_study_file(run_file)
    result, output = None if watch else load(run_file), output or run_file.with_suffix(".html")
    both_exist = output.exists() and run_file.exists()
    if output.resolve() == run_file.resolve() or (both_exist and output.samefile(run_file)):
        raise ValueError(
            f"the report would overwrite the run file {run_file}; give another --output"
        )
    if result is None:
        from sabba.cli.watch import follow

        follow(run_file, output, partial(click.echo, err=True))
    else:
        result.report(output)
    click.echo(output)


def _refuse_study_file(run_file: Path) -> None:
    if run_file.suffix.lower() in (".toml", ".py"):
        raise ValueError(
            f"{run_file} is a study file; give its run file, such as {run_file.with_suffix('.db')}"
        )
