"""A run's progress on standard error: one live line on a terminal, plain lines elsewhere."""

from __future__ import annotations

import math
import sys
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import timedelta
from typing import Any, Self

from fidelity.provider import Failure
from sabba.result import Step

# The least seconds between two updates: of the live line; of a log, when a step has ended; and of
# a log within a step.
_LIVE, _NEW_STEP, _SAME_STEP = 0.1, 1.0, 60.0
# Only this many different reasons for failure are shown as they happen. The result has them all.
_REASONS = 5
# More seconds left than this mean a budget that was set to be out of reach.
_LONGEST = 365 * 86_400


class Progress:
    """Shows `history` as it grows. With ``wanted=None`` it does so on a terminal only.

    The run is expected to end at its forecast, its `budget` or its `time_limit`, whichever comes
    first. Only if it is `promising` does the gap of a step stand for an achieved tolerance.
    """

    def __init__(
        self,
        wanted: bool | None,
        budget: float,
        time_limit: float | None = None,
        *,
        promising: bool = True,
    ) -> None:
        self._time_limit, self._promising = time_limit or math.inf, promising
        # The latest step, the cost that has come in since, and the cost before this call.
        self._step: Step | None = None
        self._since = self._before = 0.0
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
            from rich.table import Column

            self._live = progress.Progress(
                progress.SpinnerColumn(),
                progress.TimeElapsedColumn(),
                progress.BarColumn(bar_width=16),
                progress.TextColumn("{task.description}", markup=False, table_column=Column()),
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
        self._since += getattr(answer, "cost", 0.0)
        if isinstance(answer, Failure):
            self._failed += 1
            if answer.reason not in self._reasons and len(self._reasons) < _REASONS:
                self._reasons.add(answer.reason)
                self.say(f"an evaluation failed: {answer.reason}")

    def tally(self, finished: int, failed: int) -> None:
        """Set the counts of evaluations, for a method that keeps its own."""
        self._finished, self._failed = finished, failed

    def say(self, text: str) -> None:
        # A closed pipe or a lost terminal must not end a run.
        if self._shown:
            with suppress(OSError, ValueError):
                elapsed = timedelta(seconds=round(time.monotonic() - self._began))
                plain = "".join(c if c.isprintable() else " " for c in text)
                print(f"[{elapsed}] {plain}", file=sys.stderr, flush=True)

    def update(self, history: Sequence[Step]) -> None:
        if not self._shown or not history:
            return
        if history[-1] is not self._step:
            self._before = history[-1].cost if self._step is None else self._before
            self._step, self._since = history[-1], 0.0
        pause = _LIVE if self._live else _NEW_STEP if len(history) > self._steps else _SAME_STEP
        if time.monotonic() - self._last >= pause:
            self._last, self._steps = time.monotonic(), len(history)
            step = replace(history[-1], cost=history[-1].cost + self._since)
            share, left = self._outlook(step)
            text = self._describe(step) + left
            if self._live:
                # Rich takes a task that reaches its total for finished, and stops its clock.
                done = {} if share is None else {"total": 1, "completed": min(share, 0.99)}
                self._live.update(self._task, description=text, **done)
            else:
                self.say(text)

    def finish(self, status: str, step: Step) -> None:
        self.say(f"{status}: {self._describe(step)}")

    def _outlook(self, step: Step) -> tuple[float | None, str]:
        """The share of the run that is done, and the time left in words, if they can be told."""
        elapsed, spent = time.monotonic() - self._began, step.cost - self._before
        foreseen = step.forecast < self._budget
        total = max(step.forecast if foreseen else self._budget, step.cost)
        if math.isinf(total) and math.isinf(self._time_limit):
            return None, ""
        share = max(step.cost / total if total else 0.0, elapsed / self._time_limit)
        at_this_pace = (total - step.cost) * elapsed / spent if spent > 0 else math.inf
        seconds = min(at_this_pace, max(self._time_limit - elapsed, 0.0))
        if seconds > _LONGEST:
            return share, ""
        # Without a forecast, the run may end well before its budget or its time limit.
        word = "up to" if math.isnan(step.forecast) else "about"
        return share, f", {word} {timedelta(seconds=round(seconds))} left"

    def _describe(self, step: Step) -> str:
        total = f" of {_amount(self._budget)}" if math.isfinite(self._budget) else ""
        if step.cost < step.forecast < self._budget:
            total = f" of about {_amount(step.forecast)}"
        parts = [f"cost {_amount(step.cost)}{total}", f"{step.designs:,} designs"]
        if self._promising and math.isfinite(step.gap):
            parts.append(f"achieved {step.gap:.2f} x tolerance")
        parts.append(f"{self._finished:,} evaluations")
        return ", ".join(parts) + (f" ({self._failed:,} failed)" if self._failed else "")


def _amount(cost: float) -> str:
    return f"{cost:,.0f}" if cost >= 1000 else f"{cost:.4g}"


def _is_terminal(stream: Any) -> bool:
    try:
        return bool(stream.isatty())
    except (AttributeError, ValueError):
        return False
