"""The default optimizer's loop: answer first, then certify.

1. A small initial design is run.
2. Designs are chosen for the gain in the front, until that is under the tolerance.
3. The wide cover is run, to rule out hidden wells.
4. Search narrows the band, and the designs to report are confirmed, until the promise stands.

Each iteration fits the surrogate, searches it, and takes the first of these steps that has work.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import asdict, dataclass, field
from functools import partial
from typing import Any

import numpy as np

from fidelity.box import Array, Box
from fidelity.provider import Exact
from sabba.core import refiner
from sabba.core.loop import SEARCH, Context, Findings, Task, Termination
from sabba.core.modeller import Modeller
from sabba.core.targets import FEWEST_REPLICATIONS, PrecisionTarget
from sabba.core.tolerance import Scale
from sabba.result import Status
from sabba.search import budget, stopping
from sabba.search.allocation import Allocation
from sabba.search.candidate_search import CandidateSearch
from sabba.search.candidates import Candidates, Predictor
from sabba.search.confirmation import Confirmations
from sabba.search.findings import Report
from sabba.search.front_bounds import FrontBounds
from sabba.search.improvement import Improvement
from sabba.search.initial_design import InitialDesign
from sabba.search.inverse_query import inverse_query
from sabba.search.ladder import Ladder
from sabba.search.notices import notices
from sabba.search.planner import Planner
from sabba.search.scaling import Scaling
from sabba.search.stall import StallDetector, distrust

Plan = list[PrecisionTarget] | Termination

# The cover is run only if it takes at most this share of what is left, or nothing else gains.
_COVER_SHARE = 2 / 3
# A function passes for exact while its runs differ by under this share of the tolerance. Once two have
# differed, this many repeats tell by how much.
_JITTER, _REPEATS = 0.1, 5


@dataclass
class _Memory:
    """What the loop carries from one iteration to the next, besides the archive and its parts."""

    elites: Array
    iteration: int = 0
    certifying: int = 0
    targets: list[PrecisionTarget] = field(default_factory=list)
    scaling: Scaling = field(default_factory=Scaling)
    mending: float = 0.0
    reopen: bool = False
    stall: StallDetector = field(default_factory=StallDetector)


class SearchLoop:
    """`first_cost` is what one first design is expected to cost."""

    def __init__(self, context: Context, first_cost: float) -> None:
        self._context, self._archive = context, context.archive
        self._options, self._outputs = context.options, context.problem.outputs
        self._modeller, self._confirmations = Modeller(context), Confirmations(context)
        self._initial = InitialDesign(context, first_cost, self._confirmations.usual_alpha)
        self._memory = _Memory(np.empty((0, context.region.dimension)))
        self._ended: Termination | None = None
        self.fitted, self.gap, self.forecast = False, np.inf, np.nan

    def next_round(self) -> list[Task] | Termination:
        memory = self._memory
        while not (tasks := self._tasks()):
            if memory.scaling.asked is not None:
                memory.stall.note(self._archive, memory.targets, memory.scaling.asked)
            memory.targets = []
            plan = self._plan()
            if not isinstance(plan, Termination):
                memory.targets = plan
                plan = plan if self._tasks() else self._final(converged=False)
            if isinstance(plan, Termination):
                self._ended = plan
                return plan
        return tasks

    def stop(self) -> None:
        if self._archive.level.any():
            self._ladder = Ladder(self._context)
            self._fit()

    def findings(self) -> Findings:
        converged = self._ended is not None and self._ended.status == Status.CONVERGED
        trusted = self._trusted()
        bounds = self._bounds
        if not self._thorough and (trusted or self._ended is not None):
            bounds = self._searcher(1).thoroughly(bounds)
        bounds = bounds.at(self._measure(bounds.candidates))
        report = Report(self._context, bounds, self._confirmations)
        achieved = 1.0 if converged else report.achieved() if trusted else np.inf
        remarks = notices(self._context, bounds, self._ladder)
        return report.findings(achieved, remarks, converged=converged)

    def inverse_query(self) -> Callable[[Array | None], tuple[Array, Box]]:
        bounds = self._bounds.at(self._measure(self._bounds.candidates))
        return partial(inverse_query, bounds, self._context.region)

    def memory(self) -> dict[str, Any]:
        memory = self._memory
        return {
            **vars(memory),
            "targets": [vars(target) for target in memory.targets],
            "scaling": memory.scaling.to_data(),
            "stall": asdict(memory.stall),
            "audited": self._initial.audited,
            "spent": self._confirmations.spent,
            "surrogate": self._modeller.memory(),
            "budget": self._options.budget,
        }

    def restore(self, memory: dict[str, Any], *, same_aims: bool) -> None:
        memory = dict(memory)
        self._initial.audited, self._confirmations.spent = (
            memory.pop("audited"),
            memory.pop("spent"),
        )
        self._modeller.restore(memory.pop("surrogate"))
        targets = [PrecisionTarget(**target) for target in memory["targets"]]
        asked = memory["scaling"]["asked"]
        scaling = Scaling(**memory["scaling"] | {"asked": asked and Scale(**asked)})
        # A tolerance that an earlier budget loosened is an aim too.
        same_budget = memory.pop("budget") == self._options.budget and not self._options.time_limit
        parts = {"targets": targets, "scaling": scaling, "stall": StallDetector(**memory["stall"])}
        self._memory = _Memory(**memory | parts)
        if not (same_aims and (same_budget or scaling.multiple == 1)):
            targets = [target for target in targets if not target.strict]
            self._memory = _Memory(memory["elites"], memory["iteration"], 0, targets, reopen=True)

    def _tasks(self) -> list[Task]:
        """The next level of each target. One that is under way ends when its box is dominated."""
        archive, targets = self._archive, self._memory.targets
        tasks = [(target, task) for target in targets if (task := target.task(archive))]
        if self._options.strategy.drops and any(t.effort is None for _, t in tasks):
            dropped = archive.bounded() & ~refiner.survivors(archive, self._outputs)
            dropped &= archive.alpha == 0
            tasks = [
                (g, t) for g, t in tasks if archive.level[g.row] == g.level or not dropped[g.row]
            ]
        # A round holds one model, so that cheap evaluations do not wait for dear ones.
        model = min((task.model for _, task in tasks if task.model is not None), default=None)
        return [task for _, task in tasks if task.model == model]

    def _plan(self) -> Plan:
        context, initial = self._context, self._initial
        self._ladder = ladder = Ladder(context)
        if targets := initial.first(ladder):
            return targets
        if initial.unbounded:
            return stopping.nothing_to_fit(context)
        if not self._fit():
            lacking = initial.lacking(ladder)[: max(self._archive.designs, self._options.batch)]
            return initial.targets(lacking, ladder) or stopping.nothing_to_fit(context)
        untested = np.flatnonzero(~self._archive.bounded())
        before, plan = len(self._archive), distrust(context) or self._decide()
        if not isinstance(plan, Termination):
            self._put_to_test(plan, np.r_[untested, before : len(self._archive)])
            self._note_progress()
        return plan

    def _fit(self) -> bool:
        """Fit the surrogate to the archive as it stands, and search it, if there is enough."""
        archive, memory = self._archive, self._memory
        if len(np.unique(archive.site[archive.bounded()])) < min(2, len(self._initial.u)):
            return False
        self._lacking = self._initial.lacking(self._ladder)
        # Caution serves the promise. Before the cover there is none, and it would only slow the answer.
        cautious = not (self._lacking and self._options.answers_first)
        belief = self._modeller.fit(self._ladder.useful, widen=cautious)
        self._predictor = Predictor(
            self._context, belief, self._modeller.training, cautious=cautious
        )
        memory.iteration += 1
        spread = [row for u in self._initial.u if (row := archive.find(u)) is not None]
        seen = np.intersect1d(spread, self._modeller.training.sites)
        self._seen = archive.boxes(seen if len(seen) > 1 else self._modeller.training.sites)
        self._search = self._searcher(0)
        self._bounds, self._thorough = (
            self._search.quickly(memory.elites, 1 + self._options.batch // 4),
            False,
        )
        self._rng, self.fitted = self._context.rng(SEARCH, memory.iteration, 2), True
        return True

    def _decide(self) -> Plan:
        context, memory, scaling = self._context, self._memory, self._memory.scaling
        scaling.asked = self._measure(self._bounds.candidates)
        if memory.reopen:
            self._confirmations.reopen(self._bounds.scale)
            memory.reopen = False
        closing = self._plan_for_budget()
        cover = self._cover_cost()
        affordable = cover <= _COVER_SHARE * context.left() and (
            sum(self._archive.find(self._initial.u[i]) is None for i, _ in self._lacking)
            <= context.designs_left()
        )
        if affordable and (plan := self._repeat()):
            return plan
        if self._lacking and not scaling.steady and not closing:
            due = affordable and (
                cover <= self._archive.cost.sum() or not self._options.answers_first
            )
            if not due and (targets := self._improve(self._options.batch)):
                return targets
            if affordable or self._predictor.exact.all():
                return self._cover(affordable=affordable)
        if not (self._lacking or self._ladder.useful) and (targets := self._initial.audits()):
            return targets
        allocation = Allocation(context, self._confirmations, self._ladder, self._bounds)
        if targets := allocation.refinements():
            return targets
        return self._certify(closing=closing)

    def _certify(self, *, closing: bool) -> Plan:
        context, memory, scaling = self._context, self._memory, self._memory.scaling
        memory.certifying += 1
        batch = max(self._options.batch, self._archive.designs // 20)
        answers = (
            []
            if closing or scaling.steady or not self._predictor.exact.all() or self._ladder.useful
            else self._improve(batch)
        )
        while True:
            doubts = scaling.doubts(context)
            planner = Planner(
                context,
                self._confirmations,
                self._ladder,
                self._bounds,
                memory.mending,
                closing=closing,
                placing=not doubts,
            )
            targets = planner.search(self._rng, memory.certifying, len(answers) or np.inf)
            if not (targets or answers or self._thorough):
                self._bounds, self._thorough = self._search.thoroughly(self._bounds), True
                scaling.asked = self._measure(self._bounds.candidates)
                continue
            if doubts and scaling.look_closer(self._predictor, closed=not (targets or answers)):
                memory.stall = StallDetector()
                if not (targets or answers):
                    self._rescale()
                    continue
            if not (targets or answers):
                targets = planner.confirm()
                scaling.steady |= bool(targets) and not self._predictor.exact.all()
            if targets or answers or scaling.multiple == 1 or not self._tighten():
                break
        memory.mending = planner.mending
        targets = list({target.row: target for target in [*answers, *targets]}.values())
        if targets:
            gap = planner.gap * float(
                np.prod(self._bounds.scale.tolerance / self._seen_scale()) ** (1 / self._outputs.m)
            )
            return memory.stall.trouble(context, self._bounds, gap, memory.certifying) or targets
        if self._lacking and context.designs_left():
            return self._cover(affordable=True)
        return self._final(converged=planner.gap <= 1)

    def _seen_scale(self) -> Array:
        return np.abs(self._seen.center[:, : self._outputs.m]).max(axis=0) + 1e-300

    def _final(self, *, converged: bool) -> Termination:
        context = self._context
        if not self.fitted:
            return stopping.nothing_to_fit(context)
        if context.designs_left() == 0 and (self._lacking or not converged):
            return stopping.too_many_designs(self._archive.designs)
        if self._memory.scaling.multiple > 1:
            return stopping.out_of_budget(context)
        ended = stopping.final(context, self._bounds, converged)
        if ended.status != Status.CONVERGED:
            return ended
        if not self._initial.even:
            return stopping.clustered()
        self.gap, self.forecast = 1.0, float(self._archive.cost.sum())
        return ended

    def _improve(self, count: int) -> list[PrecisionTarget]:
        """Designs that are expected to gain more than the tolerance, and than a glance can tell."""
        predictor, archive, bounds = self._predictor, self._archive, self._bounds
        run = np.isin(predictor.training.sites, archive.site[predictor.known & ~archive.added()])
        improvement = Improvement(bounds, run, self._rng)
        self._bounds = bounds = self._search.towards(bounds, improvement)
        data, m = predictor.training.data, bounds.m
        noise = np.median(np.sqrt(data.variance[:, :m]) / bounds.scale.tolerance, axis=0).max()
        least = max(m / 2, 1.0, 2 * float(noise), 4.0 * bool(self._ladder.useful))
        allocation = Allocation(self._context, self._confirmations, self._ladder, bounds)
        return allocation.glances(improvement.batch(bounds, count, least))

    def _cover(self, *, affordable: bool) -> list[PrecisionTarget]:
        """A ladder's higher levels take their share in steps, since it is revised as they go."""
        rung = self._lacking[0][1]
        count = len(self._lacking) if affordable else self._options.batch
        if self._ladder.levels and (
            not self._ladder.useful or rung is None or rung.level != self._ladder.useful[0]
        ):
            count = min(count, max(self._lacking[0][0] // 2, 2))
        return self._initial.targets(self._lacking[:count], self._ladder)

    def _cover_cost(self) -> float:
        return sum(self._ladder.cost(rung) for _, rung in self._lacking)

    def _plan_for_budget(self) -> bool:
        """Loosen the tolerance to what is within reach. Returns whether search must end now."""
        context, scaling, ladder = self._context, self._memory.scaling, self._ladder
        self._bill = bill = budget.Bill.of(
            self._bounds, scaling.multiple, self._confirmations, ladder
        )
        # An exact design is confirmed by its one run.
        measured = self._predictor.exact.all() and not ladder.useful
        if (
            np.isinf(left := context.left())
            or measured
            or scaling.steady
            or not self._options.verify
        ):
            return False
        if (cover := self._cover_cost()) <= _COVER_SHARE * left:
            left -= cover
        scaling.multiple = bill.affordable(budget.CONFIRMING * left)
        self._rescale()
        return budget.is_closing(context, bill)

    def _tighten(self) -> bool:
        """Spend what a loosened tolerance has left over on a tighter one, if that is worth a step."""
        scaling, left = self._memory.scaling, self._context.left()
        paid = self._bill.at(scaling.multiple)
        tighter = self._bill.affordable(paid + budget.CONFIRMING * left)
        if tighter > 0.98 * scaling.multiple and tighter > 1:
            return False
        scaling.multiple = max(tighter, scaling.multiple / 1.4)
        self._rescale()
        return True

    def _repeat(self) -> Plan:
        """Run one design of a plain function again; a few times more if that shows noise."""
        context, archive, jitter = self._context, self._archive, self._predictor.training.jitter
        early = self._lacking and archive.designs < 4 * (context.region.dimension + 1)
        if not isinstance(context.problem.provider, Exact) or early:
            return []
        if (j := self._noisy_output()) is not None:
            return stopping.noisy(self._outputs.names[j], jitter[j])
        run = np.flatnonzero(self._predictor.known & ~archive.added())
        again = np.setdiff1d(np.flatnonzero(~archive.added() & ~archive.trials()), archive.site)
        again = again[~archive.added()[archive.site[again]]]
        if archive.designs >= context.region.count or len(run) == 0:
            return []
        u, anything = archive.u[again[0] if len(again) else run[-1]], np.full(len(jitter), np.inf)
        count = (_REPEATS if jitter.any() else 1) - len(again)
        return [PrecisionTarget(archive.append(u), 0, anything, 0.05) for _ in range(count)]

    def _noisy_output(self) -> int | None:
        jitter = self._predictor.training.jitter[: self._outputs.m]
        noisy = (
            jitter > _JITTER * self._measure(self._bounds.candidates).tolerance
            if jitter.any()
            else jitter > 0
        )
        return int(noisy.argmax()) if noisy.any() else None

    def _put_to_test(self, targets: list[PrecisionTarget], rows: Array) -> None:
        """The default surrogate is tested where search goes; its held-out misses cover the rest."""
        rows = np.intersect1d(rows, [target.row for target in targets if target.until is None])
        if self._options.strategy.default_surrogate and not self._ladder.useful:
            rows = np.setdiff1d(rows, [self._archive.find(u) or 0 for u in self._initial.u])
        if len(rows):
            self._modeller.put_to_test(self._predictor.belief, rows)

    def _note_progress(self) -> None:
        memory, bounds = self._memory, self._bounds
        memory.elites = bounds.candidates.u[self._search.elites(bounds)]
        assert memory.scaling.asked is not None
        report = Report(self._context, bounds.at(memory.scaling.asked), self._confirmations)
        self.gap = max(report.roughly_achieved(), 1.01) if self._trusted() else np.inf
        if hasattr(self, "_bill"):
            self.forecast = budget.forecast(
                self._context, self._bill, self._cover_cost(), bounds.at(memory.scaling.asked)
            )

    def _trusted(self) -> bool:
        """Whether enough of the space was seen, by a provider that can be believed."""
        noisy = self._noisy_output() is not None
        return not (self._lacking or distrust(self._context) or noisy) and self._initial.even

    def _searcher(self, stream: int) -> CandidateSearch:
        rng = self._context.rng(SEARCH, self._memory.iteration, stream)
        return CandidateSearch(self._context.region, self._predictor, self._read, rng)

    def _measure(self, candidates: Candidates) -> Scale:
        return self._memory.scaling.measure(self._context, candidates, self._predictor, self._seen)

    def _read(self, candidates: Candidates) -> FrontBounds:
        scale = self._memory.scaling.working(self._context, self._measure(candidates))
        return FrontBounds(candidates, self._predictor, self._outputs, scale)

    def _rescale(self) -> None:
        self._bounds = self._read(self._bounds.candidates)
        self._memory.scaling.asked = self._measure(self._bounds.candidates)
