"""From the shares that the user asks for to tolerances, thresholds and margins in real units."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from fidelity.box import Array, Box, Mask
from fronts.band import MOST_OBJECTIVES
from fronts.extent import trusted_extent
from sabba.checks import per_objective
from sabba.core.options import Options
from sabba.problem.outputs import Outputs

# A front under this share of the designs' spread has no extent, however exact the data.
_NO_EXTENT = 1e-7
# A gain is a tie under this share of the spread, or of the extent: with a curve, and with more
# objectives, whose fronts are searched more coarsely.
_ROUNDING, _TIE = 1e-12, (1e-3, 5e-3)
# The default margin of a limit is this many times rtol, of the output's spread ...
_MARGIN_TOLERANCES = 2.0
# ... but at most this share of the most room that any design has under the limit. A budget that
# loosens the tolerance raises that share, as far as the second number.
_MARGIN_ROOM = 0.25, 0.8
# The margin of an exact output only absorbs rounding.
_EXACT_MARGIN = 1e-6
# Stands for rtol in these rules when the user gave atol.
_USUAL_RTOL = 0.02


@dataclass(frozen=True, eq=False)
class Scale:
    """Lengths in the outputs' own units.

    Attributes:
        tolerance: Per objective.
        answer, refine: Per objective, the thresholds s1 and s2.
        extent: Per objective, the front's extent, or the designs' spread where it is `flat`.
        flat: The objectives in which the front has no extent.
        margins: Per limit.
    """

    tolerance: Array
    answer: Array
    refine: Array
    extent: Array
    flat: Mask
    margins: Array

    def times(self, factor: float | Array) -> Scale:
        """The same scale at `factor` times the tolerance."""
        lengths = {name: getattr(self, name) * factor for name in ("tolerance", "answer", "refine")}
        return replace(self, **lengths)


def measure_scale(
    options: Options,
    outputs: Outputs,
    front: Box,
    seen: Box,
    least_share: float = 0.0,
    *,
    tried: Array | None = None,
    loosening: float = 1.0,
) -> Scale:
    """The scale of a run, from boxes (n, outputs) that hold its front, and from the designs seen.

    An extent is taken as at least `least_share` of the spread, for a front still to be filled in.
    Margins are `loosening` times the usual, as far as the designs `tried` have room for them.
    """
    m, strategy = outputs.m, options.strategy
    spread = spread_of(seen.center)
    rtol = np.full(m, _USUAL_RTOL) if options.rtol is None else options.rtol
    extent, flat = _extent(front[:, :m], spread[:m], rtol)
    extent = np.where(flat, spread[:m], np.maximum(extent, least_share * spread[:m]))
    tolerance = rtol * extent if options.atol is None else options.atol
    whole_range = np.ptp(seen.center[:, :m], axis=0)
    base = extent if strategy.scale == "front" else np.where(whole_range > 0, whole_range, extent)

    def threshold(share: ArrayLike | None) -> Array:
        if share is None:
            return tolerance
        return base * per_objective("threshold", share, outputs.objectives, share=True)

    margins = _MARGIN_TOLERANCES * rtol.mean() * spread[m:]
    room = -outputs.excess(seen if tried is None else Box(tried)).center
    feasible = (room >= 0).all(axis=1)
    room = (room[feasible] if feasible.any() else room).max(axis=0)
    share = min(_MARGIN_ROOM[0] * loosening, _MARGIN_ROOM[1])
    margins = np.clip(share * room, 0.05 * margins, loosening * margins)
    margins = np.where(seen.error[:, m:].any(axis=0), margins, _EXACT_MARGIN * spread[m:])
    return Scale(
        tolerance=tolerance,
        answer=threshold(strategy.surrogate_threshold),
        refine=threshold(strategy.refine_threshold),
        extent=extent,
        flat=flat,
        margins=np.where(np.isnan(options.margins), margins, options.margins),
    )


def spread_of(values: Array) -> Array:
    """The range of each column, unless a few very bad designs make most of it."""
    whole = np.ptp(values, axis=0)
    robust = np.minimum(whole, 4 * (np.median(values, axis=0) - values.min(axis=0)))
    size = np.abs(values).max(axis=0)
    spread = np.where(robust > 1e-9 * whole, robust, whole)
    # A constant has only its size to go by.
    return np.where(spread > 1e-13 * size, spread, np.where(size > 0, size, 1.0))


def _extent(front: Box, spread: Array, rtol: Array) -> tuple[Array, Mask]:
    """The front's extent, and the objectives in which it cannot be told from none."""
    # Neither rounding nor a tie that the search has not resolved may pass for a gain.
    extent = np.zeros(len(spread))
    for _ in range(2):
        least = np.maximum(_ROUNDING * spread, _TIE[len(spread) > MOST_OBJECTIVES] * extent)
        extent = trusted_extent(Box(front.center, np.maximum(front.error, least)))
    error = front.error[front.upper.argmin(axis=0), np.arange(len(spread))]
    in_the_noise = extent <= np.minimum(rtol * spread, 2 * error)
    flat = in_the_noise | (extent <= _NO_EXTENT * spread)
    # Wide boxes cut the front short, which would make the tolerance a sliver of their errors.
    unknown = np.minimum(2 * np.median(front.error, axis=0), np.ptp(front.center, axis=0))
    return np.maximum(extent, unknown), flat
