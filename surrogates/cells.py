"""A partition of the unit cube into cells that each hold few designs.

A crowded cell is halved across its longest side. The cuts do not depend on where the designs lie,
so a cell keeps its name, a string of 0 (lower half) and 1 (upper half), as designs are added.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from fidelity.box import Array, Indices

# Cuts per variable, after which designs are too close to tell apart.
_MOST_CUTS = 24


@dataclass(frozen=True, eq=False)
class Cell:
    name: str
    low: Array
    high: Array
    rows: Indices

    def nearest(self, x: Array, count: int) -> Indices:
        """The rows of the `count` designs of `x` that lie in or nearest to this cell, sorted."""
        outside = np.maximum(np.maximum(self.low - x, x - self.high), 0.0)
        distance = np.einsum("ij,ij->i", outside, outside)
        near = np.flatnonzero(
            distance <= np.partition(distance, min(count, len(x)) - 1)[:count].max()
        )
        return np.sort(near[np.argsort(distance[near], kind="stable")[:count]])


def partition(x: Array, most: int) -> list[Cell]:
    """Cells that cover the cube, each with at most `most` of the designs `x` (n, d)."""
    d = x.shape[1]
    cells, todo = [], [Cell("", np.zeros(d), np.ones(d), np.arange(len(x)))]
    while todo:
        cell = todo.pop()
        if len(cell.rows) <= most or len(cell.name) >= _MOST_CUTS * d:
            cells.append(cell)
        else:
            todo += _halves(cell, x)
    return cells


def locate(x: Array, names: set[str]) -> dict[str, Indices]:
    """The rows of `x` that lie in each of the named cells of a partition."""
    d = x.shape[1]
    found, todo = {}, [Cell("", np.zeros(d), np.ones(d), np.arange(len(x)))]
    while todo:
        cell = todo.pop()
        if cell.name in names:
            found[cell.name] = cell.rows
        else:
            todo += [half for half in _halves(cell, x) if len(half.rows)]
    return found


def _halves(cell: Cell, x: Array) -> list[Cell]:
    axis = len(cell.name) % x.shape[1]
    middle = 0.5 * (cell.low[axis] + cell.high[axis])
    above = x[cell.rows, axis] >= middle
    low, high = cell.low.copy(), cell.high.copy()
    low[axis] = high[axis] = middle
    return [
        Cell(cell.name + "0", cell.low, high, cell.rows[~above]),
        Cell(cell.name + "1", low, cell.high, cell.rows[above]),
    ]
