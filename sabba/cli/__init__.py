"""The `sabba` command."""

from __future__ import annotations

import click

from sabba.cli.check import check
from sabba.cli.compare import compare, sweep
from sabba.cli.demo import demo
from sabba.cli.outcomes import Commands
from sabba.cli.run import run
from sabba.cli.show import report, show
from sabba.versions import __version__


@click.group(cls=Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, message="sabba %(version)s")
@click.option("--debug", is_flag=True, help="Show the full traceback of an error.")
def main(debug: bool) -> None:
    """Find the trade-off between a simulator's objectives, with error bars."""


for command in (demo, run, check, show, report, compare, sweep):
    main.add_command(command)
