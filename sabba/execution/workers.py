"""Local worker processes. Each is a loky pool of its own, so that one can be killed alone."""

from __future__ import annotations

import faulthandler
import os
import signal
import sys
import tempfile
import time
from collections import deque
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from contextlib import suppress
from multiprocessing.connection import wait as wait_for_exit
from pathlib import Path
from typing import Any

import cloudpickle
import loky
from loky.backend.context import LokyContext

from fidelity.provider import Failure
from sabba.execution import calls, processes
from sabba.execution.calls import TICK, Allowance, Call, ExecutorLost, Interrupted

# A worker that dies this many times in a row before it is ready never will be.
_STARTS = 3
# Seconds that idle workers get to flush their files and exit.
_FAREWELL = 5.0
_THREAD_SETTINGS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
# loky replaces a worker that has grown by 300 MB, which would cost a simulator its cache.
_NEVER_RECYCLED = {"LOKY_MAX_MEMORY_LEAK_SIZE": "1e18"}
# The pipes and files that this process holds open for each worker, with one or two to spare.
_FILES_PER_WORKER = 12


class Workers:
    """`count` worker processes, each replaced when it dies or overruns `timeout`."""

    def __init__(self, provider: Any, count: int, timeout: float | None) -> None:
        packed, self.capacity = calls.pack_provider(provider), count
        processes.allow_open_files(_FILES_PER_WORKER * count, f"workers={count}")
        # Workers share the cores, unless the user has set a number of threads.
        threads = str(max(loky.cpu_count() // count, 1))
        chosen = any(name in os.environ for name in _THREAD_SETTINGS)
        environment = {} if chosen or count == 1 else dict.fromkeys(_THREAD_SETTINGS, threads)
        environment |= {name: os.environ.get(name, size) for name, size in _NEVER_RECYCLED.items()}
        self._waiting: deque[Call] = deque()
        self._slots = [_Slot(packed, environment, timeout) for _ in range(count)]

    def submit(self, call: Call) -> None:
        self._waiting.append(call)

    def collect(self) -> list[tuple[Call, Any]]:
        for slot in self._slots:
            if slot.pool is None:
                slot.start()
            elif self._waiting and slot.future is None and slot.take(self._waiting[0]):
                self._waiting.popleft()
        wait([slot.future for slot in self._slots if slot.future], TICK, FIRST_COMPLETED)
        ended = []
        for slot in self._slots:
            call, outcome = slot.call, slot.poll()
            if call is not None and outcome is _NOT_LOADED:
                self._waiting.appendleft(call)
            elif call is not None and outcome is not _PENDING:
                ended.append((call, outcome))
        return ended

    def wait_until_loaded(self) -> None:
        """Start the workers now, so that the first call's time is its own."""
        try:
            while any(slot.pool is None or slot.future for slot in self._slots):
                self.collect()
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        try:
            idle = [slot for slot in self._slots if slot.pool and slot.future is None]
            leaving, deadline = [slot.dismiss() for slot in idle], time.monotonic() + _FAREWELL
            for sentinel in leaving:
                wait_for_exit([sentinel], max(deadline - time.monotonic(), 0))
        finally:
            for slot in self._slots:
                slot.kill()


_PENDING, _NOT_LOADED = object(), object()


class _Context(LokyContext):
    """Remembers the process that its pool started last."""

    process: Any = None

    def Process(self, *arguments: Any, **options: Any) -> Any:
        self.process = LokyContext.Process(*arguments, **options)
        return self.process


class _Slot:
    """One worker. It has no `pool` when dead, no `future` when idle, and no `call` while loading.

    Loading is a task of its own, so that imports do not count against the timeout.
    """

    def __init__(self, packed: bytes, environment: dict[str, str], timeout: float | None) -> None:
        self._packed, self._environment, self._timeout = packed, environment, timeout
        self.pool: Any = None
        self.future: Future[Any] | None = None
        self.call: Call | None = None
        self._deadline, self._false_starts = float("inf"), 0

    def start(self) -> None:
        self._context = _Context()
        self.pool = loky.ProcessPoolExecutor(
            1,
            context=self._context,
            initializer=_stand_apart,
            initargs=(processes.POSIX,),
            env=self._environment,
        )
        handle, self._trace_path = tempfile.mkstemp(prefix="sabba-trace-")
        self._trace = os.fdopen(handle, errors="replace")
        processes.stand_guard()
        self.future = self.pool.submit(_load, self._packed, self._trace_path)
        self._process = self._context.process
        processes.guard(self._process.pid)

    def take(self, call: Call) -> bool:
        """Start the call, unless the worker has died while it was idle."""
        try:
            if self._process.exitcode is None:
                self.future = self.pool.submit(_perform, cloudpickle.dumps(call), self._timeout)
        except BrokenExecutor:
            pass
        if self.future is None:
            self.kill()
            return False
        self.call = call
        if self._timeout is not None:
            self._deadline = time.monotonic() + calls.with_grace(self._timeout)
        return True

    def poll(self) -> Any:
        """The outcome of the task in hand, or `_PENDING`."""
        if self.future is None:
            return _PENDING
        if not self.future.done():
            # loky misses a death while a child of the worker holds its pipe open.
            if self._process.exitcode not in (None, 0):
                return self._died()
            if time.monotonic() > self._deadline:
                return Failure(calls.timed_out(self._timeout), self.kill())
            return _PENDING
        if isinstance(self.future.exception(), BrokenExecutor):
            return self._died()
        if isinstance(self.future.exception(), KeyboardInterrupt):
            self.kill()
            return Interrupted()
        packed, loading = self.future.result(), self.call is None
        self.future, self.call, self._deadline = None, None, float("inf")
        if loading:
            self._false_starts = 0
            self._unlink_trace()
            return _PENDING
        if packed is None:  # loky has replaced the worker, under a memory limit of the user's.
            self.kill()
            return _NOT_LOADED
        return cloudpickle.loads(packed)

    def dismiss(self) -> int:
        """Ask an idle worker to exit, and return what to wait on."""
        self.pool.shutdown(wait=False)
        return int(self._process.sentinel)

    def kill(self) -> str:
        """End the worker and its children. Returns its traceback, if it crashed or hung."""
        if self.pool is None:
            return ""
        pool, self.pool = self.pool, None
        self.future, self.call, self._deadline = None, None, float("inf")
        members = processes.family(self._process.pid) if self._process.exitcode is None else []
        pool.shutdown(wait=True, kill_workers=True)
        processes.end(self._process.pid, members)
        self._unlink_trace()
        with self._trace:
            return _users_frames(self._trace.read())

    def _died(self) -> Failure:
        self._false_starts += self.call is None
        # When loky cannot read a task, as after a failed import, it keeps the traceback as a cause.
        error = self.future.exception() if self.future and self.future.done() else None
        trace = self.kill() or str(getattr(error, "__cause__", None) or "")
        reason = f"the worker {processes.exit_words(self._process.exitcode)}"
        if self._false_starts >= _STARTS:
            raise ExecutorLost(f"{reason} while it loaded the simulator\n{trace}".rstrip())
        return Failure(reason, trace)

    def _unlink_trace(self) -> None:
        with suppress(OSError):
            os.unlink(self._trace_path)


def _users_frames(trace: str) -> str:
    """A dump of faulthandler, which lists the innermost call first, down to our own frames."""
    return trace.split(f'  File "{Path(calls.__file__)}"')[0].strip()


# What follows runs in the worker.
_loaded: dict[str, Any] = {}


def _stand_apart(posix: bool) -> None:
    """Spare a worker the console's Ctrl-C. A session also shows its children after its death."""
    if posix:
        os.setsid()
    else:
        signal.signal(signal.SIGINT, signal.SIG_IGN)


def _load(packed: bytes, trace_path: str) -> None:
    _loaded["trace"] = os.open(trace_path, os.O_WRONLY | os.O_APPEND)
    faulthandler.enable(_loaded["trace"], all_threads=False)
    # A simulator that prompts must meet the end of its input, not the user's keyboard.
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    _loaded["provider"] = calls.unpack_provider(packed)


def _perform(packed: bytes, timeout: float | None) -> bytes | None:
    if "provider" not in _loaded:
        return None
    if timeout is not None:
        os.ftruncate(_loaded["trace"], 0)
        faulthandler.dump_traceback_later(min(timeout, 1e9), file=_loaded["trace"])
    try:
        return calls.perform_packed(_loaded["provider"], packed, Allowance(timeout))
    finally:
        faulthandler.cancel_dump_traceback_later()
        with suppress(OSError, ValueError, AttributeError):
            sys.stdout.flush()
