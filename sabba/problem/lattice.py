"""Steps of the integer variables that keep to the linear constraints, or lead back to them."""

from __future__ import annotations

import numpy as np

from fidelity.box import Array, Indices, Mask
from sabba.problem.constraints import Rows

# A block of this many changes has 256 subsets, among which even an equality is often kept.
_BLOCK = 8
_SUBSETS = (np.arange(2**_BLOCK)[:, None] >> np.arange(_BLOCK) & 1).astype(float)
# Rows are met here to this share of their largest coefficient; `Rows` has the last word.
_NEAR = 1e-9
# The most designs that are listed, and the most partial sums that are held meanwhile: 32 MB.
_LISTED, _MOST_SUMS = 2**16, 2**22


class Lattice:
    """The linear rows on the integers alone, each widened by all that other variables can add."""

    def __init__(self, rows: Rows) -> None:
        self._variables = variables = rows.variables
        self._columns, k = rows.integer, len(rows.matrix)
        self._least, self._most = variables.first[rows.integer], variables.last[rows.integer]
        others = rows.matrix * ~rows.integer
        adds = np.array([others * variables.low, others * variables.high])
        sizes = np.abs(rows.matrix[:, rows.integer]).max(axis=1, initial=0)
        used = sizes > 0
        self._matrix = rows.matrix[used][:, rows.integer] / sizes[used, None]
        self._low = (rows.low[:k] - adds.max(axis=0).sum(axis=1))[used] / sizes[used] - _NEAR
        self._high = (rows.high[:k] - adds.min(axis=0).sum(axis=1))[used] / sizes[used] + _NEAR
        self._used = np.flatnonzero(used)

    def listed(self, among: Mask | slice = slice(None)) -> Array | None:
        """Every design of a grid that keeps the rows, or `None` if there are too many.

        It sets one variable after another, and drops each start that the rest cannot make good.
        It also gives up if too many starts remain. `among` may leave out integers in no row.
        """
        matrix, first, last = self._matrix[:, among], self._least[among], self._most[among]
        terms = np.array([matrix * first, matrix * last])
        least, greatest = terms.min(axis=0), terms.max(axis=0)
        values, kept = np.zeros((1, len(matrix))), []
        for j, column in enumerate(matrix.T):
            levels = int(last[j] - first[j]) + 1
            if max(values.size, len(values)) * levels > _MOST_SUMS:
                return None
            own = (first[j] + np.arange(levels))[:, None] * column
            values = (values[:, None] + own).reshape(len(values) * levels, len(column))
            hopeful = values + least[:, j + 1 :].sum(axis=1) <= self._high
            hopeful &= values + greatest[:, j + 1 :].sum(axis=1) >= self._low
            kept.append((np.flatnonzero(hopeful.all(axis=1)), levels))
            values = values[kept[-1][0]]
        if len(values) > _LISTED:
            return None
        start, u = np.arange(len(values)), np.empty((len(values), len(kept)))
        for j, (survivors, levels) in reversed(list(enumerate(kept))):
            start, level = np.divmod(survivors[start], levels)
            u[:, j] = (level + 0.5) / levels
        return u

    def repair(self, u: Array, chosen: Mask, parents: Array | None = None) -> Array:
        """Change one integer after another, while that brings the `chosen` rows nearer to holding.

        Those in which a design differs from its parent are changed last, so that a step is
        balanced and not undone.
        """
        if not (used := chosen[self._used]).any():
            return u
        matrix, low, high = self._matrix[used], self._low[used], self._high[used]
        n, todo = self._whole(u), np.arange(len(u))
        # Ties are broken by a hash of the design, which favours no variable and needs no seed.
        mixed = np.sin(1 + u @ np.sqrt(np.arange(2, u.shape[1] + 2)))[:, None]
        rank = 1e4 * mixed * np.sqrt(np.arange(2, n.shape[1] + 2)) % 1
        if parents is not None:
            rank += 4 * (n != self._whole(parents))
        for _ in range(2 * n.shape[1]):
            values = n[todo] @ matrix.T
            lack = np.clip(values, low, high) - values
            broken = lack.any(axis=1)
            todo, values, lack = todo[broken], values[broken], lack[broken]
            if len(todo) == 0:
                break
            each, worst = np.arange(len(todo)), np.abs(lack).argmax(axis=1)
            row = matrix[worst]
            steps = np.divide(lack[each, worst, None], row, out=np.zeros_like(row), where=row != 0)
            steps = np.sign(steps) * np.ceil(np.abs(steps))
            steps = np.clip(steps, self._least - n[todo], self._most - n[todo])
            after = values[:, None] + steps[..., None] * matrix.T
            left = np.abs(np.clip(after, low, high) - after).sum(axis=2)
            helps = left < np.abs(lack).sum(axis=1, keepdims=True) - _NEAR
            best = np.where(helps, rank[todo] + 2 * (left > 0), np.inf).argmin(axis=1)
            n[todo, best] += (steps * helps)[each, best]
            todo = todo[helps.any(axis=1)]
        return self._with(u, n)

    def shuffle(self, u: Array, rng: np.random.Generator) -> Array:
        """A block Gibbs step: draw some changes, and make a subset that keeps the rows."""
        n, each = self._whole(u), np.arange(len(u))[:, None]
        size = n.shape[1]
        block = np.argsort(rng.random(n.shape), axis=1)[:, np.arange(_BLOCK) % size]
        least, most, now = self._least[block], self._most[block], n[each, block]
        # Half of the designs take one stride in all variables, which keeps a plain sum.
        shares = np.where(
            rng.random((len(u), 1)) < 0.5, rng.random((len(u), 1)), rng.random(now.shape)
        )
        changes = np.round((most - least) ** shares) * rng.choice([-1, 1], now.shape)
        changes *= np.where((now + changes < least) | (now + changes > most), -1, 1)
        changes = np.clip(changes, least - now, most - now)
        matrix, low, high = self._matrix, self._low, self._high
        if size < _BLOCK:  # A variable then changes more than once, and may pass its bounds.
            matrix = np.vstack([matrix, np.eye(size)])
            low, high = np.r_[low, self._least], np.r_[high, self._most]
        keeps = np.ones((len(u), len(_SUBSETS)), dtype=bool)
        for row, lowest, highest in zip(matrix, low, high, strict=True):
            values = (n @ row)[:, None] + (changes * row[block]) @ _SUBSETS.T
            keeps &= (values >= lowest) & (values <= highest)
        counts = keeps.cumsum(axis=1, dtype=np.int16)
        subset = (counts > rng.random((len(u), 1)) * counts[:, -1:]).argmax(axis=1)
        np.add.at(n, (each, block), changes * _SUBSETS[subset])
        return self._with(u, n)

    def slide(self, u: Array, rng: np.random.Generator) -> Array:
        """Step along the line between two other designs, on which any equality is kept."""
        n = self._whole(u)
        line = (rng.permutation(n) - rng.permutation(n)).astype(np.int64)
        points = np.maximum(np.gcd.reduce(line, axis=1), 1)[:, None]
        return self._with(u, n + line // points * np.round(points ** rng.random(points.shape)))

    def steps(self, u: Array, most: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """Up to `most` designs with one integer changed by one, and as many with a swap.

        An unordered choice takes no part in a swap, and its one step leads to any other value.
        """
        n, variables = self._whole(u), self._variables
        free = np.isin(np.flatnonzero(variables.integer), list(variables.unordered))
        up, down, size = (n < self._most) & ~free, (n > self._least) & ~free, n.shape[1]

        def some(possible: Mask) -> tuple[Indices, ...]:
            flat = np.flatnonzero(possible)
            picked = rng.choice(flat, min(most, len(flat)), replace=False)
            return np.unravel_index(picked, possible.shape)

        unit = np.eye(size)
        # Each move is a variable and a change. Those of an unordered choice go round its values.
        moves = [(j, change) for change in (1, -1) for j in range(size)]
        moves += [
            (int(j), k) for j in np.flatnonzero(free) for k in range(1, int(self._most[j]) + 1)
        ]
        row, move = some(np.hstack([up, down, np.ones((len(n), len(moves) - 2 * size), bool)]))
        j, change = np.array(moves)[move].T
        moved = n[row] + unit[j] * change[:, None]
        moved[:, free] %= self._most[free] + 1
        singles = self._with(u[row], moved)
        row, i, j = some(up[:, :, None] & down[:, None] & (unit == 0))
        return singles, self._with(u[row], n[row] + unit[i] - unit[j])

    def _whole(self, u: Array) -> Array:
        return self._variables.numbered(u)[:, self._columns]

    def _with(self, u: Array, n: Array) -> Array:
        """`u` with its integers at `n`, or at the nearest bound."""
        u, n = u.copy(), np.clip(n, self._least, self._most)
        u[:, self._variables.integer] = (n - self._least + 0.5) / (self._most - self._least + 1)
        return u
