"""Which designs to measure and report: as few as will still cover the front once measured."""

from __future__ import annotations

import numpy as np

from fidelity.box import Array, Indices, Mask
from fronts.band import epsilons, rays, shortfalls, thin
from fronts.cover import choose_cover, even_cover
from sabba.search import slack
from sabba.search.coverage import Coverage
from sabba.search.front_bounds import FrontBounds

# A design to be measured should meet each limit by this many margins, or its own box will not.
# The designs to be covered are those expected to meet them by nearly the whole margin.
_PICK_ROOM, _COVERED_ROOM = 0.5, 0.75
# By objective count, the distance in tolerances between the designs that are considered.
_OPTION_SPACING = {1: 1.0, 2: 0.1, 3: 0.6}
_MOST_OPTIONS = 4000


def plan_picks(bounds: FrontBounds, coverage: Coverage, barred: Mask, patience: float) -> Indices:
    """Further designs, none of them `barred`, for the holes in `coverage` that search cannot mend.

    A hole is left to search while that should cost under `patience` confirmations. Cutting an error
    from a to b tolerances costs about 1/b^2 - 1/a^2 of them.
    """
    center, allowed, fit = bounds.center, bounds.trailing, bounds.sure & bounds.inside & ~barred
    roomy = fit & bounds.has_room(_PICK_ROOM)
    options = bounds.front(center, roomy if roomy.any() else fit)
    holes = bounds.required & bounds.candidates.works & bounds.has_room(_COVERED_ROOM)
    holes &= bounds.inside & (coverage.worst > allowed)
    if len(coverage.picks):
        behind = epsilons(center, center[coverage.picks])[0]
        now, needed = (np.maximum(bound - behind, 1e-3) for bound in (coverage.worst, allowed))
        holes &= (behind >= allowed) | (needed**-2 - now**-2 > patience)
    wanted = bounds.front(center, holes) if holes.any() or len(coverage.picks) else options
    if len(wanted) == 0 or len(options) == 0:
        return options[:0]
    options = options[_on_rays(center[options])]
    points = center[wanted[thin(center[wanted], _OPTION_SPACING[bounds.m])]]
    behind = shortfalls(points, center[options])
    penalty = bounds.error[options].max(axis=1) - bounds.epsilon[options]
    reserve = _reserve(bounds)
    near = behind.min(axis=1) <= allowed - reserve / 2
    return options[even_cover(behind[near], allowed - reserve, points[near], penalty)]


def _reserve(bounds: FrontBounds) -> float:
    """Without noise, a front that is already known well needs less of it."""
    if bounds.predictor.training.data.std.any() or len(bounds.core) == 0:
        return slack.RESERVE
    return min(
        slack.RESERVE, 2 * slack.OVERSHOOT + float(np.median(bounds.error[bounds.core].max(axis=1)))
    )


def _on_rays(front: Array) -> Indices:
    """The rows of `front` that answer evenly spaced rays, which for three objectives are BRS's."""
    spacing = _OPTION_SPACING[m := front.shape[1]]
    if m < 3:
        return thin(front, spacing)
    return np.unique(epsilons(rays(front, spacing, 5 * _MOST_OPTIONS, rim=False), front)[1])


def count_picks(bounds: FrontBounds) -> int:
    """About how many designs cover the expected front."""
    points = bounds.center[bounds.spread_out(bounds.center, bounds.core, _MOST_OPTIONS // 10)]
    covers = shortfalls(points, points) <= bounds.trailing - _reserve(bounds)
    return len(choose_cover(covers, points, np.zeros(len(points)))) if len(points) else 1


def unverified_picks(bounds: FrontBounds) -> Indices:
    """Few of the surrogate's own boxes that cover the front as well as all of them would."""
    fit = (bounds.narrow if bounds.narrow.any() else bounds.sure) & bounds.touches
    if len(options := bounds.front(bounds.upper, fit)) == 0:
        return options
    wanted = bounds.front(bounds.lower, bounds.required if bounds.required.any() else fit)
    behind = shortfalls(bounds.lower[wanted], bounds.upper[options])
    covers = behind <= np.maximum(behind.min(axis=1, keepdims=True), bounds.trailing)
    return options[choose_cover(covers, bounds.lower[wanted], bounds.error[options].max(axis=1))]
