"""`sabba report --watch`: a page that follows a run. It only reads the run file."""

from __future__ import annotations

import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from sabba.result import Result, Status
from sabba.result.views.report import checked_path, write_report
from sabba.storage.run_file import RunFileError, is_in_use
from sabba.study.loading import load

# In seconds: between looks at the run; the least between two pages; the wait for a run to begin.
_LOOK, _LEAST_PAUSE, _START = 0.5, 5.0, 60.0
# Writing pages takes at most this share of one core.
_SHARE = 0.1


def follow(run_file: Path, page: Path, say: Callable[[str], None]) -> None:
    """Rewrite `page` until no run holds `run_file`. The last page no longer reloads itself."""
    checked_path(page)
    result, pause = _first_result(run_file, say), _LEAST_PAUSE
    if not is_in_use(run_file):
        # A run that is started along with this command takes the file during this first page.
        write_report(result := load(run_file), page)
        if not is_in_use(run_file):
            say(_ending(result))
            return
    say(f"Keeping {page} current until the run ends. Open it in a browser; Ctrl-C stops this.")
    shown: Any = None
    try:
        while is_in_use(run_file):
            began, result = time.process_time(), load(run_file)
            if shown != (mark := (result.status, result.cost, len(result.history))):
                try:
                    write_report(result, page, reload=round(pause, 1))
                except PermissionError:
                    # Windows refuses while a browser reads the page, so the next turn tries again.
                    if shown is None:
                        raise
                else:
                    shown, pause = mark, max(_LEAST_PAUSE, (time.process_time() - began) / _SHARE)
            due = time.monotonic() + pause
            while time.monotonic() < due and is_in_use(run_file):
                time.sleep(_LOOK)
        result = load(run_file)
    finally:
        write_report(result, page)
    say(_ending(result))


def _ending(result: Result) -> str:
    if result.status == Status.RUNNING:
        return "No run holds the file, though its run had not ended: it was killed or put aside."
    return f"The run has ended: {result.status}."


def _first_result(run_file: Path, say: Callable[[str], None]) -> Result:
    """Wait for it while a run holds the file, or may still be about to make it."""
    due, said, blank = time.monotonic() + _START, False, False
    while True:
        held = is_in_use(run_file)
        try:
            return load(run_file)
        except FileNotFoundError:
            if time.monotonic() > due or not run_file.absolute().parent.is_dir():
                raise
        except RunFileError:
            # A run makes its file a moment before it takes hold of it, hence a second look.
            if blank and not held:
                raise
            blank = not held
        if not said:
            say(f"Waiting for a first result in {run_file}.")
            said = True
        time.sleep(_LOOK)
