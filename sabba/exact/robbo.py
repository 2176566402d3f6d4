"""`robbo`: a certified curve for two exact objectives."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from fidelity.box import Array
from fronts.anchors import Anchors
from fronts.curve import positions
from fronts.robbo import TIE, Robbo, tolerance_for_budget, worst_case_samples
from sabba.checks import per_objective, positive, whole
from sabba.exact.anchors import UNRESOLVED, focused_anchors
from sabba.exact.driver import Findings, run
from sabba.exact.model import Model
from sabba.exact.solver import STARTS, Solver
from sabba.problem import Problem
from sabba.result import Front, Result, Status
from sabba.storage.run_file import PathLike

DEFAULT_RTOL = 0.02
# More samples than this mean a tolerance near the solver's own precision.
MOST_SAMPLES = 5000
# How often the run starts again because a sample beat an anchor.
_RESTARTS = 4


def robbo(
    problem: Problem,
    *,
    rtol: Any = None,
    atol: Any = None,
    budget: int | None = None,
    ratio: float | None = None,
    starts: int = STARTS,
    seed: int | None = None,
    path: PathLike | None = None,
    progress: bool | None = None,
) -> Result:
    """The front of two exact objectives, to within a tolerance, from few Pareto samples.

    When the status is "converged", `realize` turns any point of `front.estimate` outside its gaps
    into a Pareto design that is within `tolerance` of it in both objectives. That rests on each
    ray's best minimum having been found, which no local solver can prove.

    Args:
        problem: A problem with an exact function and two objectives.
        rtol: The tolerance as a share of the front's extent: a number, or one per objective. The
            default is 0.02.
        atol: The tolerance in the objectives' units instead.
        budget: The number of samples instead, anchors included. The tolerance then follows.
        ratio: With `budget`, the first tolerance over the second, in their units. By default both
            are the same share of their extents.
        starts: Starts of a search for the best of several minima, 8 by default. 1 turns it off.
        seed: The same seed gives the same result.
        path: The run file. If it exists, its rays are not solved again.
        progress: Whether to show progress on standard error. By default, if that is a terminal.

    Returns:
        A result whose rows are the samples, and whose `cost` counts calls of the function.

    Examples:
        >>> from sabba import Problem, robbo
        >>> problem = Problem(lambda x: (x[0] ** 2, (x[0] - 2) ** 2), [(-5, 5)], objectives=2)
        >>> result = robbo(problem, rtol=0.02, seed=0)
        >>> result.tolerance.round(4), len(result.x) <= result.settings["worst_case"]
        (array([0.08, 0.08]), True)
    """
    model = Model(problem, "robbo")
    names = problem.outputs.objectives
    if len(names) != 2:
        other = "sabba.brs" if len(names) == 3 else "sabba.optimize"
        raise ValueError(f"robbo needs two objectives, and problem has {len(names)}; use {other}")
    given = {"rtol": rtol, "atol": atol, "budget": budget}
    if len(named := [name for name, value in given.items() if value is not None]) > 1:
        raise ValueError(f"{' and '.join(named)} each set the tolerance; give only one")
    if ratio is not None and budget is None:
        raise ValueError("ratio goes with budget; otherwise give rtol or atol for each objective")
    if budget is not None:
        budget = whole("budget", budget, 2, MOST_SAMPLES)
    elif atol is not None:
        atol = per_objective("atol", atol, names, share=False).tolist()
    else:
        rtol = per_objective("rtol", DEFAULT_RTOL if rtol is None else rtol, names, share=True)
        _require_few("rtol", worst_case_samples(np.ones(2), rtol))
        rtol = rtol.tolist()
    if ratio is not None and not np.isfinite(ratio := positive("ratio", ratio)):
        raise ValueError("ratio must be finite")
    settings = {"method": "robbo", "rtol": rtol, "atol": atol, "budget": budget, "ratio": ratio}
    return run(
        _Method(settings), model, settings | {"starts": starts, "seed": seed}, path, progress
    )


def _require_few(name: str, samples: int) -> None:
    if samples > MOST_SAMPLES + 1:
        raise ValueError(
            f"{name} is so fine that it may need {samples:,} samples; the limit is "
            f"{MOST_SAMPLES:,}, so raise {name}"
        )


class _Method:
    def __init__(self, settings: dict[str, Any]) -> None:
        self._settings = settings
        self._robbo: Robbo | None = None
        self._beaten = False

    def steps(self, solver: Solver, say: Callable[[str], None]) -> Iterator[tuple[int, float]]:
        for _ in range(_RESTARTS):
            anchors = focused_anchors(solver)
            tolerance = self._tolerance(anchors)
            self._robbo = robbo = Robbo(solver, anchors, tolerance, self._settings["budget"])
            if anchors.flat.any():
                yield 1, 0.0
                return
            say(f"anchors found: at most {robbo.worst_case} samples are needed")
            yield 2, robbo.curve.error
            for _ in robbo.run():
                yield len(robbo.curve.samples), robbo.curve.error
            self._beaten = anchors.beaten_by(solver.known)
            if not self._beaten:
                return

    def _tolerance(self, anchors: Anchors) -> Array:
        settings, extent = self._settings, anchors.scale
        if settings["budget"] is not None:
            ratio = settings["ratio"] or extent[0] / extent[1]
            return tolerance_for_budget(extent, settings["budget"], ratio)
        if settings["rtol"] is not None:
            return extent * settings["rtol"]
        tolerance = np.array(settings["atol"])
        if not anchors.flat.any():
            _require_few("atol", worst_case_samples(extent, tolerance))
        return tolerance

    def findings(self) -> Findings | None:
        if (robbo := self._robbo) is None:
            return None
        tolerance, curve = robbo.tolerance, robbo.curve
        if robbo.anchors.flat.any():
            best = robbo.anchors.best()
            message = "The objectives do not conflict: one design is best in both."
            message += f" {UNRESOLVED}"
            if self._settings["atol"] is None:
                message += " The tolerance refers to the spread of the designs seen."
            row = best.values[None]
            front = Front(row, row, row, np.zeros(1, dtype=bool), best.design[None])
            return Findings(
                Status.CONVERGED, message, [best], tolerance, front, (), {"worst_case": 1}, 1.0
            )
        band = curve.band()
        estimate, optimistic, pessimistic = (c * tolerance for c in band.curves())
        status, count = Status.CONVERGED, len(curve.samples)
        message = (
            f"The estimate is within {tolerance[0]:.4g} and {tolerance[1]:.4g} of the front, from "
            f"{count} samples; an unbroken front needs at most {robbo.worst_case}."
        )
        if self._beaten or curve.error > 1 + 10 * TIE:
            status = Status.FAILED
            cause = f"the estimate may be {curve.error:.3g} tolerances from the front"
            cause = "better designs kept turning up beyond the anchors" if self._beaten else cause
            message = (
                f"The tolerance was not reached: {cause}. The {count} samples are the best found; "
                "raise starts, or use sabba.optimize if the function is not smooth."
            )
        if len(curve.gaps):
            message += f" The front has {len(curve.gaps)} gap(s); see front.gaps."
        # Within an unbroken piece of the front, a design is taken to move evenly between samples.
        designs = np.array([sample.design for sample in curve.samples])
        u = np.column_stack([np.interp(positions(band.feet), curve.places, c) for c in designs.T])
        achieved = curve.error if curve.error > 1 + 10 * TIE else min(curve.error, 1.0)
        if robbo.anchors.beaten_by(robbo.solver.known):
            achieved = np.inf
        return Findings(
            status,
            message,
            curve.samples,
            tolerance,
            Front(estimate, optimistic, pessimistic, band.gaps, u),
            [shot.ray.origin for shot in robbo.shots if shot.sample is None],
            {"worst_case": robbo.worst_case},
            achieved,
        )
