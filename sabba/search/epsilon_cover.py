"""Which designs to measure and report: as few as will still cover the front once measured."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from fidelity.box import Array, Indices, Mask
from fronts.band import MOST_OBJECTIVES, epsilon_matrix, epsilons, rays, thin
from fronts.cover import choose_cover, even_cover
from sabba.search import slack
from sabba.search.coverage import Coverage
from sabba.search.front_bounds import FrontBounds

# A design to be measured should meet each limit by this many margins, or its own box will not.
# The designs to be covered are those expected to meet them by nearly the whole margin.
_PICK_ROOM, _COVERED_ROOM = 0.5, 0.75
# More room takes fewer replications to show, and more designs to cover the front. These are tried.
_MORE_ROOM = 0.75, 1.0, 1.5
# The distance in tolerances between the designs that are considered, on a curve and on a surface.
_OPTION_SPACING = 0.1, 0.6
_MOST_OPTIONS = 4000
# A hole this near a confirmed design is the surrogate's doubt, which only search mends.
_BESIDE = 0.6


def plan_picks(
    bounds: FrontBounds,
    coverage: Coverage,
    barred: Mask,
    patient: bool,
    multiple: float,
    price: Callable[[Indices], float],
) -> Indices:
    """Further designs, none of them `barred`, for the holes in `coverage`, at the least `price`.

    If `patient`, a hole is left to search where that should cost under one confirmation. Cutting an
    error from a to b tolerances costs about 1/b^2 - 1/a^2 of them. A budget has loosened the
    tolerance by `multiple`.
    """
    center, allowed, tolerance = bounds.center, bounds.allowed, bounds.scale.tolerance
    # A design just past the region's edge covers that edge, which is dear to locate. Its measured
    # box must still reach the region.
    reach = np.minimum(bounds.error, 1.0) / 2
    near = bounds.outputs.of_interest((center - reach) * tolerance, (center + reach) * tolerance)
    fit = bounds.sure & near & ~barred
    roomy = fit & bounds.has_room(_PICK_ROOM)
    options = bounds.front(center, roomy if roomy.any() else fit)
    holes = bounds.required & bounds.candidates.works & bounds.has_room(_COVERED_ROOM)
    # Holes among many objectives are countless, and each search would find a few a little deeper.
    # So while one is too deep, those that nearly are get filled too.
    countless = bounds.m > MOST_OBJECTIVES and (coverage.worst[holes] > allowed).any()
    depth = allowed - slack.OVERSHOOT * countless
    holes &= coverage.worst > depth
    if len(coverage.picks):
        behind = epsilons(center, center[coverage.picks])[0]
        now, needed = (np.maximum(bound - behind, 1e-3) for bound in (coverage.worst, depth))
        holes &= (behind >= depth) | (needed**-2 - now**-2 > patient)
        holes &= behind > _BESIDE
    wanted = bounds.front(center, holes) if holes.any() or len(coverage.picks) else options
    if len(wanted) == 0 or len(options) == 0:
        return options[:0]
    points, reserve = center[_spaced(bounds, wanted)], _reserve(bounds, multiple)
    options = _spaced(bounds, options, on_rays=True)
    behind = epsilon_matrix(points, center[options])
    # Nor is a design confirmed that would do little better than one that already is.
    now = epsilons(points, center[coverage.picks])[0]
    near = behind.min(axis=1) <= np.minimum(allowed - reserve / 2, now - _BESIDE / 2)
    points, most = points[near], np.maximum(behind.min(axis=1)[near], allowed - reserve)

    def cover(options: Indices, behind: Array) -> Indices:
        penalty = bounds.error[options].max(axis=1) - bounds.epsilon[options]
        return options[even_cover(behind, allowed - reserve, points, penalty)]

    plans = [cover(options, behind[near])]
    for room in _MORE_ROOM:
        if bounds.has_room(room)[plans[-1]].all():
            continue
        if len(options := bounds.front(center, fit & bounds.has_room(room))) == 0:
            break
        options = _spaced(bounds, options, on_rays=True)
        behind = epsilon_matrix(points, center[options])
        if (behind.min(axis=1) > most + slack.OVERSHOOT).any():
            break
        plans.append(cover(options, behind))
    return min(plans, key=price) if len(plans) > 1 else plans[0]


def _reserve(bounds: FrontBounds, multiple: float) -> float:
    """Without noise, a front that is already known well needs less of it.

    Above a ladder the error is a level's bias. Neighbours share that, so it leaves their spacing.
    """
    data = bounds.predictor.training.data
    if data.std.any() or len(bounds.core) == 0:
        loosest, most = slack.ON_A_BUDGET
        return float(np.interp(multiple, (1, loosest), (slack.RESERVE, most)))
    return min(slack.RESERVE, 2 * slack.OVERSHOOT + (0.0 if data.cheaper else bounds.typical_error))


def _spaced(bounds: FrontBounds, rows: Indices, *, on_rays: bool = False) -> Indices:
    """Evenly spaced `rows` of a front. With three objectives they may answer BRS's rays."""
    front, spacing = bounds.center[rows], _OPTION_SPACING[bounds.m > 2]
    if bounds.m > 3:
        return bounds.spread_out(bounds.center, rows, _MOST_OPTIONS)
    if bounds.m == 3 and on_rays:
        feet = rays(front, spacing, 5 * _MOST_OPTIONS, rim=False)
        return rows[np.unique(epsilons(feet, front)[1])]
    return rows[thin(front, spacing)]


def likely_picks(bounds: FrontBounds) -> Indices:
    """The expected front of the designs with enough room under their limits to be confirmed."""
    roomy = bounds.likely & bounds.inside & bounds.has_room(_PICK_ROOM)
    return (
        bounds.core
        if roomy[bounds.core].all() or not roomy.any()
        else bounds.front(bounds.center, roomy)
    )


def count_picks(bounds: FrontBounds, multiple: float) -> int:
    """About how many designs cover the expected front.

    Above a ladder, wide boxes are a bias that neighbours share, so its ends are no chance ties.
    """
    rows = bounds.expected if bounds.predictor.training.data.cheaper else bounds.core
    points = bounds.center[bounds.spread_out(bounds.center, rows, _MOST_OPTIONS // 10)]
    covers = epsilon_matrix(points, points) <= bounds.allowed - _reserve(bounds, multiple)
    return len(choose_cover(covers, points, np.zeros(len(points)))) if len(points) else 1


def unverified_picks(bounds: FrontBounds) -> Indices:
    """Few of the surrogate's own boxes that cover the front as well as all of them would."""
    fit = (bounds.narrow if bounds.narrow.any() else bounds.sure) & bounds.touches
    if len(options := bounds.front(bounds.upper, fit)) == 0:
        return options
    wanted = bounds.front(bounds.lower, bounds.required if bounds.required.any() else fit)
    behind = epsilon_matrix(bounds.lower[wanted], bounds.upper[options])
    covers = behind <= np.maximum(behind.min(axis=1, keepdims=True), bounds.allowed)
    return options[choose_cover(covers, bounds.lower[wanted], bounds.error[options].max(axis=1))]
