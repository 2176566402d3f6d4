"""From a point on the estimated front, or its knee, to a design that was run on the simulator."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from fidelity.box import Array, Box
from fidelity.provider import Failure, SimulationError
from sabba.core.loop import Context
from sabba.result import Design, Knee, Limited, Result, Status
from sabba.result.front_rows import curve_of, knee_among, row_at
from sabba.result.records import limited_outputs, recorded_outputs
from sabba.study.measurer import Measurer
from sabba.study.threads import one_thread

# Designs tried for one point, each with more room under its limits than the last, in margins.
_ROOMS = (0.5, 1.0, 2.0)
# Breaks ties between designs that are equally far along a ray, towards the better one.
_TIE_BREAK = 0.02
# Along a level tail, a gain of under this many tolerances is the surrogate's noise, and so a tie.
_LEVEL = 0.25

# Given a minimised point, or `None` for the whole front: designs and their expected outputs.
InverseQuery = Callable[[Array | None], tuple[Array, Box]]


class SimulatorRealizer:
    """Chooses among the designs that `inverse_query` gives, and measures the choice afresh."""

    def __init__(self, context: Context, inverse_query: InverseQuery) -> None:
        self._context, self._inverse_query = context, inverse_query
        self.path = context.options.path and Path(context.options.path).absolute()

    def realize(self, result: Result, point: Array) -> Design:
        if len(curve_of(result).estimate) and result.front.gaps[row_at(result, point)]:
            return self._measure_near(result, _end_of_tail(result, point), _LEVEL)
        return self._measure_near(result, self._context.problem.outputs.flip(point))

    def knee(self, result: Result) -> Knee:
        with one_thread:
            points = self._inverse_query(None)[1].center[:, : len(result.tolerance)]
            extent = np.maximum(np.ptp(points, axis=0), result.tolerance)
            found = knee_among((points - points.min(axis=0)) / extent)
        design = self._measure_near(result, points[found.index])
        return Knee(
            **vars(design),
            weights=found.weights,
            mcf=found.mcf,
            distinct=found.distinct,
            message=found.message,
        )

    def _measure_near(self, result: Result, point: Array, tie: float = 0.0) -> Design:
        with Measurer(self._context, self.path) as measurer:
            return self._confirmed(measurer, result, point, tie)

    def _confirmed(self, measurer: Measurer, result: Result, point: Array, tie: float) -> Design:
        problem = self._context.problem
        outputs, m = problem.outputs, problem.outputs.m
        with one_thread:
            u, expected = self._inverse_query(point)
        score = _score((expected.center[:, :m] - point) / result.tolerance, tie)
        margins = np.array(list(result.margins.values()))
        room, cost, reason = -outputs.excess(expected).center, 0.0, ""
        for needed in _ROOMS:
            roomy = (room >= needed * margins).all(axis=1) & np.isfinite(score)
            i = int(np.argmin(np.where(roomy, score, np.inf) if roomy.any() else score))
            score[i] = np.inf
            target = np.r_[result.tolerance, np.maximum(0.6 * room[i], margins / 4)]
            box, spent = measurer.measure(u[i], target)
            cost += spent
            if isinstance(box, Failure):
                reason = box.reason
            elif (outputs.excess(box).upper <= 0).all():
                x, values = problem.variables.to_user(u[i]), outputs.flip(box.center[:m])
                errors, limited = box.error[:m].copy(), limited_outputs(outputs, box)
                recorded = recorded_outputs(outputs, measurer.recorded)
                design = Design(
                    x, values, errors, limited, cost, schema=problem.schema, recorded=recorded
                )
                return _or_reported(result, design, point)
            else:
                reason = "it could not be shown to meet its limits"
        raise SimulationError(f"no design near that point could be confirmed: {reason}")


def _score(behind: Array, tie: float) -> Array:
    """How poorly each row stands for a point that it trails by `behind` (n, m) tolerances."""
    worst = behind.max(axis=1)
    return np.maximum(worst, worst.min() + tie) + _TIE_BREAK * behind.sum(axis=1)


def _or_reported(result: Result, design: Design, point: Array) -> Design:
    """`design`, unless it missed the minimised `point` and a confirmed design comes nearer.

    Near a limit it can miss, since it is chosen with room to spare.
    """
    rows = np.flatnonzero(result.measured & (result.status == Status.CONVERGED))
    values = result.schema.outputs.flip(np.vstack([design.values, result.values[rows]]))
    behind = ((values - point) / result.tolerance).max(axis=1)
    if behind[0] <= max(behind.min(), 1):
        return design
    i = rows[behind[1:].argmin()]
    x, values, errors = (a[i].copy() for a in (result.x, result.values, result.errors))
    limited = {
        name: Limited(np.array(output.values[i]), np.array(output.errors[i]))
        for name, output in result.limited.items()
    }
    recorded = {name: np.array(column[i]) for name, column in result.recorded.items()}
    return replace(design, x=x, values=values, errors=errors, limited=limited, recorded=recorded)


def _end_of_tail(result: Result, point: Array) -> Array:
    """The minimised row of the front proper that is as good as `point`, to the tolerance."""
    flip, front = result.schema.outputs.flip, result.front
    rows = flip(front.estimate[~front.gaps])
    behind = (rows - flip(point)) / result.tolerance
    as_good = behind.max(axis=1) <= 1
    if not as_good.any():
        raise ValueError(
            f"point {point} lies beyond the end of the front, and no design is known to be as "
            "good; choose a row of front.estimate[~front.gaps]"
        )
    return rows[as_good][_score(behind[as_good], _LEVEL).argmin()]
