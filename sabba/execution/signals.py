"""Ctrl-C and SIGTERM, held back until the study is between two steps."""

from __future__ import annotations

import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, Self

# One key press can arrive twice, through a wrapper and through its process group. Only a Ctrl-C
# that comes this many seconds after the first means "stop now".
_INSISTING = 1.0


class Interrupts:
    """While this is entered, a signal only sets `cause`, unless the code has `allowed` it.

    Outside the main thread no handler can be set, and signals stay with the main thread.
    """

    def __init__(self) -> None:
        self.cause = ""
        self._allowed, self._first = False, 0.0
        self._previous: dict[int, Any] = {}

    def __enter__(self) -> Self:
        if threading.current_thread() is threading.main_thread():
            for number in (signal.SIGINT, signal.SIGTERM):
                # An ignored signal stays ignored, and a handler set from C could not be restored.
                if signal.getsignal(number) not in (signal.SIG_IGN, None):
                    self._previous[number] = signal.signal(number, self._receive)
        return self

    def __exit__(self, *exception: object) -> None:
        for number, handler in self._previous.items():
            signal.signal(number, handler)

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

    def _receive(self, number: int, frame: object) -> None:
        if not self.cause:
            self.cause = "Ctrl-C" if number == signal.SIGINT else "SIGTERM"
            self._first = time.monotonic()
        if self._allowed:
            self._allowed = False
            raise KeyboardInterrupt
        if number == signal.SIGINT and time.monotonic() - self._first > _INSISTING:
            raise KeyboardInterrupt
