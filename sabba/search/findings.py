"""What the default optimizer reports: its designs and its band."""

from __future__ import annotations

from typing import Any

import numpy as np

from fidelity.box import Box, Indices, Mask
from fidelity.dominance import pareto_mask
from fronts.band import thin
from sabba.core.archive import Archive
from sabba.core.loop import Context, Findings
from sabba.search.candidates import Predictor
from sabba.search.coverage import Coverage
from sabba.search.front_band import band_of
from sabba.search.outlook import Outlook
from sabba.search.picks import unverified_picks

# A run that stops early reports its best measured design on rays this many tolerances apart.
_EARLY_SPACING = 3.0
# A converged one reports designs no closer than this, where the coverage allows.
_SPACING = 1.5
# ... and none that lies this far past the end of the front.
_PAST_THE_END = 4.0


def gather(
    context: Context, outlook: Outlook, predictor: Predictor, reportable: Mask, converged: bool
) -> Findings:
    archive, boxes, count = context.archive, outlook.boxes, len(predictor.evidence.sites)
    known = np.isin(archive.site, predictor.evidence.sites) & archive.bounded()
    candidate = predictor.candidates_of(archive.site).clip(max=count - 1)
    may_meet_limits = np.asarray((outlook.excess.lower <= 0).all(axis=1))
    alive = known & (may_meet_limits & ~outlook.beaten)[candidate]
    common: dict[str, Any] = {
        "alive": alive,
        "infeasible": known & ~may_meet_limits[candidate],
        "scale": outlook.scale,
        "band": band_of(outlook),
    }
    if not context.options.verify:
        found = outlook.candidates[unverified_picks(outlook)]
        none = np.full(len(found), -1)
        error = found.boxes.error.copy()
        error[:, : outlook.m] = np.maximum(error[:, : outlook.m], outlook.scale.tolerance)
        return Findings(found.u, Box(found.boxes.center, error), none >= 0, none, **common)
    rows = np.flatnonzero(reportable & known)
    rows = rows[np.unique(candidate[rows], return_index=True)[1]]
    if converged and len(rows):
        rows = rows[_needed(outlook, predictor, archive, rows)]
    else:
        likely = np.flatnonzero(known & outlook.has_room(0.0)[candidate])
        best = likely[np.argsort(archive.error[likely, : outlook.m].max(axis=1), kind="stable")]
        best = best[np.unique(candidate[best], return_index=True)[1]]
        best = best[pareto_mask(boxes.center[candidate[best]])]
        best = best[thin(boxes.upper[candidate[best]], _EARLY_SPACING)]
        rows = rows[alive[rows]]
        rows = np.union1d(rows[thin(boxes.center[candidate[rows]], _SPACING)], best)
    return Findings(archive.u[rows], archive.boxes(rows), archive.measured[rows], rows, **common)


def _needed(outlook: Outlook, predictor: Predictor, archive: Archive, rows: Indices) -> Mask:
    """Leave out the rows that another dominates or crowds, as far as the coverage allows."""
    values = archive.center[rows, : outlook.m] / outlook.scale.tolerance
    picks, everyone = predictor.candidates_of(archive.site[rows]), np.arange(len(rows))

    def covers(kept: Mask) -> bool:
        return Coverage(outlook, predictor, picks[kept]).gap <= 1

    if outlook.scale.flat.all() and covers(only := everyone == values.sum(axis=1).argmin()):
        return only
    # A design far past the front's end is there for a chance tie in one objective.
    inside = (values <= outlook.boxes.center[outlook.core].max(axis=0) + _PAST_THE_END).all(axis=1)
    best = np.flatnonzero(inside)[pareto_mask(values[inside])]
    ends = best[values[best].argmin(axis=0)] if len(best) else best
    for choice in (np.r_[best[thin(values[best], _SPACING)], ends], best):
        if covers(kept := np.isin(everyone, choice)):
            return kept
    kept = np.ones(len(rows), dtype=bool)
    for i in np.setdiff1d(everyone, best):
        kept[i] = False
        kept[i] = not covers(kept)
    return kept
