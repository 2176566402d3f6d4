"""The stopping rule: whether the promise stands, or why it does not, and what to do next."""

from __future__ import annotations

import numpy as np

from fidelity.box import Box, Indices, Mask
from fronts.band import HEIGHT, MOST_OBJECTIVES, epsilons
from sabba.core import refiner
from sabba.core.loop import Context, Termination
from sabba.core.tolerance import Scale
from sabba.result import Status
from sabba.search.front_bounds import FrontBounds
from sabba.search.jumps import Edge


def final(context: Context, bounds: FrontBounds, converged: bool, *, even: bool) -> Termination:
    """The termination when nothing is left to evaluate. `even` is that of the initial design."""
    archive, problem, options = context.archive, context.problem, context.options
    if len(bounds.pessimistic) == 0 and problem.outputs.limited:
        rows = archive.bounded()
        x = problem.variables.to_user(archive.u[rows])
        return refiner.infeasible_termination(
            problem.outputs, problem.variables, x, archive.center[rows]
        )
    if not (bounds.possible & ~bounds.beaten).any() and not bounds.touches.all():
        return Termination(
            Status.INFEASIBLE,
            "No part of the front lies within the limits on the objectives. Loosen those limits.",
        )
    if not converged:
        stuck = np.flatnonzero(archive.bounded() & archive.stalled(slice(None)).any(axis=1))
        too_wide = (archive.error[stuck, : bounds.m] > bounds.scale.tolerance / 2).any()
        return stalled(context, bounds.scale, stuck) if too_wide else no_progress(bounds)
    if ended := beaten_by_the_unknown(context, bounds):
        return ended
    if not even:
        return _clustered()
    message = f"With {100 * options.confidence:g}% confidence, the designs are within their errors"
    if bounds.m <= MOST_OBJECTIVES:
        message += (
            ", they cover the front to twice the tolerance, and the true front lies in the band."
        )
    else:
        message += ", and they cover the front to twice the tolerance."
    if not options.verify:
        message += (
            " No design was measured to the tolerance, so this rests on the surrogate; realize() "
            "measures the one you choose."
        )
    if bounds.undecided:
        message += (
            " This leaves out designs within half a margin of a limit, which may be better still; "
            "smaller margins would decide more of them."
        )
    if archive.failed.any() or bounds.predictor.unbounded.any():
        message += " It leaves out the regions in which the simulator gave no estimate."
    return Termination(Status.CONVERGED, message)


def beaten_by_the_unknown(context: Context, bounds: FrontBounds) -> Termination | None:
    """No promise stands while designs that could not be measured are expected to beat the front."""
    archive = context.archive
    if (unbounded := _ahead(context, bounds, bounds.predictor.unbounded)).any():
        return _no_bound(context, unbounded)
    refined = archive.failed & (archive.measured | (archive.alpha > 0))
    if (lost := _ahead(context, bounds, refined)).any():
        return Termination(
            Status.STALLED,
            f"{lost.sum()} design(s) that may beat the front shown failed while being refined, so "
            "they did not reach the tolerance. Mend the cause, or raise timeout.",
        )
    return None


def _ahead(context: Context, bounds: FrontBounds, mask: Mask) -> Mask:
    """Those of the rows in `mask` that are expected to beat the band, and meet their limits."""
    archive, rows = context.archive, np.flatnonzero(mask)
    ahead = np.zeros(len(archive), dtype=bool)
    if len(rows):
        expected = bounds.predictor(archive.u[rows]).center
        values = Box(np.where(archive.measured[rows, None], archive.center[rows], expected))
        points = values.center[:, : bounds.m] / bounds.scale.tolerance
        ahead[rows] = epsilons(points, bounds.upper[bounds.pessimistic])[0] > HEIGHT
        ahead[rows] &= (bounds.outputs.excess(values).center <= 0).all(axis=1)
    return ahead


