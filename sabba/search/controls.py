"""Under common random numbers: which designs to measure in full, so that the others can borrow."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from fidelity import pairing
from fidelity.box import Array
from fidelity.pairing import FEWEST_PAIRED
from sabba.core import common_numbers
from sabba.core.loop import Context
from sabba.core.targets import PrecisionTarget

# A control may get these multiples of the replications that its own box needs.
_MULTIPLES = (1.0, 1.3, 1.7, 2.3, 3.0)
# What a control leaves has a longer tail than the output, and its box allows for that.
_CAUTION = 1.5
# A control must be expected to save this share of the whole.
_WORTH = 0.05
# A pilot has this share of the replications that the dearest design needs, up to this many.
_PILOT, _LONGEST_PILOT = 0.05, 2048


def pilots(targets: list[PrecisionTarget], needed: Array) -> list[PrecisionTarget]:
    """A round's `targets`, cut short where the designs have shown their noise and correlation."""
    length = np.clip(_PILOT * needed.max(), FEWEST_PAIRED, _LONGEST_PILOT)
    counts = np.ceil(np.minimum(length, needed / 2)).tolist()
    return [replace(t, effort=n, samples=int(n)) for t, n in zip(targets, counts, strict=True)]


def after_pilots(context: Context, targets: list[PrecisionTarget]) -> list[PrecisionTarget]:
    """The same `targets` in full. Those of the controls, which are appointed here, are tighter.

    Only variances decide, so no box is chosen for its luck.
    """
    archive = context.archive
    piloted = [t.row for t in targets if t.strict and t.samples and not archive.failed[t.row]]
    targets, rows = [replace(t, samples=0) if t.strict else t for t in targets], np.array(piloted)
    if len(rows) < 2 or not all(paired := common_numbers.paired(context, rows)):
        return targets
    wanted = np.array([t.target / ndtri(t.alpha / 2) for t in targets if t.row in piloted])
    needed = archive.samples[rows] * (archive.std[rows] / wanted).T ** 2
    multiples = plan(needed, pairing.correlations([each for each in paired if each]))[1]
    archive.set(rows, control=multiples > 0)
    tighter = dict(zip(piloted, np.sqrt(multiples.clip(1)).tolist(), strict=True))
    return [replace(t, target=t.target / tighter.get(t.row, 1.0)) for t in targets]


def plan(needed: Array, rho: Array) -> tuple[Array, Array]:
    """The replications to expect for each design, and its multiple if it is a control, else 0.

    `needed` (outputs, k) are those for a box of its own, and `rho` (outputs, k, k) the correlation
    of one replication, or 0 for an output that cannot borrow. With N for its control, a design
    needs n (1 - rho^2) / (1 - rho^2 n / N) in place of n.
    """
    own = needed.max(axis=0).clip(1)
    costs, multiples = own.copy(), np.zeros(len(own))
    while True:
        best = (1 - _WORTH) * costs.sum(), -1, 0.0, costs
        for i in np.flatnonzero(multiples == 0).tolist():
            for multiple in _MULTIPLES:
                room = 1 - rho[:, i] ** 2 * needed / (multiple * own[i])
                share = _CAUTION * (1 - rho[:, i] ** 2) / np.maximum(room, 1e-9)
                paired = (needed * np.minimum(share, 1)).max(axis=0).clip(FEWEST_PAIRED)
                then = np.where(multiples > 0, costs, np.minimum(costs, paired))
                then[i] = multiple * own[i]
                if then.sum() < best[0]:
                    best = then.sum(), i, multiple, then
        if best[1] < 0:
            return costs, multiples
        _, i, multiples[best[1]], costs = best
