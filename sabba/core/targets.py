"""Designs being measured, each until its box is as narrow as the search asked."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from fidelity.box import Array, Mask
from fidelity.statistics import FEWEST_REPLICATIONS
from sabba.core.archive import Archive
from sabba.core.loop import Task
from sabba.core.training_data import sampling_variance
from surrogates.protocol import DEVIATIONS

# On its way to `samples`, a row grows by a factor between these.
_GROWTH = 1.5, 4.0


@dataclass(frozen=True, eq=False)
class PrecisionTarget:
    """Run an archive row past `level`, until its box is bounded and within `target` (outputs,).

    With `strict`, the box itself must get there. Otherwise only the surrogate will read it: then
    three standard errors count as its width, and one call with a predicted `effort` is enough.
    With `samples`, the row goes on to so many replications unless it is within `target` sooner.
    A `strict` target with `samples` is a pilot, which `search.controls.after_pilots` continues.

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

    def unmet(self, archive: Archive) -> Mask:
        """The outputs that are not yet within the target."""
        unbounded = np.isinf(archive.error[self.row])
        if self.effort is not None and archive.samples[self.row] and not self.strict:
            return unbounded | (self._width(archive) > self.target) & (self._lacking(archive) > 0)
        return unbounded | (self._width(archive) > self.target)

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
        return Task(row, self.alpha, target, self._step(archive) if started else self.effort)

    def _width(self, archive: Archive) -> Array:
        error, std = archive.error[self.row], archive.std[self.row]
        if self.strict:
            return error
        if self.samples:
            std = np.sqrt(sampling_variance(archive, np.array([self.row]))[0])
        return np.where(np.isfinite(archive.std[self.row]), DEVIATIONS * std, error)

    def _lacking(self, archive: Archive) -> int:
        return max(self.samples - int(archive.samples[self.row]), 0)

    def _step(self, archive: Archive) -> float | None:
        """The next replications towards `samples`: those that seem needed, within reason."""
        if not (lacking := self._lacking(archive)):
            return None
        with np.errstate(all="ignore"):
            needed = np.nan_to_num(self._width(archive) / self.target).max() ** 2
        return min(np.ceil(archive.samples[self.row] * (np.clip(needed, *_GROWTH) - 1)), lacking)
