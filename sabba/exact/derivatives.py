"""Second derivatives of an exact problem, and from them the sensitivity of a weighted sum."""

from __future__ import annotations

import numpy as np

from fidelity.box import Array
from fidelity.provider import OutputError, SimulationError
from fidelity.returned import as_numbers
from fronts.sensitivity import binding, response, sensitivity
from sabba.exact.model import FEASIBLE, Model

# A constraint nearer than this to a design, in lengths, is active there.
_ACTIVE = 1e-6
# A larger slope left over at a solution shows a kink, or the edge of a region of failures.
_STATIONARY = 1e-3
# Newton's step only adds the digits that the solver left. A longer one is not to be trusted.
_LONGEST_STEP = 1e-3


class Derivatives:
    """Differentiates solutions of weighted sums on `model`.

    Args:
        scale: (m,) about the front's extent, in which the objectives are measured here.
        lengths: (dimension,) about how far each coordinate moves along the front.
        rounding: The objectives' rounding error, as a share of `scale`.
    """

    def __init__(self, model: Model, scale: Array, lengths: Array, rounding: float) -> None:
        self._model, self._scale, self._lengths = model, scale, lengths
        self._rounding = rounding
        # This step balances a second difference's rounding error against its truncation error.
        self._step = min(2 * rounding**0.25, 0.1)

    def at(self, u: Array, weights: Array) -> tuple[Array, Array | None]:
        """The solution `u` after a Newton step, and its sensitivity: `None` if it has none."""
        try:
            return self._differentiate(u, weights)
        except SimulationError:
            return u, None

    def _differentiate(self, u: Array, weights: Array) -> tuple[Array, Array | None]:
        model = self._model
        slopes = self._slopes(u)
        multipliers, free = self._binding(u, weights @ slopes)
        if free.shape[1] == 0:
            return u, np.zeros((model.m, model.m))
        if np.linalg.norm(weights @ slopes @ free) > max(_STATIONARY, 10 * self._rounding**0.5):
            return u, None
        multipliers[: model.m] += weights / self._scale
        curvature = self._curvature(u, multipliers, self._lengths[:, None] * free)
        moves = response(slopes @ free, curvature, flat=self._step**2)
        if moves is None:
            return u, None
        # The move that all the weights together would cause is Newton's step.
        step = free @ moves @ weights
        nearer = np.clip(u + self._lengths * step, model.lower, model.upper)
        if np.abs(step).max() < _LONGEST_STEP and self._no_less_feasible(nearer, u):
            u, slopes = nearer, self._slopes(nearer)
            # The free directions turn a little along a curved constraint.
            turned = self._binding(u, weights @ slopes)[1]
            free = turned @ (turned.T @ free)
            corrected = response(slopes @ free, curvature, flat=self._step**2)
            moves = moves if corrected is None else corrected
        return u, sensitivity(slopes @ free, moves)

    def _slopes(self, u: Array) -> Array:
        jacobian = self._model.jacobian(u, central=True)[: self._model.m]
        return jacobian * self._lengths / self._scale[:, None]

    def _no_less_feasible(self, u: Array, than: Array) -> bool:
        new, old = (self._model.margins(self._model.rows(each)) for each in (u, than))
        held = new[0] >= np.minimum(old[0], 0)
        return bool(held.all() and (np.abs(new[1]) <= np.maximum(np.abs(old[1]), FEASIBLE)).all())

    def _binding(self, u: Array, gradient: Array) -> tuple[Array, Array]:
        """The constraints' factors in the Lagrangian, one for each row, and the free directions."""
        model = self._model
        jacobian = model.jacobian(u, central=True) * self._lengths
        above, equal = model.margin_slopes(jacobian)
        near = _ACTIVE * np.linalg.norm(above, axis=1) + FEASIBLE + 3 * model.rounding
        active = model.margins(model.rows(u))[0] <= near
        unit, near = np.eye(len(u)), _ACTIVE * self._lengths
        bounds = np.vstack([unit[u <= model.lower + near], -unit[u >= model.upper - near]])
        multipliers, free = binding(gradient, np.vstack([bounds, above[active]]), equal)
        by_row = model.margin_slopes(np.eye(len(jacobian)))
        return -multipliers[len(bounds) :] @ np.vstack([by_row[0][active], by_row[1]]), free

    def _curvature(self, u: Array, factors: Array, directions: Array) -> Array:
        """The Hessian of ``factors . rows`` along the columns of `directions`."""
        count = len(self._model.problem.outputs)
        given = self._given(u, factors[:count])
        if given is None:
            return self._differences(u, factors, directions)
        curvature = directions.T @ given @ directions
        if factors[count:].any():
            curvature += self._differences(u, np.r_[np.zeros(count), factors[count:]], directions)
        return curvature

    def _given(self, u: Array, factors: Array) -> Array | None:
        """The user's Hessians by `u`, summed; `None` if there are none, or none finite here."""
        problem, variables = self._model.problem, self._model.variables
        if problem.hessian is None:
            return None
        x = variables.to_user(u)
        try:
            hessians = as_numbers(problem.hessian(problem.for_simulator(x)), "hessian")
        except ArithmeticError:
            return None
        if hessians.shape != (shape := (len(factors), len(x), len(x))):
            raise OutputError(
                f"expected hessian to return shape {shape}, with a matrix for each output; "
                f"got shape {hessians.shape}"
            )
        slope, free = variables.slope(u), variables.free
        summed = np.tensordot(factors * problem.outputs.signs, hessians, 1)[np.ix_(free, free)]
        summed = summed * np.outer(slope, slope)
        # A Log variable is itself curved in `u`: its second derivative is slope^2 / x.
        log = np.flatnonzero(variables.log)
        first = factors @ self._model.jacobian(u, central=True)[: len(factors)]
        summed[log, log] += first[log] * slope[log] / x[free][log]
        return summed if np.isfinite(summed).all() else None

    def _differences(self, u: Array, factors: Array, directions: Array) -> Array:
        """Central differences of the gradient if there is one, else of the values."""
        model, steps = self._model, self._step * directions.T
        # Beside a bound, the differences are taken just inside it.
        room = 2 * np.abs(steps).max(axis=0)
        u = np.clip(u, model.lower + room, model.upper - room)
        if model.problem.gradient is not None:
            changes = [model.jacobian(u + s, True) - model.jacobian(u - s, True) for s in steps]
            second = np.array([factors @ change for change in changes]) @ steps.T / 2
            return (second + second.T) / (2 * self._step**2)
        middle = model.rows(u)

        def bend(step: Array) -> float:
            return float(
                factors @ (model.rows(u + step) - middle + (model.rows(u - step) - middle))
            )

        second = np.diag([bend(step) for step in steps])
        for i, j in zip(*np.triu_indices(len(steps), 1), strict=True):
            both = bend(steps[i] + steps[j])
            second[i, j] = second[j, i] = (both - second[i, i] - second[j, j]) / 2
        return second / self._step**2
