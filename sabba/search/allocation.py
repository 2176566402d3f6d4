"""From the designs that search has chosen to the archive's rows, each with its precision target."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from fidelity.box import Array, Indices, Mask
from fidelity.statistics import FEWEST_REPLICATIONS
from sabba.core import common_numbers, refiner
from sabba.core.loop import Context
from sabba.core.targets import PrecisionTarget
from sabba.search.acquisition import Probe
from sabba.search.confirmation import Confirmations, width
from sabba.search.front_bounds import FrontBounds
from sabba.search.ladder import Ladder
from surrogates.protocol import DEVIATIONS

# A design that was confirmed this many times and still cannot be reported is given up.
_CONFIRMATION_TRIES = 3
# A probe starts with this part of its replications, and with at least this many.
_PILOT, _SHORTEST_PILOT = 1 / 64, 256


class Allocation:
    def __init__(
        self, context: Context, confirmations: Confirmations, ladder: Ladder, bounds: FrontBounds
    ) -> None:
        self._context, self._archive = context, context.archive
        self._confirmations, self._ladder, self._bounds = confirmations, ladder, bounds

    def probes(self, probes: list[Probe]) -> list[PrecisionTarget]:
        """Only those of cheaper levels if there are any, since they may spare the others."""
        archive, targets = self._archive, []
        for probe in [probe for probe in probes if probe.rung] or probes:
            row, effort = self._row(probe.candidate, fresh=False, apart=probe.apart), probe.effort
            if row is None or archive.stalled([row])[0, np.isfinite(probe.target)].any():
                continue
            alpha = self._confirmations.usual_alpha
            target = PrecisionTarget(row, int(archive.level[row]), probe.target, alpha, effort)
            target = self._ladder.through(target, probe.rung)
            targets.append(target if probe.rung else self._with_pilot(target))
        return targets

    def glances(self, candidates: Indices) -> list[PrecisionTarget]:
        """The cheapest look at each: any box, or a cheaper level that tells more for its cost."""
        bounds, probes = self._bounds, []
        for i in candidates.tolist():
            rung = self._ladder.choose(bounds, i, int(bounds.error[i].argmax()), None)
            probes.append(Probe(i, np.full(len(bounds.units), np.inf), FEWEST_REPLICATIONS, rung))
        return self.probes(probes)

    def confirmations(self, planned: Indices, top_ups: Indices) -> list[PrecisionTarget]:
        bounds, confirmations = self._bounds, self._confirmations
        targets = [confirmations.top_up(int(row), bounds.scale) for row in top_ups]
        rows = {i: row for i in planned.tolist() if (row := self._row(i, fresh=True)) is not None}
        if rows:
            common_numbers.renew(self._context, list(rows.values()))
            targets += confirmations.confirm(list(rows.values()), bounds, np.array(list(rows)))
        return [self._ladder.through(target, None) for target in targets]

    def refinements(self) -> list[PrecisionTarget]:
        """Take the designs at hand to s2, as the simpler strategies do, needed or not.

        So does "sabba" for those that may be optimal, under a solver with a bound at every level. A
        coarse box says little there, since its bias does not average out. Above a ladder, the few
        designs with a box teach the bias of all the others, so each is refined if that is cheap.
        """
        archive, options, bounds = self._archive, self._context.options, self._bounds
        strategy, outputs, scale = options.strategy, bounds.outputs, bounds.scale
        lazy, data = strategy.drops and strategy.assisted, bounds.predictor.training.data
        ladder = lazy and bool(self._ladder.useful)
        if lazy and (data.std.any() or not data.bias.any() or (ladder and self._ladder.steep)):
            return []
        taken = refiner.survivors(archive, outputs) if strategy.drops else ~archive.failed
        taken = archive.bounded() & ~archive.failed if ladder else taken
        rows = np.flatnonzero(taken & archive.measured & (archive.alpha == 0))
        wanted = refiner.targets(archive, outputs, rows, width(scale), scale.margins)
        rows, wanted, ratio = refiner.unrefined(archive, rows, wanted)
        # A tolerance that has tightened a little does not bring every row back.
        todo = ratio > 1.1
        if strategy.assisted and len(rows) and not ladder:
            now = bounds.of(
                bounds.candidates[bounds.pessimistic] + bounds.predictor(archive.u[rows])
            )
            own = slice(len(bounds.pessimistic), None)
            if lazy:
                todo &= ~now.beaten[own] & (now.error[own] > 1).any(axis=1)
            else:
                todo &= (now.error[own] * scale.tolerance > scale.answer).any(axis=1)
            todo &= np.cumsum(todo) <= max(options.batch, len(archive) // 10)
        alpha = self._confirmations.usual_alpha
        return [
            PrecisionTarget(int(row), int(archive.level[row]), target, alpha, strict=True)
            for row, target in zip(rows[todo], wanted[todo], strict=True)
        ]

    def barred(self) -> Mask:
        """Candidates that cannot be reported: refined in vain, or one design too many."""
        archive, predictor = self._archive, self._bounds.predictor
        barred = np.full(len(self._bounds.candidates), self._context.designs_left() == 0)
        barred[: len(predictor.training.sites)] = False
        rows = np.flatnonzero(predictor.known & ~archive.added())
        tries = np.bincount(archive.site, weights=archive.alpha > 0)[archive.site[rows]]
        spent = archive.stalled(rows).any(axis=1) | (tries >= _CONFIRMATION_TRIES)
        barred[predictor.candidates_of(rows[spent])] = True
        return barred

    def _with_pilot(self, target: PrecisionTarget) -> PrecisionTarget:
        """A long run goes in steps, and ends early if the design proves less noisy."""
        archive, noise = self._archive, self._bounds.predictor.training.noise
        had, effort = int(archive.samples[target.row]), target.effort
        if noise is None or effort is None:
            return target
        if (pilot := max(np.ceil(_PILOT * effort), had, _SHORTEST_PILOT)) >= effort:
            return target
        samples = had + int(effort)
        expected = DEVIATIONS * np.sqrt(noise.predict(archive.u[[target.row]])[0] / samples)
        wanted = np.where(np.isfinite(target.target), expected, np.inf)
        return replace(target, target=wanted, effort=float(pilot), samples=samples)

    def _row(self, candidate: int, *, fresh: bool, apart: bool = False) -> int | None:
        """The row in which to measure a design: its old one, unless that would bias a box."""
        archive = self._archive
        u: Array = self._bounds.candidates.u[candidate]
        if (site := archive.find(u)) is None:
            row = self._context.row_at(u)
        else:
            own = (archive.site == site) & ~archive.added() & ~archive.trials()
            if not np.isnan(archive.std[archive.site == site]).all():
                own &= (archive.alpha == 0) & ((archive.streams > 0) == apart) & (not fresh)
                # New aims release some confirmations of a round. Its streams stay with the others.
                own &= ~(apart & np.isin(archive.streams, archive.streams[archive.alpha > 0]))
            if own.any():
                return int(own.argmax())
            row = archive.append(u)
        if row is not None and apart:
            common_numbers.renew(self._context, [row])
        return row