def _no_bound(context: Context, rows: Mask) -> Termination:
    unbounded = np.isinf(context.archive.error[rows]).sum(axis=0)
    return Termination(
        Status.STALLED,
        f"{context.problem.outputs.names[int(unbounded.argmax())]!r} got no error bound on "
        f"{rows.sum()} design(s), so it cannot reach its tolerance. Check that this output "
        "converges as fidelity rises.",
    )


def stalled(context: Context, scale: Scale, rows: Indices) -> Termination:
    needed = np.r_[scale.tolerance, scale.margins] / 2
    return refiner.stalled_termination(context.archive, context.problem.outputs, rows, needed)


def no_progress(bounds: FrontBounds) -> Termination:
    worst, outputs = int(bounds.rank.argmax()), bounds.outputs
    if not bounds.sure[worst] and (bounds.most_excess[worst] > 0).any():
        name = outputs.limited[int(bounds.most_excess[worst].argmax())]
        return Termination(
            Status.STALLED,
            f"The limit on {name!r} could not be decided for designs that may beat the front. Give "
            "it a larger margin or a wider range, or return a quantity that passes it smoothly.",
        )
    name = outputs.objectives[int(bounds.error[worst].argmax())]
    return Termination(
        Status.STALLED,
        f"The band stopped narrowing before {name!r} reached its tolerance: the surrogate cannot "
        "follow the outputs that closely. They may jump, or their errors may be understated. "
        "Loosen the tolerance or narrow the variables' bounds.",
    )


def contradicted(name: str) -> Termination:
    return Termination(
        Status.STALLED,
        f"{name!r} cannot be brought to its tolerance, because its errors do not hold. Widen "
        "the errors of the cheap levels, or start from a finer one.",
    )


def noisy(name: str, difference: float) -> Termination:
    return Termination(
        Status.STALLED,
        f"{name!r} is not exact: two runs of one design differ by {difference:.3g}, which is "
        "too much for its tolerance. Wrap the simulator in sabba.MonteCarlo, to average it.",
    )


def jump(context: Context, edge: Edge) -> Termination:
    archive, problem = context.archive, context.problem
    texts = problem.variables.texts(problem.variables.to_user(archive.u[edge.low]))
    where = ", ".join(f"{n} = {t}" for n, t in zip(problem.variables.names, texts, strict=True))
    size = archive.center[edge.high, edge.j] - archive.center[edge.low, edge.j]
    return Termination(
        Status.STALLED,
        f"{problem.outputs.names[edge.j]!r} jumps by about {size:.3g} near the front, at {where}. "
        "No surrogate can bound it there, so nothing is promised. Optimize each side apart, with "
        "bounds or constraints, or ask for a tolerance wider than the jump.",
    )


def _clustered() -> Termination:
    return Termination(
        Status.STALLED,
        "The front was resolved as far as it was seen, but designs could not be spread over all "
        "that the constraints allow, so nothing is promised. State the constraints as linear ones "
        "or as bounds, or solve an equality for one variable.",
    )


def out_of_budget(context: Context) -> Termination:
    options, spent = context.options, float(context.archive.cost.sum())
    if context.left() < options.budget - spent:
        what, advice = f"time limit of {options.time_limit:g} s", options.way_on
    else:
        what = f"budget of {options.budget:g}"
        advice = (
            "Raise budget or loosen the tolerance; with path, the run goes on from where it is."
        )
    return Termination(Status.BUDGET, f"The {what} did not reach to the tolerance asked. {advice}")


def too_many_designs(most: int) -> Termination:
    return Termination(
        Status.BUDGET,
        f"The limit of {most:,} designs was reached before the tolerance. Raise designs, or loosen "
        "the tolerance.",
    )


def nothing_to_fit(context: Context) -> Termination:
    archive = context.archive
    if (rows := archive.measured & ~archive.bounded()).any():
        return _no_bound(context, rows)
    if context.designs_left() == 0 and not archive.failed.any():
        return too_many_designs(archive.designs)
    return Termination(
        Status.FAILED,
        "The simulator failed on nearly every design; see diagnostics.failures for the reasons.",
    )
