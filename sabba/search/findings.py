"""What the default optimizer reports: its designs, its band, and the tolerance achieved."""

from __future__ import annotations

import numpy as np

from fidelity.box import Array, Box, Indices, Mask
from fidelity.dominance import non_dominated, pareto_mask
from fronts.band import HEIGHT, MOST_OBJECTIVES, epsilons, thin
from sabba.core.loop import Context, Findings
from sabba.search.confirmation import Confirmations
from sabba.search.coverage import Coverage
from sabba.search.epsilon_cover import unverified_picks
from sabba.search.front_band import band_of, designs_on
from sabba.search.front_bounds import REPORTABLE, SPACING, FrontBounds


class Report:
    """The measured designs that could be reported, against `bounds` at the tolerance asked."""

    def __init__(self, context: Context, bounds: FrontBounds, confirmations: Confirmations) -> None:
        self._context, self._bounds, archive = context, bounds, context.archive
        self._confirmations, self._boxes = confirmations, confirmations.boxes()
        rows = np.flatnonzero(bounds.predictor.known & ~archive.added() & context.of_interest())
        self._errors = (self._boxes.error[:, : bounds.m] / bounds.scale.tolerance).max(axis=1)
        self._sure = bounds.outputs.excess(self._boxes).upper.max(axis=1, initial=0.0) <= 0
        # The best box of each design, the narrowest first.
        rows = rows[np.lexsort((self._errors[rows], ~self._sure[rows]))]
        self._rows = rows[np.sort(np.unique(archive.site[rows], return_index=True)[1])]

    def roughly_achieved(self) -> float:
        """A multiple of the tolerance at which the boxes alone keep the promise."""
        bounds, rows = self._bounds, self._rows[self._sure[self._rows]]
        wanted = bounds.lower[bounds.to_cover]
        if not self._context.options.verify:
            errors, picks = bounds.error[bounds.sure].max(axis=1) / REPORTABLE, bounds.sure
        else:
            errors, picks = self._errors[rows], bounds.predictor.candidates_of(rows)
        best, upper = np.inf, bounds.upper[picks]
        for most in np.unique(2 ** (np.ceil(2 * np.log2(errors.clip(1))) / 2)):
            if most < best:
                behind = epsilons(wanted, upper[errors <= most])[0].max(initial=0.0)
                best = min(best, max(errors[errors <= most].max(), behind / bounds.allowed))
        return float(max(best, bounds.gap, 1.0))

    def achieved(self) -> float:
        """The least multiple of the tolerance, from 1 up, at which the whole promise holds."""
        low, high = max(self._bounds.gap, 1.0), self.roughly_achieved()
        while self._context.options.verify and np.isfinite(high) and high > 1.01 * low:
            middle = float(np.sqrt(low * high))
            low, high = (
                (low, middle) if self._covers(self._within(middle), middle) else (middle, high)
            )
        return high

    def findings(self, achieved: float, notices: list[str], *, converged: bool) -> Findings:
        bounds, archive = self._bounds, self._context.archive
        multiple = achieved if np.isfinite(achieved) else 1.0
        wider = bounds.at(bounds.scale.times(multiple))
        if not self._context.options.verify:
            found = bounds.candidates[unverified_picks(wider)]
            error = found.boxes.error.copy()
            error[:, : bounds.m] = np.maximum(error[:, : bounds.m], wider.scale.tolerance)
            u, boxes, rows = found.u, Box(found.center, error), np.full(len(found), -1)
        else:
            rows = self._chosen(achieved, converged=converged)
            rows = rows[
                non_dominated(
                    self._boxes[rows, : bounds.m], self._sure[rows] | ~self._sure[rows].any()
                )
            ]
            u, boxes = archive.u[rows], self._boxes[rows]
        known = bounds.predictor.known
        alive, infeasible = known.copy(), known.copy()
        at = bounds.predictor.candidates_of(np.flatnonzero(known))
        infeasible[known] = (bounds.least_excess[at] > 0).any(axis=1)
        alive[known] = ~infeasible[known] & ~bounds.beaten[at]
        stands = len(u) and (wider.sure & wider.touches).any() and len(wider.optimistic)
        band = band_of(wider) if bounds.m <= MOST_OBJECTIVES else None
        return Findings(
            u,
            boxes,
            rows >= 0,
            rows,
            alive,
            bounds.scale,
            band,
            notices,
            infeasible,
            achieved=achieved if stands else np.inf,
            band_scale=multiple,
            band_u=None if band is None else designs_on(band, wider, self._context.region),
        )

    def _within(self, multiple: float) -> Indices:
        return self._rows[self._sure[self._rows] & (self._errors[self._rows] <= multiple)]

    def _covers(self, rows: Indices, multiple: float) -> bool:
        picks = self._bounds.predictor.candidates_of(rows)
        return len(rows) > 0 and Coverage(self._bounds, picks, multiple).gap <= multiple

    def _chosen(self, achieved: float, *, converged: bool) -> Indices:
        """The best designs, without those that others crowd or beat where the coverage allows."""
        bounds, promised = self._bounds, np.isfinite(achieved)
        rows = self._within(achieved)
        if converged:
            usable = bounds.predictor.known & self._context.of_interest()
            rows = np.flatnonzero(self._confirmations.reportable(bounds.scale) & usable)
        elif not promised:
            # With nothing to promise, a design need only be expected to meet its limits.
            rows = self._rows[bounds.has_room(0.0)[bounds.predictor.candidates_of(self._rows)]]
            rows = rows[(bounds.outputs.excess(self._boxes[rows]).lower <= 0).all(axis=1)]
        if len(rows) == 0:
            return rows
        values = bounds.center[bounds.predictor.candidates_of(rows)]
        for choice in self._choices(values, self._errors[rows], converged):
            if not promised or self._covers(rows[choice], achieved):
                return rows[choice]
        kept = np.ones(len(rows), dtype=bool)
        for i in np.flatnonzero(~pareto_mask(values))[:100]:
            kept[i] = False
            kept[i] = not self._covers(rows[kept], achieved)
        return rows[kept]

    def _choices(self, values: Array, errors: Array, converged: bool) -> list[Mask]:
        """Ever larger sets of designs."""
        bounds, everyone = self._bounds, np.arange(len(values))
        front = pareto_mask(values)
        # A design far past the front's end is there for a chance tie in one objective. Short of
        # convergence the end is known too poorly to leave any design out for that.
        inside = front.copy()
        if converged and len(bounds.core):
            inside &= (values <= bounds.center[bounds.core].max(axis=0) + 2 * HEIGHT).all(axis=1)
        best = np.flatnonzero(inside if inside.any() else front)
        spacing = max(SPACING / 2, float(np.median(errors[best])) / 4)
        # Of near neighbours, the one that is better known.
        thinned = best[thin(values[best] + errors[best, None] / 4, spacing)]
        choices = [np.isin(everyone, np.r_[thinned, best[values[best].argmin(axis=0)]]), front]
        if bounds.scale.flat.all() and converged:
            choices.insert(0, everyone == values.sum(axis=1).argmin())
        return choices
