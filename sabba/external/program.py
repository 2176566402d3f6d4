"""One run of a program: in a folder of its own, with no shell or terminal, under a time limit."""

from __future__ import annotations

import codecs
import errno
import os
import shlex
import shutil
import subprocess
import tempfile
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from fidelity.provider import OutputError, SimulationError
from sabba.execution import processes
from sabba.execution.calls import ALLOWANCE, Allowance, timed_out
from sabba.external.text import decode, megabytes

# For each of standard output, standard error, the output file and a restart file.
MAX_OUTPUT_BYTES = 200_000_000
# Folders of failed runs beyond this many are not kept, so that a bad region cannot fill a disk.
MAX_KEPT = 200
STDIN, STDOUT, STDERR = "sabba-stdin.txt", "sabba-stdout.txt", "sabba-stderr.txt"
COMMAND = "sabba-command.txt"
# How much of the end of a log a failure quotes, and how much is kept of a log that ran away.
_QUOTED_BYTES, _RUNAWAY_BYTES = 2_000, 1_000_000
# A program is looked at after this share of its time so far, within these bounds in seconds.
_LOOK_SHARE, _LOOK_LEAST, _LOOK_MOST = 0.05, 0.0005, 0.1
# A script that was just written is busy until any child that another thread started has let it go.
_BUSY_SECONDS = 5.0


@contextmanager
def working_folder(parent: Path, output_file: str | None) -> Iterator[Path]:
    """A new folder. It is removed afterwards, unless the run fails: the error then quotes it."""
    try:
        parent.mkdir(parents=True, exist_ok=True)
        folder = Path(tempfile.mkdtemp(prefix="running-", dir=parent))
    except OSError as error:
        raise _our_side(error) from None
    try:
        yield folder
    except SimulationError as error:
        logs = {"standard output": STDOUT, "standard error": STDERR}
        for title, name in (logs | ({output_file: output_file} if output_file else {})).items():
            error.add_note(_quoted(title, folder / name))
        with suppress(OSError):
            error.add_note(f"The command was: {(folder / COMMAND).read_text(errors='replace')}")
            if sum(1 for _ in parent.glob("failed-*")) < MAX_KEPT:
                kept = folder.rename(parent / folder.name.replace("running-", "failed-", 1))
                error.add_note(f"Its files are kept in {kept}")
        raise
    except OSError as error:
        raise _our_side(error) from None
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def locate(program: str, home: Path, search: str | None) -> str:
    """A program by its path from `home`, or by its name on the search path or in `home`."""
    local = home / Path(program).expanduser()
    found = None if os.path.dirname(program) else shutil.which(program, path=search)
    if found or (found := shutil.which(str(local))):
        return os.path.abspath(found)
    if local.is_file():
        raise OutputError(f"the program {local} is not executable; run chmod +x on it")
    raise OutputError(
        f"the program {program!r} was not found on the PATH or in {home}; install it, or give "
        "its path as the first word of the command"
    )


def run(
    arguments: Sequence[str], folder: Path, environment: Mapping[str, str], timeout: float | None
) -> None:
    """Run to the end, and leave no child behind. Raises `SimulationError` unless it exits 0.

    Its standard input is the folder's file `STDIN`, or else empty.
    """
    (folder / COMMAND).write_text(shlex.join(arguments), "utf-8", "surrogateescape")
    processes.stand_guard()
    with (
        open(folder / STDIN if (folder / STDIN).is_file() else os.devnull, "rb") as fed,
        (folder / STDOUT).open("wb") as out,
        (folder / STDERR).open("wb") as err,
    ):
        process = _started(
            arguments,
            cwd=folder,
            env={**environment, "PWD": str(folder)},
            stdin=fed,
            stdout=out,
            stderr=err,
            # Either keeps the console's Ctrl-C from it, on POSIX and on Windows.
            start_new_session=True,
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        )
        try:
            processes.guard(process.pid)
            _watch(process, (out.fileno(), err.fileno()), timeout)
        finally:
            running = process.poll() is None
            processes.end(process.pid, processes.family(process.pid) if running else [])
            process.wait()
            for log in (out, err):
                if os.fstat(log.fileno()).st_size > MAX_OUTPUT_BYTES:
                    log.truncate(_RUNAWAY_BYTES)
    if process.returncode:
        raise SimulationError(f"the program {processes.exit_words(process.returncode)}")


