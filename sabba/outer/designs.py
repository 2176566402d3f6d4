"""SABBa on given designs: Rivier and Congedo's Algorithm 2, under the four strategies."""

from __future__ import annotations

from dataclasses import asdict
from typing import Any

import numpy as np

from fidelity.box import Array, Indices, Mask
from fidelity.dominance import dominated_by
from fronts.band import MOST_OBJECTIVES, Band, epsilons, lower_bound, rays
from sabba.core import refiner
from sabba.core.loop import Context, Findings, Task, Termination
from sabba.core.tolerance import Scale, measure_scale
from sabba.outer import added_rows
from sabba.outer.surrogate_answers import SurrogateAnswers
from sabba.result import Status

# The miss probability is shared among all designs and levels, however many come: the i-th gets
# c / ((i + c)(i + c + 1)) of it, which sums to one and spends half on the first c.
_HALF_OF_DESIGNS, _HALF_OF_LEVELS = 200, 6
# The scale is measured again once the designs have grown by this factor, and when they end.
_REMEASURE = 1.02
# An early front is short, and boxes refined to a share of it are paid for in vain. So the extent of
# the front of n designs is taken as at least a share of their spread: this over the square root of
# n. It is large while an optimizer runs, since its end brings the true extent; designs that a user
# hands in have no such end.
_LEAST_BEFORE_END, _LEAST_WITHOUT_END = 4.0, 0.5
# A round refines `batch` boxes, or this share of many, so that the rounds stay few.
_ROUND_SHARE = 1 / 8
_RAY_SPACING, _MOST_RAYS = 0.25, 2000


