"""The wall time of one call, and the cost that the rest of it buys."""

from __future__ import annotations

import math
from time import monotonic


class Clock:
    """Counts `limit` seconds from its making. Without a limit, no answer depends on the time.

    `cost_before` is what earlier calls spent, which says nothing of this one's speed.
    """

    def __init__(self, limit: float | None = None) -> None:
        self.limit, self.cost_before = limit, 0.0
        self._began = monotonic()

    @property
    def expired(self) -> bool:
        return self.limit is not None and monotonic() - self._began >= self.limit

    def buys(self, cost: float) -> float:
        """The cost that the remaining seconds buy, at the pace that has led to `cost`."""
        if self.limit is None:
            return math.inf
        elapsed, spent = monotonic() - self._began, cost - self.cost_before
        if elapsed >= self.limit:
            return 0.0
        return spent * (self.limit - elapsed) / elapsed if spent > 0 and elapsed > 0 else math.inf
