"""From a point on an exact problem's front to the Pareto design on the same ray."""

from __future__ import annotations

import numpy as np

from fidelity.box import Array, Box
from fidelity.provider import SimulationError
from fronts.band import HEIGHT
from fronts.rays import Effort, Ray, on_ray, shoot
from sabba.assembly import limited_outputs
from sabba.exact.model import Model, require_exact
from sabba.exact.solver import Solver
from sabba.problem import Problem
from sabba.result import Design, Knee, Result

# The reported designs nearest to the point, from which the solver may start.
_NEIGHBOURS = 4
# Rounding, in tolerances.
_SLACK = 1e-4


class ExactRealizer:
    """Solves one more ray. It keeps nothing, so the same point always gives the same design."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem

    def realize(self, result: Result, point: Array) -> Design:
        """ROBBO's equation (17): the errors have the ratio of the tolerances."""
        outputs, tolerance, settings = self._problem.outputs, result.tolerance, result.settings
        _require_on_front(result, point)
        model = Model(self._problem, "realize")
        solver = Solver(model, settings["seed"], settings["starts"] if settings["rugged"] else 1)
        nearest = np.argsort(np.abs((result.values - point) / tolerance).max(axis=1))
        solver.remember(model.variables.to_unit(result.x[nearest[:_NEIGHBOURS]]))
        extent = np.ptp(result.values, axis=0)
        ray = Ray.through(outputs.flip(point), tolerance, np.maximum(extent, tolerance))
        shot = shoot(solver, ray, Effort.GLOBAL if settings["rugged"] else Effort.WARM)
        if shot.sample is None:
            raise SimulationError(
                f"the ray through {point} could not be solved; the nearest reported design is "
                f"x = {result.x[nearest[0]]}"
            )
        sample = shot.sample if shot.hit else on_ray(solver, shot) or shot.sample
        values = outputs.flip(sample.values)
        if not ray.hits(sample.values) and (np.abs(values - point) > tolerance).any():
            raise ValueError(
                f"point {point} lies in a gap of the front or beyond its edge, where there is no "
                f"design; the nearest on the front is {values}"
            )
        limited = limited_outputs(outputs, Box(sample.rows[: len(outputs)]))
        x = model.variables.to_user(sample.design)
        return Design(x, values, np.zeros(outputs.m), limited, float(model.evaluations))

    def knee(self, result: Result) -> Knee:
        from sabba.exact.knees import knee_on_front

        return knee_on_front(self._problem, result)


def realizer_for(problem: Problem, result: Result) -> ExactRealizer:
    """The live part of a stored result of `robbo` or `brs`."""
    require_exact(problem, result.settings["method"])
    return ExactRealizer(problem)


def _require_on_front(result: Result, point: Array) -> None:
    front, tolerance = result.front, result.tolerance
    distance = (np.abs(front.estimate - point) / tolerance).max(axis=1)
    nearest = int(distance.argmin())
    band = np.abs(front.pessimistic - front.optimistic)[nearest, 0] / tolerance[0]
    stride = np.abs(np.diff(front.estimate, axis=0) / tolerance).max(initial=0.0)
    if distance[nearest] > max(band, HEIGHT, stride if len(tolerance) == 2 else 0.0) + _SLACK:
        raise ValueError(
            f"point {point} is {distance[nearest]:.3g} tolerances from the front; choose one on "
            f"front.estimate, such as {front.estimate[nearest]}"
        )
    if front.gaps[nearest]:
        raise ValueError(
            f"point {point} lies in a gap of the front, where there is no design; choose a row "
            "of front.estimate[~front.gaps]"
        )
