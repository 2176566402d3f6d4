"""The knee of an exact problem (Giovannelli, Raimundo and Vicente, sections 4 and 5)."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fidelity.box import Array, Box
from fronts.knee import BULGE, NO_BULGE, NO_SENSITIVITY, NO_TRADE_OFF, bends, bulge
from fronts.rays import Effort, Ray, Sample, shoot
from fronts.simplex import by_direct, by_nelder_mead, is_perfect
from sabba.checks import one_of, whole
from sabba.exact.weighted_front import WeightedFront
from sabba.problem import Problem
from sabba.result import Knee, Result
from sabba.result.records import limited_outputs, recorded_outputs

METHODS = ("auto", "nelder-mead", "direct")
# DIRECT's evaluations for each free weight when it only has to find Nelder-Mead a start.
_SCOUTING = 60
# A share of the front's extent within which two designs are the same point of it.
_SAME_POINT = 1e-3
# Up to this many variables, a Hessian is cheap beside the solves, and its Newton step adds digits.
_POLISHED = 50
_AT_AN_END = "The knee is at an end of the front, where one objective is at its best."


def knee(
    problem: Problem,
    normalize: bool = True,
    *,
    method: str = "auto",
    start: ArrayLike | None = None,
    seed: int = 0,
) -> Knee:
    """The balanced design of an exact problem, found without tracing its front.

    Each set of weights w gives the design that minimises the weighted sum of the objectives. The
    knee is where a change of w moves all objectives most alike: where MCF, the largest ratio
    between their rates of change, is least. A straight or concave front has no knee; the answer is
    then its middle, with `distinct` false.

    Args:
        problem: A problem with an exact function and two or more objectives. Bounds may be
            infinite. Derivatives come from its `gradient` and `hessian`, from torch if the function
            is written in torch, or from finite differences.
        normalize: Divide each objective by the front's extent, so that units do not matter. False
            is the paper's definition.
        method: "nelder-mead" is local, "direct" is global, and "auto" is DIRECT, then Nelder-Mead.
            With two objectives "auto" needs no search, as the knee has equal weights.
        start: Weights from which Nelder-Mead starts. On its own, it starts from equal ones.
        seed: Decides where the weighted sums are started from.

    Returns:
        The design, with its weights and its MCF.

    Raises:
        SimulationError: The function gave no usable design.

    Examples:
        >>> from sabba import Problem, knee
        >>> problem = Problem(lambda x: (x[0] ** 2, 100 * (x[0] - 2) ** 2), [(None, None)], 2)
        >>> knee(problem).x.round(3), knee(problem, normalize=False).x.round(3)
        (array([1.]), array([1.98]))
    """
    one_of("method", method, METHODS)
    if start is not None and method == "direct":
        raise ValueError("start has no effect with method='direct'; leave one of them out")
    if start is not None and isinstance(problem, Problem):
        start, *more = checked_weights("start", start, problem.outputs.objectives)
        if more:
            raise ValueError(f"start must be one set of weights; got {len(more) + 1}")
    front = WeightedFront(problem, "knee", normalize=normalize, seed=whole("seed", seed, 0))
    front.explore()
    return _find(front, method, None if start is None else np.asarray(start))


def knee_on_front(problem: Problem, result: Result) -> Knee:
    """The knee of an exact `problem`, normalised by the front in `result` and started from it."""
    outputs, nadir = problem.outputs, result.settings.get("nadir")
    caps = None if nadir is None else outputs.flip(np.array(nadir))
    seed = result.settings.get("seed") or 0
    front = WeightedFront(problem, "knee", normalize=True, seed=seed, caps=caps)
    if len(result.x) < outputs.m:
        front.explore()
    else:
        front.adopt(problem.variables.to_unit(result.x), outputs.flip(result.values))
    return _find(front, "auto", None)


def checked_weights(name: str, given: Any, objectives: tuple[str, ...]) -> Array:
    """(n, m): one or several sets of weights, each scaled to sum to one."""
    try:
        weights = np.atleast_2d(np.array(given, dtype=float))
    except (TypeError, ValueError):
        weights = np.empty(0)
    if weights.ndim != 2 or weights.shape[1] != len(objectives) or len(weights) == 0:
        raise ValueError(
            f"{name} must have one number for each objective ({', '.join(objectives)}); "
            f"got {given!r}"
        )
    if not (np.isfinite(weights).all() and (weights >= 0).all() and weights.any(axis=1).all()):
        raise ValueError(f"{name} must be finite, not negative, and not all zero; got {given!r}")
    return weights / weights.sum(axis=1, keepdims=True)


def _find(front: WeightedFront, method: str, start: Array | None) -> Knee:
    equal, count = np.full(front.m, 1 / front.m), int(front.varies.sum())
    # Whether a front bulges does not depend on its units, so it is judged in its extents.
    balanced = _solved(front, front.units / front.extent)
    if count < 2:
        return _answer(front, balanced, equal, np.nan, NO_TRADE_OFF, distinct=False)
    points = front.normalized()
    bulges = bulge(points, np.full(count, 1 / count)) > BULGE
    if (count > 2 and bends(points)) or (bulges and method != "auto"):
        sample, weights, mcf = _search(front, method, start)
        if sample is not None and np.isfinite(mcf):
            return _answer(front, sample, weights, mcf)
    if not bulges:
        ray = Ray.through(front.ideal, front.extent, front.extent)
        if (middle := shoot(front.solver, ray, Effort.GLOBAL).sample) is None:
            raise front.failure("the largest objective")
        return _answer(front, middle, equal, np.nan, NO_BULGE, distinct=False)
    lowest = balanced if (front.units == front.extent).all() else _solved(front, equal)
    if count > 2:
        return _answer(front, lowest, equal, np.nan, NO_SENSITIVITY)
    if front.model.dimension <= _POLISHED:
        lowest = front.sensitivity(equal)[0] or lowest
    at_an_end = ((lowest.values - front.ideal) / front.extent).max() > 1 - _SAME_POINT
    return _answer(front, lowest, equal, 1.0, _AT_AN_END if at_an_end else "")


def _solved(front: WeightedFront, weights: Array) -> Sample:
    if (sample := front.solve(weights, Effort.GLOBAL)) is None:
        raise front.failure("the sum of the objectives")
    return sample


def _search(
    front: WeightedFront, method: str, start: Array | None
) -> tuple[Sample | None, Array, float]:
    """Problem (4.1): the design, the weights and the MCF of the best weights found."""
    varies, count = front.varies, int(front.varies.sum())
    first = np.ones(count) if start is None or not start[varies].any() else start[varies]

    def all_weights(own: Array) -> Array:
        # An objective that is constant on the front still needs a weight, to be held there.
        weights = np.full(front.m, 1 / front.m)
        weights[varies] = own * (count / front.m)
        return weights

    def change(own: Array) -> float:
        return front.change(all_weights(own))

    def best() -> Array:
        if method == "direct":
            return by_direct(change, count)
        own = first / first.sum()
        if method == "nelder-mead":
            return by_nelder_mead(change, own)
        if is_perfect(change(own)):
            return own
        starts = [by_direct(change, count, _SCOUTING), *([] if start is None else [own])]
        starts = [each for each in starts if np.isfinite(change(each))]
        return min((by_nelder_mead(change, each) for each in starts), key=change, default=own)

    for _ in range(2):
        weights = all_weights(best())
        # The search started each weighted sum from its neighbours, and may have followed a local
        # minimum. If a full search finds another, the next round starts from that one.
        followed, sample = (
            front.sensitivity(weights)[0],
            front.sensitivity(weights, Effort.GLOBAL)[0],
        )
        if followed is None or sample is None:
            break
        if (np.abs(sample.values - followed.values) <= _SAME_POINT * front.extent).all():
            break
        front.forget()
    return sample, weights, front.change(weights)


def _answer(
    front: WeightedFront,
    sample: Sample,
    weights: Array,
    mcf: float,
    message: str = "",
    distinct: bool = True,
) -> Knee:
    model, outputs = front.model, front.model.problem.outputs
    if model.failed:
        reason = model.failures[0].reason
        message += f" {model.failed} call(s) failed and were avoided; the first time, {reason}."
    return Knee(
        x=model.variables.to_user(sample.design),
        values=outputs.flip(sample.values),
        errors=np.zeros(front.m),
        limited=limited_outputs(outputs, Box(sample.rows)),
        recorded=recorded_outputs(outputs, model.recorded(sample.design)),
        cost=float(model.evaluations),
        schema=model.problem.schema,
        weights=weights,
        mcf=mcf,
        distinct=distinct,
        message=message.strip(),
    )
