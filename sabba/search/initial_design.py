"""The cheap designs that are spread over the variables before the surrogate is trusted."""

from __future__ import annotations

import numpy as np

from fidelity.box import Array
from sabba.core.loop import SEARCH, Context
from sabba.core.targets import FEWEST_REPLICATIONS, PrecisionTarget

# In two variables, 128 designs leave no room for a well whose deviation is 5% of the range. Half as
# many miss it one time in three, even without noise.
_COUNT, _PER_VARIABLE, _ON_A_LINE = 128, 12, 32
# This many go first, to learn that the provider gives a bound at all.
_PILOT = 8
# Any other surrogate than the default is fitted to this share, and must predict the rest.
_BEFORE_TESTS = 0.75
# Each contradiction between a provider's levels has this many more designs audited.
_AUDITS_PER_CONTRADICTION = 4


class InitialDesign:
    """Hands them out in stages. `cost` is what one is expected to cost."""

    def __init__(self, context: Context, cost: float) -> None:
        self._context, self._archive, options = context, context.archive, context.options
        d = context.region.dimension
        usual = _ON_A_LINE if d == 1 else max(_COUNT, _PER_VARIABLE * d)
        count = options.strategy.first_designs or usual
        self._u = context.region.spread(count, context.rng(SEARCH))
        # A small budget puts some off, so that a run cut short still finds a front.
        room = min(options.budget / max(cost, 1e-300), options.designs or np.inf)
        self._affordable = max(room / 3, 2 * d + 2)
        if options.strategy.surrogate != "gpytorch":
            self._affordable = min(self._affordable, _BEFORE_TESTS * len(self._u))
        self.given = self.audited = 0

    def __len__(self) -> int:
        return len(self._u)

    @property
    def unbounded(self) -> bool:
        """Whether the provider has answered for the pilot, and given no bound."""
        archive = self._archive
        return archive.measured.sum() >= _PILOT / 2 and not archive.bounded().any()

    def due(self, alpha: float) -> list[PrecisionTarget]:
        """What must be run before the search starts."""
        count = int(min(len(self), self._affordable))
        return self._up_to(min(_PILOT, count), alpha) or self._up_to(count, alpha)

    def rest(self, alpha: float) -> list[PrecisionTarget]:
        """What must be run before it stops."""
        return self._up_to(len(self), alpha)

    def audits(self, alpha: float) -> list[PrecisionTarget]:
        """One more level for a few designs, whether or not they look good.

        A design dropped on a biased level is never refined otherwise, so the bias would not show.
        """
        archive, share = self._archive, self._context.options.strategy.audit
        more = _AUDITS_PER_CONTRADICTION * archive.contradicted.max()
        count = min(int(np.ceil(share * self.given)) + more, self.given)
        rows = [archive.find(u) for u in self._u[self.audited : count]]
        self.audited, bounded = max(self.audited, int(count)), archive.bounded()
        return [
            PrecisionTarget(row, int(archive.level[row]), self._anything(), alpha)
            for row in rows
            if row is not None and bounded[row] and not (archive.samples[row] or archive.final[row])
        ]

    def _up_to(self, count: int, alpha: float) -> list[PrecisionTarget]:
        archive = self._archive
        new = [u for u in self._u[self.given : count] if archive.find(u) is None]
        self.given = max(self.given, count)
        return [
            PrecisionTarget(archive.append(u), 0, self._anything(), alpha, FEWEST_REPLICATIONS)
            for u in new
        ]

    def _anything(self) -> Array:
        return np.full(len(self._context.problem.outputs), np.inf)
