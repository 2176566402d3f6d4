"""Why the default optimizer stopped, and what to do next."""

from __future__ import annotations

import numpy as np

from fidelity.box import Indices
from sabba import refiner
from sabba.loop import Context, Verdict
from sabba.result import Status
from sabba.search.outlook import Outlook
from sabba.tolerance import Scale


def final(context: Context, outlook: Outlook, converged: bool) -> Verdict:
    """The verdict when nothing is left to evaluate."""
    archive, problem, options = context.archive, context.problem, context.options
    if len(outlook.pessimistic) == 0 and problem.outputs.limited:
        rows = archive.bounded()
        x = problem.variables.to_user(archive.u[rows])
        return refiner.infeasible_verdict(
            problem.outputs, problem.variables.names, x, archive.center[rows]
        )
    if not converged:
        stuck = np.flatnonzero(archive.bounded() & archive.stalled(slice(None)).any(axis=1))
        too_wide = (archive.error[stuck, : outlook.m] > outlook.scale.tolerance / 2).any()
        return stalled(context, outlook.scale, stuck) if too_wide else no_progress(outlook)
    message = (
        f"With {100 * options.confidence:g}% confidence, the designs are within their errors, they "
        "cover the front to twice the tolerance, and the true front lies in the band."
    )
    if not options.verify:
        message += (
            " No design was measured to the tolerance, so this rests on the surrogate; realize() "
            "measures the one you choose."
        )
    return Verdict(Status.CONVERGED, message)


def stalled(context: Context, scale: Scale, rows: Indices) -> Verdict:
    needed = np.r_[scale.tolerance, scale.margins] / 2
    return refiner.stalled_verdict(context.archive, context.problem.outputs, rows, needed)


def no_progress(outlook: Outlook) -> Verdict:
    worst = np.argmax(np.where(outlook.possible, outlook.promise, -np.inf))
    name = outlook.outputs.objectives[np.argmax(outlook.boxes.error[worst])]
    return Verdict(
        Status.STALLED,
        f"The band stopped narrowing before {name!r} reached its tolerance: the surrogate cannot "
        "follow the outputs that closely. They may jump, or their errors may be understated. "
        "Loosen the tolerance or narrow the variables' bounds.",
    )


def contradicted(name: str) -> Verdict:
    return Verdict(
        Status.STALLED,
        f"{name!r} cannot be brought to its tolerance, because its errors do not hold. Widen "
        "the errors of the cheap levels, or start from a finer one.",
    )


def too_many_designs(most: int) -> Verdict:
    return Verdict(
        Status.BUDGET,
        f"The limit of {most:,} designs was reached before the tolerance. Raise designs, or loosen "
        "the tolerance.",
    )


def nothing_to_fit(context: Context) -> Verdict:
    archive, outputs = context.archive, context.problem.outputs
    rows = archive.measured & ~archive.bounded()
    if rows.any():
        name = outputs.names[int(np.isinf(archive.error[rows]).sum(axis=0).argmax())]
        return Verdict(
            Status.STALLED,
            f"{name!r} got no error bound on {rows.sum()} designs, so it cannot reach its "
            "tolerance. Check that this output converges as fidelity rises.",
        )
    return Verdict(
        Status.FAILED,
        "The simulator failed on nearly every design; see diagnostics.failures for the reasons.",
    )
