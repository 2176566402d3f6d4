"""Ending the processes that we start, with their children, even if we are killed first."""

from __future__ import annotations

import atexit
import os
import signal
import subprocess
import sys
import threading
from contextlib import suppress

import psutil

POSIX = os.name == "posix"
# Open files for the rest of a run: its run file, imports, and a worker while it starts.
_SPARE_FILES = 64

# No handler runs on SIGKILL, so a small process of its own does the cleaning. It reads "pid" and
# "-pid" from a pipe that closes when we die, and then kills those still listed, and their groups.
_REAPER = """
import os, signal, sys
for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
    signal.signal(number, signal.SIG_IGN)
listed = set()
for pid in map(int, sys.stdin):
    listed.add(pid) if pid > 0 else listed.discard(-pid)
for pid in listed:
    for kill in (os.killpg, os.kill):
        try:
            kill(pid, signal.SIGKILL)
        except OSError:
            pass
"""


class _Reaper:
    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._process: subprocess.Popen[bytes] | None = None

    def send(self, pid: int) -> None:
        with self._lock, suppress(OSError):
            if self._process is None or self._process.poll() is not None:
                self._process = subprocess.Popen(
                    [sys.executable, "-I", "-S", "-c", _REAPER],
                    stdin=subprocess.PIPE,
                    stdout=subprocess.DEVNULL,
                    stderr=subprocess.DEVNULL,
                    bufsize=0,
                    cwd="/",
                    start_new_session=True,
                )
            assert self._process.stdin is not None
            self._process.stdin.write(b"%d\n" % pid)

    def close(self) -> None:
        """Let go of the pipe: at exit, and in a forked child, which would hold it open."""
        process, self._process, self._lock = self._process, None, threading.Lock()
        if process and process.stdin:
            process.stdin.close()
            with suppress(subprocess.TimeoutExpired):
                process.wait(1)


_reaper = _Reaper()
if POSIX:
    atexit.register(_reaper.close)
    os.register_at_fork(after_in_child=_reaper.close)


def stand_guard() -> None:
    """Call this before starting a process, so that `guard` can follow the start at once."""
    guard(0)


def guard(pid: int) -> None:
    """Have `pid` and its process group killed if this process dies before it calls `end`."""
    if POSIX:
        _reaper.send(pid)


def family(pid: int) -> list[psutil.Process]:
    """A running process and its descendants."""
    try:
        process = psutil.Process(pid)
        return [process, *process.children(recursive=True)]
    except psutil.Error:
        return []


def end(pid: int, members: list[psutil.Process]) -> None:
    """Kill the group of the guarded `pid`, and `members` with the groups that they lead.

    Groups reach the children whose parent has died; `members` reach those that left the group.
    """
    if POSIX:
        for leader in {pid, *(member.pid for member in members)}:
            with suppress(OSError):
                os.killpg(leader, signal.SIGKILL)
        _reaper.send(-pid)
    for member in members:
        with suppress(psutil.Error):
            member.kill()


def allow_open_files(count: int, wanted_by: str) -> None:
    """Raise this process's own limit so that it can open `count` more files, or say why not."""
    if sys.platform == "win32":
        return
    import resource

    needed = psutil.Process().num_fds() + count + _SPARE_FILES
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if soft != resource.RLIM_INFINITY and soft < needed:
        try:
            resource.setrlimit(resource.RLIMIT_NOFILE, (needed, hard))
        except (ValueError, OSError):
            raise ValueError(
                f"{wanted_by} needs about {needed:,} open files, and the limit on open files is "
                f"{max(soft, hard):,}; raise it (ulimit -n), or use fewer workers"
            ) from None


def exit_words(code: int | None) -> str:
    """How a process ended, as in "was killed by SIGSEGV"."""
    if code is None:
        return "died"
    if code < 0:
        with suppress(ValueError):
            return f"was killed by {signal.Signals(-code).name}"
    return f"exited with code {code}"
