"""What to do next: answer first, then certify.

1. Designs are chosen for the gain in the front, until that is under the tolerance.
2. The wide cover is run, to rule out hidden wells.
3. Search narrows the band, and the designs to report are confirmed, until the promise stands.

Each iteration takes the first of these steps that has work.
"""

from __future__ import annotations

import numpy as np

from sabba.core.loop import Context, Termination
from sabba.core.targets import PrecisionTarget
from sabba.search import budget, repeats, stopping
from sabba.search.allocation import Allocation
from sabba.search.confirmation import Confirmations
from sabba.search.improvement import Improvement
from sabba.search.initial_design import InitialDesign
from sabba.search.iteration import Iteration
from sabba.search.memory import Memory
from sabba.search.planner import Planner
from sabba.search.stall import StallDetector

Plan = list[PrecisionTarget] | Termination

# The cover is run only if it takes at most this share of what is left, or nothing else gains.
_COVER_SHARE = 2 / 3
# A cover that cannot be finished promises nothing. It then gets only what that share leaves of the
# designs, and the others go after gains down to this many tolerances.
_POLISH = 0.1
# A jump keeps the band from closing, so after this many iterations it is tested for at once.
_LONG_RUN = 14
# A budget is planned anew when the band has opened to this many times its allowed height.
_REOPENED = 2.0


