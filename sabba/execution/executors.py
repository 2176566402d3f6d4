"""Evaluations on the user's own executor or Dask client, whose workers are not ours to kill."""

from __future__ import annotations

import ctypes
import logging
import threading
import time
import uuid
from collections.abc import Callable
from concurrent.futures import BrokenExecutor, CancelledError, Future, ThreadPoolExecutor, wait
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any

import cloudpickle

from fidelity.provider import Failure, OutputError
from sabba.execution import calls
from sabba.execution.calls import TICK, Allowance, Call, ExecutorLost, Interrupted

TIMEOUT_NOTICE = (
    "On an executor, timeout kills a sabba.Command and interrupts Python code. Compiled code that "
    "hangs is counted as failed but keeps running on its worker; workers=N can kill it."
)
# Seconds between two looks at which calls the executor has started.
_LOOK = 5.0
# Seconds allowed for a worker's imports and for the network, before a silent call is given up.
_SLACK = 60.0
_NOT_YET = object()
_log = logging.getLogger("sabba")


def is_dask(executor: Any) -> bool:
    return hasattr(executor, "scheduler_info") and hasattr(executor, "get_executor")


@dataclass
class _Flight:
    call: Call
    allowance: Allowance
    started: float | None = None


class OnExecutor:
    """Any `concurrent.futures.Executor`. It is left running at the end.

    The timeout is kept on the worker, so time in a queue does not count. The driver's own clock
    only catches a worker that no longer answers.
    """

    def __init__(self, provider: Any, executor: Any, capacity: int, timeout: float | None) -> None:
        self.capacity, self._executor, self._timeout = capacity, executor, timeout
        self._shared = isinstance(executor, ThreadPoolExecutor)
        self._provider = provider if self._shared else calls.pack_provider(provider)
        self._flights: dict[Any, _Flight] = {}
        self._woken, self._next_look = threading.Event(), 0.0

    def submit(self, call: Call) -> None:
        allowance = Allowance(self._timeout)
        try:
            if self._shared:
                future = self._executor.submit(_in_thread, self._provider, call, allowance)
            else:
                future = self._send(self._provider, cloudpickle.dumps(call), self._timeout)
        except (RuntimeError, OSError) as error:
            raise _lost(error) from error
        self._flights[future] = _Flight(call, allowance)
        woken = self._woken
        future.add_done_callback(lambda _: woken.set())

    def collect(self) -> list[tuple[Call, Any]]:
        self._woken.wait(TICK)
        self._woken.clear()
        done = [future for future in self._flights if future.done()]
        # Answers first: if the executor has broken, those that came before are still kept.
        good, ended = [future for future in done if self._succeeded(future)], []
        for future in good or done:
            if (outcome := self._outcome(future)) is not _NOT_YET:
                ended.append((self._flights.pop(future).call, outcome))
        if len(ended) < len(done):
            self._woken.set()
        for future in self._silent():
            future.cancel()
            detail = "The executor's worker no longer answers, and may still be running."
            failure = Failure(calls.timed_out(self._timeout), detail)
            ended.append((self._flights.pop(future).call, failure))
        return ended

    def close(self) -> None:
        for future, flight in self._flights.items():
            flight.allowance.withdrawn = True
            with suppress(Exception):
                future.cancel()

    def _send(self, *arguments: Any) -> Any:
        # The unique argument keeps an executor that caches from answering a retry from memory.
        return self._executor.submit(_remotely, *arguments, uuid.uuid4().hex)

    def _succeeded(self, future: Any) -> bool:
        return not future.cancelled() and future.exception() is None

    def _running(self) -> set[Any]:
        return {future for future in self._flights if future.running()}

    def _outcome(self, future: Any) -> Any:
        try:
            outcome = future.result(_SLACK)
        except OutputError:
            raise
        except KeyboardInterrupt as error:
            if future.exception() is not error:
                raise
            return Interrupted()
        except (BrokenExecutor, CancelledError) as error:
            raise _lost(error) from error
        except Exception as error:
            # Dask computes an answer again if its worker dies before we have fetched it.
            if isinstance(error, TimeoutError) and (not future.done() or self._succeeded(future)):
                return _NOT_YET
            return Failure(f"the worker died ({type(error).__name__})", str(error))
        return (
            outcome if self._shared or isinstance(outcome, Failure) else cloudpickle.loads(outcome)
        )

    def _silent(self) -> list[Any]:
        now = time.monotonic()
        if self._timeout is None or now < self._next_look:
            return []
        self._next_look, running = now + _LOOK, self._running()
        # An executor may call a task running while it waits behind all our others.
        patience = self.capacity * calls.with_grace(self._timeout) + _SLACK
        for future, flight in self._flights.items():
            flight.started = (flight.started or now) if future in running else None
        return [f for f in running if now - (self._flights[f].started or now) > patience]


