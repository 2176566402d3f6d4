"""Boxed Pareto dominance (Rivier and Congedo, Definition 5). Everything is minimised."""

from __future__ import annotations

import moocore
import numpy as np

from fidelity.box import Array, Box, Indices, Mask

# Pairs compared at once where there is no sweep; it bounds memory at a few megabytes.
_PAIRS = 1_000_000
# Comparing this many rows with all others is quicker than sorting those.
_FEW = 24
# A staircase of up to this many steps is searched quickly in any order.
_CACHED = 1000
# From this many rows on, a grid of this many cells sorts out most of them first.
_MANY, _CELLS = 10_000, 4096
# This many rows at a time stay in the cache.
_BLOCK = 16_384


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
    if not np.isfinite(others).all():
        others = others[np.isfinite(others).all(axis=1)]
    if len(others) == 0 or len(points) == 0:
        return np.zeros(len(points), dtype=bool)
    if len(points) <= _FEW:
        return _dominated_in_pairs(points, others)
    if points.shape[1] not in (2, 3) or len(others) < _MANY:
        return _dominated_by_sweep(points, others)
    sieve = _Sieve(others)
    dominated = sieve.dominates(points)
    rest = np.flatnonzero(~dominated)
    dominated[rest] = _dominated_by_sweep(points[rest], others[~sieve.dominates(others)])
    return dominated


class _Sieve:
    """Settles, in linear time, the rows that lie well behind `others` (k, m).

    A grid over all objectives but the last holds, for each cell, the least last objective among
    the cells that come before it in every direction.
    """

    def __init__(self, others: Array) -> None:
        columns = others.T[:-1]
        self._count = round(_CELLS ** (1 / len(columns)))
        self._ranges = [(c.min(), np.ptp(c) or 1.0) for c in columns]
        least = np.full((self._count + 2,) * len(columns), np.inf)
        for block in _blocks(len(others), _BLOCK):
            np.minimum.at(least.ravel(), self._cells(others[block], 1), others[block, -1])
        for axis in range(least.ndim):
            least = np.minimum.accumulate(least, axis=axis)
        self._least = least.ravel()

    def dominates(self, points: Array) -> Mask:
        """Where this is false, a row may still be dominated."""
        parts = (points[block] for block in _blocks(len(points), _BLOCK))
        return np.concatenate([self._least[self._cells(p, 0)] < p[:, -1] for p in parts])

    def _cells(self, rows: Array, shift: int) -> Indices:
        flat = np.zeros(len(rows), dtype=np.intp)
        for column, (low, width) in zip(rows.T, self._ranges, strict=False):
            with np.errstate(over="ignore"):
                cell = np.clip((column - low) / width, 0, 1) * self._count
            flat = flat * (self._count + 2) + cell.astype(np.intp) + shift
        return flat


def _blocks(count: int, size: int) -> list[slice]:
    return [slice(i, i + size) for i in range(0, count, size)]


def _dominated_by_sweep(points: Array, others: Array) -> Mask:
    if points.shape[1] == 2:
        return _dominated_in_plane(points, others)
    if points.shape[1] == 3 and len(others) > _FEW and len(points) * len(others) > _PAIRS:
        return _dominated_in_space(points, others)
    return _dominated_in_pairs(points, others[pareto_mask(others)])


def _dominated_in_pairs(points: Array, others: Array) -> Mask:
    dominated, columns = np.empty(len(points), dtype=bool), np.ascontiguousarray(others.T)
    for rows in _blocks(len(points), max(1, _PAIRS // len(others))):
        block = points[rows]
        no_worse, better = columns[0] <= block[:, :1], columns[0] < block[:, :1]
        for j in range(1, len(columns)):
            no_worse &= columns[j] <= block[:, j, None]
            better |= columns[j] < block[:, j, None]
        dominated[rows] = (no_worse & better).any(axis=1)
    return dominated


def _dominated_in_plane(points: Array, others: Array) -> Mask:
    order = np.argsort(others[:, 0])
    least = np.minimum.accumulate(others[:, 1][order])
    drops = np.r_[True, least[1:] < least[:-1]]
    first, least = others[:, 0][order[drops]], np.r_[np.inf, least[drops]]
    # Searches in order stay in the cache, however long the staircase.
    rows = np.argsort(points[:, 0]) if len(first) > _CACHED else slice(None)
    a, b = points[:, 0][rows], points[:, 1][rows]
    dominated = np.empty(len(points), dtype=bool)
    dominated[rows] = (least[np.searchsorted(first, a, side="right")] < b) | (
        least[np.searchsorted(first, a, side="left")] <= b
    )
    return dominated


def _dominated_in_space(points: Array, others: Array) -> Mask:
    """Sweep in lexicographic order, with a Fenwick tree of least third objectives.

    Only an earlier row can dominate, and points go before the others that equal them.
    """
    columns = np.vstack([points, others]).T.copy()
    order = np.argsort(columns[0])
    first = columns[0][order]
    if (first[1:] == first[:-1]).any():
        order = np.lexsort(columns[::-1])
    second, third = (_ranks(column, len(points))[order] for column in columns[1:])
    dominated = np.zeros(len(order), dtype=bool)
    bits = int(second.max()).bit_length()
    _descend(np.array([second, third, order]), bits, len(points), dominated)
    return dominated[: len(points)]


def _ranks(values: Array, points: int) -> Indices:
    """Ranks such that an other is at most a point exactly when its rank is below the point's.

    The first `points` values are the points'.
    """
    order = np.argsort(values)
    ordered, ranks = values[order], np.empty(len(values), dtype=np.intp)
    ranks[order] = 2 * np.cumsum(np.r_[False, ordered[1:] != ordered[:-1]])
    ranks[:points] += 1
    return ranks


def _descend(table: Indices, bits: int, points: int, dominated: Mask) -> None:
    """Each level of the tree is one running minimum, over rows kept in order by a radix split.

    `table` has the rows' second ranks, third ranks and numbers. A large table is halved first, so
    that the lower levels work in the cache.
    """
    top = 2 * len(dominated)
    for bit in reversed(range(bits)):
        second, third, number = table
        high = (second >> bit) & 1 == 1
        # Halves of different groups may touch, but their higher bits still tell them apart.
        # Lowering each group below all earlier ones restarts the running minimum.
        shift = np.cumsum(np.diff(second >> (bit + 1), prepend=0) != 0) * (top + 1)
        least = np.minimum.accumulate(np.where((number >= points) & ~high, third, top) - shift)
        dominated[number[high & (least + shift < third)]] = True
        halves = np.flatnonzero(~high), np.flatnonzero(high)
        if len(second) > _BLOCK:
            for half in filter(len, halves):
                _descend(table.take(half, axis=1), bit, points, dominated)
            return
        table = table.take(np.concatenate(halves), axis=1)
