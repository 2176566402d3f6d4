"""One ray from one start, by SLSQP, with a verdict that does not rest on SLSQP's own.

A solution counts if it meets the first-order conditions. At a kink, or at the edge of a region
where the function fails, there are none to meet; there it counts once restarts nearby gain nothing.
"""

from __future__ import annotations

import warnings
from dataclasses import dataclass

import numpy as np
from scipy.linalg import qr
from scipy.optimize import Bounds, minimize, nnls

from fidelity.box import Array, Indices
from fidelity.provider import SimulationError
from fronts.rays import Ray
from sabba.exact.hidden_constraints import plane_near
from sabba.exact.model import FEASIBLE, INSIDE, Model

# SLSQP's tolerance on a merit of size 1. It leaves a design good to about its square root.
_PRECISION = 1e-11
# On a ray, constraints pin the point of the front. A weighted sum is level along the front, so the
# root of its tolerance shows in the objectives themselves.
_SUM_PRECISION = 1e-14
# The share of the gradient that may remain unbalanced, and how near a constraint is active.
_STATIONARY = 1e-4
_ACTIVE = 1e-7
# A slope at a bound, such as that of a root, is cut to this: more upsets SLSQP's linear algebra.
_STEEP = 1e3
# A restart that gains less than this has gained nothing.
_GAIN = 1e-6
_RESTARTS = 8
# The most merit that a design is taken to gain for each unit by which it leans on a constraint.
_PRICE = 1e3
# How far restarts move from a solution, in turn.
_JOLTS = (0.0, 1e-3, 1e-2)
# What SLSQP is told where the function fails, so that it steps back.
_PENALTY = 1e6
# After this many failures in one run, SLSQP is only pushing at the edge of a region of them.
_BLOCKED = 12
# At a kink SLSQP searches for ever. A run ends after this many designs without progress.
_PATIENCE = 30
# A further start is given up this close to a minimum that is already known.
_SAME_BASIN = 0.01


@dataclass(frozen=True, eq=False)
class Attempt:
    """A feasible design: `settled` if it is a local minimum, `proven` if its gradient shows it."""

    design: Array
    rows: Array
    merit: float
    settled: bool
    proven: bool = False


class _Stop(Exception):
    """Ends a run of SLSQP from inside."""


def ray_violation(model: Model, ray: Ray, rows: Array) -> Array:
    """The most by which rows (..., rows) break the constraints or the caps of `ray`, scaled."""
    capped = ray.direction == 0
    beyond = ((rows[..., : model.m] - ray.origin) / ray.scale)[..., capped]
    return np.maximum(model.violation(rows), beyond.max(axis=-1, initial=0))


