"""Boxed Pareto dominance (Rivier and Congedo, Definition 5). Everything is minimised."""

from __future__ import annotations

import moocore
import numpy as np

from fidelity.box import Array, Box, Mask

# Pairs compared at once where there is no sweep; it bounds memory at a few megabytes.
_PAIRS = 1_000_000


def dominates(a: Box, b: Box) -> Mask:
    """Whether the worst corner of `a` dominates the best corner of `b`. Shapes broadcast."""
    worst, best = a.upper, b.lower
    return np.logical_and(np.all(worst <= best, axis=-1), np.any(worst < best, axis=-1))


def strictly_dominates(a: Box, b: Box) -> Mask:
    """Whether the worst corner of `a` beats the best corner of `b` in every objective."""
    return np.asarray(np.all(a.upper < b.lower, axis=-1))


def indifferent(a: Box, b: Box) -> Mask:
    """Whether neither box dominates the other."""
    return ~dominates(a, b) & ~dominates(b, a)


def non_dominated(boxes: Box, may_dominate: Mask | None = None) -> Mask:
    """Mark the boxes of shape (n, m) that no box dominates, in O(n log n) for m <= 3.

    Only the boxes marked in `may_dominate` (the surely feasible ones) can drop another. Equal
    boxes of zero width do not drop each other.
    """
    worst = boxes.upper if may_dominate is None else boxes.upper[may_dominate]
    return ~dominated_by(boxes.lower, worst)


def pareto_mask(points: Array) -> Mask:
    """Mark the finite points of shape (n, m) that no point dominates, duplicates included."""
    if len(points) == 0:
        return np.zeros(0, dtype=bool)
    if points.shape[1] == 1:
        return points[:, 0] == points.min()
    return moocore.is_nondominated(points, keep_weakly=True)


def dominated_by(points: Array, others: Array) -> Mask:
    """Mark each of `points` (n, m) that some row of `others` (k, m) dominates."""
    others = others[np.isfinite(others).all(axis=1)]
    if len(others) == 0 or len(points) == 0:
        return np.zeros(len(points), dtype=bool)
    if points.shape[1] == 2:
        return _dominated_in_plane(points, others)
    others = others[pareto_mask(others)]
    if points.shape[1] == 3 and len(points) * len(others) > _PAIRS:
        return _dominated_in_space(points, others)
    rows = max(1, _PAIRS // len(others))
    blocks = (points[i : i + rows, None] for i in range(0, len(points), rows))
    return np.concatenate([dominates(Box(others), Box(block)).any(axis=1) for block in blocks])


def _dominated_in_plane(points: Array, others: Array) -> Mask:
    steps = others[np.argsort(others[:, 0])]
    least = np.minimum.accumulate(steps[:, 1])
    drops = np.r_[True, least[1:] < least[:-1]]
    first, least = steps[drops, 0], np.r_[np.inf, least[drops]]
    no_worse = least[np.searchsorted(first, points[:, 0], side="right")] < points[:, 1]
    better = least[np.searchsorted(first, points[:, 0], side="left")] <= points[:, 1]
    return no_worse | better


def _dominated_in_space(points: Array, others: Array) -> Mask:
    """Sweep in lexicographic order, with a Fenwick tree of least third objectives.

    Only an earlier row can dominate, and points go before the others that equal them. Each level
    of the tree is one vectorised running minimum, over rows kept in order by a stable radix split.
    """
    rows = np.vstack([points, others])
    is_other = np.arange(len(rows)) >= len(points)
    order = np.lexsort((is_other, rows[:, 2], rows[:, 1], rows[:, 0]))
    seconds = np.unique(others[:, 1])
    thirds = np.unique(others[:, 2])
    # Ranks such that other <= point in an objective exactly when other's rank < point's rank.
    second = (np.searchsorted(seconds, rows[:, 1], side="right") - is_other)[order]
    third = (np.searchsorted(thirds, rows[:, 2], side="right") - is_other)[order]
    is_other = is_other[order]
    dominated = np.zeros(len(rows), dtype=bool)
    for bit in reversed(range(len(seconds).bit_length())):
        high = (second >> bit) & 1 == 1
        group = np.r_[0, np.cumsum(np.diff(second >> (bit + 1)) != 0)]
        # Lowering each group below all earlier ones restarts the running minimum.
        shift = group * (len(thirds) + 1)
        least = np.minimum.accumulate(np.where(is_other & ~high, third, len(thirds)) - shift)
        dominated[order[high & (least + shift < third)]] = True
        split = np.r_[np.flatnonzero(~high), np.flatnonzero(high)]
        second, third, is_other, order = second[split], third[split], is_other[split], order[split]
        # Halves of different groups may now touch, but their higher bits still tell them apart.
    return dominated[: len(points)]
