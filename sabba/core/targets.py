"""Designs being measured, each until its box is as narrow as the search asked."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from fidelity.box import Array
from sabba.core.archive import Archive
from sabba.core.loop import Task
from surrogates.protocol import DEVIATIONS

# Fewer replications than this give no usable variance.
FEWEST_REPLICATIONS = 16


@dataclass(frozen=True, eq=False)
class PrecisionTarget:
    """Run an archive row past `level`, until its box is bounded and within `target` (outputs,).

    With `strict`, the box itself must get there. Otherwise only the surrogate will read it: then
    three standard errors count as its width, and one call with a predicted `effort` is enough.
    With `samples`, the row goes on to so many replications unless it is within `target` sooner.

    A ladder's cheaper `models` come first, each with the replications wanted of it in all. With
    `until`, the row goes no further than that level, bounded or not; at -1 only those models run.
    """

    row: int
    level: int
    target: Array
    alpha: float
    effort: float | None = None
    strict: bool = False
    models: tuple[tuple[int, float], ...] = ()
    until: int | None = None
    samples: int = 0

    def met(self, archive: Archive) -> bool:
        return archive.level[self.row] > self.level and not self.unmet(archive).any()

    def unmet(self, archive: Archive) -> Array:
        """The outputs whose error is still too large."""
        error, std = archive.error[self.row], archive.std[self.row]
        width = error if self.strict else np.where(np.isfinite(std), DEVIATIONS * std, error)
        if self.effort is not None and archive.samples[self.row] and not self.strict:
            return np.isinf(error) | (width > self.target) & (self._lacking(archive) > 0)
        return np.isinf(error) | (width > self.target)

    def task(self, archive: Archive) -> Task | None:
        """The next level to run, or `None` if the target is met or cannot be."""
        row, started = self.row, archive.level[self.row] != self.level
        for model, wanted in self.models:
            if lacking := archive.levels.lacking(model, int(archive.site[row]), wanted):
                return Task(row, self.alpha, None, max(lacking, FEWEST_REPLICATIONS), model)
        if archive.failed[row] or archive.final[row] or (started and self.met(archive)):
            return None
        if self.strict and self.samples and not self._lacking(archive):
            return None
        if self.until is not None:
            return Task(row, self.alpha) if archive.level[row] <= self.until else None
        if started and (self.unmet(archive) & archive.stalled([row])[0]).any():
            return None
        target = self.target if np.isfinite(self.target).any() else None
        return Task(
            row, self.alpha, target, self._lacking(archive) or None if started else self.effort
        )

    def _lacking(self, archive: Archive) -> int:
        return max(self.samples - int(archive.samples[self.row]), 0)
