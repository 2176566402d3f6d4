"""The constraints on x as rows, ``low <= value <= high``, judged alike in any unit."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property, partial
from typing import TypeAlias

import numpy as np
from scipy.optimize import LinearConstraint, NonlinearConstraint
from scipy.sparse import issparse

from fidelity.box import Array, Mask
from sabba.problem.variables import Log, Variables

Constraint: TypeAlias = LinearConstraint | NonlinearConstraint

# An equality holds if a change of this share in the variables could make up what it lacks.
_EQUALITY = 1e-9
# Near zero, a variable's size counts as this share of its range.
_LEAST_SPAN = 1e-3
# Any row may be off by the rounding of its terms, or two inequalities could not make an equality.
_ROUNDING = 8 * np.finfo(float).eps
# The finite difference that sizes a nonlinear row's terms; long, so that a double root has a slope.
_SIZING_STEP = 1e-3
# A nonlinear row that is broken by this share of its largest value at the probes needs no sizing.
_PLAINLY, _PROBES = 1e-6, 16


class Rows:
    """The linear rows first, with their `matrix`, and then the nonlinear ones."""

    def __init__(self, constraints: Sequence[Constraint], variables: Variables) -> None:
        self.variables = variables
        constraints = [_on_even_steps(c, variables) for c in constraints]
        self.linear_constraints = [c for c in constraints if isinstance(c, LinearConstraint)]
        self._functions = [
            (i, c) for i, c in enumerate(constraints) if isinstance(c, NonlinearConstraint)
        ]
        blocks = [c.A.toarray() if issparse(c.A) else c.A for c in self.linear_constraints]
        self.matrix = np.vstack([np.empty((0, len(variables))), *blocks])
        self.integer = variables.free.copy()
        self.integer[variables.free] = variables.integer
        self.log = np.array([isinstance(s, Log) for s in variables.specs]) & variables.free
        self._counts = [self._call(c, self._probes[:1]).shape[1] for _, c in self._functions]
        sides = [(c.lb, c.ub) for c in self.linear_constraints]
        for (i, c), count in zip(self._functions, self._counts, strict=True):
            try:
                sides.append((np.broadcast_to(c.lb, count), np.broadcast_to(c.ub, count)))
            except ValueError:
                raise ValueError(
                    f"constraints[{i}] gives {count} values, which its bounds do not fit"
                ) from None
        self.low, self.high = (np.hstack([[], *(side[i] for side in sides)]) for i in (0, 1))
        self.linear: Mask = np.arange(len(self.low)) < len(self.matrix)
        self.equality: Mask = self.low == self.high

    def values(self, x: Array, *, nonlinear: bool = True) -> Array:
        """(n, rows) at the designs `x`; without `nonlinear`, only the linear rows."""
        parts = [x @ self.matrix.T]
        for (_, c), count in zip(self._functions if nonlinear else (), self._counts, strict=False):
            parts.append(self._call(c, x) if len(x) else np.empty((0, count)))
        return np.hstack(parts)

    def gradients(self, x: Array, values: Array, step: float, *, integers: bool = False) -> Array:
        """(n, rows of `values`, variables) by x. `step` is a length in the unit cube.

        A nonlinear row has no slope along an integer, unless `integers` asks for a whole step.
        """
        variables, k = self.variables, len(self.matrix)
        found = np.zeros((*values.shape, len(variables)))
        found[:, :k] = self.matrix
        if values.shape[1] == k:
            return found
        u, steps = variables.to_unit(x), np.where(variables.integer, variables.least_step, step)
        beside = variables.to_user(u + np.where(u > 0.5, -steps, steps))
        for j in np.flatnonzero(variables.free & (integers | ~self.integer)):
            moved = x.copy()
            moved[:, j] = beside[:, j]
            with np.errstate(all="ignore"):
                found[:, k:, j] = (self.values(moved) - values)[:, k:] / (moved - x)[:, [j]]
        return np.nan_to_num(found, posinf=0.0, neginf=0.0)

    def violations(self, x: Array) -> Array:
        """(n, rows): how far each design breaks each row; at most 0 where it does not."""
        values, k = self.values(x), len(self.matrix)
        with np.errstate(invalid="ignore"):
            beyond = np.maximum(self.low - values, values - self.high)
        beyond[np.isnan(beyond)] = np.inf
        close = beyond > 0
        if self._functions:
            close &= beyond <= self._plainly
        for rows, broken in ((slice(k), close[:, :k]), (slice(k, None), close[:, k:])):
            if len(at := np.flatnonzero(broken.any(axis=1))) == 0:
                continue
            sizes = np.abs(self.matrix)
            if rows.stop is None:
                slopes = self.gradients(x[at], values[at], _SIZING_STEP, integers=True)
                sizes = np.abs(slopes)[:, k:]
            slack = self.equality[rows] * _EQUALITY * _weighed(sizes, self._spans(x[at]))
            beyond[at, rows] -= slack + self.rounding(x[at], values[at, rows], sizes)
        return beyond

    def allow(self, u: Array) -> Mask:
        """Which of the designs `u`, in the unit cube, break no row."""
        return np.asarray((self.violations(self.variables.to_user(u)) <= 0).all(axis=1))

    def rounding(self, x: Array, values: Array, gradients: Array) -> Array:
        """(n, rows): what the arithmetic from the unit cube to these values may lose."""
        sizes = np.abs(x) * self._grain[0] + self._grain[1]
        own = np.where(np.isfinite(values), np.abs(values), 0.0)
        return _ROUNDING * (own + _weighed(np.abs(gradients), sizes))

    def _spans(self, x: Array) -> Array:
        """The size of each variable, but no more than its range, nor than an integer's step."""
        ranges = np.where(self.integer, 1.0, self.variables.high - self.variables.low)
        for j, choice in self.variables.choices.items():
            ranges[j] = np.diff(np.sort(choice.codes)).min(initial=choice.high - choice.low)
        return np.clip(np.abs(x), np.where(self.log, 0.0, _LEAST_SPAN * ranges), ranges)

    @cached_property
    def _grain(self) -> tuple[Array, Array]:
        """A variable's rounding is as that of a number of the size ``a |x| + b``."""
        ends = np.nan_to_num(np.abs([self.variables.low, self.variables.high]), posinf=0.0)
        exponents = np.abs(np.log(np.where(self.log, ends, 1.0))).sum(axis=0)
        return 1 + exponents, np.where(self.log | self.integer, 0.0, ends.max(axis=0))

    @cached_property
    def _probes(self) -> Array:
        u = np.random.default_rng(0).random((_PROBES, self.variables.dimension))
        return self.variables.to_user(u)

    @cached_property
    def _plainly(self) -> Array:
        sizes = np.nan_to_num(np.abs(self.values(self._probes)), posinf=0.0).max(axis=0)
        return np.where(sizes > 0, _PLAINLY * sizes, np.inf)

    @staticmethod
    def _call(constraint: NonlinearConstraint, x: Array) -> Array:
        return np.array([constraint.fun(row) for row in x.copy()], dtype=float).reshape(len(x), -1)


def _on_even_steps(constraint: Constraint, variables: Variables) -> Constraint:
    """A choice's values are not evenly spaced, so a row that weighs one is not linear inside."""
    if not isinstance(constraint, LinearConstraint):
        return constraint
    matrix = constraint.A.toarray() if issparse(constraint.A) else constraint.A
    if not matrix[:, [j for j in variables.choices if variables.free[j]]].any():
        return constraint
    return NonlinearConstraint(partial(np.matmul, matrix), constraint.lb, constraint.ub)


def _weighed(gradients: Array, sizes: Array) -> Array:
    """(n, rows), from gradients that the designs share or that each has its own of."""
    if gradients.ndim == 2:
        return sizes @ gradients.T
    return np.einsum("nkj,nj->nk", gradients, sizes)
