"""From a point on an exact problem's front to the Pareto design on the same ray."""

from __future__ import annotations

import numpy as np

from fidelity.box import Array, Box
from fidelity.provider import SimulationError
from fronts.rays import Effort, Ray, on_ray, shoot
from sabba.exact.model import Model, require_exact
from sabba.exact.solver import Solver
from sabba.problem import Problem
from sabba.result import Design, Knee, Result
from sabba.result.front_rows import row_at
from sabba.result.records import limited_outputs, recorded_outputs

# The reported designs nearest to the point, from which the solver may start.
_NEIGHBOURS = 4


class ExactRealizer:
    """Solves one more ray. It keeps nothing, so the same point always gives the same design."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem

    def realize(self, result: Result, point: Array) -> Design:
        """ROBBO's equation (17): the errors have the ratio of the tolerances."""
        outputs, tolerance, settings = self._problem.outputs, result.tolerance, result.settings
        strides = np.abs(np.diff(result.front.estimate, axis=0) / tolerance)
        row_at(result, point, strides.max(initial=0.0) if outputs.m == 2 else 0.0)
        model = Model(self._problem, "realize")
        solver = Solver(model, settings["seed"], settings["starts"] if settings["rugged"] else 1)
        nearest = np.argsort(np.abs((result.values - point) / tolerance).max(axis=1))
        starts = model.variables.to_unit(result.x[nearest[:_NEIGHBOURS]])
        solver.remember(starts)
        extent = np.ptp(result.values, axis=0)
        solver.focus(starts[0], solver.is_speck(extent))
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
        recorded = recorded_outputs(outputs, model.recorded(sample.design))
        cost = float(model.evaluations)
        return Design(
            x, values, np.zeros(outputs.m), limited, cost, schema=result.schema, recorded=recorded
        )

    def knee(self, result: Result) -> Knee:
        from sabba.exact.knees import knee_on_front

        return knee_on_front(self._problem, result)


def realizer_for(problem: Problem, result: Result) -> ExactRealizer:
    """The live part of a stored result of `robbo` or `brs`."""
    require_exact(problem, result.settings["method"])
    return ExactRealizer(problem)