class Policy:
    """Makes one iteration's plan. It moves `memory` on, and adds the plan's rows to the archive."""

    def __init__(
        self,
        context: Context,
        memory: Memory,
        now: Iteration,
        initial: InitialDesign,
        confirmations: Confirmations,
    ) -> None:
        self._context, self._archive, self._options = context, context.archive, context.options
        self._memory, self._scaling, self._now = memory, memory.scaling, now
        self._initial, self._confirmations = initial, confirmations
        self._scaling.asked = now.asked()
        if memory.reopen:
            confirmations.reopen(now.bounds.scale)
            memory.reopen = False
        self._bill = self._billed()
        self._cover_cost = sum(now.ladder.cost(rung) for _, rung in now.lacking)

    def plan(self) -> Plan:
        context, now, alpha = self._context, self._now, self._confirmations.usual_alpha
        closing = self._plan_for_budget()
        new = sum(self._archive.find(self._initial.u[i]) is None for i, _ in now.lacking)
        affordable = self._cover_cost <= _COVER_SHARE * context.left()
        affordable &= new <= context.designs_left()
        if affordable and (
            plan := repeats.too_noisy(context, now) or repeats.repeats(context, now, alpha)
        ):
            return plan
        if now.lacking and not self._scaling.steady and not closing:
            due = self._cover_cost <= self._archive.cost.sum() or not self._options.answers_first
            batch, share = self._options.batch, _POLISH if self._polishes() else 1.0
            if not (affordable and due) and (targets := self._improve(batch, share)):
                return targets
            if affordable or now.exact:
                return self._cover(whole=affordable)
        if not (now.lacking or now.ladder.useful) and (targets := self._initial.audits()):
            return targets
        return self._allocation().refinements() or self._certify(closing=closing)

    def forecast(self) -> float:
        return budget.forecast(self._context, self._bill, self._cover_cost)

    def final(self, *, converged: bool) -> Termination:
        """The termination when nothing is left to evaluate."""
        context = self._context
        if context.designs_left() == 0 and (self._now.lacking or not converged):
            return stopping.too_many_designs(self._archive.designs)
        if self._scaling.multiple > 1:
            return stopping.out_of_budget(context)
        return stopping.final(context, self._now.bounds, converged, even=self._initial.even)

    def _certify(self, *, closing: bool) -> Plan:
        context, memory, scaling, now = self._context, self._memory, self._scaling, self._now
        memory.certifying += 1
        answers = []
        # Past three objectives, improvement finds the many holes a few at a time.
        if now.exact and now.bounds.m <= 3 and not (closing or scaling.steady or now.ladder.useful):
            answers = self._improve(max(self._options.batch, self._archive.designs // 20))
        planner, targets = self._narrow(len(answers), closing=closing)
        memory.mended = planner.mended
        targets = list({target.row: target for target in [*answers, *targets]}.values())
        if not (answers or now.lacking) and (not targets or memory.certifying >= _LONG_RUN):
            targets += self._test_for_jumps(targets)
        if targets:
            # In real units, since the tolerance moves with the estimate of the extent.
            gap = planner.gap * float(np.exp(np.log(now.bounds.scale.tolerance).mean()))
            trouble = memory.stall.trouble(context, now.bounds, gap, memory.certifying)
            # A jump is the likeliest cause of trouble, and one that the user can act on.
            return (self._test_for_jumps([], last=True) or trouble) if trouble else targets
        if memory.jumps.found:
            return stopping.jump(context, memory.jumps.edges[0])
        if now.lacking and context.designs_left():
            return self._cover(whole=True)
        return self.final(converged=planner.gap <= 1)

    def _narrow(self, answers: int, *, closing: bool) -> tuple[Planner, list[PrecisionTarget]]:
        """Probes; or else confirmations, once a thorough search and a close look ask for none."""
        context, memory, scaling, now = self._context, self._memory, self._scaling, self._now
        while True:
            doubts = scaling.doubts(context)
            planner = Planner(
                context,
                self._confirmations,
                now.ladder,
                now.bounds,
                memory.mended,
                scaling.multiple,
                closing=closing,
                placing=not doubts,
            )
            targets = planner.search(now.rng, answers or np.inf)
            idle = not (targets or answers)
            if idle and not now.thorough:
                now.search_thoroughly()
                continue
            if scaling.look_closer(now.bounds, doubts=doubts, closed=idle):
                memory.stall = StallDetector()
                if idle:
                    now.rescale()
                    continue
            if idle and scaling.narrow_margins(context, now.bounds):
                memory.stall = StallDetector()
                now.rescale()
                now.search_thoroughly()
                self._bill = self._billed()
                closing = self._plan_for_budget()
                continue
            if idle:
                targets = planner.confirm()
                scaling.steady |= bool(targets) and not now.exact
            if targets or answers or not self._tighten():
                return planner, targets

    def _test_for_jumps(
        self, planned: list[PrecisionTarget], *, last: bool = False
    ) -> list[PrecisionTarget]:
        alpha, taken = self._confirmations.usual_alpha, {target.row for target in planned}
        now = self._now
        tests = self._memory.jumps.start(self._context, now.bounds, now.ladder, alpha, last=last)
        return [target for target in tests if target.row not in taken]

    def _gives_up_the_cover(self) -> bool:
        """Whether exact calls cannot finish the cover, so that only the front is left to gain."""
        now = self._now
        return self._cover_cost > self._context.left() and now.exact and not now.ladder.useful

    def _polishes(self) -> bool:
        spread = len(self._initial.rows()) / self._archive.designs
        return self._gives_up_the_cover() and spread >= 1 - _COVER_SHARE

    def _designs_to_come(self) -> int:
        """How many more designs will be chosen for their gain, or 0 if that is not known."""
        if not self._gives_up_the_cover() or self._cover_cost == 0:
            return 0
        left = self._context.left() / self._cover_cost * len(self._now.lacking)
        owed = (1 - _COVER_SHARE) * (self._archive.designs + left) - len(self._initial.rows())
        return round(left - max(owed, 0))

    def _improve(self, count: int, share: float = 1.0) -> list[PrecisionTarget]:
        """Designs expected to gain over a `share` of the tolerance, and than a glance can tell."""
        now, archive, training = self._now, self._archive, self._now.predictor.training
        run = np.isin(training.sites, archive.site[now.predictor.known & ~archive.added()])
        improvement = Improvement(now.bounds, run, now.rng)
        now.bounds = bounds = now.search.towards(now.bounds, improvement)
        noise = np.sqrt(training.data.variance[:, : bounds.m]) / bounds.scale.tolerance
        glance = 2 * float(np.median(noise, axis=0).max())
        least = max(share * max(bounds.m / 2, 1.0), glance, 4.0 * bool(now.ladder.useful))
        chosen = improvement.batch(bounds, count, least, self._designs_to_come())
        return self._allocation().glances(chosen)

    def _cover(self, *, whole: bool) -> list[PrecisionTarget]:
        """A ladder's higher levels take their share in steps, since it is revised as they go."""
        lacking, ladder = self._now.lacking, self._now.ladder
        (first, rung), count = lacking[0], len(lacking) if whole else self._options.batch
        if ladder.levels and not (rung and rung.level == ladder.useful[0]):
            count = min(count, max(first // 2, self._options.batch))
        return self._initial.targets(lacking[:count], ladder)

    def _billed(self) -> budget.Bill:
        now = self._now
        return budget.Bill.of(now.bounds, self._scaling.multiple, self._confirmations, now.ladder)

    def _plan_for_budget(self) -> bool:
        """Loosen the tolerance to what is within reach. Returns whether search must end now."""
        now, left = self._now, self._context.left()
        # An exact design is confirmed by its one run.
        measured = now.exact and not now.ladder.useful
        if np.isinf(left) or measured or not self._options.verify:
            return False
        # The plan stands once designs are confirmed, unless what they show opens the band again.
        self._scaling.steady &= now.bounds.gap <= _REOPENED
        if self._scaling.steady:
            return False
        if self._cover_cost <= _COVER_SHARE * left:
            left -= self._cover_cost
        self._scaling.multiple = self._bill.affordable(budget.CONFIRMING * left)
        now.rescale()
        return budget.is_closing(self._context, self._bill)

    def _tighten(self) -> bool:
        """Spend what a loosened tolerance has left over on a tighter one, if that is a step."""
        scaling = self._scaling
        tighter = self._bill.tightened(scaling.multiple, self._context.left())
        if tighter < scaling.multiple:
            scaling.multiple = tighter
            self._now.rescale()
            # Narrower margins put other designs on the front that is to be covered.
            self._now.thorough &= not self._now.bounds.noisy_limits
            return True
        return False

    def _allocation(self) -> Allocation:
        return Allocation(self._context, self._confirmations, self._now.ladder, self._now.bounds)
