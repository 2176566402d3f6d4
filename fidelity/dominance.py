"""Boxed Pareto dominance (Rivier and Congedo, Definition 5). Everything is minimised."""

from __future__ import annotations

from collections.abc import Callable, Sequence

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
# This many rows at a time stay in the cache. It is a power of two, as is the next.
_BLOCK = 16_384
# In groups of this many rows, comparing all pairs is quicker than halving again.
_GROUP = 32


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
    # Where it settles few, as on a front, copying the rest would cost more than it saves.
    if np.count_nonzero(dominated) < len(points) // 8 and len(points) >= len(others) // 2:
        return _dominated_by_sweep(points, others)
    rest, others = ~dominated, others.compress(~sieve.dominates(others), axis=0)
    dominated[rest] = _dominated_by_sweep(points.compress(rest, axis=0), others)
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
    first, least = _staircase(others)

    def behind(rows: Array, start: int = 0, stop: int | None = None) -> Mask:
        a, b = rows.T
        step = start + np.searchsorted(first[start + 1 : stop], a, side="right")
        return (least[step] < b) | ((least[step] == b) & (first[step] < a))

    if len(first) <= _CACHED:
        return behind(points)
    # Rows in order meet only a short stretch of the staircase, which stays in the cache.
    order, dominated = _order(points[:, 0]), np.zeros(len(points), dtype=bool)
    for block in _blocks(len(points), _BLOCK):
        rows = points.take(order[block], axis=0)
        ends = np.fmin.reduce(rows[:, 0]), np.fmax.reduce(rows[:, 0])
        start, stop = np.searchsorted(first[1:], ends, side="right")
        dominated[order[block][behind(rows, start, stop + 1)]] = True
    return dominated


def _staircase(others: Array) -> tuple[Array, Array]:
    """Where the least second objective so far drops, and to what. Entry 0 stands for no drop."""
    order = _order(others[:, 0])
    first, least = np.empty(len(others) + 1), np.empty(len(others) + 1)
    first[0], least[0], count = np.inf, np.inf, 1
    for block in _blocks(len(others), _BLOCK):
        a, b = others.take(order[block], axis=0).T
        drops = b < np.minimum.accumulate(np.concatenate([least[count - 1 : count], b[:-1]]))
        steps = slice(count, count + int(np.count_nonzero(drops)))
        first[steps], least[steps], count = a[drops], b[drops], steps.stop
    return first[:count], least[:count]


def _order(values: Array, ties: Callable[[Indices], Sequence[np.ndarray]] | None = None) -> Indices:
    """The order of `values`. With `ties`, equal ones go by its keys for those rows, then by row.

    An indirect sort leaves the cache at every step. So each row's number is packed below the
    leading bits of its value, these integers are sorted, and rows with equal bits are put right.
    """
    if ties is None and len(values) <= _BLOCK:
        return np.argsort(values)
    bits, blocks = len(values).bit_length(), _blocks(len(values), _BLOCK)
    # Adding zero copies the values, and makes -0.0 the same as 0.0.
    keys = np.add(values, 0.0, dtype=float).view(np.int64)
    for block in blocks:
        keys[block] ^= (keys[block] >> 63) & np.iinfo(np.int64).max
    low, high = int(keys.min()), int(keys.max())
    dropped = max((high - low).bit_length() + bits - 62, 0)
    for block in blocks:
        leading = (keys[block] >> dropped) - (low >> dropped)
        keys[block] = leading << bits | np.arange(block.start, block.start + len(leading))
    keys.sort()
    same = np.zeros(len(keys) + 1, dtype=bool)
    for block in blocks:
        same[1:-1][block] = (keys[1:][block] ^ keys[:-1][block]) >> bits == 0
    keys &= (1 << bits) - 1
    places = np.flatnonzero(same[1:] | same[:-1])
    rows = keys[places]
    keys[places] = rows[np.lexsort([*(ties(rows) if ties else ()), values[rows]])]
    return keys


def _dominated_in_space(points: Array, others: Array) -> Mask:
    """Sweep in lexicographic order, and halve the rows by their second objective again and again.

    Only an earlier row can dominate, and points go before the others that equal them.
    """
    rows = np.vstack([points, others], dtype=float)
    order = _order(rows[:, 0], lambda tied: (rows[tied, 2], rows[tied, 1]))
    count, is_point = len(rows), order < len(points)
    # Rows that dominate nothing fill the last block.
    size = count + -count % min(_BLOCK, 1 << count.bit_length())
    second, third = np.empty(count), np.full(size, np.inf)
    for block in _blocks(count, _BLOCK):
        _, second[block], last = rows.take(order[block], axis=0).T
        third[:count][block] = np.fmin(last, np.finfo(float).max)
    # Among equals the points go last, so an other is at most a point just when its rank is lower.
    ranked = _order(second, lambda tied: (is_point[tied],))
    codes: np.ndarray = np.arange(0, 2 * size, 2, dtype=np.int32 if size < 2**29 else np.int64)
    codes[ranked] = codes[:count].copy()
    codes[:count] |= is_point
    by_rank, dominated = np.zeros(size, dtype=bool), np.zeros(len(points), dtype=bool)
    _halve(codes, third, by_rank)
    dominated[order[ranked[by_rank[:count]]]] = True
    return dominated


def _halve(codes: np.ndarray, third: Array, dominated: Mask) -> None:
    """Mark, by rank, the points that an earlier other beats in rank and equals or beats in `third`.

    A code is twice a row's rank, plus one for a point. The ranks are consecutive, so each half is
    a power of two long, and all groups of a block go through a level as the rows of one matrix.
    """
    size = len(codes)
    while size > min(_GROUP, _BLOCK):
        bit = 1 << (size - 1).bit_length()
        kind = codes & (bit | 1)
        least = np.where(kind == 0, third, np.inf).reshape(-1, size)
        np.minimum.accumulate(least, axis=1, out=least)
        dominated[codes[(kind == bit | 1) & (least.ravel() <= third)] >> 1] = True
        halves = np.flatnonzero(kind < bit), np.flatnonzero(kind >= bit)
        if size > _BLOCK:
            for half in halves:
                _halve(codes[half], third[half], dominated)
            return
        split = np.concatenate(halves)
        codes, third, size = codes[split], third[split], size // 2
    codes, third = codes.reshape(-1, size).T.copy(), third.reshape(-1, size).T.copy()
    is_point, beaten = codes & 1 == 1, np.zeros(codes.shape, dtype=bool)
    offered = np.where(is_point, np.inf, third)
    for i in range(1, size):
        beaten[i:] |= (codes[i - 1] < codes[i:]) & (offered[i - 1] <= third[i:])
    dominated[codes[beaten & is_point] >> 1] = True