class GivenDesigns:
    """Takes designs in, and hands out the levels to run until their boxes have converged.

    Between two reviews of all rows only the open ones, the paper's D', are looked at.
    """

    def __init__(self, context: Context) -> None:
        self._context, self._archive = context, context.archive
        self._outputs, self._strategy = context.problem.outputs, context.options.strategy
        self._surrogate = SurrogateAnswers(context)
        self._scale: Scale | None = None
        self._open: Indices = np.empty(0, dtype=np.intp)
        self._scaled_at, self._stale, self._more_to_come = 0, True, True
        self._will_close = False
        self.gap = np.inf

    def submit(self, u: Array, *, will_close: bool = False) -> Indices:
        """Returns each design's row; a design seen before keeps its old one."""
        archive, first = self._archive, len(self._archive)
        rows = [row if (row := archive.find(one)) is not None else archive.append(one) for one in u]
        new = np.arange(first, len(archive))
        if len(new) and self._scale is not None:
            self._surrogate.offer(new, self._scale)
        self._open, self._more_to_come = np.r_[self._open, new], True
        self._stale |= self._scale_is_due()
        self._will_close = will_close
        return np.array(rows, dtype=np.intp)

    def close(self) -> None:
        """No more designs will come, so the scale is final and every answer is checked."""
        self._stale, self._more_to_come = True, False

    def refinements(self) -> list[Task]:
        """The next levels to run; none once every box has converged or been dropped."""
        archive = self._archive
        while True:
            seen = archive.measured | archive.answered | archive.failed | archive.final
            if len(unseen := np.flatnonzero(~seen)):
                return [self._task(row, None) for row in unseen.tolist()]
            rows = self._open[archive.measured[self._open]]
            if not self._stale and len(rows) and (tasks := self._refine(rows[self._wanted(rows)])):
                return tasks
            if due := self._stale or self._scale_is_due():
                self._scale, self._stale = self._measure(), False
            wanted = self._wanted()
            if tasks := self._refine(np.flatnonzero(wanted & archive.measured)):
                return tasks
            if not (self._review_answers(wanted) or self._run_added_again()):
                self._scaled_at = len(archive) if due else self._scaled_at
                return []

    def centers(self, rows: Indices) -> Array:
        """Box centres in the user's signs; infinitely bad for a row of -1 or one that failed."""
        outputs, archive = self._outputs, self._archive
        worst = np.r_[
            np.full(outputs.m, np.inf), np.where(np.isfinite(outputs.high), np.inf, -np.inf)
        ]
        values = np.tile(worst, (len(rows), 1))
        has = rows >= 0
        has[has] = (archive.measured | archive.answered)[rows[has]] & ~archive.failed[rows[has]]
        values[has] = archive.center[rows[has]]
        return values * outputs.signs

    def termination(self, reason: str) -> Termination:
        """The termination once no more designs will come, for the given `reason`."""
        archive, outputs, variables = self._archive, self._outputs, self._context.problem.variables
        if self._scale is None:
            return Termination(Status.EXHAUSTED, f"{reason}, and no design gave a box.")
        alive = refiner.survivors(archive, outputs)
        rows = np.flatnonzero(alive & self._context.of_interest())
        measured = rows[archive.measured[rows]]
        wanted = refiner.targets(
            archive, outputs, measured, self._scale.refine, self._scale.margins
        )
        if (archive.error[measured] > wanted).any():
            return refiner.stalled_termination(archive, outputs, measured, wanted)
        feasible = alive & (outputs.excess(archive.boxes()).upper <= 0).all(axis=1)
        if feasible.any() and not len(rows):
            return Termination(
                Status.INFEASIBLE,
                f"{reason}, and the front of those given has no design in the region of interest. "
                "Widen the limits on the objectives, or try more designs.",
            )
        if not feasible[rows].any():
            x, values = variables.to_user(archive.u), archive.center
            return refiner.infeasible_termination(
                outputs, variables, x[archive.measured], values[archive.measured]
            )
        return Termination(
            Status.EXHAUSTED,
            f"{reason}. The result speaks only of the {archive.designs:,} designs given, and holds "
            "every box that no box dominates. For a promise about all designs, use the default "
            "optimizer.",
        )

    def findings(self) -> Findings:
        archive, outputs = self._archive, self._outputs
        alive = refiner.survivors(archive, outputs)
        boxed = archive.measured | archive.answered
        rows = np.flatnonzero(alive & boxed & self._context.of_interest())
        boxes, scale, notices = archive.boxes(rows), self._scale or self._measure(), []
        u, feasible = archive.u[rows], (outputs.excess(boxes).upper <= 0).all(axis=1)
        if not feasible.all():
            notices.append(
                f"{(~feasible).sum()} of the designs are too near a limit to be decided."
            )
        if self._context.options.data is not None and (count := archive.added()[rows].sum()):
            notices.append(f"{count} of the designs are earlier results that were not run again.")
        notices += [
            f"The simulator contradicted an earlier result in {outputs.names[j]!r}. The data may "
            "come from another version of the simulator."
            for j in np.flatnonzero(added_rows.contradicted(archive))
        ]
        band = band_u = None
        bounded = np.isfinite(boxes.error).all(axis=1)
        if scale is not None and (bounded & feasible).any() and outputs.m <= MOST_OBJECTIVES:
            center, error = (
                a[:, : outputs.m] / scale.tolerance for a in (boxes.center, boxes.error)
            )
            feet = rays(center[bounded], _RAY_SPACING * outputs.m / 2, _MOST_RAYS)
            low = lower_bound(feet, (center - error)[bounded])
            high = epsilons(feet, (center + error)[bounded & feasible])[0]
            band = Band(feet, low, high, np.zeros(len(feet), dtype=bool))
            band_u = u[bounded & feasible][epsilons(feet, center[bounded & feasible])[1]]
        return Findings(
            u, boxes, archive.measured[rows], rows, alive, scale, band, notices, band_u=band_u
        )

    def memory(self) -> dict[str, Any]:
        return {
            "scale": self._scale and asdict(self._scale),
            "open": self._open,
            "scaled_at": self._scaled_at,
            "stale": self._stale,
            "more_to_come": self._more_to_come,
            "will_close": self._will_close,
            "stand_in": self._surrogate.memory(),
        }

    def restore(self, memory: dict[str, Any], *, same_aims: bool) -> None:
        self._scale = memory["scale"] and Scale(**memory["scale"])
        self._open, self._scaled_at = memory["open"], memory["scaled_at"]
        self._stale, self._more_to_come = memory["stale"] or not same_aims, memory["more_to_come"]
        self._will_close = memory["will_close"]
        self._surrogate.restore(memory["stand_in"])

    def _scale_is_due(self) -> bool:
        grown = len(self._archive) > _REMEASURE * self._scaled_at
        return grown or self._scale is None or not self._more_to_come

    def _review_answers(self, wanted: Mask) -> bool:
        """Hold the surrogate's answers to the scale as it now stands. Returns if any changed."""
        if self._scale is None:
            return False
        if not self._more_to_come and self._surrogate.recall(self._scale):
            return True
        return self._surrogate.reconsider(wanted, self._scale)

    def _run_added_again(self) -> bool:
        """In the end, the results from `data` that would be reported. Returns if there are any."""
        if self._more_to_come or self._context.options.data is None:
            return False
        alive = refiner.survivors(self._archive, self._outputs) & self._context.of_interest()
        self._stale = added_rows.run_again(self._archive, alive)
        return self._stale

    def _wanted(self, rows: Indices | slice = slice(None)) -> Mask:
        """Whether the strategy wants each of `rows` known to within its threshold."""
        inside = self._context.of_interest(rows)
        if self._strategy.drops:
            return refiner.survivors(self._archive, self._outputs, rows) & inside
        return ~self._archive.failed[rows] & inside

    def _refine(self, rows: Indices) -> list[Task]:
        """The widest boxes, a few at a time, so that each round may drop some of the others."""
        archive, scale = self._archive, self._scale
        if scale is None:
            wanted = np.full((len(rows), len(self._outputs)), np.finfo(float).max)
        else:
            wanted = refiner.targets(archive, self._outputs, rows, scale.refine, scale.margins)
        self._open, wanted, ratio = refiner.unrefined(archive, rows, wanted)
        self.gap, count = float(ratio.max(initial=1.0)), len(self._open)
        if self._strategy.drops:
            count = max(self._context.options.batch, int(_ROUND_SHARE * count))
        return [
            self._task(row, target if scale else None)
            for row, target in zip(self._open[:count].tolist(), wanted, strict=False)
        ]

    def _measure(self) -> Scale | None:
        archive, outputs = self._archive, self._outputs
        seen = archive.boxes((archive.bounded() | archive.answered) & ~archive.failed)
        if len(seen) == 0:
            return None
        feasible = (outputs.excess(seen).center <= 0).all(axis=1)
        least = _LEAST_BEFORE_END if self._will_close else _LEAST_WITHOUT_END
        least = min(least / np.sqrt(len(seen)), 1.0) if self._more_to_come else 0.0
        front = seen[feasible] if feasible.any() else seen
        center = front.center[:, : outputs.m]
        inside = outputs.of_interest(center, center)
        if not inside.all():
            inside &= ~dominated_by(center, center[~inside])
            front = front[inside] if inside.any() else front
        return measure_scale(self._context.options, outputs, front, seen, least)

    def _task(self, row: int, target: Array | None) -> Task:
        share = _share(row, _HALF_OF_DESIGNS) * _share(self._archive.level[row], _HALF_OF_LEVELS)
        return Task(row, (1 - self._context.options.confidence) * share, target)


def _share(index: int, half: int) -> float:
    return half / ((int(index) + half) * (int(index) + half + 1))
