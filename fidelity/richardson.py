"""The error of the finest of several meshes, each half the size of the one before.

A *change* is the difference between two levels, and a *ratio* is one change over the next. An error
that falls as the mesh size to the power p gives ratios of 2^p, and then Richardson's estimate of
the error is the last change over ``ratio - 1``.
"""

from __future__ import annotations

import numpy as np

from fidelity.box import Array, Mask

# Two levels cannot tell convergence from divergence.
FEWEST_LEVELS = 3
# An output that has not moved must stay so for this many levels: coarse meshes can miss a feature.
_UNMOVED_LEVELS = 4
# Where the levels give no sign of their error, that of level 0 is taken as this share of the value.
_COARSEST = 0.01
# Differences up to this share of a value's size are rounding, which a linear solve amplifies.
_ROUNDING = 1e-11
# Changes under this share of all that an output has moved are the solver's own noise.
_NOISE = 1e-6
# The observed order agrees with the stated one when it is within this share of it.
_AGREES = 0.15
# Factors on Richardson's estimate when the last ratio agrees, and when the last two do.
_SAFETY, _SAFETY_CONFIRMED = 3.0, 2.0
# The least that shows convergence in one ratio, in two and in three: orders 1.26, 0.77 and 0.2. On
# coarse meshes, the stress in a clamped corner has ratios near 2 before it diverges.
_CONVERGING = (2.4, 1.7, 1.15)
# The three must be steady: they may differ by this share of their distance from 1.
_STEADY = 0.2
# Divergence is declared from this many levels, unless the ratios rise by this factor.
_DIVERGING_LEVELS, _RISING = 5, 1.1


def error_bound(values: Array, order: float) -> float:
    """How far the last of one output's `values` may be from their limit; infinite if unknown."""
    if len(values) < FEWEST_LEVELS:
        return np.inf
    size, rounding = np.abs(np.diff(values)), _ROUNDING * np.abs(values).max()
    if size[-2:].max() <= max(rounding, _NOISE * np.ptp(values)):
        if len(values) < _UNMOVED_LEVELS:
            return np.inf
        hidden = _on_plateau(values, order) if size[-2:].max() <= rounding else 0.0
        return float(max(_SAFETY * size[-2:].max(), hidden))
    ratios, agrees = _ratios(values), agreeing(values, order)
    if len(ratios) > 1 and agrees[-2:].all():
        return float(_SAFETY_CONFIRMED * size[-1] / (min(*ratios[-2:], 2**order) - 1))
    if agrees[-1]:
        # One ratio can agree by luck, so no more than second order is credited.
        return float(max(_SAFETY * size[-1] / (min(ratios[-1], 2**order) - 1), size[-2] / 4))
    return _without_order(size, ratios)


def _on_plateau(values: Array, order: float) -> float:
    """Equal levels show no error, yet an adaptive solver takes the same steps for many tolerances.

    So the error is taken to fall as stated, though at no more than second order, and to be at most
    the last change that was seen.
    """
    size, changes = np.abs(values).max(), np.abs(np.diff(values))
    assumed = _COARSEST * size * 2 ** (-min(order, 2) * (len(values) - 1))
    return float(min([assumed, *changes[changes > _ROUNDING * size][-1:]]))


def _without_order(size: Array, ratios: Array) -> float:
    """The stated order is wrong or not yet reached, so the last change may be small by luck."""
    last = abs(ratios[-1])
    if last >= _CONVERGING[0]:
        return float(max(size[-2], _SAFETY * size[-1] / (last - 1)))
    if len(ratios) == 1:
        return np.inf
    # Ratios that sink may be heading for 1 or less, so the trend is carried on.
    before = abs(ratios[-2])
    slow = min(last, before, last - 2 * (before - last))
    steady = len(ratios) > 2 and np.ptp(ratios[-3:]) <= _STEADY * (last - 1)
    if slow >= _CONVERGING[2 if steady else 1]:
        return float(max(size[-2], _SAFETY * size[-1] / (slow - 1)))
    if (ratios[-2:] < 0).any() and size[-3] >= _CONVERGING[1] ** 2 * size[-2:].max():
        return float(size[-3])
    return np.inf


def agreeing(values: Array, order: float) -> Mask:
    """Which ratios of one output's `values` show the stated order."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.abs(np.log2(_ratios(values)) - order) <= _AGREES * order


def unmoved(values: Array) -> Mask:
    """Which columns of `values` (levels, outputs) are the same on every level."""
    return np.asarray(np.ptp(values, axis=0) <= _ROUNDING * np.abs(values).max(axis=0))


def diverging(values: Array) -> Mask:
    """Which columns' changes have stopped shrinking, with no sign that they will start."""
    if len(values) < _DIVERGING_LEVELS:
        return np.zeros(values.shape[1], dtype=bool)
    ratios = _ratios(values[-_DIVERGING_LEVELS:])
    size, regular = np.abs(ratios), (np.sign(ratios) == np.sign(ratios[-1])).all(axis=0)
    slow = (size[-1] < _CONVERGING[2]) & (size[-2] < _CONVERGING[1])
    return np.asarray(regular & slow & (size[-1] <= _RISING * size[-2]))


def _ratios(values: Array) -> Array:
    changes = np.diff(values, axis=0)
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        return changes[:-1] / changes[1:]