def produced(folder: Path, name: str) -> bytes:
    """A file that the program should have written."""
    path = folder / name
    if not path.is_file():
        raise SimulationError(f"the program did not write {name}")
    if path.stat().st_size > MAX_OUTPUT_BYTES:
        os.truncate(path, _RUNAWAY_BYTES)
        raise _too_much(name)
    return path.read_bytes()


def _started(arguments: Sequence[str], **options: Any) -> subprocess.Popen[bytes]:
    deadline = time.monotonic() + _BUSY_SECONDS
    while True:
        try:
            return subprocess.Popen(arguments, **options)
        except OSError as error:
            if error.errno in (errno.ENOENT, errno.ENOEXEC):
                _check_first_line(arguments[0])
            if error.errno != errno.ETXTBSY or time.monotonic() > deadline:
                raise
        time.sleep(_LOOK_LEAST)


def _check_first_line(program: str) -> None:
    """Say why a script cannot start. The system blames the script for a missing interpreter."""
    with open(program, "rb") as file:
        line = file.readline(_QUOTED_BYTES)
    if line.startswith((codecs.BOM_UTF8, codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        fault = "starts with a byte-order mark; save it as UTF-8 without one"
    elif line.startswith(b"#!") and b"\r" in line:
        fault = "has Windows line endings; save it with LF endings"
    elif line.startswith(b"#!"):
        fault = f"names an interpreter that cannot be run: {decode(line, 'replace').strip()}"
    elif b"\0" not in line:
        fault = "has no first line such as #!/bin/sh; add one, or put its interpreter before it"
    else:
        return
    raise OutputError(f"the script {program} {fault}")


def _watch(process: subprocess.Popen[bytes], logs: Sequence[int], timeout: float | None) -> None:
    began, allowances = time.monotonic(), (Allowance(timeout), ALLOWANCE.get() or Allowance())
    while True:
        ended = process.poll() is not None
        if any(os.fstat(log).st_size > MAX_OUTPUT_BYTES for log in logs):
            raise _too_much("the program's output")
        if ended:
            return
        for allowance in allowances:
            if allowance.withdrawn:
                raise KeyboardInterrupt
            if allowance.over:
                raise SimulationError(timed_out(allowance.timeout))
        time.sleep(min(max(_LOOK_SHARE * (time.monotonic() - began), _LOOK_LEAST), _LOOK_MOST))


def _quoted(title: str, path: Path) -> str:
    if not path.is_file():
        return f"There is no {title}."
    size = path.stat().st_size
    with path.open("rb") as file:
        file.seek(max(size - _QUOTED_BYTES, 0) // 4 * 4)
        text = decode(file.read(), "replace").strip()
    if size > _QUOTED_BYTES:
        text = text.partition("\n")[2] or text
    if not text:
        return f"Its {title} is empty."
    lines = ("".join(c if c.isprintable() else " " for c in line) for line in text.split("\n"))
    heading = f"Its {title} {'ends with' if size > _QUOTED_BYTES else 'is'}:"
    return "\n  | ".join([heading, *lines])


def _too_much(what: str) -> SimulationError:
    return SimulationError(f"{what} passed the limit of {megabytes(MAX_OUTPUT_BYTES)}")


def _our_side(error: OSError) -> OutputError:
    """A full disk or a missing file is no fault of a design, so it stops the run."""
    return OutputError(f"the program could not be run: {error}")
