"""The band that a result shows: ROBBO's bounds on the surrogate's boxes, on evenly spaced rays.

With three objectives, BRS places the rays.
"""

from __future__ import annotations

import numpy as np

from fidelity.box import Array
from fronts.band import HEIGHT, Band, beyond, epsilons, lower_bound, off_ray, rays
from fronts.extent import find_ends
from sabba.search.outlook import ALLOWANCE, Outlook

# All lengths are in tolerances. By objective count, the distance between rays.
_SPACING, _MOST_RAYS = {1: 1.0, 2: 0.2, 3: 0.6}, 4000
# A ray passes through a gap if no design that may be optimal lies within this of it. Past the
# ends, where a tie may always be optimal, only the designs of the expected front count.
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
# At a crease the truth is better than the fit, so up to this much goes to the optimistic side.
_LEAN = 0.45


def band_of(outlook: Outlook) -> Band | None:
    """The band follows the front's steps across its gaps. There is none with no sure design."""
    if len(outlook.pessimistic) == 0:
        return None
    m, boxes = outlook.m, outlook.boxes
    best, worst = boxes.lower[outlook.optimistic], boxes.upper[outlook.pessimistic]
    front, tails = _spanned(outlook)
    feet = rays(front, _SPACING[m], _MOST_RAYS)
    core = boxes.center[outlook.core]
    distance = np.where(beyond(feet, core), off_ray(feet, core), off_ray(feet, front))
    gaps = distance > _GAP_DISTANCE
    # A ray that the unmarked ones surround is no tail, so it is judged as any inner ray is.
    gaps &= beyond(feet, feet[~gaps]) | (off_ray(feet, front) > _GAP_DISTANCE)
    if len(tails):
        more = rays(np.vstack([front, tails]), _TAIL_SPACING, _MOST_TAIL_RAYS)
        more = more[off_ray(more, feet) > _SPACING[m]]
        feet, gaps = np.vstack([feet, more]), np.r_[gaps, np.ones(len(more), dtype=bool)]
        order = np.argsort(feet[:, 0], kind="stable")
        feet, gaps = feet[order], gaps[order]
    low = np.maximum(lower_bound(feet, best), epsilons(feet, best)[0] - ALLOWANCE[m])
    high = epsilons(feet, worst)[0]
    pad = np.clip((HEIGHT - (high - low)) / 2, 0, _PAD)
    lean = np.minimum(pad, _LEAN) * outlook.rough
    return Band(feet, low - pad - lean, high + pad - lean, gaps)


def _spanned(outlook: Outlook) -> tuple[Array, Array]:
    """Points whose rays the band must span: those of the front proper, and of its level tails."""
    boxes, flat = outlook.boxes, outlook.scale.flat
    core = boxes[outlook.core]
    if flat.all():
        return core.center, core.center[:0]
    contending = boxes[(outlook.possible | outlook.sure) & ~outlook.beaten]
    contenders = contending.center
    outer = find_ends(boxes[outlook.expected]).outer
    within = (contenders <= outer + _OVERHANG * ~flat).all(axis=1)
    ends = core[core.center.argmin(axis=0)]
    outwards = np.minimum(ends.error, _END_ERROR) * np.where(np.eye(outlook.m), -1, _END_DOUBT)
    further = [ends.center + share * outwards for share in (0.25, 0.5, 0.75, 1.0)]
    front = np.vstack([core.center, contenders[within], *further])
    # While the gap is wide, nearly every design contends.
    tails = contending[~within & (outlook.gap <= 1)]
    # A tail runs along the objectives in which it is past the end, where its error may be large.
    far = tails.center + (tails.center > outer) * (_END_DOUBT * tails.error + _OVERHANG)
    return front, np.minimum(far, outer + _LONGEST_TAIL[outlook.m])
