"""A problem and its options, from a TOML study file or from a Python file."""

from __future__ import annotations

import runpy
import sys
import tomllib
from contextlib import redirect_stdout
from pathlib import Path
from typing import Any

from sabba.cli.outcomes import STUDY_MODULE
from sabba.cli.toml_study import study_from
from sabba.external.command import check_order
from sabba.external.text import decode, read_bytes
from sabba.problem import Problem

MAX_STUDY_BYTES = 10_000_000


def load_study(path: Path) -> tuple[Problem, dict[str, Any]]:
    """The problem in a study file, and the options that it gives for `optimize`."""
    if path.suffix.lower() == ".py":
        return _from_python(path)
    if path.suffix.lower() == ".db":
        raise ValueError(f"{path} is named like a run file; give the study's TOML or Python file")
    document = _parsed(path)
    try:
        return study_from(document, path.absolute().parent)
    except (ValueError, TypeError, OSError) as error:
        raise ValueError(f"{path}: {error}") from error


def _parsed(path: Path) -> dict[str, Any]:
    data = read_bytes(path, "the study file", MAX_STUDY_BYTES)
    try:
        text = decode(data)
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise ValueError(f"{path}, line {line}, is not UTF-8 text; save it as UTF-8") from None
    try:
        return tomllib.loads(text.rstrip("\x1a\0"))
    except tomllib.TOMLDecodeError as error:
        raise ValueError(f"{path} is not valid TOML: {error}{_culprit(text, error)}") from None
    except ValueError:  # Python refuses to read a whole number of thousands of digits.
        raise ValueError(f"{path} has a number with too many digits; one ends at 1.8e308") from None
    except RecursionError:
        raise ValueError(f"{path} is not valid TOML: it is nested too deeply") from None


def _culprit(text: str, error: Exception) -> str:
    """The line that the parser stopped at, with the likely fix."""
    number = str(error).rpartition("at line ")[2].partition(",")[0]
    if not number.isdigit():
        return ""
    line = text.split("\n")[int(number) - 1][:200]
    if set(line) & set("\u201c\u201d\u2018\u2019\u00a0\u2212"):
        advice = "Retype its curly quotes, long minus signs or no-break spaces as plain ones."
    elif line.lstrip().startswith("```"):
        advice = "Delete the lines of ```, which came with the text when it was copied."
    elif "\\" in line:
        advice = "Put a pattern or a Windows path in 'single quotes', where \\ stays as it is."
    else:
        advice = 'Write words in "quotes", numbers like 0.5 or 1e-9, and each key once.'
    return f"\n  {line}\n{advice}"


def _from_python(path: Path) -> tuple[Problem, dict[str, Any]]:
    if not path.is_file():
        raise FileNotFoundError(f"the study file {path} does not exist")
    # As under `python study.py`, modules beside the file can be imported, by workers too.
    if (folder := str(path.absolute().parent)) not in sys.path:
        sys.path.insert(0, folder)
    with redirect_stdout(sys.stderr):
        try:
            defined = runpy.run_path(str(path), run_name=STUDY_MODULE)
        except SystemExit as stop:
            raise ValueError(
                f"{path} exited ({stop.code}) while it was read. Put what it does as a script "
                "under `if __name__ == '__main__':`"
            ) from None
    problem, options = defined.get("problem"), defined.get("options", {})
    if not isinstance(problem, Problem):
        raise ValueError(f"{path} must set `problem = sabba.Problem(...)` at its top level")
    if not isinstance(options, dict):
        raise TypeError(f"`options` in {path} must be a dict such as {{'rtol': 0.02}}")
    check_order(problem.provider, problem.variables.names, problem.outputs.returned)
    return problem, dict(options)
