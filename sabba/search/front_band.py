"""The band that a result shows: ROBBO's bounds on the surrogate's boxes, on evenly spaced rays.

With three objectives, BRS places the rays.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from fidelity.box import Array
from fronts.band import HEIGHT, Band, beyond, epsilons, lower_bound, off_ray, rays, rays_around
from fronts.extent import find_ends
from sabba.problem.region import Region
from sabba.search import slack
from sabba.search.candidate_search import CandidateSearch
from sabba.search.front_bounds import FrontBounds

# All lengths are in tolerances. By objective count, the distance between rays.
_SPACING, _MOST_RAYS = {1: 1.0, 2: 0.2, 3: 0.6}, 4000
# A ray passes through a gap if no design within this of the expected front lies within this of the
# ray. Past the ends, where a tie may always be optimal, only the front's own designs count.
_GAP_DISTANCE = 0.75
# The front proper runs on for this far past the furthest that its end is thought to lie.
_OVERHANG = 2.0
# Its end designs may truly lie further out by their errors, counted up to the first number. How bad
# an end is in the other objectives is seldom measured, so there the error counts this many times.
_END_ERROR, _END_DOUBT = 1.5, 2.5
# Beyond it, designs may go on gaining less than can be measured. The band follows them on sparser
# rays, marked as gaps, at most this far by objective count, so that their number has a bound.
_TAIL_SPACING, _LONGEST_TAIL, _MOST_TAIL_RAYS = 0.9, {1: 0.0, 2: 1500.0, 3: 60.0}, 5000
# Where the band is narrower than the tolerance allows, each side moves out by up to this. That
# costs nothing, and covers misfit that no test of the surrogate has shown.
_PAD = 0.8


def band_of(bounds: FrontBounds) -> Band | None:
    """The band follows the front's steps across its gaps. There is none with no sure design."""
    m, boxes = bounds.m, bounds.boxes
    worst = bounds.upper[bounds.front(bounds.upper, bounds.sure & bounds.touches)]
    if len(worst) == 0 or len(bounds.optimistic) == 0:
        return None
    best = bounds.lower[bounds.optimistic]
    front, tails = _spanned(bounds)
    feet = rays(front, _SPACING[m], _MOST_RAYS)
    core = boxes.center[bounds.core]
    near = front[epsilons(front, core)[0] > -_GAP_DISTANCE]
    inner = off_ray(feet, near) > _GAP_DISTANCE
    gaps = np.where(beyond(feet, core), off_ray(feet, core) > _GAP_DISTANCE, inner)
    # A ray that the unmarked ones surround is no tail, so it is judged as any inner ray is.
    gaps &= beyond(feet, feet[~gaps]) | inner
    for more in _sparse_rays(front, tails):
        more = more[off_ray(more, feet) > _SPACING[m]]
        feet, gaps = np.vstack([feet, more]), np.r_[gaps, np.ones(len(more), dtype=bool)]
        order = np.argsort(feet[:, 0], kind="stable")
        feet, gaps = feet[order], gaps[order]
    low = np.maximum(lower_bound(feet, best), epsilons(feet, best)[0] - slack.UNSEEN[m])
    high = epsilons(feet, worst)[0]
    pad = np.clip((HEIGHT - (high - low)) / 2, 0, _PAD)
    return Band(feet, low - pad, high + pad, gaps)


def _sparse_rays(front: Array, tails: Array) -> Iterator[Array]:
    """The rays on which no design is expected, but a true Pareto point may lie."""
    if len(tails):
        yield rays(np.vstack([front, tails]), _TAIL_SPACING, _MOST_TAIL_RAYS)
    # A surface can run on level from any part of its edge, with gains too small for the search to
    # tell from ties. The bounds hold on every ray, so they are given on all that could cross it.
    # A front with no extent may be a single point, which has no edge.
    if front.shape[1] == 3 and len(front) > 1:
        yield rays_around(front, _TAIL_SPACING, _MOST_TAIL_RAYS)


def _spanned(bounds: FrontBounds) -> tuple[Array, Array]:
    """Points whose rays the band must span: those of the front proper, and of its level tails."""
    boxes, flat = bounds.boxes, bounds.scale.flat
    core = boxes[bounds.core]
    if flat.all():
        return core.center, core.center[:0]
    contending = boxes[bounds.may_meet & bounds.inside & ~bounds.beaten]
    contenders = contending.center
    outer = find_ends(boxes[bounds.expected]).outer
    within = (contenders <= outer + _OVERHANG * ~flat).all(axis=1)
    ends = core[core.center.argmin(axis=0)]
    outwards = np.minimum(ends.error, _END_ERROR) * np.where(np.eye(bounds.m), -1, _END_DOUBT)
    further = [ends.center + share * outwards for share in (0.25, 0.5, 0.75, 1.0)]
    front = np.vstack([core.center, contenders[within], *further])
    # While the gap is wide, nearly every design contends.
    past = contenders >= np.minimum(outer, core.center.max(axis=0))
    past &= bounds.gap <= 1 + 1e-9
    tails, past = contending[past.any(axis=1)], past[past.any(axis=1)]
    # A tail runs along the objectives in which it is past the end, where its error may be large.
    far = tails.center + past * (_END_DOUBT * tails.error + _OVERHANG)
    return front, np.minimum(far, outer + _LONGEST_TAIL[bounds.m])


def designs_on(band: Band, bounds: FrontBounds, region: Region) -> Array:
    """For each ray, the surely feasible design expected to come lowest on it; NaN in a break."""
    search = CandidateSearch(region, bounds.predictor, bounds.of, np.random.default_rng(0))
    u = search.lowest_on(bounds, band.feet)
    u[band.gaps & ~beyond(band.feet, band.feet[~band.gaps])] = np.nan
    return u
