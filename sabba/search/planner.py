"""Certifying the front: search on, confirm the designs to report, or stop."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from fidelity.box import Indices
from fronts.band import MOST_OBJECTIVES
from sabba.core.loop import Context
from sabba.core.targets import PrecisionTarget
from sabba.search import slack
from sabba.search.acquisition import BatchAcquisition
from sabba.search.allocation import Allocation
from sabba.search.confirmation import Confirmations
from sabba.search.coverage import Coverage
from sabba.search.epsilon_cover import plan_picks
from sabba.search.front_bounds import FrontBounds
from sabba.search.ladder import Ladder

# An iteration may add this share of the designs so far, and of the cost so far. The steps of a long
# run then stay few, and little is spent on a surrogate that the next fit would correct.
_MORE_DESIGNS, _MORE_COST = 0.1, 0.3
# Designs to report are placed once the band is within this many times its allowed height.
_NEAR = 4.0
# The half-width that the surrogate will give a confirmed design from its own data, in tolerances.
_CONFIRMED = 0.85


@dataclass(frozen=True, eq=False)
class _Cover:
    """The candidates `planned` for confirmation, the rows to top up, and the `price` of one."""

    coverage: Coverage
    planned: Indices
    top_ups: Indices
    confirmed: int
    price: float


class Planner:
    """Reads one set of bounds. `mended` says that search has had its try at holes in the coverage.

    A budget has loosened the tolerance by `multiple`. With `closing`, it calls for the designs to
    be confirmed, however wide the band.

    Attributes:
        gap: How far the promise is from standing; at most 1 once it does.
    """

    def __init__(
        self,
        context: Context,
        confirmations: Confirmations,
        ladder: Ladder,
        bounds: FrontBounds,
        mended: bool,
        multiple: float,
        *,
        closing: bool = False,
        placing: bool = True,
    ) -> None:
        self._context, self._archive, self._options = context, context.archive, context.options
        self._confirmations, self._ladder, self._bounds = confirmations, ladder, bounds
        self._allocation = Allocation(context, confirmations, ladder, bounds)
        self.mended, self.gap, self._closing = mended, bounds.gap, closing
        self._multiple = multiple
        # Without noise, a design to report teaches as much as a probe, at the same price. Above a
        # ladder, and with many objectives, such designs are most of the cost. So they go first, as
        # soon as the front itself is known, however wide the band is elsewhere.
        counts = bool(ladder.useful) or bounds.m > MOST_OBJECTIVES
        self._reports_first = counts and not bounds.predictor.training.data.std.any()
        known = self._reports_first and bounds.typical_error <= 1
        near = (bounds.gap <= _NEAR or closing or known) and len(bounds.pessimistic) > 0
        self._cover = self._plan_cover() if near and placing and self._options.verify else None

    def search(self, rng: np.random.Generator, most: float) -> list[PrecisionTarget]:
        """At most `most` probes for what confirming will not mend."""
        bounds, cover, archive = self._bounds, self._cover, self._archive
        if self._closing and cover and (len(cover.planned) or len(cover.top_ups)):
            return []
        acquisition = BatchAcquisition(
            bounds,
            None if cover is None else cover.coverage,
            self._ladder,
            rng,
            narrow=not self._options.verify,
        )
        allowance, ready = self._imagine(acquisition)
        if acquisition.violation() <= ready:
            return []
        more = int(_MORE_DESIGNS * archive.designs)
        least = max(self._options.batch, more // 2)
        aim = ready - slack.OVERSHOOT / 2
        probes = acquisition.choose(least, int(min(max(2 * least, more), most)), allowance, aim)
        dear = not any(probe.rung for probe in probes)
        if self._reports_first and dear and cover and len(cover.planned):
            return []
        self.mended |= bool(cover and len(cover.planned) == 0 and bounds.gap <= 1 and probes)
        return self._allocation.probes(probes)

    def confirm(self) -> list[PrecisionTarget]:
        """Measure the designs that `search` has counted on."""
        cover = self._cover
        return self._allocation.confirmations(cover.planned, cover.top_ups) if cover else []

    def _plan_cover(self) -> _Cover:
        bounds, confirmations, predictor = self._bounds, self._confirmations, self._bounds.predictor
        usable = predictor.known & self._context.of_interest()
        top_ups = confirmations.top_ups(bounds.scale)
        top_ups = top_ups[usable[top_ups]]
        rows = np.r_[np.flatnonzero(confirmations.reportable(bounds.scale) & usable), top_ups]
        coverage = Coverage(bounds, np.unique(predictor.candidates_of(rows)))
        # A hole counts for at most a doubling, since with nothing confirmed it is infinite.
        self.gap = max(
            self.gap, min(coverage.gap, 2 - 1 / max(coverage.gap, 1)), 2.0 * (len(rows) == 0)
        )
        needed = confirmations.replications(bounds, bounds.pessimistic)
        price = self._ladder.cost(None, None if needed is None else float(np.median(needed)))
        barred = self._allocation.barred()
        planned = plan_picks(bounds, coverage, barred, not self.mended, self._multiple, self._price)
        if len(planned):
            coverage = Coverage(bounds, np.r_[coverage.picks, planned])
        if len(planned) and predictor.training.shared is not None:
            price = self._price(planned) / len(planned)
        confirmed = int(np.count_nonzero(self._archive.alpha[rows]))
        return _Cover(coverage, planned, top_ups, confirmed, price)

    def _price(self, picks: Indices) -> float:
        """The cost of confirming these candidates together."""
        needed = self._confirmations.together(self._bounds, picks)
        return len(picks) * self._ladder.cost(None, None if needed is None else needed.mean())

    def _imagine(self, acquisition: BatchAcquisition) -> tuple[float, float]:
        """Imagine the confirmations. Returns what search may cost, and the violation to leave."""
        cover, spent = self._cover, float(self._archive.cost.sum())
        allowance = min(_MORE_COST * spent, self._context.left() / 4)
        if cover is None:
            return allowance, 0.0
        if self._bounds.gap <= 1:
            allowance = min(allowance, max(2, _MORE_DESIGNS * cover.confirmed) * cover.price)
        if len(cover.planned) == 0:
            return allowance, 0.0
        acquisition.expect(cover.planned, _CONFIRMED)
        return allowance, slack.OVERSHOOT