class Descent:
    """The problem of one ray in SLSQP's form. Its variables `z` are the design, then the height.

    SLSQP starts as if the curvature were 1, and stalls far from a minimum where it is a million
    times that. On a front that is a `speck`, restarts therefore step in the front's own length.
    """

    def __init__(self, model: Model, ray: Ray, noise: Array, speck: bool = False) -> None:
        self.model, self.ray, self._speck, self._length = model, ray, speck, 1.0
        self._rows = np.flatnonzero(np.isfinite(ray.origin))
        self._slant = (ray.direction / ray.scale)[self._rows]
        self._rises = int(self._slant.any())
        self._on_ray = ray.strict & (self._slant > 0)
        self._rounding = float((noise / ray.scale).max())
        self._precision = max(_PRECISION if self._rises else _SUM_PRECISION, self._rounding)
        self._allowed = max(FEASIBLE, 3 * model.rounding)
        self.gain = max(_GAIN, 30 * self._rounding)
        self.runs = 0
        self._best: Attempt | None = None
        self._known: Attempt | None = None
        self._progress = np.inf, np.inf, 0
        self._hidden = np.empty((0, model.dimension + 1))
        self._failures: list[Array] = []
        self._last = np.empty(0)
        self._offset = np.zeros(model.m)
        self._independent: Indices | slice = slice(None)
        self._state: tuple[bytes, tuple[float, Array, Array]] | None = None
        self._sloped: tuple[bytes, tuple[Array, Array, Array]] | None = None

    def polish(self, start: Array) -> Attempt | None:
        """The best feasible design that one run from `start` meets."""
        self._best, self._known, self._hidden = None, None, self._hidden[:0]
        self._length = 1.0
        self._run(start, iterations=60)
        if self._shorten():
            self._run(self._last, iterations=60)
        if self._failures and self._add_hidden_constraint():
            self._run(self._last, iterations=60)
        return self._best

    def descend(
        self, start: Array, rng: np.random.Generator, known: Attempt | None = None
    ) -> Attempt | None:
        """Run and restart until the design is settled; only once if a minimum is `known`."""
        model, self._best, self._hidden = self.model, None, self._hidden[:0]
        self._known, patient, self._length = known, known is None, 1.0
        iterations, idle, before = 100 + 3 * model.dimension, 0, np.inf
        for attempt in range(_RESTARTS if patient else 1):
            end = self._run(start, iterations)
            if patient and self._shorten():
                end = self._run(self._last, iterations)
            added = patient and bool(self._failures) and not self._is_minimum()
            added = added and self._add_hidden_constraint()
            best = self._best
            if best is None:
                if end is None or (attempt >= 1 and not added):
                    return None
                start = self._last if added else model.restore(end)
                continue
            idle, before = idle + 1 if best.merit > before - self.gain else 0, best.merit
            if (proven := self._is_minimum()) or idle >= 2:
                return Attempt(best.design, best.rows, best.merit, settled=True, proven=proven)
            jolt = 0.0 if added else _JOLTS[min(attempt, 1) + idle]
            start = best.design + self._length * jolt * rng.uniform(-1, 1, model.dimension)
            start = np.clip(start, model.lower, model.upper)
        return self._best

    def _shorten(self) -> bool:
        """On a speck, move to the best design and take the step that crosses the front there."""
        if not self._speck or self._best is None or self._is_minimum():
            return False
        u, model = self._best.design, self.model
        inside = (u > model.lower + _ACTIVE) & (u < model.upper - _ACTIVE)
        slopes = model.jacobian(u)[: model.m, inside] / self.ray.scale[:, None]
        self._length, self._last = 1 / np.abs(slopes).max(initial=1.0), u
        return True

    def _run(self, start: Array, iterations: int) -> Array | None:
        """One run of SLSQP. It gives the last design with values; the best is kept on the way."""
        model, rises = self.model, self._rises
        self._failures, self._state, self._sloped = [], None, None
        try:
            self._offset = model.objectives(start)
        except SimulationError:
            return None
        self.runs += 1
        self._progress = np.inf, np.inf, 0
        z = np.r_[start, [self.ray.height(self._offset)] * rises]
        self._independent = slice(None)
        _, above, equal = self._values(z)
        constraints, units = [], np.r_[np.full(model.dimension, self._length), [1.0] * rises]
        if len(equal):
            self._independent, self._state = _independent(self._differentiate(z)[2]), None
        for kind, i, rows in (("ineq", 1, above), ("eq", 2, self._values(z)[2])):
            if len(rows):
                constraints.append(
                    {
                        "type": kind,
                        "fun": lambda y, i=i: self._values(y * units)[i],
                        "jac": lambda y, i=i: self._slopes(y * units)[i] * units,
                    }
                )
        try:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Values in x were outside bounds")
                minimize(
                    lambda y: self._values(y * units)[0],
                    z / units,
                    jac=lambda y: self._slopes(y * units)[0] * units,
                    method="SLSQP",
                    bounds=Bounds(
                        np.r_[model.lower, [-np.inf] * rises] / units,
                        np.r_[model.upper, [np.inf] * rises] / units,
                    ),
                    constraints=constraints,
                    options={"ftol": self._precision, "maxiter": iterations},
                )
        except (_Stop, SimulationError):
            pass
        return self._last

    def _values(self, z: Array) -> tuple[float, Array, Array]:
        """The objective, the inequalities and the equalities."""
        if self._state is not None and self._state[0] == z.tobytes():
            return self._state[1]
        model = self.model
        u = model.clip(z[: model.dimension])
        try:
            rows = model.rows(u)
        except SimulationError:
            self._failures.append(u)
            if len(self._failures) >= _BLOCKED or self._state is None:
                raise _Stop from None
            values = (_PENALTY, *self._state[1][1:])
        else:
            self._last = u
            values = self._form(u, rows, z[-1] * self._rises)
            self._consider(u, rows)
        self._state = z.tobytes(), values
        return values

    def _form(self, u: Array, rows: Array, height: float) -> tuple[float, Array, Array]:
        ray, objectives = self.ray, rows[: self.model.m]
        under = ((ray.origin - objectives) / ray.scale)[self._rows] + height * self._slant
        above, equal = self.model.margins(rows)
        hidden = self._hidden[:, -1] - self._hidden[:, :-1] @ u
        return (
            height + float(ray.weights @ (objectives - self._offset)),
            np.concatenate([under[~self._on_ray], above - INSIDE - self.model.rounding, hidden]),
            np.concatenate([under[self._on_ray], equal])[self._independent],
        )

    def _slopes(self, z: Array) -> tuple[Array, Array, Array]:
        """The derivatives of `_values`. SLSQP asks for each of the three in turn."""
        if self._sloped is None or self._sloped[0] != z.tobytes():
            self._sloped = z.tobytes(), self._differentiate(z)
        return self._sloped[1]

    def _differentiate(self, z: Array) -> tuple[Array, Array, Array]:
        model, ray, d = self.model, self.ray, self.model.dimension
        own = model.jacobian(z[:d])
        jacobian = np.zeros((len(own), len(z)))
        steepest = np.abs(own[: model.m] / ray.scale[:, None]).max(axis=0)
        held = ((z[:d] <= model.lower + _ACTIVE) | (z[:d] >= model.upper - _ACTIVE)) & (
            steepest > _STEEP
        )
        jacobian[:, :d] = own / np.where(held, steepest / _STEEP, 1.0)
        gradient = ray.weights @ jacobian[: model.m]
        under = -jacobian[self._rows] / ray.scale[self._rows, None]
        if self._rises:
            gradient[-1], under[:, -1] = 1.0, self._slant
        above, equal = model.margin_slopes(jacobian)
        hidden = np.zeros((len(self._hidden), len(z)))
        hidden[:, :d] = -self._hidden[:, :d]
        return (
            gradient,
            np.concatenate([under[~self._on_ray], above, hidden]),
            np.concatenate([under[self._on_ray], equal])[self._independent],
        )

    def _consider(self, u: Array, rows: Array) -> None:
        """Keep the best feasible design. One that leans beyond SLSQP's precision pays for it."""
        ray, objectives = self.ray, rows[: self.model.m]
        beyond = float(ray_violation(self.model, ray, rows))
        if ray.strict:
            beyond = max(beyond, float(ray.slack(objectives).max()))
        merit = float(ray.merit(objectives))
        if beyond <= max(self._allowed, 3 * self._rounding):
            paid = merit + min(_PRICE * max(beyond - _PRECISION, 0.0), 0.5 * self.gain)
            best = self._best
            if best is None or paid < best.merit or paid < best.merit + self._doubt(best, rows):
                self._best = Attempt(u, rows, paid, settled=False)
        lowest, least, idle = self._progress
        score = merit + 10 * beyond
        if score < lowest - 0.1 * self.gain or self._allowed < beyond < 0.5 * least:
            self._progress = min(score, lowest), beyond if score < lowest else min(beyond, least), 0
        elif idle < _PATIENCE:
            self._progress = lowest, least, idle + 1
        else:
            raise _Stop
        if (known := self._known) and self._state and score > known.merit:
            apart = np.abs(objectives - known.rows[: len(objectives)]) / ray.scale
            if max(apart.max(), np.abs(u - known.design).max()) < _SAME_BASIN:
                raise _Stop

    def _doubt(self, best: Attempt, rows: Array) -> float:
        """What `best` may owe to being further out than the later design with `rows`.

        On its way, SLSQP passes designs that break a constraint within its precision, or enter the
        margin inside one. Such a design must not win over the one to which it converges.
        """
        model = self.model
        doubt = min(_PRICE * float(ray_violation(model, self.ray, best.rows)), _PRECISION)
        early, late = (model.margins(each)[0].min(initial=INSIDE) for each in (best.rows, rows))
        return doubt + float(np.clip(_PRICE * (late - early), 0, 0.1 * _GAIN))

    def _is_minimum(self) -> bool:
        """Whether the active constraints balance the gradient at the best design."""
        if (best := self._best) is None:
            return False
        model, u = self.model, best.design
        height = float(self.ray.height(best.rows[: model.m]))
        z = np.r_[u, [height] * self._rises]
        gradient, above, equal = self._differentiate(z)
        active = self._form(u, best.rows, height)[1] <= max(_ACTIVE, 10 * self._rounding)
        # A hidden constraint's plane is only a guess at the true edge, so it proves nothing.
        active[len(active) - len(self._hidden) :] = False
        unit = np.eye(len(z))[: len(u)]
        bounds = [unit[u <= model.lower + _ACTIVE], -unit[u >= model.upper - _ACTIVE]]
        units = np.r_[np.full(len(u), self._length), [1.0] * self._rises]
        normals, gradient = (
            np.vstack([above[active], equal, -equal, *bounds]) * units,
            gradient * units,
        )
        try:
            left = nnls(normals.T, gradient)[1] if len(normals) else np.linalg.norm(gradient)
        except RuntimeError:
            return False
        return bool(left <= max(_STATIONARY, 10 * self._rounding**0.5))

    def _add_hidden_constraint(self) -> bool:
        """Stand a plane in for the edge of the region where the function has just failed."""
        plane = plane_near(self.model, self._last, self._failures[-1])
        if plane is not None:
            # An earlier plane that faces the same way was a rougher guess at the same edge.
            others = self._hidden[self._hidden[:, :-1] @ plane[:-1] < 0.9]
            self._hidden = np.vstack([others, plane])
        return plane is not None


def _independent(slopes: Array) -> Indices:
    """Rows that span the others: SLSQP gives up on equalities that repeat each other."""
    lengths = np.linalg.norm(slopes, axis=1, keepdims=True)
    triangle, order = qr((slopes / np.where(lengths > 0, lengths, 1)).T, mode="r", pivoting=True)
    return np.sort(order[: int((np.abs(np.diag(triangle)) > 1e-6).sum())])
