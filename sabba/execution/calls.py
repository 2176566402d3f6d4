"""One call of a provider, wherever it runs, and how whatever goes wrong becomes a `Failure`."""

from __future__ import annotations

import io
import os
import re
import sys
import time
import traceback
from collections.abc import Callable
from contextlib import suppress
from contextvars import ContextVar
from dataclasses import dataclass
from types import CodeType, TracebackType
from typing import Any, Protocol

import cloudpickle

from fidelity.provider import Failure, OutputError, SimulationError

# The longest that the driver waits before it looks at the clocks and at signals again, in seconds.
TICK = 0.1
TIMED_OUT = "timed out after"
# What is kept of a failure's reason and of its traceback or log, in characters.
_REASON, _DETAIL = 500, 20_000
_OUR_PACKAGES = ("sabba", "fidelity")
# What `multiprocessing` says when a simulator starts a pool on a worker, and what to do about it.
_POOL_ADVICE = {
    "daemonic processes are not allowed to have children": (
        "To let a simulator start processes on Dask, call "
        "dask.config.set({'distributed.worker.daemon': False}) before the cluster is made, or set "
        "DASK_DISTRIBUTED__WORKER__DAEMON=False for the workers"
    ),
    r"Can't (pickle|get attribute) .*\b__(main|mp_main|sabba_study)__\b": (
        "A worker does not have your script, so move the function that the simulator hands to "
        "its pool into a module that the script imports"
    ),
}


@dataclass(frozen=True, eq=False)
class Call:
    """``provider.method(argument)``: a whole evaluation, or one piece of it."""

    method: str
    argument: Any


class Backend(Protocol):
    """Runs up to `capacity` calls at once. An outcome is a call's value or a `Failure`."""

    capacity: int

    def submit(self, call: Call) -> None: ...

    def collect(self) -> list[tuple[Call, Any]]:
        """The calls that have ended, with their outcomes. It may wait one `TICK` for them."""

    def close(self) -> None:
        """Stop whatever still runs."""


@dataclass(frozen=True)
class Interrupted(Failure):
    """Ctrl-C reached a worker, as it does where the console sends it to every process."""

    reason: str = "the simulator raised KeyboardInterrupt"


class ExecutorLost(RuntimeError):
    """The executor takes no more work. That says nothing about any design."""


@dataclass
class Allowance:
    """The time that a call has. An external program reads it, so as to stop itself anywhere."""

    timeout: float | None = None
    withdrawn: bool = False

    def __post_init__(self) -> None:
        self.restart()

    def restart(self) -> None:
        self._began = time.monotonic()

    @property
    def over(self) -> bool:
        late = self.timeout is not None and time.monotonic() - self._began > self.timeout
        return late or self.withdrawn


ALLOWANCE: ContextVar[Allowance | None] = ContextVar("allowance", default=None)


def with_grace(timeout: float) -> float:
    """When to use force: a little after `timeout`, so that a program can first save its log."""
    return timeout + min(0.5 * timeout, 1.0)


def timed_out(timeout: float | None) -> str:
    return f"{TIMED_OUT} {timeout:g} s" if timeout else "stopped"


def perform(provider: Any, call: Call, allowance: Allowance | None = None) -> Any:
    token = ALLOWANCE.set(allowance)
    try:
        return attempt(getattr(provider, call.method), call.argument)
    finally:
        ALLOWANCE.reset(token)


def attempt(function: Callable[..., Any], *arguments: Any) -> Any:
    """The function's value, or a `Failure`. Only an `OutputError` and interrupts get through."""
    pid = os.getpid()
    try:
        return function(*arguments)
    except BaseException as error:
        if os.getpid() != pid:
            _end_forked_child(error)
        if isinstance(error, OutputError) or not isinstance(error, (Exception, SystemExit)):
            raise
        if isinstance(error, SimulationError):
            return _failure(str(error), "\n".join(getattr(error, "__notes__", ())))
        reason = f"{type(error).__name__}: {error}".removesuffix(": ")
        advice = (text for sign, text in _POOL_ADVICE.items() if re.search(sign, reason[:_REASON]))
        return _failure(". ".join([reason, *advice]), users_traceback(error))
    finally:
        if os.getpid() != pid:
            _end_forked_child(SystemExit())


def _end_forked_child(error: BaseException) -> None:
    """A child that the simulator forked must not come back, and go on as a second run."""
    code = (error.code or 0) if isinstance(error, SystemExit) else users_traceback(error)
    with suppress(OSError, ValueError, AttributeError):
        if not isinstance(code, int):
            print(code, file=sys.stderr, flush=True)
        sys.stdout.flush()
    os._exit(code if isinstance(code, int) else 1)


def users_traceback(error: BaseException) -> str:
    """The traceback from the first frame that is not ours; all of it if there is none."""
    frames = first_foreign_frame(error) or error.__traceback__
    return "".join(traceback.format_exception(type(error), error, frames))


def first_foreign_frame(error: BaseException) -> TracebackType | None:
    frames = error.__traceback__
    while frames and frames.tb_frame.f_globals.get("__name__", "").split(".")[0] in _OUR_PACKAGES:
        frames = frames.tb_next
    return frames


class _Pickler(cloudpickle.Pickler):
    """Keeps the file name of a function sent by value, which cloudpickle drops from tracebacks."""

    def reducer_override(self, obj: Any) -> Any:
        if isinstance(obj, CodeType):
            return _code_from_file, (*self.dispatch_table[CodeType](obj), obj.co_filename)
        return super().reducer_override(obj)


def _code_from_file(build: Callable[..., CodeType], arguments: tuple, name: str) -> CodeType:
    return build(*arguments).replace(co_filename=name)


def pack_provider(provider: Any) -> bytes:
    try:
        _Pickler(packed := io.BytesIO()).dump(provider)
        return packed.getvalue()
    except Exception as error:
        raise TypeError(
            f"workers, executor and timeout send the simulator to other processes, and it cannot "
            f"be sent: {error}. Open files, locks and connections inside the simulator, not "
            "around it, or use executor=ThreadPoolExecutor()"
        ) from None


def unpack_provider(packed: bytes) -> Any:
    try:
        return cloudpickle.loads(packed)
    except Exception as error:
        raise OutputError(
            f"a worker could not load the simulator: {type(error).__name__}: {error}. Every "
            "module that it uses must be importable on the workers"
        ) from error


def perform_packed(provider: Any, packed: bytes, allowance: Allowance) -> bytes:
    """`perform` for a call from another process. Pickling by hand lets a state be any closure."""
    outcome = perform(provider, cloudpickle.loads(packed), allowance)
    try:
        return cloudpickle.dumps(outcome)
    except Exception as error:
        raise OutputError(
            f"expected an estimate and a state that a worker can send back; got: {error}. "
            "Keep arrays and plain data in the state"
        ) from None


def _failure(reason: str, detail: str) -> Failure:
    if len(detail) > _DETAIL:
        detail = f"{detail[: _DETAIL // 2]}\n[...]\n{detail[-_DETAIL // 2 :]}"
    return Failure(" ".join(reason[:_REASON].split()), detail)
