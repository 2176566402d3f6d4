"""Notices when a search cannot reach its promise, so that a run without a budget still ends."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from sabba.core.archive import Archive
from sabba.core.loop import Context, Termination
from sabba.core.targets import PrecisionTarget
from sabba.core.tolerance import Scale
from sabba.search import stopping
from sabba.search.front_bounds import FrontBounds

# The search has stalled when it has not narrowed its gap by this factor in this many iterations,
# while its cost grew this many times; or in four times as many at any cost.
_NARROWED, _IDLE_ITERATIONS, _IDLE_GROWTH = 0.95, 25, 10.0
# It has also stalled when this many designs in a row could not be refined enough.
_STALLED_DESIGNS = 6
# A provider's boxes are not believed once this many, and this share of those tested, were wrong.
_CONTRADICTIONS, _CONTRADICTED_SHARE = 3, 0.1


@dataclass
class StallDetector:
    """The rows that stalled in a row, and the best gap so far with its iteration and its cost."""

    stalled: list[int] = field(default_factory=list)
    gap: float = np.inf
    iteration: int = 0
    cost: float = 0.0

    def note(self, archive: Archive, targets: list[PrecisionTarget], scale: Scale) -> None:
        """Note the designs whose error stopped short of what the promise needs."""
        needed = np.r_[scale.tolerance / 2, np.zeros(len(scale.margins))]
        for target in targets:
            if archive.failed[target.row] or target.until is not None:
                continue
            error = archive.error[target.row]
            if (target.unmet(archive) & (error > needed) & archive.stalled([target.row])[0]).any():
                self.stalled.append(target.row)
            elif (error[: len(scale.tolerance)] <= scale.tolerance).all():
                self.stalled.clear()

    def trouble(
        self, context: Context, bounds: FrontBounds, gap: float, iteration: int
    ) -> Termination | None:
        """Why the search should not go on, if it should not."""
        cost = float(context.archive.cost.sum())
        if len(self.stalled) >= _STALLED_DESIGNS:
            return stopping.stalled(context, bounds.scale, np.array(self.stalled))
        if gap < _NARROWED * self.gap or self.cost == 0:
            self.gap, self.iteration, self.cost = gap, iteration, cost
        idle = (iteration - self.iteration) / _IDLE_ITERATIONS
        if idle >= 4 or (idle >= 1 and cost >= _IDLE_GROWTH * self.cost):
            return stopping.no_progress(bounds)
        return None


def contradicted_provider(context: Context) -> Termination | None:
    """No promise can rest on a provider whose levels keep contradicting each other."""
    wrong, tested = context.archive.contradicted, context.archive.tested
    broken = (wrong >= _CONTRADICTIONS) & (wrong > _CONTRADICTED_SHARE * tested)
    if not broken.any():
        return None
    return stopping.contradicted(context.problem.outputs.names[int(np.argmax(broken))])