class OnDask(OnExecutor):
    """A Dask client. Dask itself runs a task again elsewhere when its worker dies."""

    _deserted, _last_answer = False, 0.0

    def collect(self) -> list[tuple[Call, Any]]:
        ended, now = super().collect(), time.monotonic()
        if ended or not self._last_answer:
            self._deserted, self._last_answer = False, now
        elif now - self._last_answer > _LOOK and not self._deserted:
            self._last_answer = now
            with suppress(RuntimeError, OSError):
                self._deserted = not self._executor.nthreads()
            if self._deserted:
                _log.warning(
                    "The run waits, as the Dask cluster has no workers. It goes on when one "
                    "joins; if none does, look at the cluster's jobs and their logs."
                )
        return ended

    def _send(self, *arguments: Any) -> Any:
        if self._executor.status in ("closing", "closed"):
            raise RuntimeError("the Dask client is closed")
        key = f"sabba-{uuid.uuid4().hex}"
        return self._executor.submit(_remotely, *arguments, key, key=key, pure=False)

    def _succeeded(self, future: Any) -> bool:
        return bool(future.status == "finished")

    def _running(self) -> set[Any]:
        try:
            keys = {key for held in self._executor.processing().values() for key in held}
        except (RuntimeError, OSError):
            return set()
        return {future for future in self._flights if future.key in keys}


def _lost(error: BaseException) -> ExecutorLost:
    advice = ""
    if isinstance(error, BrokenExecutor):
        advice = " If the simulator crashes, use workers=N, which replaces a dead worker"
    said = f"{type(error).__name__}: {error}".rstrip(": .")
    return ExecutorLost(f"the executor takes no more work ({said}).{advice}")


# What follows runs on the executor's workers.
_unpacked = lru_cache(maxsize=1)(calls.unpack_provider)


def _remotely(provider: bytes, call: bytes, timeout: float | None, unique: str) -> Any:
    loaded, allowance = _unpacked(provider), Allowance(timeout)
    return _within(timeout, partial(calls.perform_packed, loaded, call, allowance))


def _in_thread(provider: Any, call: Call, allowance: Allowance) -> Any:
    allowance.restart()
    return _within(allowance.timeout, partial(calls.perform, provider, call, allowance))


class _Overdue(BaseException):
    """Raised inside a thread that has overrun its time."""


def _within(timeout: float | None, function: Callable[[], Any]) -> Any:
    """Call `function` in a thread that can be left behind, so that the worker is free again."""
    if timeout is None:
        return function()
    future: Future[Any] = Future()

    def run() -> None:
        try:
            future.set_result(function())
        except BaseException as error:
            future.set_exception(error)

    thread = threading.Thread(target=run, daemon=True, name="sabba-evaluation")
    thread.start()
    if wait([future], min(calls.with_grace(timeout), threading.TIMEOUT_MAX)).done:
        return future.result()
    ctypes.pythonapi.PyThreadState_SetAsyncExc(
        ctypes.c_ulong(thread.ident or 0), ctypes.py_object(_Overdue)
    )
    return Failure(calls.timed_out(timeout), TIMEOUT_NOTICE)
