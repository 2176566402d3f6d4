"""What the default optimizer reports: its designs, its band, and why it stopped."""

from __future__ import annotations

import numpy as np

from fidelity.box import Indices, Mask
from fidelity.dominance import dominated_by, pareto_mask
from fronts.band import thin
from sabba import refiner
from sabba.loop import Context, Findings, Verdict
from sabba.result import Status
from sabba.search.candidates import Predictor
from sabba.search.outlook import Outlook
from sabba.search.coverage import Coverage
from sabba.search.picks import unverified_picks
from sabba.tolerance import Scale

# A run that stops early reports its best measured design on rays this many tolerances apart.
_EARLY_SPACING = 3.0


def gather(
    context: Context, outlook: Outlook, predictor: Predictor, reportable: Mask, converged: bool
) -> Findings:
    archive, m, boxes = context.archive, outlook.m, outlook.boxes
    sites = predictor.evidence.sites
    # The measured designs come first among the candidates, in the order of their sites.
    known = np.isin(archive.site, sites) & archive.bounded()
    candidate = np.searchsorted(sites, archive.site).clip(max=len(sites) - 1)
    beaten = dominated_by(boxes.lower[: len(sites)], boxes.upper[outlook.pessimistic])
    alive = known & ((outlook.excess.lower <= 0).all(axis=1)[: len(sites)] & ~beaten)[candidate]
    notices = []
    if (
        ((outlook.excess.lower <= 0).all(axis=1) & outlook.candidates.may_work)
        & ~outlook.possible
        & (outlook.depth > outlook.allowed)
    ).any():
        notices.append(
            "Some designs within half a margin of a limit could not be decided, and may be better "
            "than the front shown. Smaller margins would decide more of them."
        )
    if not context.options.verify:
        picks = unverified_picks(outlook)
        found, unmeasured = outlook.candidates[picks], np.zeros(len(picks), dtype=bool)
        return Findings(
            found.u,
            found.boxes,
            unmeasured,
            np.full(len(picks), -1),
            alive,
            outlook.scale,
            outlook.band(),
            notices,
        )
    rows = np.flatnonzero(reportable & known)
    rows = rows[np.unique(candidate[rows], return_index=True)[1]]
    if converged:
        rows = _needed(outlook, predictor, rows, candidate[rows], archive.center[rows, :m])
    else:
        likely = known & (outlook.has_room(0.0)[: len(sites)])[candidate]
        best = np.flatnonzero(likely)[
            np.argsort(archive.error[likely, :m].max(axis=1), kind="stable")
        ]
        best = best[np.unique(candidate[best], return_index=True)[1]]
        best = best[pareto_mask(boxes.center[candidate[best]])]
        rows = np.union1d(
            rows[alive[rows]], best[thin(boxes.upper[candidate[best]], _EARLY_SPACING)]
        )
    return Findings(
        archive.u[rows],
        archive.boxes(rows),
        archive.measured[rows],
        rows,
        alive,
        outlook.scale,
        outlook.band(),
        notices,
    )


def _needed(
    outlook: Outlook, predictor: Predictor, rows: Indices, picks: Indices, values: np.ndarray
) -> Indices:
    """`rows` without those that another dominates, as far as the coverage can spare them."""
    kept = np.ones(len(rows), dtype=bool)
    for i in np.flatnonzero(~pareto_mask(values)):
        kept[i] = False
        kept[i] = Coverage(outlook, predictor.belief, picks[kept]).gap > 1
    return rows[kept]


def final_verdict(context: Context, outlook: Outlook, converged: bool) -> Verdict:
    """The verdict when nothing is left to evaluate."""
    archive, problem, options = context.archive, context.problem, context.options
    if len(outlook.pessimistic) == 0 and problem.outputs.limited:
        rows = archive.bounded()
        x = problem.variables.to_user(archive.u[rows])
        return refiner.infeasible_verdict(
            problem.outputs, problem.variables.names, x, archive.center[rows]
        )
    if not converged:
        rows = np.flatnonzero(archive.bounded() & archive.stalled(slice(None)).any(axis=1))
        too_wide = (archive.error[rows, : outlook.m] > outlook.scale.tolerance / 2).any()
        return stalled(context, outlook.scale, rows) if too_wide else no_progress(outlook)
    rests = (
        ""
        if options.verify
        else " No design was measured to the tolerance, so this rests on the surrogate; realize() measures the one you choose."
    )
    return Verdict(
        Status.CONVERGED,
        f"With {100 * options.confidence:g}% confidence, the designs are within their errors, they "
        f"cover the front to twice the tolerance, and the true front lies in the band.{rests}",
    )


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


def nothing_to_fit(context: Context) -> Verdict:
    archive, outputs = context.archive, context.problem.outputs
    rows = np.flatnonzero(archive.measured & ~archive.bounded())
    if len(rows):
        return refiner.stalled_verdict(archive, outputs, rows, np.full(len(outputs), 1e300))
    return Verdict(
        Status.FAILED,
        "The simulator failed on nearly every design; see diagnostics.failures for the reasons.",
    )
