"""Values that stand for something else: a penalty for "failed", and a clipped 0 for "well inside".

No smooth model can follow either, so both are recognised before the surrogate sees them.
"""

from __future__ import annotations

import numpy as np
from scipy.spatial import KDTree

from fidelity.box import Array, Box, Mask
from sabba.problem.outputs import Outputs

# A plateau lies this many times the range of all other values above them, and is as many times
# flatter than that step is high.
_STEP = 10.0


def penalised(u: Array, boxes: Box, outputs: Outputs) -> Mask:
    """(n, outputs): where designs `u` lie on a plateau of very bad values, or raise a 0/1 flag."""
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
            found[:, j] = values >= above[apart.argmax()]
    return found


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
