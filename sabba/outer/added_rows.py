"""Earlier results under an outside optimizer: those that would be reported are run again."""

from __future__ import annotations

import numpy as np

from fidelity.box import Mask
from sabba.core.archive import Archive


def run_again(archive: Archive, wanted: Mask) -> bool:
    """Withdraw each `wanted` added row for a new one. Returns whether there were any.

    A withdrawn row keeps its centre, and its error in `best`, for `contradicted`.
    """
    rows = np.flatnonzero(wanted & archive.added() & archive.measured)
    archive.set(rows, best=archive.error[rows], error=np.inf, measured=False, final=True)
    for site in np.setdiff1d(archive.site[rows], archive.site[~archive.added()]):
        archive.append(archive.u[site])
    return len(rows) > 0


def contradicted(archive: Archive) -> Mask:
    """The outputs in which a run lies apart from the withdrawn row of its design."""
    run = {archive.site[row]: row for row in np.flatnonzero(archive.bounded() & ~archive.added())}
    old = [
        row
        for row in np.flatnonzero(archive.added() & ~archive.measured)
        if archive.site[row] in run
    ]
    new = [run[archive.site[row]] for row in old]
    apart = np.abs(archive.center[new] - archive.center[old]) - 1e-9 * np.abs(archive.center[old])
    return np.asarray((apart > archive.best[old] + archive.error[new]).any(axis=0))
