"""Why the default optimizer stopped, and what to do next."""

from __future__ import annotations

import numpy as np

from fidelity.box import Box, Indices, Mask
from fronts.band import HEIGHT, epsilons
from sabba.core import refiner
from sabba.core.loop import Context, Termination
from sabba.core.tolerance import Scale
from sabba.result import Status
from sabba.search.candidates import Predictor
from sabba.search.outlook import Outlook


def final(context: Context, outlook: Outlook, predictor: Predictor, converged: bool) -> Termination:
    """The termination when nothing is left to evaluate."""
    archive, problem, options = context.archive, context.problem, context.options
    if len(outlook.pessimistic) == 0 and problem.outputs.limited:
        rows = archive.bounded()
        x = problem.variables.to_user(archive.u[rows])
        return refiner.infeasible_termination(
            problem.outputs, problem.variables.names, x, archive.center[rows]
        )
    if not converged:
        stuck = np.flatnonzero(archive.bounded() & archive.stalled(slice(None)).any(axis=1))
        too_wide = (archive.error[stuck, : outlook.m] > outlook.scale.tolerance / 2).any()
        return stalled(context, outlook.scale, stuck) if too_wide else no_progress(outlook)
    if (unbounded := _ahead(context, outlook, predictor, predictor.unbounded)).any():
        return _no_bound(context, unbounded)
    refined = archive.failed & (archive.measured | (archive.alpha > 0))
    if (lost := _ahead(context, outlook, predictor, refined)).any():
        return Termination(
            Status.STALLED,
            f"{lost.sum()} design(s) that may beat the front shown failed while being refined, so "
            "they did not reach the tolerance. Mend the cause, or raise timeout.",
        )
    message = (
        f"With {100 * options.confidence:g}% confidence, the designs are within their errors, they "
        "cover the front to twice the tolerance, and the true front lies in the band."
    )
    if not options.verify:
        message += (
            " No design was measured to the tolerance, so this rests on the surrogate; realize() "
            "measures the one you choose."
        )
    if outlook.undecided:
        message += (
            " This leaves out designs within half a margin of a limit, which may be better still; "
            "smaller margins would decide more of them."
        )
    if archive.failed.any() or predictor.unbounded.any():
        message += " It leaves out the regions in which the simulator gave no estimate."
    return Termination(Status.CONVERGED, message)


def _ahead(context: Context, outlook: Outlook, predictor: Predictor, rows: Mask) -> Mask:
    """Those of the archive's `rows` that are expected to beat the band, and meet their limits."""
    archive, ahead = context.archive, rows.copy()
    if rows.any():
        expected = predictor(archive.u[rows]).boxes.center
        values = Box(np.where(archive.measured[rows, None], archive.center[rows], expected))
        points = values.center[:, : outlook.m] / outlook.scale.tolerance
        ahead[rows] = epsilons(points, outlook.boxes.upper[outlook.pessimistic])[0] > HEIGHT
        ahead[rows] &= (outlook.outputs.excess(values).center <= 0).all(axis=1)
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


def no_progress(outlook: Outlook) -> Termination:
    worst = np.argmax(np.where(outlook.possible, outlook.promise, -np.inf))
    name = outlook.outputs.objectives[np.argmax(outlook.boxes.error[worst])]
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
    return Termination(
        Status.FAILED,
        "The simulator failed on nearly every design; see diagnostics.failures for the reasons.",
    )
