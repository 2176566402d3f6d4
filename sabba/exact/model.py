"""An exact problem as minimised, scaled, cached functions of a design `u`, with Jacobians.

`u` has one coordinate for each free variable: in [0, 1], or in the user's units where a bound is
infinite. The *rows* of a design are all that is known of it: the minimised objectives, the limited
outputs, and the values of the SciPy constraints. Every function here raises `SimulationError` at a
design where the user's code raises or gives no finite number.
"""

from __future__ import annotations

import traceback
from collections.abc import Callable
from functools import cached_property, lru_cache, partial
from typing import Any

import numpy as np
from scipy.optimize import LinearConstraint
from scipy.sparse import issparse

from fidelity.box import Array, Indices
from fidelity.provider import Exact, OutputError, SimulationError
from fidelity.recording import parted
from fidelity.returned import as_numbers, as_values
from sabba.problem import Problem
from sabba.problem.definition import require_problem
from sabba.result import FailedEvaluation

# Solvers aim this far inside each inequality, as a share of its size, so that it truly holds.
INSIDE = 1e-9
# A constraint broken by less than this share of its size counts as met.
FEASIBLE = 1e-8
# The step of a forward difference, a little above the root of the machine's precision ...
_STEP = 3e-8
# ... and the share of it that remains near zero, where a wide range may hide a small feature.
_LEAST_STEP = 1e-2
# Above this relative rounding error, forward differences are too rough and central ones are used.
_ROUGH = 1e-12
_LARGEST_STEP = 0.02
# A root of a variable makes much of the last digits that a solver leaves beside a bound.
_ON_BOUND = 1e-12
_CACHED = 32
_NEWTON_STEPS = 30
# Failures kept with their reasons; a function that fails in a whole region fails very often.
MOST_FAILURES = 200


