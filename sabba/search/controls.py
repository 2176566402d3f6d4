"""Under common random numbers: which designs to measure in full, so that the others can borrow."""

from __future__ import annotations

import numpy as np

from fidelity.box import Array
from fidelity.pairing import FEWEST_PAIRED

# A control may get these multiples of the replications that its own box needs.
_MULTIPLES = (1.0, 1.3, 1.7, 2.3, 3.0)
# What a control leaves has a longer tail than the output, and its box allows for that.
_CAUTION = 1.5
# A control must be expected to save this share of the whole.
_WORTH = 0.05


def plan_controls(needed: Array, rho: Array) -> tuple[Array, Array]:
    """The replications to expect for each design, and its multiple if it is a control, else 0.

    `needed` (outputs, k) are those for a box of its own, and `rho` (outputs, k, k) the correlation
    of one replication, or 0 for an output that cannot borrow. With N for its control, a design
    needs n (1 - rho^2) / (1 - rho^2 n / N) in place of n.
    """
    own = needed.max(axis=0)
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
