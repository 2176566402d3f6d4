"""Planning for a budget: the tightest tolerance at which the front's designs can still be measured.

Search narrows the band, and what it spends loosens the tolerance that is left within reach. They
meet where the band is just narrow enough, and there the designs are confirmed.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from sabba.core.loop import Context
from sabba.search.confirmation import Confirmations
from sabba.search.epsilon_cover import count_picks, likely_picks
from sabba.search.front_bounds import FrontBounds
from sabba.search.ladder import Ladder

# Confirming is planned to take this share of what is left. The rest mends what it brings to light.
CONFIRMING = 0.8
# It starts at the latest when this share of the whole budget is left.
_LAST_CALL = 0.4


@dataclass(frozen=True)
class Bill:
    """What confirming costs at a `multiple` of the tolerance: `count` designs, at a `price` each.

    The price falls with the square of the tolerance, down to `least`.
    """

    multiple: float
    count: int
    price: float
    least: float
    m: int

    @classmethod
    def of(
        cls, bounds: FrontBounds, multiple: float, confirmations: Confirmations, ladder: Ladder
    ) -> Bill:
        rows = bounds.spread_out(bounds.center, likely_picks(bounds), 50)
        needed = confirmations.replications(bounds, rows) if len(rows) else None
        price = ladder.cost(None, None if needed is None else float(needed.mean()))
        least = price if needed is None else ladder.cost(None, float(min(needed.min(), 32)))
        return cls(multiple, count_picks(bounds, multiple), price, least, bounds.m)

    def at(self, multiple: float) -> float:
        ratio = self.multiple / multiple
        return max(self.count * ratio ** (self.m - 1), 1) * max(self.price * ratio**2, self.least)

    def affordable(self, cost: float) -> float:
        """The least multiple of the tolerance, from 1 up, whose confirmations `cost` covers."""
        multiples = np.geomspace(1, 1e4, 700).tolist()
        enough = max(cost, self.at(multiples[-1]))
        return next(multiple for multiple in multiples if self.at(multiple) <= enough)

    def tightened(self, multiple: float, left: float) -> float:
        """The next multiple to aim at, once `multiple` holds with `left` to spend."""
        if multiple == 1:
            return multiple
        tighter = self.affordable(self.at(multiple) + CONFIRMING * left)
        worth_a_step = tighter <= 0.98 * multiple or tighter == 1
        return max(tighter, multiple / 1.4) if worth_a_step else multiple


def is_closing(context: Context, bill: Bill) -> bool:
    """Whether the designs must be confirmed now, as search would leave too little for them."""
    left, spent = context.left(), float(context.archive.cost.sum())
    return left <= _LAST_CALL * (left + spent) and bill.at(1.0) >= CONFIRMING * left / 2


def forecast(context: Context, bill: Bill, cover: float) -> float:
    """The whole cost of reaching the tolerance asked."""
    archive = context.archive
    spent, confirming = float(archive.cost.sum()), float(archive.cost[archive.alpha > 0].sum())
    return max(spent - confirming + cover + 2 * bill.at(1.0), spent)
