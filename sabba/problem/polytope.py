"""The designs that the linear constraints allow: their corners, and hit-and-run between them."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy.linalg import null_space
from scipy.optimize import Bounds, LinearConstraint, milp

from fidelity.box import Array
from sabba.problem.constraints import Rows

# A width under this share of the variables' ranges is none.
_FLAT = 1e-9
_TIGHTENINGS = 4
# The solver's tolerances are absolute, so each row is scaled to this largest coefficient.
_ROW_SIZE = 1e3
# Limits on branching are counted in nodes, as a time would make a result depend on the machine.
_NODES, _MOST_NODES = 200, 100_000


class Polytope:
    """The linear rows, on coordinates z in which the solver sees the same problem in any unit.

    ``x = low + z * unit``, where `low` is what the rows leave of the bounds. An integer keeps its
    steps of 1, and any other variable runs from 0 to 1. One that no row `involves` stays at 0.
    """

    def __init__(self, rows: Rows) -> None:
        self._rows, self._variables, k = rows, rows.variables, len(rows.matrix)
        self.involves = rows.matrix.any(axis=0) & rows.variables.free
        self._low, high = _tightened(rows)
        width = (high - self._low) * self.involves
        self._unit = np.where(rows.integer | (width == 0), 1.0, width)
        self._top = width / self._unit
        matrix = rows.matrix * self._unit * (width > 0)
        sizes = np.abs(matrix).max(axis=1)
        # A row that no variable can change is left to the check of each design.
        used, offset = sizes > 0, rows.matrix @ self._low
        scale = _ROW_SIZE / sizes[used]
        self._matrix = matrix[used] * scale[:, None]
        self._ends = [(side[:k] - offset)[used] * scale for side in (rows.low, rows.high)]

    def corners(self, count: int, rng: np.random.Generator) -> Array:
        """Designs at the edge: those that span the polytope, or with integers `count` at random."""
        if not (self._rows.integer & self.involves).any():
            # Where the rows leave every variable one value, there is nothing to span.
            return self._designs(self._spanning[0] if self._top.any() else self._top[None])
        found: list[Array] = []
        nodes = _NODES
        while len(found) < count and nodes <= _MOST_NODES:
            cost = rng.normal(size=len(self._top)) / np.maximum(self._top, 1)
            z = self._least(cost, nodes=nodes)
            if z is None:
                nodes *= 8
            else:
                found.append(z)
        return self._designs(np.reshape(found, (-1, len(self._top))))

    def hit_and_run(self, u: Array, rng: np.random.Generator) -> Array:
        """One sweep: again and again, a uniform point on a chord through each design.

        Integer and Log variables stay, since they are not to be uniform in x.
        """
        if (count := len(directions := self._directions)) == 0:
            return u
        moving = np.asarray(directions.any(axis=0))
        sides = np.vstack([self._matrix, np.eye(len(moving))[moving]])
        low, high = (
            np.r_[self._ends[0], 0 * self._top[moving]],
            np.r_[self._ends[1], self._top[moving]],
        )
        rates = directions @ sides.T
        rates[np.abs(rates) <= _FLAT * np.abs(directions) @ np.abs(sides.T)] = 0.0
        z = (self._variables.to_user(u) - self._low) / self._unit
        values = z @ sides.T
        for _ in range(count):
            which = rng.integers(count, size=len(u))
            rate, room = rates[which], (np.minimum(low - values, 0), np.maximum(high - values, 0))
            with np.errstate(divide="ignore", invalid="ignore"):
                ends = room[0] / rate, room[1] / rate
            back = np.where(rate != 0, np.minimum(*ends), -np.inf).max(axis=1)
            forth = np.where(rate != 0, np.maximum(*ends), np.inf).min(axis=1)
            length = (back + rng.random(len(u)) * (forth - back))[:, None]
            z, values = z + length * directions[which], values + length * rate
        return np.where(moving[self._variables.free], self._designs(z), u)

    @cached_property
    def _spanning(self) -> tuple[Array, Array]:
        """Corners, and the chords between them that span the polytope however thin it is.

        Each pair is the extremes along a direction at right angles to all the chords before it.
        Integers are relaxed.
        """
        size = len(self._top)
        corners: list[Array] = []
        chords, rest = [], np.eye(size)[self._top > 0]
        while len(rest):
            ends = self._least(rest[0]), self._least(-rest[0])
            if ends[0] is None or ends[1] is None:
                break
            corners += [ends[0], ends[1]]
            if rest[0] @ (chord := ends[1] - ends[0]) > _FLAT:
                chords.append(chord)
                rest = null_space((rest @ chord)[None]).T @ rest
            else:
                rest = rest[1:]
        return np.reshape(corners, (-1, size)), np.reshape(chords, (-1, size))

    @cached_property
    def _directions(self) -> Array:
        """The spanning chords, and the axes of the variables that no equality ties."""
        held, chords = self._rows.integer | self._rows.log, self._spanning[1]
        if len(chords) and chords[:, held].any():
            chords = null_space(chords[:, held].T).T @ chords
        tied = self._matrix[self._ends[0] == self._ends[1]].any(axis=0)
        directions = np.vstack([chords, np.eye(len(held))[(self._top > 0) & ~tied]]) * ~held
        directions[np.abs(directions) < _FLAT**1.5] = 0.0
        return directions[np.abs(directions).max(axis=1, initial=0) > _FLAT]

    def _least(self, cost: Array, nodes: int = 0) -> Array | None:
        """The z of least cost. With `nodes`, integers are whole, and a fair z will do."""
        return milp(
            cost,
            constraints=LinearConstraint(self._matrix, *self._ends) if len(self._matrix) else None,
            bounds=Bounds(0, self._top),
            integrality=self._rows.integer * bool(nodes),
            options={"node_limit": nodes, "mip_rel_gap": 0.5} if nodes else None,
        ).x

    def _designs(self, z: Array) -> Array:
        variables = self._variables
        x = np.clip(self._low + z * self._unit, variables.low, variables.high)
        return variables.snap(variables.to_unit(x))


def _tightened(rows: Rows) -> tuple[Array, Array]:
    """The variables' bounds, narrowed by what each row leaves when the others do their best."""
    k, low, high = len(rows.matrix), rows.variables.low, rows.variables.high
    matrix, most = np.vstack([rows.matrix, -rows.matrix]), np.r_[rows.high[:k], -rows.low[:k]]
    for _ in range(_TIGHTENINGS):
        best = np.where(matrix > 0, low, high)
        spare = np.maximum(most - (matrix * best).sum(axis=1), 0)[:, None]
        with np.errstate(divide="ignore", invalid="ignore"):
            reach = spare / np.abs(matrix)
        reach = np.where(rows.integer, np.floor(reach + 1e-6), reach)
        ups = np.where(matrix > 0, reach, np.inf).min(axis=0, initial=np.inf)
        downs = np.where(matrix < 0, reach, np.inf).min(axis=0, initial=np.inf)
        low, high = np.maximum(low, high - downs), np.minimum(high, low + ups)
        low = np.minimum(low, high)
    return low, high
