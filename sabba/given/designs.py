"""SABBa on given designs: Rivier and Congedo's Algorithms 2 and 3, under the four strategies."""

from __future__ import annotations

from dataclasses import asdict
from typing import Any

import numpy as np

from fidelity.box import Array, Box, Indices, Mask
from fronts.band import Band, lower_bound, rays, reach
from sabba import refiner
from sabba.loop import AUDIT, Context, Findings, Task, Verdict
from sabba.modeller import Modeller
from sabba.result import Status
from sabba.tolerance import Scale, measure_scale

# The miss probability is shared among all designs and levels, however many come: the i-th gets
# c / ((i + c)(i + c + 1)) of it, which sums to one and spends half on the first c.
_HALF_OF_DESIGNS, _HALF_OF_LEVELS = 200, 6
# The surrogate may answer only after this many of its predictions have been tested.
_TESTS_BEFORE_TRUST = 20
# Its earlier answers are given again when its boxes have widened by this factor.
_RECALL = 1.2
_RAY_SPACING, _MOST_RAYS = 0.25, 2000


class GivenDesigns:
    """Takes designs in, and hands out the levels to run until their boxes have converged."""

    def __init__(self, context: Context) -> None:
        self._context, self._archive = context, context.archive
        self._outputs, self._strategy = context.problem.outputs, context.options.strategy
        self._modeller = Modeller(context)
        self._scale: Scale | None = None
        self._stale = True
        self._widening = np.ones(len(self._outputs))
        self.more_to_come = False
        self.gap = np.inf

    def submit(self, u: Array) -> Indices:
        """Algorithm 3. Returns each design's row; a design seen before keeps its old one."""
        archive, first = self._archive, len(self._archive)
        rows = [row if (row := archive.find(one)) is not None else archive.append(one) for one in u]
        new = np.arange(first, len(archive))
        if len(new) and self._strategy.assisted and self._scale is not None:
            self._offer_to_surrogate(new, self._scale)
        self._stale = True
        return np.array(rows, dtype=np.intp)

    def refinements(self) -> list[Task]:
        """The next levels to run; none once every box has converged or been dropped."""
        archive = self._archive
        unseen = np.flatnonzero(~(archive.measured | archive.answered | archive.failed))
        if len(unseen):
            return [self._task(row, None) for row in unseen]
        if not self._stale and (tasks := self._refine()):
            return tasks
        self._scale, self._stale = self._measure(), False
        return self._refine()

    def recall(self) -> None:
        """Have the surrogate answer again, as it now stands; what it cannot is simulated."""
        rows = np.flatnonzero(self._archive.answered)
        if len(rows) and self._scale is not None and not self._strategy.simulated:
            belief = self._modeller.fit()
            self._widening = belief.widening
            boxes = belief.predict(self._archive.u[rows])
            self._archive.set(rows, center=boxes.center, error=boxes.error)
            doubtful = rows[~self._known(boxes, self._scale) & self._wanted_rows()[rows]]
            self._archive.set(doubtful, answered=False, error=np.inf)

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

    def verdict(self, reason: str) -> Verdict:
        """The verdict once no more designs will come, for the given `reason`."""
        archive, outputs, variables = self._archive, self._outputs, self._context.problem.variables
        if self._scale is None:
            return Verdict(Status.EXHAUSTED, f"{reason}, and no design gave a box.")
        rows = np.flatnonzero(refiner.survivors(archive, outputs))
        measured = rows[archive.measured[rows]]
        wanted = refiner.targets(
            archive, outputs, measured, self._scale.refine, self._scale.margins
        )
        if (archive.error[measured] > wanted).any():
            return refiner.stalled_verdict(archive, outputs, measured, wanted)
        if not (outputs.excess(archive.boxes(rows)).upper <= 0).all(axis=1).any():
            x, values = variables.to_user(archive.u), archive.center
            return refiner.infeasible_verdict(
                outputs, variables.names, x[archive.measured], values[archive.measured]
            )
        return Verdict(
            Status.EXHAUSTED,
            f"{reason}. The result speaks only of the {archive.designs:,} designs given, and holds "
            "every box that no box dominates. For a promise about all designs, use the default "
            "optimizer.",
        )

    def findings(self) -> Findings:
        archive, outputs = self._archive, self._outputs
        alive = refiner.survivors(archive, outputs)
        rows = np.flatnonzero(alive & (archive.measured | archive.answered))
        boxes, scale, notices = archive.boxes(rows), self._scale or self._measure(), []
        feasible = (outputs.excess(boxes).upper <= 0).all(axis=1)
        if not feasible.all():
            notices.append(
                f"{(~feasible).sum()} of the designs are too near a limit to be decided."
            )
        band = None
        bounded = np.isfinite(boxes.error).all(axis=1)
        if scale is not None and (bounded & feasible).any():
            center, error = (
                a[:, : outputs.m] / scale.tolerance for a in (boxes.center, boxes.error)
            )
            feet = rays(center[bounded], _RAY_SPACING * outputs.m / 2, _MOST_RAYS)
            low = lower_bound(feet, (center - error)[bounded])
            high = reach(feet, (center + error)[bounded & feasible])[0]
            band = Band(feet, low, high, np.zeros(len(feet), dtype=bool))
        return Findings(
            archive.u[rows], boxes, archive.measured[rows], rows, alive, scale, band, notices
        )

    def memory(self) -> dict[str, Any]:
        return {
            "scale": self._scale and asdict(self._scale),
            "stale": self._stale,
            "widening": self._widening,
            "more_to_come": self.more_to_come,
            "surrogate": self._modeller.memory(),
        }

    def restore(self, memory: dict[str, Any], *, same_aims: bool) -> None:
        self._scale = memory["scale"] and Scale(**memory["scale"])
        self._stale, self._widening = memory["stale"] or not same_aims, memory["widening"]
        self.more_to_come = memory["more_to_come"]
        self._modeller.restore(memory["surrogate"])

    def _offer_to_surrogate(self, rows: Indices, scale: Scale) -> None:
        archive, u = self._archive, self._archive.u[rows]
        if self._strategy.simulated:
            # The paper's stand-in knows nothing of its training errors, so s2 is added afterwards.
            boxes = self._modeller.fit_plainly().predict(u)
            known = self._known(boxes, scale)
            boxes = Box(boxes.center, boxes.error + np.r_[scale.refine, scale.margins / 2])
        elif archive.bounded().sum() >= 2 * (u.shape[1] + 1):
            belief = self._modeller.fit()
            boxes = self._modeller.put_to_test(belief, rows)
            audited = self._context.rng(AUDIT, rows[0]).random(len(rows)) < self._strategy.audit
            known = self._known(boxes, scale) & ~audited
            known &= len(self._modeller.evidence.tested) >= _TESTS_BEFORE_TRUST
            if (belief.widening > _RECALL * self._widening).any():
                self.recall()
        else:
            return
        archive.set(
            rows[known], center=boxes.center[known], error=boxes.error[known], answered=True
        )

    def _known(self, boxes: Box, scale: Scale) -> Mask:
        """Whether each box is within s1, and leaves no limit open that refinement would decide."""
        known = (boxes.error[:, : self._outputs.m] <= scale.answer).all(axis=1)
        if self._outputs.limited:
            excess = self._outputs.excess(boxes)
            known &= (excess.error < np.maximum(np.abs(excess.center), scale.margins / 2)).all(
                axis=1
            )
        return known

    def _wanted_rows(self) -> Mask:
        if self._strategy.drops:
            return refiner.survivors(self._archive, self._outputs)
        return ~self._archive.failed

    def _refine(self) -> list[Task]:
        """The widest boxes, `batch` at a time, so that each round may drop some of the others."""
        archive, scale = self._archive, self._scale
        rows = np.flatnonzero(self._wanted_rows() & archive.measured)
        if scale is None:
            wanted = np.full((len(rows), len(self._outputs)), np.finfo(float).max)
        else:
            wanted = refiner.targets(archive, self._outputs, rows, scale.refine, scale.margins)
        rows, wanted, ratio = refiner.unrefined(archive, rows, wanted)
        self.gap = float(ratio.max(initial=1.0))
        count = self._context.options.batch if self._strategy.drops else len(rows)
        return [
            self._task(row, target if scale else None)
            for row, target in zip(rows[:count], wanted, strict=False)
        ]

    def _measure(self) -> Scale | None:
        archive, outputs = self._archive, self._outputs
        seen = archive.boxes((archive.bounded() | archive.answered) & ~archive.failed)
        if len(seen) == 0:
            return None
        feasible = (outputs.excess(seen).center <= 0).all(axis=1)
        # Two early designs may happen to lie close together; their distance is no front's extent.
        least = 0.5 / np.sqrt(len(seen)) if self.more_to_come else 0.0
        front = seen[feasible] if feasible.any() else seen
        return measure_scale(self._context.options, outputs, front, seen, least)

    def _task(self, row: Any, target: Array | None) -> Task:
        share = _share(row, _HALF_OF_DESIGNS) * _share(self._archive.level[row], _HALF_OF_LEVELS)
        return Task(int(row), (1 - self._context.options.confidence) * share, target)


def _share(index: int, half: int) -> float:
    return half / ((int(index) + half) * (int(index) + half + 1))
