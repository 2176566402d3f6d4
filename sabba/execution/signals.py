"""Ctrl-C and SIGTERM, held back until the study is between two steps, but only for seconds."""

from __future__ import annotations

import math
import os
import signal
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from queue import Empty, SimpleQueue
from typing import Any, Self

# Seconds that the step in hand gets to end by itself after a signal.
STEP_GRACE = 3.0
# One key press can arrive twice, through a wrapper and through its process group. Only a Ctrl-C
# that comes this many seconds after the first means "stop now".
_INSISTING = 1.0
# Seconds between looks at the clock after a signal, and until code that goes on is told again.
_LOOK, _AGAIN = 0.05, 1.0
_STOPS = (signal.SIGINT, signal.SIGTERM)


class Abandoned(KeyboardInterrupt):
    """Raised in a stretch of `Interrupts.within` that has outlasted its time after a signal."""


class Interrupts:
    """While this is entered, a signal only sets `cause`, unless the code has `allowed` it.

    Outside the main thread no handler can be set, and signals stay with the main thread.
    """

    def __init__(self) -> None:
        self.cause = ""
        self._allowed, self._nudged, self._first = False, False, 0.0
        self._grace = self._deadline = math.inf
        self._previous: dict[int, Any] = {}

    def __enter__(self) -> Self:
        if threading.current_thread() is threading.main_thread():
            # Of the ways to wake a thread, only this queue is safe inside a signal handler.
            self._news: SimpleQueue[int | None] = SimpleQueue()
            self._watcher = threading.Thread(target=self._watch, name="sabba-signals", daemon=True)
            self._watcher.start()
            _entered.append(self)
            for number in _STOPS:
                # An ignored signal stays ignored, and a handler set from C could not be restored.
                if signal.getsignal(number) not in (signal.SIG_IGN, None):
                    self._previous[number] = signal.signal(number, self._receive)
        return self

    def __exit__(self, *exception: object) -> None:
        if self in _entered:
            try:
                self._news.put(None)
                self._watcher.join()
            finally:
                self._restore()

    @contextmanager
    def allowed(self) -> Iterator[None]:
        """A stretch that may be abandoned: a signal raises `KeyboardInterrupt` in it."""
        self._allowed = True
        try:
            if self.cause:
                raise KeyboardInterrupt
            yield
        finally:
            self._allowed = False

    @contextmanager
    def within(self, seconds: float) -> Iterator[None]:
        """A stretch that gets `seconds` to end once there is a signal, and is then `Abandoned`."""
        self._grace = seconds
        self._deadline = time.monotonic() + seconds if self.cause else math.inf
        try:
            yield
        finally:
            self._grace = self._deadline = math.inf

    def _receive(self, number: int, frame: object) -> None:
        now = time.monotonic()
        if self._nudged:
            self._nudged = False
            if now >= self._deadline:
                self._deadline = now + _AGAIN
                raise Abandoned
            return
        if not self._first:
            self.cause = self.cause or ("Ctrl-C" if number == signal.SIGINT else "SIGTERM")
            self._first, self._deadline = now, now + self._grace
            self._news.put(number)
        if self._allowed:
            self._allowed = False
            raise KeyboardInterrupt
        if number == signal.SIGINT and now - self._first > _INSISTING:
            raise KeyboardInterrupt

    def _watch(self) -> None:
        """Send the signal again when the time is up, as only a handler can raise in the code."""
        number = self._news.get()
        while number is not None:
            with suppress(Empty):
                number = self._news.get(timeout=_LOOK)
            if number is not None and time.monotonic() >= self._deadline and not self._nudged:
                self._nudged = True
                if sys.platform == "win32":
                    signal.raise_signal(number)
                else:
                    signal.pthread_kill(threading.main_thread().ident or 0, number)

    def _restore(self) -> None:
        _entered.remove(self)
        for number, handler in self._previous.items():
            signal.signal(number, handler)


# A forked child gets back the handlers from before the run: `Pool.terminate` relies on SIGTERM.
# Signals are held across the fork, since Python forgets one that comes before the child is set up.
_entered: list[Interrupts] = []
_forking = threading.local()


def _before_fork() -> None:
    _forking.mask = signal.pthread_sigmask(signal.SIG_BLOCK, _STOPS) if _entered else None


def _after_fork() -> None:
    if getattr(_forking, "mask", None) is not None:
        signal.pthread_sigmask(signal.SIG_SETMASK, _forking.mask)


def _in_child() -> None:
    while _entered:
        _entered[-1]._restore()
    _after_fork()


if sys.platform != "win32":
    os.register_at_fork(before=_before_fork, after_in_parent=_after_fork, after_in_child=_in_child)
