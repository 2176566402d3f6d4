"""One BLAS thread while a study plans.

Its matrices are small, so more threads only take cores from the workers, and their number would
change the rounding and so the designs.
"""

from __future__ import annotations

import threading
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController


@cache
def _blas() -> Any:
    """Finding the libraries takes milliseconds. NumPy's and SciPy's are loaded with sabba."""
    return ThreadpoolController().select(user_api="blas")


class _OneThread:
    """The setting is the whole process's, so the last study to leave puts it back."""

    def __init__(self) -> None:
        self._lock, self._inside = threading.Lock(), 0

    def __enter__(self) -> None:
        with self._lock:
            if self._inside == 0:
                self._limit = _blas().limit(limits=1)
            self._inside += 1

    def __exit__(self, *exception: object) -> None:
        with self._lock:
            self._inside -= 1
            if self._inside == 0:
                self._limit.restore_original_limits()


one_thread = _OneThread()
