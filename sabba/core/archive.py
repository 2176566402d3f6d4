"""Every box of a study, as arrays: minimised outputs at designs in the unit cube."""

from __future__ import annotations

from typing import Any

import numpy as np

from fidelity.box import Array, Box, Indices, Mask
from sabba.core.answers import Answer
from sabba.core.levels import Levels

# An error has stopped shrinking once it has not fallen by a tenth while the design's cost grew
# this many times over, in this many levels. Sampling alone would have cut it to a quarter.
_SHRINK, _IDLE_GROWTH, _IDLE_LEVELS = 0.9, 16.0, 3
# A provider may go this far without giving any bound.
_UNBOUNDED_GROWTH, _UNBOUNDED_LEVELS = 1e7, 1000


class Archive:
    """A table with one row for each chain of levels. A design measured afresh has a second row.

    Columns of shape (n,), or (n, outputs) where they are per output:
        u: The design, of shape (n, variables).
        site: The first row with the same design.
        center, error: The box. Unbounded until there is one.
        std, samples: The sampling error (NaN for none), and the replications behind it.
        varied: Whether those replications differed.
        level, cost: The levels run since the state was empty, and all that the row has cost.
        measured: The box is the provider's.
        answered: The box is the surrogate's.
        borrowed: The box has no state behind it, so it stands until a new chain beats it.
        final, failed: No further level will help; the last level gave no estimate.
        given: The user asked for the design to be run first.
        alpha: The miss probability set aside for a row that confirms a design, else 0.
        streams: Rows with the same number share common random numbers.
        control: The row is measured in full, so that others of its streams can borrow from it.
        predicted, predicted_std, predicted_error: What the surrogate said before any data.
        best, best_cost, best_level: The last clear fall of the error, and when it came.
        recorded: The values of the recorded outputs, of shape (n, recorded); NaN until known.

    `levels` keeps what each level gave, where the row itself holds only the last.
    """

    u: Array
    site: Indices
    center: Array
    error: Array
    std: Array
    samples: Indices
    varied: Mask
    level: Indices
    cost: Array
    measured: Mask
    answered: Mask
    borrowed: Mask
    final: Mask
    failed: Mask
    given: Mask
    alpha: Array
    streams: Indices
    control: Mask
    predicted: Array
    predicted_std: Array
    predicted_error: Array
    best: Array
    best_cost: Array
    best_level: Array
    recorded: Array

    def __init__(self, dimension: int, outputs: int, recorded: int = 0) -> None:
        per_output = {"center": 0.0, "error": np.inf, "std": np.nan, "best": np.inf, "varied": True}
        per_output |= dict.fromkeys(("predicted", "predicted_std", "predicted_error"), np.nan)
        per_output |= dict.fromkeys(("best_cost", "best_level"), 0.0)
        self._blank: dict[str, Any] = {
            "u": np.zeros(dimension),
            "recorded": np.full(recorded, np.nan),
            **{name: np.full(outputs, value) for name, value in per_output.items()},
            **dict.fromkeys(("site", "samples", "level", "streams"), 0),
            **dict.fromkeys(("cost", "alpha"), 0.0),
            **dict.fromkeys(
                ("measured", "answered", "borrowed", "final", "failed", "given", "control"), False
            ),
        }
        self._store = {name: np.array([blank])[:0] for name, blank in self._blank.items()}
        self._sites: dict[bytes, int] = {}
        self._resize(0)
        self.states: dict[int, Any] = {}
        self.changed: set[int] = set()
        self.levels = Levels(outputs)
        # Per output: the widest range of single replications, and how the provider's boxes fared.
        self.spread = np.zeros(outputs)
        self.tested, self.held, self.contradicted = np.zeros((3, outputs), dtype=int)
        self.level_costs = np.zeros(0)  # the most that one call has cost, by level

    def __len__(self) -> int:
        return len(self.u)

    @property
    def designs(self) -> int:
        return len(self._sites)

    def boxes(self, rows: Any = slice(None)) -> Box:
        return Box(self.center[rows], self.error[rows])

    def bounded(self) -> Mask:
        """The rows with a finite box from the provider."""
        return self.measured & np.isfinite(self.error).all(axis=1)

    def added(self) -> Mask:
        """The rows that the user brought in, and that were never run."""
        return self.borrowed & (self.level == 0) & (self.cost == 0)

    def trials(self) -> Mask:
        """The rows of `append_trial`."""
        return self.final & ~self.measured

    def find(self, u: Array) -> int | None:
        return self._sites.get(_key(u))

    def append(self, u: Array) -> int:
        row = len(self)
        self._resize(row + 1)
        self.u[row], self.site[row] = u, self._sites.setdefault(_key(u), row)
        self.changed.add(row)
        return row

    def append_trial(self, u: Array) -> int:
        """A row that only shows whether the provider still answers. It never gets a box."""
        self.set(row := self.append(u), final=True)
        return row

    def set(self, rows: Any, **columns: Any) -> None:
        for name, value in columns.items():
            self._store[name][rows] = value
        self.changed.update(np.atleast_1d(rows).tolist())

    def record(self, row: int, answer: Answer) -> None:
        """Take in the next level of a row."""
        self.changed.add(row)
        if self.measured[row]:
            self._compare(row, answer)
        elif self.final[row]:  # a trial, which is charged to its design
            self.set(site := self.site[row], cost=self.cost[site] + answer.cost)
            return
        self.states[row], level = answer.state, self.level[row]
        if np.isnan(answer.std).all() and (level or answer.error.any()) and self.site[row] == row:
            self.levels.record(int(level), row, answer)
        if level == len(self.level_costs):
            self.level_costs = np.append(self.level_costs, 0.0)
        self.level_costs[level] = max(self.level_costs[level], answer.cost)
        self.level[row] += 1
        self.cost[row] += answer.cost
        self.final[row] = answer.final or (not answer.error.any() and not answer.samples)
        fell = answer.error < _SHRINK * self.best[row]
        if level == 0 or fell.all():
            self.best[row] = answer.error
            self.best_cost[row], self.best_level[row] = self.cost[row], level + 1
        elif fell.any():
            self.best[row, fell] = answer.error[fell]
            self.best_cost[row, fell], self.best_level[row, fell] = self.cost[row], self.level[row]
        if not (self.borrowed[row] and (answer.error > self.error[row]).any()):
            self.center[row], self.error[row], self.std[row] = (
                answer.center,
                answer.error,
                answer.std,
            )
            self.samples[row], self.recorded[row] = answer.samples, answer.recorded
            self.measured[row], self.answered[row], self.borrowed[row] = True, False, False
        if answer.samples:
            self._note_spread(row, answer.spread)
            self.varied[row] = (answer.spread > 0) | (self.spread == 0)

    def record_cheap(self, row: int, model: int, answer: Answer | None) -> None:
        """Take in a cheaper model's answer, or `None` for its failure. The row's box stays."""
        self.levels.record(model, site := int(self.site[row]), answer)
        self.changed.add(site)
        if answer is not None:
            self.set(row, cost=self.cost[row] + answer.cost)
            if not self.measured[row]:
                self.center[row], self.recorded[row] = answer.center, answer.recorded

    def borrow(self, u: Array, answer: Answer) -> None:
        """Take in a box from outside the study, which has no state to continue from."""
        box = {"center": answer.center, "error": answer.error, "std": answer.std}
        box["recorded"] = answer.recorded
        self.set(self.append(u), **box, measured=True, borrowed=True, final=not answer.error.any())

    def restart(self, row: int) -> None:
        """Begin a row's levels again, for its state is lost. Its box stands meanwhile."""
        self.states.pop(row, None)
        self.set(row, level=0, borrowed=self.measured[row], best=np.inf)

    def stalled(self, rows: Any) -> Mask:
        """(rows, outputs): where another level is of no use."""
        levels = self.level[rows, None] - self.best_level[rows]
        ended = (self.final[rows] | self.failed[rows])[:, None]
        if levels.max(initial=0) < _IDLE_LEVELS:
            return ended.repeat(levels.shape[1], axis=1)
        cost, then = self.cost[rows, None], self.best_cost[rows]
        # A provider that reports no cost is judged by its levels.
        growth = np.where(
            then > 0, cost / np.maximum(then, 1e-300), levels / self.best_level[rows].clip(1)
        )
        idle = np.where(
            np.isfinite(self.best[rows]),
            (growth >= _IDLE_GROWTH) & (levels >= _IDLE_LEVELS),
            (growth >= _UNBOUNDED_GROWTH) | (levels >= _UNBOUNDED_LEVELS),
        )
        return idle | ended

    def take_changes(self) -> dict[str, Any]:
        """The rows changed since the last call, and the totals, as plain data."""
        rows = np.array(sorted(self.changed), dtype=int)
        self.changed.clear()
        totals = {name: getattr(self, name).copy() for name in _TOTALS}
        columns = {name: column[rows] for name, column in self._store.items()}
        return {"rows": rows, "columns": columns, "levels": self.levels.of(rows), **totals}

    def apply_changes(self, changes: dict[str, Any]) -> None:
        rows = changes["rows"]
        self._resize(max(len(self), int(rows.max(initial=-1)) + 1))
        for name, column in changes["columns"].items():
            self._store[name][rows] = column
        for row in rows:
            self._sites.setdefault(_key(self.u[row]), int(row))
        self.levels.update(changes["levels"])
        for name in _TOTALS:
            setattr(self, name, changes[name].copy())

    def _compare(self, row: int, answer: Answer) -> None:
        """Score the row's box against the finer one that follows it."""
        old = self.error[row]
        moved = np.abs(answer.center - self.center[row]) - 1e-12 * np.abs(answer.center)
        finer = np.isfinite(old) & (answer.error < old)
        self.tested += finer
        self.held += finer & (moved <= old)
        self.contradicted += moved > old + answer.error

    def _note_spread(self, row: int, spread: Array) -> None:
        """Once an output is seen to vary anywhere, its zero-width boxes bound nothing."""
        newly = (spread > 0) & (self.spread == 0)
        self.spread = np.maximum(self.spread, spread)
        rows = np.flatnonzero(self.samples) if newly.any() else np.array([row])
        hollow = (self.error[rows] == 0) & (self.spread > 0)
        if hollow.any():
            rows, hollow = rows[hollow.any(axis=1)], hollow[hollow.any(axis=1)]
            unbound = {
                name: np.where(hollow, np.inf, self._store[name][rows])
                for name in ("error", "best")
            }
            self.set(rows, final=False, **unbound)

    def _resize(self, count: int) -> None:
        for name, column in self._store.items():
            if count > len(column):
                blank = np.broadcast_to(self._blank[name], (count + 64, *column.shape[1:]))
                column = self._store[name] = np.concatenate([column, blank])
            setattr(self, name, column[:count])


_TOTALS = ("spread", "tested", "held", "contradicted", "level_costs")


def _key(u: Array) -> bytes:
    return (u.round(14) + 0.0).tobytes()