class Model:
    """The functions of `problem`, for the public function named `method`.

    `caps` (m,), if given, are the most that the minimised objectives may be. They count among the
    inequalities.

    Attributes:
        lower, upper: The bounds of `u`.
        evaluations, gradients, failed: Calls of the user's function, of their gradient, and the
            calls that failed.
        failures: The first failed calls, with their reasons.
        size: Per row, how much it varies between designs. `Solver` measures it.
        rounding: The outputs' rounding error, as a share of their size. `Solver` measures it.
    """

    def __init__(self, problem: Problem, method: str, caps: Array | None = None) -> None:
        require_exact(problem, method)
        assert isinstance(problem.provider, Exact)
        self.problem, self._function = problem, problem.provider.function
        self.variables, self.m = problem.variables, problem.outputs.m
        self._caps = np.full(self.m, np.inf) if caps is None else caps
        self.lower, self.upper = self.variables.lower, self.variables.upper
        self.dimension = self.variables.dimension
        self.evaluations = self.gradients = self.failed = 0
        self.failures: list[FailedEvaluation] = []
        self.size, self.rounding = np.ones(0), 0.0
        self._near = self.lower + _ON_BOUND, self.upper - _ON_BOUND
        self._counts: dict[int, int] = {}
        self._recorded: dict[bytes, Array] = {}
        self._last_recorded = np.empty(0)
        self._to_user = lru_cache(_CACHED)(lambda key: self.variables.to_user(np.frombuffer(key)))
        self._widths = self.variables.slope(
            np.clip(np.zeros(self.dimension), self.lower, self.upper)
        )
        self._point = lru_cache(_CACHED)(self._evaluate)
        self._slopes = lru_cache(_CACHED)(self._differentiate)

    def rows(self, u: Array) -> Array:
        """The rows at `u`. The array is shared with the cache, and cannot be changed."""
        rows = self._point(self._key(u))
        if isinstance(rows, str):
            raise SimulationError(rows)
        return rows

    def jacobian(self, u: Array, central: bool = False) -> Array:
        """(rows, dimension): from the user's derivatives where given, else by differences."""
        return self._slopes(self._key(u), central or self.rounding > _ROUGH)

    def clip(self, u: Array) -> Array:
        """`u` within its bounds, and on those that it misses only by rounding."""
        return np.where(u < self._near[0], self.lower, np.where(u > self._near[1], self.upper, u))

    def recorded(self, u: Array) -> Array:
        """The recorded outputs at `u`. A design from a run file takes one more call."""
        if self.problem.outputs.recorded and (key := self._key(u)) not in self._recorded:
            self._evaluate(key)
        unknown = np.full(len(self.problem.outputs.recorded), np.nan)
        return self._recorded.get(self._key(u), unknown)

    def objectives(self, u: Array) -> Array:
        return self.rows(u)[: self.m]

    def margins(self, rows: Array) -> tuple[Array, Array]:
        """From rows (..., rows), scaled: the inequalities (met at >= 0) and the equalities."""
        index, factor, bound, count = self._conditions()
        scaled = (rows[..., index] - bound) * factor
        return scaled[..., :count], scaled[..., count:]

    def margin_slopes(self, jacobian: Array) -> tuple[Array, Array]:
        """The Jacobians of `margins`, from that of the rows."""
        index, factor, _, count = self._conditions()
        scaled = jacobian[index] * factor[:, None]
        return scaled[:count], scaled[count:]

    def violation(self, rows: Array) -> Array:
        """The most by which rows (..., rows) break a limit or constraint, scaled."""
        inequalities, equalities = self.margins(rows)
        return np.concatenate([-inequalities, np.abs(equalities)], axis=-1).max(axis=-1, initial=0)

    def restore(self, u: Array) -> Array:
        """A design near `u` that meets the SciPy constraints, if Newton's method finds one.

        The user's function is not called.
        """
        if not self.problem.constraints:
            return u
        skip = len(self.problem.outputs)
        try:
            for _ in range(_NEWTON_STEPS):
                x = self.variables.to_user(u)
                values = self._constraints(x)
                low, high = (side[skip:] for side in self._bounds)
                room = np.where(low < high, INSIDE * self._sizes()[skip:], 0.0)
                beyond = values - np.clip(values, low + room, high - room)
                if (np.abs(beyond) <= 1e-3 * INSIDE * self._sizes()[skip:]).all():
                    break
                wanted = (beyond != 0) | (low == high)
                slopes = self._constraint_slopes(u, x, values, central=False)[wanted]
                step = np.linalg.lstsq(slopes, -beyond[wanted])[0]
                held = ((u <= self.lower) & (step < 0)) | ((u >= self.upper) & (step > 0))
                step = np.linalg.lstsq(slopes * ~held, -beyond[wanted])[0]
                u = np.clip(u + step, self.lower, self.upper)
        except SimulationError:
            pass
        return u

    def _key(self, u: Array) -> bytes:
        return self.clip(u).tobytes()

    def _slope(self, u: Array) -> Array:
        return self.variables.slope(u) if self.variables.log.any() else self._widths

    def _evaluate(self, key: bytes) -> Array | str:
        u = np.frombuffer(key)
        if not np.isfinite(u).all():
            return "the design is not finite"
        x = self._to_user(key)
        try:
            constraints = self._constraints(x)
            rows = np.concatenate([self._outputs(x), constraints])
        except SimulationError as error:
            return str(error)
        if len(self._last_recorded):
            self._recorded[key] = self._last_recorded
        rows.flags.writeable = False
        return rows

    def _outputs(self, x: Array) -> Array:
        outputs = self.problem.outputs
        self.evaluations += 1
        return outputs.signs * self._call(self._simulate, x, "the function", outputs.names)

    def _simulate(self, x: Array) -> Any:
        outputs, returned = self.problem.outputs, self._function(self.problem.for_simulator(x))
        values, self._last_recorded = parted(
            returned, "the function", outputs.names, outputs.recorded
        )
        return values

    def _constraints(self, x: Array) -> Array:
        parts = [self._constraint(i, x) for i in range(len(self.problem.constraints))]
        return np.concatenate(parts) if parts else np.empty(0)

    def _constraint(self, i: int, x: Array) -> Array:
        constraint = self.problem.constraints[i]
        if isinstance(constraint, LinearConstraint):
            values = np.asarray(constraint.A @ x).ravel()
        else:
            values = self._call(constraint.fun, x, f"constraints[{i}]", (), self._counts.get(i, 0))
        self._counts[i] = len(values)
        return values

    def _call(
        self, function: Callable, x: Array, source: str, names: tuple[str, ...], count: int = 0
    ) -> Array:
        try:
            return as_values(function(x.copy()), source, names, count)
        except OutputError:
            raise
        except Exception as error:
            own = isinstance(error, SimulationError)
            reason = str(error) if own else f"{source} raised {type(error).__name__}: {error}"
            self.failed += 1
            if len(self.failures) < MOST_FAILURES:
                detail = "" if own else traceback.format_exc()
                self.failures.append(FailedEvaluation(x.copy(), reason, detail))
            raise SimulationError(reason) from error

    def _differentiate(self, key: bytes, central: bool) -> Array:
        u, outputs = np.frombuffer(key), self.problem.outputs
        x, rows, count = self._to_user(key), self.rows(u), len(outputs)
        self.gradients += self.problem.gradient is not None
        gradient, taken = self.problem.gradient, self.problem.for_simulator
        given = self._given(gradient and (lambda x: gradient(taken(x))), u, x, "gradient", count)
        if given is None:
            first = self._differences(self._outputs, u, x, rows[:count], central, self.rounding)
        else:
            first = given * outputs.signs[:, None]
        jacobian = np.vstack([first, self._constraint_slopes(u, x, rows[count:], central)])
        jacobian.flags.writeable = False
        return jacobian

    def _constraint_slopes(self, u: Array, x: Array, values: Array, central: bool) -> Array:
        parts, first = [np.empty((0, self.dimension))], 0
        for i, constraint in enumerate(self.problem.constraints):
            own = values[first : first + self._counts[i]]
            first += len(own)
            linear = isinstance(constraint, LinearConstraint)
            jacobian = (lambda _, a=constraint.A: a) if linear else constraint.jac
            slopes = self._given(jacobian, u, x, f"constraints[{i}].jac", len(own))
            if slopes is None:
                slopes = self._differences(partial(self._constraint, i), u, x, own, central)
            parts.append(slopes)
        return np.vstack(parts)

    def _given(self, function: Any, u: Array, x: Array, source: str, count: int) -> Array | None:
        """The user's Jacobian by `u`; `None` if there is none, or if it is not finite here."""
        if not callable(function):
            return None
        try:
            returned = function(x.copy())
        except (ArithmeticError, SimulationError):
            return None
        slopes = as_numbers(returned.toarray() if issparse(returned) else returned, source)
        shape = (count, len(x))
        if slopes.shape != shape and not (1 in shape and slopes.size == count * len(x)):
            raise OutputError(
                f"expected {source} to return shape {shape}, with a row for each value and a "
                f"column for each variable; got shape {slopes.shape}"
            )
        slopes = slopes.reshape(shape)[:, self.variables.free] * self._slope(u)
        return slopes if np.isfinite(slopes).all() else None

    def _differences(
        self,
        function: Callable[[Array], Array],
        u: Array,
        x: Array,
        values: Array,
        central: bool,
        rounding: float = 0.0,
    ) -> Array:
        """Finite differences that stay within the bounds, and step away from a failure."""
        variables, slope = self.variables, self._slope(u)
        size = np.abs(x[variables.free]) / slope
        bounded = np.isfinite(self.upper - self.lower)
        steps = np.where(bounded, np.clip(size, _LEAST_STEP, 1.0), np.maximum(size, 1.0))
        if rounding > _ROUGH:
            steps = np.maximum(steps, 1.0) * min(rounding ** (1 / 3), _LARGEST_STEP)
        else:
            steps = steps * (_STEP ** (2 / 3) if central else _STEP)
            # A range that is narrow beside its offset leaves few digits for a step.
            steps = np.maximum(steps, np.minimum(1e-12 * size, _LARGEST_STEP))
        jacobian = np.zeros((len(values), self.dimension))
        for j, k in enumerate(np.flatnonzero(variables.free)):
            ends = [(x[k], values)]
            for step in (steps[j] * slope[j], -steps[j] * slope[j]):
                moved = x.copy()
                moved[k] += step
                if variables.low[k] <= moved[k] <= variables.high[k]:
                    try:
                        ends.append((moved[k], function(moved)))
                    except SimulationError:
                        continue
                    if not central:
                        break
            if len(ends) > 1 and ends[-1][0] != ends[-2][0]:
                (a, at_a), (b, at_b) = ends[-2:]
                jacobian[:, j] = (at_b - at_a) * (slope[j] / (b - a))
        return jacobian

    @cached_property
    def _bounds(self) -> tuple[Array, Array]:
        """The least and the most that each row may be."""
        outputs = self.problem.outputs
        low, high = [np.full(self.m, -np.inf), outputs.low], [self._caps, outputs.high]
        for i, constraint in enumerate(self.problem.constraints):
            try:
                low.append(np.broadcast_to(constraint.lb, self._counts[i]))
                high.append(np.broadcast_to(constraint.ub, self._counts[i]))
            except ValueError:
                raise ValueError(
                    f"constraints[{i}] gives {self._counts[i]} values, which its bounds do not fit"
                ) from None
        return np.concatenate(low).astype(float), np.concatenate(high).astype(float)

    @cached_property
    def _layout(self) -> tuple[Indices, Array, Array, int]:
        low, high = self._bounds
        equal = low == high
        groups = [np.isfinite(low) & ~equal, np.isfinite(high) & ~equal, equal]
        index = np.concatenate([np.flatnonzero(group) for group in groups])
        sign = np.repeat([1.0, -1.0, 1.0], [group.sum() for group in groups])
        bound = np.concatenate([low[groups[0]], high[groups[1]], low[equal]])
        return index, sign, bound, len(index) - int(equal.sum())

    def _conditions(self) -> tuple[Indices, Array, Array, int]:
        """Each condition's row, factor and bound, and how many of them are inequalities."""
        index, sign, bound, count = self._layout
        return index, sign / self._sizes()[index], bound, count

    def _sizes(self) -> Array:
        return self.size if len(self.size) else np.ones(len(self._bounds[0]))


def require_exact(problem: Any, method: str) -> None:
    """Raise unless the function `method` can take `problem`."""
    require_problem(problem)
    if not isinstance(problem.provider, Exact):
        raise TypeError(
            f"{method} needs an exact function f(x), and this problem has the provider "
            f"{type(problem.provider).__name__}; use sabba.optimize, which handles its errors"
        )
    for name in problem.outputs.interest:
        raise ValueError(
            f"{method} takes no region of interest, and limits names the objective {name!r}; use "
            "sabba.optimize, or return the objective again under another name and limit that"
        )
    variables = problem.variables
    if variables.integer.any():
        j = int(np.flatnonzero(variables.free)[variables.integer][0])
        kind, fix = (
            ("Choice", "one value") if j in variables.choices else ("Integer", "equal bounds")
        )
        raise ValueError(
            f"{method} follows gradients, so it cannot vary the {kind} {variables.names[j]!r}; fix "
            f"it with {fix}, or use sabba.optimize"
        )
    if variables.dimension == 0:
        raise ValueError("every variable is fixed by equal bounds; give at least one a range")
