"""Values that stand for something else: a penalty for "failed", and a clipped 0 for "well inside".

No smooth model can follow either, so both are recognised before the surrogate sees them.
"""

from __future__ import annotations

import numpy as np
from scipy.spatial import KDTree

from fidelity.box import Array, Box, Mask
from fidelity.dominance import dominated_by
from fronts.band import epsilons
from sabba.problem.outputs import Outputs

# A plateau lies this many times the range of all other values above them, and is as many times
# flatter than that step is high.
_STEP = 10.0
# A step is a trade-off if it buys this share of itself in other objectives, each in its own range.
_EXCHANGE = 1e-3
# A value this many times the range of three quarters of all values lies at a pole.
_POLE = 1e3


def penalised(u: Array, boxes: Box, outputs: Outputs) -> Mask:
    """(n, outputs): where designs `u` lie on a very bad plateau or a pole, or raise a 0/1 flag."""
    m, found = outputs.m, np.zeros(boxes.center.shape, dtype=bool)
    badness, fewest = np.c_[boxes.center[:, :m], outputs.excess(boxes).center], u.shape[1] + 2
    if len(u) < fewest + 2:
        return found
    for j, values in enumerate(badness.T):
        ordered = np.sort(values)
        below, above = ordered[fewest - 1 : -2], ordered[fewest:-1]
        step, rest = above - below, below - ordered[0]
        apart = (step > _STEP * rest) & (step > _STEP * (ordered[-1] - above))
        # An objective of two values is a trade-off, and a limit's plateau may be one that meets it.
        apart &= rest > 0 if j < m else (above > 0) & ~boxes.error[:, j].any()
        if apart.any():
            on = values >= above[k := apart.argmax()]
            found[:, j] = on & (
                j >= m or _gain(boxes, outputs, on, j) * rest[k] < _EXCHANGE * step[k]
            )
    found |= _at_a_pole(badness, m)
    return found & (np.count_nonzero(~found.any(axis=1)) >= 2)


def _at_a_pole(badness: Array, m: int) -> Mask:
    """Values far beyond all usual ones, of designs that break a limit or are dominated."""
    best, feasible = badness.min(axis=0), (badness[:, m:] <= 0).all(axis=1)
    usual = np.quantile(badness, 0.75, axis=0) - best
    useless = ~feasible | dominated_by(badness[:, :m], badness[feasible, :m])
    beyond = (badness - best > _POLE * usual) & (usual > 0) & useless[:, None]
    beyond[:, m:] &= badness[:, m:] > 0
    return beyond


def _gain(boxes: Box, outputs: Outputs, on: Mask, j: int) -> float:
    """How far the designs `on` a plateau of objective `j` surely beat the rest in the others."""
    feasible = (outputs.excess(boxes).center <= 0).all(axis=1)
    if not (feasible & ~on).any():
        return float((feasible & on).any())
    others = boxes[:, np.delete(np.arange(outputs.m), j)]
    if outputs.m == 1:
        return 0.0
    unit = np.ptp(others.center[~on], axis=0)
    unit = np.where(unit > 0, unit, 1.0)
    gains = epsilons(others.upper[feasible & on] / unit, others.center[feasible & ~on] / unit)[0]
    return float(gains.max(initial=0.0))


def uncensored(u: Array, values: Array, exact: Mask, outputs: Outputs) -> Array:
    """`values` with those that sit on a limit moved inside it, by their distance from a violation.

    A violation such as max(0, g) hides how much room a design has. It is taken to go on falling
    at the steepest slope that it shows outside.
    """
    values, excess = values.copy(), outputs.excess(Box(values)).center
    for k in np.flatnonzero(exact[outputs.m :] & (outputs.low < outputs.high)):
        on, out, j = excess[:, k] == 0, excess[:, k] > 0, outputs.m + k
        if on.sum() > 1 and out.any() and (on | out).all():
            slope = (excess[out, k] / KDTree(u[on]).query(u[out])[0]).max()
            distance, nearest = KDTree(u[out]).query(u[on])
            room = np.maximum(slope * distance - excess[out, k][nearest], 0)
            room = np.minimum(room, (outputs.high[k] - outputs.low[k]) / 2)
            values[on, j] += np.where(values[on, j] == outputs.high[k], -room, room)
    return values
