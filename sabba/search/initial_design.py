"""The space-filling designs: a few to start from, and the wide cover against hidden wells."""

from __future__ import annotations

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from fidelity.box import Indices, Mask
from fidelity.statistics import FEWEST_REPLICATIONS
from sabba.core.loop import SEARCH, Context
from sabba.core.targets import PrecisionTarget
from sabba.core.training_data import compare_repeats
from sabba.search.ladder import Ladder, Rung

# In two variables, 128 designs leave no room for a well whose deviation is 5% of the range. Half as
# many miss it one time in three. A line needs a quarter of them, and many variables more.
_COVER, _PER_VARIABLE = 128, 12
# Each contradiction between a provider's levels has this many more designs audited.
_AUDITS_PER_CONTRADICTION = 4
# An earlier result stands in for no design further off than this, as another unordered value is.
_REACH = 0.99

Spread = list[tuple[int, Rung | None]]


class InitialDesign:
    """One Sobol' sequence, whose state is the archive. `cost` is about that of one design.

    Attributes:
        even: Whether the designs could be spread over the whole region.
    """

    def __init__(self, context: Context, cost: float, alpha: float) -> None:
        self._context, self._archive, options = context, context.archive, context.options
        d, self._alpha = context.region.dimension, alpha
        usual = _COVER // 4 if d == 1 else max(_COVER, _PER_VARIABLE * d)
        self.u = context.region.spread(options.strategy.first_designs or usual, context.rng(SEARCH))
        self.even, count = not context.region.clustered, 2.0 * d + 2
        if not options.answers_first:
            # These strategies and surrogates start from the cover, less a part to test them on.
            room = min(options.budget / max(cost, 1e-300), options.designs or np.inf)
            count = max(
                count,
                min(room / 3, len(self.u) * (1 if options.strategy.default_surrogate else 0.75)),
            )
        self._first, self._pilot = int(min(count, len(self.u))), min(2 * d + 2, len(self.u))
        self.audited = 0

    @property
    def unbounded(self) -> bool:
        """Whether the provider has answered for the first few designs, and given no bound."""
        archive = self._archive
        return archive.measured.sum() >= self._pilot and not archive.bounded().any()

    def first(self, ladder: Ladder) -> list[PrecisionTarget]:
        """What must be run before a surrogate is fitted. An added row is put to the test too."""
        archive, budget = self._archive, self._context.options.budget
        pilot = min(ladder.pilot(len(self.u), budget) or self._pilot, len(self.u))
        for rung, count in ((None, pilot), (ladder.cheapest, self._first)):
            if lacking := self._lacking(rung, count):
                return self.targets(lacking, ladder)
        # Those of the wide cover wait for their turn.
        if rows := sorted(set(self._unanswered(ladder)) - set(self.rows().tolist())):
            return [ladder.through(self._target(r, int(archive.level[r])), None) for r in rows]
        added = np.flatnonzero(archive.added())
        if len(added) and not np.isin(archive.site[~archive.added()], archive.site[added]).any():
            return [self._target(archive.append(archive.u[added[0]]))]
        return []

    def rows(self) -> Indices:
        """The archive's rows for the spread designs that it has."""
        return np.array([row for row in self._rows(len(self.u)) if row is not None], dtype=np.intp)

    def lacking(self, ladder: Ladder) -> Spread:
        """The designs of the cover that are still to be run, each with its level."""
        quotas = ladder.quotas(len(self.u), self.rows())
        spread = [each for rung, count in quotas for each in self._lacking(rung, count)]
        unanswered = self._unanswered(ladder)
        spread += [(i, None) for i, row in enumerate(self._rows(len(self.u))) if row in unanswered]
        return list(dict.fromkeys(spread))

    def targets(self, designs: Spread, ladder: Ladder) -> list[PrecisionTarget]:
        """Those of the first level among `designs`, as far as the `designs` option allows."""
        archive, targets = self._archive, []
        rows = self._rows(len(self.u))
        for i, rung in (each for each in designs if each[1] == designs[0][1]):
            if (row := rows[i]) is None:
                known = archive.find(self.u[i]) is not None
                row = archive.append(self.u[i]) if known else self._context.row_at(self.u[i])
            if row is not None:
                targets.append(ladder.through(self._target(row, int(archive.level[row])), rung))
        return targets

    def audits(self) -> list[PrecisionTarget]:
        """One more level for a few designs, whether or not they look good.

        A design dropped on a biased level is never refined otherwise, so the bias would not show.
        """
        archive, share = self._archive, self._context.options.strategy.audit
        more = _AUDITS_PER_CONTRADICTION * archive.contradicted.max()
        count = min(int(np.ceil(share * len(self.u))) + more, len(self.u))
        rows = [archive.find(u) for u in self.u[self.audited : count]]
        self.audited, bounded = max(self.audited, int(count)), archive.bounded()
        return [
            self._target(row, int(archive.level[row]))
            for row in rows
            if row is not None and bounded[row] and not (archive.samples[row] or archive.final[row])
        ]

    def _lacking(self, rung: Rung | None, count: int) -> Spread:
        archive, ended, spared = self._archive, self._ended(), self._spared()
        return [
            (i, rung)
            for i, row in enumerate(self._rows(count))
            if not spared[i]
            and (
                row is None
                or not (
                    ended[row] or (rung and archive.levels.tried(rung.level, archive.site[row]))
                )
            )
        ]

    def _unanswered(self, ladder: Ladder) -> list[int]:
        """The sites of which a cheaper level said nothing, and the truth was not yet asked."""
        asked = self._archive.site[self._ended() & ~self._archive.added()]
        return [int(site) for site in np.setdiff1d(ladder.unanswered(), asked)]

    def _ended(self) -> Mask:
        archive = self._archive
        return archive.bounded() | archive.failed | archive.stalled(slice(None)).any(axis=1)

    def _rows(self, count: int) -> list[int | None]:
        """The row of each of the first designs. An added row counts until one is contradicted."""
        archive = self._archive
        sites = [archive.find(u) for u in self.u[:count]]
        if not (archive.added().any() and compare_repeats(archive)[0].any()):
            return sites
        run = {int(archive.site[row]): int(row) for row in np.flatnonzero(~archive.added())[::-1]}
        return [None if site is None else run.get(site) for site in sites]

    def _spared(self) -> Mask:
        """The designs that an earlier result stands in for, each for one at most.

        It must lie as near as the designs do to each other, and be about as precise as they are.
        The first few are always run, since they show the noise and the cheaper levels.
        """
        archive, spared = self._archive, np.zeros(len(self.u), dtype=bool)
        added, run = archive.added() & archive.bounded(), ~archive.added() & archive.bounded()
        if not (added.any() and run.any()) or compare_repeats(archive)[0].any():
            return spared
        first = archive.error[run][: self._pilot].max(axis=0)
        added &= (archive.error <= np.maximum(first, 1e-3 * np.ptp(archive.center[run], 0))).all(1)
        embedded = self._context.problem.variables.one_hot
        u, earlier = embedded(self.u), embedded(archive.u[np.unique(archive.site[added])])
        reach = min(float(np.median(KDTree(u).query(u, k=[2])[0])), _REACH)
        far = cdist(u[self._pilot :], earlier) > reach
        designs, results = linear_sum_assignment(far)
        spared[self._pilot + designs[~far[designs, results]]] = True
        return spared

    def _target(self, row: int, level: int = 0) -> PrecisionTarget:
        anything = np.full(len(self._context.problem.outputs), np.inf)
        return PrecisionTarget(row, level, anything, self._alpha, FEWEST_REPLICATIONS)
