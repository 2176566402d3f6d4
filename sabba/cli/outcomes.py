"""How a command ends: its exit code, and a message in place of a traceback."""

from __future__ import annotations

import sys
import traceback
import warnings
from enum import IntEnum
from typing import Any

import click

from sabba.result import Status


class Exit(IntEnum):
    """1 is left to Python, so that a fault of ours cannot pass for one of these."""

    CONVERGED = 0
    BAD_INPUT = 2
    NOT_CONVERGED = 3
    SIMULATOR_FAILED = 4
    INTERRUPTED = 130


_EXITS = {
    Status.CONVERGED: Exit.CONVERGED,
    Status.FAILED: Exit.SIMULATOR_FAILED,
    Status.INTERRUPTED: Exit.INTERRUPTED,
}
# What to install for a module that one of the extras brings.
_PACKAGES = {
    "dask": "dask[distributed]",
    "distributed": "dask[distributed]",
    "dask_jobqueue": "dask-jobqueue",
    "pymoo": "pymoo",
    "simpy": "simpy",
    "skfem": "scikit-fem",
    "botorch": "botorch",
    "optuna": "optuna",
    "pybamm": "pybamm",
}


def exit_code(status: Status) -> Exit:
    return _EXITS.get(status, Exit.NOT_CONVERGED)


class Mistake(click.ClickException):
    """Bad input, shown as a message."""

    exit_code = Exit.BAD_INPUT


class Commands(click.Group):
    """A group whose commands need no error handling of their own.

    The library raises `ValueError`, `TypeError` or `OSError` for what the user can mend, and these
    become messages. An error inside the user's Python file is shown with that file's traceback.
    """

    def invoke(self, ctx: click.Context) -> Any:
        for stream in (sys.stdout, sys.stderr):
            # A name that the terminal cannot show must not cost the user a result.
            if hasattr(stream, "reconfigure"):
                stream.reconfigure(errors="backslashreplace")
        try:
            with warnings.catch_warnings():
                warnings.showwarning = _show_warning
                return super().invoke(ctx)
        except KeyboardInterrupt:
            click.echo("Interrupted.", err=True)
            ctx.exit(Exit.INTERRUPTED)
        except (click.ClickException, click.exceptions.Exit, click.Abort, BrokenPipeError):
            raise
        except Exception as error:
            message = None if ctx.params.get("debug") else _explained(error)
            if message is None:
                raise
            raise Mistake(message) from None


# The name under which a user's Python file is run.
STUDY_MODULE = "__sabba_study__"


def _explained(error: Exception) -> str | None:
    if isinstance(error, ImportError):
        for cause in (error, error.__cause__):
            if package := _PACKAGES.get((getattr(cause, "name", "") or "").split(".")[0]):
                return f'this needs {package}. Install it: python -m pip install "{package}"'
    frames = error.__traceback__
    while frames and frames.tb_frame.f_globals.get("__name__") != STUDY_MODULE:
        frames = frames.tb_next
    if frames is None:
        if isinstance(error, SyntaxError):
            return "the study file is not valid Python:\n" + _described(error)
        return str(error) if isinstance(error, (ValueError, TypeError, OSError)) else None
    theirs = [
        (frame, line)
        for frame, line in traceback.walk_tb(frames)
        if frame.f_globals.get("__name__", "").split(".")[0] not in ("sabba", "fidelity")
    ]
    stack = "".join(traceback.StackSummary.extract(iter(theirs)).format())
    return f"in the study file:\n{stack}{_described(error)}"


def _described(error: Exception) -> str:
    return "".join(traceback.format_exception_only(error)).rstrip()


def _show_warning(message: Any, *where: Any, **more: Any) -> None:
    click.echo(f"Notice: {message}", err=True)
