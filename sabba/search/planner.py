"""One wave's decision: search on, confirm the designs to report, or stop."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from fidelity.box import Array, Indices, Mask
from sabba.core import refiner
from sabba.core.loop import Context
from sabba.core.targets import PrecisionTarget
from sabba.search.acquisition import BatchAcquisition, Probe
from sabba.search.candidates import Predictor
from sabba.search.confirmation import Confirmations, width
from sabba.search.coverage import Coverage
from sabba.search.outlook import Outlook
from sabba.search.picks import plan_picks

# A wave may add this share of the designs so far, and of the cost so far. The steps of a long run
# then stay few, and little is spent on a surrogate that the next fit would correct.
_WAVE_DESIGNS, _WAVE_COST = 0.1, 0.3
# Once the band stands, a wave costs at most this share of the confirmed designs, or two of them.
_LATE_WAVE_COST = 0.1
# Designs to report are placed once the gap is within this many times what is allowed.
_NEAR = 4.0
# They are measured once that should leave the band too wide by no more than this many tolerances.
_READY = 0.1
# A wave aims this many tolerances inside what is needed, since the means move as data come in.
_AIM = 0.05
# A long run would crawl, as each fit opens a new small breach. So between these waves, its aim for
# the band moves further inside, between these numbers of tolerances.
_HASTE = (14, 30), (0.0, 0.45)
# It also confirms sooner: the breach that it puts up with grows this many times as much.
_READY_PER_HASTE = 3.0
# Before any design is confirmed, search may cost this share of confirming them all, so that they
# are well placed. It then aims for coverage with this many tolerances to spare.
_PLACING, _PLACING_SPARE = 0.4, 0.1
# The half-width that the surrogate will give a confirmed design, in tolerances: from that design's
# data alone it is the first, and while designs are being placed it is taken as the second.
_CONFIRMED, _CONFIRMED_WARILY = 0.85, 1.3
# Search may spend this share of the confirmations' cost on holes between them. As that is used
# up, holes get designs of their own.
_MENDING = 0.3
_CONFIRMATION_TRIES = 3
# A second look at a design should weigh as much as the first, or up to this many times its need.
_SECOND_LOOK = 8
# Rows that the simpler strategies left within this factor of s2 are not taken up again.
_CLOSE_ENOUGH = 1.1
# A solver's levels are cheap if its deepest cost at most this many times all those before. Until
# the second number of levels has been seen, one design at a time finds that out.
_CHEAP_LEVEL, _LEVELS_TO_JUDGE = 1.5, 3
# The gap reported while something other than the band or the coverage is still missing.
JUST_SHORT = 1.01


@dataclass(frozen=True, eq=False)
class _Cover:
    """The candidates `planned` for confirmation, and the rows to top up, with what they cost."""

    coverage: Coverage
    planned: Indices
    top_ups: Indices
    confirmed: int
    price: float


class Planner:
    """Reads one outlook. `mending` is what search has spent so far on holes in the coverage."""

    def __init__(
        self,
        context: Context,
        confirmations: Confirmations,
        outlook: Outlook,
        predictor: Predictor,
        mending: float,
    ) -> None:
        self._archive, self._options = context.archive, context.options
        self._outputs = context.problem.outputs
        self._confirmations, self._outlook, self._predictor = confirmations, outlook, predictor
        self.mending = mending
        self._cover: _Cover | None = None
        self.gap = outlook.gap

    def refinements(self) -> list[PrecisionTarget]:
        """Take the designs at hand to s2, as the simpler strategies do, needed or not.

        So does "sabba" for a solver whose levels are cheap. A coarse box says little there, since
        its bias does not average out, and a new design would pay for the early levels again.
        """
        archive, strategy, outputs = self._archive, self._options.strategy, self._outputs
        lazy = strategy.drops and strategy.assisted
        if lazy and not self._levels_are_cheap():
            return []
        scale = self._outlook.scale
        taken = refiner.survivors(archive, outputs) if strategy.drops else ~archive.failed
        rows = np.flatnonzero(taken & archive.measured & (archive.alpha == 0))
        wanted = refiner.targets(archive, outputs, rows, width(scale), scale.margins)
        rows, wanted, ratio = refiner.unrefined(archive, rows, wanted)
        todo = ratio > _CLOSE_ENOUGH
        if strategy.assisted and len(rows):
            error = self._predictor(archive.u[rows]).boxes.error[:, : outputs.m]
            todo &= (error > scale.answer).any(axis=1)
            most = max(self._options.batch, _WAVE_DESIGNS * len(archive))
            if lazy:
                todo &= ~self._outlook.beaten[self._candidates_of(rows)]
                most = most if len(archive.level_costs) >= _LEVELS_TO_JUDGE else 1
            todo &= np.cumsum(todo) <= most
        alpha = self._confirmations.usual_alpha()
        return self._pending(
            [
                PrecisionTarget(int(row), int(archive.level[row]), target, alpha, strict=True)
                for row, target in zip(rows[todo], wanted[todo], strict=True)
            ]
        )

    def search(self, rng: np.random.Generator, first: int, waves: int) -> list[PrecisionTarget]:
        """Probes for what confirming will not mend, after `first` spread designs and `waves`."""
        outlook, archive = self._outlook, self._archive
        cover = self._cover = self._plan_cover()
        wave, allowance, ready = self._imagine(cover, rng, float(np.interp(waves, *_HASTE)))
        if wave.breach() <= ready:
            return []
        self.gap = max(self.gap, JUST_SHORT)
        least = max(self._options.batch, int(_WAVE_DESIGNS * (archive.designs - first)))
        most = max(2 * least, int(_WAVE_DESIGNS * archive.designs))
        probes = wave.choose(least, most, allowance, min(ready, _READY) - _AIM)
        goals = [goal for probe in probes if (goal := self._probe_goal(probe))]
        if cover and len(cover.planned) == 0 and outlook.gap <= 1:
            self.mending += sum(goal.effort or cover.price for goal in goals)
        return goals

    def confirm(self) -> list[PrecisionTarget]:
        """Measure the designs that `search` has counted on."""
        outlook, cover, confirmations = self._outlook, self._cover, self._confirmations
        if cover is None:
            return []
        goals = [confirmations.top_up(int(row), outlook.scale) for row in cover.top_ups]
        if len(cover.planned):
            rows = [self._row(u, fresh=True) for u in outlook.candidates.u[cover.planned]]
            room = -outlook.excess.center[cover.planned] * outlook.scale.margins
            noise = self._predictor.evidence.noise
            goals += confirmations.confirm(rows, room, outlook.scale, noise)
        return self._pending(goals)

    def _levels_are_cheap(self) -> bool:
        data, costs = self._predictor.evidence.data, self._archive.level_costs
        solver = data.bias.any() and not data.std.any()
        dear = len(costs) >= _LEVELS_TO_JUDGE and costs[-1] > _CHEAP_LEVEL * costs[:-1].sum()
        return bool(solver and not dear)

    def _pending(self, goals: list[PrecisionTarget]) -> list[PrecisionTarget]:
        self.gap = max(self.gap, JUST_SHORT if goals else 0.0)
        return goals

    def _plan_cover(self) -> _Cover | None:
        outlook, confirmations, predictor = self._outlook, self._confirmations, self._predictor
        if not self._options.verify or outlook.gap > _NEAR or len(outlook.pessimistic) == 0:
            return None
        top_ups = confirmations.top_ups(outlook.scale)
        rows = np.r_[np.flatnonzero(confirmations.reportable(outlook.scale)), top_ups]
        coverage = Coverage(outlook, predictor, np.unique(self._candidates_of(rows)))
        # A hole counts for at most a doubling, since with nothing confirmed it is infinite.
        self.gap = max(self.gap, min(coverage.gap, 2 - 1 / max(coverage.gap, 1)))
        price = confirmations.price(outlook, predictor.evidence.noise)
        thrift = max(0.0, 1 - self.mending / max(_MENDING * price * max(len(rows), 1), 1e-300))
        planned = plan_picks(outlook, coverage, self._barred(), thrift)
        if len(planned):
            coverage = Coverage(outlook, predictor, np.r_[coverage.picks, planned])
        return _Cover(coverage, planned, top_ups, len(rows), price)

    def _imagine(
        self, cover: _Cover | None, rng: np.random.Generator, haste: float
    ) -> tuple[BatchAcquisition, float, float]:
        """The wave after the planned confirmations, its allowance, and the breach it may leave."""
        outlook, spent = self._outlook, float(self._archive.cost.sum())
        allowance, narrow = _WAVE_COST * spent, not self._options.verify
        wave = BatchAcquisition(
            outlook,
            self._predictor,
            cover.coverage if cover else None,
            rng,
            narrow=narrow,
            haste=haste,
        )
        if cover is None:
            return wave, allowance, 0.0
        if outlook.gap <= 1:
            allowance = min(allowance, max(2, _LATE_WAVE_COST * cover.confirmed) * cover.price)
        if len(cover.planned) == 0:
            return wave, allowance, 0.0
        worth = _PLACING * len(cover.planned) * cover.price - spent
        if cover.confirmed == 0 and worth > cover.price / 2:
            wave.expect(cover.planned, _CONFIRMED_WARILY, _PLACING_SPARE)
            return wave, min(allowance, worth), _READY
        wave.expect(cover.planned, _CONFIRMED, None)
        return wave, allowance, _READY + _READY_PER_HASTE * haste

    def _probe_goal(self, probe: Probe) -> PrecisionTarget | None:
        archive, effort = self._archive, probe.effort
        row = self._row(self._outlook.candidates.u[probe.candidate], fresh=False)
        if archive.stalled([row])[0, np.isfinite(probe.target)].any():
            return None
        effort = effort and max(effort, min(archive.samples[row], _SECOND_LOOK * effort))
        alpha = self._confirmations.usual_alpha()
        return PrecisionTarget(row, int(archive.level[row]), probe.target, alpha, effort)

    def _row(self, u: Array, *, fresh: bool) -> int:
        """The row in which to measure a design: its old one, unless that would bias a box."""
        archive, site = self._archive, self._archive.find(u)
        if site is None:
            return archive.append(u)
        if np.isnan(archive.std[site]).all():
            return site
        searching = (archive.site == site) & (archive.alpha == 0) & ~archive.borrowed
        searching &= archive.measured | ~archive.final  # a trial never gets a box
        return archive.append(u) if fresh or not searching.any() else int(searching.argmax())

    def _candidates_of(self, rows: Indices) -> Indices:
        return self._predictor.candidates_of(self._archive.site[rows])

    def _barred(self) -> Mask:
        """Candidates that were confirmed or refined to their end, and still cannot be reported."""
        archive, barred = self._archive, np.zeros(len(self._outlook.candidates), dtype=bool)
        rows = np.flatnonzero(archive.bounded())
        tries = np.bincount(archive.site, weights=archive.alpha > 0)[archive.site[rows]]
        spent = archive.stalled(rows).any(axis=1) | (tries >= _CONFIRMATION_TRIES)
        barred[self._candidates_of(rows[spent])] = True
        return barred
