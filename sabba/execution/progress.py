"""A run's progress on standard error: one live line on a terminal, plain lines elsewhere."""

from __future__ import annotations

import math
import sys
import time
from collections.abc import Sequence
from contextlib import suppress
from datetime import timedelta
from typing import Any, Self

from fidelity.provider import Failure
from sabba.result import Step

# The least seconds between two updates: of the live line; of a log, when a step has ended; and of
# a log within a step.
_LIVE, _NEW_STEP, _SAME_STEP = 0.1, 1.0, 60.0
# Only this many different reasons for failure are shown as they happen. The result has them all.
_REASONS = 5


class Progress:
    """Shows `history` as it grows. With ``wanted=None`` it does so on a terminal only."""

    def __init__(self, wanted: bool | None, budget: float) -> None:
        self._terminal = _is_terminal(sys.stderr)
        self._shown = self._terminal if wanted is None else wanted
        self._budget, self._began, self._last = budget, time.monotonic(), -math.inf
        self._steps = self._finished = self._failed = 0
        self._reasons: set[str] = set()
        self._live: Any = None

    def __enter__(self) -> Self:
        if self._shown and self._terminal:
            from rich import progress
            from rich.console import Console

            self._live = progress.Progress(
                progress.SpinnerColumn(),
                progress.TimeElapsedColumn(),
                progress.TextColumn("{task.description}", markup=False),
                # What the simulator prints passes through this console, and is no markup.
                console=Console(stderr=True, markup=False, emoji=False, highlight=False),
                transient=True,
                refresh_per_second=4,
                redirect_stdout=_is_terminal(sys.stdout),
            )
            self._task = self._live.add_task("starting", total=None)
            self._live.start()
        return self

    def __exit__(self, *exception: object) -> None:
        if self._live:
            self._live.stop()

    def count(self, answer: object) -> None:
        """Note one ended evaluation."""
        self._finished += 1
        if isinstance(answer, Failure):
            self._failed += 1
            if answer.reason not in self._reasons and len(self._reasons) < _REASONS:
                self._reasons.add(answer.reason)
                self._print(f"an evaluation failed: {answer.reason}")

    def tally(self, finished: int, failed: int) -> None:
        """Set the counts of evaluations, for a method that keeps its own."""
        self._finished, self._failed = finished, failed

    def say(self, text: str) -> None:
        self._print(text)

    def update(self, history: Sequence[Step]) -> None:
        if not self._shown or not history:
            return
        pause = _LIVE if self._live else _NEW_STEP if len(history) > self._steps else _SAME_STEP
        if time.monotonic() - self._last >= pause:
            self._last, self._steps = time.monotonic(), len(history)
            if self._live:
                self._live.update(self._task, description=self._describe(history[-1]))
            else:
                self._print(self._describe(history[-1]))

    def finish(self, status: str, step: Step) -> None:
        self._print(f"{status}: {self._describe(step)}")

    def _describe(self, step: Step) -> str:
        budget = f" of {_amount(self._budget)}" if math.isfinite(self._budget) else ""
        parts = [f"cost {_amount(step.cost)}{budget}", f"{step.designs:,} designs"]
        if math.isfinite(step.gap):
            parts.append(f"gap {step.gap:.2f} x tolerance")
        parts.append(f"{self._finished:,} evaluations")
        return ", ".join(parts) + (f" ({self._failed:,} failed)" if self._failed else "")

    def _print(self, text: str) -> None:
        # A closed pipe or a lost terminal must not end a run.
        if self._shown:
            with suppress(OSError, ValueError):
                elapsed = timedelta(seconds=round(time.monotonic() - self._began))
                plain = "".join(c if c.isprintable() else " " for c in text)
                print(f"[{elapsed}] {plain}", file=sys.stderr, flush=True)


def _amount(cost: float) -> str:
    return f"{cost:,.0f}" if cost >= 1000 else f"{cost:.4g}"


def _is_terminal(stream: Any) -> bool:
    try:
        return bool(stream.isatty())
    except (AttributeError, ValueError):
        return False
