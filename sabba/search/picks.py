"""Which designs to measure and report: as few as will still cover the front once measured."""

from __future__ import annotations

import numpy as np

from fidelity.box import Array, Indices, Mask
from fronts.band import epsilons, rays, shortfalls, thin
from fronts.cover import choose_cover, even_cover
from sabba.search.coverage import Coverage
from sabba.search.outlook import Outlook

# Of the gap allowed, this much is left for the surrogate's error when designs are placed. With
# less, search costs more than the designs saved.
_RESERVE = 0.6
# Measuring a candidate until its error falls from a to b tolerances costs about 1/b^2 - 1/a^2
# confirmations. A hole in the coverage gets a design of its own if that is above this.
_DEAR = 1.0
# A design to be measured should meet each limit by this many margins, or its own box will not.
# The designs to be covered are those expected to meet them by nearly the whole margin.
_PICK_ROOM, _COVERED_ROOM = 0.5, 0.75
# By objective count, the distance in tolerances between the designs that are considered.
_OPTION_SPACING = {1: 1.0, 2: 0.1, 3: 0.6}
_MOST_RAYS = 20_000


def plan_picks(outlook: Outlook, coverage: Coverage, barred: Mask, thrift: float) -> Indices:
    """Further designs, none of them `barred`, for the holes in `coverage` that search cannot mend.

    A hole is left to search while that should cost under `thrift` times the usual share.
    """
    boxes, allowed = outlook.boxes, outlook.trailing
    center, fit = boxes.center, outlook.sure & ~barred
    roomy = fit & outlook.has_room(_PICK_ROOM)
    options = outlook.front(center, roomy if roomy.any() else fit)
    holes = outlook.required & outlook.candidates.works & outlook.has_room(_COVERED_ROOM)
    holes &= coverage.worst > allowed
    if len(coverage.picks):
        behind = epsilons(center, center[coverage.picks])[0]
        now, needed = (np.maximum(bound - behind, 1e-3) for bound in (coverage.worst, allowed))
        holes &= (behind >= allowed) | (needed**-2 - now**-2 > thrift * _DEAR)
    wanted = outlook.front(center, holes) if holes.any() or len(coverage.picks) else options
    if len(wanted) == 0 or len(options) == 0:
        return options[:0]
    options = options[_on_rays(center[options])]
    points = center[wanted[thin(center[wanted], _OPTION_SPACING[outlook.m])]]
    behind = shortfalls(points, center[options])
    penalty = boxes.error[options].max(axis=1) - outlook.depth[options]
    reachable = behind.min(axis=1) <= allowed - _RESERVE / 2
    return options[even_cover(behind[reachable], allowed - _RESERVE, points[reachable], penalty)]


def _on_rays(front: Array) -> Indices:
    """The rows of `front` that answer evenly spaced rays, which for three objectives are BRS's."""
    spacing = _OPTION_SPACING[m := front.shape[1]]
    if m < 3:
        return thin(front, spacing)
    return np.unique(epsilons(rays(front, spacing, _MOST_RAYS, rim=False), front)[1])


def unverified_picks(outlook: Outlook) -> Indices:
    """Few of the surrogate's own boxes that cover the front as well as all of them would."""
    boxes = outlook.boxes
    options = outlook.front(boxes.upper, outlook.narrow if outlook.narrow.any() else outlook.sure)
    if len(options) == 0:
        return options
    wanted = outlook.front(
        boxes.lower, outlook.required if outlook.required.any() else outlook.sure
    )
    behind = shortfalls(boxes.lower[wanted], boxes.upper[options])
    covers = behind <= np.maximum(behind.min(axis=1, keepdims=True), outlook.trailing)
    return options[choose_cover(covers, boxes.lower[wanted], boxes.error[options].max(axis=1))]
