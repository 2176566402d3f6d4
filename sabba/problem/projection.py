"""Moving designs onto the constraints that they break, by their continuous variables."""

from __future__ import annotations

import numpy as np

from fidelity.box import Array, Mask
from sabba.problem.constraints import Rows

# Newton's method gains only a factor of e a step on a Log variable, and of 2 at a double root.
_NEWTON_STEPS = 40
# In the unit cube: the finite difference, a step that only corrects rounding, and no step at all.
DIFFERENCE, _ARRIVED, _STILL = 1e-7, 1e-9, 1e-16
# An inequality is aimed at this many roundings inside, so that it holds however it is summed.
_MARGIN = 16
# Lets rows that repeat or oppose each other be solved together, as least squares.
_RIDGE = 1e-12
# How often a step is solved again without the variables and rows that should not bind.
_PASSES = 3
# A broken inequality becomes active if it is at least this share as far off as the worst.
_WORST = 0.7


def project(rows: Rows, u: Array, chosen: Mask) -> Array:
    """Nearby designs that meet the `chosen` rows, where Gauss-Newton steps find them.

    Each step is the shortest in the unit cube that meets the active rows: the equalities, and the
    inequalities that have been broken. So a design ends on the rows that it broke.
    """
    variables = rows.variables
    if not chosen.any() or variables.integer.all():
        return u
    nonlinear = bool((chosen & ~rows.linear).any())
    count = len(chosen) if nonlinear else len(rows.matrix)
    low = np.where(chosen, rows.low, -np.inf)[:count]
    high = np.where(chosen, rows.high, np.inf)[:count]
    equal, u, todo = low == high, u.copy(), np.arange(len(u))
    side = np.zeros((len(u), count))  # 1 where the upper end is active, and -1 the lower
    margins = np.full((len(u), 1), _MARGIN)
    for _ in range(_NEWTON_STEPS):
        x = variables.to_user(u[todo])
        values = rows.values(x, nonlinear=nonlinear)
        broken = (values > high) * 1.0 - (values < low)
        keep = broken.any(axis=1) & np.isfinite(values[:, chosen[:count]]).all(axis=1)
        todo, x, values, broken = todo[keep], x[keep], values[keep], broken[keep]
        if len(todo) == 0:
            break
        gradients = rows.gradients(x, values, DIFFERENCE) if nonlinear else rows.matrix
        rounding, values = rows.rounding(x, values, gradients), np.nan_to_num(values)
        # What is within rounding is left alone, unless it could be given a margin.
        beyond = np.maximum(low - values, values - high)
        keep = (beyond > rounding * (equal | (margins[todo] == 0)) / 2).any(axis=1)
        if not keep.any():
            break
        todo, values, broken, beyond = todo[keep], values[keep], broken[keep], beyond[keep]
        at = u[todo]
        slopes = (variables.slope(at) * ~variables.integer)[:, None]
        jacobian = (gradients[keep] if nonlinear else gradients)[..., variables.free] * slopes
        # The worst broken inequalities join first, since meeting them often mends the others.
        norms = np.linalg.norm(jacobian, axis=2)
        far = np.divide(beyond, norms, out=np.zeros_like(norms), where=~equal & (norms > 0))
        joins = (broken != 0) & (far >= _WORST * far.max(axis=1, keepdims=True)) & ~equal
        now = np.where(joins, broken, side[todo])
        margin = np.minimum(margins[todo] * rounding[keep], (high - low) / 2)
        aim = np.where(now > 0, high - margin, np.where((now < 0) | equal, low + margin, values))
        step, side[todo] = _shortest_step(at, jacobian, aim - values, now, (now != 0) | equal)
        u[todo] = np.clip(at + step, 0, 1)
        length = np.abs(u[todo] - at).max(axis=1)
        # A design that has arrived and is still outside lies between rows with no room for margins.
        going = (length > _STILL) | (margins[todo, 0] > 0)
        margins[todo[length < _ARRIVED]] = 0
        todo = todo[going]
    return u


def _shortest_step(
    at: Array, jacobian: Array, wanted: Array, side: Array, active: Mask
) -> tuple[Array, Array]:
    """Solve ``jacobian @ step = wanted`` on the active rows, keeping to the cube's faces.

    Also gives `side` without the inequalities that only held the design back.
    """
    each, most = np.arange(len(at))[:, None], max(active.sum(axis=1).max(), 1)
    first = each, np.argsort(~active, axis=1, kind="stable")[:, :most]
    jacobian, wanted, signs, active = jacobian[first], wanted[first], side[first], active[first]
    free, ridge = np.ones(at.shape, dtype=bool), _RIDGE * np.eye(most)
    for _ in range(_PASSES):
        normals = jacobian * free[:, None]
        sizes = np.abs(normals).max(axis=2)
        scale = np.divide(1, sizes, out=np.zeros_like(sizes), where=active & (sizes > 0))
        normals = normals * scale[..., None]
        gram = normals @ normals.transpose(0, 2, 1) + ridge
        multipliers = np.linalg.solve(gram, (wanted * scale)[..., None])
        step = (normals * multipliers).sum(axis=1)
        blocked = (at <= 0) & (step < 0) | (at >= 1) & (step > 0)
        pull = multipliers[..., 0] * signs
        released = (pull > 0) & (np.arange(most) == pull.argmax(axis=1)[:, None])
        if not (blocked.any() or released.any()):
            break
        free, active = free & ~blocked, active & ~released
    side[first] = signs * active
    return step, side


def clip_segments(rows: Rows, inner: Array, outer: Array) -> Array:
    """Where the straight lines in x from allowed designs to others leave the linear rows."""
    variables, k = rows.variables, len(rows.matrix)
    start, end = variables.to_user(inner), variables.to_user(outer)
    first, last = start @ rows.matrix.T, end @ rows.matrix.T
    rounding = rows.rounding(end, last, rows.matrix)
    edge = np.clip(last, rows.low[:k], rows.high[:k])
    crossed = np.abs(last - edge) > rounding
    way = np.abs(edge - first) - _MARGIN * rounding
    shares = np.divide(way, np.abs(last - first), out=np.ones_like(way), where=crossed & (way > 0))
    share = np.where(crossed & (way <= 0), 0.0, shares).min(axis=1, initial=1.0)[:, None]
    clipped = variables.snap(variables.to_unit(start + share * (end - start)))
    return np.where(share >= 1, outer, np.where(share > 0, clipped, inner))
